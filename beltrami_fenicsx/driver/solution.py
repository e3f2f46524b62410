"""What solving returns, and what a report reads from it. Output is loaded on first use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.classes import Expr

from .. import forms
from ..arrays import Array
from ..assessment.convergence import Step
from ..assessment.hot_spots import HotSpot, Peak, Sampling
from ..assessment.local_errors import LocalErrors, Singularity
from ..assessment.summary import hot_spot_lines
from ..assessment.survey import Goal, Survey
from ..boundary.cell_keys import cells_of
from ..boundary.markers import Key, find_group, label_of
from ..boundary.selectors import direction, vector
from ..fem import spaces
from ..fem.body import each_material
from ..fem.fields import FieldLike
from ..fem.probes import locate, values_at
from ..fem.regions import Regions
from ..mesh import connectivity
from ..mesh.domain import Domain, Group
from ..results import quantities
from ..results.resultants import Linearised, Resultant, linearise
from ..results.state import Side, stress_at_points
from ..runtime.compiler import Compiler
from ..runtime.files import PathLike, expanded
from ..runtime.parallel import on_any_rank, on_root, raising_on_all_ranks
from ..runtime.values import require_count, require_finite
from .shelf import Shelvable

_SAVED_FACTS = ("error_estimate", "equilibrium_residual", "iterations", "solver", "warnings")
LISTED_HOT_SPOTS = 5
_MOST_STEPS = 10_000_000
# Singular hot spots are marked among this many of the highest; more would clutter a picture.
_MOST_MARKS = 12
# The squares of larger coordinates overflow.
_FARTHEST = 1e100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Shelvable):
    """A computed stress. All methods are collective, and return the same on every rank.

    Attributes:
        stress: The field; in UFL it is a d × d tensor, or 3 × 3 for a body of revolution. It jumps
            between materials.
        material: The material or their dict, with the values they had when the problem was solved.
        temperature: The temperature used, or None.
        error_indicator: The estimated L² error of the stress on each cell.
        domain: The mesh and its named boundaries.
        error_estimate: The estimated L² error of the stress, relative to its norm.
        equilibrium_residual: ‖Div σ + f‖ relative to √(‖Dσ‖² + ‖f‖² + ‖σ‖²/L²), with L the
            diagonal of the body.
        iterations: Krylov iterations taken for the stress.
        solver: "direct", "multigrid", or "assembled" for the user's own preconditioner.
        warnings: The text of each `StressWarning` that solving raised.
        resultants: For each key of the problem's boundaries, the `Resultant` of its conditions.
        body_resultant: That of the body force.
        history: The evidence for the peak that was sought: a row for each step, with its
            ``degree``, ``cells``, ``value``, ``point``, ``error``, and whether it was ``kept``.

    Example:
        >>> bar = bf.rectangle((0, 0), (4, 1), (4, 1))
        >>> ends = {("xmin", "xmax"): bf.Pressure(-10)}
        >>> solution = bf.LoadProblem(bar, bf.PlaneStress(0.3), boundaries=ends).solve()
        >>> round(solution.peak("von_mises").value, 6)
        10.0
        >>> solution.at([(1, 0.5), (3, 0.5)], "xx").round(6)
        array([10., 10.])
    """

    domain: Domain
    error_estimate: float
    equilibrium_residual: float
    iterations: int
    solver: str
    warnings: tuple[str, ...]
    resultants: Mapping[Key, Resultant] = field(default_factory=dict)
    body_resultant: Resultant | None = None
    history: tuple[Step, ...] = ()
    _compiler: Compiler = field(repr=False)
    _local_errors: LocalErrors = field(repr=False)
    # A plain default would stay on the class, and hide a displacement that is shelved.
    _displacement: fem.Function | None = field(default_factory=lambda: None)
    _why_no_displacement: str = ""
    _goal: Goal | None = None

    def __repr__(self) -> str:
        return f"<Solution: {self.unknowns} unknowns, estimated error {self.error_estimate:.1e}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What a notebook shows."""
        goal = self._goal or Goal("von_mises", None, None, None)
        found = survey(self, goal.quantity, goal.group, LISTED_HOT_SPOTS)
        lines = hot_spot_lines(found, str(goal), self.history, goal.tolerance)
        notes = [f"Warning: {text}" for text in self.warnings]
        printer.text("\n".join([repr(self), *self.domain._declared.remarks, *lines, *notes]))

    @property
    def displacement(self) -> fem.Function:
        """That of the guide. A free body has no mean displacement and no mean rotation.

        Raises:
            ValueError: If there is none, with the reason.
        """
        if self._displacement is None:
            raise ValueError(f"This solution has no displacement: {self._why_no_displacement}.")
        return self._displacement

    @property
    def full_stress(self) -> Expr:
        """The 3 × 3 stress as UFL, with σzz of a planar model."""
        return self._by_material(forms.full_stress)

    @property
    def von_mises(self) -> Expr:
        """The von Mises stress as UFL."""
        return forms.von_mises(self.full_stress)

    @property
    def mean_stress(self) -> Expr:
        """A third of the trace of `full_stress`, as UFL."""
        return forms.mean_stress(self.full_stress)

    @property
    def principal_stresses(self) -> Expr:
        """The three principal stresses as UFL, largest first."""
        return self._by_material(forms.principal_stresses)

    def _by_material(self, function: Callable[..., Expr]) -> Expr:
        chosen, *others = (function(self.stress, m, self.temperature) for m in self._body.materials)
        if others:
            regions = self._body.regions.of_cell[connectivity.owned_cells(self.mesh)]
            region = spaces.cell_function(self.mesh, regions)
        for number, expression in enumerate(others, start=1):
            chosen = ufl.conditional(ufl.eq(region, number), expression, chosen)
        return chosen

    def at(
        self,
        points: ArrayLike,
        quantity: str = "stress",
        *,
        tolerance: float | None = None,
        region: Key | None = None,
    ) -> Array:
        """Values at points, which must be the same on all ranks.

        Args:
            points: (n, d), or one point. Planar points may carry a third coordinate of zero.
            quantity: "stress" gives (n, d, d), "full_stress" and "deviator" (n, 3, 3), and
                "principal_stresses" (n, 3), and "displacement" (n, d). The scalars are "von_mises",
                "tresca", "mean_stress", "max_principal", "min_principal", "hoop", and "xx", "xy"
                and so on. "material_stress" (n, 3, 3), "11", "12" and so on are in the axes of the
                material. `cylindrical` gives further scalars.
            tolerance: How far outside the mesh a point may lie, in cells. By default 1e-6, or
                0.002 for curved cells, which only approximate the true boundary.
            region: The group of cells that holds the points. A point on an interface needs it.
        """
        return self._values(points, quantity, tolerance, self._side(region, "refused"))

    def along(
        self,
        start: ArrayLike,
        end: ArrayLike,
        quantity: str = "stress",
        *,
        count: int = 101,
        tolerance: float | None = None,
        region: Key | None = None,
    ) -> tuple[Array, Array]:
        """The distances of ``count`` even steps from ``start`` to ``end``, and `at` them.

        Without a ``region``, a step on an interface has the stress of the side where it is higher.
        """
        first, last = as_points(np.array([start, end]), self.domain.dim)
        shares = np.linspace(0, 1, require_count("count", count, _MOST_STEPS))
        points, side = first + shares[:, None] * (last - first), self._side(region, "higher")
        values = self._values(points, quantity, tolerance, side)
        return shares * np.linalg.norm(last - first), values

    def linearised(
        self,
        start: ArrayLike,
        end: ArrayLike,
        *,
        convention: str = "plain",
        tolerance: float | None = None,
        region: Key | None = None,
    ) -> Linearised:
        """The membrane and bending stress on a line through a wall; see `along` for the rest.

        The ``convention`` "plain" fits every component alike. With "asme", after ASME VIII-2
        Annex 5-A, only the components across the line bend, and in a body of revolution the
        meridional stress and the shear are weighted by the radius.
        """
        side = self._side(region, "higher")
        stress_at = partial(self._values, quantity="full_stress", tolerance=tolerance, side=side)
        first, last = as_points(np.array([start, end]), self.domain.dim)
        return linearise(stress_at, first, last, convention, self._body.revolved)

    def structural_stress(self, toe: ArrayLike, along: ArrayLike, thickness: float) -> float:
        """The stress normal to a weld's toe, without the singular part that depends on the mesh.

        As the IIW recommends, the surface stress is read 0.4 and 1.0 thicknesses away, and is
        extrapolated to the toe. It warns if the cells there are too long.

        Args:
            toe: A point of the toe, or of another sharp corner.
            along: The direction that leads away from it on the plate's surface.
            thickness: That of the plate.
        """
        from ..results.welds import structural_stress

        weld = vector("toe", toe), direction("along", along), thickness
        # A tolerance raises the degree elsewhere.
        return structural_stress(self, (self.history or [self])[0].degree, *weld)

    def _side(self, region: Key | None, otherwise: Side) -> Side:
        if region is None:
            return otherwise
        keys = list(self.material) if isinstance(self.material, Mapping) else []
        owned = connectivity.owned_cells(self.mesh)
        if region in keys:
            return owned[self._body.key_of_cell[owned] == keys.index(region)]
        return owned[cells_of(self.domain, region)[owned]]

    def _values(
        self, points: ArrayLike, quantity: str, tolerance: float | None, side: Side
    ) -> Array:
        dim, comm = self.domain.dim, self.mesh.comm
        with raising_on_all_ranks(comm):
            function = None if quantity == "displacement" else quantities.quantity(quantity, dim)
            where = as_points(points, dim)
        if len(set(comm.allgather(where.tobytes()))) > 1:
            raise ValueError("The probe points differ between ranks; give all ranks the same ones.")
        if function is None:
            return values_at(self.displacement, where, "Probe", tolerance)
        return function(stress_at_points(self, where, tolerance, quantity, side))

    def peak(self, quantity: str = "von_mises", *, on: Key | None = None) -> Peak:
        """The extreme of a scalar quantity, searched on 2p + 1 points a direction in each cell.

        It may lie at a singular place; `hot_spots` tells.

        Args:
            quantity: A scalar, as in `at`.
            on: A boundary key or a group of cells to search; by default the whole body.
        """
        function = quantities.quantity(quantity, 3, scalar=True)
        return Sampling(self, function, find_group(self.domain, on), quantity).peak()

    def hot_spots(
        self, quantity: str = "von_mises", on: Key | None = None, count: int = 5
    ) -> list[HotSpot]:
        """The distinct local maxima of a quantity's magnitude, highest first, with their errors.

        Those of "max_principal" are tensions and those of "min_principal" compressions, if any.

        Args:
            quantity: A scalar, as in `at`.
            on: As in `peak`.
            count: How many to give at most.
        """
        sampling = Sampling.for_hot_spots(self, quantity, find_group(self.domain, on))
        most = min(require_count("count", count), _MOST_STEPS)
        return [one.spot for one in islice(sampling.maxima(self._local_errors), most)]

    def error(
        self,
        exact: FieldLike,
        quantity: str = "stress",
        *,
        norm: str = "L2",
        relative: bool = True,
        quadrature_degree: int | None = None,
    ) -> float:
        """The error in a quantity, given the exact stress.

        Args:
            exact: The exact stress in the shape of `stress`, as any kind of field.
            quantity: As in `at`.
            norm: "L2", or "H1" for the stress.
            relative: Divide by the norm of the exact quantity.
            quadrature_degree: 2p + 6 by default.
        """
        from ..results.norms import stress_error

        return stress_error(
            self, self._compiler, exact, quantity, norm, relative, quadrature_degree
        )

    def write(self, path: PathLike) -> None:
        """Write a ``.vtu`` file for ParaView: stress, invariants, displacement and errors."""
        from ..output.vtu import write_for_paraview

        write_for_paraview(self, self._displacement, Path(path))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file from which `load_solution` restores all of this solution."""
        from ..output import saved

        given = self.stress, self.temperature, self._displacement
        fields = {name: f for name, f in zip(saved.FIELDS, given, strict=True) if f is not None}
        by_cell = {f"local_errors/{name}": v for name, v in vars(self._local_errors).items()}
        by_cell["error_indicator"] = spaces.cell_values(self.error_indicator)
        weight = self.body_resultant
        facts = {name: getattr(self, name) for name in _SAVED_FACTS} | {
            "resultants": saved.as_facts(self.resultants),
            "body_resultant": saved.as_facts({"": weight} if weight else {}),
            "history": [row._replace(point=row.point.tolist())._asdict() for row in self.history],
            "why_no_displacement": self._why_no_displacement,
        }
        saved.save(saved.Record(self.domain, self._body, fields, by_cell, facts), Path(path))

    def plot(
        self,
        quantity: str = "von_mises",
        *,
        screenshot: PathLike | None = None,
        colormap: str = "viridis",
        limits: tuple[float, float] | None = None,
        edges: bool = True,
        on: Key | None = None,
        deformed: bool | float = False,
    ) -> None:
        """Draw a scalar quantity, "displacement" (its magnitude) or "error_indicator", on rank 0.

        A ring marks the highest regular hot spot, which in 3D faces the viewer, and crosses mark
        singular ones. Values beyond the colour scale have colours of their own.

        Args:
            quantity: As in `at`.
            screenshot: A PNG or JPEG file to write, which needs no screen; else a window opens.
            colormap: A Matplotlib colour map.
            limits: The ends of the colour scale; by default the range of what is drawn, apart from
                singular places.
            edges: Show the mesh.
            on: Where to look for the hot spot that gets the ring, as in `peak`.
            deformed: Move the body by its displacement times this factor; True chooses one.
        """
        from ..output import picture, plots

        comm, errors = self.mesh.comm, self._local_errors
        with raising_on_all_ranks(comm):
            deformed = picture.checked_factor(deformed)
        u = self.displacement if deformed or quantity == "displacement" else None
        group, marks = find_group(self.domain, on), None
        surface = picture.sample_surface(self, quantity, errors.singular, u, deformed)
        if quantity not in quantities.NOT_STRESSES:
            # Without singular cells there is only the peak to mark, and the search can end there.
            count = _MOST_MARKS if on_any_rank(comm, errors.singular.any()) else 1
            whole = survey(self, quantity, None, count)
            sought = whole if on is None else survey(self, quantity, group, 1)
            ring = sought.to_read
            spots = [ring or sought.spots[0], *(spot for spot in whole.spots if spot.singular)]
            points = np.array([spot.point for spot in spots])
            if deformed:
                points += surface.factor * self.at(points, "displacement")
            marks = picture.Marks(
                as_points(points, self.domain.dim),
                (ring.value, ring.error) if ring else None,
                "" if on is None else f" on {label_of(on)}",
                abs(whole.to_read.value) if whole.to_read else 0.0,
                whole.uniform,
            )
        scene = partial(picture.scene_of, surface, quantity, marks, colormap, limits, edges)
        on_root(comm, lambda: plots.draw(scene(), screenshot))


def load_solution(path: PathLike, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution:
    """What `Solution.save` wrote, on any number of ranks. Collective."""
    from ..output import saved

    record = saved.load(expanded(path), comm, len(Singularity))
    mesh, facts = record.domain.mesh, {name: record.facts[name] for name in _SAVED_FACTS}
    return Solution(
        record.fields["stress"],
        record.body.given,
        record.fields.get("temperature"),
        spaces.cell_function(mesh, record.by_cell["error_indicator"]),
        domain=record.domain,
        _key_of_cell=record.body.key_of_cell,
        **facts | {"warnings": tuple(facts["warnings"])},
        _compiler=Compiler(mesh),
        _local_errors=LocalErrors.saved(
            record.body, record.by_cell, any("singular" in text for text in facts["warnings"])
        ),
        history=tuple(
            Step(**row | {"point": np.array(row["point"])})
            for row in record.facts.get("history", ())
        ),
        resultants=saved.from_facts(record.facts["resultants"]),
        body_resultant=saved.from_facts(record.facts["body_resultant"]).get(""),
        _displacement=record.fields.get("displacement"),
        _why_no_displacement=record.facts["why_no_displacement"],
    )


def as_points(points: ArrayLike, dim: int) -> Array:
    """Checked probe points, (n, 3)."""
    given = np.asarray(points, dtype=float)
    given = np.atleast_2d(given) if given.size else np.zeros((0, dim))
    if given.ndim != 2 or given.shape[1] not in (dim, 3):
        raise ValueError(f"Give the points as an array of shape (n, {dim}), not {given.shape}.")
    require_finite("A probe point", given)
    if np.abs(given).max(initial=0) > _FARTHEST:
        raise ValueError("A probe point is absurdly far outside the mesh; check its coordinates.")
    if given[:, dim:].any():
        raise ValueError("A probe point is outside the mesh, which is planar; give z = 0.")
    return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))


def probe_values(solution: Solution, points: Array, region: Key | None) -> dict[str, Array]:
    """Those that this solution has. Without a ``region``, an interface gives its higher side."""
    names = ["full_stress", "von_mises", "principal_stresses"]
    names += ["material_stress"] * solution._body.anisotropic
    names += ["displacement"] * (solution._displacement is not None)
    side = solution._side(region, "higher")
    return {name: solution._values(points, name, None, side) for name in names}


def survey(solution: Solution, quantity: str, group: Group | None, count: int) -> Survey:
    """The ``count`` highest hot spots, and which to read."""
    return Survey.of(solution, solution._local_errors, quantity, group, count)


def remarks(solution: Solution) -> list[str]:
    """How its geometry was meshed, if it came from one."""
    return list(solution.domain._declared.remarks)


def materials_at(solution: Solution, points: Array) -> list[Array]:
    """For each point, the positions in ``solution.material`` of those that touch it."""
    count = len(each_material(solution.material))
    by_key = Regions(solution.mesh, solution._body.key_of_cell, count)
    _, inside = locate(by_key, as_points(points, solution.domain.dim), "Probe", None)
    return [np.flatnonzero(column) for column in inside.T]


def largest_displacement(solution: Solution) -> dict[str, Any] | None:
    """Its value, point and vector, and whether it is singular; None without a displacement."""
    from ..output import picture

    u = solution._displacement
    at_point_load = solution._local_errors.singular == Singularity.POINT_SUPPORT
    return None if u is None else picture.largest_displacement(u, at_point_load)
