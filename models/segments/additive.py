"""The additive method, with a pool's rates of emergence and a segment's own level.

    ultimate[j] = latest[j] + level * volume[j] * (the sum of rate[k] over the ages k ahead)

A Bornhuetter-Ferguson predictor: one large claim does not multiply what is still to come.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, added, ratio
from runoff.models.core.cube import Cube, typical_claim
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import (
    after_last_age,
    bridged_increments,
    spread,
    steps_a_year,
)

PRIOR_CLAIMS = 5.0
"""The prior pattern weighs as much as this many of the pool's typical claims."""
TREND, TREND_SD = 0.03, 0.04
"""The prior mean and standard deviation of the yearly growth of the cost per unit of volume."""
LEVEL_SD = 0.5
"""The standard deviation of the segments' levels around their pool's, which is 1."""
CASE_SD = 0.5
"""The standard deviation of an open claim's cost, as a share of its case estimate."""


@dataclass(frozen=True, eq=False)
class EmergenceRates:
    """What emerges at each age per unit of volume."""

    mean: Vector
    variance: Vector
    weight: Vector
    """The volume behind each mean, with the prior's."""

    @classmethod
    def of(cls, amounts: Matrix, volume: Vector, prior: Vector, typical: float) -> Self:
        """rate[k] = (X[k] + w * cost * prior[k]) / (V[k] + w), X and V summed over the origins.

        `cost` is the Cape Cod cost per unit of volume under the `prior` shares, and w the volume
        that brings PRIOR_CLAIMS typical claims. So one late claim cannot set every origin's rate.
        """
        increments = bridged_increments(amounts)
        volumes = np.where(np.isnan(increments), 0.0, volume[:, None])
        increments = np.where(volumes > 0, increments, 0.0)
        latest = np.diagonal(amounts[:, ::-1])
        cost = float(ratio(latest.sum(), volume @ prior.cumsum()[::-1]))
        if cost <= 0 or typical <= 0:
            return cls(np.zeros_like(prior), np.zeros_like(prior), np.ones_like(prior))
        prior_volume = PRIOR_CLAIMS * typical / cost
        weight = volumes.sum(axis=0) + prior_volume
        mean = (increments.sum(axis=0) + prior_volume * cost * prior) / weight
        squares = ((increments - volumes * mean) ** 2).sum(axis=0)
        return cls(mean, (squares + prior_volume * cost * prior * typical) / weight, weight)


