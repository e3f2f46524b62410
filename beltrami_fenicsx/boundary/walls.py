"""The true surface behind the facets of a frictionless wall. Everything here is collective.

Each facet's own normal would hold a vertex of a faceted face in two directions, and lock it. So
the rigid motions that slide along each face are measured, and its normals are tilted to let them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..fem import spaces
from ..fem.quadrature import FacetRule
from ..fem.spaces import centred, motions_at
from ..mesh import connectivity, geometry
from ..mesh.surface import SHARP, boundary_of
from ..runtime.parallel import sum_over_ranks
from .terms import Restraint

# Facets that meet at a sharp edge are two walls; so far do their normals spread about the mean.
_TWO_WALLS = np.tan(np.radians(SHARP / 2)) ** 2
# A motion that leaves a wall by more than this share of its size does not slide along it.
_FACETING = 0.03
# Sliding motions that are this nearly parallel at a node, or this small, count once or not at all.
_DEPENDENT = 0.05
# A motion that is held by less than this share is held by round-off alone.
_EXACT = 1e-6


@dataclass(frozen=True)
class Glide:
    """The rigid motions that slide along the true surface which some facets stand for.

    Attributes:
        origin: The centre of the mesh.
        unit: Its diagonal.
        free: Columns that combine `motions_at` into those that nothing else resists.
        resisted: The same for the others.
    """

    origin: Array
    unit: float
    free: Array
    resisted: Array

    def tilted(self, points: Array, directions: Array) -> Array:
        """Rows (n, rows, d) at ``points`` (n, d), tilted so that these motions slide exactly.

        Otherwise the facets of a round bore would carry a torque, with an enormous stress. This
        is not collective.
        """
        motions, dim = motions_at((points - self.origin) / self.unit), points.shape[1]
        across = np.broadcast_to(np.eye(dim), (len(points), dim, dim))
        for columns in (self.free, self.resisted):
            sliding = across @ np.einsum("mk,mni->nik", columns, motions)
            if sliding.size:
                tangents, sizes, _ = np.linalg.svd(sliding, full_matrices=False)
                # A free motion must slide even beside its axis, where it is small.
                scale = np.maximum(sizes[:, :1], _EXACT) if columns is self.free else 1
                tangents = tangents * (sizes > _DEPENDENT * scale)[:, None]
                across = across - tangents @ tangents.mT
        tilted = directions @ across
        # A point at which the motion does leave the wall keeps its own direction.
        slight = np.linalg.norm(tilted - directions, axis=2, keepdims=True) < np.sqrt(_TWO_WALLS)
        return np.where(slight, tilted, directions)

    def normals(self, points: Array, of_facets: Array) -> Array:
        """The unit normals (..., d) of the true surface. This is not collective."""
        dim = points.shape[-1]
        rows = self.tilted(points.reshape(-1, dim), of_facets.reshape(-1, 1, dim))
        return (rows / np.linalg.norm(rows, axis=2, keepdims=True)).reshape(of_facets.shape)


class Wall(NamedTuple):
    """The owned facets of one smooth face, and the motions that slide along it."""

    facets: Array
    glide: Glide


class _Leaving(NamedTuple):
    """Mean products over a wall: of the rigid motions, and of their parts along its normals.

    ``smooth`` is what remains of ``total`` after averaging round each vertex. Facets lean from a
    round surface to and fro, which averages out; a taper or a flat wall leans one way.
    """

    size: Array
    total: Array
    smooth: Array

    @classmethod
    def of(cls, mesh: Mesh, facets: Array) -> "_Leaving":
        rule = FacetRule.on(mesh, facets, 2 * geometry.coordinate_element(mesh).degree + 2)
        dim, areas = mesh.topology.dim, rule.areas
        motions = motions_at(centred(mesh, rule.positions.reshape(-1, dim)))
        motions = motions.reshape(len(motions), *rule.normals.shape)
        leaving = np.moveaxis(np.vecdot(motions, rule.normals), 0, 2)
        slots, hats = rule.basis(basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1))
        vertices = connectivity.adjacent(mesh, dim, 0)[rule.cells[:, None], slots]
        moments = hats.T @ np.dstack([areas, areas[..., None] * leaving])
        around = spaces.mean_at_nodes(mesh.topology.index_map(0), vertices, moments)[vertices]
        averaged = around[..., 1:] / around[..., :1]
        local = [
            np.einsum("afqi,fq,bfqi->ab", motions, areas, motions),
            np.einsum("fqa,fq,fqb->ab", leaving, areas, leaving),
            np.einsum("fva,fv,fvb->ab", averaged, moments[..., 0], averaged),
        ]
        return cls(*sum_over_ranks(mesh.comm, local) / sum_over_ranks(mesh.comm, areas.sum()))

    def sliding(self, among: Array) -> Array:
        """The combinations of the columns ``among`` that slide, each of size one."""
        scales, basis = np.linalg.eigh(among.T @ self.size @ among)
        basis = among @ basis / np.sqrt(scales)
        smooth, combinations = np.linalg.eigh(basis.T @ self.smooth @ basis)
        motions = basis @ combinations
        total = np.diag(motions.T @ self.total @ motions)
        return motions[:, smooth < np.clip(total / 2, _EXACT**2, _FACETING**2)]


def walls_of(
    space: fem.FunctionSpace, facets: Array, others: Iterable[Restraint] = ()
) -> list[Wall]:
    """The smooth faces that some owned boundary ``facets`` form.

    Facets give a bore's axis only nearly. A turn that the ``others`` and the flat walls allow must
    be the very same for all, or between them they would jam it.
    """
    mesh, dim, surface = space.mesh, space.mesh.topology.dim, boundary_of(space.mesh)
    chosen = surface.among(facets)
    of = surface.faces(chosen)
    smooth_faces = connectivity.split_by(of[surface.local], surface.facets, np.unique(of[chosen]))
    leavings = [_Leaving.of(mesh, face) for face in smooth_faces]
    everything = np.eye(dim * (dim + 1) // 2)
    own = [leaving.sliding(everything) for leaving in leavings]
    exact = [
        leaving.total
        for leaving, motions in zip(leavings, own, strict=True)
        if np.trace(motions.T @ leaving.total @ motions) < _EXACT**2
    ]
    x = centred(mesh, space.tabulate_dof_coordinates()[:, :dim])
    for nodes, directions, _ in others:
        held = (directions @ motions_at(x[nodes])[..., None])[..., 0]
        products = sum_over_ranks(mesh.comm, np.tensordot(held, held, ((1, 2), (1, 2))))
        exact.append(products / max(sum_over_ranks(mesh.comm, len(nodes)), 1))
    resistance, motions = np.linalg.eigh(sum(exact, 0 * everything))
    allowed = motions[:, resistance <= _EXACT**2 * resistance[-1]]
    free = _concentric(_Leaving(*np.mean(leavings, axis=0)).sliding(allowed))

    frame, walls = _frame(mesh), []
    for face, leaving, motions in zip(smooth_faces, leavings, own, strict=True):
        rest = np.linalg.svd(motions.T @ leaving.size @ free)[0][:, free.shape[1] :]
        walls.append(Wall(face, Glide(*frame, free, motions @ rest)))
    return walls


def glide_along(mesh: Mesh, facets: Array) -> Glide:
    """That of some owned facets, taken as one surface."""
    leaving = _Leaving.of(mesh, facets)
    free = _concentric(leaving.sliding(np.eye(len(leaving.size))))
    return Glide(*_frame(mesh), free, free[:, :0])


def _frame(mesh: Mesh) -> tuple[Array, float]:
    return geometry.bounding_box(mesh).mean(axis=0), geometry.diameter(mesh)


def _concentric(motions: Array) -> Array:
    """The three turns in a ball's socket get one centre, without which they would jam."""
    if motions.shape != (6, 3) or np.linalg.cond(motions[3:]) > 1 / _DEPENDENT:
        return motions
    shifts = motions[:3] @ np.linalg.inv(motions[3:])
    return np.vstack([(shifts - shifts.T) / 2 @ motions[3:], motions[3:]])


def wall_directions(space: fem.FunctionSpace, surface: Array, nodes: Array) -> Array:
    """Rows (nodes, d, d), held directions or zero, for ``nodes`` on the facets ``surface``."""
    mesh, element, dim = space.mesh, space.element.basix_element, space.mesh.topology.dim
    cells, sides = connectivity.cells_and_sides(mesh, surface)
    facet, slots = connectivity.facet_nodes(element)
    normals = geometry.side_frames(mesh, cells, sides, facet.points)[1]
    squares = (normals[..., :, None] * normals[..., None, :]).reshape(*normals.shape[:2], dim * dim)
    on_facets = space.dofmap.list[cells[:, None], slots[sides]]
    mean = spaces.mean_at_nodes(space.dofmap.index_map, on_facets, squares)[nodes]

    sizes, axes = np.linalg.eigh(mean.reshape(-1, dim, dim))
    return (axes * (sizes > _TWO_WALLS * sizes[:, -1:])[:, None]).mT
