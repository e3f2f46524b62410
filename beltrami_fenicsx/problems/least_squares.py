"""The functional J of `forms.load_forms` as matrices and arrays, and its minimum. Collective."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from ..arrays import Array, distinct, interpolate, product
from ..boundary.boundaries import Sampled
from ..boundary.markers import Selection
from ..boundary.terms import Cut, Faces, Matrices, Misfit, Unheld, Units
from ..fem import spaces
from ..fem.constraints import Constraints
from ..fem.quadrature import CellBatch, FacetRule, add_at_nodes, cell_batch, mass_action
from ..fem.regions import Regions, neighbourhood_rms
from ..forms.loads import state_width
from ..mesh import connectivity, geometry
from ..runtime.parallel import sum_over_ranks
from ..solvers.assembly import completed_load
from ..solvers.linear import LinearSolver, SolverChoice
from ..solvers.matrix_free.coefficients import Pointwise
from ..solvers.matrix_free.facets import FacetMass
from ..solvers.system import LinearSystem
from .operators import blindness, equations_of
from .residuals import (
    Measures,
    Residuals,
    iterate_below_error,
    relative_errors,
    safe_ratio,
    squared_norms,
)
from .statics import Loading

# Div σ and Curl U see about this share of the error's gradient.
_SEEN = 0.75
# The result is better than the guide by about the root of the guide's relative error. Removing
# all but this multiple of that error from the start leaves the solver's share far smaller.
_LEFT_OF_START, _LOOSEST, _TIGHTEST = 0.05, 3e-3, 1e-6
# Least squares smooths a stress that the cells do not resolve, and so lowers its peak. A
# displacement has no such bias, but converges more slowly. So the guide rules where the mesh is
# coarse, and the equations where it is fine. Halving or doubling any constant below moves a peak by
# 1 % at most.
# ℓ as a share of the size of the stress's features, and at the least as a share of a cell.
_SHARE_OF_FEATURE, _SHORTEST_LENGTH = 0.2, 0.3
# The roughness of three cells on a quarter circle. From here on a cell counts as wholly coarse.
_COARSE = 0.09
# Coarseness fades as this power of the roughness, fast enough to leave rate p + 1 alone.
_FADING = 4
# The weight of the guide's surface strain on a coarse cell, in units of that of the tractions.
_SURFACE_WEIGHT = 50.0


class SampledGuide(NamedTuple):
    """A guide in each owned cell, at the nodes of the unknown.

    Attributes:
        state: Its σ and Q, (cells, nodes, components).
        distortion: `Guide.mechanical` in the cells behind faces, `Functional.skin`.
        displacement: As a Lagrange function.
    """

    state: Array
    distortion: Array
    displacement: fem.Function


class Weights(NamedTuple):
    """`Guide.weight` and `Guide.surface_weight` on each owned cell."""

    cells: Array
    surface: Array


class Functional:
    """J on the functions of one degree, which jump between materials."""

    def __init__(self, loading: Loading, temperature: fem.Function | None, degree: int) -> None:
        body, body_force = loading.body, loading.body_force
        self.mesh, self.body, self.degree, self._temperature = body.mesh, body, degree, temperature
        self.space = body.regions.space(degree, (state_width(body.materials[0]),))
        self.element = self.space.element.basix_element
        self.rule = basix.make_quadrature(self.element.cell_type, 2 * degree)
        self.units, self._rows, *_ = equations_of(body.materials[0])
        has_data = not body_force.is_zero or temperature is not None
        # Without data, a simplex's residuals have a lower degree, and far fewer points suffice.
        full = has_data or body.revolved or not connectivity.is_simplex(self.element.cell_type)
        rule = basix.make_quadrature(self.element.cell_type, max(2 * degree - 2 * (not full), 2))
        self._table = self.element.tabulate(1, rule[0])[..., 0]
        self._batches = [
            cell_batch(self.mesh, rule, cells, body.revolved)
            for cells in connectivity.batches(self.mesh, len(self.rule[0]))
        ]
        faces = loading.boundary.sampled(2 * degree, body, by_facet=True)
        if body.regions.count > 1:
            sides = FacetRule.on_sides(self.mesh, *body.regions.interfaces(), 2 * degree)
            cut, unloaded = Cut(Selection("", body.mesh.topology.dim, []), []), 0 * sides.normals
            faces.append(Sampled(cut, body.with_real_areas(sides), unloaded, unloaded))
        self._faces = [part for face in faces for part in _in_batches(face)]
        self.skin = distinct(np.concatenate([face.rule.cells for face in faces]))
        self._data = []
        if has_data:
            force = body_force.sampler(self.rule[0])
            data = (np.dstack([force(b.cells), self._heat(b)]) for b in self._batches)
            self._data = list(map(np.asfortranarray, data))

    def system(
        self, guide: SampledGuide | None, weights: Weights | None, rotations: Iterable[Array] = ()
    ) -> tuple[LinearSystem, Array]:
        """Its operator, which leaves some constant ``rotations`` free, and the owned load."""
        load, width = fem.Function(self.space).x, self.space.dofmap.index_map_bs
        both = np.asarray(self.units.sigma + self.units.rotation).reshape(width, -1)
        # The components are orthogonal.
        mass, shape = np.vecdot(both, both), (self.mesh.topology.dim + self.body.revolved, width)
        if guide is not None and weights is not None:
            table = self.element.tabulate(0, self.rule[0])[0, :, :, 0]

            def weighted_guide(cells: Array) -> Array:
                return interpolate(table, (guide.state.T.take(cells, 2) * weights.cells[cells]).T)

            load = mass_action(self.space, self.rule, weighted_guide, self.body.depths)
            load.array.reshape(-1, width)[:] *= mass
        for batch, given in zip(self._batches, self._data, strict=False):
            data = (batch.volumes * self._depths(batch))[..., None] * given
            fluxes = np.zeros((*batch.volumes.shape, *shape), order="F")
            for material, rows in self.body.among(batch.cells):
                fluxes[rows] = np.tensordot(equations_of(material).rows, data[rows].T, (0, 0)).T
            nodes = self.space.dofmap.list[batch.cells]
            add_at_nodes(load, nodes, batch.tested(self._table, fluxes))

        everywhere, done = FacetRule.joined([face.rule for face in self._faces]), 0
        facets = FacetMass(everywhere, np.zeros((*everywhere.areas.shape, width, width)))
        for term, rule, _, traction in self._faces:
            faces, penalty = self._faces_on(rule, traction, guide), self._penalty(rule) * rule.areas
            weighted = [(misfit, penalty) for misfit in term.misfits(faces)]
            if weights is not None:
                tie = penalty * weights.surface[rule.cells, None]
                weighted += [(misfit, tie) for misfit in term.surface_ties(faces)]
            if weighted:
                terms = [_flattened(misfit, np.sqrt(factor)) for misfit, factor in weighted]
                operator, data = (np.concatenate(one, axis=3) for one in zip(*terms, strict=True))
                facets.matrices[done : done + len(penalty)] = product(operator, operator.mT)
                rule.add_forces(load, self.space, product(operator, data.mT)[..., 0])
            done += len(rule.cells)

        parts, weight = [], None if weights is None else weights.cells
        for material, cells in self.body.by_region():
            flat, depth = equations_of(material).rows, material.depth(1)
            flat = flat.reshape(len(flat), -1)
            both_terms = depth * flat.T @ flat, depth * mass
            parts.append(Pointwise(*both_terms, weight, 2 * self.degree, cells, material.revolved))
        free = Constraints.none(self.space)
        modes = [np.resize(np.pad(one, (width - len(one), 0)), free.size) for one in rotations]
        return LinearSystem(parts, free, null_modes=modes, facets=facets), completed_load(load)

    def measure(self, state: fem.Function, guide: SampledGuide | None) -> Measures:
        """How well ``state`` meets the equations and the conditions, for each unit of depth."""
        dim, units = self.mesh.topology.dim, self.units
        squares = np.sum(np.asarray(units.sigma) ** 2, axis=(1, 2))
        by_cell, mean_depths, sums = [], [], np.zeros(3)
        for number, batch in enumerate(self._batches):
            local, real = spaces.in_cells(state, batch.cells), batch.volumes * self._depths(batch)
            mean_depths.append(real.sum(axis=1) / batch.volumes.sum(axis=1))
            weights, slopes = real / mean_depths[-1][:, None], batch.derivatives(self._table, local)
            residuals = np.zeros((*weights.shape, len(self._rows)), order="F")
            for material, rows in self.body.among(batch.cells):
                residuals[rows] = np.tensordot(equations_of(material).rows, slopes[rows].T, 2).T
            if self._data:
                residuals -= self._data[number]
                sums[1] += _squared(weights, self._data[number][..., :dim]).sum()
            squared = _squared(weights, residuals)
            by_cell.append(squared.sum(axis=1))
            sums[0] += squared[:, :dim].sum()
            sums[1] += (_squared(weights, slopes[:, :, :dim]).sum(axis=0) @ squares).sum()
            sums[2] += _squared(batch.volumes, interpolate(self._table[0], local)).sum(0) @ squares

        shares, depths = np.concatenate(by_cell), np.concatenate(mean_depths)
        for term, rule, _, traction in self._faces:
            faces, values = self._faces_on(rule, traction, guide), spaces.sample_facets(state, rule)
            # With the state as its only unit, an operator is its value.
            tensors = (np.einsum("...u,...uij->...ij", values, u, order="F") for u in faces.units)
            faces = replace(faces, units=Units(*map(faces.matrices, tensors)))
            weights = rule.areas * self._penalty(rule) / depths[rule.cells, None]
            for operator, data in term.misfits(faces):
                squared = _squared(weights, operator - data).sum(axis=(1, 2, 3))
                np.add.at(shares, rule.cells, squared)
        totals = sum_over_ranks(self.mesh.comm, sums)
        return Measures(geometry.error_sizes(self.mesh), shares, *totals)

    def _heat(self, batch: CellBatch) -> Array:
        """`thermal_incompatibility` at the points."""
        heat = np.zeros((*batch.volumes.shape, len(equations_of(self.body.materials[0]).heat)))
        if self._temperature is not None:
            space = self._temperature.function_space
            table = space.element.basix_element.tabulate(1, self.rule[0])[..., 0]
            slopes = batch.derivatives(table, spaces.in_cells(self._temperature, batch.cells))
            for material, rows in self.body.among(batch.cells):
                heat[rows] = slopes[rows, :, :, 0] @ equations_of(material).heat.T
        return heat

    def _depths(self, batch: CellBatch) -> Array:
        radii = np.ones(batch.volumes.shape) if batch.radii is None else batch.radii
        return self.body.depths(batch.cells, radii[..., None])

    def _penalty(self, rule: FacetRule) -> Array:
        return self.degree**2 * rule.across

    def _faces_on(self, rule: FacetRule, traction: Array, guide: SampledGuide | None) -> Faces:
        stiffness = 2 * self.body.shear_moduli(rule.cells)[:, None] * self._penalty(rule)
        if guide is None:
            return Faces(rule, self.units, stiffness, traction, None, np.zeros_like(traction))
        units, heat, size = self.units, None, self.body.materials[0].size
        laws, regions = list(map(equations_of, self.body.materials)), self.body.regions.of_cell
        if len(laws) > 1:
            strains = np.array([law.units.strain for law in laws])[regions[rule.cells], None]
            units = units._replace(strain=strains.repeat(len(rule.points), axis=1).view(Matrices))
        if self.body.anisotropic and self._temperature is not None:
            expansions = np.array([law.expansion for law in laws])[regions[rule.cells], None, None]
            rises = spaces.sample_facets(self._temperature, rule)[..., None, None]
            heat = (rises * expansions).view(Matrices)
        (slots, table), rows = rule.basis(self.element), self.skin.searchsorted(rule.cells)
        values = interpolate(table, guide.distortion[rows[:, None], slots])
        distortion = values.reshape(*rule.areas.shape, 1, size, size).view(Matrices)
        moved = spaces.sample_facets(guide.displacement, rule)
        return Faces(rule, units, stiffness, traction, distortion, moved, heat)


def _in_batches(face: Sampled) -> list[Sampled]:
    """Most facets are unheld. Their term has no data of its own, and so serves for any of them."""
    term, rule, own, traction = face
    runs = connectivity.in_batches(np.arange(len(own)), own.shape[2] ** 2 * len(rule.points))
    if not runs or not isinstance(term, Unheld):
        return [face]
    return [Sampled(term, rule.rows(run), own[run], traction[run]) for run in runs]


def _squared(weights: Array, values: Array) -> Array:
    """The sums over the points of weights (cells, points) times the squares of some values."""
    return np.einsum("cq,cq...->c...", weights, np.square(values))


def _flattened(misfit: Misfit, weights: Array) -> list[Array]:
    """The operator (facets, points, units, rows) and the data, with one unit, times ``weights``."""
    *_, rows, columns = misfit.operator.shape
    weights = weights[..., None, None, None] * np.ones((rows, columns))
    parts = (np.multiply(weights, np.asarray(part), order="F") for part in misfit)
    return [part.reshape(*part.shape[:3], rows * columns, order="F") for part in parts]


class Minimum(NamedTuple):
    """A minimiser's stress, its residuals, its solver, and each cell's `PlainSolve.roughness`."""

    stress: fem.Function
    residuals: Residuals
    roughness: Array
    solver: LinearSolver


@dataclass
class Start:
    """A guide, its average at the nodes, and the residuals of that."""

    guide: SampledGuide
    state: fem.Function
    residuals: Residuals


class LeastSquares:
    """The functional on one mesh.

    Args:
        loading: With the present values of its conditions.
        temperature: Its rise.
        degree: Of the stress.
        choice: Of the solver.
        noise: The norm below which a stress is round-off.
    """

    def __init__(
        self,
        loading: Loading,
        temperature: fem.Function | None,
        degree: int,
        choice: SolverChoice,
        noise: float,
    ) -> None:
        self._compiler, self._choice, self._noise = loading.compiler, choice, noise
        self._of_degree = lambda degree: Functional(loading, temperature, degree)
        self._functional = self._of_degree(degree)

    def stress_only(self, free_rotations: Array) -> Minimum:
        """Solve without a guide, given rows of the constant rotations that nothing holds.

        On a coarse mesh the stress comes out too small while every residual looks harmless. So
        the error estimate is the distance to a second solution, one degree higher.
        """
        higher, mesh = self._of_degree(self._functional.degree + 1), self._compiler.mesh
        stress, residuals, solver = self._from_zero(self._functional, free_rotations)
        better, best, _ = self._from_zero(higher, free_rotations)
        squares = []
        for cells in connectivity.batches(mesh, len(higher.rule[0])):
            gaps = [spaces.sample(one, higher.rule[0], cells) for one in (better, stress)]
            volumes = geometry.volume_weights(mesh, higher.rule, cells)
            squares.append(np.vecdot(volumes, squared_norms(gaps[0] - gaps[1])))
        indicator = np.sqrt(np.concatenate(squares))
        total = np.sqrt(sum_over_ranks(mesh.comm, np.sum(indicator**2)))
        error = safe_ratio(float(total), best.stress_norm)
        residuals = replace(residuals, indicator=indicator, estimate=error)
        return Minimum(stress, residuals, indicator, solver)

    def start(self, fields: list[tuple[Expr, Expr]], displacement: fem.Function) -> Start:
        """Examine a guide, from its stress and `Guide.mechanical` in each material.

        The residuals of its average show how well the mesh resolves it.
        """
        functional, units = self._functional, self._functional.units
        points, size = functional.rule[0], units.sigma[0].size
        fit = np.linalg.pinv(functional.element.tabulate(0, points)[0, :, :, 0])
        # The stress gives σ, and the distortion Q.
        parts = np.vstack([np.linalg.pinv(np.asarray(u).reshape(-1, size)) for u in units[:2]])
        skin = functional.skin
        on_skin = np.isin(connectivity.owned_cells(functional.mesh), skin)
        states = np.zeros((len(on_skin), len(fit), parts.shape[1]), order="F")
        guide = SampledGuide(states, np.zeros((len(skin), len(fit), size)), displacement)
        for tensors, (_, part) in zip(fields, functional.body.by_region(), strict=True):
            evaluate = self._compiler.evaluator(ufl.as_tensor(tensors), points)
            for cells in connectivity.in_batches(part, len(points)):
                values = evaluate(cells).reshape(len(cells), len(points), 2 * size)
                states.T[..., cells] = fit @ np.tensordot(parts, values, (0, 2)).mT
                own = on_skin[cells]
                guide.distortion[skin.searchsorted(cells[own])] = fit @ values[own, :, size:]
        state = spaces.from_cells(functional.space, guide.state)
        return Start(guide, state, self._residuals(functional, state, guide))

    def guided(self, start: Start, reach: float = np.inf, loosest: float = 0.0) -> Minimum:
        """Improve on a guide, which the result follows closely wherever the mesh is coarse.

        A short ``reach`` of `guide_weights` and a ``loosest`` tolerance trade accuracy for time.
        This uses up the ``start``.
        """
        functional, before = self._functional, start.residuals
        body = functional.body
        hidden = blindness(body)
        roughness = relative_errors(_stress_of(start.state), hidden * before.indicator, self._noise)
        weights = guide_weights(body.regions, roughness, max(functional.degree, 2), reach)
        system, load = functional.system(start.guide, weights)
        # It is as large as seven of the solver's vectors.
        start.guide = start.guide._replace(state=np.zeros(0))
        tolerance = float(np.clip(_LEFT_OF_START * before.estimate, _TIGHTEST, _LOOSEST))
        choice = replace(self._choice, tolerance=max(tolerance, loosest), in_energy=True)
        with LinearSolver(system, choice, self._compiler, "stress") as solver:
            state = solver.solution(load, start.state)
        residuals = self._residuals(functional, state, start.guide)
        return Minimum(_stress_of(state), residuals, hidden * before.indicator, solver)

    def _from_zero(
        self, functional: Functional, free_rotations: Array
    ) -> tuple[fem.Function, Residuals, LinearSolver]:
        system, load = functional.system(None, None, free_rotations)
        with LinearSolver(system, self._choice, self._compiler, "stress") as solver:
            state = solver.solution(load)
            residuals = iterate_below_error(
                solver, lambda: self._residuals(functional, state, None)
            )
        return _stress_of(state), residuals, solver

    def _residuals(
        self, functional: Functional, state: fem.Function, guide: SampledGuide | None
    ) -> Residuals:
        """Each cell's L² error comes from its share of J without the guide's terms."""
        measures = functional.measure(state, guide)
        return Residuals.of(functional.mesh, functional.degree, measures, _SEEN, self._noise)


def _stress_of(state: fem.Function) -> fem.Function:
    space, width = state.function_space, state.function_space.dofmap.index_map_bs
    size, degree = 2 if width == 4 else 3, space.element.basix_element.degree
    stress = fem.Function(Regions.of(space).space(degree, (size, size)))
    dofmap = stress.function_space.dofmap
    source = np.zeros(len(spaces.node_values(stress)), dtype=int)
    source[dofmap.list] = space.dofmap.list
    # A body of revolution has no xz and no yz.
    slots = [0, 1, 2, 5] if width == 5 else range(dofmap.index_map_bs)
    spaces.node_values(stress)[:, slots] = spaces.node_values(state)[source, : len(slots)]
    return stress


def guide_weights(regions: Regions, roughness: Array, degree: int, reach: float) -> Weights:
    """From the guide's relative error on each cell; ℓ is ``reach`` cells at most. Collective."""
    mesh = regions.mesh
    roughness = np.maximum(neighbourhood_rms(regions, roughness), np.finfo(float).eps)
    sizes, _ = geometry.cell_sizes(mesh)
    # The roughness is about (h / feature size) to the power of the guide's degree.
    features = np.minimum(sizes * roughness ** (-1 / degree), geometry.diameter(mesh))
    coarseness = np.minimum(roughness / _COARSE, 1) ** _FADING
    wanted = _SHARE_OF_FEATURE * features * (1 - coarseness)
    lengths = np.clip(wanted, _SHORTEST_LENGTH * sizes, reach * sizes)
    return Weights(lengths**-2.0, _SURFACE_WEIGHT * coarseness)
