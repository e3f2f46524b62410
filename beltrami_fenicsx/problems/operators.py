"""The equations of `forms` as small matrices, read off their UFL for a numeric material.

A solve then compiles no form, and the solvers get the pointwise matrices that their fast path
needs. Rows act on derivatives (components, directions), with the directions of `CellBatch`.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from ufl.classes import Expr

from .. import forms
from ..arrays import Array
from ..boundary.terms import Matrices, Units
from ..fem.body import Body
from ..forms import Material
from ..forms.arguments import mesh_of
from ..forms.displacement import strain
from ..forms.loads import imbalance, incompatibility, state_width, thermal_incompatibility
from ..mesh.connectivity import owned_cells
from ..solvers.matrix_free.coefficients import linear_map

# Directions are sampled on a grid with this many points each way; being even, it omits zero.
_STEPS = 12


class Equations(NamedTuple):
    """Equilibrium and compatibility, which are ``rows`` · Dunknown = (f, ``heat`` · DT).

    Attributes:
        units: Of the unknown.
        rows: (equations, components, directions).
        heat: (equations of compatibility, directions).
        expansion: The thermal strain of a unit temperature, in stress units.
    """

    units: Units
    rows: Array
    heat: Array
    expansion: Array


@lru_cache(maxsize=64)
def equations_of(material: Material) -> Equations:
    """Those of the least-squares functional."""
    dim, size = material.dim, material.size
    unknown, temperature = _argument(dim, (state_width(material),)), _argument(dim, ())
    sigma, rotation = forms.stress_and_rotation(unknown)
    tensors = sigma, rotation, material.scaled_strain(sigma)
    units = (linear_map(tensor, unknown)[..., -1].T.reshape(-1, size, size) for tensor in tensors)
    rows = [
        _on_derivatives(equation, unknown, material)
        for equation in (imbalance(material, sigma), incompatibility(material, sigma, rotation))
    ]
    heated = replace(material, E=material.E or 1.0, alpha=material.alpha or 0.0)
    heat = thermal_incompatibility(heated, temperature, ufl.SpatialCoordinate(mesh_of(temperature)))
    return Equations(
        Units(*(unit.view(Matrices) for unit in units)),
        np.vstack(rows),
        _on_derivatives(heat, temperature, material)[:, 0],
        linear_map(heated.thermal_strain(temperature), temperature)[:, 0, -1].reshape(size, size),
    )


def blindness(body: Body) -> Array:
    """On each owned cell, how much larger an error can be than if isotropic, for one residual.

    Stress along stiff fibres changes quickly across them with hardly any incompatibility. For the
    same reason an error reaches that much further, and a kink in the surface disturbs more.
    """
    regions = body.regions.of_cell[owned_cells(body.mesh)]
    return np.array(list(map(_blindness, body.materials)))[regions]


@lru_cache(maxsize=64)
def _blindness(material: Material) -> float:
    if material.anisotropy is None:
        return 1.0
    return max(1.0, _least_response(replace(material, anisotropy=None)) / _least_response(material))


def _least_response(material: Material) -> float:
    """The smallest residual of a unit plane wave, over a grid of directions."""
    units, rows, *_ = equations_of(material)
    sizes = np.linalg.norm(np.asarray(units.sigma + units.rotation), axis=(1, 2))
    grid = np.indices((_STEPS,) * material.dim).reshape(material.dim, -1) - (_STEPS - 1) / 2
    waves = np.tensordot((grid / np.linalg.norm(grid, axis=0)).T, rows[..., : material.dim], (1, 2))
    return float(np.linalg.svd(waves / sizes, compute_uv=False).min())


@lru_cache(maxsize=64)
def stiffness_of(material: Material, with_pressure: bool) -> Array:
    """`Pointwise.stiffness` of a displacement, or of its part beside a pressure."""
    u = _argument(material.dim, (material.dim,))
    stiff = replace(material, E=material.E or 1.0)
    stress = (
        forms.mixed_stress(u, 0, stiff) if with_pressure else forms.displacement_stress(u, stiff)
    )
    tested, stressed = (
        _on_derivatives(tensor, u, material).reshape(material.size**2, -1)
        for tensor in (strain(u, stiff), stress)
    )
    return material.depth(1) * tested.T @ stressed


def _on_derivatives(expression: Expr, argument: ufl.Argument, material: Material) -> Array:
    return linear_map(expression, argument)[..., : material.dim + material.revolved]


def _argument(dim: int, shape: tuple[int, ...]) -> ufl.Argument:
    element = partial(basix.ufl.element, "P", ("triangle", "tetrahedron")[dim - 2], 1)
    mesh = ufl.Mesh(element(shape=(dim,)))
    return ufl.TrialFunction(ufl.FunctionSpace(mesh, element(shape=shape or None)))
