"""CPU time beside CalculiX: on the same quadratic tetrahedra, and to a peak within 1 %."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import beltrami_fenicsx as bf

from . import calculix
from .measure import table
from .parts import PARTS, Case, Part
from .parts.meshing import make_mesh, require_gmsh
from .peak_errors import TOLERANCE, percent
from .process import Cost
from .solve_part import measured

# Parts, with the constants of their .geo files.
_SAME_MESHES: list[tuple[str, dict[str, float]]] = [
    ("bracket", {"n": 3, "size": 8}),
    ("shaft_tension", {"n": 3, "size": 2.45}),
    ("shaft_tension", {"n": 3, "size": 1.8}),
    ("shaft_tension", {"n": 3, "size": 1.4}),
    ("plate", {}),
]
# Where our tolerance starts.
_COARSE = Case("bracket", 2), Case("shaft_tension", 2)
# From the fillet into the volume, with a growth that falls with the size. Refining the surface
# alone leaves needles beneath it, on which the peak drifts away.
_GRADED = """
Field[1] = Distance; Field[1].SurfacesList = {fillet[]}; Field[1].Sampling = 300;
Field[2] = MathEval; Field[2].F = Sprintf("%g + %g * F1", Pi * r / (2 * n), 1.5 / n);
Background Field = 2;
Mesh.MeshSizeFromCurvature = 4 * Min(n, 3);
"""
# Two ways to ever finer meshes, as lines after the .geo file and each rung's constants.
_LADDERS: dict[str, tuple[str, list[dict[str, float]]]] = {
    "uniform": ("", [{"n": 3, "size": size} for size in (7, 5, 4, 3, 2.4, 1.9, 1.5)]),
    "graded": (_GRADED, [{"n": n} for n in (2, 3, 4, 5, 6, 8, 10)]),
}
# On the same mesh the direct solver gets this many seconds, even if it has lost by then.
_PATIENCE = 10
# A shared machine drifts, so the programs take turns, and the best run of each counts.
_TURNS = 3
# The iterative solver counts only if its peak is this close to the direct one's.
_AGREEMENT = 0.01


class _Run(NamedTuple):
    """CalculiX's better solver on one mesh, and what became of the other."""

    solver: str
    peak: float
    cost: Cost
    other: str


def _calculix(part: Part, domain: bf.Domain, patience: float = 0) -> _Run:
    print(f"  CalculiX {part.shape}, {_cells(domain)} cells", file=sys.stderr, flush=True)
    peak, cost = calculix.peak(part, domain, calculix.ITERATIVE)
    try:
        exact, direct = calculix.peak(part, domain, limit=max(patience, cost.seconds))
    except TimeoutError as stopped:
        return _Run("iterative", peak, cost, str(stopped))
    if abs(peak / exact - 1) > _AGREEMENT:
        other = f"{cost.seconds:.1f} s, but {percent(peak / exact - 1)} % off"
        return _Run("direct", exact, direct, other)
    if direct.seconds < cost.seconds:
        return _Run("direct", exact, direct, f"{cost.seconds:.1f} s")
    return _Run("iterative", peak, cost, f"{direct.seconds:.1f} s")


def _cells(domain: bf.Domain) -> str:
    return f"{domain.mesh.topology.index_map(3).size_global:,}"


def _speed_row(name: str, path: Path, label: str) -> list[object]:
    domain = bf.read_mesh(path)
    peer, turns = _calculix(PARTS[name], domain, _PATIENCE), []
    for _ in range(_TURNS):
        (ours, cost), (converged, longer) = (measured(name, path, t) for t in (None, TOLERANCE))
        solver = calculix.ITERATIVE if peer.solver == "iterative" else calculix.DIRECT
        turns.append((cost, longer, calculix.peak(PARTS[name], domain, solver)[1]))
    cost, with_tolerance, theirs = map(min, zip(*turns, strict=True))
    peer = peer._replace(cost=theirs)
    return [
        label,
        _cells(domain),
        *(f"{one.seconds:.2f}" for one in (cost, with_tolerance, peer.cost)),
        f"{cost.seconds / peer.cost.seconds:.2f}",
        *(f"{one.gigabytes:.2f}" for one in (cost, peer.cost)),
        peer.solver,
        peer.other,
        *(f"{one.peak:.5g}" for one in (ours, converged, peer)),
    ]


