"""The one model of a boundary: its facets, their edges, its smooth faces, planes and slits.

A *half-edge* is one facet's side of an edge, which in 2D is a vertex. A *kink* is the angle by
which the surface turns there. Every rank holds the whole surface, which is small beside the body.
Functions of a mesh are collective.
"""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np
import scipy
from dolfinx.mesh import Mesh

from ..arrays import Array, RowIndex, components
from ..runtime.parallel import on_any_rank
from ..runtime.values import format_point
from . import connectivity, geometry

FLAT = 0.5
"""The degrees within which normals belong to one plane."""
SHARP = 50.0
"""The degrees from which a kink is surely a corner. Two facets to a quarter circle turn by less."""
# Nobody draws a corner that turns by fewer degrees.
_SLIGHTEST_CORNER = 5.0
# Curved cells on a smooth surface meet at a kink of less than this share of their own bend.
_KINK_PER_BEND = 0.5
# A faceted curve goes on turning by this share of a kink at least; where it ends, by half.
_ONWARD = 0.25
# How far inside its facet a half-edge is looked at, as a share of the way to the centre.
_INSET = 1e-3
# A mesh of voxels has thousands of faces, and each group costs time in saving.
_MOST_FACES = 200
# Faces are sorted by positions rounded to this share of the body, so that round-off has no say.
_SORTING_STEP = 1e-5
# Facets lie on each other if the gap is below this share of their size, and their normals are
# opposite within this cosine, which is 2.5 degrees.
_GAP, _OPPOSITE = 1e-3, -0.999
# Planes are first compared in steps this coarse, which spares most meshes the search.
_NORMAL_STEP, _OFFSET_STEP = 1e-2, 1e-3
# The facet behind another is among this many with the nearest centres.
_NEAREST = 12
# A place for the boundary of each mesh, which a rank empties when one of its own nodes moves.
_kept: Callable[[Mesh], list["Surface"]] = geometry.remembered(lambda _: [])
# Relative to the body: loose enough for coordinates saved with six digits.
_FLATNESS = 2e-5
# A marker with more planes than this stands for a faceted curved surface.
_MOST_PLANES = 12


