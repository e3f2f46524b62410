"""A PETSc shell matrix for a constrained bilinear form."""

from functools import cached_property
from itertools import chain

from petsc4py import PETSc

import numpy as np
from dolfinx import la

from ...arrays import Array
from ...cells import is_simplex
from ...runtime.compiler import Compiler
from ..algebra import owned_entries, summed
from ..system import LinearSystem
from .facets import FacetKernel
from .kernel import REALS, cell_kernels


def has_kernel(system: LinearSystem) -> bool:
    """Whether `MatrixFree` can take it. Sum factorisation needs p + 1 points in each direction."""
    part, simplex = system.pointwise[0], is_simplex(system.space.mesh.basix_cell())
    return not part.revolved and (simplex or part.quadrature_degree // 2 == system.degree)


class MatrixFree:
    """P A P, with the projector P of the constraints. Collective.

    If ``rough`` it is a cheaper approximation; see `cell_kernels`.
    """

    def __init__(self, system: LinearSystem, compiler: Compiler, rough: bool = False) -> None:
        space, self._constraints = system.space, system.constraints
        real, width = np.dtype(REALS[rough][0]), system.constraints.width
        self._x, self._y = (la.vector(space.dofmap.index_map, width, dtype=real) for _ in "xy")
        self.x = owned_entries(self._x)
        by_part = (cell_kernels(compiler, space, part, rough) for part in system.pointwise)
        self._cells = list(chain.from_iterable(by_part))
        self._facets = system.facets and FacetKernel(compiler, space, system.facets, rough)

    @cached_property
    def diagonal(self) -> Array:
        """Its owned entries. Collective at first."""
        sums = la.vector(self._constraints.space.dofmap.index_map, self._constraints.width)
        sums.array[:] = sum(kernel.diagonal() for kernel in self._cells)
        if self._facets:
            nodes, blocks = self._facets.blocks()
            sums.array.reshape(-1, self._constraints.width)[nodes] += np.einsum("nii->ni", blocks)
        return self._constraints.isotropic(summed(sums))

    def shell(self, like: "MatrixFree | None" = None) -> PETSc.Mat:
        """A new PETSc matrix that calls this object. One ``like`` it can lend its diagonal."""
        self.diagonal, size = (like or self).diagonal, (self._constraints.size, None)
        comm = self._constraints.space.mesh.comm
        matrix = PETSc.Mat().createPython((size, size), self, comm=comm)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix.setUp()

    def unconstrained(self, vector: Array) -> Array:
        """A x for the owned entries x, as a view that the next product overwrites."""
        self.x[:] = vector
        return self.plus(0, 1.0)

    def plus(self, load: Array | float, factor: float) -> Array:
        """load + factor A x for its own x, likewise."""
        self._x.scatter_forward()
        x, y = self._x.array, self._y.array
        y[: len(self.x)], y[len(self.x) :] = load, 0
        for kernel in self._cells:
            kernel(factor, x, y)
        if self._facets:
            self._facets(factor, x, y)
        return summed(self._y)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """PETSc's callback for y = A x."""
        self.x[:] = x.array_r
        self._constraints.project(self.x)
        y.array_w[:] = self._constraints.project(self.plus(0, 1.0))

    def getDiagonal(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        """PETSc's callback for the diagonal."""
        diagonal.array_w[:] = self.diagonal
