"""Finding bad cells, smoothing by blocks, and factorising thin parts."""

from mpi4py import MPI

import exact
import numpy as np
import pytest
from meshes import CELL_TYPES, unit

import beltrami_fenicsx as bf
from beltrami_fenicsx.fem import spaces
from beltrami_fenicsx.fem.constraints import Constraints
from beltrami_fenicsx.mesh.quality import CellShapes
from beltrami_fenicsx.problems.operators import stiffness_of
from beltrami_fenicsx.solvers.assembly import assemble_system
from beltrami_fenicsx.solvers.matrix_free.coefficients import Pointwise
from beltrami_fenicsx.solvers.multigrid import smoother
from beltrami_fenicsx.solvers.multigrid.smoother import node_clusters
from beltrami_fenicsx.solvers.system import LinearSystem
from benchmarks import iterations as bench

pytestmark = [pytest.mark.parallel, pytest.mark.slow_on_ranks]
STRETCHED = bench.SHAPES["stretched 16:1"]
MULTIGRID = {"solver": "multigrid", "petsc_options": {"ksp_rtol": 1e-12}}


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_stretched_cells_give_lines_and_planes(cell_type):
    dim = CELL_TYPES[cell_type]
    good = unit(dim, 4, cell_type=cell_type)
    assert not CellShapes.of(good.mesh).bad
    mesh = bf.mapped(good, lambda x: STRETCHED(x[:dim]), degree=1).mesh
    shapes, space = CellShapes.of(mesh), spaces.lagrange_space(mesh, 2)
    count, clusters = node_clusters(space, shapes)
    sections = np.rint(space.tabulate_dof_coordinates()[:, 0] / 2)
    assert shapes.widely_bad and count == 9 and (clusters >= 0).all()
    assert len(set(zip(clusters, sections, strict=True))) == len(set(sections))
    assert shapes.thickness == pytest.approx(32 / (34 if dim == 2 else 66))


@pytest.mark.parametrize("material", [bf.PlaneStrain(0.3), bf.Axisymmetric(0.3)])
def test_the_blocks_are_those_of_the_assembled_matrix(material):
    square = bf.rectangle((1, 0), (17, 1), (3, 3), comm=MPI.COMM_SELF)
    space = spaces.lagrange_space(square.mesh, 2, (2,))
    stiffness, weights = stiffness_of(material, False), 1.0 + np.arange(9)
    part = Pointwise(stiffness, np.array([2.0, 3]), weights, 4, np.arange(9), material.revolved)
    system = LinearSystem([part], Constraints.none(space))
    _, clusters = node_clusters(space, system.shapes)
    pairs, entries = smoother.cluster_entries(system, clusters)
    found = np.zeros((len(clusters), len(clusters), 2))
    np.add.at(found, (pairs.max(axis=1), pairs.min(axis=1)), entries)
    dense = assemble_system(system)[0].convert("dense").getDenseArray()
    together = np.tril(clusters[:, None] == clusters)
    for k in range(2):
        np.testing.assert_allclose(found[..., k], together * dense[k::2, k::2], atol=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_few_slivers_are_found(dim):
    shapes = CellShapes.of(bench.slivers(dim, 4).mesh)
    assert shapes.bad and not shapes.widely_bad


def test_good_cells_build_no_blocks(monkeypatch):
    monkeypatch.setattr(smoother, "block_jacobi", None)
    bench.solves(bench.load_problem(unit(2, 16)))


@pytest.mark.parametrize(
    "mesh",
    [
        lambda: bench.grid(2, 24, STRETCHED),
        lambda: bench.slivers(2, 4),
        # Fewer cells than ranks.
        lambda: bf.rectangle((0, 0), (16, 1), (1, 2)),
        pytest.param(lambda: bench.grid(3, 5, STRETCHED), marks=pytest.mark.slow),
    ],
)
@pytest.mark.three_ranks
def test_blocks_give_the_exact_stress(mesh):
    domain = mesh()
    state = exact.polynomial((bf.PlaneStrain, bf.Solid)[domain.dim - 2](0.3), 2)
    solution = state.solve(domain, 2, ("xmin", "ymin"), **MULTIGRID)
    assert solution.iterations <= 30 and solution.error(state.stress) < 1e-9


@pytest.mark.parametrize("cells", [(24, 24), (1, 48)])
def test_blocks_without_dirichlet_boundary(cells):
    state, domain = exact.polynomial(bf.PlaneStrain(0.3), 2), bf.rectangle((0, 0), (8, 1), cells)
    solution = state.solve(domain, 2, exact.sides(2), mean_stress=state.stress, **MULTIGRID)
    assert solution.iterations <= 30 and solution.error(state.stress) < 1e-9


@pytest.mark.three_ranks
def test_the_partition_does_not_cut_lines():
    (solver,) = bench.solves(bench.stress_problem(bench.grid(2, 24, STRETCHED)))
    assert solver.iterations <= 8


@pytest.mark.parametrize("nu", [0.3, 0.49])
def test_oblique_supports_on_stretched_cells(nu):
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    domain = bench.grid(2, 16, lambda x: turn @ STRETCHED(x))
    loads = {("xmin", "ymin"): bf.Symmetry(), "xmax": bf.Pressure(-1)}
    problem = bf.LoadProblem(domain, bf.PlaneStrain(nu), boundaries=loads, solver="multigrid")
    assert problem.solve().at(turn @ (8, 0.5), "xx") == pytest.approx(0.64, rel=1e-6)


def test_blocks_that_are_too_large_give_way_to_jacobi(monkeypatch):
    monkeypatch.setattr(smoother, "_FILL", 0)
    (solver,) = bench.solves(bench.stress_problem(bench.grid(2, 12, STRETCHED), degree=2))
    assert solver.iterations > 20


@pytest.mark.parametrize(
    ("corner", "cells", "method"),
    [
        ((200, 1), (50, 16), "direct"),
        ((2, 1), (50, 25), "multigrid"),
        pytest.param((60, 40, 1), (12, 8, 1), "direct", marks=pytest.mark.slow),
    ],
)
def test_thin_parts_are_factorised_at_once(corner, cells, method, monkeypatch):
    monkeypatch.setattr("beltrami_fenicsx.solvers.linear.SolverChoice.fallback", lambda *_: None)
    dim = len(cells)
    domain = (bf.rectangle, bf.box)[dim - 2](
        [0] * dim, corner, cells, cell_type=("triangle", "tetrahedron")[dim - 2]
    )
    guide, stress = bench.solves(bench.load_problem(domain, solver="auto"))
    assert (guide.method, stress.method) == (method, "multigrid")
