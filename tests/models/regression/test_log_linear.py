import numpy as np
import pytest
from scipy import special, stats

from runoff.models import get_model
from runoff.models.core.errors import Refusal

from support import mentions, triangle

MODEL = get_model("log-linear")
AGE, ORIGIN = np.meshgrid(range(7), range(7))
FUTURE = AGE + ORIGIN > 6
LOGS = 5 + 0.1 * ORIGIN - 0.5 * AGE


def known(increments):
    return triangle(np.where(FUTURE, np.nan, increments.cumsum(axis=1)))


@pytest.mark.parametrize("estimator", ["unbiased", "first-order", "maximum-likelihood"])
def test_one_cell_ahead_has_the_mean_and_error_of_its_estimator(estimator):
    forecast = get_model("log-linear", estimator=estimator).fit(
        triangle("10 30 / 10 22 / 10 40 / 10 25 / 10")
    )
    gaps = np.log([2, 1.2, 3, 1.5])
    s2, n, f, leverage = gaps.var(ddof=1) / 2, 9, 3, 1 + 2 / 4
    correct = {
        "unbiased": lambda v: special.hyp0f1(f / 2, f / 4 * v * (1 - leverage)),
        "first-order": lambda v: np.exp(v * f / n * (1 - leverage) / 2),
        "maximum-likelihood": lambda v: np.exp(v * f / n / 2),
    }[estimator]
    mean = 10 * np.exp(gaps.mean()) * correct(s2)
    assert forecast.reserve[-1] == pytest.approx(mean)

    rng, size = np.random.default_rng(1), 400_000
    predictors = rng.lognormal(0, (leverage * s2) ** 0.5, size)
    predictors *= correct(s2 * rng.chisquare(f, size) / f)
    errors = (rng.lognormal(0, s2**0.5, size) - predictors) * mean / predictors.mean()
    assert forecast.total_se == pytest.approx(np.mean(errors**2) ** 0.5, rel=0.01)


@pytest.mark.slow
def test_the_predictor_is_unbiased_and_has_the_stated_error():
    sigma = 0.15 * np.exp(0.1 * (AGE + 1))
    squares = np.random.default_rng(2).lognormal(LOGS, sigma, (300, 7, 7))
    fits = [get_model("log-linear", weight_decay=0.2).fit(known(square)) for square in squares]
    errors = squares.sum(axis=(1, 2)) - [f.ultimate.sum() for f in fits]
    assert abs(errors.mean()) < 3 * stats.sem(errors)
    assert errors.std() == pytest.approx(np.mean([f.total_se**2 for f in fits]) ** 0.5, rel=0.12)


def test_the_bootstrap_has_the_analytic_mean_and_error():
    rows = known(np.random.default_rng(3).lognormal(LOGS, 0.2))
    plain, drawn = MODEL.fit(rows), get_model("log-linear", draws=10_000).fit(rows)
    assert drawn.draws.mean(axis=0) == pytest.approx(plain.ultimate, rel=1e-12)
    assert drawn.total_se == pytest.approx(plain.total_se, rel=0.05)


def test_settled_ages_add_nothing():
    cells = np.exp(LOGS) * (AGE < 4)
    forecast = MODEL.fit(known(cells))
    assert forecast.ultimate == pytest.approx(cells.sum(axis=1))
    assert not forecast.warnings


def test_a_stray_payment_among_settled_ages_counts_with_its_zeros():
    cells = 100.0 * (AGE < 4) + 12 * ((AGE == 4) & (ORIGIN == 1))
    forecast = MODEL.fit(known(cells))
    assert forecast.ultimate[3:] == pytest.approx(404)
    assert forecast.development.sum(axis=1) == pytest.approx(forecast.reserve)
    assert forecast.total_se > 0
    assert mentions(forecast.warnings, "From age 60 months")


def test_an_isolated_zero_is_dropped_and_reported():
    forecast = MODEL.fit(known(np.exp(LOGS) * ((AGE != 1) | (ORIGIN != 2))))
    assert forecast.reserve == pytest.approx((np.exp(LOGS) * FUTURE).sum(axis=1))
    assert mentions(forecast.warnings, "2003 at 24")


def test_many_zeros_are_refused_with_the_models_that_cope():
    with pytest.raises(Refusal, match=r"at or below zero.*sign-mixture"):
        MODEL.fit(known(np.exp(LOGS) * ((AGE != 1) | (ORIGIN % 2))))
