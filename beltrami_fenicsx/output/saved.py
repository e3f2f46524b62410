"""Saving a solution, and loading it on any number of ranks. Saving and loading are collective.

The file is plain HDF5, laid out in docs/formats.md. Values are stored cell by cell beside their
reference points, so it depends neither on the partition nor on how Basix numbers nodes.
"""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cache
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import h5py
import numpy as np
from dolfinx import fem

from ..arrays import Array, RowIndex
from ..boundary.markers import Key, label_of
from ..cells import DIMENSION, Block, element_of
from ..errors import spelled
from ..fem import spaces
from ..fem.body import Body, Materials, each_material
from ..fem.regions import Regions
from ..forms import Material, PlaneStress
from ..forms.laws import Anisotropic
from ..forms.models import MODELS
from ..mesh import connectivity, geometry
from ..mesh.distribution import distribute_mesh
from ..mesh.domain import CELL_TYPES, Domain
from ..mesh_data import CleanMesh, NodeSet
from ..meshfiles import naming_file_in_errors
from ..meshfiles.cleaning.cells import Skeleton, join_cells, require_distinct_vertices, sub_entities
from ..meshfiles.hdf5 import open_hdf5, require_sound_heaps
from ..meshfiles.parsing import MOST_COMPRESSION, require_coordinates
from ..results.resultants import Resultant
from ..runtime.files import replacing_on_success, require_content, require_file
from ..runtime.parallel import raising_on_all_ranks
from ..runtime.streams import Stream, rows_from_root, rows_within, stream_to_root
from ..runtime.values import require_degree
from ..version import __version__
from .vtu import Lattice

FORMAT, VERSION = "beltrami_fenicsx solution", 3
FIELDS = ("stress", "temperature", "displacement")
# What older files lack.
_DEFAULTS = {
    "node_sets": [],
    "regions": 1,
    "cell_groups": [],
    "resultants": [],
    "body_resultant": [],
    "why_no_displacement": "it was saved in format version 1, which held none; solve it again",
}
# Fits HDF5's cache of 1 MiB, where a chunk waits for the rest of its rows.
_CHUNK_BYTES = 2**18
# The invariants of larger values overflow.
_LARGEST = 1e100
_MODELS = {model.__name__: model for model in MODELS.values()}


@dataclass(frozen=True)
class Record:
    """What a file holds.

    Attributes:
        domain: The mesh and its groups.
        body: The materials.
        fields: Lagrange functions, under those of `FIELDS` that there are.
        by_cell: Arrays with a value for each owned cell: "error_indicator", and "local_errors/…".
        facts: Anything that JSON can hold.
    """

    domain: Domain
    body: Body
    fields: dict[str, fem.Function]
    by_cell: dict[str, Array]
    facts: dict[str, Any]


def save(record: Record, path: Path) -> None:
    """Write from rank 0, which takes the other ranks' rows piece by piece."""
    domain, mesh, body = record.domain, record.domain.mesh, record.body
    owned = connectivity.owned_cells(mesh)
    lattice = Lattice(mesh, geometry.coordinate_element(mesh).degree)
    arrays = {"mesh/points": lattice.points()[:, : domain.dim], "mesh/cells": lattice.cells()}
    arrays |= record.by_cell
    reference_points = {"mesh": lattice.reference_points}
    if isinstance(body.given, Mapping):
        arrays["material"] = body.key_of_cell[owned]
    if body.regions.count > 1:
        arrays["region"] = body.regions.of_cell[owned]
    shadowed, node_sets = domain._shadowed_cells, domain._node_sets
    groups = [*domain.groups.values(), *({domain.dim: c} for c in shadowed.values())]
    groups += [node_set.inner for node_set in node_sets.values()]
    for index, group in enumerate(groups):
        for dim in sorted(group):
            arrays[f"groups/{index}/{dim}"] = lattice.vertices_of(dim, np.asarray(group[dim], int))
    degrees = {}
    for name, function in record.fields.items():
        space = function.function_space
        arrays[f"{name}/values"] = spaces.node_values(function)[space.dofmap.list[owned]]
        reference_points[name] = space.element.interpolation_points
        degrees[name] = space.element.basix_element.degree
    facts = record.facts | {
        "written_by": __version__,
        "cell_type": mesh.topology.cell_name(),
        "degrees": degrees,
        "groups": plain_keys(domain.groups),
        "cell_groups": plain_keys(shadowed),
        "node_sets": [
            {"key": key, "by_vertices": one.by_vertices, "lone_mid_sides": one.lone_mid_sides}
            for key, one in zip(plain_keys(node_sets), node_sets.values(), strict=True)
        ],
        "regions": body.regions.count,
        **material_facts(body.given),
    }

    def write(streams: dict[str, Stream]) -> None:
        with replacing_on_success(path) as scratch, h5py.File(scratch, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION)
            file["facts"] = json.dumps(facts)
            for name, points in reference_points.items():
                file.create_dataset(f"{name}/reference_points", data=points, fletcher32=True)
            for name, stream in streams.items():
                _write_dataset(file, name, stream)

    stream_to_root(mesh.comm, arrays, write)


