"""Multigrid takes no more iterations than docs/performance.md says."""

import exact
import pytest
from meshes import unit

import beltrami_fenicsx as bf
from beltrami_fenicsx.studies import benchmarks
from benchmarks import iterations as bench

MIXED = ("xmin", "ymin", "zmax")
OPTIONS = {"solver": "multigrid", "petsc_options": {"ksp_rtol": 1e-8}}
# By dimension and ν: the manual's largest count on uniform meshes, for the degrees 1 to 4.
UNIFORM = {
    (2, 0): (12, 11, 11, 11),
    (2, 0.5): (12, 11, 11, 11),
    (3, 0): (15, 14, 13, 13),
    (3, 0.5): (11, 10, 10, 10),
}
# The manual's counts in 2D and 3D.
OTHERS = {
    "simplices": (12, 16),
    "simplices with slivers": (12, 15),
    "curved": (13, 14),
    "graded 1:10 on every axis": (12, 10),
    "graded 1:100 on every axis": (10, 8),
    "stretched 4:1": (6, 6),
    "stretched 16:1": (6, 6),
}
# The largest of those for LoadProblem's guide and stress, on any of these meshes.
GUIDE, STRESS = 10, 10


def allowed(count):
    """Round-off can move the step at which the residual passes its tolerance."""
    return count + max(1, count // 20)


@pytest.mark.parametrize("nu", [0, 0.5])
@pytest.mark.parametrize("degree", [1, 2, 3, pytest.param(4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", [bf.PlaneStrain, pytest.param(bf.Solid, marks=pytest.mark.slow)])
def test_iterations_are_bounded_and_do_not_grow_with_the_mesh(model, degree, nu):
    state, dim = exact.smooth(model(nu)), model.dim
    sizes = (24, 72) if dim == 2 else ((8, 16), (6, 10), (4, 7), (4, 6))[degree - 1]
    coarse, fine = (
        state.solve(unit(dim, n), degree, MIXED[:dim], **OPTIONS).iterations for n in sizes
    )
    assert max(coarse, fine) <= allowed(UNIFORM[dim, nu][degree - 1])
    # The count grows by at most 1, but by 3 for linear elements in 3D, where it then stays.
    assert fine <= coarse + (4 if (dim, degree) == (3, 1) else 2)


def other_mesh(shape, dim, cells):
    if shape == "simplices":
        return unit(dim, cells, cell_type="triangle" if dim == 2 else "tetrahedron")
    return (
        bench.grid(dim, cells, bench.SHAPES[shape])
        if shape in bench.SHAPES
        else bench.slivers(dim, cells)
    )


@pytest.mark.parametrize("shape", OTHERS)
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_iterations_on_other_meshes(dim, shape):
    (solver,) = bench.solves(bench.stress_problem(other_mesh(shape, dim, 48 if dim == 2 else 7)))
    assert solver.method == "multigrid" and solver.iterations <= allowed(OTHERS[shape][dim - 2])


@pytest.mark.parametrize("shape", OTHERS)
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_iterations_of_loads_on_other_meshes(dim, shape):
    guide, stress = bench.solves(bench.load_problem(other_mesh(shape, dim, 48 if dim == 2 else 10)))
    assert guide.iterations <= allowed(GUIDE) and stress.iterations <= allowed(STRESS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The mesh is too coarse for the hot spot")
def test_iterations_under_real_loads():
    with pytest.warns(bf.StressWarning, match="singular"):
        solution = benchmarks.le10((8, 14, 8)).problem.solve()
    assert solution.unknowns == 50_286
    assert solution.solver == "multigrid" and solution.iterations <= allowed(3)
