"""Parts of a mesh that can move without strain, although they are joined to the rest."""

import numpy as np

from ..arrays import Array
from ..fem.constraints import Constraints
from ..fem.spaces import motions_at
from ..mesh import connectivity, geometry
from ..mesh.pieces import linked_sets, pieces_of_cells
from ..runtime.parallel import on_root

# The analysis is dense. Beyond this many rigid pieces any joint is taken for a hinge.
_MOST_PIECES = 200
# A motion that breaks the joints and supports by less than this share of itself is free.
_FREE = 1e-7


def find_hinge(constraints: Constraints) -> Array | None:
    """A point about which parts can turn, under these constraints on a displacement. Collective.

    Cells that share facets form rigid pieces. Pieces that share only vertices or edges may still
    hold each other, as in a three-hinged arch, so their joint motions are solved for.
    """
    space, mesh, dim = constraints.space, constraints.space.mesh, constraints.width
    cells, index_map = connectivity.owned_cells(mesh), space.dofmap.index_map
    facets = connectivity.adjacent(mesh, dim, dim - 1)[cells]
    count, piece_of_cell = linked_sets(mesh, facets, mesh.topology.index_map(dim - 1))
    if count == pieces_of_cells(mesh)[0]:
        return None

    nodes = space.dofmap.list[cells]
    codes = np.unique(nodes.astype(np.int64) * count + piece_of_cell[:, None])
    local, pieces = np.divmod(codes, count)
    centre, size = geometry.bounding_box(mesh).mean(axis=0), geometry.diameter(mesh)
    x = (space.tabulate_dof_coordinates()[local, :dim] - centre) / size
    numbers = index_map.local_to_global(local.astype(np.int32))
    held = index_map.local_range[0] + constraints.nodes, np.eye(dim) - constraints.free
    parts = mesh.comm.gather((numbers, pieces, x, *held)) or []
    gathered = map(np.concatenate, zip(*parts, strict=True))
    hinge = on_root(mesh.comm, lambda: _loosest_joint(count, *gathered))
    return None if hinge is None else centre + size * hinge


def _loosest_joint(
    count: int, nodes: Array, pieces: Array, x: Array, held_nodes: Array, held: Array
) -> Array | None:
    """From the pairs of a node and a piece, and the projectors onto the held directions."""
    _, distinct = np.unique(nodes * count + pieces, return_index=True)
    nodes, pieces, x = nodes[distinct], pieces[distinct], x[distinct]
    joints = np.flatnonzero(nodes[1:] == nodes[:-1])
    if count > _MOST_PIECES:
        return x[joints[0]]

    def motions(rows: Array) -> Array:
        """What each rigid motion of each piece does at some pairs, (rows, d, pieces, motions)."""
        own = np.moveaxis(motions_at(x[rows]), 0, -1)
        return np.einsum("ndm,np->ndpm", own, np.eye(count)[pieces[rows]])

    dim = x.shape[1]
    each = dim * (dim + 1) // 2
    conditions = [(motions(joints) - motions(joints + 1)).reshape(-1, count * each)]
    supported = np.searchsorted(nodes, held_nodes)
    for piece in np.unique(pieces[supported]):
        own = pieces[supported] == piece
        resisted = np.einsum("nij,mnj->nim", held[own], motions_at(x[supported[own]]))
        few = np.linalg.qr(resisted.reshape(-1, each), mode="r")
        conditions.append(np.kron(np.eye(count)[piece], few))
    square = np.linalg.qr(np.vstack(conditions), mode="r")
    _, strengths, modes = np.linalg.svd(square)
    free = modes[np.sum(strengths > _FREE * strengths[0]) :].T.reshape(count, each, -1)
    # A body that floats as a whole turns at none of its joints.
    turning = np.linalg.norm(free[pieces[joints]] - free[pieces[joints + 1]], axis=(1, 2))
    return x[joints[turning.argmax()]] if turning.max() > np.sqrt(_FREE) else None
