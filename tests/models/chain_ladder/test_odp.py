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


def test_an_excluded_ratio_leaves_the_factors_the_residuals_and_the_resampled_triangles():
    """The pattern is exact but for that ratio, so any trace of it would show as an error."""
    data = triangle("10 20 30 33 / 20 90 135 / 30 60 / 40")
    forecast = get_model("odp-bootstrap", exclude=[{"origin": 2002, "age": 12}]).fit(data)
    assert forecast.ultimate == pytest.approx([33, 148.5, 99, 132])
    assert forecast.total_se == pytest.approx(0, abs=1e-6)
    assert forecast.ratios.reasons[1, 0] == "excluded: no reason given"
    assert ODP.fit(data).total_se > 20


def test_the_dispersion_is_the_true_one_once_a_shocked_diagonal_is_excluded():
    rng, ages = np.random.default_rng(1), np.add.outer(np.arange(8), np.arange(8))
    model = get_model("odp-bootstrap", draws=10, exclude=[{"diagonal": 2005}])
    # The link ratios that end in 2005 are raised by half, and the later ones are as ever.
    pattern = (0.7 ** np.arange(8)).cumsum()
    is_raised = (ages >= 4) & (ages[:, :1] < 4)
    means = np.diff(5_000 * pattern * np.where(is_raised, 1.5, 1), prepend=0)
    squares = (10.0 * rng.poisson(means / 10, (150, 8, 8))).cumsum(axis=2)
    fits = (model.fit(triangle(np.where(ages < 8, square, np.nan))) for square in squares)
    # 150 fits of 17 degrees of freedom measure it to 3%.
    assert np.mean([fit.diagnostics["dispersion"] for fit in fits]) == pytest.approx(10, rel=0.1)
