"""The structural stress at a weld's toe."""

import warnings

import numpy as np
import pytest

import beltrami_fenicsx as bf

pytestmark = pytest.mark.parallel
THICKNESS, OFFSET, TOE = 10, 2, 10


def misaligned(size, cell_type="triangle"):
    """A butt joint with a bead, whose plates are offset. The line of its load runs between them."""
    counts = round(100 / size), max(round(THICKNESS / size), 1)
    grid = bf.rectangle((-50, -5), (50, 5), counts, cell_type=cell_type)

    def shape(x):
        bead = 1 + 0.6 * np.maximum(1 - np.abs(x[0]) / TOE, 0)
        return [x[0], bead * x[1] - OFFSET / 2 * np.clip(x[0] / TOE, -1, 1)]

    pull = {"xmin": bf.Force((-10, 0), at=(0, 0)), "xmax": bf.Force((10, 0), at=(0, 0))}
    problem = bf.LoadProblem(bf.mapped(grid, shape, degree=1), bf.PlaneStrain(0.3), boundaries=pull)
    with warnings.catch_warnings(action="ignore"):
        return problem.solve()


def test_a_misaligned_butt_joint_has_the_factor_of_the_design_codes_on_every_mesh():
    """For axial misalignment e they give 1 + 3 e/t."""
    solutions = [misaligned(size) for size in (2.5, 2, 1)]
    found = [one.structural_stress((TOE, 4), (1, 0), THICKNESS) for one in solutions]
    assert found == pytest.approx([1 + 3 * OFFSET / THICKNESS] * 3, rel=0.02)
    assert np.ptp(found) < 0.02 * found[-1]
    assert solutions[-1].peak("xx").value > 1.1 * solutions[0].peak("xx").value


def test_long_cells_warn():
    with pytest.warns(bf.StressWarning, match="long or deep, and may be 3.33"):
        misaligned(10).structural_stress((TOE, 4), (1, 0), THICKNESS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((TOE, 4), (-1, 0), 10), "not on the surface"),
        (((TOE, 0), (1, 0), 10), "not on the surface"),
        (((45, 4), (1, 0), 10), "must go on for one thickness"),
        (((TOE, 4), (1, 0), 0), "positive length"),
    ],
)
def test_the_points_must_lie_on_the_plate(arguments, message):
    with pytest.raises(ValueError, match=message):
        misaligned(10).structural_stress(*arguments)


def test_it_follows_a_curved_plate():
    sector = bf.rectangle((4, 0), (5, np.pi / 2), (4, 32))
    tube = bf.mapped(sector, lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])])
    loads = {"xmin": bf.Pressure(1), ("ymin", "ymax"): bf.Symmetry()}
    solution = bf.LoadProblem(tube, bf.PlaneStrain(0.3), boundaries=loads).solve()
    for radius, hoop in ((4, 41 / 9), (5, 32 / 9)):
        found = solution.structural_stress((radius, 0), along=(0, 1), thickness=1)
        assert found == pytest.approx(hoop, rel=1e-3)


def ridged(grid, material, degree):
    def shape(x):
        return [x[0], x[1] * (1 + 0.1 * np.maximum(5 - np.abs(x[0]), 0)), *x[2 : grid.dim]]

    plate, pull = bf.mapped(grid, shape, degree=1), {("xmin", "xmax"): bf.Pressure(-1)}
    with warnings.catch_warnings(action="ignore"):
        return bf.LoadProblem(plate, material, boundaries=pull, degree=degree).solve()


@pytest.fixture(scope="module")
def seam():
    """A plate with a ridge along z, on cells that are 2.5 long, 5 deep and 15 wide."""
    grid = bf.box((-20, 0, 0), (20, 10, 30), (16, 2, 2), cell_type="tetrahedron")
    return [ridged(grid, bf.Solid(0), degree) for degree in (2, 3)]


def test_deep_cells_warn_unless_their_degree_is_higher_and_wide_ones_do_not(seam):
    with pytest.warns(bf.StressWarning, match="long or deep"):
        seam[0].structural_stress((5, 10, 15), (1, 0, 0), 10)
    section = ridged(bf.rectangle((-20, 0), (20, 10), (80, 20)), bf.PlaneStress(0), 2)
    fine = section.structural_stress((5, 10), (1, 0), 10)
    assert seam[1].structural_stress((5, 10, 15), (1, 0, 0), 10) == pytest.approx(fine, rel=0.04)


@pytest.mark.parametrize("along", [(0, 0, 1), (1, 0, 1), (1, 0, -0.6)])
def test_a_direction_along_the_seam_is_refused(seam, along):
    with pytest.raises(ValueError, match="not at right angles to the toe"):
        seam[1].structural_stress((5, 10, 15), along, 10)
