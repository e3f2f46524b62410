"""``beltrami solve``, ``info`` and ``init``."""

import json
import os
import shutil
import signal
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..assessment.survey import Survey
from ..boundary.markers import find_group
from ..driver.reading import read_domain, read_mesh
from ..driver.solution import LISTED_HOT_SPOTS, Solution, survey
from ..errors import MeshWarning, StressWarning
from ..mesh import geometry
from ..output.description import describe_domain, draw_boundaries
from ..runtime.parallel import on_root
from ..runtime.progress import report_progress
from .case import Case, file_name, read_case
from .report import Entry, peak_of, report_of, write_report
from .summary import summarise, table_of_peaks

# The report comes last, so that it never describes files that are not there yet.
_SUFFIXES = (".vtu", ".png", ".h5", ".json")
_FILES = ("case.toml", "membrane.msh", "membrane.geo")
_Result = tuple[Solution, Survey, Entry]


def solve(path: Path, directory: Path | None, say: Callable[[str], None]) -> str:
    """Solve a case, ``say`` its summary, write its results and name them. Collective."""
    noted: list[str] = []
    show, under = warnings.showwarning, ""

    def note(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        """Keep our warnings for the report, whatever step gives them, and show each only once."""
        if str(message) not in noted:
            show(f"{under}{message}", category, *more, **named)
            if issubclass(category, MeshWarning | StressWarning):
                noted.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = note
        case = read_case(path)
        directory, stem = directory or case.directory, next(iter(case.inputs.hashes)).stem
        stems = {name: f"{stem}-{file_name(name)}" for name in case.loads} or {"": stem}
        names = [own + suffix for own in stems.values() for suffix in _SUFFIXES]
        targets = [directory / name for name in dict.fromkeys([*names, f"{stem}.json"])]
        on_root(MPI.COMM_WORLD, lambda: _require_writable(directory, targets, case))
        results, of_all = {}, noted.copy()
        for name in stems:
            noted[:], under = of_all, f"under {name!r}: " * bool(name)
            try:
                results[name] = _solved(case, name, noted)
            except ValueError as error:
                raise ValueError(f"{under}{error}") from None
        under = ""
        summary, overview = _governing(case, results)
        say(summary)
        with _staged(directory, targets) as stage:
            for name, (solution, _, report) in results.items():
                own = stage / stems[name]
                solution.write(f"{own}.vtu")
                solution.plot(
                    case.plot, screenshot=f"{own}.png", on=case.on, deformed=case.deformed
                )
                solution.save(f"{own}.h5")
                write_report(report, own)
            write_report(overview, stage / stem)
    written = f"{stem}.json and, for each load, {stem}-NAME" if case.loads else stem
    return f"Wrote {directory / written}" + ", ".join(_SUFFIXES)


def _solved(case: Case, name: str, noted: list[str]) -> _Result:
    """Under the load of that name, or under the only one."""
    goal: dict[str, Any] = {"tolerance": case.tolerance, "quantity": case.quantity, "on": case.on}
    if name:
        report_progress(MPI.COMM_WORLD, f"solving {name!r}")
        goal["case"] = case.loads[name]
    solution = case.problem.solve(**goal | case.curving)
    found = survey(solution, case.quantity, find_group(solution.domain, case.on), LISTED_HOT_SPOTS)
    if case.tolerance:
        case.place_outputs(solution.domain)
    return solution, found, report_of(case, solution, found, noted)


def _governing(case: Case, results: dict[str, _Result]) -> tuple[str, Entry]:
    """The summary and the report of the load with the highest peak, with those of all loads."""
    peaks = {name: peak_of(found, report) for name, (_, found, report) in results.items()}
    worst = max(peaks, key=lambda name: abs(peaks[name]["value"]))
    solution, found, report = results[worst]
    summary = summarise(report, solution, found)
    if not case.loads:
        return summary, report
    loads = [
        {"name": name, "factors": factors, "governs": name == worst} | peaks[name]
        for name, factors in case.loads.items()
    ]
    table = table_of_peaks(loads, geometry.diameter(solution.mesh))
    text = "\n".join([f"Under {worst!r}, which governs:", summary, *table])
    return text, report | {"loads": loads}


def _require_writable(directory: Path, targets: list[Path], case: Case) -> None:
    inputs = {path.resolve() for path in case.inputs.hashes}
    for target in targets:
        if target.resolve() in inputs or target.is_dir():
            raise ValueError(
                f"The result {target} would replace an input or a folder; choose another directory."
            )
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise OSError(
            f"Cannot write to {directory} ({error.strerror}); choose another with --output."
        ) from None


@contextmanager
def _staged(directory: Path, targets: list[Path]) -> Iterator[Path]:
    """A folder whose files then replace the earlier results together. Collective."""
    comm = MPI.COMM_WORLD
    stage = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix=".unfinished-", dir=directory)))
    with ExitStack() as after:
        if comm.rank == 0:
            after.callback(shutil.rmtree, stage, ignore_errors=True)
        yield stage
        # Ctrl-C waits for the few renames.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        after.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        on_root(comm, lambda: [(stage / target.name).replace(target) for target in targets])


def info(path: Path, picture: Path | None = None) -> str:
    """The cells, extent and groups of a mesh file, perhaps with a picture. Collective."""
    # Flat cells have no normals.
    with np.errstate(divide="ignore", invalid="ignore"):
        domain, fault = read_domain(path, MPI.COMM_WORLD, check=False)
        lines = describe_domain(domain)
        lines += [f"It is tangled, and cannot be solved: {fault}."] * bool(fault)
        if picture is not None:
            draw_boundaries(domain, picture, path.name)
            lines.append(f"Wrote {picture}")
    return "\n".join(lines)


def init(folder: Path, part: Path | None = None) -> str:
    """Write the example, or a case to fill in for a ``part``, replacing nothing. Collective."""
    comm, case = MPI.COMM_WORLD, folder / "case.toml"
    template = resources.files(__package__) / "template"
    for path in (folder / name for name in (("case.toml", "faces.png") if part else _FILES)):
        if on_root(comm, path.exists):
            raise FileExistsError(f"{path} exists already; choose another folder.")
    if part is None:
        on_root(comm, lambda: folder.mkdir(parents=True, exist_ok=True))
        copies = {folder / name: (template / name).read_bytes() for name in _FILES}
        on_root(comm, lambda: [path.write_bytes(content) for path, content in copies.items()])
        return f"Wrote an example to {folder}. Next: beltrami solve {case}"
    domain, picture = read_mesh(part), folder / "faces.png"
    draw_boundaries(domain, picture, part.name)
    relative = Path(os.path.relpath(part.resolve(), folder.resolve()))
    blank = (template / "part.toml").read_text()
    text = blank.format(
        mesh=json.dumps(relative.as_posix(), ensure_ascii=False),
        model="solid" if domain.dim == 3 else "plane_stress",
        force=[1000, 0, 0][: domain.dim],
        description="".join(f"# {repr(line)[1:-1]}\n" for line in describe_domain(domain)),
    )
    on_root(comm, lambda: case.write_text(text, "utf-8"))
    return f"Wrote {case} and {picture}. Fill in its faces, then: beltrami solve {case}"
