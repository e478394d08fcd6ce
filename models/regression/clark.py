"""Clark's (2003) LDF and Cape Cod methods: a growth curve in place of a factor for each age."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import PositiveInt, model_validator

from runoff.models.base.cross_check import IMMATERIAL, against_chain_ladder, cross_checked
from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.base.model import ExcludingModel
from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, added, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development import patterns
from runoff.models.development.factors import by_step
from runoff.models.development.tail import CURVE_YEARS, LARGE_TAIL
from runoff.models.regression.growth_curves import (
    Ages,
    CurveIncrements,
    Growth,
    GrowthCurve,
    fit_curve,
)

MOST_FALLING = 0.05
"""A warning is due if the ages that fall in sum hold more than this share of all development."""


@dataclass(frozen=True, eq=False)
class ClarkFit:
    """A fitted curve, with each origin's expected cost at an infinite age."""

    curve: GrowthCurve
    expected: Vector
    slopes: Matrix
    """The derivatives of `expected` by the curve's two parameters."""
    level_covariance: Matrix
    """That of `expected` if the curve were known, divided by sigma2."""
    information: Matrix
    sigma2: float | None
    residuals: Matrix
    warnings: tuple[str, ...]

    def errors(self, share: Vector, slopes: Matrix) -> tuple[Vector, Matrix]:
        """The process variance and the parameter covariance of `expected` * `share`.

        `slopes` are the derivatives of `share`. The sum is what the delta method gives with the
        inverse of the whole information matrix, of the levels and the curve together.
        """
        assert self.sigma2 is not None
        gradient = self.slopes * share[:, None] + self.expected[:, None] * slopes
        of_curve = gradient @ np.linalg.solve(self.information, gradient.T)
        of_levels = self.level_covariance * np.outer(share, share)
        return self.sigma2 * abs(self.expected * share), self.sigma2 * (of_curve + of_levels)


