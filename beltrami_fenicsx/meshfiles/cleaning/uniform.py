"""Gives a file's cells one order and one shape, and leaves out its shells and beams.

Its groups and cell data follow, and further columns of the points reach any new ones.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ...arrays import Array, RowIndex
from ...cells import Block, element_of, lagrange
from ..parsing import listed
from ..raw import MISSING, RawMesh, padded, rows_of
from .cells import (
    centre_of,
    completed,
    repeats_a_vertex,
    require_distinct_vertices,
    sides_of,
    sub_entities,
    true_shapes,
)
from .node_sets import resolve_node_sets
from .splitting import Diagonals, split_quadrilaterals

_NAMES = {
    "hexahedron": ("hexahedron", "hexahedra"),
    "prism": ("wedge", "wedges"),
    "pyramid": ("pyramid", "pyramids"),
}

_Parts = list[tuple[Block, Array]]
"""Blocks, each with the position of the element that each of its rows comes from."""
_Cells = tuple[list[Block], Array]
"""One block for each shape, and those positions for all their rows."""
_LOOSE_KINDS = {
    1: ("line", "edge", "beams or trusses"),
    2: ("surface", "face", "shells or membranes"),
}


def make_uniform(raw: RawMesh) -> Block:
    """Rewrite ``raw``, with a notice for each change, so that its only block holds all cells.

    They are complete and of one type, and each is there once. Returns that block.
    """
    if raw.dim < 2:
        raise ValueError(
            f"it holds no 2D or 3D cells{', only lines' * raw.dim}. Beams and trusses are not "
            "supported, so mesh the body itself. In Gmsh, put the surface or volume in a physical "
            "group too, or it is not saved"
        )
    if max(block.nodes.max(initial=0) for block in raw.blocks) >= len(raw.points):
        raise ValueError("an element refers to a node that the file does not define")
    dim, given = raw.dim, len(raw.points)
    parts = _take_cells(raw)
    shapes, degrees = {b.shape for b, _ in parts}, {element_of(b).degree for b, _ in parts}
    split = dim == 3 and shapes not in ({"tetrahedron"}, {"hexahedron"})
    if max(degrees) > 2 and (split or len(degrees) > 1):
        raise ValueError(
            f"it mixes cells of order {max(degrees)} with other orders or shapes; save it with "
            "cells of first or second order"
        )
    cells, origins = _by_shape(raw, parts, max(degrees))
    raw.points, cells = completed(raw.points, cells)
    if split:
        cells, origins = _only_tetrahedra(raw, cells, origins, given)
    raw.notices += _shell_and_beam_notices(raw, cells)
    if len(cells) > 1:
        cells, origins = _only_triangles(raw, cells, origins)
    # Elements of another shape are no cells or facets. An empty block keeps a group's dimension.
    nothing = cells[0].rows(np.arange(0))
    empty = {block.dim: block for block in (nothing, sub_entities(nothing, dim - 1))}
    _map_elements(raw, lambda b: [b if b.shape == empty.get(b.dim, b).shape else empty[b.dim]])
    raw.blocks, raw.cell_data = cells, rows_of(raw.cell_data, origins)
    return cells[0]


def _map_elements(raw: RawMesh, change: Callable[[Block], list[Block]]) -> None:
    """Change all but the cells, which `_take_cells` has taken out of the blocks."""
    raw.blocks = [new for block in raw.blocks for new in change(block)]
    for groups in (raw.groups, raw.regions, raw.inner):
        for label, blocks in groups.items():
            groups[label] = [new for block in blocks for new in change(block)]
    raw.surfaces = [(tag, new) for tag, block in raw.surfaces for new in change(block)]


def _take_cells(raw: RawMesh) -> _Parts:
    """Take the cells out of the blocks, and give collapsed elements their true shapes."""
    dim, blocks, parts, count, start = raw.dim, raw.blocks, [], 0, 0
    for block in blocks:
        if block.dim == dim and len(block.nodes):
            parts += [(new, start + rows) for new, rows in true_shapes(block)]
            count += repeats_a_vertex(block).sum()
        start += len(block.nodes)
    raw.blocks = [block for block in blocks if block.dim < dim]
    if count or any(repeats_a_vertex(block).any() for block in raw.blocks if block.dim > 1):
        _map_elements(raw, lambda b: [new for new, _ in true_shapes(Block(b.shape, b.vertices))])
    if count and len({block.shape for block, _ in parts}) > 1:
        shapes = "triangles" if dim == 2 else "wedges, pyramids or tetrahedra"
        raw.notices.append(f"Its cells that repeat a node, {count} in all, were read as {shapes}.")
    return parts


def _by_shape(raw: RawMesh, parts: _Parts, degree: int) -> _Cells:
    """The cells, each once, with room for the nodes of ``degree``."""
    cells, origins, raised = [], [], 0
    for shape in sorted({block.shape for block, _ in parts}):
        own, width = [part for part in parts if part[0].shape == shape], lagrange(shape, degree).dim
        joined = Block(shape, np.concatenate([padded(block.nodes, width) for block, _ in own]))
        require_distinct_vertices(raw.points, joined)
        # Gmsh 2.2 repeats an element for each group that it is in.
        first = np.sort(RowIndex(joined.vertices).first)
        cells.append(joined.rows(first))
        origins.append(np.concatenate([rows for _, rows in own])[first])
        raised += (joined.nodes[first, joined.vertices.shape[1] :] == MISSING).all(axis=1).sum()
    if raised and degree > 1:
        raw.notices.append(
            f"It mixes cells of first and second order, so those of first order, {raised} in all, "
            "were given mid-side nodes: a neighbour's where there is one."
        )
    return cells, np.concatenate(origins)


def _only_triangles(raw: RawMesh, cells: list[Block], origins: Array) -> _Cells:
    quadrilaterals, others = cells
    count = len(quadrilaterals.nodes)
    raw.notices.append(
        f"It mixes triangles and quadrilaterals, so its {count} quadrilaterals were "
        "split into two triangles each."
    )
    halves = split_quadrilaterals(raw.points, quadrilaterals)
    triangles = Block("triangle", np.vstack([halves, others.nodes]))
    parents = np.r_[:count, : len(origins)]
    _split_groups(raw, cells, triangles, parents)
    return [triangles], origins[parents]


def _only_tetrahedra(raw: RawMesh, cells: list[Block], origins: Array, given: int) -> _Cells:
    """Only the first ``given`` points are the file's."""
    diagonals = Diagonals(raw.points, cells)
    # Afterwards, three corners of a quadrilateral would pass for a facet.
    resolve_node_sets(raw, cells, diagonals.boundary, np.arange(given))
    raw.points, tetrahedra, parents = diagonals.tetrahedra()
    counts = {block.shape: len(block.nodes) for block in cells}
    made = len(parents) - counts.pop("tetrahedron", 0)
    named = listed(f"{count} {_NAMES[shape][count > 1]}" for shape, count in counts.items())
    raw.notices.append(
        f"Its {named} {'was' if sum(counts.values()) == 1 else 'were'} split into {made} "
        "tetrahedra, since a mesh must be all tetrahedra or all hexahedra."
    )
    raw.surfaces = [(tag, block) for tag, block in raw.surfaces if block.dim < 3]
    _map_elements(raw, diagonals.halves)
    _split_groups(raw, cells, tetrahedra, parents)
    return [tetrahedra], origins[parents]


