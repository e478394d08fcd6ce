"""Finds where a book's history starts later than its accidents, as after a change of system."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, Self

import numpy as np

from runoff.models.core.arrays import Integers, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.periods import PERIOD_LENGTHS, Calendar, day_before, first_day, month_of
from runoff.models.core.triangle import Triangle
from runoff.models.history.pace import Pace, bridged_increments, business, cell_ends

type HistoryFrom = date | Literal["auto", "first-accident"]

FLOOD = 4.0
"""A flood has so many times the usual number of very late reports."""
STRAY = 0.05
"""With more than this share of the implied payments before it, a period is no start."""

# Payments are missing if the data hold less than this share of them, by so many standard errors.
AFTER_A_CONVERSION = 0.75, 1.5
FROM_NOTHING = 0.5, 3.5
BY_AMOUNTS_ALONE = 0.3, 5.5
SUSPECTED = 0.6, 2.5


@dataclass(frozen=True, eq=False)
class LateStart:
    """The history is whole only after the period that ends before the month `end`."""

    end: int
    period: str
    first_day: date
    missing: Vector
    """By origin, an estimate of the payments up to then that the data lack."""
    flood: float
    """The claims of much older accidents that are reported in that period, if they are a flood."""
    is_certain: bool
    """Whether it is given or the records show it. Otherwise only the amounts suggest it."""

    @property
    def description(self) -> str:
        """What a close makes of it."""
        facts = [f"The history starts in {self.period}, after the first accidents."]
        if self.flood:
            facts.append(f"{self.flood:,.0f} older claims carry a reporting date of that period.")
        facts.append("Only what has moved since sets the patterns.")
        if self.missing.any():
            facts.append(
                f"The data lack earlier payments, put at {self.missing.sum():,.0f} for the link "
                "ratios: they are in no paid amount or ultimate, and the standard error takes them "
                "as known."
            )
        return " ".join(facts)


def period_name(triangle: Triangle, end: int) -> str:
    """Of the step of age that ends before the month `end`."""
    if triangle.step not in PERIOD_LENGTHS or (end - triangle.year_end) % triangle.step:
        return f"the period to {day_before(end)}"
    calendar = Calendar(triangle.step, triangle.year_end)
    return calendar.label(calendar.period(day_before(end)))


def late_start(data: Cube | Triangle, history_from: HistoryFrom = "auto") -> LateStart | None:
    """The start that is given, or else the one that the cells show."""
    triangle = data.triangle()
    if history_from == "first-accident" or triangle.paid is None:
        return None
    dates = np.unique(cell_ends(triangle)[triangle.observed("paid")])
    flooded = floods(data) if isinstance(data, Cube) else {}
    if isinstance(history_from, date):
        later = dates[dates > month_of(history_from)]
        if not later.size:  # A close of an earlier date has only the older history.
            return None
        if later.size == 1:
            raise Unmatched(
                f"history_from = {history_from} leaves one period, which shows no development. "
                "Leave it out until the next close."
            )
        end = int(later[0])
    else:
        end = _first_payments(triangle, dates)
        end = max([end, *(month for month in flooded if month <= end + 12 and month < dates[-1])])
    if end >= dates[-1] or end - triangle.step <= triangle.starts[0]:
        return None
    shortfall, flood = _Shortfall.of(triangle, end), [month for month in flooded if month <= end]
    bar = FROM_NOTHING if shortfall.starts_from_nothing else BY_AMOUNTS_ALONE
    if flood or _lacks_settled_claims(data, end):
        bar = AFTER_A_CONVERSION
    is_certain = isinstance(history_from, date) or shortfall.is_beyond(*bar)
    missing = shortfall.missing
    if not is_certain and flood:
        end, missing, is_certain = flood[-1], 0 * missing, True
    if not is_certain and not shortfall.is_beyond(*SUSPECTED):
        return None
    name, day = period_name(triangle, end), first_day(end - triangle.step)
    return LateStart(end, name, day, missing, flooded.get(end, 0.0), is_certain)


def floods(cube: Cube) -> dict[int, float]:
    """The periods, by the month after them, in which far more old claims are reported than usual.

    Each has the number of its claims that are reported over half a year late. One accident period
    does not make a flood: that is an event.
    """
    months, reporting = cube.calendar.months, cube.accident + cube.delay
    very_late = cube.claims * (cube.delay > max(6 // months, 1))
    late, every = (np.bincount(reporting, n, cube.periods) for n in (very_late, cube.claims))
    largest = np.zeros(cube.periods)
    np.maximum.at(largest, reporting, very_late)
    window, first, flooded = (
        max(24 // months, 3),
        int(min(reporting, default=0)),
        dict[int, float](),
    )
    for period in np.flatnonzero(late - largest >= 10).tolist():
        # What is usual shows to either side, but not before the first report or an earlier flood.
        sides = slice(max(period - window, first), period), slice(period + 1, period + 1 + window)
        sides_seen = [side for side in sides if late[side].size]
        if period + 1 == cube.periods and late[period - 1] > late[period]:
            continue  # Nothing later shows that this is more than the new normal.
        usual_late, usual = (
            max((np.median(counts[side]) for side in sides_seen), default=0.0)
            for counts in (late, every)
        )
        if late[period] - largest[period] > FLOOD * (usual_late + usual_late**0.5) + usual / 4:
            flooded[cube.calendar.start(cube.first_period + period + 1)] = float(late[period])
            first = period + 1
    return flooded


def _first_payments(triangle: Triangle, dates: Integers) -> int:
    """The last of the `dates` before which next to nothing is paid, beside what follows."""
    paid, ends = triangle.amounts("paid"), cell_ends(triangle)
    moved = bridged_increments(paid)
    moved = abs(np.nan_to_num(np.where(np.isnan(moved), paid, moved)))
    flows = np.bincount(np.searchsorted(dates, ends[moved > 0]), moved[moved > 0], len(dates))
    before, year = flows.cumsum() - flows, max(12 // triangle.step, 2)
    following = np.array([np.median(flows[k : k + year]) for k in range(len(dates))])
    return int(dates[before <= following / 4][-1])


def _lacks_settled_claims(data: Cube | Triangle, end: int) -> bool:
    """Whether claims that are over a year old at the start have been settled only since."""
    if not isinstance(data, Cube) or data.states is None:
        return False
    year, start = 12 // data.calendar.months, data.period_before(end)
    older = data.accident <= start - year
    claims = data.claims[older & (data.accident + data.delay <= start)].sum()
    unsettled = data.by_period(data.states.open_claims + data.states.nil_claims)
    unsettled = unsettled[older & (data.accident + data.delay <= start)].sum(axis=0)
    settled = claims - unsettled[start:][~np.isnan(unsettled[start:])]
    at_once, since = settled[0], settled[: year + 1][-1] - settled[0]
    steps = min(year, len(settled) - 1)
    return bool(since >= 10 and at_once < 1.5 * since / steps and at_once < 0.5 * claims)


@dataclass(frozen=True, eq=False)
class _Shortfall:
    """What the pace of payments since a start implies up to then, against what the data hold."""

    missing: Vector
    """By origin. The other figures are of the origins that still pay."""
    share_held: float = 1.0
    errors: float = 0.0
    """The gap in standard errors."""
    starts_from_nothing: bool = False
    """Whether origins over a year old hold no more than two periods' payments."""

    @classmethod
    def of(cls, triangle: Triangle, end: int) -> Self:
        paid, ends, step = triangle.amounts("paid"), cell_ends(triangle), triangle.step
        since = np.where(ends > end, bridged_increments(paid), np.nan)
        pace = Pace.of(since, triangle.years, business(triangle))
        held = np.where(ends == end, np.nan_to_num(paid), 0.0).sum(axis=1)
        before = (ends <= end) & ((ends == end) & ~np.isnan(paid)).any(axis=1)[:, None]
        gaps = pace.expected(before) - held
        missing = gaps.clip(0) * ratio(max(gaps.sum(), 0.0), gaps.clip(0).sum())

        still_paying = np.nansum(since, axis=1) > 0
        before &= still_paying[:, None]
        older = triangle.starts <= end - step - 12
        implied, total = pace.expected(before).sum(), max(held[still_paying].sum(), 0.0)
        earlier = np.nansum(paid[ends == end - step])
        if implied <= 0 or not (older & still_paying).any():
            return cls(missing)
        if earlier > STRAY * pace.expected(before & (ends < end)).sum():
            return cls(missing)
        following = range(end + step, min(end + max(12, step), triangle.valuation) + 1, step)
        payments = [np.nansum(since[older[:, None] & (ends == month)]) for month in following]
        errors = np.log(implied / (total + pace.dispersion)) * implied / pace.error(before)
        return cls(missing, total / implied, errors, held[older].sum() <= 2 * np.median(payments))

    def is_beyond(self, share_held: float, errors: float) -> bool:
        return bool(self.share_held < share_held and self.errors > errors)
