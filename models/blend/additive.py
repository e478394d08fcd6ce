"""The additive members of `blend`, in which an origin's development is in proportion to a level.

An origin's level is its volume times a loss rate, which is pooled from the origins near it. These
methods are not in the registry.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import InstanceOf

from runoff.models.base.exposure_base import level_volume, loss_ratio_volume
from runoff.models.base.model import TriangleModel
from runoff.models.blend.experience import Movements
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle, cell_ends
from runoff.models.development.factors import extend_variances

MEMORY = 0.7
"""An increment that is n years old has the weight MEMORY^n."""
DECAYS = (0.2, 0.4, 0.6, 0.8, 1.0)
"""The candidate decays d. In an origin's rate, an origin n years away has the weight d^n."""
CLEAR_TREND = 4.0
"""A trend of t standard errors is shrunk by t^2 / (t^2 + CLEAR_TREND^2)."""
STEEPEST = 0.4
"""The limit on the estimated yearly trend in the log volume, where no volume is given."""
POOLING = 0.5
"""In a period's pooled rate of payment, a period n years away has the weight POOLING^n."""


@dataclass(frozen=True, eq=False)
class ExpectedLevel:
    amounts: Vector
    """What each whole origin is expected to cost, at its neighbours' rate."""
    decay: float
    notes: tuple[str, ...]
    experience: dict[Measure, Movements]
    """What the levels rest on, and the members with them."""

    @classmethod
    def of(cls, *experience: Movements) -> Self:
        """Cape Cod levels, averaged over `DECAYS`.

        Each decay is weighted by how well it predicts every origin's amount from the other origins.
        """
        triangle, by_measure = experience[0].triangle, {one.measure: one for one in experience}
        volume, notes = _volume(triangle, by_measure)
        amounts = abs(np.array([one.counted[0] for one in experience]))
        used_up = volume * np.array([one.counted[1] for one in experience])
        sizes = ratio(amounts.sum(axis=1), used_up.sum(axis=1))
        latest, used = amounts.mean(axis=0), ratio(sizes, sizes.sum()) @ used_up
        years_apart = abs(triangle.years[:, None] - triangle.years)
        near = np.array(DECAYS)[:, None, None] ** years_apart
        near_without_self = near * (years_apart > 0)
        expected = used * ratio(near_without_self @ latest, near_without_self @ used)
        misfit = ratio((latest - expected) ** 2, latest + expected).sum(axis=1)
        misfit += 1e-12 * latest.sum()
        years = np.count_nonzero(used) * triangle.origin_months / 12
        weights = ratio(misfit.min(), misfit, otherwise=1.0) ** (years / 2)
        weights /= weights.sum()
        rate = weights @ ratio(near @ latest, near @ used)
        return cls(volume * rate, float(weights @ DECAYS), notes, by_measure)


@dataclass(frozen=True, eq=False)
class _IncrementRates:
    """Each development period's mean increment per unit of level, and its two variances."""

    mean: Vector
    process: Vector
    parameter: Vector
    has_error: bool

    @classmethod
    def of(cls, increments: Matrix, level: Vector, weights: Matrix) -> Self:
        exposed = level[:, None] * weights
        mean = ratio((increments * weights).sum(axis=0), exposed.sum(axis=0))
        squares = ratio((increments - level[:, None] * mean) ** 2, level[:, None]) * (weights > 0)
        freedom = np.maximum(np.count_nonzero(exposed, axis=0) - 1, 0)
        process = ratio(squares.sum(axis=0), freedom, otherwise=np.nan)
        has_error = bool(freedom.any())
        process = extend_variances(process, "mack") if has_error else np.zeros_like(mean)
        spread = ratio((exposed * weights).sum(axis=0), exposed.sum(axis=0) ** 2)
        return cls(mean, process, process * spread, has_error)

    def credible(self, triangle: Triangle) -> Vector:
        """The means, shrunk towards zero by m^2 / (m^2 + Var(m)), with m twelve months' sum."""
        window = abs(triangle.ages[1:, None] - triangle.ages[1:] + 0.5) < 6
        signal, noise = (window @ self.mean) ** 2, window @ self.parameter
        return self.mean * ratio(signal, signal + noise, otherwise=1.0)

    def errors(self, level: Vector, effect: Matrix) -> Matrix:
        """The MSEP matrix and its parameter part, stacked.

        `effect` is how much of each increment, by origin and period, reaches the ultimate.
        """
        exposed = level[:, None] * effect
        parameter = (exposed * self.parameter) @ exposed.T
        return np.array([parameter + np.diag(level * (effect**2 @ self.process)), parameter])


