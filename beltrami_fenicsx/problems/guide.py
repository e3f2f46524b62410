"""The displacement solution that guides the stress. Everything here is collective."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from .. import forms
from ..arrays import Array
from ..boundary.restraints import free_modes
from ..fem import spaces
from ..fem.body import Body, as_constants
from ..fem.constraints import Constraints
from ..fem.fields import Field
from ..fem.spaces import rigid_modes
from ..forms import Material
from ..forms.arguments import element_degree, energy_degree
from ..mesh import geometry
from ..runtime.compiler import Compiler
from ..runtime.parallel import max_over_ranks, sum_over_ranks
from ..solvers.algebra import multiply, owned_entries
from ..solvers.assembly import assemble_load, assemble_operator
from ..solvers.linear import LinearSolver, SolverChoice, kept_solver
from ..solvers.matrix_free.coefficients import Pointwise
from ..solvers.matrix_free.operator import MatrixFree, has_kernel
from ..solvers.multigrid.cycle import Embedding
from ..solvers.system import LinearSystem
from .operators import stiffness_of
from .residuals import safe_ratio
from .statics import Statics

# Above this Poisson's ratio a displacement alone begins to lock, and multigrid to slow down.
_NEARLY_INCOMPRESSIBLE = 0.4
# The relative error in energy of a first solve, and the least that round-off allows.
_FIRST_TOLERANCE, _FINEST_TOLERANCE = 1e-6, 1e-12
# Soft springs hold most of the energy, and the stress only a small part of it.
_ON_SPRINGS = 1e-10
# With a pressure the tolerance is on the residual, which differentiating magnifies.
_SADDLE_TOLERANCE = 1e-10
# A user's guide may miss supports and equilibrium by this much through quadrature and its solver.
_GUIDE_MISFIT = 3e-3
# A body is sealed if the supports leave less than this share of its ways to change volume.
_SEALED = 1e-4


class RegionForms(NamedTuple):
    """One material as constants, the measure of its cells, and whether it needs a pressure."""

    material: Material
    dx: ufl.Measure
    locks: bool

    def fields(
        self, u: Expr, temperature: fem.Function | None, pressure: Expr | None = None
    ) -> tuple[Expr, Expr]:
        """The stress of a guide, and its `Guide.mechanical`."""
        material = self.material
        if self.locks and pressure is not None:
            stress = forms.mixed_stress(u, pressure, material, temperature)
        else:
            stress = forms.displacement_stress(u, material, temperature)
        guide = forms.Guide(stress, 2 * material.shear_modulus * material.gradient(u), weight=0)
        return stress, guide.mechanical(material, temperature)


def region_forms(body: Body) -> list[RegionForms]:
    """One for each distinct material."""
    parts = body.by_region()
    cells = [(number, own) for number, (_, own) in enumerate(parts)]
    dx = ufl.Measure("dx", domain=body.mesh, subdomain_data=cells)
    return [
        RegionForms(
            as_constants(body.mesh, material)[0],
            dx(number) if len(parts) > 1 else ufl.dx(domain=body.mesh),
            material.may_lock and material.nu > _NEARLY_INCOMPRESSIBLE,
        )
        for number, (material, _) in enumerate(parts)
    ]


class Guide(NamedTuple):
    """A displacement solution.

    Attributes:
        displacement: As a Lagrange function.
        fields: Its stress and its mechanical distortion in each region.
        space: On whose owned nodes the ``reaction`` acts.
        reaction: The forces that the supports exert.
        algebraic_error: The relative error in the stress that its solver may have left.
    """

    displacement: fem.Function
    fields: list[tuple[Expr, Expr]]
    space: fem.FunctionSpace
    reaction: Array
    algebraic_error: float = 0.0


@dataclass(frozen=True)
class GuideProblem:
    """Linear elasticity in displacements, under assembled loads. Load cases share its solver."""

    compiler: Compiler
    statics: Statics
    temperature: fem.Function | None
    choice: SolverChoice
    has_cases: bool

    @cached_property
    def regions(self) -> list[RegionForms]:
        """The materials as UFL needs them."""
        return region_forms(self.statics.body)

    def solved(self, start: Field | None = None, reduction: float = _FIRST_TOLERANCE) -> Guide:
        """Solve until the error of the ``start``, by default 0, has fallen by a ``reduction``."""
        if any(region.locks for region in self.regions):
            return self._with_pressure()
        statics, system, first = self.statics, self._system(), None
        load = statics.forces + self._thermal(self._forms(region)[1] for region in self.regions)
        if start is not None:
            first = start.interpolated(statics.space)
            statics.constraints.project(owned_entries(first.x))
        elif statics.springs is not None:
            reduction = _ON_SPRINGS
        # A soft material may hold the energy while a stiff one has the stress.
        tolerance = max(reduction * statics.body.contrast**-0.5, _FINEST_TOLERANCE)
        choice = SolverChoice(self.choice.method, tolerance=tolerance, in_energy=True)
        opened = kept_solver if self.has_cases else LinearSolver
        with opened(system, choice, self.compiler, "displacement") as solver:
            u = solver.solution(load, first)
        reaction, left = self._internal(system, u) - load, reduction * (solver.method != "direct")
        return Guide(u, self._fields(u), statics.space, reaction, left)

    def _with_pressure(self) -> Guide:
        """Taylor-Hood elements. The pressure jumps between materials, and is 0 where not needed."""
        from ..solvers.saddle import solve_saddle  # Most materials need not load it.

        space, system = self.statics.space, self._system()
        self._require_room_to_move()
        pressures = self.statics.body.regions.space(space.element.basix_element.degree - 1)
        p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
        x = ufl.SpatialCoordinate(space.mesh)
        degree = 2 * element_degree(q) + self.statics.body.revolved
        gradient, divergence, corner, schur = (ufl.Form([]) for _ in range(4))
        thermal, swelling = [], []
        for region in self.regions:
            material, dx, locks = region
            product = material.depth(x[0]) * ufl.inner(p, q)
            mass = product / (2 * material.shear_modulus) * dx(degree=degree)
            schur += mass
            if not locks:
                corner -= mass
                thermal.append(self._forms(region)[1])
                continue
            blocks, loads = forms.mixed_forms(
                space, pressures, material, temperature=self.temperature, dx=dx
            )
            gradient, divergence = gradient + blocks[0][1], divergence + blocks[1][0]
            corner, schur = corner + blocks[1][1], schur - blocks[1][1]
            thermal.append(loads[0])
            swelling.append(loads[1])
        load = self.statics.forces + self._thermal(thermal)
        sides = [load, self._thermal(swelling, pressures)]
        choice = SolverChoice(self.choice.method, tolerance=_SADDLE_TOLERANCE)
        u, pressure = solve_saddle(system, divergence, corner, schur, sides, choice, self.compiler)
        of_pressure = assemble_load(self.compiler, ufl.action(gradient, pressure))
        reaction = self._internal(system, u) + of_pressure - load
        return Guide(u, self._fields(u, pressure), space, reaction)

    def checked(self, guide: Field) -> tuple[Guide, list[str]]:
        """Take a user's guide, with a warning if it solves another problem.

        The result follows the guide over long distances, so the error estimate cannot tell. But
        any Galerkin solution meets the supports, and equilibrium against linear test functions.
        """
        constraints, space, comm = self.statics.constraints, self.statics.space, self.compiler.comm
        u, function = guide.in_cells(1), guide.interpolated(space)
        nodal = owned_entries(function.x)
        slip = nodal - constraints.project(nodal.copy()) - constraints.prescribed()

        stiffness, thermal = zip(*map(self._forms, self.regions), strict=True)
        internal = sum(
            assemble_load(self.compiler, ufl.replace(form, {form.arguments()[1]: u}))
            for form in stiffness
        )
        loads = [
            internal + self.statics.spring_forces(function),
            self.statics.forces + self._thermal(thermal),
        ]
        linear = constraints.on(spaces.lagrange_space(space.mesh, 1, u.ufl_shape))
        embedding = Embedding(self.compiler, Constraints.none(linear.space), space, rough=False)
        internal, external = (embedding.restricted(load).copy() for load in loads)
        misfit = np.abs(linear.project(internal - external)).sum()
        misfit, size = sum_over_ranks(comm, [misfit, np.abs([internal, external]).sum() / 2])
        largest = (max_over_ranks(comm, np.abs(values)) for values in (slip, nodal))
        faults = {
            "misses the supports": safe_ratio(*largest),
            "is out of equilibrium with the loads": safe_ratio(misfit, size),
        }
        messages = [
            f"The guide {fault} by {amount:.1%}, and the stress inherits its error. Give "
            "LoadProblem the material, loads and supports that the guide was solved with."
            for fault, amount in faults.items()
            if amount > _GUIDE_MISFIT
        ]
        if element_degree(u) < space.element.basix_element.degree:
            return Guide(function, self._fields(u), linear.space, internal - external), messages
        return Guide(function, self._fields(u), space, loads[0] - loads[1]), messages

    def _fields(self, u: Expr, pressure: Expr | None = None) -> list[tuple[Expr, Expr]]:
        return [region.fields(u, self.temperature, pressure) for region in self.regions]

    def _forms(self, region: RegionForms) -> tuple[ufl.Form, ufl.Form]:
        space, (material, dx, _) = self.statics.space, region
        return forms.displacement_forms(space, material, temperature=self.temperature, dx=dx)

    def _system(self) -> LinearSystem:
        statics, space = self.statics, self.statics.space
        degree, dim = space.element.basix_element.degree, space.mesh.topology.dim
        parts, no_mass = [], np.zeros(dim)
        for (material, cells), region in zip(statics.body.by_region(), self.regions, strict=True):
            stiffness = stiffness_of(material, region.locks)
            rule = energy_degree(space.ufl_domain(), degree, material)
            parts.append(Pointwise(stiffness, no_mass, None, rule, cells, material.revolved))
        modes = free_modes(statics.constraints, statics.pieces)
        return LinearSystem(
            parts, statics.constraints, "definite", modes, rigid_modes, statics.springs
        )

    def _internal(self, system: LinearSystem, u: fem.Function) -> Array:
        if has_kernel(system):
            return MatrixFree(system, self.compiler).unconstrained(owned_entries(u.x)).copy()
        matrix = assemble_operator(system)
        forces = multiply(matrix, owned_entries(u.x))
        matrix.destroy()
        return forces

    def _thermal(self, loads: Iterable[ufl.Form], space: fem.FunctionSpace | None = None) -> Array:
        dofmap = (self.statics.space if space is None else space).dofmap
        total = np.zeros(dofmap.index_map.size_local * dofmap.index_map_bs)
        for form in () if self.temperature is None else loads:
            total += assemble_load(self.compiler, form)
        return total

    def _require_room_to_move(self) -> None:
        statics, space, comm = self.statics, self.statics.space, self.compiler.comm
        v, x = ufl.TestFunction(space), ufl.SpatialCoordinate(space.mesh)
        degree = 2 * (element_degree(v) + geometry.coordinate_element(space.mesh).degree)
        swelling = np.zeros(statics.constraints.size)
        for numeric, (material, dx, _) in zip(statics.body.materials, self.regions, strict=True):
            if numeric.nu == 0.5:
                volume = material.depth(x[0]) * ufl.tr(material.gradient(v))
                swelling += assemble_load(self.compiler, volume * dx(degree=degree))
        both = np.abs([swelling, statics.constraints.project(swelling.copy())])
        for piece in statics.pieces:
            whole, free = both.reshape(2, -1, statics.constraints.width)[:, piece.nodes]
            if max_over_ranks(comm, free) < _SEALED * max_over_ranks(comm, whole):
                raise ValueError(
                    "The body is incompressible and held on its whole boundary, so its pressure is "
                    "undetermined. Leave part of the boundary free or loaded, or use nu < 0.5."
                )
