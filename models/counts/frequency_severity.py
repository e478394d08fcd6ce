"""Ultimate claim counts times the ultimate average cost per claim (Friedland 2010, chapter 11)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from runoff.models.base.pattern_model import PatternModel, project_chain_ladder
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors, by_step
from runoff.models.development.patterns import cumulative_factors, growth_ahead


class FrequencySeverity(PatternModel):
    """Claim counts and the average cost per claim, each developed by the chain ladder.

    ultimate = (latest count * its CDF) * (latest amount / latest count * its CDF). It gives no
    standard error. The options `factors`, `pattern` and `tail` are those of the amounts.
    """

    counts: Literal["reported", "closed"] = "reported"
    """The claims that are counted, and that the amounts are divided by."""
    count_factors: dict[PositiveInt, PositiveFloat] = Field(default_factory=dict)
    """Selected factors of the counts, by the age in months from which they start."""
    severity_factors: dict[PositiveInt, PositiveFloat] = Field(default_factory=dict)
    """Selected factors of the average cost, by the age in months from which they start."""

    @model_validator(mode="after")
    def _one_selection_an_age(self) -> Self:
        of_parts = self.count_factors.keys() | self.severity_factors.keys()
        if of_parts and (self.pattern or of_parts & self.factors.keys()):
            raise ValueError(
                "A pattern and factors select the amounts' development. Give count_factors and "
                "severity_factors only for other ages."
            )
        return self

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return "incurred" if "incurred" in available else "paid"

    def reads_volume(self) -> bool:
        return False

    def ladder(self, triangle: Triangle, measure: Measure) -> DevelopmentFactors:
        return self._ladders(triangle, measure)[0]

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        ladder, count_factors = self._ladders(triangle, measure)
        forecast = project_chain_ladder(triangle, measure, ladder)
        age = triangle.latest_age(measure)
        latest = self._counts(triangle, measure)[np.arange(len(age)), age]
        claims = latest * cumulative_factors(count_factors)[age]

        def by_origin(values: Vector, known: Mask) -> dict[str, float]:
            return {triangle.origins[row]: float(values[row]) for row in np.flatnonzero(known)}

        figures = {
            "count_factor": by_step(triangle, count_factors),
            "severity_factor": by_step(triangle, ratio(ladder.factors, count_factors, 1.0)),
            "ultimate_claims": by_origin(claims * triangle.elapsed, claims >= 0),
            "ultimate_severity": by_origin(ratio(forecast.ultimate, claims), claims > 0),
        }
        occurred = float(claims @ triangle.elapsed)
        note = (
            f"By age {triangle.ages[-1]} months, {occurred:,.0f} claims are {self.counts}, at an "
            f"average cost of {ratio(forecast.ultimate @ triangle.elapsed, occurred):,.2f}."
        )
        diagnostics = {**forecast.diagnostics, **figures}
        return replace(forecast, residuals=None, diagnostics=diagnostics, notes=(note,))

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        assert forecast.fitted is not None
        needed = forecast.fitted.ages[:-1][forecast.fitted.ahead(forecast.measure)[:, 1:].any(0)]
        if self.pattern and self.changed("counts"):
            yield no_effect("counts", "the pattern gives every factor", on="the reserve")
        if not (self.tail and self.tail.curve):
            for option in ("count_factors", "severity_factors"):
                for age in sorted(getattr(self, option).keys() - set(needed)):
                    reason = "no origin is developed by the factor of that age"
                    yield no_effect(f"{option} (age {age})", reason, on="the reserve")

    def _for_ages_before_tail(self, fitted: Triangle, triangle: Triangle, measure: Measure) -> Self:
        kept = {
            option: {age: f for age, f in getattr(self, option).items() if age < fitted.ages[-1]}
            for option in ("count_factors", "severity_factors")
        }
        return super()._for_ages_before_tail(fitted, triangle, measure).model_copy(update=kept)

    def _ladders(self, triangle: Triangle, measure: Measure) -> tuple[DevelopmentFactors, Vector]:
        """The amounts' factors, as count factor * severity factor; and the count factors.

        An exclusion for one measure leaves the counts alone.
        """
        counts, amounts = self._counts(triangle, measure), triangle.amounts(measure)
        of_amounts = self.estimate(triangle, measure)
        given = self.chosen(triangle)
        is_given = ~np.isnan(given)
        severities = ratio(amounts, counts, otherwise=np.nan)
        no_claims = np.isnan(severities).all(axis=1)
        severities[no_claims, triangle.latest_age(measure)[no_claims]] = 0.0

        def developed(
            cells: Matrix, of: Measure | None, selected: dict[int, float]
        ) -> DevelopmentFactors:
            part = replace(triangle, **{"paid": None, "incurred": None, measure: cells})  # type: ignore[arg-type]
            rules = tuple(rule for rule in self.exclusions_of(of) if rule.matches(part))
            choices = {"exclude": rules, "factors": selected, "pattern": ()}
            return self.model_copy(update=choices).estimate(part, measure)

        replaced = dict.fromkeys(triangle.ages[:-1][is_given].tolist(), 1.0)
        try:
            of_counts = developed(counts, None, self.count_factors)
        except Unmatched:
            raise
        except Refusal:  # An age whose factor is selected needs no link ratio.
            of_counts = developed(counts, None, replaced | self.count_factors)
        of_severities = developed(severities, measure, replaced | self.severity_factors)
        factors = np.where(is_given, given, of_counts.factors * of_severities.factors)
        ahead, reasons = triangle.ahead(measure), of_severities.ratios.reasons.copy()
        is_uncounted = of_amounts.ratios.observed & ~of_severities.ratios.observed
        reasons[is_uncounted & (reasons == "")] = "undefined: there is no count of claims"
        projected = triangle.latest(measure)[:, None] * growth_ahead(factors, ahead)
        ladder = replace(
            of_amounts,
            factors=factors,
            square=np.where(ahead, projected, amounts),
            ratios=replace(of_amounts.ratios, reasons=reasons),
            from_nothing=of_severities.from_nothing | (of_counts.from_nothing & ~is_given),
        )
        return ladder, of_counts.factors

    def _counts(self, triangle: Triangle, measure: Measure) -> Matrix:
        """The cumulative counts. Each origin needs one beside its latest amount."""
        is_reported = self.counts == "reported"
        counts = triangle.reported_claims if is_reported else triangle.closed_claims
        if counts is None:
            source = "" if is_reported else ", or the claims their status"
            raise Refusal(
                f"There are no counts of {self.counts} claims. Give the triangle a column or a "
                f"sheet {self.counts}_claims{source}, or use chain-ladder."
            )
        latest = counts[np.arange(len(counts)), triangle.latest_age(measure)]
        lacking = np.isnan(latest) | ((latest <= 0) & (triangle.latest(measure) != 0))
        if lacking.any():
            remedy = "Supply the counts" if is_reported else 'Set counts = "reported"'
            raise Refusal(
                f"No {self.counts} claim is counted beside the latest {measure} amount of "
                f"{listing(np.array(triangle.origins)[lacking].tolist())}, so there is no average "
                f"cost. {remedy}, or use longer periods."
            )
        return counts
