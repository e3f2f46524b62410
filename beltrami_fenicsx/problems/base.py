"""What both kinds of problem share: inputs, constants, warnings and the solution object."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from ..domain import geometry
from ..domain.domain import as_domain
from ..domain.fields import Field, FieldLike
from ..domain.values import require_degree
from ..errors import StressWarning
from ..forms import Material
from ..forms.materials import Scalar, require_material
from ..results.solution import Solution
from ..runtime.compiler import Compiler
from ..runtime.parallel import single_threaded_blas, together
from ..solvers.krylov import Options
from ..solvers.linear import LinearSolver, SolverChoice
from .residuals import Residuals

# The relative residual is driven this far below the estimated error, but not into round-off.
_SAFETY, _FINEST_TOLERANCE = 1e-2, 1e-13


class Problem:
    """Base of `StressProblem` and `LoadProblem`."""

    def __init__(
        self,
        domain: object,
        material: Material,
        degree: int,
        body_force: FieldLike,
        temperature: FieldLike,
        solver: str,
        petsc_options: Options | None,
        jit_options: Mapping[str, Any] | None,
    ) -> None:
        self.domain = as_domain(domain)
        self._mesh, self._dim = self.domain.mesh, self.domain.dim
        with together(self._mesh.comm):
            self.material = require_material(material, self._dim)
            self.degree = require_degree(degree)
            self._choice = SolverChoice(solver, {} if petsc_options is None else petsc_options)
            if temperature is not None:
                material.free_expansion_stress(0)
                _require_continuous(temperature)
        self._compiler = Compiler(self._mesh, jit_options)
        self._body_force = self._field("The body force", body_force, (self._dim,))
        self._temperature = (
            None if temperature is None else self._field("The temperature", temperature, ())
        )
        self._warnings: list[str] = []

    def solve(self) -> Solution:
        """Solve with the present values of all constants and functions. Collective.

        Each call returns a new solution and leaves earlier ones as they are.
        """
        self._warnings = []
        try:
            with single_threaded_blas():
                return self._solve()
        finally:
            for message in self._warnings:
                warnings.warn(message, StressWarning, stacklevel=2)

    def _solve(self) -> Solution:
        raise NotImplementedError

    def _field(self, name: str, value: FieldLike, shape: tuple[int, ...], hint: str = "") -> Field:
        return Field(name, value, shape, self._compiler, hint)

    def _present_material(self) -> Material:
        """The material with plain numbers, checked again because a constant may have changed."""
        given = self.material
        with together(self._mesh.comm):
            require_material(given, self._dim)
            values = [
                None if v is None else present_value(v) for v in (given.nu, given.E, given.alpha)
            ]
            return type(given)(*values)

    def _as_constants(self, material: Material, *others: float) -> tuple[Material, list[Expr]]:
        """The material and further numbers as UFL constants, so new values compile nothing.

        One vector holds them all: UFL orders separate constants by their serial numbers, which
        would change a form's signature from one problem to the next.
        """
        numbers = [material.nu, material.E or 1.0, material.alpha or 0.0, *others]
        nu, modulus, alpha, *rest = fem.Constant(self._mesh, np.array(numbers, dtype=float))
        return type(material)(nu, modulus, alpha), rest

    def _present_temperature(self) -> fem.Function | None:
        """The temperature, one degree above the stress so that its gradient is as accurate."""
        if self._temperature is None:
            return None
        function = fem.Function(
            geometry.lagrange_space(self._mesh, self.degree + 1), name="temperature"
        )
        nodes = np.arange(len(function.x.array))
        function.x.array[:] = self._temperature.at_nodes(function.function_space, nodes)
        function.x.scatter_forward()
        return function

    def _stress_space(self) -> fem.FunctionSpace:
        return geometry.lagrange_space(self._mesh, self.degree, (self._dim,) * 2, symmetric=True)

    def _solution(
        self,
        stress: fem.Function,
        material: Material,
        temperature: fem.Function | None,
        residuals: Residuals,
        solver: LinearSolver,
    ) -> Solution:
        stress.name = "stress"
        indicator = geometry.cell_function(self._mesh, residuals.indicator)
        indicator.name = "error_indicator"
        return Solution(
            stress,
            material,
            temperature,
            indicator,
            domain=self.domain,
            error_estimate=residuals.estimate,
            equilibrium_residual=residuals.relative,
            iterations=solver.iterations,
            solver=solver.method,
            warnings=tuple(self._warnings),
            _compiler=self._compiler,
        )


def settled(solver: LinearSolver, assess: Callable[[], Residuals]) -> Residuals:
    """Iterate on until the algebraic error is well below the discretisation error."""
    residuals = assess()
    while residuals.estimate < solver.ksp.rtol / _SAFETY:
        if not solver.tighten(max(_SAFETY * residuals.estimate / 2, _FINEST_TOLERANCE)):
            break
        residuals = assess()
    return residuals


def present_value(scalar: Scalar) -> float:
    """The value of a number, a ``fem.Constant``, or an expression in such constants."""
    if not isinstance(scalar, Expr):
        return float(scalar)
    constants = ufl.algorithms.extract_type(scalar, ufl.Constant)
    return float(scalar((), {constant: constant.value for constant in constants}))


def _require_continuous(temperature: FieldLike) -> None:
    functions = (
        ufl.algorithms.extract_coefficients(temperature) if isinstance(temperature, Expr) else ()
    )
    if any(function.ufl_element() not in ufl.H1 for function in functions):
        raise ValueError(
            "The temperature is a discontinuous Function. The stress would jump with it, which "
            "continuous elements cannot follow; interpolate it into a Lagrange space."
        )
