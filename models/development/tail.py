"""Development beyond the last age: given, fitted, or from the case estimates (Neuhaus 4.12)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, added, ratio, widen
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Options, no_effect
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development import patterns
from runoff.models.development.factors import DevelopmentFactors, FactorOptions
from runoff.models.development.tail_curves import (
    CURVES,
    ROUNDING,
    Curve,
    FittedCurve,
    fit_curve,
    original_bondy,
)

LARGE_TAIL = 1.25
"""A tail factor above this that was not given is a warning."""
MISFIT_SHARE, LEAST_MISFIT = 0.25, 0.02
"""A warning is due if a curve misses the factors that it replaces by this share of their growth,
and by at least this much.
"""
ABSURD_TAIL = 1e9
CURVE_YEARS = 100


@dataclass(frozen=True, eq=False)
class AppliedTail:
    """A tail as it applies to one triangle."""

    increments: Vector
    """What each period of the tail adds, as a share of the amount at the attachment age."""
    passed: Integers
    """How many of those periods each origin has behind it."""
    variance: float
    """The variance of the estimated tail factor."""
    sigma2: float
    """The process variance of an origin's tail, per unit of its amount at the attachment age."""
    note: str
    given: bool
    """Whether the actuary selected the tail, so that its size needs no warning."""
    curve: FittedCurve | None = None
    """The curve that the increments follow, with its factors at all ages and its fit."""
    warnings: tuple[str, ...] = ()

    @property
    def factor(self) -> float:
        """The tail factor, from the attachment age to the ultimate."""
        return float(1 + self.increments.sum())

    @property
    def ahead(self) -> Matrix:
        """The increments that each origin has still to come, by origin and period from now on."""
        steps = self.passed[:, None] + np.arange(len(self.increments))
        return np.asarray(widen(self.increments, int(steps.max()) + 1)[steps])

    @property
    def growth_so_far(self) -> Vector:
        """The factor by which each origin has grown within the tail so far."""
        growth = np.append(1.0, 1 + self.increments.cumsum())
        return np.asarray(growth[np.minimum(self.passed, len(self.increments))])