@dataclass(frozen=True, eq=False)
class ParentExperience:
    """The experience of the wider set of claims."""

    triangle: Triangle
    measure: Measure
    volume: Vector
    """By origin, with the trend."""
    trend: float
    trend_variance: float
    typical_claim: float
    rates: EmergenceRates
    paid_rates: Vector

    @classmethod
    def of(
        cls, cube: Cube, measure: Measure, volume: Vector, prior: Vector, paid_prior: Vector
    ) -> Self:
        """Estimate the rates and, by penalised quasi-Poisson scoring, the trend of the origins."""
        triangle, typical = cube.triangle(), typical_claim(cube, measure)
        years, trend, precision = _years_back(triangle), TREND, TREND_SD**-2
        for _ in range(12):
            trended = volume * np.exp(-trend * years)
            rates = EmergenceRates.of(triangle.amounts(measure), trended, prior, typical)
            expected = trended * rates.mean.cumsum()[::-1].clip(0)
            time = ratio(expected @ years, expected.sum()) - years
            score = float(ratio(time @ (triangle.latest(measure) - expected), typical))
            precision = TREND_SD**-2 + float(ratio(expected @ time**2, typical))
            step = (score - (trend - TREND) / TREND_SD**2) / precision
            trend = float(np.clip(trend + step, -0.2, 0.3))
        trended = volume * np.exp(-trend * years)
        rates = EmergenceRates.of(triangle.amounts(measure), trended, prior, typical)
        paid = EmergenceRates.of(triangle.amounts("paid"), trended, paid_prior, typical).mean
        paid = paid if paid.any() else rates.mean.sum() * paid_prior
        return cls(triangle, measure, trended, trend, 1 / precision, typical, rates, paid)

    def trended(self, volume: Vector) -> Vector:
        """A segment's volume, whose origins are the pool's latest, with the pool's trend."""
        return volume * np.exp(-self.trend * _years_back(self.triangle)[-len(volume) :])

    def level(self, latest: Vector, volume: Vector) -> tuple[float, float]:
        """A segment's cost relative to the pool's, and the credibility of its own experience.

        level = (actual + k) / (expected + k), where k = typical claim / LEVEL_SD^2.
        """
        expected = float(volume @ self.rates.mean.cumsum()[len(volume) - 1 :: -1].clip(0))
        k = self.typical_claim / LEVEL_SD**2
        level = float(ratio(max(latest.sum(), 0.0) + k, expected + k, 1.0))
        return level, float(ratio(expected, expected + k))

    def ultimate(self) -> Vector:
        return self.triangle.latest(self.measure) + self.volume * self.ahead(self.rates.mean)

    def ahead(self, by_age: Vector) -> Vector:
        """For each origin, the sum over the ages that it has yet to reach."""
        return np.asarray(self.triangle.future @ by_age)

    def forecast(self, cube: Cube, volume: Vector, volume_covariance: Matrix) -> Forecast:
        """The forecast of a segment whose `volume` has its trend and its level in it.

        Where the rates ahead add up to a fall, that is a share of the origin's own case estimates.
        """
        own, rates, last = cube.triangle(), self.rates, slice(-cube.periods, None)
        future = self.triangle.future[last]
        case = own.latest(self.measure) - own.latest("paid")
        rate_ahead = future @ rates.mean
        case_rate = np.maximum((rates.mean - self.paid_rates).cumsum()[::-1][last], -rate_ahead)
        exposed = np.where(rate_ahead < 0, ratio(case.clip(0), case_rate), volume)
        to_come = exposed * rate_ahead

        size = np.minimum(abs(case), max(typical_claim(cube, self.measure), self.typical_claim))
        process = np.maximum(volume * (future @ rates.variance), CASE_SD**2 * abs(case) * size)
        unit_errors = volume[:, None] * future * np.sqrt(rates.variance / rates.weight)
        years = _years_back(self.triangle)
        distance = to_come * (ratio(self.volume @ years, self.volume.sum()) - years[last])
        parameter = unit_errors @ unit_errors.T + self.trend_variance * np.outer(distance, distance)
        parameter += volume_covariance * np.outer(rate_ahead.clip(0), rate_ahead.clip(0))

        payments = self._paid_out(case + to_come)
        development = self._by_period(rates.mean)[last] * exposed[:, None]
        return Forecast.of(
            own,
            self.measure,
            own.latest(self.measure) + to_come,
            payments=payments,
            development=payments if self.measure == "paid" else development,
            covariance=np.diag(process) + parameter,
            parameter_covariance=parameter,
        )

    def _by_period(self, by_age: Vector) -> Matrix:
        cells = np.broadcast_to(by_age, self.triangle.future.shape)
        return self.triangle.by_period(cells, "paid")

    def _paid_out(self, reserve: Vector) -> Matrix:
        """Pay by the pool's rates. What they leave unpaid at the last age follows within a year."""
        steps = steps_a_year(self.triangle)
        unpaid = max(self.rates.mean.sum() - self.paid_rates.sum(), 0.0)
        tail = np.full((len(self.volume), steps), unpaid / steps)
        weights = added(
            self._by_period(self.paid_rates.clip(0)), after_last_age(self.triangle, tail)
        )
        return spread(reserve, weights[-len(reserve) :], steps)


def _years_back(triangle: Triangle) -> Vector:
    return np.asarray(triangle.years[-1] - triangle.years)
