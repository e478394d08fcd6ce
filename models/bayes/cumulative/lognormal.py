"""The lognormal model of cumulative amounts that Meyers' (2015) chain-ladder models vary.

    log C[w, d] = alpha[w] + beta[d] * pace[w] + rho * e[w - 1, d] + e[w, d]     beta[last] = 0
    e[w, d]     ~ Normal(0, sigma[d])
    sigma[d]^2  = a[d] + ... + a[last]                                           a[d] ~ Uniform
    alpha[w]    ~ Normal(log volume[w] + logelr, alpha_sd)

As it stands here, with a pace of 1 and no rho, it is `lcl`. `csr` switches on the pace, `ccl` rho,
and `ipi` one for each measure. Amounts enter as log ratios to volume, measured from their typical
value, and the model's `alpha` and `logelr` are on that scale.
"""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from runoff.models.base.exposure_base import level_volume
from runoff.models.bayes.cumulative.lognormal_cells import (
    UsableCells,
    residual_variance,
    usable_cells,
)
from runoff.models.bayes.cumulative.lognormal_rows import Origins, Part, linear_model
from runoff.models.bayes.cumulative.lognormal_ultimates import LastAge
from runoff.models.bayes.model import MOST_WILD_SHARE, BayesianModel, Setup
from runoff.models.bayes.preparation import no_business, rounded
from runoff.models.bayes.sampler import hmc, nuts
from runoff.models.bayes.sampler.chains import Sampler
from runoff.models.bayes.sampler.native import Problem, Tensor
from runoff.models.core.arrays import Matrix, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import outstanding

MEYERS_STEP = 1.0
STEP_PER_RESIDUAL_VARIANCE = 1.5
"""Chosen so that the ranges hold on CAS triangles cut to four to seven years."""
LEAST_DEGREES = 3
"""The degrees of freedom below which a residual variance is no guide: those of four years."""
MOST_VARIANCE = 0.75
"""The most that a prior taken from the data may allow the first age without deciding the mean."""

type _Messages = dict[str, tuple[str, ...]]
"""Sentences under the keys "notes", "warnings" and "doubts"."""


