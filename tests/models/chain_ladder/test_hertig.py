from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from runoff.models import get_model
from runoff.models.core.errors import Refusal

from support import mentions, triangle

HERTIG = get_model("hertig")
ROWS = "100 150 165 170 / 110 180 190 / 120 170 / 90"


def test_two_ratios_give_the_lognormal_moments():
    forecast = HERTIG.fit(triangle("100 200 / 100 150 / 80"))
    logs = np.log([2, 1.5])
    law = stats.lognorm(np.sqrt(1.5 * logs.var(ddof=1)), scale=80 * np.exp(logs.mean()))
    figures = forecast.ultimate[-1], forecast.total_se**2, forecast.skewness
    assert figures == pytest.approx(law.stats("mvs"))
    assert forecast.one_year_se == pytest.approx(forecast.total_se)
    assert forecast.quantile_basis == "normal-power"


@pytest.mark.slow
def test_the_outcome_over_the_predictor_has_mean_one_and_the_stated_moments():
    rng, n, ages = np.random.default_rng(1), 24, 4
    future = np.add.outer(range(n), range(ages)) >= n
    ratios = np.exp(rng.normal([0, 0.6, 0.3, 0.1], [0.1, 0.2, 0.1, 0.1], (1500, n, ages)))
    squares = ratios.cumprod(axis=2) * 100
    fits = [HERTIG.fit(triangle(np.where(future, np.nan, square))) for square in squares]
    errors = squares[:, :, -1].sum(axis=1) - [f.ultimate.sum() for f in fits]
    youngest = squares[:, -1, -1] / [f.ultimate[-1] for f in fits]
    assert abs(youngest.mean() - 1) < 3 * stats.sem(youngest)
    assert np.mean(errors**2) == pytest.approx(np.mean([f.total_se**2 for f in fits]), rel=0.12)
    assert stats.skew(errors) == pytest.approx(np.mean([f.skewness for f in fits]), abs=0.25)


def test_the_one_year_error_is_that_of_refitting_a_year_later():
    rng, forecast = np.random.default_rng(2), HERTIG.fit(known := triangle(ROWS))
    xi, sigma = (np.array([*forecast.diagnostics[name].values()]) for name in ("xi", "sigma"))
    n, latest = np.array([3, 2, 1]), known.latest("paid")[:0:-1]
    new = rng.normal(xi, sigma * np.sqrt(1 + 1 / n), (100_000, 3))
    factors = (n * xi + new) / (n + 1) + sigma**2 * (1 + 1 / (n + 1)) / 2
    to_last_age = factors[:, ::-1].cumsum(axis=1)[:, ::-1] - factors
    assert forecast.one_year_se == pytest.approx(
        (np.exp(new + to_last_age) @ latest).std(), rel=0.01
    )


def test_an_excluded_ratio_and_one_from_zero_are_listed_and_not_used():
    rows = triangle("0 50 / 100 900 / 100 200 / 50 100 / 30")
    forecast = get_model("hertig", exclude=[{"origin": 2002, "reason": "fire"}]).fit(rows)
    assert forecast.ultimate == pytest.approx([50, 900, 200, 100, 60])
    assert forecast.ratios.reasons[1, 0] == "excluded: fire"
    assert "not above zero" in forecast.ratios.reasons[0, 0]
    assert mentions(forecast.warnings, "at or below zero")


def test_a_step_without_a_usable_ratio_is_refused():
    with pytest.raises(Refusal, match="from age 12 to 24"):
        HERTIG.fit(triangle("0 50 / 30"))


def test_ratios_from_almost_nothing_are_doubted():
    assert HERTIG.fit(triangle("0.5 100 / 90 100 / 80 100 / 85")).doubts


def test_units_do_not_matter():
    ones = triangle(ROWS)
    thousands = HERTIG.fit(replace(ones, paid=ones.paid / 1000))
    assert 1000 * thousands.se == pytest.approx(HERTIG.fit(ones).se)
