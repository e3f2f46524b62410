"""Integrals over cells and boundary facets in NumPy, and so with nothing to compile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from ..arrays import Array, interpolate, product
from ..mesh import connectivity, geometry


class CellBatch(NamedTuple):
    """Owned cells, with ∂X/∂x (cells, points, d, d) and the weights (cells, points) of a rule.

    In a body of revolution it also has the ``radii`` of the points. There a value over the radius
    counts as a third derivative, so that all equations have constant coefficients.
    """

    cells: Array
    inverses: Array
    volumes: Array
    radii: Array | None = None

    def derivatives(self, table: Array, nodal: Array) -> Array:
        """The derivatives (cells, points, directions, k) of ``nodal`` values (cells, nodes, k).

        ``table`` holds the basis functions and their reference gradients, (1 + d, points, nodes).
        """
        slopes = product(self.inverses.mT, interpolate(table[1:], nodal))
        if self.radii is None:
            return slopes
        return np.concatenate(
            [slopes, interpolate(table[:1], nodal) / self.radii[..., None, None]], 2
        )

    def tested(self, table: Array, fluxes: Array) -> Array:
        """The transpose of `derivatives`."""
        reference = product(self.inverses, fluxes[:, :, : len(table) - 1])
        nodal = np.tensordot(reference.T, table[1:], ((1, 2), (0, 1))).transpose(1, 2, 0)
        if self.radii is None:
            return nodal
        return nodal + table[0].T @ (fluxes[:, :, -1] / self.radii[..., None])


def cell_batch(mesh: Mesh, rule: tuple[Array, Array], cells: Array, revolved: bool) -> CellBatch:
    """That of some owned cells."""
    inverses, determinants = geometry.inverses(geometry.cell_jacobians(mesh, rule[0], cells))
    radii = geometry.positions(mesh, rule[0], cells)[..., 0] if revolved else None
    return CellBatch(cells, inverses, np.abs(determinants) * rule[1], radii)


@dataclass(frozen=True)
class FacetRule:
    """Quadrature on some owned boundary facets.

    Attributes:
        cells: The cell behind each facet.
        sides: The facet's number in that cell.
        points: On the reference facet.
        positions: In space, (facets, points, d).
        normals: Outward, (facets, points, d).
        areas: The weights, (facets, points).
        across: One over the cell's size across the boundary, (facets, points).
    """

    cells: Array
    sides: Array
    points: Array
    positions: Array
    normals: Array
    areas: Array
    across: Array

    @classmethod
    def on(cls, mesh: Mesh, facets: Array, degree: int) -> "FacetRule":
        """The rule of a given degree. Collective."""
        return cls.on_sides(mesh, *connectivity.cells_and_sides(mesh, facets), degree)

    @classmethod
    def on_sides(cls, mesh: Mesh, cells: Array, sides: Array, degree: int) -> "FacetRule":
        """The same on any facets, given by their cells and their numbers in them."""
        points, weights = basix.make_quadrature(connectivity.facet_shape(mesh.basix_cell()), degree)
        positions, normals, stretch, across = geometry.side_frames(mesh, cells, sides, points)
        return cls(cells, sides, points, positions, normals, stretch * weights, across)

    @classmethod
    def joined(cls, rules: list["FacetRule"]) -> "FacetRule":
        """Rules of one degree, one after another."""
        names = set(vars(rules[0])) - {"points"}
        parts = {name: np.concatenate([getattr(rule, name) for rule in rules]) for name in names}
        return cls(points=rules[0].points, **parts)

    def rows(self, chosen: Array) -> "FacetRule":
        """That on some of its facets."""
        return replace(self, **{k: v[chosen] for k, v in vars(self).items() if k != "points"})

    def basis(self, element: basix.finite_element.FiniteElement) -> tuple[Array, Array]:
        """The numbers (facets, nodes) of nodes in their cells, and their basis (points, nodes)."""
        facet, slots = connectivity.facet_nodes(element)
        return slots[self.sides], facet.tabulate(0, self.points)[0, :, :, 0]

    def nodal_basis(self, space: fem.FunctionSpace) -> tuple[Array, Array]:
        """The same with the nodes of each facet in a ``space``."""
        slots, table = self.basis(space.element.basix_element)
        return space.dofmap.list[self.cells[:, None], slots], table

    def add_forces(self, load: la.Vector, space: fem.FunctionSpace, forces: Array) -> None:
        """Add Σ forces · v to this rank's entries, for ``forces`` (facets, points, components)."""
        nodes, table = self.nodal_basis(space)
        add_at_nodes(load, nodes, interpolate(table.T, forces))


def on_edges_or_points(
    space: fem.FunctionSpace, dim: int, entities: Array
) -> tuple[Array, Array, Array, Array]:
    """Quadrature on edges, or one point on each vertex. Collective.

    Returns:
        The nodes (entities, nodes) of a cell beside each, their basis functions (entities, points,
        nodes), the positions (entities, points, d), and the weights (entities, points).
    """
    mesh, element, cell_dim = space.mesh, space.element.basix_element, space.mesh.topology.dim
    of_cell = connectivity.adjacent(mesh, cell_dim, dim)
    first = np.unique(of_cell, return_index=True)[1][entities]
    cells, slots = np.divmod(first, of_cell.shape[1])
    along, weights = basix.make_quadrature(
        basix.CellType.interval, 2 * element.degree + 2 if dim else 0
    )
    tables = np.zeros((len(cells), len(along), element.dim))
    positions, lengths = np.zeros((*tables.shape[:2], cell_dim)), np.ones(tables.shape[:2])
    for slot, vertices in enumerate(basix.topology(element.cell_type)[dim]):
        start, end = basix.geometry(element.cell_type)[[vertices[0], vertices[-1]]]
        points, chosen = start + along * (end - start), slots == slot
        tables[chosen] = element.tabulate(0, points)[0, :, :, 0]
        positions[chosen] = geometry.positions(mesh, points, cells[chosen])[..., :cell_dim]
        if dim:
            tangents = geometry.cell_jacobians(mesh, points, cells[chosen]) @ (end - start)
            lengths[chosen] = np.linalg.norm(tangents, axis=2)
    return space.dofmap.list[cells], tables, positions, lengths * weights


def mass_action(
    space: fem.FunctionSpace, rule: tuple[Array, Array], values: Callable, depths: Callable
) -> la.Vector:
    """This rank's part of ∫ f · v, from f at the rule's points in some cells and `Body.depths`."""
    table, load = space.element.basix_element.tabulate(0, rule[0])[0], fem.Function(space).x
    for cells in connectivity.batches(space.mesh, len(table)):
        volumes = geometry.volume_weights(space.mesh, rule, cells)
        volumes *= depths(cells, geometry.positions(space.mesh, rule[0], cells))
        forces = np.multiply(volumes[..., None], values(cells), order="F")
        add_at_nodes(load, space.dofmap.list[cells], interpolate(table[..., 0].T, forces))
    return load


def add_at_nodes(vector: la.Vector, nodes: Array, values: Array) -> None:
    """Add ``values`` (..., components) at ``nodes`` (...), which may repeat."""
    flat, width = nodes.ravel("F").astype(np.intp), vector.block_size
    for k, column in enumerate(values.reshape(*nodes.shape, width).T):
        np.add.at(vector.array[k::width], flat, column.ravel())  # It is fast only when flat.
