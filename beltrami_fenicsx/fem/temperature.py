"""The rise in temperature, which is continuous except between groups of cells. Collective."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from ..arrays import Array
from ..forms.laws import Scalar
from ..mesh import connectivity, geometry
from ..runtime.parallel import max_over_ranks
from . import spaces
from .body import present_value
from .fields import Field
from .regions import Regions

References: TypeAlias = Scalar | Mapping[Any, Scalar]
"""The temperature at which a body is free of stress, or one for each of some groups of cells."""

# Along a direction with less than this share of a cell's squared size in spread, the slope is 0.
_UNKNOWN_SLOPE = 1e-9
# A cell at an interface is sampled within this share of its size. A formula then sees the right
# side even behind a chord, and extrapolating costs about twice the error of interpolating.
_WELL_INSIDE = 0.7
# Within this share, a smooth formula is extrapolated so well that it shows no jump.
_JUST_INSIDE = 0.99
# A difference across an interface is a jump from this share of the temperature's range.
_JUMP = 1e-3
# Differences below this share of the temperature are round-off.
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Temperature:
    """The user's temperatures and references, and which of each every local cell has.

    A cell's rise is the sum of its row of ``factors`` times each field less the reference.
    """

    fields: list[Field]
    factors: Array
    references: list[Scalar]
    reference_of_cell: Array

    @staticmethod
    def sum(terms: list[tuple[float, "Temperature"]]) -> "Temperature":
        """Of factors times rises above the same references."""
        fields = [field for _, one in terms for field in one.fields]
        factors = np.hstack([factor * one.factors for factor, one in terms])
        return replace(terms[0][1], fields=fields, factors=factors)

    @property
    def by_cell(self) -> bool:
        """Whether it holds a discontinuous function."""
        return any(_discontinuous(field.expression) for field in self.fields)

    def regions(self, materials: Regions, keys: Array, degree: int) -> Regions:
        """Those of the ``materials``, divided wherever the rise jumps between the user's groups.

        ``keys`` numbers the group of each local cell's material.
        """
        mesh = materials.mesh
        rows = np.column_stack([materials.of_cell, keys, self.factors, self.reference_of_cell])
        groups = Regions.by_rows(mesh, rows)
        if groups.count == materials.count:
            return materials
        labels = np.zeros(groups.count, dtype=int)
        labels[groups.of_cell] = materials.of_cell
        labels = np.max(mesh.comm.allgather(labels), axis=0)
        rise = self.rise(groups, degree, _JUST_INSIDE)
        sides, least = _on_interfaces(rise, groups), _JUMP * spread(rise)

        # Each group joins the first region from whose members nothing sets it apart.
        number = np.zeros(groups.count, dtype=int)
        for group, material in enumerate(labels):
            jumps = (np.abs(sides - sides[:, [group]]) > least).any(axis=0)
            apart = np.flatnonzero((jumps | (labels != material))[:group])
            number[group] = np.setdiff1d(np.arange(group + 1), number[apart])[0]
        return Regions(mesh, number[groups.of_cell], int(number.max()) + 1)

    def rise(self, regions: Regions, degree: int, inside: float = _WELL_INSIDE) -> fem.Function:
        """The present values in a Lagrange space, which may jump between ``regions``."""
        space, cells = regions.space(degree), connectivity.owned_cells(regions.mesh)
        element = space.element.basix_element
        smooth = replace(self, fields=self.smooth_fields(regions))
        values = smooth.sample(element.points, cells)
        if regions.count > 1:
            beside = cells[regions.beside_interfaces()]
            inner = drawn_in(element, element.points, inside)
            table = element.tabulate(0, inner)[0, :, :, 0]
            values[beside] = np.linalg.solve(table, smooth.sample(inner, beside).T).T
        function = spaces.from_cells(space, values)
        function.name = "temperature"
        return function

    def sample(self, points: Array, cells: Array) -> Array:
        """The rise (cells, points) at reference ``points``, as it was given."""
        references = np.array(list(map(present_value, self.references)))
        values = np.zeros((len(cells), len(points)))
        for field, factors in zip(self.fields, self.factors[cells].T, strict=True):
            own = factors != 0
            given = field.finite_samples(points, cells[own])
            rise = given - references[self.reference_of_cell[cells[own]], None]
            values[own] += factors[own, None] * rise
        return values

    def smooth_fields(self, regions: Regions) -> list[Field]:
        """Its fields, with those that are given by cell made continuous in each region."""
        fields = []
        for field in self.fields:
            smooth = {f: _smoothed(f, field, regions) for f in _discontinuous(field.expression)}
            fields.append(field.like(ufl.replace(field.expression, smooth)) if smooth else field)
        return fields


def drawn_in(
    element: basix.finite_element.FiniteElement, points: Array, share: float = _WELL_INSIDE
) -> Array:
    """Reference ``points``, drawn away from the cell's sides."""
    centre = connectivity.middle(element.cell_type)
    return centre + share * (points - centre)


