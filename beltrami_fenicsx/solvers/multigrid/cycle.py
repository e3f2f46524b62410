"""A multigrid cycle with Chebyshev smoothing, as a PETSc preconditioner. All of it is collective.

Its vectors are the owned entries, in the precision of each level's operator. Operators are divided
by a common ``unit``, which keeps the user's units out of the range of single precision.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import fem, la

from ...arrays import Array
from ...fem.constraints import Constraints
from ...runtime.compiler import Compiler
from ...runtime.parallel import max_over_ranks
from ..algebra import applied, diagonal_of, multiply, owned_entries, summed
from ..matrix_free.kernel import REALS
from ..matrix_free.operator import MatrixFree

# Some sweeps damp the spectrum from this share of its end, over their number.
_LOWEST = 0.15
# So many steps of Lanczos's method find that end to within this factor.
_STEPS, _MARGIN = 10, 1.1


class Assembled:
    """A PETSc matrix, with the attributes of `MatrixFree` that a level uses."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix, self.diagonal = matrix, diagonal_of(matrix)
        self.x = np.zeros_like(self.diagonal)

    def plus(self, load: Array | float, factor: float) -> Array:
        """load + factor A x."""
        return load + factor * multiply(self._matrix, self.x)


class Embedding:
    """Interpolation from what some constraints leave ``free`` into a ``fine`` space. Collective."""

    def __init__(
        self, compiler: Compiler, free: Constraints, fine: fem.FunctionSpace, rough: bool
    ) -> None:
        coarse, self._project = free.space, free.project
        table = coarse.element.basix_element.tabulate(0, fine.element.interpolation_points)
        table, nodes = table[0, :, :, 0], fine.dofmap.list
        seen = np.zeros(nodes.max(initial=0) + 1, dtype=np.int32)
        seen[nodes.ravel()] = np.arange(nodes.size)
        cell, slot = np.divmod(seen[: fine.dofmap.index_map.size_local], len(table))
        row, column = np.nonzero((np.abs(table) > 1e-12)[slot])
        width, real = fine.dofmap.index_map_bs, REALS[rough]
        self._pairs = row.astype(np.int32), coarse.dofmap.list[cell[row], column]
        entries = table[slot[row], column].astype(real[0])
        self._coarse = la.vector(coarse.dofmap.index_map, width, dtype=entries.dtype)
        source = Path(__file__).with_name("embedding.c")
        library = compiler.library(source, WIDTH=width, REAL=real)
        self._add = partial(library, "apply", len(entries), entries)

    def add_prolonged(self, coarse: Array, fine: Array) -> None:
        """Add a function to a ``fine`` one. Fine vectors are contiguous and of its precision."""
        owned_entries(self._coarse)[:] = coarse
        self._project(owned_entries(self._coarse))
        self._coarse.scatter_forward()
        self._add(*self._pairs, self._coarse.array, fine)

    def restricted(self, load: Array) -> Array:
        """A fine load, tested with the coarse space, as a view that the next call overwrites."""
        self._coarse.array.fill(0)
        self._add(*self._pairs[::-1], load, self._coarse.array)
        return self._project(summed(self._coarse))


class Aggregation(NamedTuple):
    """A PETSc matrix that acts as an `Embedding`."""

    prolongation: PETSc.Mat

    def add_prolonged(self, coarse: Array, fine: Array) -> None:
        """fine += P coarse."""
        fine += multiply(self.prolongation, coarse)

    def restricted(self, load: Array) -> Array:
        """Pᵀ load."""
        return applied(self.prolongation.multTranspose, load, self.prolongation.createVecs()[::-1])


