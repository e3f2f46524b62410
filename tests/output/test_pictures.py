"""The marks, the colour scale and the view of a picture."""

import warnings
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import matplotlib.image
import numpy as np
import pytest
from launch import ROOT

import beltrami_fenicsx as bf
from beltrami_fenicsx.assessment.survey import Survey
from beltrami_fenicsx.output import plots
from beltrami_fenicsx.output.pictures.by_matplotlib import RING_RADIUS
from beltrami_fenicsx.output.pictures.scene import FRAME, SIZE, Sight, colour_scale, in_front

pytestmark = [pytest.mark.parallel, pytest.mark.slow_on_ranks]


@pytest.fixture
def scene_of(monkeypatch):
    """What `plot` would draw, on every rank."""

    def plot(solution, *arguments, **options):
        drawn = [None]
        with monkeypatch.context() as patch:
            patch.setattr(plots, "draw", lambda scene, path: drawn.append(scene))
            solution.plot(*arguments, **options)
        return MPI.COMM_WORLD.bcast(drawn[-1])

    return plot


def solve(domain, boundaries, material=None, **options):
    with warnings.catch_warnings(action="ignore", category=bf.StressWarning):
        material = material or bf.PlaneStress(0.3)
        return bf.LoadProblem(domain, material, boundaries=boundaries, **options).solve()


@cache
def plate():
    loads = {"right": bf.Traction((100, 0)), ("left", "bottom"): bf.Symmetry()}
    return solve(bf.read_mesh(ROOT / "demos" / "plate.msh"), loads)


@cache
def cantilever():
    loads = {"xmin": bf.Fixed(), "xmax": bf.Traction((0, -1))}
    return solve(bf.rectangle((0, 0), (4, 1), (48, 12)), loads)


@cache
def cube():
    faces = {(1, 2, 3, 4, 5, 6): bf.Dirichlet(np.zeros((3, 3)))}
    domain = bf.box((0, 0, 0), (1, 1, 1), (2, 2, 2))
    return bf.StressProblem(domain, bf.Solid(0.3), boundaries=faces).solve()


def cube_with_peak_at(point):
    stress = cube().stress.copy()
    distances = stress.function_space.tabulate_dof_coordinates() - point
    stress.x.array.reshape(len(distances), -1)[:, 0] = 4 - (distances**2).sum(axis=1)
    return replace(cube(), stress=stress)


def test_the_peak_is_marked_where_it_is_sought(scene_of):
    scene, spot = scene_of(plate()), plate().hot_spots()[0]
    assert scene.peak == pytest.approx([0, 1, 0], abs=1e-9) and not len(scene.crosses)
    assert scene.label.startswith(f"{spot.value:.4g} ± ") and scene.label.endswith(" %")
    assert list(scene.scale.ticks) == list(range(0, 301, 50)) and scene.scale.above is None
    elsewhere = scene_of(plate(), on="bottom")
    assert elsewhere.peak[1] == pytest.approx(0, abs=1e-9) and "'bottom'" in elsewhere.caption
    assert elsewhere.scale.limits == scene.scale.limits
    assert scene_of(plate(), "error_indicator").peak is None


def test_a_singular_spot_does_not_set_the_scale(scene_of):
    scene = scene_of(cantilever(), "xx")
    # Beam theory gives 24 at the clamp.
    assert scene.scale.limits == pytest.approx((-24, 24), rel=0.1)
    assert cantilever().peak().value > 30 and scene.scale.above and scene.scale.below
    assert {(0, 0, 0), (0, 1, 0)} <= set(map(tuple, scene.crosses.round(9)))
    given = scene_of(cantilever(), "xx", limits=(-1.23, 77)).scale
    assert given.limits == (-1.23, 77) and given.below and given.above is None


def test_a_ripple_far_below_the_stress_at_a_clamp_is_not_the_peak(scene_of):
    scene = scene_of(cantilever())
    assert scene.peak is None and "No regular hot spot" in scene.caption


def test_the_spot_to_read_is_found_below_singular_ones():
    solution = plate()
    errors = solution._local_errors
    stress = solution.stress.copy()
    x, y, _ = stress.function_space.tabulate_dof_coordinates().T
    stress.x.array[:] = 0
    stress.x.array.reshape(len(x), -1)[:, 0] = 10 * np.exp(-x) + 9 * np.exp(-np.hypot(x - 10, y))
    everywhere_singular = replace(errors, singular=np.ones_like(errors.singular))
    state = replace(solution, stress=stress)
    assert Survey.of(state, everywhere_singular, "xx", None, 1).to_read is None
    cells = stress.function_space.dofmap.list[: len(errors.singular)]
    left = replace(errors, singular=(x[cells].min(axis=1) < 1e-9).astype(int))
    found = Survey.of(state, left, "xx", None, 1)
    assert [spot.singular for spot in found.spots] == [True, False]
    assert found.to_read.point == pytest.approx([10, 0], abs=1e-9)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("axis", range(3))
def test_the_peak_faces_the_viewer(scene_of, axis, side):
    point = np.where(np.arange(3) == axis, side, 0.5)
    scene = scene_of(cube_with_peak_at(point), "xx")
    assert scene.peak == pytest.approx(point) and "inside" not in scene.label
    assert scene.axes[2, axis] * (2 * side - 1) > 0.6
    assert not Sight(scene.surface).sees(1 - point, scene.axes)
    page = scene.on_page(scene.surface.points.reshape(-1, 3))[:, :2] - FRAME[:2]
    assert (page > -1).all() and (page < np.add(FRAME[2:], 1)).all()


def test_a_peak_inside_the_body_is_called_so(scene_of):
    assert scene_of(cube_with_peak_at([0.5, 0.5, 0.5]), "xx").label.endswith("(inside)")


