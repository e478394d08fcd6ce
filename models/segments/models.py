"""The two models that rest on a wider set of claims. Only a close can give them that."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from runoff.models.base.model import Model, negative_reserve_warning
from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import developed, grain_advice, links, shares_by_age
from runoff.models.segments.additive import (
    LEVEL_SD,
    EmergenceRates,
    ParentExperience,
)

NEARBY = 0.1
"""The weight of an origin a year away, in a segment's share of its parent's claims."""
UNSEEN_SD = 0.5
"""The relative error of any load, since the largest claims are seldom in a line's history."""
FAR_FROM_EXPERIENCE = 4.0
"""A stated load this many times above or below the estimated one gets a warning."""


class SegmentModel(Model):
    serves: ClassVar[str]

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return available[-1]

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        raise Refusal(f"It is only for {self.serves}. Choose another model.")


class Borrowed(SegmentModel):
    """The parent's development per claim, at the segment's own number and size of claims."""

    serves = "a segment of a line that has a split"

    def fit_beside(self, data: Cube, measure: Measure, parent: Cube, is_event: bool) -> Forecast:
        """The volume is the number of claims, with the unreported. An event gets no new origin."""
        pool, last = _pool_by_claims(parent, measure), slice(-data.periods, None)
        claims, of_parent = data.by_origin(data.claims), parent.by_origin(parent.claims)
        if is_event:
            unreported = claims * (1 / _share_reported(parent)[last] - 1)
        else:
            nearby = _nearby(pool.triangle)[last]
            share = ratio(nearby[:, last] @ claims, nearby @ of_parent)
            unreported = share * (_expected_claims(parent) - of_parent)[last]
        volume = pool.trended(claims + unreported)
        level, credibility = pool.level(data.triangle().latest(measure), volume)
        forecast = pool.forecast(data, level * volume, _level_error(volume, level, credibility))
        figures = {"level": level, "credibility": credibility, "trend": np.expm1(pool.trend)}
        note = (
            f"What is still to come is the parent's {measure} development per claim, times "
            f"{level:.2f} for the size of the segment's own claims."
        )
        return _finished(forecast, data, pool, figures, note)


@dataclass(frozen=True, eq=False)
class Layers:
    """What the excess layer of a segment rests on."""

    capped: Forecast
    """The forecast of the same claims' capped layer."""
    pooled_capped: Cube
    pooled_excess: Cube
    """The two layers of the whole line, in the segment's amount."""
    is_whole_line: bool = True
    """Whether the segment is all of that excess."""


