"""The signs of the operator's eigenvalues, counted from factorisations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import forms
from ..boundary import markers
from ..fem import spaces
from ..fem.body import as_constants, as_numbers
from ..fem.constraints import Constraints
from ..forms import Material
from ..forms.materials import require_paper_material
from ..mesh.domain import Domain, as_domain
from ..runtime.values import require_degree
from ..solvers.algebra import with_lifted_diagonal
from ..solvers.assembly import assemble_system
from ..solvers.krylov import Krylov, factorisation_options
from ..solvers.matrix_free.coefficients import analyse
from ..solvers.system import LinearSystem
from .manufactured import split_boundary


class Inertia(NamedTuple):
    """How many eigenvalues have each sign. Dirichlet unknowns are not counted."""

    negative: int
    zero: int
    positive: int


def inertia(
    domain: Domain,
    material: Material,
    *,
    degree: int = 2,
    neumann: markers.Key = (),
    variant: str = "stabilised",
    omega: float | None = None,
    psi: float | None = None,
    tolerance: float = 1e-10,
) -> Inertia:
    """The inertia of a variant's matrix A, by Sylvester's law. Collective; needs MUMPS.

    For the classical variant it is that of the symmetric part, which decides coercivity.

    Args:
        domain: The mesh.
        material: Gives ν and the model.
        degree: Of the stress.
        neumann: The boundary key of the Neumann part; the rest is Dirichlet.
        variant: As for `StressProblem`, like ``omega`` and ``psi``.
        tolerance: Eigenvalues of (diag A)⁻¹ A that are smaller than this count as zero.
    """
    domain = split_boundary(as_domain(domain), neumann)
    mesh, material = domain.mesh, as_numbers(require_paper_material(material, domain.dim))
    forms.coefficients(material, variant, omega=omega, psi=psi)
    symbolic, weights = as_constants(mesh, material, omega=omega, psi=psi)
    space = spaces.lagrange_space(mesh, require_degree(degree, domain.dim), (domain.dim,) * 2)
    part = analyse(forms.stress_forms(space, symbolic, variant=variant, **weights)[0])
    symmetric = replace(part, stiffness=(part.stiffness + part.stiffness.T) / 2)

    nodes = markers.nodes_on(space, domain.groups.get("dirichlet", {}))
    held = Constraints.fixing(space, nodes, np.zeros((len(nodes), space.dofmap.index_map_bs)))
    system = LinearSystem([symmetric], held, "indefinite")
    negative, not_positive = (_negative_pivots(system, shift) for shift in (tolerance, -tolerance))
    free = system.unknowns - mesh.comm.allreduce(len(held.fixed))
    return Inertia(negative, not_positive - negative, free - not_positive)


def _negative_pivots(system: LinearSystem, shift: float) -> int:
    with Krylov(system.space.mesh.comm, "inertia", system) as solver:
        matrix = solver.own(assemble_system(system)[0])
        solver.ksp.setOperators(solver.own(with_lifted_diagonal(matrix, shift)))
        # MUMPS counts no pivots in a root node that it hands to ScaLAPACK.
        solver.configure(factorisation_options("indefinite") | {"mat_mumps_icntl_13": 1})
        solver.ksp.setUp()
        factor = solver.own(solver.ksp.getPC().getFactorMatrix())
        if solver.ksp.getPC().getFailedReason():
            raise RuntimeError("The factorisation failed; try a smaller mesh or another tolerance.")
        return int(factor.getMumpsInfog(12))
