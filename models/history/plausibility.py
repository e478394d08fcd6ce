"""Compares a result with the yardsticks from its line's own history. It changes no figure."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Options
from runoff.models.core.triangle import Measure
from runoff.models.history.causes import break_in_history, likely_cause
from runoff.models.history.yardsticks import Yardsticks

DOUBT_MULTIPLE, WARNING_MULTIPLE = 4.0, 2.0
"""A figure this many times above or below all its yardsticks is doubtful, or gets a warning."""
DOUBT_MULTIPLE_AFTER_BREAK = 1.5
"""Replaces DOUBT_MULTIPLE where the models read a break in the history as development."""
LEAST_STANDARD_ERRORS = 2.0
"""A gap counts only if it exceeds this many standard errors of the yardstick."""
IMMATERIAL_SHARE = 0.02
"""A gap in the reserve counts only if it exceeds this share of all that has been paid."""
FEW_CLAIMS = 20
"""A gap in the number of unreported claims counts only if it exceeds this."""


@dataclass(frozen=True, eq=False)
class JudgedFigures:
    """The figures of a forecast that are tested."""

    measure: Measure
    reserve: Vector
    """By origin. For a lone incurred triangle, ultimate less the latest incurred."""
    tail: float
    unreported_claims: float | None = None
    model: Options | None = None

    @classmethod
    def of(cls, forecast: Forecast, model: Options | None = None) -> Self:
        claims = float(forecast.parts.ibnr_claims.sum()) if forecast.parts else None
        return cls(forecast.measure, forecast.reserve, float(forecast.tail.sum()), claims, model)


@dataclass(frozen=True)
class Finding:
    text: str
    is_doubtful: bool
    """Whether it makes the fit doubtful. Otherwise it is a warning."""


@dataclass(frozen=True)
class YardstickTest:
    """A figure, the range that its yardsticks span, and the gap that chance explains."""

    figure: float
    low: float
    high: float
    chance: float
    text: str

    def is_off(self, times: float) -> bool:
        """Whether the figure is outside the range by the factor `times`, and beyond chance."""
        if self.figure > self.high:
            return self.figure > max(times * self.high, self.high + self.chance)
        limit = self.low / times if self.low > 0 else self.low * times
        return self.figure < min(limit, self.low - self.chance)


def finding(result: JudgedFigures, yardsticks: Yardsticks) -> Finding | None:
    """The figures that the history does not support, with the likely cause and its remedy."""
    if doubt := _payments_never_slow(result, yardsticks) or _too_soon(result, yardsticks):
        return Finding(doubt, is_doubtful=True)
    history_break = break_in_history(yardsticks, result.model)
    doubt_multiple = DOUBT_MULTIPLE_AFTER_BREAK if history_break else DOUBT_MULTIPLE
    if yardsticks.overlooked and not yardsticks.overlooked.is_certain:
        doubt_multiple = WARNING_MULTIPLE
    possible = _reserve(result, yardsticks), _unreported(result, yardsticks)
    comparisons = [comparison for comparison in possible if comparison]
    least_multiple = min(WARNING_MULTIPLE, doubt_multiple)
    if failed := [comparison for comparison in comparisons if comparison.is_off(least_multiple)]:
        cause = history_break or likely_cause(
            yardsticks, result.measure, result.reserve, result.tail, result.model
        )
        text = " ".join([*(comparison.text for comparison in failed), cause])
        is_doubtful = any(comparison.is_off(doubt_multiple) for comparison in failed)
        return Finding(text, is_doubtful)
    if history_break:  # Without a yardstick, the break is all the development that there is.
        return Finding(history_break, is_doubtful=not comparisons)
    warning = _below_case_estimates(result, yardsticks)
    return Finding(warning, is_doubtful=False) if warning else None


def with_plausibility(forecast: Forecast, yardsticks: Yardsticks, model: Options) -> Forecast:
    """The forecast with its finding, as a doubt or a warning."""
    if not (problem := finding(JudgedFigures.of(forecast, model), yardsticks)):
        return forecast
    if problem.is_doubtful:
        return replace(forecast, doubts=(*forecast.doubts, problem.text))
    return replace(forecast, warnings=(*forecast.warnings, problem.text))


def _reserve(result: JudgedFigures, yardsticks: Yardsticks) -> YardstickTest | None:
    pace, case, triangle = yardsticks.pace, yardsticks.case_estimates, yardsticks.triangle
    if pace is None:
        return None
    reserve, measure = float(result.reserve.sum()), triangle.measures[0]
    low, high = pace.total, pace.upper_bound
    moved = "payments" if measure == "paid" else "changes of incurred"
    facts = (
        f"The {moved} of the last twelve months were {pace.last_year:,.0f}, and at the pace of "
        f"recent years {pace.total:,.0f} is to come up to age {triangle.ages[-1]} months."
    )
    if measure == "incurred":
        low = min(low, -high)
    if case:
        low = min(low, case.projected, case.total)
        high = max(high, case.projected, 0.0 if case.never_released else case.total)
        facts += (
            f" The case estimates are {case.total:,.0f}, or {case.projected:,.0f} if they run off "
            "as earlier ones have."
        )
    chance = max(LEAST_STANDARD_ERRORS * pace.error, IMMATERIAL_SHARE * yardsticks.size)
    side = "above" if reserve > high else "below"
    text = f"The reserve of {reserve:,.0f} is far {side} what the history supports. {facts}"
    return YardstickTest(reserve, low, high, chance, text)


def _below_case_estimates(result: JudgedFigures, yardsticks: Yardsticks) -> str | None:
    """Warn of a reserve that the pace of payments supports, but the case estimates do not."""
    case, reserve = yardsticks.case_estimates, float(result.reserve.sum())
    if case is None or case.never_released:
        return None
    least = min(case.total, case.projected)
    if reserve > least / WARNING_MULTIPLE or least - reserve <= IMMATERIAL_SHARE * yardsticks.size:
        return None
    return (
        f"The reserve of {reserve:,.0f} is far below the case estimates of {case.total:,.0f}, or "
        f"{case.projected:,.0f} if they run off as earlier ones have. Look for a large claim or "
        "a tail that the model misses, and compare the other models."
    )


def _unreported(result: JudgedFigures, yardsticks: Yardsticks) -> YardstickTest | None:
    claims, late = result.unreported_claims, yardsticks.late_claims
    if claims is None or late is None:
        return None
    text = (
        f"The model has {claims:,.0f} unreported claims, where the late claims of recent years "
        f"suggest {late.total:,.0f}."
    )
    chance = max(LEAST_STANDARD_ERRORS * late.error, FEW_CLAIMS)
    return YardstickTest(claims, late.total, late.upper_bound, chance, text)


def _payments_never_slow(result: JudgedFigures, yardsticks: Yardsticks) -> str | None:
    """Detect cumulative amounts that were read as increments, and so added up twice.

    The yardsticks cannot, because they come from the same amounts.
    """
    triangle = yardsticks.triangle
    if triangle.paid is None or triangle.ages[-1] < 60:
        return None
    payments = triangle.increments("paid")
    before, after = payments[:, :-1], payments[:, 1:]
    older = (before > 0) & ~np.isnan(after) & (triangle.ages[1:] > 24)
    if older.sum() < 6 or (after >= 0.99 * before)[older].mean() < 0.9:
        return None
    if (after > 1.1 * payments[:, :1])[older].mean() < 0.5:
        return None
    return (
        f"The reserve of {result.reserve.sum():,.0f} rests on payments that do not slow with age: "
        "nearly every origin pays as much in each period as in the one before, or more. "
        "Cumulative amounts may have been read as increments: correct incremental."
    )


def _too_soon(result: JudgedFigures, yardsticks: Yardsticks) -> str | None:
    """Doubt a paid model with under a year, or two periods, of payments since a late start."""
    start, triangle = yardsticks.start, yardsticks.triangle
    if start is None or not start.missing.any() or result.measure != "paid":
        return None
    if getattr(result.model, "pattern", None):
        return None
    if (months := triangle.valuation - start.end) >= max(12, 2 * triangle.step):
        return None
    return (
        f"The reserve of {result.reserve.sum():,.0f} rests on {months} months of payments, since "
        f"the history starts in {start.period}. That is too little to tell the book's growth from "
        "its pattern. Add the earlier payments, select a model of incurred, or give a pattern."
    )
