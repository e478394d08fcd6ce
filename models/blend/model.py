"""One predictive distribution from several methods. benchmarks/blend.py derives the constants."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from runoff.models.base.cross_check import with_scale_checked
from runoff.models.base.model import DEFAULT_SEED, ExcludingModel
from runoff.models.blend.additive import (
    Additive,
    ExpectedLevel,
    PaidFromIncurred,
    calendar_error,
    require_incurred,
)
from runoff.models.blend.experience import Movements
from runoff.models.blend.ranges import FIXED_SPREADS, SPREADS
from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Exclusion
from runoff.models.registry import get_model

type FitMember = Callable[[str, Measure, list[Exclusion]], Forecast]
"""Fits a registered model to a measure, without the excluded link ratios."""

PAID_WEIGHT = 0.4
"""The weight of the additive method on paid, where there are members that read incurred too."""
MOST_MACK_WEIGHT = 0.2


@dataclass(frozen=True, eq=False)
class WeightedMembers:
    """The blend's members and their weights. Each forecasts the same amounts."""

    members: dict[str, Forecast]
    weights: dict[str, float]
    """Zero for a member that is left out."""
    level: ExpectedLevel
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, triangle: Triangle, measure: Measure, blend: "Blend") -> Self:
        used, warnings = _usable(triangle, measure)
        base_name, main_name, mack_name = (
            f"additive:{measure}",
            f"additive:{used[-1]}",
            f"mack:{used[-1]}",
        )
        experience = [Movements.of(triangle, read, blend) for read in used]
        if used == ("paid",) and blend.method == "adaptive":
            experience = [experience[0].with_speed()]
        level = ExpectedLevel.of(*experience)
        members = {base_name: Additive(level=level)._project(triangle, measure, 0)}
        weights, additive = {base_name: 1.0}, members[base_name]
        if main_name != base_name:
            members[main_name] = PaidFromIncurred(level=level)._project(triangle, measure, 0)
            weights = {base_name: PAID_WEIGHT, main_name: 1 - PAID_WEIGHT}
            additive = Additive(level=level)._project(triangle, "incurred", 0)
        elif warnings:
            weights["additive:incurred"] = 0.0

        try:
            mack_forecast = with_scale_checked(blend.fit_member("mack", triangle, used[-1]))
            reason = " ".join(mack_forecast.doubts)
        except Refusal as refusal:
            reason = str(refusal)
        if reason:
            warnings += (f"{mack_name} is left out. {reason}",)
            return cls(members, weights | {mack_name: 0.0}, level, warnings)
        # Mack's incurred becomes paid by taking off what the additive method leaves unpaid.
        members[mack_name] = replace(
            mack_forecast,
            ultimate=mack_forecast.ultimate - additive.ultimate + members[main_name].ultimate,
        )
        least_se = 1e-9 * abs(mack_forecast.ultimate).sum()
        additive_se, mack_se = (
            max(forecast.total_se or 0.0, least_se) for forecast in (additive, mack_forecast)
        )
        precision = float(ratio(additive_se, mack_se, otherwise=1.0)) ** 2
        weights[mack_name] = MOST_MACK_WEIGHT * min(precision, 1.0)
        weights[main_name] -= weights[mack_name]
        return cls(members, weights, level, warnings)

    @property
    def used(self) -> tuple[Measure, ...]:
        """The measures that the members read."""
        return tuple(self.level.experience)

    @cached_property
    def ultimate(self) -> Vector:
        latest = next(iter(self.members.values())).latest
        moves = (
            self.weights[name] * (member.ultimate - latest) for name, member in self.members.items()
        )
        return np.asarray(latest + sum(moves))

    @property
    def unearned(self) -> Vector | None:
        parts = [
            self.weights[name] * member.unearned
            for name, member in self.members.items()
            if member.unearned is not None
        ]
        return np.sum(parts, axis=0) if parts else None

    @cached_property
    def between(self) -> Matrix:
        """The covariance of the members' means."""
        gaps = np.array([member.ultimate for member in self.members.values()]) - self.ultimate
        return np.asarray((gaps.T * [self.weights[name] for name in self.members]) @ gaps)

    def within(self, field: str = "covariance") -> Matrix | None:
        """The average of the members' own covariances."""
        with_error = [
            name for name, member in self.members.items() if member.covariance is not None
        ]
        weights = [self.weights[name] for name in with_error]
        if not any(weights):
            return None
        return np.asarray(
            np.average([getattr(self.members[n], field) for n in with_error], 0, weights)
        )


