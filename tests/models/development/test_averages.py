"""Averages by regression, without the extremes, and by age."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from runoff.models import get_model
from runoff.models.development.factors import FactorOptions

from support import mentions, published, triangle

TRAPEZOID = triangle(
    """233 641 905 1044 1104 1130 / 261 711 971 1104 1165 1189 / 258 689 966 1113 1175 1204 /
    316 847 1121 1275 1349 1380 / 243 725 982 1138 1205 1238 / 263 735 1028 1201 1268 /
    327 957 1290 1440 / 302 844 1139 / 368 1042 / 388""",
    premium=np.linspace(1500, 2400, 10),
)
MEDIAL = {"drop_high": 1, "drop_low": 1}
MIXED = ["simple", "regression", "volume", "simple", "regression"]


@pytest.mark.parametrize(
    ("options", "reserve"),
    [
        (MEDIAL, 2600.76),
        (MEDIAL | {"average": "simple"}, 2604.15),
        ({"average": "regression"}, 2578.53),
        ({"last": [3, 3, 5, 5, 5]}, 2617.52),
        ({"last": [3, 3, 5]}, 2617.52),
    ],
)
def test_each_average_gives_the_reserve_that_was_worked_out(options, reserve):
    forecast = get_model("mack", **options).fit(TRAPEZOID)
    assert forecast.reserve.sum() == pytest.approx(reserve, abs=0.005)
    assert not forecast.warnings


@pytest.mark.parametrize(
    ("name", "reserve", "se"),
    [("raa", 43_771.95, 15_741.20), ("taylor-ashe", 18_479_500.05, 2_370_623.33)],
)
def test_the_regression_has_the_error_of_macks_weights_to_the_power_two(name, reserve, se):
    # The figures here and in the next test are those of chainladder 0.10.1.
    forecast = get_model("mack", average="regression").fit(published(name))
    assert forecast.reserve.sum() == pytest.approx(reserve, abs=0.005)
    assert forecast.total_se == pytest.approx(se, abs=0.005)


def test_averages_by_age_have_the_error_of_each_ages_own_power():
    forecast = get_model("mack", average=MIXED[:3]).fit(published("raa"))
    assert forecast.reserve.sum() == pytest.approx(81_849.31, abs=0.005)
    assert forecast.total_se == pytest.approx(78_694.93, abs=0.005)


@pytest.mark.parametrize(
    ("options", "reserve"),
    [(MEDIAL, 52_449.76), ({"drop_high": 2}, 34_382.02), (MEDIAL | {"last": 5}, 69_032.36)],
)
def test_an_age_with_too_few_ratios_drops_none_as_in_chainladder(options, reserve):
    forecast = get_model("mack", **options).fit(published("raa"))
    assert forecast.reserve.sum() == pytest.approx(reserve, abs=0.005)


def test_the_extremes_are_those_of_the_window_less_the_exclusions():
    data = triangle("10 90 / 10 20 / 10 80 / 10 50 / 10 30 / 10 40 / 10")
    exclude = [{"origin": 2003, "reason": "hail"}]
    forecast = get_model("mack", last=5, exclude=exclude, **MEDIAL).fit(data)
    assert forecast.diagnostics["factor"]["12-24"] == pytest.approx(3.5)
    assert forecast.ratios.reasons[:4, 0].tolist() == [
        "not among the last 5",
        "among the lowest",
        "excluded: hail",
        "among the highest",
    ]


def test_a_ratio_from_zero_has_no_rank_and_equal_ratios_are_dropped_once():
    ladder = FactorOptions(**MEDIAL).estimate(
        triangle("0 7 / 10 20 / 30 60 / 20 40 / -5 -10 / 5"), "paid"
    )
    assert ladder.dropped[:, 0].tolist() == [False, False, True, False, True, False]
    assert ladder.factors == pytest.approx([67 / 30])


@pytest.mark.parametrize("name", ["mack", "cape-cod"])
def test_dropped_ratios_stay_in_the_error_which_grows_by_the_shift_of_the_reserve(name):
    plain, dropped = (get_model(name, drop_high=n).fit(TRAPEZOID) for n in (0, 2))
    shift = dropped.reserve.sum() - plain.reserve.sum()
    assert shift < 0
    assert dropped.total_se == pytest.approx(np.hypot(plain.total_se, shift))
    assert plain.one_year_se < dropped.one_year_se < dropped.total_se
    assert dropped.diagnostics.get("sigma") == plain.diagnostics.get("sigma")


def test_zero_in_a_list_of_last_is_all_and_a_list_that_is_too_long_warns():
    plain, listed = (get_model("mack", last=n).fit(TRAPEZOID) for n in (None, [1, 0, 0, 0, 0, 2]))
    assert listed.reserve[:-1] == pytest.approx(plain.reserve[:-1])
    assert listed.diagnostics["factor"]["12-24"] == pytest.approx(1042 / 368)
    assert mentions(listed.warnings, "from 72 months: it lists 6 values for 5 factors")


@pytest.mark.parametrize(
    "options",
    [{"last": 0}, {"last": []}, {"drop_low": [1, -1]}, {"drop_high": 0.5}, {"average": ["mean"]}],
)
def test_a_wrong_value_gets_one_sentence_with_both_forms(options):
    with pytest.raises(ValidationError, match=r"(?s)^1 validation error.*or a list"):
        FactorOptions(**options)


@pytest.mark.parametrize("name", ["mack", "cape-cod", "benktander", "buhlmann-straub"])
@pytest.mark.parametrize("average", ["regression", MIXED, ["volume"] * 8 + ["regression"]])
def test_the_unit_does_not_matter_where_a_variance_is_taken_from_another_average(name, average):
    raa = replace(published("raa"), premium=np.linspace(2e4, 3e4, 10))
    model = get_model(name, average=average, tail=1.05, drop_high=[1, 0])
    one, other = model.fit(raa), model.fit(replace(raa, paid=raa.paid * 1e6, premium=raa.premium))
    for figure in ("total_se", "one_year_se", "tail_se"):
        assert getattr(other, figure) == pytest.approx(1e6 * getattr(one, figure))


def test_twelve_months_that_cover_the_whole_run_off_have_macks_error_under_any_average():
    model = get_model("mack", average=MIXED, **MEDIAL)
    forecast = model.fit(triangle(published("raa").paid, months=1))
    assert forecast.one_year_covariance == pytest.approx(forecast.covariance)


def test_an_origin_with_nothing_has_no_error_under_the_regression():
    forecast = get_model("mack", average="regression").fit(
        triangle("10 20 25 / 10 22 26 / 9 17 / 0")
    )
    assert forecast.se[-1] == 0
