"""Development factors, their variances, and the actuary's selections (Neuhaus 7.4, 7.8).

With C the cumulative amounts, F = C[k + 1] / C[k] an origin's link ratio, and w = C[k]^power[k]
(Mack 1999, whose name for the power is alpha):

    f[k] = sum(w F) / sum(w)
    sigma2[k] = sum(w (F - f[k])^2) / (n[k] - 1)
    Var(f[k]) = sigma2[k] / sum(w)

The sums are over the n[k] link ratios in use. Ratios that are dropped as the highest or lowest
leave f[k] and the sum in Var(f[k]), but sigma2[k] is estimated before they go: the future will have
its extremes too. `sigma2` is Mack's name; Neuhaus writes gamma. A "step" is a development period,
from one age to the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Ratios
from runoff.models.core.options import no_effect
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding, Reasons
from runoff.models.development.patterns import (
    bridged_links,
    cumulative_factors,
    grain_advice,
    growth_ahead,
    links,
    volume_weighted,
)

type VarianceRule = Literal["mack", "log-linear"]
type Average = Literal["volume", "simple", "regression"]
type Averages = Annotated[tuple[Average, ...], Field(min_length=1)]
type Counts = Annotated[tuple[NonNegativeInt, ...], Field(min_length=1)]

POWERS = {"simple": 0, "volume": 1, "regression": 2}
"""Each average weights a link ratio by this power of the amount that it starts from."""
BY_AGE = ("average", "last", "drop_high", "drop_low")
"""The options that take one value for all ages, or a list with one for each."""

_UNUSABLE = "Every link ratio {ages} is excluded or undefined. Choose that factor, or exclude less."


@dataclass(frozen=True, eq=False)
class DevelopmentFactors:
    """A triangle's factors by development period, and the link ratios behind them."""

    factors: Vector
    square: Matrix
    """The triangle with the cells ahead filled in by the factors."""
    weights: Matrix
    """Each link ratio's weight w in its factor, which is zero if it is not used."""
    dropped: Mask
    """The link ratios that are left out as the highest or lowest. They still count in `sigma2`."""
    power: Integers
    """The power of each development period's average, as in `POWERS`."""
    typical_amount: Vector
    """The mean amount that each period's link ratios start from. `sigma2` is in its `power`."""
    sigma2: Vector | None
    """Mack's variance parameters, or None if no development period has two link ratios."""
    factor_variance: Vector | None
    ratios: Ratios
    residuals: Matrix
    unusable: Mask
    """The steps that have neither a link ratio in use nor a selected factor."""
    from_nothing: Mask
    """The steps that start from a total of zero, and so have no factor."""
    interpolated: int
    """How many factors have no observed link ratio, and are interpolated across unknown cells."""
    observed_sigma2: Vector
    """`sigma2` before extrapolation: NaN where there are too few link ratios."""

    @cached_property
    def to_last_age(self) -> Vector:
        """The cumulative development factor (CDF) from each age to the last."""
        return cumulative_factors(self.factors)

    @property
    def share_developed(self) -> Vector:
        """The share of the last age's amount that is developed at each age: 1 / CDF."""
        started = np.append(self.from_nothing[::-1].cumsum()[::-1] == 0, True)
        return ratio(started, self.to_last_age)


