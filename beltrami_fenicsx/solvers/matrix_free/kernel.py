"""The Python side of kernel.c, for cell integrals: tables, layout and calls."""

from collections import defaultdict
from pathlib import Path

import basix
import numpy as np
from dolfinx import fem

from ...arrays import Array
from ...mesh import connectivity, geometry
from ...runtime.compiler import Compiler, vector_lanes
from .coefficients import Pointwise

# As a share of a cell's height. Such a bulge changes its energy by too little to cost an iteration.
_NEARLY_STRAIGHT = 0.1
# Entries of a stiffness that agree to this many decimals of the largest share a multiplication.
_DECIMALS = 14
REALS = "double", "float"
"""By whether a kernel is rough, its type in C. NumPy knows each by its first letter."""


def cell_kernels(
    compiler: Compiler, space: fem.FunctionSpace, pointwise: Pointwise, rough: bool = False
) -> list["CellKernel"]:
    """Kernels that together cover the cells of ``pointwise``. Collective.

    Straight cells get one of their own, wherever both rules are exact on them. It is compiled even
    for a mesh with none, so that the next mesh compiles nothing. ``rough`` ones are for a
    smoother: they have single precision, and take nearly straight cells for straight.
    """
    mesh, cells = space.mesh, pointwise.cells
    exact = 2 * space.element.basix_element.degree - 2 * (pointwise.weight is None)
    simplex, kinds = connectivity.is_simplex(mesh.basix_cell()), [True, False]
    if simplex and pointwise.quadrature_degree < exact:
        return [CellKernel(compiler, space, pointwise, cells, False, rough)]
    if simplex and geometry.coordinate_element(mesh).degree == 1:
        kinds = [True]
    straight = geometry.is_straight(mesh, _NEARLY_STRAIGHT * rough)[cells]
    return [CellKernel(compiler, space, pointwise, cells[straight == k], k, rough) for k in kinds]


class CellKernel:
    """A cell integral over some owned cells, applied without a matrix.

    If they are ``straight``, each has one metric. On simplices the gradients then need a rule of
    lower degree, and the mass term is the reference cell's matrix.
    """

    def __init__(
        self,
        compiler: Compiler,
        space: fem.FunctionSpace,
        pointwise: Pointwise,
        cells: Array,
        straight: bool,
        rough: bool,
    ) -> None:
        mesh, element, index_map = space.mesh, space.element.basix_element, space.dofmap.index_map
        dim, lanes, real = mesh.topology.dim, vector_lanes() * (1 + rough), REALS[rough][0]
        self._pointwise, self._dim = pointwise, dim
        self._nodes = index_map.size_local + index_map.num_ghosts
        simplex = connectivity.is_simplex(element.cell_type)
        degree = 2 * element.degree - 2 if straight and simplex else pointwise.quadrature_degree
        points, weights, order, tables = _tables(element, degree, straight)
        self._table = element.tabulate(1, points)[:, :, order, 0].mT.astype(real)
        modulus = np.abs(pointwise.stiffness).max()
        fluxes, moduli = _statements(pointwise.stiffness / modulus)
        self._library = compiler.library(
            Path(__file__).with_name("kernel.c"),
            DIM=dim,
            WIDTH=space.dofmap.index_map_bs,
            NODES=element.dim,
            POINTS=len(points),
            LANES=lanes,
            LINE=0 if simplex else element.degree + 1,
            STRAIGHT=int(straight and simplex),
            MASS=int(pointwise.weight is not None),
            FLUXES=fluxes,
            REAL=REALS[rough],
        )

        # The last batch is filled up with copies of a cell, whose volume is then set to zero.
        count = len(cells)
        cells = np.pad(cells, (0, -len(cells) % lanes), "edge").reshape(-1, lanes)
        self._length = geometry.cell_sizes(mesh)[0].mean() if count else 1.0
        self._scale = modulus * self._length ** (dim - 2)
        metrics = np.zeros((len(cells), 1 if straight else len(weights), dim**2 + 1, lanes), real)
        of_mass = [] if pointwise.weight is None else [pointwise.weight[cells] * self._length**2]
        reals = metrics, *tables, weights, moduli, pointwise.mass / modulus, np.array(of_mass)
        nodes = space.dofmap.list.take(cells, axis=0).mT.take(order, axis=1)
        # The fields of the struct `operator`, in its order.
        self._arrays = [nodes, *(np.ascontiguousarray(one, real) for one in reals)]
        self._operator = np.array([*metrics.shape[:2], *(a.ctypes.data for a in self._arrays)])

        measured = 0 * points + connectivity.middle(element.cell_type) if straight else points
        slopes = geometry.coordinate_element(mesh).tabulate(1, measured)[1:].astype(real)
        nodes, x = mesh.geometry.dofmaps[0].take(cells, axis=0), mesh.geometry.x
        self._library("measure", self._operator, nodes.shape[2], nodes, x, self._length, slopes)
        metrics[-1:, :, -1, count % lanes or lanes :] = 0

    def __call__(self, factor: float, x: Array, y: Array) -> None:
        """y += factor A x, on contiguous arrays of its precision that include the ghosts."""
        self._library("apply", self._operator, factor * self._scale, x, y)

    def diagonal(self) -> Array:
        """This rank's contribution to the diagonal of A, ghosts included."""
        moments = np.zeros((self._nodes, self._dim**2 + 1))
        self._library("moments", self._operator, self._table, moments)
        return self._pointwise.diagonals(moments).ravel() * self._length ** (self._dim - 2)


def _statements(stiffness: Array) -> tuple[str, Array]:
    """C code for its product, and the moduli in that. Materials of one kind share the code."""
    moduli: dict[float, tuple[int, float]] = {}
    sums: dict[tuple[int, int], str] = defaultdict(str)
    for row, column in np.argwhere(stiffness.round(_DECIMALS)).tolist():
        entry = stiffness.item(row, column)
        k, _ = moduli.setdefault(round(abs(entry), _DECIMALS), (len(moduli), abs(entry)))
        sums[row, k] += f"{'+' if entry > 0 else '-'}g[{column}]"
    code = [f"f[{row}]+=moduli[{k}]*({terms})" for (row, k), terms in sums.items()]
    return ";".join(code), np.array([modulus for _, modulus in moduli.values()])


def _tables(
    element: basix.finite_element.FiniteElement, degree: int, straight: bool
) -> tuple[Array, Array, Array, list[Array]]:
    """Quadrature points, weights, the kernel's order of nodes, and its tables."""
    if connectivity.is_simplex(element.cell_type):
        points, weights = basix.make_quadrature(element.cell_type, degree)
        table = element.tabulate(1, points)[..., 0]
        # The basis is stored as its coefficients in an orthonormal one.
        mass = element.coefficient_matrix @ element.coefficient_matrix.T
        rows = np.vstack([*table[1:], mass if straight else table[0]])
        return points, weights, np.arange(element.dim), [rows, rows[:0]]

    interval, dim = basix.CellType.interval, element.points.shape[1]
    gauss, gauss_weights = basix.make_quadrature(interval, degree)
    line = basix.create_element(element.family, interval, element.degree, element.lagrange_variant)
    values, slopes = line.tabulate(1, gauss)[..., 0]
    grid = np.indices((line.dim,) * dim).reshape(dim, -1).T
    order = connectivity.nearest_nodes(line.points[grid, 0], element.points)
    tables = [values, slopes @ np.linalg.inv(values)]
    return gauss[grid, 0], gauss_weights[grid].prod(axis=1), order, tables
