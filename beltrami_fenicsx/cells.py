"""Cells as arrays of nodes: their Basix elements, Jacobians and orientations."""

import math
from functools import cache, cached_property
from itertools import combinations, product
from typing import NamedTuple

import basix
import numpy as np

from .arrays import Array, gather, in_batches, interpolate

DIMENSION = {cell.name: len(basix.topology(cell)) - 1 for cell in basix.CellType}
CORNERS = {cell.name: len(basix.topology(cell)[0]) for cell in basix.CellType}
# A cell is flat if its volume is below this share of a right-angled one with the same edges.
_FLAT = 1e-9
# A Jacobian that touches zero, as at a straight corner, may fall this far below it by round-off.
_TOUCHING = 1e-6
ADVICE_ON_CURVED_CELLS = (
    "Use smaller cells where the surface is curved, or in Gmsh set Mesh.HighOrderOptimize = 2"
)
# After this many cuts, bound and value agree to about 1e-7 of the Jacobian's variation.
_MOST_CUTS = 12
# A Jacobian that touches the floor along a whole line would double the pieces with each cut.
# Only this many of a cell are followed, those with the lowest bounds.
_MOST_PIECES = 64


class Block(NamedTuple):
    """Elements of one shape. Each row holds point indices in DOLFINx's order, vertices first."""

    shape: str
    nodes: Array

    @property
    def dim(self) -> int:
        """The dimension of the elements."""
        return DIMENSION[self.shape]

    @property
    def vertices(self) -> Array:
        """The corner nodes."""
        return self.nodes[:, : CORNERS[self.shape]]

    def rows(self, chosen: Array) -> "Block":
        """Some of the elements."""
        return Block(self.shape, self.nodes[chosen])


def unsupported(cell_type: object) -> ValueError:
    """The error for a cell type that cannot be used."""
    return ValueError(
        f"it has an unsupported cell type, {cell_type}. Mesh with triangles, quadrilaterals, "
        "tetrahedra, hexahedra, wedges or pyramids, of first or second order"
    )


@cache
def lagrange(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    """The equispaced Lagrange element."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced
    )


def element_of(block: Block) -> basix.finite_element.FiniteElement:
    """The equispaced Lagrange element with the block's number of nodes."""
    for degree in range(1, 11):
        element = lagrange(block.shape, degree)
        if element.dim == block.nodes.shape[1]:
            return element
    raise unsupported(f"{block.shape} with {block.nodes.shape[1]} nodes")


def is_simplex(cell: basix.CellType) -> bool:
    """Whether the cell is a triangle or a tetrahedron."""
    return cell in (basix.CellType.triangle, basix.CellType.tetrahedron)


def middle(cell: basix.CellType) -> Array:
    """That of the reference cell, as one point (1, d)."""
    return basix.geometry(cell).mean(axis=0, keepdims=True)


def nearest_nodes(wanted: Array, nodes: Array) -> Array:
    """For each of the ``wanted`` reference points, the index of the nearest of ``nodes``."""
    return np.abs(wanted[..., None, :] - nodes).sum(axis=-1).argmin(axis=-1)


def jacobians(element: basix.finite_element.FiniteElement, nodes: Array, points: Array) -> Array:
    """∂x/∂X (cells, points, d, d) of cells whose ``nodes`` are (cells, nodes, d or 3)."""
    dim = points.shape[1]
    return interpolate(element.tabulate(1, points)[1:, :, :, 0], nodes[:, :, :dim]).mT


def determinants(matrices: Array) -> Array:
    """Determinants of 2 × 2 or 3 × 3 matrices; many times faster than ``np.linalg.det``."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    return sum(m[0, k] * (m[1, k - 2] * m[2, k - 1] - m[1, k - 1] * m[2, k - 2]) for k in range(3))


class Determinant:
    """det J of the cells of one coordinate element. ``nodes`` are always (cells, nodes, d).

    It is a polynomial, and nowhere below its lowest Bernstein coefficient. Where that bound is too
    low and no sampled value is, the cell is cut up, and each cut closes 3/4 of the gap.
    With ``least``, it is written as a polynomial of that degree or more, for closer bounds.
    """

    def __init__(self, element: basix.finite_element.FiniteElement, least: int = 0) -> None:
        self.element = element
        self._simplex = is_simplex(element.cell_type)
        self._dim = dim = element.points.shape[1]
        # In all for a simplex, and else in each direction.
        self.degree = dim * (element.degree - 1) if self._simplex else dim * element.degree - 1
        points, self._to_bernstein = _bernstein(dim if self._simplex else 1, self.degree, least)
        if not self._simplex:
            points = np.array(list(product(points[:, 0], repeat=dim)))
        self.size = len(points)
        # The gradients (d, points, nodes) of the shape functions.
        self.slopes = np.ascontiguousarray(element.tabulate(1, points)[1:, :, :, 0])

    def at_centre(self, nodes: Array) -> tuple[Array, Array]:
        """Its value, and what that would be if the cell's axes were at right angles."""
        axes = jacobians(self.element, nodes - nodes[:, :1], middle(self.element.cell_type))[:, 0]
        return determinants(axes), np.linalg.norm(axes, axis=1).prod(axis=1)

    def exceeds(self, nodes: Array, scales: Array, floors: Array) -> Array:
        """Whether, times its scale, it is above its floor in the whole of each cell."""
        above = np.ones(len(nodes), dtype=bool)
        for cells in in_batches(np.arange(len(nodes)), self.size):
            pieces = nodes[cells]
            for cuts in range(_MOST_CUTS + 1):
                scale = scales[cells] * 2.0 ** (cuts * self._dim)
                values = self.values(pieces) * scale[:, None] - floors[cells, None]
                above[cells[~(values.min(axis=1) > 0)]] = False
                bounds = self.coefficients(values).min(axis=1)
                undecided = np.flatnonzero(above[cells] & (bounds <= 0))
                if not len(undecided):
                    break
                undecided = undecided[np.lexsort((bounds[undecided], cells[undecided]))]
                owners = cells[undecided]
                place = np.arange(len(owners)) - np.searchsorted(owners, owners)
                undecided = undecided[place < _MOST_PIECES]
                pieces = (self._cut @ pieces[undecided]).reshape(-1, *nodes.shape[1:])
                cells = cells[undecided].repeat(2**self._dim)
        return above

    def values(self, nodes: Array) -> Array:
        """Those at a lattice that determines it, (cells, size)."""
        runs = in_batches(nodes, self.size)
        return np.concatenate([determinants(self.jacobians(run)) for run in runs])

    def jacobians(self, nodes: Array) -> Array:
        """∂x/∂X (cells, size, d, d), with no round-off from a cell's distance to the origin."""
        return interpolate(self.slopes, nodes - nodes[:, :1]).mT

    def coefficients(self, values: Array) -> Array:
        """The Bernstein coefficients for each row of `values`."""
        if self._simplex:
            return values @ self._to_bernstein.T
        grid = values.reshape(-1, *[self.degree + 1] * self._dim)
        for _ in range(self._dim):
            grid = np.tensordot(grid, self._to_bernstein, (1, 1))
        return grid.reshape(len(values), -1)

    @cached_property
    def _cut(self) -> Array:
        """The matrix from a cell's nodes to those of its 2^d pieces, which keep its orientation."""
        points = self.element.points
        if self._simplex:
            places = [one[0] + points @ (one[1:] - one[0]) for one in _simplex_pieces(self._dim)]
        else:
            places = [(points + corner) / 2 for corner in basix.geometry(self.element.cell_type)]
        return self.element.tabulate(0, np.concatenate(places))[0, :, :, 0]


@cache
def _bernstein(dim: int, degree: int, least: int) -> tuple[Array, Array]:
    """Points of a simplex, and the matrix from values at them to Bernstein coefficients."""
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)[dim - 1]
    raised, method = max(degree, least), basix.LatticeSimplexMethod.isaac
    points, finer = (
        basix.create_lattice(cell, n, basix.LatticeType.gll, True, method) for n in (degree, raised)
    )

    def basis(n: int, at: Array) -> Array:
        powers = np.array([(n - sum(p), *p) for p in np.ndindex(*[n + 1] * dim) if sum(p) <= n])
        counts = [math.factorial(n) / math.prod(map(math.factorial, p)) for p in powers]
        return counts * (np.column_stack([1 - at.sum(axis=1), at])[:, None] ** powers).prod(axis=2)

    at_finer = basis(degree, finer) @ np.linalg.inv(basis(degree, points))
    return points, np.linalg.solve(basis(raised, finer), at_finer)


