"""Cutting hexahedra, wedges and pyramids into tetrahedra that match, and quadrilaterals in two.

Bit k of a *pattern* is the diagonal of the cell's k-th quadrilateral: 0 joins its vertices 0 and 3,
and 1 joins 1 and 2.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import basix
import numpy as np

from ...arrays import Array, RowIndex, by_value, components, in_batches
from ...cells import Block, determinants, element_of, lagrange, nearest_nodes
from .cells import centre_of, side_slots, sides_of, slots_between, twisted, unshared

HALVES = np.array([[(0, 1, 3), (0, 3, 2)], [(0, 1, 2), (1, 3, 2)]])
"""The vertices of a quadrilateral's two triangles, anticlockwise, for each of its diagonals."""

GOOD = 0.25
"""A cut's rating is its least Jacobian as a share of the cell's, up to this, which is enough."""

# A cut about a new centre has twice as many tetrahedra, so it must be twice as good.
_CENTRE_HANDICAP = 0.5

_Corners = tuple[int, ...]
# Below this rating a cell looks for other diagonals. A cut about its centre can reach it.
_POOR = 0.4 * GOOD
# Bounds the time for a mesh that is tangled all over, and still gives each cell a few turns.
_MOST_ROUNDS = 100
# Two opposite faces need parallel diagonals if the choice of each moves this share of the volume.
_WARPED = 0.15
_MOST_FACES = 6
_BITS = np.arange(2**_MOST_FACES)[:, None] >> np.arange(_MOST_FACES) & 1 == 1


class Cut(NamedTuple):
    """Tetrahedra in a reference cell.

    ``slots`` are their nodes, counted through the cell's nodes and then the new ones, which
    ``weights`` give from the cell's. ``gradients`` take the cell's nodes to the Jacobians of
    the tetrahedra at some points, with respect to the cell's reference coordinates.
    """

    slots: Array
    weights: Array
    gradients: Array
    handicap: float


@cache
def cuts(shape: str, degree: int, pattern: int) -> list[Cut]:
    """All cuts with these diagonals, the coarsest first. Some need a vertex at the centre."""
    vertices = _vertices(shape)
    centre = len(vertices) - 1
    halves = [
        quadrilateral[half]
        for k, quadrilateral in enumerate(side_slots(shape, 1, "quadrilateral"))
        for half in HALVES[pattern >> k & 1]
    ]
    skin = [
        (a, b, c) if _volume(shape, (a, b, c, centre)) > 0 else (a, c, b)
        for a, b, c in np.array([*side_slots(shape, 1, "triangle"), *halves]).tolist()
    ]
    volume = basix.cell.volume(basix.CellType[shape])
    plain = sorted(_fillings(shape, frozenset(map(_turned, skin)), round(6 * volume)), key=len)
    found = [_cut(shape, degree, vertices[np.array(filling)], 1) for filling in plain]
    cone = vertices[np.array([(*triangle, centre) for triangle in skin])]
    return [*found, _cut(shape, degree, cone, _CENTRE_HANDICAP)]


def best_cuts(points: Array, block: Block, degree: int, patterns: Array) -> tuple[Array, Array]:
    """For each cell, which of the `cuts` of its pattern to take, and its rating."""
    choices, ratings = np.zeros(len(patterns), dtype=int), np.full(len(patterns), -np.inf)
    scales = centre_jacobians(points, block, degree)
    for pattern, rows in by_value(patterns):
        for index, cut in enumerate(cuts(block.shape, degree, pattern)):
            rows = rows[ratings[rows] < GOOD * cut.handicap]
            shares = _determinants(points, block.nodes[rows], cut.gradients, scales[rows])
            rating = np.minimum(shares, GOOD) * np.where(shares > 0, cut.handicap, 1)
            # Round-off must not decide between equals.
            better = rating > ratings[rows] + 1e-9
            choices[rows[better]], ratings[rows[better]] = index, rating[better]
    return choices, ratings


