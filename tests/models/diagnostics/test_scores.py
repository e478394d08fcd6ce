import numpy as np
import pytest
from scipy import integrate, stats

from runoff.models import Forecast
from runoff.models.diagnostics import scores

from support import triangle

ONE = np.array([True])


def forecast(mean, se, draws=None):
    return Forecast.of(
        triangle("1"), "paid", np.array([mean]), covariance=np.array([[se**2]]), draws=draws
    )


@pytest.mark.parametrize(
    ("law", "outcome"),
    [
        (stats.lognorm(0.4, scale=100), 130),
        (stats.lognorm(0.4, scale=100), -5),
        (stats.norm(-20, 9), -10),
    ],
)
def test_the_closed_forms_and_the_draws_give_the_integral_that_defines_the_crps(law, outcome):
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -500, outcome, points=[0])[0]
    crps = below + integrate.quad(lambda x: law.sf(x) ** 2, outcome, 2000, points=[0])[0]
    grid = law.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    for draws in (None, grid):
        score = scores.score(forecast(law.mean(), law.std(), draws), ONE, outcome)
        assert (score.percentile, score.crps) == pytest.approx(
            (100 * law.cdf(outcome), crps), rel=1e-3
        )


def test_a_certain_forecast_that_comes_true_is_in_the_middle():
    assert scores.score(forecast(5.0, 0.0), ONE, 5.0) == scores.Score(5, 0, 50, 0)


def test_the_distances_from_the_uniform_are_scipys():
    sample = np.random.default_rng(0).beta(2, 3, 50)
    assert scores.kolmogorov_smirnov(100 * sample) == pytest.approx(
        100 * stats.kstest(sample, "uniform").statistic
    )
    known = {"loc": 0, "scale": 1}
    test = stats.goodness_of_fit(
        stats.uniform, sample, known_params=known, statistic="ad", n_mc_samples=9
    )
    assert scores.anderson_darling(100 * sample) == pytest.approx(test.statistic)
