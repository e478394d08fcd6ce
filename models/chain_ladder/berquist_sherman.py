"""The chain ladder on a history restated to today's claims handling (Berquist and Sherman 1977)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from runoff.models.base.pattern_model import project_chain_ladder
from runoff.models.chain_ladder.model import ChainLadder
from runoff.models.chain_ladder.restatement import (
    Settled,
    at_todays_adequacy,
    at_todays_settlement,
    severity_trend,
    todays,
    todays_rows,
)
from runoff.models.core.arrays import Mask, Matrix, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors

MATERIAL = 0.1
"""A warning is due if the option `both` would change the reserve by more than this share."""


@dataclass(frozen=True, eq=False)
class Restated:
    triangle: Triangle
    settled: Settled | None
    """None unless the payments are restated."""
    trend: float | None
    """None unless the case estimates are restated."""


class BerquistSherman(ChainLadder):
    """The chain ladder, after the history is restated to today's claims handling.

    On incurred, the case estimates are restated to today's adequacy. On paid, the payments are
    restated to today's rates of settlement. It needs the numbers of reported and closed claims, and
    gives no standard error.
    """

    trend: float | None = Field(default=None, gt=-0.5, lt=1)
    """The yearly growth of the cost of a claim, as 0.05 for 5%, by which today's average case
    estimates are taken back. By default it is estimated from the payments per closed claim.
    """
    both: bool = False
    """On incurred, restate the payments and the open claims to today's rates of settlement too."""

    usual_measure: ClassVar[Measure] = "incurred"
    _whole: Triangle | None = PrivateAttr(default=None)
    """The triangle with all its ages, where only those before a tail are fitted.

    It is restated whole, so that the age at which a tail attaches changes no factor before it.
    """

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return available[-1] if available else self.usual_measure

    def ladder(self, triangle: Triangle, measure: Measure) -> DevelopmentFactors:
        return self._ladder_of(self.restated(self._whole or triangle, measure), triangle, measure)

    def _ladder_of(
        self, restated: Restated, fitted: Triangle, measure: Measure
    ) -> DevelopmentFactors:
        older = len(restated.triangle.origins) - len(fitted.origins)
        return self.estimate(restated.triangle.part(older, fitted.ages[-1]), measure)

    def _for_ages_before_tail(self, fitted: Triangle, triangle: Triangle, measure: Measure) -> Self:
        model = super()._for_ages_before_tail(fitted, triangle, measure)
        model._whole = triangle
        return model

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        whole = self._whole or triangle
        restated = self.restated(whole, measure)
        ladder = self._ladder_of(restated, triangle, measure)
        # Only the cells ahead come from the restated triangle: what has happened stays as it is.
        square = np.where(triangle.ahead(measure), ladder.square, triangle.amounts(measure))
        forecast = project_chain_ladder(triangle, measure, replace(ladder, square=square))
        trend = {} if restated.trend is None else {"trend": restated.trend}
        return replace(
            forecast,
            diagnostics={**forecast.diagnostics, **trend, **_todays_handling(whole, restated)},
            notes=(_what_is_restated(restated), "The model gives no standard error."),
            warnings=(*forecast.warnings, *self._warnings(triangle, measure, restated)),
        )

    def restated(self, triangle: Triangle, measure: Measure) -> Restated:
        """The triangle whose link ratios are averaged. Raises a `Refusal` if counts are lacking."""
        reported, closed = _counts(triangle, measure)
        paid = triangle.amounts("paid")
        if measure == "paid":
            settled = at_todays_settlement(paid, reported, closed)
            return Restated(replace(triangle, paid=settled.paid), settled, None)

        case = triangle.amounts("incurred") - paid
        settled = at_todays_settlement(np.where(np.isnan(case), np.nan, paid), reported, closed)
        trend = severity_trend(settled, triangle.years) if self.trend is None else self.trend
        if trend is None:
            raise Refusal(
                "The severity trend cannot be estimated: no age has payments and closed claims in "
                "two origins. Select one, such as trend = 0.05."
            )
        open_claims = restated_open = reported - closed
        if self.both:
            paid, restated_open = settled.paid, np.maximum(reported - settled.closed, 0.0)
        case = at_todays_adequacy(case, open_claims, triangle.years, trend, restated_open)
        restated = replace(triangle, paid=paid, incurred=paid + case)
        return Restated(restated, settled if self.both else None, trend)

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        if forecast.measure == "paid":
            for option in self.changed("trend", "both"):
                yield no_effect(option, "it concerns incurred, and the model is fitted to paid")
        elif self.pattern:
            for option in self.changed("trend", "both"):
                yield no_effect(option, "pattern gives every factor")

    def _sensitivities(self, triangle: Triangle, trend: float) -> Iterator[str]:
        """Warn of the two assumptions on incurred that the actuary may not have looked at."""
        whole = self._whole or triangle
        case_estimates = (whole.latest("incurred") - whole.latest("paid")).sum()

        def reserve(trend: float, both: bool) -> float:
            ladder = self.model_copy(update={"trend": trend, "both": both}).ladder(
                triangle, "incurred"
            )
            is_ahead = triangle.ahead("incurred")[:, -1]
            development = ladder.square[:, -1] - triangle.latest("incurred")
            return float(case_estimates + development[is_ahead].sum())

        as_fitted = reserve(trend, self.both)

        def change(trend: float, both: bool) -> float:
            return float(ratio(reserve(trend, both) - as_fitted, abs(as_fitted)))

        if self.trend is None:
            yield (
                f"The severity trend is estimated at {trend:.1%} a year, from the payments per "
                f"closed claim. One point more changes the reserve by "
                f"{change(trend + 0.01, self.both):+.1%}, and trend = 0, which is chainladder's "
                f"default, by {change(0.0, self.both):+.0%}. Review it, and select it with the "
                "option trend."
            )
        if not self.both and abs(by_settlement := change(trend, True)) > MATERIAL:
            yield (
                f"The option both = true would change the reserve by {by_settlement:+.0%}. Set it "
                "if claims close faster or slower than they did, since that too moves the average "
                "case estimates."
            )

    def _warnings(self, triangle: Triangle, measure: Measure, restated: Restated) -> Iterator[str]:
        if restated.trend is not None and not self.pattern:
            yield from self._sensitivities(triangle, restated.trend)
        whole = self._whole or triangle
        if (lost := whole.observed(measure) & ~restated.triangle.observed(measure)).any():
            yield (
                f"Some cells of {_origins(whole, lost)} lack a count or a payment, so they "
                "cannot be restated. Their link ratios are left out."
            )
        if restated.settled and (far := restated.settled.out_of_reach).any():
            yield (
                f"At today's rates, {_origins(whole, far)} would have closed numbers of claims "
                "far from any observed there, so some payments are restated only in part."
            )


