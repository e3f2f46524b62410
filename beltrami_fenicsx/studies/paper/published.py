"""The published values, and how close ours must come to each."""

import csv
from dataclasses import dataclass
from importlib import resources

STUDIES = ("solid_dirichlet", "solid_spectrum", "solid_mixed", "planar_psi", "planar_convergence")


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
    """One number of the paper."""

    case: Case
    quantity: str
    value: float

    @property
    def tolerance(self) -> float:
        """The relative deviation that counts as a match."""
        if self.quantity.endswith("eigenvalues"):
            return 0.0
        if self.case.variant == "displacement":
            return 0.05
        to_six_digits = self.case.study == "solid_dirichlet" and self.quantity != "von_mises_error"
        return 1e-6 if to_six_digits else 0.01


def plotted_values() -> list[Published]:
    """The values in the paper's figures; see CREDIT.md."""
    text = resources.files(__package__).joinpath("published.csv").read_text()
    return [
        Published(
            Case(
                row["study"],
                row["model"],
                row["field"],
                row["variant"],
                row["boundary"],
                float(row["nu"]),
                int(row["degree"]),
                tuple(map(int, row["cells"].split("x"))),
                int(row["dofs"]),
                float(row["k"]) if row["k"] else None,
            ),
            row["quantity"],
            float(row["value"]),
        )
        for row in csv.DictReader(text.splitlines())
    ]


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
