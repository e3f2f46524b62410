"""Lagrange spaces, and the values of their functions as arrays."""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from ..runtime.parallel import Array
from .connectivity import (
    adjacent,
    is_simplex,
    local_cells,
    owned_cells,
)
from .geometry import positions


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


def node_values(function: fem.Function) -> Array:
    """A view (nodes, components) of the unknowns, ghosts included."""
    return function.x.array.reshape(-1, function.function_space.dofmap.index_map_bs)


def node_positions(space: fem.FunctionSpace) -> Array:
    """Positions (nodes, 3) of a Lagrange space's nodes, ghosts included."""
    index_map = space.dofmap.index_map
    where = np.zeros((index_map.size_local + index_map.num_ghosts, 3))
    points = space.element.interpolation_points
    where[space.dofmap.list] = positions(space.mesh, points, local_cells(space.mesh))
    return where


def sample(function: fem.Function, points: Array, cells: Array) -> Array:
    """Stored components (cells, points, components) of a Lagrange function."""
    space = function.function_space
    table = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    return table @ node_values(function)[space.dofmap.list[cells]]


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


def smoothed(mesh: Mesh, values: Array) -> Array:
    """The root mean square of cell ``values`` over each owned cell's neighbourhood. Collective."""
    vertices = adjacent(mesh, mesh.topology.dim, 0)[: len(values)]
    sums = la.vector(mesh.topology.index_map(0), 2)
    by_vertex = sums.array.reshape(-1, 2)
    np.add.at(by_vertex, vertices, np.column_stack([values**2, np.ones_like(values)])[:, None])
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return np.sqrt(np.mean(by_vertex[vertices, 0] / by_vertex[vertices, 1], axis=1))
