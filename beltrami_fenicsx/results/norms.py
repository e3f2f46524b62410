"""Relative errors against a known stress."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..fem.fields import Field, FieldLike
from ..mesh import connectivity, geometry
from ..runtime.compiler import Compiler
from ..runtime.parallel import sum_over_ranks
from ..runtime.values import require_finite
from .quantities import quantity
from .state import StressState, stress_in_cells


def squared_norms(
    mesh: Mesh,
    rule: tuple[Array, Array],
    pair: Callable[[Array], Iterable[Array]],
    functions: Sequence[Callable[[Array], Array]],
) -> Array:
    """∫ |f(computed) − f(exact)|² and ∫ |f(exact)|² for each f, from a ``pair`` in some cells."""
    sums = np.zeros((len(functions), 2))
    for cells in connectivity.batches(mesh, len(rule[0])):
        volumes, both = geometry.volume_weights(mesh, rule, cells), list(pair(cells))
        for row, (computed, exact) in zip(sums, (map(f, both) for f in functions), strict=True):
            row += [np.tensordot(volumes, part**2, 2).sum() for part in (computed - exact, exact)]
    sums = sum_over_ranks(mesh.comm, sums)
    require_finite("The exact stress", sums)
    return sums


def error_rule(mesh: Mesh, degree: int, quadrature_degree: int | None) -> tuple[Array, Array]:
    """Quadrature for errors; by default exact for a stress of three degrees above the space's."""
    chosen = 2 * degree + 6 if quadrature_degree is None else quadrature_degree
    return basix.make_quadrature(mesh.basix_cell(), chosen)


def stress_error(
    state: StressState,
    compiler: Compiler,
    exact: FieldLike,
    name: str,
    norm: str,
    relative: bool,
    quadrature_degree: int | None,
) -> float:
    """See `Solution.error`."""
    if norm not in ("L2", "H1") or (norm == "H1" and name != "stress"):
        raise ValueError("norm must be 'L2', or 'H1' for the quantity 'stress'.")
    field = _exact_field(state, exact, name, compiler)
    rule = error_rule(state.mesh, state.degree, quadrature_degree)
    exact_in = field.sampler(rule[0])

    def stresses(cells: Array) -> Iterable[Array]:
        return (stress_in_cells(state, rule[0], cells, name, s) for s in (None, exact_in(cells)))

    sums = squared_norms(state.mesh, rule, stresses, [quantity(name, state.mesh.topology.dim)])
    if norm == "H1":
        axes = range(field.shape[0])
        own = ufl.as_matrix([[state.stress[i, j] for j in axes] for i in axes])
        both = ufl.as_tensor([own, field.in_cells(state.degree + 2)])
        slopes = compiler.evaluator(ufl.grad(both), rule[0])
        sums += squared_norms(state.mesh, rule, lambda c: np.moveaxis(slopes(c), 2, 0), [np.array])
    error, size = sums[0]
    if relative and size == 0:
        raise ValueError(
            f"The exact {name} is zero, so no relative error exists; use relative=False."
        )
    return float(np.sqrt(error / size if relative else error))


def _exact_field(state: StressState, exact: FieldLike, name: str, compiler: Compiler) -> Field:
    """A body of revolution needs no hoop stress for the quantities within its section."""
    if state._body.revolved and name in ("stress", "xx", "yy", "xy"):
        with suppress(ValueError):
            field = Field("The exact stress", exact, (2, 2), compiler)
            field.sampler(np.full((1, 2), 0.25))(connectivity.owned_cells(state.mesh)[:1])
            return field
    return Field("The exact stress", exact, state.stress.ufl_shape, compiler)