class Tail(Options):
    """The option `tail`. It needs exactly one of `factor`, `factors` and `curve`.

    That value alone is short for the table: `tail = 1.05` means `tail = {factor = 1.05}`.
    """

    factor: PositiveFloat | None = None
    """One factor from the attachment age to the ultimate."""
    factors: tuple[PositiveFloat, ...] = ()
    """A factor for each development period after the attachment age."""
    curve: Curve | None = None
    """The curve that is fitted to the development factors, and extrapolated."""
    from_age: int | None = Field(default=None, ge=1)
    """The curve is fitted to the factors from this age in months on; by default to all."""
    to_age: int | None = Field(default=None, ge=1)
    """The curve is fitted to the factors that end by this age in months; by default to all."""
    attach_age: int | None = Field(default=None, ge=1)
    """The age in months from which the tail replaces the model's own development. By default it is
    the last age.
    """
    years: int | None = Field(default=None, ge=1, le=100)
    """For how long after that age a factor is paid, or a curve is followed.

    By default a factor is paid until twelve months after the last age, and a curve for 100 years.
    """
    se: float | None = Field(default=None, ge=0)
    """The standard error of the tail factor, in place of the estimated one."""

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"Give a factor, a list of factors, or a curve: {', '.join(CURVES)}.")
        return tail_table(value)

    @model_validator(mode="before")
    @classmethod
    def _from_release_0_1(cls, value: Any) -> Any:
        """Read options stored by release 0.1, which wrote `years = 100` even if not given."""
        keys = {"factor", "factors", "curve", "from_age", "years", "se"}
        dumped = isinstance(value, dict) and value.keys() == keys and value["years"] == CURVE_YEARS
        return value | {"years": None} if dumped else value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.factor, self.factors, self.curve))) != 1:
            raise ValueError("Give one of factor, factors and curve.")
        if self.from_age and self.to_age and self.to_age <= self.from_age:
            raise ValueError(
                "to_age is where the last fitted factor ends: give one after from_age."
            )
        return self

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        if self.from_age and not self.curve:
            yield no_effect(
                "tail.from_age",
                "it is the first age that a curve fits, and this tail is given. To start the tail "
                f"at that age, set attach_age = {self.from_age}",
            )
        if self.to_age and not self.curve:
            yield no_effect(
                "tail.to_age", "it is the last age that a curve fits, and this tail is given"
            )
        elif self.to_age and self.to_age > (last := (forecast.years or data.triangle()).ages[-1]):
            yield no_effect("tail.to_age", f"the last age is {last} months")
        if self.years and self.factors:
            yield no_effect("tail.years", "a list of factors has one for each period")
        if self.se is not None and forecast.covariance is None:
            yield no_effect("tail.se", "the model gives no standard error")

    def attachment(self, triangle: Triangle) -> int:
        """The age in months at which the tail starts."""
        ages = triangle.ages[triangle.ages >= min(triangle.origin_months, triangle.ages[-1])]
        if self.attach_age is not None and self.attach_age not in ages:
            raise Refusal(
                f"The tail cannot attach at age {self.attach_age}. Give an attach_age from "
                f"{ages[0]} to {ages[-1]} months in steps of {triangle.step}, or leave it out."
            )
        return self.attach_age or int(ages[-1])

    def extend(
        self, triangle: Triangle, measure: Measure, ladder: DevelopmentFactors | None
    ) -> AppliedTail:
        """Apply the tail to a triangle. `ladder` gives a curve its factors, and the variances."""
        periods_a_year, age = patterns.steps_a_year(triangle), self.attachment(triangle)
        curve = curve_variance = None
        column = int(np.searchsorted(triangle.ages, age))
        if self.curve:
            assert ladder is not None
            curve = self._fit(self.curve, triangle, ladder.factors)
            followed = 1 + column + np.arange((self.years or CURVE_YEARS) * periods_a_year)
            increments, curve_variance = (
                _increments(curve.growth(followed)),
                curve.variance(followed),
            )
        elif self.factors:
            increments = np.diff(np.cumprod([1.0, *self.factors]))
        else:
            replaced = len(triangle.ages) - 1 - column
            steps = self.years * periods_a_year if self.years else replaced + periods_a_year
            increments = np.full(steps, ((self.factor or 1.0) - 1) / steps)
        variance, sigma2 = _tail_variances(ladder, float(increments.sum()))
        if self.se is not None:
            variance = self.se**2
        elif curve_variance is not None:
            variance = curve_variance
        source = f"by the {self.curve} curve" if self.curve else "as given"
        factor = 1 + increments.sum()
        note = f"The tail after age {age} months is a factor of {factor:.4f}, {source}."
        passed = np.maximum(triangle.latest_age(measure) - column, 0)
        if passed.any():
            note += " An older origin gets the part of it that it has not yet passed."
        misfit = tuple(_misfit(curve, column, triangle)) if curve else ()
        return AppliedTail(increments, passed, variance, sigma2, note, not curve, curve, misfit)

    def in_range(self, triangle: Triangle) -> Mask:
        """The development periods between `from_age` and `to_age`."""
        ages = triangle.ages
        return (ages[:-1] >= (self.from_age or 0)) & (ages[1:] <= (self.to_age or ages[-1]))

    def _fit(self, curve: Curve, triangle: Triangle, factors: Vector) -> FittedCurve:
        in_range = self.in_range(triangle)
        if (self.from_age or self.to_age) and not in_range.any():
            raise Refusal(
                f"No factor lies between the tail's from_age and to_age: the ages run from "
                f"{triangle.ages[0]} to {triangle.ages[-1]} months in steps of {triangle.step}. "
                "Give the tail as a factor, or fit it to other ages."
            )
        names_one = self.from_age and in_range.sum() == 1
        if curve == "bondy" and names_one and factors[in_range][0] > 1 + ROUNDING:
            return original_bondy(factors, int(in_range.argmax()))
        return fit_curve(curve, factors, in_range)


