"""Temperatures that jump between groups of cells."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from launch import ROOT
from meshes import annulus, unit

import beltrami_fenicsx as bf

pytestmark = [pytest.mark.parallel, pytest.mark.slow_on_ranks]
STEEL, MIRROR = bf.PlaneStress(0.3, 200e3, 1e-5), bf.Symmetry()
LOWER, UPPER = bf.within(y=(0, 0.5)), bf.within(y=(0.5, 1))


def inner(x):
    return np.hypot(x[0], x[1]) < 2


def outer(x):
    return ~inner(x)


def by_cell(mesh, values):
    function = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    function.interpolate(values)
    return function


def radius(mesh):
    return ufl.sqrt(ufl.dot(*[ufl.SpatialCoordinate(mesh)] * 2))


FITS = {
    "dict": lambda mesh: {"temperature": {inner: 120, outer: 20}, "reference_temperature": 20},
    "one group": lambda mesh: {"temperature": {inner: 120}, "reference_temperature": 20},
    "references": lambda mesh: {"temperature": 0, "reference_temperature": {inner: -100, outer: 0}},
    "callable": lambda mesh: {"temperature": lambda x: 100.0 * inner(x)},
    "UFL": lambda mesh: {"temperature": ufl.conditional(radius(mesh) < 2, 100.0, 0.0)},
    "by cell": lambda mesh: {"temperature": by_cell(mesh, lambda x: 100.0 * inner(x))},
}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.three_ranks] * (k == "UFL")) for k in FITS]
)
def test_a_shrink_fit_of_steel_in_steel(kind, folder):
    domain = annulus(8, 2, cell_type="triangle")
    options = FITS[kind](domain.mesh)
    grouped = any(isinstance(value, dict) for value in options.values())
    material = STEEL if grouped else {inner: STEEL, outer: STEEL}
    problem = bf.LoadProblem(domain, material, boundaries={("x0", "y0"): MIRROR}, **options)
    solution = problem.solve(tolerance=0.005)
    solution.save(folder / "fit.h5")
    # Lamé, for the radii 1, 2 and 3.
    pressure = 200 / (13 / 5 + 5 / 3)
    for one in (solution, bf.load_solution(folder / "fit.h5")):
        hoops = one.at([(2 - 1e-4, 0), (2 + 1e-4, 0)], "yy", tolerance=1e-9)
        assert hoops == pytest.approx([-5 / 3 * pressure, 13 / 5 * pressure], rel=5e-3)


@pytest.mark.filterwarnings("ignore::beltrami_fenicsx.StressWarning")
def test_a_formula_sees_its_own_side_of_a_chord():
    solution = bf.LoadProblem(
        annulus(2, 1), {inner: STEEL, outer: STEEL}, **FITS["callable"](None)
    ).solve(on="inner")
    assert np.isin(solution.temperature.x.array.round(9), (0, 100)).all()


def test_groups_stay_joined_where_the_temperature_is_continuous():
    left, right = (bf.within(x=ends) for ends in ((0, 0.5), (0.5, 1)))
    heat = {LOWER: 100, UPPER & left: 0, UPPER & right: lambda x: 0 * x[0]}
    held = {("xmin", "xmax"): MIRROR}
    solution = bf.LoadProblem(unit(2, 4), STEEL, boundaries=held, temperature=heat).solve()
    assert solution.at([(0.5, 0.25), (0.5, 0.75)], "xx") == pytest.approx([-200, 0], abs=1e-6)
    with pytest.raises(ValueError, match="on an interface"):
        solution.at((0.3, 0.5))


@pytest.mark.parametrize("kind", ["callable", "by cell"])
def test_a_jump_within_a_group_warns(kind):
    domain = annulus(8, 2)
    heat = FITS[kind](domain.mesh)["temperature"]
    heat = heat + 900 if kind == "by cell" else lambda x: 900 + 100.0 * inner(x)
    with pytest.warns(bf.StressWarning) as caught:
        bf.LoadProblem(domain, STEEL, temperature=heat).solve()
    assert any("give it by groups of cells" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"temperature": {}}, "is empty"),
        ({"temperature": {LOWER: 1, bf.within(x=(0, 1)): 2}}, "has two temperatures"),
        ({"temperature": {"shaft": 1}}, "no group of cells"),
        ({"temperature": {LOWER: (1, 2)}}, r"The temperature in within\(.*a scalar"),
        ({"temperature": 1, "reference_temperature": {LOWER: 0}}, "no reference temperature"),
        ({"reference_temperature": {LOWER: 0}}, "does nothing without"),
    ],
)
def test_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bf.LoadProblem(unit(2, 2), STEEL, **options)


def test_steel_expands_beside_rubber():
    layers = {LOWER: bf.PlaneStrain(0.5, 3, 0.01), UPPER: bf.PlaneStrain(0.3, 700, 0.001)}
    held = {("xmin", "xmax", "ymin"): MIRROR}
    solution = bf.LoadProblem(unit(2, 2), layers, boundaries=held, temperature=10).solve()
    assert solution.at([(0.5, 0.2), (0.5, 0.8)], "xx") == pytest.approx([-0.6, -10])
    rise = 0.5 * 10 * (0.01 * 3 + 0.001 * 1.3 / 0.7)
    assert solution.at((0.5, 1), "displacement")[0] == pytest.approx([0, rise])


def test_saved_solutions_of_version_3():
    """The file holds a square between mirrors, whose lower half is 100 hotter; never rewrite it."""
    solution = bf.load_solution(ROOT / "tests" / "data" / "solution_v3.h5")
    assert solution.at([(0.5, 0.49), (0.5, 0.51)], "xx") == pytest.approx([-200, 0], abs=1e-6)
