"""Two views of the amount at the last age, in which development is in proportion to a level.

The level of an origin is its volume times its neighbours' rate. They are the members
of `blend`, and have no names of their own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import InstanceOf

from runoff.models.base.exposure_base import level_volume, loss_ratio_volume
from runoff.models.base.model import TriangleModel
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import extend_variances
from runoff.models.development.patterns import (
    bridged_links,
    grain_advice,
    robust_pattern,
)

MEMORY = 0.7
"""The weight of a movement against that of one a year later."""
DECAYS = (0.2, 0.4, 0.6, 0.8, 1.0)
"""The candidates for the weight in an origin's rate of another that is a year away."""
CLEAR_TREND = 4.0
"""An estimated trend of so many standard errors counts by half."""
STEEPEST = 0.4
"""The limit on the yearly trend in the logarithm of a volume that is estimated."""
POOLING = 0.5
"""The weight in a step's rate of payment of the step that is a year away."""


@dataclass(frozen=True, eq=False)
class Level:
    amounts: Vector
    """What each whole origin is expected to cost, at its neighbours' rate."""
    decay: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, triangle: Triangle, measures: tuple[Measure, ...]) -> Self:
        """Each decay counts by how well it predicts every origin's rate from the others'."""
        volume, notes = _volume(triangle, measures)
        amounts = abs(np.array([triangle.latest(m) for m in measures]))
        used_up = volume * np.array([_reached(triangle, m) for m in measures])
        sizes = ratio(amounts.sum(axis=1), used_up.sum(axis=1))
        latest, used = amounts.mean(axis=0), ratio(sizes, sizes.sum()) @ used_up
        apart = abs(triangle.years[:, None] - triangle.years)
        near = np.array(DECAYS)[:, None, None] ** apart
        others = near * (apart > 0)
        expected = used * ratio(others @ latest, others @ used)
        misfit = ratio((latest - expected) ** 2, latest + expected).sum(axis=1)
        misfit += 1e-12 * latest.sum()
        years = np.count_nonzero(used) * triangle.origin_months / 12
        weights = ratio(misfit.min(), misfit, otherwise=1.0) ** (years / 2)
        weights /= weights.sum()
        rate = weights @ ratio(near @ latest, near @ used)
        return cls(volume * rate, float(weights @ DECAYS), notes)


@dataclass(frozen=True, eq=False)
class _Rates:
    """The movement of each step for a unit of level."""

    mean: Vector
    process: Vector
    parameter: Vector
    has_error: bool

    @classmethod
    def of(cls, moves: Matrix, level: Vector, weights: Matrix) -> Self:
        exposed = level[:, None] * weights
        mean = ratio((moves * weights).sum(axis=0), exposed.sum(axis=0))
        squares = ratio((moves - level[:, None] * mean) ** 2, level[:, None]) * (weights > 0)
        freedom = np.maximum(np.count_nonzero(exposed, axis=0) - 1, 0)
        process = ratio(squares.sum(axis=0), freedom, otherwise=np.nan)
        known = bool(freedom.any())
        process = extend_variances(process, "mack") if known else np.zeros_like(mean)
        spread = ratio((exposed * weights).sum(axis=0), exposed.sum(axis=0) ** 2)
        return cls(mean, process, process * spread, known)

    def credible(self, triangle: Triangle) -> Vector:
        """The means, shrunk towards zero where twelve months' movement is within its error."""
        window = abs(triangle.ages[1:, None] - triangle.ages[1:] + 0.5) < 6
        signal, noise = (window @ self.mean) ** 2, window @ self.parameter
        return self.mean * ratio(signal, signal + noise, otherwise=1.0)

    def errors(self, level: Vector, effect: Matrix) -> Matrix:
        """The whole and the parameter covariance, given the effect of each origin's steps."""
        exposed = level[:, None] * effect
        parameter = (exposed * self.parameter) @ exposed.T
        return np.array([parameter + np.diag(level * (effect**2 @ self.process)), parameter])


class Additive(TriangleModel):
    """Each step adds a share of the level. Incurred movements count as far as they are credible."""

    level: InstanceOf[Level]

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        level, ahead = self.level, triangle.ahead(measure)[:, 1:]
        rates, mean = _development(triangle, measure, level.amounts)
        ultimate = triangle.latest(measure) + level.amounts * (ahead @ mean)
        errors = rates.errors(level.amounts, ahead.astype(float)) if rates.has_error else None
        return _forecast(triangle, measure, ultimate, level, errors)

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """What is still to come, over the share of a whole origin that is still to come."""
        to_come = 1 - _reached(triangle, forecast.measure)
        own = ratio(forecast.ultimate - forecast.latest, to_come)
        return np.where(to_come >= 1 - triangle.elapsed, own, forecast.ultimate)


