"""The Python side of kernel.c for cells and facets.c for the boundary: tables, layout and calls."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from petsc4py import PETSc

import basix
import numpy as np
from dolfinx import fem, la

from ...arrays import Array, interpolate
from ...fem.quadrature import FacetRule, add_at_nodes
from ...mesh import connectivity, geometry
from ...runtime.compiler import Compiler, vector_lanes
from ..algebra import summed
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
    element, cells = space.element.basix_element, pointwise.covered(space.mesh)
    exact = 2 * element.degree - 2 * (pointwise.weight is None)
    if not connectivity.is_simplex(element.cell_type) or pointwise.quadrature_degree < exact:
        return [CellKernel(compiler, space, pointwise, cells, False, rough)]
    straight = geometry.is_straight(space.mesh, _NEARLY_STRAIGHT * rough)[cells]
    kinds = (True, False) if geometry.coordinate_element(space.mesh).degree > 1 else (True,)
    return [CellKernel(compiler, space, pointwise, cells[straight == k], k, rough) for k in kinds]


class CellKernel:
    """A cell integral over some owned cells, applied without a matrix.

    If they are ``straight``, each has one metric, the gradients need a rule of lower degree, and
    the mass term is the reference cell's matrix.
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
        degree = 2 * element.degree - 2 if straight else pointwise.quadrature_degree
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
            LINE=0 if connectivity.is_simplex(element.cell_type) else element.degree + 1,
            STRAIGHT=int(straight),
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
        self._operator = np.array([len(cells), *(a.ctypes.data for a in self._arrays)], np.intp)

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
        diagonals = np.einsum("kcc->kc", self._pointwise.blocks(np.eye(moments.shape[1])))
        return (moments @ diagonals).ravel() * self._length ** (self._dim - 2)


def _statements(stiffness: Array) -> tuple[str, Array]:
    """C code for its product, and the moduli in that. Materials of one kind share the code."""
    moduli: dict[float, tuple[int, float]] = {}
    code = []
    for row, entries in enumerate(stiffness.tolist()):
        sums: dict[int, str] = defaultdict(str)
        for column, entry in enumerate(entries):
            if size := entry and round(abs(entry), _DECIMALS):
                k, _ = moduli.setdefault(size, (len(moduli), abs(entry)))
                sums[k] += f"{'+' if entry > 0 else '-'}g[{column}]"
        code += [f"f[{row}]+=moduli[{k}]*({terms})" for k, terms in sums.items()]
    return ";".join(code), np.array([modulus for _, modulus in moduli.values()])


def _tables(
    element: basix.finite_element.FiniteElement, degree: int, straight: bool
) -> tuple[Array, Array, Array, list[Array]]:
    """Quadrature points, weights, the kernel's order of nodes, and its tables."""
    if connectivity.is_simplex(element.cell_type):
        points, weights = basix.make_quadrature(element.cell_type, degree)
        table = element.tabulate(1, points)[..., 0]
        exact, volumes = basix.make_quadrature(element.cell_type, 2 * element.degree)
        basis = element.tabulate(0, exact)[0, :, :, 0]
        rows = np.vstack([*table[1:], basis.T * volumes @ basis if straight else table[0]])
        return points, weights, np.arange(element.dim), [rows, rows[:0]]

    interval, dim = basix.CellType.interval, element.points.shape[1]
    gauss, gauss_weights = basix.make_quadrature(interval, degree)
    line = basix.create_element(element.family, interval, element.degree, element.lagrange_variant)
    values, slopes = line.tabulate(1, gauss)[..., 0]
    grid = np.indices((line.dim,) * dim).reshape(dim, -1).T
    order = connectivity.nearest_nodes(line.points[grid, 0], element.points)
    tables = [values, slopes @ np.linalg.inv(values)]
    return gauss[grid, 0], gauss_weights[grid].prod(axis=1), order, tables


@dataclass(frozen=True)
class FacetMass:
    """Σ v·(M u) over the points of a rule, with the weights inside M (facets, points, k, k)."""

    rule: FacetRule
    matrices: Array

    @cached_property
    def _in_single_precision(self) -> tuple[float, Array]:
        """A scale that holds the user's units, and the matrices over it."""
        scale = self.matrices.max(initial=0) or 1.0
        return scale, np.divide(self.matrices, scale, out=np.empty(self.matrices.shape, "f"))

    def diagonal(self, space: fem.FunctionSpace) -> Array:
        """The owned entries of the diagonal. Collective."""
        return self._at_nodes(space, np.diagonal(self.matrices, axis1=2, axis2=3), power=2)

    def lumped(self, space: fem.FunctionSpace) -> Array:
        """For each owned node, the sum of the blocks in its row. Collective."""
        facets, points, width, _ = self.matrices.shape
        sums = self._at_nodes(space, self.matrices.reshape(facets, points, width**2), power=1)
        return sums.reshape(-1, width, width)

    def _at_nodes(self, space: fem.FunctionSpace, values: Array, power: int) -> Array:
        nodes, table = self.rule.nodal_basis(space)
        sums = la.vector(space.dofmap.index_map, values.shape[2])
        add_at_nodes(sums, nodes, interpolate(table.T**power, values))
        return summed(sums).copy()

    def add_to(self, matrix: PETSc.Mat, space: fem.FunctionSpace) -> None:
        """Add it to a matrix that has the pattern of the cells. Collective."""
        nodes, table = self.rule.nodal_basis(space)
        size = nodes.shape[1] * self.matrices.shape[2]
        blocks = np.einsum("qm,qn,fqij->fminj", table, table, self.matrices, optimize=True)
        numbers = space.dofmap.index_map.local_to_global(nodes.ravel()).astype(PETSc.IntType)
        numbers = numbers.reshape(nodes.shape)
        if len(nodes):
            matrix.setValuesBlockedRCV(numbers, numbers, blocks.reshape(-1, size**2), addv=True)
        matrix.assemble()

    def kernel(self, compiler: Compiler, space: fem.FunctionSpace, rough: bool) -> Callable:
        """It as a function that acts like a `CellKernel`. Collective."""
        (nodes, table), real = self.rule.nodal_basis(space), REALS[rough]
        sizes = {"WIDTH": space.dofmap.index_map_bs, "POINTS": len(table), "NODES": table.shape[1]}
        library = compiler.library(Path(__file__).with_name("facets.c"), REAL=real, **sizes)
        scale, matrices = self._in_single_precision if rough else (1.0, self.matrices)
        arrays = map(np.ascontiguousarray, (nodes, table.astype(real[0]), matrices))
        return partial(library, "apply", len(nodes), *arrays, scale)
