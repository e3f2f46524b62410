"""p-multigrid: matrix-free Chebyshev smoothing at high degree, and GAMG on the linear elements."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..domain import geometry
from ..runtime.compiler import Compiler
from ..runtime.parallel import Array
from .constraints import distributed_matrix
from .krylov import Krylov
from .matrix_free import MatrixFree
from .system import LinearSystem, assemble_matrix, null_space, product, shifted

_SMOOTHER = {
    "ksp_type": "chebyshev",
    "ksp_max_it": 2,
    "pc_type": "jacobi",
}
_ALGEBRAIC = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 500,
}


def set_up(
    owner: Krylov, ksp: PETSc.KSP, system: LinearSystem, compiler: Compiler
) -> tuple[PETSc.Mat, Array, dict[str, Any]]:
    """Give ``ksp`` the system's operator and a multigrid preconditioner. Collective.

    Returns:
        The operator, the unconstrained operator times the prescribed values, and the PETSc
        options that complete the preconditioner.
    """
    levels = [system]
    while levels[0].degree > 1:
        levels.insert(0, _coarsened(levels[0], 1))
    linear, lifted = _algebraic_level(owner, levels[0], compiler)
    preconditioned = owner.own(shifted(linear)) if system.null_modes else linear
    if system.smooth_modes is not None:
        modes = system.smooth_modes(levels[0].space)
        preconditioned.setNearNullSpace(owner.own(null_space(linear, modes)))
    if len(levels) == 1:
        ksp.setOperators(linear, preconditioned)
        return linear, lifted, dict(_ALGEBRAIC)

    pc = ksp.getPC()
    pc.setType("mg")
    pc.setMGLevels(len(levels))
    pc.getMGCoarseSolve().setOperators(preconditioned)
    for number, (coarse, fine) in enumerate(pairwise(levels), start=1):
        operator = MatrixFree(fine, compiler)
        matrix = owner.own(operator.shell())
        pc.getMGSmoother(number).setOperators(matrix)
        transfer = coarse.constraints.constrain_columns(_embedding(coarse.space, fine.space))
        pc.setMGInterpolation(number, owner.own(transfer))
    ksp.setOperators(matrix)
    options = {f"mg_levels_{name}": value for name, value in _SMOOTHER.items()}
    options |= {f"mg_coarse_{name}": value for name, value in _ALGEBRAIC.items()}
    return matrix, operator.unconstrained(system.constraints.prescribed()).copy(), options


def _algebraic_level(
    owner: Krylov, system: LinearSystem, compiler: Compiler
) -> tuple[PETSc.Mat, Array]:
    matrix = assemble_matrix(compiler, system.form)
    lifted = product(matrix, system.constraints.prescribed())
    matrix = owner.own(system.constraints.constrain(matrix))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix, lifted


def _coarsened(system: LinearSystem, degree: int) -> LinearSystem:
    """The same form on elements of lower degree, with the quadrature that these need."""
    test, trial = system.form.arguments()
    space = geometry.lagrange_space(
        system.space.mesh, degree, test.ufl_shape, symmetric=len(test.ufl_shape) == 2
    )
    form = ufl.replace(
        system.form, {test: ufl.TestFunction(space), trial: ufl.TrialFunction(space)}
    )
    saved = 2 * (system.degree - degree)
    integrals = [
        item.reconstruct(
            metadata={"quadrature_degree": item.metadata()["quadrature_degree"] - saved}
        )
        for item in form.integrals()
    ]
    return replace(system, form=ufl.Form(integrals), constraints=system.constraints.on(space))


def _embedding(coarse: fem.FunctionSpace, fine: fem.FunctionSpace) -> PETSc.Mat:
    """Interpolation, component by component; DOLFINx's matrix stores the zeros between them."""
    table = coarse.element.basix_element.tabulate(0, fine.element.interpolation_points)[0, :, :, 0]
    table[np.abs(table) < 1e-12] = 0
    nodes, first = np.unique(fine.dofmap.list, return_index=True)
    cell, slot = np.divmod(first[nodes < fine.dofmap.index_map.size_local], len(table))
    row, column = np.nonzero(table[slot])
    index_map = coarse.dofmap.index_map
    scalar = sparse.csr_array(
        (
            table[slot[row], column],
            (row, index_map.local_to_global(coarse.dofmap.list[cell[row], column])),
        ),
        shape=(len(cell), index_map.size_global),
    )
    blocked = sparse.kron(scalar, sparse.eye_array(fine.dofmap.index_map_bs), format="csr")
    return distributed_matrix(blocked, fine, coarse)
