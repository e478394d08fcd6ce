"""Meyers' (2015) incremental trend models, `cit` and, with rho at zero, `lit`.

    I[w, d]     = Z[w, d] + e[w, d]
    log Z[w, d] ~ Normal(alpha[w] + beta[d] + tau * (w + d - 1), sigma[d])     beta[last] = 0
    e[w, d]     ~ Normal(rho * exp(tau) * e[w - 1, d], delta)

Amounts enter as multiples of the mean absolute increment, and `alpha`, `delta` and `e` are on that
scale. `logelr` is measured from its prior mean.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from pydantic import Field

from runoff.models.bayes.incremental.trend_cells import Increments, usable_increments
from runoff.models.bayes.model import IncrementModel, Prediction, Setup
from runoff.models.bayes.sampler.native import Density, Problem, Tensor
from runoff.models.core.arrays import Array, Mask, Vector
from runoff.models.core.options import no_effect
from runoff.models.core.triangle import Measure, Triangle


class LeveledIncrementalTrend(IncrementModel):
    """The normal priors of logelr and the early betas are as wide as Meyers' uniform ones."""

    target_accept: float = Field(default=0.8, gt=0, lt=1)
    """The sampler's target acceptance rate. A higher one takes shorter, safer steps."""
    retries: int = Field(default=1, ge=0, le=5)
    """How often an unconverged fit is repeated, with twice the draws and shorter steps."""

    logelr_mean: float | None = Field(default=None, ge=-20, le=20)
    """Prior mean of the log of the last age's increment, as a share of a typical ultimate.

    By default Meyers' -2 where the data are strong, and the triangle's own value elsewhere.
    """
    logelr_sd: float = Field(default=6 / 12**0.5, gt=0)
    """Prior standard deviation of logelr."""
    alpha_sd: float | None = Field(default=None, gt=0)
    """Prior standard deviation of each origin's log level.

    By default Meyers' where the data are strong, and else the origins' spread, at least 1.
    """
    beta_sd: float = Field(default=10 / 12**0.5, gt=0)
    """Prior standard deviation of each early beta, about the triangle's rough log pattern."""
    falling_from: int = Field(default=48, gt=0)
    """The age in months from which each beta is uniform between zero and the one before it."""
    tau_sd: float = Field(default=0.001**0.5, gt=0)
    """Prior standard deviation of tau, the yearly trend in payments, whose mean is zero."""
    first_variance: float = Field(default=0.5, gt=0)
    """Upper end of the uniform prior of sigma^2 at the first age."""
    variance_step: float = Field(default=0.1, gt=0)
    """Upper end of the uniform prior of each year's rise in sigma^2."""
    least_sigma: float = Field(default=0.01, ge=1e-4)
    """A floor under sigma. Without one, increments that fit exactly have no posterior."""
    least_delta: float = Field(default=0.001, ge=1e-6, lt=0.1)
    """Lower end of the uniform prior of delta, the noise's scale, in mean absolute increments."""
    most_delta: float = Field(default=10.0, ge=0.1)
    """Upper end of the uniform prior of delta, in mean absolute increments."""

    @classmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        from runoff.models.bayes.incremental.trend_density import define

        define(data)

    def correlation_limit(self) -> float:
        """Rho is uniform within this distance of zero."""
        return 0.0

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        cells = usable_increments(triangle, measure, self.falling_from)
        known, positive, falling = cells.known, cells.positive, cells.falling[:-1]
        names, ages = np.array(triangle.origins)[cells.origins], triangle.ages[: known.shape[1]]
        years, step_years = triangle.years[cells.origins], triangle.step / 12
        pattern, levels = cells.rough_fit()
        logelr_mean, alpha_sd = self._level_priors(cells.strong, pattern, levels)

        w, d = np.nonzero(known)
        number = np.where(known, np.cumsum(known).reshape(known.shape) - 1, -1)
        before = np.where(cells.follows[:, None], np.roll(number, 1, axis=0), -1)
        edge = cells.ahead & (before >= 0)
        labels = np.array([f"{names[i]} at {ages[j]}" for i, j in zip(w, d, strict=True)])
        rises = [self.first_variance] + [self.variance_step * step_years] * (len(ages) - 1)
        problem = Problem(
            data={
                "places": np.column_stack([w, d, before[known]]).astype(np.int64),
                "amounts": cells.amounts[known],
                "edge_cells": before[edge].astype(np.int64),
                "squares": positive**2,
                "logs": np.log(np.where(positive > 0, positive, 1.0)),
                "years": years - years[0],
                "age_years": ages / 12,
                "origin_years": triangle.origin_months / 12,
                "log_volume": cells.log_volume + logelr_mean,
                "logelr_sd": self.logelr_sd,
                "alpha_sd": alpha_sd,
                "pattern": pattern,
                "beta_precision": np.where(np.append(False, falling[:-1]), 0.0, self.beta_sd**-2),
                "falling": falling.astype(float),
                "bounding": 1.0 * np.append(falling[:-1], False),
                "tau_sd": self.tau_sd,
                "rho_limit": self.correlation_limit(),
                "most_rise": np.array(rises),
                "least_variance": self.least_sigma**2,
                "delta_range": np.array([self.least_delta, self.most_delta]),
            },
            coords={
                "origin": names.tolist(),
                "age": ages.tolist(),
                "early_age": ages[:-1].tolist(),
                "cell": labels.tolist(),
                "edge": labels[before[edge]].tolist(),
            },
            start={
                "rise": (-0.5, 1.0),
                "delta": (-4.5, 1.0),
                "tau": (0.0, self.tau_sd),
                **dict.fromkeys(("rho_share", "beta_z", "alpha_z", "logelr_z", "u"), (0.0, 0.5)),
            },
        )
        predict = partial(_predict, triangle, measure, cells, edge, problem)
        warnings = cells.warnings
        usual_age = type(self).model_fields["falling_from"].default
        if self.changed("falling_from") and min(self.falling_from, usual_age) >= ages[-1]:
            warnings += (no_effect("falling_from", f"the last age is {ages[-1]} months"),)
        return Setup(problem, predict, cells.notes, warnings)

    def _level_priors(self, strong: bool, pattern: Vector, levels: Vector) -> tuple[float, float]:
        """The prior mean of logelr on the data's scale, and alpha_sd.

        Where noise can hide an origin's level, Meyers' vague priors would decide its reserve.
        """
        observed_share = -np.log(np.exp(pattern).sum())
        share, alpha_sd = (-2.0, 10**0.5) if strong else (observed_share, max(levels.std(), 1.0))
        share = share if self.logelr_mean is None else self.logelr_mean
        return float(np.median(levels) - observed_share + share), float(self.alpha_sd or alpha_sd)


