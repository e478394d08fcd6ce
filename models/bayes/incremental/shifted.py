"""De Alba and Ramírez's (2005) three-parameter lognormal, for negative increments.

    log(Z[w, d] + delta) ~ Normal(alpha[w] + beta[d], sigma)     their (7), with mu in beta
    delta                ~ Normal, above the largest fall

Z is an increment at the average volume, in multiples of the median size of such increments.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from runoff.models.bayes.incremental.signed import (
    SignedIncrements,
    SignedModel,
    on_grid,
    signed_increments,
    two_way,
)
from runoff.models.bayes.model import Prediction, Setup
from runoff.models.bayes.sampler.native import Problem, Tensor
from runoff.models.core.arrays import Array
from runoff.models.core.forecast import Forecast
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle

LEAST_MARGIN = 0.05
MOST_BELOW_ZERO = 0.05
"""A fit is doubtful if negative ultimates exceed this share of the development to come."""


class ShiftedLognormal(SignedModel):
    """The threshold's options are amounts, for an origin of average volume."""

    threshold_mean: float | None = None
    """Prior mean of the threshold delta.

    By default 2.5 times the larger of the largest fall and the median size of an increment.
    """
    threshold_sd: float | None = Field(default=None, gt=0)
    """Prior standard deviation of the threshold, with the same default as its mean."""
    threshold_margin: float | None = Field(default=None, ge=0)
    """The least by which the threshold exceeds the largest fall. By default it grows with the
    share of zeros: where cells tie at the lowest value, the likelihood is unbounded without it."""
    sigma_scale: float = Field(default=0.5, gt=0)
    """Scale of the half-normal prior of sigma."""
    beta_sd: float = Field(default=10.0, gt=0)
    """Prior standard deviation of each age's level beta, about the log of the median increment."""

    @classmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from runoff.models.bayes.sampler.integral import integrate_out

        delta = pm.Deterministic("delta", data["least_delta"] + pm.HalfFlat("excess"))
        pm.Potential("delta_prior", -(((delta - data["delta_mean"]) / data["delta_sd"]) ** 2) / 2)
        logs = data["is_cell"] * pt.log(data["increments"] + delta)
        pm.Potential("jacobian", -logs.sum())

        variance = cls.row_variance(data, pm.HalfNormal("sigma", data["sigma_scale"]) ** 2)
        drawn, *_ = integrate_out(data["columns"], data["design"], logs, variance)
        pm.Deterministic("alpha", drawn[: data["origins"]], dims="origin")
        pm.Deterministic("beta", drawn[data["origins"] :], dims="age")

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        cells = signed_increments(triangle, measure)
        seen, (origins, ages) = ~np.isnan(cells.values), cells.values.shape
        values, levels = cells.values[seen], origins + ages

        def in_units(amount: float | None, default: float) -> float:
            return default if amount is None else float(on_grid(amount / cells.unit))

        fall = max(-float(values.min()), 0.0)
        margin = in_units(self.threshold_margin, max(float(np.mean(values == 0)), LEAST_MARGIN))
        reach, prior_sd = max(fall, 1.0), np.repeat([0.0, self.beta_sd], [origins, ages])
        problem = Problem(
            data={
                **self.rows(two_way(origins, ages)[seen], np.eye(levels), prior_sd, origins),
                "increments": np.append(values, np.zeros(levels)),
                "origins": np.asarray(origins, np.int64),
                "least_delta": fall + margin,
                "delta_mean": in_units(self.threshold_mean, 2.5 * reach),
                "delta_sd": in_units(self.threshold_sd, 2.5 * reach),
                "sigma_scale": self.sigma_scale,
            },
            coords={**cells.coords, "coefficient": range(levels)},
            start={"excess": (np.log(reach), 1.0), "sigma": (-1.0, 1.0), "alpha_sd": (-2.0, 1.0)},
        )
        note = f"In the trace, the threshold delta is in multiples of {cells.unit:,.6g}."
        predict = partial(_predict, cells, self.least_sigma)
        return Setup(problem, predict, (*cells.notes, note), cells.warnings, cells.doubts)

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """Doubt negative ultimates: a tiny origin's increments tend to -delta, not to zero."""
        forecast = super().project(triangle, measure, seed)
        below = np.where(forecast.latest >= 0, np.maximum(-forecast.ultimate, 0), 0)
        if below.sum() <= MOST_BELOW_ZERO * abs(forecast.ultimate - forecast.latest).sum():
            return forecast
        names = listing(np.array(triangle.origins)[below > 0].tolist())
        doubt = (
            f"The ultimate is negative for {names}: one threshold does not suit origins so unlike "
            "each other. Use sign-mixture."
        )
        return replace(forecast, doubts=(*forecast.doubts, doubt))


def _predict(
    cells: SignedIncrements,
    least_sigma: float,
    posterior: Mapping[str, Array],
    rng: np.random.Generator,
) -> Prediction:
    mu = posterior["alpha"][:, :, None] + posterior["beta"][:, None, :]
    sigma = np.hypot(posterior["sigma"], least_sigma)[:, None, None]
    delta = posterior["delta"][:, None, None]
    draws = np.exp(mu + sigma * rng.standard_normal(mu.shape)) - delta
    return cells.prediction(draws, np.exp(mu + sigma**2 / 2) - delta)
