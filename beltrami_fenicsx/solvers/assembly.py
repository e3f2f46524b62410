"""Assembled matrices with their `Constraints`, and load vectors. Everything here is collective.

A form with constant coefficients is a sum of Kronecker products. A few scalar matrices then serve
every variant, where FFCx would write out all pairs of components and take many seconds to compile.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from petsc4py import PETSc

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import EntityMap

from ..arrays import Array
from ..fem.constraints import Constraints
from ..fem.quadrature import cell_batch
from ..runtime.compiler import Compiler
from ..runtime.parallel import on_any_rank
from .algebra import block_diagonal, diagonal_of, from_blocks, multiply, summed
from .matrix_free.coefficients import Pointwise
from .system import LinearSystem


def assemble_system(system: LinearSystem) -> tuple[PETSc.Mat, Array]:
    """The constrained matrix, and the unconstrained one times the prescribed values."""
    matrix = assemble_operator(system)
    lifted = multiply(matrix, system.constraints.prescribed())
    matrix = constrain(matrix, system.constraints)
    if system.kind == "definite":
        matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix, lifted


def assemble_operator(system: LinearSystem) -> PETSc.Mat:
    """The unconstrained matrix."""
    moments = [scalar_moments(system.space, part) for part in system.pointwise]
    matrix = kronecker_sum(moments, system.pointwise)
    for moment in chain.from_iterable(moments):
        moment.destroy()
    if system.facets is not None:
        system.facets.add_to(matrix, system.space)
    return matrix


def assemble_load(
    compiler: Compiler, form: ufl.Form, entity_maps: Sequence[EntityMap] = ()
) -> Array:
    """The owned entries of a linear form's vector."""
    return completed_load(fem.assemble_vector(compiler.form(form, entity_maps)))


def completed_load(vector: la.Vector) -> Array:
    """The owned entries of the sum of the ranks' parts."""
    load = summed(vector).copy()
    if on_any_rank(vector.index_map.comm, not np.isfinite(load).all()):
        raise ValueError(
            "A body force, boundary load or temperature is NaN or infinite somewhere on the mesh; "
            "check its expression for a division by zero or the root of a negative number."
        )
    return load


def cell_moments(space: fem.FunctionSpace, pointwise: Pointwise, cells: Array) -> Iterator[Array]:
    """∫ ∂iφ ∂jψ (cells, nodes, nodes) for all i and j, then ∫ w φ ψ if there is a w. Local."""
    rule = basix.make_quadrature(space.mesh.basix_cell(), pointwise.quadrature_degree)
    table = space.element.basix_element.tabulate(1, rule[0])[..., 0]
    batch = cell_batch(space.mesh, rule, cells, pointwise.revolved)
    slopes = list(np.moveaxis(batch.inverses.mT.copy() @ table[1:].swapaxes(0, 1).copy(), 2, 0))
    volumes = batch.volumes[..., None].copy()
    if batch.radii is not None:
        volumes *= batch.radii[..., None]
        slopes.append(table[0] / batch.radii[..., None].copy())
    for first in slopes:
        yield from map(partial(np.matmul, (volumes * first).mT), slopes)
    if pointwise.weight is not None:
        yield table[0].T @ (pointwise.weight[cells, None, None] * volumes * table[0])


def scalar_moments(space: fem.FunctionSpace, pointwise: Pointwise) -> list[PETSc.Mat]:
    """The matrices of the `cell_moments`."""
    mesh, index_map, cells = space.mesh, space.dofmap.index_map, pointwise.cells
    nodes, size = space.dofmap.list[cells], space.dofmap.list.shape[1]
    numbers = index_map.local_to_global(nodes.ravel()).astype(PETSc.IntType).reshape(nodes.shape)
    pattern = PETSc.Mat().create(mesh.comm)
    pattern.setSizes(((index_map.size_local, None),) * 2)
    pattern.setType("aij")
    pattern.setPreallocationCOO(numbers.repeat(size), np.tile(numbers, size).ravel())
    moments = []
    for values in cell_moments(space, pointwise, cells):
        pattern.setValuesCOO(values.ravel())
        moments.append(pattern.copy())
    pattern.destroy()
    return moments


def kronecker_sum(moments: Sequence[Sequence[PETSc.Mat]], parts: Sequence[Pointwise]) -> PETSc.Mat:
    """The operator from the `scalar_moments` of each part."""
    matrix, *others = map(_of_part, moments, parts)
    for other in others:
        matrix.axpy(1.0, other)
        other.destroy()
    return matrix


def _of_part(moments: Sequence[PETSc.Mat], pointwise: Pointwise) -> PETSc.Mat:
    row_start, columns, _ = moments[0].getValuesCSR()
    blocks = pointwise.blocks(np.transpose([moment.getValuesCSR()[2] for moment in moments]))
    return from_blocks(blocks, columns, row_start, moments[0].comm.tompi4py())


def constrain(matrix: PETSc.Mat, constraints: Constraints) -> PETSc.Mat:
    """P A P + (1 − P) diag A; ``matrix`` is used up."""
    scale = constraints.isotropic(diagonal_of(matrix)).reshape(-1, constraints.width, 1)
    free, index_map = constraints.projectors(), constraints.space.dofmap.index_map
    if on_any_rank(index_map.comm, len(constraints.oblique[0])):
        projector = block_diagonal(free, index_map)
        original, matrix = matrix, matrix.ptap(projector)
        original.destroy()
        projector.destroy()
    matrix.zeroRowsColumns(constraints.fixed.astype(PETSc.IntType) + matrix.owner_range[0], 0.0)
    held = block_diagonal(np.abs(scale) * (np.eye(constraints.width) - free), index_map)
    matrix.axpy(1.0, held, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    held.destroy()
    return matrix
