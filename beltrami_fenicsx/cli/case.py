"""From a case file to a problem. Everything here is collective."""

import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..boundary.cell_keys import cells_of
from ..boundary.markers import find_group
from ..driver.curving import curved
from ..driver.problems import LoadProblem, StressProblem
from ..driver.reading import mesh_cad, read_mesh
from ..fem.temperature import References
from ..forms import Material
from ..forms.materials import require_paper_material
from ..mesh.domain import Domain
from ..output.picture import checked_factor
from ..problems.cases import LoadCase
from ..results.quantities import CYLINDRICAL, NOT_STRESSES, SCALARS, cylindrical, require_meaningful
from ..runtime.files import resolve_path
from ..runtime.parallel import on_root
from ..solvers.linear import METHODS
from .boundaries import labels, read_boundaries
from .materials import read_materials, read_regions, total_body_force
from .probes import read_line, read_probes, read_weld
from .tables import Inputs, Table, parse_toml

VERSION = 1
_FIELD_KEYS = ("body_force", "temperature", "reference_temperature")
_SHARED_KEYS = ("version", "problem", "mesh", "size", "per_arc", "degree", *_FIELD_KEYS, "solver")
_GOAL_KEYS = ("tolerance", "quantity", "on", "curved")
_VARIANTS = ("stabilised", "symmetric", "classical")
_OWN_KEYS = {
    "load": ("guide", "case", "combination"),
    "stress": ("variant", "omega", "psi", "mean_stress"),
}


class Case:
    """A problem, the arguments of its `solve`, and what to report of its solution."""

    def __init__(self, top: Table, inputs: Inputs) -> None:
        self.kind, self.inputs = _kind(top), inputs
        materials = read_materials(top, (*_SHARED_KEYS, *_GOAL_KEYS))
        output, first, listed = top.table("output"), materials[0][1], top.holds("material", list)
        if self.kind == "stress":
            # Before the boundaries, whose types would be blamed instead.
            require_paper_material(materials if listed else first, first.dim)
        output.misplaced(*_GOAL_KEYS)
        output.allow("directory", "plot", "deformed", "probes", "line", "weld")
        self.tolerance = top.share("tolerance") if "tolerance" in top else None
        self.quantity = _quantity(top, "quantity", [*SCALARS], "von_mises")
        self.plot = _quantity(output, "plot", [*SCALARS, *NOT_STRESSES], self.quantity)
        for table, key, name in ((top, "quantity", self.quantity), (output, "plot", self.plot)):
            if key in table:
                with table.reading(key):
                    require_meaningful(name, first.revolved)
        guided = self.kind == "load" and top.choice("guide", ("auto", "none"), "auto") == "auto"
        self.deformed = _deformed(output)
        if self.deformed or self.plot == "displacement":
            _require_displacement(self.kind, guided, first)

        path, kinds = inputs.add(top.value("mesh", str)), {"size": float, "per_arc": int}
        choices = {key: top.value(key, kind) for key, kind in kinds.items() if key in top}
        domain = mesh_cad(path, **choices) if choices else read_mesh(path)
        # Without the key, a tolerance decides.
        self.curving = {"curved": False} if "curved" in top and self.kind == "load" else {}
        domain = curved(domain) if "curved" in top and top.flag("curved") else domain
        self.regions = groups = read_regions(materials, domain) if listed else []
        self.on = labels(top) if "on" in top else None
        if self.on:
            with top.reading("on"):
                find_group(domain, self.on)
        cases = top.tables("case")
        tables = [top.tables("boundary"), *(case.tables("boundary", "case.") for case in cases)]
        self.boundaries = read_boundaries(
            [t for own in tables for t in own], self.kind, domain, inputs
        )
        pairs = iter((one.key, one.condition) for one in self.boundaries)
        shared, *of_cases = (dict(islice(pairs, len(own))) for own in tables)
        self.loads = _loads(cases, top.tables("combination"))
        options: dict[str, Any] = {
            "degree": top.value("degree", int, 2),
            "body_force": total_body_force(groups, top.field("body_force", (domain.dim,))),
            "temperature": _temperature(top, domain),
            "reference_temperature": _reference_temperature(top, domain),
            "solver": top.choice("solver", METHODS, "auto"),
            "boundaries": shared,
        }
        self.problem: LoadProblem | StressProblem
        if self.kind == "load":
            given = {g.key: one for g, (_, one) in zip(groups, materials, strict=False)} or first
            options["cases"] = {
                name: LoadCase(
                    loads,
                    body_force=t.field("body_force", (domain.dim,)),
                    temperature=_temperature(t, domain),
                )
                for name, t, loads in zip(self.loads, cases, of_cases, strict=False)
            }
            self.problem = LoadProblem(domain, given, guide="auto" if guided else None, **options)
        else:
            options |= {name: top.value(name, float, None) for name in ("omega", "psi")}
            options["variant"] = top.choice("variant", _VARIANTS, "stabilised")
            options["mean_stress"] = top.field("mean_stress", (domain.dim, domain.dim))
            self.problem = StressProblem(domain, first, **options)
        self.directory = resolve_path(inputs.folder, output.value("directory", str, "results"))
        self._output = output
        self.place_outputs(domain)

    def place_outputs(self, domain: Domain) -> None:
        """Find the probes, lines and welds; again, if a solve has curved the mesh."""
        output, groups = self._output, self.regions
        self.probes = read_probes(output, domain, groups)
        self.lines = [read_line(one, domain, groups) for one in output.tables("line", "output.")]
        self.welds = [read_weld(one, domain) for one in output.tables("weld", "output.")]


