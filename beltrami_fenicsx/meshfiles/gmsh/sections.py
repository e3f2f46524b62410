"""The sections of Gmsh's formats 1, 2.2, 4.0 and 4.1, and their nodes, elements and entities."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, runs
from ...cells import DIMENSION, unsupported
from ..parsing import as_indices, numbers_in

Types = dict[str, str] | None
"""NumPy's types for "int", "size" and "double" in a binary file, and None for a text file."""

_HEADER = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)
_NODE_COUNTS = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 21: 10, 23: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
_ELEMENTS = {
    code: (shape, count) for shape, codes in _NODE_COUNTS.items() for code, count in codes.items()
}
# Gmsh writes one entity after another. More changes than this mean that the tag is something else.
_MOST_RUNS = 5000


def split(data: bytes) -> dict[str, list[bytes]]:
    """The bodies of the sections with each name, in lower case. Exact repeats are dropped."""
    sections: dict[str, dict[bytes, None]] = defaultdict(dict)
    position = 0
    while header := _HEADER.search(data, position):
        name = header[1].decode()
        end = re.compile(rb"\$End" + header[1], re.IGNORECASE).search(data, header.end())
        if end is None:
            raise ValueError(f"its ${name} section never ends; it is truncated")
        sections[name.lower()][data[header.end() : end.start()]] = None
        position = end.end()
    return {name: list(bodies) for name, bodies in sections.items()}


class Numbers:
    """Reads the numbers of one section in order. Text becomes binary, with doubles throughout.

    ``old`` says that the format is 1 and not 2, or 4.0 and not 4.1.
    """

    def __init__(self, name: str, body: bytes, old: bool, types: Types) -> None:
        self.name, self.subject = name, f"its ${name} section"
        self.old, self.binary = old, types is not None
        if not body or body.isspace():
            raise ValueError(f"{self.subject} is empty; mesh the model and save it again")
        self.types = types or dict.fromkeys(("int", "size", "double"), "f8")
        data = body if types else numbers_in(body, True, self.subject).astype(float, copy=False)
        self._left = memoryview(data).cast("B")
        # The type in which records of nodes are taken, and how many of it make a coordinate.
        self.node_type, self.per_coordinate = ("int", 2) if self.binary else ("double", 1)

    def take(self, kind: str, count: int | None = None) -> Array:
        """The next ``count`` values of a C type, or all that are left."""
        size = np.dtype(self.types[kind]).itemsize
        count = len(self._left) // size if count is None else count
        if not 0 <= count * size <= len(self._left):
            raise self.truncated()
        values = np.frombuffer(self._left, self.types[kind], count)
        self._left = self._left[count * size :]
        return values.astype(float) if kind == "double" else as_indices(values, self.subject)

    def count(self) -> int:
        """The next integer, which is a number of entries that follow."""
        count = int(self.take("size", 1)[0])
        if not 0 <= count <= len(self._left):
            raise self.truncated()
        return count

    def text_count(self) -> int:
        """The number that opens a section of format 2.2, as text even in a binary file."""
        if not self.binary:
            return self.count()
        line = re.match(rb"\s*(\d{1,18})[ \r]*\n", self._left)
        if line is None:
            raise self.truncated()
        self._left = self._left[line.end() :]
        return int(line[1])

    def finish(self) -> None:
        """Raise if entries are left, since ignoring them would give a part of the mesh."""
        if bytes(self._left).strip() if self.binary else len(self._left):
            raise self.overfull()

    def truncated(self) -> ValueError:
        """The error for too few entries."""
        return ValueError(f"{self.subject} holds fewer entries than it declares; it is truncated")

    def overfull(self) -> ValueError:
        """The error for too many entries."""
        return ValueError(
            f"{self.subject} holds more entries than it declares; correct the count at "
            "its start, or save it again"
        )


class Entity(NamedTuple):
    """A piece of the geometry, or the part of it that lies in some partitions."""

    tag: int
    physical: list[int]
    partitions: tuple[int, ...] = ()


class Run(NamedTuple):
    """Elements of one shape and entity, with the file's node numbers in Gmsh's order."""

    shape: str
    nodes: Array
    entity: Entity


Entities = dict[tuple[int, int], Entity | None]
"""By dimension and tag. None stands for what partitioning adds: cuts and ghost cells."""


def entities_4(stream: Numbers) -> Entities:
    """The entities of the geometry, or those of the partitions."""
    found: Entities = {}
    ghosts, partitioned = [], stream.name == "PartitionedEntities"
    if partitioned:
        stream.take("size", 1)
        ghosts = stream.take("int", 2 * stream.count())[::2].tolist()
    for dim, count in enumerate([stream.count() for _ in range(4)]):
        for _ in range(count):
            tag = stream.take("int", 1).item()
            parent_dim, parent, partitions = dim, tag, []
            if partitioned:
                parent_dim, parent = stream.take("int", 2).tolist()
                partitions = stream.take("int", stream.count()).tolist()
            stream.take("double", 6 if dim or stream.old else 3)
            entity = Entity(parent, stream.take("int", stream.count()).tolist(), tuple(partitions))
            found[dim, tag] = entity if parent_dim == dim else None
            if dim:
                stream.take("int", stream.count())
    cell_dim = max((dim for dim, _ in found), default=0)
    return dict.fromkeys((cell_dim, tag) for tag in ghosts) | found