def tail_table(value: Any) -> Any:
    """The table that a short form of the option `tail` stands for."""
    keys = {int: "factor", float: "factor", list: "factors", tuple: "factors", str: "curve"}
    return next(({key: value} for kind, key in keys.items() if isinstance(value, kind)), value)


def _misfit(curve: FittedCurve, column: int, triangle: Triangle) -> Iterator[str]:
    """Warn if a curve that attaches at this column is far from the factors that it replaces."""
    fitted, observed = curve.fitted[column:].prod(), curve.observed[column:].prod()
    if abs(fitted - observed) > max(MISFIT_SHARE * abs(observed - 1), LEAST_MISFIT):
        yield (
            f"From age {triangle.ages[column]} to {triangle.ages[-1]} months the {curve.name} "
            f"curve gives a factor of {fitted:.3f}, and the factors that it replaces "
            f"{observed:.3f}. Compare another curve, from_age or attach_age."
        )


def _increments(growth: Vector) -> Vector:
    """A curve's increments. Its last thousandth is paid together, so that the cash flows end."""
    with np.errstate(over="ignore"):
        cumulative = np.cumprod(np.append(1.0, 1 + growth))
    if cumulative[-1] > ABSURD_TAIL:
        raise Refusal(
            f"The curve gives a tail factor of over {ABSURD_TAIL:,.0f}. Give the tail as a factor, "
            "attach it at a later age, or fit it to other ages."
        )
    end = int(np.searchsorted(cumulative - 1, 0.999 * (cumulative[-1] - 1)))
    return np.diff(np.append(cumulative[: max(end, 1)], cumulative[-1]))


def with_tail(
    forecast: Forecast,
    triangle: Triangle,
    extension: AppliedTail,
    seed: int,
    level: Vector,
) -> Forecast:
    """Add the tail of each origin's `level`, which is its amount at the attachment age."""
    flows = patterns.after_last_age(
        forecast.before_tail(triangle), level[:, None] * extension.ahead
    )
    tail = flows.sum(axis=1)
    warnings = (*forecast.warnings, *extension.warnings)
    if extension.factor > LARGE_TAIL and not extension.given:
        warnings += (f"The tail factor is {extension.factor:.2f}.",)
    scale = np.where(forecast.ultimate != 0, 1 + ratio(tail, forecast.ultimate), extension.factor)
    moved = forecast.moved(
        forecast.ultimate + tail,
        np.diag(scale.clip(min(1.0, extension.factor), max(1.0, extension.factor))),
        tail=tail,
        development=None if forecast.development is None else added(forecast.development, flows),
        diagnostics={**forecast.diagnostics, "tail_factor": extension.factor},
        notes=(*forecast.notes, extension.note),
        warnings=warnings,
    )
    return _with_tail_error(moved, triangle, extension, level, flows, seed)


def with_incurred_tail(forecast: Forecast, triangle: Triangle, seed: int) -> Forecast:
    """Add the default paid tail, which comes from the case estimates of the oldest origins.

    The paid ultimates of the oldest twelve months are raised to their incurred, where that is
    higher, and younger origins get the same factor. If those months hold under half a typical
    year's cost, younger ones count with them. The part of a reserve that a given prior ultimate
    sets gets no tail, as the prior includes one.
    """
    if triangle.incurred is None or forecast.payments is None:
        return forecast
    incurred = triangle.latest("incurred")
    half_a_years_cost = patterns.low_volume_threshold(incurred) * 12 / triangle.origin_months
    oldest = patterns.oldest(triangle.valuation - triangle.starts, incurred, half_a_years_cost)
    shortfall = np.maximum(incurred - forecast.ultimate, 0.0) * oldest
    if not shortfall.any():
        return forecast
    share = float(ratio(shortfall.sum(), max(forecast.ultimate[oldest].sum(), 0.0)))
    # With nothing paid at the oldest ages there is no proportion: only those origins are raised.
    unbudgeted = forecast.ultimate - (0.0 if forecast.budgeted is None else forecast.budgeted)
    level = np.where(oldest, shortfall / (share or 1.0), unbudgeted if share > 0 else 0.0)
    ladder = plain_factors(forecast.fitted or triangle, "paid")
    extension = Tail(factor=1 + (share or 1.0)).extend(triangle, "paid", ladder)
    note = f"The tail is incurred over paid at the oldest ages: a factor of {1 + share:.4f}."
    paying = replace(forecast, development=forecast.payments)
    moved = with_tail(paying, triangle, replace(extension, note=note, given=False), seed, level)
    development = None if forecast.development is None else moved.development
    return replace(moved, payments=moved.development, development=development)