def read_case(path: Path) -> Case:
    """Read and check a case, as far as that is possible without solving it."""
    path = path / "case.toml" if on_root(MPI.COMM_WORLD, path.is_dir) else path
    inputs = Inputs(path.parent)
    path = inputs.add(path.name)
    try:
        content = parse_toml(on_root(MPI.COMM_WORLD, path.read_bytes))
        return Case(Table(content, "the top level"), inputs)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {str(error).rstrip('.')}.") from None


def _kind(top: Table) -> str:
    """That of the problem, once the version and the keys are known to be right."""
    if "version" in top and not 1 <= top.value("version", int) <= VERSION:
        raise ValueError(
            f"it has version = {top.value('version', int)}, and this release reads version "
            f"{VERSION}; upgrade beltrami_fenicsx if the case is newer"
        )
    kind = top.choice("problem", _OWN_KEYS, "load")
    if "thickness" in top:
        raise ValueError("'thickness' is at the top level; move it under [material]")
    top.allow(*_SHARED_KEYS, *_GOAL_KEYS, *_OWN_KEYS[kind], "material", "boundary", "output")
    if "version" not in top:
        raise ValueError(
            f"it lacks its format version; add the line version = {VERSION} at the top"
        )
    return kind


def _loads(cases: list[Table], combinations: list[Table]) -> dict[str, dict[str, float]]:
    """The factors of each [[case]], and then of each [[combination]]."""
    loads: dict[str, dict[str, float]] = {}
    for table in (*cases, *combinations):
        table.misplaced("tolerance", "quantity", "on", "reference_temperature")
        is_case, name = table in cases, table.value("name", str)
        own = ("boundary", "body_force", "temperature") if is_case else ("factors",)
        table.allow("name", *own)
        for other in ("", *loads):
            if file_name(name).lower() == file_name(other).lower():
                same = f"in file names, {name!r} is the same as {other!r}"
                raise ValueError(f"{table.place} needs a name of its own; {same}")
        if is_case and not any(key in table for key in own):
            raise ValueError(f"{table.place} has no load; begin each with [[case.boundary]]")
        if is_case:
            loads[name] = {name: 1.0}
            continue
        factors, known = table.table("factors", required=True), list(loads)[: len(cases)]
        factors.allow(*(case.lower() for case in known))
        loads[name] = {
            case: factors.value(case.lower(), float) for case in known if case.lower() in factors
        }
        if not loads[name]:
            raise ValueError(f"{table.place} has no factors; give them as in {{ pull = 1.5 }}")
    return loads


def file_name(name: str) -> str:
    """What stands for a load in the names of its results."""
    return re.sub(r"[^\w+-]+", "_", name).strip("_")


def _quantity(table: Table, key: str, names: list[str], default: str) -> str:
    """One of some ``names``, or a table with the arguments of `cylindrical`."""
    if not table.holds(key, dict):
        return table.choice(key, names) if key in table else default
    frame = table.table(key)
    frame.allow("component", "centre", "axis")
    given = {name: frame.nested(name) for name in ("centre", "axis") if name in frame}
    return cylindrical(frame.choice("component", CYLINDRICAL), **given)


def _deformed(output: Table) -> bool | float:
    if "deformed" not in output:
        return False
    with output.reading("deformed") as given:
        # As for other numbers, quotes change nothing.
        if isinstance(given, str):
            given = {"true": True, "false": False}.get(given.strip().lower(), given)
    return checked_factor(output.value("deformed", float) if isinstance(given, str) else given)


def _require_displacement(kind: str, guided: bool, material: Material) -> None:
    """Say so before the solve, not after it."""
    for lacking, reason in (
        (kind != "load", 'problem = "stress" computes none'),
        (not guided, 'guide = "none" computes none'),
        (material.E is None, "its size depends on Young's modulus; add E under [material]"),
    ):
        if lacking:
            raise ValueError(f"the picture in [output] needs the displacement, but {reason}")


def _reference_temperature(top: Table, domain: Domain) -> References:
    if "reference_temperature" not in top:
        return 0.0
    if not any("temperature" in table for table in (top, *top.tables("case"))):
        raise ValueError("'reference_temperature' does nothing without 'temperature'; give both")
    return _by_groups(top, "reference_temperature", domain, lambda t, k: float(t.numbers(k, ())))


def _temperature(table: Table, domain: Domain) -> Any:
    return _by_groups(table, "temperature", domain, lambda own, key: own.field(key, ()))


def _by_groups(top: Table, name: str, domain: Domain, read: Callable[[Table, str], Any]) -> Any:
    """One value, or a table of them by groups of cells."""
    if not top.holds(name, dict):
        return read(top, name)
    table, found = top.table(name), {}
    with top.reading(name) as given:
        for label in given:
            tagged = label.isdecimal() and label not in domain.cell_groups()
            cells_of(domain, key := int(label) if tagged else label)
            found[key] = read(table, label.strip().lower())
    return found
