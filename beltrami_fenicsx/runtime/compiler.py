"""Just-in-time compilation, tuned for this CPU and safe in a shared or interrupted cache."""

import ctypes
import fcntl
import hashlib
import io
import os
import platform
import shlex
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from copy import copy
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, jit
from dolfinx.mesh import EntityMap, Mesh
from ufl.classes import Expr

from ..arrays import Array
from .files import replacing_on_success
from .parallel import raising_on_all_ranks
from .progress import report_progress

Library: TypeAlias = Callable[..., int]
"""Takes a function's name, then arrays and numbers. Arrays that it writes to must be contiguous."""

# Reassociation lets sums vectorise. -ffast-math would also compile NaN away, so it stays off.
_PORTABLE_FLAGS = (
    "-O3",
    "-g0",
    "-ffp-contract=fast",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
    "-fno-math-errno",
)
# By default FFCx rounds basis values within 1e-6 of one, which would cap the accuracy.
_EXACT_TABLES = {"table_rtol": 1e-12, "table_atol": 1e-12}
_CPU_FIELDS = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU part")
# Some file systems keep times in whole seconds, so a younger stamp may hide a second change.
_SETTLED_SECONDS = 2
# When each cache folder had last changed, as this process swept it.
_swept: dict[Path, float] = {}


@cache
def _cpu_description() -> str:
    """This CPU's make and instruction set; empty where they cannot be told."""
    if platform.machine() not in ("x86_64", "aarch64"):
        return ""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return ""
    return "\n".join(sorted({x for x in lines if x.partition(":")[0].strip() in _CPU_FIELDS}))


def cpu_fingerprint() -> str | None:
    """A short name for this CPU's instruction set; None where it cannot be told."""
    described = _cpu_description()
    return hashlib.sha256(described.encode()).hexdigest()[:12] if described else None


def vector_lanes() -> int:
    """How many doubles a kernel should work on at once."""
    return 8 if "avx512f" in _cpu_description() else 4


def compile_flags() -> list[str]:
    """C flags for this machine. They are part of every cache key, so they name the CPU."""
    cpu = cpu_fingerprint()
    return [*_PORTABLE_FLAGS, *(["-march=native", f"-DBELTRAMI_CPU_{cpu}"] if cpu else [])]


