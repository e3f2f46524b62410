"""The matrix-free operator, multigrid, and the choice between solvers."""

from dataclasses import replace

import exact
import numpy as np
import pytest
import ufl
from meshes import CELL_TYPES, distorted, unit

import beltrami_fenicsx as bf
from beltrami_fenicsx import forms
from beltrami_fenicsx.boundary import markers
from beltrami_fenicsx.fem import spaces
from beltrami_fenicsx.fem.constraints import Constraints
from beltrami_fenicsx.fem.quadrature import FacetRule
from beltrami_fenicsx.mesh import connectivity, geometry
from beltrami_fenicsx.runtime.compiler import Compiler
from beltrami_fenicsx.solvers.algebra import multiply
from beltrami_fenicsx.solvers.assembly import assemble_system, constrain
from beltrami_fenicsx.solvers.linear import LinearSolver, SolverChoice
from beltrami_fenicsx.solvers.matrix_free.coefficients import analyse
from beltrami_fenicsx.solvers.matrix_free.facets import FacetMass
from beltrami_fenicsx.solvers.matrix_free.operator import MatrixFree
from beltrami_fenicsx.solvers.saddle import assembled
from beltrami_fenicsx.solvers.system import LinearSystem

MIXED = ("xmin", "ymin", "zmax")


def assert_operators_agree(system, form):
    """Matrix-free and Kronecker assembly, against FFCx's assembly of the same form."""
    compiler, constraints = Compiler(system.space.mesh), system.constraints
    reference = constrain(assembled(form, compiler), constraints)
    x = np.random.default_rng(compiler.comm.rank).normal(size=constraints.size)
    whole = multiply(reference, x)
    # Only a factorisation needs the held directions on the diagonal.
    free = constraints.project(whole.copy())
    shell, matrix = MatrixFree(system, compiler).shell(), assemble_system(system)[0]
    for operator, expected in (shell, free), (matrix, whole):
        np.testing.assert_allclose(multiply(operator, x), expected, atol=1e-11)
        operator.destroy()
    reference.destroy()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell_type", "degree"),
    [
        ("quadrilateral", 2),
        ("triangle", 2),
        ("quadrilateral", 4),
        ("triangle", 3),
        *(pytest.param(name, 2, marks=pytest.mark.slow) for name in ("hexahedron", "tetrahedron")),
    ],
)
@pytest.mark.three_ranks
def test_stress_operators_agree_on_curved_cells(cell_type, degree):
    dim = CELL_TYPES[cell_type]
    domain = distorted(dim, 3, degree=2, cell_type=cell_type)
    space = spaces.lagrange_space(domain.mesh, degree, (dim, dim))
    form, _ = forms.stress_forms(space, (bf.PlaneStress, bf.Solid)[dim - 2](0.3))
    nodes = markers.nodes_on(space, markers.select(domain, ("xmin", "ymax")))
    zeros = np.zeros((len(nodes), space.dofmap.index_map_bs))
    assert_operators_agree(
        LinearSystem([analyse(form)], Constraints.fixing(space, nodes, zeros)), form
    )


@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_operators_agree_with_mass_and_boundary_terms_and_oblique_constraints(cell_type):
    # Curved on the right, and straight on the left.
    square = unit(2, 4, cell_type=cell_type)
    domain = bf.mapped(square, lambda x: [x[0], x[1] + np.maximum(x[0] - 0.5, 0) ** 2])
    space = spaces.lagrange_space(domain.mesh, 2, (2,))
    u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(domain.mesh)
    weight = spaces.cell_function(domain.mesh, 1.0 + connectivity.owned_cells(domain.mesh))
    form = forms.displacement_forms(space, bf.PlaneStrain(0.3, 1), dx=ufl.dx(degree=4))[0]
    parts = [replace(analyse(form), mass=np.ones(2), weight=spaces.cell_values(weight))]
    form += weight * ufl.inner(u, v) * ufl.dx(degree=4)
    rule = FacetRule.on(domain.mesh, connectivity.boundary_facets(domain.mesh), 4)
    springs = np.einsum("fq,fqi,fqj->fqij", rule.areas, rule.normals, rule.normals)
    nodes = markers.nodes_on(space, markers.select(domain, "xmin"))
    nodes = nodes[nodes < space.dofmap.index_map.size_local]
    free = np.tile(np.outer([0.6, 0.8], [0.6, 0.8]), (len(nodes), 1, 1))
    constraints = Constraints(space, nodes, free, 0 * free[:, 0])
    system = LinearSystem(parts, constraints, facets=FacetMass(rule, springs))
    assert_operators_agree(system, form + ufl.dot(u, n) * ufl.dot(v, n) * ufl.ds(degree=4))


