from dataclasses import replace

import numpy as np
import pytest

import runoff
from runoff.models import Refusal, get_model
from runoff.models.blend.additive import Additive, Level, Settled
from runoff.models.diagnostics.scores import score

from support import mentions, published, reference, triangle

BLEND = get_model("blend")
BOTH = ("paid", "incurred")
PAID = np.array([0.2, 0.45, 0.65, 0.8, 0.88, 0.93, 0.95, 0.96])
INCURRED = np.array([0.6, 0.8, 0.9, 0.95, 0.98, 1.0, 1.0, 1.0])
KNOWN = np.add.outer(np.arange(8), np.arange(8)) < 8
BOOK = triangle(
    "30 70 90 98 / 38 75 101 / 31 80 / 40",
    "70 92 99 100 / 80 101 110 / 78 108 / 85",
    premium=[140, 150, 150, 160],
)


def exact(costs, premium=None):
    rows = (np.where(KNOWN, np.outer(costs, shares), np.nan) for shares in (PAID, INCURRED))
    return triangle(*rows, premium=premium)


def test_an_exact_pattern_ends_at_paid_and_leaves_the_open_case_estimates_out():
    premium = 1000 * 1.1 ** np.arange(8)
    forecast = BLEND.fit(exact(0.7 * premium, premium))
    assert forecast.ultimate == pytest.approx(0.96 * 0.7 * premium)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_the_view_from_paid_adds_the_mean_movement_with_the_later_one_weighing_more():
    # Every origin is at the level of 200. The first steps are 60 and 40 a year later.
    data = triangle("100 160 200 / 120 160 / 110", premium=[1, 1, 1])
    forecast = Additive(level=Level.of(data, ("paid",))).fit(data)
    assert forecast.reserve == pytest.approx([0, 40, (0.7 * 60 + 40) / 1.7 + 40])


def test_the_view_from_incurred_pays_the_case_estimates_at_the_rate_of_the_past():
    # Incurred stands still, and each year pays half of what is unpaid.
    data = triangle("20 60 80 / 60 80 / 36", "100 100 100 / 100 100 / 100")
    assert Settled(level=Level.of(data, BOTH)).fit(data).reserve == pytest.approx([0, 10, 48])


def test_the_level_follows_a_growing_book_without_premium():
    costs = 1000 * 1.15 ** np.arange(8)
    data = exact(costs)
    truth = 0.96 * costs.sum() - data.latest("paid").sum()
    assert BLEND.fit(data).reserve.sum() == pytest.approx(truth)


def test_the_mean_is_the_members_by_their_reported_weights():
    forecast = BLEND.fit(BOOK)
    weights, reserves = (forecast.diagnostics[name] for name in ("weight", "development"))
    assert list(weights) == ["additive:paid", "additive:incurred", "mack:incurred"]
    assert sum(weights.values()) == pytest.approx(1)
    assert min(weights.values()) > 0
    assert forecast.reserve.sum() == pytest.approx(sum(weights[n] * reserves[n] for n in weights))


def test_the_draws_have_the_reported_moments():
    forecast = BLEND.fit(published("quarg-mack"))
    assert forecast.draws.mean(axis=0) == pytest.approx(forecast.ultimate, rel=1e-12)
    assert forecast.draws.std(axis=0) == pytest.approx(forecast.se, rel=0.15, abs=1e-6)
    assert forecast.draws.sum(axis=1).std() == pytest.approx(forecast.total_se, rel=0.15)
    assert 0 < forecast.one_year_se < forecast.total_se
    assert 0 < forecast.parameter_se < forecast.total_se


def test_units_do_not_matter():
    thousands = replace(BOOK, **{n: getattr(BOOK, n) / 1e3 for n in (*BOTH, "premium")})
    assert 1e3 * BLEND.fit(thousands).draws == pytest.approx(BLEND.fit(BOOK).draws)


def test_members_fitted_elsewhere_give_the_same_forecast():
    asked = []

    def fit_member(name, measure):
        asked.append((name, measure))
        return get_model(name).fit(BOOK, measure, 99)

    forecast = BLEND.fit_with(BOOK, "paid", 7, fit_member)
    assert (forecast.draws == BLEND.fit(BOOK, seed=7).draws).all()
    assert asked == [("mack", "incurred")]


