"""The seam between problems and PETSc: choose a solver for a system, and run it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dolfinx import fem

from ..errors import StressWarning
from ..runtime.compiler import Compiler
from ..runtime.parallel import Array
from . import multigrid
from .krylov import Krylov, Options, direct_options
from .system import LinearSystem, assemble_matrix, null_space, owned, product, shifted

METHODS = ("auto", "direct", "multigrid")
ITERATIVE_TOLERANCE = 1e-8

# Below these numbers of unknowns, by dimension, a factorisation is as fast and always works.
_DIRECT_LIMIT = {2: 10_000, 3: 3_000}


@dataclass(frozen=True)
class SolverChoice:
    """The user's ``solver`` and ``petsc_options``."""

    method: str = "auto"
    options: Options = field(default_factory=dict)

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
        """ "direct", "multigrid", or "assembled" for a preconditioner that the user chose."""
        if self.method == "multigrid" and system.kind != "definite":
            raise ValueError(
                f"Multigrid needs a positive definite operator, and this one is {system.kind}; "
                "use solver='direct' or the stabilised variant."
            )
        if "pc_type" in self.options:
            return "direct" if self.options["pc_type"] in ("lu", "cholesky") else "assembled"
        if self.method != "auto":
            return self.method
        small = system.unknowns <= _DIRECT_LIMIT[system.space.mesh.topology.dim]
        factorise = small or system.kind != "definite" or self.options.get("ksp_type") == "preonly"
        return "direct" if factorise else "multigrid"


class LinearSolver(Krylov):
    """Solves one `LinearSystem`, inside a ``with`` block. Collective."""

    def __init__(
        self, system: LinearSystem, choice: SolverChoice, compiler: Compiler, task: str
    ) -> None:
        self.method = choice.method_for(system)
        super().__init__(compiler.comm, f"{task}, {system.unknowns:,} unknowns")
        self._system, self._choice, self._compiler = system, choice, compiler

    def solution(self, load: Array) -> fem.Function:
        """Set the solver up and solve for ``load``."""
        system, constraints = self._system, self._system.constraints
        definite = system.kind == "definite"
        defaults: dict[str, Any] = {
            "ksp_type": "cg" if definite else "gmres",
            "ksp_rtol": ITERATIVE_TOLERANCE,
            "ksp_max_it": 10_000,
        }
        if self.method == "multigrid":
            matrix, lifted, options = multigrid.set_up(self, self.ksp, system, self._compiler)
            defaults |= options
        else:
            matrix = assemble_matrix(self._compiler, system.form)
            lifted = product(matrix, constraints.prescribed())
            matrix = self.own(constraints.constrain(matrix))
            self.ksp.setOperators(
                matrix, self.own(shifted(matrix)) if system.null_modes else matrix
            )
            if self.method == "direct":
                defaults |= direct_options(system.kind)
        if system.null_modes:
            kernel = self.own(null_space(matrix, system.null_modes))
            matrix.setNullSpace(kernel)
        if self._choice.options.get("ksp_type", defaults["ksp_type"]) == "cg":
            defaults["ksp_norm_type"] = "unpreconditioned"
        self.configure(defaults | dict(self._choice.options))

        self._reduced_load = constraints.project(load - lifted)
        self._function = fem.Function(system.space)
        self._update()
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
        self.ksp.setTolerances(rtol=tolerance)
        self._update()
        return True

    def _update(self) -> None:
        constraints = self._system.constraints
        free_part = constraints.project(self.solve(self._reduced_load))
        owned(self._function.x)[:] = free_part + constraints.prescribed()
        self._function.x.scatter_forward()