class ExcessLoad(SegmentModel):
    """The excess that is known, and a load on the capped ultimate for what has yet to emerge."""

    serves = 'the segments of the layer "excess"'

    load: float | None = Field(default=None, ge=0, le=10)
    """The expected excess as a share of the capped ultimate, such as 0.15. By default it is
    estimated: the segment's own, weighted by credibility with the line's.
    """

    def fit_beside(self, data: Cube, measure: Measure, layers: Layers) -> Forecast:
        """The volume is the capped ultimate."""
        capped, pooled = layers.capped.ultimate.clip(0), layers.pooled_capped
        by_claims = _pool_by_claims(pooled, measure)
        # A large claim is known later than the others, and sooner than they are paid.
        paid_prior = shares_by_age(by_claims.triangle, "paid")
        prior = (shares_by_age(by_claims.triangle, measure) + paid_prior) / 2
        pool_volume = capped if layers.is_whole_line else by_claims.ultimate().clip(0)
        pool = ParentExperience.of(layers.pooled_excess, measure, pool_volume, prior, paid_prior)

        growth = pool.trended(np.ones(data.periods))
        level, credibility = 1.0, 1.0
        if not layers.is_whole_line:
            level, credibility = pool.level(data.triangle().latest(measure), growth * capped)
        estimated = level * float(pool.rates.mean.sum())
        warnings = self._warnings(estimated)
        if self.load is not None:
            if estimated <= 0:
                typical = by_claims.typical_claim
                rates = EmergenceRates(prior, typical * prior, np.full_like(prior, np.inf))
                pool = replace(pool, rates=rates, paid_rates=paid_prior)
            growth, level = np.ones(data.periods), self.load / float(pool.rates.mean.sum())
            pool, credibility = replace(pool, trend=0.0, trend_variance=0.0), 1.0

        covariance = _level_error(growth * capped, level, credibility)
        covariance += (UNSEEN_SD * level) ** 2 * np.outer(growth * capped, growth * capped)
        if layers.capped.covariance is not None:
            covariance += level**2 * np.outer(growth, growth) * layers.capped.covariance
        forecast = pool.forecast(data, level * growth * capped, covariance)
        load = estimated if self.load is None else self.load
        figures = {"load": load, "estimated_load": estimated, "trend": np.expm1(pool.trend)}
        note = (
            f"The excess of the latest origin is expected to be {load:.1%} of its capped ultimate. "
            f"Each origin has its {measure} amount, and the part of its load yet to emerge."
        )
        forecast = replace(forecast, warnings=warnings)
        return _finished(forecast, data, pool, figures | {"credibility": credibility}, note)

    def _warnings(self, estimated: float) -> tuple[str, ...]:
        if self.load is None and estimated <= 0:
            return (
                "The line has no amount in this layer, so nothing is held for large claims to "
                "come. If you expect some, give a load in an override of excess-load.",
            )
        if self.load is None or estimated <= 0:
            return ()
        if 1 / FAR_FROM_EXPERIENCE < self.load / estimated < FAR_FROM_EXPERIENCE:
            return ()
        return (f"The load is given as {self.load:.1%}, where experience has {estimated:.1%}.",)


def _pool_by_claims(parent: Cube, measure: Measure) -> ParentExperience:
    triangle = parent.triangle()
    if parent.periods > 1 and not links(triangle.amounts(measure))[2].any():
        raise Refusal(f"No development is observed. {grain_advice(triangle, measure)}")
    priors = shares_by_age(triangle, measure), shares_by_age(triangle, "paid")
    return ParentExperience.of(parent, measure, _expected_claims(parent), *priors)


def _share_reported(cube: Cube) -> Vector:
    """By origin, the share of its claims that is reported, by the chain ladder."""
    return np.asarray(developed(cube.counts())[::-1].clip(0.02, 1))


def _expected_claims(cube: Cube) -> Vector:
    """Each origin's reported claims, and its unreported at the frequency of the origins nearby."""
    claims, share = cube.by_origin(cube.claims), _share_reported(cube)
    nearby = _nearby(cube.triangle())
    return np.asarray(claims + (1 - share) * (nearby @ claims) / (nearby @ share))


def _nearby(triangle: Triangle) -> Matrix:
    return np.asarray(NEARBY ** abs(triangle.years[:, None] - triangle.years))


def _level_error(volume: Vector, level: float, credibility: float) -> Matrix:
    """The covariance of level * volume, by the gamma-Poisson posterior of the level."""
    return level * (1 - credibility) * LEVEL_SD**2 * np.outer(volume, volume)


def _finished(
    forecast: Forecast, data: Cube, pool: ParentExperience, figures: dict[str, float], note: str
) -> Forecast:
    emerged = ratio(pool.rates.mean.cumsum(), pool.rates.mean.sum(), 1.0)
    pattern = dict(zip(map(str, pool.triangle.ages), emerged.tolist(), strict=True))
    warnings = forecast.warnings
    if len(pool.triangle.ages) == 1:
        warnings += ("A single period shows no development, so none is added.",)
    warnings += negative_reserve_warning(forecast)
    return replace(
        forecast,
        triangle=data.triangle(),
        diagnostics={**figures, "emerged": pattern},
        notes=(note,),
        warnings=warnings,
    )