class Surface:
    """The closed surface that some ``sides`` of some owned ``cells`` form. Collective to create.

    With the ``regions`` of those cells, each region has a surface of its own.

    Attributes:
        facets: This rank's facets. ``local`` is their slice of the rows for all facets.
        edges: The local edge of each of their half-edges, (facets, half-edges).
        points: The reference facet point beside each of a facet's half-edges.
        numbers: For all facets, the global numbers of their vertices, which lie at ``corners``.
        vertices: The same, but distinct between regions. ``ends`` are those of all half-edges.
        centres: For all facets, where the middle lies. ``facing`` is the outward normal there.
        bend: For all facets, by how many degrees the normal strays from that.
        straight: For all facets, whether it has no bulge. A quadrilateral may still be warped.
        facet: For all half-edges, the row of the facet.
        middle: For all half-edges, where the middle lies. ``normal`` is the outward normal there.
        inward: For all half-edges, the unit vector into the facet.
        twin: For all half-edges, the other one of the same edge; −1 at a hinge, which has more.
    """

    # Collapsed cells have no normals, and yet their mesh can be described.
    @np.errstate(all="ignore")
    def __init__(self, mesh: Mesh, cells: Array, sides: Array, regions: Array | int = 0) -> None:
        cell, dim = mesh.basix_cell(), mesh.topology.dim
        self._mesh, self.cells, self.sides = weakref.ref(mesh), cells, sides
        self.facets = connectivity.adjacent(mesh, dim, dim - 1)[cells, sides]
        first = sum(mesh.comm.allgather(len(cells))[: mesh.comm.rank])
        self.local = slice(first, first + len(cells))
        shape, topology = connectivity.facet_shape(cell), basix.topology(cell)
        corners, ends = basix.geometry(shape), basix.topology(shape)[dim - 2]
        slots = [[topology[-3].index(sorted(np.take(f, e))) for e in ends] for f in topology[-2]]
        edges = connectivity.adjacent(mesh, dim, dim - 2)
        self.edges = edges[cells[:, None], np.array(slots)[sides]]

        centre, middles = corners.mean(axis=0, keepdims=True), corners[ends].mean(axis=1)
        self.points = middles + _INSET * (centre - middles)
        aside = middles + _INSET * (corners[ends][:, 0] - middles)
        samples = np.vstack([middles, self.points, aside, centre])
        where, normals, *_ = geometry.side_frames(mesh, cells, sides, samples)
        start, into, along = np.split(where[:, :-1], 3, axis=1)
        normal, inward = normals[:, : len(ends)], into - start
        for across in [normal, _unit(along - start)] if dim == 3 else [normal]:
            inward -= across * np.vecdot(inward, across)[..., None]

        on_side = np.array(topology[-2])[sides]
        vertices = connectivity.adjacent(mesh, dim, 0)[cells[:, None], on_side]
        nodes = connectivity.vertex_nodes(mesh)[vertices]
        self.numbers = self._joined(connectivity.global_numbers(mesh, 0, vertices))
        region = self._joined(np.broadcast_to(regions, len(cells)))
        self.vertices = self.numbers + mesh.topology.index_map(0).size_global * region[:, None]
        self.ends = self.vertices[:, ends].reshape(-1, dim - 1)
        self.corners = self._joined(mesh.geometry.x[nodes, :dim])
        self.centres, self.facing = self._joined(where[:, -1]), self._joined(normals[:, -1])
        self.bend = self._joined(degrees_between(normal, normals[:, -1:]).max(axis=1))
        bulge = np.abs(90 - degrees_between(_unit(into - start), normals[:, -1:]))
        self.straight = self._joined(bulge.max(axis=1) < FLAT)
        self.facet = np.arange(len(self.bend)).repeat(len(ends))
        self.middle, self.normal, self.inward = map(self.gather, (start, normal, _unit(inward)))
        self.twin = RowIndex(self.ends).twins

    @property
    def mesh(self) -> Mesh:
        """Held weakly, so that remembering a surface does not keep its mesh alive."""
        return self._mesh()

    def gather(self, values: Array) -> Array:
        """A row for every half-edge, from own values (facets, half-edges or 1, ...). Collective."""
        rest = values.shape[2:]
        return self._joined(np.broadcast_to(values, self.edges.shape + rest)).reshape(-1, *rest)

    def own(self, values: Array) -> Array:
        """This rank's share (facets, half-edges, ...) of a row for every half-edge."""
        return values.reshape(-1, len(self.points), *values.shape[1:])[self.local]

    def rows(self, facets: Array) -> Array:
        """The rows of some of this rank's facets of the boundary, which are sorted."""
        return self.local.start + np.searchsorted(self.facets, facets)

    def among(self, facets: Array) -> Array:
        """Whether each of all facets is among its rank's ``facets``. Collective."""
        return self._joined(np.isin(self.facets, facets))

    def touching(self, rows: Array) -> tuple[Array, Array]:
        """Pairs of a position in ``rows`` and a facet that shares a vertex with that facet."""
        facet = np.arange(len(self.vertices)).repeat(self.vertices.shape[1])
        incidence = scipy.sparse.csr_array((np.ones(len(facet)), (facet, self.vertices.ravel())))
        return (incidence[rows] @ incidence.T).nonzero()

    @cached_property
    def dihedral(self) -> Array:
        """The angle within the body between each half-edge's facet and its twin's, in degrees."""
        other = self.inward[self.twin]
        angle = np.arctan2(-np.vecdot(other, self.normal), np.vecdot(other, self.inward))
        # The two faces of a crack coincide; no body has an edge that sharp.
        return np.degrees(np.where(angle > _INSET, angle, angle + 2 * np.pi))

    def faces(self, chosen: Array | None = None, joined: Array | None = None) -> Array:
        """The face of each facet. By default all facets are chosen, and join where it is smooth."""
        if joined is None:
            joined = self.rounded(self.dihedral - 180, self.twin, np.zeros_like(self.normal))
        joined, other = joined & (self.twin >= 0), self.facet[self.twin]
        if chosen is not None:
            joined &= chosen[self.facet] & chosen[other]
        return components(self.facet[joined], other[joined], len(self.bend))

    def hemmed_in(self, facets: Array) -> Array:
        """Those of some own facets whose faces have no vertex to themselves. Collective."""
        chosen = self.among(facets)
        face, vertices = self.faces(chosen), self.vertices[chosen]
        pairs = np.column_stack([vertices.ravel(), face[chosen].repeat(vertices.shape[1])])
        vertex, its_face = np.unique(pairs, axis=0).T
        hemmed = chosen & ~np.isin(face, its_face[np.bincount(vertex)[vertex] == 1])
        return self.facets[hemmed[self.local]]

    def rounded(self, kink: Array, twin: Array, mirrors: Array) -> Array:
        """Whether a ``kink`` in degrees, positive if concave, only stands for a smooth surface.

        ``mirrors`` are the normals of the half-edges on mirrors, and zero for the others.
        """
        size, pair = np.abs(kink), np.array([self.facet, self.facet[twin]])
        smooth = size < np.maximum(_SLIGHTEST_CORNER, _KINK_PER_BEND * self.bend[pair].sum(axis=0))
        doubtful = np.flatnonzero(~smooth & self.straight[pair].all(axis=0) & (size < SHARP))
        onward = np.zeros(len(kink), dtype=bool)
        if len(doubtful):
            onward[doubtful] = self._turns_on(doubtful, kink[doubtful], mirrors)
        return smooth | onward | onward[twin]

    def _turns_on(self, half_edges: Array, kink: Array, mirrors: Array) -> Array:
        """Whether the surface turns again, about the same axis, just beyond each one's facet."""
        row, neighbour = self.touching(self.facet[half_edges])
        edge, width = half_edges[row], len(self.points)
        # Beyond a mirror, a facet that is none goes on as its own image.
        mirror = mirrors[neighbour * width] * ~mirrors[edge].any(axis=1, keepdims=True)
        source = np.where(mirror.any(axis=1), self.facet[edge], neighbour)
        beyond = reflected(self.facing[source], mirror)
        tilt = -np.sign(kink[row]) * np.vecdot(beyond, self.inward[edge])
        if self.mesh.topology.dim == 3:
            # Triangles on a curved surface also zigzag.
            centre = self.centres[neighbour]
            centre += reflected(self.centres[source] - centre, mirror)
            far_side = np.vecdot(centre - self.middle[edge], self.inward[edge]) > 0
            tilt[far_side] = np.abs(tilt[far_side])
        gentle = degrees_between(beyond, self.normal[edge]) < SHARP
        onward = gentle & (tilt > np.sin(np.radians(_ONWARD * np.abs(kink[row]))))
        return np.bincount(row[onward], minlength=len(half_edges)) > 0

    def _joined(self, own: Array) -> Array:
        return np.concatenate(self.mesh.comm.allgather(own))


