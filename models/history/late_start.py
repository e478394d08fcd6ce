"""Finds where a line's history starts later than its accidents, as after a change of system."""

from dataclasses import dataclass
from datetime import date
from statistics import median
from typing import Literal, Self

import numpy as np

from runoff.models.core.arrays import Integers, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Unmatched
from runoff.models.core.periods import PERIOD_LENGTHS, Calendar, day_before, first_day, month_of
from runoff.models.core.triangle import Triangle, cell_ends
from runoff.models.development.patterns import bridged_increments
from runoff.models.history.pace import Pace, business

type HistoryFrom = date | Literal["auto", "first-accident"]

FLOOD = 4.0
"""A period has a flood if its very late reports are this multiple of the usual number."""
MOST_PAID_EARLIER = 0.05
"""A period is no start if the data hold more than this share of the payments implied before it."""

# Each pair is a threshold (share, standard errors). Earlier payments count as missing if the data
# hold less than that share of the implied ones, and the gap exceeds that many standard errors.
# The more other evidence of a late start there is, the lower the threshold.
AFTER_A_CONVERSION = 0.75, 1.5
FROM_NOTHING = 0.5, 3.5
BY_AMOUNTS_ALONE = 0.3, 5.5
SUSPECTED = 0.6, 2.5


@dataclass(frozen=True, eq=False)
class LateStart:
    """The first period of a history that begins after the first accidents."""

    end: int
    """The first month after that period. Movements are complete only from here on."""
    period: str
    """Its name, such as 2019Q1."""
    first_day: date
    missing: Vector
    """By origin, an estimate of the payments up to then that the data lack."""
    flood: float
    """The claims of much older accidents that are reported in that period, if they are a flood."""
    is_certain: bool
    """Whether it is given or the records show it. Otherwise only the amounts suggest it."""

    @property
    def description(self) -> str:
        """The warning that says how a close treats the late start."""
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
    """The name of the development period that ends before the month `end`."""
    if triangle.step not in PERIOD_LENGTHS or (end - triangle.year_end) % triangle.step:
        return f"the period to {day_before(end)}"
    calendar = Calendar(triangle.step, triangle.year_end)
    return calendar.label(calendar.period(day_before(end)))


def late_start(data: Cube | Triangle, history_from: HistoryFrom = "auto") -> LateStart | None:
    """The late start that `history_from` gives, or else the one that the data show, if any."""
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
    threshold = FROM_NOTHING if shortfall.starts_from_nothing else BY_AMOUNTS_ALONE
    if flood or _lacks_settled_claims(data, end):
        threshold = AFTER_A_CONVERSION
    is_certain = isinstance(history_from, date) or shortfall.is_beyond(*threshold)
    missing = shortfall.missing
    if not is_certain and flood:
        end, missing, is_certain = flood[-1], 0 * missing, True
    if not is_certain and not shortfall.is_beyond(*SUSPECTED):
        return None
    name, day = period_name(triangle, end), first_day(end - triangle.step)
    return LateStart(end, name, day, missing, flooded.get(end, 0.0), is_certain)