def _simplex_pieces(dim: int) -> Array:
    """The vertices of the pieces. Each is given as the middle of two of the cell's vertices."""
    if dim == 2:
        pieces = ["00 01 02", "01 11 12", "02 12 22", "12 02 01"]
    else:
        # In this order the pieces keep to three shapes, however often they are cut.
        pieces = ["00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"]
        pieces += ["01 02 03 13", "12 02 01 13", "02 03 13 23", "13 12 02 23"]
    pairs = np.array([[list(map(int, pair)) for pair in piece.split()] for piece in pieces])
    return np.eye(dim + 1)[:, 1:][pairs].mean(axis=2)


def orientations(determinant: Determinant, points: Array, cells: Array) -> tuple[Array, Array]:
    """The sign of each cell's Jacobian at its centre, and whether it keeps that sign."""
    signs, sound = np.zeros(len(cells)), np.zeros(len(cells), dtype=bool)
    points = np.ascontiguousarray(points)
    for run in in_batches(np.arange(len(cells)), determinant.size):
        nodes = gather(points, cells[run])
        volumes, if_right_angled = determinant.at_centre(nodes)
        signs[run], sizes = np.sign(volumes), np.abs(volumes)
        sound[run] = sizes > _FLAT * if_right_angled
        if determinant.degree:
            sound[run] &= determinant.exceeds(nodes, signs[run], -_TOUCHING * sizes)
    return signs, sound


def senses(cell: basix.CellType, vertices: Array) -> Array:
    """±1 for each facet of each cell. Times the cells' orientations, those of neighbours cancel."""
    facets = np.array(basix.topology(cell)[-2])
    corners, normals = basix.geometry(cell)[facets], basix.cell.facet_outward_normals(cell)
    axes = corners[:, 1 : corners.shape[2]] - corners[:, :1]
    outward = np.sign(np.linalg.det(np.concatenate([normals[:, None], axes], axis=1)))
    # Listing a facet the other way round changes the order of an odd number of these pairs.
    numbers = [vertices[:, corner] for corner in facets.T]
    pairs = list(combinations(numbers, 2))
    if len(numbers) == 4:
        a, b, c, d = numbers  # Basix lists these row by row, so a and d are opposite.
        pairs = [(a, d), (b, c), (np.minimum(a, d), np.minimum(b, c))]
    return np.where(np.logical_xor.reduce([p < q for p, q in pairs]), outward, -outward)