def spread(rise: fem.Function) -> float:
    """The range of a temperature, but no less than the range that round-off would seem to have."""
    comm, values = rise.function_space.mesh.comm, rise.x.array
    largest = max_over_ranks(comm, np.abs(values))
    above, below = (max_over_ranks(comm, largest + sign * values) for sign in (1, -1))
    return max(above + below - 2 * largest, _ROUND_OFF / _JUMP * largest)


def _on_interfaces(function: fem.Function, regions: Regions) -> Array:
    """For the nodes of all ranks near interfaces, the value in each region, or NaN."""
    split, cells = function.function_space, np.flatnonzero(regions.beside_interfaces())
    whole = spaces.lagrange_space(regions.mesh, split.element.basix_element.degree).dofmap
    own = (
        whole.index_map.local_to_global(whole.list[cells].ravel()),
        regions.of_cell[cells].repeat(whole.list.shape[1]),
        function.x.array[split.dofmap.list[cells].ravel()],
    )
    nodes, sides, values = (np.concatenate(regions.mesh.comm.allgather(part)) for part in own)
    nodes, rows = np.unique(nodes, return_inverse=True)
    table = np.full((len(nodes), regions.count), np.nan)
    table[rows, sides] = values
    return table


def _discontinuous(value: object) -> list[fem.Function]:
    functions = ufl.algorithms.extract_coefficients(value) if isinstance(value, Expr) else ()
    return [function for function in functions if function.ufl_element() not in ufl.H1]


def _smoothed(function: fem.Function, field: Field, regions: Regions) -> fem.Function:
    """Values by cell are taken for samples of a smooth field.

    Each cell gets the slope of those round it before they are averaged at the nodes; without that,
    a hot face would come out too cool.
    """
    mesh, degree = field.mesh, function.ufl_element().embedded_superdegree
    space, cells = regions.space(max(degree, 1)), connectivity.owned_cells(mesh)
    points, dim = space.element.interpolation_points, mesh.topology.dim
    values = field.like(function).sampler(points)(cells)
    if degree == 0:
        origin = geometry.bounding_box(mesh).mean(axis=0)
        centres = geometry.cell_centres(mesh)[:, :dim] - origin
        offsets = geometry.positions(mesh, points, cells)[..., :dim] - origin - centres[:, None]
        values = values + np.vecdot(offsets, _slopes(regions, centres, values[:, 0])[:, None])
    return spaces.from_cells(space, values)


def _slopes(regions: Regions, centres: Array, values: Array) -> Array:
    """For each owned cell, the gradient of a plane fitted to the cells round its vertices."""
    mesh, dim = regions.mesh, centres.shape[1]
    rows = np.column_stack([centres, values])
    products = (rows[:, :, None] * rows[:, None]).reshape(len(rows), (dim + 1) ** 2)
    means = regions.round_vertices(rows, products).mean(axis=1)
    mean = means[:, : dim + 1]
    spread = means[:, dim + 1 :].reshape(-1, dim + 1, dim + 1) - mean[:, :, None] * mean[:, None]
    # Round-off is all that is left of the spread along a direction that is one cell thick.
    floor = _UNKNOWN_SLOPE * geometry.cell_sizes(mesh)[0][:, None, None] ** 2 * np.eye(dim)
    return np.linalg.solve(spread[:, :dim, :dim] + floor, spread[:, :dim, dim:])[..., 0]
