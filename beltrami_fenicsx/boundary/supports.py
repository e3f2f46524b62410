"""Mirrors, supports, springs, and the axis of a body of revolution. All of it is collective."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..fem.fields import Field
from ..mesh import connectivity, geometry
from ..mesh.domain import Patch
from ..runtime.parallel import on_any_rank
from .markers import Selection, nodes_on, require_disjoint
from .terms import SAME_DIRECTION, Faces, LoadTerm, Misfit, Restraint
from .walls import Wall, wall_directions

# The share of the largest radius within which a node is on the axis; it allows for six digits.
_ON_AXIS = 1e-6


def _along(normals: Array) -> Array:
    return normals[..., :, None] * normals[..., None, :]


class Mirror(LoadTerm):
    """Planes of symmetry."""

    def held(self, normals: Array) -> Array:
        return _along(normals)

    def restraints(self, space: fem.FunctionSpace) -> Iterator[Restraint]:
        """No displacement along the normal."""
        for plane in self.planes:
            nodes = nodes_on(space, {self.selection.dim - 1: plane.facets})
            yield Restraint(nodes, plane.normal[None], np.zeros((len(nodes), 1)))

    def misfits(self, faces: Faces) -> list[Misfit]:
        """Those of any support, where the displacement along the normal has no slope."""
        heat = faces.matrices(0 * _along(faces.rule.normals)) if faces.heat is None else faces.heat
        return faces.supported(self.held(faces.rule.normals), faces.traction, -heat)


class _Guided(LoadTerm):
    """A support whose misfits need the guide."""

    needs_guide = True

    def misfits(self, faces: Faces) -> list[Misfit]:
        """The loads and springs in the free directions, and the guide's slope in the held ones."""
        traction = faces.traction
        if (stiffness := self.stiffness(faces.rule.points, faces.rule.normals)) is not None:
            traction = traction - np.vecdot(stiffness, faces.displacement[:, :, None])
        return faces.supported(self._firmness(faces), traction, faces.guide)

    def _firmness(self, faces: Faces) -> Array:
        """`held`, toward which springs tend as they grow stiffer than the cells that they carry.

        Their force is then a large stiffness times a small and inexact displacement.
        """
        held, identity = self.held(faces.rule.normals), np.eye(self.selection.dim)
        if (springs := self.stiffness(faces.rule.points, faces.rule.normals)) is None:
            return held
        springs = (identity - held) @ springs @ (identity - held)
        sizes, axes = np.linalg.eigh(springs)
        shares = np.abs(sizes) / (np.abs(sizes) + faces.stiffness[..., None])
        return held + axes * shares[..., None, :] @ axes.mT


@dataclass(frozen=True)
class Support(_Guided):
    """Held ``axes``, with one vector field or a scalar field for each of them."""

    axes: list[int]

    def held(self, normals: Array) -> Array:
        return super().held(normals) + np.diag(np.isin(np.arange(self.selection.dim), self.axes))

    def displacement(self, points: Array, normals: Array) -> Array:
        values = np.full(normals.shape, np.nan)
        values[..., self.axes] = np.dstack(self._sampled(points))
        return values

    def restraints(self, space: fem.FunctionSpace) -> Iterator[Restraint]:
        nodes = nodes_on(space, self.selection.entities)
        values = np.column_stack([given.at_nodes(space, nodes) for given in self.fields])
        yield Restraint(nodes, np.eye(self.selection.dim)[self.axes], values)


@dataclass(frozen=True)
class OnWalls(_Guided):
    """A support along the normal of the true surface. A solve gives it its ``walls``."""

    mesh: Mesh
    walls: Sequence[Wall] = field(default=(), kw_only=True)

    def on(self, patch: Patch, restricted: Callable[[Field], Field]) -> Self:
        """With the same walls, whose shape a patch is too small to tell."""
        walls = [
            w._replace(facets=patch.entities(self.selection.dim - 1, w.facets)) for w in self.walls
        ]
        return replace(super().on(patch, restricted), mesh=patch.mesh, walls=walls)

    def true_normals(self, points: Array, normals: Array) -> Array:
        positions, _ = geometry.facet_frames(self.mesh, self.selection.facets, points)
        true = normals.copy()
        for facets, glide in self.walls:
            rows = np.isin(self.selection.facets, facets)
            true[rows] = glide.normals(positions[rows], normals[rows])
        return true


class Slider(OnWalls):
    """Frictionless walls."""

    def held(self, normals: Array) -> Array:
        return _along(normals)

    def restraints(self, space: fem.FunctionSpace) -> Iterator[Restraint]:
        """No displacement along the normal of each wall."""
        points = space.tabulate_dof_coordinates()[:, : self.selection.dim]
        for facets, glide in self.walls:
            nodes = nodes_on(
                space, {self.selection.dim - 1: np.intersect1d(facets, self.selection.facets)}
            )
            directions = glide.tilted(points[nodes], wall_directions(space, facets, nodes))
            yield Restraint(nodes, directions, np.zeros(directions.shape[:2]))