class Clark(ExcludingModel):
    """Clark's growth curve, fitted to the increments by over-dispersed Poisson likelihood.

    reserve = level * (G(truncation age) - G(age)), with process and parameter error.
    """

    growth: Growth = "loglogistic"
    """The curve: "loglogistic", or "weibull", which has the lighter tail."""
    method: Literal["ldf", "cape-cod"] = "ldf"
    """Each origin has a level of its own ("ldf"), or all have one loss ratio ("cape-cod")."""
    truncation_age: PositiveInt | Literal["none"] | None = None
    """The age in months up to which the curve is followed, or "none" to follow it to its end.
    What lies beyond the last age is the tail. By default the curve stops at the last age.
    """

    @model_validator(mode="after")
    def _one_tail(self) -> Self:
        if self.tail and self.truncation_age:
            raise ValueError("With a truncation_age the curve is the tail. Give that or a tail.")
        return self

    def reads_volume(self) -> bool:
        return self.method == "cape-cod"

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        fit = self.estimate(triangle, measure)
        to_come, slopes, _ = fit.curve.to_come(Ages.of(triangle, np.append(0, triangle.ages)))
        tail_steps, at_end, slopes_at_end = self._beyond(fit.curve, triangle)
        future = -np.outer(fit.expected, np.diff(to_come)) * triangle.ahead(measure)
        development = triangle.by_period(future, measure)
        tail = fit.expected * tail_steps.sum()
        if tail_steps.size:
            flows = patterns.after_last_age(triangle, np.outer(fit.expected, tail_steps))
            development = added(development, flows)
        forecast = Forecast.of(
            triangle,
            measure,
            triangle.latest(measure) + future.sum(axis=1) + tail,
            tail=tail,
            development=development,
            residuals=fit.residuals,
            warnings=(*fit.warnings, *_falling_ages(triangle, measure)),
        )
        forecast = self._described(forecast, fit, triangle, 1 - to_come[1:], 1 - at_end)
        if fit.sigma2 is None:
            warning = "There is no standard error: there are no more increments than parameters."
            forecast = replace(forecast, warnings=(*forecast.warnings, warning))
            return cross_checked(forecast, triangle)

        def errors_from(column: Integers) -> tuple[Matrix, Matrix]:
            process, parameter = fit.errors(
                to_come[column] - at_end, slopes[column] - slopes_at_end
            )
            return np.diag(process) + parameter, parameter

        covariance, parameter = errors_from(triangle.latest_age(measure) + 1)
        of_tail = errors_from(np.full(len(tail), -1))[0].sum()
        forecast = replace(
            forecast,
            covariance=covariance,
            parameter_covariance=parameter,
            tail_se=float(np.sqrt(max(of_tail, 0.0))) if tail.any() else None,
        )
        if self.method == "ldf" and not self.exclusions_of(measure):
            forecast = replace(
                forecast, warnings=(*forecast.warnings, *_misfit(forecast, triangle))
            )
        return cross_checked(forecast, triangle)

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        if self.method == "ldf":
            return forecast.ultimate
        expected = forecast.diagnostics["expected_ultimate"]
        assert isinstance(expected, dict)
        return np.array(list(expected.values()))

    def estimate(self, triangle: Triangle, measure: Measure) -> ClarkFit:
        """Fit the curve and the levels. An increment may span unknown cells."""
        volume, groups, warnings = self._groups(triangle, measure)
        origin, first, last = self._movements(triangle, measure, volume > 0)
        amounts = patterns.movement_amounts(triangle.amounts(measure), origin, first, last)
        ages, volumes = Ages.of(triangle, np.append(0, triangle.ages)), groups * volume
        every = CurveIncrements(ages, first, last + 1, amounts, volumes[:, origin])
        # A level that is not above zero has no likelihood, and so no say in the curve.
        has_say = every.totals > 1e-9 * ((every.volumes > 0) @ abs(amounts))
        used = has_say @ groups[:, origin]
        if not used.any():
            raise Refusal(f"The {measure} amounts are not above zero, so no curve fits. Use mack.")
        if len(set(last[used].tolist())) < 3:
            raise Refusal("A growth curve needs increments at three ages or more. Use mack.")
        fitted = CurveIncrements(
            ages, first[used], last[used] + 1, amounts[used], every.volumes[has_say][:, used]
        )
        if (curve := fit_curve(self.growth, fitted)) is None:
            raise Refusal(
                f"The fit of the {self.growth} curve does not converge: the {measure} amounts do "
                "not rise and then level off as it does. Use the other growth, the other measure "
                "or mack."
            )

        share, share_slopes, _ = every.shares(curve)
        used_up = every.volumes @ share
        levels = ratio(every.totals, used_up)
        expected = levels @ volumes
        means = (expected[origin] * share)[used]
        errors = (amounts[used] - means) / np.sqrt(means)
        freedom = used.sum() - has_say.sum() - 2
        sigma2 = float(errors @ errors / freedom) if freedom > 0 else None
        residuals = np.full(triangle.future.shape, np.nan)
        if sigma2 is not None:
            residuals[origin[used], last[used]] = ratio(errors, np.sqrt(sigma2))
        level_slopes = -ratio(levels, used_up)[:, None] * (every.volumes @ share_slopes)
        return ClarkFit(
            curve=curve,
            expected=expected,
            slopes=volumes.T @ level_slopes,
            level_covariance=volumes.T * ratio(abs(levels), used_up) @ volumes,
            information=fitted.score_and_information(curve)[1],
            sigma2=sigma2,
            residuals=residuals,
            warnings=(*warnings, *_without_say(triangle, measure, ~has_say @ groups, expected)),
        )

    def _groups(self, triangle: Triangle, measure: Measure) -> tuple[Vector, Mask, list[str]]:
        """Each origin's volume, the origins (columns) that share each level, and any warning."""
        origins = len(triangle.origins)
        if self.method == "ldf":
            return np.ones(origins), np.eye(origins, dtype=bool), []
        volume, name = loss_ratio_volume(triangle, measure)
        warning = "There is no premium or exposure, so all origins are expected to cost the same."
        return volume, np.ones((1, origins), bool), [] if name else [warning]

    def _movements(
        self, triangle: Triangle, measure: Measure, has_volume: Mask
    ) -> tuple[Integers, Integers, Integers]:
        """The origin, first and last column of each increment that is not excluded.

        In the LDF method an origin that is wholly excluded has its latest amount as one increment.
        That sets its own level, and says nothing of the curve.
        """
        origin, first, last = patterns.movements(triangle.amounts(measure))
        kept = (self.excluded(triangle, measure)[origin, last] == "") & has_volume[origin]
        origin, first, last = origin[kept], first[kept], last[kept]
        if self.method == "cape-cod":
            return origin, first, last
        whole = np.setdiff1d(np.arange(len(has_volume)), origin)
        latest_age = triangle.latest_age(measure)[whole]
        return np.append(origin, whole), np.append(first, 0 * whole), np.append(last, latest_age)

    def _beyond(self, curve: GrowthCurve, triangle: Triangle) -> tuple[Vector, float, Vector]:
        """G's growth in each period after the last age, and 1 - G at the end with its derivatives.

        Without truncation, the tail's last thousandth and all after 100 years come in one period.
        """
        last_age = int(triangle.ages[-1])
        horizon = last_age + 12 * CURVE_YEARS
        end = horizon if self.truncation_age == "none" else self.truncation_age or last_age
        if not last_age <= end <= horizon:
            raise Refusal(
                f"The truncation_age is {end} months, and the triangle reaches {last_age}. Give "
                f'one from {last_age} to {horizon} months, or "none".'
            )
        ages = np.append(np.arange(last_age, end, triangle.step), end)
        to_come, slopes, _ = curve.to_come(Ages.of(triangle, ages))
        if self.truncation_age != "none":
            return -np.diff(to_come), float(to_come[-1]), slopes[-1]
        material = to_come[:-1][to_come[:-1] >= 1e-3 * to_come[0]]
        return -np.diff(material, append=0.0), 0.0, np.zeros(2)

    def _described(
        self, forecast: Forecast, fit: ClarkFit, triangle: Triangle, developed: Vector, end: float
    ) -> Forecast:
        """Add the diagnostics, and say where the curve stops. `developed` and `end` are G."""
        figures: dict[str, float | dict[str, float]] = {
            "omega": fit.curve.omega,
            "theta": fit.curve.theta,
            "factor": by_step(triangle, ratio(developed[1:], developed[:-1], otherwise=1.0)),
            "developed_at_last_age": float(developed[-1]),
        }
        if fit.sigma2 is not None:
            figures["dispersion"] = fit.sigma2
        if self.method == "cape-cod":
            volume = loss_ratio_volume(triangle, forecast.measure)[0]
            figures["expected_loss_ratio"] = float(fit.expected.sum() / volume.sum())
            at_end = (fit.expected * end).tolist()
            figures["expected_ultimate"] = dict(zip(triangle.origins, at_end, strict=True))
        last_age, warnings = triangle.ages[-1], forecast.warnings
        note = (
            f"The {self.growth} curve has omega {fit.curve.omega:.4f} and theta "
            f"{fit.curve.theta:.2f} months, and is {developed[-1]:.1%} developed at age {last_age}."
        )
        if self.truncation_age is None:
            note += " It is not followed beyond that age, unless you give a truncation_age."
        else:
            figures["tail_factor"] = factor = float(end / developed[-1])
            until = "its end" if self.truncation_age == "none" else f"age {self.truncation_age}"
            note += f" From there to {until} it gives a tail factor of {factor:.4f}."
            if factor > LARGE_TAIL:
                warnings += (f"The tail factor is {factor:.2f}, and rests on the curve's form.",)
        return replace(forecast, diagnostics=figures, notes=(note,), warnings=warnings)


