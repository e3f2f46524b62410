"""The peak of a quantity, and its distinct local maxima. Everything here is collective."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np

from ..arrays import Array
from ..cells import lagrange, nearest_nodes
from ..mesh import connectivity, geometry
from ..mesh.domain import Group
from ..mesh.pieces import linked_sets
from ..results.quantities import SOUGHT_SIGNS, quantity, require_meaningful
from ..results.state import StressState, stress_in_cells
from ..runtime.parallel import max_over_ranks, on_any_rank, sum_over_ranks
from .local_errors import LocalErrors, Singularity

# Two maxima are distinct if every path between them dips this far below the lower one. Less would
# list each ripple along a fillet.
_PROMINENCE = 0.1
# The search ends at this share of the peak.
_LOWEST = 0.01
_ROUND_OFF = 1e-13
# A principal stress of one sign is only a ripple below this share of its magnitude.
_RIPPLE = 0.05
# A plateau falls by less than this share, and reaches over this many cells from what is higher.
_LEVEL, _WIDE = 0.005, 4


class Peak(NamedTuple):
    """The value of largest magnitude, with its sign, and where it occurs."""

    value: float
    point: Array


@dataclass(frozen=True)
class HotSpot:
    """A local maximum of a quantity's magnitude.

    Attributes:
        value: With its sign.
        point: Where it occurs.
        error: The error of the value, relative to it, from both the degree and the shape of the
            cells at the boundary. It is infinite at a singular place.
        singular: Whether the true stress has no finite or no single value here, as at a sharp
            inner corner or the edge of a clamp. The value then depends on the mesh alone.
    """

    value: float
    point: Array
    error: float
    singular: bool


@dataclass(frozen=True, eq=False)
class Maximum:
    """A hot spot with the parts of its relative error, and why it is singular.

    ``top`` are the owned cells that hold it. It is ``crowded`` if all touch a singular place.
    """

    spot: HotSpot
    discretisation: float
    geometry: float
    cause: Singularity
    top: Array
    crowded: bool


class Sampling:
    """A quantity over all cells, or over a group of cells or of boundary facets.

    Attributes:
        cells: The owned cell behind each row, which is a cell or a facet of the group.
        heights: The largest magnitude in each row; among 2p + 1 points a direction if it is high.
    """

    def __init__(
        self,
        state: StressState,
        function: Callable[[Array], Array],
        group: Group | None = None,
        name: str = "stress",
    ) -> None:
        """``function`` takes the stress in the axes of the quantity ``name``."""
        require_meaningful(name, state._body.revolved)
        mesh, dim = state.mesh, state.mesh.topology.dim
        self.mesh, self._state, self._function, self._name = mesh, state, function, name
        space = state.stress.function_space
        self._on_facets = group is not None and dim not in group
        if group is not None and self._on_facets:
            self.cells, self._sides = connectivity.cells_and_sides(mesh, group[dim - 1])
        else:
            self.cells = connectivity.owned_cells(mesh) if group is None else group[dim]
            self._sides = np.zeros(len(self.cells), dtype=int)
        closures = space.element.basix_element.entity_closure_dofs
        self._slots = np.array(closures[dim - self._on_facets])
        self._nodes = space.dofmap.list[self.cells[:, None], self._slots[self._sides]]
        self._values, self._nodal = np.zeros(len(self.cells)), np.zeros(self._nodes.shape[::-1]).T
        self._tops, self.heights = np.zeros((len(self.cells), dim)), np.zeros(len(self.cells))
        # At a high degree, only the rows that come near the top deserve all their points.
        self._rough = np.full(len(self.cells), state.degree > 2)
        self._sample(np.arange(len(self.cells)), min(2 * state.degree, max(state.degree, 4)))

    @classmethod
    def for_hot_spots(cls, state: StressState, name: str, group: Group | None) -> "Sampling":
        """Of a named quantity; a principal stress counts only with the sign that is sought in it.

        Otherwise the compression under a load would hide the tension that starts a crack.
        """
        function, sign = quantity(name, 3, scalar=True), SOUGHT_SIGNS.get(name, 0)
        whole = cls(state, function, group, name)
        ripple = _RIPPLE * max_over_ranks(state.mesh.comm, whole.heights)
        if not on_any_rank(state.mesh.comm, (sign * whole._values < -ripple).any()):
            return whole
        sought = cls(state, lambda full: sign * np.maximum(sign * function(full), 0), group, name)
        return sought if abs(sought.peak().value) > ripple else whole

    def of(self, state: StressState, group: Group | None) -> "Sampling":
        """The same quantity of another stress."""
        return Sampling(state, self._function, group, self._name)

    def peak(self) -> Peak:
        """The highest point."""
        return self.highest(np.arange(len(self.cells)))[0]

    def is_uniform(self, noise: float) -> bool:
        """Whether the values at all nodes are equal, but for some ``noise``."""
        top = self.peak().value
        gaps = np.append(self._nodal - abs(top), self._values - top)
        return max_over_ranks(self.mesh.comm, np.abs(gaps)) <= 2 * noise

    def root_mean_square(self) -> float:
        """Of the heights, by the volume of their cells."""
        volumes = geometry.cell_sizes(self.mesh)[1][self.cells]
        sums = sum_over_ranks(self.mesh.comm, [volumes @ self.heights**2, volumes.sum()])
        return float(np.sqrt(sums[0] / sums[1]))

    def highest_singular(self, errors: LocalErrors, cause: Singularity) -> Peak | None:
        """The magnitude at the highest vertex that is singular for a cause; None without any."""
        for_cause = errors.singular[self.cells, None] == cause
        rows, slots = np.nonzero(self._singular_nodes(errors) & for_cause)
        own, element = [], self._state.stress.function_space.element
        for k in np.argsort(self._nodal[rows, slots])[-1:]:
            reference = element.interpolation_points[self._slots[self._sides[rows[k]], slots[[k]]]]
            own.append(Peak(self._nodal[rows[k], slots[k]], self._position(rows[[k]], reference)))
        return max(self.mesh.comm.allreduce(own), key=lambda peak: peak.value, default=None)

    def maxima(
        self, errors: LocalErrors, floor: Callable[[], float] = lambda: 0.0
    ) -> Iterator[Maximum]:
        """The distinct local maxima, highest first, and any plateau beside a singular one.

        The search ends below the ``floor``, which may depend on what has been found.
        """
        comm, left = self.mesh.comm, np.ones(len(self.cells), dtype=bool)
        lowest, below_singular = _LOWEST * abs(self.peak().value), np.zeros_like(left)
        while on_any_rank(comm, left.any()):
            peak, row = self.highest(np.flatnonzero(left))
            if abs(peak.value) < max(lowest, floor()):
                return
            rows = self._around(row)
            if not on_any_rank(comm, ~left[rows].all()):
                yield (found := self._maximum(peak, rows, errors))
                below_singular[rows] = found.spot.singular
            elif not on_any_rank(comm, (~left & ~below_singular)[rows].any()):
                far = self._plateau(rows[left[rows]], rows[~left[rows]])
                below_singular[rows] = far is None
                if far is not None:
                    yield self._maximum(self.highest(far)[0], far, errors)
            left[rows] = False

    def _sample(self, rows: Array, divisions: int) -> None:
        cell, element = self.mesh.basix_cell(), self._state.stress.function_space.element
        shape = connectivity.facet_shape(cell) if self._on_facets else cell
        lattice = basix.create_lattice(shape, divisions, basix.LatticeType.equispaced, True)
        by_side = connectivity.facet_points(cell, lattice) if self._on_facets else [lattice]
        for side, points in enumerate(by_side):
            nodes = nearest_nodes(element.interpolation_points[self._slots[side]], points)
            for batch in connectivity.in_batches(rows[self._sides[rows] == side], len(points)):
                stress = stress_in_cells(self._state, points, self.cells[batch], self._name)
                values = self._function(stress)
                highest = np.abs(values).argmax(axis=1)
                self._values[batch] = values[np.arange(len(batch)), highest]
                self._nodal[batch], self._tops[batch] = np.abs(values[:, nodes]), points[highest]
        self.heights[rows] = np.abs(self._values[rows])

    def highest(self, rows: Array) -> tuple[Peak, Array]:
        """The highest of some rows, and that row in an array that is empty on other ranks."""
        comm, heights = self.mesh.comm, self.heights[rows]
        high = heights >= (1 - _PROMINENCE) * max_over_ranks(comm, heights)
        if len(near := rows[high & self._rough[rows]]):
            self._sample(near, 2 * self._state.degree)
            self._rough[near] = False
        row = rows[[self.heights[rows].argmax()]] if len(rows) else rows
        peaks = comm.allgather(
            [Peak(float(self._values[k]), self._position(row, self._tops[row])) for k in row]
        )
        rank = int(np.argmax([abs(own[0].value) if own else -1 for own in peaks]))
        return peaks[rank][0], row if rank == comm.rank else row[:0]

    def holding(self, peak: Peak, rows: Array) -> Array:
        """Those of some rows that have a peak. One on a node belongs to all round it."""
        return rows[self.heights[rows] >= (1 - _ROUND_OFF) * abs(peak.value)]

    def _position(self, row: Array, reference: Array) -> Array:
        mesh, cell = self.mesh, self.cells[row]
        point = geometry.positions(mesh, reference, cell)[0, 0, : mesh.topology.dim]
        size = np.abs(mesh.geometry.x[mesh.geometry.dofmaps[0][cell]]).max()
        return np.where(np.abs(point) < _ROUND_OFF * size, 0.0, point)

    def _around(self, row: Array) -> Array:
        """The rows that can be reached from one without a dip."""
        mesh, index_map = self.mesh, self._state.stress.function_space.dofmap.index_map
        level = (1 - _PROMINENCE) * mesh.comm.allreduce(self._nodal[row].max(initial=0))
        rows = np.flatnonzero((self._nodal >= level).any(axis=1))
        nodes, nodal = self._nodes.take(rows, axis=0), self._nodal[rows]
        members = np.where(nodal >= level, nodes, self._nodes[rows, nodal.argmax(axis=1)][:, None])
        _, linked = linked_sets(mesh, members, index_map)
        return rows[linked == mesh.comm.allreduce(int(linked[np.isin(rows, row)].sum()))]

    def _plateau(self, rows: Array, higher: Array) -> Array | None:
        """The far half of some rows, if the stress has stopped falling away from the ``higher``."""
        comm, centres = self.mesh.comm, geometry.cell_centres(self.mesh)[self.cells]
        others = np.concatenate(comm.allgather(centres[higher]))
        own, squares = centres[rows] - others[0], np.full(len(rows), np.inf)
        for run in connectivity.in_batches(others - others[0], max(len(rows) // 30, 1)):
            squares = np.minimum(squares, (np.vecdot(run, run) - 2 * own @ run.T).min(axis=1))
        squares += np.vecdot(own, own)
        reach = max_over_ranks(comm, squares)
        sizes = geometry.error_sizes(self.mesh)[self.cells[rows]]
        half, quarter = (rows[squares > share**2 * reach] for share in (0.5, 0.75))
        nearer, farther = (max_over_ranks(comm, self.heights[far]) for far in (half, quarter))
        wide = reach > (_WIDE * max_over_ranks(comm, sizes)) ** 2
        return half if wide and farther >= (1 - _LEVEL) * nearer else None

    def _singular_nodes(self, errors: LocalErrors) -> Array:
        """Whether each row's nodes are singular vertices. A cell lists its vertices first."""
        bits = errors.vertices[self.cells, None].astype(int)
        return np.where(bits, bits >> np.minimum(self._slots[self._sides], 8) & 1, 1).astype(bool)

    def _maximum(self, peak: Peak, rows: Array, errors: LocalErrors) -> Maximum:
        """It is singular if it lies by a singular vertex, or if one is as high as it without a dip.

        A coarse cell also reaches to places that have nothing to do with its singular vertex.
        """
        comm, height, cause = self.mesh.comm, abs(peak.value), 0
        tied = self.holding(peak, rows)
        clear = tied[errors.singular[self.cells[tied]] == 0]
        crowded = not on_any_rank(comm, len(clear))
        if len(suspects := tied[errors.singular[self.cells[tied]] > 0]):
            cells, linear = self.cells[suspects], lagrange(self.mesh.basix_cell().name, 1)
            weights = linear.tabulate(0, self._tops[suspects])[0, :, :, 0]
            bits = errors.vertices[cells, None].astype(int) >> np.arange(weights.shape[1]) & 1
            high = self._singular_nodes(errors) & (self._nodal >= (1 - _PROMINENCE) * height)
            reached = (np.vecdot(weights, bits) >= 0.5) | high[suspects].any(axis=1)
            cause = errors.singular[cells[reached]].max(initial=0)
        why = Singularity(int(max_over_ranks(comm, cause)))
        top = tied if crowded else clear
        # A cell that says nothing of its own value may hide a higher top.
        blind = errors.discretisation[self.cells[rows]] >= (1 - _PROMINENCE) * height
        tied = np.union1d(tied, rows[blind & (errors.singular[self.cells[rows]] == 0)])
        size, shape = (
            max_over_ranks(comm, part[self.cells[tied]]) / (height or np.inf)
            for part in (errors.discretisation, errors.geometry)
        )
        error = np.inf if why else float(np.hypot(size, shape))
        return Maximum(HotSpot(*peak, error, bool(why)), size, shape, why, self.cells[top], crowded)
