"""Load cases, cylindrical quantities and welds in a case file."""

import json
import shutil

import pytest
from launch import ROOT, python

import beltrami_fenicsx as bf
from beltrami_fenicsx.cli.main import main

PLATE = """version = 1
mesh = "plate.msh"
tolerance = 0.01
quantity = { component = "hoop", centre = [0, 0] }
[material]
model = "plane_stress"
nu = 0.3
[[boundary]]
on = ["left", "bottom"]
type = "symmetry"
[[case]]
name = "Pull"
[[case.boundary]]
on = "right"
type = "traction"
value = [100, 0]
[[case]]
name = "push"
[[case.boundary]]
on = "right"
type = "pressure"
value = 50
[[combination]]
name = "ULS 1/2"
factors = { pull = 1.5, push = -1 }
"""
# The plate's peak under a traction of 1.
FACTOR = 3.086


@pytest.fixture
def case(tmp_path):
    shutil.copy(ROOT / "demos" / "plate.msh", tmp_path)

    def write(content):
        (tmp_path / "case.toml").write_text(content, encoding="utf-8")
        return str(tmp_path / "case.toml")

    return write


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_all_loads_are_solved_and_the_governing_one_is_marked(case, tmp_path, ranks):
    printed = python("-m", "beltrami_fenicsx", "solve", case(PLATE), ranks=ranks).stdout
    (governing,) = (line for line in printed.splitlines() if "<- governs" in line)
    assert "ULS 1/2" in governing and "Hot spots of hoop stress about the axis" in printed
    report = json.loads((tmp_path / "results/case.json").read_text())
    peaks = {load["name"]: load["value"] / FACTOR for load in report["loads"]}
    assert peaks == pytest.approx({"Pull": 100, "push": -50, "ULS 1/2": 200}, rel=0.01)
    assert report["hot_spots"][0]["value"] == report["loads"][2]["value"]
    own = json.loads((tmp_path / "results/case-push.json").read_text())
    assert [one["type"] for one in own["resultants"]["boundaries"]] == ["symmetry", "pressure"]
    saved = bf.load_solution(tmp_path / "results/case-ULS_1_2.h5")
    assert saved.peak(bf.cylindrical("hoop")).value == pytest.approx(200 * FACTOR, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pull = 1.5", "pul = 1.5", "did you mean 'pull'"),
        ("{ pull = 1.5, push = -1 }", "{}", "has no factors"),
        ('"push"', '"PULL"', "'PULL' is the same as 'Pull'"),
        ('["left", "bottom"]', '"bottom"', "error: under 'Pull': "),
        ('"pressure"\nvalue = 50', '"fixed"', "All cases share those"),
        ('name = "push"', 'name = "push"\ntolerance = 0.1', "move it above the first table"),
        ('"push"\n[[case.boundary]]', '"push"\n[[boundary]]', "has no load"),
        ('"hoop"', '"theta"', "radial, hoop, axial"),
        ("tolerance = 0.01", "size = 2", "can only be chosen for .step"),
    ],
)
def test_mistakes(case, capsys, old, new, message):
    assert main(["solve", case(PLATE.replace(old, new))]) == 1
    assert message in capsys.readouterr().err


def test_a_weld_and_the_advice_where_every_peak_is_singular(case, tmp_path, capsys):
    clamped = PLATE.partition("[[case]]")[0].replace('["left", "bottom"]', '"bottom"')
    clamped = clamped.replace("symmetry", "fixed").replace("quantity =", "# ")
    load = '[[boundary]]\non = "right"\ntype = "traction"\nvalue = [0, 100]\n'
    weld = '[[output.weld]]\nname = "foot"\ntoe = [10, 0]\nalong = [0, 1]\nthickness = 5\n'
    assert main(["solve", case(clamped + load + weld)]) == 0
    printed = capsys.readouterr().out
    assert "Clear of the singular places" in printed and "[[output.weld]] gives" in printed
    near, far = bf.load_solution(tmp_path / "results/case.h5").at([(10, 2), (10, 5)], "yy")
    (found,) = json.loads((tmp_path / "results/case.json").read_text())["welds"]
    assert found["value"] == pytest.approx((5 * near - 2 * far) / 3)
    assert f"Structural stress 'foot' at (10, 0): {found['value']:.5g}" in printed


def test_each_load_shows_its_welds_and_keeps_its_own_warnings(case, tmp_path, capsys):
    weld = "[[output.weld]]\ntoe = [10, 0]\nalong = [0, 1]\nthickness = 5\n"
    assert main(["solve", case(PLATE.replace("0.01", "1e-7") + weld)]) == 0
    printed, warned = capsys.readouterr()
    assert "warning: under 'push': The tolerance" in warned
    pull, push, both = json.loads((tmp_path / "results/case.json").read_text())["loads"]
    assert both["welds"][0]["value"] == pytest.approx(2 * pull["welds"][0]["value"], rel=1e-6)
    assert f"{push['welds'][0]['value']:.5g} under 'push'" in printed
    assert pull["warnings"] and len(pull["warnings"]) == len(both["warnings"])


def test_the_summary_is_printed_before_anything_is_drawn(case, tmp_path, capsys, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("no room")

    monkeypatch.setattr(bf.Solution, "plot", full_disk)
    assert main(["solve", case(PLATE)]) == 1
    assert "<- governs" in capsys.readouterr().out and not any((tmp_path / "results").iterdir())
