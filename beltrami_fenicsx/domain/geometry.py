"""Positions, Jacobians and function values at reference points, in NumPy and so uncompiled."""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh, exterior_facet_indices
from numpy.typing import ArrayLike

from ..runtime.parallel import Array, first_row, largest

_POINTS_PER_BATCH = 30_000


def coordinate_element(mesh: Mesh) -> basix.finite_element.FiniteElement:
    """The scalar element of the geometry."""
    return mesh.ufl_domain().ufl_coordinate_element().basix_element


def is_simplex(cell: basix.CellType) -> bool:
    """Whether the cell is a triangle or a tetrahedron."""
    return cell in (basix.CellType.triangle, basix.CellType.tetrahedron)


def lagrange_space(
    mesh: Mesh, degree: int, shape: tuple[int, ...] = (), *, symmetric: bool = False
) -> fem.FunctionSpace:
    """Continuous Lagrange functions on Gauss-Lobatto nodes."""
    element = basix.ufl.element(
        "Lagrange", mesh.basix_cell(), degree, shape=shape or None, symmetry=symmetric or None
    )
    return fem.functionspace(mesh, element)


def broken_space(mesh: Mesh, degree: int, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """Discontinuous functions whose nodes lie inside the cells, clear of any jump between them."""
    cell, variants = mesh.basix_cell(), basix.LagrangeVariant
    element = basix.ufl.element(
        "Lagrange",
        cell,
        degree,
        lagrange_variant=variants.gl_centroid if is_simplex(cell) else variants.gl_warped,
        discontinuous=True,
        shape=shape or None,
    )
    return fem.functionspace(mesh, element)


def owned_cells(mesh: Mesh) -> Array:
    """Indices of the cells that this rank owns."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def local_cells(mesh: Mesh) -> Array:
    """Indices of the owned and the ghost cells."""
    return np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)


def batches(mesh: Mesh, points_per_cell: int) -> list[Array]:
    """The owned cells in runs whose point values stay small; equally many on all ranks."""
    cells = owned_cells(mesh)
    count = largest(mesh.comm, len(cells)) * points_per_cell // _POINTS_PER_BATCH + 1
    return np.array_split(cells, int(count))


def adjacent(mesh: Mesh, dim: int, target_dim: int) -> Array:
    """For each entity of ``dim``, its sub-entities of a lower ``target_dim``. Collective."""
    mesh.topology.create_entities(dim)
    mesh.topology.create_entities(target_dim)
    mesh.topology.create_connectivity(dim, target_dim)
    shape = basix.cell.subentity_types(mesh.basix_cell())[dim][0]
    width = len(basix.topology(shape)[target_dim]) if dim else 1
    return mesh.topology.connectivity(dim, target_dim).array.reshape(-1, width)


def boundary_facets(mesh: Mesh) -> Array:
    """The boundary facets that this rank owns. Collective."""
    mesh.topology.create_entities(mesh.topology.dim - 1)
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return exterior_facet_indices(mesh.topology)


def cells_and_sides(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """The cell behind each boundary facet, and the facet's number in that cell. Collective."""
    dim = mesh.topology.dim
    facets_of_cell = adjacent(mesh, dim, dim - 1)
    mesh.topology.create_connectivity(dim - 1, dim)
    links = mesh.topology.connectivity(dim - 1, dim)
    cells = links.array[links.offsets[facets]]
    return cells, np.argmax(facets_of_cell[cells] == facets[:, None], axis=1)


def vertex_nodes(mesh: Mesh) -> Array:
    """The geometry node at each vertex."""
    vertices, index_map = adjacent(mesh, mesh.topology.dim, 0), mesh.topology.index_map(0)
    nodes = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes[vertices] = mesh.geometry.dofmaps[0][:, : vertices.shape[1]]
    return nodes


def positions(mesh: Mesh, points: Array, cells: Array) -> Array:
    """Physical positions (cells, points, 3) of reference ``points``."""
    table = coordinate_element(mesh).tabulate(0, points)[0, :, :, 0]
    return table @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]


def jacobians(element: basix.finite_element.FiniteElement, nodes: Array, points: Array) -> Array:
    """∂x/∂X (cells, points, d, d) of cells whose ``nodes`` are (cells, nodes, d or 3)."""
    dim = points.shape[1]
    table = element.tabulate(1, points)[1:, :, :, 0]
    return np.tensordot(nodes[:, :, :dim], table, (1, 2)).transpose(0, 3, 1, 2)


def cell_jacobians(mesh: Mesh, points: Array, cells: Array) -> Array:
    """`jacobians` of some cells of a mesh."""
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
    return jacobians(coordinate_element(mesh), nodes, points)