def centre_jacobians(points: Array, block: Block, degree: int) -> Array:
    """The determinant of each cell's Jacobian at its centre."""
    gradients = lagrange(block.shape, degree).tabulate(1, _vertices(block.shape)[-1:])[1:, :, :, 0]
    return _determinants(points, block.nodes, gradients, np.ones(len(block.nodes)))


@np.errstate(all="ignore")
def _determinants(points: Array, nodes: Array, gradients: Array, scales: Array) -> Array:
    """For each cell, the least determinant over its ``scales`` at the points of ``gradients``."""
    least = np.empty(len(nodes))
    for some in in_batches(np.arange(len(nodes)), gradients.shape[1]):
        x = points[nodes[some].T, :3]
        jacobians = np.tensordot(gradients, (x - x[0]).mT, 1).transpose(1, 3, 0, 2)
        least[some] = (determinants(jacobians) / scales[some]).min(axis=0)
    return least


def _cut(shape: str, degree: int, corners: Array, handicap: float) -> Cut:
    """From the reference coordinates of the tetrahedra's ``corners``."""
    parent, child = lagrange(shape, degree), lagrange("tetrahedron", degree)
    axes = corners[:, 1:] - corners[:, :1]
    wanted = corners[:, :1] + child.points @ axes
    distances = np.abs(wanted - parent.points[nearest_nodes(wanted, parent.points)]).sum(axis=2)
    new = wanted[distances > 1e-9]
    new = new[np.unique(new.round(9), axis=0, return_index=True)[1]]
    reference = np.vstack([parent.points, new])
    slots, weights = nearest_nodes(wanted, reference), parent.tabulate(0, reference)[0, :, :, 0]
    # The points at which the finished mesh is checked.
    samples = basix.create_lattice(
        child.cell_type, 3 * (degree - 1), basix.LatticeType.equispaced, True
    )
    table = child.tabulate(1, samples)[1:, :, :, 0]
    gradients = np.einsum("tij,jsk,tkn->itsn", np.linalg.inv(axes), table, weights[slots])
    return Cut(slots, weights[parent.dim :], gradients.reshape(3, -1, parent.dim), handicap)


def _fillings(shape: str, front: frozenset[_Corners], room: float) -> Iterator[list[_Corners]]:
    """All ways to fill the space within the triangles of ``front``, which face into it."""
    if not front:
        yield []
        return
    a, b, c = base = min(front)
    for apex in range(lagrange(shape, 1).dim):
        volume = _volume(shape, (a, b, c, apex))
        if 0 < volume <= room:
            inward = {base, *map(_turned, ((a, apex, b), (b, apex, c), (c, apex, a)))}
            outward = {_turned(side[::-1]) for side in inward - front}
            if not outward & front:
                for rest in _fillings(shape, (front - inward) | outward, room - volume):
                    yield [(a, b, c, apex), *rest]


def _turned(triangle: _Corners) -> _Corners:
    """The same triangle, starting at its lowest vertex."""
    start = triangle.index(min(triangle))
    return triangle[start:] + triangle[:start]


def _vertices(shape: str) -> Array:
    """Those of the reference cell, and then its centre."""
    corners = basix.geometry(basix.CellType[shape])
    return np.vstack([corners, corners.mean(axis=0)])


@cache
def _volume(shape: str, tetrahedron: _Corners) -> float:
    """Six times the signed volume between some `_vertices`."""
    x = _vertices(shape)[list(tetrahedron)]
    return round(np.linalg.det(x[1:] - x[0]), 9)


def split_quadrilaterals(points: Array, block: Block) -> Array:
    """Each one's first triangle, then each one's second; by the diagonal that is the most even."""
    slots = slots_between(block.shape, element_of(block).degree, "triangle", HALVES)
    options = np.moveaxis(block.nodes[:, slots], 0, 2)
    a, b, c = (points[options[..., k], :3] for k in range(3))
    first, second = np.cross(b - a, c - a).prod(axis=1).sum(axis=-1)
    return np.concatenate(np.where((first >= second)[:, None], *options))