class Compiler:
    """Compiles forms and expressions for one mesh. All methods are collective."""

    def __init__(self, mesh: Mesh, jit_options: Mapping[str, Any] | None = None) -> None:
        self.mesh = mesh
        self.options: dict[str, Any] = {"cffi_extra_compile_args": compile_flags(), "timeout": 300}
        self.options |= jit_options or {}
        # A folder of our own, because unfinished files are swept from it.
        self.cache_dir: Path = jit.get_options(self.options)["cache_dir"] / "beltrami"
        self.options["cache_dir"] = self.cache_dir
        self._announced = False

    @property
    def comm(self) -> MPI.Comm:
        """Not stored, since it would keep a shelved mesh alive."""
        return self.mesh.comm

    def on(self, mesh: Mesh) -> "Compiler":
        """One with the same options for another mesh on the same ranks."""
        other = copy(self)
        other.mesh = mesh
        return other

    def form(self, form: ufl.Form, entity_maps: Sequence[EntityMap] = ()) -> fem.Form:
        """``fem.form`` with this package's options."""
        with self._using_cache():
            return fem.form(
                form,
                form_compiler_options=dict(_EXACT_TABLES),
                jit_options=self.options,
                entity_maps=list(entity_maps),
            )

    def evaluator(self, expression: Expr, points: Array) -> Callable[[Array], Array]:
        """A local function from cells to the values (cells, points, *shape) of ``expression``."""
        shape = expression.ufl_shape
        # An expression that simplifies to a constant forgets its mesh, so a coordinate rides along.
        entries = [*(expression[i] for i in np.ndindex(shape)), ufl.SpatialCoordinate(self.mesh)[0]]
        with self._using_cache():
            compiled = fem.Expression(
                ufl.as_vector(entries),
                np.ascontiguousarray(points),
                comm=self.comm,
                form_compiler_options=_EXACT_TABLES,
                jit_options=self.options,
                dtype=np.float64,
            )

        def evaluate(cells: Array) -> Array:
            values = compiled.eval(self.mesh, cells)[..., :-1] if len(cells) else np.zeros(0)
            return values.reshape(len(cells), len(points), *shape)

        return evaluate

    def library(self, file: Path, **macros: int | str) -> Library:
        """The functions of a C ``file``."""
        source = file.read_text()
        command = [
            *shlex.split(os.environ.get("CC", "cc")),
            *self.options["cffi_extra_compile_args"],
            *(f"-D{name}={value}" for name, value in macros.items()),
            *("-shared", "-fPIC", "-x", "c", "-"),
        ]
        key = hashlib.sha256(repr((command, source, platform.machine())).encode()).hexdigest()
        path = self.cache_dir / f"kernel_{key[:32]}.so"
        # The other ranks find rank 0's library, unless their CPU or their cache is another.
        for my_turn in (self.comm.rank == 0, True):
            with raising_on_all_ranks(self.comm):
                if my_turn and not path.exists():
                    self._announce()
                    _build(command, source, path)
        return partial(_call, ctypes.CDLL(str(path)))

    @contextmanager
    def _using_cache(self) -> Iterator[None]:
        """Hold the cache while something is compiled or loaded, and say if that takes a while."""
        with ExitStack() as stack:
            # On every rank: after rank 0, each compiles for itself what its own cache lacks.
            # A rank that still held the cache for the last form would prevent the sweep.
            self.comm.barrier()
            with raising_on_all_ranks(self.comm):
                stack.enter_context(_swept_and_held(self.cache_dir))
            if self.comm.rank == 0 and not self._announced:
                notice = threading.Timer(0.3, self._announce_if_compiling)
                notice.start()
                stack.callback(notice.cancel)
            # DOLFINx fails on all ranks, but only rank 0 raises its cause; the others print it.
            printed = io.StringIO()
            if self.comm.rank > 0:
                stack.enter_context(redirect_stdout(printed))
            try:
                yield
            except RuntimeError as error:
                if "JIT" not in str(error):
                    raise
                with raising_on_all_ranks(self.comm):
                    if cause := printed.getvalue().strip():
                        raise OSError(
                            f"Cannot compile into {self.cache_dir} on {MPI.Get_processor_name()} "
                            f"({cause}); check its compiler and disk, or set XDG_CACHE_HOME."
                        ) from None
                raise RuntimeError(self.comm.bcast(str(error))) from error

    def _announce_if_compiling(self) -> None:
        if _unfinished(self.cache_dir):
            self._announce()

    def _announce(self) -> None:
        if not self._announced and self.comm.rank == 0:
            self._announced = True
            report_progress(MPI.COMM_SELF, "compiling kernels; later runs take them from the cache")


def _call(library: ctypes.CDLL, name: str, *arguments: Array | float) -> int:
    function = getattr(library, name)
    function.restype = ctypes.c_int64
    held = [np.ascontiguousarray(v) if isinstance(v, np.ndarray) else v for v in arguments]
    return function(*map(_in_c, held))


def _in_c(value: Array | float) -> object:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


def _build(command: list[str], source: str, path: Path) -> None:
    with replacing_on_success(path) as scratch:
        run = subprocess.run(
            [*command, "-o", scratch], input=source, text=True, capture_output=True, check=False
        )
        if run.returncode:
            raise RuntimeError(f"{command[0]} failed; set CC to GCC or Clang.\n{run.stderr}")


def _unfinished(cache_dir: Path) -> list[Path]:
    names = set(os.listdir(cache_dir))  # noqa: PTH208  (ten times as fast in a large cache)
    return [cache_dir / n for n in names if n.endswith(".c") and f"{n}.cached" not in names]


@contextmanager
def _swept_and_held(cache_dir: Path) -> Iterator[None]:
    """FFCx waits on the source file that a killed compile leaves; remove it if nobody compiles."""
    try:
        cache_dir.mkdir(parents=True, exist_ok=True)
        lock = (cache_dir / "lock").open("a+")
    except OSError as error:
        raise OSError(
            f"Cannot write the compile cache {cache_dir} ({error.strerror}); "
            "set XDG_CACHE_HOME to a writable folder."
        ) from None
    with lock:
        # Fails if another run is compiling, or on a file system without locks.
        with suppress(OSError):
            # Listing is slow, and a compile that was killed since has changed the folder's time.
            changed = cache_dir.stat().st_mtime
            if _swept.get(cache_dir) != changed:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for path in _unfinished(cache_dir):
                    path.unlink(missing_ok=True)
                if time.time() - changed > _SETTLED_SECONDS:
                    _swept[cache_dir] = changed
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_SH)
        yield
