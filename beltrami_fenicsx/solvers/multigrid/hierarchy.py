"""Multigrid: matrix-free Chebyshev smoothing on falling degrees, and aggregation below them.

GAMG aggregates the linear level, and the cycle of this package visits what it finds.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from petsc4py import PETSc

import numpy as np

from ...arrays import Array
from ...cells import is_simplex
from ...fem.regions import Regions
from ...mesh.geometry import cell_sizes
from ...runtime.compiler import Compiler
from ...runtime.parallel import on_any_rank, sum_over_ranks
from ..algebra import block_diagonal, componentwise, null_space, with_lifted_diagonal
from ..assembly import assemble_system, kronecker_sum, scalar_moments
from ..krylov import Krylov, factorisation_options
from ..matrix_free.facets import FacetKernel
from ..matrix_free.operator import MatrixFree, has_kernel
from ..system import LinearSystem, factorises_linear_level, may_be_rough
from .cycle import Aggregation, Assembled, Cycle, Embedding, Level

# A mass term that confines most cells' influence to this many cells needs no coarser levels.
_SHORT_REACH, _MOST_CELLS = 10.0, 0.8
Coarse = list[tuple[PETSc.Mat, Aggregation]]
"""Galerkin operators, coarsest first, each with its prolongation to the next."""
# These lift a null space clear of the round-off of double and of single precision.
_LIFTS = 1e-12, 1e-9
# A level this small is factorised faster than it is smoothed.
COARSEST_NODES = 150
# Aggregates with rigid motions are so densely coupled that factorising pays up to so many unknowns.
_COARSEST_MOTIONS = 3000
_AGGREGATION = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    # Only the levels are wanted.
    "mg_levels_ksp_type": "preonly",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def set_up(
    owner: Krylov, system: LinearSystem, compiler: Compiler
) -> tuple[PETSc.Mat, Array, dict[str, Any]]:
    """Give a solver the system's operator and a multigrid preconditioner. Collective.

    Returns:
        The operator, the unconstrained operator times the prescribed values, and the PETSc
        options that complete the preconditioner.
    """
    systems = [system]
    while systems[0].degree > 1:
        systems.insert(0, _coarsened(systems[0], systems[0].degree // 2))
    linear, rough, comm = systems[0], may_be_rough(system), compiler.comm
    free = linear.space.dofmap.index_map.size_local - len(linear.constraints.nodes)
    screened = (system is not linear or not system.shapes.bad) and _is_screened(system)
    factorised = comm.allreduce(free) <= COARSEST_NODES or factorises_linear_level(system, linear)
    aggregated = _with_smooth_modes if system.smooth_modes else _componentwise
    coarse = [] if factorised or screened else aggregated(owner, linear, compiler)
    levels = [Level(Assembled(matrix), below) for (_, below), (matrix, _) in pairwise(coarse)]
    transfer: Embedding | Aggregation | None
    coarsest, transfer = (coarse[0][0], coarse[-1][1]) if coarse else (None, None)
    for k, level in enumerate(systems):
        operator: MatrixFree | Assembled
        smoothed = screened or coarsest is not None
        if smoothed and has_kernel(level):
            operator = MatrixFree(level, compiler, rough)
        else:
            matrix, lifted = assemble_system(level)
            operator = Assembled(owner.own(matrix))
        if not smoothed:
            coarsest = matrix
            continue
        single = operator.x.dtype == np.float32
        if k:
            transfer = Embedding(compiler, systems[k - 1].constraints, level.space, single)
        # A level needs more sweeps if the next is far coarser, or if there is none.
        sweeps = 5 if transfer is None or level.degree == 3 else 3
        levels.append(new := Level(operator, transfer, sweeps, level.constraints.project))
        taken = level.constraints.nodes
        if system.shapes.bad:
            from .smoother import block_jacobi  # Good meshes need not load it.

            new.blocks, clustered = block_jacobi(owner, level, operator.diagonal, compiler, system)
            taken = np.append(taken, clustered)
        if level.facets:
            facets = FacetKernel(compiler, level.space, level.facets, single)
            new.coupling = facets.coupling(operator.diagonal, taken)
    if isinstance(operator, MatrixFree):
        exact = MatrixFree(system, compiler) if rough else operator
        matrix, prescribed = owner.own(exact.shell(operator)), system.constraints.prescribed()
        moved = on_any_rank(comm, prescribed.any())
        lifted = exact.unconstrained(prescribed).copy() if moved else prescribed
    owner.ksp.setOperators(matrix)
    if screened and system is linear:
        return matrix, lifted, {"pc_type": "jacobi"}

    bottom, options = None, {}
    if coarsest is not None:
        if system.null_modes:
            coarsest = owner.own(with_lifted_diagonal(coarsest, _LIFTS[rough]))
        options = factorisation_options("definite")
        if not levels:
            owner.ksp.setOperators(matrix, coarsest)
            return matrix, lifted, options
        bottom = owner.own(PETSc.KSP().create(comm))
        bottom.setOperators(coarsest)
        bottom.setType("preonly")
    owner.ksp.getPC().setType("python")
    owner.ksp.getPC().setPythonContext(Cycle(levels[::-1], bottom))
    return matrix, lifted, {f"mg_coarse_{name}": value for name, value in options.items()}


def _is_screened(system: LinearSystem) -> bool:
    parts, mesh, shapes = system.pointwise, system.space.mesh, system.shapes
    if parts[0].weight is None:
        return False
    # Blocks reach across bad cells, which leaves only their long direction to the coarser levels.
    sizes = shapes.lengths.max(axis=1) if shapes.widely_bad else cell_sizes(mesh)[0]
    short = parts[0].weight * (_SHORT_REACH * sizes) ** 2 >= 1
    count, cells = sum_over_ranks(mesh.comm, [int(short.sum()), len(short)])
    return bool(count >= _MOST_CELLS * cells)


def _coarsened(system: LinearSystem, degree: int) -> LinearSystem:
    """The same form on elements of lower degree, with the quadrature that these need."""
    space = Regions.of(system.space).space(degree, tuple(system.space.value_shape))
    part, simplex = system.pointwise[0], is_simplex(space.mesh.basix_cell())
    # The gradients of a linear simplex are nearly constant, even if it is curved.
    constant = simplex and degree == 1 and part.weight is None and not part.revolved
    lower = 0 if constant else max(part.quadrature_degree - 2 * (system.degree - degree), 0)
    parts = [replace(part, quadrature_degree=lower) for part in system.pointwise]
    return replace(system, pointwise=parts, constraints=system.constraints.on(space))


def _aggregate(scratch: Krylov, matrix: PETSc.Mat, coarsest: int) -> list[PETSc.Mat]:
    """GAMG's prolongations from the finest down, to a level with at most ``coarsest`` unknowns."""
    scratch.ksp.setOperators(matrix)
    scratch.configure(_AGGREGATION | {"pc_gamg_coarse_eq_limit": coarsest})
    scratch.ksp.setUp()
    pc = scratch.ksp.getPC()
    return [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]


