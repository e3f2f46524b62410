"""Where the stress has no finite or no single value. Everything here is collective.

A place counts only if its shape and conditions allow a singularity, the stress beside it is of the
kind that drives one, and the solution there is rough.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from dolfinx.mesh import Mesh

from ..arrays import Array
from ..boundary.supports import axis_facets
from ..boundary.terms import Hold, LoadTerm
from ..fem.body import Body
from ..forms import Material
from ..forms.anisotropy import axes_at_angle, is_unchanged_by
from ..mesh import connectivity
from ..mesh.domain import NO_ENTITIES, Group
from ..mesh.surface import Surface, pinches, slit_ends
from .local_errors import Singularity
from .wedges import Wedges

# Williams's limit between a free face and one held along itself: the root of tan 2α = 2α.
_FREE_BESIDE_TANGENTIAL = 129.0
# Degrees by which a mesh may miss a limit. Round-off would decide on a sector of just 5°.
_MARGIN = 5.01
# A part of the stress drives a singularity from this share; coarse cells alone make less of it.
_DRIVING = 0.2
# A step in a load counts from this share of the stress beside it, or of the largest displacement.
_STEP = 0.05
# Beside any singularity the local error stays above this share of the stress, on every mesh.
_ROUGH = 0.005
# Degrees. A material that this turn leaves unchanged is unchanged by any about the same axis.
_ANY_ANGLE = 37


def find_singularities(
    wedges: Wedges, terms: Sequence[LoadTerm], body: Body, roughness: Array
) -> dict[Singularity, Group]:
    """The singular edges and points, by cause. ``roughness`` is each cell's relative error."""
    rims, mesh = wedges.rims, wedges.rims.mesh
    rough = _rough_vertices(mesh, roughness)
    edges = partial(_rough_edges, rims, rough=rough)
    driven = _driven(wedges, min(map(_chi_at_clamps, body.materials)))
    free = (wedges.holds == Hold.NONE).all(axis=0)
    # A mirror that ends within a flat face is a support rather than a corner.
    beside_mirror = np.abs(rims.dihedral - 180) + np.abs(wedges.angle - 360) < _MARGIN
    free &= ~beside_mirror
    pinched, slit = pinches(mesh), slit_ends(mesh)
    return {
        Singularity.LOAD_STEP: edges(free & _load_steps(wedges)),
        Singularity.SUPPORT_EDGE: edges(~free & (driven | _displacement_steps(wedges))),
        Singularity.POINT_SUPPORT: _points_and_lines(mesh, terms, rough),
        Singularity.CORNER: edges(free & driven),
        Singularity.HINGE: {0: pinched[rough[pinched]], **edges(rims.twin < 0)},
        Singularity.SLIT: {0: slit[rough[slit]]},
    } | ({Singularity.AXIS: _pith(body, rough)} if body.revolved and body.anisotropic else {})


def interface_corners(sides: Wedges, roughness: Array) -> Group:
    """Where an interface has a corner or ends, unless that is squarely on a mirror.

    ``sides`` are the `interface_wedges`. Even where the stress is bounded at such a place, it
    depends on the direction from which one comes.
    """
    rims, (own, other) = sides.rims, sides.holds == Hold.NONE
    smooth = other & sides.rounded & (rims.twin >= 0)
    return _rough_edges(rims, own & ~smooth, _rough_vertices(rims.mesh, roughness))


def _rough_vertices(mesh: Mesh, roughness: Array) -> Array:
    return connectivity.vertices_on(mesh, mesh.topology.dim, np.flatnonzero(roughness > _ROUGH))


def _points_and_lines(mesh: Mesh, terms: Sequence[LoadTerm], rough: Array) -> Group:
    """Where terms act beyond their facets. Of whole cells, only the border to the others counts."""
    dim = mesh.topology.dim
    found = dict.fromkeys(range(dim - 1), NO_ENTITIES)
    for selection in (t.selection for t in terms if t.exclusive or t.point_forces is not None):
        beyond = rough & ~connectivity.vertices_on(mesh, dim - 1, selection.facets)
        others = np.delete(connectivity.owned_cells(mesh), selection.entities.get(dim, []))
        for k in sorted(set(selection.entities) & set(found)):
            border = connectivity.flagged(mesh, k, connectivity.adjacent(mesh, dim, k)[others])
            border &= beyond[connectivity.adjacent(mesh, k, 0)].any(axis=1)
            found[k] = np.union1d(found[k], selection.entities[k][border[selection.entities[k]]])
    return found


