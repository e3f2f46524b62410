"""Which edges and points count as singular, on coarse and faceted meshes too."""

import warnings

import numpy as np
import pytest
from decks import blocks
from dolfinx import mesh
from meshes import hollow_sphere

import beltrami_fenicsx as bf
from beltrami_fenicsx.assessment.singularities import find_singularities, interface_corners
from beltrami_fenicsx.assessment.wedges import interface_wedges, wedges_of
from beltrami_fenicsx.boundary.boundaries import LoadBoundary
from beltrami_fenicsx.mesh import connectivity
from beltrami_fenicsx.runtime.compiler import Compiler

pytestmark = [pytest.mark.parallel, pytest.mark.three_ranks, pytest.mark.slow_on_ranks]
PULL, MIRROR = bf.Pressure(-1), bf.Symmetry()


def solved(domain, material, boundaries):
    with warnings.catch_warnings(action="ignore"):
        return bf.LoadProblem(domain, material, boundaries=boundaries).solve()


def singular_places(domain, material, boundaries):
    """The vertices (x, y) of each kind of singular place, if the stress were rough everywhere."""
    solution, grid = solved(domain, material, boundaries), domain.mesh
    stress, body = solution.stress, solution._body
    boundary = LoadBoundary.of(domain, boundaries, Compiler(grid))
    wedges = wedges_of(stress, [*boundary.holders, *boundary.loads])
    rough = np.ones(len(connectivity.owned_cells(grid)))
    groups = {k.name: v for k, v in find_singularities(wedges, boundary.terms, body, rough).items()}
    if body.regions.count > 1:
        sides = interface_wedges(stress, wedges, body.regions)
        groups["INTERFACE"] = interface_corners(sides, rough)
    x, found = grid.geometry.x[connectivity.vertex_nodes(grid), :2].round(6), {}
    for name, group in groups.items():
        on = np.any([connectivity.vertices_on(grid, k, group[k]) for k in sorted(group)], axis=0)
        if points := set(map(tuple, np.concatenate(grid.comm.allgather(x[on])).tolist())):
            found[name] = points
    return found


def welded_plate(cell_type):
    """A plate, one cell thick, with a bead whose toes at (±2, 2) turn by 45°."""
    dim = 3 if "hedron" in cell_type else 2
    make = bf.box if dim == 3 else bf.rectangle
    plate = make((-8, 0, 0)[:dim], (8, 2, 2)[:dim], (16, 1, 1)[:dim], cell_type=cell_type)
    return bf.mapped(
        plate, lambda x: [x[0], x[1] * (1 + np.maximum(1 - abs(x[0]) / 2, 0)), x[2]][:dim], degree=1
    )


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_the_toes_of_a_weld_are_its_only_singular_places(cell_type):
    plate = welded_plate(cell_type)
    material = (bf.PlaneStress, bf.Solid)[plate.dim - 2](0.3)
    found = singular_places(plate, material, {("xmin", "xmax"): PULL})
    assert found == {"CORNER": {(-2, 2), (2, 2)}}


def test_a_maximum_across_the_cell_from_a_toe_is_no_corner():
    solution = solved(welded_plate("triangle"), bf.PlaneStress(0.3), {("xmin", "xmax"): PULL})
    assert all(spot.singular == (spot.point[1] > 1) for spot in solution.hot_spots())
    assert any("2, 2), at a sharp inner corner" in warning for warning in solution.warnings)


ENDS = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 4}


def test_a_set_of_all_nodes_leaves_the_singular_places_of_plane_strain(folder):
    bar = bf.read_mesh(
        blocks(folder, ([0] * 3, (4, 2, 2), (4, 2, 2)), sets=ENDS | {"all": lambda x: True})
    )
    boundaries = {"all": bf.Displacement(z=0), "left": bf.Fixed(), "right": PULL}
    assert singular_places(bar, bf.Solid(0.3), boundaries) == {"SUPPORT_EDGE": {(0, 0), (0, 2)}}


