"""One attempt at meshing a geometry with Gmsh, which may crash or hang; so it is a script.

It takes its job as JSON, and writes part.json and part.msh into the working folder.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

# By default cells are this share of the diagonal at most, and follow no detail below the second.
_LARGEST, _SMALLEST = 1 / 10, 1 / 1000
# By dimension: if more cells than this span the part's box, even its skin takes millions.
_MOST_BOXES = {2: 1e7, 3: 1e8}
# As a share of the part: faces this close are sewn together.
_TOUCHING = 1e-5
# A curved facet may bulge by this share of the wall behind it. The stress in a wall of thickness t
# and radius R changes over √(Rt), and its cells are then as long.
_BULGE = 1 / 8
# The far side of a wall faces the other way within this cosine. Cells grow away at the second rate.
_OPPOSITE, _GROWTH = -0.5, 0.5
_PRESENTATION = "MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION"
_STYLE = (
    "COLOUR_RGB('',{colour})",
    "FILL_AREA_STYLE_COLOUR('',#{inner})",
    "FILL_AREA_STYLE('',(#{inner}))",
    "SURFACE_STYLE_FILL_AREA(#{inner})",
    "SURFACE_SIDE_STYLE('',(#{inner}))",
    "SURFACE_STYLE_USAGE(.BOTH.,#{inner})",
    "PRESENTATION_STYLE_ASSIGNMENT((#{inner}))",
    "STYLED_ITEM('',(#{inner}),#{face})",
)
_UTF_16 = r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\"


def mesh(gmsh: Any, path: str, size: float | None, per_arc: int, heal: bool, options: dict) -> None:
    """The settings of a .geo file come after ours, and so override them."""
    gmsh.initialize(readConfigFiles=False)
    options |= {"Mesh.ElementOrder": 2, "Mesh.MeshSizeFromCurvature": 4 * per_arc}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    _open(gmsh, Path(path))
    model, scripted = gmsh.model, path.lower().endswith(".geo")
    extent = np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    dim = 2 if not model.getEntities(3) and extent.min() < 1e-5 * extent.max() else 3
    gap = _TOUCHING * extent.max()
    gmsh.option.setNumber("Geometry.ToleranceBoolean", heal * gap)
    labels = [] if model.getPhysicalGroups() else _joined(model, dim, heal, gap)
    if not model.getEntities(dim):
        sys.exit("Refused: it holds no closed solid and no plane face; export the part as a solid")
    Path("part.json").write_text(json.dumps([dim, labels]))

    extent = np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    diagonal = np.linalg.norm(extent)
    if size and np.maximum(extent / size, 1).prod() > _MOST_BOXES[dim]:
        sys.exit(
            f"Refused: size = {size:g} gives many millions of cells on a part {diagonal:.4g} "
            "across. Give a larger one, in that unit: millimetres for STEP and IGES"
        )
    largest = min(gmsh.option.getNumber("Mesh.MeshSizeMax"), _LARGEST * diagonal)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size or largest)
    if not scripted:
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(_SMALLEST * diagonal, (size or largest) / 10))
    model.mesh.generate(dim)
    places, sizes = _thin_walls(model.mesh, dim)
    if len(places) and not scripted:
        model.mesh.clear()
        model.mesh.setSizeCallback(
            lambda _, __, x, y, z, usual: min(
                usual, (sizes + _GROWTH * np.linalg.norm(places - (x, y, z), axis=1)).min()
            )
        )
        model.mesh.generate(dim)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write("part.msh")


def _open(gmsh: Any, path: Path) -> None:
    """Gmsh drops the names of a STEP file's faces but keeps their colours, so each gets its own."""
    text = path.read_text("latin-1") if path.suffix.lower() in (".step", ".stp") else ""
    faces = re.findall(r"#(\d+)\s*=\s*ADVANCED_FACE\s*\(\s*'((?:[^']|'')*)'", text)
    if not any(name.strip() not in ("", "NONE") for _, name in faces):
        gmsh.merge(str(path))
        return
    last, lines, styles = max(map(int, re.findall(r"#(\d+)\s*=", text))), [], []
    for k, (face, _) in enumerate(faces):
        colour = ",".join(f"{byte / 255:f}" for byte in k.to_bytes(3))
        for entity in _STYLE:
            last += 1
            lines.append(f"#{last}={entity.format(inner=last - 1, colour=colour, face=face)};\n")
        styles.append(f"#{last}")
    lines.append(f"#{last + 1}={_PRESENTATION}('',({','.join(styles)}),$);\n")
    data, _, end = re.sub(
        f"{_PRESENTATION}|DRAUGHTING_MODEL\\b", "REPRESENTATION", text
    ).rpartition("ENDSEC")
    Path("part.step").write_text(f"{data}{''.join(lines)}ENDSEC{end}", "latin-1")
    gmsh.merge("part.step")
    for face in gmsh.model.getEntities(2):
        if (k := int.from_bytes(gmsh.model.getColor(*face)[:3])) < len(faces):
            name = faces[k][1].replace("\n", "").replace("''", "'").replace("/", "_")
            gmsh.model.setEntityName(*face, re.sub(_UTF_16, _decoded, name))


def _decoded(escape: re.Match[str]) -> str:
    return bytes.fromhex(escape[1]).decode("utf-16-be", "replace")