class Settled(Additive):
    """Incurred develops as in `Additive`, and each step pays a share of what is then unpaid."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        level, ahead = self.level, triangle.ahead("paid")[:, 1:]
        reported, mean = _development(triangle, "incurred", level.amounts)
        share, payments = _settlement(triangle, level.amounts)

        # Of an amount that is unpaid at the start of a step, this much still is at the last age.
        left = np.where(ahead, 1 - share, 1.0)[:, ::-1].cumprod(axis=1)[:, ::-1]
        left = np.column_stack([left, np.ones(len(left))])
        paid, effect = triangle.latest("paid"), (1 - left[:, :-1]) * ahead
        case = triangle.latest("incurred") - paid
        ultimate = paid + case * (1 - left[:, 0]) + level.amounts * (effect @ mean)
        errors = reported.errors(level.amounts, effect)
        errors += payments.errors(level.amounts, left[:, 1:] * ahead)
        return _forecast(triangle, "paid", ultimate, level, errors if reported.has_error else None)

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """The case estimates belong to accidents that have happened, so they set no rate."""
        incurred = Additive(level=self.level).project(triangle, "incurred", 0)
        whole = super().whole_level(incurred, triangle)
        paid_share = ratio(forecast.ultimate, incurred.ultimate, otherwise=1.0).clip(0, 1)
        return np.asarray(whole * paid_share)


def require_incurred(triangle: Triangle) -> None:
    """Refuse incurred amounts that `Settled` cannot use."""
    if (triangle.latest_age("paid") != triangle.latest_age("incurred")).any():
        raise Refusal("Paid and incurred are not known up to the same ages. Supply both.")
    _links(triangle, "incurred")


def _links(triangle: Triangle, measure: Measure) -> tuple[Matrix, Matrix, Mask]:
    before, after, linked = bridged_links(triangle.amounts(measure))
    for step in np.flatnonzero(triangle.ahead(measure)[:, 1:].any(axis=0) & ~linked.any(axis=0)):
        raise Refusal(
            f"No origin has {measure} amounts at both {triangle.ages[step]} and "
            f"{triangle.ages[step + 1]} months. {grain_advice(triangle, measure)}"
        )
    return before, after, linked


def _development(triangle: Triangle, measure: Measure, level: Vector) -> tuple[_Rates, Vector]:
    before, after, linked = _links(triangle, measure)
    rates = _Rates.of(after - before, level, _recency(triangle, linked))
    return rates, rates.credible(triangle) if measure == "incurred" else rates.mean


def _settlement(triangle: Triangle, level: Vector) -> tuple[Vector, _Rates]:
    """The share of the unpaid incurred that each step pays, and the scatter about that."""
    before, after, linked = bridged_links(triangle.amounts("paid"))
    _, incurred, also = bridged_links(triangle.amounts("incurred"))
    weights = _recency(triangle, linked & also)
    payments, unpaid = after - before, incurred - before
    near = POOLING ** (abs(triangle.ages[1:, None] - triangle.ages[1:]) / 12)
    paid, due, exposed = (
        (each * weights).sum(axis=0) for each in (payments, unpaid, level[:, None])
    )
    own, pooled = ratio(paid, due), ratio(near @ paid, near @ due, otherwise=1.0)
    # A step leans on its neighbours as far as its gap to them is within its own error.
    noise = _Rates.of(payments - own * unpaid, level, weights).parameter * exposed**2
    lean = ratio(noise, noise + (paid - pooled * due) ** 2, otherwise=1.0)
    share = np.where(due > 0, own + lean * (pooled - own), pooled).clip(0, 1)
    return share, _Rates.of(payments - share * unpaid, level, weights)


def _recency(triangle: Triangle, linked: Mask) -> Matrix:
    years = (triangle.valuation - triangle.starts[:, None] - triangle.ages[1:]) / 12
    return np.asarray(linked * MEMORY ** years.clip(0))


def _reached(triangle: Triangle, measure: Measure) -> Vector:
    """The share of its amount at the last age that each origin has reached."""
    return robust_pattern(triangle, measure)[triangle.latest_age(measure)].clip(0)


def _volume(triangle: Triangle, measures: tuple[Measure, ...]) -> tuple[Vector, tuple[str, ...]]:
    try:
        volume, name = [loss_ratio_volume(triangle, measure) for measure in measures][-1]
    except Refusal:
        losses = np.nan_to_num([triangle.amounts(m) for m in measures]).any(axis=(0, 2))
        mended = level_volume(triangle, losses)
        # That gives no volume to an origin whose amounts are all recoveries.
        typical = np.median(mended.amounts[mended.amounts > 0]) if mended.amounts.any() else 1.0
        return np.where(losses & (mended.amounts == 0), typical, mended.amounts), mended.notes
    if name:
        return volume, (f"The volume is {name}.",)
    growth = _growth(triangle, measures[-1])
    note = f"There is no premium or exposure, so the volume grows by {growth:.1%} a year."
    return (1 + growth) ** triangle.years, (note,)


def _growth(triangle: Triangle, measure: Measure) -> float:
    """The yearly trend of the chain ladder's ultimates, each weighted by how far it has come."""
    latest, reached = triangle.latest(measure), _reached(triangle, measure)
    known = (latest > 0) & (reached > 0)
    if known.sum() < 3:
        return 0.0
    logs = np.log(latest[known] / reached[known])
    line, error = np.polyfit(triangle.years[known], logs, 1, w=np.sqrt(reached[known]), cov=True)
    slope = line[0] * ratio(line[0] ** 2, line[0] ** 2 + CLEAR_TREND**2 * error[0, 0])
    return float(np.expm1(np.clip(slope, -STEEPEST, STEEPEST)))


def _forecast(
    triangle: Triangle, measure: Measure, ultimate: Vector, level: Level, errors: Matrix | None
) -> Forecast:
    whole, parameter = (None, None) if errors is None else errors
    return Forecast.of(
        triangle,
        measure,
        ultimate,
        covariance=whole,
        parameter_covariance=parameter,
        diagnostics={
            "level": dict(zip(triangle.origins, level.amounts.tolist(), strict=True)),
            "decay": level.decay,
        },
        notes=level.notes,
    )
