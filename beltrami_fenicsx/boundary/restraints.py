"""What supports do to the displacement: constraints, free rigid motions, and load balance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..fem.constraints import Constraints
from ..fem.spaces import rigid_modes
from ..mesh import geometry
from ..mesh.pieces import pieces_of_nodes
from ..runtime.parallel import max_over_ranks, sum_over_ranks
from ..runtime.values import format_point
from .boundaries import LoadBoundary
from .supports import Combined
from .terms import SAME_DIRECTION, LoadTerm, Restraint

# Net load over gross load. Below the first it is quadrature error; between the two it is what a
# faceted boundary makes of balanced loads.
_NEGLIGIBLE, _TOLERABLE = 1e-4, 2e-3
# Squares, relative to the largest: of the difference at which two supports disagree, and of a
# rigid motion that the supports let pass.
_CLASH, _UNRESISTED = 1e-8, 1e-12
# Components of the net load below this share are printed as zero.
_ROUND_OFF = 1e-10


def _normal_equations(restraints: Iterable[Restraint], space: fem.FunctionSpace) -> Array:
    """At each owned node, the sum of (d, v)⊗(d, v) over its conditions d·u = v."""
    dim, count = space.mesh.geometry.dim, space.dofmap.index_map.size_local
    sums = np.zeros((count, dim + 1, dim + 1))
    for nodes, directions, values in restraints:
        owned = nodes < count
        rows = np.dstack([np.broadcast_to(directions, (*values.shape, dim)), values])[owned]
        sums[nodes[owned]] += rows.mT @ rows
    return sums


def shares_of_reaction(
    boundary: LoadBoundary, space: fem.FunctionSpace, reaction: Array
) -> list[Array]:
    """Each term's part (owned nodes, d) of the forces on the nodes that it holds. Collective.

    Terms that hold one node in the same direction share equally.
    """
    dim, restraints = space.mesh.geometry.dim, [list(t.restraints(space)) for t in boundary.terms]
    gram = _normal_equations(chain(*restraints), space)[:, :dim, :dim]
    held, common = np.flatnonzero(gram.any(axis=(1, 2))), np.zeros((len(gram), 1, dim))
    inverse = np.linalg.pinv(gram[held], rtol=SAME_DIRECTION, hermitian=True)
    common[held] = reaction.reshape(-1, 1, dim)[held] @ inverse
    return [np.vecdot(_normal_equations(own, space)[:, :dim, :dim], common) for own in restraints]


def support_constraints(
    boundary: LoadBoundary, space: fem.FunctionSpace
) -> tuple[Constraints, str | None]:
    """Those on a displacement ``space``, and where two supports meet and disagree. Collective."""
    for shared in (term for term in boundary.holders if isinstance(term, Combined)):
        if place := _merged(shared.members, space)[1]:
            raise ValueError(
                f"The supports on {shared.selection.label} overlap, and prescribe different "
                f"displacements near {place}. Let them agree, or give each facet one."
            )
    return _merged(boundary.terms, space)


def _merged(terms: Sequence[LoadTerm], space: fem.FunctionSpace) -> tuple[Constraints, str | None]:
    """The constraints of some terms, and a place at which they disagree."""
    mesh, dim = space.mesh, space.mesh.geometry.dim
    sums = _normal_equations((held for term in terms for held in term.restraints(space)), space)
    nodes = np.flatnonzero(sums[:, :dim, :dim].any(axis=(1, 2)))
    gram, right, squares = sums[nodes, :dim, :dim], sums[nodes, dim, :dim], sums[nodes, dim, dim]
    inverse = np.linalg.pinv(gram, rtol=SAME_DIRECTION, hermitian=True)
    values = np.einsum("nij,nj->ni", inverse, right)
    misfit = squares - np.vecdot(values, right)
    clashing = nodes[misfit > _CLASH * max_over_ranks(mesh.comm, squares)]
    where = space.tabulate_dof_coordinates()[clashing] if len(clashing) else np.zeros((0, dim))
    place = geometry.format_any_point(mesh, where)
    return Constraints(space, nodes, np.eye(dim) - inverse @ gram, values), place


@dataclass(frozen=True)
class Piece:
    """One connected body.

    Attributes:
        nodes: Its owned nodes in the displacement space.
        motions: Its rigid motions there, (motions, nodes, d), as in `rigid_modes`. A body of
            revolution has only that along its axis.
        free: Orthonormal rows that combine ``motions`` into those the supports allow.
    """

    nodes: Array
    motions: Array
    free: Array


def pieces_under(
    constraints: Constraints, springs: Array | None = None, revolved: bool = False
) -> list[Piece]:
    """The pieces of the mesh, with the freedom that is left to them. Collective.

    ``springs`` has their forces (motions, owned nodes, d) against each of `rigid_modes`.
    """
    space, dim = constraints.space, constraints.width
    count, piece_of_node = pieces_of_nodes(space)
    motions = np.reshape(rigid_modes(space), (dim * (dim + 1) // 2, -1, dim))
    # The hoop stress resists all but the motion along the axis.
    rigid = [1] if revolved else list(range(len(motions)))
    pieces = []
    for number in range(count):
        nodes = np.flatnonzero(piece_of_node == number)
        own = motions.take(nodes, axis=1)
        _, resisted = _resisted(constraints, nodes, own)
        gram = sum_over_ranks(space.mesh.comm, np.tensordot(resisted, resisted, ((1, 2), (1, 2))))
        if springs is not None:
            work = np.tensordot(own, springs[:, nodes], ((1, 2), (1, 2)))
            gram += sum_over_ranks(space.mesh.comm, (work + work.T) / 2)
        stiffness, combinations = np.linalg.eigh(gram[np.ix_(rigid, rigid)])
        free = combinations.T[stiffness <= _UNRESISTED * np.linalg.norm(gram, 2)]
        pieces.append(Piece(nodes, own[rigid], free))
    return pieces


def _resisted(constraints: Constraints, nodes: Array, motions: Array) -> tuple[Array, Array]:
    """The constraints that act on sorted ``nodes``, and what they forbid of each motion there."""
    rows = np.flatnonzero(np.isin(constraints.nodes, nodes))
    moved = motions[:, np.searchsorted(nodes, constraints.nodes[rows])]
    return rows, moved - np.einsum("nij,mnj->mni", constraints.free[rows], moved)


def without_rigid_part(
    constraints: Constraints, pieces: list[Piece], turn: bool
) -> tuple[Constraints, Array]:
    """The constraints less the nearest translation, or with ``turn`` rigid motion. Collective.

    It causes no stress, but a large one would drown the stress in the solver's tolerance. It is
    returned too, at the owned nodes.
    """
    comm, values = constraints.space.mesh.comm, constraints.values.copy()
    removed = np.zeros((constraints.size // constraints.width, constraints.width))
    for piece in pieces:
        motions = piece.motions if turn else piece.motions[: constraints.width]
        rows, resisted = _resisted(constraints, piece.nodes, motions)
        gram = sum_over_ranks(comm, np.tensordot(resisted, resisted, ((1, 2), (1, 2))))
        right = sum_over_ranks(comm, np.tensordot(resisted, values[rows], 2))
        amounts = np.linalg.pinv(gram, rtol=_UNRESISTED) @ right
        values[rows] -= np.tensordot(amounts, resisted, 1)
        removed[piece.nodes] = np.tensordot(amounts, motions, 1)
    return replace(constraints, values=values), removed.ravel()


def free_modes(constraints: Constraints, pieces: list[Piece]) -> list[Array]:
    """The rigid motions that the supports allow, as owned entries."""
    modes = []
    for piece in pieces:
        for motion in np.tensordot(piece.free, piece.motions, 1):
            mode = np.zeros(constraints.size)
            mode.reshape(-1, constraints.width)[piece.nodes] = motion
            modes.append(constraints.project(mode))
    return modes


def balance_warnings(space: fem.FunctionSpace, pieces: list[Piece], load: Array) -> list[str]:
    """Raise if the nodal forces ``load`` would set a piece moving; warn if barely. Collective."""
    mesh, dim, messages = space.mesh, space.mesh.geometry.dim, []
    for piece in pieces:
        forces = load.reshape(-1, dim)[piece.nodes]
        net = sum_over_ranks(mesh.comm, np.tensordot(piece.motions, forces, 2))
        gross = sum_over_ranks(mesh.comm, np.linalg.norm(forces, axis=1).sum())
        excess = np.linalg.norm(piece.free @ net)
        if excess <= _NEGLIGIBLE * gross:
            continue
        net[np.abs(net) < _ROUND_OFF * gross] = 0
        which = "the body"
        if len(pieces) > 1:
            place = geometry.format_any_point(mesh, space.tabulate_dof_coordinates()[piece.nodes])
            which += f" that holds {place}"
        message = (
            f"The loads on {which} are out of balance, and no support keeps it in equilibrium: "
        )
        if len(net) == 1:
            message += f"the net force along the axis is {net[0]:.6g}."
        else:
            message += (
                f"the net force is {format_point(net[:dim])} and the net moment about "
                f"{format_point(geometry.bounding_box(mesh).mean(axis=0))} is "
                f"{format_point(net[dim:] * geometry.diameter(mesh))}."
            )
        if excess > _TOLERABLE * gross:
            apart = (
                f" The mesh has {len(pieces)} separate bodies. If they should be one, fuse or "
                "fragment them before meshing, so that they share their nodes."
            )
            cure = "Balance the loads, or add a support." + apart * (len(pieces) > 1)
            raise ValueError(f"{message} {cure}")
        messages.append(f"{message} This small excess was spread over the body.")
    return messages
