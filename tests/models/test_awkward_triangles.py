"""Triangles on which reserving tools go wrong, in every model that needs no sampler."""

from dataclasses import replace

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.errors import Unmatched
from runoff.models.development.tail import with_incurred_tail

from support import mentions, published, triangle

BY_PRIOR = ["bornhuetter-ferguson", "cape-cod", "benktander"]
BY_PATTERN = ["chain-ladder", "mack", *BY_PRIOR, "buhlmann-straub", "hesselager-witting"]
EVERY = [*BY_PATTERN, "hertig", "log-linear", "glm", "separation"]
FLAT = triangle("100 150 160 160 160 / 110 170 180 180 / 120 175 190 / 90 140 / 130")
SHARES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 1.0])


def by_quarters(youngest):
    """Years that cost 1,000 each, the last of which is three months old."""
    known = np.arange(13) < np.array([[13], [9], [5], [1]])
    paid = np.where(known, 1000 * SHARES, np.nan)
    paid[-1, 0] = youngest
    return triangle(paid, premium=[1250] * 4, step=3)


@pytest.mark.parametrize("name", [*BY_PATTERN, "glm"])
def test_a_zero_counts_in_the_pattern(name):
    # At its limit of full credibility, or with priors that match, each is the chain ladder.
    data = triangle("0 50 60 / 40 80 / 30", premium=[60, 96, 117])
    assert get_model(name).fit(data).reserve == pytest.approx([0, 16, 87])


@pytest.mark.parametrize("name", EVERY)
def test_flat_late_development_adds_nothing_and_leaves_an_error(name):
    forecast = get_model(name).fit(FLAT)
    assert forecast.reserve[:3] == pytest.approx([0, 0, 0], abs=1e-9)
    assert name == "chain-ladder" or 0 < forecast.total_se < 20


@pytest.mark.parametrize("name", EVERY)
def test_neither_run_off_nor_lost_history_is_taken_for_development(name):
    diagonal = np.add.outer(np.arange(13), np.arange(13))
    paid = np.where((diagonal >= 4) & (diagonal < 13), 1000 * SHARES, np.nan)[:-1]
    forecast = get_model(name).fit(triangle(paid))
    assert forecast.ultimate == pytest.approx([1000] * 12)


def test_the_poisson_model_has_the_chain_ladders_reserves_in_run_off_and_with_lost_history():
    paid, model = published("taylor-ashe").paid, get_model("glm")
    lost = np.where(np.add.outer(np.arange(10), np.arange(10)) < 4, np.nan, paid)
    assert model.fit(triangle(paid[:-1])).reserve.sum() == pytest.approx(14_055_044.92, rel=1e-8)
    assert model.fit(triangle(lost)).reserve.sum() == pytest.approx(18_518_168.47, rel=1e-8)


@pytest.mark.parametrize("name", ["chain-ladder", "hertig", "log-linear", "glm"])
def test_an_origin_that_sets_its_own_level_has_no_reserve_without_losses_and_a_warning(name):
    forecast = get_model(name).fit(triangle("100 150 160 165 / 110 170 178 / 120 170 / 0"))
    assert forecast.reserve[-1] == 0
    assert mentions(forecast.warnings, "2004, so")


@pytest.mark.parametrize("rows", ["100 150 160", "100"])
@pytest.mark.parametrize("name", [*BY_PRIOR, "hertig", "glm"])
def test_one_origin_or_cell_has_an_estimate_and_a_reason_for_no_error(name, rows):
    forecast = get_model(name).fit(triangle(rows))
    assert (forecast.reserve.tolist(), forecast.total_se) == ([0], None)
    assert mentions(forecast.warnings, "no standard error")


@pytest.mark.parametrize("name", EVERY)
def test_a_part_elapsed_year_is_not_grossed_up(name):
    forecast = get_model(name).fit(by_quarters(50))
    assert forecast.ultimate == pytest.approx([1000, 1000, 1000, 250])
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


@pytest.mark.parametrize("youngest", [0, 50, 400])
def test_a_prior_budgets_the_elapsed_months_whatever_they_have_paid(youngest):
    forecast = get_model("bornhuetter-ferguson", loss_ratio=0.8).fit(by_quarters(youngest))
    assert forecast.reserve[-1] == pytest.approx(1000 * (0.25 - 0.05))


@pytest.mark.parametrize("youngest", [0, 400])
def test_a_common_level_budgets_the_elapsed_months_too(youngest):
    forecast = get_model("glm", origins="level").fit(by_quarters(youngest))
    assert forecast.reserve[-1] == pytest.approx(1000 * (0.25 - 0.05))


@pytest.mark.parametrize("name", BY_PATTERN)
def test_the_rest_of_a_long_pattern_is_the_tail(name):
    data = triangle("40 80 / 40", premium=[200, 200])
    options = {"within": 1} if name in BY_PATTERN[-2:] else {}
    forecast = get_model(name, pattern=[0.4, 0.8, 0.9, 1], **options).fit(data)
    assert forecast.tail == pytest.approx([20, 20])
    assert forecast.ultimate == pytest.approx([100, 100])


@pytest.mark.parametrize("name", EVERY)
def test_factors_that_do_not_decay_have_no_fitted_tail(name):
    known = np.add.outer(np.arange(6), np.arange(6)) < 6
    data = triangle(np.where(known, 100 * 1.2 ** np.arange(6), np.nan))
    with pytest.raises(Refusal, match="do not decay"):
        get_model(name, tail="exponential").fit(data)


@pytest.mark.parametrize("name", [*BY_PATTERN, "hertig"])
def test_an_excluded_ratio_is_listed_with_its_reason(name):
    exclusion = {"origin": 2002, "age": 12, "reason": "hail"}
    reasons = get_model(name, exclude=[exclusion]).fit(FLAT).ratios.reasons
    assert reasons[:4, 0].tolist() == ["", "excluded: hail", "", ""]


@pytest.mark.parametrize("name", EVERY)
def test_an_exclusion_that_matches_nothing_is_refused(name):
    with pytest.raises(Refusal, match="matches no observed link ratio"):
        get_model(name, exclude=[{"origin": 1999}]).fit(FLAT)


def test_the_tail_from_case_estimates_does_not_raise_a_prior_ultimate():
    # Every year costs its prior of 100, of which 80 is paid by the last age.
    data = triangle("0 40 80 / 0 40 / 0", "100 100 100 / 100 100 / 100", premium=[200] * 3)
    forecast = get_model("bornhuetter-ferguson", loss_ratio=0.5).fit(data)
    assert with_incurred_tail(forecast, data, seed=1).ultimate == pytest.approx([100] * 3)


def test_origins_that_a_table_of_priors_leaves_out_are_named():
    data = replace(FLAT, premium=np.full(5, 250.0))
    forecast = get_model("bornhuetter-ferguson", loss_ratio={"..2004": 0.7}).fit(data)
    assert mentions(forecast.warnings, "No loss_ratio is given for 2005, so")


def test_an_extreme_negative_credibility_is_doubted():
    forecast = get_model("hesselager-witting").fit(triangle("0 50 60 / 40 80 / 30"))
    assert mentions(forecast.warnings, "below zero for 2002, 2003")
    assert mentions(forecast.doubts, "against 103 by the chain ladder")


@pytest.mark.parametrize(
    "options",
    [
        {"origins": "level", "exceptional": [1999]},
        {"weights": {120: 2}},
        {"development": "hoerl", "hoerl_from": 120},
    ],
)
def test_a_design_that_matches_nothing_is_an_error_and_no_mere_refusal(options):
    with pytest.raises(Unmatched):
        get_model("glm", **options).fit(FLAT)