@pytest.mark.parallel
@pytest.mark.parametrize(
    "cell_type", ["quadrilateral", pytest.param("hexahedron", marks=pytest.mark.slow)]
)
def test_operators_agree_on_boxes_of_which_some_are_affine(cell_type):
    def shape(x):
        """Sheared throughout, and tapered on the right."""
        return [x[0] + 0.3 * x[1], x[1] * (1 + np.maximum(x[0] - 0.5, 0)), x[2] - 0.2 * x[0]][:dim]

    dim = CELL_TYPES[cell_type]
    mesh = bf.mapped(unit(dim, 4, cell_type=cell_type), shape, degree=1).mesh
    assert mesh.comm.allreduce(geometry.is_straight(mesh).sum()) == 4**dim / 2
    space = spaces.lagrange_space(mesh, 2, (dim, dim))
    form, _ = forms.stress_forms(space, (bf.PlaneStress, bf.Solid)[dim - 2](0.3))
    assert_operators_agree(LinearSystem([analyse(form)], Constraints.none(space)), form)


def held_on_the_left(cells):
    domain = unit(2, cells)
    space = spaces.lagrange_space(domain.mesh, 2, (2,))
    nodes = markers.nodes_on(space, markers.select(domain, "xmin"))
    return Constraints.fixing(space, nodes, np.zeros((len(nodes), 2)))


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_rule_that_the_kernel_lacks_is_solved_as_dolfinx_assembles_it(method):
    constraints = held_on_the_left(16)
    space, compiler = constraints.space, Compiler(constraints.space.mesh)
    gradients = ufl.inner(ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space)))
    form = gradients * ufl.dx(degree=10)
    wanted = constraints.project(np.random.default_rng(3).normal(size=constraints.size))
    matrix = assembled(form, compiler)
    choice = SolverChoice(method, tolerance=1e-12)
    with LinearSolver(LinearSystem([analyse(form)], constraints), choice, compiler, "") as solver:
        found = solver.solution(multiply(solver.own(matrix), wanted))
    np.testing.assert_allclose(found.x.array[: constraints.size], wanted, atol=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.slow_on_ranks
def test_multigrid_with_aggregated_levels_is_chosen_and_right(cell_type):
    dim = CELL_TYPES[cell_type]
    state = exact.polynomial((bf.PlaneStrain, bf.Solid)[dim - 2](0.3), 2)
    solution = state.solve(
        distorted(dim, 48 if dim == 2 else 6, cell_type=cell_type), 2, MIXED[:dim]
    )
    assert solution.solver == "multigrid" and solution.iterations <= 36
    assert solution.error(state.stress) < 1e-10


@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.slow_on_ranks
def test_multigrid_without_dirichlet_boundary():
    state = exact.polynomial(bf.PlaneStrain(0.3), 2)
    solution = state.solve(unit(2, 48), 2, exact.sides(2), mean_stress=state.stress)
    assert solution.solver == "multigrid" and solution.error(state.stress) < 1e-10


def test_algebraic_error_stays_below_a_tiny_discretisation_error():
    state, domain = exact.smooth(bf.PlaneStress(0.25)), unit(2, 32)
    iterated, direct = (state.solve(domain, 4, MIXED[:2], solver=s) for s in ("auto", "direct"))
    assert iterated.solver == "multigrid" and direct.error(state.stress) < 1e-9
    assert iterated.error(direct) < 0.2 * direct.error(state.stress)


def test_indefinite_and_unsymmetric_problems_are_factorised():
    state, domain = exact.polynomial(bf.Solid(0.25), 2), unit(3, 4)
    assert state.solve(domain, 2, variant="symmetric").solver == "multigrid"
    assert state.solve(domain, 2, variant="classical").solver == "direct"
    with pytest.warns(bf.StressWarning, match="unstable"):
        assert state.solve(domain, 2, MIXED, variant="symmetric").solver == "direct"
    with pytest.raises(ValueError, match="positive definite"):
        state.solve(domain, 2, variant="classical", solver="multigrid")


@pytest.mark.parallel
def test_stalled_multigrid_gives_way_to_a_factorisation(monkeypatch):
    monkeypatch.setattr("beltrami_fenicsx.solvers.linear._PATIENCE", 2)
    state = exact.polynomial(bf.PlaneStrain(0.3), 2)
    solution = state.solve(unit(2, 32), 2)
    assert solution.solver == "direct" and solution.error(state.stress) < 1e-10
