"""The named quantities that a solution gives, from arrays of 3 × 3 stresses."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..boundary.selectors import direction, vector
from ..errors import spelled
from ..forms import Material
from ..runtime.values import format_point


def complete_tensors(stress: Array, material: Material, temperature: Array | None) -> Array:
    """The 3 × 3 tensors of ``stress`` (..., d, d), with σzz of a planar model."""
    if stress.shape[-1] == 3:
        return stress
    full = np.zeros((*stress.shape[:-2], 3, 3), order="F")
    full[..., :2, :2] = stress
    full[..., 2, 2] = material.zz_stress(
        stress[..., 0, 0], stress[..., 1, 1], stress[..., 0, 1], temperature
    )
    return full


def _mean(full: Array) -> Array:
    return np.einsum("...ii->...", full) / 3


def _von_mises(full: Array) -> Array:
    normal = sum((full[..., k, k] - full[..., k - 1, k - 1]) ** 2 for k in range(3))
    return np.sqrt(normal / 2 + 3 * sum(full[..., k - 1, k] ** 2 for k in range(3)))


def _principal(full: Array) -> Array:
    """Largest first, by Lode's angle, which is several times as fast as LAPACK.

    The angle comes from the parts of the deviator's square along it and across it. The usual
    arc cosine of the first alone loses half the digits where two values meet.
    """
    unit = np.moveaxis(full, (-2, -1), (0, 1)).reshape(3, 3, -1).astype(float, order="C")
    mean = np.trace(unit) / 3
    for _ in range(2):  # The second pass removes the round-off of a large mean.
        np.einsum("iin->in", unit)[:] -= np.trace(unit) / 3
    size = np.sqrt(np.einsum("ijn,ijn->n", unit, unit))
    unit /= np.where(size > 0, size, 1)
    square = np.einsum("ijn,jkn->ikn", unit, unit) - np.eye(3)[..., None] / 3
    along = np.einsum("ijn,ijn->n", square, unit)
    across = np.sqrt(np.sum((square - along * unit) ** 2, axis=(0, 1)))
    angles = (np.arctan2(across, along) + 2 * np.pi * np.array([[0], [-1], [1]])) / 3
    return (mean + np.sqrt(2 / 3) * size * np.cos(angles)).T.reshape(full.shape[:-1])


def _component(name: str) -> Callable[[Array], Array]:
    row, column = ("xyz123".index(axis) % 3 for axis in name)
    return lambda full: full[..., row, column]


_ALONG_AXES = ("11", "22", "33", "12", "13", "23")
IN_MATERIAL_AXES = ("material_stress", *_ALONG_AXES)
"""The quantities whose functions take the stress in the axes of the material."""

SCALARS: dict[str, Callable[[Array], Array]] = {
    "von_mises": _von_mises,
    "tresca": lambda full: np.ptp(_principal(full), axis=-1),
    "mean_stress": _mean,
    "max_principal": lambda full: _principal(full)[..., 0],
    "min_principal": lambda full: _principal(full)[..., 2],
    **{name: _component(name) for name in ("xx", "yy", "zz", "xy", "xz", "yz", *_ALONG_AXES)},
    "hoop": _component("zz"),
}


CYLINDRICAL = {"radial": "11", "hoop": "22", "axial": "33"}

NOT_STRESSES = ("displacement", "error_indicator")
"""What a picture can show besides the scalar quantities."""

SOUGHT_SIGNS = {"max_principal": 1, "min_principal": -1}
"""The quantities whose hot spots are wanted in tension, or in compression."""


class Cylindrical(str):
    """The name of a quantity from `cylindrical`, which carries its frame."""

    component: str
    centre: Array
    axis: Array

    def frames(self, points: Array) -> Array:
        """The radial, hoop and axial directions as rows (..., 3, 3), at ``points`` (..., 3)."""
        hoop = np.cross(self.axis, points - self.centre)
        # On the axis itself, any direction across it will do.
        hoop[~hoop.any(axis=-1)] = np.linalg.svd(self.axis[None])[2][1]
        hoop /= np.linalg.norm(hoop, axis=-1, keepdims=True)
        return np.stack(np.broadcast_arrays(np.cross(hoop, self.axis), hoop, self.axis), axis=-2)


def cylindrical(
    component: str, centre: ArrayLike = (0, 0, 0), axis: ArrayLike = (0, 0, 1)
) -> Cylindrical:
    """The "radial", "hoop" or "axial" stress about an ``axis`` through a ``centre``, as a quantity.

    Example:
        >>> print(bf.cylindrical("hoop", centre=(5, 0)))
        hoop stress about the axis (0, 0, 1) through (5, 0, 0)
    """
    if component not in CYLINDRICAL:
        raise ValueError(f"Unknown component {component!r}; use one of {', '.join(CYLINDRICAL)}.")
    origin, along = vector("centre", centre), direction("axis", axis)
    place = f"about the axis {format_point(along)} through {format_point(origin)}"
    name = Cylindrical(f"{component} stress {place}")
    name.component, name.centre, name.axis = component, origin, along
    return name


def quantity(name: str, dim: int, *, scalar: bool = False) -> Callable[[Array], Array]:
    """The function that takes 3 × 3 stresses to the quantity called ``name``."""
    if isinstance(name, Cylindrical):
        return SCALARS[CYLINDRICAL[name.component]]
    known = dict(SCALARS)
    if not scalar:
        known["stress"] = lambda full: full[..., :dim, :dim]
        known["full_stress"] = known["material_stress"] = lambda full: full
        known["deviator"] = lambda full: full - _mean(full)[..., None, None] * np.eye(3)
        known["principal_stresses"] = lambda full: np.linalg.eigvalsh(full)[..., ::-1]
    if name not in known:
        raise ValueError(f"Unknown quantity {name!r}; use one of {', '.join(known)}.")
    return known[name]


def norm(full: Array) -> Array:
    """√(σ:σ), which unlike the von Mises stress sees a pressure too."""
    return np.sqrt(np.einsum("...ij,...ij->...", full, full))


def title(name: str) -> str:
    """A quantity as messages and pictures call it."""
    if isinstance(name, Cylindrical):
        return str(name)
    if len(name) == 2:
        return f"stress {name}"
    if name == "displacement":
        return "magnitude of the displacement"
    words = name.replace("_", " ").replace("mises", "Mises").replace("tresca", "Tresca")
    return words if name in ("mean_stress", "error_indicator") else f"{words} stress"


def require_meaningful(name: str, revolved: bool) -> None:
    """Raise for a quantity that this kind of body does not have."""
    if name == "hoop" and not revolved:
        model = spelled("Axisymmetric", 'model = "axisymmetric"')
        other = spelled(
            'cylindrical("hoop", centre, axis)', '{ component = "hoop", centre = [...] }'
        )
        raise ValueError(
            f"Only {model} has the quantity 'hoop'. Round a hole or in a ring, use {other} or "
            "'max_principal'."
        )
    if isinstance(name, Cylindrical) and revolved and np.any([name.axis[::2], name.centre[::2]]):
        raise ValueError("A body of revolution turns about y; use its own 'hoop', 'xx' or 'yy'.")
