"""The actuary's say in the development factors."""

import numpy as np
import pytest

from runoff.models import Refusal, get_model

from support import published, triangle

DATA = triangle("100 200 220 231 / 200 300 360 / 100 400 / 50")


def factors(data=DATA, **options):
    return list(get_model("mack", **options).fit(data).diagnostics["factor"].values())


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({}, 900 / 400),
        ({"average": "simple"}, (2 + 1.5 + 4) / 3),
        ({"last": 2}, 700 / 300),
        ({"exclude": [{"origin": 2003, "age": 12}]}, 500 / 300),
        ({"exclude": [{"origin": "2001..2002", "age": 12}]}, 4),
        ({"exclude": [{"diagonal": "2003-12-31"}]}, 600 / 200),
        ({"exclude": [{"origin": 2003, "measure": "incurred"}]}, 900 / 400),
        ({"factors": {12: 1.9}}, 1.9),
        ({"pattern": [0.4, 0.8, 0.9, 1]}, 2),
    ],
)
def test_each_way_of_choosing_a_factor(options, first):
    assert factors(**options)[0] == pytest.approx(first)


def test_the_window_comes_first_and_an_excluded_ratio_is_not_replaced_by_an_older_one():
    exclusion = {"origin": "2003", "age": 12, "reason": "a hailstorm"}
    forecast = get_model("mack", last=2, exclude=[exclusion]).fit(DATA)
    assert forecast.diagnostics["factor"]["12-24"] == pytest.approx(1.5)
    reasons = forecast.ratios.reasons[:3, 0].tolist()
    assert reasons == ["not among the last 2", "", "excluded: a hailstorm"]
    assert forecast.ratios.values[:3, 0].tolist() == [2, 1.5, 4]


def test_an_excluded_ratio_stays_in_its_origins_position():
    forecast = get_model("mack", exclude=[{"origin": 2003}]).fit(DATA)
    assert forecast.ultimate[2] == pytest.approx(400 * 580 / 500 * 1.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exclude": [{"origin": 2004}]}, "matches no observed link ratio"),
        ({"exclude": [{"origin": 1999}]}, "matches no observed link ratio"),
        ({"exclude": [{"origin": 2003, "age": 24}]}, "matches no observed link ratio"),
        ({"exclude": [{"diagonal": "2003-06-30"}]}, "matches no observed link ratio"),
        ({"exclude": [{"origin": 2001, "age": 36}]}, "Every link ratio from age 36"),
        ({"factors": {18: 1.5}}, "matches no development period"),
        ({"factors": {48: 1.5}}, "give a tail"),
    ],
)
def test_a_judgement_that_matches_nothing_or_leaves_nothing_is_refused(options, words):
    with pytest.raises(Refusal, match=words):
        factors(**options)


def test_simple_averages_have_the_error_of_macks_weights_to_the_power_zero():
    # The figures are those of chainladder 0.10.1.
    forecast = get_model("mack", average="simple").fit(published("raa"))
    assert forecast.reserve.sum() == pytest.approx(93_643.03, abs=0.005)
    assert forecast.total_se == pytest.approx(92_549.22, abs=0.005)


def test_the_residuals_of_a_step_have_a_weighted_mean_of_zero_and_unit_variance():
    data = published("raa")
    residuals = get_model("mack").fit(data).residuals
    assert np.isnan(residuals[:, 0]).all()
    assert np.nansum(residuals[:, 1] ** 2) == pytest.approx(9 - 1)
    assert np.nansum(residuals[:, 1] * data.paid[:, 0] ** 0.5) == pytest.approx(0, abs=1e-9)
