"""The command line and its case files."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from files import GMSH_41
from launch import ROOT, python

import beltrami_fenicsx as bf
from beltrami_fenicsx.cli import formulas
from beltrami_fenicsx.cli.main import main
from beltrami_fenicsx.output import plots
from beltrami_fenicsx.solvers.matrix_free.operator import MatrixFree

DATA = ROOT / "tests" / "data"
CASE = """version = 1
mesh = "strip.msh"
body_force = ["6 + -2*3", 0]

[material]
model = "plane_stress"
nu = "1/4"

[[boundary]]
on = "left side"
type = "symmetry"

[[boundary]]
where = "x == 2"
type = "traction"
value = ["x^2 + 1", 0]

[output]
probes = [[1, 0.5]]
"""


def solve(folder, content):
    (folder / "strip.msh").write_text(GMSH_41)
    (folder / "case.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return main(["solve", str(folder / "case.toml")])


def report(folder):
    return json.loads(next(folder.glob("*/*.json")).read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_init_info_and_solve_on_two_ranks(tmp_path):
    def beltrami(*arguments, **options):
        return python("-m", "beltrami_fenicsx", *arguments, cwd=tmp_path, ranks=2, **options)

    beltrami("init", "new")
    assert beltrami("info", "new/membrane.msh").stdout.count("outer: 16 facets") == 1
    run = beltrami("solve", "new/case.toml")
    assert run.stdout.count("Peak von Mises") == 1 and run.stderr == ""
    results = report(tmp_path / "new")
    assert results["probes"][0]["stress"][1][1] == pytest.approx(92.7, rel=1e-3)
    assert results["peak"]["von_mises"]["point"] == pytest.approx([2000, 0], abs=1e-6)
    mesh = (tmp_path / "new" / "membrane.msh").read_bytes()
    assert results["sha256"]["membrane.msh"] == hashlib.sha256(mesh).hexdigest()
    assert results["ranks"] == 2 and results["versions"]["beltrami_fenicsx"] == bf.__version__
    saved = bf.load_solution(tmp_path / "new" / "results" / "case.h5")
    assert saved.at([2000, 0], "von_mises") == pytest.approx(results["probes"][0]["von_mises"])

    again = beltrami("init", "new", check=False)
    assert again.returncode == 1 and again.stderr.count("\n") == 1 and "exists" in again.stderr


@pytest.mark.parametrize(
    "saved",
    [
        CASE,
        CASE.replace("\n", "\r\n").encode("utf-8-sig"),
        CASE.encode("utf-16"),
        CASE.upper(),
        CASE.replace("version = 1", 'version =\N{NO-BREAK SPACE}"1"\ndegree = 2.0'),
        CASE.replace("-2*3", "−2 × 3").replace("x^2", "x²").replace("plane_stress", "Plane stress"),
    ],
)
def test_spelling_changes_nothing(tmp_path, saved):
    assert solve(tmp_path, saved) == 0
    assert report(tmp_path)["probes"][0]["stress"][0] == pytest.approx([5, 0, 0], abs=1e-9)


def test_names_print_on_an_ascii_terminal(tmp_path):
    (tmp_path / "strip.msh").write_text(GMSH_41)
    run = python("-m", "beltrami_fenicsx", "info", tmp_path / "strip.msh", PYTHONIOENCODING="ascii")
    assert r"\xd6ffnung: 1 facet" in run.stdout


def test_version_1_cases_of_both_kinds_and_a_submodel(tmp_path):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    (tmp_path / "strip.msh").write_text(GMSH_41)
    for name, expected in (("load_v1", [[4, 0], [0, 0]]), ("stress_v1", [[4, 0], [0, 0]])):
        assert main(["solve", str(tmp_path / f"{name}.toml")]) == 0
        results = json.loads((tmp_path / "out" / f"{name}.json").read_text())
        np.testing.assert_allclose(
            np.array(results["probes"][0]["stress"])[:2, :2], expected, atol=1e-8
        )
    assert set(results["sha256"]) == {
        "stress_v1.toml",
        "strip.msh",
        "out/load_v1.h5",
        "out/load_v1.vtu",
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("body_force", "bodyforce", "did you mean 'body_force'?"),
        ("nu =", "mu =", "unknown key 'mu' in [material]"),
        ("[[boundary]]\non", "[[boundaries]]\non", "did you mean 'boundary'?"),
        ('"symmetry"', '"symetry"', "did you mean 'symmetry'?"),
        ('"symmetry"', '"symmetry"\nvalue = 1', "unknown key 'value'"),
        ("[[boundary]]\nwhere", "[boundary]\nwhere", "Begin each boundary with [[boundary]]"),
        ("[output]", "[output.line]\n[output.line]", "Begin each line with [[output.line]]"),
        ("strip.msh", r"C:\Users\strip.msh", "Write paths with /"),
        ("version = 1", "version = 2", "upgrade"),
        ("version = 1", "", "add the line version = 1"),
        ("version = 1", "version = 1\nVersion = 1", "twice"),
        ('"1/4"', "0,25", "line 7"),
        ('"1/4"', '"0,25"', "decimals with a point"),
        ('"1/4"', "0.6", "out of range"),
        ('"1/4"', '"x"', "several materials"),
        ('"1/4"', "true", "must be a number"),
        ('"plane_stress"', '"solid"', '"plane_stress" or "plane_strain"'),
        ("strip.msh", "strap.msh", "no file"),
        ("left side", "left sid", "Did you mean 'left side'?"),
        ("x == 2", "x = 2", "== for equality"),
        ("x == 2", "x == 3", "'x == 3' matches no boundary facet"),
        ('["x^2 + 1", 0]', '"x"', "in the form [0, 0]"),
        ('["x^2 + 1", 0]', "[0, 1]", "net force"),
        ("x^2 + 1", "log(-x)", "NaN"),
        ("x^2 + 1", "open('a')", "not allowed"),
        ("[1, 0.5]", "[3, 0.5]", "outside the mesh"),
        ("probes", 'directory = "strip.msh"\nprobes', "Cannot write"),
    ],
)
def test_a_mistake_gives_one_message(tmp_path, capsys, old, new, message):
    assert solve(tmp_path, CASE.replace(old, new)) == 1
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and message in printed.err


@pytest.mark.parametrize("where", ["solver", "picture"])
def test_an_interrupted_run_leaves_earlier_results(tmp_path, monkeypatch, capsys, where):
    assert solve(tmp_path, CASE) == 0
    before = contents(tmp_path / "results")

    def interrupt(*arguments):
        signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr(
        *((MatrixFree, "mult") if where == "solver" else (plots, "draw")), interrupt
    )
    assert solve(tmp_path, 'solver = "multigrid"\n' + CASE.replace("+ 1", "+ 2")) == 130
    assert "interrupted" in capsys.readouterr().err
    assert contents(tmp_path / "results") == before


def test_the_results_are_written_although_nobody_reads_the_summary(tmp_path):
    (tmp_path / "strip.msh").write_text(GMSH_41)
    (tmp_path / "case.toml").write_text("tolerance = 0.01\n" + CASE)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "beltrami_fenicsx", "solve", tmp_path / "case.toml"]
    talking = os.environ | {"BELTRAMI_QUIET": "0"}
    with os.fdopen(writer, "w") as pipe:
        subprocess.run(command, stdout=pipe, stderr=pipe, env=talking, check=True, timeout=300)
    assert len(contents(tmp_path / "results")) == 4


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3*x^2", 14),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("1.5E1 / Y", 5),
        ("hypot(y, 4) * cos(pi)", -5),
        ("where(1 < x <= 2 and not z > 0, 7, 9)", 7),
        ("atan2(x, x) + max(x, y)", np.pi / 4 + 3),
    ],
)
def test_formula_values(text, value):
    assert formulas.parse(text)(np.array([[2.0], [3.0], [0.0]])) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[x][0]",
        "lambda: 1",
        "'text'",
        "1j",
        "2x",
        "x # + y",
        "sin(x, y)",
        "t",
        "",
        "1+" * 250 + "1",
        "(" * 21 + "x" + ")" * 21,
    ],
)
def test_formulas_outside_the_whitelist_or_the_limits(text):
    with pytest.raises(ValueError, match=r"formula|argument"):
        formulas.parse(text)


def test_a_huge_power_is_infinite_at_once():
    with np.errstate(over="ignore"):
        assert formulas.parse("9^9^9^9")(np.zeros((3, 1))) == np.inf


def test_a_tilde_is_the_home_folder_for_every_writer(tmp_path, monkeypatch):
    home, here = tmp_path / "home", tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    monkeypatch.setenv("XDG_CACHE_HOME", os.getenv("XDG_CACHE_HOME", str(Path.home() / ".cache")))
    monkeypatch.setenv("HOME", str(home))
    assert main(["init", "~/new"]) == 0
    (home / "strip.msh").write_text(GMSH_41)
    (home / "case.toml").write_text(CASE)
    assert main(["solve", "~/case.toml", "--output=~/out"]) == 0
    assert main(["info", "~/strip.msh", "--picture=~/out/names.png"]) == 0
    solution = bf.load_solution("~/out/case.h5")
    solution.save("~/out/a.h5")
    solution.write("~/out/a.vtu")
    solution.plot(screenshot="~/out/a.png")
    assert {"names.png", "a.h5", "a.vtu", "a.png"} < set(contents(home / "out"))
    solution.save("~no such user.h5")
    assert list(contents(here)) == ["~no such user.h5"]
    assert bf.load_solution("~no such user.h5").unknowns == solution.unknowns


def test_names_cannot_steer_the_terminal(tmp_path, capsys):
    mesh = tmp_path / "strip.msh"
    mesh.write_text(GMSH_41.replace("left side", "left\x1b[2J\x9bside"))
    (tmp_path / "case.toml").write_text(CASE.replace("left side", r"left\u001b[2J\u009bside"))
    for arguments in (["info", mesh], ["solve", tmp_path], ["info", tmp_path / "\x1b[2J\x9b.msh"]):
        main(list(map(str, arguments)))
        printed = "".join(capsys.readouterr())
        assert r"\x1b[2J\x9b" in printed and not {"\x1b", "\x9b"} & set(printed)


@pytest.mark.parametrize(
    ("line", "encoding", "guessed"),
    [
        ('name = "#1 стенка"', "cp1251", True),
        ('name = "wall" # "стенка"', "cp1251", False),
        ('name = "стенка"', "utf-8", False),
        ('name = "größer"', "utf-16", False),
    ],
)
def test_a_guessed_encoding_is_reported_where_it_matters(tmp_path, capsys, line, encoding, guessed):
    case = f"{CASE}[[output.line]]\nstart = [0, 0]\nend = [1, 1]\n{line}"
    assert solve(tmp_path, case.encode(encoding)) == 0
    notice = f"Line {len(case.splitlines())} of the case is not UTF-8"
    assert (notice in capsys.readouterr().err) == guessed
    assert len(report(tmp_path)["warnings"]) == guessed
