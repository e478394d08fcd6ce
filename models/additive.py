"""Two views of the amount at the last age, in which development is in proportion to a level.

The level of an origin is its volume times its neighbours' rate. They are the members
of `blend`, and have no names of their own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.arrays import Mask, Matrix, Vector, ratio
from runoff.models.bayes import cells
from runoff.models.forecast import Forecast
from runoff.models.ladder import extend_variances
from runoff.models.model import TriangleModel
from runoff.models.patterns import bridged_links, developed, thin_volume, workable_grain
from runoff.models.refusal import Refusal
from runoff.models.triangle import Measure, Triangle
from runoff.models.volume import volumes

MEMORY = 0.8
"""The weight of a movement against that of one a year later."""
DECAYS = (0.2, 0.4, 0.6, 0.8, 1.0)
"""The candidates for the weight in an origin's rate of another that is a year away."""
CAUTION = 1.0
"""The weight of its variance against the square of an incurred movement."""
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
        volume, notes = _volume(triangle, measures[-1])
        latest = np.mean([triangle.latest(m) for m in measures], axis=0).clip(0)
        used = volume * np.mean([_reached(triangle, m) for m in measures], axis=0)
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
        return self.mean * ratio(signal, signal + CAUTION * noise, otherwise=1.0)

    def errors(self, level: Vector, effect: Matrix) -> Matrix:
        """The whole and the parameter covariance, given the effect of each origin's steps."""
        exposed = level[:, None] * effect
        parameter = (exposed * self.parameter) @ exposed.T
        return np.array([parameter + np.diag(level * (effect**2 @ self.process)), parameter])


class Additive(TriangleModel):
    """Each step adds a share of the level. Incurred movements count as far as they are credible."""

    levels_from: tuple[Measure, ...]

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        level, ahead = Level.of(triangle, self.levels_from), triangle.ahead(measure)[:, 1:]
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
        ahead = triangle.ahead("paid")[:, 1:]
        if (triangle.latest_age("paid") != triangle.latest_age("incurred")).any():
            raise Refusal("Paid and incurred are not known up to the same ages. Supply both.")
        level = Level.of(triangle, self.levels_from)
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
        incurred = Additive(levels_from=self.levels_from).project(triangle, "incurred", 0)
        whole = super().whole_level(incurred, triangle)
        return whole * ratio(forecast.ultimate, incurred.ultimate, otherwise=1.0).clip(0, 1)


def _development(triangle: Triangle, measure: Measure, level: Vector) -> tuple[_Rates, Vector]:
    amounts = triangle.amounts(measure)
    before, after, linked = bridged_links(amounts)
    for step in np.flatnonzero(triangle.ahead(measure)[:, 1:].any(axis=0) & ~linked.any(axis=0)):
        dates = (triangle.starts[:, None] + triangle.ages)[triangle.observed(measure)]
        raise Refusal(
            f"No origin is observed from age {triangle.ages[step]} to {triangle.ages[step + 1]} "
            f"months. {workable_grain(dates, triangle.step)}"
        )
    rates = _Rates.of(after - before, level, _recency(triangle, linked))
    return rates, rates.credible(triangle) if measure == "incurred" else rates.mean


def _settlement(triangle: Triangle, level: Vector) -> tuple[Vector, _Rates]:
    """The share of the unpaid incurred that each step pays, and the scatter about that."""
    before, after, linked = bridged_links(triangle.amounts("paid"))
    _, incurred, also = bridged_links(triangle.amounts("incurred"))
    weights = _recency(triangle, linked & also)
    payments, unpaid = after - before, incurred - before
    near = POOLING ** (abs(triangle.ages[1:, None] - triangle.ages[1:]) / 12)
    paid, due = (near @ (each * weights).sum(axis=0) for each in (payments, unpaid))
    share = ratio(paid, due, otherwise=1.0).clip(0, 1)
    return share, _Rates.of(payments - share * unpaid, level, weights)


def _recency(triangle: Triangle, linked: Mask) -> Matrix:
    years = (triangle.valuation - triangle.starts[:, None] - triangle.ages[1:]) / 12
    return np.asarray(linked * MEMORY ** years.clip(0))


def _reached(triangle: Triangle, measure: Measure) -> Vector:
    """The share of its amount at the last age that each origin has reached."""
    shares = developed(triangle.amounts(measure), thin_volume(triangle.latest(measure)))
    return shares[triangle.latest_age(measure)].clip(0)


def _volume(triangle: Triangle, measure: Measure) -> tuple[Vector, tuple[str, ...]]:
    try:
        volume, name = volumes(triangle, measure)
    except Refusal:
        mended = cells.volume(triangle, triangle.latest(measure) != 0)
        return mended.amounts, mended.notes
    equal = "There is no premium or exposure, so the levels follow the amounts alone."
    return volume, (f"The volume is {name}." if name else equal,)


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
