"""Development factors, their variances, and the actuary's say in them (Neuhaus 7.4, 7.8)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Ratios
from runoff.models.core.options import no_effect
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding, Reasons
from runoff.models.development.patterns import bridged_links, grain_advice, links

type VarianceRule = Literal["mack", "log-linear"]

_UNUSABLE = "Every ratio {ages} is excluded or undefined. Choose that factor, or exclude less."


@dataclass(frozen=True, eq=False)
class DevelopmentFactors:
    """The factors of a triangle by step of age, and the ratios behind them by origin and step."""

    factors: Vector
    square: Matrix
    """The triangle with the cells ahead filled in by the factors."""
    weights: Matrix
    """Each ratio's weight in its factor, which is zero if it is not used."""
    power: int
    """A ratio's weight is its first position to this power, and its variance gamma over that."""
    gamma: Vector | None
    factor_variance: Vector | None
    ratios: Ratios
    residuals: Matrix
    from_nothing: Mask
    """The steps that start from a total of zero, and so have no factor."""
    interpolated: int
    """How many factors rest on movements across unknown periods alone."""
    own_gamma: Vector
    """Gamma before it is extended: NaN for the steps that have too few ratios."""

    @cached_property
    def to_last_age(self) -> Vector:
        """The factor from each age to the last."""
        return np.append(np.cumprod(self.factors[::-1])[::-1], 1.0)

    @property
    def reached(self) -> Vector:
        """The share of the last age's amount that each age has reached."""
        started = np.append(self.from_nothing[::-1].cumsum()[::-1] == 0, True)
        return ratio(started, self.to_last_age)


