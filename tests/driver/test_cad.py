"""CAD files, which these tests write with Gmsh."""

import gzip
import json
import re
import sys

from mpi4py import MPI

import numpy as np
import pytest
from domains import count, measure
from launch import python

import beltrami_fenicsx as bf
from beltrami_fenicsx.cli.main import main
from beltrami_fenicsx.meshfiles import cad
from beltrami_fenicsx.runtime.parallel import on_root
from benchmarks.closed_forms.materials import Isotropic
from benchmarks.closed_forms.tubes import two_layer_tube

pytestmark = pytest.mark.slow
OCC = 'SetFactory("OpenCASCADE");\n'
STRIP = """Box(1) = {0, 0, 0, 10, 30, 2}; Cylinder(2) = {0, 0, 0, 0, 0, 2, 3};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
"""
EXPORT = """import gmsh, sys
gmsh.initialize()
gmsh.merge(sys.argv[1])
gmsh.write(sys.argv[2])
"""


@pytest.fixture(scope="module", autouse=True)
def _needs_gmsh():
    if on_root(MPI.COMM_WORLD, lambda: python("-c", "import gmsh", check=False).returncode):
        pytest.skip("needs Gmsh and its system libraries")


@pytest.fixture
def part(folder):
    def write(script, suffix=".step"):
        path = folder / f"part{suffix}"
        on_root(MPI.COMM_WORLD, lambda: path.with_suffix(".geo").write_text(OCC + script))
        if suffix != ".geo":
            on_root(MPI.COMM_WORLD, lambda: python("-c", EXPORT, path.with_suffix(".geo"), path))
        return path

    return write


def areas(domain):
    return {name: measure(domain, "ds", name) for name in domain.boundary_names}


@pytest.mark.parametrize(
    "suffix", [pytest.param(".step", marks=pytest.mark.parallel), ".brep", ".iges", ".geo"]
)
def test_a_strip_with_a_hole_converges_from_each_format(part, suffix):
    domain = bf.read_mesh(part(STRIP, suffix))
    assert measure(domain, "dx") == pytest.approx(600 - 4.5 * np.pi, rel=1e-4)
    assert domain.boundary_names == [f"face {k}" for k in range(1, 8)] or suffix == ".geo"
    mirrors = bf.on_plane(x=0), bf.on_plane(y=0), bf.on_plane(z=0), bf.on_plane(z=2)
    loads = {mirrors: bf.Symmetry(), bf.on_plane(y=30): bf.Pressure(-1)}
    solution = bf.LoadProblem(domain, bf.Solid(0.3), boundaries=loads).solve(
        tolerance=0.01, quantity="yy"
    )
    # Howland's strip with d/W = 0.3, converged.
    assert solution.peak("yy").value == pytest.approx(3.374, rel=0.01)


def test_faces_keep_their_numbers_and_names_on_any_mesh_and_when_healed(part, monkeypatch):
    path = part(STRIP)
    names = iter(["", "it''s", r"\X2\00D6\X0\se", *["NONE"] * 4])
    path.write_text(
        re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{next(names)}'", path.read_text())
    )
    coarse, fine = bf.read_mesh(path), bf.mesh_cad(path, size=1.5, per_arc=5)
    found = areas(coarse)
    assert count(fine) > 2 * count(coarse) and areas(fine) == pytest.approx(found, rel=1e-3)
    assert (found["it's"], found["Öse"], len(found)) == (found["face 2"], found["face 3"], 9)
    monkeypatch.setattr(cad, "_ATTEMPTS", cad._ATTEMPTS[-1:])
    assert areas(bf.read_mesh(path)) == pytest.approx(found, rel=1e-3)


