"""The connected bodies of a distributed mesh."""

import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from ..arrays import Array, components
from . import connectivity


def linked_sets(mesh: Mesh, members: Array, index_map: IndexMap) -> tuple[int, Array]:
    """Group the rows of ``members`` that are linked by common entities. Collective.

    Returns:
        The number of groups over all ranks, and the group of each row.
    """
    used = np.bincount(members.ravel()) > 0
    entities, rows = np.flatnonzero(used).astype(np.int32), (np.cumsum(used) - 1)[members]
    pieces = components(rows[:, :1].repeat(rows.shape[1] - 1), rows[:, 1:].ravel(), len(entities))
    counts = mesh.comm.allgather(int(pieces.max(initial=-1)) + 1)
    offset = sum(counts[: mesh.comm.rank])

    # Pieces on different ranks join where they hold the same entity.
    ghosted = np.concatenate(mesh.comm.allgather(index_map.ghosts))
    numbers = index_map.local_to_global(entities)
    shared = np.isin(numbers, ghosted)
    links = np.column_stack([offset + pieces, numbers])[shared]
    piece, number = np.concatenate(mesh.comm.allgather(links)).T
    hubs, hub = np.unique(number, return_inverse=True)
    joined = components(piece, sum(counts) + hub, sum(counts) + len(hubs))[: sum(counts)]
    return len(np.unique(joined)), joined[offset + pieces[rows[:, 0]]]


def pieces_of_cells(mesh: Mesh) -> tuple[int, Array]:
    """The number of separate bodies, and the body of each local cell. Collective."""
    vertices = connectivity.adjacent(mesh, mesh.topology.dim, 0)
    return linked_sets(mesh, vertices, mesh.topology.index_map(0))


def pieces_of_nodes(space: fem.FunctionSpace) -> tuple[int, Array]:
    """The same for the owned nodes. Collective."""
    (count, body_of_cell), index_map = pieces_of_cells(space.mesh), space.dofmap.index_map
    body = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=int)
    body[space.dofmap.list] = body_of_cell[:, None]
    return count, body[: index_map.size_local]


def patch_count(mesh: Mesh, facets: Array) -> int:
    """The number of connected patches that some owned facets form. Collective."""
    dim = mesh.topology.dim
    ridges = connectivity.adjacent(mesh, dim - 1, dim - 2)[facets]
    return linked_sets(mesh, ridges, mesh.topology.index_map(dim - 2))[0]


def hole_count(mesh: Mesh) -> int:
    """The holes right through a single body, from its Euler characteristic. Collective."""
    dim, euler = mesh.topology.dim, 0
    for entity_dim in range(dim + 1):
        mesh.topology.create_entities(entity_dim)
        euler += (-1) ** entity_dim * mesh.topology.index_map(entity_dim).size_global
    cavities = patch_count(mesh, connectivity.boundary_facets(mesh)) - 1 if dim == 3 else 0
    return 1 + cavities - euler
