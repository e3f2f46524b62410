"""Stress from stress functions. Each result has Div σ = 0 but need not be compatible."""

import ufl
from ufl.classes import Expr

from .calculus import Inc, airy


def airy_stress(phi: Expr) -> Expr:
    """σ = airy φ in the plane; compatible when φ is biharmonic."""
    return airy(phi)


def beltrami_stress(potential: Expr) -> Expr:
    """σ = Inc sym Φ."""
    return Inc(ufl.sym(potential))


def maxwell_stress(xx: Expr, yy: Expr, zz: Expr) -> Expr:
    """The Beltrami stress of a diagonal Φ."""
    return beltrami_stress(ufl.as_matrix([[xx, 0, 0], [0, yy, 0], [0, 0, zz]]))


def morera_stress(yz: Expr, xz: Expr, xy: Expr) -> Expr:
    """The Beltrami stress of a symmetric Φ with a zero diagonal."""
    return beltrami_stress(ufl.as_matrix([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]]))