def _heads(stream: Numbers) -> Iterator[tuple[int, int, int, int]]:
    """Each block's dimension, entity, type and count. Its entries must be taken before the next."""
    blocks = stream.count()
    stream.take("size", 1 if stream.old else 3)
    for _ in range(blocks):
        first, second, kind = stream.take("int", 3).tolist()
        dim, tag = (second, first) if stream.old else (first, second)
        yield dim, tag, kind, stream.count()
    stream.finish()


def nodes_4(stream: Numbers) -> Iterator[tuple[Array, Array]]:
    """Numbers and coordinates of nodes."""
    for dim, _, parametric, count in _heads(stream):
        width = 3 + (dim if parametric and 0 < dim <= 3 else 0)
        if stream.old:
            size = 1 + stream.per_coordinate * width
            words = stream.take(stream.node_type, count * size)
            yield _numbered_points(stream, words, size * np.arange(count))
        else:
            numbers = stream.take("size", count)
            yield numbers, stream.take("double", count * width).reshape(count, width)[:, :3]


def _numbered_points(stream: Numbers, words: Array, starts: Array) -> tuple[Array, Array]:
    """From records that begin with a number and three coordinates."""
    points = words[starts[:, None] + 1 + np.arange(3 * stream.per_coordinate)]
    points = points.astype(stream.types["int"]).view(stream.types["double"]).astype(float)
    return as_indices(words[starts], stream.subject), points


def elements_4(stream: Numbers, entities: Entities) -> Iterator[Run]:
    """The elements of each entity."""
    for _, tag, code, count in _heads(stream):
        shape, width = _element(code)
        rows = stream.take("int" if stream.old else "size", count * (width + 1))
        if entity := entities.get((DIMENSION[shape], tag), Entity(tag, [])):
            yield Run(shape, rows.reshape(count, width + 1)[:, 1:], entity)


def nodes_2(stream: Numbers) -> tuple[Array, Array]:
    """Numbers and coordinates of nodes."""
    count, each = stream.text_count(), stream.per_coordinate
    words, width = stream.take(stream.node_type), 1 + 3 * each
    if count * width > len(words):
        raise stream.truncated()
    starts, end = np.arange(count) * width, count * width
    if stream.name == "ParametricNodes":
        # There follow the entity's dimension and tag, and on a curve or surface its coordinates.
        view, end, extra = memoryview(words), 0, {1: each, 2: 2 * each}
        for index in range(count):
            if end + width >= len(words):
                raise stream.truncated()
            starts[index] = end
            end += width + 2 + extra.get(view[end + width], 0)
    if end != len(words):
        raise stream.truncated() if end > len(words) else stream.overfull()
    return _numbered_points(stream, words, starts)


def elements_2(stream: Numbers) -> Iterator[Run]:
    """The elements of each type and physical tag, in the file's order."""
    count = stream.text_count()
    words = stream.take("int")
    starts, codes, tag_counts = _records(stream, words, count)
    physical, entity, partition = (
        np.where(tag_counts > k, words[np.minimum(starts + k, len(words) - 1)], 0)
        for k in (0, 1, 3)
    )
    order = np.lexsort((physical, codes))
    ends = np.flatnonzero((np.diff(codes[order]) != 0) | (np.diff(physical[order]) != 0)) + 1
    for rows in sorted(np.split(order, ends) if count else (), key=lambda rows: rows[0]):
        (shape, width), tag = _element(int(codes[rows[0]])), int(physical[rows[0]])
        nodes = words[(starts[rows] + tag_counts[rows])[:, None] + np.arange(width)]
        changes = np.flatnonzero(np.diff(entity[rows])) + 1
        meaningful = len(changes) < _MOST_RUNS
        for run in np.split(np.arange(len(rows)), changes if meaningful else []):
            number = int(entity[rows[run[0]]]) * meaningful
            partitions = tuple(np.unique(partition[rows[run]]).tolist())
            yield Run(shape, nodes[run], Entity(number, [tag] if tag else [], partitions))


def _records(stream: Numbers, words: Array, count: int) -> tuple[Array, Array, Array]:
    """For each element, where its tags start, its type, and its number of tags."""
    binary, old, view, size = stream.binary, stream.old, memoryview(words), len(words)
    heads, position, left = [], 0, count
    # Only a record tells where the next begins. Text has a head for each element: number, type
    # and number of tags. Binary has one for several: type, how many, and number of tags.
    # Format 1 has no number of tags, but two tags and the number of nodes.
    while left > 0:
        if position + (5 if old else 3) > size:
            raise stream.truncated()
        code, repeats = (view[position], view[position + 1]) if binary else (view[position + 1], 1)
        tags, (shape, width) = 2 if old else view[position + 2], _element(code)
        if tags < 0 or repeats < 0:
            raise stream.truncated()
        if old and view[position + 4] != width:
            raise ValueError(
                f"its element {view[position]} is a {shape} of {width} nodes, but declares "
                f"{view[position + 4]}; it is damaged"
            )
        heads.append(position)
        position += 3 + repeats * (binary + tags + width)
        left -= repeats
    if position > size:
        raise stream.truncated()
    if position < size or left:
        raise stream.overfull()
    at = np.array(heads, dtype=np.int64)
    if not binary:
        return at + 3 - old, words[at + 1], np.full(count, 3) if old else words[at + 2]
    lengths, (head, within) = np.diff(at, append=size) - 3, runs(words[at + 1])
    at = at[head]
    return at + 4 + within * lengths[head] // words[at + 1], words[at], words[at + 2]


def _element(code: int) -> tuple[str, int]:
    if code not in _ELEMENTS:
        raise unsupported(f"Gmsh element type {code}")
    return _ELEMENTS[code]
