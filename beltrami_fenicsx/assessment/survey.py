"""Which hot spot matters. Warnings, reports and pictures all ask here. All of it is collective."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..boundary.markers import Key, find_group, label_of
from ..mesh.domain import Domain, Group, surrounded
from ..results import quantities
from ..results.state import StressState
from ..runtime.parallel import max_over_ranks, on_any_rank, raising_on_all_ranks
from .hot_spots import HotSpot, Maximum, Peak, Sampling
from .local_errors import LocalErrors

RIVAL = 0.5
"""A lower place may be the true peak only if it reaches this share of the highest."""
DOUBTFUL = 0.05
"""The error in a peak from which a plain solve warns."""
# Differences below this share of the largest stress are the solver's noise.
_NOISE = 1e-8
# A hot spot below this share of the largest stress in the softest material is zero. The share
# grows toward the second for one that is many times smaller than its own error.
_ZERO, _ALL_ERROR = 1e-3, 1e-2


@dataclass(frozen=True)
class Goal:
    """Which peak is sought, and how accurately if that was asked; see `LoadProblem.solve`."""

    quantity: str
    on: Key | None
    group: Group | None
    tolerance: float | None
    may_curve: bool = False

    @classmethod
    def checked(cls, domain: Domain, quantity: str, on: Key | None, tolerance: object) -> "Goal":
        """Raise before anything is solved."""
        with raising_on_all_ranks(domain.mesh.comm):
            quantities.quantity(quantity, 3, scalar=True)
            if isinstance(tolerance, bool) or not isinstance(tolerance, Real | None):
                raise TypeError(f"tolerance must be a number such as 0.01, not {tolerance!r}.")
            share = None if tolerance is None else float(tolerance)
            if share is not None and not 0 < share < 1:
                raise ValueError(
                    f"tolerance = {tolerance} must lie between 0 and 1. It is relative, so 1 % is "
                    "0.01."
                )
        return cls(quantity, on, find_group(domain, on), share)

    def __str__(self) -> str:
        place = "" if self.on is None else f" on {label_of(self.on)}"
        return quantities.title(self.quantity) + place


@dataclass(frozen=True)
class Survey:
    """The highest hot spots of a quantity.

    Attributes:
        sampling: The quantity.
        leading: The first few, and the one to read even if it is not among them.
        regular: The regular ones that could be the peak. The first is the one to read.
        uniform: The value, if the quantity has the same everywhere; else None.
        clear: If there is none to read, the highest value a cell away from all singular cells.
        zero: Whether the one to read is nothing beside the other stresses.
    """

    sampling: Sampling
    leading: list[Maximum]
    regular: list[Maximum]
    uniform: float | None = None
    clear: Peak | None = None
    zero: bool = False

    @classmethod
    def of(
        cls, state: StressState, errors: LocalErrors, name: str, group: Group | None, count: int = 1
    ) -> "Survey":
        """Search a stress, and list ``count`` hot spots."""
        sampling, largest = Sampling.for_hot_spots(state, name, group), _largest_stress(state)
        if sampling.is_uniform(_NOISE * largest):
            top = next(sampling.maxima(errors))
            value = top.spot.value if abs(top.spot.value) > _NOISE * largest else 0.0
            regular = [top] * (not top.spot.singular)
            return cls(sampling, [top], regular, value, zero=is_zero(top.spot, state))

        # Where the stress climbs to a singular place, as in a cantilever, a lower hot spot than
        # its root mean square is a ripple. To take that for the peak would be unsafe.
        ripple = sampling.root_mean_square() if group is None else 0.0
        found = cls(sampling, [], [])

        def least_that_matters() -> float:
            return RIVAL * abs(found.to_read.value) if found.to_read else ripple

        for one in sampling.maxima(
            errors, lambda: least_that_matters() * (len(found.leading) >= count)
        ):
            matters = not found.leading or abs(one.spot.value) >= least_that_matters()
            if matters and not one.spot.singular:
                found.regular.append(one)
            if len(found.leading) < count or found.regular[:1] == [one]:
                found.leading.append(one)
        if found.to_read:
            return replace(found, zero=is_zero(found.to_read, state))
        near = surrounded(state.mesh, np.flatnonzero(errors.singular))
        rows = np.flatnonzero(~np.isin(sampling.cells, near))
        if not on_any_rank(state.mesh.comm, len(rows)):
            return found
        return replace(found, clear=sampling.highest(rows)[0])

    @property
    def spots(self) -> list[HotSpot]:
        """Those of `leading`."""
        return [one.spot for one in self.leading]

    @property
    def to_read(self) -> HotSpot | None:
        """The highest regular hot spot. None if there is none, or if it is too low to matter."""
        return self.regular[0].spot if self.regular else None

    def doubtful(self, allowed: float) -> list[Maximum]:
        """Those that could pass the one to read by more than a share, the worst first."""
        ranked = sorted(self.regular, key=lambda one: -self.excess(one, one.spot.error))
        return [one for one in ranked if self.excess(one, one.spot.error) > allowed]

    def excess(self, one: Maximum, error: float) -> float:
        """By how much a hot spot with a relative ``error`` could pass the one to read."""
        return abs(one.spot.value / (self.regular[0].spot.value or np.inf)) * (1 + error) - 1


def is_zero(spot: HotSpot, state: StressState) -> bool:
    """Whether it is too small to have a relative error."""
    largest = max_over_ranks(state.mesh.comm, np.abs(state.stress.x.array))
    share = np.clip(_ZERO * spot.error, _ZERO, _ALL_ERROR)
    return bool(abs(spot.value) <= share * largest / state._body.contrast)


def _largest_stress(state: StressState) -> float:
    """With that of restrained expansion, of which a free body keeps only the round-off."""
    largest = max_over_ranks(state.mesh.comm, np.abs(state.stress.x.array))
    if state.temperature is None:
        return largest
    hottest = max_over_ranks(state.mesh.comm, np.abs(state.temperature.x.array))
    return max(largest, min(abs(m.free_expansion_stress(hottest)) for m in state._body.materials))
