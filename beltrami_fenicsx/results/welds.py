"""The structural stress at a weld's toe, after the IIW's rule for a fine mesh. Collective."""

import warnings
from numbers import Real

import numpy as np
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..errors import StressWarning
from ..fem.nearest import nearest_on_boundary
from ..mesh.surface import SHARP, boundary_of
from ..runtime.parallel import max_over_ranks
from ..runtime.values import format_point
from .state import StressState, stress_at_points

# The toe and the two points at which the stress is read, in thicknesses from the toe.
_PLACES = np.array([0, 0.4, 1.0])
# In thicknesses: how far off the surface they may lie, as on a tube whose radius is four of them.
_OFF_SURFACE = np.array([0.05, 0.07, 0.15])
# In thicknesses, times the squared degree. Longer cells carry the singularity to the nearer point.
_LONGEST = 1 / 12


def reading_points(mesh: Mesh, toe: Array, along: Array, thickness: float) -> Array:
    """The toe and the two points on the surface, (3, 3); raise if they are not near it."""
    if not (isinstance(thickness, Real) and 0 < thickness < np.inf):
        raise ValueError(f"thickness must be a positive length, not {thickness!r}.")
    wanted = toe + thickness * _PLACES[:, None] * along
    points, dim = nearest_on_boundary(mesh, wanted), mesh.geometry.dim
    off = wanted[np.linalg.norm(points - wanted, axis=1) > thickness * _OFF_SURFACE, :dim]
    if len(off) or (dim == 3 and _is_askew(mesh, points[0], along)):
        fault = f"The point {format_point(off[0])} is not on the surface" if len(off) else ""
        raise ValueError(
            f"{fault or 'The direction is not at right angles to the toe'}. Give a point of the "
            "toe, and as 'along' the direction that leads away from the weld on the plate, which "
            "must go on for one thickness, in the mesh's unit."
        )
    return points


def _is_askew(mesh: Mesh, toe: Array, along: Array) -> bool:
    """Whether no sharp inner edge at the toe is normal to ``along``, as far as facets can tell."""
    skin = boundary_of(mesh)
    sizes = np.linalg.norm(np.ptp(skin.corners, axis=1), axis=1)[skin.facet]
    near = (np.linalg.norm(skin.middle - toe, axis=1) < sizes / 2) & (skin.dihedral > 180)
    near &= ~skin.rounded(skin.dihedral - 180, skin.twin, 0 * skin.normal)
    sines = np.abs(np.cross(skin.normal[near], skin.inward[near]) @ along)
    return near.any() and sines.min() > np.sin(np.radians(SHARP / 2))


def structural_stress(
    state: StressState, degree: int, toe: Array, along: Array, thickness: float
) -> float:
    """See `Solution.structural_stress`. The ``degree`` is that of the cells at the toe."""
    start, *points = reading_points(state.mesh, toe, along, thickness)
    chords = (points - start) / np.linalg.norm(points - start, axis=1, keepdims=True)
    # On a curved plate, the tangent has turned twice as far as the chord.
    tangents = 2 * (chords @ along)[:, None] * chords - along
    stresses = stress_at_points(state, np.array(points), None, "stress", "higher")
    near, far = np.vecdot(np.vecdot(stresses, tangents[:, None]), tangents)

    length, longest = _cell_length(state.mesh, start, points[0]), degree**2 * _LONGEST * thickness
    if length > longest:
        warnings.warn(
            "The mesh is too coarse for the structural stress at "
            f"{format_point(toe[: state.mesh.geometry.dim])}: its cells there are {length:.3g} "
            f"long or deep, and may be {longest:.3g}. Make them smaller, or raise the degree.",
            StressWarning,
            stacklevel=3,
        )
    return float(near + (near - far) * _PLACES[1] / (_PLACES[2] - _PLACES[1]))


def _cell_length(mesh: Mesh, toe: Array, point: Array) -> float:
    """Of those on the way to a ``point``. Their length along the seam does no harm."""
    skin, way = boundary_of(mesh), np.linalg.norm(point - toe)
    facet = np.linalg.norm(skin.centres - point[: mesh.geometry.dim], axis=1).argmin()
    axes = np.array([(point - toe) / way, np.append(skin.facing[facet], 0)[:3]])
    corners = (mesh.geometry.x - (toe + point) / 2) @ np.vstack([axes, np.cross(*axes)]).T
    corners = corners[mesh.geometry.dofmaps[0]]
    on_way = ((corners.min(axis=1) < way / 3) & (corners.max(axis=1) > -way / 3)).all(axis=1)
    return max_over_ranks(mesh.comm, np.ptp(corners[on_way, :, :2], axis=1))
