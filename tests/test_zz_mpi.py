"""Runs the tests marked parallel on 2 and 3 ranks. Last, so that their kernels are compiled."""

import pytest
from launch import python


@pytest.mark.xdist_group("mpirun")
@pytest.mark.parametrize("ranks", [2, 3])
def test_parallel_suite(ranks):
    options = "-q", "--tb=short", "-m", "parallel", "-p", "no:cacheprovider"
    assert python("-m", "pytest", *options, ranks=ranks).stdout.count(" passed") == ranks
