"""Which cells, facets and vertices a rank holds, and how they touch."""

from functools import lru_cache

import basix
import numpy as np
from basix.finite_element import FiniteElement
from dolfinx import fem, la
from dolfinx.mesh import Mesh, exterior_facet_indices

from ..arrays import POINTS_PER_BATCH, Array, by_value, in_batches  # noqa: F401
from ..cells import is_simplex, middle, nearest_nodes  # noqa: F401
from ..runtime.parallel import max_over_ranks


def facet_shape(cell: basix.CellType) -> basix.CellType:
    """The cell type of the facets."""
    return basix.cell.subentity_types(cell)[-2][0]


def facet_points(cell: basix.CellType, points: Array) -> Array:
    """Reference facet ``points`` placed on each facet of the cell: (facets, points, d)."""
    corners = basix.geometry(cell)[np.array(basix.topology(cell)[-2])]
    axes = corners[:, 1 : points.shape[1] + 1] - corners[:, :1]
    return corners[:, :1] + points @ axes


@lru_cache(maxsize=16)
def facet_nodes(element: FiniteElement) -> tuple[FiniteElement, Array]:
    """A Lagrange element's trace on a facet, and for each facet the numbers of those nodes."""
    cell, variant = element.cell_type, element.lagrange_variant
    facet = basix.create_element(element.family, facet_shape(cell), element.degree, variant)
    return facet, nearest_nodes(facet_points(cell, facet.points), element.points)


def owned_cells(mesh: Mesh) -> Array:
    """Indices of the cells that this rank owns."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def local_cells(mesh: Mesh) -> Array:
    """Indices of the owned and the ghost cells."""
    return np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)


def batches(mesh: Mesh, points_per_cell: int) -> list[Array]:
    """The owned cells in runs whose point values stay small; equally many on all ranks."""
    cells = owned_cells(mesh)
    count = max_over_ranks(mesh.comm, len(cells)) * points_per_cell // POINTS_PER_BATCH + 1
    return np.array_split(cells, int(count))


def split_by(keys: Array, values: Array, wanted: Array) -> list[Array]:
    """For each of the ``wanted`` keys the ``values`` that have it, in one pass for all."""
    rows = dict(by_value(keys))
    return [values[rows.get(key, slice(0))] for key in wanted.tolist()]


def adjacent(mesh: Mesh, dim: int, target_dim: int) -> Array:
    """For each entity of ``dim``, its sub-entities of a lower ``target_dim``. Collective."""
    mesh.topology.create_entities(dim)
    mesh.topology.create_entities(target_dim)
    mesh.topology.create_connectivity(dim, target_dim)
    shape = basix.cell.subentity_types(mesh.basix_cell())[dim][0]
    width = len(basix.topology(shape)[target_dim]) if dim > target_dim else 1
    return mesh.topology.connectivity(dim, target_dim).array.reshape(-1, width)


def boundary_facets(mesh: Mesh) -> Array:
    """The boundary facets that this rank owns. Collective."""
    mesh.topology.create_entities(mesh.topology.dim - 1)
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return exterior_facet_indices(mesh.topology)


def cells_and_sides(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """The cell behind each boundary facet, and the facet's number in that cell. Collective."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    pairs = fem.compute_integration_domains(fem.IntegralType.exterior_facet, mesh.topology, facets)
    return pairs[::2], pairs[1::2]


def vertex_nodes(mesh: Mesh) -> Array:
    """The geometry node at each vertex."""
    vertices, index_map = adjacent(mesh, mesh.topology.dim, 0), mesh.topology.index_map(0)
    nodes = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes[vertices] = mesh.geometry.dofmaps[0][:, : vertices.shape[1]]
    return nodes


def marked_on_any_rank(marks: la.Vector) -> Array:
    """Whether some rank has made each local entry non-zero, ghosts included. Collective."""
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return marks.array != 0


def flagged(mesh: Mesh, dim: int, entities: Array) -> Array:
    """Whether each local entity is among any rank's ``entities``. Collective."""
    mesh.topology.create_entities(dim)
    marks = la.vector(mesh.topology.index_map(dim))
    marks.array[np.asarray(entities, dtype=np.int32)] = 1
    return marked_on_any_rank(marks)


def vertices_on(mesh: Mesh, dim: int, entities: Array) -> Array:
    """Whether each local vertex belongs to one of any rank's ``entities``. Collective."""
    return flagged(mesh, 0, adjacent(mesh, dim, 0)[entities])


def cells_touching(mesh: Mesh, dim: int, entities: Array) -> Array:
    """Whether each owned cell shares a vertex with any rank's ``entities``. Collective."""
    vertices = adjacent(mesh, mesh.topology.dim, 0)[owned_cells(mesh)]
    return vertices_on(mesh, dim, entities)[vertices].any(axis=1)


def global_numbers(mesh: Mesh, dim: int, entities: Array) -> Array:
    """The numbers by which all ranks know some local ``entities``, in the same shape."""
    return mesh.topology.index_map(dim).local_to_global(entities.ravel()).reshape(entities.shape)
