"""Loads, supports and models that would not act as they were meant. All of it is collective."""

from collections.abc import Callable
from functools import partial

import basix
import numpy as np
from dolfinx import fem

from ...arrays import Array
from ...boundary.boundaries import LoadBoundary, Sampled
from ...boundary.restraints import balance_warnings
from ...boundary.supports import Support, axis_facets
from ...boundary.terms import LoadTerm
from ...boundary.totals import Total, load_degree
from ...errors import named, spelled
from ...fem import spaces
from ...fem.body import Body
from ...fem.fields import Field
from ...fem.regions import Regions
from ...fem.temperature import Temperature, drawn_in, spread
from ...forms import Material, PlaneStress
from ...forms.anisotropy import is_unchanged_by
from ...mesh import connectivity, geometry
from ...mesh.domain import Domain
from ...runtime.parallel import max_over_ranks, on_any_rank, sum_over_ranks
from ..statics import Loading, Statics
from .well_posed import source_warnings

# The share of a load that may go astray without a word.
_NEGLIGIBLE = 0.01
# Points in all, and at most on each facet or cell, at which a load is looked at closely. UFL is
# compiled for its points, so it always gets the same few.
_BUDGET, _MOST, _FOR_UFL = 400_000, 4096, 256
# Basix takes long to find Gauss points beyond this degree.
_HIGHEST = 511
# The share of the temperature's range that may be missed between the nodes. Smoothing a step
# between cells misses their means by twice the second share.
_MISSED_HEAT, _SMOOTHED_HEAT = 0.25, 0.09


def statics_warnings(
    domain: Domain, loading: Loading, statics: Statics, rise: fem.Function | None
) -> list[str]:
    """Raise for loads that cannot act as they were given, and list those that are in doubt."""
    body, given, heated = loading.body, loading.boundary, rise is not None
    messages = source_warnings([f for term in given.terms for f in term.fields], body, heated)
    if loading.temperature is not None and rise is not None:
        messages += temperature_warnings(loading.temperature, rise)
    messages += model_warnings(domain, body, given, heated)
    messages += absorbed_warnings(statics.sampled, statics.boundary.holders)
    messages += unresolved_warnings(statics.sampled, loading.body_force, load_degree(statics.space))
    if statics.clash:
        messages.append(
            f"Supports that meet near {statics.clash} prescribe different displacements. The jump "
            "makes the stress singular there, with a peak that will not converge; let them agree."
        )
    messages += balance_warnings(statics.space, statics.pieces, statics.forces)
    if len(statics.pieces) > 1:
        messages.append(
            f"The mesh holds {len(statics.pieces)} separate bodies, which do not act on each "
            "other: there is no contact. If they are one part, merge their coincident nodes."
        )
    if statics.springs is not None:
        body.materials[0].require_modulus("a spring")
    if not (heated or statics.movement or on_any_rank(domain.mesh.comm, statics.forces.any())):
        fields = [field for term in given.loads for field in term.fields]
        messages += unloaded_warnings([*fields, loading.body_force])
    return messages


def absorbed_warnings(terms: list[Sampled], holders: list[LoadTerm]) -> list[str]:
    """Loads on facets whose support takes all of them; raise if nothing else is left of one."""
    messages = []
    for load in (one for one in terms if not one.term.exclusive and one.term.fields):
        comm, sizes = load.term.fields[0].comm, np.linalg.norm(load.own, axis=2) * load.rule.areas
        for holder in holders:
            rows = np.isin(load.term.selection.facets, holder.selection.facets)
            own = load.own[rows]
            free = own - np.vecdot(holder.held(load.rule.normals[rows]), own[:, :, None])
            lost = np.linalg.norm(free, axis=2) < _NEGLIGIBLE * np.linalg.norm(own, axis=2)
            absorbed, whole = sum_over_ranks(comm, [sizes[rows][lost].sum(), sizes.sum()])
            both = (
                f"Boundaries {load.term.selection.label} and {holder.selection.label} overlap, and"
            )
            if absorbed > (1 - _NEGLIGIBLE) * whole:
                raise ValueError(
                    f"{both} the support takes the whole load, which so causes no stress. Apply it "
                    "to other facets, or leave its direction free."
                )
            if absorbed > _NEGLIGIBLE * whole:
                messages.append(
                    f"{both} {absorbed / whole:.0%} of the load goes straight into the support. "
                    "If it is meant to stress the body, apply it to other facets."
                )
    return messages


