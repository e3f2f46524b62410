"""Solve linear elasticity for the stress itself, with FEniCSx."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import forms
from .errors import ConvergenceError, MeshWarning, StressWarning
from .forms import PlaneStrain, PlaneStress, Solid
from .version import __version__

if TYPE_CHECKING:
    from .domain.conditions import (
        Dirichlet,
        Displacement,
        Fixed,
        Neumann,
        Pressure,
        Symmetry,
        Traction,
    )
    from .domain.domain import Domain
    from .domain.fields import Transfer
    from .domain.generators import box, mapped, rectangle
    from .domain.readers import read_mesh
    from .domain.readers.stress_field import read_stress
    from .problems.load import LoadProblem
    from .problems.stress import StressProblem
    from .results.solution import Solution, load_solution
    from .runtime.progress import set_progress

# Loaded on first use, so that the forms work where there is no DOLFINx.
_DRIVER = {
    "domain.conditions": (
        "Dirichlet",
        "Displacement",
        "Fixed",
        "Neumann",
        "Pressure",
        "Symmetry",
        "Traction",
    ),
    "problems.load": ("LoadProblem",),
    "domain.domain": ("Domain",),
    "domain.generators": ("box", "mapped", "rectangle"),
    "domain.readers": ("read_mesh",),
    "problems.stress": ("StressProblem",),
    "results.solution": ("Solution", "load_solution"),
    "domain.fields": ("Transfer",),
    "domain.readers.stress_field": ("read_stress",),
    "runtime.progress": ("set_progress",),
}

__all__ = [
    "ConvergenceError",
    "Dirichlet",
    "Displacement",
    "Domain",
    "Fixed",
    "LoadProblem",
    "MeshWarning",
    "Neumann",
    "PlaneStrain",
    "PlaneStress",
    "Pressure",
    "Solid",
    "Solution",
    "StressProblem",
    "StressWarning",
    "Symmetry",
    "Traction",
    "Transfer",
    "__version__",
    "box",
    "forms",
    "load_solution",
    "mapped",
    "read_mesh",
    "read_stress",
    "rectangle",
    "set_progress",
]


def __getattr__(name: str) -> object:
    if name == "studies":
        return import_module(".studies", __name__)
    for module, names in _DRIVER.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
