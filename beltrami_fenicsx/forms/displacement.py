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
