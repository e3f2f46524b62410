"""Repairing curved cells that turn inside out, as meshers leave them on a coarse curved surface.

Nodes move as little as will lift the Jacobian to a target. The vertices stay. First only those
other nodes move that leave every surface as it is. Where that is not enough, nodes on a surface
move towards their place in the straight cell.
"""

from collections.abc import Iterable, Iterator

import basix
import numpy as np
import scipy

from ...arrays import Array, RowIndex, components, gather, in_batches, interpolate
from ...cells import (
    ADVICE_ON_CURVED_CELLS,
    Determinant,
    determinants,
    is_simplex,
    lagrange,
    orientations,
    senses,
)
from ...runtime.values import format_point
from .cells import Skeleton, sides_of

# A move of so many times the cell's size costs as much as a Jacobian short by the cell's own.
_INNER_STRIDE, _SURFACE_STRIDE = 3.0, 0.3
_MOST_STEPS, _MOST_HALVINGS = 30, 8
# A step that gains less than this share is the last.
_SETTLED = 1e-2
# A step need only be rough, and unlike a factorisation this costs the same for each cell.
_RESIDUAL, _MOST_SWEEPS = 1e-4, 200
# Nodes this near a plane or a line, as a share of their facet's size, are off it by round-off.
_FLAT = 1e-5
# The Jacobian of a repaired cell, as a share of the straight cell's: aimed at, and guaranteed.
_TARGET, _MARGIN = 0.2, 0.1
# The straight cell counts with its lowest Jacobian, or this share of its central one if more.
_POOREST = 0.1
# Bounds of this degree are close enough not to move nodes much further than is needed.
_BOUNDING_DEGREE = 7
# Each round frees the nodes of one more layer of cells, and the later ones those on surfaces too.
_INNER_ROUNDS, _ROUNDS = 2, 5
# The last resort straightens cells in steps of this share, and gives up after so many.
_STRAIGHTENING, _MOST_STRAIGHTENINGS = 0.125, 40
# A node that is off its straight place by this share of the cell's longest edge would make that
# edge nearly a half circle. It is misplaced or listed in the wrong order, and no repair is honest.
_MISPLACED = 0.49
# Cells whose nodes are off by less than this share are straight, and so beyond repair.
_STRAIGHT = 1e-9
# Bending can cure the odd cell whose vertices are tangled. With more, the search is long and vain.
_MOST_TANGLED = 20
_MOST_PLACES = 3
_EVEN_IF_STRAIGHT = "it would be tangled even with straight edges"


def repair_cells(
    points: Array, skeleton: Skeleton, groups: Iterable[tuple[int, Array]], notices: list[str]
) -> str | None:
    """Move ``points`` until all curved cells are valid, or else move none and return the fault.

    ``groups`` are rows of vertices with their dimension. They keep their shapes as surfaces do.
    """
    if skeleton.element.degree == 1:
        return None
    mesh = _CurvedMesh(points, skeleton)
    if not (invalid := mesh.invalid).any():
        return None
    if (failing := invalid & (mesh.bulges > _MISPLACED)).any():
        return mesh.fault(failing, "a mid-side node is far from the middle of its edge")
    tangled = mesh.invalid_if_straight(invalid)
    if np.count_nonzero(tangled) > _MOST_TANGLED:
        return mesh.fault(tangled, _EVEN_IF_STRAIGHT)
    axes = _free_axes(points, skeleton, groups)
    moved, failing = mesh.repaired(axes)
    if failing.any():
        if (tangled := mesh.invalid_if_straight(failing)).any():
            return mesh.fault(tangled, _EVEN_IF_STRAIGHT)
        return mesh.fault(failing, "moving its mid-side nodes does not cure it")

    notice = (
        f"The Jacobian changed sign in {np.count_nonzero(invalid)} of its {len(invalid)} cells, "
        f"near {mesh.places(invalid)}. Mid-side nodes were moved to repair that"
    )
    shifts = np.linalg.norm(moved - points, axis=1) * ~axes.any(axis=(1, 2))
    if shifts.any():
        node = shifts.argmax()
        share = shifts[node] / mesh.sizes[(mesh.cells == node).any(axis=1)].max()
        notice += (
            f". The surface moved by up to {shifts[node]:.3g}, or {100 * share:.2g} % of the "
            f"cell's length, at {format_point(points[node])}, and a peak stress there depends on "
            f"it. {ADVICE_ON_CURVED_CELLS}"
        )
    else:
        notice += ", and the surface kept its shape. Use smaller cells if a peak stress lies there"
    notices.append(notice + ".")
    points[:] = moved
    return None


