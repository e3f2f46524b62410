"""Evaluating a function at physical points, wherever in a distributed mesh they lie."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.geometry import bb_tree, compute_collisions_points
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..errors import spelled
from ..forms.arguments import stored_components
from ..mesh import connectivity, geometry
from ..runtime.parallel import max_over_ranks, raising_on_all_ranks, sum_over_ranks
from ..runtime.values import format_point
from . import spaces
from .regions import Regions

# Distances in units of a cell. Curved cells only approximate the true boundary, and a point
# on that boundary should count as inside.
_STRAIGHT_TOLERANCE, _CURVED_TOLERANCE = 1e-6, 2e-3
# A point this near a cell misses it by round-off only.
_ROUND_OFF = 5e-10
# How far a curved cell may reach beyond the box round its nodes, in units of that box.
_BULGE = 0.1
# In cells. The search for a point's cell follows a cell's map half a cell beyond it, no farther.
FARTHEST = 0.4
_NEWTON_STEPS, _LONGEST_STEP = 25, 0.2
_PAIRS_PER_BATCH = 50_000


def unpack_tensors(stored: Array, shape: tuple[int, ...]) -> Array:
    """Values (..., *shape) from stored components; a symmetric tensor stores one triangle."""
    if len(shape) == 2 and stored.shape[-1] != shape[0] * shape[1]:
        slots = np.zeros(shape, dtype=int)
        for slot, (i, j) in enumerate(stored_components(shape[0])):
            slots[i, j] = slots[j, i] = slot
        return stored[..., slots]
    return stored.reshape((*stored.shape[:-1], *shape))


def node_round_off(mesh: Mesh) -> float:
    """How far a file of low precision may have moved the nodes of a mesh; see `read_stress`."""
    return getattr(mesh, "_round_off", 0.0)


def is_lagrange(function: fem.Function | ufl.Argument) -> bool:
    """Whether the function is a block of scalar Lagrange functions, continuous or not."""
    space = function.ufl_function_space()
    # A part of a mixed function shares its array with the other parts.
    whole = not (isinstance(space, fem.FunctionSpace) and space.component())
    element = function.ufl_element()
    return whole and not element.is_mixed and element.element_family == basix.ElementFamily.P


@dataclass(frozen=True)
class Located:
    """Points in a mesh: which of them this rank answers for, and their cells and reference points.

    ``distances`` are those of all points from their cells, in units of a cell.
    """

    mesh: Mesh
    distances: Array
    mine: Array
    cells: Array
    reference: Array

    @classmethod
    def of(
        cls, mesh: Mesh, points: Array, tolerance: float, among: Array | None = None
    ) -> "Located":
        """Search all owned cells, or those ``among`` them, for ``points`` (n, 3). Collective."""
        cells, reference, distance = _nearest_cells(mesh, points, tolerance, among)
        nearest = distance.copy()
        mesh.comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MIN)
        # A point on a partition edge is found twice; the lowest rank answers.
        owner = np.where(distance == nearest, mesh.comm.rank, mesh.comm.size)
        mesh.comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
        mine = (owner == mesh.comm.rank) & (nearest <= tolerance)
        return cls(mesh, nearest, mine, cells[mine], reference[mine])

    def extended_to(self, points: Array) -> "Located":
        """The same cells, evaluated at other ``points`` close by."""
        dim, cells = self.mesh.topology.dim, self.cells
        if not len(cells):
            return self
        nodes = self.mesh.geometry.x[self.mesh.geometry.dofmaps[0][cells], :dim]
        reference, distance = _pull_back(self.mesh, nodes, points[self.mine, :dim])
        reached = np.isfinite(distance)[:, None]
        return replace(self, reference=np.where(reached, reference, self.reference))

    def stored(self, function: fem.Function) -> Array:
        """The stored components of a Lagrange function at this rank's points."""
        space = function.function_space
        if not len(self.cells):
            return np.zeros((0, space.dofmap.index_map_bs))
        table = space.element.basix_element.tabulate(0, self.reference)[0, :, :, 0]
        return np.einsum("pn,pnc->pc", table, spaces.in_cells(function, self.cells))

    def shared(self, own: Array) -> Array:
        """A row for every point from those for this rank's; zero if not found. Collective."""
        rows = np.zeros((len(self.mine), *own.shape[1:]))
        rows[self.mine] = own
        return sum_over_ranks(self.mesh.comm, rows)