def _part_for(path: Path, like: str | None) -> str:
    """The first solid whose groups the file has, or only the one it is said to be ``like``."""
    try:
        domain = bf.read_mesh(path)
    except (OSError, ValueError) as error:
        raise SystemExit(str(error)) from None
    if domain.mesh.topology.cell_name() != "tetrahedron":
        raise SystemExit(f"{path} must hold tetrahedra.")
    solids = {n: p.groups for n, p in PARTS.items() if p.dim == 3 and like in (None, n)}
    for name, groups in solids.items():
        if groups <= set(domain.groups):
            return name
    needs = "; ".join(f"{name} needs {sorted(groups)}" for name, groups in solids.items())
    raise SystemExit(f"{path} has the groups {domain.boundary_names}, but {needs}.")


def same_mesh(paths: list[Path], like: str | None = None) -> str:
    """Both on the same cells: those of the given files, or else of our own meshes."""
    calculix.require_calculix()
    names = [_part_for(path, like) for path in paths]
    rows = [_speed_row(n, p, f"{p.name}, as {n}") for n, p in zip(names, paths, strict=True)]
    with TemporaryDirectory() as folder:
        for number, (name, constants) in enumerate([] if paths else _SAME_MESHES):
            path = make_mesh(PARTS[name], Path(folder, f"{number}.msh"), "", **constants)
            rows.append(_speed_row(name, path, name.replace("_", " ")))
    header = ["part", "cells", "ours, s", "to 1 %, s", "CalculiX, s", "ours / CalculiX", "ours, GB"]
    header += ["CalculiX, GB", "its solver", "its other solver", "our peak", "to 1 %", "its peak"]
    return table(header, rows) + "\n- CPU seconds and peak memory of the whole process\n"


class _Rung(NamedTuple):
    """CalculiX on one mesh of a ladder; ``total`` adds the seconds of the coarser ones."""

    cells: str
    run: _Run
    error: float
    total: float


def _climb(part: Part, ladder: str) -> list[_Rung]:
    (extra, meshes), rungs, total = _LADDERS[ladder], [], 0.0
    with TemporaryDirectory() as folder:
        for constants in meshes:
            domain = bf.read_mesh(make_mesh(part, Path(folder, "rung.msh"), extra, **constants))
            run = _calculix(part, domain)
            total += run.cost.seconds
            rungs.append(_Rung(_cells(domain), run, part.error(run.peak), total))
    return rungs


def _settled(rungs: list[_Rung]) -> list[_Rung]:
    """Those from which on the peak stays within the tolerance."""
    misses = [k for k, rung in enumerate(rungs) if abs(rung.error) > TOLERANCE]
    return rungs[max(misses, default=-1) + 1 :]


def _figures(cost: Cost, error: float) -> list[str]:
    return [f"{cost.seconds:.1f}", f"{cost.gigabytes:.2f}", percent(error)]


def to_tolerance() -> str:
    """Two tables: the time to a peak within 1 %, and CalculiX's ladders."""
    calculix.require_calculix()
    require_gmsh()
    rows, steps = [], []
    for case in _COARSE:
        label = case.name.replace("_", " ")
        ours, cost = measured(case.name, case.path, TOLERANCE)
        error = case.part.error(ours.peak)
        method = f"ours, tolerance={TOLERANCE}" + ": not reached" * (abs(error) > TOLERANCE)
        rows.append([label, method, _cells(bf.read_mesh(case.path)), *_figures(cost, error), ""])
        for ladder in _LADDERS:
            rungs = _climb(case.part, ladder)
            settled = _settled(rungs)
            best = min(settled or rungs[-1:], key=lambda rung: rung.run.cost.seconds)
            method = f"CalculiX, {ladder}" + ": not reached" * (not settled)
            figures = _figures(best.run.cost, best.error)
            rows.append([label, method, best.cells, *figures, f"{best.total:.1f}"])
            steps += [
                [label, ladder, rung.cells, rung.run.solver, *_figures(rung.run.cost, rung.error)]
                for rung in rungs
            ]
    figures = ["seconds", "GB", "error, %"]
    return (
        table(["part", "method", "cells as meshed", *figures, "ladder up to it, s"], rows)
        + "\n- meshing is not counted; the one run flatters CalculiX, as hindsight picks it\n\n"
        + table(["CalculiX on", "ladder", "cells", "solver", *figures], steps)
    )