class Diagonals:
    """Chooses the diagonals for complete cells of one order, in one block for each shape.

    A face takes the diagonal of any triangles that it meets, and their node at its middle, which
    is written into ``blocks``. Others start from their vertex of lowest rank, which lets every cell
    be cut without new vertices, and change where that gives flat or inverted tetrahedra.

    Attributes:
        boundary: The faces that no two cells share, with all their nodes.
    """

    def __init__(self, points: Array, blocks: list[Block]) -> None:
        self._points, self._degree = points, element_of(blocks[0]).degree
        self.blocks = [block for block in blocks if block.shape != "tetrahedron"]
        self._uncut = [block.nodes for block in blocks if block.shape == "tetrahedron"]
        sizes = [len(block.nodes) for block in self.blocks]
        self._starts = np.cumsum([0, *sizes])
        counts = [len(side_slots(block.shape, 1, "quadrilateral")) for block in self.blocks]
        present = np.arange(_MOST_FACES) < np.repeat(counts, sizes)[:, None]
        # A face is listed for each of its cells. These take a listing to its cell, and back.
        self._cell, self._bit = np.nonzero(present)
        self._listing = np.where(present, present.cumsum().reshape(present.shape) - 1, -1)
        self._faces = sides_of(self.blocks, "quadrilateral", self._degree)

        self._index = index = RowIndex(self._faces.vertices)
        crossed = twisted(self._faces.vertices, index)
        self._refuse(crossed, "two cells go round it in different orders")
        self._refuse(index.first[index.counts > 2], "more than two cells share it")
        self._twin = index.twins
        self._free = np.ones(len(self._twin), dtype=bool)
        self._second = np.isin(self._ranks()[self._faces.vertices].argmin(axis=1), (1, 2))
        self.boundary = self._meet_triangles(blocks)
        self._choices, self._ratings = self._rate(np.arange(len(present)), self._patterns())
        self._improve()

    def tetrahedra(self) -> tuple[Array, Block, Array]:
        """The points with any new ones, the tetrahedra, and the cell that each is in, ascending.

        Cells are counted through the blocks, with those that already were tetrahedra last.
        """
        points, count, nodes, parents = [self._points], len(self._points), [], []
        patterns, ways = self._patterns(), int(self._choices.max()) + 1
        for block, (start, end) in zip(self.blocks, pairwise(self._starts), strict=True):
            for code, rows in by_value(patterns[start:end] * ways + self._choices[start:end]):
                cut = cuts(block.shape, self._degree, code // ways)[code % ways]
                old = block.nodes[rows]
                new = count + np.arange(len(rows) * len(cut.weights)).reshape(len(rows), -1)
                if new.size:
                    points.append((cut.weights @ self._points[old]).reshape(new.size, -1))
                    count += new.size
                nodes.append(np.hstack([old, new])[:, cut.slots].reshape(-1, cut.slots.shape[1]))
                parents.append(np.repeat(start + rows, len(cut.slots)))
        parent = np.concatenate([*parents, len(patterns) + np.arange(sum(map(len, self._uncut)))])
        order = np.argsort(parent, kind="stable")
        tetrahedra = Block("tetrahedron", np.vstack(nodes + self._uncut)[order])
        return np.vstack(points), tetrahedra, parent[order]

    def halves(self, block: Block) -> list[Block]:
        """Quadrilaterals that are faces as two triangles, and all other elements as they are."""
        if block.shape != "quadrilateral":
            return [block]
        found = self._index.find(block.vertices)
        faces = self._index.first[found[found >= 0]]
        corners = self._faces.nodes[faces[:, None, None], HALVES[self._second[faces].astype(int)]]
        return [Block("triangle", corners.reshape(-1, 3)), block.rows(found < 0)]

    def _refuse(self, faces: Array, fault: str) -> None:
        if len(faces):
            place = centre_of(self._points, self._faces.vertices[faces[0]])
            raise ValueError(f"it is tangled at the face near {place}: {fault}. Remesh it there")

    def _ranks(self) -> Array:
        """Ranks by node number, but column by column through layers of thin, warped hexahedra."""
        count, links = len(self._points), [np.zeros((2, 0), dtype=np.int64)]
        for block in (block for block in self.blocks if block.shape == "hexahedron"):
            slots = side_slots(block.shape, 1, "quadrilateral")
            corners = (self._points[block.nodes[:, face], :3] for face in slots)
            # Coordinates that are not finite are refused later.
            with np.errstate(all="ignore"):
                moved = [np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / 6 for x in corners]
            # Basix lists opposite faces from the two ends, with their vertices in the same order.
            pairs = np.minimum(moved[:3], moved[:2:-1])
            volumes = np.abs(centre_jacobians(self._points, Block(block.shape, block.vertices), 1))
            rows = np.flatnonzero(pairs.max(axis=0) > _WARPED * volumes)
            worst = pairs.argmax(axis=0)[rows]
            ends = block.nodes[rows[:, None], np.array([slots[worst], slots[5 - worst]])]
            links.append(ends.reshape(2, -1))
        start, end = np.hstack(links)
        return components(start, end, count) * count + np.arange(count)

    def _meet_triangles(self, blocks: list[Block]) -> list[Block]:
        """Fix the diagonals of faces of which a neighbour has a half, and give the `boundary`."""
        triangles = unshared(sides_of(blocks, "triangle", self._degree))
        lone = np.flatnonzero(self._twin < 0)
        halves = self._faces.nodes[lone][:, HALVES].reshape(-1, 3)
        keys = RowIndex(np.vstack([halves, triangles.vertices])).numbers
        # Two faces with two edges in common lie side by side. Their halves have the same apex.
        apexes = self._faces.nodes[lone][:, [1, 2, 0, 3]].ravel()
        apexes = np.pad(apexes, (0, len(triangles.nodes)), constant_values=-1)
        order = np.argsort(keys, kind="stable")
        pairs = np.flatnonzero(
            (keys[order[1:]] == keys[order[:-1]]) & (np.diff(apexes[order]) != 0)
        )
        met = np.zeros(len(keys), dtype=bool)
        met[order[pairs]] = met[order[pairs + 1]] = True
        covered = met[: 4 * len(lone)].reshape(-1, 2, 2)
        wanted = covered.any(axis=2)
        self._refuse(lone[wanted.all(axis=1)], "its neighbours have both of its diagonals as edges")
        fixed = wanted.any(axis=1)
        self._free[lone[fixed]], self._second[lone[fixed]] = False, wanted[fixed, 1]
        if self._degree == 2 and fixed.any():
            self._share_centres(blocks, lone[fixed])
        slots = slots_between("quadrilateral", self._degree, "triangle", HALVES)
        halves = self._faces.nodes[lone][:, slots]
        exposed = [triangles.nodes[~met[4 * len(lone) :]], halves[wanted[:, :, None] & ~covered]]
        return [Block("triangle", np.vstack(exposed)), self._faces.rows(lone[~fixed])]

    def _share_centres(self, blocks: list[Block], faces: Array) -> None:
        """Give ``faces`` the mid-side node of the edge that is their diagonal."""
        ends = np.where(self._second[faces, None], (1, 2), (0, 3))
        diagonals = self._faces.nodes[faces[:, None], ends]
        edges = sides_of(blocks, "interval", 2)
        edges = edges.rows(np.isin(edges.vertices, diagonals).all(axis=1))
        index = RowIndex(edges.vertices)
        found = index.find(diagonals)
        self._faces.nodes[faces[found >= 0], -1] = edges.nodes[index.first[found[found >= 0]], -1]
        for block, start in zip(self.blocks, self._starts, strict=False):
            centres = side_slots(block.shape, 2, "quadrilateral")[:, -1]
            listings = self._listing[start : start + len(block.nodes), : len(centres)]
            block.nodes[:, centres] = self._faces.nodes[listings, -1]

    def _patterns(self, cells: Array | slice = slice(None)) -> Array:
        listings = self._listing[cells]
        return (self._second[listings] & (listings >= 0)) @ (1 << np.arange(_MOST_FACES))

    def _rate(self, cells: Array, patterns: Array) -> tuple[Array, Array]:
        """`best_cuts` for cells that are counted through all blocks."""
        choices, ratings = np.zeros(len(cells), dtype=int), np.zeros(len(cells))
        for block, start in zip(self.blocks, self._starts, strict=False):
            own = (start <= cells) & (cells < start + len(block.nodes))
            choices[own], ratings[own] = best_cuts(
                self._points, block.rows(cells[own] - start), self._degree, patterns[own]
            )
        return choices, ratings

    def _improve(self) -> None:
        """Let poor cells change diagonals, as long as no neighbour gets as poor as they were."""
        waiting = self._ratings < _POOR
        # Seeded, so that a file always gives the same mesh.
        turns = np.random.default_rng(0).permutation(len(waiting))
        for _ in range(_MOST_ROUNDS):
            cells = np.flatnonzero(waiting)
            if not len(cells):
                return
            cells = self._apart(cells, turns[cells])
            waiting[cells] = False
            faces = self._better_diagonals(cells)
            behind = self._twin[faces]
            faces = np.concatenate([faces, behind[behind >= 0]])
            self._second[faces] ^= True
            changed = np.unique(self._cell[faces])
            self._choices[changed], self._ratings[changed] = self._rate(
                changed, self._patterns(changed)
            )
            near = self._with_neighbours(changed)
            waiting[near] = self._ratings[near] < _POOR

    def _with_neighbours(self, cells: Array) -> Array:
        """A row for each cell: itself, and what is behind each quadrilateral, or itself again."""
        listings = self._listing[cells]
        behind = np.where(listings >= 0, self._twin[listings], -1)
        return np.column_stack([cells, np.where(behind >= 0, self._cell[behind], cells[:, None])])

    def _apart(self, cells: Array, turns: Array) -> Array:
        """Some ``cells`` that can change at once, since they have no neighbour in common."""
        reach, first = self._with_neighbours(cells), np.full(len(self._listing), turns.max())
        np.minimum.at(first, reach, turns[:, None])
        return cells[(first[reach] == turns[:, None]).all(axis=1)]

    def _better_diagonals(self, cells: Array) -> Array:
        """The faces to change, for the best of the worst rating of a cell and those it affects."""
        listings = self._listing[cells]
        free = (listings >= 0) & self._free[listings]
        shared = free & (self._twin[listings] >= 0)
        theirs = self._twin[listings[shared]]
        behind, changed = np.where(free, GOOD, -np.inf), 1 << self._bit[theirs]
        others = self._cell[theirs]
        behind[shared] = self._rate(others, self._patterns(others) ^ changed)[1]
        # Column m is for changing the faces whose bits are set in m.
        ratings = np.where(_BITS, behind[:, None], GOOD).min(axis=2)
        rows, changes = np.nonzero(ratings > self._ratings[cells, None])
        own = self._rate(cells[rows], self._patterns(cells)[rows] ^ changes)[1]
        ratings[rows, changes] = np.minimum(ratings[rows, changes], own)
        ratings[:, 0] = self._ratings[cells]
        # Of equal ratings, the one with the fewest changes wins.
        return listings[_BITS[(ratings - 1e-6 * _BITS.sum(axis=1)).argmax(axis=1)]]
