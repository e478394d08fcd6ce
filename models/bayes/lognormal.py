"""The lognormal model of cumulative amounts that Meyers' (2015) chain-ladder models vary.

    log C[w, d] ~ Normal(alpha[w] + beta[d] * pace[w], sigma[d])     beta[last] = 0
    sigma[d]^2  = a[d] + ... + a[last]                               a[d] ~ Uniform
    alpha[w]    ~ Normal(log volume[w] + logelr, alpha_sd)

With a pace of 1 it is his leveled chain ladder. Amounts enter as log ratios to volume, measured
from their typical value, and the model's `alpha` and `logelr` are on that scale.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from pydantic import Field

from runoff.models.arrays import Array, Integers, Mask, Matrix, Vector
from runoff.models.bayes.cells import usable_cells, volume
from runoff.models.bayes.model import BayesianModel, Prediction, Setup
from runoff.models.bayes.native import Problem, Tensor
from runoff.models.model import listing
from runoff.models.patterns import outstanding
from runoff.models.triangle import Measure, Triangle

DECIMALS = 7
"""Logs are rounded, so that a change of unit leaves the sampler the very same numbers."""


class CumulativeLognormal(BayesianModel):
    """The normal priors of logelr and beta have the variances of Meyers' uniform ones."""

    logelr_mean: float | None = Field(default=None, ge=-20, le=20)
    """Prior mean of the log loss ratio to premium. By default the triangle's own typical value."""
    logelr_sd: float = Field(default=1.5 / 12**0.5, gt=0)
    alpha_sd: float = Field(default=10**0.5, gt=0)
    beta_sd: float = Field(default=10 / 12**0.5, gt=0)
    variance_step: float = Field(default=1.0, gt=0)
    """Upper end of the uniform prior of each a, the fall in variance from an age to the next."""
    least_sigma: float = Field(default=0.001, ge=1e-5)
    """A floor under sigma. Without one, amounts that have stopped moving have no posterior."""

    @classmethod
    def pace(cls, data: dict[str, Tensor]) -> Tensor:
        """What multiplies beta in each row."""
        return 1.0

    @classmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from runoff.models.bayes.integral import integrate_out

        a = pm.Uniform("a", 0, data["variance_step"], dims="age")
        sigma_squared = data["least_variance"] + pt.cumsum(a[::-1])[::-1]
        variance = data["prior_variance"] + data["is_cell"] * sigma_squared[data["row_age"]]
        design = data["fixed"] + data["paced"] * pt.shape_padright(cls.pace(data))
        drawn = integrate_out(data["columns"], design, data["response"], variance)

        origins = data["origins"]
        pm.Deterministic("alpha", drawn[:origins], dims="origin")
        pm.Deterministic("beta", drawn[origins:-1], dims="early_age")
        pm.Deterministic("logelr", drawn[-1])
        pm.Deterministic("sigma", pt.sqrt(sigma_squared), dims="age")

    def own_parameters(self) -> Problem:
        """The data and starting points of the parameters that a subclass adds."""
        return Problem({}, {}, {})

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        cells = usable_cells(triangle, measure)
        fitted, last = cells.fitted, cells.used.shape[1] - 1
        size = volume(triangle, fitted)
        amounts = np.where(cells.used, triangle.amounts(measure)[:, : last + 1], np.nan)[fitted]
        log_ratios = np.log(amounts / size.amounts[fitted, None])
        centre, notes = float(np.median(np.nanmax(log_ratios, axis=1))), size.notes
        if self.logelr_mean is not None and size.is_premium:
            centre = self.logelr_mean
        elif self.logelr_mean is not None:
            notes += ("logelr_mean is a ratio to premium, and is not used.",)

        names, ages = np.array(triangle.origins), triangle.ages[: last + 1].tolist()
        years = triangle.years[fitted] - triangle.years[fitted][0]
        own = self.own_parameters()
        problem = Problem(
            data={
                # Adding zero turns -0.0 into 0.0.
                **self._rows(np.round(log_ratios - centre, DECIMALS) + 0.0, years),
                "origins": np.asarray(len(years), np.int64),
                "variance_step": self.variance_step,
                "least_variance": self.least_sigma**2,
                **own.data,
            },
            coords={
                "origin": names[fitted].tolist(),
                "age": ages,
                "early_age": ages[:-1],
                "coefficient": range(len(years) + len(ages)),
            },
            start={"a": (-5.0, 1.0), **own.start},
        )

        developing = triangle.latest_age(measure) < last
        borrowing = developing & ~fitted & (size.amounts > 0)
        idle = developing & (size.amounts == 0)
        warnings, doubts = cells.warnings, cells.doubts
        # The posterior of the variances' common scale s falls off as s^(ages - 1 - spare / 2).
        # Unless that has a mean, it is the upper end of the prior that sets the answer.
        if cells.spare <= 2 * len(ages) + 2:
            few = f"{cells.used.sum()} amounts are too few to bound {len(ages)} variances"
            if self.variance_step < 1:
                warnings += (f"{few}, so the mean and the error depend on variance_step.",)
            else:
                doubts += (
                    f"{few}. The prior decides them, and inflates the mean and the error. Use "
                    "mack, or lower variance_step to what you know of this business.",
                )
        if borrowing.any():
            warnings += (
                f"There is no usable amount for {listing(names[borrowing].tolist())}. The ultimate "
                "is the latest amount plus the undeveloped share of a loss ratio drawn from the "
                "other origins'.",
            )
        if idle.any():
            warnings += (
                f"There is neither volume nor a loss for {listing(names[idle].tolist())}, which is "
                "taken for no business: nothing is projected there.",
            )
        scale = size.amounts * np.exp(centre)
        predict = partial(_predict, triangle, measure, fitted, developing, scale)
        return Setup(problem, predict, notes, warnings, doubts)

    def _rows(self, logs: Matrix, years: Vector) -> dict[str, Array | Integers]:
        """The linear model in (alphas, betas, logelr): a row for each cell, then for each prior."""
        origins, last = logs.shape[0], logs.shape[1] - 1
        w, d = np.nonzero(~np.isnan(logs))
        logelr, priors = origins + last, origins + last + 1
        # A cell involves its alpha and its beta. A prior involves its own coefficient, and for an
        # alpha, logelr too.
        first = np.concatenate([w, np.arange(priors)])
        second = np.concatenate([origins + d, np.full(priors, logelr)])
        minus_logelr = np.concatenate([np.zeros(len(w)), -1.0 * (np.arange(priors) < origins)])
        prior_sd = np.repeat([self.alpha_sd, self.beta_sd, self.logelr_sd], [origins, last, 1])

        def of_cells(values: Array | Integers | Mask) -> Array:
            return np.concatenate([values, np.zeros(priors)])

        return {
            "columns": np.column_stack([first, second]).astype(np.int64),
            "fixed": np.column_stack([np.ones(len(first)), minus_logelr]),
            "paced": np.column_stack([np.zeros(len(first)), of_cells(d < last)]),
            "response": of_cells(logs[w, d]),
            "years": of_cells(years[w]),
            "row_age": of_cells(d).astype(np.int64),
            "is_cell": of_cells(np.ones(len(w))),
            "prior_variance": np.concatenate([np.zeros(len(w)), prior_sd**2]),
        }


