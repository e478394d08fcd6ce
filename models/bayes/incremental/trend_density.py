"""The PyMC model of `lit` and `cit`.

The printed alphas and betas are close to collinear, and their spread shrinks with sigma. So the
sampler moves each as a distance from a rough estimate, in rough standard errors (the names that
end in `_z`). The Jacobians keep the posterior exact, however rough the estimates are.
"""

import pymc as pm
import pytensor.tensor as pt

from runoff.models.bayes.incremental.trend_mixed import observe_mixed
from runoff.models.bayes.sampler.native import Tensor


def define(data: dict[str, Tensor]) -> None:
    rise = pm.Uniform("rise", 0, 1, dims="age") * data["most_rise"]
    variance = data["least_variance"] + pt.cumsum(rise)
    sigma = pm.Deterministic("sigma", pt.sqrt(variance), dims="age")
    delta = pm.Uniform("delta", data["delta_range"][0], data["delta_range"][1])
    tau = pm.Normal("tau", 0, data["tau_sd"])
    rho = pm.Deterministic("rho", data["rho_limit"] * pm.Uniform("rho_share", -1, 1))

    # The log of an increment I above zero has a variance of about sigma^2 + (delta / I)^2.
    weights = data["squares"] / (data["squares"] * variance + delta**2)
    column = _beta(data, weights, tau) + tau * data["age_years"]
    row = _alpha(data, weights, column, tau) + tau * data["years"]
    carry = rho * pt.exp(tau * data["origin_years"])
    e = observe_mixed(data["places"], data["amounts"], row, column, sigma, delta, carry)
    pm.Deterministic("e", e[data["edge_cells"]], dims="edge")


def _beta(data: dict[str, Tensor], weights: Tensor, tau: Tensor) -> Tensor:
    """The betas, summed from the last age back over each age's fall to the next."""
    spread = 1 / (1 + weights.sum(axis=0))
    error = pt.sqrt(spread[:-1] + spread[1:])
    rough = data["pattern"] - tau * data["age_years"]
    z = pm.Flat("beta_z", dims="early_age") + (rough[:-1] - rough[1:]) / error
    falling, positive = data["falling"], pt.softplus(z)
    fall = error * (z + falling * (positive - z))
    jacobian = pt.log(error) + falling * (z - positive)

    beta = pm.Deterministic("beta", pt.cumsum(fall[::-1])[::-1], dims="early_age")
    normal = -data["beta_precision"] * (beta - data["pattern"][:-1]) ** 2 / 2
    # A beta that is the upper end of the next one's uniform prior divides the density.
    uniform = -pt.log(data["bounding"] * beta + (1 - data["bounding"]))
    pm.Potential("beta_prior", (normal + uniform + jacobian).sum())
    return pt.concatenate([beta, pt.zeros(1)])


def _alpha(data: dict[str, Tensor], weights: Tensor, column: Tensor, tau: Tensor) -> Tensor:
    """The alphas, each about the credibility mean of its own cells and all origins'."""
    volume, alpha_sd = data["log_volume"], data["alpha_sd"]
    origin_weight = weights.sum(axis=1)
    excess = (weights * (data["logs"] - column)).sum(axis=1) - origin_weight * (
        volume + tau * data["years"]
    )
    precision = origin_weight + 1 / alpha_sd**2
    rough = (excess + excess.sum() / origin_weight.sum() / alpha_sd**2) / precision
    level = rough + pm.Flat("alpha_z", dims="origin") / pt.sqrt(precision)

    logelr = pm.Deterministic("logelr", level.mean() + pm.Flat("logelr_z"))
    prior = _log_normal(level - logelr, alpha_sd) - pt.log(precision) / 2
    pm.Potential("alpha_prior", prior.sum() + _log_normal(logelr, data["logelr_sd"]))
    return pm.Deterministic("alpha", volume + level, dims="origin")


def _log_normal(deviation: Tensor, sd: Tensor) -> Tensor:
    """A normal log density, less its constant."""
    return -((deviation / sd) ** 2) / 2
