"""Tangled cells, on which a solver would return plausible nonsense; bad cells; thin bodies."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import basix
import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..cells import ADVICE_ON_CURVED_CELLS, Determinant, lagrange, orientations, senses
from ..errors import MeshWarning
from ..runtime.parallel import on_any_rank, sum_over_ranks
from . import connectivity, geometry

# The outermost of the four Gauss points that integrate a quadratic stress, on (−1, 1).
_GAUSS_REACH = 2 * basix.make_quadrature(basix.CellType.interval, 7)[0].max() - 1
# From this shortness or skew on, a cell slows a point smoother down. Meshers leave up to a tenth
# of the tetrahedra of a good mesh beyond it, and that does no harm; a fifth does.
POOR, _WIDESPREAD = 2.6, 0.2
# A single cell does harm from here on.
_HARMFUL = 6.0


def tangle_in(mesh: Mesh) -> str | None:
    """What is wrong with the cells and how to cure it, if anything is. Collective.

    Clockwise cells are fine, and so is a Jacobian that only touches zero at a corner. A corner
    of a little over 180° gives a warning.
    """
    dim, element = mesh.topology.dim, geometry.coordinate_element(mesh)
    cells = mesh.geometry.dofmaps[0][connectivity.owned_cells(mesh)]
    orientation, sound = orientations(Determinant(element), mesh.geometry.x[:, :dim], cells)
    dented = np.flatnonzero(~sound)
    dented = dented[_only_dented(element, mesh.geometry.x[cells[dented], :dim])]
    sound[dented] = True
    if count := mesh.comm.allreduce(int(np.count_nonzero(~sound))):
        place = geometry.format_any_entity(mesh, dim, np.flatnonzero(~sound))
        fault = "is flat or turns inside out (its Jacobian vanishes or changes sign)"
        fault += f", one of {count} such cells" * (count > 1)
    elif on_any_rank(mesh.comm, len(folded := _folded_facets(mesh, orientation))):
        place = geometry.format_any_entity(mesh, dim - 1, folded)
        fault = "is inverted and overlaps its neighbour"
    else:
        if place := geometry.format_any_entity(mesh, dim, dented):
            count = mesh.comm.allreduce(len(dented))
            warnings.warn(
                f"The Jacobian is slightly negative at a corner of the cell near {place}"
                + f", one of {count} such cells" * (count > 1)
                + ". The stress there is less accurate; remesh if it matters.",
                MeshWarning,
                stacklevel=2,
            )
        return None
    cure = f". {ADVICE_ON_CURVED_CELLS}" if element.degree > 1 else ", or remesh with smaller cells"
    return f"the cell near {place} {fault}. Check the node order and coordinates there{cure}"


def _only_dented(element: basix.finite_element.FiniteElement, nodes: Array) -> Array:
    """Which unsound cells owe that to a re-entrant corner, and are sound between Gauss points."""
    if connectivity.is_simplex(element.cell_type) or not len(nodes):
        return np.zeros(len(nodes), dtype=bool)

    def sound(of: basix.finite_element.FiniteElement, x: Array) -> Array:
        cells = np.arange(x[..., 0].size).reshape(x.shape[:2])
        return orientations(Determinant(of), x.reshape(-1, dim), cells)[1]

    dim, linear = nodes.shape[2], lagrange(element.cell_type.name, 1)
    core = element.tabulate(0, 0.5 + _GAUSS_REACH * (element.points - 0.5))[0, :, :, 0]
    dented = sound(element, core @ nodes) & ~sound(linear, nodes[:, : linear.dim])
    # An edge that runs against those parallel to it twists the cell.
    corners = nodes[:, : linear.dim].reshape(-1, *[2] * dim, dim)
    for axis in range(1, dim + 1):
        edges = np.diff(corners, axis=axis).reshape(len(nodes), -1, dim)
        dented &= (np.vecdot(edges, edges.mean(axis=1, keepdims=True)) > 0).all(axis=1)
    return dented


def _folded_facets(mesh: Mesh, orientation: Array) -> Array:
    """Facets whose two cells lie on the same side: both then run round them the same way."""
    dim, owned = mesh.topology.dim, len(orientation)
    facets = connectivity.adjacent(mesh, dim, dim - 1)[:owned]
    numbers = connectivity.global_numbers(mesh, 0, connectivity.adjacent(mesh, dim, 0)[:owned])
    sense = senses(mesh.basix_cell(), numbers) * orientation[:, None]
    balance = la.vector(mesh.topology.index_map(dim - 1))
    balance.array[:] = np.bincount(facets.ravel(), sense.ravel(), len(balance.array))
    balance.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(np.abs(balance.array[: balance.index_map.size_local]) == 2)


@dataclass(frozen=True)
class CellShapes:
    """The two ways in which each owned cell can be bad.

    Attributes:
        mesh: That of the cells.
        directions: The distinct directions of the reference cell's edges, (directions, d).
        lengths: The cell's length along each of them, (cells, directions).
        volumes: Those of the cells if they were affine.
        skew: How much flatter the cell is than its edges explain. It is 1 for any box, at most
            1.5 for a regular simplex, and large for a sliver or a sheared cell.
    """

    mesh: Mesh
    directions: Array
    lengths: Array
    volumes: Array
    skew: Array

    @classmethod
    def of(cls, mesh: Mesh) -> "CellShapes":
        """Measure the cells at their centres."""
        cell, dim = mesh.basix_cell(), mesh.topology.dim
        corners = basix.geometry(cell)
        ends = corners[np.array(basix.topology(cell)[1])]
        directions = np.unique(ends[:, 1] - ends[:, 0], axis=0)
        jacobians = geometry.central_jacobians(mesh, connectivity.owned_cells(mesh))
        edges = np.tensordot(directions, jacobians, (1, 2))
        lengths = np.sqrt(np.einsum("kci,kci->kc", edges, edges))
        volumes = np.abs(geometry.determinants(jacobians))
        # Any edges that span the cell have its volume as their determinant.
        boxes = [
            lengths[list(chosen)].prod(axis=0)
            for chosen in combinations(range(len(directions)), dim)
            if abs(geometry.determinants(directions[list(chosen)])) > 0.5
        ]
        skew = np.min(boxes, axis=0) / volumes
        return cls(mesh, directions, lengths.T, volumes * basix.cell.volume(cell), skew)

    @cached_property
    def shortness(self) -> Array:
        """The cell's greatest length over that in each direction, (cells, directions)."""
        return self.lengths.max(axis=1, keepdims=True) / self.lengths

    @cached_property
    def badness(self) -> Array:
        """The greater of each cell's skew and shortness."""
        return np.maximum(self.skew, self.shortness.max(axis=1))

    @cached_property
    def widely_bad(self) -> bool:
        """Whether a good part of the mesh is stretched or skewed. Collective."""
        counts = [np.count_nonzero(self.badness > POOR), len(self.skew)]
        poor, cells = sum_over_ranks(self.mesh.comm, np.array(counts))
        return bool(poor > _WIDESPREAD * cells)

    @cached_property
    def bad(self) -> bool:
        """Whether the cells slow a point smoother down. Collective."""
        return self.widely_bad or on_any_rank(self.mesh.comm, (self.badness > _HARMFUL).any())

    @cached_property
    def thickness(self) -> float:
        """Twice the volume over the surface: a plate's thickness, a rod's radius. Collective."""
        mesh, shape = self.mesh, connectivity.facet_shape(self.mesh.basix_cell())
        sides = connectivity.cells_and_sides(mesh, connectivity.boundary_facets(mesh))
        centre, weight = basix.make_quadrature(shape, 0)
        areas = geometry.side_frames(mesh, *sides, centre)[2] @ weight
        volume, surface = sum_over_ranks(mesh.comm, [self.volumes.sum(), areas.sum()])
        return float(2 * volume / surface)

    @property
    def slenderness(self) -> float:
        """The body's diameter over its `thickness`. Collective."""
        return geometry.diameter(self.mesh) / self.thickness

    @property
    def typical_length(self) -> float:
        """The mean over the volume of the cells' greatest length. Collective."""
        sums = [self.volumes @ self.lengths.max(axis=1), self.volumes.sum()]
        weighted, volume = sum_over_ranks(self.mesh.comm, sums)
        return float(weighted / volume)