class FactorOptions(Excluding):
    """The options that select factors.

    `last` applies first, then `exclude`, then `drop_high` and `drop_low`, then `factors`.
    """

    average: Average | Averages = "volume"
    """How the link ratios of a development period are averaged: weighted by the amounts that they
    start from, equally, or by the squares of those amounts (a regression through the origin). A
    list has one for each age from the first, and its last holds for all later ages.
    """
    last: PositiveInt | Counts | None = None
    """Use only the latest so many link ratios of each development period. By default, all. It may
    be a list by age, in which 0 means all.
    """
    drop_high: NonNegativeInt | Counts = 0
    """How many of the highest link ratios to leave out of each factor, or a list of that by age.
    Nothing is dropped at an age that would have no ratio left.
    """
    drop_low: NonNegativeInt | Counts = 0
    """The same for the lowest link ratios."""
    factors: dict[PositiveInt, PositiveFloat] = Field(default_factory=dict)
    """Selected factors in place of the estimates, by the age in months from which they start."""
    pattern: tuple[PositiveFloat, ...] = ()
    """The share of the ultimate that is developed at each age. It replaces all the factors."""

    @field_validator(*BY_AGE, mode="wrap")
    @classmethod
    def _one_or_a_list(
        cls, value: Any, validate: ValidatorFunctionWrapHandler, field: ValidationInfo
    ) -> Any:
        """One sentence, in place of an error for each of the two forms."""
        try:
            return validate(value)
        except ValidationError:
            forms = {
                "average": '"volume", "simple" or "regression", or a list of those by age',
                "last": "a whole number from 1, or a list by age such as [3, 5, 0], where 0 is all",
            }
            counts = "a whole number from 0, or a list by age such as [1, 1, 0]"
            raise ValueError(f"Give {forms.get(field.field_name or '', counts)}.") from None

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
        """The factors and variances under these options. `rule` extrapolates the variances."""
        ladder = self.survey(triangle, measure, rule)
        if (lacking := ladder.unusable & triangle.ahead(measure)[:, 1:].any(axis=0)).any():
            linked = bridged_links(triangle.amounts(measure))[2]
            require_ratios(triangle, measure, lacking, linked, _UNUSABLE)
        return ladder

    def survey(
        self, triangle: Triangle, measure: Measure, rule: VarianceRule = "mack"
    ) -> DevelopmentFactors:
        """As `estimate`, but without a refusal where a factor is `unusable`."""
        amounts, power = triangle.amounts(measure), self.powers(len(triangle.ages) - 1)
        observed_before, observed_after, observed = before, after, linked = links(amounts)
        if not observed.any(axis=0).all():
            before, after, linked = bridged_links(amounts)
        reasons = self._reasons(triangle, measure, linked, before)
        used = linked & (reasons == "")
        before, after = before * used, after * used
        undropped_weights, undropped_mean = weights, estimated = _average(before, after, power)
        highest, lowest = self.extremes(before, after)
        if (dropped := highest | lowest).any():
            weights, estimated = _average(before * ~dropped, after * ~dropped, power)
            reasons[highest], reasons[lowest] = "among the highest", "among the lowest"
        total_weight = weights.sum(axis=0)
        chosen = self.chosen(triangle)
        factors = np.where(np.isnan(chosen), estimated, chosen)

        defined = used & observed & (before != 0)
        # A given pattern is taken as known: it uses no degree of freedom and has no variance.
        means, parameters = (factors, 0) if self.pattern else (undropped_mean, 1)
        errors = (ratio(after, before) - means) * np.sqrt(abs(undropped_weights)) * defined
        freedom = np.maximum(defined.sum(axis=0) - parameters, 0)
        sigma2 = observed_sigma2 = ratio((errors**2).sum(axis=0), freedom, otherwise=np.nan)
        residuals = np.where(defined, ratio(errors, np.sqrt(sigma2)), np.nan)
        has_variance = not np.isnan(sigma2).all()
        typical_amount = ratio(abs(before).sum(axis=0), (before != 0).sum(axis=0), otherwise=1.0)
        if has_variance:
            # Averages of different powers have variances in different units.
            for wanted in set(power[np.isnan(sigma2)].tolist()):
                comparable = observed_sigma2 * typical_amount ** (wanted - power)
                sigma2 = np.where(power == wanted, extend_variances(comparable, rule), sigma2)
        # A selected factor has the variance of the estimate that it replaces, or of one link ratio.
        precision = ratio(total_weight**2, abs(weights).sum(axis=0))
        square = _complete(triangle, measure, factors)
        precision = np.where(precision > 0, precision, abs(square[0, :-1]) ** power)
        factor_variance = np.zeros_like(sigma2) if self.pattern else ratio(sigma2, precision)

        reasons[:, ~np.isnan(chosen)] = "replaced by a chosen factor"
        return DevelopmentFactors(
            factors=factors,
            square=square,
            weights=weights,
            dropped=dropped,
            power=power,
            typical_amount=typical_amount,
            sigma2=sigma2 if has_variance else None,
            factor_variance=factor_variance if has_variance else None,
            ratios=Ratios(
                observed, ratio(observed_after, observed_before, otherwise=np.nan), reasons
            ),
            residuals=np.column_stack([np.full(len(amounts), np.nan), residuals]),
            unusable=np.isnan(chosen) & ~used.any(axis=0),
            from_nothing=np.isnan(chosen) & (total_weight == 0) & (after.sum(axis=0) != 0),
            interpolated=int((linked.any(axis=0) & ~observed.any(axis=0)).sum()),
            observed_sigma2=observed_sigma2,
        )

    def chosen(self, triangle: Triangle) -> Vector:
        """The selected factor of each development period, or NaN where it is to be estimated."""
        ages = triangle.ages[:-1].tolist()
        if self.pattern:
            shares = np.append(self.pattern, np.ones(len(triangle.ages)))[: len(triangle.ages)]
            return np.asarray(shares[1:] / shares[:-1])
        if unmatched := self.factors.keys() - set(ages):
            age = min(unmatched)
            raise Unmatched(
                f"The factor chosen from age {age} matches no development period: the ages run "
                f"from {triangle.ages[0]} to {triangle.ages[-1]} months in steps of "
                f"{triangle.step}. Beyond the last age, give a tail."
            )
        return np.array([self.factors.get(age, np.nan) for age in ages])

    def window(self, ratios: Mask) -> Mask:
        """Those of the link `ratios` that are among the `last` of their development period."""
        if not self.last:
            return ratios
        last = _by_age(self.last, ratios.shape[1])
        return np.asarray(ratios & ((ratios[::-1].cumsum(axis=0)[::-1] <= last) | (last == 0)))

    def powers(self, steps: int) -> Integers:
        """The power of the `average` in each of so many development periods."""
        averages = (self.average,) if isinstance(self.average, str) else self.average
        return _by_age(tuple(POWERS[average] for average in averages), steps)

    def extremes(self, before: Matrix, after: Matrix) -> tuple[Mask, Mask]:
        """The link ratios `after / before` that `drop_high` and `drop_low` leave out.

        A ratio that starts from zero has no rank. Of equal ratios, the one that starts from the
        larger amount ranks higher.
        """
        if not (self.drop_high or self.drop_low):
            return np.zeros(before.shape, bool), np.zeros(before.shape, bool)
        count = (before != 0).sum(axis=0)
        high, low = (_by_age(drop, len(count)) for drop in (self.drop_high, self.drop_low))
        # Rounded, so that ratios which are equal stay so in other units.
        ratios = ratio(after, before, otherwise=np.inf).round(12)
        rank = np.lexsort((before, ratios), axis=0).argsort(axis=0)
        ranked = (before != 0) & (count > high + low)
        return ranked & (rank >= count - high), ranked & (rank < low)

    def beyond(self, triangle: Triangle) -> tuple[float, ...]:
        """The factors that the pattern leaves for after the last age."""
        shares = np.append(self.pattern[len(triangle.ages) - 1 :], 1.0)
        return tuple(np.trim_zeros(shares[1:] / shares[:-1] - 1, "b") + 1)

    def _reasons(
        self, triangle: Triangle, measure: Measure, linked: Mask, before: Matrix
    ) -> Reasons:
        """Why each link ratio is not used, or "" if it is."""
        reasons = self.excluded(triangle, measure)[:, 1:]
        if self.last:
            older, last = linked & ~self.window(linked), _by_age(self.last, linked.shape[1])
            for count in set(last.tolist()):
                reasons[older & (last == count)] = f"not among the last {count}"
        if self.average != "volume":
            undefined = (before == 0) & (self.powers(linked.shape[1]) != 1)
            reasons[undefined & (reasons == "")] = "undefined: it starts from zero"
        return reasons


