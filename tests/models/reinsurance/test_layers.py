"""Layers, their aggregate terms, and their share of a reserve whose distribution is known."""

from dataclasses import replace
from math import log
from statistics import NormalDist

import numpy as np
import pytest

from runoff.models.reinsurance.known_claims import CLOSED, OpenPositions, Precedents, draw_payments
from runoff.models.reinsurance.layers import NOT_COVERED, Layer, share_out
from runoff.models.reinsurance.net_range import Range, after_quota_share
from runoff.models.reinsurance.ultimate import Gross, Outlook, draw_reserves
from runoff.models.reinsurance.unreported_claims import Reports, draw_sizes, expected_number

ONE_ORIGIN = np.zeros(1, int)


def test_aggregate_terms_are_used_up_in_the_order_of_payment():
    years = np.array([0, 0, 1, NOT_COVERED])
    layer = Layer(retention=0, aggregate_deductible=100, aggregate_limit=90, treaty_year=years)
    payments = np.array([[80.0, 60, 0], [0, 20, 70], [0, 0, 130], [500, 0, 0]])
    # The year's 160 after two periods recover 60, as 60 to 20. The limit leaves 30 for the third.
    expected = [[0, 45, 45], [0, 15, 45], [0, 0, 30], [0, 0, 0]]
    assert layer.recovered_to_date(payments) == pytest.approx(np.array(expected))


def test_a_layer_takes_the_excess_parts_first_and_nothing_from_salvage():
    gross = np.array([[300.0, 300], [100, 100], [200, 200], [-50, -50]])
    shares = share_out(np.array([150.0, 280]), gross, np.array([0, 0, 1, 0]))
    assert shares == pytest.approx(np.array([[0, 60], [0, 20], [150, 200], [0, 0]]))


def test_open_precedents_keep_the_quick_claims_from_setting_the_cost():
    """Each year half of the claims close at 100, and the rest pay 100 and stay open: 200 in all."""
    count, rng = 2_000, np.random.default_rng(1)
    alike = {"age": np.ones(count), "paid": np.zeros(count), "case_estimate": np.full(count, 50.0)}
    still_open = np.where(np.arange(count) % 2, np.arange(count), CLOSED)
    precedents = Precedents(**alike, paid_since=np.full(count, 100.0), open_claim=still_open)
    payments = draw_payments(OpenPositions(**alike), precedents, 50, rng)
    assert payments.mean() == pytest.approx(200, rel=0.05)
    assert (payments == 100).mean() == pytest.approx(0.5, abs=0.02)


def test_claims_that_have_only_grown_do_not_compound_without_limit():
    def positions(estimate):
        return {"age": np.ones(9), "paid": np.zeros(9), "case_estimate": np.full(9, estimate)}

    grown = Precedents(**positions(10.0), paid_since=np.zeros(9), open_claim=np.arange(9))
    payments = draw_payments(OpenPositions(**positions(100.0)), grown, 5, np.random.default_rng(1))
    assert 100 <= payments.min() <= payments.max() <= 100 * 10


def lognormal_book(unit):
    """Claims that all cost their estimate of 100 times a lognormal factor with mean 1."""
    rng, count = np.random.default_rng(2), 20_000

    def alike(claims):
        estimates = np.full(claims, 100.0 * unit)
        return {"age": np.ones(claims), "paid": np.zeros(claims), "case_estimate": estimates}

    cost = 100 * unit * rng.lognormal(-0.5, 1, count)
    precedents = Precedents(**alike(count), paid_since=cost, open_claim=np.full(count, CLOSED))
    outlook = Outlook(
        origin=np.zeros(500, int),
        paid=np.zeros(500),
        payments=draw_payments(OpenPositions(**alike(500)), precedents, 400, rng),
        is_held=np.zeros(500, bool),
        unreported=np.zeros(1),
        sizes=cost,
    )
    return outlook, Layer(retention=150 * unit, limit=300 * unit, treaty_year=ONE_ORIGIN)


def in_layer(mean):
    """E[min(max(X - 150, 0), 300)] for a lognormal X with this mean and a sigma of 1."""

    def above(point):
        score = log(mean / point) - 0.5
        return mean * NormalDist().cdf(score + 1) - point * NormalDist().cdf(score)

    return above(150) - above(450)


def ceded(outlook, layer, reserve, ibnr=0.0, has_parts=True, se=None):
    gross = Gross(
        reserve=np.array([reserve]),
        ibnr=np.array([ibnr]),
        has_parts=np.array([has_parts]),
        kept=np.ones(1),
        kept_se=se,
    )
    total, in_layers = draw_reserves(outlook, gross, [layer], seed=1)
    return total, in_layers.mean()


@pytest.mark.parametrize("mean", [100, 130])
def test_claims_estimated_below_the_retention_cede_their_lognormal_share(mean):
    assert ceded(*lognormal_book(1), 500.0 * mean)[1] == pytest.approx(
        500 * in_layer(mean), rel=0.05
    )


@pytest.mark.parametrize("has_parts", [True, False])
def test_a_reserve_for_unreported_claims_is_more_claims_and_not_larger_ones(has_parts):
    _, amount = ceded(*lognormal_book(1), 150_000.0, 100_000.0, has_parts)
    assert amount == pytest.approx(1_500 * in_layer(100), rel=0.05)


def test_the_draws_have_the_models_mean_and_standard_error_in_any_unit():
    total, amount = ceded(*lognormal_book(1), 60_000.0, 10_000.0, se=9_000.0)
    assert total.mean() == pytest.approx(60_000)
    assert total.std() == pytest.approx(9_000, rel=0.05)
    assert ceded(*lognormal_book(1e-3), 60.0, 10.0, se=9.0)[1] == pytest.approx(amount / 1e3)


def test_a_layer_from_the_ground_up_takes_the_whole_reserve():
    outlook, everything = lognormal_book(1)[0], Layer(retention=0, treaty_year=ONE_ORIGIN)
    assert ceded(outlook, everything, 60_000.0, 10_000.0, se=9_000.0)[1] == pytest.approx(60_000)


def test_an_excluded_claim_stays_at_its_estimate_whatever_the_models_level():
    outlook, layer = lognormal_book(1)
    payments = np.vstack([np.full((1, 400), 400.0), np.full((499, 400), 1.0)])
    outlook = replace(outlook, payments=payments, is_held=np.arange(500) == 0)
    assert ceded(outlook, layer, 400.0 + 2 * 499)[1] == pytest.approx(250)


def test_unreported_claims_are_as_large_as_the_late_ones():
    delay = np.repeat([0, 1, 3], 10_000)
    reports = Reports(
        age=np.ones(30_000), delay=delay, paid=10.0 + 10 * delay, open_claim=np.full(30_000, CLOSED)
    )
    sizes = draw_sizes(reports, np.zeros((0, 1)), np.random.default_rng(1))
    assert sizes.mean() == pytest.approx((1 * 20 + 3 * 40) / 4, rel=0.01)


def test_the_number_of_unreported_claims_follows_the_chain_ladder():
    reported = np.array([[10.0, 5, 3], [20, 10, 0], [30, 0, 0]])
    assert expected_number(reported) == pytest.approx([0, 30 * 0.2, 30 * (1.5 * 1.2 - 1)])


@pytest.mark.parametrize(("se", "net_se"), [(5.0, 13**0.5), (7.0, 5.0)])
def test_a_quota_share_on_one_origin_keeps_the_origins_dependence(se, net_se):
    net = after_quota_share(Range(se, None), np.array([3.0, 4.0]), np.array([1, 0.5]))
    assert net.se == pytest.approx(net_se)
