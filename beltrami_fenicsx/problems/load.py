"""Stress under tractions, pressure, supports and temperature."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import ufl
from ufl.classes import Expr

from ..boundary.boundaries import LoadBoundary
from ..boundary.cell_keys import assign_temperature
from ..boundary.conditions import Boundaries, each_condition
from ..fem.body import Materials, each_material
from ..fem.fields import Field, FieldLike, PiecewiseField
from ..fem.temperature import References, Temperature
from ..mesh import connectivity
from ..mesh.domain import Domain, Patch
from ..results.state import StressState
from ..runtime.parallel import raising_on_all_ranks
from ..solvers.krylov import Options
from ..solvers.linear import drop_solvers
from .base import PlainSolve, Problem
from .cases import Combination, LoadCase, checked_cases, factors_of
from .checks.loads import statics_warnings
from .checks.well_posed import free_rotations, require_determinate, require_plain_material
from .guide import Guide, GuideProblem
from .least_squares import LeastSquares, Start
from .residuals import round_off_norm
from .statics import Loading, Statics, reaction_from_stress, resultants_of, whole_displacement

# The solver's error is kept this far below that of the mesh, as far as round-off allows.
_SAFETY, _ROUND_OFF = 1e-2, 1e-12


class PlainLoadProblem(Problem):
    """The plain solve of the public `LoadProblem`, which describes the arguments."""

    _BYTES_AN_UNKNOWN = 350

    def __init__(
        self,
        domain: object,
        material: Materials,
        *,
        boundaries: Boundaries | None = None,
        degree: int = 2,
        body_force: FieldLike = None,
        temperature: FieldLike = None,
        reference_temperature: References = 0.0,
        cases: Mapping[str, LoadCase] | None = None,
        guide: Literal["auto"] | Expr | None = "auto",
        solver: str = "auto",
        petsc_options: Options | None = None,
        jit_options: Mapping[str, Any] | None = None,
    ) -> None:
        boundaries = {} if boundaries is None else boundaries
        sources = body_force, temperature, reference_temperature
        cases = checked_cases(cases)
        heated = any(case.temperature is not None for case in cases.values())
        super().__init__(
            domain, material, degree, sources, solver, petsc_options, jit_options, heated
        )
        self._sources: dict[str | None, tuple[Field, Temperature | None]] = {
            name: (
                self._force_field(case.body_force),
                assign_temperature(
                    self.domain, case.temperature, reference_temperature, self._compiler
                ),
            )
            for name, case in cases.items()
        }
        loads = {name: case.boundaries or {} for name, case in cases.items()}
        with self._keeping_warnings():
            self._boundary = LoadBoundary.of(
                self.domain, boundaries, self._compiler, self._revolved, list(loads.values())
            )
        by_case = [(None, boundaries), *loads.items()]
        self._case_of_term = [name for name, given in by_case for _ in each_condition(given)]
        for name, term in zip(self._case_of_term, self._boundary.terms, strict=False):
            if name is not None and term.exclusive:
                raise ValueError(
                    f"The case {name!r} has a support or a known stress on {term.selection.label}. "
                    "All cases share those, so give it among the boundaries of the problem."
                )
        self._guided, self._own_guide = guide is not None, None
        if guide is None:
            require_plain_material(material)
            require_determinate(self._boundary)
        elif not (isinstance(guide, str) and guide == "auto"):
            with raising_on_all_ranks(self._mesh.comm):
                self._require_usable(guide)
            self._own_guide = self._field("The guide", guide, (self._dim,))

    def _solve(self, degree: int) -> PlainSolve:
        """Statics, guide, stress and reactions."""
        body, own_guide = self._present_body(), self._own_guide if degree == self.degree else None
        sources, has_cases = (self._body_force, self._temperature), bool(self._sources)
        loading = Loading(self._compiler, body, self._boundary, *sources, has_cases)
        if not has_cases:
            drop_solvers(self._mesh.comm)
        statics, temperature = Statics.of(loading, degree), loading.rise(degree)
        messages = statics_warnings(self.domain, loading, statics, temperature)
        statics = statics if own_guide else statics.without_rigid_part()
        noise = round_off_norm(body, temperature, statics.movement)
        present = replace(loading, boundary=statics.boundary)
        functional = LeastSquares(present, temperature, degree, self._choice, noise)

        if self._guided:
            problem = GuideProblem(self._compiler, statics, temperature, self._choice, has_cases)
            guide, misfits = problem.checked(own_guide) if own_guide else (problem.solved(), [])
            guide, start = _accurate_enough(problem, guide, functional)
            minimum, space, reaction = functional.guided(start), guide.space, guide.reaction
            u = whole_displacement(statics, guide.displacement, own_guide is not None)
        else:
            require_determinate(statics.boundary)
            minimum, misfits = functional.stress_only(free_rotations(statics.boundary)), []
            space, reaction, u = statics.space, reaction_from_stress(statics, minimum.stress), None

        return PlainSolve(
            StressState.of(minimum.stress, body, temperature, minimum.residuals.indicator),
            minimum.residuals,
            minimum.roughness,
            minimum.solver,
            messages + misfits,
            statics.boundary,
            present if self._guided else None,
            u,
            *resultants_of(statics, space, reaction, u),
        )

    def _under(self, case: Combination | None) -> Self:
        """The problem with the loads of a case or a sum, which shares all else."""
        if case is None and not self._sources:
            return self
        if self._own_guide:
            raise ValueError("A guide of your own solves one load; leave it out to solve cases.")
        factors, loaded = factors_of(case, list(map(str, self._sources))), copy(self)
        terms, keys = self._boundary.terms, self._boundary.keys
        kept = [(k, factors[name]) for k, name in enumerate(self._case_of_term) if name in factors]
        terms = [replace(terms[k], factor=factor) for k, factor in kept] + terms[len(keys) :]
        loaded._boundary = replace(self._boundary, terms=terms, keys=[keys[k] for k, _ in kept])
        sources = self._sources | {None: (self._body_force, self._temperature)}
        ones = np.ones(len(connectivity.local_cells(self._mesh)))
        forces = [(factor * ones, sources[name][0]) for name, factor in factors.items()]
        loaded._body_force = PiecewiseField("The body force", forces)
        rises = [(factor, rise) for name, factor in factors.items() if (rise := sources[name][1])]
        loaded._temperature = Temperature.sum(rises) if rises else None
        return loaded

    def _on(self, domain: Domain) -> Self:
        """The same problem on the same cells, curved in another way. Its keys select as before."""
        twin, heat, mesh = copy(self), self._temperature, domain.mesh
        twin.domain, twin._mesh, twin._compiler = domain, mesh, self._compiler.on(mesh)
        patch = Patch(self._mesh, mesh, connectivity.local_cells(mesh))
        bent = partial(Field.bent, twin=patch, compiler=twin._compiler)
        terms = [term.on(patch, bent) for term in self._boundary.terms]
        twin._boundary = replace(self._boundary, mesh=mesh, terms=terms)
        twin._body_force, twin._own_guide = bent(self._body_force), None
        twin._temperature = heat and replace(heat, fields=list(map(bent, heat.fields)))
        return twin

    def _require_usable(self, guide: object) -> None:
        if not isinstance(guide, Expr):
            raise TypeError(
                f"guide must be 'auto', None or a displacement Function, not {guide!r}."
            )
        if set(ufl.domain.extract_domains(guide)) != {self._mesh.ufl_domain()}:
            raise ValueError("The guide lives on another mesh; give its mesh as the domain.")
        for material in each_material(self.material):
            material.require_stiffness()


def _accurate_enough(
    problem: GuideProblem, guide: Guide, functional: LeastSquares
) -> tuple[Guide, Start]:
    """The guide, iterated on if the mesh deserves that, and the start that it gives."""
    start = functional.start(guide.fields, guide.displacement)
    # The result's relative error will be about the guide's to the power 3/2.
    wanted = _SAFETY * start.residuals.estimate**1.5
    if wanted >= guide.algebraic_error:
        return guide, start
    so_far = Field("The guide", guide.displacement, guide.displacement.ufl_shape, problem.compiler)
    guide = problem.solved(so_far, max(wanted, _ROUND_OFF) / guide.algebraic_error)
    return guide, functional.start(guide.fields, guide.displacement)
