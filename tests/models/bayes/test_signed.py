"""What holds for both models of increments of any sign."""

from dataclasses import replace

import numpy as np
import pytest

from runoff.models import Refusal, get_model

from support import mentions, triangle

PATTERN = np.array([400, 300, 150, 60, -20, 0])
"""The expected increments of an origin with a premium of 1,000."""


@pytest.fixture(params=["shifted-lognormal", "sign-mixture"])
def model(request):
    return get_model(request.param, draws=150, tune=150, retries=0)


def book(premium=(1000,) * 12, pattern=PATTERN, months=12):
    """A trapezoid whose increments follow the pattern and the premium, with 5% of noise."""
    premium = np.array(premium, float)
    w, d = np.indices((len(premium), len(pattern)))
    noise = np.exp(0.05 * np.random.default_rng(1).standard_normal(w.shape))
    amounts = np.cumsum(pattern * premium[:, None] / 1000 * noise, axis=1)
    return triangle(np.where(w + d < len(premium), amounts, np.nan), premium=premium, months=months)


def to_come(data, pattern=PATTERN):
    return data.future @ pattern * data.premium / 1000


def test_a_growing_trapezoid_with_zeros_falls_and_unknown_cells_is_projected(model):
    data = book(1000 * 1.3 ** np.arange(12))
    data.paid[[2, 4, 8], [0, 3, 1]] = np.nan
    forecast = model.fit(data)
    assert forecast.reserve.sum() == pytest.approx(to_come(data).sum(), rel=0.15)
    np.testing.assert_allclose(forecast.reserve[:7], 0, atol=1e-6)
    np.testing.assert_allclose(forecast.paths.sum(axis=2), forecast.reserve_draws, atol=1e-6)


@pytest.mark.parametrize("premium", [True, False])
def test_thousands_give_the_same_answer_in_thousands(model, premium):
    units = book() if premium else replace(book(), premium=None)
    thousands = replace(
        units, paid=units.paid / 1e3, premium=units.premium / 1e3 if premium else None
    )
    np.testing.assert_allclose(model.fit(thousands).draws * 1e3, model.fit(units).draws, rtol=1e-9)


def test_origins_need_not_be_adjacent(model):
    data, kept = book(), np.array([0, 1, 2, 5, 6, 7, 8, 11])
    origins = tuple(np.array(data.origins)[kept])
    parts = {name: getattr(data, name)[kept] for name in ("starts", "paid", "premium")}
    data = replace(data, origins=origins, **parts)
    assert model.fit(data).reserve.sum() == pytest.approx(to_come(data).sum(), rel=0.2)


def test_a_small_triangle_is_not_inflated_by_the_priors(model):
    data = book([1000] * 4, PATTERN[:4])
    assert model.fit(data).reserve.sum() == pytest.approx(to_come(data, PATTERN[:4]).sum(), rel=0.2)


def test_only_an_origin_without_premium_or_losses_had_no_business(model):
    data = book([1000] * 10 + [0, 1000])
    data.paid[-1, 0] = 0
    forecast = model.fit(data)
    assert (forecast.ultimate[-2], forecast.se[-2]) == (0, 0)
    assert forecast.se[-1] > 0
    assert mentions(forecast.warnings, "2011, which is taken for no business")
    assert mentions(forecast.warnings, "Nothing is paid yet for 2012")


def test_an_origin_that_starts_at_zero_is_doubted_if_shifted_and_suits_the_mixture():
    data = book()
    data.paid[-1, 0] = 0
    shifted, mixture = (
        get_model(name, draws=150, retries=0).fit(data)
        for name in ("shifted-lognormal", "sign-mixture")
    )
    assert mentions(shifted.doubts, "The ultimate is negative for 2012")
    assert mixture.reserve[-1] == pytest.approx(to_come(data)[-1], rel=0.4)


def test_development_stops_at_the_oldest_age_of_the_business(model):
    data = book([0, 0] + [1000] * 4)
    forecast = model.fit(replace(data, premium=None))
    assert forecast.reserve[2] == pytest.approx(0, abs=1e-6)
    assert mentions(forecast.warnings, "older than 48 months")


def test_a_premium_far_too_small_for_its_losses_does_not_set_the_scale(model):
    data = book()
    expected, data.premium[3] = to_come(data).sum(), 1
    forecast = model.fit(data)
    assert forecast.reserve.sum() == pytest.approx(expected, rel=0.5)
    assert mentions(forecast.notes, "The volume of 2004")


def test_a_quarterly_triangle_is_fitted_by_year_and_spread_back(model):
    pattern = 100 * 0.85 ** np.arange(24)
    data = book([1000] * 24, pattern, months=3)
    forecast = model.fit(data)
    assert forecast.trace["posterior"].sizes["age"] == 6
    assert forecast.reserve.sum() == pytest.approx(to_come(data, pattern).sum(), rel=0.15)


def test_a_handful_of_movements_is_doubted(model):
    assert mentions(model.fit(triangle("5 8 9 / 6 10 / 7")).doubts, "Only 6 increments")


def test_a_reserve_far_from_the_chain_ladder_and_cape_cod_is_doubted(model):
    inflated = model.model_copy(update={"least_sigma": 2.0})
    assert mentions(inflated.fit(book()).doubts, "by Cape Cod")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("5", "none to measure the error"),
        ("5 8 / 6", "none to measure the error"),
        ("? ? 9 / ? 7 / 5", "up to age 36 months"),
        ("0 0 0 / 0 0 / 0", "Every paid amount is zero"),
        ("4 4 4 / 0 3 / 0", "All but 2"),
    ],
)
def test_a_triangle_that_cannot_support_the_model_is_refused(model, rows, cause):
    with pytest.raises(Refusal, match=cause):
        model.fit(triangle(rows))
