"""Errors and rates of the stress formulation, beside the displacement formulation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from .. import forms
from ..boundary import markers
from ..fem import spaces
from ..fem.body import as_constants
from ..fem.constraints import Constraints
from ..fem.fields import Field
from ..fem.spaces import rigid_modes
from ..mesh import geometry
from ..mesh.domain import Domain, as_domain
from ..problems.base import quadrature_metadata
from ..results.norms import error_rule, squared_norms
from ..results.quantities import complete_tensors, quantity
from ..runtime.compiler import Compiler
from ..runtime.parallel import sum_over_ranks
from ..solvers.assembly import assemble_load
from ..solvers.krylov import Options
from ..solvers.linear import LinearSolver, SolverChoice
from ..solvers.matrix_free.coefficients import analyse
from ..solvers.system import LinearSystem
from .manufactured import Manufactured, boundary_function, split_boundary

QUANTITIES = ("stress", "von_mises", "mean_stress", "deviator")


class Sample(NamedTuple):
    """One solve: the mean cell size, the unknowns, and the relative L² error by quantity.

    A quantity whose exact value is zero has the error NaN.
    """

    h: float
    unknowns: int
    errors: dict[str, float]


@dataclass(frozen=True)
class Convergence:
    """The samples of each formulation, "stress" and "displacement". It prints as a table."""

    samples: dict[str, list[Sample]]

    def rates(self, formulation: str = "stress") -> dict[str, float]:
        """For each quantity the slope of log error against log h, fitted to the last 3 meshes."""
        last = self.samples[formulation][-3:]
        centred = np.log([sample.h for sample in last])
        centred -= centred.mean()
        with np.errstate(all="ignore"):
            return {
                name: float(centred @ np.log([s.errors[name] for s in last]) / (centred @ centred))
                for name in QUANTITIES
            }

    def __str__(self) -> str:
        def row(label: str, unknowns: object, entries: Iterable[object], style: str) -> str:
            return f"{label:<14}{unknowns:>9}" + "".join(f"{e:>13{style}}" for e in entries)

        lines = []
        for formulation, samples in self.samples.items():
            lines.append(row(formulation, "unknowns", QUANTITIES, ""))
            lines += [row(f"h = {s.h:.4g}", s.unknowns, s.errors.values(), ".3e") for s in samples]
            lines.append(row("rate", "", self.rates(formulation).values(), ".2f"))
        return "\n".join(lines)


def convergence_study(
    exact: Manufactured,
    domains: Iterable[Domain],
    *,
    degree: int = 2,
    neumann: markers.Key = (),
    boundary_data: str = "nodal",
    norm_degree: int | None = None,
    **options: Any,
) -> Convergence:
    """Solve for ``exact`` on each of two or more ever finer ``domains``. Collective.

    The displacement formulation runs too if the state has a displacement and nu < 1/2. It gets
    tractions where the stress formulation gets κ. Other arguments are those of `stress_errors`.
    """
    meshes = list(domains)
    if len(meshes) < 2:
        raise ValueError("A rate needs at least two meshes.")
    shared: dict[str, Any] = {
        "degree": degree,
        "neumann": neumann,
        "boundary_data": boundary_data,
        "norm_degree": norm_degree,
    }
    samples = {"stress": [stress_errors(exact, domain, **shared, **options) for domain in meshes]}
    if exact.has_displacement_formulation:
        shared |= {name: options[name] for name in ("solver", "petsc_options") if name in options}
        samples["displacement"] = [
            displacement_errors(exact, domain, **shared) for domain in meshes
        ]
    return Convergence(samples)


def stress_errors(
    exact: Manufactured, domain: Domain, *, norm_degree: int | None = None, **options: Any
) -> Sample:
    """Solve ``exact.problem(domain, **options)`` and measure its errors. Collective.

    ``norm_degree`` is the quadrature degree of the norms, 2p + 6 by default.
    """
    solution = exact.problem(domain, **options).solve()
    return measure_errors(exact, solution.stress, solution.stress, norm_degree)


def displacement_errors(
    exact: Manufactured, domain: Domain, *, norm_degree: int | None = None, **options: Any
) -> Sample:
    """The errors in the stress of `solve_displacement`, which takes the ``options``."""
    u = solve_displacement(exact, domain, **options)
    material, _ = as_constants(u.function_space.mesh, exact.material)
    return measure_errors(exact, u, forms.displacement_stress(u, material), norm_degree)


def solve_displacement(
    exact: Manufactured,
    domain: Domain,
    *,
    degree: int = 2,
    neumann: markers.Key = (),
    boundary_data: str = "nodal",
    quadrature_degree: int | None = None,
    solver: str = "auto",
    petsc_options: Options | None = None,
) -> fem.Function:
    """The ordinary finite element displacement of a manufactured state. Collective."""
    if not exact.has_displacement_formulation:
        raise ValueError("The displacement method needs a displacement, and nu < 0.5.")
    domain = split_boundary(as_domain(domain), neumann)
    mesh, compiler = domain.mesh, Compiler(domain.mesh)
    sigma, tractions = exact.stress(mesh), []
    known = exact.displacement(mesh)
    data = boundary_function("The exact displacement", known, mesh, degree, boundary_data)
    space = data.function_space
    dx = ufl.dx(metadata=quadrature_metadata(quadrature_degree))
    if "neumann" in domain.groups:
        ds = markers.facet_measure(mesh, [domain.groups["neumann"][domain.dim - 1]])
        tractions.append((sigma * ufl.FacetNormal(mesh), ds(0, metadata=dx.metadata())))
    nodes = markers.nodes_on(space, domain.groups.get("dirichlet", {}))
    constraints = Constraints.fixing(space, nodes, spaces.node_values(data)[nodes])
    null_modes = [] if "dirichlet" in domain.groups else rigid_modes(space)

    material, _ = as_constants(mesh, exact.material)
    stiffness, _ = forms.displacement_forms(space, material)
    _, load = forms.displacement_forms(
        space, material, body_force=-ufl.div(sigma), tractions=tractions, dx=dx
    )
    system = LinearSystem([analyse(stiffness)], constraints, "definite", null_modes, rigid_modes)
    choice = SolverChoice(solver, petsc_options or {})
    with LinearSolver(system, choice, compiler, "displacement") as linear:
        return linear.solution(assemble_load(compiler, load))


def measure_errors(
    exact: Manufactured, unknown: fem.Function, stress: Expr, norm_degree: int | None
) -> Sample:
    """The errors of a ``stress`` that derives from the finite element function ``unknown``."""
    space, mesh = unknown.function_space, unknown.function_space.mesh
    compiler = Compiler(mesh)
    rule = error_rule(mesh, space.element.basix_element.degree, norm_degree)
    computed, known = (
        Field("The stress", sigma, stress.ufl_shape, compiler).sampler(rule[0])
        for sigma in (stress, exact.stress(mesh))
    )
    norms = squared_norms(
        mesh,
        rule,
        lambda cells: [complete_tensors(f(cells), exact.material, None) for f in (computed, known)],
        [quantity(name, mesh.topology.dim) for name in QUANTITIES],
    )
    sizes = np.where(norms[:, 1] > 1e-24 * norms[0, 1], norms[:, 1], np.nan)
    errors = dict(zip(QUANTITIES, np.sqrt(norms[:, 0] / sizes).tolist(), strict=True))

    volumes = geometry.cell_sizes(mesh)[1]
    volume, count = sum_over_ranks(mesh.comm, [volumes.sum(), len(volumes)])
    unknowns = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    return Sample(float((volume / count) ** (1 / mesh.topology.dim)), unknowns, errors)