def plain_factors(triangle: Triangle, measure: Measure) -> DevelopmentFactors | None:
    """The volume-weighted factors, if the triangle has them."""
    try:
        return FactorOptions().estimate(triangle, measure)
    except Refusal:
        return None


def _tail_variances(ladder: DevelopmentFactors | None, growth: float) -> tuple[float, float]:
    """The tail factor's variance and sigma2, as of a period that develops as much (Mack 1999).

    Log-linear trends over the development periods are fitted to |f - 1|, Var(f) and sigma2. The
    last two are read where the first equals `growth`, or at the last period if it does not fall.
    """
    if ladder is None or ladder.sigma2 is None or ladder.factor_variance is None or growth == 0:
        return 0.0, 0.0
    power = ladder.power[-1]
    unit = ladder.typical_amount ** (power - ladder.power)  # As if all ages had the last's average.
    unit *= abs(ladder.square[:, -1]).mean() ** (1 - power)
    series, lines = (abs(ladder.factors - 1), ladder.factor_variance, ladder.sigma2 * unit), []
    for values in series:
        steps = np.flatnonzero(values > 1e-12 * values.max())
        flat = [0.0, np.log(values.max()) if values.any() else -np.inf]
        lines.append(np.polyfit(steps, np.log(values[steps]), 1) if len(steps) > 1 else flat)
    (slope, start), last = lines[0], len(ladder.factors) - 1
    place = np.clip((np.log(abs(growth)) - start) / slope, 0, last + 1) if slope < 0 else last
    variance, sigma2 = (float(np.exp(np.polyval(line, place))) for line in lines[1:])
    return variance, sigma2


def _with_tail_error(
    forecast: Forecast,
    triangle: Triangle,
    extension: AppliedTail,
    level: Vector,
    flows: Matrix,
    seed: int,
) -> Forecast:
    """Add the tail's own prediction error, which is independent of that up to the last age."""
    if forecast.covariance is None:
        return forecast
    share_left = ratio(abs(extension.ahead).sum(axis=1), abs(extension.increments).sum())
    exposed = level * np.where(extension.passed > 0, share_left, 1.0)
    process, parameter_se = extension.sigma2 * abs(exposed), np.sqrt(extension.variance) * exposed
    parameter = np.outer(parameter_se, parameter_se)
    changes: dict[str, Any] = {"covariance": forecast.covariance + np.diag(process) + parameter}
    if forecast.parameter_covariance is not None:
        changes["parameter_covariance"] = forecast.parameter_covariance + parameter
    if forecast.one_year_covariance is not None:
        first_year_share = ratio(
            abs(flows[:, : patterns.steps_a_year(triangle)]).sum(axis=1), abs(flows).sum(1)
        )
        first_year = np.diag(process * first_year_share) + parameter * first_year_share.max() ** 2
        changes["one_year_covariance"] = forecast.one_year_covariance + first_year
    if forecast.draws is not None:
        normal = np.random.default_rng([seed, 412]).normal(
            size=(len(forecast.draws), 1 + len(level))
        )
        normal -= normal.mean(axis=0)
        changes["draws"] = (
            forecast.draws + normal[:, :1] * parameter_se + normal[:, 1:] * np.sqrt(process)
        )
    return replace(forecast, tail_se=float(np.sqrt(process.sum() + parameter.sum())), **changes)
