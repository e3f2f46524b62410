"""Several materials in one body."""

import warnings

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from launch import ROOT
from meshes import distorted, unit

import beltrami_fenicsx as bf
from beltrami_fenicsx.fem.regions import Regions
from beltrami_fenicsx.mesh import connectivity, geometry
from benchmarks.closed_forms.inclusion import inclusion
from benchmarks.closed_forms.loading import relative_error, traction_of
from benchmarks.closed_forms.materials import Isotropic
from benchmarks.closed_forms.meshes import inclusion_mesh, tube_cross_section, tube_meridian
from benchmarks.closed_forms.tubes import two_layer_tube
from benchmarks.materials import circular_inclusion

pytestmark = pytest.mark.parallel
SOFT, STIFF = bf.PlaneStress(0.3, 1), bf.PlaneStress(0.3, 4)
MIRRORS = {("x0", "y0"): bf.Symmetry()}


def lower(x):
    return x[1] < 0.5


def upper(x):
    return x[1] > 0.5


def stretched_layers(dim=2, materials=None, **options):
    """Side by side under a strain of 1, so that each has σxx = E."""
    low, high = materials or [(bf.PlaneStress, bf.Solid)[dim - 2](0.3, E) for E in (1, 4)]
    boundaries = {"xmin": bf.Symmetry(), "xmax": bf.Displacement(x=1)}
    domain = unit(dim, 2, **options)
    return bf.LoadProblem(domain, {lower: low, upper: high}, boundaries=boundaries).solve()


@pytest.mark.three_ranks
@pytest.mark.parametrize("ghosts", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
@pytest.mark.parametrize("seed", range(3))
def test_a_split_space_has_one_copy_of_a_node_for_each_region(seed, ghosts):
    grid = mesh.create_unit_square(MPI.COMM_WORLD, 5, 4, ghost_mode=ghosts)
    of_input = np.random.default_rng(seed).integers(3, size=40)
    regions = Regions(grid, of_input[grid.topology.original_cell_index], 3)
    space, cells = regions.space(3), connectivity.local_cells(grid)
    points = geometry.positions(grid, space.element.interpolation_points, cells)
    marks = points @ (1, np.pi, 0) + 100 * regions.of_cell[:, None]
    function, size = fem.Function(space), space.dofmap.index_map.size_local
    function.x.array[space.dofmap.list] = marks
    function.x.array[size:] = np.nan
    function.x.scatter_forward()
    np.testing.assert_allclose(function.x.array[space.dofmap.list], marks, atol=1e-12)
    distinct = np.unique(np.concatenate(grid.comm.allgather(marks.round(8).ravel())))
    assert space.dofmap.index_map.size_global == len(distinct)


@pytest.mark.parametrize(
    "contrast", [1e-3, 0.1, 10, pytest.param(1e3, marks=pytest.mark.three_ranks)]
)
@pytest.mark.slow_on_ranks
def test_a_circular_inclusion_has_a_third_of_the_displacements_error(contrast):
    solution, ours, plain = circular_inclusion(contrast, 10)
    assert ours < plain / 4 and 1 < solution.error_estimate / ours < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [1e-3, 1e3])
def test_an_inclusion_converges_at_rate_three_under_multigrid(contrast):
    runs = [circular_inclusion(contrast, n, solver="multigrid") for n in (10, 20, 40)]
    assert -np.polyfit([0, 1, 2], np.log2([run[1] for run in runs]), 1)[0] > 2.8
    assert max(run[0].iterations for run in runs) <= 25


@pytest.mark.parametrize("solver", ["direct", pytest.param("multigrid", marks=pytest.mark.slow)])
@pytest.mark.parametrize("rubber", ["core", "matrix"])
@pytest.mark.slow_on_ranks
def test_rubber_beside_steel(rubber, solver):
    constants = {name: (8, 0.5) if name == rubber else (210e3, 0.3) for name in ("core", "matrix")}
    exact = inclusion(*(Isotropic(*pair) for pair in constants.values()), plane_strain=True)
    solution = bf.LoadProblem(
        inclusion_mesh(10, 16),
        {name: bf.PlaneStrain(nu, E) for name, (E, nu) in constants.items()},
        boundaries=MIRRORS | {"outer": traction_of(exact[1].stress)},
        solver=solver,
    ).solve()
    for name, state in zip(constants, exact, strict=True):
        assert relative_error(solution.domain, {name: (solution.stress, state.stress)}) < 4e-3


