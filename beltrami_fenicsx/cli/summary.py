"""What ``beltrami solve`` prints. It is ASCII, for any terminal or log."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..assessment.summary import aligned, hot_spot_lines, spot_cells
from ..assessment.survey import Survey
from ..boundary.markers import label_of
from ..driver.solution import Solution
from ..fem.body import each_material
from ..forms import Material
from ..mesh import geometry
from ..results import quantities
from ..runtime.values import format_percent, format_point

# The points on a line by default, which is also the most that the summary lists.
USUAL_POINTS = 11
LINEARISED = {
    "membrane": "membrane",
    "bending": "bending, at the start",
    "linearised_at_start": "membrane + bending, start",
    "linearised_at_end": "membrane + bending, end",
}
# Below this share of those beside it, a number is beyond their six digits, and is noise.
_NOISE = 2e-6
_NUMBERED = str.maketrans("xyz", "123")


def summarise(report: dict[str, Any], solution: Solution, found: Survey) -> str:
    """A report and its hot spots as text. Collective."""
    peak, size = solution.hot_spots("von_mises", count=1)[0], geometry.diameter(solution.mesh)
    estimate, residual = report["error_estimate"], report["equilibrium_residual"]
    largest, materials = report["largest_displacement"], each_material(solution.material)
    reach, revolved = np.abs(geometry.bounding_box(solution.mesh)).max(), materials[0].revolved
    # The components of the stress, each with its heading.
    names = {name: name for name in ("xx", "yy", "zz", "xy", "xz", "yz")[: 2 * solution.domain.dim]}
    if revolved:
        names = {"xx": "radial", "yy": "axial", "zz": "hoop", "xy": "shear"}
    lines = [
        *report["remarks"],
        "{cells} cells of degree {degree}, {unknowns} unknowns, {solver} solver".format(**report),
        f"Estimated error {format_percent(estimate)} over the whole body, "
        f"equilibrium residual {format_percent(residual)}",
        f"Peak von Mises stress {peak.value:.6g} at {format_point(peak.point, size)}"
        + ", which is singular" * peak.singular,
        *([_largest(largest, size)] if largest else []),
        *(_probe(probe, names) for probe in report["probes"]),
        # The sides of an interface move together.
        *dict.fromkeys(
            _moved(probe, largest["value"], revolved) for probe in report["probes"] if largest
        ),
        *map(_weld, report["welds"]),
        "",
        *_resultants(report["resultants"], reach, materials),
        *(text for line in report["lines"] for text in _line(line, names)),
    ]
    quantity = report["quantity"]
    title = quantities.title(names.get(quantity, quantity))
    subject = title + (f" on {label_of(tuple(report['on']))}" if report["on"] else "")
    if len(report["materials"]) > 1:
        heading = f"Highest regular hot spot of {title} in each material:"
        lines += [heading, *_by_material(report["materials"], size), ""]
    regions = [spot["region"] for spot in report["hot_spots"]]
    lines += hot_spot_lines(found, subject, solution.history, report["tolerance"], regions)
    return "\n".join([*lines, ""])


def table_of_peaks(loads: list[dict[str, Any]], size: float) -> list[str]:
    """One row for each case and combination."""
    rows = [["load", "value", "error", "at", "", ""]]
    for one in loads:
        error = "unknown" if one["error"] is None else one["error"]
        notes = "below a singular peak" * one["singular"], "<- governs" * one["governs"]
        rows.append([one["name"], *spot_cells(one["value"], error, one["point"], size), *notes])
    welds = [f"{_weld(weld)} under {one['name']!r}" for one in loads for weld in one["welds"]]
    return ["The peak under each load:", *aligned(rows, 1, numbers=2), *welds, ""]


def _largest(largest: dict[str, Any], size: float) -> str:
    text = f"Largest displacement {largest['value']:.6g} at {format_point(largest['point'], size)}"
    return text + ", which depends on the mesh at a point or line load" * largest["singular"]


def _weld(weld: dict[str, Any]) -> str:
    called = f" {weld['name']!r}" if weld["name"] else ""
    return f"Structural stress{called} at {format_point(weld['toe'])}: {weld['value']:.5g}"


def _moved(probe: dict[str, Any], scale: float, revolved: bool) -> str:
    values = denoised(probe["displacement"], scale)
    listed = "radial {}, axial {}".format(*values) if revolved else f"({', '.join(values)})"
    return f"Displacement at {format_point(probe['point'])}: {listed}"


def _probe(probe: dict[str, Any], names: dict[str, str]) -> str:
    def listed(key: str, headings: dict[str, str]) -> str:
        return ", ".join(
            f"{heading} {quantities.SCALARS[name](probe[key]) + 0:.6g}"
            for name, heading in headings.items()
        )

    side = f" in {probe['region']!r}" if probe["region"] else ""
    text = f"Stress at {format_point(probe['point'])}{side}: {listed('stress', names)}"
    if "material_stress" in probe:
        numbered = {name: name.translate(_NUMBERED) for name in names}
        text += f"\n  In the axes of the material: {listed('material_stress', numbered)}"
    if probe["moved_by"]:
        missed = "that region" if side else "the mesh"
        taken = "its edge" if side else "the nearest one of the body"
        text += (
            f"\n  That point is {probe['moved_by']:.3g} outside {missed}, so this is at "
            f"{taken}, {format_point(probe['taken_at'])}."
        )
    return text


def _line(line: dict[str, Any], names: dict[str, str]) -> list[str]:
    points = line["points"]
    listed = np.linspace(0, len(points) - 1, min(len(points), USUAL_POINTS)).round().astype(int)
    entries = [(f"at distance {points[k]['distance']:.6g}", points[k]) for k in listed]
    entries += [(words, line[key]) for key, words in LINEARISED.items()]
    scale = np.abs([entry["stress"] for _, entry in entries]).max()
    rows = [["", *names.values(), "von Mises", "Tresca"]]
    for words, entry in entries:
        values = [quantities.SCALARS[name](entry["stress"]) for name in names]
        rows.append([words, *denoised([*values, entry["von_mises"], entry["tresca"]], scale)])
    called = f" {line['name']!r}" if line["name"] else ""
    ends = f"from {format_point(line['start'])} to {format_point(line['end'])}"
    ends += f" in {line['region']!r}" if line["region"] else ""
    ends += ", linearised after ASME VIII-2" * (line["convention"] == "asme")
    missed = "that region" if line["region"] else "the mesh"
    taken = "its edge" if line["region"] else "the nearest point of the body"
    notes = [
        f"  Its {end} was {move:.3g} outside {missed}, and is at {taken}."
        for end, move in zip(("start", "end"), line["moved_by"], strict=True)
        if move
    ]
    return [f"Stress along the line{called} {ends}:", *notes, *aligned(rows, 1), ""]


def _resultants(resultants: dict[str, Any], reach: float, materials: list[Material]) -> list[str]:
    """Their table, for a body that extends to ``reach`` from the origin."""
    entries = [
        ((one["where"] or ", ".join(map(str, one["on"])), one["type"], f"{one['area']:.6g}"), one)
        for one in resultants["boundaries"]
    ]
    weight = resultants["body_force"]
    if weight:
        entries.append((("body force", "", ""), weight))
    label, total = ("sum" if weight else "sum of the boundaries", "", ""), resultants["sum"]
    if materials[0].revolved:
        scale = np.abs([one["force"] for _, one in entries] or 0).max()
        rows = [
            ["on", "type", "area", "radial", "axial"],
            *([*words, *denoised(one["force"], scale)] for words, one in entries),
            [*label, "", *denoised(total["force"][1], scale)],
        ]
        note = "Radial forces are summed round the circle; only the axial ones balance."
        return ["Resultants on the body for the full circle:", *aligned(rows, 2), note, ""]
    entries.append((label, total))
    planar = materials[0].dim == 2
    force, moment = (np.abs([one[key] for _, one in entries]).max() for key in ("force", "moment"))
    names = ("Fx", "Fy", "Mz") if planar else ("Fx", "Fy", "Fz", "Mx", "My", "Mz")
    rows = [["on", "type", "area", *names]]
    for words, one in entries:
        forces = denoised(one["force"], max(force, moment / reach))
        rows.append([*words, *forces, *denoised(one["moment"], max(moment, force * reach))])
    depth, *others = {float(material.depth(1)) for material in materials}
    basis = f" for a thickness of {depth:.6g}" * planar
    basis = ", with each material's thickness" if others else basis
    return [f"Resultants on the body{basis}, with moments about the origin:", *aligned(rows, 2), ""]


def _by_material(materials: list[dict[str, Any]], size: float) -> list[str]:
    rows = [["in", "value", "error", "at", ""]]
    for one in materials:
        spot, peak = one["hot_spot"], one["peak"]
        note = f"singular peak of {peak['value'] + 0:.5g} at {format_point(peak['point'], size)}"
        cells = ["none", "", ""]
        if spot:
            cells = spot_cells(spot["value"], spot["error"], spot["point"], size)
        rows.append([one["name"], *cells, note * peak["singular"]])
    return aligned(rows, 1, numbers=2)


def denoised(values: ArrayLike, scale: float) -> list[str]:
    """Six digits of each, with 0 for what is noise beside ``scale``."""
    return [f"{v:.6g}" if abs(v) > _NOISE * scale else "0" for v in np.ravel(values)]
