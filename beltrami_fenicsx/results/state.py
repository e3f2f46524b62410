"""A stress field together with what its out-of-plane part depends on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..fem import spaces
from ..fem.body import Body, Materials
from ..fem.probes import locate, unpack_tensors
from ..fem.regions import Regions
from ..mesh import geometry
from ..runtime.values import format_point
from . import quantities

Side = Array | Literal["refused", "higher"]
"""A point on an interface is taken in some owned cells, refused, or taken on its higher side."""


@dataclass(frozen=True, eq=False, repr=False)
class StressState:
    """What writers, plots and norms need of a solution."""

    stress: fem.Function
    material: Materials
    temperature: fem.Function | None
    error_indicator: fem.Function
    _key_of_cell: Array | None = field(default=None, kw_only=True)

    @staticmethod
    def of(
        stress: fem.Function, body: Body, temperature: fem.Function | None, indicator: Array
    ) -> "StressState":
        """With the error ``indicator`` of each owned cell. Collective."""
        by_cell = spaces.cell_function(body.mesh, indicator)
        stress.name, by_cell.name = "stress", "error_indicator"
        state = StressState(stress, body.given, temperature, by_cell, _key_of_cell=body.key_of_cell)
        # Building it again is collective, and could fall in a loop over a rank's own cells.
        vars(state)["_body"] = body
        return state

    @cached_property
    def _body(self) -> Body:
        regions = Regions.of(self.stress.function_space)
        return Body.of(self.mesh, self.material, self._key_of_cell).divided(regions)

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh."""
        return self.stress.function_space.mesh

    @cached_property
    def degree(self) -> int:
        """The polynomial degree of the stress."""
        return self.stress.function_space.element.basix_element.degree

    @cached_property
    def unknowns(self) -> int:
        """The number of stress unknowns."""
        dofmap = self.stress.function_space.dofmap
        return dofmap.index_map.size_global * dofmap.index_map_bs


def stress_in_cells(
    state: StressState,
    points: Array,
    cells: Array,
    name: str = "stress",
    given: Array | None = None,
) -> Array:
    """3 × 3 stresses (cells, points, 3, 3) at reference ``points``, in the axes of ``name``.

    A stress that is ``given`` at the same places is completed instead of the state's own.
    """
    if given is None:
        given = unpack_tensors(spaces.sample(state.stress, points, cells), state.stress.ufl_shape)
    heat = state.temperature
    temperature = None if heat is None else spaces.sample(heat, points, cells)[..., 0]
    full = _completed(state._body, cells, given, temperature, name)
    if isinstance(name, quantities.Cylindrical):
        return _turned(full, name.frames(geometry.positions(state.mesh, points, cells)))
    return full


def stress_at_points(
    state: StressState, points: Array, tolerance: float | None, name: str, side: Side
) -> Array:
    """The same at physical ``points`` (n, 3). Collective."""
    among, heat = None if isinstance(side, str) else side, state.temperature
    found, inside = locate(state._body.regions, points, "Probe", tolerance, among)
    doubtful = points[inside.sum(axis=0) > 1, : state.mesh.geometry.dim]
    if len(doubtful) and (among is not None or side == "refused"):
        raise ValueError(
            f"The probe {format_point(doubtful[0])} is on an interface, where the stress jumps. "
            "Choose its side with 'region', a group of cells on that side."
        )
    stresses = []
    for located in found:
        stress = unpack_tensors(located.stored(state.stress), state.stress.ufl_shape)
        temperature = None if heat is None else located.stored(heat)[:, 0]
        stresses.append(
            located.shared(_completed(state._body, located.cells, stress, temperature, name))
        )
    sizes = np.where(inside, quantities.norm(np.array(stresses)), -1)
    full = np.array(stresses)[sizes.argmax(axis=0), np.arange(len(points))]
    return _turned(full, name.frames(points)) if isinstance(name, quantities.Cylindrical) else full


def _turned(full: Array, axes: Array) -> Array:
    return axes @ full @ axes.mT


def _completed(
    body: Body, cells: Array, stress: Array, temperature: Array | None, name: str
) -> Array:
    quantities.require_meaningful(name, body.revolved)
    turned = name in quantities.IN_MATERIAL_AXES and body.anisotropic
    if stress.shape[-1] == 3 and not turned:
        return stress
    full = np.zeros((*stress.shape[:-2], 3, 3), order="F")
    for material, rows in body.among(cells):
        heat = None if temperature is None else temperature[rows]
        full[rows] = quantities.complete_tensors(stress[rows], material, heat)
        if turned and material.anisotropy:
            full[rows] = _turned(full[rows], np.array(material.anisotropy.axes))
    return full