@pytest.mark.parametrize("model", [bf.PlaneStrain, bf.Axisymmetric])
def test_a_heated_tube_of_two_layers(model):
    radii, layers = (1, 1.4, 2), {"liner": (70e3, 0.33, 23e-6), "jacket": (210e3, 0.3, 12e-6)}
    walls = two_layer_tube(*(Isotropic(*c) for c in layers.values()), radii, pressure=5, heating=80)
    revolved = model is bf.Axisymmetric
    solution = bf.LoadProblem(
        tube_meridian(radii, 8, 2) if revolved else tube_cross_section(radii, 8, 16),
        {name: model(nu, E, alpha) for name, (E, nu, alpha) in layers.items()},
        boundaries={
            "inner": bf.Pressure(5),
            ("ymin", "ymax") if revolved else ("x0", "y0"): bf.Symmetry(),
        },
        temperature=100,
        reference_temperature=20,
    ).solve()
    for name, wall in zip(layers, walls, strict=True):
        r = np.array([1.4])
        along_y, along_z = (wall.axial, wall.hoop) if revolved else (wall.hoop, wall.axial)
        expected = np.ravel([wall.radial(r), along_y(r), along_z(r)])
        found = np.diag(solution.at((1.4, 0), "full_stress", region=name)[0])
        np.testing.assert_allclose(found, expected, atol=3e-4 * np.abs(expected).max())
    assert not any(spot.singular for spot in solution.hot_spots())


@pytest.mark.parametrize(
    ("dim", "cell_type"),
    [(2, "quadrilateral"), (2, "triangle"), pytest.param(3, "tetrahedron", marks=pytest.mark.slow)],
)
def test_the_stress_jumps_in_probes_lines_and_ufl(dim, cell_type):
    solution = stretched_layers(dim, cell_type=cell_type)
    middle, step = np.full(dim, 0.5), np.eye(dim)[1] / 2
    assert [solution.at(middle, "xx", region=r)[0] for r in (lower, upper)] == pytest.approx([1, 4])
    assert solution.along(middle - step, middle + step, "xx", count=3)[1] == pytest.approx(
        [1, 4, 4]
    )
    assert solution.linearised(middle - step, middle + step).membrane[0, 0] == pytest.approx(2.5)
    assert solution.at(middle, "displacement")[0, 0] == pytest.approx(0.5)
    total = fem.assemble_scalar(fem.form(solution.von_mises * ufl.dx(degree=2)))
    assert solution.mesh.comm.allreduce(total) == pytest.approx(2.5)
    assert solution.resultants["xmax"].force[0] == pytest.approx(2.5)
    with pytest.raises(ValueError, match=r"on an interface.*'region'"):
        solution.at(middle)
    with pytest.raises(ValueError, match="outside that region"):
        solution.at(middle + step, region=lower)


def test_each_material_has_its_thickness_and_body_force():
    plates = {lower: bf.PlaneStress(0, 1, thickness=2), upper: bf.PlaneStress(0, 5, thickness=0.5)}
    solution = bf.LoadProblem(
        unit(2, 4),
        plates,
        boundaries={"ymin": bf.Symmetry(), "ymax": bf.Force((0, 3))},
        body_force={upper: (0, 4)},
    ).solve()
    # The section carries 3 at the top, and 3 + 4 × 0.5 × 0.5 from the middle down.
    assert solution.at([(0.3, 1), (0.3, 0.75), (0.3, 0.2)], "yy") == pytest.approx([6, 7, 2])
    assert solution.resultants["ymin"].force == pytest.approx([0, -4], abs=1e-9)
    assert (solution.resultants["ymin"].area, solution.resultants["ymax"].area) == pytest.approx(
        (2, 0.5)
    )
    assert solution.body_resultant.force == pytest.approx([0, 1])


def test_a_temperature_by_cell_may_jump_at_an_interface():
    domain = unit(2, 4)
    heat = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    heat.interpolate(lambda x: 1.0 + 2 * upper(x))
    materials = {lower: bf.PlaneStress(0.3, 1, 1), upper: bf.PlaneStress(0.3, 4, 2)}
    held = {("xmin", "xmax"): bf.Symmetry()}
    solution = bf.LoadProblem(domain, materials, boundaries=held, temperature=heat).solve()
    assert solution.at([(0.3, 0.49), (0.3, 0.51)], "xx") == pytest.approx([-1, -24])


def test_groups_of_one_material_have_no_interface():
    domain, boundaries = distorted(2, 4, seed=1), {(1, 2): bf.Pressure(2)}
    owned = domain.mesh.topology.original_cell_index
    domain.groups |= {name: {2: np.flatnonzero(owned % 2 == k)} for k, name in enumerate("ab")}
    one, two = (
        bf.LoadProblem(domain, m, boundaries=boundaries).solve()
        for m in (SOFT, {"a": SOFT, "b": SOFT})
    )
    assert one.unknowns == two.unknowns and two.error(one.stress) < 1e-12


