"""NumPy arrays: their alias, and sorting, grouping and finding their entries."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
POINTS_PER_BATCH = 30_000
_LARGEST_KEY = 2**62


def in_batches(cells: Array, points_per_cell: int) -> list[Array]:
    """Some cells in runs whose point values stay small. The ranks need not keep in step."""
    size = max(POINTS_PER_BATCH // points_per_cell, 1)
    return [cells[start : start + size] for start in range(0, len(cells), size)]


def gather(rows: Array, numbers: Array) -> Array:
    """``rows[numbers]`` in Fortran order, since NumPy is far faster along the cells than across."""
    starts, flat = np.multiply(numbers.T, rows.shape[1], dtype=np.intp, order="C"), rows.ravel()
    columns = np.empty((rows.shape[1], *starts.shape), rows.dtype)
    for k, column in enumerate(columns):
        flat[k:].take(starts, out=column, mode="clip")
    return columns.T


def interpolate(table: Array, nodal: Array) -> Array:
    """Values (cells, points, ..., k) in Fortran order, of a basis (..., points, nodes)."""
    values = table.reshape(-1, table.shape[-1]) @ np.ascontiguousarray(nodal.T)
    return values.reshape(len(values), *table.shape[:-1], len(nodal)).T


def product(first: Array, second: Array) -> Array:
    """``first @ second`` for small matrices in Fortran order."""
    return np.einsum("...ij,...jk->...ik", first, second, order="F")


def distinct(values: Array) -> Array:
    """Sorted and each once. For integers this is many times as fast as NumPy's hashing."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def by_value(values: Array) -> Iterator[tuple[int, Array]]:
    """Each of some integers in rising order, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def starts_of(lengths: Array) -> Array:
    """Where each of consecutive runs of some lengths begins."""
    return np.cumsum(lengths) - lengths


def runs(lengths: Array) -> tuple[Array, Array]:
    """For runs of some lengths, each item's run and its place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - starts_of(lengths)[run]


def components(first: Array, second: Array, size: int) -> Array:
    """Number the connected parts of a graph. Importing SciPy's routine takes longer than this."""
    root = np.arange(size)
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(root, root[root]):
            root = root[root]
        apart = root[first] != root[second]
        first, second = root[first[apart]], root[second[apart]]
    return np.unique(root, return_inverse=True)[1]


class RowIndex:
    """Numbers the distinct rows of vertices in a table, whatever the order within a row.

    Rows are packed into integers, which sort several times as fast as bytes.

    Attributes:
        numbers: That of each row of the table, from 0 to ``count`` − 1.
    """

    def __init__(self, rows: Array) -> None:
        self._base, self._width = int(rows.max(initial=0)) + 1, rows.shape[1]
        # The distinct keys after each column at which they were renumbered, so as not to overflow.
        self._known: dict[int, Array] = {}
        keys, span = np.zeros(len(rows), dtype=np.int64), 1
        for k, column in enumerate(np.sort(rows, axis=1).T):
            keys, span = keys * self._base + column, span * self._base
            if k == self._width - 1 or span * self._base > _LARGEST_KEY:
                self._known[k], keys = np.unique(keys, return_inverse=True)
                span = len(self._known[k])
        self.numbers, self.count = keys, span

    @cached_property
    def first(self) -> Array:
        """For each number, the first row of the table that has it."""
        rows = np.full(self.count, len(self.numbers))
        np.minimum.at(rows, self.numbers, np.arange(len(self.numbers)))
        return rows

    @cached_property
    def counts(self) -> Array:
        """For each number, how many rows have it."""
        return np.bincount(self.numbers)

    @property
    def twins(self) -> Array:
        """For each row that is listed twice, the other one, and else −1."""
        rows, same = np.arange(len(self.numbers)), self.numbers
        others = np.bincount(same, rows)[same].astype(int) - rows
        return np.where(self.counts[same] == 2, others, -1)

    def find(self, rows: Array) -> Array:
        """The number of each of other ``rows``, or −1 if the table lacks it."""
        if not self.count or rows.shape[1] != self._width:
            return np.full(len(rows), -1)
        found = ((rows >= 0) & (rows < self._base)).all(axis=1)
        keys = np.zeros(len(rows), dtype=np.int64)
        for k, column in enumerate(np.sort(rows, axis=1).T):
            keys = keys * self._base + column
            if (known := self._known.get(k)) is not None:
                places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
                found &= known[places] == keys
                keys = places
        return np.where(found, keys, -1)
