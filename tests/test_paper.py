"""A quick subset of the published values; `make paper` checks all of them."""

import csv
from dataclasses import replace

import pytest

from beltrami_fenicsx.studies.paper import __main__ as command
from beltrami_fenicsx.studies.paper.experiments import compare
from beltrami_fenicsx.studies.paper.published import plotted_values, stated_values

SUBSETS = {
    "cube": lambda c: c.study == "solid_dirichlet" and c.cells == (2, 2, 2),
    "mixed cube": lambda c: c.study == "solid_mixed" and c.degree == 1 and c.cells[0] <= 8,
    "solid spectrum": lambda c: c.study == "solid_spectrum" and c.nu == 0 and c.k != 1.01,
    "psi sweep": lambda c: (
        c.study == "planar_psi" and c.field == "periodic" and (c.nu, c.k) == (0.25, 1000)
    ),
    "planar convergence": lambda c: c.study == "planar_convergence" and c.dofs < 9000,
}


def test_all_plotted_values_are_shipped():
    assert len(plotted_values()) == 622


@pytest.mark.parametrize("subset", SUBSETS)
def test_published_digits(subset):
    values = [value for value in plotted_values() + stated_values() if SUBSETS[subset](value.case)]
    assert values
    assert [item for item in compare(values, subset) if item.deviation > 1e-6] == []


def test_command_writes_its_files_and_fails_on_a_miss(tmp_path, monkeypatch, capsys):
    arguments = ["--study", "solid_dirichlet", "--max-unknowns", "200", "--output", str(tmp_path)]
    assert command.main(arguments) == 0
    rows = list(csv.DictReader((tmp_path / "solid_dirichlet.csv").read_text().splitlines()))
    assert float(rows[0]["ours"]) == pytest.approx(0.3940019)
    assert (tmp_path / "solid_dirichlet.png").stat().st_size > 10_000

    wrong = [replace(value, value=1.1 * value.value) for value in plotted_values()]
    monkeypatch.setattr(command, "plotted_values", lambda: wrong)
    assert command.main(arguments) == 1
    assert "MISS" in capsys.readouterr().out
