"""The published values, how close ours must come to each, and running the paper's cases."""

import csv
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

from mpi4py import MPI

from ...errors import StressWarning
from ...forms.models import MODELS
from ...mesh.generators import box, rectangle
from ...runtime.progress import Ticker
from ..convergence import displacement_errors, stress_errors
from ..manufactured import paper_field
from ..spectrum import inertia

STUDIES = ("solid_dirichlet", "solid_spectrum", "solid_mixed", "planar_psi", "planar_convergence")
_MIXED = {3: ("xmin", "ymin", "zmax"), 2: ("xmax", "ymin")}


@dataclass(frozen=True)
class Case:
    """One computation of the paper. ``k`` is ω/χ or ψ/χ, and None where there is neither."""

    study: str
    model: str
    field: str
    variant: str
    boundary: str
    nu: float
    degree: int
    cells: tuple[int, ...]
    dofs: int
    k: float | None


@dataclass(frozen=True)
class Published:
    """One number of the paper, and ``ours`` once `compare` has computed it."""

    case: Case
    quantity: str
    value: float
    ours: float = math.nan

    @property
    def deviation(self) -> float:
        """Relative, or absolute where the published value is zero."""
        return abs(self.ours - self.value) / (self.value or 1)

    @property
    def matches(self) -> bool:
        """Whether the deviation is within the tolerance."""
        return self.deviation <= self.tolerance

    @property
    def tolerance(self) -> float:
        """The relative deviation that counts as a match.

        What is left is round-off and the error of an iterative solve, which vary with the machine.
        So each limit is about 4 to 8 times the worst deviation of its kind, given beside it.
        """
        case = self.case
        if self.quantity.endswith("eigenvalues"):
            return 0.0
        if case.study == "planar_psi":
            # The values are errors of 4e-8 to 1e-5, which makes their round-off relatively large.
            if case.field == "biaxial":
                # It grows as 1/k here: 1.2e-3 at k = 0.001, 7.7e-5 at 0.01, and 1.1e-5 from 0.1.
                return max(5e-6 / (case.k or 1), 5e-5)
            return 3e-6 if case.field == "shear" else 1e-6  # 5.8e-7 and 2.2e-7
        if case.study == "planar_convergence":
            # Planar I is unstable with a mixed boundary, and amplifies round-off.
            unstable = (case.variant, case.boundary) == ("symmetric", "mixed")
            return 2e-5 if unstable else 1.5e-8  # 3.8e-6 and 2.5e-9
        # The cube is solved to a residual of 1e-12, which counts most where the value is smallest.
        if case.variant == "displacement":
            return 8e-12  # 1.1e-12
        return 1.6e-8 if case.study == "solid_mixed" else 5e-9  # 2.1e-9 and 1.3e-9


def plotted_values() -> list[Published]:
    """The values in the paper's figures; see CREDIT.md."""
    text = resources.files(__package__).joinpath("published.csv").read_text()
    values, (_, *rows) = [], csv.reader(text.splitlines())
    for study, model, field, variant, boundary, nu, degree, cells, dofs, k, quantity, value in rows:
        sizes = int(degree), tuple(map(int, cells.split("x"))), int(dofs)
        weight = float(k) if k else None
        case = Case(study, model, field, variant, boundary, float(nu), *sizes, weight)
        values.append(Published(case, quantity, float(value)))
    return values


def stated_values() -> list[Published]:
    """The eigenvalue counts that the paper gives in its text, all without a Dirichlet part."""
    values: list[Published] = []

    def state(model: str, variant: str, nu: float, k: float | None, **counts: int) -> None:
        cells, dofs = ((3, 3, 3), 6000) if model == "solid" else ((3, 3), 300)
        case = Case("solid_spectrum", model, "", variant, "neumann", nu, 3, cells, dofs, k)
        values.extend(Published(case, f"{sign}_eigenvalues", n) for sign, n in counts.items())

    for nu in (0.0, 0.125, 0.25, 0.375, 0.5):
        state("solid", "symmetric", nu, None, zero=6)
        state("solid", "stabilised", nu, 1.0, negative=0, zero=6 if nu else 10)
        state("solid", "stabilised", nu, 1.01, negative=0, zero=6)
        for model in ("plane_stress", "plane_strain"):
            state(model, "symmetric", nu, 1.0, negative=0, zero=9)
            state(model, "stabilised", nu, None, negative=0, zero=3)
    return values


def compute(case: Case) -> dict[str, float]:
    """All quantities of a case, under the paper's discretisation. Collective."""
    material = MODELS[case.model](case.nu, E=200)
    dim, spectrum = material.dim, case.study == "solid_spectrum"
    corner = (1, 1, 1) if dim == 3 else (1 if spectrum else 3, 1)
    domain = (box if dim == 3 else rectangle)([-c for c in corner], corner, case.cells)
    neumann = {"dirichlet": (), "mixed": _MIXED[dim], "neumann": tuple(range(1, 2 * dim + 1))}
    options: dict[str, Any] = {"degree": case.degree, "neumann": neumann[case.boundary]}
    if case.variant != "displacement":
        options["variant"] = case.variant
    if case.k is not None:
        options["omega" if dim == 3 else "psi"] = case.k * material.chi
    if case.study == "planar_convergence" and case.variant == "symmetric":
        options["psi"] = 1.0  # The text suggests ψ = χ, but the digits are those of ψ = 1.
    if spectrum:
        counts = inertia(domain, material, **options)
        return {f"{sign}_eigenvalues": count for sign, count in counts._asdict().items()}

    options |= {"boundary_data": "projected", "quadrature_degree": 2 * case.degree}
    if dim == 2:
        options |= {"norm_degree": 2 * case.degree, "solver": "direct"}
        options["distributional"] = case.study != "planar_convergence"
    else:
        options |= {"petsc_options": {"ksp_rtol": 1e-12}}
    measure = displacement_errors if case.variant == "displacement" else stress_errors
    with warnings.catch_warnings():
        # The paper runs unstable variants and very coarse meshes on purpose.
        warnings.simplefilter("ignore", StressWarning)
        sample = measure(paper_field(case.field, material), domain, **options)
    if sample.unknowns != case.dofs:
        raise RuntimeError(f"{case} has {sample.unknowns} unknowns here.")
    # The paper's von Mises error is the von Mises stress of the error, not the error in it.
    errors = sample.errors | {"von_mises": sample.errors["deviator"]}
    return {f"{name}_error": error for name, error in errors.items()}


def compare(values: Sequence[Published], task: str) -> list[Published]:
    """Compute each case among ``values`` once, showing progress. Collective."""
    cases = list(dict.fromkeys(value.case for value in values))
    ticker, results = Ticker(MPI.COMM_WORLD, task), {}
    for number, case in enumerate(cases, start=1):
        ticker.tick(f"case {number} of {len(cases)}")
        results[case] = compute(case)
    return [replace(value, ours=results[value.case][value.quantity]) for value in values]
