"""Bornhuetter-Ferguson, Cape Cod, Benktander, Bühlmann-Straub and Hesselager-Witting."""

from dataclasses import replace

import numpy as np
import pytest
from pooled_books import DIAGONAL, PI, P, assert_unbiased_with_stated_errors

from runoff.models import Refusal, get_model

from support import mentions, published, triangle

POOLED = ["bornhuetter-ferguson", "cape-cod", "benktander", "buhlmann-straub", "hesselager-witting"]
WORKED = triangle("50 80 100 / 60 96 / 40", premium=[200, 200, 250])  # Shares 0.5, 0.8 and 1.


def reserve(data, name, measure=None, **options):
    return get_model(name, **options).fit(data, measure).reserve


def test_bornhuetter_ferguson_budgets_the_prior_for_the_share_to_come():
    assert reserve(WORKED, "bornhuetter-ferguson", loss_ratio=0.6) == pytest.approx([0, 24, 75])


def test_cape_cod_takes_the_losses_over_the_premium_used_up():
    rate = (100 + 96 + 40) / (200 + 160 + 125)
    assert reserve(WORKED, "cape-cod") == pytest.approx([0, 40 * rate, 125 * rate])
    mixed = reserve(WORKED, "bornhuetter-ferguson", loss_ratio={"2003..": 0.6})
    assert mixed == pytest.approx([0, 40 * rate, 75])


def test_cape_cod_brings_older_origins_to_each_origins_level_and_weighs_near_ones_more():
    used_up = np.array([200 * 0.25, 160 * 0.5, 125])
    rate = (np.array([100 * 1.21 * 0.25, 96 * 1.1 * 0.5, 40])).sum() / used_up.sum()
    assert reserve(WORKED, "cape-cod", trend=0.1, decay=0.5)[2] == pytest.approx(125 * rate)


def test_benktander_applies_the_pattern_to_bornhuetter_fergusons_ultimate():
    expected = [0, 0.2 * (96 + 24), 0.5 * (40 + 75)]
    assert reserve(WORKED, "benktander", loss_ratio=0.6) == pytest.approx(expected)


@pytest.mark.parametrize("measure", ["paid", "incurred"])
def test_credibility_at_its_limits_is_bornhuetter_ferguson_and_the_chain_ladder(measure):
    data = published("meyers-illustrative")
    none = reserve(data, "buhlmann-straub", measure, between=0, loss_ratio=0.7)
    assert none == pytest.approx(reserve(data, "bornhuetter-ferguson", measure, loss_ratio=0.7))
    full = reserve(data, "buhlmann-straub", measure, between=1e12)
    assert full == pytest.approx(reserve(data, "chain-ladder", measure))
    fixed_patterns = reserve(data, "hesselager-witting", measure, alpha=1e15)
    assert fixed_patterns == pytest.approx(reserve(data, "buhlmann-straub", measure))


def test_with_known_parameters_the_errors_are_the_books():
    known = {"pattern": [0.5, 0.8, 1], "loss_ratio": 0.6, "between": 0.01, "within": 2.0}
    forecast = get_model("buhlmann-straub", **known).fit(WORKED)
    p, lam, phi = 250, 0.01, 2.0
    z, later = (lam * p * s / (lam * p * s + phi) for s in (0.5, 0.8))
    q = z**2 * phi / (p * 0.5) + (1 - z) ** 2 * lam
    assert forecast.covariance[2, 2] == pytest.approx((p * 0.5) ** 2 * q + p * 0.5 * phi)  # 7.14
    a, b = later * 0.2, z * 0.5
    by_lambda = 0.3**2 + a**2 + b**2 + 2 * a * 0.3 - 2 * b * 0.3 - 2 * a * b  # 11.23
    by_phi = 0.3 + a**2 / 0.8 + b**2 / 0.5 + 2 * a * 0.3 / 0.8 - 2 * a * b / 0.8  # 11.24
    one_year = p**2 * lam * by_lambda + p * phi * by_phi
    assert forecast.one_year_covariance[2, 2] == pytest.approx(one_year)


def test_random_patterns_can_make_the_credibility_negative():
    known = {"pattern": [0.5, 0.8, 1], "between": 0.001, "within": 2.0, "alpha": 5}
    z = get_model("hesselager-witting", **known).fit(WORKED).diagnostics["credibility"]["2003"]
    beta = (100 + 96 + 40) / (200 + 160 + 125)
    lam, phi = (0.001 * 5 - beta**2) / 6, 2 + 250 * (0.001 + beta**2) / 6
    assert z == pytest.approx(lam * 125 / (lam * 125 + phi))  # 7.23
    assert z < 0


@pytest.mark.parametrize(
    ("name", "options", "alpha", "runs", "least", "most"),
    [
        # It allows for a bias in the prior, which is right here.
        ("bornhuetter-ferguson", {"loss_ratio": 0.7}, None, 200, 1.0, 1.25),
        ("cape-cod", {}, None, 200, 0.9, 1.1),
        ("benktander", {}, None, 150, 0.9, 1.1),
        ("buhlmann-straub", {}, None, 250, 0.9, 1.1),
        (
            "hesselager-witting",
            {"alpha": 150, "between": 0.0049, "within": 1.4},
            150,
            130,
            0.95,
            1.05,
        ),
    ],
)
@pytest.mark.slow
def test_the_predictor_is_unbiased_and_its_errors_are_as_stated(
    name, options, alpha, runs, least, most
):
    assert_unbiased_with_stated_errors(name, options, alpha, runs, least, most)


