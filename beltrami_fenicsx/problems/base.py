"""What all problems share: their inputs, and the result of a plain solve."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import basix
from dolfinx import fem

from ..arrays import Array
from ..boundary.boundaries import LoadBoundary
from ..boundary.cell_keys import assign_materials, assign_temperature, cells_of
from ..boundary.markers import Key, label_of
from ..boundary.supports import require_radii
from ..errors import StressWarning
from ..fem.body import Body, Materials, as_numbers, each_material
from ..fem.fields import Field, FieldLike, PiecewiseField
from ..fem.temperature import References
from ..mesh.domain import as_domain
from ..results.resultants import Resultant
from ..results.state import StressState
from ..runtime.compiler import Compiler
from ..runtime.memory import require_memory
from ..runtime.parallel import raising_on_all_ranks
from ..runtime.values import require_count, require_degree
from ..solvers.krylov import Options
from ..solvers.linear import LinearSolver, SolverChoice
from .residuals import Residuals
from .statics import Loading

# A hexahedron then has 130,000 points.
_HIGHEST_QUADRATURE = 100
# Linear elements have many cells for each unknown, and so need this multiple of the memory.
_IF_LINEAR = 2.5


@dataclass(frozen=True)
class PlainSolve:
    """A stress, and what its solve knows of it. Its peak has not been judged.

    Attributes:
        state: The stress with its materials and temperature.
        residuals: How well it meets its equations.
        roughness: On each owned cell, the L² error that a value nearby may feel.
        solver: That of the stress.
        warnings: About the problem as it was posed.
        boundary: Its loads and supports with their present values, if it has any.
        loading: What a patch needs to be solved again, if the solve had a guide.
        displacement: The guide; for a modulus of 1 if the material has none.
        resultants: For each key of the boundary.
        body_resultant: That of the body force.
        lower_displacement: The one before, if the displacement's degree has been raised.
    """

    state: StressState
    residuals: Residuals
    roughness: Array
    solver: LinearSolver
    warnings: Sequence[str] = ()
    boundary: LoadBoundary | None = None
    loading: Loading | None = None
    displacement: fem.Function | None = None
    resultants: Mapping[Key, Resultant] = field(default_factory=dict)
    body_resultant: Resultant | None = None
    lower_displacement: fem.Function | None = None


class Problem:
    """A mesh with its materials, sources and choice of solver, checked. Collective."""

    _BYTES_AN_UNKNOWN: ClassVar[int] = 200
    """A little below the least that has been measured for a solve by multigrid."""

    def __init__(
        self,
        domain: object,
        material: Materials,
        degree: int,
        sources: tuple[FieldLike, FieldLike, References],
        solver: str,
        petsc_options: Options | None,
        jit_options: Mapping[str, Any] | None,
        heated_later: bool = False,
    ) -> None:
        """``sources`` are the body force, the temperature and its reference."""
        body_force, temperature, reference = sources
        self.domain = as_domain(domain)
        self._mesh, self._dim = self.domain.mesh, self.domain.dim
        self._key_of_cell = assign_materials(self.domain, material)
        self.material = dict(material) if isinstance(material, Mapping) else material
        with raising_on_all_ranks(self._mesh.comm):
            self.degree = require_degree(degree, self._dim)
            self._choice = SolverChoice(solver, {} if petsc_options is None else petsc_options)
            if temperature is None and isinstance(reference, Mapping) and not heated_later:
                raise ValueError(
                    "'reference_temperature' does nothing without 'temperature'; give both."
                )
            if temperature is not None or heated_later:
                _require_expansion(material)
        self._require_memory(self.degree)
        self._compiler = Compiler(self._mesh, jit_options)
        self._revolved = each_material(material)[0].revolved
        if self._revolved:
            require_radii(self._mesh)
        self._body_force = self._force_field(body_force)
        self._temperature = assign_temperature(self.domain, temperature, reference, self._compiler)
        self._early_warnings: list[str] = []

    def _require_memory(self, degree: int, share: float = 1.0) -> None:
        """Raise unless a ``share`` of the cells can be solved at a degree."""
        cell, dim = self._mesh.basix_cell(), self._dim
        nodes = (
            self._mesh.topology.index_map(dim).size_local * basix.cell.volume(cell) * degree**dim
        )
        each = share * self._BYTES_AN_UNKNOWN * (_IF_LINEAR if degree == 1 else 1)
        cells = self._mesh.topology.index_map(dim).size_global
        require_memory(
            self._mesh.comm,
            each * nodes * dim * (dim + 1) / 2,
            f"Solving {cells:,} cells at degree {degree}",
            "Use a coarser mesh with tolerance = 0.01, a lower degree, or more machines.",
        )

    @contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        """Pass on what the block warns of, and keep it for the ``warnings`` of every solution."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        # A user's function may warn on one rank only, and a filter may make that an error.
        with raising_on_all_ranks(self._mesh.comm):
            for one in caught:
                self._early_warnings += [str(one.message)] * (one.category is StressWarning)
                warnings.warn(one.message, stacklevel=4)

    def _solve(self, degree: int) -> PlainSolve:
        """Solve the whole body at a degree, with the present values of constants and functions."""
        raise NotImplementedError

    def _field(self, name: str, value: FieldLike, shape: tuple[int, ...]) -> Field:
        return Field(name, value, shape, self._compiler)

    def _force_field(self, given: FieldLike) -> Field:
        name, shape = "The body force", (self._dim,)
        if not isinstance(given, Mapping):
            return self._field(name, given, shape)
        pieces = [
            (cells_of(self.domain, key), self._field(f"{name} in {label_of(key)}", value, shape))
            for key, value in given.items()
        ]
        return PiecewiseField(name, pieces) if pieces else self._field(name, 0, shape)

    def _present_body(self) -> Body:
        given = self.material
        with raising_on_all_ranks(self._mesh.comm):
            if isinstance(given, Mapping):
                given = {key: as_numbers(material) for key, material in given.items()}
            else:
                given = as_numbers(given)
        body = Body.of(self._mesh, given, self._key_of_cell)
        if self._temperature is None:
            return body
        return body.divided(
            self._temperature.regions(body.regions, body.key_of_cell, self.degree + 1)
        )


def _require_expansion(given: Materials) -> None:
    for key, material in given.items() if isinstance(given, Mapping) else ():
        if material.alpha is None:
            raise ValueError(
                f"The material of {label_of(key)} has no alpha, which is needed for a temperature; "
                "give it, or alpha = 0."
            )
    for material in each_material(given):
        material.free_expansion_stress(0)


def quadrature_metadata(degree: int | None) -> dict[str, int]:
    """The metadata of a measure with the user's quadrature degree, or with none."""
    if degree is None:
        return {}
    return {"quadrature_degree": require_count("quadrature_degree", degree, _HIGHEST_QUADRATURE)}