def _without_say(
    triangle: Triangle, measure: Measure, left_out: Mask, expected: Vector
) -> Iterator[str]:
    origins, is_open = np.array(triangle.origins), triangle.ahead(measure).any(axis=1)
    if (empty := left_out & is_open & (expected == 0)).any():
        names = listing(origins[empty].tolist())
        yield f"Nothing is {measure} yet for {names}, so nothing is projected there."
    if (negative := expected < 0).any():
        yield (
            f"The {measure} amount is negative for {listing(origins[negative].tolist())}. It is "
            "developed by the curve, but left out of its fit."
        )


def _falling_ages(triangle: Triangle, measure: Measure) -> Iterator[str]:
    by_age = np.nansum(triangle.increments(measure), axis=0)[1:]
    if -by_age[by_age < 0].sum() > MOST_FALLING * abs(by_age).sum():
        ages = listing([str(age) for age in triangle.ages[1:][by_age < 0]])
        yield (
            f"The {measure} amounts fall into age {ages}, but a growth curve can only rise. "
            "Compare mack."
        )


def _misfit(forecast: Forecast, triangle: Triangle) -> Iterator[str]:
    """The chain ladder is the LDF method with a free pattern, so a gap is the curve's doing."""
    by_curve, chain_ladder = against_chain_ladder(forecast, triangle)
    chance = max(2 * (forecast.total_se or 0.0), IMMATERIAL * abs(chain_ladder))
    if abs(by_curve - chain_ladder) > chance:
        yield (
            f"The curve develops {by_curve:,.0f} up to the last age, and the chain ladder "
            f"{chain_ladder:,.0f}: over two standard errors apart. Look at the residuals by age, "
            "and try the other growth."
        )
