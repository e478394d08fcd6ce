from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from runoff.models import get_model
from runoff.models.core.errors import Refusal
from runoff.models.regression.separation import price_index

from support import mentions, triangle

AGE, ORIGIN = np.meshgrid(range(6), range(6))
PERIOD = AGE + ORIGIN
EXPOSURE = np.array([10.0, 14, 12, 20, 25, 22])
REAL = 10 * EXPOSURE[:, None] * 0.6**AGE


def known(increments, unknown=(), **more):
    hidden = (PERIOD > 5) | np.isin(PERIOD, unknown)
    rows = triangle(np.where(hidden, np.nan, increments.cumsum(axis=1)), **more)
    return replace(rows, exposure=EXPOSURE)


def test_the_index_is_that_of_the_chain_ladder_on_the_rotated_triangle():
    cells = np.random.default_rng(1).gamma(30, REAL / 30)
    rotated = np.array([(cells / EXPOSURE[:, None])[k - np.arange(6), range(6)] for k in range(6)])
    sums = np.tril(rotated).cumsum(axis=1)
    factors = [sums[e:, e].sum() / sums[e:, e - 1].sum() for e in range(1, 6)]
    levels = np.diag(sums) / np.cumprod([1, *factors])
    assert price_index(known(cells)) == pytest.approx(levels / levels[-1])


@pytest.mark.parametrize("unknown", [(), (2,), (0, 1)])
def test_unknown_periods_lie_on_the_line_of_the_others(unknown):
    rows = known(REAL * 1.1**PERIOD, unknown, premium=2.0 ** np.arange(6))
    assert price_index(rows) == pytest.approx(1.1 ** np.arange(-5, 1))
    assert mentions(get_model("separation").fit(rows).warnings, "interpolated") == bool(unknown)


def test_an_index_needs_two_known_periods_with_payments():
    with pytest.raises(Refusal, match="two periods"):
        price_index(known(REAL * (PERIOD == 5)))
    with pytest.raises(Refusal, match="two valuations"):
        price_index(known(REAL, range(5)))


@pytest.mark.parametrize(("given", "rate"), [(None, 0.08), (0.02, 0.02)])
@pytest.mark.parametrize("months", [12, 3])
def test_prices_go_on_at_the_recent_or_the_given_rate(given, rate, months):
    years = (PERIOD - 5) * months / 12
    cells = REAL * np.where(years > 0, 1 + rate, 1.08) ** years * np.where(years < -3, 0.7, 1)
    forecast = get_model("separation", future_inflation=given).fit(known(cells, months=months))
    assert forecast.ultimate == pytest.approx(cells.sum(axis=1))
    assert mentions(forecast.notes, "8.0% a year")


def test_the_predictor_is_unbiased_and_has_the_stated_error():
    means = REAL * 1.05**PERIOD
    squares = np.random.default_rng(2).poisson(2 * means, (100, 6, 6)) / 2
    fits = [get_model("separation").fit(known(square)) for square in squares]
    errors = squares.sum(axis=(1, 2)) - [f.ultimate.sum() for f in fits]
    assert abs(errors.mean()) < 3 * stats.sem(errors)
    assert errors.std() == pytest.approx(np.mean([f.total_se**2 for f in fits]) ** 0.5, rel=0.2)


def test_annual_origins_with_quarterly_ages_give_a_quarterly_index():
    period = np.add.outer(4 * np.arange(4), np.arange(14))
    paid = (0.8 ** np.arange(14) * 1.02**period).cumsum(axis=1)
    rows = triangle(np.where(period > 13, np.nan, paid), step=3)
    assert price_index(rows) == pytest.approx(1.02 ** np.arange(-13, 1))


def test_valuations_a_year_apart_name_the_grain_that_works():
    paid = np.where(np.isin(PERIOD, (1, 5)), REAL.cumsum(axis=1), np.nan)
    with pytest.raises(Refusal, match="months = 12"):
        price_index(triangle(paid, months=3))