@pytest.mark.parametrize("dim", [2, 3])
def test_only_the_border_of_held_cells_is_singular(folder, dim):
    sets = ENDS | {"block": lambda x: x[0] <= 2, "wall": lambda x: x[0] == 1}
    bar = bf.read_mesh(blocks(folder, ([0] * dim, (4, 2, 2)[:dim], (4, 2, 2)[:dim]), sets=sets))
    material = (bf.PlaneStress, bf.Solid)[dim - 2](0.3)
    found = singular_places(bar, material, {"block": bf.Fixed(), "right": PULL})
    assert {x for x, _ in found["POINT_SUPPORT"]} == {2}


def in_two_layers(grid, radius):
    dim = grid.topology.dim
    inner = mesh.locate_entities(grid, dim, lambda x: np.linalg.norm(x, axis=0) < radius + 1e-9)
    outer = np.setdiff1d(connectivity.local_cells(grid), inner)
    model = (bf.PlaneStress, bf.Solid)[dim - 2]
    domain = bf.Domain(grid, {"liner": {dim: inner}, "jacket": {dim: outer}})
    return domain, {"liner": model(0.3, 1), "jacket": model(0.3, 4)}


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("facets", [2, 3, 4])
def test_a_faceted_circle_goes_on_beyond_its_mirrors(facets, cell_type):
    strip = bf.rectangle((1, 0), (3, np.pi / 2), (4, facets), cell_type=cell_type)
    ring = bf.mapped(strip, lambda x: x[0] * np.array([np.cos(x[1]), np.sin(x[1])]), degree=1)
    boundaries = {(bf.on_plane(x=0), bf.on_plane(y=0)): MIRROR, bf.on_sphere(radius=1): PULL}
    assert singular_places(*in_two_layers(ring.mesh, 2), boundaries) == {}


@pytest.mark.parametrize("facets", [2, 4])
def test_a_sphere_of_warped_facets_has_no_corner(facets):
    shell = bf.mapped(hollow_sphere(facets, 2), lambda x: x, degree=1).mesh
    octant = mesh.locate_entities(shell, 3, lambda x: (x > -1e-9).all(axis=0))
    mirrors = bf.on_plane(x=0), bf.on_plane(y=0), bf.on_plane(z=0)
    layers = in_two_layers(mesh.create_submesh(shell, 3, octant)[0], 1.5)
    assert singular_places(*layers, {mirrors: MIRROR, bf.on_sphere(radius=2): PULL}) == {}


def test_a_straight_interface_that_meets_a_mirror_askew_is_singular():
    square = bf.rectangle((0, 0), (2, 2), (4, 4))
    lower = mesh.locate_entities(square.mesh, 2, lambda x: x[1] < 1.01)
    upper = mesh.locate_entities(square.mesh, 2, lambda x: x[1] > 0.99)
    layers = bf.Domain(square.mesh, {**square.groups, "lower": {2: lower}, "upper": {2: upper}})
    askew = bf.mapped(layers, lambda x: [x[0], x[1] + x[0] * x[1] * (2 - x[1]) / 5], degree=1)
    materials = {"lower": bf.PlaneStress(0.3, 1), "upper": bf.PlaneStress(0.3, 4)}
    found = singular_places(askew, materials, {("xmin", "xmax", "ymin"): MIRROR, "ymax": PULL})
    assert found == {"INTERFACE": {(0, 1), (2, 1.4)}}


def test_the_bore_of_a_five_degree_sector_is_no_corner_however_it_is_turned():
    strip = bf.rectangle((1, 0), (2, np.radians(5)), (4, 1))
    boundaries = {"ymin": MIRROR, "xmax": bf.Fixed(), "xmin": PULL, "ymax": PULL}
    for turn in range(8):
        sector = bf.mapped(
            strip, lambda x, a=turn: x[0] * np.array([np.cos(x[1] + a), np.sin(x[1] + a)]), degree=1
        )
        assert "CORNER" not in singular_places(sector, bf.PlaneStress(0.3), boundaries)
