"""Solve linear elasticity for the stress itself, with FEniCSx."""

import ast
from importlib import import_module
from pathlib import Path

# A name's module is loaded on first use, so that the forms work where there is no DOLFINx.
_, *_IMPORTS = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
_MODULES = {alias.name: line.module for line in _IMPORTS for alias in line.names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name in ("forms", "studies"):
        return import_module(f".{name}", __name__)
    if name in _MODULES:
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