@pytest.mark.three_ranks
def test_files_keep_the_jump(folder):
    solution = stretched_layers(
        materials=[bf.PlaneStrain(0, 1), bf.PlaneStrain.orthotropic((4, 2, 2), (0, 0, 0), 1)]
    )
    solution.save(folder / "a.h5")
    solution.write(folder / "a.vtu")
    loaded = bf.load_solution(folder / "a.h5")
    assert list(loaded.material.values()) == list(solution.material.values())
    assert [loaded.at((0.2, 0.5), "xx", region=r)[0] for r in ("lower", "upper")] == pytest.approx(
        [1, 4]
    )
    grid = meshio.read(folder / "a.vtu")
    in_cells = grid.point_data["stress"][grid.cells[0].data, 0]
    np.testing.assert_allclose(in_cells.T - 3 * grid.cell_data["material"][0], 1)
    assert len(grid.points) == 2 * 5 * 3


def test_a_stored_solution_with_several_materials_opens():
    """The file holds `stretched_layers` of these two in format version 2; never rewrite it."""
    loaded = bf.load_solution(ROOT / "tests" / "data" / "materials_v2.h5")
    ply = bf.PlaneStrain.orthotropic((2, 4, 2), (0, 0, 0), 1, angle=90, alpha=(1, 2, 3))
    assert loaded.material == {"lower": bf.PlaneStrain(0, 1), "upper": ply}
    for region, quantity, value in [("lower", "xx", 1), ("upper", "xx", 4), ("upper", "22", 4)]:
        assert loaded.at((0.2, 0.5), quantity, region=region) == pytest.approx(value)
    assert loaded.resultants["xmax"].force == pytest.approx([2.5, 0])


def test_a_tag_may_name_both_a_boundary_and_a_material(folder):
    grid = unit(2, 2).mesh
    cells, left = (
        connectivity.local_cells(grid),
        mesh.locate_entities_boundary(grid, 1, lambda x: x[0] < 0.1),
    )
    right = mesh.locate_entities_boundary(grid, 1, lambda x: x[0] > 0.9)
    facets, tags = np.concatenate([left, right]), np.repeat([1, 2], [len(left), len(right)])
    domain = bf.Domain.from_tags(
        grid,
        mesh.meshtags(
            grid, 2, cells, 1 + upper(mesh.compute_midpoints(grid, 2, cells).T).astype(np.int32)
        ),
        mesh.meshtags(grid, 1, np.sort(facets), tags[np.argsort(facets)].astype(np.int32)),
    )
    boundaries = {1: bf.Symmetry(), 2: bf.Displacement(x=1)}
    bf.LoadProblem(domain, {1: SOFT, 2: STIFF}, boundaries=boundaries).solve().save(folder / "a.h5")
    loaded = bf.load_solution(folder / "a.h5")
    assert loaded.at((0.2, 0.5), "xx", region=2) == pytest.approx(4)
    assert sorted(loaded.domain.cell_groups()) == [1, 2] == loaded.domain.boundary_names


@pytest.mark.parametrize(("contrast", "place"), [(0.01, "matrix"), (1e-4, "core"), (10, "core")])
@pytest.mark.slow_on_ranks
def test_a_tolerance_converges_the_peak_of_either_material(contrast, place):
    exact = inclusion(Isotropic(contrast, 0.3), Isotropic(1, 0.3), plane_strain=False)
    solution = bf.LoadProblem(
        inclusion_mesh(4, 6),
        {"core": bf.PlaneStress(0.3, contrast), "matrix": SOFT},
        boundaries=MIRRORS | {"outer": traction_of(exact[1].stress)},
    ).solve(tolerance=0.004, quantity="xx", on=place)
    spot = solution.hot_spots("xx", on=place)[0]
    true = exact[place == "matrix"].stress(np.array([[0], [1.0], [0]]))[0, 0, 0]
    assert abs(spot.value / true - 1) <= 0.004 and spot.error <= 0.004


