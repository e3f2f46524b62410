"""A better stress from any displacement, with no boundary conditions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from ..arrays import Array
from ..boundary.boundaries import LoadBoundary
from ..boundary.markers import Key, Selection, flattened
from ..boundary.terms import Cut, LoadTerm
from ..fem import spaces
from ..fem.body import Materials
from ..fem.fields import FieldLike
from ..fem.temperature import References
from ..mesh import connectivity, geometry
from ..mesh.domain import Domain, as_domain
from ..results.state import StressState
from ..runtime.parallel import max_over_ranks, raising_on_all_ranks, sum_over_ranks
from .base import PlainSolve, Problem
from .guide import region_forms
from .least_squares import LeastSquares, Start
from .residuals import round_off_norm, safe_ratio
from .statics import Loading

# A support holds its nodes exactly, so a component varies along it by round-off at most.
_HELD = 1e-13
# ℓ in cells, for degree 1 and above it. A longer one gains little, and needs coarser levels.
_REACH = 4.0, 1.5
# The share of the start's error that the solver may leave, likewise.
_TOLERANCE = 0.002, 0.006
# A Galerkin solution is too stiff by the square of its stress's relative error, and no recovery
# undoes that. This multiple of it covers linear elements that lock in bending.
_TOO_STIFF = 1.5
# A pressure has the wrong sign if it leaves this multiple of the residual of its negative, and
# more than the round-off of a solver.
_WRONG_SIGN, _NOISE = 1.2, 1e-6


def _lagrange_degree(element: ufl.AbstractFiniteElement) -> int:
    """Without the bubbles of an enriched element such as MINI, which spoil its stress."""
    if element.sub_elements:
        return max(map(_lagrange_degree, element.sub_elements))
    enriched = element.embedded_subdegree < 0
    return 1 + len(element.entity_dofs[1][0]) if enriched else element.embedded_superdegree


def _require_no_labels(by_group: Mapping[Key, object]) -> None:
    for marker in chain.from_iterable(map(flattened, by_group)):
        if isinstance(marker, str | int):
            raise ValueError(
                f"The group {marker!r} is unknown to the mesh of u_h. Give domain=, as read_mesh "
                "or Domain.from_tags made it."
            )


def _require_displacement(u_h: fem.Function, domain: Domain) -> None:
    if domain.mesh is not u_h.function_space.mesh:
        raise ValueError("u_h lives on another mesh than the domain; give the domain of its mesh.")
    if u_h.ufl_shape != (domain.dim,):
        raise ValueError(
            f"u_h has shape {u_h.ufl_shape}, but a displacement on this mesh has {domain.dim} "
            "components. Of a mixed function, give the displacement alone, as in w.sub(0)."
        )
    if u_h.ufl_element().is_quadrature or u_h.ufl_element().embedded_superdegree < 1:
        raise ValueError(
            "u_h is constant on each cell, or known at quadrature points only, and so has no "
            "strain; give degree 1 or more."
        )


class PlainRecovery(Problem):
    """The least squares of `LoadProblem` without their boundary terms; see `recover_stress`."""

    def __init__(
        self,
        u_h: fem.Function,
        material: Materials,
        sources: tuple[FieldLike, FieldLike, References],
        pressure: FieldLike,
        domain: object,
        jit_options: Mapping[str, Any] | None,
    ) -> None:
        """``sources`` are the body force, the temperature and its reference."""
        if not isinstance(u_h, fem.Function):
            raise TypeError(
                f"u_h must be a displacement as a fem.Function, not {type(u_h).__name__}."
            )
        for given in (material, *sources):
            if domain is None and isinstance(given, Mapping):
                _require_no_labels(given)
        checked = as_domain(u_h.function_space.mesh if domain is None else domain)
        with raising_on_all_ranks(checked.mesh.comm):
            _require_displacement(u_h, checked)
        degree = _lagrange_degree(u_h.ufl_element())
        super().__init__(checked, material, degree, sources, "auto", None, jit_options)
        self._displacement = u_h
        self._pressure = None if pressure is None else self._field("The pressure", pressure, ())

    def _solve(self, degree: int) -> PlainSolve:
        mesh, body, shape = self._mesh, self._present_body(), (self._dim,)
        space, regions = spaces.lagrange_space(mesh, self.degree, shape), region_forms(body)
        u = self._field("u_h", self._displacement, shape).interpolated(space)
        u.name = "displacement"
        for material, region in zip(body.materials, regions, strict=True):
            material.require_modulus("displacements")
            if self._pressure is None or not region.locks:
                material.require_stiffness()
        skin = Selection.unnamed(self._dim, connectivity.boundary_facets(mesh))
        cut = LoadBoundary(mesh, [Cut(skin, [])], [])
        loading = Loading(self._compiler, body, cut, self._body_force, self._temperature)
        temperature = loading.rise(degree)
        noise = round_off_norm(body, temperature, max_over_ranks(mesh.comm, np.abs(u.x.array)))
        functional = LeastSquares(loading, temperature, degree, self._choice, noise)
        bubbles = self._displacement.ufl_element().embedded_superdegree > degree

        def start_with(pressure: Expr | None) -> Start:
            given = u if bubbles else self._displacement
            return functional.start(
                [one.fields(given, temperature, pressure) for one in regions], u
            )

        pressure = None if self._pressure is None else self._pressure.in_cells(degree)
        start = start_with(pressure)
        if pressure is not None:
            _require_sign(start, start_with(-pressure))
        share, smooth = _stiffness_error(start)
        minimum = functional.guided(start, _REACH[degree > 1], _TOLERANCE[degree > 1])
        indicator = np.hypot(minimum.residuals.indicator, smooth)
        estimate = float(np.hypot(minimum.residuals.estimate, share))
        return PlainSolve(
            StressState.of(minimum.stress, body, temperature, indicator),
            replace(minimum.residuals, indicator=indicator, estimate=estimate),
            np.hypot(minimum.roughness, smooth),
            minimum.solver,
            boundary=LoadBoundary(mesh, [_ApparentSupports.of(u, skin)], []),
            displacement=u,
        )


def _require_sign(start: Start, opposite: Start) -> None:
    """Both conventions are common, and only the right one gives a stress in equilibrium."""
    if start.residuals.relative > max(_WRONG_SIGN * opposite.residuals.relative, _NOISE):
        raise ValueError(
            "The pressure has the wrong sign: its negative fits equilibrium better. It is "
            "positive in compression, as in σ = 2μ ε − p 1; give pressure=-p."
        )


def _stiffness_error(start: Start) -> tuple[float, Array]:
    """The smooth part of the displacement's error, which leaves no residual: in all and by cell."""
    space, own = start.state.function_space, start.guide.state
    volumes, turns = geometry.cell_sizes(space.mesh)[1], math.comb(space.mesh.topology.dim, 2)
    averaged = spaces.in_cells(start.state, connectivity.owned_cells(space.mesh))
    stresses = (v[..., :-turns] for v in (own - averaged, averaged))
    gaps, sizes = (np.einsum("cnk,cnk->c", v, v) / v.shape[1] for v in stresses)
    gap, size = sum_over_ranks(space.mesh.comm, [volumes @ gaps, volumes @ sizes])
    share = _TOO_STIFF * safe_ratio(gap, max(size, start.residuals.noise**2))
    return share, share * np.sqrt(volumes * sizes)


@dataclass(frozen=True)
class _ApparentSupports(LoadTerm):
    """The ``axes`` (facets, d) along which a facet moves as one, for judging corners."""

    axes: Array

    @classmethod
    def of(cls, u: fem.Function, skin: Selection) -> "_ApparentSupports":
        space, mesh = u.function_space, u.function_space.mesh
        cells, sides = connectivity.cells_and_sides(mesh, skin.facets)
        slots = np.array(space.element.basix_element.entity_closure_dofs[-2])[sides]
        spread = np.ptp(spaces.node_values(u)[space.dofmap.list[cells[:, None], slots]], axis=1)
        return cls(skin, [], spread <= _HELD * max_over_ranks(mesh.comm, np.abs(u.x.array)))

    def held(self, normals: Array) -> Array:
        return super().held(normals) + self.axes[:, None, None] * np.eye(self.selection.dim)
