"""Block Jacobi for bad cells, with a block for each component in each cluster of nodes.

A point smoother cannot damp an error that is smooth across a thin cell and rough along it, and
neither can a coarser level. Clusters are the nodes that such cells tie together: lines, planes, and
all the nodes of a sliver. The components keep separate blocks because supports and boundary
penalties hold only some of them. blocks.c factorises them.
"""

from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy
from dolfinx import fem

from ...arrays import Array, in_batches
from ...cells import is_simplex, lagrange
from ...fem import spaces
from ...mesh.pieces import linked_sets
from ...mesh.quality import POOR, CellShapes
from ...runtime.compiler import Compiler, Library
from ...runtime.parallel import on_any_rank, raising_on_all_ranks
from ..assembly import cell_moments
from ..krylov import Krylov
from ..system import LinearSystem

# Lines in boxes are cheap, and pay from a shortness of two. Good simplices come close to that.
_SHORT_IN_BOX = 1.9
# For each node of the finest level, the entries of a factor that cost about two products with the
# operator to apply, and the multiplications that cost about one whole solve.
_FILL, _WORK = 100, 30_000
# If clusters merge into a solid lump that exceeds these, only ever worse cells count as bad.
_LENIENCIES = (1, 1.5, 2.5, 5, 15)
# A cluster that is a whole unsupported body has a singular block.
_LIFT = 1e-9


def node_clusters(
    space: fem.FunctionSpace, shapes: CellShapes, leniency: float = 1
) -> tuple[int, Array]:
    """The number of clusters, and that of each local node or −1. Collective.

    Clusters reach across ranks, so that the partition does not change the smoother. With more
    ``leniency``, cells must be that much worse to count.
    """
    nodes, index_map = space.dofmap.list[: len(shapes.skew)], space.dofmap.index_map
    slivers = nodes[shapes.skew > leniency * POOR]
    links = [np.column_stack([slivers[:, :1].repeat(nodes.shape[1]), slivers.ravel()])]
    cell, degree = space.mesh.basix_cell(), space.element.basix_element.degree
    lattice = lagrange(cell.name, degree).points * degree
    steps = np.rint(lattice[:, None] - lattice)
    shorts = shapes.shortness > leniency * (POOR if is_simplex(cell) else _SHORT_IN_BOX)
    for direction, short in zip(shapes.directions, shorts.T, strict=True):
        neighbours = np.argwhere((steps == direction).all(axis=2))
        links.append(nodes[short][:, neighbours].reshape(-1, 2))
    pairs = np.concatenate(links)
    count, cluster_of_pair = linked_sets(space.mesh, pairs, index_map)

    numbers = np.zeros(index_map.size_local + index_map.num_ghosts)
    numbers[pairs] = cluster_of_pair[:, None] + 1
    known = np.flatnonzero(numbers)[:, None]
    shared = spaces.mean_at_nodes(index_map, known, numbers[known, None])
    return count, np.rint(shared[:, 0]).astype(np.int32) - 1


