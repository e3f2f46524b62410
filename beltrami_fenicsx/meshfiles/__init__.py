"""Mesh files as people save them: a file goes in, and arrays come out, with no DOLFINx or MPI."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import MeshWarning
from ..mesh_data import CleanMesh
from ..runtime.files import plain_name, require_content, require_file, unpacking
from .cleaning import clean_mesh
from .raw import RawMesh

_READERS = {
    "gmsh": (".msh", ".msh2", ".msh4", ".gmsh"),
    "abaqus": (".inp",),
    "exodus": (".exo", ".e", ".g", ".ex2", ".exii", ".gen"),
    "med": (".med", ".mmed", ".rmed"),
    "grids.vtu": (".vtu", ".pvtu", ".pvd", ".vtp", ".vts", ".vtr", ".vti"),
    "grids.vtk_legacy": (".vtk",),
    "grids.xdmf": (".xdmf", ".xmf"),
}
GEOMETRIES = (".step", ".stp", ".brep", ".brp", ".iges", ".igs", ".geo")
# For a reader, how a file begins that is for another one. CalculiX saves its meshes as all.msh.
_IN_DISGUISE = {"gmsh": (b"*", "abaqus"), "grids.vtu": (b"# vtk datafile", "grids.vtk_legacy")}
_WITH_COMPANIONS = (*_READERS["abaqus"], *_READERS["grids.xdmf"], ".pvtu", ".pvd")
# What to do with the files that people have and that no reader takes.
_BY_GMSH = '"gmsh {file} -save -save_all -o {stem}.msh"'
_ADVICE = {
    (".bdf", ".nas"): f"Nastran files are not read; convert it with {_BY_GMSH}",
    (".dat",): f"Nastran files are not read; if it is one, convert it with {_BY_GMSH}",
    (".unv",): f"I-DEAS universal files are not read; convert it with {_BY_GMSH}",
    (".cdb",): (
        'Ansys archives are not read; after "pip install mapdl-archive", convert it with '
        "python -c \"import mapdl_archive as m; m.Archive('{name}').grid.save('{bare}.vtu')\""
    ),
    (".sldprt", ".ipt", ".catpart", ".prt", ".x_t", ".x_b", ".sat", ".fcstd", ".f3d"): (
        "only its own program reads that format; export it from there as STEP"
    ),
    (".stl",): (
        "STL holds a surface, not a solid mesh; to fill a closed one, write the line "
        "'Merge \"{name}\"; Surface Loop(1) = Surface{{:}}; Volume(1) = {{1}};' into fill.geo and "
        'run "gmsh fill.geo -3 -o {stem}.msh"'
    ),
}


def read_arrays(path: Path, **choices: Any) -> CleanMesh:
    """The mesh of a file, as cells of one type that fit together. ``choices`` mesh a geometry."""
    if plain_name(path).suffix.lower() in GEOMETRIES:
        require_file(path)
        with unpacking() as copies:
            require_content(plain := copies.plain(path))
            return import_module(".cad", __name__).meshed(plain, **choices)
    if choices:
        raise ValueError(f"{' and '.join(choices)} can only be chosen for {', '.join(GEOMETRIES)}")
    return clean_mesh(replace(read_raw(path), point_data={}, cell_data={}))


def read_raw(path: Path) -> RawMesh:
    """The content of a file, by the reader that its suffix selects."""
    require_file(path)
    require_content(path)
    suffix = plain_name(path).suffix.lower()
    module = next((name for name, suffixes in _READERS.items() if suffix in suffixes), None)
    if module is None:
        raise ValueError(_advice(path))
    with unpacking() as copies:
        plain = copies.plain(path)
        require_content(plain)
        raw = import_module(f".{_by_content(plain, module)}", __name__).read(plain)
    raw.companions = [copies.original(companion) for companion in raw.companions]
    return raw


def _by_content(path: Path, module: str) -> str:
    """The reader for a file. Some programs give their files the suffix of another format."""
    with path.open("rb") as file:
        start = file.read(200).lstrip().lower()
    beginning, other = _IN_DISGUISE.get(module, (b"", module))
    return other if start.startswith(beginning) else module


def input_files(path: Path) -> list[Path]:
    """A file, followed by those that it takes its data from."""
    require_file(path)
    if plain_name(path).suffix.lower() not in _WITH_COMPANIONS:
        return [path]
    with naming_file_in_errors(path):
        return [path, *read_raw(path).companions]


@contextmanager
def naming_file_in_errors(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file's content into a ValueError that names the file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, ImportError, MemoryError, MeshWarning):
        raise
    except Exception as error:
        cause = str(error).rstrip(".")
        if type(error) is not ValueError:
            cause = f"it is damaged or truncated ({type(error).__name__}: {cause}); export it again"
        raise ValueError(f"Cannot read {path}: {cause}.") from error


def _advice(path: Path) -> str:
    """How to get a mesh from a file that no reader takes."""
    plain = plain_name(path)
    for suffixes, advice in _ADVICE.items():
        if plain.suffix.lower() in suffixes:
            quoted = {"file": shlex.quote(plain.name), "stem": shlex.quote(plain.stem)}
            advice = advice.format(name=plain.name, bare=plain.stem, **quoted)
            return advice + ", once it is unpacked with gunzip" * (plain != path)
    known = (suffix for suffixes in (*_READERS.values(), GEOMETRIES) for suffix in suffixes)
    return f"its suffix is not one of {', '.join(known)}"
