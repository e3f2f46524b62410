"""Lagrange spaces, the values of their functions as arrays, and rigid-body motions."""

from functools import lru_cache

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from ..arrays import Array, gather, interpolate
from ..mesh import geometry
from ..mesh.connectivity import is_simplex, owned_cells
from .quadrature import FacetRule, add_at_nodes

_element = lru_cache(maxsize=32)(basix.ufl.element)


def lagrange_space(mesh: Mesh, degree: int, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """Continuous Lagrange functions on Gauss-Lobatto nodes; tensors are symmetric."""
    symmetric = len(shape) == 2 or None
    element = _element("P", mesh.basix_cell(), degree, shape=shape or None, symmetry=symmetric)
    return fem.functionspace(mesh, element)


def broken_space(mesh: Mesh, degree: int, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """Discontinuous functions whose nodes lie inside the cells, clear of any jump between them."""
    cell, variants = mesh.basix_cell(), basix.LagrangeVariant
    variant = variants.gl_centroid if is_simplex(cell) else variants.gl_warped
    element = _element("P", cell, degree, variant, discontinuous=True, shape=shape or None)
    return fem.functionspace(mesh, element)


def node_values(function: fem.Function) -> Array:
    """A view (nodes, components) of the unknowns, ghosts included."""
    return function.x.array.reshape(-1, function.function_space.dofmap.index_map_bs)


def from_owned(space: fem.FunctionSpace, entries: Array) -> fem.Function:
    """A function from the unknowns that this rank owns. Collective."""
    function = fem.Function(space)
    function.x.array[: entries.size] = entries.ravel()
    function.x.scatter_forward()
    return function


def owned_positions(space: fem.FunctionSpace) -> Array:
    """Those of the nodes that this rank owns, (nodes, d)."""
    count = space.dofmap.index_map.size_local
    return space.tabulate_dof_coordinates()[:count, : space.mesh.geometry.dim]


def in_cells(function: fem.Function, cells: Array) -> Array:
    """Its unknowns (cells, nodes, components)."""
    return gather(node_values(function), function.function_space.dofmap.list.take(cells, axis=0))


def sample(function: fem.Function, points: Array, cells: Array) -> Array:
    """Stored components (cells, points, components) of a Lagrange function."""
    table = function.function_space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    return interpolate(table, in_cells(function, cells))


def sample_facets(function: fem.Function, rule: FacetRule) -> Array:
    """Stored components (facets, points, components) of a Lagrange function."""
    nodes, table = rule.nodal_basis(function.function_space)
    return interpolate(table, gather(node_values(function), nodes))


def from_cells(space: fem.FunctionSpace, values: Array) -> fem.Function:
    """The `mean_at_nodes` of ``values`` (owned cells, nodes, ...), as a function. Collective."""
    function, dofmap = fem.Function(space), space.dofmap
    nodes = dofmap.list[: len(values)]
    values = np.reshape(values, (*nodes.shape, dofmap.index_map_bs))
    node_values(function)[:] = mean_at_nodes(dofmap.index_map, nodes, values)
    return function


def cell_function(mesh: Mesh, values: Array) -> fem.Function:
    """A function that is constant on each cell, from its values on the owned cells. Collective."""
    return from_cells(broken_space(mesh, 0), values)


def cell_values(function: fem.Function) -> Array:
    """The values of a `cell_function` on the owned cells."""
    space = function.function_space
    return function.x.array[space.dofmap.list[owned_cells(space.mesh), 0]]


def mean_at_nodes(index_map: IndexMap, nodes: Array, values: Array) -> Array:
    """At each node, the mean of the ``values`` (cells, nodes, k) of its cells, or 0. Collective."""
    sums, counts = la.vector(index_map, values.shape[2]), la.vector(index_map)
    for vector, terms in (sums, values), (counts, np.ones(nodes.shape)):
        add_at_nodes(vector, nodes, terms)
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
    return sums.array.reshape(-1, values.shape[2]) / np.maximum(counts.array[:, None], 1)


def motions_at(x: Array) -> Array:
    """Unit translations, then unit rotations about the origin, at points: (motions, n, d)."""
    dim = x.shape[1]
    planes = [(0, 1)] if dim == 2 else [(1, 2), (2, 0), (0, 1)]
    motions = np.zeros((dim + len(planes), len(x), dim))
    motions[:dim] = np.eye(dim)[:, None]
    for rotation, (i, j) in zip(motions[dim:], planes, strict=True):
        rotation[:, i], rotation[:, j] = -x[:, j], x[:, i]
    return motions


def centred(mesh: Mesh, x: Array) -> Array:
    """Points relative to the centre of the mesh, in units of its size. Collective."""
    return (x - geometry.bounding_box(mesh).mean(axis=0)) / geometry.diameter(mesh)


def rigid_modes(space: fem.FunctionSpace) -> list[Array]:
    """`motions_at` the owned nodes, about the centre and in units of the body's size."""
    return [motion.ravel() for motion in motions_at(centred(space.mesh, owned_positions(space)))]