def unresolved_warnings(terms: list[Sampled], body_force: Field, degree: int) -> list[str]:
    """Loads with features so narrow that quadrature of this ``degree`` misses their total."""
    mesh, messages = body_force.mesh, []
    facet = connectivity.facet_shape(mesh.basix_cell())
    for term, rule, _, _ in terms:
        if not term.exclusive and term.fields and (field := term.fields[0]).may_hide_detail:
            sample = partial(field.on_sides, rule.cells, rule.sides)
            messages += _compare(field, facet, degree, rule.areas.sum(axis=1), sample)
    if body_force.may_hide_detail:
        cells, volumes = connectivity.owned_cells(mesh), geometry.cell_sizes(mesh)[1]
        messages += _compare(
            body_force, mesh.basix_cell(), degree, volumes, lambda x: body_force.sampler(x)(cells)
        )
    return messages


def temperature_warnings(given: Temperature, rise: fem.Function) -> list[str]:
    """A temperature with features that its ``rise``, the function that stands for it, misses."""
    space, regions = rise.function_space, Regions.of(rise.function_space)
    mesh, element = space.mesh, space.element.basix_element
    cells, abrupt = connectivity.owned_cells(mesh), any(f.may_hide_detail for f in given.fields)
    if given.by_cell:
        points, allowed = element.points.mean(axis=0, keepdims=True), _SMOOTHED_HEAT
    elif abrupt and (
        close := _close_rule(given.fields, element.cell_type, len(cells), 2 * element.dim)
    ):
        points, allowed = close[0], _MISSED_HEAT
    else:
        return []
    missed, beside = np.zeros(len(cells)), regions.beside_interfaces()
    for own, where in ((~beside, points), (beside, drawn_in(element, points)))[: regions.count]:
        gaps = given.sample(where, cells[own]) - spaces.sample(rise, where, cells[own])[..., 0]
        missed[own] = np.abs(gaps).max(axis=1)
    worst = max_over_ranks(mesh.comm, missed)
    if worst <= allowed * spread(rise):
        return []
    place = geometry.format_any_entity(mesh, mesh.topology.dim, np.flatnonzero(missed == worst))
    return [
        f"The temperature varies too quickly for the mesh, which misses it by {worst:.3g} near "
        f"{place}. The stress there may be far too low. Refine the mesh there or, if the "
        "temperature jumps, give it by groups of cells."
    ]


