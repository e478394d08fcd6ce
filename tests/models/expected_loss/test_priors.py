"""The expected-loss method, given ultimates, and priors from past ultimates."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.earning import Earning
from runoff.models.expected_loss.on_level import parallelogram
from runoff.models.valuation.inflation import Inflation, YieldCurve
from runoff.models.valuation.recipe import forecast_for_close

from support import mentions, triangle

WORKED = triangle("50 80 100 / 60 96 / 40", premium=[200, 200, 250])  # Shares 0.5, 0.8 and 1.
WITH_PREMIUM = triangle(
    """205 604 814 930 991 1013 1023 1027 / 239 684 934 1075 1138 1166 1178 /
    273 705 989 1133 1200 1227 / 284 768 1031 1191 1259 / 293 897 1254 1433 / 307 945 1280 /
    271 732 / 419""",
    premium=[1500, 1530, 1561, 1592, 1624, 1656, 1689, 1723],
)


def fit(name, data=WORKED, measure=None, **options):
    return get_model(name, **options).fit(data, measure)


def closed(name, data, without_excluded_claims=None, inflation=None, **options):
    return forecast_for_close(
        get_model(name, **options),
        lambda prepared, changed: get_model(name, **options | changed).fit(prepared),
        data,
        without_excluded_claims=without_excluded_claims,
        history_from="auto",
        inflation=inflation,
        seed=1,
    )


def test_the_expected_loss_is_the_loss_ratio_times_premium():
    forecast = fit("expected-loss", WITH_PREMIUM, loss_ratio=0.8)
    assert forecast.reserve.sum() == pytest.approx(1745.00)
    assert forecast.ultimate == pytest.approx(0.8 * WITH_PREMIUM.premium)


def test_a_reserve_below_zero_is_flagged_and_paid_by_the_pattern():
    forecast = fit("expected-loss", loss_ratio=0.45)
    assert forecast.payments == pytest.approx(np.array([[-10, 0], [-6, 0], [43.5, 29]]))
    assert mentions(forecast.warnings, "negative for 2001, 2002")


def test_the_error_of_a_developed_origin_is_its_gap_to_what_was_paid():
    assert fit("expected-loss", WITH_PREMIUM, loss_ratio=0.8).se[0] == pytest.approx(1200 - 1027)


@pytest.mark.parametrize("options", [{"tail": 1.1}, {"tail": {"factor": 1.2, "attach_age": 24}}])
def test_a_given_prior_includes_the_tail(options):
    forecast = fit("expected-loss", loss_ratio=0.7, **options)
    assert forecast.ultimate == pytest.approx([140, 140, 175])
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_a_line_with_one_cell_has_an_expected_loss_and_no_error():
    forecast = fit("expected-loss", triangle("0", premium=[100]), loss_ratio=0.7)
    assert (forecast.reserve.sum(), forecast.payments.sum(), forecast.se) == (70, 70, None)


def test_a_triangle_without_a_pattern_has_an_expected_loss():
    forecast = fit("expected-loss", triangle("10 -5 / 20", premium=[100, 100]), loss_ratio=0.7)
    assert forecast.payments.sum(axis=1) == pytest.approx([75, 50])
    assert mentions(forecast.warnings, "cannot be projected")


HALVES = triangle("10 40 60 70 / 12 44 66 / 11 45", premium=[100, 100, 100], months=6)
PART_YEAR = triangle("10 40 60 70 75 / 12 44 66 / 11", premium=[100, 110, 120], step=6)


def test_a_part_elapsed_or_part_earned_origin_gets_its_share():
    assert fit("expected-loss", PART_YEAR, loss_ratio=0.8).ultimate == pytest.approx([80, 88, 48])
    forecast = closed("expected-loss", replace(WORKED, earning=Earning()), loss_ratio=0.8)
    assert (forecast.ultimate[-1], forecast.unexpired.cost) == pytest.approx((100, 100))


OPEN = triangle("50 80 100 / 60 96 / 40", "90 110 110 / 100 130 / 90", premium=[200, 200, 250])


def test_the_default_tail_raises_an_estimated_prior_and_no_given_one():
    assert closed("expected-loss", OPEN, loss_ratio=0.52).ultimate == pytest.approx([104, 104, 130])
    simple = 1.1 * (100 / 200 + 120 / 200 + 80 / 250) / 3
    estimated = closed("expected-loss", OPEN, prior_from="simple")
    assert estimated.ultimate == pytest.approx(simple * OPEN.premium)


HELD = {"2001": 104.0, "2002": 125.0}
WITHOUT_A_CLAIM = replace(OPEN, paid=OPEN.paid - 5, incurred=OPEN.incurred - 12)
INFLATION = Inflation((1.0, 1.1, 1.21), YieldCurve((1.0,), (0.1,)))


@pytest.mark.parametrize("name", ["last-close", "expected-loss"])
@pytest.mark.parametrize("included", [None, WITHOUT_A_CLAIM])
@pytest.mark.parametrize("inflation", [None, INFLATION])
def test_a_held_ultimate_has_its_tail_excluded_claims_and_inflation(name, included, inflation):
    forecast = closed(name, OPEN, included, inflation, prior_ultimate=HELD)
    assert forecast.ultimate[:2] == pytest.approx([104, 125])
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_last_close_has_no_reserve_where_it_has_no_ultimate():
    forecast = fit("last-close", replace(WORKED, premium=None), prior_ultimate=HELD)
    assert forecast.reserve == pytest.approx([4, 29, 0])
    assert forecast.diagnostics["held"] == {"2001": 1, "2002": 1, "2003": 0}


def test_a_years_held_ultimate_leaves_each_half_its_payments():
    forecast = fit("last-close", HALVES, prior_ultimate={"2001": 150})
    assert forecast.reserve == pytest.approx([0, 14, 0])


def test_an_origins_own_loss_ratio_comes_before_its_prior_ultimate_and_a_single_one_after():
    priors = {"prior_ultimate": HELD, "loss_ratio": {"..": 0.6, "2001": 0.55}}
    assert fit("expected-loss", **priors).ultimate == pytest.approx([110, 125, 150])
    assert fit("bornhuetter-ferguson", **priors).reserve == pytest.approx([0, 25, 75])


def test_prior_ultimates_need_no_premium():
    data, priors = replace(WORKED, premium=None), HELD | {"2003": 90}
    assert fit("bornhuetter-ferguson", data, prior_ultimate=priors).reserve == pytest.approx(
        [0, 25, 45]
    )


def test_a_prior_from_the_same_data_does_not_narrow_the_range():
    ladder = fit("chain-ladder", WITH_PREMIUM)
    priors = dict(zip(ladder.origins, ladder.ultimate, strict=True))
    forecast = fit("bornhuetter-ferguson", WITH_PREMIUM, prior_ultimate=priors)
    assert forecast.ultimate == pytest.approx(ladder.ultimate)
    assert (forecast.se >= fit("buhlmann-straub", WITH_PREMIUM).se).all()


def test_the_parallelogram_of_a_change_at_midyear():
    """Of annual policies, an eighth of that year's premium is at the new rates, then 7/8."""
    changes = {date(2002, 7, 1): 0.2}
    assert parallelogram(changes, WORKED, 12) == pytest.approx(1.2 / np.array([1, 1.025, 1.175]))
    at_once = 1.2 / np.array([1, 1.1, 1.2])
    assert parallelogram(changes, WORKED, 0) == pytest.approx(at_once)
    assert parallelogram(changes, replace(WORKED, earning=Earning()), 12) == pytest.approx(at_once)


