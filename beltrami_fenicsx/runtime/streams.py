"""Arrays moved to and from rank 0 in pieces of bounded size. Everything here is collective.

Pickled messages end at 2 GiB in some MPI libraries, so the rows travel as plain buffers.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from .parallel import on_root, raising_on_all_ranks

# Large enough to hide the latency of a network or a disk, and small beside any rank's own data.
PIECE_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Stream:
    """An array of which only a piece is held at a time. ``pieces()`` gives its rows in order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pieces: Callable[[], Iterator[Array]]

    @property
    def nbytes(self) -> int:
        """The size of the whole array."""
        return math.prod(self.shape) * self.dtype.itemsize

    def copy_into(self, target: Any) -> None:
        """Fill an array or an HDF5 dataset of the same shape."""
        start = 0
        for piece in self.pieces():
            target[start : start + len(piece)] = piece
            start += len(piece)


def rows_within(limit: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """How many rows of an array fit into ``limit`` bytes; at least one. Local."""
    return max(1, limit // max(1, math.prod(shape[1:]) * dtype.itemsize))


def stream_to_root(
    comm: MPI.Comm, arrays: Mapping[str, Array], consume: Callable[[dict[str, Stream]], None]
) -> None:
    """Run ``consume`` on rank 0, with all ranks' rows of each array in rank order.

    The other ranks send a piece only when asked, so ``consume`` may fail at any point and leave
    no message under way. Its error is raised on all ranks.
    """
    layouts = comm.allgather([(len(rows), rows.dtype.str) for rows in arrays.values()])
    counts = [[count for count, _ in column] for column in zip(*layouts, strict=True)]
    types = [np.result_type(*{kind for _, kind in column}) for column in zip(*layouts, strict=True)]
    with raising_on_all_ranks(comm):
        own = list(map(np.ascontiguousarray, arrays.values(), types))
    # A communicator of its own keeps these messages apart from any that the user has under way.
    line = comm.Dup()

    def pieces(index: int) -> Iterator[Array]:
        rows = own[index]
        step = rows_within(PIECE_BYTES, rows.shape, rows.dtype)
        for rank, count in enumerate(counts[index]):
            for start in range(0, count, step):
                if rank == 0:
                    yield rows[start : start + step]
                    continue
                piece = np.empty((min(step, count - start), *rows.shape[1:]), rows.dtype)
                line.send((index, start, start + len(piece)), rank)
                line.Recv([piece, MPI.BYTE], rank)
                yield piece

    streams = {
        name: Stream((sum(counts[k]), *own[k].shape[1:]), types[k], partial(pieces, k))
        for k, name in enumerate(arrays)
    }
    with raising_on_all_ranks(comm):
        try:
            if comm.rank == 0:
                consume(streams)
            else:
                for index, start, stop in iter(lambda: line.recv(source=0), None):
                    line.Send([own[index][start:stop], MPI.BYTE], 0)
        finally:
            if comm.rank == 0:
                for rank in range(1, comm.size):
                    line.send(None, rank)
            line.Free()


def rows_on_root(comm: MPI.Comm, rows: Array) -> Array:
    """All ranks' rows on rank 0, in rank order; no rows on the others."""
    whole = rows[:0]

    def collect(streams: dict[str, Stream]) -> None:
        nonlocal whole
        whole = np.empty(streams["rows"].shape, streams["rows"].dtype)
        streams["rows"].copy_into(whole)

    stream_to_root(comm, {"rows": rows}, collect)
    return whole


def stream_from_root(comm: MPI.Comm, source: Any) -> Stream:
    """Rank 0's array or HDF5 dataset for all ranks, which must each take every piece."""
    # HDF5 reads a chunk whole to check its sum, so a read should not be shorter than a chunk.
    shape, dtype, chunks = on_root(
        comm, lambda: (source.shape, source.dtype, getattr(source, "chunks", None) or (1,))
    )
    step = rows_within(PIECE_BYTES, shape, dtype)
    per_read = step * math.ceil(chunks[0] / step)

    def pieces() -> Iterator[Array]:
        for start in range(0, shape[0], step):
            offset = start % per_read
            with raising_on_all_ranks(comm):
                piece = np.empty((min(step, shape[0] - start), *shape[1:]), dtype)
                if comm.rank == 0:
                    if offset == 0:
                        held = source[start : start + per_read]
                    piece[:] = held[offset : offset + step]
            comm.Bcast([piece, MPI.BYTE])
            yield piece

    return Stream(shape, dtype, pieces)


def rows_from_root(comm: MPI.Comm, source: Any, wanted: Array) -> Array:
    """``source[wanted]``, where only rank 0 has the source and each rank wants rows of its own."""
    stream, order = stream_from_root(comm, source), np.argsort(wanted)
    with raising_on_all_ranks(comm):
        if wanted.max(initial=-1) >= stream.shape[0]:
            raise IndexError(f"an array ends after {stream.shape[0]} rows")
        rows = np.empty((len(wanted), *stream.shape[1:]), stream.dtype)
    ascending, start = wanted[order], 0
    for piece in stream.pieces():
        first, last = np.searchsorted(ascending, [start, start + len(piece)])
        rows[order[first:last]] = piece[ascending[first:last] - start]
        start += len(piece)
    return rows
