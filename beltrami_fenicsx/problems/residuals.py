"""How well a computed stress satisfies its equations, and what that says of its error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from ufl.classes import Expr

from ..arrays import Array
from ..fem import spaces
from ..fem.body import Body
from ..fem.quadrature import add_at_nodes
from ..fem.regions import Regions
from ..forms.arguments import stored_components
from ..mesh import connectivity, geometry
from ..runtime.compiler import Compiler
from ..runtime.parallel import max_over_ranks, sum_over_ranks
from ..solvers.algebra import summed
from ..solvers.linear import LinearSolver

# What the solvers leave of a stress that should cancel, with a wide margin.
_CANCELLATION = 1e-5
# The relative residual is driven this far below the estimated error, but not into round-off.
_SAFETY, _FINEST_TOLERANCE = 1e-2, 1e-13
# Div σ alone sees about this share of the error's gradient, in 2D and in 3D.
_SEEN_BY_EQUILIBRIUM = 0.5


class Measures(NamedTuple):
    """Each owned cell's size and squared residuals; ‖Div σ + f‖², ‖Dσ‖² + ‖f‖² and ‖σ‖²."""

    sizes: Array
    by_cell: Array
    imbalance: float
    slope: float
    stress: float


@dataclass(frozen=True)
class Residuals:
    """Measures of r = Div σ + f.

    Attributes:
        relative: ‖r‖ over √(‖Dσ‖² + ‖f‖² + ‖σ‖²/L²).
        stress_norm: ‖σ‖, but at least ``noise``.
        noise: The norm below which a stress is round-off.
        indicator: The estimated L² error on each owned cell.
        estimate: Their total, relative to ‖σ‖.
        smooth_share: The part of ‖r‖ that survives averaging around each vertex. The residual of
            discretisation error oscillates within the cells; that of wrong data does not.
    """

    relative: float
    stress_norm: float
    noise: float
    indicator: Array
    estimate: float
    smooth_share: float = 0.0

    @classmethod
    def of(
        cls, mesh: Mesh, degree: int, measures: Measures, seen: float, noise: float
    ) -> "Residuals":
        """Each cell's L² error, from residuals that have ``seen`` a share of its gradient."""
        # ‖e‖ / (h ‖e′‖) for the leading term of the interpolation error in one dimension.
        interpolation = 1 / np.sqrt(2 * (2 * degree - 1) * (2 * degree + 3))
        indicator = interpolation / seen * measures.sizes * np.sqrt(measures.by_cell)
        error = np.sqrt(sum_over_ranks(mesh.comm, np.sum(indicator**2)))
        norm = max(np.sqrt(measures.stress), noise)
        natural = np.hypot(np.sqrt(measures.slope), norm / geometry.diameter(mesh))
        relative = safe_ratio(np.sqrt(measures.imbalance), natural)
        return cls(relative, norm, noise, indicator, safe_ratio(float(error), norm))


def round_off_norm(body: Body, temperature: fem.Function | None, movement: float = 0.0) -> float:
    """An L² norm below which a stress is round-off, as after free expansion or rigid motion."""
    # That of the softest material, whose real stress may be far below a stiff one's round-off.
    level, mesh = 0.0, body.mesh
    if temperature is not None:
        hottest = max_over_ranks(mesh.comm, np.abs(temperature.x.array))
        level += min(abs(material.theta(hottest)) for material in body.materials)
    if movement:
        modulus = min(material.shear_modulus for material in body.materials)
        level += 2 * modulus * movement / geometry.diameter(mesh)
    if level == 0:
        return 0.0
    volume = sum_over_ranks(mesh.comm, geometry.cell_sizes(mesh)[1].sum())
    return float(_CANCELLATION * level * np.sqrt(volume))


def safe_ratio(part: float, whole: float) -> float:
    """part / whole, which is zero for a body with no stress and no load."""
    return float(part / whole) if whole > 0 else 0.0


def measure_residuals(
    compiler: Compiler, sigma: fem.Function, body_force: Expr, noise: float
) -> Residuals:
    """Evaluate the equilibrium residual of ``sigma``, whose norm counts as at least ``noise``."""
    mesh, comm, dim = compiler.mesh, compiler.comm, sigma.ufl_shape[0]
    degree = sigma.function_space.element.basix_element.degree
    points, weights = basix.make_quadrature(mesh.basix_cell(), 2 * degree)
    residual, slope = ufl.div(sigma) + body_force, ufl.grad(sigma)
    scales = [ufl.inner(slope, slope) + ufl.inner(body_force, body_force), ufl.inner(sigma, sigma)]
    evaluate = compiler.evaluator(ufl.as_vector([*residual, *scales]), points)

    linear = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
    hats, vertices = linear.tabulate(0, points)[0, :, :, 0].T, connectivity.adjacent(mesh, dim, 0)
    moments = la.vector(mesh.topology.index_map(0), dim + 1)
    squares, sums = np.zeros(len(connectivity.owned_cells(mesh))), np.zeros(2)
    for cells in connectivity.batches(mesh, len(points)):
        volumes = geometry.volume_weights(mesh, (points, weights), cells)
        values = evaluate(cells)
        weighted = volumes[..., None] * values
        squares[cells] = np.einsum("cqi,cqi->c", weighted[..., :dim], values[..., :dim])
        sums += weighted[..., dim:].sum(axis=(0, 1))
        weighted[..., dim] = volumes
        add_at_nodes(moments, vertices[cells], hats @ weighted[..., : dim + 1])
    by_vertex = summed(moments).reshape(-1, dim + 1)
    smooth = np.sum(by_vertex[:, :dim] ** 2 / by_vertex[:, dim:])

    smooth, *totals = sum_over_ranks(comm, [smooth, squares.sum(), *sums])
    measures = Measures(geometry.cell_sizes(mesh)[0], squares, *totals)
    found = Residuals.of(mesh, degree, measures, _SEEN_BY_EQUILIBRIUM, noise)
    error = found.estimate if found.stress_norm else float(measures.imbalance > 0)
    share = np.sqrt(safe_ratio(smooth, measures.imbalance))
    return replace(found, estimate=min(error, 1.0), smooth_share=float(share))


def squared_norms(stored: Array) -> Array:
    """σ:σ from the stored components of symmetric tensors."""
    components = stored_components(2 if stored.shape[-1] == 3 else 3)
    return stored**2 @ np.array([1 + (i != j) for i, j in components])


def relative_errors(stress: fem.Function, indicator: Array, noise: float) -> Array:
    """Each cell's L² error, relative to the stress there and in its whole material. Collective."""
    space = stress.function_space
    volumes = geometry.cell_sizes(space.mesh)[1]
    nodal = squared_norms(spaces.node_values(stress))
    squares = nodal[space.dofmap.list[: len(volumes)]].mean(axis=1) * volumes
    whole, volume = map(Regions.of(space).sums, (squares, volumes))
    size = squares + np.maximum(whole, noise**2) / volume * volumes + indicator**2
    return indicator / np.sqrt(np.maximum(size, np.finfo(float).tiny))


def iterate_below_error(solver: LinearSolver, assess: Callable[[], Residuals]) -> Residuals:
    """Iterate on until the algebraic error is well below the discretisation error."""
    residuals = assess()
    while residuals.estimate < solver.ksp.rtol / _SAFETY:
        if not solver.tighten(max(_SAFETY * residuals.estimate / 2, _FINEST_TOLERANCE)):
            break
        residuals = assess()
    return residuals
