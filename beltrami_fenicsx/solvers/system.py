"""What a problem hands to a solver, and its assembly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.mesh import EntityMap

from ..runtime.compiler import Compiler
from ..runtime.parallel import Array, anywhere
from .constraints import Constraints

Kind = Literal["definite", "indefinite", "unsymmetric"]

# Lifts a null space just clear of round-off. Only preconditioners see it.
_SHIFT = 1e-12


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A bilinear form on a blocked Lagrange space, with its essential conditions.

    Attributes:
        form: The bilinear form.
        constraints: The conditions, and through them the space.
        kind: What the operator is, apart from its null space.
        null_modes: Owned parts of vectors that span the null space.
        smooth_modes: For any space like this one, the fields of least energy; by default the
            constants. Algebraic multigrid keeps them on its coarse levels.
    """

    form: ufl.Form
    constraints: Constraints
    kind: Kind = "definite"
    null_modes: Sequence[Array] = ()
    smooth_modes: Callable[[fem.FunctionSpace], Sequence[Array]] | None = None

    @property
    def space(self) -> fem.FunctionSpace:
        """The space of the unknown."""
        return self.constraints.space

    @property
    def unknowns(self) -> int:
        """Their number over all ranks."""
        return self.space.dofmap.index_map.size_global * self.constraints.width

    @property
    def degree(self) -> int:
        """The polynomial degree."""
        return self.space.element.basix_element.degree


def assemble_matrix(compiler: Compiler, form: ufl.Form) -> PETSc.Mat:
    """The matrix of a form, without any conditions. Collective."""
    matrix = petsc.assemble_matrix(compiler.form(form))
    matrix.assemble()
    return matrix


def assemble_load(
    compiler: Compiler, form: ufl.Form, entity_maps: Sequence[EntityMap] = ()
) -> Array:
    """The owned entries of a linear form's vector. Collective."""
    vector = fem.assemble_vector(compiler.form(form, entity_maps))
    vector.scatter_reverse(la.InsertMode.add)
    load = owned(vector).copy()
    if anywhere(compiler.comm, not np.isfinite(load).all()):
        raise ValueError(
            "A body force, boundary load or temperature is NaN or infinite somewhere on the mesh; "
            "check its expression for a division by zero or the root of a negative number."
        )
    return load


def owned(vector: la.Vector) -> Array:
    """A view of the entries that this rank owns."""
    return vector.array[: vector.index_map.size_local * vector.block_size]


def product(matrix: PETSc.Mat, vector: Array) -> Array:
    """A matrix times a vector, as owned entries. Collective."""
    x, y = matrix.createVecs()
    x.array[:] = vector
    matrix.mult(x, y)
    result = y.array_r.copy()
    x.destroy()
    y.destroy()
    return result


def shifted(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy of a semi-definite matrix that can be factorised. Collective."""
    copy, diagonal = matrix.copy(), matrix.getDiagonal()
    diagonal.scale(1 + _SHIFT)
    copy.setDiagonal(diagonal)
    diagonal.destroy()
    return copy


def null_space(matrix: PETSc.Mat, modes: Sequence[Array]) -> PETSc.NullSpace:
    """The span of independent ``modes``, in the layout of ``matrix``. Collective."""
    basis = [matrix.createVecRight() for _ in modes]
    for index, (vector, mode) in enumerate(zip(basis, modes, strict=True)):
        vector.array[:] = mode
        for earlier in basis[:index] * 2:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    span = PETSc.NullSpace().create(vectors=basis, comm=matrix.comm)
    for vector in basis:
        vector.destroy()
    return span
