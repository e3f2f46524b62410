"""`recover_stress` beside the L² projection that it replaces, in error and in time."""

import warnings
from typing import Any

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx)

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl.classes import Expr

import beltrami_fenicsx as bf
from beltrami_fenicsx.fem import spaces
from beltrami_fenicsx.forms import Material
from beltrami_fenicsx.runtime.parallel import sum_over_ranks

from .measure import isolated, table, timed


def solved_displacement(domain: bf.Domain, degree: int) -> tuple[fem.Function, Material, Expr]:
    """By plain DOLFINx, for a manufactured state on a unit box; also material and true stress."""
    mesh, dim = domain.mesh, domain.dim
    material, x = (bf.PlaneStress, bf.Solid)[dim - 2](0.3, E=1), ufl.SpatialCoordinate(mesh)
    waves = [ufl.sin(3 * x[1] + x[0]), ufl.exp(x[1] - 2 * x[0]), ufl.cos(3 * x[dim - 1])]
    exact = bf.forms.displacement_stress(x[0] * ufl.as_vector(waves[:dim]), material)
    space = spaces.lagrange_space(mesh, degree, (dim,))
    forms = bf.forms.displacement_forms(
        space,
        material,
        body_force=-ufl.div(exact),
        tractions=[(exact * ufl.FacetNormal(mesh), ufl.ds)],
    )
    clamp = fem.dirichletbc(
        fem.Function(space), fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
    )
    options = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-11}
    problem = LinearProblem(*forms, bcs=[clamp], petsc_options_prefix="u_", petsc_options=options)
    return problem.solve(), material, exact


def projected_stress(u: fem.Function, material: Material) -> fem.Function:
    """Onto symmetric tensors of the same degree, by CG with Jacobi and the least quadrature."""
    mesh, degree = u.function_space.mesh, u.ufl_element().embedded_superdegree
    space, dx = spaces.lagrange_space(mesh, degree, u.ufl_shape * 2), ufl.dx(degree=2 * degree)
    test, given = ufl.TestFunction(space), bf.forms.displacement_stress(u, material)
    return LinearProblem(
        ufl.inner(ufl.TrialFunction(space), test) * dx,
        ufl.inner(given, test) * dx,
        petsc_options_prefix="projection_",
        petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8},
    ).solve()


def error_of(stress: fem.Function, exact: Expr) -> float:
    """Relative, in L². Collective."""
    dx = ufl.dx(degree=2 * stress.ufl_element().embedded_superdegree + 2)
    squares = [fem.assemble_scalar(fem.form(part**2 * dx)) for part in (stress - exact, exact)]
    error, size = sum_over_ranks(stress.function_space.mesh.comm, squares)
    return float((error / size) ** 0.5)


def compare(cell_type: str, degree: int) -> dict[str, Any]:
    """Both on 257² or 33³ nodes."""
    warnings.simplefilter("ignore", bf.StressWarning)
    dim = 2 if cell_type in ("triangle", "quadrilateral") else 3
    cells = ((256 if dim == 2 else 32) // degree,) * dim
    domain = (bf.rectangle, bf.box)[dim - 2]((0,) * dim, (1,) * dim, cells, cell_type=cell_type)
    u, material, exact = solved_displacement(domain, degree)
    ours, cost = timed(lambda: bf.recover_stress(u, material, -ufl.div(exact)))
    theirs, their_cost = timed(lambda: projected_stress(u, material))
    errors = [error_of(stress, exact) for stress in (ours.stress, theirs)]
    return cost | {"peer": their_cost["seconds"], "errors": errors}


def report() -> str:
    """A table."""
    rows = []
    for cell_type in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
        for degree in (1, 2):
            run = isolated("recovery.compare", cell_type=cell_type, degree=degree)
            (ours, theirs), seconds = run["errors"], run["seconds"]
            figures = f"{ours:.1e}", f"{ours / theirs:.2f}", f"{seconds:.2f}"
            rows.append([cell_type, degree, *figures, f"{seconds / run['peer']:.1f}"])
    return table(
        ["cells", "p", "error", "error ÷ projection's", "seconds", "time ÷ projection's"], rows
    )
