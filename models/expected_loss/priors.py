"""The options that set the prior of the expected-loss methods, and each origin's prior by them."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from runoff.models.base.prior_ultimates import PriorUltimates
from runoff.models.core.arrays import Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.options import Span, no_effect
from runoff.models.core.triangle import Triangle
from runoff.models.expected_loss.on_level import given_factors, parallelogram, written_since
from runoff.models.expected_loss.past_ultimates import PastUltimates

ALL_ORIGINS = ".."
"""The key under which a single loss ratio stays in a table that a later override adds to it."""


class PriorOptions(PriorUltimates):
    """The priors that are given, and the trend and rate level between one origin and another."""

    loss_ratio: NonNegativeFloat | dict[Span, NonNegativeFloat] | None = None
    """The prior ultimate loss ratio: one number, or a table by origin period. One number is that of
    the latest origin, and `trend` takes it back to the others. By default the prior is pooled from
    the triangle.
    """
    trend: float = Field(default=0.0, gt=-1)
    """The yearly growth of the cost per unit of volume, such as 0.03."""
    rate_changes: dict[date, Annotated[float, Field(gt=-1)]] = Field(default_factory=dict)
    """The changes of premium rates by effective date, such as {2024-07-01 = 0.05}. They bring the
    premium on level, by the parallelogram method.
    """
    policy_months: int = Field(default=12, ge=0, le=120)
    """The policies' term, for `rate_changes`. With 0 a change applies to all cover at once."""
    on_level: dict[Span, PositiveFloat] = Field(default_factory=dict)
    """On-level factors by origin period, which multiply those of `rate_changes`. By default, 1."""
    prior_from: PastUltimates | None = None
    """Where no prior is given, average past origins' chain-ladder loss ratios: "volume", "simple",
    or a table with the keys of `PastUltimates`.
    """

    def on_level_factors(self, triangle: Triangle) -> Vector:
        """The factors that bring each origin's premium to the rates of the latest origin."""
        factors = parallelogram(self.rate_changes, triangle, self.policy_months)
        factors *= given_factors(self.on_level, triangle)
        return np.asarray(factors / factors[-1])

    def index(self, triangle: Triangle) -> Vector:
        """Each origin's expected loss ratio over that of the latest, by trend and rate level."""
        trend = (1 + self.trend) ** (triangle.years - triangle.years[-1])
        return np.asarray(trend * self.on_level_factors(triangle))

    def require_origins(self, triangle: Triangle) -> None:
        super().require_origins(triangle)
        for span in self.on_level:
            triangle.matching(span)

    def require_premium(self, volume_name: str | None) -> None:
        if volume_name == "premium":
            return
        if self.loss_ratio is not None:
            raise Refusal("A prior loss ratio needs premium above zero for every origin. Add it.")
        for option in self.changed("rate_changes", "on_level"):
            raise Refusal(f"{option} needs premium above zero for every origin. Add it.")

    def given_ultimates(self, triangle: Triangle, index: Vector) -> Vector:
        """The given prior of each whole origin as an amount, or NaN.

        An origin's entry in a table of `loss_ratio` comes first, then `prior_ultimate`, and then a
        single loss ratio.
        """
        ultimates = self.prior_ultimates(triangle)
        has_entry = ~np.isnan(self._loss_ratios(triangle, np.full(len(index), np.nan)))
        premium = 0.0 if triangle.premium is None else np.nan_to_num(triangle.premium).clip(0)
        by_premium = self._loss_ratios(triangle, index) * premium
        return np.where(has_entry | np.isnan(ultimates), by_premium, ultimates)

    def given_rates(self, triangle: Triangle, volume_name: str | None, index: Vector) -> Vector:
        """Each origin's given prior rate, or NaN. A year has that of its periods with a prior."""
        if not self.prior_ultimate:
            return self._loss_ratios(triangle, index)
        periods = triangle.short_periods or triangle
        members = triangle.holding(periods.starts)
        ultimates = self.given_ultimates(periods, members @ index)
        volume = volume_of_periods(periods, volume_name, triangle.origin_months)
        known = members * ~np.isnan(ultimates)[:, None]
        prior = ratio(np.nan_to_num(ultimates) @ known, volume @ known)
        return np.where(known.any(axis=0), prior, np.nan)

    def _loss_ratios(self, triangle: Triangle, index: Vector) -> Vector:
        """Each origin's given prior loss ratio, or NaN."""
        prior, loss_ratio = np.full(len(triangle.origins), np.nan), self.loss_ratio
        if not isinstance(loss_ratio, dict):
            return prior if loss_ratio is None else loss_ratio * index
        if short := triangle.short_periods:
            return _priors_of_years(loss_ratio, triangle, short, index)
        for span, value in loss_ratio.items():
            origins = triangle.matching(span)
            prior[origins] = value * index[origins] if span == ALL_ORIGINS else value
        return prior

    def unused_priors(self, triangle: Triangle, all_given: bool) -> Iterator[str]:
        """The warnings on these options. With `all_given`, no origin's prior is estimated."""
        by_period = isinstance(self.loss_ratio, dict) and ALL_ORIGINS not in self.loss_ratio
        if all_given and (by_period or self.loss_ratio is None):
            source = "the table of loss_ratio" if by_period else "prior_ultimate"
            for option in self.changed("trend", "rate_changes", "on_level"):
                yield no_effect(option, f"{source} gives each origin its own", on="the priors")
        yield from self._unused_given_priors(triangle.short_periods or triangle)
        yield from self._on_rate_changes(triangle)

    def _unused_given_priors(self, periods: Triangle) -> Iterator[str]:
        if self.prior_ultimate == {}:
            yield no_effect("prior_ultimate", "no earlier close has ultimates of this line")
        elif self.prior_ultimate:
            has_amount = ~np.isnan(self.prior_ultimates(periods))
            has_entry = ~np.isnan(self._loss_ratios(periods, np.full(len(has_amount), np.nan)))
            if has_entry[has_amount].all():
                yield no_effect("prior_ultimate", "the table of loss_ratio comes first")
            elif self.loss_ratio is not None and has_amount.all() and not has_entry.any():
                yield no_effect("loss_ratio", "prior_ultimate gives each origin its prior")

    def _on_rate_changes(self, triangle: Triangle) -> Iterator[str]:
        if self.changed("policy_months") and (triangle.earning or not self.rate_changes):
            reason = "the premium is as written" if self.rate_changes else "it is for rate_changes"
            yield no_effect("policy_months", reason)
        for day, change in self.rate_changes.items():
            if np.ptp(written_since(day, triangle, self.policy_months)) < 1e-9:
                yield no_effect(f"rate_changes ({day})", "it reaches every origin alike, or none")
            if change >= 1:
                yield (
                    f"The rate change of {day} is a rise of {change:,.0%}. If {change:g}% was "
                    f"meant, write {change / 100:g}."
                )
        if self.on_level and np.ptp(given_factors(self.on_level, triangle)) < 1e-12:
            yield no_effect("on_level", "every origin has the same factor")


