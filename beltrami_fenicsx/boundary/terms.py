"""What conditions contribute to a problem, once they are checked against its mesh. Collective.

Misfits are the boundary terms of `forms.load_forms` as arrays at quadrature points. So they compile
nothing, whatever the markers and the loads are.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from dolfinx import fem

from ..arrays import Array, product
from ..fem.body import Body
from ..fem.fields import Field, FieldLike
from ..fem.quadrature import FacetRule
from ..forms.loads import Face
from ..mesh.connectivity import cells_and_sides
from ..mesh.domain import Patch
from ..mesh.surface import Plane
from ..runtime.compiler import Compiler
from .markers import Key, Selection, nodes_on

# Axes count as along or across a normal if they hold all but this share of its square.
_ALIGNED = 0.01
SAME_DIRECTION = 1e-6
"""The square of the angle within which two held directions are one."""


class Matrices(np.ndarray):
    """Matrices (facets, points, units, rows, columns) whose ``*`` is their product, as in UFL."""

    def __mul__(self, other: Any) -> Any:
        return product(self, other).view(Matrices)


def _padded(array: Array, size: int, axes: int) -> Array:
    """The hoop direction of a body of revolution lies in every face, and is not held or loaded."""
    more = size - array.shape[-1]
    widths = [(0, 0)] * (array.ndim - axes) + [(0, more)] * axes
    return np.asfortranarray(np.pad(array, widths) if more else array)


class Units(NamedTuple):
    """σ, Q and 2μ ε for a unit value of each of the unknown's components, (units, d, d).

    With several materials the strain is (facets, points, units, d, d).
    """

    sigma: Matrices
    rotation: Matrices
    strain: Matrices


class Misfit(NamedTuple):
    """‖operator · unknown − data‖², with an operator for each unit and data as one unit."""

    operator: Array
    data: Array | float = 0.0


@dataclass(frozen=True)
class Faces:
    """What a condition needs to state its misfits.

    Attributes:
        rule: On its facets.
        units: Of the unknown.
        stiffness: That of the cells, as force per area and displacement, (facets, points).
        traction: The sum of the loads, (facets, points, d).
        guide: The guide's distortion without its thermal part, (facets, points, 1, d, d).
        displacement: The guide's, (facets, points, d).
        heat: The thermal part of the distortion, like ``guide``; None if it has no shear.
    """

    rule: FacetRule
    units: Units
    stiffness: Array
    traction: Array
    guide: Matrices | None
    displacement: Array
    heat: Matrices | None = None

    def columns(self, vectors: Array) -> Matrices:
        """Vectors (facets, points, d) as the data of a `Misfit`."""
        return _padded(vectors, self.units.sigma.shape[-1], 1)[:, :, None, :, None].view(Matrices)

    def matrices(self, tensors: Array) -> Matrices:
        """The same for tensors (facets, points, d, d)."""
        return _padded(tensors, self.units.sigma.shape[-1], 2)[:, :, None].view(Matrices)

    @property
    def face(self) -> Face:
        """The operators at each point."""
        normal = np.asarray(self.columns(self.rule.normals))
        tangential = np.subtract(np.eye(normal.shape[3]), normal * normal.mT, order="F")
        return Face(normal.view(Matrices), tangential.view(Matrices))

    def supported(self, held: Array, traction: Array, distortion: Matrices | None) -> list[Misfit]:
        """σn is known in the free directions, and a distortion's slope in the ``held`` ones."""
        face, (sigma, rotation, strain) = self.face, self.units
        held, load = self.matrices(held), self.columns(traction)
        return [
            Misfit(face.unheld_traction(held, sigma), load - held * load),
            Misfit(
                face.held_turn(held, strain + rotation, sigma),
                face.held_turn(held, distortion, face.normal * load.mT),
            ),
        ]

    def tied(self) -> list[Misfit]:
        """The strain within the boundary is the guide's, if there is one."""
        if self.guide is None:
            return []
        face, strain = self.face, (self.guide + self.guide.mT) / 2
        return [Misfit(face.surface_strain(self.units.strain), face.surface_strain(strain))]


class Site(NamedTuple):
    """Where a condition acts, and whether that is on a body of revolution."""

    key: Key
    selection: Selection
    compiler: Compiler
    revolved: bool = False

    def field(self, name: str, value: FieldLike, rank: int, hint: str = "") -> Field:
        """A condition's data as a scalar, vector or tensor field."""
        shape = (3 if self.revolved and rank == 2 else self.selection.dim,) * rank
        return Field(f"{name} on {self.selection.label}", value, shape, self.compiler, hint)


class StressTerm(NamedTuple):
    """For `StressProblem`: a known stress if ``essential``, else a known flux."""

    selection: Selection
    data: Field
    essential: bool


class Hold(IntEnum):
    """Which displacements a facet prevents; this decides at which angles a corner is singular."""

    NONE = 0
    NORMAL = 1
    TANGENTIAL = 2
    ALL = 3


class PointForces(NamedTuple):
    """Forces (..., d) at positions (..., d), and the same as forces on nodes of a space."""

    positions: Array
    forces: Array
    nodes: Array
    at_nodes: Array


