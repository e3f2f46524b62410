import os
import sys

os.environ.setdefault("BELTRAMI_QUIET", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from mpi4py import MPI

import pytest


@pytest.fixture
def folder(tmp_path):
    """A scratch folder that all ranks share."""
    return MPI.COMM_WORLD.bcast(tmp_path)


def pytest_runtest_logreport(report):
    # A rank that fails alone would leave the others waiting for it.
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"{report.longreprtext}\nFAILED {report.nodeid}", file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)
