"""Small operations on PETSc matrices and owned entries."""

from collections.abc import Callable, Sequence

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap

from ..arrays import Array


def owned_entries(vector: la.Vector) -> Array:
    """A view of the entries that this rank owns."""
    return vector.array[: vector.index_map.size_local * vector.block_size]


def summed(vector: la.Vector) -> Array:
    """The same, once all ranks have added their parts to them. Collective."""
    vector.scatter_reverse(la.InsertMode.add)
    return owned_entries(vector)


def multiply(matrix: PETSc.Mat, vector: Array) -> Array:
    """A matrix times a vector, as owned entries. Collective."""
    return applied(matrix.mult, vector, matrix.createVecs())


def applied(action: Callable[..., None], vector: Array, work: Sequence[PETSc.Vec]) -> Array:
    """The same for any ``action(x, y)``, whose vectors x and y are used up."""
    x, y = work
    x.array[:] = vector
    action(x, y)
    result = y.array_r.copy()
    x.destroy()
    y.destroy()
    return result


def diagonal_of(matrix: PETSc.Mat) -> Array:
    """Its owned entries. Collective."""
    return applied(lambda _, y: matrix.getDiagonal(y), np.zeros(1), matrix.createVecs())


def with_lifted_diagonal(matrix: PETSc.Mat, share: float = 1e-12) -> PETSc.Mat:
    """A copy, by default with a null space just clear of round-off. Collective."""
    copy, diagonal = matrix.copy(), matrix.getDiagonal()
    diagonal.array[:] += share * np.abs(diagonal.array)
    copy.setDiagonal(diagonal)
    diagonal.destroy()
    return copy


def null_space(matrix: PETSc.Mat, modes: Sequence[Array]) -> PETSc.NullSpace:
    """The span of independent ``modes``, in the layout of ``matrix``. Collective."""
    basis = [matrix.createVecRight() for _ in modes]
    for k, vector in enumerate(basis):
        vector.array[:] = modes[k]
        for earlier in basis[:k]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    span = PETSc.NullSpace().create(vectors=basis, comm=matrix.comm)
    for vector in basis:
        vector.destroy()
    return span


def componentwise(csr: Sequence[Array], columns: int, width: int, comm: MPI.Comm) -> PETSc.Mat:
    """The matrix that applies a scalar one to each of ``width`` components. Collective.

    ``csr`` holds this rank's rows with sorted global columns, and it owns that many ``columns``.
    """
    row_start, numbers = (np.asarray(one, PETSc.IntType) for one in csr[:2])
    lengths = np.diff(row_start).repeat(width)
    starts = np.append(0, lengths.cumsum()).astype(PETSc.IntType)
    source = np.arange(starts[-1]) + (row_start[:-1].repeat(width) - starts[:-1]).repeat(lengths)
    component = np.tile(np.arange(width, dtype=np.int8), len(row_start) - 1).repeat(lengths)
    csr = starts, (width * numbers)[source] + component, csr[2][source]
    sizes = (len(lengths), None), (columns * width, None)
    return PETSc.Mat().createAIJWithArrays(sizes, csr, width, comm)


def from_blocks(blocks: Array, columns: Array, row_start: Array, comm: MPI.Comm) -> PETSc.Mat:
    """The square matrix with dense ``blocks`` in this rank's compressed rows. Collective."""
    width = blocks.shape[1]
    sizes = (((len(row_start) - 1) * width, None),) * 2
    csr = row_start.astype(PETSc.IntType), columns.astype(PETSc.IntType), blocks.ravel()
    return PETSc.Mat().createBAIJ(sizes, width, csr=csr, comm=comm).convert("aij")


def block_diagonal(blocks: Array, index_map: IndexMap) -> PETSc.Mat:
    """The matrix with one of ``blocks`` at each owned node. Collective."""
    rows = np.arange(len(blocks) + 1)
    return from_blocks(blocks, rows[:-1] + index_map.local_range[0], rows, index_map.comm)
