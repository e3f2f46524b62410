"""Positions, Jacobians, normals and sizes, in NumPy and so with nothing to compile."""

import zlib
from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, compute_midpoints

from ..arrays import Array, gather, interpolate, product
from ..cells import determinants, jacobians, middle, nearest_nodes
from ..runtime.values import format_point
from .connectivity import cells_and_sides, facet_points, owned_cells

# Mid-side nodes this near the chord, in units of the cell, are off it by round-off only.
_STRAIGHT = 1e-10
T = TypeVar("T")


def remembered(measure: Callable[[Mesh], T]) -> Callable[[Mesh], T]:
    """Keep a result for as long as its mesh lives and no node is moved."""
    results: WeakKeyDictionary[Mesh, tuple[int, T]] = WeakKeyDictionary()

    @wraps(measure)
    def recall(mesh: Mesh) -> T:
        checksum = zlib.crc32(np.ascontiguousarray(mesh.geometry.x).data)
        if mesh not in results or results[mesh][0] != checksum:
            results[mesh] = checksum, measure(mesh)
        return results[mesh][1]

    return recall


def coordinate_element(mesh: Mesh) -> basix.finite_element.FiniteElement:
    """The scalar element of the geometry."""
    return mesh.ufl_domain().ufl_coordinate_element().basix_element


def with_degree(mesh: Mesh, degree: int) -> Mesh:
    """A mesh with the same topology and shape, and nodes of its own for that degree. Collective."""
    variant = int(basix.LagrangeVariant.gll_warped)
    return fem.interpolate_geometry(
        mesh, fem.coordinate_element(mesh.topology.cell_type, degree, variant)
    )


def cell_nodes(mesh: Mesh, cells: Array) -> Array:
    """The positions (cells, nodes, 3) of their nodes, in Fortran order."""
    return gather(mesh.geometry.x, mesh.geometry.dofmaps[0].take(cells, axis=0))


def positions(mesh: Mesh, points: Array, cells: Array) -> Array:
    """Physical positions (cells, points, 3) of reference ``points``."""
    table = coordinate_element(mesh).tabulate(0, points)[0, :, :, 0]
    return interpolate(table, cell_nodes(mesh, cells))


def cell_jacobians(mesh: Mesh, points: Array, cells: Array) -> Array:
    """`jacobians` of some cells of a mesh."""
    return jacobians(coordinate_element(mesh), cell_nodes(mesh, cells), points)


def central_jacobians(mesh: Mesh, cells: Array) -> Array:
    """Those (cells, d, d) at the middle of each."""
    return cell_jacobians(mesh, middle(mesh.basix_cell()), cells)[:, 0]


def inverses(matrices: Array) -> tuple[Array, Array]:
    """The inverses and the `determinants` of 2 × 2 or 3 × 3 matrices."""
    inverse = np.empty(matrices.shape, order="F")
    m, adjugate = (np.moveaxis(one, (-2, -1), (0, 1)) for one in (matrices, inverse))
    for i, j in np.ndindex(m.shape[:2]):
        if len(m) == 2:
            adjugate[j, i] = (-1) ** (i + j) * m[1 - i, 1 - j]
        else:
            adjugate[j, i] = m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2]
    determinant = (m[0] * adjugate[:, 0]).sum(axis=0)
    adjugate /= determinant
    return inverse, determinant


def is_straight(mesh: Mesh, tolerance: float = 0.0) -> Array:
    """Whether each owned cell is off an affine one by no more than this share of its size."""
    return _bulges(mesh) <= max(tolerance, _STRAIGHT)


@remembered
def _bulges(mesh: Mesh) -> Array:
    nodes = cell_nodes(mesh, owned_cells(mesh))
    points, offsets = coordinate_element(mesh).points, nodes - nodes[:, :1]
    edges = offsets[:, nearest_nodes(np.eye(points.shape[1]), points)]
    bulges = np.linalg.norm(offsets - interpolate(points, edges), axis=2).max(1)
    # Against the cell's smallest height, since a sliver is bent out of shape by very little.
    with np.errstate(all="ignore"):
        heights = 1 / np.linalg.norm(inverses(edges[..., : points.shape[1]])[0], axis=(1, 2))
        return np.nan_to_num(bulges / heights, nan=np.inf)


