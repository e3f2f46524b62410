"""MINRES for a displacement with a pressure, preconditioned block by block."""

from collections.abc import Sequence

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix

from ..arrays import Array
from ..fem.spaces import from_owned
from ..runtime.compiler import Compiler
from .algebra import block_diagonal, multiply, null_space
from .failures import naming_lack_of_memory
from .krylov import Krylov
from .linear import LinearSolver, SolverChoice
from .system import LinearSystem

# One cycle of its own preconditioner for the displacement, and a few sweeps for the pressure.
_MINRES = {
    "ksp_type": "minres",
    "ksp_max_it": 5000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
    "fieldsplit_u_pc_type": "none",
    "fieldsplit_p_ksp_type": "chebyshev",
    # An odd number keeps the sweeps positive definite even if the spectrum's end is misjudged.
    "fieldsplit_p_ksp_max_it": 5,
    "fieldsplit_p_esteig_ksp_max_it": 30,
    "fieldsplit_p_ksp_norm_type": "none",
    "fieldsplit_p_ksp_chebyshev_esteig": "0,0.05,0,1.1",
    "fieldsplit_p_pc_type": "jacobi",
}


def assembled(form: ufl.Form, compiler: Compiler) -> PETSc.Mat:
    """The matrix of any bilinear form, as DOLFINx assembles it. Collective."""
    matrix = assemble_matrix(compiler.form(form))
    matrix.assemble()
    return matrix


def solve_saddle(
    system: LinearSystem,
    divergence: ufl.Form,
    compliance: ufl.Form,
    schur: ufl.Form,
    loads: Sequence[Array],
    choice: SolverChoice,
    compiler: Compiler,
) -> tuple[fem.Function, fem.Function]:
    """Solve [[A, Bᵀ], [B, C]] (u, p) = ``loads``. Collective.

    Args:
        system: A, with the constraints on u.
        divergence: B.
        compliance: C, negative semi-definite.
        schur: A mass form that is spectrally equivalent to B A⁻¹ Bᵀ − C.
        loads: The owned entries of both right-hand sides.
        choice: Selects the preconditioner of A, and the tolerance.
        compiler: That of the mesh.
    """
    constraints, comm = system.constraints, compiler.comm
    task = f"displacement and pressure, {system.unknowns:,} unknowns"
    with naming_lack_of_memory(system, False), Krylov(comm, task, system) as minres:
        inner = minres.enter_context(
            LinearSolver(system, SolverChoice(choice.method), compiler, "")
        )
        stiffness, lifted = inner.prepare()
        coupling = minres.own(assembled(divergence, compiler))
        pressure_load = loads[1] - multiply(coupling, constraints.prescribed())
        free = minres.own(block_diagonal(constraints.projectors(), system.space.dofmap.index_map))
        coupling = minres.own(coupling.matMult(free))
        corner, mass = (minres.own(assembled(form, compiler)) for form in (compliance, schur))

        # Measure the pressure in units that make both rows count alike in the residual.
        sizes = [minres.own(matrix.getDiagonal()).max()[1] for matrix in (stiffness, mass)]
        unit = np.sqrt(sizes[0] / sizes[1])
        coupling.scale(unit)
        corner.scale(unit**2)
        mass.scale(unit**2)

        transposed = minres.own(PETSc.Mat().createTranspose(coupling))
        matrix = minres.own(
            PETSc.Mat().createNest([[stiffness, transposed], [coupling, corner]], comm=comm)
        )
        if system.null_modes:
            modes = [np.pad(mode, (0, len(pressure_load))) for mode in system.null_modes]
            matrix.setNullSpace(minres.own(null_space(matrix, modes)))
        diagonal = PETSc.Mat().createNest([[stiffness, None], [None, mass]], comm=comm)
        minres.ksp.setOperators(matrix, minres.own(diagonal))
        minres.configure(_MINRES | {"ksp_rtol": choice.tolerance})
        pc = minres.ksp.getPC()
        pc.setFieldSplitIS(*zip("up", map(minres.own, matrix.getNestISs()[0]), strict=True))
        pc.setUp()
        first, _ = map(minres.own, pc.getFieldSplitSubKSP())
        first.setPC(inner.ksp.getPC())
        result = minres.solve(
            np.concatenate([constraints.project(loads[0] - lifted), unit * pressure_load])
        )

    pressures = compliance.arguments()[0].ufl_function_space()
    pressure = from_owned(pressures, unit * result[constraints.size :])
    return constraints.completed(result[: constraints.size], fem.Function(system.space)), pressure
