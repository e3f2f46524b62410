"""Studies of the method: manufactured solutions, convergence and the operator's spectrum."""

from ..runtime import startup  # noqa: F401  (loads MPI before DOLFINx)
from .convergence import (
    Convergence as Convergence,
    Sample as Sample,
    convergence_study as convergence_study,
    displacement_errors as displacement_errors,
    stress_errors as stress_errors,
)
from .manufactured import Manufactured as Manufactured, paper_field as paper_field
from .spectrum import Inertia as Inertia, inertia as inertia

__all__ = sorted(name for name, value in vars().items() if callable(value))
