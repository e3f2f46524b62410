"""Whether a problem is stable and has one solution, and its data belongs to an elastic state.

Without a displacement, nothing can say that a cut closes again or that a support stays put.
Everything here is collective.
"""

from collections.abc import Iterable

import numpy as np
from dolfinx import fem

from ...arrays import Array
from ...boundary.boundaries import LoadBoundary, StressBoundary
from ...errors import named, spelled
from ...fem.body import Body, Materials, each_material
from ...fem.fields import Field
from ...forms import Material, critical_omega, default_omega
from ...mesh.pieces import hole_count, patch_count, pieces_of_cells, pieces_of_nodes
from ...runtime.parallel import sum_over_ranks
from ...solvers.system import Kind
from ..residuals import Residuals

# Net flux over gross flux; quadrature and a faceted boundary leave less than this.
_FLUX_IMBALANCE = 1e-3
# The smooth share of the residual that a coarse mesh can cause, at degree 1 and above it.
_SMOOTH_IF_LINEAR, _SMOOTH = 0.65, 0.45
# Relative residuals that are only noise: of exact data, and of data from another solution.
_NOISE, _TRANSFERRED_NOISE = 1e-4, 0.05
# Normals are parallel if the square of their angle is below this.
_PARALLEL = 1e-8
USE_A_GUIDE = 'Use guide = "auto".'


def classify_operator(
    material: Material, variant: str, omega: float, all_dirichlet: bool
) -> tuple[Kind, str | None]:
    """The kind of operator, and a warning if it is unstable. ``omega`` is 0 if there is none."""
    if variant == "classical":
        # Its trace solves a Laplace problem of its own, and then each component does.
        return "unsymmetric", None
    if material.dim == 2:
        if variant == "stabilised" or all_dirichlet:
            return "definite", None
        return "indefinite", (
            "The symmetric planar variant is unstable with a Neumann boundary: it hardly converges "
            'under refinement. Use variant = "stabilised".'
        )
    bound = critical_omega(material, all_dirichlet=all_dirichlet)
    if omega > bound + 1e-12:
        return "definite", None
    boundary = (
        "even with a wholly Dirichlet boundary" if all_dirichlet else "with a Neumann boundary"
    )
    culprit = (
        "The symmetric variant (omega = 0)" if variant == "symmetric" else f"omega = {omega:.6g}"
    )
    return "indefinite", (
        f"{culprit} is unstable at nu = {material.nu:g} {boundary}: stability needs "
        f"omega > {bound:.6g}, and the error can be large on any mesh. Use "
        f'variant = "stabilised" with the default omega = {default_omega(material):.6g}.'
    )


def require_unique_stress(
    boundary: StressBoundary, space: fem.FunctionSpace, variant: str, has_mean: bool
) -> None:
    """Raise unless the conditions and the mean stress leave one solution. Collective."""
    if boundary.dirichlet and has_mean:
        raise ValueError("Dirichlet data already fixes the mean stress; leave mean_stress out.")
    if not boundary.dirichlet and (space.mesh.topology.dim, variant) == (2, "symmetric"):
        raise ValueError(
            "The symmetric planar variant is unstable, and has no unique solution, without a "
            'Dirichlet boundary; use variant = "stabilised".'
        )
    if not boundary.dirichlet and not has_mean:
        raise ValueError(
            "With Neumann data alone the stress is fixed only up to a constant tensor; give "
            "its average as mean_stress, or make part of the boundary Dirichlet."
        )
    if not boundary.neumann:
        return
    (count, body), nodes = pieces_of_nodes(space), boundary.known_nodes(space)
    held = np.bincount(body[nodes[nodes < len(body)]], minlength=count)
    if count > 1 and not sum_over_ranks(space.mesh.comm, held).all():
        raise ValueError(
            f"The mesh holds {count} separate bodies, and one has no Dirichlet boundary, so "
            "its stress is not unique; give each body one, or solve them one by one."
        )


def source_warnings(fields: Iterable[Field], body: Body, heated: bool) -> list[str]:
    """Boundary stress from another solution brings neither its material nor its temperature."""
    messages = []
    for field in fields:
        source = field.origin
        if source is None:
            continue
        known = [(type(one), one.nu, one.anisotropy) for one in each_material(source.material)]
        if any((type(one), one.nu, one.anisotropy) not in known for one in body.materials):
            messages.append(
                f"{field.name} comes from a solution with {_described(source.material)}, but this "
                f"problem has {_described(body.given)}. A submodel needs the material of its "
                "source."
            )
        if source.temperature is not None and not heated:
            messages.append(
                f"{field.name} comes from a solution with a temperature, but this problem has "
                "none. Give it again"
                + spelled(", as in temperature=source.temperature.", " with the key temperature.")
            )
    return messages


