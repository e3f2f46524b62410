"""What a picture shows, from where, in which colours and where on the page, with no OpenGL."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array, by_value, runs

_MOST_INTERVALS = 8
# The ends are rounded to this share of a tick's step, which wastes few colours.
_END_STEP = 0.2
# Less than this share of the scale beyond an end is round-off.
_SLACK = 1e-6
# A single value lies in the middle of a scale that reaches this share of it each way.
_ROUND_A_CONSTANT = 0.1
# For values beyond the scale, in order of preference; and how far, in RGB, from the map they lie.
_SIGNALS = ("#ff00ff", "#00e5ff", "#00c000", "#b0b0b0", "#ff8000", "#000000")
_DISTINCT = 0.45
# In pixels: the page, and the part of it for the body (left, bottom, width, height).
SIZE, FRAME = (1000, 750), (40, 55, 780, 630)
INK, QUIET_INK, EDGE_INK = "#000000", "#505050", "#303030"
# In degrees. No view is along an axis or a diagonal, where the edges of a box would coincide.
_AZIMUTHS = np.add.outer([0, 90, 180, 270], [35, 55, 15, 75]).ravel()
_ELEVATIONS, _USUAL_ELEVATION = (28, 45, 65, 10, -28, -45, -65), 28
# The cosine from which a face is seen well. Straight on, the body would look flat.
_FACING = 0.7
# Against that cosine: the worth of an oblique view, and of one from the usual height.
_OBLIQUE, _UPRIGHT = 0.15, 0.1
# A point on an edge or a corner is in sight if any of this many triangles round it is.
_AROUND = 6
# The angle in radians by which a line of sight should clear the rest of the body.
_CLEARANCE = 0.15
# Nearer than this share of the body's size, a triangle is the one looked at.
_TOUCHING = 1e-6
_PIXELS_PER_BATCH = 100_000
# Round-off must not open a gap between two triangles.
_OVERLAP = 1e-9


@dataclass(frozen=True)
class ColourScale:
    """Round ends and ticks. ``above`` and ``below`` colour any values beyond the ends."""

    colormap: Any
    limits: tuple[float, float]
    ticks: Array
    above: str | None
    below: str | None

    @property
    def number_format(self) -> str:
        """A printf format with enough digits to tell the ticks and ends apart."""
        low, high = self.limits
        return f"%.{4 + int(np.log10(max(abs(low), abs(high), high - low) / (high - low)))}g"

    def settled(self, values: Array) -> Array:
        """The values, with those that only round-off takes past an end just inside it."""
        low, high = self.limits
        slack = _SLACK * (high - low)
        inside = np.clip(values, low + slack, high - slack)
        return np.where(np.abs(values - inside) <= 2 * slack, inside, values)


def round_numbers(value: float) -> Array:
    """Those from the power of ten below a positive value to the one above."""
    return 10 ** np.floor(np.log10(value)) * np.array([1, 2, 5, 10])


def colour_scale(
    values: Array, limits: tuple[float, float], colormap: str, *, exact: bool
) -> ColourScale:
    """A scale over ``limits``, which are rounded outward unless they are ``exact``."""
    from matplotlib import colormaps, colors

    low, high = limits
    if low == high:
        reach = _ROUND_A_CONSTANT * abs(low)
        low, high = (low - reach, high + reach) if reach else (0.0, 1.0)
    steps, slack = round_numbers((high - low) / _MOST_INTERVALS), _SLACK * (high - low)
    step = steps[steps * _MOST_INTERVALS >= high - low - slack][0]
    if not exact:
        unit = _END_STEP * step
        low, high = unit * np.floor((low + slack) / unit), unit * np.ceil((high - slack) / unit)
    ticks = step * np.arange(np.ceil((low - slack) / step), np.floor((high + slack) / step) + 1)

    colours = colormaps.get_cmap(colormap)
    held = colours(np.linspace(0, 1, colours.N))[:, None, :3]
    gaps = np.linalg.norm(held - colors.to_rgba_array(_SIGNALS)[:, :3], axis=2).min(axis=0)
    above, below, *_ = (_SIGNALS[k] for k in np.argsort(-gaps.clip(max=_DISTINCT), kind="stable"))
    return ColourScale(
        colours,
        (float(low) + 0, float(high) + 0),
        np.clip(ticks, low, high) + 0,
        above if values.max() > high + slack else None,
        below if values.min() < low - slack else None,
    )


@dataclass(frozen=True)
class Surface:
    """Patches, one for each planar cell or boundary facet, that share one triangulation.

    Attributes:
        points: (patches, points, 3).
        values: (patches, points).
        singular: Whether the cell of each patch touches a singular place.
        triangles: Point numbers within a patch, (triangles, 3).
        outline: Point numbers along each edge of a patch, (edges, points).
        planar: Whether the mesh is 2D.
        factor: That on the displacement by which the points were moved, or 0.
    """

    points: Array
    values: Array
    singular: Array
    triangles: Array
    outline: Array
    planar: bool
    factor: float

    def numbered(self, pattern: Array) -> Array:
        """``triangles`` or ``outline`` for all patches, numbered through all their points."""
        offsets = np.arange(len(self.points))[:, None, None] * self.points.shape[1]
        return (offsets + pattern).reshape(-1, pattern.shape[1])

    def corners(self) -> Array:
        """Those of all triangles, (triangles, 3, 3)."""
        return self.points[:, self.triangles].reshape(-1, 3, 3)


@dataclass
class Scene:
    """A surface with its colours and marks.

    Attributes:
        axes: Unit rows that point to the right, up, and towards the viewer.
        peak: The point that gets a ring and ``label``, or None.
        crosses: The singular hot spots that are in sight, (n, 3).
        caption: A line below the body.
    """

    surface: Surface
    scale: ColourScale
    edges: bool
    axes: Array
    title: str
    caption: str = ""
    peak: Array | None = None
    label: str = ""
    crosses: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def on_page(self, points: Array) -> Array:
        """Pixels from the lower left corner, and the height above the page."""
        return projection(self.surface.points, self.axes, FRAME)(points)


def projection(body: Array, axes: Array, frame: tuple[float, ...]) -> Callable[[Array], Array]:
    """From points to pixels, such that those of a ``body`` fill a ``frame`` like `FRAME`."""
    seen, (corner, extent) = body.reshape(-1, len(axes)) @ axes.T, np.reshape(frame, (2, 2))
    centre, pixel = (seen.min(0) + seen.max(0)) / 2, (np.ptp(seen[:, :2], axis=0) / extent).max()
    middle = np.append(corner + extent / 2, 0)[: len(axes)]
    return lambda points: (points @ axes.T - centre) / pixel + middle


class Sight:
    """Lines of sight to a surface, in parallel projection with z up."""

    def __init__(self, surface: Surface) -> None:
        self._planar, self._corners = surface.planar, surface.corners()
        self._centres = self._corners.mean(axis=1)
        self._radii = np.linalg.norm(self._corners - self._centres[:, None], axis=2).max(axis=1)
        self._touching = _TOUCHING * np.linalg.norm(np.ptp(self._centres, axis=0))
        self.usual = np.eye(3) if self._planar else _axes(_AZIMUTHS[0], _USUAL_ELEVATION)

    def facing(self, point: Array) -> Array:
        """The axes of the view that shows a point best; see `Scene`."""
        if self._planar or not len(around := self._around(point)):
            return self.usual
        first, second, third = self._corners[around[0]]
        normal = np.cross(second - first, third - first)
        normal /= np.linalg.norm(normal)
        views = [_axes(azimuth, height) for height in _ELEVATIONS for azimuth in _AZIMUTHS]
        # Either sign of the normal will do, since the body hides the point from the wrong side.
        views.sort(key=lambda axes: -_merit(axes[2], normal))
        target, grazing = self._centres[around[0]], []
        for axes in views:
            if self._is_clear(target, axes[2]):
                tilted = axes[2] + _CLEARANCE * np.concatenate([axes[:2], -axes[:2]])
                if all(self._is_clear(target, direction) for direction in tilted):
                    return axes
                grazing.append(axes)
        return (grazing or views)[0]

    def sees(self, point: Array, axes: Array) -> bool:
        """Whether a point lies on the surface with nothing in front of it."""
        return self._planar or any(
            self._is_clear(centre, axes[2]) for centre in self._centres[self._around(point)]
        )

    def _around(self, point: Array) -> Array:
        """The triangles at a point, nearest first; none for a point inside the body."""
        distances = np.linalg.norm(self._centres - point, axis=1)
        near = np.flatnonzero(distances <= self._radii + self._touching)
        return near[np.argsort(distances[near])[:_AROUND]]

    def _is_clear(self, start: Array, direction: Array) -> bool:
        """Whether a ray meets no triangle."""
        direction, offsets = direction / np.linalg.norm(direction), self._centres - start
        aside = np.einsum("ij,ij->i", offsets, offsets) - (offsets @ direction) ** 2
        corners = self._corners[aside <= self._radii**2] - start
        # Barycentric coordinates of where the ray meets each plane, times the area that it sees.
        weights = np.cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)) @ direction
        met = ((weights >= 0).all(axis=1) | (weights <= 0).all(axis=1)) & weights.any(axis=1)
        depths = (weights[met] * (corners[met] @ direction)).sum(axis=1) / weights[met].sum(axis=1)
        return not (depths > self._touching).any()


def opposite_views() -> list[Array]:
    """The axes of the usual view, and of the one from the other side and below."""
    return [_axes(_AZIMUTHS[0], _USUAL_ELEVATION), _axes(_AZIMUTHS[0] + 180, -_USUAL_ELEVATION)]


def _axes(azimuth: float, elevation: float) -> Array:
    turn, rise = np.radians([azimuth, elevation])
    towards = np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
    right = np.array([-np.sin(turn), np.cos(turn), 0])
    return np.array([right, np.cross(towards, right), towards])


def _merit(towards: Array, normal: Array) -> float:
    """Rounded, so that round-off does not choose between equal views."""
    height = abs(towards[2] - np.sin(np.radians(_USUAL_ELEVATION)))
    facing = min(abs(towards @ normal), _FACING)
    return round(float(facing + _OBLIQUE * np.abs(towards).min() - _UPRIGHT * height), 6)


def in_front(triangles: Array, size: tuple[int, int]) -> tuple[Array, Array]:
    """The triangle at each pixel (x, y), or −1, and its height and any further values there.

    ``triangles`` are (n, 3, 3 or more): pixels to the right, up, and towards the viewer.
    """
    lower = np.maximum(np.ceil(triangles[..., :2].min(axis=1) - _OVERLAP), 0).astype(int)
    upper = np.minimum(np.floor(triangles[..., :2].max(axis=1) + _OVERLAP) + 1, size).astype(int)
    corners = np.dstack([triangles[..., :2] - lower[:, None], np.ones(triangles.shape[:2])])
    # The weight of each corner, and so each value, is a x + b y + c from the lower pixel.
    weights = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
    areas, spans = weights[..., 2].sum(axis=1), np.maximum(upper - lower, 0)
    spans[np.abs(areas) <= _OVERLAP] = 0
    weights /= np.where(spans.all(axis=1), areas, 1)[:, None, None]
    planes = np.hstack([weights, triangles[..., 2:].mT @ weights]).T.copy()

    front, heights = np.full(np.prod(size), -1), np.full(np.prod(size), -np.inf)
    for _, chosen in by_value(np.cumsum(spans.prod(axis=1)) // _PIXELS_PER_BATCH):
        # In each column of pixels, a triangle covers those where no weight is negative.
        run, x = runs(spans[chosen, 0])
        k, (a, b, c) = chosen[run], np.repeat(planes[:, :4, chosen], spans[chosen, 0], axis=2)
        c += a * x
        with np.errstate(all="ignore"):
            ends = -(c[:3] + _OVERLAP) / b[:3]
        low = np.ceil(np.where(b[:3] > 0, ends, 0).max(axis=0).clip(0, size[1]))
        high = np.minimum(np.where(b[:3] < 0, ends, np.inf).min(axis=0) + 1, spans[k, 1])
        run, y = runs((high - low).clip(0).astype(int))
        first = (lower[k, 0] + x) * size[1] + lower[k, 1] + low.astype(int)
        pixel, height = first[run] + y, (c[3] + b[3] * low)[run] + b[3, run] * y
        np.maximum.at(heights, pixel, height)
        won = height == heights[pixel]
        front[pixel[won]] = k[run[won]]

    front, found = front.reshape(size), np.full((triangles.shape[2] - 2, *size), -np.inf)
    x, y = np.nonzero(front >= 0)
    k = front[x, y]
    a, b, c = planes[:, 3:].take(k, axis=2)
    found[:, x, y] = a * (x - lower[k, 0]) + b * (y - lower[k, 1]) + c
    return front, found