def _write_dataset(file: h5py.File, name: str, stream: Stream) -> None:
    shape, dtype = stream.shape, stream.dtype
    # Chunks of whole rows. h5py's own choice splits columns, so each piece would rewrite many.
    chunks = (min(rows_within(_CHUNK_BYTES, shape, dtype), shape[0]), *shape[1:])
    checked = {"chunks": chunks, "fletcher32": True} if stream.nbytes else {}
    stream.copy_into(file.create_dataset(name, shape, dtype, **checked))


def load(path: Path, comm: MPI.Comm, causes: int) -> Record:
    """What `save` wrote, spread over the ranks of ``comm``. Rank 0 reads the mesh whole.

    There are so many ``causes`` of a singularity.
    """
    facts: dict[str, Any] = {}
    orders: dict[str, Array] = {}
    datasets: dict[str, h5py.Dataset] = {}
    clean = None
    with naming_file_in_errors(path), ExitStack() as stack:
        with raising_on_all_ranks(comm):
            if comm.rank == 0:
                require_file(path)
                require_content(path)
                with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
                    require_sound_heaps(content)
                facts, orders, datasets, clean = _read(stack.enter_context(open_hdf5(path)))
        facts, orders, names = comm.bcast((facts, orders, list(datasets)))
        # Curved cells were once judged less strictly, and their solutions must still open.
        straight = comm.bcast(clean and element_of(clean.cells).degree == 1)
        domain = distribute_mesh(clean, comm, check=straight)
        mesh = domain.mesh
        cells = mesh.topology.original_cell_index
        rows = {name: rows_from_root(comm, datasets.get(name), cells) for name in names}
        counts = {"material": len(facts.get("materials", ())), "local_errors/singular": causes}
        counts["region"] = facts["regions"]
        with raising_on_all_ranks(comm):
            for name, values in rows.items():
                allowed = np.isin(values, range(counts[name])) if name in counts else True
                require_intact(np.all((np.abs(values, dtype=float) < _LARGEST) & allowed), name)
                require_intact(values.ndim > 1 or (values >= 0).all(), name)
    body = Body.of(mesh, materials_from(facts), rows.pop("material", None))
    if "region" in rows:
        body = body.divided(Regions(mesh, rows.pop("region"), facts["regions"]))
    kinds = {
        "stress": (body.regions, (body.materials[0].size,) * 2),
        "temperature": (body.regions, ()),
        "displacement": (Regions.whole(mesh), (domain.dim,)),
    }
    fields = {}
    for name, degree in facts["degrees"].items():
        regions, shape = kinds[name]
        space = regions.space(degree, shape)
        fields[name] = field = fem.Function(space, name=name)
        spaces.node_values(field)[space.dofmap.list] = rows.pop(f"{name}/values")[:, orders[name]]
        field.x.scatter_forward()
    by_cell = {name: values[connectivity.owned_cells(mesh)] for name, values in rows.items()}
    return Record(domain, body, fields, by_cell, facts)