def _counts(triangle: Triangle, measure: Measure) -> tuple[Matrix, Matrix]:
    """The reported and closed claims. Refuses data that cannot be restated."""
    reported, closed = triangle.reported_claims, triangle.closed_claims
    if reported is None or closed is None:
        raise Refusal(
            "This model needs the numbers of reported and closed claims. Give claim records with a "
            "status, or a triangle with the columns reported_claims and closed_claims."
        )
    if triangle.paid is None:
        raise Refusal("This model needs the payments, also to fit incurred. Supply them.")

    def place(cells: Mask) -> str:
        row, column = np.argwhere(cells)[0]
        return f"Origin {triangle.origins[row]} at age {triangle.ages[column]} months"

    if (impossible := (closed < 0) | (closed > reported * (1 + 1e-9))).any():
        raise Refusal(
            f"{place(impossible)} has {closed[impossible][0]:,.0f} closed claims of "
            f"{reported[impossible][0]:,.0f} reported. Correct the counts: both are cumulative."
        )
    is_latest = np.arange(len(triangle.ages)) == triangle.latest_age(measure)[:, None]
    if (lacking := is_latest & np.isnan(reported + closed + triangle.paid)).any():
        raise Refusal(
            f"{place(lacking)} lacks its paid amount or its number of reported or closed claims. "
            "The latest cell of each origin needs them: supply them, or use mack."
        )
    return reported, np.minimum(closed, reported)


def _origins(triangle: Triangle, cells: Mask) -> str:
    return listing(np.array(triangle.origins)[cells.any(axis=1)].tolist())


def _what_is_restated(restated: Restated) -> str:
    parts = ["the payments at today's rates of settlement"] if restated.settled else []
    if restated.trend is not None:
        parts.append(f"the case estimates at today's adequacy, less {restated.trend:.1%} a year")
    return f"The link ratios are those of a restated history, with {' and '.join(parts)}."


def _todays_handling(triangle: Triangle, restated: Restated) -> dict[str, dict[str, float]]:
    """By age, the figures of the latest diagonal to which the history is restated."""
    assert triangle.open_claims is not None
    figures = {}
    if restated.settled:
        figures["disposal_rate"] = restated.settled.disposal
    if restated.trend is not None:
        case = triangle.amounts("incurred") - triangle.amounts("paid")
        average = ratio(case, triangle.open_claims, otherwise=np.nan)
        figures["average_case_estimate"] = todays(average, todays_rows(case + triangle.open_claims))
    return {
        name: {
            str(age): value
            for age, value in zip(triangle.ages.tolist(), values.tolist(), strict=True)
            if not np.isnan(value)
        }
        for name, values in figures.items()
    }