# The chain ladder's loss ratios are 0.5, 0.6 and 0.32. On level they are 0.4, 0.6 and 0.32.
@pytest.mark.parametrize(
    ("prior_from", "expected"),
    [
        ("volume", 300 / 700),
        ("simple", 1.32 / 3),
        ("used-up", 236 / (250 + 160 + 125)),
        ({"years": 2}, 200 / 450),
        ({"developed": 0.8, "years": 1}, 0.6),
        ({"origins": "..2002"}, 220 / 450),
        ({"drop_high": 1, "drop_low": 1}, 0.4),
    ],
)
def test_a_prior_is_an_average_of_past_loss_ratios_on_level(prior_from, expected):
    forecast = fit("expected-loss", prior_from=prior_from, on_level={"2001": 1.25})
    assert forecast.ultimate == pytest.approx(expected * np.array([250, 200, 250]))


def test_a_past_loss_ratio_is_trended_to_each_origin():
    forecast = fit("bornhuetter-ferguson", prior_from={"origins": "2001"}, trend=0.1)
    assert forecast.reserve == pytest.approx([0, 0.55 * 200 * 0.2, 0.605 * 250 * 0.5])
    assert not mentions(forecast.warnings, "No loss_ratio")


@pytest.mark.parametrize(
    ("name", "data", "options", "words"),
    [
        ("last-close", WORKED, {}, "Only a project has a last close"),
        ("benktander", WORKED, {"prior_ultimate": {"1999": 1}}, "1999 matches no origin"),
        (
            "benktander",
            WORKED,
            {"prior_ultimate": {"..2002": 9, "2002": 1}},
            "two amounts",
        ),
        ("benktander", HALVES, {"prior_ultimate": {"2002": 9}}, "for more than the origins"),
        ("cape-cod", WORKED, {"on_level": {"1999": 1.1}}, "1999 matches no origin"),
        ("cape-cod", WORKED, {"prior_from": {"years": 1, "drop_low": 1}}, "leaves no origin"),
        ("cape-cod", triangle("1 2 / 1"), {"on_level": {"2001": 1.1}}, "on_level needs premium"),
        ("expected-loss", triangle("1 2 / 1"), {"loss_ratio": 0.7}, "needs premium"),
    ],
)
def test_a_prior_that_cannot_apply_is_refused(name, data, options, words):
    with pytest.raises(Refusal, match=words):
        fit(name, data, **options)