def _close_rule(
    fields: list[Field], shape: basix.CellType, entities: int, fewest: int
) -> tuple[Array, Array] | None:
    """Gauss's rule with as many points as there is room for; None if below the ``fewest``."""
    affordable = min(_BUDGET // int(sum_over_ranks(fields[0].comm, entities)), _MOST)
    count = _FOR_UFL if any(field.is_compiled for field in fields) else affordable
    if affordable < max(count, fewest):
        return None
    finer = 2 * int(count ** (1 / (len(basix.topology(shape)) - 1)) + 1e-9) - 1
    return basix.make_quadrature(shape, min(finer, _HIGHEST), basix.QuadratureType.gauss_jacobi)


def _compare(
    field: Field, shape: basix.CellType, degree: int, sizes: Array, sample: Callable[[Array], Array]
) -> list[str]:
    usual = basix.make_quadrature(shape, degree)
    close = _close_rule([field], shape, len(sizes), 2 * len(usual[1]))
    if close is None:
        return []
    totals, gross = [], 0.0
    for points, weights in (usual, close):
        values = sample(points).reshape(len(sizes), len(weights), int(np.prod(field.shape)))
        shares, lengths = weights / weights.sum(), np.sqrt(np.einsum("nqi,nqi->nq", values, values))
        totals.append(sizes @ (shares @ values))
        gross = np.maximum(gross, sizes * (lengths @ shares))
    missed = np.linalg.norm(sum_over_ranks(field.comm, totals[0] - totals[1]))
    whole = sum_over_ranks(field.comm, np.sum(gross))
    if missed <= _NEGLIGIBLE * whole:
        return []
    return [
        f"{field.name} varies too quickly for the mesh, which misses or adds {missed / whole:.0%} "
        "of its total. Refine the mesh there, let the load end at the cells' edges, or give the "
        f"total as a {named('Force')}."
    ]


def unloaded_warnings(fields: list[Field]) -> list[str]:
    """For a body with no load at all: a formula may have been meant as a narrow one."""
    return [
        f"{field.name} is zero wherever it was sampled, and nothing else loads the body. If it is "
        f"narrower than a cell, give it as a {named('Force')} on a point, an edge or a small face."
        for field in fields
        if field.may_hide_detail
    ][:1]


def model_warnings(domain: Domain, body: Body, boundary: LoadBoundary, heated: bool) -> list[str]:
    """Where the material or the model contradicts the mesh file, a mirror or the axis."""
    messages = _false_mirrors(body, boundary, heated)
    declared = domain._declared
    if declared.revolved and not body.revolved:
        messages.append(
            "The mesh file has axisymmetric elements, but it is solved as a plane body. Use "
            + spelled("Axisymmetric.", 'model = "axisymmetric".')
        )
    if declared.materials and isinstance(body.given, Material):
        messages.append(
            f"{declared.materials}, but the whole body is solved as one. Give each group its own "
            + spelled("material.", "[[material]].")
        )
    if body.revolved:
        return messages + _held_axis(boundary)
    return messages + _lost_thickness(declared.thickness, body, boundary)


def _lost_thickness(thickness: float | None, body: Body, boundary: LoadBoundary) -> list[str]:
    """Only the stress of a total load depends on the thickness."""
    totals = [term for term in boundary.terms if isinstance(term, Total)]
    given = any(getattr(material, "thickness", None) is not None for material in body.materials)
    if thickness in (None, 1) or given or not totals:
        return []
    cure = (
        f"Give the material thickness = {thickness:g}."
        if isinstance(body.materials[0], PlaneStress)
        else "In plane strain, give the load for a unit length."
    )
    return [
        f"The mesh file gives the thickness {thickness:g}, which is not used: the total load on "
        f"{totals[0].selection.label} acts on a thickness of 1. {cure}"
    ]


def _false_mirrors(body: Body, boundary: LoadBoundary, heated: bool) -> list[str]:
    """The mirror image of an off-axis material is another material."""
    for term in boundary.terms:
        for plane in term.planes:
            normal = np.pad(plane.normal, (0, 3 - len(plane.normal)))
            reflection = np.eye(3) - 2 * np.outer(normal, normal)
            laws = (material.anisotropy for material in body.materials if material.anisotropy)
            if not all(is_unchanged_by(law, reflection, heated) for law in laws):
                return [
                    f"The anisotropic material is not symmetric about {term.selection.label}, so "
                    "symmetry there stands for a body whose axes are mirrored in the other half. "
                    f"Mesh the whole body or, for a frictionless wall, use {named('Sliding')}."
                ]
    return []


def _held_axis(boundary: LoadBoundary) -> list[str]:
    axis = axis_facets(boundary.mesh)
    return [
        f"{term.selection.label} holds the axis itself, as a thin rigid rod through the body "
        "would, and the stress there is singular. The axis needs no condition."
        for term in boundary.terms
        if isinstance(term, Support) and 1 in term.axes and term.fields[-1].is_zero
        if on_any_rank(boundary.mesh.comm, np.isin(term.selection.facets, axis).any())
    ]