def _joined(model: Any, dim: int, heal: bool, gap: float) -> list[tuple[int, int, int, str]]:
    """Join what touches, and drop what is stray.

    Returns:
        For each solid and outer face: its dimension, its tag, and its number and name in the file.
    """
    occ, given = model.occ, model.getEntities(dim) + model.getEntities(dim - 1)
    names = {one: model.getEntityName(*one) for one in given}
    skins = {one: model.getBoundary([one], False, False) for one in model.getEntities(dim)}
    renumbers = bool(occ.getEntities(dim - 1)) and (heal or len(skins) != 1)
    before = {one: _likeness(model, one) for one in given if renumbers}

    def origin(one: tuple[int, int], among: list[tuple[int, int]]) -> tuple[int, int]:
        """Gmsh numbers anew what it changes. A piece lies in the box of what it was cut from."""
        if not (renumbers and among):
            return one
        kind, box, place = _likeness(model, one)
        misfits = [
            (k != kind, (box - b).max() > gap, np.linalg.norm(p - place))
            for k, b, p in map(before.__getitem__, among)
        ]
        return among[misfits.index(min(misfits))]

    if renumbers and (heal or not skins):
        occ.healShapes(tolerance=gap, sewFaces=not skins, makeSolids=not skins)
        occ.synchronize()
    solids = model.getEntities(dim)
    sources: dict[tuple[int, int], tuple[int, int]] = {}
    origins = [origin(one, list(skins)) for one in solids]
    pieces = occ.fragment(solids, [])[1] if renumbers and solids[1:] else [[s] for s in solids]
    for source, own in zip(origins, pieces, strict=True):
        for first in {sources.setdefault(piece, source) for piece in own} - {source}:
            print(f"\nOverlap: solid {first[1]} and solid {source[1]}", flush=True)
    occ.synchronize()
    for lower in range(dim - 1, -1, -1):
        entities = model.getEntities(lower)
        model.removeEntities([one for one in entities if not len(model.getAdjacencies(*one)[0])])
    for face in model.getBoundary(list(sources), True, False):
        solid = sources[dim, model.getAdjacencies(*face)[0][0]]
        sources[face] = origin(face, skins.get(solid, given))
    return [(*one, source[1], names.get(source, "")) for one, source in sources.items()]


def _likeness(model: Any, one: tuple[int, int]) -> tuple[tuple[int, str], Any, Any]:
    """Its kind; its box, with the lower corner negated; and its centre with its size."""
    size, box = abs(model.occ.getMass(*one)) ** (1 / one[0]), model.getBoundingBox(*one)
    place = np.array([*model.occ.getCenterOfMass(*one), size])
    return (one[0], model.getType(*one)), np.repeat([-1, 1], 3) * box, place


def _thin_walls(mesh: Any, dim: int) -> tuple[Any, Any]:
    """Where a curved facet bulges too much for the wall behind it, and the size that it needs."""
    tags, coordinates, _ = mesh.getNodes()
    x = np.zeros((int(tags.max()) + 1, 3))
    x[tags] = coordinates.reshape(-1, 3)
    cells = mesh.getElementsByType(mesh.getElementType(("Triangle", "Tetrahedron")[dim - 2], 2))[1]
    cells = cells.astype(int).reshape(-1, (6, 10)[dim - 2])
    # Each side of each cell as Gmsh orders them: its vertices, its mid-side nodes, and the apex.
    sides = [[0, 1, 3, 2], [1, 2, 4, 0], [2, 0, 5, 1]]
    if dim == 3:
        sides = [
            [0, 1, 2, 4, 5, 6, 3],
            [0, 1, 3, 4, 9, 7, 2],
            [0, 2, 3, 6, 8, 7, 1],
            [1, 2, 3, 5, 8, 9, 0],
        ]
    rows = cells[:, sides].reshape(-1, len(sides[0]))
    _, first, counts = np.unique(
        np.sort(rows[:, :dim]), axis=0, return_index=True, return_counts=True
    )
    rows = rows[first[counts == 1]]
    corners, apex = x[rows[:, :dim]], rows[:, -1]
    edges = np.roll(corners, -1, axis=1) - corners
    normals = np.cross(
        edges[:, 0], edges[:, 1] if dim == 3 else np.cross(edges[:, 0], x[apex] - corners[:, 0])
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    walls = np.vecdot(corners[:, 0] - x[apex], normals)
    normals *= np.sign(walls)[:, None]
    # A curved edge of a flat facet does not bulge out of it.
    offsets = x[rows[:, dim:-1]] - corners[:, :1]
    bulges = np.abs(np.vecdot(offsets, normals[:, None])).max(axis=1)
    bends = bulges / np.vecdot(edges, edges).max(axis=1)
    facing, bend = np.zeros(x.shape), np.zeros(len(x))
    np.add.at(facing, rows[:, :dim], normals[:, None])
    np.maximum.at(bend, rows[:, :dim], bends[:, None])
    across = np.vecdot(facing[apex], normals) < _OPPOSITE * np.linalg.norm(facing[apex], axis=1)
    needed = np.sqrt(_BULGE * np.abs(walls) / np.maximum(np.maximum(bends, bend[apex]), 1e-300))
    thin = across & (needed < np.linalg.norm(edges, axis=2).mean(axis=1))
    return x[apex[thin]], needed[thin]


if __name__ == "__main__":
    try:
        import gmsh as library
    except (ImportError, OSError) as error:
        sys.exit(f"Missing: {error}")
    mesh(library, **json.loads(sys.argv[1]))