@pytest.mark.parametrize(
    ("load", "heat", "quantity", "value"),
    [(10, None, "von_mises", 10), (10, None, "yy", 0), (0, 50, "xx", 0)],
)
def test_round_off_is_not_drawn(scene_of, folder, load, heat, quantity, value):
    bar, steel = bf.rectangle((0, 0), (2, 1), (2, 1)), bf.PlaneStress(0.3, E=2e5, alpha=1e-5)
    solution = solve(bar, {("xmin", "xmax"): bf.Pressure(-load)}, steel, temperature=heat)
    scene = scene_of(solution, quantity)
    assert scene.peak is None and scene.caption == f"Uniform: {value} everywhere."
    assert np.ptp(scene.surface.values) == 0 and np.ptp(scene.scale.limits) >= 1
    solution.plot(quantity, screenshot=folder / "uniform.jpg")


def test_a_stress_of_exactly_zero(scene_of, folder):
    assert scene_of(cube()).caption == "Uniform: 0 everywhere."
    cube().plot(screenshot=folder / "zero.png")
    assert scene_of(cube(), "error_indicator").scale.limits == pytest.approx((0, 1))


def test_marks_and_colours_reach_the_page(scene_of, folder):
    solution, options = cube_with_peak_at([0.5, 0, 0.5]), {"limits": (2, 3.9), "edges": False}
    solution.plot("xx", screenshot=folder / "cube.png", **options)
    scene = scene_of(solution, "xx", **options)
    pixels = matplotlib.image.imread(folder / "cube.png")[::-1, :, :3].swapaxes(0, 1)
    assert pixels.shape[:2] == SIZE
    x, y = scene.on_page(scene.peak)[:2].round().astype(int)
    magenta = (pixels[..., 1] < 0.1) & (pixels[..., [0, 2]].min(axis=2) > 0.6)
    assert magenta[x, y] and magenta[FRAME[0] + FRAME[2] :].any()
    assert pixels[x - RING_RADIUS - 1 : x - RING_RADIUS + 2, y].max(axis=1).min() < 0.2


@pytest.mark.parametrize(
    "limits", [(0.3, 259.6), (-7e8, 3e7), (1e-9, 4e-9), (100, 100.003), (-5, -5), (0, 0)]
)
def test_ticks_are_round_and_distinct(limits):
    scale = colour_scale(np.array(limits), limits, "viridis", exact=False)
    step = np.diff(scale.ticks)[0]
    assert f"{step:.3e}"[:5] in ("1.000", "2.000", "5.000") and 3 <= len(scale.ticks) <= 10
    assert scale.ticks / step == pytest.approx(np.round(scale.ticks / step))
    assert len({scale.number_format % tick for tick in scale.ticks}) == len(scale.ticks)
    assert scale.above is None and scale.below is None


@pytest.mark.parametrize("shift", [-1e-13, 0, 1e-13])
def test_round_off_does_not_fray_an_edge_that_lies_on_pixels(shift):
    corners = np.array([[1, 1, 0], [4, 1, 0], [1, 4, 0], [4, 4, 0]]) + shift
    front, _ = in_front(corners[[[0, 1, 2], [1, 2, 3]]], (6, 6))
    np.testing.assert_array_equal(front >= 0, np.pad(np.ones((4, 4)), 1))


@pytest.mark.parametrize("seed", range(5))
def test_each_pixel_shows_the_highest_triangle_that_covers_it(seed):
    # Some reach beyond the page, and one is seen edge-on.
    triangles = np.random.default_rng(seed).uniform(-6, 26, (12, 3, 4))
    triangles[0, 1] = triangles[0, 0]
    front, found = in_front(triangles, (20, 15))
    pixels = np.vstack([np.indices((20, 15)).reshape(2, -1), np.ones(300)])
    corners = np.dstack([triangles[1:, :, :2], np.ones((11, 3))]).mT
    weights = np.linalg.solve(corners, pixels)
    values = np.where(weights.min(axis=1)[:, None] >= 0, triangles[1:, :, 2:].mT @ weights, -np.inf)
    highest = values[:, 0].argmax(axis=0)
    expected = values[highest, :, np.arange(300)].T
    np.testing.assert_array_equal(front.ravel(), np.where(expected[0] > -np.inf, highest + 1, -1))
    np.testing.assert_allclose(found.reshape(2, -1), expected, atol=1e-9)


def test_the_colour_above_the_scale_is_not_in_the_map():
    scale = colour_scale(np.array([-1, 2]), (0, 1), "cool", exact=True)
    assert not {scale.above, scale.below} & {"#ff00ff", "#00e5ff", None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (2, 1)}, "the lower first"),
        ({"limits": (0, np.inf)}, "finite"),
        ({"limits": 5}, "two finite numbers"),
        ({"on": "hol"}, "Did you mean 'hole'"),
        ({"colormap": "virdis"}, "virdis"),
        ({"quantity": "stress"}, "Unknown quantity"),
    ],
)
def test_a_bad_argument_is_raised_on_all_ranks(folder, options, message):
    with pytest.raises(ValueError, match=message):
        plate().plot(screenshot=folder / "plate.png", **options)


def test_names_are_not_read_as_tex(scene_of, tmp_path):
    scene = scene_of(plate())

    def width(caption):
        plots.draw(replace(scene, caption=caption), tmp_path / "a.png")
        strip = matplotlib.image.imread(tmp_path / "a.png")[-35:, :, :3]
        return np.ptp(np.flatnonzero((strip < 0.7).any(axis=(0, 2))))

    # As TeX, the first is a single letter, and the second is an error.
    assert width(r"$\mathrm{x}$") > width("mathrm") and width("A$1_$2") > width("A12")
