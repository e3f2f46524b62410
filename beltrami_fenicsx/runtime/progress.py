"""Printing to a terminal, and progress messages on the standard error of rank 0."""

import os
import re
import sys
import time
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from mpi4py import MPI

# A terminal obeys these, so a name from a mesh file could clear it or rewrite a result.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECONDS_BETWEEN_REPORTS = 2.0
_enabled = os.environ.get("BELTRAMI_QUIET", "") in ("", "0")


def set_progress(enabled: bool) -> None:
    """Show or silence progress messages. ``BELTRAMI_QUIET=1`` silences them from the start.

    Warnings are not affected.
    """
    global _enabled
    _enabled = enabled


def report_progress(comm: "MPI.Comm", message: str) -> None:
    """Print a line of progress."""
    if _enabled and comm.rank == 0:
        say(f"beltrami: {message}", sys.stderr)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print at once. A reader that has left, as ``head`` does, must not cost a run its results."""
    try:
        print(_CONTROLS.sub(lambda control: ascii(control[0])[1:-1], text), file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (stream or sys.stdout).fileno())


class Ticker:
    """Reports on a task every few seconds, so a quick task says nothing."""

    def __init__(self, comm: "MPI.Comm", task: str) -> None:
        self._comm, self._task = comm, task
        self._start = self._last = time.monotonic()

    def tick(self, state: str) -> None:
        """Print ``state`` if the last report is old enough."""
        now = time.monotonic()
        if now - self._last >= _SECONDS_BETWEEN_REPORTS:
            self._last = now
            report_progress(self._comm, f"{self._task}: {state} ({now - self._start:.0f} s)")
