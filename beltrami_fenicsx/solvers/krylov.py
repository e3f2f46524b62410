"""A PETSc Krylov solver with options of its own, progress reports and a checked result."""

import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, TypeVar

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..runtime.parallel import sum_over_ranks
from ..runtime.progress import Ticker
from .algebra import diagonal_of, multiply
from .failures import diagnosis, factorises, naming_lack_of_memory
from .system import Kind, LinearSystem

Options = Mapping[str, Any]
PetscObject = TypeVar("PetscObject", bound=PETSc.Object)

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
# A Krylov method's running residual drifts from the true one, by this factor at most.
_DRIFT = 100
# True relative residuals that always pass, and that never do.
_HARMLESS, _USELESS = 1e-7, 0.1
_AMID_CONTRAST = 1e-4
# Computing A x leaves this share of |diag A x|, which for a slender body far exceeds the load.
_ROUND_OFF, _LARGEST_ROUND_OFF = 1e-13, 1e-3


def factorisation_options(kind: Kind) -> dict[str, Any]:
    """A preconditioner that is an exact factorisation."""
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return {"pc_type": "lu"}
    return {
        "pc_type": "lu" if kind == "unsymmetric" else "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 60,
    }


class Krylov(ExitStack):
    """A KSP, and the PETSc objects and options that live as long as it does. Collective.

    Use it in a ``with`` block: objects left to the garbage collector can hang an MPI run.
    A failure is explained from the mesh and the supports of the ``subject``.
    """

    def __init__(self, comm: MPI.Comm, task: str, subject: LinearSystem) -> None:
        super().__init__()
        self._subject = subject
        self._comm, self._ticker = comm, Ticker(comm, task)
        self.restart()

    def restart(self) -> None:
        """Destroy everything, and begin again with a new KSP."""
        self.close()
        self.ksp = self.own(PETSc.KSP().create(self._comm))
        self.iterations = 0
        # Options leak between solvers that share a prefix.
        self._prefix = self._comm.bcast(f"beltrami_{uuid.uuid4().hex[:12]}_")
        self.ksp.setOptionsPrefix(self._prefix)
        self._solution: PETSc.Vec | None = None

    def own(self, petsc_object: PetscObject) -> PetscObject:
        """Destroy ``petsc_object`` together with this solver."""
        self.callback(petsc_object.destroy)
        return petsc_object

    def configure(self, options: Options) -> None:
        """Apply PETSc options, given without a prefix."""
        database = PETSc.Options(self._prefix)
        for name, value in options.items():
            database[name] = value
            self.callback(database.delValue, name)
        try:
            self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise ValueError(
                f"PETSc rejects the petsc_options; check their values.\n{error}"
            ) from None
        self.ksp.setMonitor(self._report)

    def unused(self, options: Options) -> list[str]:
        """Those of ``options`` that PETSc has looked at on no rank."""
        used = self._comm.allgather([n for n in options if PETSc.Options().used(self._prefix + n)])
        return [name for name in options if not any(name in names for names in used)]

    def solve(self, load: Array) -> Array:
        """The owned entries of the solution. A nonzero initial guess is the last call's result.

        Raises:
            ConvergenceError: If PETSc or the true residual says that this is no solution.
        """
        matrix = self.ksp.getOperators()[0]
        if self._solution is None:
            self._solution, self._load = map(self.own, matrix.createVecs())
        self._load.array[:] = load
        if has_kernel := bool(kernel := matrix.getNullSpace()):
            self.own(kernel).remove(self._load)
        # PETSc has absolute thresholds, so it must not see the size of the user's units.
        norm = self._load.normalize()
        if norm == 0:
            return np.zeros_like(load)
        try:
            with naming_lack_of_memory(self._subject, factorises(self.ksp)):
                self.ksp.solve(self._load, self._solution)
        except PETSc.Error as error:
            # What a Python callback raises, such as Ctrl-C, comes back wrapped.
            if error.__cause__ is not None and not isinstance(error.__cause__, PETSc.Error):
                raise error.__cause__ from None
            raise ConvergenceError(f"PETSc failed; check the petsc_options.\n{error}") from None
        self.iterations += self.ksp.getIterationNumber()
        self._require_convergence(matrix, self._solution, has_kernel)
        return self._solution.array_r * norm

    def _report(self, ksp: PETSc.KSP, iteration: int, residual: float) -> None:
        self._ticker.tick(f"iteration {self.iterations + iteration}, residual {residual:.1e}")

    @np.errstate(all="ignore")
    def _require_convergence(self, matrix: PETSc.Mat, solution: PETSc.Vec, singular: bool) -> None:
        reason, x = self.ksp.getConvergedReason(), solution.array_r
        # A small error in energy may leave a large residual, on small or stiff cells.
        in_energy = self.ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        if in_energy and reason > 0 and np.isfinite(solution.norm()):
            return
        parts = diagonal_of(matrix) * x, multiply(matrix, x) - self._load.array_r
        size, residual = np.sqrt(sum_over_ranks(self._comm, [np.vecdot(v, v) for v in parts]))
        round_off = min(_ROUND_OFF * size, _LARGEST_ROUND_OFF)
        allowed = max(_DRIFT * self.ksp.rtol, _DRIFT * self.ksp.atol, _HARMLESS, round_off)
        # A kernel holds only to the round-off of the coordinates, which is large far from the
        # origin. Refining a factorisation's solution breaks down at that level.
        if residual <= _HARMLESS and factorises(self.ksp) and singular:
            return
        # MINRES measures in energy too, and across materials that differs by their contrast.
        allowed = max(allowed, _AMID_CONTRAST * (self.ksp.getType() == "minres"))
        if reason <= 0 or not residual <= min(allowed, _USELESS):
            why = _REASONS.get(reason, reason) if reason <= 0 else "it stopped"
            helper = self.ksp.getPC().getType().replace("python", "multigrid")
            facts = (
                f"The linear solver ({self.ksp.getType()} with {helper}) did not converge: {why} "
                f"after {self.iterations} iterations, with relative residual {residual:.1e}."
            )
            raise diagnosis(self.ksp, self._subject, facts)
