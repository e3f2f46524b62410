"""Arguments, exit codes, and one message for each mistake."""

import argparse
import atexit
import gc
import io
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

from ..errors import FOR_CASE_FILE, ConvergenceError
from ..runtime.progress import say, set_progress
from ..version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Under MPI all ranks call it, and only rank 0 prints."""
    try:
        from ..runtime import startup  # noqa: F401, I001  (loads MPI before DOLFINx)
        from mpi4py import MPI
    except ImportError as error:
        _parser().parse_args(arguments)
        print(f"error: {error}", file=sys.stderr)
        return 1

    comm = MPI.COMM_WORLD
    # Python's collections, and most of all its last, take a tenth of a small run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})  # PETSc would abort on it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names from a mesh file must not fail a terminal that knows only ASCII.
        sys.stdout.reconfigure(errors="backslashreplace")
    with ExitStack() as stack:
        if comm.rank > 0:
            stack.enter_context(redirect_stdout(io.StringIO()))
            stack.enter_context(redirect_stderr(io.StringIO()))
        stack.callback(FOR_CASE_FILE.reset, FOR_CASE_FILE.set(True))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", sys.stderr)
        try:
            _run(_parser().parse_args(arguments))
        except (ValueError, TypeError, OSError, ImportError, ConvergenceError) as error:
            say(f"error: {error}", sys.stderr)
            return 1
        except MemoryError:
            code = 1
            print("error: out of memory; use a coarser mesh or a lower degree", file=sys.__stderr__)
        except KeyboardInterrupt:
            code = 130
            print("interrupted; earlier results are unchanged", file=sys.stderr)
        except Exception:
            code = 70
            say(traceback.format_exc().rstrip(), sys.__stderr__)
        else:
            return 0
        # These may have hit one rank alone, and the others would wait for ever.
        if comm.size > 1:
            comm.Abort(code)
        return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "beltrami", description="Solve linear elasticity for the stress. Also runs under mpirun."
    )
    parser.add_argument("--version", action="version", version=f"beltrami {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write an example case and its mesh")
    init.add_argument("path", type=Path, metavar="DIR", nargs="?", default=Path())
    init.add_argument(
        "--from",
        type=Path,
        metavar="PART",
        help="instead, a case to fill in for a CAD or mesh file",
    )
    solve = commands.add_parser("solve", help="solve a case and write its results")
    solve.add_argument("path", type=Path, metavar="CASE.toml")
    solve.add_argument(
        "--output", type=Path, metavar="DIR", help="instead of the case's folder for results"
    )
    solve.add_argument("--quiet", action="store_true", help="show no progress")
    info = commands.add_parser("info", help="list the cells and boundaries of a mesh")
    info.add_argument("path", type=Path, metavar="MESH")
    info.add_argument(
        "--picture", type=Path, metavar="FILE.png", help="draw the boundaries with their names"
    )
    return parser


def _run(options: argparse.Namespace) -> None:
    from ..runtime.files import expanded
    from . import commands

    paths = {name: expanded(v) for name, v in vars(options).items() if isinstance(v, Path)}
    if options.command == "solve":
        if options.quiet:
            set_progress(False)
        text = commands.solve(paths["path"], paths.get("output"), say)
    elif options.command == "info":
        text = commands.info(paths["path"], paths.get("picture"))
    else:
        text = commands.init(paths["path"], paths.get("from"))
    say(text)