def _predict(
    triangle: Triangle,
    measure: Measure,
    fitted: Mask,
    developing: Mask,
    scale: Vector,
    posterior: Mapping[str, Array],
    rng: np.random.Generator,
) -> Prediction:
    """Draw each origin's amount at the last age, where beta is zero."""
    alpha, sigma = posterior["alpha"], posterior["sigma"][:, -1:]
    latest, count = triangle.latest(measure), len(alpha)
    draws, means = np.tile(latest, (count, 1)), np.tile(latest, (count, 1))
    draws[:, fitted] = scale[fitted] * np.exp(alpha + sigma * rng.standard_normal(alpha.shape))
    means[:, fitted] = scale[fitted] * np.exp(alpha + sigma**2 / 2)
    draws, means = np.where(developing, draws, latest), np.where(developing, means, latest)

    # An origin without a usable cell borrows the level of another, which is chosen by its volume.
    share = outstanding(triangle, measure)[triangle.latest_age(measure)]
    lenders, weights = np.flatnonzero(fitted), scale[fitted] / scale[fitted].sum()
    mean_level = means[:, fitted].sum(axis=1) / scale[fitted].sum()
    for w in np.flatnonzero(developing & ~fitted):
        lender = rng.choice(lenders, count, p=weights)
        draws[:, w] += share[w] * scale[w] * draws[np.arange(count), lender] / scale[lender]
        means[:, w] += share[w] * scale[w] * mean_level
    return Prediction(draws, means)