def _by_age(values: int | tuple[int, ...], steps: int) -> Integers:
    """A value for each of so many development periods. The last of a list carries on."""
    return np.atleast_1d(values).take(np.arange(steps), mode="clip")


def _average(before: Matrix, after: Matrix, power: Integers) -> tuple[Matrix, Vector]:
    """The weights w, and the factors. Both amounts are zero where a link ratio is not used.

    By volume, an amount that grows from zero counts too, although it has no link ratio.
    """
    by_volume = volume_weighted(before, after)
    if (power == 1).all():
        return before, by_volume
    weights = before**power * (before != 0)
    mean = ratio((weights * ratio(after, before)).sum(axis=0), weights.sum(axis=0), otherwise=1.0)
    return weights, np.where(power == 1, by_volume, mean)


def by_step(triangle: Triangle, values: Vector) -> dict[str, float]:
    """Label a value for each development period, as in "12-24"."""
    ages = triangle.ages.tolist()
    return {f"{ages[k]}-{ages[k + 1]}": value for k, value in enumerate(values.tolist())}


def _complete(triangle: Triangle, measure: Measure, factors: Vector) -> Matrix:
    ahead = triangle.ahead(measure)
    growth = growth_ahead(factors, ahead)
    return np.where(ahead, triangle.latest(measure)[:, None] * growth, triangle.amounts(measure))


