"""Runs the marked tests under mpirun. Three ranks on two cores are slow, so they get fewer."""

import pytest
from launch import python


@pytest.mark.parametrize(("ranks", "marker"), [(2, "parallel"), (3, "three_ranks")])
def test_parallel_suite(ranks, marker):
    options = "-q", "--tb=short", "-m", marker, "-p", "no:cacheprovider"
    assert python("-m", "pytest", *options, ranks=ranks).stdout.count(" passed") == ranks
