"""The smooth surface through the vertices of flat facets, as a quadric for each facet.

Cylinders, cones, spheres and ellipses come out exactly, and other surfaces to third order. See Jiao
and Wang, "Reconstructing high-order surfaces for meshing" (2012), for fits of this kind.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Array
from .surface import FLAT, Surface

# Points lie on a quadric within this share of a facet, which allows for six saved digits.
_EXACT, _NEARLY = 2e-4, 4e-3
# The weights of a facet's own vertices, of the first ring round it, and of the second.
_WEIGHTS = np.array([1e3, 1, 1e-3])
# How firmly a fit is drawn toward a circular cylinder: where it has a choice, and wholly.
_FREE, _ROUND = 1e-9, 1e9
# Where the vertices leave a choice, as in one layer of cells, the least curvature wins.
_FLATTEST = 1e-6
# Two facets define a circle and four a conic. The rest breaks a tie in favour of the circle.
_DEFINING = 2.4


class Quadrics(NamedTuple):
    """For each facet, the surface p · (``matrices`` p) = 0, with p = (x − centre, 1)."""

    centres: Array
    matrices: Array

    def offsets(self, rows: Array, points: Array) -> tuple[Array, Array]:
        """The distance of each point from the quadric of its row, and the normal there."""
        p = np.column_stack([points - self.centres[rows], np.ones(len(rows))])
        slopes = np.vecdot(self.matrices[rows], p[:, None])
        sizes = np.linalg.norm(slopes[:, :-1], axis=1) + np.finfo(float).tiny
        return np.vecdot(slopes, p) / (2 * sizes), slopes[:, :-1] / sizes[:, None]


class Reconstruction:
    """A surface cut into pieces of one shape each, and their quadrics.

    A fit across the end of a fillet would mix two curvatures. So planes are taken out first, then
    the pieces that lie exactly on a quadric, and what is left is fitted piece by piece.

    Attributes:
        piece: That of each facet. Only ``smooth`` half-edges join facets.
        strips: For each facet, how many sets of coplanar facets its piece has; 1 in a plane.
        exact: Whether the facet was found on a quadric with more vertices than define one.
    """

    def __init__(self, surface: Surface, smooth: Array) -> None:
        self._surface, own, other = surface, surface.facet, surface.facet[surface.twin]
        self._sizes = np.linalg.norm(np.ptp(surface.corners, axis=1), axis=1)
        level = smooth & (np.abs(surface.dihedral - 180) < FLAT)
        self._strip = surface.faces(joined=level)
        # Unlike a strip of a cylinder, a plane has a vertex inside it, or a facet far from a kink.
        inner = ~np.isin(surface.vertices, surface.ends[~level]).all(axis=1)
        far = ~np.isin(surface.vertices, surface.ends[smooth & ~level]).any(axis=1)
        plane = np.isin(self._strip, self._strip[inner | far])
        joined = smooth & ~plane[own] & ~plane[other]

        self.exact, exact = self._exact_quadrics(surface.faces(joined=joined))
        shared = self._miss(exact, own, other) < _NEARLY
        joined &= np.where(self.exact[own] & self.exact[other], shared, ~self.exact[own])
        self.piece = surface.faces(joined=joined & joined[surface.twin])
        strips = np.unique(np.column_stack([self.piece, self._strip]), axis=0)
        self.strips = np.bincount(strips[:, 0])[self.piece]
        self.quadrics = self._fitted(self.piece, 2, _ROUND)[0]
        for fitted, known in zip(self.quadrics, exact, strict=True):
            fitted[self.exact] = known[self.exact]

    def _exact_quadrics(self, piece: Array) -> tuple[Array, Quadrics]:
        """Which facets lie on one that was fitted near them, and that one.

        Symmetry alone can put the ends of two arcs on a flatter conic. So the quadric that holds
        the most facets beyond those that define it counts, and of equals the most curved.
        """
        centres, (count, dim) = self._surface.centres, self._surface.centres.shape
        found = Quadrics(centres.copy(), np.zeros((count, dim + 1, dim + 1)))
        best, own = np.zeros(count), self._vertices(piece)[0]
        touching = own @ own.T
        for rings, firmness in ((1, _ROUND), (2, _FREE)):
            quadrics, sure = self._fitted(piece, rings, firmness)
            seed, facet = (
                scipy.sparse.diags_array(1.0 * sure) @ touching @ touching @ touching
            ).nonzero()
            seed, facet = np.array([seed, facet])[:, self._miss(quadrics, seed, facet) < _EXACT]
            bulge = np.abs(quadrics.offsets(seed, centres[facet])[0]) / self._sizes[facet]
            np.maximum.at(best, facet, merit := np.bincount(seed)[seed] - _DEFINING * rings + bulge)
            seed, facet = np.array([seed, facet])[:, merit == best[facet]]
            found.centres[facet], found.matrices[facet] = centres[seed], quadrics.matrices[seed]
        return best > 0, found

    def _miss(self, quadrics: Quadrics, rows: Array, facets: Array) -> Array:
        gaps = [quadrics.offsets(rows, x[facets])[0] for x in self._surface.corners.swapaxes(0, 1)]
        return np.abs(gaps).max(axis=0) / self._sizes[facets]

    def _vertices(self, piece: Array) -> tuple["scipy.sparse.csr_array", Array]:
        """Those of each facet, with a copy for each piece, and where they lie."""
        count, width, dim = self._surface.corners.shape
        rows = np.flatnonzero(np.bincount(piece)[piece] > 1)
        names = self._surface.vertices[rows] * np.int64(count) + piece[rows, None]
        _, first, nodes = np.unique(names.ravel(), return_index=True, return_inverse=True)
        places = self._surface.corners[rows].reshape(-1, dim)[first]
        return _links(rows.repeat(width), nodes, count, len(first)), places

    def _fitted(self, piece: Array, rings: int, firmness: float) -> tuple[Quadrics, Array]:
        """To some rings round each facet, and whether these lie on it and overdetermine it."""
        surface, (count, dim) = self._surface, self._surface.centres.shape
        own, places = self._vertices(piece)
        stencil = times = own
        for _ in range(rings):
            near = stencil @ own.T
            stencil = (near @ own).sign()
            times = times + stencil
        row, node, times = scipy.sparse.find(times)

        # In each facet's frame the height w is a polynomial of all coordinates, w last.
        axes = np.linalg.svd(surface.facing[:, None])[2][:, ::-1] / self._sizes[:, None, None]
        points = places[node]
        p = np.vecdot(axes[row], (points - surface.centres[row])[:, None])
        p, weights = np.column_stack([p, np.ones(len(p))]), _WEIGHTS[rings + 1 - times.astype(int)]
        w, (i, j) = dim - 1, np.triu_indices(dim + 1)
        i, j = np.array([i, j])[:, (i != w) | (j != dim)]
        terms, extra = p[:, i] * p[:, j] * np.where(i == j, 1, np.sqrt(2)), j == w
        sums = _links(row, np.arange(len(row)), count, len(row)) @ scipy.sparse.diags_array(weights)
        normal = np.stack([sums @ (terms * term[:, None]) for term in terms.T], axis=1)
        pulls = np.where(extra, firmness, _FLATTEST) * (sums @ p[:, w] ** 4 + 1)[:, None]
        pulls[np.diff(own.indptr) > 0] *= j < dim
        inverse = np.linalg.inv(normal + pulls[:, None] * np.eye(len(i)))
        given, values = sums @ (terms * p[:, [w]]), np.zeros(pulls.shape)
        # On a circular cylinder, w² has the sum of the factors of the other squares.
        for _ in range(12):
            oval = values @ np.where(i == j, np.sign(w - j - 0.5) * (j < dim), 0)
            left = given + pulls * oval[:, None] * (i == w) - np.vecdot(normal, values[:, None])
            values += np.vecdot(inverse, left[:, None])

        local, frames = np.zeros((2, count, dim + 1, dim + 1))
        local[:, i, j], local[:, w, dim] = values * np.where(i == j, 1, np.sqrt(2)), -1
        frames[:, :dim, :dim], frames[:, dim, dim] = axes, 1
        quadrics = Quadrics(surface.centres.copy(), frames.mT @ (local + local.mT) @ frames)
        misses = np.abs(quadrics.offsets(row, points)[0]) > _EXACT * self._sizes[row]
        strips = near @ _links(np.arange(count), self._strip, count, count)
        sure = np.diff(strips.indptr) > 2 * rings
        sure &= np.bincount(row, minlength=count) >= len(i) - (rings == 1) * dim + w
        return quadrics, sure & (np.bincount(row, misses, count) == 0)


def _links(rows: Array, columns: Array, *shape: int) -> "scipy.sparse.csr_array":
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