def require_ratios(
    triangle: Triangle, measure: Measure, lacking: Mask, linked: Mask, unusable: str
) -> None:
    """Refuse if a development period is `lacking` a usable link ratio.

    `unusable` is the message for a period that has link ratios, none of which can be used. It may
    hold `{ages}` and `{measure}`.
    """
    if lacking.any():
        step = lacking.argmax()
        ages = f"from age {triangle.ages[step]} to {triangle.ages[step + 1]} months"
        if not linked[:, step].any():
            raise Refusal(f"No origin is observed {ages}. {grain_advice(triangle, measure)}")
        raise Refusal(unusable.format(ages=ages, measure=measure))


def unused_variance_rule(sigma2: Vector, rule: VarianceRule) -> Iterator[str]:
    """The warning, if any, that `last_variance` finds nothing to do in these variances."""
    if rule == "mack":
        return
    if not np.isnan(sigma2).any():
        yield no_effect(
            "last_variance", "every age has enough link ratios to estimate its variance"
        )
    elif (sigma2 > 0).sum() < 2:
        yield no_effect("last_variance", "a line needs two ages with a variance above zero")


def extend_variances(sigma2: Vector, rule: VarianceRule) -> Vector:
    """Fill in the variances that are NaN, because fewer than two link ratios are observed.

    Mack's rule is s[k] = min(s[k-1]^2 / s[k-2], s[k-2], s[k-1]); the first two periods are
    interpolated instead. "log-linear" reads them from a straight line through log(s), if two
    variances are above zero.
    """
    sigma2, steps = sigma2.copy(), np.arange(len(sigma2))
    missing, positive = np.isnan(sigma2), sigma2 > 0
    if rule == "log-linear" and positive.sum() > 1:
        line = np.polyfit(steps[positive], np.log(sigma2[positive]), 1)
        return np.where(missing, np.exp(np.polyval(line, steps)), sigma2)
    for step in steps[missing]:
        if step < 2:
            sigma2[step] = np.interp(step, steps[~missing], sigma2[~missing])
        else:
            older, last = sigma2[step - 2 : step]
            sigma2[step] = min(last**2 / older if older else 0.0, older, last)
    return sigma2
