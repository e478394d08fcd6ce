"""What a book's own history says of its reserve and its unreported claims, without any model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.triangle import Triangle
from runoff.models.history.late_start import HistoryFrom, LateStart, floods, late_start
from runoff.models.history.opening import opened, start_of
from runoff.models.history.pace import Pace, bridged_increments, business, cell_ends

RECENT_MONTHS = 60
TAIL_YEARS = 5
"""For so long the pace of the oldest ages may go on."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is still to come at the recent pace."""

    by_origin: Vector
    """Up to the last age."""
    most: float
    """Without any fall, and with a tail."""
    error: float
    last_year: float
    """What has moved in the last twelve months."""

    @property
    def total(self) -> float:
        return float(self.by_origin.sum())

    @classmethod
    def of(cls, triangle: Triangle, increments: Matrix, ahead: Mask) -> Self | None:
        """None if no development has been seen."""
        ends, year = cell_ends(triangle), max(12 // triangle.step, 1)
        recent = np.where(ends > triangle.valuation - RECENT_MONTHS, increments, np.nan)
        recent = np.where(np.isnan(recent).all(axis=0), increments, recent)
        pace = Pace.of(recent, triangle.years, business(triangle))
        seen = np.flatnonzero(pace.used.any(axis=0))
        if len(seen) < 2 or seen[0] > 1:
            return None
        # A part-elapsed origin's level is that of its whole period.
        unearned = (1 - triangle.elapsed) * pace.level * pace.net.sum()
        oldest = pace.rises[seen[-max(year, len(seen) // 4) :]].mean()
        beyond = pace.level.sum() * oldest * TAIL_YEARS * 12 / triangle.step
        return cls(
            by_origin=pace.expected(ahead) - unearned,
            most=float(pace.level @ ahead @ pace.rises + beyond),
            error=pace.error(ahead) + pace.dispersion * np.nan_to_num(recent).any(),
            last_year=float(np.nansum(increments[ends > triangle.valuation - 12])),
        )


@dataclass(frozen=True)
class CaseEstimates:
    total: float
    worth: float
    """What they come to, if they run off as earlier ones have."""
    never_released: bool
    """Whether origins that have finished paying still hold large ones."""

    @classmethod
    def of(cls, triangle: Triangle, payments: Matrix, outlook: Outlook | None) -> Self:
        """The projected case estimates method, in which a thin step leans on the next."""
        paid, case = triangle.amounts("paid"), triangle.amounts("incurred")
        case, so_far = case - paid, triangle.latest("paid")
        latest = triangle.latest("incurred") - so_far
        last_year = np.nansum(payments * (cell_ends(triangle) > triangle.valuation - 12), axis=1)
        finished = (so_far > 0) & (abs(last_year) < 0.05 * so_far)
        finished &= outlook is not None and outlook.by_origin < 0.05 * so_far
        stuck = finished & (latest > 0.5 * so_far)
        # One finished origin is enough, if no origin's case estimates are below its payments.
        like_incurred = (so_far > 0).sum() >= 3 and (latest >= 0.95 * so_far).all()
        never_released = stuck.sum() >= max(1 if like_incurred else 2, 0.8 * finished.sum())

        used = ~np.isnan(case[:, :-1] + case[:, 1:] + payments[:, 1:])
        before, after, paid_out = (
            np.where(used, cells, 0.0).sum(axis=0).clip(0)
            for cells in (case[:, :-1], case[:, 1:], payments[:, 1:])
        )
        idle = 0.05 * max(before.max(initial=0), paid_out.max(initial=0))
        values = np.full(len(triangle.ages), 0.0 if never_released else 1.0)
        for age in reversed(range(len(before))):
            later = values[age + 1]
            values[age] = ratio(
                paid_out[age] + (after[age] + idle) * later, before[age] + idle, later
            )
        worth = latest @ values[triangle.latest_age("incurred")]
        return cls(float(latest.sum()), float(worth), bool(never_released))


@dataclass(frozen=True, eq=False)
class Yardsticks:
    triangle: Triangle
    """From the start of the history on."""
    pace: Outlook | None
    """Of the payments, or of a lone incurred triangle."""
    case_estimates: CaseEstimates | None
    late_claims: Outlook | None
    floods: dict[int, float]
    """Those after the `start`."""
    start: LateStart | None
    """The late start by which the models are fitted."""
    overlooked: LateStart | None
    """One that they take no account of."""

    @property
    def so_far(self) -> float:
        """The size of the book: all that is paid, or else incurred."""
        return float(abs(self.triangle.latest(self.triangle.measures[0])).sum())

    @classmethod
    def of(cls, data: Cube | Triangle, history_from: HistoryFrom = "first-accident") -> Self:
        """`history_from` is what the models are fitted by."""
        try:
            given = start_of(data, history_from)
        except Unmatched:
            given = None
        start = given or late_start(data)
        flooded = floods(data) if isinstance(data, Cube) else {}
        data = opened(data, start) if start else data
        triangle = without_patchy_incurred(data.triangle())
        measure, ends = triangle.measures[0], cell_ends(triangle)
        usual = np.where(np.isin(ends, list(flooded)), np.nan, 1.0)
        moved = usual * bridged_increments(triangle.amounts(measure))
        pace = Outlook.of(triangle, moved, triangle.ahead(measure))
        case = CaseEstimates.of(triangle, moved, pace) if len(triangle.measures) == 2 else None
        late = None
        if isinstance(data, Cube):
            reports = usual * np.diff(data.counts(), prepend=0.0)
            late = Outlook.of(triangle, reports, triangle.future)
        later = {month: n for month, n in flooded.items() if not given or month > given.end}
        return cls(triangle, pace, case, late, later, given, None if given else start)


def without_patchy_incurred(triangle: Triangle) -> Triangle:
    """Incurred that an origin lacks is no yardstick, and must not stop a fit of the payments."""
    is_patchy = len(triangle.measures) == 2 and not triangle.observed("incurred").any(axis=1).all()
    return replace(triangle, incurred=None) if is_patchy else triangle
