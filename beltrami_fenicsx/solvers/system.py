"""What a problem hands to a solver, and where factorising it beats multigrid. Collective."""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..fem.constraints import Constraints
from ..mesh import connectivity
from ..mesh.quality import CellShapes
from ..runtime.memory import require_memory
from .matrix_free.coefficients import Pointwise
from .matrix_free.facets import FacetMass

Kind = Literal["definite", "indefinite", "unsymmetric"]
# The largest factor that is chosen unasked.
_GIGABYTES = 2.5
# Operations for each unknown of the finest level: those that go unnoticed beside a multigrid
# solve, and those that take as long as one.
_NEGLIGIBLE, _ONE_SOLVE = 1e4, 1.5e5
# In cells this much longer than the body is thick, linear elements lock in bending.
_LOCKING = 1.5
# From this slenderness on, aggregates do so.
_SLENDER = 40
# Operations an unknown that locking wastes on some digits, for each thickness in a cell's length.
_WASTE_IN_BOXES, _WASTE_IN_SIMPLICES, _DIGITS = 2e4, 5e4, 6


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A bilinear form on a blocked Lagrange space, with its essential conditions.

    Attributes:
        pointwise: Its matrices on the parts of the mesh where they are constant.
        constraints: The conditions, and through them the space.
        kind: What the operator is, apart from its null space.
        null_modes: Owned parts of vectors that span the null space.
        smooth_modes: For any space like this one, the fields of least energy; by default the
            constants. Algebraic multigrid keeps them on its coarse levels.
        facets: A boundary integral to add to the form.
    """

    pointwise: list[Pointwise]
    constraints: Constraints
    kind: Kind = "definite"
    null_modes: Sequence[Array] = ()
    smooth_modes: Callable[[fem.FunctionSpace], Sequence[Array]] | None = None
    facets: FacetMass | None = None

    @cached_property
    def shapes(self) -> CellShapes:
        """Those of the mesh's cells."""
        return CellShapes.of(self.space.mesh)

    def digest(self) -> bytes:
        """Equal for systems with one matrix and the same prescribed values on this rank."""
        space, held = self.space, self.constraints
        cells = space.mesh.geometry.x, space.mesh.geometry.dofmaps[0], space.dofmap.list
        springs = self.facets and (self.facets.rule.positions, self.facets.matrices)
        contents = cells, self.pointwise, held.nodes, held.free, held.values, springs
        return hashlib.sha256(pickle.dumps(contents)).digest()

    @property
    def space(self) -> fem.FunctionSpace:
        """The space of the unknown."""
        return self.constraints.space

    @property
    def unknowns(self) -> int:
        """Their number over all ranks."""
        return self.space.dofmap.index_map.size_global * self.constraints.width

    @property
    def degree(self) -> int:
        """The polynomial degree."""
        return self.space.element.basix_element.degree


@dataclass(frozen=True)
class Factorisation:
    """An estimate, good to a factor of about three, of a Cholesky factor by nested dissection."""

    operations: float
    gigabytes: float

    @classmethod
    def of(cls, system: LinearSystem) -> "Factorisation":
        """Treat the body as a plane grid with all the unknowns through its thickness at a point."""
        mesh, nodes = system.space.mesh, system.space.dofmap.index_map.size_global
        layers = 1.0
        if mesh.topology.dim == 3:
            facets = mesh.comm.allreduce(len(connectivity.boundary_facets(mesh)))
            each = system.degree**2 / (2 if connectivity.is_simplex(mesh.basix_cell()) else 1)
            layers = 2 * nodes / (facets * each)
        points, width = nodes / layers, system.constraints.width * layers
        entries = 2.5 * width**2 * points * np.log2(points + 1)
        return cls(20 * width**3 * points**1.5, 8e-9 * entries)

    def fits(self, operations: float = np.inf) -> bool:
        """Whether any workstation has the memory, and it takes no more than some ``operations``."""
        return bool(self.gigabytes <= _GIGABYTES and self.operations <= operations)

    def require_room(self, system: LinearSystem) -> None:
        """Raise if even a third of the estimate is too much."""
        comm, job = system.space.mesh.comm, f"Factorising {system.unknowns:,} unknowns"
        cure = (
            'Use solver = "auto", which needs far less.'
            if system.kind == "definite"
            else "Use a coarser mesh, or the stabilised variant."
        )
        require_memory(comm, 1e9 * self.gigabytes / 3 / comm.size, job, cure)


def factorises_thin_body(system: LinearSystem, tolerance: float) -> bool:
    """Whether this is a displacement that bends too easily for multigrid to be the faster way."""
    locking = _locking(system)
    simplices = connectivity.is_simplex(system.space.mesh.basix_cell())
    waste = locking * (_WASTE_IN_SIMPLICES if simplices else _WASTE_IN_BOXES)
    waste *= min(np.log10(tolerance) / -_DIGITS, 1)
    return locking > _LOCKING and Factorisation.of(system).fits(waste * system.unknowns)


def factorises_linear_level(system: LinearSystem, linear: LinearSystem) -> bool:
    """Whether to factorise the ``linear`` level of a multigrid method, and not to aggregate it.

    Aggregates have no lines to smooth along. That tells on displacements, and in the plane,
    where many levels lie below; a stress in 3D hardly notices.
    """
    shapes, bends = system.shapes, system.smooth_modes is not None
    thin = bends and (shapes.slenderness > _SLENDER or _locking(system) > _LOCKING)
    if system is linear or not (bends or (system.space.mesh.topology.dim == 2 and shapes.bad)):
        return False
    budget = _ONE_SOLVE if thin or shapes.widely_bad else _NEGLIGIBLE
    return Factorisation.of(linear).fits(budget * system.unknowns)


def may_be_rough(system: LinearSystem) -> bool:
    """Whether a smoother can do with single precision.

    It cannot where cells turn far more than they strain: on springs or a soft part, or if slender.
    """
    turns = system.facets or len(system.pointwise) > 1 or system.shapes.slenderness > _SLENDER
    return not (system.smooth_modes and turns)


def _locking(system: LinearSystem) -> float:
    """The length of the cells in thicknesses of the body; zero if the unknown does not bend."""
    shapes = system.shapes
    return 0.0 if system.smooth_modes is None else shapes.typical_length / shapes.thickness
