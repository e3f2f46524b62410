"""Drawing a scene without OpenGL, and so alike on every machine."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ...arrays import Array
from .scene import EDGE_INK, FRAME, INK, QUIET_INK, SIZE, ColourScale, Scene, in_front

# At this resolution Matplotlib's points are pixels.
DPI = 72
# Names from a mesh are not TeX.
PLAIN_TEXT: Any = {"text.parse_math": False, "text.usetex": False}
RING_RADIUS, _CROSS_RADIUS, _LABEL_OFFSET = 9, 5, 55
# The share of a colour that a face keeps when it is seen edge-on.
_AMBIENT = 0.6
_COLOUR_BAR = (0.86, 0.12, 0.022, 0.76)
# Over the viewer's shoulder, so that the faces of a box differ.
_LIGHT = np.array([-0.2, 0.5, 0.84])
# An edge this many pixels behind the surface is hidden by it.
_HIDDEN = 2
_TRIAD_ORIGIN, _TRIAD_LENGTH = np.array([65, 90]), 34


@rc_context(PLAIN_TEXT)
def draw(scene: Scene, path: Path | BinaryIO) -> None:
    """Write a picture."""
    figure, scale = Figure(figsize=np.divide(SIZE, DPI), dpi=DPI), scene.scale
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, SIZE[0]), ylim=(0, SIZE[1]))
    page.set_axis_off()
    colours = ScalarMappable(
        Normalize(*scale.limits), scale.colormap.with_extremes(over=scale.above, under=scale.below)
    )
    _add_body(page, scene, colours)
    _add_bar(figure, scale, colours)
    _add_marks(page, scene)
    page.text(FRAME[0], SIZE[1] - 36, scene.title, size=21)
    page.text(FRAME[0], 16, scene.caption, size=15, color=QUIET_INK)
    if not scene.surface.planar:
        add_triad(page, scene.axes)
    figure.savefig(path, dpi=DPI)


def add_triad(page: Any, axes: Array) -> None:
    """Draw the directions of x, y and z in a view with these ``axes``."""
    for name, reach in zip("xyz", _TRIAD_LENGTH * axes[:2].T, strict=False):
        page.plot(*np.transpose([_TRIAD_ORIGIN, _TRIAD_ORIGIN + reach]), color=QUIET_INK)
        page.text(*_TRIAD_ORIGIN + 1.3 * reach, name, size=15, ha="center", va="center")


def shading(triangles: Array) -> tuple[Array, Array]:
    """The unit normals towards the viewer, and the share of its colour that each triangle keeps."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.copysign(np.linalg.norm(normals, axis=1), normals[:, 2] + 0)[:, None]
    return normals, _AMBIENT + (1 - _AMBIENT) * np.abs(normals @ _LIGHT)


def _add_body(page: Any, scene: Scene, colours: Any) -> None:
    surface = scene.surface
    seen = scene.on_page(surface.points.reshape(-1, 3))
    corners = np.column_stack([seen, surface.values.ravel()])[surface.numbered(surface.triangles)]
    front, (heights, values) = in_front(corners, SIZE)
    body, image = front >= 0, np.full((*SIZE, 4), 255, np.uint8)
    colour = colours.to_rgba(scene.scale.settled(values[body]), bytes=True)
    if not surface.planar:
        colour[:, :3] = colour[:, :3] * shading(corners[..., :3])[1][front[body], None]
    image.view(np.uint32)[body] = colour.view(np.uint32)
    page.figure.figimage(image.swapaxes(0, 1), origin="lower", zorder=-1)
    if scene.edges:
        lines = seen[surface.numbered(surface.outline)]
        pieces = np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2, 3)
        x, y, height = pieces.mean(axis=1).T
        pieces = pieces[height > heights[x.round().astype(int), y.round().astype(int)] - _HIDDEN]
        # One path with gaps is drawn far faster than many.
        path = np.pad(pieces[..., :2], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        page.plot(*path.reshape(-1, 2).T, color=EDGE_INK, alpha=0.45, linewidth=0.8, snap=False)


def _add_bar(figure: Any, scale: ColourScale, colours: Any) -> None:
    extend = ("neither", "min", "max", "both")[bool(scale.below) + 2 * bool(scale.above)]
    axes = figure.add_axes(_COLOUR_BAR)
    bar = figure.colorbar(colours, cax=axes, extend=extend)
    bar.set_ticks(scale.ticks, labels=[scale.number_format % tick for tick in scale.ticks], size=16)
    ends = (scale.below, "below", -0.075), (scale.above, "above", 1.075)
    for (colour, side, height), end in zip(ends, scale.limits, strict=True):
        if colour:
            words = f"{side} {scale.number_format % end}"
            axes.text(0, height, words, size=15, va="center", transform=axes.transAxes)


def _add_marks(page: Any, scene: Scene) -> None:
    # A white rim shows a mark on any colour.
    rim = [withStroke(linewidth=5, foreground="w")]
    style = {"mew": 2, "fillstyle": "none", "path_effects": rim}
    crosses = scene.on_page(scene.crosses)[:, :2]
    page.plot(*crosses.T, "x", markersize=2 * _CROSS_RADIUS, color=QUIET_INK, **style)
    if scene.peak is None:
        return
    peak, (corner, extent) = scene.on_page(scene.peak)[:2], np.reshape(FRAME, (2, 2))
    # The line from the ring to the label points into the page.
    inward = np.where(peak > corner + extent * (0.55, 0.8), -1, 1)
    leader = peak + np.outer([RING_RADIUS / np.sqrt(2), _LABEL_OFFSET], inward)
    page.plot(*leader.T, color=INK, linewidth=2, **style)
    page.plot(*peak, "o", markersize=2 * RING_RADIUS, color=INK, **style)
    add_label(page, leader[1], scene.label, inward[0], 19, edgecolor=INK)


def add_label(page: Any, at: Any, text: str, side: int, size: float, **box: Any) -> None:
    """Text in a white box, to the right of a pixel if ``side`` is positive."""
    box["facecolor"] = "white"
    page.text(*at, text, size=size, ha="left" if side > 0 else "right", va="center", bbox=box)