def floods(cube: Cube) -> dict[int, float]:
    """The periods in which far more claims of old accidents are reported than usual.

    The result maps the month after each such period to its number of claims reported over half a
    year late. The largest cohort is left out of the test, because many late claims from one
    accident period are an event, and no change of system.
    """
    months, reporting = cube.calendar.months, cube.accident + cube.delay
    very_late = cube.claims * (cube.delay > max(6 // months, 1))
    late_claims = np.bincount(reporting, very_late, cube.periods)
    all_claims = np.bincount(reporting, cube.claims, cube.periods)
    largest = np.zeros(cube.periods)
    np.maximum.at(largest, reporting, very_late)
    window, first = max(24 // months, 3), int(min(reporting, default=0))
    flooded: dict[int, float] = {}
    for period in np.flatnonzero(late_claims - largest >= 10).tolist():
        # Compare with the periods on either side, back to the first report or an earlier flood.
        sides = slice(max(period - window, first), period), slice(period + 1, period + 1 + window)
        sides_seen = [side for side in sides if late_claims[side].size]
        if period + 1 == cube.periods and late_claims[period - 1] > late_claims[period]:
            continue  # Nothing later shows that this is more than the new normal.
        usual_late, usual_claims = (
            max((median(counts[side].tolist()) for side in sides_seen), default=0.0)
            for counts in (late_claims, all_claims)
        )
        threshold = FLOOD * (usual_late + usual_late**0.5) + usual_claims / 4
        if late_claims[period] - largest[period] > threshold:
            month_after = cube.calendar.start(cube.first_period + period + 1)
            flooded[month_after] = float(late_claims[period])
            first = period + 1
    return flooded


def _first_payments(triangle: Triangle, dates: Integers) -> int:
    """The last of the `dates` before which next to nothing is paid.

    That is, in all at most a quarter of the median period's payments in the year that follows.
    """
    paid, ends = triangle.amounts("paid"), cell_ends(triangle)
    increments = bridged_increments(paid)
    increments = abs(np.nan_to_num(np.where(np.isnan(increments), paid, increments)))
    flows = np.bincount(
        np.searchsorted(dates, ends[increments > 0]), increments[increments > 0], len(dates)
    )
    before, year = flows.cumsum() - flows, max(12 // triangle.step, 2)
    following = np.array([median(flows[k : k + year].tolist()) for k in range(len(dates))])
    return int(dates[before <= following / 4][-1])


def _lacks_settled_claims(data: Cube | Triangle, end: int) -> bool:
    """Whether claims that are over a year old at the start have been settled only since."""
    if not isinstance(data, Cube) or data.states is None:
        return False
    periods_a_year, start = data.calendar.periods_a_year, data.period_before(end)
    older = data.accident <= start - periods_a_year
    claims = data.claims[older & (data.accident + data.delay <= start)].sum()
    unsettled = data.by_period(data.states.open_claims + data.states.nil_claims)
    unsettled = unsettled[older & (data.accident + data.delay <= start)].sum(axis=0)
    settled = claims - unsettled[start:][~np.isnan(unsettled[start:])]
    settled_at_start, settled_since = settled[0], settled[: periods_a_year + 1][-1] - settled[0]
    steps = min(periods_a_year, len(settled) - 1)
    return bool(
        settled_since >= 10
        and settled_at_start < 1.5 * settled_since / steps
        and settled_at_start < 0.5 * claims
    )


@dataclass(frozen=True, eq=False)
class _Shortfall:
    """The payments recorded up to a start, against those that the later payments imply."""

    missing: Vector
    """Implied less recorded, by origin. The other fields cover only origins that still pay."""
    share_recorded: float = 1.0
    """Recorded over implied."""
    standard_errors: float = 0.0
    """The gap in standard errors."""
    starts_from_nothing: bool = False
    """Whether origins over a year old hold no more than two periods' payments."""

    @classmethod
    def of(cls, triangle: Triangle, end: int) -> Self:
        paid, ends, step = triangle.amounts("paid"), cell_ends(triangle), triangle.step
        later_payments = np.where(ends > end, bridged_increments(paid), np.nan)
        pace = Pace.of(later_payments, triangle.years, business(triangle))
        recorded = np.where(ends == end, np.nan_to_num(paid), 0.0).sum(axis=1)
        up_to_start = (ends <= end) & ((ends == end) & ~np.isnan(paid)).any(axis=1)[:, None]
        gaps = pace.expected(up_to_start) - recorded
        missing = gaps.clip(0) * ratio(max(gaps.sum(), 0.0), gaps.clip(0).sum())

        still_paying = np.nansum(later_payments, axis=1) > 0
        up_to_start &= still_paying[:, None]
        older = triangle.starts <= end - step - 12
        implied = pace.expected(up_to_start).sum()
        total_recorded = max(recorded[still_paying].sum(), 0.0)
        paid_before_start = np.nansum(paid[ends == end - step])
        if implied <= 0 or not (older & still_paying).any():
            return cls(missing)
        if paid_before_start > MOST_PAID_EARLIER * pace.expected(up_to_start & (ends < end)).sum():
            return cls(missing)
        following = range(end + step, min(end + max(12, step), triangle.valuation) + 1, step)
        payments = [
            np.nansum(later_payments[older[:, None] & (ends == month)]) for month in following
        ]
        gap_in_errors = (
            np.log(implied / (total_recorded + pace.dispersion)) * implied / pace.error(up_to_start)
        )
        return cls(
            missing,
            total_recorded / implied,
            gap_in_errors,
            recorded[older].sum() <= 2 * np.median(payments),
        )

    def is_beyond(self, share_recorded: float, standard_errors: float) -> bool:
        return bool(self.share_recorded < share_recorded and self.standard_errors > standard_errors)
