"""What a line's own history says of its reserve and its unreported claims, without any model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.triangle import Triangle, cell_ends
from runoff.models.development.patterns import bridged_increments, steps_a_year
from runoff.models.history.late_start import HistoryFrom, LateStart, floods, late_start
from runoff.models.history.opening import opened, start_of
from runoff.models.history.pace import Pace, business

RECENT_MONTHS = 60
TAIL_YEARS = 5
"""The upper bound lets the increments of the oldest ages go on for this many years."""


@dataclass(frozen=True, eq=False)
class RecentPace:
    """What is still to come at the recent pace."""

    by_origin: Vector
    """The expected development up to the last age."""
    upper_bound: float
    """The total without any negative increment, and with a tail."""
    error: float
    """The standard error of the total."""
    last_year: float
    """What has moved in the last twelve months."""

    @property
    def total(self) -> float:
        return float(self.by_origin.sum())

    @classmethod
    def of(cls, triangle: Triangle, increments: Matrix, ahead: Mask) -> Self | None:
        """None if no development has been seen."""
        ends = cell_ends(triangle)
        recent = np.where(ends > triangle.valuation - RECENT_MONTHS, increments, np.nan)
        recent = np.where(np.isnan(recent).all(axis=0), increments, recent)
        pace = Pace.of(recent, triangle.years, business(triangle))
        observed_ages = np.flatnonzero(pace.used.any(axis=0))
        if len(observed_ages) < 2 or observed_ages[0] > 1:
            return None
        # A part-elapsed origin's level is that of its whole period.
        unearned = (1 - triangle.elapsed) * pace.level * pace.net.sum()
        oldest_ages = observed_ages[-max(steps_a_year(triangle), len(observed_ages) // 4) :]
        oldest_rise = pace.rises[oldest_ages].mean()
        tail = pace.level.sum() * oldest_rise * TAIL_YEARS * 12 / triangle.step
        return cls(
            by_origin=pace.expected(ahead) - unearned,
            upper_bound=float(pace.level @ ahead @ pace.rises + tail),
            error=pace.error(ahead) + pace.dispersion * np.nan_to_num(recent).any(),
            last_year=float(np.nansum(increments[ends > triangle.valuation - 12])),
        )


@dataclass(frozen=True)
class CaseEstimates:
    total: float
    projected: float
    """What they come to, if they run off as earlier ones have."""
    never_released: bool
    """Whether origins that have finished paying still hold large ones."""

    @classmethod
    def of(cls, triangle: Triangle, payments: Matrix, outlook: RecentPace | None) -> Self:
        """Project the case estimates, by a backward recursion for their cost per unit, u:

            u[t] = (paid[t] + (case after[t] + k) u[t + 1]) / (case before[t] + k)

        The prior weight k shrinks a low-volume period towards the next one.
        """
        paid, case = triangle.amounts("paid"), triangle.amounts("incurred")
        case, paid_to_date = case - paid, triangle.latest("paid")
        latest_case = triangle.latest("incurred") - paid_to_date
        last_year = np.nansum(payments * (cell_ends(triangle) > triangle.valuation - 12), axis=1)
        finished = (paid_to_date > 0) & (abs(last_year) < 0.05 * paid_to_date)
        finished &= outlook is not None and outlook.by_origin < 0.05 * paid_to_date
        stuck = finished & (latest_case > 0.5 * paid_to_date)
        # One finished origin is enough, if no origin's case estimates are below its payments.
        like_incurred = (paid_to_date > 0).sum() >= 3 and (latest_case >= 0.95 * paid_to_date).all()
        never_released = stuck.sum() >= max(1 if like_incurred else 2, 0.8 * finished.sum())

        used = ~np.isnan(case[:, :-1] + case[:, 1:] + payments[:, 1:])
        before, after, paid_out = (
            np.where(used, cells, 0.0).sum(axis=0).clip(0)
            for cells in (case[:, :-1], case[:, 1:], payments[:, 1:])
        )
        prior_weight = 0.05 * max(before.max(initial=0), paid_out.max(initial=0))
        cost_per_unit = np.full(len(triangle.ages), 0.0 if never_released else 1.0)
        for age in reversed(range(len(before))):
            later = cost_per_unit[age + 1]
            cost_per_unit[age] = ratio(
                paid_out[age] + (after[age] + prior_weight) * later,
                before[age] + prior_weight,
                later,
            )
        projected = latest_case @ cost_per_unit[triangle.latest_age("incurred")]
        return cls(float(latest_case.sum()), float(projected), bool(never_released))


@dataclass(frozen=True, eq=False)
class Yardsticks:
    triangle: Triangle
    """The data from the start of the history on."""
    pace: RecentPace | None
    """The outlook for the payments, or for incurred if there are no payments."""
    case_estimates: CaseEstimates | None
    late_claims: RecentPace | None
    """The outlook for the number of unreported claims."""
    floods: dict[int, float]
    """The floods of reporting dates after the `start`."""
    start: LateStart | None
    """The late start by which the models are fitted."""
    overlooked: LateStart | None
    """A late start that the data show, but the models take no account of."""

    @property
    def size(self) -> float:
        """All that is paid to date, or else incurred."""
        return float(abs(self.triangle.latest(self.triangle.measures[0])).sum())

    @classmethod
    def of(cls, data: Cube | Triangle, history_from: HistoryFrom = "first-accident") -> Self:
        """`history_from` is the setting with which the models are fitted."""
        try:
            applied_start = start_of(data, history_from)
        except Unmatched:
            applied_start = None
        start = applied_start or late_start(data)
        flooded = floods(data) if isinstance(data, Cube) else {}
        data = opened(data, start) if start else data
        triangle = without_patchy_incurred(data.triangle())
        measure, ends = triangle.measures[0], cell_ends(triangle)
        outside_floods = np.where(np.isin(ends, list(flooded)), np.nan, 1.0)
        increments = outside_floods * bridged_increments(triangle.amounts(measure))
        pace = RecentPace.of(triangle, increments, triangle.ahead(measure))
        case = CaseEstimates.of(triangle, increments, pace) if len(triangle.measures) == 2 else None
        late_claims = None
        if isinstance(data, Cube):
            reports = outside_floods * np.diff(data.counts(), prepend=0.0)
            late_claims = RecentPace.of(triangle, reports, triangle.future)
        later_floods = {
            month: n
            for month, n in flooded.items()
            if not applied_start or month > applied_start.end
        }
        overlooked = None if applied_start else start
        return cls(triangle, pace, case, late_claims, later_floods, applied_start, overlooked)


def without_patchy_incurred(triangle: Triangle) -> Triangle:
    """Drop incurred if any origin lacks it: it is no yardstick, and must not stop a paid fit."""
    is_patchy = len(triangle.measures) == 2 and not triangle.observed("incurred").any(axis=1).all()
    return replace(triangle, incurred=None) if is_patchy else triangle
