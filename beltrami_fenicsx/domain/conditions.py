"""Boundary conditions. Each holds its data as given; a problem checks it against its mesh."""

from dataclasses import dataclass

from .fields import FieldLike


class Condition:
    """Base of all boundary conditions."""


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """The whole stress tensor is known here."""

    stress: FieldLike


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """The flux κ of stress gradients is known here; see `forms.neumann_flux`.

    κ is a d × d tensor. It is not a traction, and κ = 0 is not a free surface.
    """

    kappa: FieldLike
