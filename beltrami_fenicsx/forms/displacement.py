"""The displacement (Navier-Cauchy) formulation: the baseline that stress solutions must beat."""

import ufl
from ufl import grad, inner, sym
from ufl.classes import Expr

from .arguments import (
    BoundaryData,
    Data,
    as_expression,
    linear_in,
    load_measure,
    stiffness_measure,
)
from .materials import Material, require_material


def displacement_stress(u: Expr, material: Material, temperature: Data = None) -> Expr:
    """σ = ℂ (sym Du − thermal strain)."""
    return require_material(material, len(u)).stress(sym(grad(u)), temperature)


def external_work(
    v: Expr, body_force: Data, tractions: BoundaryData, dx: ufl.Measure | None = None
) -> ufl.Form:
    """∫ f·v + ∫_N t·v; empty if there is no load."""
    work = inner(as_expression("The body force", body_force, v.ufl_shape), v) * load_measure(dx, v)
    for traction, ds in tractions:
        work += inner(as_expression("The traction", traction, v.ufl_shape), v) * load_measure(ds, v)
    return work


def displacement_forms(
    V: ufl.FunctionSpace,
    material: Material,
    *,
    body_force: Data = None,
    tractions: BoundaryData = (),
    temperature: Data = None,
    dx: ufl.Measure | None = None,
) -> tuple[ufl.Form, ufl.Form]:
    """a(v,u) = ∫ sym Dv : ℂ sym Du and l(v) = ∫ f·v + ∫_N t·v + ∫ sym Dv : ℂ thermal strain."""
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stiffness = inner(displacement_stress(u, material), sym(grad(v))) * stiffness_measure(dx, v)
    restrained = material.stress(ufl.zero(material.dim, material.dim), temperature)
    load = external_work(v, body_force, tractions, dx)
    load -= inner(restrained, sym(grad(v))) * load_measure(dx, v)
    return stiffness, linear_in(v, load, load_measure(dx, v))


def displacement_energy(
    u: Expr,
    material: Material,
    *,
    body_force: Data = None,
    tractions: BoundaryData = (),
    dx: ufl.Measure | None = None,
) -> ufl.Form:
    """The potential energy, ½ ∫ sym Du : ℂ sym Du − ∫ f·u − ∫_N t·u."""
    stored = 0.5 * inner(displacement_stress(u, material), sym(grad(u))) * stiffness_measure(dx, u)
    return stored - external_work(u, body_force, tractions, dx)


def mixed_stress(u: Expr, pressure: Expr, material: Material, temperature: Data = None) -> Expr:
    """σ = 2μ sym Du − (θ + p) 1, with the pressure p = −λ tr(elastic strain)."""
    spherical = material.theta(temperature) + pressure
    return 2 * material.shear_modulus * sym(grad(u)) - spherical * ufl.Identity(material.dim)


def mixed_forms(
    V: ufl.FunctionSpace,
    Q: ufl.FunctionSpace,
    material: Material,
    *,
    body_force: Data = None,
    tractions: BoundaryData = (),
    temperature: Data = None,
) -> tuple[list[list[ufl.Form]], list[ufl.Form]]:
    """The symmetric blocks and loads of displacement and pressure, for 0 < ν ≤ 1/2.

    They do not lock if the pressure is continuous and one degree lower (Taylor-Hood).
    """
    u, v, p, q = (
        ufl.TrialFunction(V),
        ufl.TestFunction(V),
        ufl.TrialFunction(Q),
        ufl.TestFunction(Q),
    )
    dim, shear = require_material(material, len(u)).dim, 2 * material.shear_modulus
    compliance = (1 - dim * (1 - material.chi)) / (shear * (1 - material.chi))
    dx, dx_load = stiffness_measure(None, v), load_measure(None, v)
    blocks = [
        [shear * inner(sym(grad(u)), sym(grad(v))) * dx, -inner(p, ufl.div(v)) * dx],
        [-inner(ufl.div(u), q) * dx, -compliance * inner(p, q) * dx],
    ]
    theta = ufl.as_ufl(material.theta(temperature))
    force = external_work(v, body_force, tractions) + inner(theta, ufl.div(v)) * dx_load
    swelling = -dim / shear * inner(theta, q) * dx_load
    return blocks, [linear_in(v, force, dx_load), linear_in(q, swelling, dx_load)]
