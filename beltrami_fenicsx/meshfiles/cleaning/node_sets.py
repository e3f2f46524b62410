"""The facets, edges, vertices and cells that a set of nodes stands for."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from ...arrays import Array, RowIndex
from ...cells import DIMENSION, Block, element_of
from ...mesh_data import NodeSet
from ..raw import RawMesh
from .cells import sides_of

# A file with a node set for each of its surfaces would bury the message.
_MOST_LISTED = 5


def resolve_node_sets(
    raw: RawMesh, cells: list[Block], boundary: list[Block], merged: Array
) -> None:
    """Put a group in the place of each node set. ``merged`` replaces each of the file's points.

    A surface keeps its label. A node set that has the same one and differs from it becomes
    "node set LABEL".
    """
    if not raw.node_sets:
        return
    given, sets = len(merged), [np.asarray(s, dtype=np.int64) for s in raw.node_sets.values()]
    sets = [merged[nodes[(nodes >= 0) & (nodes < given)]] for nodes in sets]
    renamed, facets = [], [RowIndex(block.vertices) for block in boundary]
    covers = _covers(sets, cells, boundary, given)
    for label, (outer, inner, node_set) in zip(raw.node_sets, covers, strict=True):
        blocks = raw.groups.get(label, [])
        if surface := [b for b in blocks if b.dim == boundary[0].dim and len(b.nodes)]:
            if not outer or _is_of(surface, outer, [] if node_set.by_vertices else facets):
                continue
            second = f"node set {label}"
            while any(second in taken for taken in (raw.groups, raw.node_sets, raw.regions)):
                second = f"node set {second}"
            renamed.append(f"{label!r} is the surface and {second!r} the nodes")
            label, blocks = second, []
        raw.groups[label] = [*blocks, *outer]
        raw.resolved[label], raw.inner[label] = node_set, inner
    raw.node_sets = {}
    if renamed:
        more = len(renamed) - _MOST_LISTED
        raw.notices.append(
            "A surface and a node set have the same label but differ, so "
            + "; ".join(renamed[:_MOST_LISTED])
            + f"; and likewise for {more} more" * (more > 0)
            + "."
        )


def _is_of(surface: list[Block], covered: list[Block], indices: list[RowIndex]) -> bool:
    """Whether a set covers just a surface's vertices, and of the facets in ``indices`` its own."""

    def distinct(parts: Iterable[Array]) -> set[int]:
        return {number for part in parts for number in part.ravel().tolist()} - {-1}

    if distinct(b.vertices for b in surface) != distinct(b.vertices for b in covered):
        return False
    facets = [block for block in covered if block.dim == surface[0].dim]
    return all(
        distinct(index.find(b.vertices) for b in surface)
        == distinct(index.find(b.vertices) for b in facets)
        for index in indices
    )


def _covers(
    sets: list[Array], cells: list[Block], boundary: list[Block], given: int
) -> Iterator[tuple[list[Block], list[Block], NodeSet]]:
    """Each set's vertices with its facets and edges on the boundary, and what else it covers.

    It covers what it holds all nodes of. Only the first ``given`` nodes are the file's.
    A set with no mid-side node at all was made by picking corners, or before the order of the mesh
    was raised, so the corners are enough. What has all its nodes on the set's boundary facets,
    such as a chord between two faces, is not meant.
    """
    degree, dim = element_of(cells[0]).degree, cells[0].dim
    used, is_vertex = np.zeros((2, max(given, *(b.nodes.max() + 1 for b in cells))), dtype=bool)
    for block in cells:
        used[block.nodes[block.nodes < given]], is_vertex[block.vertices] = True, True
    sets = [np.unique(nodes[used[nodes]]) for nodes in sets]
    plain = [bool(is_vertex[nodes].all()) for nodes in sets]

    def covered(blocks: list[Block]) -> list[list[Block]]:
        found: list[list[Block]] = [[] for _ in sets]
        for block in blocks:
            loose = _held(sets, block.vertices, given)
            strict = loose if all(plain) else _held(sets, block.nodes, given)
            for k, rows in enumerate(loose if p else strict for p in plain):
                found[k] += [block.rows(rows[k])] if len(rows[k]) else []
        return found

    def beyond(nodes: Array, blocks: list[Block]) -> Array:
        on_blocks = np.concatenate([nodes[:0], *(block.nodes.ravel() for block in blocks)])
        return nodes[~np.isin(nodes, on_blocks)]

    def distinct(blocks: list[Block], side: str) -> Block:
        sides = sides_of(blocks, side, degree)
        return sides.rows(RowIndex(sides.vertices).first)

    facets, edges = covered(boundary), covered([distinct(boundary, "interval")] * (dim == 3))
    rest, whole = list(map(beyond, sets, facets)), covered(cells)
    # Only the cells that a set does not fill need to be taken apart.
    partly = []
    for block in cells:
        chosen = np.zeros(len(block.nodes), dtype=bool)
        filled = _held(sets, block.nodes, given)
        for near, full in zip(_held(rest, block.nodes, given, wholly=False), filled, strict=True):
            chosen[near[~np.isin(near, full)]] = True
        partly.append(block.rows(chosen))
    shapes = sorted(shape for shape in DIMENSION if 0 < DIMENSION[shape] < dim)
    sides = covered([distinct(partly, shape) for shape in shapes])
    for k, nodes in enumerate(sets):
        inner = whole[k] if len(rest[k]) else []
        inner += [b.rows(np.isin(b.nodes, rest[k]).any(axis=1)) for b in sides[k]]
        outer = [*facets[k], *edges[k], Block("point", nodes[is_vertex[nodes], None])]
        lone = len(beyond(rest[k], outer + inner))
        outer, inner = (
            [Block(b.shape, b.vertices) for b in some if len(b.nodes)] for some in (outer, inner)
        )
        yield outer, inner, NodeSet(plain[k], lone)


def _held(sets: list[Array], nodes: Array, given: int, *, wholly: bool = True) -> list[Array]:
    """For each set, the rows of ``nodes`` that it holds, in a time that grows with the set."""
    starts, asked = np.cumsum([0, *map(len, sets)]), nodes < given
    members = scipy.sparse.csr_array(
        (np.ones(starts[-1], dtype=np.int32), np.concatenate(sets), starts), (len(sets), given)
    )
    incidence = scipy.sparse.csr_array(
        (np.ones(asked.sum(), dtype=np.int32), (nodes[asked], np.nonzero(asked)[0])),
        (given, len(nodes)),
    )
    counts = members @ incidence
    counts.data = counts.data >= (asked.sum(axis=1)[counts.indices] if wholly else 1)
    counts.eliminate_zeros()
    return np.split(counts.indices, counts.indptr[1:-1])