class Foundation(OnWalls):
    """Springs, with a field for the stiffness along the normal and one for that across it."""

    def stiffness(self, points: Array, normals: Array) -> Array:
        normal, tangential = (values[..., None, None] for values in self._sampled(points))
        if on_any_rank(self.fields[0].comm, (normal < 0).any() or (tangential < 0).any()):
            raise ValueError(
                f"The stiffness on {self.selection.label} is negative; give 0 or more."
            )
        along = _along(self.true_normals(points, normals))
        return tangential * np.eye(self.selection.dim) + (normal - tangential) * along

    def surface_ties(self, faces: Faces) -> list[Misfit]:
        """The strain in the surface, as far as the springs are soft."""
        softness = 1 - np.linalg.eigvalsh(self._firmness(faces))[..., -1, None, None, None]
        return [Misfit(*(softness * np.asarray(side) for side in tie)) for tie in faces.tied()]


@dataclass(frozen=True)
class Combined(_Guided):
    """Several supports on the same facets, as a roller and a spring, or one for each axis."""

    members: list[LoadTerm]

    def held(self, normals: Array) -> Array:
        """The directions that any of them holds."""
        squares = sum(member.held(normals) for member in self.members)
        return np.linalg.pinv(squares, rtol=SAME_DIRECTION, hermitian=True) @ squares

    def displacement(self, points: Array, normals: Array) -> Array:
        """The components that any of them prescribes."""
        return reduce(np.fmax, (member.displacement(points, normals) for member in self.members))

    def stiffness(self, points: Array, normals: Array) -> Array | None:
        """That of all their springs."""
        found = [member.stiffness(points, normals) for member in self.members]
        springs = [one for one in found if one is not None]
        return np.sum(springs, axis=0) if springs else None


def one_for_each_facet(mesh: Mesh, terms: Sequence[LoadTerm]) -> list[LoadTerm]:
    """The exclusive terms, cut apart where they overlap, and there `Combined`."""
    holders, facet_dim = [term for term in terms if term.exclusive], mesh.topology.dim - 1
    for closed in (term for term in holders if not term.takes_loads):
        for other in (term for term in terms if term is not closed):
            require_disjoint(mesh, [closed.selection, other.selection])
    facets = np.unique(np.concatenate([term.selection.facets for term in holders]))
    table = np.column_stack([np.isin(facets, term.selection.facets) for term in holders])
    patterns = sorted(set().union(*mesh.comm.allgather(set(map(tuple, table.tolist())))))
    found = []
    for pattern in patterns[::-1]:
        members = [holders[k] for k in np.flatnonzero(pattern)]
        label = " and ".join(dict.fromkeys(member.selection.label for member in members))
        selection = Selection(
            label, facet_dim + 1, [(label, {facet_dim: facets[(table == pattern).all(1)]})]
        )
        members = [replace(member, selection=selection) for member in members]
        # A mirror that is named twice stays one, which needs no guide.
        alone = len(members) == 1 or all(isinstance(member, Mirror) for member in members)
        found.append(members[0] if alone else Combined(selection, [], members))
    return found


def require_radii(mesh: Mesh) -> None:
    """Raise if the mesh crosses the axis."""
    x = mesh.geometry.x[np.argsort(mesh.geometry.x[:, 0])]
    if place := geometry.format_any_point(mesh, x[x[:, 0] < -_reach(mesh)]):
        raise ValueError(
            f"The mesh has a negative radius at {place}. In a body of revolution, x is the radius "
            "and y the axis; mesh only the half of the section where x is 0 or more."
        )


def axis_facets(mesh: Mesh) -> Array:
    """The owned boundary facets that lie on it."""
    facets = connectivity.boundary_facets(mesh)
    points, _ = geometry.facet_frames(mesh, facets, np.array([[0.0], [0.5], [1.0]]))
    return facets[(points[..., 0] <= _reach(mesh)).all(axis=1)]


def require_off_axis(mesh: Mesh, selection: Selection) -> None:
    """Raise if a load's facets all lie on the axis, where they have no area."""
    others = np.setdiff1d(selection.facets, axis_facets(mesh))
    if on_any_rank(mesh.comm, len(selection.facets)) and not on_any_rank(mesh.comm, len(others)):
        raise ValueError(
            f"{selection.label} is the axis of the body, which has no area and so takes no load. "
            "In a body of revolution, x is the radius and y the axis."
        )


@dataclass(frozen=True)
class Axis(LoadTerm):
    """It keeps every node on it from moving outward, and needs no condition on the stress."""

    def held(self, normals: Array) -> Array:
        return super().held(normals) + np.diag([1, 0])

    def restraints(self, space: fem.FunctionSpace) -> Iterator[Restraint]:
        """Also where the mesh touches it at a vertex only."""
        nodes = np.flatnonzero(space.tabulate_dof_coordinates()[:, 0] <= _reach(space.mesh))
        yield Restraint(nodes, np.eye(2)[:1], np.zeros((len(nodes), 1)))

    def misfits(self, faces: Faces) -> list[Misfit]:
        return []


def _reach(mesh: Mesh) -> float:
    return _ON_AXIS * float(np.abs(geometry.bounding_box(mesh)[:, 0]).max())
