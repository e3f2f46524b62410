"""Running one job in a process of its own, for honest memory figures and one thread a rank."""

import json
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NGS_NUM_THREADS"), "1")


def isolated(
    job: str, ranks: int = 1, cache: str | None = None, **arguments: Any
) -> dict[str, Any]:
    """The result of ``module.function(**arguments)``, from the slowest rank."""
    print(f"  {job} {arguments}" + f" on {ranks} ranks" * (ranks > 1), file=sys.stderr, flush=True)
    command = [sys.executable, "-m", "benchmarks.measure", job, json.dumps(arguments)]
    if ranks > 1:
        command = ["mpirun", "-n", str(ranks), *command]
    variables = _ONE_THREAD | {"BELTRAMI_QUIET": "1"} | ({"XDG_CACHE_HOME": cache} if cache else {})
    run = subprocess.run(
        command,
        env=os.environ | variables,
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        check=True,
    )
    results = [json.loads(found) for found in re.findall(rb'\{"seconds".*?\}', run.stdout)]
    return max(results, key=lambda result: result["seconds"])


def peak_gigabytes() -> float:
    """The largest resident memory of this process so far."""
    # getrusage would report the parent's peak, which a child inherits.
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024 / 1e9


def timed(job: Callable[[], T], repeats: int = 3) -> tuple[T, dict[str, float]]:
    """A job's result, its median time, and the peak memory after its first run."""
    times, memory = [], 0.0
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
        memory = memory or peak_gigabytes()
    return result, {"seconds": statistics.median(times), "GB": memory}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


if __name__ == "__main__":
    module, function = sys.argv[1].split(".")
    call = getattr(import_module(f"benchmarks.{module}"), function)
    print(json.dumps(call(**json.loads(sys.argv[2]))), flush=True)