def _described(materials: Materials) -> str:
    return " and ".join(
        named(type(one).__name__) + (" (anisotropic)" if one.anisotropy else f" (nu = {one.nu})")
        for one in each_material(materials)
    )


def flux_warnings(space: fem.FunctionSpace, load: Array) -> list[str]:
    """Without Dirichlet data the load must do no work on constant tensors. Collective."""
    by_node = load.reshape(-1, space.dofmap.index_map_bs)
    sums = sum_over_ranks(space.mesh.comm, [by_node.sum(axis=0), np.abs(by_node).sum(axis=0)])
    net, gross = np.abs(sums).max(axis=1)
    if net <= _FLUX_IMBALANCE * gross:
        return []
    return [
        f"The Neumann data is out of equilibrium with the body force by {net / gross:.2g} of the "
        "total flux, so no stress has these fluxes and the excess was dropped. "
        + spelled("Build kappa with forms.neumann_flux.", "Check each value against the manual.")
    ]


def equilibrium_warnings(residuals: Residuals, degree: int, transferred: bool) -> list[str]:
    """A residual that is smoother than a coarse mesh makes it, and more than noise."""
    smooth = residuals.smooth_share > (_SMOOTH_IF_LINEAR if degree == 1 else _SMOOTH)
    if not smooth or residuals.relative <= (_TRANSFERRED_NOISE if transferred else _NOISE):
        return []
    return [
        f"The computed stress violates equilibrium: Div σ + f is {residuals.relative:.2g} "
        "of its natural size, and smooth, which discretisation error is not. The boundary "
        "data and body force probably belong to no elastic state of this material; check "
        "them (kappa = 0 is not a free surface). If they are right, refine the mesh."
    ]


def require_plain_material(given: Materials) -> None:
    """Raise for what only the guided method has been made to do."""
    first, *others = each_material(given)
    for unfit, kind in (
        (others, "several materials"),
        (first.anisotropy, "an anisotropic material"),
        (first.revolved, "a body of revolution"),
    ):
        if unfit:
            raise ValueError(f"A solve with no guide cannot represent {kind}. {USE_A_GUIDE}")


def require_determinate(boundary: LoadBoundary) -> None:
    """Raise unless tractions and symmetry alone fix the stress."""
    mesh, dim = boundary.mesh, boundary.mesh.topology.dim
    for label in (term.selection.label for term in boundary.terms if term.needs_guide):
        raise ValueError(
            f"A solve with no guide cannot represent the support or point load on {label}. "
            + USE_A_GUIDE
        )
    if pieces_of_cells(mesh)[0] > 1:
        raise ValueError(f"A solve with no guide takes one body at a time. {USE_A_GUIDE}")
    if hole_count(mesh):
        raise ValueError(
            "A solve with no guide cannot represent a body with a hole through it: the stress "
            f"would be that of a body cut open and glued back at will. {USE_A_GUIDE}"
        )
    # Each connected mirror may sit anywhere along its normal; one translation must undo them all.
    normals = np.reshape([plane.normal for plane in boundary.planes], (-1, dim))
    parallel = normals @ normals.T > 1 - _PARALLEL
    patches = sum(
        patch_count(mesh, np.concatenate([boundary.planes[k].facets for k in np.flatnonzero(row)]))
        for row in np.unique(parallel, axis=0)
    )
    if patches > dim - len(_normal_to(normals)):
        raise ValueError(
            "A solve with no guide cannot represent these symmetry supports: they are parallel, on "
            "both sides of a hole, or too many, so their reactions depend on displacements. "
            + USE_A_GUIDE
        )


def free_rotations(boundary: LoadBoundary) -> Array:
    """Rows of the constant rotations that are left free: a mirror allows that about its normal."""
    normals = [plane.normal for plane in boundary.planes]
    if boundary.mesh.topology.dim == 2:
        return np.ones((0 if normals else 1, 1))
    return _normal_to(np.reshape([np.eye(3) - np.outer(n, n) for n in normals], (-1, 3)))


def _normal_to(rows: Array) -> Array:
    values, basis = np.linalg.eigh(rows.T @ rows)
    return basis.T[values < _PARALLEL]