class CumulativeLognormal(BayesianModel):
    """The normal priors of logelr and beta have the variances of Meyers' uniform ones."""

    sampler: Literal["hmc", "nuts"] = "hmc"
    """Hamiltonian Monte Carlo of a fixed length, or the slower no-U-turn sampler."""
    tune: int = Field(default=150, ge=10)
    """Draws that each chain spends on adapting first."""
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    """The sampler's target acceptance rate. A higher one takes shorter, safer steps."""

    logelr_mean: float | None = Field(default=None, ge=-20, le=20)
    """Prior mean of the log loss ratio to premium. By default the triangle's own typical value."""
    logelr_sd: float = Field(default=1.5 / 12**0.5, gt=0)
    """Prior standard deviation of the log loss ratio."""
    alpha_sd: float = Field(default=10**0.5, gt=0)
    """Prior standard deviation of each origin's log level about log volume + logelr."""
    beta_sd: float = Field(default=10 / 12**0.5, gt=0)
    """Prior standard deviation of each beta, the log of the share developed at an age."""
    variance_step: float | None = Field(default=None, gt=0)
    """Upper end of the uniform prior of each a, the fall in variance from an age to the next.

    By default Meyers' 1, or where the cells are too few to overrule that, a value from the data.
    """
    least_sigma: float = Field(default=0.001, ge=1e-5)
    """A floor under sigma. Without one, amounts that have stopped moving have no posterior."""

    suffixes: ClassVar[tuple[str, ...]] = ("",)
    """What ends the names of each part's variables and dimensions."""

    def first_sampler(self) -> Sampler:
        return hmc.sample if self.sampler == "hmc" else nuts.sample

    def parts(self, measure: Measure) -> tuple[Part, ...]:
        """The measures that are fitted to forecast `measure`. The last one fixes the levels."""
        return (Part(measure),)

    def alpha_sds(self, origins: int) -> Vector:
        return np.full(origins, self.alpha_sd)

    def extra_parameters(self) -> Problem:
        """The data and starting points of the parameters that a subclass adds."""
        return Problem({}, {}, {})

    @classmethod
    def pace(cls, data: dict[str, Tensor]) -> Tensor:
        """What multiplies beta in each row."""
        return 1.0

    @classmethod
    def decorrelate(cls, data: dict[str, Tensor], design: Tensor) -> tuple[Tensor, Tensor]:
        """The design and the response of rows whose errors are independent."""
        return design, data["response"]

    @classmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from runoff.models.bayes.sampler.integral import integrate_out

        by_part = []
        for suffix in cls.suffixes:
            a = pm.Uniform(f"a{suffix}", 0, data[f"variance_step{suffix}"], dims=f"age{suffix}")
            by_part.append(data["least_variance"] + pt.cumsum(a[::-1])[::-1])
            pm.Deterministic(f"sigma{suffix}", pt.sqrt(by_part[-1]), dims=f"age{suffix}")
        sigma_squared = pt.concatenate(by_part)
        variance = data["prior_variance"] + data["is_cell"] * sigma_squared[data["row_age"]]
        design = data["fixed"] + data["paced"] * pt.shape_padright(cls.pace(data))
        drawn, mean, covariance = integrate_out(
            data["columns"], *cls.decorrelate(data, design), variance
        )

        end, levels = data["origins"], data["levels"]
        pm.Deterministic("alpha", drawn[:end], dims="origin")
        for suffix in cls.suffixes:
            start, end = end, end + data[f"betas{suffix}"]
            pm.Deterministic(f"beta{suffix}", drawn[start:end][::-1], dims=f"early_age{suffix}")
        pm.Deterministic("logelr", drawn[-1])
        # The levels are the coefficients that the last age depends on.
        pm.Deterministic("_levels", drawn[:levels], dims="level")
        pm.Deterministic("_mean", mean[:levels], dims="level")
        pm.Deterministic("_covariance", covariance[:levels, :levels], dims=("level", "other_level"))

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        forecast = super().project(triangle, measure, seed)
        return replace(forecast, doubts=(*forecast.doubts, *_heavy_tail(forecast)))

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        parts = self.parts(measure)
        cells = [usable_cells(triangle, part.measure) for part in parts]
        if not np.all([usable.fitted for usable in cells], axis=0).any():
            raise Refusal("No origin has usable amounts of both measures. Use csr or ccl.")
        fitted = np.any([usable.fitted for usable in cells], axis=0)
        volume = level_volume(triangle, fitted)
        messages: _Messages = {"notes": volume.notes, "warnings": (), "doubts": ()}
        log_ratios = [
            usable.logs[fitted] - np.log(volume.amounts[fitted, None]) for usable in cells
        ]
        centre = float(np.median(np.nanmax(log_ratios[-1][cells[-1].fitted[fitted]], axis=1)))
        if self.logelr_mean is not None and volume.is_premium:
            centre = self.logelr_mean
        elif self.logelr_mean is not None:
            reason = "it is a ratio to premium, and there is no usable premium"
            messages["warnings"] += (no_effect("logelr_mean", reason),)
        logs = [rounded(values - centre) for values in log_ratios]

        starts, names = triangle.starts[fitted], np.array(triangle.origins)
        adjacent = np.diff(starts, prepend=starts[0]) == triangle.origin_months
        origins = Origins((starts - starts[0]) / 12, adjacent)
        steps = []
        for part, usable, values in zip(parts, cells, logs, strict=True):
            prefix = f"{part.measure.capitalize()}: " if len(parts) > 1 else ""
            step, step_messages = self._variance_step(usable, values)
            steps.append(step)
            for source in ({"warnings": usable.warnings, "doubts": usable.doubts}, step_messages):
                for kind, sentences in source.items():
                    messages[kind] += tuple(prefix + sentence for sentence in sentences)
        problem = self._assemble(triangle, names[fitted].tolist(), origins, parts, logs, steps)

        forecast_part = [part.measure for part in parts].index(measure)
        age = triangle.latest_age(measure)
        developing = age < logs[forecast_part].shape[1] - 1
        if (without_amounts := developing & ~fitted & (volume.amounts > 0)).any():
            messages["warnings"] += (
                f"There is no usable amount for {listing(names[without_amounts].tolist())}. The "
                "ultimate is the latest amount plus the undeveloped share of a loss ratio drawn "
                "from the other origins'.",
            )
        messages["warnings"] += no_business(triangle, developing & (volume.amounts == 0))
        last_age = LastAge(
            part=parts[forecast_part],
            suffix=self.suffixes[forecast_part],
            origins=origins,
            logs=logs[forecast_part][:, -1],
            fitted=fitted,
            developing=developing,
            scale=volume.amounts * np.exp(centre),
            latest=triangle.latest(measure),
            outstanding=outstanding(triangle, measure)[age],
        )
        return Setup(problem, last_age.predict, **messages)

    def _variance_step(self, cells: UsableCells, logs: Matrix) -> tuple[float, _Messages]:
        """The upper end of the variances' prior, and what the actuary should know of it."""
        ages = logs.shape[1]
        # The posterior of the variances' common scale s falls off as s^(ages - 1 - degrees / 2).
        # Unless that has a mean, it is the upper end of the prior that sets the answer.
        if cells.degrees > 2 * ages + 2:
            return self.variance_step or MEYERS_STEP, {}
        too_few = f"{cells.used.sum()} amounts are too few to bound {ages} variances"
        if self.variance_step is not None and self.variance_step < MEYERS_STEP:
            warning = f"{too_few}, so the mean and the error depend on variance_step."
            return self.variance_step, {"warnings": (warning,)}
        if self.variance_step is not None:
            doubt = (
                f"{too_few}. The prior decides them, and inflates the mean and the error. "
                "Leave variance_step unset, or lower it to what you know of this business."
            )
            return self.variance_step, {"doubts": (doubt,)}

        step = STEP_PER_RESIDUAL_VARIANCE * residual_variance(logs)
        step = float(f"{np.clip(step, self.least_sigma**2, MEYERS_STEP):.3g}")
        note = (
            f"{too_few}, so variance_step is {step:g}, from the scatter of the log amounts about "
            "their origins' and ages' levels, in place of Meyers' 1."
        )
        if cells.degrees < LEAST_DEGREES:
            problem = "too few to measure the error, so the range cannot be relied on"
        elif ages * step > MOST_VARIANCE:
            problem = "too few and too erratic for a log model, which inflates their mean"
        else:
            return step, {"notes": (note,)}
        doubt = (
            f"The {cells.used.sum()} amounts are {problem}. Use mack, or set variance_step to what "
            "you know of this business."
        )
        return step, {"notes": (note,), "doubts": (doubt,)}

    def _assemble(
        self,
        triangle: Triangle,
        names: list[str],
        origins: Origins,
        parts: tuple[Part, ...],
        logs: list[Matrix],
        steps: list[float],
    ) -> Problem:
        rows, coefficients = linear_model(
            list(zip(parts, logs, strict=True)),
            origins,
            self.alpha_sds(len(names)),
            self.beta_sd,
            self.logelr_sd,
        )
        extra, levels = self.extra_parameters(), len(names) + parts[0].free_last
        data: dict[str, Any] = {
            **rows,
            **extra.data,
            "origins": np.asarray(len(names), np.int64),
            "levels": np.asarray(levels, np.int64),
            "least_variance": self.least_sigma**2,
        }
        coords: dict[str, Any] = {
            "origin": names,
            "coefficient": range(coefficients),
            "level": range(levels),
            "other_level": range(levels),
        }
        start = dict(extra.start)
        for suffix, part, values, step in zip(self.suffixes, parts, logs, steps, strict=True):
            ages = triangle.ages[: values.shape[1]].tolist()
            betas = part.betas(len(ages))
            data |= {f"variance_step{suffix}": step, f"betas{suffix}": np.asarray(betas, np.int64)}
            coords |= {f"age{suffix}": ages, f"early_age{suffix}": ages[:betas]}
            start[f"a{suffix}"] = (-5.0, 1.0)
        return Problem(data, coords, start)


def _heavy_tail(forecast: Forecast) -> tuple[str, ...]:
    """The doubt, if any, that the lognormal's far tail makes the moments."""
    development = np.sum(np.asarray(forecast.draws) - forecast.latest, axis=1)
    undrawn = (forecast.ultimate - forecast.latest).sum() - development.mean()
    if undrawn > MOST_WILD_SHARE * abs(development).mean():
        sign = "Much of the mean reserve comes from outcomes too rare to be drawn"
    elif (forecast.total_se or 0.0) > abs(forecast.ultimate).sum():
        sign = "The standard error exceeds the whole ultimate"
    else:
        return ()
    return (f"{sign}: the amounts are too erratic for a lognormal mean. Use another model.",)
