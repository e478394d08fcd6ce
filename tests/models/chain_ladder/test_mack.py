from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.warehouse.triangles.files import assemble, read_cells

from support import published, reference, triangle

MACK = get_model("mack")


@pytest.mark.parametrize(
    ("name", "reserve", "se"),
    [
        ("raa", 52_135.23, 26_909.01),
        ("taylor-ashe", 18_680_855.61, 2_447_094.86),
        ("merz-wuthrich-2008", 2_237_826.11, 108_401.39),
        ("merz-wuthrich-2014", 24_134.87, 3_233.68),
        ("uk-motor", 28_655.77, 1_417.27),
    ],
)
def test_mack_reproduces_the_published_reserve_and_error(name, reserve, se):
    forecast = MACK.fit(published(name))
    assert forecast.reserve.sum() == pytest.approx(reserve, abs=0.005)
    assert forecast.total_se == pytest.approx(se, abs=0.005)


def test_mack_reproduces_the_mortgage_triangle():
    forecast = MACK.fit(published("mortgage"))
    assert round(forecast.reserve.sum() / 1000) == 14_547
    assert round(100 * forecast.total_se / forecast.reserve.sum()) == 26


def test_the_log_linear_rule_gives_its_published_error():
    forecast = get_model("mack", last_variance="log-linear").fit(published("raa"))
    assert forecast.total_se == pytest.approx(26_880.74, abs=0.005)


@pytest.mark.parametrize(
    ("measure", "ultimate", "se"), [("paid", 39_177, 1_442), ("incurred", 38_914, 1_057)]
)
def test_mack_reproduces_meyers_illustrative_insurer(measure, ultimate, se):
    forecast = MACK.fit(published("meyers-illustrative"), measure)
    assert (round(forecast.ultimate.sum()), round(forecast.total_se)) == (ultimate, se)


def test_each_origin_has_the_error_in_meyers_table_7():
    forecast = MACK.fit(published("meyers-illustrative"), "incurred")
    assert forecast.se.round().tolist() == [0, 0, 3, 37, 34, 40, 146, 225, 412, 878]


def test_a_zero_counts_in_the_factor_but_not_in_the_variance():
    forecast = MACK.fit(triangle("0 50 60 / 40 80 / 30"))
    assert forecast.diagnostics["factor"] == pytest.approx({"12-24": 3.25, "24-36": 1.2})
    assert forecast.reserve.sum() == pytest.approx(103)
    assert forecast.se is None


def test_flat_late_development_is_no_zero_over_zero():
    rows = "100 150 160 160 160 / 110 170 180 180 / 120 175 190 / 90 140 / 130"
    forecast = MACK.fit(triangle(rows))
    assert forecast.reserve.sum() == pytest.approx(90.3439, abs=5e-5)
    assert forecast.total_se == pytest.approx(7.8203, abs=5e-5)


def test_a_book_in_run_off_has_no_youngest_origin():
    forecast = MACK.fit(triangle(published("taylor-ashe").paid[:-1]))
    assert forecast.reserve.sum() == pytest.approx(14_055_044.92, abs=0.005)
    assert forecast.total_se == pytest.approx(1_849_973.87, abs=0.005)


def test_lost_history_gives_no_ratios():
    whole = published("taylor-ashe")
    lost = np.add.outer(np.arange(10), np.arange(10)) < 4
    forecast = MACK.fit(replace(whole, paid=np.where(lost, np.nan, whole.paid)))
    assert forecast.reserve.sum() == pytest.approx(18_518_168.47, abs=0.005)
    assert forecast.total_se == pytest.approx(2_531_576.83, abs=0.005)


def test_an_origin_without_losses_gets_nothing_and_a_warning():
    forecast = get_model("chain-ladder").fit(triangle("10 20 30 / 10 20 / 0"))
    assert forecast.reserve.tolist() == [0, 10, 0]
    assert "2003" in forecast.warnings[0]


@pytest.mark.parametrize("rows", ["100", "100 150 160"])
def test_one_origin_has_an_estimate_and_a_reason_for_no_error(rows):
    forecast = MACK.fit(triangle(rows))
    assert forecast.reserve.tolist() == [0]
    assert forecast.total_se is None
    assert "no standard error" in forecast.warnings[0]


def test_a_part_elapsed_year_is_not_grossed_up():
    forecast = MACK.fit(triangle("10 30 60 100 120 160 / 12 36", step=3))
    assert forecast.ultimate == pytest.approx([160, 36 * 160 / 30 / 2])
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_the_reserve_of_an_incurred_model_is_ultimate_less_paid_and_is_paid_by_the_pattern():
    forecast = MACK.fit(triangle("20 60 100 / 20 60 / 20", "80 100 100 / 80 100 / 160"), "incurred")
    assert forecast.reserve == pytest.approx([0, 40, 180])
    assert forecast.payments == pytest.approx(np.array([[0, 0], [40, 0], [90, 90]]))
    assert forecast.development[2] == pytest.approx([40, 0])


