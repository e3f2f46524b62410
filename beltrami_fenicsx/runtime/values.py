"""Checks on the numbers that users give, and on what their callables return."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array

# A stress saved in single precision is symmetric to about this share of its size.
_SYMMETRY = 1e-7
# By dimension. Beyond these a few cells take many minutes, and round-off ends any gain.
_HIGHEST_DEGREE = {2: 20, 3: 10}


def require_count(name: str, count: object, limit: float = math.inf) -> int:
    """Return ``count`` if it is a positive integer."""
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise TypeError(f"{name} must be an integer, not {count!r}.")
    if int(count) < 1:
        raise ValueError(f"{name} must be 1 or more, not {count}.")
    if int(count) > limit:
        raise ValueError(f"{name} = {count} is above the limit of {limit:,}; give a smaller one.")
    return int(count)


def require_degree(degree: object, dim: int) -> int:
    """Return ``degree`` if it can be a polynomial degree in ``dim`` dimensions."""
    checked = require_count("degree", degree)
    if checked > _HIGHEST_DEGREE[dim]:
        raise ValueError(
            f"degree = {degree} is above the limit of {_HIGHEST_DEGREE[dim]} in {dim}D. Degrees 2 "
            "to 4 are usual; for more accuracy refine the mesh, or solve with tolerance = 0.01."
        )
    return checked


def format_point(coordinates: ArrayLike, size: float = 0.0) -> str:
    """A point as it appears in messages, without its own round-off or that of a body's ``size``."""
    point = np.asarray(coordinates)
    rounded = np.where(np.abs(point) < 1e-12 * np.abs(point).max(initial=size), 0, point)
    return "(" + ", ".join(f"{value + 0:.6g}" for value in rounded) + ")"


def describe(shape: tuple[int, ...]) -> str:
    """A value shape in words."""
    if len(shape) == 1:
        return f"a vector of {shape[0]} components"
    return f"a {' x '.join(map(str, shape))} tensor" if shape else "a scalar"


def require_finite(name: str, values: Array, points: Array | None = None) -> None:
    """Raise if ``values`` hold NaN or infinity. With ``points``, one per row, say where."""
    bad = ~np.isfinite(values)
    if bad.any():
        place = "" if points is None else f" at {format_point(points[np.nonzero(bad)[0][0], :3])}"
        raise ValueError(f"{name} is NaN or infinite{place}; give finite values.")


def require_symmetric(name: str, tensors: Array, scale: float) -> None:
    """Raise unless ``tensors`` (..., d, d) are symmetric, relative to ``scale``."""
    skew = np.abs(tensors - np.swapaxes(tensors, -1, -2)).max(initial=0)
    if skew > _SYMMETRY * scale:
        raise ValueError(
            f"{name} is not symmetric: entries [i, j] and [j, i] differ by up to {skew:.3g}. "
            "Give the full tensor, with both triangles."
        )


def call_on_points(
    name: str,
    function: Callable[[Array], Any],
    points: Array,
    shape: tuple[int, ...],
    hint: str = "",
) -> Array:
    """Values (n, *shape) of a NumPy callable, which gets ``points`` (n, 3) as x (3, n)."""
    count = len(points)
    if count == 0:
        return np.zeros((0, *shape))
    # A single point is doubled, so that the axis of points cannot be mistaken for a component.
    x = np.array(np.repeat(points, 2, axis=0).T if count == 1 else points.T, order="C")
    with np.errstate(all="ignore"):
        try:
            returned = function(x)
        except (TypeError, ValueError) as error:
            error.add_note(
                f"{name} is a callable: it gets a NumPy array x of shape (3, n), not UFL."
            )
            raise
    values = _stacked(returned, shape, x.shape[1])
    if values is None:
        got = f"a {type(returned).__name__} of another shape or type"
        if isinstance(returned, np.ndarray):
            got = f"{returned.dtype} values of shape {returned.shape}"
        raise ValueError(
            f"{name} must be {describe(shape)} at each point: for x of shape {x.shape} return "
            f"real values of shape {(*shape, x.shape[1])}, not {got}. {hint}".strip()
        )
    values = np.moveaxis(values, -1, 0)[:count]
    require_finite(name, values, points)
    return values


def _stacked(returned: Any, shape: tuple[int, ...], count: int) -> Array | None:
    """An array (*shape, count) from nested or flat rows, each a number or a value per point."""
    if not shape:
        row = np.asarray(returned)
        fits = row.dtype.kind in "biuf" and row.shape in ((), (count,), (1, count))
        return np.broadcast_to(row.ravel().astype(float), (count,)) if fits else None
    if not isinstance(returned, list | tuple) and np.ndim(returned) == 0:
        return None
    if len(returned) not in (shape[0], math.prod(shape)):
        return None
    nested = len(returned) == shape[0]
    if (
        nested
        and len(shape) == 2
        and getattr(returned, "shape", shape) not in (shape, (*shape, count))
    ):
        return None
    rows = [_stacked(row, shape[1:] if nested else (), count) for row in returned]
    complete = [row for row in rows if row is not None]
    return np.reshape(complete, (*shape, count)) if len(complete) == len(rows) else None


def format_percent(share: float) -> str:
    """A relative error, to two digits and never as zero."""
    if share > 1:
        return "over 100 %"
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{max(100 * share, 0.01):.2g} %"