class CorrelatedIncrementalTrend(LeveledIncrementalTrend):
    """An increment's normal part carries over to the next origin at the same age."""

    rho_limit: float = Field(default=1.0, ge=0, le=1)
    """Rho is uniform within this distance of zero."""

    def correlation_limit(self) -> float:
        return self.rho_limit

    def _bind(self, problem: Problem) -> Density:
        """The two models differ in their data alone, so one compilation serves both."""
        return LeveledIncrementalTrend()._bind(problem)


def _predict(
    triangle: Triangle,
    measure: Measure,
    cells: Increments,
    edge: Mask,
    problem: Problem,
    posterior: Mapping[str, Array],
    rng: np.random.Generator,
) -> Prediction:
    """Draw the increments origin by origin. Those at the `edge` carry the e of a known cell."""
    data, sigma = problem.data, posterior["sigma"]
    tau, delta = posterior["tau"][:, None], posterior["delta"][:, None]
    carry = posterior["rho"][:, None] * np.exp(tau * data["origin_years"])
    column = np.pad(posterior["beta"], [(0, 0), (0, 1)]) + tau * data["age_years"]
    row = posterior["alpha"] + tau * data["years"]
    known_e = np.zeros((len(tau), *edge.shape))
    known_e[:, edge] = posterior["e"]

    draws, means = np.zeros((2, len(tau), *triangle.future.shape))
    e, mean_e = np.zeros((2, *sigma.shape))
    for w, origin in enumerate(np.flatnonzero(cells.origins)):
        mu, (a, b) = row[:, w, None] + column, rng.standard_normal((2, *sigma.shape))
        e = cells.ahead[w] * (cells.follows[w] * carry * (e + known_e[:, w]) + delta * b)
        mean_e = cells.ahead[w] * cells.follows[w] * carry * (mean_e + known_e[:, w])
        draws[:, origin, : mu.shape[1]] = cells.unit * (np.exp(mu + sigma * a) + e)
        means[:, origin, : mu.shape[1]] = cells.unit * (np.exp(mu + sigma**2 / 2) + mean_e)
    return Prediction.of_increments(triangle, measure, draws, means)