def determinants(matrices: Array) -> Array:
    """Determinants of 2 × 2 or 3 × 3 matrices; many times faster than ``np.linalg.det``."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    return sum(m[0, k] * (m[1, k - 2] * m[2, k - 1] - m[1, k - 1] * m[2, k - 2]) for k in range(3))


def volume_weights(mesh: Mesh, rule: tuple[Array, Array], cells: Array) -> Array:
    """Quadrature weights (cells, points) in physical space."""
    return np.abs(determinants(cell_jacobians(mesh, rule[0], cells))) * rule[1]


def cell_sizes(mesh: Mesh) -> tuple[Array, Array]:
    """|det J|^(1/d), which is the edge of a square cell, and the volume of each owned cell."""
    rule = basix.make_quadrature(mesh.basix_cell(), 2)
    volumes = volume_weights(mesh, rule, owned_cells(mesh)).sum(axis=1)
    return (volumes / rule[1].sum()) ** (1 / mesh.topology.dim), volumes


def error_sizes(mesh: Mesh) -> Array:
    """The size of each owned cell, leaning to its longest side, along which errors are largest."""
    centre = basix.geometry(mesh.basix_cell()).mean(axis=0, keepdims=True)
    longest = np.linalg.norm(cell_jacobians(mesh, centre, owned_cells(mesh))[:, 0], axis=1).max(
        axis=1
    )
    return np.sqrt(cell_sizes(mesh)[0] * longest)


def smoothed(mesh: Mesh, values: Array) -> Array:
    """The root mean square of cell ``values`` over each owned cell's neighbourhood. Collective."""
    vertices = adjacent(mesh, mesh.topology.dim, 0)[: len(values)]
    sums = la.vector(mesh.topology.index_map(0), 2)
    by_vertex = sums.array.reshape(-1, 2)
    np.add.at(by_vertex, vertices, np.column_stack([values**2, np.ones_like(values)])[:, None])
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return np.sqrt(np.mean(by_vertex[vertices, 0] / by_vertex[vertices, 1], axis=1))


def facet_points(cell: basix.CellType, points: Array) -> Array:
    """Reference facet ``points`` placed on each facet of the cell: (facets, points, d)."""
    corners = basix.geometry(cell)[np.array(basix.topology(cell)[-2])]
    axes = corners[:, 1 : points.shape[1] + 1] - corners[:, :1]
    return corners[:, :1] + points @ axes


def facet_shape(cell: basix.CellType) -> basix.CellType:
    """The cell type of the facets."""
    return basix.cell.subentity_types(cell)[-2][0]


def facet_frames(mesh: Mesh, facets: Array, points: Array) -> tuple[Array, Array]:
    """Positions and outward unit normals, each (facets, points, d), on boundary facets.

    ``points`` lie on the reference facet. Collective.
    """
    cell, dim = mesh.basix_cell(), mesh.topology.dim
    cells, sides = cells_and_sides(mesh, facets)
    where, normals = np.zeros((2, len(facets), len(points), dim))
    for side, on_side in enumerate(facet_points(cell, points)):
        chosen = sides == side
        where[chosen] = positions(mesh, on_side, cells[chosen])[..., :dim]
        inverse = np.linalg.inv(cell_jacobians(mesh, on_side, cells[chosen]))
        normals[chosen] = basix.cell.facet_outward_normals(cell)[side] @ inverse
    return where, normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def node_values(function: fem.Function) -> Array:
    """A view (nodes, components) of the unknowns, ghosts included."""
    return function.x.array.reshape(-1, function.function_space.dofmap.index_map_bs)


def cell_function(mesh: Mesh, values: Array) -> fem.Function:
    """A function that is constant on each cell, from its values on the owned cells. Collective."""
    function = fem.Function(broken_space(mesh, 0))
    function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
    function.x.scatter_forward()
    return function


def cell_values(function: fem.Function) -> Array:
    """The values of a `cell_function` on the owned cells."""
    space = function.function_space
    return function.x.array[space.dofmap.list[owned_cells(space.mesh), 0]]


def sample(function: fem.Function, points: Array, cells: Array) -> Array:
    """Stored components (cells, points, components) of a Lagrange function."""
    space = function.function_space
    table = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    return table @ node_values(function)[space.dofmap.list[cells]]


def node_positions(space: fem.FunctionSpace) -> Array:
    """Positions (nodes, 3) of a Lagrange space's nodes, ghosts included."""
    index_map = space.dofmap.index_map
    where = np.zeros((index_map.size_local + index_map.num_ghosts, 3))
    points = space.element.interpolation_points
    where[space.dofmap.list] = positions(space.mesh, points, local_cells(space.mesh))
    return where


def bounding_box(mesh: Mesh) -> Array:
    """The lower and the upper corner. Collective."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = np.array(mesh.comm.allgather([x.min(0, initial=np.inf), x.max(0, initial=-np.inf)]))
    return np.array([corners[:, 0].min(0), corners[:, 1].max(0)])


def diameter(mesh: Mesh) -> float:
    """The diagonal of the bounding box. Collective."""
    return float(np.linalg.norm(np.diff(bounding_box(mesh), axis=0)))


def format_point(coordinates: ArrayLike) -> str:
    """A point as it appears in messages."""
    point = np.asarray(coordinates)
    rounded = np.where(np.abs(point) < 1e-12 * np.abs(point).max(), 0, point)
    return "(" + ", ".join(f"{value + 0:.6g}" for value in rounded) + ")"


def somewhere(mesh: Mesh, points: Array) -> str | None:
    """One of the ranks' ``points``, formatted; None if there are none. Collective."""
    point = first_row(mesh.comm, points[:, : mesh.geometry.dim])
    return None if point is None else format_point(point)


def entity_centres(mesh: Mesh, dim: int, entities: Array) -> Array:
    """The mean of the vertices of each entity. Collective."""
    return mesh.geometry.x[vertex_nodes(mesh)[adjacent(mesh, dim, 0)[entities]]].mean(axis=1)