@pytest.mark.slow_on_ranks
def test_predicates_and_body_forces_follow_a_higher_degree():
    heated = {lower: bf.PlaneStress(0.3, 1, 1), upper: bf.PlaneStress(0.3, 4, 2)}
    solution = bf.LoadProblem(
        unit(2, 2, cell_type="triangle"),
        heated,
        boundaries={("xmin", "xmax", "ymin"): bf.Symmetry()},
        body_force={upper: lambda x: [0 * x[0], np.cos(np.pi * x[0])]},
        temperature=0.01,
    ).solve(tolerance=0.002)
    assert solution.degree > 2
    centres = geometry.cell_centres(solution.mesh)
    assert np.array_equal(solution._body.key_of_cell[: len(centres)], upper(centres.T))
    assert solution.body_resultant.moment == pytest.approx(-1 / np.pi**2, rel=1e-5)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_an_interface_is_singular_at_a_free_surface(dim):
    model = (bf.PlaneStress, bf.Solid)[dim - 2]
    butt_joint = bf.LoadProblem(
        unit(dim, 12 if dim == 2 else 6),
        {lower: model(0.35, 1), upper: model(0.2, 30)},
        boundaries={("xmin", "ymin"): bf.Symmetry(), "ymax": bf.Pressure(-1)},
    )
    with pytest.warns(bf.StressWarning, match="end of the interface"):
        top = butt_joint.solve().hot_spots("yy")[0]
    assert top.singular and abs(top.point[1] - 0.5) < 0.05 and top.point[0] > 0.1


def test_the_corner_of_an_inclusion_is_singular():
    def square(x):
        return np.maximum(x[0], x[1]) < 0.5

    materials = {square: bf.PlaneStress(0.3, 20), (lambda x: ~square(x)): SOFT}
    boundaries = {("xmin", "ymin"): bf.Symmetry(), "xmax": bf.Pressure(-1)}
    with warnings.catch_warnings(action="ignore", category=bf.StressWarning):
        solution = bf.LoadProblem(unit(2, 16), materials, boundaries=boundaries).solve()
    assert "near (0.5, 0.5), at a corner or an end of the interface" in solution.warnings[0]


@pytest.mark.slow
@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="plain DOLFINx, which says nothing of ranks")
def test_the_forms_alone_solve_an_inclusion():
    domain, materials = (
        inclusion_mesh(10, 16),
        {"core": bf.PlaneStrain(0.3, 10), "matrix": bf.PlaneStrain(0.3, 1)},
    )
    exact = inclusion(Isotropic(10, 0.3), Isotropic(1, 0.3), plane_strain=True)
    space, direct = (
        fem.functionspace(domain.mesh, ("P", 2, (2,))),
        {"ksp_type": "preonly", "pc_type": "lu"},
    )
    dx = ufl.Measure(
        "dx", subdomain_data=[(k, domain.groups[n][2]) for k, n in enumerate(materials)]
    )
    a, L = zip(
        *(
            bf.forms.displacement_forms(space, m, dx=dx(k))
            for k, m in enumerate(materials.values())
        ),
        strict=True,
    )
    edge = fem.Function(space)
    edge.interpolate(
        lambda x: np.where(
            np.hypot(x[0], x[1]) < 1, exact[0].displacement(x), exact[1].displacement(x + 1e-14)
        )
    )
    held = fem.dirichletbc(
        edge, fem.locate_dofs_topological(space, 1, connectivity.boundary_facets(domain.mesh))
    )
    u = LinearProblem(
        sum(a), sum(L), bcs=[held], petsc_options_prefix="u_", petsc_options=direct
    ).solve()

    part, cells, *_ = mesh.create_submesh(domain.mesh, 2, domain.groups["matrix"][2])
    own = fem.Function(fem.functionspace(part, ("P", 2, (2,))))
    inner = connectivity.local_cells(part)
    own.interpolate(u, cells0=cells.sub_topology_to_topology(inner, False), cells1=inner)
    states = fem.functionspace(part, ("P", 2, (4,)))
    forms = bf.forms.recovery_forms(states, own, materials["matrix"], length=0.15)
    state = LinearProblem(*forms, petsc_options_prefix="s_", petsc_options=direct).solve()
    ours, plain = (
        relative_error(bf.Domain(part), {None: (stress, exact[1].stress)})
        for stress in (
            bf.forms.stress_and_rotation(state)[0],
            bf.forms.displacement_stress(own, materials["matrix"]),
        )
    )
    assert ours < plain / 3