def test_a_negative_reserve_is_flagged_and_not_floored():
    forecast = MACK.fit(triangle("100 90 / 100"))
    assert forecast.reserve[1] == pytest.approx(-10)
    assert "negative for 2002" in forecast.warnings[-1]


def test_year_end_valuations_on_a_half_year_calendar_name_the_grain_that_works():
    with pytest.raises(Refusal, match="months = 12"):
        MACK.fit(triangle("? 20 ? 40 / 10 ? 30 / ? 20 / 10", months=6))


def test_a_factor_from_nothing_is_refused_where_an_origin_needs_it():
    with pytest.raises(Refusal, match="from age 12 to 24"):
        MACK.fit(triangle("0 50 60 / 0 80 / 30"))


@pytest.mark.parametrize(
    ("name", "se"),
    [
        ("taylor-ashe", 1_778_967.66),
        ("merz-wuthrich-2008", 81_080.55),
        ("merz-wuthrich-2014", 1_842.85),
    ],
)
def test_the_one_year_error_is_merz_and_wuthrichs(name, se):
    assert MACK.fit(published(name)).one_year_se == pytest.approx(se, abs=0.005)


def test_twelve_months_that_cover_the_whole_run_off_have_macks_error():
    forecast = MACK.fit(triangle(published("raa").paid, months=1))
    assert forecast.one_year_covariance == pytest.approx(forecast.covariance)


@pytest.mark.parametrize("months", [12, 3])
@pytest.mark.slow
def test_the_predictor_is_unbiased_and_its_errors_are_as_stated(months):
    rng, size, runs = np.random.default_rng(3), 10, 800
    delta, gamma = 1 + 0.8 * 0.6 ** np.arange(size - 1), 6 * 0.6 ** np.arange(size - 1)
    diagonal, rows = np.add.outer(np.arange(size), np.arange(size)), []
    for _ in range(runs):
        square = np.full((size, size), 1000.0)
        for step in range(size - 1):
            noise = rng.normal(size=size) * np.sqrt(gamma[step] * square[:, step])
            square[:, step + 1] = delta[step] * square[:, step] + noise
        now, then = (
            MACK.fit(triangle(np.where(diagonal < known, square, np.nan), months=months))
            for known in (size, size + 12 // months)
        )
        misses = np.array([square[:, -1], then.ultimate]).sum(axis=1) - now.ultimate.sum()
        rows.append([*misses, now.total_se**2, now.one_year_se**2])
    misses, stated = np.hsplit(np.array(rows), 2)
    assert (abs(misses.mean(axis=0)) < 3 * misses.std(axis=0) / runs**0.5).all()
    assert stated.mean(axis=0) == pytest.approx((misses**2).mean(axis=0), rel=0.15)


def test_macks_two_tests_give_his_figures_for_the_raa_triangle():
    found = MACK.fit(published("raa")).diagnostics
    assert found["calendar_test"] == pytest.approx((14 - 12.875) / 3.9785**0.5, abs=1e-4)
    assert found["correlation_test"] == pytest.approx(0.070 * 28**0.5, abs=0.003)


def test_a_shock_on_the_latest_diagonals_fails_the_calendar_test():
    rng, diagonal = np.random.default_rng(1), np.add.outer(np.arange(10), np.arange(10))
    steps = (
        0.7 ** np.arange(10) * np.where(diagonal > 6, 1.5, 1) * rng.uniform(0.95, 1.05, (10, 10))
    )
    forecast = MACK.fit(triangle(np.where(diagonal < 10, steps.cumsum(axis=1), np.nan)))
    assert "calendar-period effects" in forecast.notes[0]


@pytest.mark.slow
def test_triangles_fitted_together_have_the_figures_of_each_alone():
    lines = read_cells(reference("cas/all-779.csv.gz"))
    triangles = [assemble(cells, date(1997, 12, 31)) for cells in lines.values()]
    together = MACK.fit_together(triangles, "paid")
    assert len(together) > 700
    for index, forecast in together.items():
        alone = MACK.fit(triangles[index])
        np.testing.assert_allclose(forecast.reserve, alone.reserve, rtol=1e-9, atol=1e-9)
        assert forecast.total_se == pytest.approx(alone.total_se, abs=1e-6)
    assert not get_model("mack", last=3).fit_together(triangles, "paid")