def locate(
    regions: Regions, points: Array, name: str, tolerance: float | None, among: Array | None = None
) -> tuple[list[Located], Array]:
    """The points in each region, and which regions hold each (regions, n). Collective.

    Only the owned cells ``among`` are searched, if given. A point on an interface is in several.
    """
    mesh, curved = regions.mesh, geometry.coordinate_element(regions.mesh).degree > 1
    usual = _CURVED_TOLERANCE if curved else _STRAIGHT_TOLERANCE
    tolerance = getattr(mesh, "_probe_tolerance", usual) if tolerance is None else tolerance
    parts = map(regions.cells, range(regions.count))
    found = [
        Located.of(
            mesh, points, tolerance, cells if among is None else np.intersect1d(cells, among)
        )
        for cells in parts
    ]
    distances = np.array([located.distances for located in found])
    nearest = distances.min(axis=0)
    outside = points[nearest > tolerance, : mesh.geometry.dim]
    if len(outside):
        lower, upper = map(format_point, geometry.bounding_box(mesh))
        others = f" (and {len(outside) - 1} more)" if len(outside) > 1 else ""
        place = f"the mesh, which spans {lower} to {upper}" if among is None else "that region"
        raise ValueError(
            f"{name}: the point {format_point(outside[0])}{others} is outside {place}. Check the "
            "coordinates and their units."
        )
    return found, distances <= np.minimum(nearest + usual, tolerance)


def values_at(
    function: fem.Function, points: Array, name: str, tolerance: float | None = None
) -> Array:
    """Values (n, *shape) at ``points`` (n, 3). Collective; all ranks give and get the same.

    On an interface they are those of the side that holds more points, as a submodel needs. Three
    further columns of ``points`` choose the side instead: they are a point close by on that side.
    """
    found, inside = locate(Regions.of(function.function_space), points[:, -3:], name, tolerance)
    if points.shape[1] > 3:
        found = [located.extended_to(points) for located in found]
    stored = np.array([located.shared(located.stored(function)) for located in found])
    sides = (inside * inside.sum(axis=1, keepdims=True)).argmax(axis=0)
    return unpack_tensors(stored[sides, np.arange(len(points))], function.ufl_shape)


def outside(mesh: Mesh, points: Array, among: Array | None = None) -> Array:
    """Whether ``points`` (n, 3) miss the mesh, or some cells, beyond round-off. Collective."""
    return Located.of(mesh, points, _ROUND_OFF, among).distances > _ROUND_OFF


def values_at_own_points(
    function: fem.Function, points: Array, comm: MPI.Comm, name: str, tolerance: float | None
) -> Array:
    """`values_at` where each rank of ``comm`` asks for points of its own. Collective on ``comm``.

    The function may live on all of those ranks, or in one copy on each of several sets of them.
    """
    if not is_lagrange(function):
        raise TypeError(f"{name} lives on another mesh; interpolate it into a Lagrange space.")
    holders = function.function_space.mesh.comm
    _require_holders_among(comm, holders, name)
    parts = holders.allgather(points)
    start = sum(map(len, parts[: holders.rank]))
    # The holders of one copy fail together, but those of another copy may not.
    with raising_on_all_ranks(comm):
        try:
            values = values_at(
                function, np.concatenate(parts), f"{name} comes from another mesh", tolerance
            )
        except ValueError as error:
            cure = spelled("Transfer allows", "give the boundary's source")
            raise ValueError(f"{error} At a curved boundary, {cure} a tolerance.") from None
    return values[start : start + len(points)]


