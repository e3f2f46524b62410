"""Measure speed, memory and accuracy beside peers, and write the tables to output/bench."""

import argparse
import os
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .measure import isolated, table
from .parts import PARTS

OUTPUT = Path("output/bench")


def _row(name: str, run: dict[str, Any], last: str) -> list[object]:
    return [
        name,
        f"{run['unknowns']:,}",
        f"{run['seconds']:.2f}",
        f"{run['GB']:.2f}",
        run["iterations"],
        last,
    ]


def speed() -> str:
    """The cube beside its peers, then at larger sizes, on two ranks, and with a cold cache."""
    runs: list[tuple[str, dict[str, Any]]] = [
        ("plain DOLFINx, MUMPS", isolated("cube.plain", cells=6, solver="MUMPS"))
    ]
    ours, notes = {}, []
    for cells in (6, 8, 10, 18):
        if cells in (6, 10):
            runs.append(("plain DOLFINx, GAMG", isolated("cube.plain", cells=cells, solver="GAMG")))
        ours[cells] = isolated("cube.ours", cells=cells)
        if cells in (6, 10) and find_spec("ngsolve"):
            peer = isolated("ngsolve_cube.run", cells=cells)
            runs.append(("NGSolve, condensed, BDDC", peer))
            # The machine drifts while the peer runs, so ours is timed before it and after it.
            times = ours[cells]["seconds"], isolated("cube.ours", cells=cells)["seconds"]
            factors = " and ".join(f"{peer['seconds'] / seconds:.0f}" for seconds in times)
            notes.append(f"{factors} times NGSolve's speed at {peer['unknowns']:,} unknowns")
        runs.append(("this package", ours[cells]))
    # A shared machine drifts, so one and two ranks take turns.
    rounds: list[tuple[dict[str, Any], ...]] = [
        (ours[18], isolated("cube.ours", ranks=2, cells=18))
    ]
    rounds += [tuple(isolated("cube.ours", ranks=n, cells=18) for n in (1, 2)) for _ in range(2)]
    runs.append(("this package, 2 ranks (GB each)", rounds[0][1]))
    gains = ", ".join(f"{one['seconds'] / two['seconds']:.2f}" for one, two in rounds)
    notes.append(f"two ranks are {gains} times as fast as one, in three turns")
    # Cores that share a cache and a memory bus slow each other, whatever the program does.
    with ThreadPoolExecutor() as pool:
        both = list(pool.map(lambda _: isolated("cube.ours", cells=18)["seconds"], range(2)))
    ceiling = 2 * rounds[-1][0]["seconds"] / max(both)
    notes.append(f"two independent solves at once do {ceiling:.2f} times the work of one")
    for cost in ("seconds", "GB"):
        large, small = (ours[cells][cost] / ours[cells]["unknowns"] for cells in (18, 8))
        notes.append(f"{cost} per unknown at 998,250 are {large / small:.2f} times those at 93,750")
    with tempfile.TemporaryDirectory() as cache:
        cold = isolated("cube.first_run", cache=cache, cells=10)
        notes.append(f"a cold cache adds {cold['seconds']:.1f} s")
    if not find_spec("ngsolve"):
        notes.append("NGSolve is not installed; the extra [bench] has it")
    header = ["solver", "unknowns", "seconds", "GB", "iterations", "stress error"]
    rows = [_row(name, run, f"{run['error']:.2e}") for name, run in runs]
    return table(header, rows) + "".join(f"\n- {note}" for note in notes) + "\n"


def iterations() -> str:
    """Iteration counts."""
    from .iterations import report

    return report()


def displacement() -> str:
    """Time against error, beside the displacement formulation."""
    from .displacement import report

    return report(OUTPUT / "time_against_error.png")


def loads() -> str:
    """The cost and the accuracy of LoadProblem."""
    from .loads import accuracy

    runs = [
        ("LoadProblem", isolated("loads.ours", cells=cells)) for cells in ((8, 14, 8), (18, 30, 18))
    ]
    runs.append(("displacements, plain DOLFINx, GAMG", isolated("loads.plain", cells=(18, 30, 18))))
    header = ["solver", "unknowns", "seconds", "GB", "iterations", "σyy at D, MPa"]
    return (
        table(header, [_row(name, run, f"{run['at D'] / 1e6:.3f}") for name, run in runs])
        + "\n"
        + accuracy()
    )


def load_costs() -> str:
    """Where the time of LoadProblem goes."""
    from .load_costs import report

    return report()


def materials() -> str:
    """Several materials, anisotropy and axisymmetry."""
    from .materials import report

    return report()


def recovery() -> str:
    """The stress of a given displacement, beside its projection."""
    from .recovery import report

    return report()


def reading() -> str:
    """The time and memory of reading a mesh, beside meshio's bare parsing."""
    from .reading import report

    return report()


def peaks() -> str:
    """The error in the peak on coarse meshes, beside displacements and CalculiX."""
    from .peak_errors import report

    return report()


def calculix_speed(meshes: Sequence[Path] = (), like: str | None = None) -> str:
    """LoadProblem and CalculiX on the same tetrahedra."""
    from .peak_costs import same_mesh

    return same_mesh(list(meshes), like)


def time_to_peak() -> str:
    """What LoadProblem and CalculiX each need for a peak within 1 %."""
    from .peak_costs import to_tolerance

    return to_tolerance()


def main() -> None:
    """Run the parts named on the command line, or all."""
    sections = (
        speed,
        iterations,
        displacement,
        loads,
        load_costs,
        materials,
        recovery,
        reading,
        peaks,
        calculix_speed,
        time_to_peak,
    )
    parts: dict[str, Callable[[], str]] = {part.__name__: part for part in sections}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument(
        "--mesh",
        action="append",
        type=Path,
        default=[],
        help="run calculix_speed on this file, which has the groups of one of the solids",
    )
    parser.add_argument(
        "--like",
        choices=[name for name, part in PARTS.items() if part.dim == 3],
        help="the solid whose conditions --mesh takes; by default the first whose groups it has",
    )
    given = parser.parse_args()
    if given.like and not given.mesh:
        parser.error("--like needs --mesh")
    chosen = given.only or (["calculix_speed"] if given.mesh else list(parts))
    if given.mesh and "calculix_speed" not in chosen:
        parser.error("--mesh is only for calculix_speed")
    parts["calculix_speed"] = partial(calculix_speed, given.mesh, given.like)
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "BELTRAMI_QUIET": "1"}
    # A warm cache includes Python's own.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        text = parts[name]()
        (OUTPUT / f"{name}.md").write_text(text)
        print(text, flush=True)


if __name__ == "__main__":
    main()
