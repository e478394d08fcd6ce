"""The actuary's choices in the three-dimensional model."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Options, Span, no_effect
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding, Reasons

type FrequencyMethod = Literal[
    "buhlmann-straub",
    "bornhuetter-ferguson",
    "chain-ladder",
    "gamma-poisson",
    "random-walk",
    "general",
    "drifting",
]
type Family = Literal["lognormal", "gamma"]


class Prior(Options):
    """The frequencies in the general model (4.9). What is not given is estimated."""

    mean: PositiveFloat | dict[Span, PositiveFloat] | None = None
    """Claims for each unit of volume: one figure, or one for each range of origins."""
    variance: float | None = Field(default=None, ge=0)
    """The variance of a period's frequency around its prior mean."""
    autocorrelation: float | None = Field(default=None, gt=-1, le=1)
    """The correlation between the frequencies of one period and the next."""


class NeuhausOptions(Excluding):
    frequency: FrequencyMethod = "drifting"
    """The method for the claim frequencies, which sets the credibility of a period's own claims.

    "drifting" lets them scatter around a level that wanders and may trend. The rest are the book's.
    """
    prior: Prior = Prior()
    """The frequencies' prior mean, variance and autocorrelation. Needs frequency = "general"."""
    seasonal: bool = False
    """Give each part of the year its own factor of frequency."""
    bootstrap: int | None = Field(default=None, ge=100, le=100_000)
    """The number of simulations that give the error of the claim counts. By default a formula."""
    volume: Literal["exposure", "premium", "level", "immediate-claims"] | None = None
    """What the claim frequency is measured against. By default the first that the line has.

    "level" is a constant volume, and "immediate-claims" the claims reported without delay.
    """
    severity_trend: float | None = Field(default=None, gt=-1)
    """The yearly growth of claim size, such as 0.03. By default it is estimated."""
    severity_drift: bool = True
    """Let an estimated trend bend, and claim size follow a curve in the reporting delay."""
    severity_variation: Literal["common", "by-delay"] = "common"
    """Whether claim size has one coefficient of variation, or one for each reporting delay."""
    severity_family: Family = "lognormal"
    """The distribution that gives the higher moments of a claim's size, such as its skewness."""
    rbns: Literal["claim-level", "combined", "pattern", "actuarial", "markov"] = "claim-level"
    """The method for the reported claims.

    "claim-level" adds a regression of single claims to "combined"; on payments it follows the
    closings, by operational time.
    "combined" weights up to four estimators by their precision; on payments it is "pattern".
    "pattern" is the book's credibility method (6.2, 6.3). "actuarial" takes the column
    actuarial_estimate as the reserve (6.4). "markov" is a chain between open and closed (6.5).
    """
    errors: Literal["full", "formula"] = "full"
    """Which standard errors to give.

    "formula" is the book's, which takes patterns, sizes and tails as known. "full" adds theirs.
    """
    immediate_pattern: bool = False
    """Give the claims reported without delay their own patterns."""
    last: int | None = Field(default=None, ge=1)
    """The number of latest diagonals that set the patterns. By default all."""
    tail: bool = True
    """Extend the patterns beyond the longest delay seen."""
    tail_factor: PositiveFloat | None = None
    """The fitted measure's development after the longest delay, in place of the estimated one."""

    @field_validator("tail", mode="before")
    @classmethod
    def _no_factor(cls, value: Any) -> Any:
        """In the other models `tail = 1` means none, so it must not pass as true."""
        if not isinstance(value, bool):
            raise ValueError("Here tail is true or false. Give a factor as tail_factor.")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.prior != Prior() and self.frequency != "general":
            raise ValueError('A prior needs frequency = "general".')
        if self.tail_factor and not self.tail:
            raise ValueError("Give either a tail_factor or tail = false.")
        if self.tail_factor and self.rbns not in ("claim-level", "combined", "pattern"):
            raise ValueError(f'With rbns = "{self.rbns}" a tail_factor has no use. Leave it out.')
        return self

    def measures_read(self, fitted: Measure) -> tuple[Measure, ...]:
        return fitted, "paid"

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        assert isinstance(data, Cube)
        yield from self._unused_in_patterns(data, forecast)
        yield from self._unused_in_counts(data, forecast)
        yield from self._unused_in_sizes(data, forecast)

    def _unused_in_patterns(self, cube: Cube, forecast: Forecast) -> Iterator[str]:
        one_extract = "one extract shows no development"
        if self.rbns == "pattern" and forecast.measure == "paid" and cube.states is None:
            yield no_effect("rbns", "without closings, the default is the pattern alone too")
        elif self.rbns == "pattern" and forecast.covariance is None:
            yield no_effect("rbns", one_extract)
        if self.errors == "formula" and forecast.covariance is None:
            yield no_effect("errors", f"{one_extract}, so there is no standard error")
        if self.immediate_pattern and (cube.delay.all() or not cube.delay.any()):
            yield no_effect("immediate_pattern", "all claims or none are reported without delay")
        if self.last and self.last >= cube.periods:
            yield no_effect("last", f"there are only {cube.periods} diagonals")
        elif self.last and self.exclude:
            triangle, periods = cube.triangle(), np.arange(cube.periods)
            recent = np.add.outer(periods, periods) >= cube.periods - self.last
            for rule in self.exclusions_of(forecast.measure):
                if not (rule.cells(triangle) & recent).any():
                    reason = f"those movements are not among the last {self.last}"
                    yield no_effect(f"exclude ({rule})", reason)

    def _unused_in_counts(self, cube: Cube, forecast: Forecast) -> Iterator[str]:
        if not cube.delay.any():
            for option in self.changed("frequency", "prior", "seasonal", "bootstrap", "volume"):
                yield no_effect(option, "no claim is reported late", on="the reserve")
            return
        seasons = forecast.diagnostics.get("seasonal_factor")
        if isinstance(seasons, Mapping) and np.allclose(list(seasons.values()), 1):
            yield no_effect("seasonal", "the seasons differ no more than chance explains")
        no_variance = forecast.diagnostics["frequency_variance"] == 0
        if self.prior.autocorrelation is not None and no_variance:
            yield no_effect("prior.autocorrelation", "the variance of the frequencies is zero")

    def _unused_in_sizes(self, cube: Cube, forecast: Forecast) -> Iterator[str]:
        if not self.severity_drift and self.severity_trend is not None:
            yield no_effect("severity_drift", "severity_trend is given", on="the trend")
        if self.changed("severity_variation") and not cube.delay.any():
            yield no_effect("severity_variation", "no claim is reported late")
        reads_family = (
            forecast.quantile_basis == "normal-power" or self.severity_variation != "common"
        )
        if self.changed("severity_family") and not reads_family:
            reason = "it sets the skewness of a claim's size, which these quantiles do not read"
            yield no_effect("severity_family", reason, on="the reserve or its range")

    def why_left_out(self, triangle: Triangle, measure: Measure | None) -> Reasons:
        """Why the movement into each cell, by origin and age, does not set the patterns."""
        reasons, periods = self.excluded(triangle, measure), np.arange(len(triangle.origins))
        if self.last:
            older = np.add.outer(periods, periods) < len(periods) - self.last
            reasons[older] = f"not among the last {self.last}"
        return reasons
