"""The Python side of facets.c, for boundary integrals. Everything here is collective."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from petsc4py import PETSc

import numpy as np
from dolfinx import cpp, fem, la

from ...arrays import Array
from ...fem.quadrature import FacetRule
from ...mesh.connectivity import marked_on_any_rank
from ...runtime.compiler import Compiler
from ..algebra import summed
from .kernel import REALS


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

    def add_to(self, matrix: PETSc.Mat, space: fem.FunctionSpace) -> None:
        """Add it to a matrix that has the pattern of the cells."""
        nodes, table = self.rule.nodal_basis(space)
        size = nodes.shape[1] * self.matrices.shape[2]
        blocks = np.einsum("qm,qn,fqij->fminj", table, table, self.matrices, optimize=True)
        numbers = space.dofmap.index_map.local_to_global(nodes.ravel()).astype(PETSc.IntType)
        numbers = numbers.reshape(nodes.shape)
        if len(nodes):
            matrix.setValuesBlockedRCV(numbers, numbers, blocks.reshape(-1, size**2), addv=True)
        matrix.assemble()


class FacetKernel:
    """A `FacetMass` on one space, which is called like a `CellKernel`."""

    def __init__(
        self, compiler: Compiler, space: fem.FunctionSpace, mass: FacetMass, rough: bool
    ) -> None:
        self._nodes, self._table = mass.rule.nodal_basis(space)
        self._mass, self._real, self._index_map = mass, REALS[rough], space.dofmap.index_map
        (points, nodes), self._width = self._table.shape, space.dofmap.index_map_bs
        sizes = {"WIDTH": self._width, "POINTS": points, "NODES": nodes}
        source = Path(__file__).with_name("facets.c")
        self._library = compiler.library(source, REAL=self._real, **sizes)
        self._scale, matrices = mass._in_single_precision if rough else (1.0, mass.matrices)
        arrays = map(
            np.ascontiguousarray, (self._nodes, self._table.astype(self._real[0]), matrices)
        )
        self._apply = partial(self._library, "apply", len(self._nodes), *arrays)

    def __call__(self, factor: float, x: Array, y: Array) -> None:
        """y += factor A x. This is not collective."""
        self._apply(factor * self._scale, x, y)

    def blocks(self, lumped: bool = False) -> tuple[Array, Array]:
        """The owned nodes of the facets, and the diagonal block of each or the sum of its row."""
        marks = la.vector(self._index_map)
        marks.array[self._nodes] = 1
        marked = np.flatnonzero(marked_on_any_rank(marks)).astype(np.int32)
        index_map, nodes = cpp.common.create_sub_index_map(self._index_map, marked, False)
        marks.array[nodes], sums = np.arange(len(nodes)), la.vector(index_map, self._width**2)
        slots, table = marks.array[self._nodes].astype(np.int32), self._table ** (2 - lumped)
        self._library("add_blocks", len(slots), slots, table, self._mass.matrices, sums.array)
        return nodes[: index_map.size_local], summed(sums).reshape(-1, self._width, self._width)

    def coupling(self, diagonal: Array, skipped: Array) -> Callable[[Array], object]:
        """What turns a Jacobi step with this ``diagonal`` into one of point-block Jacobi, in place.

        A condition on an oblique facet ties a node's components together, which is what limits
        Jacobi's method. Inner nodes gain nothing, and so are left alone like the ``skipped`` ones.
        """
        (nodes, blocks), axes = self.blocks(), np.arange(self._width)
        blocks /= diagonal.reshape(-1, 1, self._width)[nodes]
        blocks[:, axes, axes], kept = 1, ~np.isin(nodes, skipped)
        self._library("invert", len(nodes), blocks)
        inverses = blocks.astype(self._real[0])[kept]
        return partial(self._library, "transform", len(inverses), nodes[kept], inverses)
