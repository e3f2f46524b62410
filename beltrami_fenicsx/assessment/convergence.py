"""Measuring the error of a peak, and converging it. Everything here is collective.

The error is measured as the change in the peak when the cells round it are solved again at a
higher degree. With a tolerance, all cells that could hold the peak then keep that degree.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..mesh import connectivity, geometry
from ..mesh.domain import Patch, surrounded
from ..problems import higher_degree as solves
from ..problems.base import PlainSolve, Problem
from ..problems.residuals import safe_ratio
from ..results.state import StressState
from ..runtime.memory import TooLargeError
from ..runtime.parallel import max_over_ranks, on_any_rank, sum_over_ranks
from ..runtime.progress import report_progress
from ..runtime.values import format_percent
from . import calibration
from .higher_degree import Finer, cost, patch_round
from .local_errors import LocalErrors, Singularity, from_residuals
from .shape import Shape
from .survey import DOUBTFUL, RIVAL, Goal, Survey

# By dimension. Beyond these a patch takes many seconds.
_HIGHEST_DEGREE = {2: 13, 3: 7}
# A plain solve does not measure an error that its residuals put below this.
_NEGLIGIBLE = 0.01
# It has time for this many hot spots.
_TWINS = 4
# A displacement costs about as much as the stress of a patch with this many times fewer nodes.
_CHEAP = 4


class Step(NamedTuple):
    """One row of the evidence for a peak.

    Attributes:
        degree: That of the stress round the peak.
        cells: How many were solved at it.
        value: The peak that this gave.
        point: Where.
        error: Its relative error, from this step and those before it.
        kept: Whether the solution holds this stress. If not, the step only checked the one before.
    """

    degree: int
    cells: int
    value: float
    point: Array
    error: float
    kept: bool


@dataclass(frozen=True)
class Assessment:
    """A stress with all that is known of its peak.

    Attributes:
        plain: The solve of the whole body that it rests on.
        shape: What its shape and conditions do to the stress.
        state: The stress.
        errors: Those of its values.
        survey: Its hot spots.
        history: The steps that led to it, and that checked it.
        raised: Whether each owned cell has the full degree of the stress.
        change: That of the stress in each owned cell when it was last raised.
        limit: What ended the steps short of the goal, if not the shape.
    """

    plain: PlainSolve
    shape: Shape
    state: StressState
    errors: LocalErrors
    survey: Survey
    history: tuple[Step, ...] = ()
    raised: Array | bool = True
    change: Array | float = 0.0
    limit: str = ""


def estimated(plain: PlainSolve, goal: Goal) -> Assessment:
    """The hot spots of a plain solve, with the errors that its residuals suggest."""
    shape = Shape.of(plain)
    errors = from_residuals(plain.state._body, plain.roughness, shape.singular)
    # The residual is a mean, and a largest value is up to p² times that.
    errors *= max(plain.state.degree / 2, 1) ** 2
    return _judged(plain, plain.state, errors, shape, goal)


def assess(problem: Problem, now: Assessment, goal: Goal) -> Assessment:
    """Check the peak that was `estimated` or, with a tolerance, converge it."""
    plain, degree, dim = now.plain, now.state.degree, problem.domain.dim
    now = _recorded(now, goal, plain.state.mesh.topology.index_map(dim).size_global)
    if goal.tolerance is None and plain.loading is None:
        return now

    degree += 2
    while _in_doubt(now, goal, degree):
        if degree > _HIGHEST_DEGREE[dim]:
            return replace(now, limit=f"degree {now.state.degree}")
        try:
            now = _step(problem, now, goal, degree)
        except TooLargeError:
            return replace(now, limit="the memory")
        except ConvergenceError:
            return replace(now, limit="the solver")
        if not now.history[-1].kept:
            break
        degree += 1 if dim == 3 else degree // 2
    return now


def has_peak(now: Assessment) -> bool:
    """Whether there is a regular hot spot that is more than round-off."""
    mesh, regular = now.state.mesh, now.survey.regular
    volume = sum_over_ranks(mesh.comm, geometry.cell_sizes(mesh)[1].sum())
    noise = now.plain.residuals.noise / float(np.sqrt(volume))
    return bool(regular) and not now.survey.zero and abs(regular[0].spot.value) > noise


def _step(problem: Problem, now: Assessment, goal: Goal, degree: int) -> Assessment:
    """Check the peak on a small patch; if that does not settle it, raise all that could hold it."""
    mesh, candidates = now.state.mesh, _candidates(now)
    if now.plain.loading is None:
        problem._require_memory(degree)
        whole = problem._solve(degree)
        finer = Finer(now.state, Patch(mesh, mesh, connectivity.local_cells(mesh)), whole.state, 0)
        return _raised(replace(now, plain=whole), finer, candidates, goal)

    # Between materials, cells far from a patch decide how much of the load passes through it.
    given = now.plain
    if goal.tolerance or now.state._body.contrast > 1:
        now = replace(now, plain=_with_good_displacement(now, candidates, goal))
    core = _likeliest(now, candidates, degree)
    finer = _solved(problem, now, core, degree)
    if goal.tolerance is None:
        return _checked(replace(now, plain=given), finer, core, goal)
    if on_any_rank(mesh.comm, not finer.weights(core, now.shape.singular)[candidates].all()):
        checked = _checked(now, finer, core, goal)
        if not _in_doubt(checked, goal, degree):
            return checked
        # The check has also shown how generous the other cells' estimates were.
        core = np.union1d(core, _candidates(checked))
        finer = _solved(problem, now, core, degree)
    return _raised(now, finer, core, goal)


def _in_doubt(now: Assessment, goal: Goal, degree: int) -> bool:
    """Whether a hot spot is uncertain, and a higher ``degree`` would help.

    It also feeds the kinks of a faceted surface, and a singular vertex of the spot's own cell.
    """
    survey, state, wanted = now.survey, now.state, goal.tolerance or _NEGLIGIBLE
    if not has_peak(now):
        return False
    unchecked = len(now.history) == 1 and now.plain.loading and _has_singular_bond(now)
    for one in survey.regular if unchecked else survey.doubtful(wanted):
        cells = np.union1d(one.top, survey.regular[0].top)
        kinks = max_over_ranks(state.mesh.comm, now.shape.error(degree)[cells])
        allowed = max(wanted, min(one.discretisation, DOUBTFUL))
        if not one.crowded and kinks <= allowed * abs(one.spot.value):
            return True
    return False


def _candidates(now: Assessment) -> Array:
    """The owned cells that could hold the peak, given their errors and that of the highest."""
    sampling, errors, top = now.survey.sampling, now.errors, now.survey.regular[0]
    cells, heights, peak = sampling.cells, sampling.heights, abs(top.spot.value)
    could = heights + errors.discretisation[cells] >= peak * (1 - top.discretisation / 2)
    # What is higher than the regular peak climbs toward a singular place.
    could &= (heights >= RIVAL * peak) & (heights <= peak) & (errors.singular[cells] == 0)
    return np.union1d(cells[could], top.top)


def _likeliest(now: Assessment, candidates: Array, degree: int) -> Array:
    """The cells of the peak and its twins, and as many other candidates as are affordable."""
    mesh, sampling = now.state.mesh, now.survey.sampling
    bounds = np.zeros(len(now.errors.singular))
    np.maximum.at(bounds, sampling.cells, sampling.heights)
    bounds = (bounds + now.errors.discretisation)[candidates]
    ranked = np.sort(np.concatenate(mesh.comm.allgather(bounds)))[::-1]
    # Those of a symmetric part differ only by their errors.
    spots, count = now.survey.regular[:_TWINS], len(ranked)
    tops = np.concatenate([one.top for one in spots if now.survey.excess(one, DOUBTFUL) > 0])
    while True:
        seeds = np.union1d(candidates[bounds >= ranked[count - 1]], tops)
        # The peak may move to a cell close by.
        core = np.union1d(np.intersect1d(surrounded(mesh, seeds), candidates), tops)
        if count == 1 or cost(mesh, surrounded(mesh, core), degree) <= 1:
            return core
        count = max(count // 3, 1)


def _stiffness_error(now: Assessment, plain: PlainSolve, cells: Array) -> float:
    """What the whole body's displacement leaves in the stress of some cells.

    A patch mends their own error, which misdirects the load only by its square; the change of the
    energy round them shows the rest. The singular edge of a bond converges as slowly as 1/√p.
    """
    own = solves.energy_change(plain, cells)
    if _has_singular_bond(now):
        return solves.displacement_degree(plain) * own
    around = solves.energy_change(plain, surrounded(now.state.mesh, cells))
    return max(calibration.CUT * around, own**2)


def _has_singular_bond(now: Assessment) -> bool:
    """It can misdirect the load of a far peak, of which the residuals there show nothing."""
    return on_any_rank(now.state.mesh.comm, (now.errors.singular == Singularity.INTERFACE).any())


def _with_good_displacement(now: Assessment, cells: Array, goal: Goal) -> PlainSolve:
    """The whole body's, at a degree whose stiffness does not spoil a patch round some cells.

    Large cells may be too stiff at two degrees alike, so a tolerance also takes any that is cheap.
    """
    plain, mesh = now.plain, now.state.mesh
    while (degree := solves.displacement_degree(plain) + 1) <= now.state.degree + 2:
        cheap = goal.tolerance and cost(mesh, connectivity.owned_cells(mesh), degree) <= _CHEAP
        if not cheap and _stiffness_error(now, plain, cells) <= (goal.tolerance or DOUBTFUL) / 3:
            break
        plain = solves.with_higher_displacement(plain)
    return plain


def _solved(problem: Problem, now: Assessment, core: Array, degree: int) -> Finer:
    mesh, plain = now.state.mesh, now.plain
    cells = solves.solvable(plain, patch_round(mesh, core, degree), core)
    share = cost(mesh, cells, degree) / cost(mesh, connectivity.owned_cells(mesh), degree)
    problem._require_memory(degree, share)
    patch = Patch.of(mesh, cells)
    state, softening = solves.stress_on_patch(plain, patch, degree)
    cut = softening if plain.lower_displacement is None else _stiffness_error(now, plain, core)
    return Finer(now.state, patch, state, cut * abs(now.survey.regular[0].spot.value), now.change)


def _checked(now: Assessment, finer: Finer, core: Array, goal: Goal) -> Assessment:
    """The same stress, with the errors that a finer one on its ``core`` shows."""
    top, comm, degree = now.survey.regular[0], now.state.mesh.comm, finer.state.degree
    peak, cell = finer.peak(now.survey.sampling, goal.group, core)
    # Two degrees more leave no more than they change, even where the residual does not fall.
    bound = finer.change + finer.cut_error if goal.tolerance is None else np.inf
    left = max_over_ranks(comm, np.minimum(finer.remaining, bound)[np.union1d(cell, top.top)])
    errors = _rescaled(now, finer, core)
    errors[core] = abs(abs(peak.value) - abs(top.spot.value)) + left
    error = np.hypot(left, max_over_ranks(comm, now.shape.error(degree)[cell]))
    step = Step(degree, finer.cells, *peak, safe_ratio(error, abs(peak.value)), False)
    _report(now.state, goal, step)
    found = _judged(now.plain, now.state, errors, now.shape, goal, now.errors.geometry)
    return replace(found, history=(*now.history, step), raised=now.raised, change=now.change)


def _raised(now: Assessment, finer: Finer, core: Array, goal: Goal) -> Assessment:
    """The finer stress joined to the rest, with the errors that it leaves."""
    weights = finer.weights(core, now.shape.singular)
    degree = finer.state.degree
    loading = now.plain.loading
    state = finer.state if loading is None else finer.joined(weights, loading.rise(degree))
    trusted = weights.all(axis=1)
    errors = np.where(trusted, finer.remaining, _rescaled(now, finer, core))
    geometry = np.where(weights.any(axis=1), now.shape.error(degree), now.errors.geometry)
    found = _judged(now.plain, state, errors, now.shape, goal, geometry)
    return _recorded(
        replace(found, history=now.history, raised=trusted, change=finer.change), goal, finer.cells
    )


def _rescaled(now: Assessment, finer: Finer, core: Array) -> Array:
    """The core shows how far the errors were from the changes; so are others of its degree.

    That lowers only those of its rivals, for it says little of a place under another stress.
    """
    errors, comm = now.errors.discretisation, now.state.mesh.comm
    alike = np.broadcast_to(now.raised, errors.shape)
    ratio = safe_ratio(
        *(max_over_ranks(comm, v[core[alike[core]]]) for v in (finer.change, errors))
    )
    rival = np.isin(np.arange(len(errors)), _candidates(now))
    return np.where(alike & (rival | (ratio > 1)), ratio * errors, errors)


def _judged(
    plain: PlainSolve,
    state: StressState,
    errors: Array,
    shape: Shape,
    goal: Goal,
    geometry: Array | None = None,
) -> Assessment:
    local = LocalErrors(
        np.maximum(errors, shape.unseen(state.degree)),
        shape.error(state.degree) if geometry is None else geometry,
        shape.singular,
        shape.vertices,
    )
    return Assessment(
        plain, shape, state, local, Survey.of(state, local, goal.quantity, goal.group)
    )


def _recorded(now: Assessment, goal: Goal, cells: int) -> Assessment:
    """With a row for its present peak."""
    spot = now.survey.to_read or now.survey.spots[0]
    step = Step(now.state.degree, cells, spot.value, spot.point, spot.error, True)
    _report(now.state, goal, step)
    return replace(now, history=(*now.history, step))


def _report(state: StressState, goal: Goal, step: Step) -> None:
    if goal.tolerance is not None:
        found = f"{goal} {step.value:.5g}" + f" ± {format_percent(step.error)}" * step.kept
        report_progress(state.mesh.comm, f"degree {step.degree} on {step.cells:,} cells: {found}")