@dataclass
class Level:
    """One that is smoothed.

    Attributes:
        operator: Its matrix.
        transfer: To the level below, if there is one.
        sweeps: Those before that level, and as many after it.
        project: Takes the held directions out of a vector, in place.
        blocks: The inverse of some blocks of the matrix, to use instead of its diagonal.
        coupling: Completes either step at the boundary, in place.
    """

    operator: MatrixFree | Assembled
    transfer: Embedding | Aggregation | None
    sweeps: int = 3
    project: Callable[[Array], Array] = lambda vector: vector
    blocks: Callable[[Array], Array] | None = None
    coupling: Callable[[Array], object] = lambda vector: None

    def set_up(self, comm: MPI.Comm, unit: float, sweeps: int) -> None:
        """Find the steps whose product is Chebyshev's polynomial."""
        self._unit, lowest = unit, _LOWEST / sweeps
        self._inverse = (unit / self.operator.diagonal).astype(self.operator.x.dtype)
        shares = (1 + np.cos(np.pi * (np.arange(sweeps) + 0.5) / sweeps)) / 2
        roots = (lowest + shares * (_MARGIN - lowest)) * self._end_of_spectrum(comm)
        self._steps = (1 / roots).tolist()

    def residual(self, load: Array) -> Array:
        """That of the operator's x."""
        return self.project(self.operator.plus(load, -1 / self._unit))

    def smooth(self, load: Array, from_zero: bool) -> None:
        """Improve the operator's x."""
        x = self.operator.x
        if from_zero:
            x[:] = load
            self._precondition(x, self._steps[0])
        for step in self._steps[from_zero:]:
            x += self._precondition(self.residual(load), step)

    def _precondition(self, vector: Array, step: float) -> Array:
        if self.blocks is None:
            vector *= self._inverse
        else:
            vector[:] = self._unit * self.blocks(vector)
        self.coupling(vector)
        vector *= step
        return vector

    def _end_of_spectrum(self, comm: MPI.Comm) -> float:
        """By conjugate gradients on a load that moves stiff and soft unknowns alike."""
        x = self.operator.x
        noise = (np.arange(len(x), dtype=np.uint32) + comm.rank + 1) * 0x9E3779B1
        noise = ((noise ^ noise >> 15) * 0x85EBCA77).view(np.int32).astype(x.dtype) / 2**31
        residual, x[:] = self.project(noise / np.sqrt(self._inverse)), 0
        factor, before = np.zeros((_STEPS, _STEPS)), np.inf
        for k in range(_STEPS):
            direction = self._precondition(residual.copy(), 1)
            size = comm.allreduce(float(residual @ direction))
            if not size > (k and np.finfo(x.dtype).eps * before):
                break
            x *= size / before
            x += direction
            product = self.project(self.operator.plus(0, 1 / self._unit))
            curvature = abs(comm.allreduce(float(x @ product))) / size
            # The Cholesky factor of Lanczos's matrix.
            factor[k, k - 1] = np.sqrt(size / before) * factor[k - 1, k - 1]
            factor[k, k], before = np.sqrt(curvature), size
            residual -= product / curvature
        return float(np.linalg.norm(factor, 2) ** 2) or 1.0


@dataclass
class Cycle:
    """The context of the preconditioner: ``levels`` from the finest down, and any solver below."""

    levels: list[Level]
    bottom: PETSc.KSP | None

    def setUp(self, pc: PETSc.PC) -> None:
        """PETSc's callback, once the options are known."""
        comm, prefix = pc.comm.tompi4py(), pc.getOptionsPrefix()
        self._unit = max_over_ranks(comm, self.levels[0].operator.diagonal)
        for level in self.levels:
            sweeps = PETSc.Options(prefix).getInt("mg_levels_ksp_max_it", level.sweeps)
            level.set_up(comm, self._unit, max(sweeps, 1))
        if self.bottom is not None:
            self.bottom.setOptionsPrefix(f"{prefix}mg_coarse_")
            self.bottom.setFromOptions()

    # A factorisation that has failed gives infinities, which the Krylov method reports.
    @np.errstate(all="ignore")
    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """PETSc's callback for y = M⁻¹ x."""
        if modes := pc.getOperators()[0].getNullSpace():
            # Their round-off in the residual would be magnified until it drowned the rest.
            modes.remove(x := x.copy(y))
        size, finest = x.norm() or 1.0, self.levels[0]
        load = np.divide(x.array_r, size, out=np.empty_like(finest.operator.x))
        np.multiply(self._solve(0, load), size / self._unit, out=y.array_w, dtype=float)
        finest.project(y.array_w)

    def _solve(self, depth: int, load: Array, visits: int = 1) -> Array:
        if self.bottom is not None and depth == len(self.levels):
            vectors = self.bottom.getOperators()[0].createVecs()
            return self._unit * applied(self.bottom.solve, load, vectors)
        level = self.levels[depth]
        for visit in range(visits):
            level.smooth(load, from_zero=visit == 0)
            if (transfer := level.transfer) is not None:
                # Aggregation shrinks levels so fast that visiting them twice is nearly free.
                again = isinstance(transfer, Aggregation)
                step = self._solve(depth + 1, transfer.restricted(level.residual(load)), 1 + again)
                transfer.add_prolonged(step, level.operator.x)
                level.project(level.operator.x)
                level.smooth(load, from_zero=False)
        return level.operator.x
