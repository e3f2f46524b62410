"""A higher degree on some cells, joined to the stress of the whole body. All collective."""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..fem import spaces
from ..mesh import connectivity
from ..mesh.domain import Group, Patch, surrounded
from ..results.quantities import norm
from ..results.state import StressState, stress_in_cells
from ..runtime.parallel import sum_over_ranks
from . import calibration
from .hot_spots import Peak, Sampling

# The nodes of a patch that takes about half a second. A larger one must be needed.
_AFFORDABLE = 3000
# A change that is this much smaller than the one before is taken for chance.
_SURPRISE = 10


def cost(mesh: Mesh, cells: Array, degree: int) -> float:
    """Of solving some owned cells, in units of an affordable patch."""
    nodes = basix.cell.volume(mesh.basix_cell()) * degree**mesh.topology.dim
    return float(sum_over_ranks(mesh.comm, len(cells))) * nodes / _AFFORDABLE


def patch_round(mesh: Mesh, core: Array, degree: int) -> Array:
    """Some owned cells with one layer round them, and as many more as are affordable."""
    cells = surrounded(mesh, core)
    if cost(mesh, connectivity.owned_cells(mesh), degree) <= 1:
        return connectivity.owned_cells(mesh)
    while cost(mesh, cells, degree) < cost(mesh, more := surrounded(mesh, cells), degree) <= 1:
        cells = more
    return cells


@dataclass(frozen=True)
class Finer:
    """A stress of higher degree on a ``patch``, beside the ``coarse`` one of the whole body.

    ``cut_error`` is the error that the displacement on its cut may cause. ``earlier`` is the
    `change` of the step before, or 0.
    """

    coarse: StressState
    patch: Patch
    state: StressState
    cut_error: float
    earlier: Array | float = 0.0

    @property
    def cells(self) -> int:
        """How many were solved."""
        return self.patch.mesh.topology.index_map(self.patch.mesh.topology.dim).size_global

    @cached_property
    def change(self) -> Array:
        """The largest |Δσ| in each owned cell of the whole; zero outside the patch."""
        points, own = self._points(), connectivity.owned_cells(self.patch.mesh)
        change = np.zeros(len(connectivity.owned_cells(self.patch.whole)))
        for cells in connectivity.in_batches(own, len(points)):
            before = stress_in_cells(self.coarse, points, self.patch.parents[cells])
            gaps = norm(stress_in_cells(self.state, points, cells) - before)
            change[self.patch.parents[cells]] = gaps.max(axis=1)
        return change

    @cached_property
    def remaining(self) -> Array:
        """The error that is left in those cells.

        The change is the coarse error, which falls as the residual does. Two peaks often agree by
        chance, and two whole cells seldom, as on either side of an overshoot.
        At degree p, a largest value is up to p² times a mean.
        """
        after, fall = spaces.cell_values(self.state.error_indicator), np.zeros(len(self.change))
        parents = self.patch.parents[: len(after)]
        before = np.maximum(spaces.cell_values(self.coarse.error_indicator)[parents], after)
        fall[parents] = after / np.where(before > 0, before, 1)
        fall *= (self.state.degree / self.coarse.degree) ** 2
        left = np.maximum(fall * self.change, np.minimum(fall, 1) * self.earlier / _SURPRISE)
        return calibration.REMAINDER * left + self.cut_error

    def peak(self, coarse: Sampling, group: Group | None, core: Array) -> tuple[Peak, Array]:
        """That of the same quantity in some owned cells of the whole, and which of them have it."""
        sampling = coarse.of(self.state, group and self.patch.group(group))
        parents = self.patch.parents[sampling.cells]
        rows = np.flatnonzero(np.isin(parents, core))
        peak = sampling.highest(rows)[0]
        return peak, parents[sampling.holding(peak, rows)]

    def weights(self, core: Array, singular: Array) -> Array:
        """At each vertex of the owned cells, 1 if the patch is to be believed there, or else 0.

        It is not on its cut, nor beside singular places unless the ``core`` lies there.
        """
        mesh, dim = self.patch.whole, self.patch.whole.topology.dim
        beyond = np.ones(len(singular), dtype=bool)
        beyond[self.patch.parents[: len(connectivity.owned_cells(self.patch.mesh))]] = False
        cut, rough, wanted = (
            connectivity.vertices_on(mesh, dim, cells)
            for cells in (np.flatnonzero(beyond), np.flatnonzero(singular), core)
        )
        corners = connectivity.adjacent(mesh, dim, 0)[: len(singular)]
        return (~cut & (wanted | ~rough))[corners] * 1.0

    def joined(self, weights: Array, temperature: fem.Function | None) -> StressState:
        """One continuous stress, which passes from the coarse to the finer by the ``weights``."""
        mesh, body, points = self.patch.whole, self.coarse._body, self._points()
        stress = fem.Function(body.regions.space(self.state.degree, self.state.stress.ufl_shape))
        nodal, nodes = spaces.node_values(stress), stress.function_space.dofmap.list
        for cells in connectivity.in_batches(connectivity.local_cells(mesh), len(points)):
            nodal[nodes[cells]] = spaces.sample(self.coarse.stress, points, cells)

        own = connectivity.owned_cells(self.patch.mesh)
        parents = self.patch.parents[own]
        hats = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1).tabulate(0, points)
        shares = (weights[parents] @ hats[0, :, :, 0].T)[..., None]
        step = shares * (spaces.sample(self.state.stress, points, own) - nodal[nodes[parents]])
        nodal += spaces.mean_at_nodes(stress.function_space.dofmap.index_map, nodes[parents], step)
        stress.x.scatter_forward()
        indicator = spaces.cell_values(self.coarse.error_indicator)
        trusted = weights[parents].all(axis=1)
        indicator[parents[trusted]] = spaces.cell_values(self.state.error_indicator)[trusted]
        return StressState.of(stress, body, temperature, indicator)

    def _points(self) -> Array:
        return self.state.stress.function_space.element.interpolation_points