def test_the_error_of_tau_widens_the_range_and_leaves_the_reserve():
    rng = np.random.default_rng(7)
    square = rng.poisson(0.7 * P[:, None] * rng.dirichlet(150 * PI, 12)).cumsum(axis=1)
    data = triangle(np.where(DIAGONAL < 12, square, np.nan), premium=P)
    included, ignored = (
        get_model("hesselager-witting", tau_error=choice).fit(data)
        for choice in ("included", "ignored")
    )
    assert included.reserve == pytest.approx(ignored.reserve)
    assert included.total_se > ignored.total_se
    assert included.one_year_se > ignored.one_year_se


@pytest.mark.parametrize("name", POOLED)
def test_an_origin_with_premium_and_no_losses_yet_has_a_reserve(name):
    data = triangle("50 80 100 105 / 60 90 115 / 40 75 / 0", premium=[200] * 4)
    assert reserve(data, name)[-1] > 0


def test_a_first_age_at_which_nothing_is_ever_paid_leaves_the_whole_prior_to_come():
    data = triangle("0 50 100 / 0 40 / 0", premium=[200] * 3)
    assert reserve(data, "bornhuetter-ferguson", loss_ratio=0.5) == pytest.approx([0, 50, 100])


def test_a_prior_loss_ratio_includes_the_tail():
    forecast = get_model("bornhuetter-ferguson", loss_ratio=0.6, tail=1.25).fit(WORKED)
    assert forecast.reserve == pytest.approx(0.6 * WORKED.premium * [0.2, 0.36, 0.6])
    assert forecast.tail == pytest.approx(0.6 * WORKED.premium * 0.2)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_a_prior_that_the_experience_contradicts_widens_the_error():
    data = published("meyers-illustrative")
    fair, low = (get_model("bornhuetter-ferguson", loss_ratio=r).fit(data) for r in (0.74, 0.4))
    assert low.total_se > 0.8 * (fair.reserve.sum() - low.reserve.sum())


@pytest.mark.parametrize("name", POOLED)
@pytest.mark.parametrize("measure", ["paid", "incurred"])
def test_units_do_not_matter(name, measure):
    data = published("meyers-illustrative")
    scaled = replace(data, **{n: 1000 * getattr(data, n) for n in ("paid", "incurred", "premium")})
    one, other = (get_model(name).fit(each, measure) for each in (data, scaled))
    assert other.ultimate == pytest.approx(1000 * one.ultimate)
    assert other.total_se == pytest.approx(1000 * one.total_se)


def test_one_origin_has_an_estimate_and_a_reason_for_no_error():
    forecast = get_model("cape-cod").fit(triangle("100 150", premium=[200]))
    assert (forecast.reserve.tolist(), forecast.total_se) == ([0], None)
    assert mentions(forecast.warnings, "no standard error")


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (replace(WORKED, premium=None), {"loss_ratio": 0.6}, "needs premium"),
        (replace(WORKED, premium=np.array([200, -5, 200])), {}, "not above zero in 2002"),
        (WORKED, {"loss_ratio": {"2010": 0.6}}, "2010 matches no origin"),
    ],
)
def test_a_prior_that_the_data_cannot_carry_is_refused(data, options, words):
    with pytest.raises(Refusal, match=words):
        reserve(data, "bornhuetter-ferguson", **options)


def test_a_missing_volume_is_taken_as_level_and_said_so():
    assert mentions(get_model("cape-cod").fit(published("raa")).warnings, "same volume")


WITH_PREMIUM = triangle(
    """205 604 814 930 991 1013 1023 1027 / 239 684 934 1075 1138 1166 1178 /
    273 705 989 1133 1200 1227 / 284 768 1031 1191 1259 / 293 897 1254 1433 / 307 945 1280 /
    271 732 / 419""",
    premium=[1500, 1530, 1561, 1592, 1624, 1656, 1689, 1723],
)


@pytest.mark.parametrize("name", ["bornhuetter-ferguson", "cape-cod"])
def test_one_loss_ratio_is_the_latest_years_and_the_trend_takes_it_back(name):
    forecast = get_model(name, loss_ratio=0.8, trend=0.05, tail=1.03).fit(WITH_PREMIUM)
    assert forecast.reserve.sum() == pytest.approx(2242.17, abs=0.005)


@pytest.mark.parametrize("name", ["benktander", "buhlmann-straub", "hesselager-witting"])
def test_the_credibility_models_have_the_same_trended_prior(name):
    forecast = get_model(name, loss_ratio=0.8, trend=0.05, tail=1.03).fit(WITH_PREMIUM)
    priors = list(forecast.diagnostics["prior_rate"].values())
    assert priors == pytest.approx(0.8 / 1.05 ** np.arange(7, -1, -1))


def test_a_loss_ratio_given_by_period_is_not_trended_but_the_one_beneath_it_is():
    model = get_model("bornhuetter-ferguson", loss_ratio={"..": 0.8, "2007..": 0.9}, trend=0.05)
    priors = list(model.fit(WITH_PREMIUM).diagnostics["prior_rate"].values())
    assert priors[-3:] == pytest.approx([0.8 / 1.05**2, 0.9, 0.9])