def volume_weights(mesh: Mesh, rule: tuple[Array, Array], cells: Array) -> Array:
    """Quadrature weights (cells, points) in physical space."""
    return np.abs(determinants(cell_jacobians(mesh, rule[0], cells))) * rule[1]


@remembered
def cell_sizes(mesh: Mesh) -> tuple[Array, Array]:
    """|det J|^(1/d), which is the edge of a square cell, and the volume of each owned cell."""
    rule = basix.make_quadrature(mesh.basix_cell(), 2)
    volumes = volume_weights(mesh, rule, owned_cells(mesh)).sum(axis=1)
    return (volumes / rule[1].sum()) ** (1 / mesh.topology.dim), volumes


@remembered
def cell_centres(mesh: Mesh) -> Array:
    """Where the middle of the reference cell lies in each owned cell."""
    return positions(mesh, middle(mesh.basix_cell()), owned_cells(mesh))[:, 0]


@remembered
def error_sizes(mesh: Mesh) -> Array:
    """The size of each owned cell, leaning to its longest side, along which errors are largest."""
    longest = np.linalg.norm(central_jacobians(mesh, owned_cells(mesh)), axis=1).max(axis=1)
    return np.sqrt(cell_sizes(mesh)[0] * longest)


def facet_frames(mesh: Mesh, facets: Array, points: Array) -> tuple[Array, Array]:
    """The positions and normals of `side_frames` on boundary facets. Collective."""
    return side_frames(mesh, *cells_and_sides(mesh, facets), points)[:2]


def side_frames(
    mesh: Mesh, cells: Array, sides: Array, points: Array
) -> tuple[Array, Array, Array, Array]:
    """The geometry at reference facet ``points`` on the facets with these numbers in these cells.

    That is the positions and the outward unit normals, each (facets, points, d); then the area for
    a unit of the reference facet's, and one over the cell's size across the facet.
    """
    cell, dim = mesh.basix_cell(), mesh.topology.dim
    jets = np.zeros((len(cells), len(points), 1 + dim, dim), order="F")
    for side, on_side in enumerate(facet_points(cell, points)):
        table, chosen = coordinate_element(mesh).tabulate(1, on_side)[..., 0], sides == side
        jets.T[..., chosen] = interpolate(table, cell_nodes(mesh, cells[chosen])[..., :dim]).T
    inverse, determinant = inverses(jets[:, :, 1:].mT)
    tangents = basix.cell.facet_jacobians(cell)
    stretch = np.sqrt(np.linalg.det(tangents.mT @ tangents))
    outward = basix.cell.facet_outward_normals(cell) * stretch[:, None]
    normals = product(inverse.mT, outward[sides, None, :, None])
    lengths = np.linalg.norm(normals[..., 0], axis=2)
    normals /= lengths[..., None, None]
    across = np.linalg.norm(product(inverse, normals)[..., 0], axis=2)
    return jets[:, :, 0].copy("F"), normals[..., 0], np.abs(determinant) * lengths, across


def bounding_box(mesh: Mesh) -> Array:
    """The lower and the upper corner. Collective."""
    # Column by column is ten times as fast as along an axis.
    columns = mesh.geometry.x.T[: mesh.geometry.dim]
    own = [(x.min(initial=np.inf), x.max(initial=-np.inf)) for x in columns]
    ends = np.array(mesh.comm.allgather(own))
    return np.array([ends[..., 0].min(0), ends[..., 1].max(0)])


def diameter(mesh: Mesh) -> float:
    """The diagonal of the bounding box. Collective."""
    return float(np.linalg.norm(np.diff(bounding_box(mesh), axis=0)))


def format_any_point(mesh: Mesh, points: Array) -> str | None:
    """One of the ranks' ``points``, formatted; None if there are none. Collective."""
    found = np.concatenate(mesh.comm.allgather(points[:1, : mesh.geometry.dim]))
    return format_point(found[0]) if len(found) else None


def format_any_entity(mesh: Mesh, dim: int, entities: Array) -> str | None:
    """The midpoint of one of the ranks' ``entities``, as in `format_any_point`. Collective."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    return format_any_point(mesh, compute_midpoints(mesh, dim, entities[:1].astype(np.int32)))
