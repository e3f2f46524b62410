"""``beltrami init``."""

from importlib import resources
from pathlib import Path

from mpi4py import MPI

from ..runtime.parallel import on_root

_FILES = ("case.toml", "membrane.msh", "membrane.geo")


def init(folder: Path) -> str:
    """Copy the example into ``folder``, replacing nothing. Collective."""

    def copy() -> None:
        taken = [name for name in _FILES if (folder / name).exists()]
        if taken:
            raise FileExistsError(f"{folder / taken[0]} exists already; choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (folder / name).write_bytes(
                (resources.files(__package__) / "template" / name).read_bytes()
            )

    on_root(MPI.COMM_WORLD, copy)
    return f"Wrote an example to {folder}. Next: beltrami solve {folder / 'case.toml'}"