def _rough_edges(rims: Surface, chosen: Array, rough: Array) -> Group:
    found, dim = np.unique(rims.edges[rims.own(chosen)]), rims.mesh.topology.dim
    return {dim - 2: found[rough[connectivity.adjacent(rims.mesh, dim - 2, 0)[found]].any(axis=1)]}


def _chi_at_clamps(material: Material) -> float:
    """Williams's limit at a clamp holds for isotropy. Other materials get the strictest one."""
    law = material.anisotropy
    turn = axes_at_angle(_ANY_ANGLE) @ (np.eye(3)[[1, 2, 0]] if law and law.dim == 3 else np.eye(3))
    return material.chi if law is None or is_unchanged_by(law, turn, heated=False) else 0.5


def _pith(body: Body, rough: Array) -> Group:
    """The rough vertices on the axis, where the material differs from one side to another."""
    mesh, turn = body.mesh, np.eye(3)[[0, 2, 1]]
    turn = turn @ axes_at_angle(_ANY_ANGLE) @ turn
    odd = [m.anisotropy and not is_unchanged_by(m.anisotropy, turn, True) for m in body.materials]
    facets = axis_facets(mesh)
    regions = body.regions.of_cell[connectivity.cells_and_sides(mesh, facets)[0]]
    on_axis = connectivity.vertices_on(mesh, 1, facets[np.array(odd, dtype=bool)[regions]])
    return {0: np.flatnonzero(on_axis & rough)}


def _driven(wedges: Wedges, chi: float) -> Array:
    """Wedges past the limits of Williams (1952), for stress in their plane or shear along them."""
    limits = np.full((len(Hold), len(Hold), 2), 180.0)
    limits[Hold.NONE, Hold.ALL] = np.degrees(np.arcsin(np.sqrt(min(chi, 1)))), 90
    limits[Hold.NONE, Hold.TANGENTIAL] = _FREE_BESIDE_TANGENTIAL, 90
    limits[Hold.TANGENTIAL, Hold.ALL] = 90, 180
    # The facet beside a mirror speaks for both; two mirrors are singular at any obtuse angle.
    limits[Hold.NORMAL, :] = limits[:, Hold.NORMAL] = np.inf
    limits[Hold.NORMAL, Hold.NORMAL] = 90, 180
    # What holds a facet only along the edge leaves it free in the plane across.
    first, second = np.sort(np.dstack([wedges.holds * ~wedges.lengthwise, wedges.holds]), axis=0)
    too_wide = wedges.angle[:, None] > limits[first, second, [0, 1]] + _MARGIN
    too_wide[wedges.rounded & (wedges.holds[0] == wedges.holds[1])] = False

    in_plane, along = wedges.split_stress()
    parts = np.column_stack([np.linalg.norm(in_plane, axis=(1, 2)), np.sqrt(2) * along])
    driving = parts > _DRIVING * np.linalg.norm(wedges.stress, axis=(1, 2))[:, None]
    return (too_wide & driving).any(axis=1)


def _load_steps(wedges: Wedges) -> Array:
    """Edges at which no one stress tensor gives the tractions of both facets."""
    (n1, n2), (t1, t2) = wedges.normals, wedges.data
    size, turn = np.linalg.norm(wedges.stress, axis=(1, 2)), np.linalg.norm(n1 - n2, axis=1)
    load = np.linalg.norm(wedges.data, axis=2).max(axis=0)
    # The stress is no smaller than its traction, whatever coarse cells make of it.
    on_a_face = np.linalg.norm(t1 - t2, axis=1) - turn * np.maximum(size, load)
    # A facet leans from the curve that it stands for by up to half the kink to the next.
    rims, kinks = wedges.rims, wedges.rounded * np.radians(np.abs(wedges.angle - 180))
    leans = rims.gather(rims.own(kinks).max(axis=1, keepdims=True)) / 2
    at_a_corner = np.abs(np.vecdot(n1, t2) - np.vecdot(n2, t1)) - (leans + leans[rims.twin]) * load
    return np.where(wedges.rounded, on_a_face, at_a_corner) > _STEP * size


def _displacement_steps(wedges: Wedges) -> Array:
    held = (wedges.holds != Hold.NONE).all(axis=0)
    first, second = np.where(held[:, None], wedges.data, np.nan)
    largest = np.nan_to_num(np.abs(first)).max()
    return (np.abs(first - second) > _STEP * largest).any(axis=1)
