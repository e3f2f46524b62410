"""Solving a guided problem again at a higher degree, from its displacement. All collective."""

from dataclasses import replace

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..fem import spaces
from ..fem.fields import Field
from ..fem.quadrature import cell_batch
from ..mesh import connectivity
from ..mesh.domain import Patch
from ..results.state import StressState
from ..runtime.parallel import on_any_rank, sum_over_ranks
from ..solvers.linear import SolverChoice
from .base import PlainSolve
from .guide import Guide, GuideProblem, region_forms
from .least_squares import LeastSquares
from .residuals import safe_ratio
from .statics import Loading, Statics, resultants_of, whole_displacement

# The share of the known displacement's error that the solver may leave.
_REDUCTION = 1e-2


def displacement_degree(plain: PlainSolve) -> int:
    """That of the whole body's displacement."""
    return _known(plain)[1].function_space.element.basix_element.degree


def with_higher_displacement(plain: PlainSolve) -> PlainSolve:
    """With the whole body's displacement one degree higher."""
    loading, known = _known(plain)
    start = Field("The displacement", known, known.ufl_shape, loading.compiler)
    guide, problem = _guide(loading, start, displacement_degree(plain) + 1)
    u = whole_displacement(problem.statics, guide.displacement, keep_rigid_motion=False)
    resultants, weight = resultants_of(problem.statics, guide.space, guide.reaction, u)
    return replace(
        plain,
        displacement=u,
        resultants=resultants,
        body_resultant=weight,
        lower_displacement=known,
    )


def energy_change(plain: PlainSolve, cells: Array) -> float:
    """The relative change of some cells' strain energy when the displacement was last raised."""
    if plain.lower_displacement is None:
        return np.inf
    pair = plain.lower_displacement, _known(plain)[1]
    return _relative_change(*(_strain_energy(u, cells) for u in pair))


def solvable(plain: PlainSolve, cells: Array, core: Array) -> Array:
    """The owned cells of a patch, changed as far as its cut needs.

    A cut must not confine an incompressible region, and a load on a point stays outside it.
    """
    loading, mesh = _known(plain)[0], plain.state.mesh
    for region, (_, own) in zip(region_forms(loading.body), loading.body.by_region(), strict=True):
        if region.locks and on_any_rank(mesh.comm, np.isin(cells, own).any()):
            cells = np.union1d(cells, own)
    for term in (term for term in loading.boundary.terms if term.point_forces is not None):
        for dim, entities in term.selection.entities.items():
            cells = cells[
                ~connectivity.cells_touching(mesh, dim, entities)[cells] | np.isin(cells, core)
            ]
    return cells


def stress_on_patch(plain: PlainSolve, patch: Patch, degree: int) -> tuple[StressState, float]:
    """With the displacement on its cut; also the share by which it is softer than it was."""
    loading, known = _known(plain)
    local, start = loading.on(patch, known)
    guide, problem = _guide(local, start, degree)
    local = replace(local, boundary=problem.statics.boundary)
    functional = LeastSquares(local, problem.temperature, degree, SolverChoice(), 0.0)
    minimum = functional.guided(functional.start(guide.fields, guide.displacement))
    state = StressState.of(
        minimum.stress, local.body, problem.temperature, minimum.residuals.indicator
    )
    own = connectivity.owned_cells(patch.mesh)
    energies = (
        _strain_energy(known, patch.parents[own]),
        _strain_energy(guide.displacement, own),
    )
    return state, _relative_change(*energies) * on_any_rank(patch.mesh.comm, len(patch.cut))


def _known(plain: PlainSolve) -> tuple[Loading, fem.Function]:
    assert plain.loading is not None and plain.displacement is not None
    return plain.loading, plain.displacement


def _guide(loading: Loading, start: Field, degree: int) -> tuple[Guide, GuideProblem]:
    statics, rise = Statics.of(loading, degree), loading.rise(degree)
    problem = GuideProblem(loading.compiler, statics, rise, SolverChoice(), loading.has_cases)
    return problem.solved(start, _REDUCTION), problem


def _strain_energy(u: fem.Function, cells: Array) -> float:
    """∫ ε : ε over some owned cells."""
    space, total = u.function_space, 0.0
    element = space.element.basix_element
    rule = basix.make_quadrature(element.cell_type, 2 * element.degree - 2)
    table = element.tabulate(1, rule[0])[..., 0]
    for run in connectivity.in_batches(cells, len(rule[0])):
        batch = cell_batch(space.mesh, rule, run, revolved=False)
        slopes = batch.derivatives(table, spaces.in_cells(u, run))
        total += np.vecdot(batch.volumes, np.sum((slopes + slopes.mT) ** 2, axis=(2, 3))).sum()
    return float(sum_over_ranks(space.mesh.comm, total))


def _relative_change(before: float, after: float) -> float:
    return safe_ratio(abs(after - before), max(before, after))
