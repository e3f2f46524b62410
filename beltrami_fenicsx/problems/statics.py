"""A loaded body: its supports, its nodal forces and its reactions. All of it is collective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..boundary import restraints
from ..boundary.boundaries import LoadBoundary, Sampled
from ..boundary.markers import Key
from ..boundary.totals import load_degree
from ..fem import spaces
from ..fem.body import Body
from ..fem.constraints import Constraints
from ..fem.fields import Field
from ..fem.quadrature import FacetRule, add_at_nodes, mass_action
from ..fem.spaces import centred, motions_at, rigid_modes
from ..fem.temperature import Temperature
from ..mesh import geometry
from ..mesh.domain import Patch
from ..results.resultants import Resultant, by_key, tractions_of
from ..runtime.compiler import Compiler
from ..runtime.parallel import max_over_ranks, sum_over_ranks
from ..solvers.algebra import owned_entries
from ..solvers.assembly import completed_load
from ..solvers.matrix_free.facets import FacetMass

# What is left of a purely rigid motion, as a share of it, once it has been subtracted.
_LEFT_OVER = 1e-7


@dataclass(frozen=True)
class Loading:
    """What a `LoadProblem` solves, with its materials as numbers."""

    compiler: Compiler
    body: Body
    boundary: LoadBoundary
    body_force: Field
    temperature: Temperature | None
    has_cases: bool = False

    def rise(self, degree: int) -> fem.Function | None:
        """Of the temperature, one degree above a stress so that its gradient is as good."""
        return self.temperature and self.temperature.rise(self.body.regions, degree + 1)

    def on(self, patch: Patch, displacement: fem.Function) -> tuple["Loading", Field]:
        """The same on a patch, and there the ``displacement`` of the whole, which moves its cut."""
        compiler, heat = self.compiler.on(patch.mesh), self.temperature
        restricted = partial(Field.on, patch=patch, compiler=compiler)
        whole = Field("The displacement", displacement, displacement.ufl_shape, self.compiler)
        moved, force = restricted(whole), restricted(self.body_force)
        if heat is not None:
            heat = replace(
                heat,
                fields=list(map(restricted, heat.smooth_fields(self.body.regions))),
                factors=heat.factors[patch.parents],
                reference_of_cell=heat.reference_of_cell[patch.parents],
            )
        boundary = self.boundary.on(patch, restricted, moved)
        return Loading(compiler, self.body.on(patch), boundary, force, heat), moved


@dataclass(frozen=True)
class Statics:
    """A problem as a displacement sees it. Its arrays hold the owned unknowns.

    Attributes:
        body: Its materials.
        boundary: The conditions, with their present values.
        sampled: Their tractions.
        constraints: The supports, and through them the displacement space.
        clash: A place at which two of them meet and disagree.
        springs: The foundations, if there are any.
        pieces: The connected pieces, with the freedom that is left to them.
        forces: The mechanical load.
        weight: The part of it that is the body force.
        movement: The size of the prescribed displacements.
        rigid_part: The motion that was taken out of them.
    """

    body: Body
    boundary: LoadBoundary
    sampled: list[Sampled]
    constraints: Constraints
    clash: str | None
    springs: FacetMass | None
    pieces: list[restraints.Piece]
    forces: Array
    weight: Array
    movement: float
    rigid_part: Array | float = 0.0

    @classmethod
    def of(cls, loading: Loading, degree: int) -> "Statics":
        """For the guide of a stress of some ``degree``."""
        body, mesh = loading.body, loading.body.mesh
        # Linear displacements lock in bending, and have no stable pressure below them.
        # Below the order of the cells, a rigid rotation would strain them.
        degree = max(degree, 2, geometry.coordinate_element(mesh).degree)
        space = spaces.lagrange_space(mesh, degree, (mesh.topology.dim,))
        boundary = loading.boundary.at_present(space, body)
        sampled = boundary.sampled(load_degree(space), body)
        constraints, clash = restraints.support_constraints(boundary, space)
        springs, f = _springs(sampled), loading.body_force
        weight = np.zeros(constraints.size) if f.is_zero else _weight(space, f.sampler, body)
        pieces = restraints.pieces_under(constraints, _resistance(springs, space), body.revolved)
        forces, movement = weight + _boundary_forces(space, sampled), _size(constraints)
        return cls(
            body, boundary, sampled, constraints, clash, springs, pieces, forces, weight, movement
        )

    @property
    def space(self) -> fem.FunctionSpace:
        """That of the displacement."""
        return self.constraints.space

    def without_rigid_part(self) -> "Statics":
        """See `restraints.without_rigid_part`. Springs would feel the difference."""
        if not self.movement or self.springs is not None:
            return self
        turn = not self.boundary.planes
        constraints, removed = restraints.without_rigid_part(self.constraints, self.pieces, turn)
        movement = _size(constraints) + _LEFT_OVER * self.movement
        return replace(self, constraints=constraints, movement=movement, rigid_part=removed)

    def spring_forces(self, u: fem.Function) -> Array:
        """The forces that a displacement takes to stretch the springs."""
        if self.springs is None:
            return np.zeros(self.constraints.size)
        return _stretching(self.springs, self.space, spaces.sample_facets(u, self.springs.rule))


def _stretching(springs: FacetMass, space: fem.FunctionSpace, moved: Array) -> Array:
    load = fem.Function(space).x
    springs.rule.add_forces(load, space, np.vecdot(springs.matrices, moved[:, :, None]))
    return completed_load(load)


def _size(constraints: Constraints) -> float:
    return max_over_ranks(constraints.space.mesh.comm, np.abs(constraints.values))


def _springs(sampled: list[Sampled]) -> FacetMass | None:
    found = [(rule, term.stiffness(rule.points, rule.normals)) for term, rule, _, _ in sampled]
    parts = [(rule, k * rule.areas[..., None, None]) for rule, k in found if k is not None]
    if not parts:
        return None
    rules, matrices = zip(*parts, strict=True)
    return FacetMass(FacetRule.joined(list(rules)), np.concatenate(matrices))


def _resistance(springs: FacetMass | None, space: fem.FunctionSpace) -> Array | None:
    """The nodal forces against each rigid motion, of springs scaled to size one.

    The scaling lets soft springs count beside stiff ones.
    """
    if springs is None:
        return None
    rule, dim = springs.rule, space.mesh.geometry.dim
    sizes = np.maximum(np.trace(springs.matrices, axis1=2, axis2=3), np.finfo(float).tiny)
    unit = FacetMass(rule, springs.matrices / sizes[..., None, None])
    motions = motions_at(centred(space.mesh, rule.positions.reshape(-1, dim)))
    loads = [_stretching(unit, space, motion.reshape(rule.positions.shape)) for motion in motions]
    return np.reshape(loads, (len(loads), space.dofmap.index_map.size_local, dim))


def _weight(space: fem.FunctionSpace, sampler: Callable, body: Body) -> Array:
    """The nodal forces of a force per volume, from its `Field.sampler`."""
    rule = basix.make_quadrature(space.mesh.basix_cell(), load_degree(space))
    return completed_load(mass_action(space, rule, sampler(rule[0]), body.depths))


def _boundary_forces(space: fem.FunctionSpace, sampled: list[Sampled]) -> Array:
    load = fem.Function(space).x
    for term, rule, own, _ in sampled:
        rule.add_forces(load, space, rule.areas[..., None] * own)
        if term.point_forces:
            add_at_nodes(load, term.point_forces.nodes, term.point_forces.at_nodes)
    return completed_load(load)


def whole_displacement(statics: Statics, u: fem.Function, keep_rigid_motion: bool) -> fem.Function:
    """The guide with the rigid motion that the supports prescribe.

    What they leave free is chosen so that it has no share in the displacement: a free body's mean
    displacement and mean rotation about its centroid are zero.
    """
    space, entries = statics.space, owned_entries(u.x) + statics.rigid_part
    modes = [] if keep_rigid_motion else restraints.free_modes(statics.constraints, statics.pieces)
    if modes:
        fields = (partial(partial, spaces.sample, spaces.from_owned(space, m)) for m in modes)
        weighted = np.array([_weight(space, field, statics.body) for field in fields])
        local = weighted @ np.column_stack([*modes, entries])
        sums = sum_over_ranks(statics.space.mesh.comm, local)
        entries -= np.linalg.solve(sums[:, :-1], sums[:, -1]) @ np.array(modes)
    whole = spaces.from_owned(statics.space, entries)
    whole.name = "displacement"
    return whole


def reaction_from_stress(statics: Statics, stress: fem.Function) -> Array:
    """Without a guide: the stress on the mirrors, changed as little as balance needs."""
    space, load = statics.space, fem.Function(statics.space).x
    for term, rule, _, traction in statics.sampled:
        net = rule.areas[..., None] * (tractions_of(stress, rule) - traction)
        rule.add_forces(load, space, np.vecdot(term.held(rule.normals), net[:, :, None]))
    reaction, motions = completed_load(load), np.array(rigid_modes(space))
    resisted = motions - [statics.constraints.project(motion.copy()) for motion in motions]
    local = motions @ np.column_stack([*resisted, reaction + statics.forces])
    sums = sum_over_ranks(space.mesh.comm, local)
    return reaction - np.linalg.lstsq(sums[:, :-1], sums[:, -1], rcond=1e-10)[0] @ resisted


def resultants_of(
    statics: Statics, space: fem.FunctionSpace, reaction: Array, u: fem.Function | None
) -> tuple[dict[Key, Resultant], Resultant]:
    """Those of each key and of the body force. ``reaction`` acts on the nodes of ``space``."""
    comm, found = space.mesh.comm, []
    nodes = spaces.owned_positions(space)
    shares = restraints.shares_of_reaction(statics.boundary, space, reaction)
    for (term, rule, own, _), share in zip(statics.sampled, shares, strict=True):
        stiffness = term.stiffness(rule.points, rule.normals)
        if stiffness is not None and u is not None:
            own = own - np.vecdot(stiffness, spaces.sample_facets(u, rule)[:, :, None])
        total = Resultant.of(comm, rule.positions, rule.areas[..., None] * own, rule.areas.sum())
        total += Resultant.of(comm, nodes, share)
        if term.point_forces:
            total += Resultant.of(comm, term.point_forces.positions, term.point_forces.forces)
        found.append(total)
    nodes = nodes if space is statics.space else spaces.owned_positions(statics.space)
    weight = Resultant.of(comm, nodes, statics.weight.reshape(nodes.shape))
    return by_key(zip(statics.boundary.keys, found, strict=False)), weight