class Restraint(NamedTuple):
    """At each of ``nodes``, ``directions`` times the displacement is its row of ``values``.

    The directions are rows, the same for all nodes or (nodes, rows, d).
    """

    nodes: Array
    directions: Array
    values: Array


@dataclass(frozen=True)
class LoadTerm:
    """For `LoadProblem`: the base of all terms, which neither loads nor holds.

    Its arrays are (facets, points, ...), at reference facet ``points`` with these ``normals``.
    """

    selection: Selection
    fields: list[Field]
    factor: float = field(default=1.0, kw_only=True)
    """On a load, as in a sum of load cases."""
    point_forces: PointForces | None = field(default=None, kw_only=True)
    """Those that it applies on edges or points."""
    planes: Sequence[Plane] = field(default=(), kw_only=True)
    """The mirrors that it consists of."""

    exclusive: ClassVar[bool] = True
    """Whether it decides what its facets do, as a support does. Loads only add up."""
    takes_loads: ClassVar[bool] = True
    needs_guide: ClassVar[bool] = False
    """Whether only a displacement can express it."""

    def at_present(self, space: fem.FunctionSpace, body: Body) -> "LoadTerm":
        """The term for one solve on a displacement ``space``; raise if its values make no sense."""
        return self

    def on(self, patch: Patch, restricted: Callable[[Field], Field]) -> Self:
        """The term on a patch, with its fields ``restricted`` to that."""
        whole = self.selection
        markers = [(label, patch.group(group)) for label, group in whole.markers]
        selection = replace(whole, markers=markers, inner=list(map(patch.group, whole.inner)))
        planes = [p._replace(facets=patch.entities(whole.dim - 1, p.facets)) for p in self.planes]
        fields = list(map(restricted, self.fields))
        return replace(self, selection=selection, fields=fields, planes=planes)

    def traction(self, points: Array, normals: Array) -> Array:
        """The force per area that it applies."""
        return np.zeros(normals.shape)

    def held(self, normals: Array) -> Array:
        """The projector onto the directions in which it prevents a displacement."""
        return np.zeros(normals.shape + normals.shape[-1:])

    def true_normals(self, points: Array, normals: Array) -> Array:
        """Those along which it acts, if the facets only stand for a curved wall."""
        return normals

    def displacement(self, points: Array, normals: Array) -> Array:
        """The components that it prescribes; NaN for the others."""
        return np.full(normals.shape, np.nan)

    def stiffness(self, points: Array, normals: Array) -> Array | None:
        """The force per area with which it resists a unit displacement, as a matrix."""
        return None

    def restraints(self, space: fem.FunctionSpace) -> Iterator[Restraint]:
        """What it prescribes at the nodes of ``space``."""
        yield from ()

    def misfits(self, faces: Faces) -> list[Misfit]:
        """If it is exclusive, its terms in the least-squares functional. By default σn is known."""
        return [Misfit(faces.face.traction(faces.units.sigma), faces.columns(faces.traction))]

    def surface_ties(self, faces: Faces) -> list[Misfit]:
        """Further terms, which count only where the mesh is coarse."""
        return []

    def holds(self, normals: Array) -> Array:
        """The `Hold` of facets with these ``normals`` (facets, d); oblique counts as a clamp."""
        held = self.held(normals[:, None])[:, 0]
        count = np.rint(np.trace(held, axis1=1, axis2=2))
        normal_share = np.vecdot(np.vecdot(held, normals[:, None]), normals)
        along = (count == 1) & (normal_share > 1 - _ALIGNED)
        across = (count < self.selection.dim) & (normal_share < _ALIGNED)
        return np.select(
            [count == 0, along, across], [Hold.NONE, Hold.NORMAL, Hold.TANGENTIAL], Hold.ALL
        )

    def _sampled(self, points: Array) -> list[Array]:
        cells, sides = cells_and_sides(self.fields[0].mesh, self.selection.facets)
        return [one.on_sides(cells, sides, points) for one in self.fields]


class Unheld(LoadTerm):
    """The facets that nothing holds. They are free, or carry the loads of other terms."""

    def surface_ties(self, faces: Faces) -> list[Misfit]:
        return faces.tied()


class Cut(Unheld):
    """Facets with no condition at all, such as those toward another material."""

    def misfits(self, faces: Faces) -> list[Misfit]:
        return []


class SurfaceLoad(LoadTerm):
    """A traction or, if its field is a scalar, a pressure."""

    exclusive = False

    def traction(self, points: Array, normals: Array) -> Array:
        values = self.factor * self._sampled(points)[0]
        return values if self.fields[0].shape else -values[..., None] * normals


class KnownStress(LoadTerm):
    """The whole tensor."""

    takes_loads = False

    def at_present(self, space: fem.FunctionSpace, body: Body) -> LoadTerm:
        """It must be symmetric."""
        self.fields[0].stress_at_nodes(space, nodes_on(space, self.selection.entities))
        return self

    def traction(self, points: Array, normals: Array) -> Array:
        dim = self.selection.dim
        return np.vecdot(self._sampled(points)[0][..., :dim, :dim], normals[:, :, None])

    def misfits(self, faces: Faces) -> list[Misfit]:
        return [Misfit(faces.units.sigma, self._sampled(faces.rule.points)[0][:, :, None])]