@pytest.mark.three_ranks
@pytest.mark.parametrize(
    ("materials", "options", "message"),
    [
        ({"core": SOFT}, {}, r"cells have no material.*\(in 'matrix'\)"),
        ({"core": SOFT, ("core", "matrix"): STIFF}, {}, "overlap.*two materials"),
        ({"core": SOFT, "Matrx": STIFF}, {}, r"no group of cells.*\['core', 'matrix'\]"),
        ({"core": SOFT, "outer": STIFF}, {}, "is a boundary"),
        ({lower: SOFT, upper: STIFF}, {}, "cuts through cells"),
        ({"core": SOFT, "matrix": bf.PlaneStress(0.3)}, {}, "'matrix' has no E"),
        ({"core": SOFT, "matrix": bf.PlaneStrain(0.3, 1)}, {}, "mix PlaneStrain and PlaneStress"),
        (
            {"core": SOFT, "matrix": bf.PlaneStress(0.3, 1, thickness=2)},
            {},
            "'core' has no thickness",
        ),
        ({"core": SOFT, "matrix": STIFF}, {"temperature": 1}, "'core' has no alpha"),
        ({"core": SOFT, "matrix": STIFF}, {"guide": None}, "several materials"),
        ({}, {}, "no material"),
    ],
)
def test_refused(materials, options, message):
    with pytest.raises(ValueError, match=message):
        bf.LoadProblem(inclusion_mesh(4, 4), materials, **options)


@pytest.mark.parametrize(
    "material", [{1: SOFT}, bf.Axisymmetric(0.3), bf.PlaneStress.orthotropic((2, 1), 0.3, 1)]
)
def test_stress_problem_points_to_load_problem(material):
    with pytest.raises((TypeError, ValueError), match="use LoadProblem"):
        bf.StressProblem(unit(2, 2), material, boundaries={(1, 2, 3, 4): bf.Dirichlet(0)})


def test_a_file_with_two_materials_warns_only_if_it_is_given_one(folder):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "a.inp").write_text(
            "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,1,2\n6,0,2\n"
            "*ELEMENT,TYPE=CPS4,ELSET=A\n1,1,2,3,4\n*ELEMENT,TYPE=CPS4,ELSET=B\n2,4,3,5,6\n"
            "*SOLID SECTION,ELSET=A,MATERIAL=Pad\n*SOLID SECTION,ELSET=B,MATERIAL=Steel\n"
        )
    domain = bf.read_mesh(folder / "a.inp")
    boundaries = {bf.on_plane(x=0): bf.Symmetry(), bf.on_plane(x=1): bf.Displacement(x=1)}
    both = bf.LoadProblem(domain, {"Pad": SOFT, "Steel": STIFF}, boundaries=boundaries).solve()
    assert both.peak("xx", on="Pad").value == pytest.approx(1)
    with pytest.warns(bf.StressWarning, match="2 materials.*solved as one"):
        bf.LoadProblem(domain, SOFT, boundaries=boundaries).solve()


@pytest.mark.slow_on_ranks
def test_a_stiff_inclusion_feels_the_errors_of_its_matrix():
    exact = inclusion(Isotropic(30, 0.3), Isotropic(1, 0.3), plane_strain=True)
    solution = bf.LoadProblem(
        inclusion_mesh(3, 4),
        {"core": bf.PlaneStrain(0.3, 30), "matrix": bf.PlaneStrain(0.3, 1)},
        boundaries=MIRRORS | {"outer": traction_of(exact[1].stress)},
    ).solve(tolerance=0.01, quantity="xx", on="core")
    true = exact[0].stress(np.zeros((3, 1)))[0, 0, 0]
    assert solution.peak("xx", on="core").value == pytest.approx(true, rel=0.01)


def bearing_pad(cells, **options):
    """Rubber of radius 20 and height 10 under a steel plate of 1.5; this is the upper half."""
    domain = bf.mapped(
        bf.rectangle((0, 0), (20, 3), cells, cell_type="triangle"),
        lambda x: [x[0], np.interp(x[1], (0, 2, 3), (0, 5, 6.5))],
        degree=1,
    )
    steel = bf.within(y=(5, None))
    materials = {bf.within(y=(0, 5)): bf.Axisymmetric(0.5, 3), steel: bf.Axisymmetric(0.3, 2e5)}
    boundaries = {"ymin": bf.Symmetry(), "ymax": bf.Pressure(1)}
    return bf.LoadProblem(domain, materials, boundaries=boundaries, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::beltrami_fenicsx.StressWarning")
def test_the_edge_of_a_rubber_pad_counts_in_the_peak_of_its_plate():
    # From a Taylor-Hood solve in plain DOLFINx, on a mesh graded toward the bond's edge.
    true, problem = 37.33, bearing_pad((6, 3))
    plain = problem.solve().hot_spots()[0]
    assert 0.01 < 1 - plain.value / true < plain.error
    converged = problem.solve(tolerance=0.02).hot_spots()[0]
    assert abs(converged.value / true - 1) < converged.error <= 0.02
    uniform = bearing_pad((80, 30)).solve().hot_spots()[0]
    assert abs(uniform.value / true - 1) < 2 * uniform.error < 0.03
