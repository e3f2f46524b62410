"""Every demo runs, writes its picture and prints the right number."""

import re

import pytest
from launch import ROOT, python

# For each demo: the text before a number, and the range that the number must lie in.
EXPECTED = {
    "cube": ("stress error", 1e-4, 4e-4),
    "kirsch": ("stress error", 0, 1e-4),
}


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "demos").glob("*.py"))])
def test_demo(tmp_path, name):
    before, lowest, highest = EXPECTED[name]
    printed = python(ROOT / "demos" / f"{name}.py", cwd=tmp_path)
    assert "Warning" not in printed.stderr
    assert lowest <= float(re.search(rf"{before} (\S+?),?\s", printed.stdout)[1]) <= highest
    assert (tmp_path / "output" / f"{name}.png").stat().st_size > 10_000