class Additive(TriangleModel):
    """The additive method: each development period adds a share of the origin's level.

    Incurred increments are shrunk towards zero as far as they are within their standard error.
    """

    level: InstanceOf[ExpectedLevel]

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        level, experience = self.level, self.level.experience[measure]
        ahead = triangle.ahead(measure)[:, 1:] * experience.tilt
        rates, mean = _development(experience, level.amounts)
        ultimate = triangle.latest(measure) + level.amounts * (ahead @ mean)
        errors = rates.errors(level.amounts, ahead) if rates.has_error else None
        return _forecast(triangle, measure, ultimate, level, errors)

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """The full period's cost: the reserve divided by the undeveloped share."""
        to_come = 1 - self.level.experience[forecast.measure].share_developed
        grossed_up = ratio(forecast.ultimate - forecast.latest, to_come)
        return np.where(to_come >= 1 - triangle.elapsed, grossed_up, forecast.ultimate)


class PaidFromIncurred(Additive):
    """Incurred develops as in `Additive`, and each period pays a share of what is then unpaid."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        level, ahead = self.level, triangle.ahead("paid")[:, 1:]
        reported, mean = _development(level.experience["incurred"], level.amounts)
        share, payments = _settlement(level.experience, level.amounts)

        # Of an amount that is unpaid at the start of a step, this much still is at the last age.
        still_unpaid = np.where(ahead, 1 - share, 1.0)[:, ::-1].cumprod(axis=1)[:, ::-1]
        still_unpaid = np.column_stack([still_unpaid, np.ones(len(still_unpaid))])
        paid, effect = triangle.latest("paid"), (1 - still_unpaid[:, :-1]) * ahead
        case = triangle.latest("incurred") - paid
        ultimate = paid + case * (1 - still_unpaid[:, 0]) + level.amounts * (effect @ mean)
        errors = reported.errors(level.amounts, effect)
        errors += payments.errors(level.amounts, still_unpaid[:, 1:] * ahead)
        return _forecast(triangle, "paid", ultimate, level, errors if reported.has_error else None)

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """The case estimates belong to accidents that have happened, so they set no rate."""
        incurred = Additive(level=self.level).project(triangle, "incurred", 0)
        incurred_level = super().whole_level(incurred, triangle)
        paid_share = ratio(forecast.ultimate, incurred.ultimate, otherwise=1.0).clip(0, 1)
        return np.asarray(incurred_level * paid_share)


def require_incurred(triangle: Triangle) -> None:
    """Refuse incurred amounts that `PaidFromIncurred` cannot use."""
    if (triangle.latest_age("paid") != triangle.latest_age("incurred")).any():
        raise Refusal("Paid and incurred are not known up to the same ages. Supply both.")
    _ = Movements.of(triangle, "incurred").links


def calendar_error(level: ExpectedLevel) -> float:
    """By what share the payments of past calendar years missed the additive method's, at most 1.

    It is a root mean square, in which recent years count more. Without payments it is zero.
    """
    if not (experience := level.experience.get("paid")):
        return 0.0
    before, after, used = experience.links
    expected = level.amounts[:, None] * experience.tilt * _development(experience, level.amounts)[1]
    years_ago = _years_ago(experience.triangle)[used].astype(int)
    errors, sizes = (
        np.bincount(years_ago, amounts[used])
        for amounts in (after - before - expected, abs(expected))
    )
    weights = MEMORY ** np.arange(len(errors))
    return min(float(np.sqrt(ratio(weights @ errors**2, weights @ sizes**2))), 1.0)


def _development(experience: Movements, level: Vector) -> tuple[_IncrementRates, Vector]:
    triangle, (before, after, used) = experience.triangle, experience.links
    rates = _IncrementRates.of((after - before) / experience.tilt, level, _recency(triangle, used))
    return rates, rates.credible(triangle) if experience.measure == "incurred" else rates.mean


def _settlement(
    experience: dict[Measure, Movements], level: Vector
) -> tuple[Vector, _IncrementRates]:
    """The share of the unpaid incurred that each period pays, and the variances about that."""
    triangle, (before, after, linked) = experience["paid"].triangle, experience["paid"].links
    _, incurred, incurred_linked = experience["incurred"].links
    weights = _recency(triangle, linked & incurred_linked)
    payments, unpaid = after - before, incurred - before
    near = POOLING ** (abs(triangle.ages[1:, None] - triangle.ages[1:]) / 12)
    paid, due, exposed = (
        (amounts * weights).sum(axis=0) for amounts in (payments, unpaid, level[:, None])
    )
    observed_share, pooled = ratio(paid, due), ratio(near @ paid, near @ due, otherwise=1.0)
    # A period's share is shrunk towards its neighbours' as far as the gap is within its error.
    noise = (
        _IncrementRates.of(payments - observed_share * unpaid, level, weights).parameter
        * exposed**2
    )
    shrinkage = ratio(noise, noise + (paid - pooled * due) ** 2, otherwise=1.0)
    share = np.where(due > 0, observed_share + shrinkage * (pooled - observed_share), pooled).clip(
        0, 1
    )
    return share, _IncrementRates.of(payments - share * unpaid, level, weights)


def _recency(triangle: Triangle, linked: Mask) -> Matrix:
    return np.asarray(linked * MEMORY ** _years_ago(triangle))


def _years_ago(triangle: Triangle) -> Matrix:
    """By origin and period, the years from its end to the valuation date."""
    years = (triangle.valuation - cell_ends(triangle)[:, 1:]) / 12
    return np.asarray(years.clip(0))


def _volume(
    triangle: Triangle, experience: dict[Measure, Movements]
) -> tuple[Vector, tuple[str, ...]]:
    measures = list(experience)
    try:
        volume, name = [loss_ratio_volume(triangle, measure) for measure in measures][-1]
    except Refusal:
        losses = np.nan_to_num([triangle.amounts(m) for m in measures]).any(axis=(0, 2))
        filled = level_volume(triangle, losses)
        # `level_volume` gives no volume to an origin whose amounts are all recoveries.
        typical = np.median(filled.amounts[filled.amounts > 0]) if filled.amounts.any() else 1.0
        return np.where(losses & (filled.amounts == 0), typical, filled.amounts), filled.notes
    if name:
        return volume, (f"The volume is {name}.",)
    growth = _growth(experience[measures[-1]])
    note = f"There is no premium or exposure, so the volume grows by {growth:.1%} a year."
    return (1 + growth) ** triangle.years, (note,)


def _growth(experience: Movements) -> float:
    """The yearly trend of the chain ladder's ultimates, each weighted by its share developed."""
    triangle, (latest, share_developed) = experience.triangle, experience.counted
    usable = (latest > 0) & (share_developed > 0)
    if usable.sum() < 3:
        return 0.0
    logs = np.log(latest[usable] / share_developed[usable])
    line, error = np.polyfit(
        triangle.years[usable], logs, 1, w=np.sqrt(share_developed[usable]), cov=True
    )
    slope = line[0] * ratio(line[0] ** 2, line[0] ** 2 + CLEAR_TREND**2 * error[0, 0])
    return float(np.expm1(np.clip(slope, -STEEPEST, STEEPEST)))


def _forecast(
    triangle: Triangle,
    measure: Measure,
    ultimate: Vector,
    level: ExpectedLevel,
    errors: Matrix | None,
) -> Forecast:
    covariance, parameter = (None, None) if errors is None else errors
    return Forecast.of(
        triangle,
        measure,
        ultimate,
        covariance=covariance,
        parameter_covariance=parameter,
        diagnostics={
            "level": dict(zip(triangle.origins, level.amounts.tolist(), strict=True)),
            "decay": level.decay,
        },
        notes=level.notes,
    )