RATE_CHANGES = {"2002-07-01": 0.05, "2004-01-01": -0.03, "2005-04-01": 0.1, "2007-10-01": 0.04}
OF_CHAINLADDER = {
    12: [1.15256, 1.145401, 1.104249, 1.114392, 1.100669, 1.031681, 1.027466, 1.0],
    0: [1.165164, 1.136745, 1.10968, 1.144, 1.064186, 1.04, 1.029703, 1.0],
}
"""From ParallelogramOLF of chainladder-python 0.10.1, the second with `vertical_line`."""


@pytest.mark.parametrize("months", OF_CHAINLADDER)
def test_cape_cod_on_level_is_cape_cod_on_chainladders_on_level_premium(months):
    on_level = replace(WITH_PREMIUM, premium=WITH_PREMIUM.premium * OF_CHAINLADDER[months])
    options = {"trend": 0.03, "decay": 0.8}
    forecast = fit(
        "cape-cod", WITH_PREMIUM, rate_changes=RATE_CHANGES, policy_months=months, **options
    )
    expected = fit("cape-cod", on_level, **options)
    assert forecast.reserve == pytest.approx(expected.reserve, rel=1e-5)
    assert forecast.se == pytest.approx(expected.se, rel=1e-5)


def test_cape_cod_with_trend_and_decay_is_chainladders():
    forecast = fit("cape-cod", WITH_PREMIUM, trend=0.03, decay=0.8)
    assert forecast.reserve.sum() == pytest.approx(2475.93299)


def test_no_origin_counts_as_developed_beyond_the_age_at_which_a_tail_attaches():
    tail = {"factor": 1.25, "attach_age": 24}
    with pytest.raises(Refusal, match="none has developed more than 80%"):
        fit("expected-loss", tail=tail, prior_from={"developed": 0.9})