def test_touching_solids_are_joined_and_stray_curves_dropped(part):
    script = "Box(1) = {0, 0, 0, 4, 4, 1}; Box(2) = {1, 1, 1, 2, 2, 3};\n"
    path = part(script + "Point(90) = {9, 9, 9}; Point(91) = {8, 8, 8}; Line(90) = {90, 91};\n")
    packed = path.with_suffix(".STP.gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    domain = bf.read_mesh(packed)
    assert [measure(domain, "dx", f"solid {k}") for k in (1, 2)] == pytest.approx([16, 12])
    found = areas(domain)
    assert "face 11" not in found and (found["face 6"], found["face 12"]) == pytest.approx((12, 4))
    assert sum(found.values()) == pytest.approx(measure(domain, "ds")) == 72


def test_a_thin_ligament_gets_cells_that_converge(part):
    script = """Rectangle(1) = {0, 0, 0, 10, 30}; Disk(2) = {0, 0, 0, 9.8};
    BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""
    loads = {
        (bf.on_plane(x=0), bf.on_plane(y=0)): bf.Symmetry(),
        bf.on_plane(y=30): bf.Pressure(-1),
    }
    path, peaks = part(script + "\n"), []
    for choices in ({}, {"size": 0.5, "per_arc": 60}):
        problem = bf.LoadProblem(
            bf.mesh_cad(path, **choices), bf.PlaneStress(0.3), boundaries=loads
        )
        peaks.append(problem.solve(tolerance=0.01).peak().value)
    # On the net section, the factor tends to 2 as the ligament vanishes.
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01) and 1.95 < peaks[1] / 50 < 2.05


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("Point(1) = {0, 0, 0}; Point(2) = {1, 1, 1}; Line(1) = {1, 2};\n", "no closed solid"),
        ("Box(1) = {0, 0, 0, 1, 1;\n", r"cannot open it \(.*line 2.*syntax error"),
        ("For k In {1:1e15}\nEndFor\n", "did not end within 2 s"),
        pytest.param('SystemCall "kill -SEGV $PPID";\n', "it crashed", marks=pytest.mark.parallel),
    ],
)
def test_a_bad_geometry_is_refused_and_the_process_lives(part, monkeypatch, script, message):
    monkeypatch.setenv("BELTRAMI_CAD_SECONDS", "2" if "For" in script else "100")
    with pytest.raises(ValueError, match=message):
        bf.read_mesh(part(script, ".geo"))


@pytest.mark.parametrize("tolerance", [None, 0.01])
def test_the_check_of_one_ring_does_not_lower_the_error_of_the_other(part, tolerance):
    ring = """Cylinder(1) = {{0, 0, 0, 0, 0, 10, {2}, Pi/2}};
    Cylinder(2) = {{0, 0, 0, 0, 0, 10, {1}, Pi/2}};
    BooleanDifference({0}) = {{Volume{{1}}; Delete;}}{{Volume{{2}}; Delete;}};
    """
    rings = bf.read_mesh(part(ring.format(5, 10, 20) + ring.format(6, 20, 35), ".geo"))
    materials = {"solid 5": bf.Solid(0.3, E=210e3), "solid 6": bf.Solid(0.3, E=600e3)}
    mirrors = bf.on_plane(x=0), bf.on_plane(y=0), bf.on_plane(z=0), bf.on_plane(z=10)
    loads = {mirrors: bf.Symmetry(), bf.on_cylinder(radius=10): bf.Pressure(100)}
    solution = bf.LoadProblem(rings, materials, boundaries=loads).solve(tolerance=tolerance)
    layers = Isotropic(210e3, 0.3), Isotropic(600e3, 0.3)
    wall = two_layer_tube(*layers, (10, 20, 35), pressure=100)[1]
    stresses = np.array([wall.radial(20), wall.axial(20), wall.hoop(20)])
    exact = np.sqrt(np.sum((stresses - np.roll(stresses, 1)) ** 2) / 2)
    spot = solution.hot_spots(on="solid 6")[0]
    assert abs(spot.value / exact - 1) <= spot.error < 0.05


def test_a_twisted_pipe_has_no_hoop_stress_to_warn_of(part):
    bore = "Cylinder(1) = {0, 0, 0, 0, 0, 40, 20}; Cylinder(2) = {0, 0, 0, 0, 0, 40, 15};\n"
    cut = "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
    pipe = bf.read_mesh(part(bore + cut, ".geo"))
    ends = {bf.on_plane(z=z): bf.Moment((0, 0, z - 20)) for z in (0, 40)}
    problem = bf.LoadProblem(pipe, bf.Solid(0.3), boundaries=ends)
    solution = problem.solve(tolerance=0.01, quantity=bf.cylindrical("hoop"))
    assert not solution.warnings and abs(solution.history[-1].value) < 0.01 * solution.peak().value


def test_a_size_in_metres_is_refused_at_once(part, monkeypatch):
    monkeypatch.setenv("BELTRAMI_CAD_SECONDS", "20")
    with pytest.raises(ValueError, match=r"size = 0\.004 gives many millions.*31\.69 across"):
        bf.mesh_cad(part(STRIP), size=0.004)


def test_without_gmsh_one_message_says_what_to_install(part, tmp_path, monkeypatch, capsys):
    path = part(STRIP, ".geo")
    (tmp_path / "gmsh.py").write_text(
        "raise OSError('libGLU.so.1: cannot open shared object file')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert main(["info", str(path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert all(words in line for words in ("libGLU.so.1", ".[cad]", "apt-get install"))
    assert "gmsh" not in sys.modules


def test_from_a_step_file_to_the_number(part, folder, capsys):
    assert main(["init", str(folder / "job"), "--from", str(part(STRIP))]) == 0
    case = folder / "job" / "case.toml"
    assert (folder / "job" / "faces.png").stat().st_size > 10_000
    assert main(["solve", str(case)]) == 1 and "FILL IN" in capsys.readouterr().err

    text = case.read_text()
    faces = {centre: name for name, centre in re.findall(r"(face \d).* centre (\(.*\))", text)}
    held = [name for centre, name in faces.items() if re.search(r"\(0,|, 0,|, [02]\)", centre)]
    text = text.replace('["FILL IN"]', json.dumps(held), 1).replace('"fixed"', '"symmetry"')
    text = text.replace("FILL IN", faces["(5, 30, 1)"]).replace("[1000, 0, 0]", "[0, 20, 0]")
    case.write_text('quantity = "yy"\nper_arc = 4\n' + text)
    assert main(["solve", str(case)]) == 0
    assert "lengths in millimetres" in capsys.readouterr().out
    report = json.loads((folder / "job/results/case.json").read_text())
    assert (
        report["hot_spots"][0]["value"] == pytest.approx(3.374, rel=0.01) and not report["warnings"]
    )


def test_a_face_that_another_solid_cuts_in_two_keeps_its_number(part):
    pipe = """Cylinder(2) = {0, 0, 1, 0, 0, 4, 3}; Cylinder(3) = {0, 0, 1, 0, 0, 4, 2};
    BooleanDifference{Volume{2}; Delete;}{Volume{3}; Delete;}
    """
    domain = bf.read_mesh(part("Box(1) = {-5, -5, 0, 10, 10, 1};" + pipe))
    assert areas(domain)["face 6"] == pytest.approx(100 - 5 * np.pi, rel=1e-4)


def test_solids_that_overlap_warn(part):
    path = part("Box(1) = {0, 0, 0, 2, 2, 2}; Box(2) = {1, 0, 0, 2, 2, 2};\n")
    with pytest.warns(bf.MeshWarning, match="overlap.*solid 1 and solid 2"):
        domain = bf.read_mesh(path)
    assert [measure(domain, "dx", f"solid {k}") for k in (1, 2)] == pytest.approx([8, 4])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_step_file_with_a_byte_order_mark(part, encoding):
    path = part("Box(1) = {0, 0, 0, 1, 2, 3};\n")
    marked = path.with_name(f"{encoding}.step")
    on_root(MPI.COMM_WORLD, lambda: marked.write_text(path.read_text(), encoding))
    assert areas(bf.read_mesh(marked)) == pytest.approx(areas(bf.read_mesh(path)))
