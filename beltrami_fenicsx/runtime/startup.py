"""Importing this loads MPI, DOLFINx and PETSc in that order, or says how to install them."""

import gc
import platform
import sys
from importlib import import_module

_OLDEST_GLIBC = 2, 34


def _cure() -> str:
    library, version = platform.libc_ver()
    too_old = library == "glibc" and tuple(map(int, version.split(".")[:2])) < _OLDEST_GLIBC
    return (
        "On Linux x86-64 with glibc 2.34 and Python 3.12 or newer, install this package with its "
        'solver extra: pip install ".[solver]" in its source folder. '
        + f"This system's glibc is {version}, which is too old for that. "
        * too_old
        + "Elsewhere, as on RHEL 8 or Ubuntu 20.04, use the Docker image, or install DOLFINx 0.11 "
        "with PETSc from conda-forge (fenics-dolfinx) or Spack. beltrami_fenicsx.forms works "
        "without it."
    )


def _load_stack() -> None:
    try:
        # mpi4py must come first: it loads the MPI library that the other two link against.
        _, dolfinx, petsc = map(import_module, ("mpi4py.MPI", "dolfinx", "petsc4py.PETSc"))
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"The driver needs DOLFINx and PETSc ({error}). {_cure()}") from error
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise ImportError(f"DOLFINx {dolfinx.__version__} is too old for the driver. {_cure()}")
    if petsc.ScalarType.__name__ != "float64":
        raise ImportError(f"The driver needs PETSc built for real double precision. {_cure()}")


def _stop_ufl_keeping_meshes() -> None:
    """Switch off a cache of early Python 3.13 releases that keeps UFL's visitors alive.

    They hold their meshes, and so their communicators; MPI would run out after some 200 solves.
    """
    pending = [import_module("ufl.corealg.dag_traverser").DAGTraverser]
    while pending:
        visitor = pending.pop()
        pending += visitor.__subclasses__()
        for method in vars(visitor).values():
            if hasattr(method, "_method_cache"):
                method._method_cache = None


# Searching these modules for garbage takes a tenth of a small run. No mesh can exist before them.
_first, _thresholds = "dolfinx" not in sys.modules, gc.get_threshold()
try:
    gc.set_threshold(0)
    _load_stack()
finally:
    gc.set_threshold(*_thresholds)
if _first:
    gc.freeze()
# Once glibc has freed so large a block, it reuses smaller ones and need not fault them in anew.
bytes(31 << 20)
_stop_ufl_keeping_meshes()
