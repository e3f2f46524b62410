"""From [material] or [[material]] to materials, and the cells that they or ``region`` select."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..boundary.cell_keys import cells_of
from ..boundary.markers import Key, alike_labels, flattened
from ..fem.fields import FieldLike
from ..forms import Material
from ..forms.models import MODELS
from ..mesh import connectivity
from ..mesh.domain import Domain
from ..runtime.parallel import on_any_rank
from .boundaries import key_of, labels
from .tables import Table

_KEYS = ("model", "nu", "e", "alpha", "thickness", "g", "stiffness", "angle", "axes")
_PLACING_KEYS = ("on", "where", "name", "body_force")
_UNIFORM = "; for several materials, write a [[material]] for each group of cells"


def read_materials(top: Table, top_keys: tuple[str, ...]) -> list[tuple[Table, Material]]:
    """Each table with its material. ``top_keys`` belong above the first table."""
    listed = top.holds("material", list)
    tables = top.tables("material") if listed else [top.table("material", required=True)]
    if not tables:
        raise ValueError("it lacks the table [material]")
    own = _KEYS + _PLACING_KEYS * listed
    for table in tables:
        if not listed:
            cure = "write [[material]] for a material that fills only a part of the body"
            table.misplaced("on", cure=f"move it above the first table, or {cure}")
            table.misplaced("where", cure=cure)
        table.misplaced(*(key for key in top_keys if key not in own))
        table.allow(*own)
    model = _model(tables)
    found = [(table, _material(table, model)) for table in tables]
    if listed:
        _require_complete(found, heated=any("temperature" in t for t in (top, *top.tables("case"))))
    return found


def _model(tables: list[Table]) -> str:
    """One table may give it for all."""
    first, *others = [table for table in tables if "model" in table] or tables[:1]
    model = first.choice("model", MODELS)
    for table in others:
        if (other := table.choice("model", MODELS)) != model:
            raise ValueError(
                f'{first.place} has model = "{model}", but {table.place} has "{other}"; a body '
                "has one model, so give it once"
            )
    return model


def _material(table: Table, model: str) -> Material:
    kind = MODELS[model]
    build: Any
    if "stiffness" in table:
        build, constants = kind.anisotropic, _anisotropic(table) | _directions(table, model)
    elif table.holds("e", list):
        build, constants = kind.orthotropic, _orthotropic(table) | _directions(table, model)
    else:
        build, constants = kind, _isotropic(table)
    if "thickness" in table:
        if model != "plane_stress":
            raise ValueError(
                f'only model = "plane_stress" has a thickness; remove it from {table.place}'
                + ", and give totals for a unit length" * (model == "plane_strain")
                + ", and give totals for the full circle" * kind.revolved
            )
        constants["thickness"] = float(table.numbers("thickness", (), _UNIFORM))
    try:
        return build(**constants)
    except ValueError as error:
        raise ValueError(f"in {table.place}: {error}") from None


def _isotropic(table: Table) -> dict[str, Any]:
    faults = [f"has {key!r}" for key in ("G", "angle", "axes") if key.lower() in table]
    faults += [f"has a list for {key!r}" for key in ("nu", "alpha") if table.holds(key, list)]
    if faults:
        raise ValueError(
            f"{table.place} {faults[0]}, which an isotropic material does not take; for an "
            "orthotropic one, give E as a list with a modulus for each axis"
        )
    return {
        "nu": table.value("nu", float, hint=_UNIFORM),
        "E": table.value("e", float, None, _UNIFORM),
        "alpha": table.value("alpha", float, None, _UNIFORM),
    }


def _orthotropic(table: Table) -> dict[str, Any]:
    if "g" not in table:
        raise ValueError(
            f"{table.place} has a list for E, so it is orthotropic; add its shear modulus G"
        )
    return {name: table.nested(name.lower(), _UNIFORM) for name in ("E", "nu", "G")}


def _anisotropic(table: Table) -> dict[str, Any]:
    for name in (name for name in ("E", "nu", "G") if name.lower() in table):
        raise ValueError(
            f"{table.place} has both 'stiffness' and {name!r}; the stiffness holds all elastic "
            f"constants, so remove {name}"
        )
    return {"stiffness": table.nested("stiffness", _UNIFORM)}


def _directions(table: Table, model: str) -> dict[str, Any]:
    """The axes of the material, and its expansion along them."""
    right, wrong, example = "angle", "axes", "30, in degrees from x to axis 1"
    if model == "solid":
        right, wrong, example = "axes", "angle", "[[0, 1, 0], [-1, 0, 0]], the directions 1 and 2"
    if wrong in table:
        raise ValueError(
            f'{table.place} has {wrong!r}, which model = "{model}" does not take; turn the '
            f"material as in {right} = {example}"
        )
    return {key: table.nested(key, _UNIFORM) for key in (right, "alpha") if key in table}


def _require_complete(found: list[tuple[Table, Material]], heated: bool) -> None:
    """The library checks this too, but cannot name the table."""
    with_thickness = [table for table, _ in found if "thickness" in table]
    for table, material in found:
        if "on" not in table and "where" not in table:
            raise ValueError(
                f"{table.place} does not say which cells it fills; add 'on' with a group of cells, "
                "or 'where' with a condition, or write [material] for a body of one material"
            )
        if material.E is None and len(found) > 1:
            raise ValueError(
                f"{table.place} has no E; add it, since the stiffer of several materials takes "
                "more of the load"
            )
        if heated and material.alpha is None:
            raise ValueError(
                f"{table.place} has no alpha, which a temperature needs; add it, or alpha = 0 if "
                "this material does not expand"
            )
        if with_thickness and "thickness" not in table:
            raise ValueError(
                f"{table.place} has no thickness, but {with_thickness[0].place} has; give each one"
            )


@dataclass(frozen=True, eq=False)
class CellGroup:
    """Some owned ``cells``, with their ``name`` in the results and their ``key`` in the problem."""

    name: str
    key: Key
    cells: Array
    where: str | None = None
    body_force: FieldLike = None


def _owned_cells(domain: Domain, key: Key) -> Array:
    owned = connectivity.owned_cells(domain.mesh)
    return owned[cells_of(domain, key)[owned]]


def _overlap(domain: Domain, cells: Array, group: CellGroup) -> bool:
    return on_any_rank(domain.mesh.comm, np.isin(cells, group.cells).any())


def read_regions(materials: list[tuple[Table, Material]], domain: Domain) -> list[CellGroup]:
    """In the order of the file."""
    found: list[CellGroup] = []
    for table, _ in materials:
        key, where = key_of(table, domain), table.value("where", str, None)
        with table.reading("where" if where else "on"):
            cells = _owned_cells(domain, key)
        name = table.value("name", str, None) or where or ", ".join(map(str, flattened(key)))
        for (earlier, _), region in zip(materials, found, strict=False):
            if _overlap(domain, cells, region):
                raise ValueError(
                    f"{earlier.place} ({region.name!r}) and {table.place} ({name!r}) overlap; "
                    "give each cell one material"
                )
            if name == region.name:
                raise ValueError(
                    f"{earlier.place} and {table.place} are both called {name!r}; give each a "
                    "name of its own"
                )
        found.append(CellGroup(name, key, cells, where, table.field("body_force", (domain.dim,))))
    # A material's own name then serves wherever a group of cells does.
    for (table, _), region in zip(materials, found, strict=True):
        if "name" in table and not alike_labels(region.name, domain.groups):
            local = np.flatnonzero(cells_of(domain, region.key)).astype(np.int32)
            domain.groups[region.name] = {domain.dim: local}
    return found


def total_body_force(regions: list[CellGroup], everywhere: FieldLike) -> FieldLike:
    """That of the top level with those of the materials; the library adds where keys overlap."""
    own = {region.key: region.body_force for region in regions if region.body_force is not None}
    if own and everywhere is not None:
        own[tuple(region.key for region in regions)] = everywhere
    return own or everywhere


def named_region(table: Table, regions: list[CellGroup], domain: Domain) -> CellGroup | None:
    """The material that ``region`` means, by its name or its cells; with only one, those cells."""
    if "region" not in table:
        return None
    key, names = labels(table, "region"), [region.name for region in regions]
    with table.reading("region") as given:
        if not regions:
            return CellGroup(str(given), key, _owned_cells(domain, key))
        if not isinstance(given, list) and len(alike := alike_labels(given, names)) == 1:
            return regions[names.index(str(alike[0]))]
        try:
            cells = _owned_cells(domain, key)
        except ValueError as error:
            raise ValueError(f"{error} The materials are called {names}.") from None
        first, *others = (region for region in regions if _overlap(domain, cells, region))
        if others:
            raise ValueError(f"{given!r} has several materials; give one of {names}")
        return first