def _require_holders_among(comm: MPI.Comm, holders: MPI.Comm, name: str) -> None:
    """Raise unless all ``holders`` take part. Only ``comm`` is used, as they may be elsewhere."""
    theirs, ours = holders.Get_group(), comm.Get_group()
    ranks = tuple(theirs.Translate_ranks(None, ours))
    theirs.Free()
    ours.Free()
    sets = comm.allgather(hash(ranks))
    with raising_on_all_ranks(comm):
        if MPI.UNDEFINED in ranks:
            raise ValueError(
                f"{name} comes from a mesh that is spread over {holders.size} ranks, and this mesh "
                f"is on only {len(ranks) - ranks.count(MPI.UNDEFINED)} of them. Create both on one "
                "communicator, or save the source and open it with load_solution(path, comm) on "
                "that of this mesh."
            )
        if any(sets[rank] != hash(ranks) for rank in ranks):
            raise ValueError(
                f"{name} comes from meshes on different communicators on different ranks; "
                "give all ranks the same source."
            )


def _nearest_cells(
    mesh: Mesh, points: Array, tolerance: float, among: Array | None
) -> tuple[Array, Array, Array]:
    """For each point this rank's best cell, the reference point, and how far outside that is."""
    dim, owned = mesh.topology.dim, connectivity.owned_cells(mesh)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][owned]]
    lower, upper = nodes.min(axis=1), nodes.max(axis=1)
    curved = geometry.coordinate_element(mesh).degree > 1
    margin = (2 * tolerance + _BULGE * curved) * (upper - lower).max(axis=1, keepdims=True)
    margin += 2 * node_round_off(mesh)
    searched = owned if among is None else among
    tree = bb_tree(mesh, dim, padding=max_over_ranks(mesh.comm, margin), entities=searched)

    best_cell = np.zeros(len(points), dtype=np.int32)
    best_reference, best_distance = np.zeros((len(points), dim)), np.full(len(points), np.inf)
    if len(searched) == 0 or len(points) == 0:
        return best_cell, best_reference, best_distance
    hits = compute_collisions_points(tree, points)
    pairs = np.column_stack([np.repeat(np.arange(len(points)), np.diff(hits.offsets)), hits.array])
    for start in range(0, len(pairs), _PAIRS_PER_BATCH):
        point, cell = pairs[start : start + _PAIRS_PER_BATCH].T
        gap = np.maximum(lower[cell] - points[point], points[point] - upper[cell])
        close = (gap <= margin[cell]).all(axis=1)
        point, cell = point[close], cell[close]
        if len(point) == 0:
            continue
        reference, distance = _pull_back(mesh, nodes[cell, :, :dim], points[point, :dim])
        if node_round_off(mesh):
            # Scaled, not shifted, so that the cell which holds a point still wins.
            inverses = np.linalg.pinv(geometry.central_jacobians(mesh, cell))
            blur = node_round_off(mesh) * np.abs(inverses).sum(axis=(1, 2))
            reach = np.minimum(tolerance + blur, max(FARTHEST, tolerance))
            distance = distance * (max(tolerance, np.finfo(float).tiny) / reach)
        np.minimum.at(best_distance, point, distance)
        won = distance == best_distance[point]
        best_cell[point[won]], best_reference[point[won]] = cell[won], reference[won]
    return best_cell, best_reference, best_distance


def _pull_back(mesh: Mesh, nodes: Array, points: Array) -> tuple[Array, Array]:
    """Newton's method for all pairs at once. DOLFINx's raises on a point outside a curved cell."""
    element, cell = geometry.coordinate_element(mesh), mesh.basix_cell()
    nodes = nodes - points[:, None]
    reference = np.tile(connectivity.middle(cell), (len(points), 1))
    active = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        table = element.tabulate(1, reference[active])[..., 0]
        mapped = np.einsum("kpn,pni->pik", table, nodes[active])
        miss, jacobian = mapped[:, :, :1], mapped[:, :, 1:]
        jacobian[geometry.determinants(jacobian) == 0] = np.eye(points.shape[1])
        step = np.linalg.solve(jacobian, miss)[..., 0]
        # In a thin crescent, a full step would leap to where the cell's map folds over.
        length = np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        reference[active] = np.clip(reference[active] - step / length, -0.5, 1.5)
        active = active[np.abs(step).max(axis=1) > 1e-10]
        if len(active) == 0:
            break
    beyond = reference.sum(axis=1) if connectivity.is_simplex(cell) else reference.max(axis=1)
    distance = np.maximum(0, np.maximum(-reference.min(axis=1), beyond - 1))
    distance[active] = np.inf
    return reference, distance