def _split_groups(raw: RawMesh, cells: list[Block], simplices: Block, parents: Array) -> None:
    """Replace ``cells`` in groups by ``simplices``, whose ``parents`` count through them."""
    children = scipy.sparse.csr_array((np.ones(len(parents)), (parents, np.arange(len(parents)))))
    lookup, start = {}, 0
    for block in cells:
        if block.shape != simplices.shape:
            lookup[block.shape] = RowIndex(block.vertices), start
        start += len(block.nodes)

    def split(block: Block) -> list[Block]:
        if block.shape not in lookup:
            return [block]
        index, start = lookup[block.shape]
        found = index.find(block.vertices)
        chosen = children[start + index.first[found[found >= 0]]].indices
        return [Block(simplices.shape, simplices.vertices[chosen])]

    _map_elements(raw, split)


def _shell_and_beam_notices(raw: RawMesh, cells: list[Block]) -> list[str]:
    """What is left out of the file's line and surface elements, and which groups they are in."""
    notices = []
    for dim in range(cells[0].dim - 1, 0, -1):
        own = [block for block in raw.blocks if block.dim == dim]
        found = [_no_sides(cells, own, shape) for shape in sorted({block.shape for block in own})]
        loose = {block.shape: block for block in found if len(block.nodes)}
        if not loose:
            continue
        indices = {shape: RowIndex(block.nodes) for shape, block in loose.items()}
        labels = [
            label
            for label, blocks in raw.groups.items()
            if any(
                (indices[b.shape].find(b.vertices) >= 0).any() for b in blocks if b.shape in indices
            )
        ]
        named = [label for label in labels if isinstance(label, str)] or labels
        place = centre_of(raw.points, next(iter(loose.values())).nodes[0])
        kind, side, examples = _LOOSE_KINDS[dim]
        notices.append(
            f"It has {kind} elements that are no {side} of a cell, such as {examples}: "
            f"{sum(index.count for index in indices.values())} in all, as near {place}"
            + f", in the group{'s' * (len(named) > 1)} {listed(map(repr, named))}" * bool(named)
            + ". They were left out, so they carry no load and add no stiffness."
        )
    return notices


def _no_sides(cells: list[Block], elements: list[Block], shape: str) -> Block:
    """The vertices of the ``elements`` of one shape that are no side of a cell, each once."""
    rows: Array = np.concatenate([block.vertices for block in elements if block.shape == shape])
    rows = rows[RowIndex(rows).first]
    touched = np.zeros(1 + max(b.nodes.max(initial=0) for b in (*cells, *elements)), dtype=bool)
    touched[rows] = True
    near = [block.rows(touched[block.vertices].sum(axis=1) >= rows.shape[1]) for block in cells]
    sides = sides_of(near, shape).nodes
    apart = RowIndex(sides[touched[sides].all(axis=1)]).find(rows) < 0
    # An element with no length or area is nothing to miss.
    distinct = 1 + (np.diff(np.sort(rows, axis=1), axis=1) > 0).sum(axis=1)
    return Block(shape, rows[apart & (distinct > min(rows.shape[1] - 1, 2))])
