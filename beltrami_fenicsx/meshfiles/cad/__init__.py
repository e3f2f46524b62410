"""STEP, BREP, IGES and .geo files, meshed by Gmsh in a process of its own."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...mesh_data import CleanMesh
from ...runtime.files import decode
from .. import gmsh
from ..cleaning import clean_mesh
from ..raw import RawMesh

_OPTIMISED = {"Mesh.HighOrderOptimize": 2}
_CAREFUL = {"Mesh.Algorithm": 1, "Mesh.MinimumLineNodes": 3, "Mesh.MinimumCurveNodes": 5}
# What is tried in turn: what the summary says of it, whether the faces are healed, Gmsh's options,
# and the factor on the cells along an arc.
_ATTEMPTS: tuple[tuple[str, bool, dict[str, int], float], ...] = (
    ("", False, {}, 1),
    ("its curved cells were optimised", False, _OPTIMISED, 1),
    ("it took finer cells and another algorithm", False, _CAREFUL, 1.5),
    ("its faces were healed, and its curved cells optimised", True, _CAREFUL | _OPTIMISED, 1.5),
)
# The steps in Gmsh's path to a name that nobody chose.
_UNNAMED = re.compile(r"Shapes|SOLID|COMPOUND|SHELL|FACE|NONE|=>.*|Open CASCADE.*|\d*")
_FIT = "For a press fit, draw them touching and heat one."
_LIMIT = "BELTRAMI_CAD_SECONDS"
_INSTALL = (
    'Meshing a CAD file needs Gmsh ({}). Install it with pip install ".[cad]" and, on Debian '
    "or Ubuntu, its libraries with apt-get install libglu1-mesa libgl1 libgomp1 libfontconfig1 "
    "libxcursor1 libxft2 libxinerama1 libxrender1."
)


class _Failure(ValueError):
    """Another attempt may succeed."""


def meshed(path: Path, size: float | None = None, per_arc: int = 3) -> CleanMesh:
    """Curved cells for a geometry. What it took is in its remarks, and is no cause for a notice."""
    failures = []
    for words, heal, options, more in _ATTEMPTS:
        job = {"size": size, "per_arc": round(more * per_arc), "heal": heal, "options": options}
        try:
            with TemporaryDirectory() as folder:
                clean = _attempt(Path(folder), job | {"path": str(path.resolve())})
        except _Failure as failure:
            failures.append(failure)
            continue
        own_unit = path.suffix.lower() in (".brep", ".brp", ".geo")
        unit = "in the file's own unit" if own_unit else "in millimetres, whatever the file has"
        remarks = f"Meshed by Gmsh, with lengths {unit}{'; ' * bool(words)}{words}.", *clean.moves
        notices = [notice for notice in clean.notices if notice not in clean.moves]
        return replace(clean, notices=notices, declared=replace(clean.declared, remarks=remarks))
    raise ValueError(
        f"Gmsh finds no valid mesh, also with healing and optimising: {failures[0]}. Remove the "
        "slivers or tiny fillets there in your CAD program, or try a smaller size or more per_arc"
    )


def _attempt(folder: Path, job: dict[str, Any]) -> CleanMesh:
    given = Path(job["path"])
    if given.suffix.lower() != ".geo" and not (data := given.read_bytes())[:2].isascii():
        # Open CASCADE knows no byte-order mark.
        job["path"] = str(folder / f"plain{given.suffix}")
        Path(job["path"]).write_text(decode(data), "utf-8")
    command = [sys.executable, "-P", str(Path(__file__).with_name("mesher.py")), json.dumps(job)]
    seconds, log = float(os.environ.get(_LIMIT, 120)), folder / "log"
    with log.open("wb") as file:
        streams: Any = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        try:
            code = subprocess.call(command, cwd=folder, timeout=seconds, **streams)
        except subprocess.TimeoutExpired:
            # The other attempts take longer still.
            raise ValueError(
                f"Gmsh did not end within {seconds:g} s. Set {_LIMIT} higher, raise size, lower "
                "per_arc, or remove threads, lettering and tiny fillets"
            ) from None
    text = re.sub(r"\x1b\[[\d;]*m", "", log.read_text(errors="replace"))
    if missing := re.search(r"^Missing: (.*)", text, re.MULTILINE):
        raise ImportError(_INSTALL.format(missing[1]))
    if refused := re.search(r"^Refused: (.*)", text, re.MULTILINE):
        raise ValueError(refused[1])
    cause = [*re.findall(r"(?m)^(?:Error +|(?!Overlap)\w+): (.*\S)", text), "it crashed"][0]
    if not (folder / "part.json").exists():
        fault = _Failure if job["heal"] else ValueError
        raise fault(f"Gmsh cannot open it ({cause}); export it again")
    dim, labels = json.loads((folder / "part.json").read_text())
    faces = {tag: number for own_dim, tag, number, _ in labels if own_dim < dim}
    if code:
        # The surfaces of which Gmsh complains, or else the one that it was meshing.
        blamed = re.findall(r"(?im)^(?:warning|error).*?surface (\d+)", text)
        last = re.findall(r"Meshing (?:surface (\d+)|\dD|order)", text)[-1:]
        raise _Failure(cause + _at(blamed or list(filter(None, last)), faces))
    try:
        raw = gmsh.read(folder / "part.msh")
        if raw.dim < dim:
            raise ValueError("its faces enclose no cells")
        clean = clean_mesh(_with_groups(raw, labels))
    except ValueError as error:
        raise _Failure(error) from None
    if clean.fault:
        blamed = re.findall(r"Surface (\d+): worst", text)
        raise _Failure(clean.fault.partition(". Check")[0] + _at(blamed, faces))
    if pairs := "; ".join(re.findall(r"Overlap: (.*)", text)):
        clean.notices.append(
            f"Solids overlap, and the first of each pair got what they share: {pairs}. {_FIT}"
        )
    return clean


def _at(surfaces: list[str], faces: dict[int, int]) -> str:
    numbers = sorted({faces.get(int(tag), int(tag)) for tag in surfaces})[:10]
    return f", at {', '.join(f'face {number}' for number in numbers)}" * bool(numbers)


def _with_groups(raw: RawMesh, labels: list[tuple[int, int, int, str]]) -> RawMesh:
    """Faces and solids by number and by name. A face may only have inherited that of its solid."""
    blocks, inherited = {(block.dim, tag): block for tag, block in raw.surfaces}, set()
    for dim, tag, number, path in (label for label in labels if tuple(label[:2]) in blocks):
        steps = [step.strip() for step in path.split("/") if not _UNNAMED.fullmatch(step.strip())]
        kind, groups = ("solid", raw.regions) if dim == raw.dim else ("face", raw.groups)
        inherited.update(steps * (dim == raw.dim))
        names = [name for name in steps[-1:] if dim == raw.dim or name not in inherited]
        for label in (f"{kind} {number}", *names):
            groups[label].append(blocks[dim, tag])
    return raw
