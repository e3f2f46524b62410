"""Reading files as people save them, and writing files without destroying earlier ones.

Of a gzipped file a reader gets a plain copy, and finds its other files beside the original.
"""

import codecs
import gzip
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Windows-1252 text forms these in UTF-8 only by pairs such as "Ã¶", which no one writes.
_LATIN_LETTER = re.compile("[\xc0-\u017f]")
# Meshes pack by a factor of 3 to 20. Far more is a file made to fill the disk.
_MOST_GROWTH = 100
# Any file may grow to this, which takes about a second.
_HARMLESS_BYTES = 2**28
# Rank 0 could not hold the mesh of a larger file.
_MOST_BYTES = 2**33


def decode(data: bytes) -> str:
    """Text with Unix line ends, from any Unicode encoding or else from Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        text = _mixed(data) if marked in (None, "utf-8-sig") else data.decode(marked, "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def first_guessed_line(data: bytes, part: str) -> int | None:
    """The number of the first line where `decode` must guess within the pattern ``part``."""
    lines = [] if 0 in data[:4] else data.splitlines()
    starts = (re.match(part, line.decode(errors="surrogateescape")) for line in lines)
    return next((k for k, s in enumerate(starts, 1) if s and _STRAY_BYTE.search(s[0])), None)


def _mixed(data: bytes) -> str:
    """Windows-1252, or UTF-8 into which an editor has put a few bytes of it."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    if valid <= strays and not (_LATIN_LETTER.search(text) or text.startswith("\ufeff")):
        return data.decode("cp1252", errors="replace")
    return text.translate(
        {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    )


def expanded(path: PathLike) -> Path:
    """A path with ``~`` for a home folder. Other names that start with a tilde stay as they are."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  (pathlib raises for those)


def require_content(path: Path, subject: str = "it") -> None:
    """Raise if a file is empty, or only stands for one that Git has not fetched."""
    with path.open("rb") as file:
        start = file.read(200)
    if not start:
        raise ValueError(f"{subject} is empty, or was truncated while being written")
    if decode(start).startswith("version https://git-lfs"):
        raise ValueError(
            f"{subject} is a Git LFS pointer, not the file itself; fetch that with 'git lfs pull'"
        )


def require_file(path: Path) -> None:
    """Raise unless ``path`` is a file."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}; check its name and folder.")


def resolve_path(folder: Path, name: str) -> Path:
    """The path that a file in ``folder`` means by ``name``, also if written on Windows.

    While a mesh is read, a gzipped file gives its plain copy.
    """
    copies = ACTIVE.get()
    if copies is None:
        return _as_on_windows(folder, name)
    return copies.plain(_as_on_windows(copies.original(folder), name))


def _as_on_windows(folder: Path, name: str) -> Path:
    if not (folder / name).exists():
        name = str(expanded(name.replace("~\\", "~/")))
    exact = folder / name
    if exact.exists():
        return exact
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        siblings = list(path.iterdir()) if path.is_dir() and not (path / part).exists() else []
        alike = [sibling for sibling in siblings if sibling.name.casefold() == part.casefold()]
        path = alike[0] if len(alike) == 1 else path / part
    return path


@contextmanager
def replacing_on_success(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of ``path`` only if the block succeeds."""
    path = expanded(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


class Copies:
    """The plain copies of some files, each in a folder of its own."""

    def __init__(self, cleanups: ExitStack) -> None:
        self._cleanups = cleanups
        self._copies: dict[Path, Path] = {}
        self.originals: dict[Path, Path] = {}
        self._packed = self._unpacked = 0

    def plain(self, path: Path) -> Path:
        """``path`` or else ``path``.gz, unpacked if need be; the content decides that."""
        if not path.exists() and (packed := Path(f"{path}.gz")).is_file():
            path = packed
        if not _is_gzipped(path):
            return path
        if path.resolve() not in self._copies:
            folder = self._cleanups.enter_context(TemporaryDirectory(prefix="beltrami-"))
            copy = Path(folder, plain_name(path).name)
            self._unpack(path, copy)
            self._copies[path.resolve()] = copy
            self.originals |= {copy: path, copy.parent: path.parent}
        return self._copies[path.resolve()]

    def original(self, path: Path) -> Path:
        """The file or folder that a copy or its folder stands for; any other path as it is."""
        return self.originals.get(path, path)

    def _unpack(self, path: Path, copy: Path) -> None:
        self._packed += path.stat().st_size
        limit = min(max(_HARMLESS_BYTES, _MOST_GROWTH * self._packed), _MOST_BYTES)
        try:
            with gzip.open(path) as source, copy.open("wb") as target:
                while chunk := source.read(2**22):
                    self._unpacked += target.write(chunk)
                    if self._unpacked > limit:
                        raise ValueError(
                            f"{path.name} unpacks to more than the limit of {limit // 2**20:,} "
                            "MiB; if it is a real mesh, unpack it with gunzip first"
                        )
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise ValueError(
                f"the gzip data of {path.name} is truncated or damaged; copy it again"
            ) from None
        except OSError as error:
            raise ValueError(
                f"{path.name} cannot be unpacked into {copy.parent.parent} ({error.strerror}); "
                "unpack it with gunzip first"
            ) from None


ACTIVE: ContextVar[Copies | None] = ContextVar("copies", default=None)
"""Those of the enclosing `unpacking`, which `resolve_path` consults."""


@contextmanager
def unpacking() -> Iterator[Copies]:
    """Within this block gzipped files stand for their content. The copies end with it."""
    with ExitStack() as cleanups:
        copies = Copies(cleanups)
        cleanups.callback(ACTIVE.reset, ACTIVE.set(copies))
        try:
            yield copies
        except ValueError as error:
            # The message must name no copy.
            if type(error) is ValueError:
                for copy, original in copies.originals.items():
                    error.args = (str(error).replace(str(copy), str(original)),)
            raise


def plain_name(path: Path) -> Path:
    """A path without its final .gz."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _is_gzipped(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"
