"""The matrices of a bilinear UFL form with constant coefficients."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import ufl
from ufl.classes import Argument, Expr
from ufl.utils.stacks import StackDict

from ...arrays import Array
from ...fem.probes import unpack_tensors
from ...forms.arguments import mesh_of
from ...mesh.connectivity import owned_cells


@dataclass(frozen=True)
class Pointwise:
    """A cell integrand Dv·(stiffness Du) + w v·(mass u), in the stored components of u and v.

    Attributes:
        stiffness: Square; the index is component * dimension + direction.
        mass: A factor for each component.
        weight: w on each owned cell; None if there is no mass term.
        quadrature_degree: That of the integral.
        cells: The owned cells that it covers.
        revolved: Whether the integrand has the factor r, and D the third direction of `CellBatch`.
    """

    stiffness: Array
    mass: Array
    weight: Array | None
    quadrature_degree: int
    cells: Array
    revolved: bool = False

    def blocks(self, moments: Array) -> Array:
        """Matrix blocks for pairs of nodes, from rows of their ∫ ∂iφ ∂jψ and then ∫ w φ ψ."""
        width = len(self.mass)
        dim = len(self.stiffness) // width
        by_direction = self.stiffness.reshape(width, dim, width, dim).transpose(1, 3, 0, 2)
        table = np.vstack([by_direction.reshape(dim * dim, -1), np.diag(self.mass).ravel()])
        return (moments @ table[: moments.shape[1]]).reshape(-1, width, width)

    def diagonals(self, moments: Array) -> Array:
        """Those of the `blocks`."""
        return moments @ np.einsum("kcc->kc", self.blocks(np.eye(moments.shape[1])))


def analyse(form: ufl.Form) -> Pointwise:
    """The matrices of one cell integral of a product of gradients, with constant coefficients."""
    (integral,), (test, trial) = form.integrals(), form.arguments()
    (responses,) = linear_map(integral.integrand(), test, trial)
    width, degree = len(responses), integral.metadata()["quadrature_degree"]
    stiffness = responses[:, :-1, :, :-1].reshape(width * mesh_of(test).geometric_dimension, -1)
    cells = owned_cells(test.ufl_function_space().mesh)
    return Pointwise(stiffness, np.zeros(width), None, degree, cells)


def linear_map(expression: Expr, *arguments: Argument) -> Array:
    """The matrix of an expression that is linear in each of some arguments of one space.

    Its axes are the expression's entries, and then (components, d + 1) for each argument: it acts
    on the gradient and, last, on the value. The coordinates are taken as 1.
    """
    dim, width = mesh_of(arguments[0]).geometric_dimension, arguments[0].ufl_element().block_size
    expression = ufl.algorithms.expand_derivatives(expression)
    slots = unpack_tensors(np.arange(width), arguments[0].ufl_shape)
    # UFL evaluates with plain arithmetic, so arrays give the response to all units in one pass.
    units = np.indices((width, dim + 1) * len(arguments))

    @cache
    def field(number: int, x: object, derivatives: tuple[int, ...] = (dim,)) -> Array:
        component, direction = units[2 * number : 2 * number + 2]
        return 1.0 * (np.equal.outer(slots, component) & (direction == derivatives[0]))

    values = {leaf: leaf.value for leaf in ufl.algorithms.extract_type(expression, ufl.Constant)}
    values |= {argument: partial(field, number) for number, argument in enumerate(arguments)}
    indices = np.ndindex(expression.ufl_shape)
    entries = (expression.evaluate((1.0,) * dim, values, index, StackDict()) for index in indices)
    return np.array([np.broadcast_to(entry, units.shape[1:]) for entry in entries], dtype=float)