def _with_smooth_modes(owner: Krylov, system: LinearSystem, compiler: Compiler) -> Coarse:
    """The levels below a displacement of degree 1, which keep its rigid motions."""
    assert system.smooth_modes is not None
    with Krylov(compiler.comm, "aggregation", system) as scratch:
        matrix = scratch.own(assemble_system(system)[0])
        matrix.setNearNullSpace(scratch.own(null_space(matrix, system.smooth_modes(system.space))))
        # Products with it are dear, and a rough end of its spectrum gives as good a prolongation.
        scratch.configure({"pc_gamg_esteig_ksp_max_it": 4})
        found = _aggregate(scratch, matrix, _COARSEST_MOTIONS)[::-1]
        smoothers = map(scratch.ksp.getPC().getMGSmoother, range(len(found)))
        matrices = [owner.own(smoother.getOperators()[0]) for smoother in smoothers]
        for matrix in matrices:
            # An aggregate of one node cannot turn, which leaves empty rows.
            diagonal = scratch.own(matrix.getDiagonal())
            diagonal.array[diagonal.array == 0] = diagonal.max()[1]
            matrix.setDiagonal(diagonal)
        return list(zip(matrices, map(Aggregation, map(owner.own, found)), strict=True))


def _componentwise(owner: Krylov, system: LinearSystem, compiler: Compiler) -> Coarse:
    """The levels below a stress of degree 1, whose nodes are free or fixed in all components.

    Its operator is spectrally equivalent to a Laplacian on each component. So GAMG only has to
    aggregate a scalar matrix, and the true operator is projected onto its levels.
    """
    space, width = system.space, system.constraints.width
    dim, parts = space.mesh.geometry.dim, system.pointwise
    levels: Coarse = []
    with Krylov(compiler.comm, "aggregation", system) as scratch:
        moments = [list(map(scratch.own, scalar_moments(space, part))) for part in parts]
        boundary = None
        if system.facets is not None:
            nodes, sums = FacetKernel(compiler, space, system.facets, False).blocks(lumped=True)
            blocks = np.zeros((space.dofmap.index_map.size_local, width, width))
            blocks[nodes] = sums
            boundary = scratch.own(block_diagonal(blocks, space.dofmap.index_map))
        step = dim + parts[0].revolved + 1
        first, *others = (of_part[axis * step] for of_part in moments for axis in range(dim))
        laplacian = scratch.own(first.copy())
        for moment in others:
            laplacian.axpy(1.0, moment, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        fixed = system.constraints.nodes.astype(PETSc.IntType)
        laplacian.zeroRowsColumns(fixed + laplacian.getOwnershipRange()[0], 1.0)
        laplacian.setOption(PETSc.Mat.Option.SPD, True)
        for scalar in map(scratch.own, _aggregate(scratch, laplacian, COARSEST_NODES)):
            if not levels:
                free = scratch.own(scalar.createVecLeft())
                free.array[:] = ~np.isin(np.arange(free.local_size), fixed)
                scalar.diagonalScale(L=free)
            columns = scalar.getLocalSize()[1]
            prolongation = componentwise(scalar.getValuesCSR(), columns, width, compiler.comm)
            moments = [[scratch.own(one.ptap(scalar)) for one in of_part] for of_part in moments]
            matrix = owner.own(kronecker_sum(moments, parts))
            if boundary is not None:
                boundary = scratch.own(boundary.ptap(prolongation))
                matrix.axpy(1.0, boundary, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            levels.append((matrix, Aggregation(owner.own(prolongation))))
    return levels[::-1]