class Blend(ExcludingModel):
    """A weighted mean of two additive methods and Mack's chain ladder.

    The prediction error is made of the members' own errors, their disagreement, and a factor on all
    future development that the origins share.
    """

    method: Literal["adaptive", "fixed"] = "adaptive"
    """With "adaptive" the shared factor's width follows the book, the range is skewed upward, and a
    fit from paid alone follows a change in the speed of settlement. "fixed" has one width for all
    books and one speed for all origins, and cannot exclude link ratios.
    """

    _fit_member: FitMember | None = None

    def obeys(self, rule: Exclusion, fitted: Measure) -> bool:
        return self.method != "fixed" and rule.measure in (None, *self.measures_read(fitted))

    def measures_read(self, fitted: Measure) -> tuple[Measure, ...]:
        return fitted, "incurred"

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        return available[0] if available else self.usual_measure

    def fit_with(
        self, data: Cube | Triangle, measure: Measure | None, seed: int, fit_member: FitMember
    ) -> Forecast:
        """As `fit`, with the registered members' forecasts of `data` from `fit_member`.

        Where only a part of the data is fitted, the members are fitted to that part anew.
        """
        bound, triangle = self.model_copy(), data.triangle()
        if self.as_fitted(self.before_tail(self.since_start(triangle))) is triangle:
            bound._fit_member = fit_member
        return bound.fit(data, measure, seed)

    def fit_member(self, name: str, triangle: Triangle, measure: Measure) -> Forecast:
        """The forecast of a registered model, with this one's exclusions."""
        exclusions = self.exclusions_of(measure)
        if self._fit_member:
            return self._fit_member(name, measure, exclusions)
        return get_model(name, exclude=exclusions).fit(triangle, measure, DEFAULT_SEED)

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        assert forecast.fitted is not None
        if self.method == "fixed" and self.exclude:
            yield no_effect("exclude", 'method = "fixed" cannot leave link ratios out')
        elif self.exclude and _usable(forecast.fitted, forecast.measure)[0] == ("paid",):
            for rule in self.exclude:
                if rule.measure == "incurred":
                    yield no_effect(f"exclude ({rule})", "only paid amounts are read")

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        if self.method == "fixed" and self.exclude:
            return self.model_copy(update={"exclude": ()})._forecast(data, measure, seed)
        return super()._forecast(data, measure, seed)

    def _project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """Each member has cut a part-elapsed origin back already."""
        return self.project(triangle, measure, seed)

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        pool = WeightedMembers.of(triangle, measure, self)
        first, base = pool.members[f"additive:{measure}"], triangle.latest(measure)
        reserves = {
            name: float((member.ultimate - base).sum()) for name, member in pool.members.items()
        }
        shares = ", ".join(f"{name} {w:.0%}" for name, w in pool.weights.items() if w)
        forecast = Forecast.of(
            triangle,
            measure,
            pool.ultimate,
            unearned=pool.unearned,
            diagnostics={"weight": pool.weights, "development": reserves, **first.diagnostics},
            notes=(f"The members are {shares}.", *first.notes),
            warnings=pool.warnings,
        )
        if speed := pool.level.experience[measure].speed:
            note = f"The speed of settlement changes by {speed:+.1%} a year, from origin to origin."
            diagnostics = {**forecast.diagnostics, "speed": speed}
            forecast = replace(forecast, diagnostics=diagnostics, notes=(*forecast.notes, note))
        within, parameter = pool.within(), pool.within("parameter_covariance")
        if within is None or parameter is None:
            reason = "There is no standard error: no age has two increments to compare."
            return replace(forecast, warnings=(*forecast.warnings, reason))

        spread = (FIXED_SPREADS if self.method == "fixed" else SPREADS)[pool.used]
        to_come, past_error = forecast.ultimate - base, calendar_error(pool.level)
        noise = spread.noise * within + pool.between
        shared_se = spread.shared_error(to_come, within, past_error)
        shared = np.outer(shared_se, shared_se)
        if self.method == "adaptive":
            width = float(ratio(shared_se.sum(), abs(to_come).sum()))
            figures = {"shared_factor_cv": width, "calendar_error": past_error}
            forecast = replace(forecast, diagnostics={**forecast.diagnostics, **figures})
        mack = pool.members.get(f"mack:{pool.used[-1]}")
        return with_scale_checked(
            replace(
                forecast,
                covariance=noise + shared,
                parameter_covariance=spread.noise * parameter + pool.between + shared,
                one_year_covariance=_one_year(noise + shared, mack),
                draws=forecast.ultimate + spread.draw(noise, shared_se, seed),
            )
        )


def _usable(triangle: Triangle, measure: Measure) -> tuple[tuple[Measure, ...], tuple[str, ...]]:
    """The measures that a forecast rests on, and the warning if incurred is left out."""
    if measure == "incurred" or len(triangle.measures) < 2:
        return (measure,), ()
    try:
        require_incurred(triangle)
    except Refusal as refusal:
        return (measure,), (f"The members that read incurred are left out. {refusal}",)
    return triangle.measures, ()


def _one_year(covariance: Matrix, mack: Forecast | None) -> Matrix | None:
    """The one-year covariance: each origin has the same one-year share of its MSEP as in Mack's."""
    if mack is None or mack.covariance is None or mack.one_year_covariance is None:
        return None
    one_year_share = ratio(
        np.diag(mack.one_year_covariance), np.diag(mack.covariance), otherwise=1.0
    )
    share = np.sqrt(one_year_share.clip(0, 1))
    return np.asarray(covariance * np.outer(share, share))
