from dataclasses import replace

import numpy as np
import pytest

from runoff.models import Refusal, get_model

from support import published, triangle

ODP = get_model("odp-bootstrap")


def test_the_bootstrap_reproduces_meyers_illustrative_insurer():
    forecast = ODP.fit(published("meyers-illustrative"))
    assert forecast.ultimate.sum() == pytest.approx(39_193, rel=0.005)
    assert forecast.total_se == pytest.approx(1_389, rel=0.05)


def test_taylor_ashe_has_the_dispersion_and_error_of_england_and_verrall():
    forecast = ODP.fit(published("taylor-ashe"))
    assert forecast.diagnostics["dispersion"] == pytest.approx(52_601, abs=1)
    assert forecast.total_se == pytest.approx(2_945_661, rel=0.05)
    process_variance = 52_601 * forecast.reserve.sum()
    assert forecast.process_se**2 == pytest.approx(process_variance, rel=0.2)


def test_the_paths_are_the_draws_and_their_mean_is_the_cash_flow():
    forecast = ODP.fit(published("raa"))
    np.testing.assert_allclose(forecast.paid + forecast.payment_draws().sum(axis=2), forecast.draws)
    assert forecast.payment_draws().mean(axis=0) == pytest.approx(forecast.payments)


def test_units_do_not_matter():
    units = published("taylor-ashe")
    one, other = ODP.fit(units), ODP.fit(replace(units, paid=units.paid / 1000))
    assert 1000 * other.draws == pytest.approx(one.draws)


def test_lost_history_is_not_taken_for_development():
    whole = published("taylor-ashe")
    lost = np.add.outer(np.arange(10), np.arange(10)) < 4
    forecast = ODP.fit(replace(whole, paid=np.where(lost, np.nan, whole.paid)))
    assert forecast.reserve.sum() == pytest.approx(18_518_168, rel=0.03)


def test_columns_with_negative_sums_are_named_with_the_models_that_cope():
    with pytest.raises(
        Refusal, match=r"negative sum at the ages 48-60, 72-84, 84-96, 96-108 .*shifted-lognormal"
    ):
        ODP.fit(published("de-alba"))


def test_denominators_near_zero_are_counted_and_the_error_is_stable():
    data = triangle("5 400 900 1000 / 90 300 950 / 2 500 / 30")
    forecasts = [ODP.fit(data, seed=seed) for seed in range(5)]
    errors = [forecast.total_se for forecast in forecasts]
    assert max(errors) / min(errors) < 1.1
    assert f"{forecasts[0].diagnostics['redrawn']:,} draws" in forecasts[0].warnings[0]


def test_an_exact_pattern_has_no_error_and_too_few_cells_are_refused():
    forecast = ODP.fit(triangle("10 20 30 / 20 40 / 30"))
    assert (forecast.reserve.sum(), forecast.total_se) == pytest.approx((80, 0), abs=1e-6)
    with pytest.raises(Refusal, match="Use chain-ladder"):
        ODP.fit(triangle("10 20 / 20"))