def cluster_entries(system: LinearSystem, clusters: Array) -> tuple[Array, Array]:
    """Pairs of local nodes in one cluster, and what an owned cell adds there to each component.

    A pair comes in one order only, and once for each cell that holds it.
    """
    space, nodes = system.space, system.space.dofmap.list
    pairs, entries = [np.zeros((0, 2), np.int32)], [np.zeros((0, system.constraints.width))]
    for part in system.pointwise:
        touched = part.cells[(clusters[nodes[part.cells]] >= 0).any(axis=1)]
        for cells in in_batches(touched, nodes.shape[1] ** 2 // 3):
            labels = clusters[nodes[cells]][..., None]
            chosen = np.flatnonzero(np.tril((labels == labels.mT) & (labels >= 0)))
            moments = [one.take(chosen) for one in cell_moments(space, part, cells)]
            cell, i, j = np.unravel_index(chosen, (len(cells), nodes.shape[1], nodes.shape[1]))
            pairs.append(nodes[cells[cell], [i, j]].T)
            entries.append(part.diagonals(np.transpose(moments)))
    return np.concatenate(pairs), np.concatenate(entries)


class Factors:
    """Factors of symmetric positive definite matrices with one pattern, one for each component.

    Attributes:
        order: The nodes in the order of elimination, which is that of `solve`.
        fits: Whether the factors stay within the limit; nothing else may be used if not.
        work: The multiplications that `factorise` takes for each component.
    """

    def __init__(self, kernel: Library, size: int, pairs: Array, limit: int) -> None:
        """Plan for entries at ``pairs`` off the diagonal, and at most ``limit`` in a factor."""
        self._kernel, self._size = kernel, size
        position = _minimum_degree(size, pairs)
        self.order = np.argsort(position)
        first, second = position[pairs.T]
        rows = np.maximum(first, second)
        self._sorting = np.argsort(rows)
        row_start = np.searchsorted(rows[self._sorting], np.arange(size + 1))
        self._pattern = row_start.astype(np.int32), np.minimum(first, second)[self._sorting]
        self._parent, lengths, seen = np.zeros((3, size), np.int32)
        self.fits = kernel("analyse", size, limit, *self._pattern, self._parent, lengths, seen) > 0
        self._start = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        self.work = float(np.sum(lengths.astype(float) ** 2)) / 2

    def factorise(self, entries: Array, diagonal: Array) -> None:
        """Take (pairs, components), where repeated pairs add up, and (nodes, components)."""
        row, pivots = np.empty(self._start[-1], np.int32), diagonal[self.order]
        lower = np.empty((len(row), diagonal.shape[1]))
        matrix = *self._pattern, entries[self._sorting], self._parent
        scratch = np.empty((3, self._size), np.int32), np.zeros_like(pivots)
        self._kernel("factorise", self._size, *matrix, self._start, row, lower, pivots, *scratch)
        self._factors = self._start, row, lower.astype(np.float32), pivots
        del self._pattern, self._sorting

    def solve(self, vector: Array) -> None:
        """Replace a contiguous right-hand side, with its nodes in `order`, by the solution."""
        self._kernel("solve", self._size, *self._factors, vector)


def _minimum_degree(size: int, pairs: Array) -> Array:
    """Each node's turn in an elimination with little fill."""
    if not size:
        return np.zeros(0, np.int32)
    # SciPy gives its ordering only with a factorisation, so ask for one that drops everything.
    graph = scipy.sparse.csc_array((np.full(len(pairs), 1e-9), tuple(pairs.T)), shape=(size, size))
    return scipy.sparse.linalg.spilu(
        graph + scipy.sparse.eye_array(size, format="csc"),
        drop_tol=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    ).perm_c.astype(np.int32)


class BlockJacobi:
    """The inverse of the blocks; outside the clusters it is that of the diagonal."""

    def __init__(self, owner: Krylov, diagonal: Array, nodes: Array, factors: Factors) -> None:
        """``nodes`` are the global numbers of those of the ``factors``, and may be any rank's."""
        self._factors, self._inverse, width = factors, 1 / diagonal.ravel(), diagonal.shape[1]
        comm, alone = owner.ksp.comm, PETSc.COMM_SELF
        wanted, places = (
            owner.own(PETSc.IS().createBlock(width, numbers.astype(PETSc.IntType), comm=alone))
            for numbers in (nodes[factors.order], np.arange(len(nodes)))
        )
        self._whole = owner.own(PETSc.Vec().createMPI((diagonal.size, None), width, comm))
        self._local = owner.own(PETSc.Vec().createSeq(len(nodes) * width, comm=alone))
        self._scatter = owner.own(PETSc.Scatter().create(self._whole, wanted, self._local, places))

    def at_nodes(self, vector: Array) -> Array:
        """The entries (nodes, components) of a vector. Collective."""
        values = self._gathered(vector).reshape(-1, self._whole.getBlockSize())
        return values[np.argsort(self._factors.order)]

    def __call__(self, vector: Array) -> Array:
        """M⁻¹ x, as a view that the next call overwrites. Collective."""
        self._factors.solve(self._gathered(vector))
        self._whole.array *= self._inverse
        self._scatter.scatter(self._local, self._whole, mode=PETSc.ScatterMode.REVERSE)
        return self._whole.array_r

    def _gathered(self, vector: Array) -> Array:
        self._whole.array_w[:] = vector
        self._scatter.scatter(self._whole, self._local)
        return self._local.array


def block_jacobi(
    owner: Krylov, system: LinearSystem, diagonal: Array, compiler: Compiler, finest: LinearSystem
) -> tuple[BlockJacobi | None, Array]:
    """The smoother of one level with this ``diagonal``, if affordable, and the nodes in blocks."""
    comm, width = compiler.comm, system.constraints.width
    source, finest_nodes = Path(__file__).with_name("blocks.c"), finest.unknowns // width
    kernel = compiler.library(source, WIDTH=width)
    for leniency in _LENIENCIES:
        count, clusters = node_clusters(system.space, finest.shapes, leniency)
        if not count:
            return None, clusters[:0]
        with raising_on_all_ranks(comm):
            pairs, entries = cluster_entries(system, clusters)
        pairs, entries = _sent_home(system, count, clusters, pairs, entries)
        with raising_on_all_ranks(comm):
            on_diagonal = pairs[:, 0] == pairs[:, 1]
            nodes, rows = np.unique(pairs[on_diagonal, 0], return_inverse=True)
            pairs = np.searchsorted(nodes, pairs[~on_diagonal])
            factors = Factors(kernel, len(nodes), pairs, _FILL * finest_nodes)
        if not on_any_rank(comm, not factors.fits or factors.work > _WORK * finest_nodes):
            break
    else:
        return None, clusters[:0]

    blocks = BlockJacobi(owner, diagonal.reshape(-1, width), nodes, factors)
    # Unknowns that are held, and nodes that are held obliquely, take no part in blocks.
    mask = np.ones(len(diagonal))
    mask[system.constraints.fixed] = mask.reshape(-1, width)[system.constraints.oblique[0]] = 0
    true, free = blocks.at_nodes(diagonal), blocks.at_nodes(mask)
    with raising_on_all_ranks(comm):
        own = np.transpose([np.bincount(rows, one, len(nodes)) for one in entries[on_diagonal].T])
        entries = entries[~on_diagonal]
        held = np.flatnonzero(~free.all(axis=1)[pairs].all(axis=1))
        entries[held] *= free[pairs[held]].prod(axis=1)
        # The true diagonal brings the boundary terms. That of the cells keeps the block definite.
        factors.factorise(entries, np.maximum(true, own * free) * (1 + _LIFT))
    return blocks, np.flatnonzero(clusters >= 0)


def _sent_home(
    system: LinearSystem, count: int, clusters: Array, pairs: Array, entries: Array
) -> tuple[Array, Array]:
    """Pairs in global numbers with their entries, on the rank that owns most of their cluster."""
    comm, index_map = system.space.mesh.comm, system.space.dofmap.index_map
    if comm.size == 1:
        return pairs, entries
    owned = clusters[: index_map.size_local]
    bids = np.bincount(owned[owned >= 0], minlength=count) * comm.size + comm.rank
    comm.Allreduce(MPI.IN_PLACE, bids, MPI.MAX)
    homes = bids[clusters[pairs[:, 0]]] % comm.size
    numbers = index_map.local_to_global(pairs.ravel()).reshape(-1, 2)
    parts = [(numbers[homes == rank], entries[homes == rank]) for rank in range(comm.size)]
    mine, parts[comm.rank] = parts[comm.rank], (numbers[:0], entries[:0])
    pairs, entries = map(np.concatenate, zip(mine, *comm.alltoall(parts), strict=True))
    return pairs, entries