def volume_of_periods(periods: Triangle, name: str | None, fitted_months: int) -> Vector:
    """The volume of that name. Without one, it is 1 for every `fitted_months` months."""
    if name is None:
        return np.full(len(periods.origins), periods.origin_months / fitted_months)
    return np.asarray(np.nan_to_num(getattr(periods, name)).clip(0))


def _priors_of_years(
    loss_ratios: dict[str, float], years: Triangle, short: Triangle, index: Vector
) -> Vector:
    """Each year's prior: the mean by premium of those that are given for its `short` periods."""
    assert short.premium is not None
    members, prior = years.holding(short.starts), np.full(len(short.origins), np.nan)
    for span, value in loss_ratios.items():
        origins = short.matching(span)
        prior[origins] = value * (members @ index)[origins] if span == ALL_ORIGINS else value
    has_prior, lacks_prior = ~np.isnan(prior) @ members, np.isnan(prior) @ members
    if (is_cut := has_prior & lacks_prior).any():
        raise Refusal(
            f"loss_ratio covers only a part of the {years.origins[is_cut.argmax()]}. Give one for "
            "the rest of it too."
        )
    premium = np.nan_to_num(short.premium)[:, None] * members
    mean = ratio(np.nan_to_num(prior) @ premium, premium.sum(axis=0))
    return np.where(has_prior, mean, np.nan)
