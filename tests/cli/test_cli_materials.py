"""Several materials, anisotropy and bodies of revolution from a case file."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from decks import blocks, write

import beltrami_fenicsx as bf
from beltrami_fenicsx.cli.commands import solve
from beltrami_fenicsx.cli.main import main
from benchmarks.closed_forms.materials import Isotropic, Orthotropic
from benchmarks.closed_forms.tubes import orthotropic_tube, two_layer_tube

HEAD = 'version = 1\nmesh = "part.inp"\n'
SETS = "".join(
    f"*ELSET, ELSET={name}, GENERATE\n{first}, {last}\n"
    for name, first, last in (("steel", 1, 4), ("pad", 5, 8), ("all", 1, 8), ("tip", 8, 8))
)
# Two layers side by side, on 1 < x < 2 and 2 < x < 3, stretched along y by 1 %.
LAYERS = f"""{HEAD}degree = 2

[[material]]
on = "steel"
E = 1000
nu = 0
thickness = 1

[[material]]
model = "plane_stress"
where = "x >= 2"
name = "soft"
E = 10
nu = 0.0
thickness = 3

[[boundary]]
where = "y == 0"
type = "symmetry"

[[boundary]]
where = "y == 1"
type = "displacement"
y = 0.01

[output]
probes = [[2, 0.5], {{ at = [2, 0.25], region = "pad" }}, [1.5, 0.5]]

[[output.line]]
start = [2, 0]
end = [2, 1]
region = "Soft"
"""
TUBE = f"""{HEAD}degree = 4
quantity = "hoop"
boundary = [
  {{ where = "x == 1", type = "pressure", value = 5 }},
  {{ where = "y == 0", type = "symmetry" }},
  {{ where = "y == 1", type = "symmetry" }},
]
output = {{ probes = [[2, 0.5]], line = [{{ start = [1, 0.5], end = [3, 0.5] }}] }}
"""
PLY = f"""{HEAD}quantity = "12"

[material]
model = "plane_stress"
E = [180, 10]
nu = 0.28
G = 7
angle = 30

[[boundary]]
where = "x == 1"
type = "pressure"
value = -8

[[boundary]]
where = "x == 3"
type = "pressure"
value = -8

