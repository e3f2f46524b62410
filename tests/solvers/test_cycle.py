"""The multigrid cycle in single precision: its parts, its units and its options."""

import exact
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from meshes import CELL_TYPES, distorted, unit
from scipy.spatial.transform import Rotation

import beltrami_fenicsx as bf
from beltrami_fenicsx import forms
from beltrami_fenicsx.fem import spaces
from beltrami_fenicsx.fem.constraints import Constraints
from beltrami_fenicsx.fem.quadrature import FacetRule
from beltrami_fenicsx.mesh import connectivity, geometry
from beltrami_fenicsx.problems.operators import stiffness_of
from beltrami_fenicsx.runtime.compiler import Compiler
from beltrami_fenicsx.solvers.algebra import applied, diagonal_of, multiply, owned_entries
from beltrami_fenicsx.solvers.assembly import assemble_system
from beltrami_fenicsx.solvers.linear import LinearSolver, SolverChoice
from beltrami_fenicsx.solvers.matrix_free.coefficients import Pointwise, analyse
from beltrami_fenicsx.solvers.matrix_free.facets import FacetKernel, FacetMass
from beltrami_fenicsx.solvers.matrix_free.operator import MatrixFree
from beltrami_fenicsx.solvers.multigrid import cycle, hierarchy
from beltrami_fenicsx.solvers.system import LinearSystem
from benchmarks import iterations as bench

PLATE = bf.PlaneStress(0.3)


def held_on_the_left(space):
    nodes = np.flatnonzero(space.tabulate_dof_coordinates()[:, 0] < 1e-9)
    return Constraints.fixing(space, nodes, np.zeros((len(nodes), space.dofmap.index_map_bs)))


def stress_system(domain, degree):
    space = spaces.lagrange_space(domain.mesh, degree, (2, 2))
    return LinearSystem([analyse(forms.stress_forms(space, PLATE)[0])], held_on_the_left(space))


def noise(constraints, seed):
    random = np.random.default_rng([seed, constraints.space.mesh.comm.rank])
    return constraints.project(random.normal(size=constraints.size))


@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_an_embedding_keeps_a_function_and_restricts_by_its_transpose(cell_type):
    mesh = unit(CELL_TYPES[cell_type], 3, cell_type=cell_type).mesh
    coarse, fine = (spaces.lagrange_space(mesh, degree, (2,)) for degree in (2, 4))
    function = spaces.from_owned(coarse, noise(Constraints.none(coarse), 0))
    expected = fem.Function(fine)
    expected.interpolate(function)
    embedding = cycle.Embedding(Compiler(mesh), Constraints.none(coarse), fine, rough=False)
    found, load = np.zeros(Constraints.none(fine).size), noise(Constraints.none(fine), 1)
    embedding.add_prolonged(owned_entries(function.x), found)
    np.testing.assert_allclose(found, owned_entries(expected.x), atol=1e-12)
    works = found @ load, owned_entries(function.x) @ embedding.restricted(load)
    assert mesh.comm.allreduce(works[0]) == pytest.approx(mesh.comm.allreduce(works[1]))


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_rough_operator_on_straight_edges_loses_only_digits(cell_type):
    system = stress_system(distorted(2, 4, cell_type=cell_type), 2)
    matrix, x = assemble_system(system)[0], noise(system.constraints, 0)
    rough = MatrixFree(system, Compiler(system.space.mesh), rough=True).unconstrained(x)
    assert rough.dtype == np.float32
    np.testing.assert_allclose(system.constraints.project(rough), multiply(matrix, x), atol=5e-5)
    matrix.destroy()


