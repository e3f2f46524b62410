"""What the readers share: numbers as text, XML, other files, and sizes that no real file reaches.

A reader asks for the limits before it allocates by a number in a file.
"""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np

from ..arrays import Array
from ..runtime.files import decode, require_content, resolve_path

MOST_ITEMS = 200_000_000
"""Nodes, elements, or members of a set. Rank 0 would need over 100 GB to read such a mesh."""
LARGEST_WHOLE = 2**53
"""Floats hold whole numbers exactly up to here, and the sum of a few does not overflow."""
MOST_COMPRESSION = 1100
"""Deflate, the usual compression, packs by at most 1032."""
# Volumes and their squares must not overflow.
_LARGEST_COORDINATE = 1e40
_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")
_NO_NUMBER = re.compile(
    rb"(?i)(?<!\S)(?![+-]?((\d+(\.\d*)?|\.\d+)([de][+-]?\d+)?|nan|inf)(?!\S))\S+"
)
_MOST_LISTED = 8
# Any file may declare this much data, which takes about a second to produce.
_HARMLESS_BYTES = 2**28


def require_plausible(count: float, items: str) -> None:
    """Raise if a file declares a negative or an absurd number of ``items``."""
    if not 0 <= count <= MOST_ITEMS:
        raise ValueError(
            f"it declares {count:,} {items}, and the limit is {MOST_ITEMS:,}; it may be damaged"
        )


def require_coordinates(points: Array) -> None:
    """Raise unless they are finite, and small enough to compute with."""
    if not np.isfinite(points).all():
        raise ValueError("a node has a coordinate that is NaN or infinite")
    if (largest := np.abs(points).max(initial=0)) > _LARGEST_COORDINATE:
        raise ValueError(f"a node has a coordinate of size {largest:.3g}; it is probably damaged")


def numbers_in(text: str | bytes, whole: bool = False, subject: str = "it") -> Array:
    """The numbers between white space: doubles, or integers if ``whole`` and all are."""
    text = text.encode() if isinstance(text, str) else text
    if not text.strip():
        return np.zeros(0, np.int64 if whole else float)
    # Older NumPy stops at a bad word with only a warning.
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        for kind in (np.int64, float)[not whole :]:
            with suppress(ValueError, DeprecationWarning):
                return np.fromstring(text.translate(_FORTRAN_EXPONENT), kind, sep=" ")
    found = _NO_NUMBER.search(text)
    word = repr(found[0][:20].decode(errors="replace")) if found else "something else"
    raise ValueError(f"{subject} has {word} in place of a number; it is damaged")


def as_indices(values: Array, subject: str = "its description of cells") -> Array:
    """Node numbers, offsets or codes as a flat array of integers."""
    if values.dtype.kind == "f":
        wrong = values[~(np.abs(values) < LARGEST_WHOLE) | (values != np.floor(values))]
        if len(wrong):
            raise ValueError(
                f"{subject} has {wrong[0]} in place of a whole number; it is damaged or truncated"
            )
    return values.astype(np.int64, copy=False).ravel()


def listed(names: Iterable[str]) -> str:
    """Each name once, as in a sentence, and not too many."""
    found = list(dict.fromkeys(names))
    if len(found) > _MOST_LISTED:
        found[_MOST_LISTED:] = [f"{len(found) - _MOST_LISTED} more"]
    return " and ".join(filter(None, (", ".join(found[:-1]), *found[-1:])))


def parse_xml(data: bytes) -> Element:
    """The root of a document, whatever encoding it declares."""
    text = re.sub(r"^\s*<\?xml.*?\?>", "", decode(data), count=1, flags=re.DOTALL)
    # From version 2.4 on, Expat itself stops entities that are meant to fill the memory.
    if "<!ENTITY" in text and expat.version_info < (2, 4):
        raise ValueError("it has XML entities, which need Expat 2.4; write their values in")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        if "amplification" in str(error):
            raise ValueError("its XML entities expand without bound; it is damaged") from None
        raise ValueError(
            f"it is not complete XML ({error}); it is truncated or damaged, so export it again"
        ) from None


def require_room(declared_bytes: int, file_bytes: int) -> None:
    """Raise if no compression lets a file hold the data that it declares."""
    if declared_bytes > max(_HARMLESS_BYTES, MOST_COMPRESSION * file_bytes):
        raise ValueError(
            f"it declares {declared_bytes:,} bytes of data in a file of {file_bytes:,}; it is "
            "probably damaged"
        )


def companion(folder: Path, name: str) -> Path:
    """The file with data that another one in ``folder`` calls ``name``."""
    path = resolve_path(folder, name)
    if not path.is_file():
        raise ValueError(f"its data file {path} does not exist; keep the files together")
    require_content(path, f"its data file {path}")
    return path
