"""The seam between problems and PETSc: choose a solver for a system, and run it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from dolfinx import fem

from ..arrays import Array
from ..errors import ConvergenceError, StressWarning
from ..mesh.lifetime import shelf_of
from ..runtime.compiler import Compiler
from ..runtime.parallel import on_any_rank
from ..runtime.progress import report_progress
from .algebra import multiply, null_space, owned_entries, with_lifted_diagonal
from .assembly import assemble_system
from .failures import FinalConvergenceError, naming_lack_of_memory
from .krylov import Krylov, Options, factorisation_options
from .multigrid import hierarchy
from .system import Factorisation, LinearSystem, factorises_thin_body

METHODS = ("auto", "direct", "multigrid")

# Unknowns, by dimension, up to which a factorisation is as fast as multigrid.
_SMALL = {2: 10_000, 3: 3_000}
# Iterations after which a factorisation is the cheaper way, and after which all hope ends.
_PATIENCE, _ITERATION_LIMIT = 300, 10_000
# By set of ranks and by degree. No problem owns them, since destroying one is collective.
_KEPT: dict[int, dict[int, tuple[tuple[bytes, str], "LinearSolver"]]] = {}


@dataclass(frozen=True)
class SolverChoice:
    """The user's ``solver`` and ``petsc_options``, and the default relative residual.

    With ``in_energy``, that is measured through the preconditioner, and so estimates the relative
    error in the energy norm.
    """

    method: str = "auto"
    options: Options = field(default_factory=dict)
    tolerance: float = 1e-8
    in_energy: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"Unknown solver {self.method!r}; use one of {', '.join(METHODS)}.")
        if not isinstance(self.options, Mapping):
            raise TypeError("petsc_options must be a dict such as {'ksp_rtol': 1e-10}.")
        tidy = {str(name).lstrip("-"): value for name, value in self.options.items()}
        object.__setattr__(self, "options", tidy)
        if "pc_type" in tidy and self.method == "multigrid":
            raise ValueError("solver='multigrid' has its own pc_type; give only one of the two.")

    def method_for(self, system: LinearSystem) -> str:
        """One of "direct", "multigrid", and "assembled" for the user's own preconditioner.

        Collective.
        """
        if self.method == "multigrid" and system.kind != "definite":
            raise ValueError(
                f"Multigrid needs a positive definite operator, and this one is {system.kind}; "
                'use solver = "direct" or the stabilised variant.'
            )
        if "pc_type" in self.options:
            return "direct" if self.options["pc_type"] in ("lu", "cholesky") else "assembled"
        if self.method != "auto":
            return self.method
        small = system.unknowns <= _SMALL[system.space.mesh.topology.dim]
        factorise = small or system.kind != "definite" or self.options.get("ksp_type") == "preonly"
        factorise = factorise or factorises_thin_body(system, self.tolerance)
        return "direct" if factorise else "multigrid"

    def fallback(self, system: LinearSystem, method: str) -> str | None:
        """The method to try if ``method`` fails. Collective."""
        if self.method != "auto" or self.options:
            return None
        if method == "multigrid":
            return "direct" if Factorisation.of(system).fits() else None
        # In a very slender body, products without a matrix keep more digits than a factor does.
        return "multigrid" if factorises_thin_body(system, self.tolerance) else None


class LinearSolver(Krylov):
    """Solves one `LinearSystem`, inside a ``with`` block. Collective."""

    def __init__(
        self, system: LinearSystem, choice: SolverChoice, compiler: Compiler, task: str
    ) -> None:
        self.method = choice.method_for(system)
        super().__init__(compiler.comm, f"{task}, {system.unknowns:,} unknowns", system)
        if self.method == "direct" and (choice.method == "direct" or system.kind != "definite"):
            Factorisation.of(system).require_room(system)
        self._system, self._choice, self._compiler = system, choice, compiler
        self._prepared: tuple[PETSc.Mat, Array] | None = None

    def solution(self, load: Array, start: fem.Function | None = None) -> fem.Function:
        """Set the solver up and solve for the owned entries ``load``.

        The tolerance is relative to the residual of ``start``, whose constrained parts are zero.
        """
        self._function = fem.Function(self._system.space)
        self._start = None if start is None else owned_entries(start.x)
        fallback = self._choice.fallback(self._system, self.method)
        try:
            self._set_up_and_solve(load, _PATIENCE if fallback else _ITERATION_LIMIT)
        except ConvergenceError as error:
            if fallback is None or isinstance(error, FinalConvergenceError):
                raise
            report_progress(
                self._compiler.comm, f"the {self.method} solver stalls; trying the {fallback} one"
            )
            self.method, self._prepared = fallback, None
            self.restart()
            self._set_up_and_solve(load, _PATIENCE)
        for name in self.unused(self._choice.options) if self.iterations else ():
            warnings.warn(
                f"PETSc did not use the option {name!r} with the {self.method} solver; check its "
                "spelling.",
                StressWarning,
                stacklevel=2,
            )
        return self._function

    def tighten(self, tolerance: float) -> bool:
        """Iterate on in place to a smaller relative residual, unless the user has fixed it.

        Returns:
            Whether the solution may have changed.
        """
        fixed = "ksp_rtol" in self._choice.options or self.method == "direct"
        if fixed or tolerance >= self.ksp.rtol:
            return False
        limit = int(self._choice.options.get("ksp_max_it", _ITERATION_LIMIT))
        self.ksp.setTolerances(rtol=tolerance, max_it=limit)
        self.ksp.setInitialGuessNonzero(True)
        self._update()
        return True

    def prepare(self, iteration_limit: int = _ITERATION_LIMIT) -> tuple[PETSc.Mat, Array]:
        """Set the KSP up. Returns its matrix, and the load that the prescribed values exert."""
        system = self._system
        options: dict[str, Any] = {
            "ksp_type": "cg" if system.kind == "definite" else "gmres",
            "ksp_rtol": self._choice.tolerance,
            "ksp_max_it": iteration_limit,
        }
        if self.method == "multigrid":
            matrix, lifted, cycle = hierarchy.set_up(self, system, self._compiler)
            options |= cycle
        else:
            matrix, lifted = assemble_system(system)
            self.own(matrix)
            self.ksp.setOperators(
                matrix, self.own(with_lifted_diagonal(matrix)) if system.null_modes else matrix
            )
            if self.method == "direct":
                # The Krylov method checks the factorisation, and refines it if need be.
                options |= factorisation_options(system.kind)
                options |= {"ksp_rtol": 1e-11, "ksp_max_it": 50}
        if system.null_modes:
            matrix.setNullSpace(self.own(null_space(matrix, system.null_modes)))
        if self._choice.options.get("ksp_type", options["ksp_type"]) == "cg":
            in_energy = self._choice.in_energy and self.method == "multigrid"
            options["ksp_norm_type"] = "natural" if in_energy else "unpreconditioned"
        self.configure(options | dict(self._choice.options))
        return matrix, lifted

    def _set_up_and_solve(self, load: Array, iteration_limit: int) -> None:
        with naming_lack_of_memory(self._system, self.method == "direct"):
            matrix, lifted = self._prepared = self._prepared or self.prepare(iteration_limit)
        if self._start is not None:
            load = load - multiply(matrix, self._start)
        self._reduced_load = self._system.constraints.project(load - lifted)
        self._update()

    def _update(self) -> None:
        found = self.solve(self._reduced_load)
        if self._start is not None:
            found += self._start
        self._system.constraints.completed(found, self._function)


@contextmanager
def kept_solver(
    system: LinearSystem, choice: SolverChoice, compiler: Compiler, task: str
) -> Iterator[LinearSolver]:
    """A `LinearSolver` that stays set up for an equal system, until `drop_solvers`. Collective."""
    kept = _KEPT.setdefault(id(shelf_of(compiler.comm)[0]), {})
    key = system.digest(), choice.method_for(system)
    old_key, solver = kept.pop(system.degree, (None, None))
    if solver is None or on_any_rank(compiler.comm, old_key != key):
        if solver is not None:
            solver.close()
        solver = LinearSolver(system, choice, compiler, task)
    elif solver.method != "direct":
        solver.ksp.rtol = choice.tolerance
    solver._system, solver._choice, solver.iterations = system, choice, 0
    with ExitStack() as on_failure:
        yield on_failure.enter_context(solver)
        on_failure.pop_all()
    kept[system.degree] = key, solver


def drop_solvers(comm: MPI.Comm) -> None:
    """Free those that `kept_solver` has kept on these ranks. Collective."""
    for _, solver in _KEPT.pop(id(shelf_of(comm)[0]), {}).values():
        solver.close()
