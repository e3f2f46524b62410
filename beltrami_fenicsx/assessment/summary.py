"""Hot spots and their evidence as text, for the command and for notebooks. It is ASCII."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..errors import spelled
from ..mesh import geometry
from ..runtime.values import format_percent, format_point
from .convergence import Step
from .survey import Survey


def hot_spot_lines(
    found: Survey,
    subject: str,
    history: Sequence[Step],
    tolerance: float | None,
    regions: Sequence[str | None] = (),
) -> list[str]:
    """Their table, with the ``regions`` that hold them, the steps, and what to read. Collective."""
    if found.uniform is not None:
        return [f"The {subject} is uniform, {found.uniform:.6g}."]
    size, named = geometry.diameter(found.sampling.mesh), any(regions)
    rows = [["value", "error", "at", *["in"] * named, ""]]
    for k, spot in enumerate(found.spots):
        error = "singular" if spot.singular else spot.error
        notes = *map(str, regions[k : k + named]), "<- read this" * (spot is found.to_read)
        rows.append([*spot_cells(spot.value, error, spot.point, size), *notes])
    lines = [f"Hot spots of {subject}:", *aligned(rows, 0, numbers=2)]
    if len(history) > 1:
        rows = [["degree", "cells", "value", "error", "at", ""]]
        for degree, count, value, point, error, kept in history:
            cells = spot_cells(value, error, point, size)
            rows.append([str(degree), str(count), *cells, "check only" * (not kept)])
        lines += ["The peak at each degree:", *aligned(rows, 0, numbers=4)]
    return lines + _advice(found, tolerance, size)


def _advice(found: Survey, tolerance: float | None, size: float) -> list[str]:
    spots, chosen = found.spots, found.to_read
    if chosen is None:
        lines = ["No regular hot spot is high enough to read."]
        if found.clear:
            value, _, where = spot_cells(found.clear.value, "", found.clear.point, size)
            lines.append(f"Clear of the singular places, the highest value is {value} at {where}.")
        tool = spelled("structural_stress", "[[output.weld]]")
        lines.append(
            f"At a weld's toe or another sharp corner, {tool} gives the structural stress."
        )
    elif found.zero:
        lines = ["These values are zero, as far as the mesh can tell beside the other stresses."]
    else:
        verdict = ""
        if tolerance is not None:
            within = "NOT within" if found.doubtful(tolerance) else "within"
            verdict = f", {within} the tolerance of {100 * tolerance:.6g} %"
        lines = [
            f"The highest regular value is {chosen.value + 0:.5g}, with an estimated error of "
            f"{format_percent(chosen.error)}{verdict}."
        ]
    if any(spot.singular for spot in spots):
        lines.append("A singular value depends on the mesh alone and will not converge.")
    if chosen is not None and spots[0].singular:
        lines.append("The real part may still be stressed most there; model it in more detail.")
    return lines


def spot_cells(value: float, error: float | str, point: ArrayLike, size: float) -> list[str]:
    """For a table, with a relative error or a word in its place."""
    text = error if isinstance(error, str) else format_percent(error)
    return [f"{value + 0:.5g}", text, format_point(point, size)]


def aligned(rows: Sequence[Sequence[str]], texts: int, numbers: int | None = None) -> list[str]:
    """Indented lines: ``texts`` columns flush left, then ``numbers`` or all others flush right."""
    wide = [max(map(len, column)) for column in zip(*rows, strict=True)]
    right = range(texts, len(wide) if numbers is None else texts + numbers)
    return [
        "".join(
            f"  {cell:{'>' if k in right else '<'}{wide[k]}}" for k, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]