@pytest.mark.parametrize("contrast", [1, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_the_end_of_the_spectrum_is_found_within_its_margin_also_in_a_stiff_spot(contrast, seed):
    mesh = distorted(2, 12, cell_type="triangle").mesh
    centre = np.append(np.random.default_rng(seed).uniform(0.2, 0.8, 2), 0)
    stiff = np.linalg.norm(geometry.cell_centres(mesh) - centre, axis=1) < 0.12
    parts = [
        Pointwise(stiffness_of(material, False), np.zeros(2), None, 2, np.flatnonzero(cells))
        for material, cells in ((PLATE, ~stiff), (bf.PlaneStrain(0.4, E=contrast), stiff))
    ]
    system = LinearSystem(parts, held_on_the_left(spaces.lagrange_space(mesh, 2, (2,))))
    dense = assemble_system(system)[0].convert("dense").getDenseArray()
    true = scipy.linalg.eigvalsh(dense, np.diag(np.diag(dense)))[-1]
    level = cycle.Level(MatrixFree(system, Compiler(mesh)), None, 3, system.constraints.project)
    level.set_up(mesh.comm, 1.0, 3)
    assert true / cycle._MARGIN < level._end_of_spectrum(mesh.comm) < true * (1 + 1e-9)


@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.parametrize("degree", [1, 3])
def test_the_cycle_is_symmetric_and_positive(degree):
    system = stress_system(distorted(2, 40, cell_type="triangle"), degree)
    compiler = Compiler(system.space.mesh)
    x = np.array([noise(system.constraints, seed) for seed in range(4)])
    with LinearSolver(system, SolverChoice("multigrid"), compiler, "") as solver:
        matrix, _ = solver.prepare()
        y = np.array([applied(solver.ksp.getPC().apply, one, matrix.createVecs()) for one in x])
    products = compiler.comm.allreduce(x @ y.T)
    assert np.abs(products - products.T).max() < 1e-5 * products.max()
    assert np.linalg.eigvalsh(products).min() > 0


@pytest.mark.parametrize(("length", "modulus"), [(1e-9, 1e-30), (1e9, 1e45), (1e-20, 1e45)])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_units_beyond_the_range_of_single_precision_change_nothing(dim, length, modulus):
    def solve(length, modulus):
        domain = bf.mapped(unit(dim, 16 if dim == 2 else 5), lambda x: length * x[:dim], degree=1)
        pull = bf.Pressure(lambda x: -modulus * np.cos(x[1] / length))
        return bf.LoadProblem(
            domain,
            (bf.PlaneStress, bf.Solid)[dim - 2](0.3, E=modulus),
            boundaries={("xmin", "ymin", "zmin")[:dim]: bf.Symmetry(), "xmax": pull},
            solver="multigrid",
        ).solve()

    usual, scaled = solve(1.0, 1.0), solve(length, modulus)
    assert scaled.iterations == usual.iterations
    np.testing.assert_allclose(scaled.stress.x.array / modulus, usual.stress.x.array, atol=1e-7)


@pytest.mark.parallel
def test_options_reach_the_sweeps_and_the_coarsest_solver():
    state, domain = exact.polynomial(PLATE, 2), unit(2, 32)

    def iterations(**options):
        solution = state.solve(domain, 2, solver="multigrid", petsc_options=options)
        assert solution.error(state.stress) < 1e-9
        return solution.iterations

    usual = iterations()
    assert iterations(mg_levels_ksp_max_it=8) < usual < iterations(mg_levels_ksp_max_it=1)
    assert iterations(mg_coarse_pc_type="jacobi") > usual


@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_a_step_on_the_boundary_inverts_each_nodes_block(cell_type, rough):
    dim = CELL_TYPES[cell_type]
    mesh = distorted(dim, 3, degree=2, cell_type=cell_type).mesh
    space, compiler = spaces.lagrange_space(mesh, 2, (dim,)), Compiler(mesh)
    cells = ufl.inner(*map(ufl.grad, (ufl.TrialFunction(space), ufl.TestFunction(space))))
    rule = FacetRule.on(mesh, connectivity.boundary_facets(mesh), 4)
    springs = FacetMass(rule, np.einsum("fq,fqi,fqj->fqij", 90 * rule.areas, *[rule.normals] * 2))
    system = LinearSystem(
        [analyse(cells * ufl.dx(degree=4))], Constraints.none(space), facets=springs
    )
    matrix, x = assemble_system(system)[0], noise(system.constraints, 0).reshape(-1, dim)
    diagonal, skipped = diagonal_of(matrix), np.arange(0, len(x), 3)
    np.testing.assert_allclose(MatrixFree(system, compiler).diagonal, diagonal)

    step = (x / diagonal.reshape(x.shape)).astype("f" if rough else "d")
    rows = np.arange(*matrix.owner_range, dtype=np.int32).reshape(-1, dim)
    expected = np.linalg.solve([matrix[own, own] for own in rows], x[..., None])[..., 0]
    expected[skipped] = step[skipped]
    FacetKernel(compiler, space, springs, rough).coupling(diagonal, skipped)(step)
    np.testing.assert_allclose(step, expected, atol=1e-5 if rough else 1e-12)
    matrix.destroy()


@pytest.mark.parallel
@pytest.mark.slow
def test_the_stress_of_a_turned_body_takes_no_more_iterations():
    def iterations(turn):
        block = bf.box((0, 0, 0), (2, 1, 1), (10, 5, 5), cell_type="tetrahedron")
        loads = {"xmin": bf.Fixed(), "xmax": bf.Traction(turn[:, 2])}
        problem = bf.LoadProblem(
            bf.mapped(block, lambda x: turn @ x, degree=1),
            bf.Solid(0.3),
            boundaries=loads,
            petsc_options={"ksp_rtol": 1e-8},
        )
        return list(bench.solves(problem))[1].iterations

    assert (
        iterations(Rotation.from_rotvec((0.5, 0.6, 0.7)).as_matrix()) <= iterations(np.eye(3)) + 1
    )


@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("aggressive_levels", [0, 1])
def test_a_displacement_is_aggregated_over_several_levels(monkeypatch, aggressive_levels, held):
    """Without aggressive coarsening, some aggregates are a single node."""
    monkeypatch.setattr(hierarchy, "_COARSEST_MOTIONS", 60)
    monkeypatch.setitem(hierarchy._AGGREGATION, "pc_gamg_aggressive_coarsening", aggressive_levels)
    space = spaces.lagrange_space(distorted(2, 60, cell_type="triangle").mesh, 1, (2,))
    constraints, compiler = (
        held_on_the_left(space) if held else Constraints.none(space),
        Compiler(space.mesh),
    )
    cells = connectivity.owned_cells(space.mesh)
    part = Pointwise(stiffness_of(PLATE, False), np.zeros(2), None, 0, cells)
    modes = [] if held else spaces.rigid_modes(space)
    system = LinearSystem([part], constraints, "definite", modes, spaces.rigid_modes)
    matrix = assemble_system(system)[0]
    load = multiply(matrix, noise(constraints, 0))
    with LinearSolver(system, SolverChoice("multigrid", tolerance=1e-10), compiler, "") as solver:
        found = owned_entries(solver.solution(load).x)
        assert len(solver.ksp.getPC().getPythonContext().levels) > 1 and solver.iterations <= 20
    np.testing.assert_allclose(multiply(matrix, found), load, atol=1e-8)
    matrix.destroy()


def test_a_material_of_the_same_kind_compiles_no_other_kernel(folder):
    def kernels(nu):
        jit = {"cache_dir": folder, "cffi_extra_compile_args": ["-O0"]}
        loads = {("xmin", "ymin"): bf.Symmetry(), "xmax": bf.Pressure(1)}
        bf.LoadProblem(
            unit(2, 16), bf.PlaneStress(nu), boundaries=loads, solver="multigrid", jit_options=jit
        ).solve()
        return set(folder.rglob("kernel_*.so"))

    first = kernels(0.3)
    assert first and all(kernels(nu) == first for nu in (0.27, 0.29, 0.35))