def boundary_of(mesh: Mesh) -> Surface:
    """The boundary, which is built anew only after a node has moved on some rank. Collective."""
    kept = _kept(mesh)
    if on_any_rank(mesh.comm, not kept):
        facets = connectivity.boundary_facets(mesh)
        kept[:] = [Surface(mesh, *connectivity.cells_and_sides(mesh, facets))]
    return kept[0]


def face_name(number: int) -> str:
    """The key of a face."""
    return f"face {number}"


def faces_by_angle(mesh: Mesh) -> dict[str, Array]:
    """The owned facets of each face, numbered by the middle of its box along x, then y, then z."""
    surface = boundary_of(mesh)
    face = surface.faces()
    count = face.max(initial=-1) + 1
    lower, upper = np.full((2, count, mesh.geometry.dim), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(lower, face, surface.corners.min(axis=1))
    np.maximum.at(upper, face, surface.corners.max(axis=1))
    # The two faces of a crack differ only in their normals.
    facing = np.zeros_like(lower)
    np.add.at(facing, face, surface.facing)
    facing /= np.bincount(face)[:, None]
    origin, size = geometry.bounding_box(mesh)[0], geometry.diameter(mesh)
    places = np.hstack([((lower + upper) / 2 - origin) / size, (upper - lower) / size, facing])
    places = np.round(places / _SORTING_STEP)
    order = np.lexsort(places.T[::-1])

    spans = np.round(np.linalg.norm(upper - lower, axis=1) / size / _SORTING_STEP)
    named = order[np.sort(np.argsort(-spans[order], kind="stable")[:_MOST_FACES])]
    own = face[surface.local]
    faces = {face_name(k): surface.facets[own == one] for k, one in enumerate(named, start=1)}
    if len(named) < count:
        faces["other faces"] = surface.facets[~np.isin(own, named)]
    return faces


def slit_ends(mesh: Mesh, *, hanging: bool = False) -> Array:
    """The local vertices at which two facets that lie on each other are joined.

    With ``hanging``, only where those facets differ, as they do round a hanging node.
    """
    surface = boundary_of(mesh)
    corners, vertices = surface.corners - surface.corners.min(axis=(0, 1)), surface.vertices
    first, second = _back_to_back(corners, np.nan_to_num(surface.facing), hanging)
    shared = (vertices[first, :, None] == vertices[second, None]).any(axis=2)
    return _local(mesh, vertices[first][shared])


def pinches(mesh: Mesh) -> Array:
    """The local vertices of a 3D mesh at which separate sheets of the boundary meet."""
    if mesh.topology.dim == 2:
        return np.zeros(0, dtype=np.int32)
    vertices = boundary_of(mesh).vertices
    # Basix lists a quadrilateral's corners row by row, and not round it.
    ring = vertices[:, [0, 1, 3, 2]] if vertices.shape[1] == 4 else vertices
    base = ring.max() + 1
    # Each facet links the two edges that leave one of its vertices.
    spokes = [(ring * base + np.roll(ring, turn, axis=1)).ravel() for turn in (1, -1)]
    keys, index = np.unique(np.concatenate(spokes), return_inverse=True)
    fan = components(index[: ring.size], index[ring.size :], len(keys))
    hubs = keys[np.unique(fan, return_index=True)[1]] // base
    return _local(mesh, np.flatnonzero(np.bincount(hubs) > 1))


def degrees_between(first: Array, second: Array) -> Array:
    """The angle between unit vectors."""
    return np.degrees(np.arccos(np.clip(np.vecdot(first, second), -1, 1)))


def reflected(vectors: Array, mirrors: Array) -> Array:
    """Images in planes with these unit normals. A zero normal changes nothing."""
    return vectors - 2 * np.vecdot(np.nan_to_num(vectors), mirrors)[:, None] * mirrors


def _back_to_back(corners: Array, normals: Array, unlike: bool) -> tuple[Array, Array]:
    """Pairs of facets of which the first has its centre on the second, and faces it."""
    centres, sizes = corners.mean(axis=1), np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    offsets = np.vecdot(centres, normals) / np.linalg.norm(corners.max(axis=(0, 1)))
    planes = np.round(np.column_stack([normals / _NORMAL_STEP, offsets / _OFFSET_STEP]))
    codes = planes.astype(np.int64) @ 4096 ** np.arange(planes.shape[1])
    suspects = np.flatnonzero(np.isin(codes, -codes))
    if not len(suspects):
        return suspects, suspects
    count = min(_NEAREST, len(suspects))
    apart, near = scipy.spatial.KDTree(centres[suspects]).query(centres[suspects], count)
    first, second = suspects.repeat(count), suspects[near.ravel()]
    gap = np.abs(np.vecdot(centres[first] - centres[second], normals[second]))
    close = (np.vecdot(normals[first], normals[second]) < _OPPOSITE) & (gap < _GAP * sizes[second])
    if unlike:
        close &= apart.ravel() > _GAP * sizes[second]
    first, second = first[close], second[close]
    inside, dim = np.zeros(len(first), dtype=bool), centres.shape[1]
    # A quadrilateral is two triangles.
    for start in range(corners.shape[1] - dim + 1):
        simplex = corners[second, start : start + dim]
        edges, offset = simplex[:, 1:] - simplex[:, :1], centres[first] - simplex[:, 0]
        weights = (np.linalg.pinv(edges.mT) @ offset[..., None])[..., 0]
        inside |= (weights > -_GAP).all(axis=1) & (weights.sum(axis=1) < 1 + _GAP)
    return first[inside], second[inside]


def _local(mesh: Mesh, numbers: Array) -> Array:
    index_map = mesh.topology.index_map(0)
    local = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    return local[np.isin(index_map.local_to_global(local), numbers)]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Plane(NamedTuple):
    """An outward unit normal, and this rank's facets in the plane."""

    normal: Array
    facets: Array


def planes_of(mesh: Mesh, facets: Array, label: str) -> list[Plane]:
    """Sort boundary facets into planes, or raise if they form a curved surface. Collective."""
    surface, tolerance = boundary_of(mesh), _FLATNESS * geometry.diameter(mesh)
    chosen, dim = surface.among(facets), mesh.topology.dim
    # Any kink that could be a curve's counts as one, since a mirror would lock that curve.
    face = surface.faces(chosen, np.abs(surface.dihedral - 180) < SHARP)
    middles = surface.middle.reshape(len(face), -1, dim)
    points = np.hstack([surface.corners, middles, surface.centres[:, None]])

    def normal_of(rows: Array) -> Array:
        spread = points[rows].reshape(-1, dim) - points[rows].mean(axis=(0, 1))
        normal = np.linalg.svd(spread, full_matrices=False)[2][-1]
        normal[np.abs(normal) < 1e-10] = 0
        return normal * np.sign(surface.facing[rows][0] @ normal)

    def flat(rows: Array) -> bool:
        normal = normal_of(rows)
        heights = (points[rows] - points[rows].mean(axis=(0, 1))) @ normal
        return np.abs(heights).max() <= tolerance and (surface.facing[rows] @ normal).min() > 0

    planes: list[Array] = []
    for rows in (face == one for one in np.unique(face[chosen])):
        if (home := next((p for p in planes if flat(p | rows)), None)) is not None:
            home |= rows
        elif flat(rows) and len(planes) < _MOST_PLANES:
            planes.append(rows)
        else:
            raise ValueError(
                f"The symmetry face {label} is not flat near "
                f"{format_point(surface.centres[rows][0])}. Only a plane can be a "
                "mirror; give each plane a marker of its own, and curved faces another condition."
            )
    return [Plane(normal_of(rows), surface.facets[rows[surface.local]]) for rows in planes]