[output]
probes = [[2, 0.5]]
"""


def prepared(folder, case, dim=2):
    if dim == 2:
        blocks(folder, ((1, 0), (3, 1), (8, 1)), extra=SETS)
    else:
        blocks(folder, ((1, 0, 0), (3, 1, 1), (2, 1, 1)))
    return write(folder / "case.toml", case)


def solved(folder, case, dim=2):
    said = []
    solve(prepared(folder, case, dim), None, said.append)
    report = json.loads((folder / "results" / "case.json").read_text())
    MPI.COMM_WORLD.barrier()
    return said[0], report


@pytest.mark.parallel
def test_each_side_of_an_interface_is_reported(folder):
    summary, report = solved(folder, LAYERS)
    probes = report["probes"]
    assert [probe["region"] for probe in probes] == ["steel", "soft", "soft", "steel"]
    assert [probe["stress"][1][1] for probe in probes] == pytest.approx([10, 0.1, 0.1, 10])
    assert report["lines"][0]["membrane"]["stress"][1][1] == pytest.approx(0.1)
    assert report["resultants"]["boundaries"][1]["force"][1] == pytest.approx(10 + 3 * 0.1)
    peaks = {one["name"]: one["peak"]["value"] for one in report["materials"]}
    assert peaks == pytest.approx({"steel": 10, "soft": 0.1})
    assert report["hot_spots"][0]["region"] == "steel"
    assert "Stress at (2, 0.5) in 'soft'" in summary and "in each material" in summary
    assert summary.count("Displacement at (2, 0.5)") == 1 and "a thickness of" not in summary


@pytest.mark.parallel
def test_the_name_of_a_material_is_a_group_of_cells(folder):
    heated = 'on = "soft"\ntemperature = { soft = 4 }\n' + LAYERS.replace(
        "\nE =", "\nalpha = 1e-3\nE ="
    )
    spot = solved(folder, heated)[1]["hot_spots"][0]
    assert (spot["value"], spot["region"]) == (pytest.approx(10 * (0.01 - 0.004)), "soft")


def test_a_point_just_beside_its_region_is_moved(folder):
    summary, report = solved(folder, LAYERS.replace("[2, 0.25]", "[1.99, 0.25]"))
    probe = report["probes"][2]
    assert probe["taken_at"] == pytest.approx([2, 0.25]) and "0.01 outside that region" in summary
    assert probe["stress"][1][1] == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_body_forces_add_up(folder):
    case = LAYERS.replace("degree = 2", "body_force = [0, -1]")
    case = case.replace("thickness = 3", 'thickness = 3\nbody_force = [0, "-4 * y"]')
    weight = solved(folder, case)[1]["resultants"]["body_force"]
    assert weight["force"] == pytest.approx([0, -(1 + 3) - 2 * 3])


@pytest.mark.parallel
@pytest.mark.parametrize(
    "goal", ["", pytest.param("tolerance = 1e-4\nbody_force = [0, 0]\n", marks=pytest.mark.slow)]
)
def test_a_heated_tube_of_two_layers(folder, goal):
    case = TUBE.replace("degree = 4", "degree = 2") if goal else TUBE
    summary, report = solved(
        folder,
        f"""{case}{goal}temperature = 10
        material = [
          {{ on = ["steel"], model = "axisymmetric", E = 200, nu = 0.3, alpha = 1e-3 }},
          {{ where = "x > 2", E = 20, nu = 0.2, alpha = 0, body_force = [0, 0] }},
        ]""",
    )
    layers = Isotropic(200, 0.3, 1e-3), Isotropic(20, 0.2)
    walls = two_layer_tube(*layers, (1, 2, 3), pressure=5, heating=10)
    for wall, inside, probe, material in zip(
        walls, (1, 2), report["probes"], report["materials"], strict=True
    ):
        exact = wall.radial(2), wall.axial(2), wall.hoop(2)
        assert np.diag(probe["stress"]) == pytest.approx(exact, rel=1e-2)
        assert material["hot_spot"]["value"] == pytest.approx(wall.hoop(inside), rel=1e-3)
    assert report["lines"][0]["membrane"]["stress"][2][2] == pytest.approx(5 / 2, rel=1e-3)
    bore, total = report["resultants"]["boundaries"][0], report["resultants"]["sum"]
    assert bore["force"][0] == pytest.approx(10 * np.pi) and bore["moment"] is None
    assert total["force"] == [None, pytest.approx(0, abs=1e-6)]
    assert "full circle" in summary and "Mz" not in summary and "xx" not in summary
    assert report["model"] == "axisymmetric" and ", hoop " in summary


@pytest.mark.slow
def test_an_orthotropic_tube(folder):
    material = '[material]\nmodel = "axisymmetric"\nE = [10, 12, 40]\nnu = [0.3, 0.1, 0.05]\nG = 4'
    probe = solved(folder, TUBE + material)[1]["probes"][0]
    wall = orthotropic_tube(Orthotropic(10, 12, 40, 0.3, 0.1, 0.05, 4, 4, 4), (1, 3), 5)
    assert probe["stress"][2][2] == pytest.approx(wall.hoop(2), rel=1e-3)
    assert probe["displacement"][0] == pytest.approx(wall.displacement(2), rel=1e-3)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_an_off_axis_ply(folder, as_matrix):
    compliance = np.array([[1 / 180, -0.28 / 180, 0], [-0.28 / 180, 1 / 10, 0], [0, 0, 1 / 7]])
    case = PLY.replace('"12"', '"12"\ntemperature = 2').replace("= 30", "= 30\nalpha = [0, 0.1]")
    if as_matrix:
        stiffness = np.linalg.inv(compliance).tolist()
        case = case.replace("E = [180, 10]\nnu = 0.28\nG = 7", f"stiffness = {stiffness}")
    summary, report = solved(folder, case.replace("[[2, 0.5]]", "[[1, 0.5], [3, 0.5]]"))
    (left, right), shares = report["probes"], np.array([3, 1, -np.sqrt(3)]) / 4
    assert np.array(left["material_stress"])[[0, 1, 0], [0, 1, 1]] == pytest.approx(8 * shares)
    strain = shares @ (compliance @ (8 * shares) + [0, 0.2, 0])
    assert right["displacement"][0] - left["displacement"][0] == pytest.approx(2 * strain)
    assert report["hot_spots"][0]["value"] == pytest.approx(8 * shares[2])
    assert "In the axes of the material: 11 6, 22 2," in summary


@pytest.mark.slow
def test_the_axes_of_a_solid(folder):
    solid = '"solid"\nE = [180, 10, 9]\nnu = [0.3, 0.3, 0.4]\nG = [7, 7, 3]\n'
    case = PLY.replace(PLY[PLY.index('"plane') : PLY.index("angle")], solid)
    case = case.replace("angle = 30", "axes = [[0, 1, 0], [-1, 0, 0]]").replace('"12"', '"22"')
    probe = solved(folder, case.replace("[2, 0.5]", "[3, 0.5, 0.5]"), 3)[1]["probes"][0]
    assert probe["material_stress"][1][1] == pytest.approx(8)
    assert probe["displacement"][0] == pytest.approx(8 / 10)
    assert bf.load_solution(folder / "results/case.h5").material.anisotropy


MISTAKES = [
    (LAYERS, 'on = "steel"\n', "", "[[material]] number 1 does not say which cells"),
    (LAYERS, '"steel"', '"stele"', "'on' in [[material]] number 1: 'stele' is no group of cells"),
    (LAYERS, '"steel"', '"face 1"', "is a boundary, not a group of cells"),
    (LAYERS, '"steel"', "[]", "name at least one"),
    (LAYERS, 'where = "x >= 2"', 'on = "steel"', "[[material]] number 2 ('soft') overlap"),
    (LAYERS, "x >= 2", "x >= 2.5", "Add a [[material]] for them"),
    (LAYERS, "x >= 2", "x >= 2.1", "'where' in [[material]] number 2: The edge of"),
    (LAYERS, '"soft"', '"steel"', "both called 'steel'"),
    (LAYERS, 'model = "plane_stress"\n', "", "number 1 lacks the key 'model'"),
    (LAYERS, "E = 1000", 'E = 1000\nmodel = "solid"', "a body has one model"),
    (LAYERS, "E = 10\n", "", "number 2 has no E"),
    (LAYERS, "E = 10\n", "E = -1\n", "in [[material]] number 2: Young's modulus"),
    (LAYERS, "E = 10\n", 'E = "x"\n', "'E' in [[material]] number 2: 'x' must be one finite"),
    (LAYERS, "E = 10\n", "E = 10\ndegree = 3\n", "move it above the first table"),
    (LAYERS, "thickness = 3\n", "", "number 2 has no thickness"),
    (LAYERS, "plane_stress", "axisymmetric", "totals for the full circle"),
    (LAYERS, "degree = 2", "temperature = 1", "number 1 has no alpha"),
    (LAYERS, "degree = 2", 'problem = "stress"', 'continuous; use problem = "load"'),
    (LAYERS, "degree = 2", 'guide = "none"', "cannot represent several materials"),
    (LAYERS, "degree = 2", 'quantity = "hoop"', "'quantity' in the top level: Only model ="),
    (LAYERS, "[output]", '[output]\nplot = "hoop"', "'plot' in [output]: Only model ="),
    (LAYERS, "[[material]]", "[material]", "Begin each of several materials with [[material]]"),
    (LAYERS, '"pad"', '"pat"', "The materials are called ['steel', 'soft']"),
    (LAYERS, '"pad"', '"all"', "'all' has several materials"),
    (LAYERS, "[2, 0.25]", "[1, 0.25]", "outside the region 'soft'"),
    (LAYERS, "at =", "point =", "unknown key 'point' in probe number 2"),
    (LAYERS, "end = [2, 1]", "end = [1, 1]", "'end' in [[output.line]] number 1: the point"),
    (PLY, "[[2, 0.5]]", '[{ at = [2, 0], region = "hub" }]', "is no group of cells"),
    (PLY, "G = 7", 'G = 7\non = "pad"', "write [[material]]"),
    (PLY, "G = 7\n", "", "add its shear modulus G"),
    (PLY, "[180, 10]", "180", "give E as a list"),
    (PLY, "[180, 10]", "[180]", "in the form [E1, E2]"),
    (PLY, "[180, 10]", "[180, [10]]", "rows of equal length"),
    (PLY, "plane_stress", "plane_strain", "in the form [E1, E2, E3]"),
    (PLY, "0.28", "5", "in [material]: The constants are not positive definite"),
    (PLY, "G = 7", "stiffness = [[1]]", "both 'stiffness' and 'E'"),
    (PLY, "angle = 30", "axes = [[0, 1], [1, 0]]", "as in angle = 30"),
    (PLY, "30", '"pi / 6"', "looks like radians"),
    (PLY, 'quantity = "12"', "temperature = 1", "add alpha = ... under [material]"),
    (PLY, 'quantity = "12"', 'problem = "stress"', 'anisotropic material; use problem = "load"'),
    (
        TUBE + 'material = { model = "axisymmetric", nu = 0.3 }',
        "degree = 4",
        'problem = "stress"',
        'revolution; use problem = "load"',
    ),
]


@pytest.mark.parametrize(("case", "old", "new", "message"), MISTAKES, ids=[m[3] for m in MISTAKES])
def test_a_mistake_is_refused_before_the_solve(
    folder, capsys, monkeypatch, case, old, new, message
):
    monkeypatch.delattr("beltrami_fenicsx.driver.problems._Assessed.solve")
    assert old in case
    assert main(["solve", str(prepared(folder, case.replace(old, new, 1)))]) == 1
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and message in printed.err


@pytest.mark.parallel
def test_temperatures_by_groups_with_one_material(folder):
    case = f"""{HEAD}temperature = {{ Steel = "30 + 0 * x", pad = 25 }}
reference_temperature = {{ steel = 20, pad = 20 }}
material = {{ model = "plane_stress", E = 100, nu = 0.3, alpha = 0.01 }}
boundary = [{{ where = "y == 0", type = "symmetry" }}, {{ where = "y == 1", type = "symmetry" }}]
output = {{ probes = [[2, 0.5], {{ at = [2, 0.5], region = "pad" }}] }}
"""
    probes = solved(folder, case)[1]["probes"]
    assert [probe["stress"][1][1] for probe in probes] == pytest.approx([-10, -5])