def _read(
    file: h5py.File,
) -> tuple[dict[str, Any], dict[str, Array], dict[str, h5py.Dataset], CleanMesh]:
    """The facts, each field's `_node_order`, the unread datasets by cell, and the mesh."""
    if file.attrs.get("format") != FORMAT:
        cure = spelled("write one with solution.save", "use the .h5 file of beltrami solve")
        raise ValueError(f"it is not a saved solution; {cure}")
    require_intact(file.attrs["version"] >= 1, "version")
    if file.attrs["version"] > VERSION:
        raise ValueError(
            f"it has format version {file.attrs['version']}, and this release reads up to "
            f"{VERSION}; upgrade beltrami_fenicsx"
        )
    facts = _DEFAULTS | json.loads(file["facts"][()])
    require_intact(facts["cell_type"] in CELL_TYPES, "cell type")
    dim = DIMENSION[facts["cell_type"]]
    require_facts(facts, dim)
    clean = _mesh(file, facts, dim)
    count, size = len(clean.cells.nodes), each_material(materials_from(facts))[0].size
    widths = {"stress": size * (size + 1) // 2, "temperature": 1, "displacement": dim}
    names = ["error_indicator", *(f"local_errors/{name}" for name in file.get("local_errors", ()))]
    datasets = {name: _dataset(file, name, "fi", count) for name in names}
    if "materials" in facts:
        datasets["material"] = _dataset(file, "material", "i", count)
    if facts["regions"] != 1:
        datasets["region"] = _dataset(file, "region", "i", count)
        keys = datasets["material"][()] if "material" in datasets else np.zeros(count)
        _require_regions(datasets["region"][()], facts, keys)
    orders = {}
    for name, degree in facts["degrees"].items():
        element = basix.ufl.element("Lagrange", facts["cell_type"], require_degree(degree, dim))
        orders[name] = _node_order(file, name, element.basix_element.points)
        key = f"{name}/values"
        datasets[key] = _dataset(file, key, "f", count, element.dim, widths[name])
    return facts, orders, datasets, clean


def _require_regions(regions: Array, facts: dict[str, Any], keys: Array) -> None:
    """Each has cells, and all of one material."""
    materials = each_material(materials_from(facts))
    require_intact(np.isin(keys, range(len(materials))).all(), "material")
    pairs = {(k, materials[int(key)]) for k, key in np.unique(np.c_[regions, keys], axis=0)}
    require_intact(len(pairs) == len(np.unique(regions)) == facts["regions"], "region")


def _dataset(file: h5py.File, name: str, kinds: str, *shape: int | None) -> h5py.Dataset:
    """One of a ``shape``, where None is any length, and of one of NumPy's ``kinds``."""
    found = file.get(name)
    require_intact(isinstance(found, h5py.Dataset) and found.dtype.kind in kinds, name)
    fits = all(wanted in (None, size) for wanted, size in zip(shape, found.shape, strict=False))
    # What was never written would read as zeros. The file may have been repacked with deflate.
    written = found.nbytes <= MOST_COMPRESSION * found.id.get_storage_size()
    require_intact(fits and found.ndim == len(shape) and written, name)
    return found


def _node_order(file: h5py.File, owner: str, nodes: Array) -> Array:
    """Where each of an element's ``nodes`` is among the reference points that are stored."""
    name = f"{owner}/reference_points"
    stored = _dataset(file, name, "f", *nodes.shape)[()].astype(float)
    order = connectivity.nearest_nodes(nodes, stored)
    require_intact(np.allclose(stored[order], nodes), name)
    return order


def _mesh(file: h5py.File, facts: dict[str, Any], dim: int) -> CleanMesh:
    """DOLFINx ends the program on cells that do not fit together, so they are checked here."""
    points = _dataset(file, "mesh/points", "f", None, dim)[()].astype(float)
    require_coordinates(points)
    nodes = _dataset(file, "mesh/cells", "i", None, None)[()].astype(np.int64)
    order = _node_order(file, "mesh", element_of(Block(facts["cell_type"], nodes)).points)
    cells = Block(facts["cell_type"], nodes[:, order])
    require_intact(len(nodes) and 0 <= nodes.min() <= nodes.max() < len(points), "mesh/cells")
    require_intact(np.bincount(nodes.ravel(), minlength=len(points)).all(), "mesh/cells")
    require_distinct_vertices(points, cells)
    entities = cache(lambda k: RowIndex(sub_entities(cells, k).nodes))
    joined = join_cells(points, Skeleton(cells), []) == np.arange(len(points))
    require_intact(joined.all() and entities(dim).count == len(nodes), "mesh/cells")
    numbers = itertools.count()

    def next_group() -> dict[int, Array]:
        group, name = {}, f"groups/{next(numbers)}"
        for k in file.get(name, ()):
            group[int(k)] = rows = _dataset(file, f"{name}/{k}", "i", None, None)[()]
            require_intact(k.isdecimal() and (entities(int(k)).find(rows) >= 0).all(), name)
        return group

    clean = CleanMesh(points, cells, {label: next_group() for label in facts["groups"]})
    clean.shadowed = {label: next_group()[dim] for label in facts["cell_groups"]}
    for one in facts["node_sets"]:
        node_set = NodeSet(one["by_vertices"], one["lone_mid_sides"], next_group())
        clean.node_sets[one["key"]] = node_set
    return clean


def require_intact(condition: object, entry: str) -> None:
    """Raise for an ``entry`` of a saved solution unless a condition holds."""
    if not condition:
        raise ValueError(f"it is damaged in its {entry}; save the solution again")


def require_facts(facts: dict[str, Any], dim: int) -> None:
    """Raise unless those of a saved solution are of the right kinds."""
    label, moment = str | int, float if dim == 2 else (float,) * 3
    resultants = [{"key": label | list, "force": (float,) * dim, "moment": moment, "area": float}]
    kinds = {
        **dict.fromkeys(("error_estimate", "equilibrium_residual"), float),
        **dict.fromkeys(("solver", "why_no_displacement"), str),
        "groups": [label],
        "cell_groups": [label],
        **dict.fromkeys(("resultants", "body_resultant"), resultants),
        "node_sets": [{"key": label, "by_vertices": bool, "lone_mid_sides": int}],
        "iterations": int,
        "warnings": [str],
        "degrees": {"stress": int},
    }
    for name, kind in kinds.items():
        require_intact(_fits(facts.get(name), kind), f"fact {name!r}")
    step = {"degree": int, "cells": int, "value": float, "point": (float,) * dim, "kept": bool}
    require_intact(_fits(facts.get("history", []), [step | {"error": int | float}]), "history")
    for name in ("groups", "cell_groups"):
        require_intact(len(set(facts[name])) == len(facts[name]), f"fact {name!r}")
    # A key that holds a dict cannot be hashed.
    hash(key_from([one["key"] for one in facts["resultants"] + facts["body_resultant"]]))
    materials = each_material(materials_from(facts))
    alike = len({type(material) for material in materials}) == 1 and materials[0].dim == dim
    require_intact(alike and len(materials) == len(facts.get("materials", [facts])), "material")


def _fits(value: Any, kind: Any) -> bool:
    """A list stands for any number of its one kind, and a tuple for one of each of its kinds."""
    if isinstance(kind, dict):
        return isinstance(value, dict) and all(_fits(value.get(k), v) for k, v in kind.items())
    if isinstance(kind, list | tuple):
        if not isinstance(value, list):
            return False
        kinds = kind * len(value) if isinstance(kind, list) else kind
        return len(kinds) == len(value) and all(map(_fits, value, kinds))
    if kind is float:
        return isinstance(value, int | float) and math.isfinite(value)
    return isinstance(value, kind)


def plain_keys(keys: Iterable[Key]) -> list[object]:
    """A predicate becomes its name, made unique."""
    names: dict[object, str] = {}

    def plain(key: Key) -> object:
        if isinstance(key, tuple):
            return [plain(part) for part in key]
        if not callable(key):
            return key if isinstance(key, str) else int(key)
        taken = label_of(key) in names.values()
        return names.setdefault(key, label_of(key) + f" {len(names) + 1}" * taken)

    return list(map(plain, keys))


def key_from(plain: Any) -> Any:
    """Lists become tuples again."""
    return tuple(map(key_from, plain)) if isinstance(plain, list) else plain


def material_facts(given: Materials) -> dict[str, Any]:
    """The entries for one numeric material, or a list of them under "materials"."""
    if isinstance(given, Mapping):
        pairs = zip(plain_keys(given), given.values(), strict=True)
        return {"materials": [{"key": key} | material_facts(one) for key, one in pairs]}
    return {
        "model": next(name for name, model in _MODELS.items() if isinstance(given, model)),
        "material": list(given.constants.values()),
        "anisotropy": given.anisotropy and asdict(given.anisotropy),
    }


def materials_from(facts: dict[str, Any]) -> Materials:
    """The inverse of `material_facts`."""
    if "materials" in facts:
        return {key_from(one["key"]): _material(one) for one in facts["materials"]}
    return _material(facts)


def _material(facts: dict[str, Any]) -> Material:
    model, law = _MODELS[facts["model"]], facts.get("anisotropy")
    if law:
        row = (float,) * (3 if model is PlaneStress else 6)
        kinds = {"stiffness": (row,) * len(row), "compliance": (row,) * len(row), "expansion": row}
        require_intact(_fits(law, kinds | {"axes": ((float,) * 3,) * 3}), "anisotropy")
        require_intact(
            np.linalg.eigvalsh([law["stiffness"], law["compliance"]]).min() > 0, "stiffness"
        )
        law = Anisotropic(**{name: key_from(rows) for name, rows in law.items()})
    return model(*facts["material"], anisotropy=law or None)


def as_facts(resultants: Mapping[Key, Resultant]) -> list[dict[str, Any]]:
    """What JSON can hold of them."""
    return [
        {"key": key} | {name: np.asarray(value).tolist() for name, value in vars(one).items()}
        for key, one in zip(plain_keys(resultants), resultants.values(), strict=True)
    ]


def from_facts(facts: list[dict[str, Any]]) -> dict[Key, Resultant]:
    """The inverse of `as_facts`."""
    return {
        key_from(one["key"]): Resultant(
            np.array(one["force"]), np.array(one["moment"])[()], one["area"]
        )
        for one in facts
    }