class _CurvedMesh:
    """The cells beside their straight counterparts. Curved ones may be ``invalid``."""

    def __init__(self, points: Array, skeleton: Skeleton) -> None:
        self._points, self._skeleton, self.cells = points, skeleton, skeleton.cells.nodes
        self._determinant, cell = Determinant(skeleton.element), skeleton.element.cell_type
        linear = lagrange(cell.name, 1)
        weights = linear.tabulate(0, skeleton.element.points)[0, :, :, 0]
        self._corners, self._straight = linear.dim, points.copy()
        self.sizes, self.bulges, volumes = np.zeros((3, len(self.cells)))
        (first, second), contiguous = np.transpose(basix.topology(cell)[1]), self._straight.copy()
        for run in in_batches(np.arange(len(self.cells)), self.cells.shape[1]):
            nodes = gather(contiguous, self.cells[run])
            straight = interpolate(weights, nodes[:, : linear.dim])
            self._straight[self.cells[run, linear.dim :]] = straight[:, linear.dim :]
            self.sizes[run] = _longest(nodes[:, first] - nodes[:, second])
            self.bulges[run] = _longest(nodes - straight)
            volumes[run] = self._determinant.at_centre(straight)[0]
        self.bulges /= np.maximum(self.sizes, np.finfo(float).eps * self.bulges + 1e-300)

        curved = np.flatnonzero(self.bulges > _STRAIGHT)
        signs, sound = orientations(self._determinant, points, self.cells[curved])
        # In a thin wall, a valid curved cell may have a straight one that is flat or inverted.
        if len(doubtful := curved[signs * volumes[curved] <= 0]):
            volumes[doubtful] = self._oriented(volumes, doubtful)
        # These make a Jacobian a share of the straight cell's.
        self._scales = 1 / np.where(volumes == 0, np.inf, volumes)
        self.invalid = np.zeros(len(self.cells), dtype=bool)
        self.invalid[curved] = ~sound | (signs * volumes[curved] < 0)

    def _oriented(self, volumes: Array, doubtful: Array) -> Array:
        """The volumes of some cells, with the sign that fits those of the cells around them."""
        near = np.flatnonzero(self._around(doubtful, vertices=True))
        skeleton = Skeleton(self._skeleton.cells.rows(near))
        turns = senses(skeleton.element.cell_type, self.cells[near]).ravel()
        other = skeleton.facets.twins
        one, other = np.flatnonzero(other >= 0), other[other >= 0]
        # Each cell appears as 2k if positive and 2k + 1 if negative, linked to what then follows.
        first = 2 * (one // skeleton.per_cell)
        second = 2 * (other // skeleton.per_cell) + (turns[one] == turns[other])
        choice = components(np.r_[first, first ^ 1], np.r_[second, second ^ 1], 2 * len(near))
        curved = self._determinant.at_centre(self._points[self.cells[near]])[0]
        says = np.sign(volumes[near]) + 1.5 * np.sign(curved)
        votes = np.bincount(choice, np.outer(says, (1, -1)).ravel())[choice[::2]]
        sizes = np.maximum(np.abs(volumes[near]), np.abs(curved))
        return np.where(votes < 0, -sizes, sizes)[np.searchsorted(near, doubtful)]

    def invalid_if_straight(self, chosen: Array) -> Array:
        """Which of some cells have tangled vertices."""
        signs, sound = orientations(self._determinant, self._straight, self.cells[chosen])
        tangled = chosen.copy()
        tangled[chosen] = ~sound | (signs * self._scales[chosen] < 0)
        return tangled

    def repaired(self, axes: Array) -> tuple[Array, Array]:
        """The moved points, and the cells that still fail. ``axes`` are the `_free_axes`."""
        moved, failing = self._points.copy(), self.invalid
        troubled, loose, yielding = np.zeros((3, len(self.cells)), dtype=bool)
        for turn in range(_ROUNDS):
            troubled |= failing
            loose |= self._around(failing, vertices=turn > 2) if turn else failing
            if turn >= _INNER_ROUNDS:
                yielding |= failing if turn < _ROUNDS - 1 else self._around(failing)
            self._optimise(moved, axes, troubled, loose, yielding)
            failing = self._failing(moved, troubled)
            if not failing.any():
                return moved, failing
        offsets, kept = moved - self._straight, np.ones(len(moved))
        for _ in range(_MOST_STRAIGHTENINGS):
            nodes = self.cells[failing, self._corners :]
            kept[nodes] = np.maximum(kept[nodes] - _STRAIGHTENING, 0)
            moved[nodes] = self._straight[nodes] + kept[nodes, None] * offsets[nodes]
            failing = self._failing(moved, troubled)
            if not failing.any():
                break
        return moved, failing

    def _optimise(
        self, moved: Array, axes: Array, troubled: Array, loose: Array, yielding: Array
    ) -> None:
        """Move the nodes of the ``loose`` cells; on curved surfaces, those of the ``yielding``."""
        patch = np.flatnonzero(self._around(loose))
        used, cells = np.unique(self.cells[patch], return_inverse=True)
        cells, points = cells.reshape(len(patch), -1), self._points[used]
        sizes, chords = np.zeros(len(used)), self._straight[used] - points
        np.maximum.at(sizes, cells, self.sizes[patch, None])
        free, outer = (np.isin(used, self.cells[of, self._corners :]) for of in (loose, yielding))
        directions = axes[used] * (_INNER_STRIDE * sizes * free)[:, None, None]
        gaps, limits = np.linalg.norm(chords, axis=1), np.full(len(used), np.inf)
        outer &= ~axes[used].any(axis=(1, 2)) & (gaps > _STRAIGHT * sizes)
        limits[outer] = gaps[outer] / (_SURFACE_STRIDE * sizes[outer])
        directions[outer, 0] = chords[outer] / limits[outer, None]
        # Hexahedra have hundreds of coefficients as it is.
        degree = _BOUNDING_DEGREE * (self._skeleton.cells.shape != "hexahedron")
        bounds = Determinant(self._skeleton.element, degree)
        scales, targets = self._scales[patch], self._targets(patch, troubled)
        moved[used] = _untangled(
            bounds, points, cells, scales, targets, directions, limits, moved[used]
        )

    def _targets(self, cells: Array, troubled: Array) -> Array:
        """The Jacobians that are aimed at, as shares of those of the straight cells."""

        def lowest(points: Array) -> Array:
            values = self._determinant.values(points[self.cells[cells]])
            return (values * self._scales[cells, None]).min(axis=1)

        targets = np.full(len(cells), _TARGET)
        if not is_simplex(self._skeleton.element.cell_type):
            # Vertices alone can make the Jacobian of these cells small at a corner.
            targets *= np.clip(lowest(self._straight), _POOREST, 1)
        # Of a valid neighbour no more is asked than it had, so that a quarter point stays one.
        return np.where(troubled[cells], targets, np.clip(lowest(self._points), 0, targets))

    def _failing(self, moved: Array, troubled: Array) -> Array:
        """The troubled or changed cells that fall too far short of their targets."""
        changed = (moved != self._points).any(axis=1)
        failing = troubled | changed[self.cells].any(axis=1)
        cells = np.flatnonzero(failing)
        nodes, floors = moved[self.cells[cells]], self._targets(cells, troubled) * _MARGIN / _TARGET
        failing[cells] = ~self._determinant.exceeds(nodes, self._scales[cells], floors)
        return failing

    def _around(self, cells: Array, *, vertices: bool = False) -> Array:
        """The cells that share an edge, or even just a vertex, with some."""
        nodes = self.cells[:, : self._corners] if vertices else self.cells[:, self._corners :]
        marked = np.zeros(len(self._points), dtype=bool)
        marked[nodes[cells]] = True
        return marked[nodes].any(axis=1)

    def places(self, chosen: Array) -> str:
        """Where some cells lie: a few that are far apart."""
        centres = self._points[self.cells[chosen, : self._corners]].mean(axis=1)
        shown, distances = [], np.full(len(centres), np.inf)
        for _ in range(min(len(centres), _MOST_PLACES)):
            shown.append(centres[distances.argmax()])
            distances = np.minimum(distances, np.linalg.norm(centres - shown[-1], axis=1))
        return ", ".join(map(format_point, shown)) + " and elsewhere" * (len(centres) > len(shown))

    def fault(self, failing: Array, reason: str) -> str:
        """Why there is no repair, as `quality.tangle_in` would word it."""
        return (
            f"the Jacobian changes sign or vanishes in {np.count_nonzero(self.invalid)} of its "
            f"{len(self.cells)} cells. That near {self.places(np.flatnonzero(failing)[:1])} cannot "
            f"be repaired: {reason}. Check the node order and coordinates there. "
            + ADVICE_ON_CURVED_CELLS
        )


def _longest(vectors: Array) -> Array:
    return np.sqrt(np.einsum("cki,cki->ck", vectors, vectors).max(axis=1))


def _untangled(
    determinant: Determinant,
    points: Array,
    cells: Array,
    scales: Array,
    targets: Array,
    directions: Array,
    limits: Array,
    start: Array,
) -> Array:
    """``points`` moved so that det J × ``scales`` reaches each cell's target, or comes nearest.

    A node moves by amounts of its ``directions`` (points, d, d), which cost their squares. If its
    limit is finite, they lie between zero and that.

    This is Gauss–Newton from the places ``start``, on the shortfall of the Bernstein coefficients:
    given samples, it would learn to dip between them. Cells that share no moving node take steps
    of their own length, so a hopeless patch holds up no other.
    """
    dim, lengths = points.shape[1], np.vecdot(directions, directions)
    moves = lengths.any(axis=1)[cells]
    patch = components(np.nonzero(moves)[0], len(cells) + cells[moves], len(cells) + len(points))
    of_cell, of_node = np.split(patch, [len(cells)])
    lower, upper = np.where(limits < np.inf, 0, -np.inf)[:, None], limits[:, None]

    def placed(amounts: Array) -> Array:
        return points + np.einsum("nk,nki->ni", amounts, directions)

    def shortfalls(amounts: Array, patches: Array) -> Iterator[tuple[Array, Array, Array]]:
        """In batches: the cells that fall short, by how much, and their Jacobians."""
        places = placed(amounts)
        for run in in_batches(np.flatnonzero(patches[of_cell]), determinant.size):
            jacobians = determinant.jacobians(places[cells[run]])
            values = determinant.coefficients(determinants(jacobians)) * scales[run, None]
            short = np.maximum(targets[run, None] - values, 0)
            if (active := short.any(axis=1)).any():
                yield run[active], short[active], jacobians[active]

    def energies(amounts: Array, patches: Array) -> Array:
        sums = np.bincount(of_node, np.vecdot(amounts, amounts), len(patches))
        for run, short, _ in shortfalls(amounts, patches):
            np.add.at(sums, of_cell[run], np.vecdot(short, short))
        return sums

    def newton_step(amounts: Array, patches: Array) -> Array:
        force, matrix = -amounts, scipy.sparse.eye_array(amounts.size, format="csr")
        for run, short, jacobians in shortfalls(amounts, patches):
            rates = _cofactors(jacobians) @ determinant.slopes.transpose(1, 0, 2)
            rates = directions[cells[run]] @ rates.transpose(0, 3, 2, 1)
            own = (cells[run, :, None] * dim + np.arange(dim)).reshape(len(run), -1)
            rates = determinant.coefficients(rates.reshape(own.size, -1)).reshape(*own.shape, -1)
            rates *= ((short > 0) * scales[run, None])[:, None]
            pulls = np.vecdot(rates, short[:, None])
            np.add.at(force, cells[run], pulls.reshape(len(run), -1, dim))
            cell, i, j = np.nonzero(blocks := rates @ rates.mT)
            entries = blocks[cell, i, j], (own[cell, i], own[cell, j])
            matrix += scipy.sparse.csr_array(entries, matrix.shape)
        stuck = ((amounts <= lower) & (force < 0)) | ((amounts >= upper) & (force > 0))
        free, step = patches[of_node, None] & (lengths > 0) & ~stuck, np.zeros(points.shape)
        matrix = matrix[free.ravel()][:, free.ravel()]
        jacobi = scipy.sparse.diags_array(1 / matrix.diagonal())
        stop = {"rtol": _RESIDUAL, "maxiter": _MOST_SWEEPS}
        step[free] = scipy.sparse.linalg.cg(matrix, force[free], M=jacobi, **stop)[0]
        return step

    amounts = np.vecdot(directions, (start - points)[:, None]) / np.where(lengths, lengths, 1)
    going = np.ones(patch.max() + 1, dtype=bool)
    energy, reach = energies(amounts, going), np.ones(len(going))
    for _ in range(_MOST_STEPS):
        step, before, trying = newton_step(amounts, going), energy.copy(), going.copy()
        reach = np.minimum(2 * reach, 1)
        for _ in range(_MOST_HALVINGS):
            trial = np.clip(amounts + step * reach[of_node, None], lower, upper)
            after = energies(trial, trying)
            better = trying & (after < energy)
            amounts[better[of_node]], energy[better] = trial[better[of_node]], after[better]
            trying &= ~better
            reach[trying] /= 2
            if not trying.any():
                break
        going = energy < (1 - _SETTLED) * before
        if not going.any():
            break
    return placed(amounts)


def _cofactors(matrices: Array) -> Array:
    """The derivatives of the determinants by each entry."""
    if matrices.shape[-1] == 2:
        return matrices[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(matrices[..., [1, 2, 0], :], matrices[..., [2, 0, 1], :])


def _free_axes(points: Array, skeleton: Skeleton, groups: Iterable[tuple[int, Array]]) -> Array:
    """The directions (points, d, d) in which mid-side nodes can move and leave all shapes alone.

    They are orthonormal rows, or zero. A curved surface or a curved edge leaves none.
    """
    cells, dim, degree = skeleton.cells, skeleton.cells.dim, skeleton.element.degree
    marks, lines = _marks(skeleton, groups)
    shaping = np.flatnonzero((skeleton.facets.counts == 1) | (marks != 0))
    shapes = [facets := skeleton.on_sides(skeleton.facets.first[shaping])]
    if dim == 3:
        # Two facets of the same groups cancel, and leave the nodes on the borders of groups.
        borders = np.zeros(len(points), dtype=np.uint64)
        np.bitwise_xor.at(borders, facets.nodes, marks[shaping, None])
        edges = sides_of([cells if len(lines) else facets], "interval", degree)
        in_group = RowIndex(lines).find(edges.vertices) >= 0
        shapes.append(edges.rows(in_group | (borders[edges.nodes[:, -1]] != 0)))
    # The sum of the projections on the directions that would change a shape.
    barred = np.zeros((len(points), dim, dim))
    for shape in shapes:
        places = points[shape.nodes]
        _, extents, axes = np.linalg.svd(places - places[:, :1], full_matrices=False)
        flat = extents[:, shape.dim] <= _FLAT * extents[:, 0]
        along = axes[:, : shape.dim] * flat[:, None, None]
        np.add.at(barred, shape.nodes, (np.eye(dim) - along.mT @ along)[:, None])
    axes, held = np.tile(np.eye(dim), (len(points), 1, 1)), barred.any(axis=(1, 2))
    values, vectors = np.linalg.eigh(barred[held])
    axes[held] = vectors.mT * (values < _FLAT**2)[..., None]
    return axes


def _marks(skeleton: Skeleton, groups: Iterable[tuple[int, Array]]) -> tuple[Array, Array]:
    """A checksum of the groups that each facet is in or bounds, and the edges in any group."""
    cells, facets = skeleton.cells, skeleton.facets
    marks, lines = np.zeros(facets.count, dtype=np.uint64), [np.zeros((0, 2), dtype=np.int64)]
    index, random = RowIndex(cells.vertices), np.random.default_rng(0)
    of_cells = np.zeros(index.count, dtype=np.uint64)
    for dim, rows in groups:
        if dim >= cells.dim - 1:
            table, sums = (index, of_cells) if dim == cells.dim else (facets, marks)
            found = table.find(rows)
            sums[found[found >= 0]] ^= random.integers(1, 2**63, dtype=np.uint64)
        elif dim == 1:
            lines.append(rows)
    # Two cells of the same groups cancel.
    np.bitwise_xor.at(marks, facets.numbers, of_cells[index.numbers].repeat(skeleton.per_cell))
    return marks, np.concatenate(lines)