class Factors(Excluding):
    """How factors are chosen: the window first, then the exclusions, then the chosen factors."""

    average: Literal["volume", "simple"] = "volume"
    last: int | None = Field(default=None, ge=1)
    """Use only so many of the latest ratios of each step."""
    factors: dict[PositiveInt, PositiveFloat] = Field(default_factory=dict)
    """Chosen factors, by the age in months from which they start."""
    pattern: tuple[PositiveFloat, ...] = ()
    """The share of the ultimate reached at each age. It replaces all the factors."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.pattern and self.factors:
            raise ValueError("Give either a pattern or factors.")
        if self.pattern and self.pattern[-1] > 1 + 1e-9:
            raise ValueError("A pattern holds shares of the ultimate, such as [0.4, 0.8, 1.0].")
        return self

    def estimate(
        self, triangle: Triangle, measure: Measure, rule: VarianceRule = "mack"
    ) -> DevelopmentFactors:
        amounts, power = triangle.amounts(measure), int(self.average == "volume")
        first, second, observed = plain = links(amounts)
        before, after, linked = plain if observed.any(axis=0).all() else bridged_links(amounts)
        reasons = self._reasons(triangle, measure, linked, before)
        used = linked & (reasons == "")
        before, after = before * used, after * used
        own = ratio(after, before)
        weights = before if power else used.astype(float)
        total = weights.sum(axis=0)
        estimated = ratio((after if power else own).sum(axis=0), total, otherwise=1.0)
        chosen = self.chosen(triangle)
        factors = np.where(np.isnan(chosen), estimated, chosen)

        defined = used & observed & (before != 0)
        errors = (own - (factors if self.pattern else estimated)) * np.sqrt(abs(weights)) * defined
        freedom = np.maximum(defined.sum(axis=0) - (not self.pattern), 0)
        gamma = own_gamma = ratio((errors**2).sum(axis=0), freedom, otherwise=np.nan)
        residuals = np.where(defined, ratio(errors, np.sqrt(gamma)), np.nan)
        known = not np.isnan(gamma).all()
        gamma = extend_variances(gamma, rule) if known else gamma
        # A chosen factor is no surer than the estimate that it replaces, or than one ratio.
        precision = ratio(total**2, abs(weights).sum(axis=0))
        square = _complete(triangle, measure, factors)
        precision = np.where(precision > 0, precision, abs(square[0, :-1]) ** power)
        needed = np.isnan(chosen) & triangle.ahead(measure)[:, 1:].any(axis=0)
        require_ratios(triangle, measure, needed & ~used.any(axis=0), linked, _UNUSABLE)

        reasons[:, ~np.isnan(chosen)] = "replaced by a chosen factor"
        return DevelopmentFactors(
            factors=factors,
            square=square,
            weights=weights,
            power=power,
            gamma=gamma if known else None,
            factor_variance=ratio(gamma, precision) * (not self.pattern) if known else None,
            ratios=Ratios(observed, ratio(second, first, otherwise=np.nan), reasons),
            residuals=np.column_stack([np.full(len(amounts), np.nan), residuals]),
            from_nothing=np.isnan(chosen) & (total == 0) & (after.sum(axis=0) != 0),
            interpolated=int((linked.any(axis=0) & ~observed.any(axis=0)).sum()),
            own_gamma=own_gamma,
        )

    def chosen(self, triangle: Triangle) -> Vector:
        """The factor that is given for each step, or NaN."""
        ages = triangle.ages[:-1].tolist()
        if self.pattern:
            shares = np.append(self.pattern, np.ones(len(triangle.ages)))[: len(triangle.ages)]
            return np.asarray(shares[1:] / shares[:-1])
        for age in sorted(self.factors.keys() - set(ages)):
            raise Unmatched(
                f"The factor chosen from age {age} matches no step: the ages run from "
                f"{triangle.ages[0]} to {triangle.ages[-1]} months in steps of {triangle.step}. "
                "Beyond the last age, give a tail."
            )
        return np.array([self.factors.get(age, np.nan) for age in ages])

    def window(self, ratios: Mask) -> Mask:
        """Those of the `ratios` that are among the latest of their step."""
        return ratios & (ratios[::-1].cumsum(axis=0)[::-1] <= self.last) if self.last else ratios

    def beyond(self, triangle: Triangle) -> tuple[float, ...]:
        """The factors that the pattern leaves for after the last age."""
        shares = np.append(self.pattern[len(triangle.ages) - 1 :], 1.0)
        return tuple(np.trim_zeros(shares[1:] / shares[:-1] - 1, "b") + 1)

    def _reasons(
        self, triangle: Triangle, measure: Measure, linked: Mask, before: Matrix
    ) -> Reasons:
        reasons = self.excluded(triangle, measure)[:, 1:]
        reasons[linked & ~self.window(linked)] = f"not among the last {self.last}"
        if self.average == "simple":
            reasons[(before == 0) & (reasons == "")] = "undefined: it starts from zero"
        return reasons


def by_step(triangle: Triangle, values: Vector) -> dict[str, float]:
    """Label a value for each step of age, as in "12-24"."""
    ages = triangle.ages.tolist()
    return {f"{ages[k]}-{ages[k + 1]}": value for k, value in enumerate(values.tolist())}


def _complete(triangle: Triangle, measure: Measure, factors: Vector) -> Matrix:
    ahead = triangle.ahead(measure)
    growth = np.where(ahead, np.append(1.0, factors), 1.0).cumprod(axis=1)
    return np.where(ahead, triangle.latest(measure)[:, None] * growth, triangle.amounts(measure))


def require_ratios(
    triangle: Triangle, measure: Measure, lacking: Mask, linked: Mask, unusable: str
) -> None:
    """Refuse if a step is `lacking` a ratio. `unusable` says why, where its `{ages}` have some."""
    for step in np.flatnonzero(lacking):
        ages = f"from age {triangle.ages[step]} to {triangle.ages[step + 1]} months"
        if not linked[:, step].any():
            raise Refusal(f"No origin is observed {ages}. {grain_advice(triangle, measure)}")
        raise Refusal(unusable.format(ages=ages, measure=measure))


def unused_variance_rule(gamma: Vector, rule: VarianceRule) -> Iterator[str]:
    """The warning, if any, that `last_variance` finds nothing to do in these variances."""
    if rule == "mack":
        return
    if not np.isnan(gamma).any():
        yield no_effect("last_variance", "every step has ratios enough for a variance of its own")
    elif (gamma > 0).sum() < 2:
        yield no_effect("last_variance", "a line needs two steps with a variance above zero")


def extend_variances(gamma: Vector, rule: VarianceRule) -> Vector:
    """Variances for the steps that have fewer than two ratios."""
    gamma, steps = gamma.copy(), np.arange(len(gamma))
    missing, positive = np.isnan(gamma), gamma > 0
    if rule == "log-linear" and positive.sum() > 1:
        line = np.polyfit(steps[positive], np.log(gamma[positive]), 1)
        return np.where(missing, np.exp(np.polyval(line, steps)), gamma)
    for step in steps[missing]:
        if step < 2:
            gamma[step] = np.interp(step, steps[~missing], gamma[~missing])
        else:
            older, last = gamma[step - 2 : step]
            gamma[step] = min(last**2 / older if older else 0.0, older, last)
    return gamma