@pytest.mark.parametrize("doubtful", [False, True])
def test_a_refused_or_doubtful_member_is_left_out_and_named(doubtful):
    def fit_member(name, measure):
        if not doubtful:
            raise Refusal("It cannot be.")
        return replace(get_model(name).fit(BOOK, measure), doubts=("It cannot be.",))

    forecast = BLEND.fit_with(BOOK, "paid", 1, fit_member)
    assert list(forecast.diagnostics["weight"].values()) == [0.4, 0.6, 0.0]
    assert mentions(forecast.warnings, "mack:incurred is left out. It cannot be.")


@pytest.mark.parametrize("youngest", ["78 ? / 85", "78 108 / ?"])
def test_incurred_that_lags_behind_paid_is_left_out(youngest):
    lagging = triangle(BOOK.paid, f"70 92 99 100 / 80 101 110 / {youngest}", BOOK.premium)
    forecast = BLEND.fit(lagging)
    assert forecast.ultimate == pytest.approx(BLEND.fit(replace(BOOK, incurred=None)).ultimate)
    assert mentions(forecast.warnings, "members that read incurred are left out")


@pytest.mark.parametrize(("measure", "other"), [BOTH, BOTH[::-1]])
def test_one_measure_alone_is_forecast(measure, other):
    forecast = BLEND.fit(replace(exact(np.full(8, 1000.0)), **{other: None}))
    assert forecast.measure == measure
    assert forecast.ultimate == pytest.approx([960 if measure == "paid" else 1000] * 8)


def test_a_tail_raises_the_mean_and_the_draws():
    forecast = get_model("blend", tail=1.1).fit(BOOK)
    assert forecast.ultimate == pytest.approx(1.1 * BLEND.fit(BOOK).ultimate)
    assert forecast.draws.mean(axis=0) == pytest.approx(forecast.ultimate)


def test_a_part_elapsed_year_is_not_grossed_up():
    shares = np.minimum(np.arange(1, 14) / 10, 1)
    known = np.arange(13) < np.array([[13], [9], [5], [1]])
    paid = np.where(known, 1000 * shares, np.nan)
    data = triangle(paid, np.minimum(2 * paid, 1000), premium=[1250] * 4, step=3)
    assert BLEND.fit(data).ultimate == pytest.approx([1000, 1000, 1000, 250])


@pytest.mark.parametrize("rows", ["100", "100 150 160", "100 150 / 110", "0 0 / 0"])
def test_too_few_movements_give_an_estimate_and_a_reason_for_no_error(rows):
    forecast = BLEND.fit(triangle(rows, rows))
    assert forecast.total_se is None
    assert mentions(forecast.warnings, "no standard error")


def test_there_is_a_result_wherever_mack_has_one():
    rng, fitted = np.random.default_rng(1), 0
    for _ in range(150):
        size = rng.integers(2, 7)
        moves = rng.integers(-2, 9, (2, size, size)) * (rng.random((2, size, size)) < 0.6)
        known = (np.add.outer(range(size), range(size)) < size) & (rng.random(moves.shape) < 0.93)
        data = triangle(*np.where(known, moves.cumsum(axis=2), np.nan), rng.integers(-1, 20, size))
        try:
            mack = get_model("mack").fit(data)
        except Refusal:
            continue
        forecast, fitted = BLEND.fit(data), fitted + 1
        assert mack.total_se is None or np.isfinite(forecast.draws).all()
    assert fitted > 50


def test_the_range_is_wide_enough_for_shifting_inflation_and_macks_is_not():
    rng, inside = np.random.default_rng(2), {"blend": [], "mack": []}
    calendar = np.add.outer(np.arange(8), np.arange(8))
    for _ in range(100):
        prices = np.exp(np.cumsum(rng.normal(0, 0.07, 15)))[calendar]
        paid = (np.diff(PAID, prepend=0) * prices * rng.gamma(100, 10, (8, 8))).cumsum(axis=1)
        case = (INCURRED - PAID) * prices * rng.gamma(100, 10, (8, 8))
        data = triangle(*np.where(KNOWN, [paid, paid + case], np.nan), premium=[1400] * 8)
        for name, found in inside.items():
            result = score(get_model(name).fit(data), np.ones(8, bool), paid[:, -1].sum())
            found.append(5 < result.percentile < 95)
    assert np.mean(inside["mack"]) < 0.8
    assert np.mean(inside["blend"]) >= 0.9


def test_the_ranges_hold_on_meyers_panel_with_less_error_than_his_models():
    result = runoff.backtest(reference("cas/panel-200.csv"), "1997-12-31", "blend", workers=1)
    (row,) = result.summary.query("group == 'all'").itertuples()
    assert row.scored == 200
    assert row.ks < 9.6
    assert 86 <= row.cover_90 <= 94
    assert row.error_of_outcome < 5.0
    assert row.crps < 3.7
