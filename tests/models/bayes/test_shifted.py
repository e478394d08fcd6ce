import numpy as np
import pytest
from scipy import optimize, stats

from runoff.models import get_model

from support import published, triangle


def test_the_shifted_lognormal_reproduces_de_alba_and_ramirez():
    forecast = get_model("shifted-lognormal").fit(published("de-alba"))
    assert forecast.reserve.sum() == pytest.approx(2_933, rel=0.08)
    assert 500 < forecast.total_se < 1_000
    assert (forecast.reserve[0], forecast.se[0]) == (0, 0)
    assert forecast.reserve[5] < 0
    assert not forecast.doubts
    assert 0 < forecast.parameter_se < forecast.process_se < forecast.total_se
    np.testing.assert_allclose(forecast.payments.sum(axis=1), forecast.reserve)


def test_the_chain_ladder_of_their_triangle_is_the_published_one():
    reserve = get_model("chain-ladder").fit(published("de-alba")).reserve.sum()
    assert reserve == pytest.approx(3_018.77, abs=0.05)


def test_the_likelihood_of_the_threshold_peaks_where_they_found():
    data = published("de-alba")
    sizes = abs(data.increments("paid"))
    unit, fall = np.nanmedian(sizes), 39.496
    flat = get_model(
        "shifted-lognormal",
        threshold_sd=1e9,
        threshold_margin=0,
        sigma_scale=1e6,
        beta_sd=1e4,
        least_sigma=1e-5,
    ).density(data)

    def minus_likelihood(logs):
        # Integrating the 17 levels out leaves sigma^17, and each log scale has its Jacobian.
        return logs[0] + 18 * logs[1] - flat([*logs, np.log(30)])[0]

    peak = optimize.minimize(minus_likelihood, [2.0, -2.0], method="Nelder-Mead").x
    assert fall + unit * np.exp(peak[0]) == pytest.approx(300.2, abs=0.5)


def test_the_integrated_density_is_that_of_the_printed_model():
    data = triangle("50 80 ? 91 / 40 90 84 86 / ? 70 70 / 60 100 / 55")
    increments = data.increments("paid")
    w, d = np.nonzero(~np.isnan(increments))
    z, unit = increments[w, d], 40.0
    options = {"threshold_mean": 30, "threshold_sd": 20, "threshold_margin": 2, "beta_sd": 3}
    density = get_model("shifted-lognormal", **options).density(data)

    def printed(position):
        excess, sigma, alpha_sd = np.exp(position)
        delta = 6 + 2 + unit * excess
        covariance = alpha_sd**2 * (w == w[:, None]) + 3**2 * (d == d[:, None])
        covariance += (sigma**2 + 0.01**2) * np.eye(len(z))
        logs = stats.multivariate_normal(np.full(len(z), np.log(unit)), covariance)
        likelihood = logs.logpdf(np.log(z + delta)) - np.log(z + delta).sum()
        prior = (
            stats.norm(30, 20).logpdf(delta)
            + stats.halfnorm.logpdf([sigma, alpha_sd], 0, 0.5).sum()
        )
        return likelihood + prior + sum(position)

    first, second = np.array([[-1.0, -2.0, -0.5], [0.3, -0.7, -3.0]])
    change = density(second)[0] - density(first)[0]
    assert change == pytest.approx(printed(second) - printed(first), abs=1e-4)
    slopes = [(printed(first + h) - printed(first - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(density(first)[1], slopes, atol=1e-4)


def test_a_column_of_recoveries_is_projected_as_recoveries():
    noise = np.random.default_rng(0).standard_normal((10, 3))
    increments = np.exp(np.log([700, 400, 50]) + 0.03 * noise) - 100
    w, d = np.indices(increments.shape)
    data = triangle(np.where(w + d < 10, increments.cumsum(axis=1), np.nan))
    forecast = get_model("shifted-lognormal").fit(data)
    np.testing.assert_allclose(forecast.reserve[-2:], [-50, 250], rtol=0.1)
