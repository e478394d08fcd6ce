from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import runoff
from runoff.models import Refusal, get_model
from runoff.models.blend.additive import Additive, ExpectedLevel, PaidFromIncurred
from runoff.models.blend.experience import Movements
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


def level_of(data):
    return ExpectedLevel.of(*(Movements.of(data, measure) for measure in data.measures))


def test_an_exact_pattern_ends_at_paid_and_leaves_the_open_case_estimates_out():
    premium = 1000 * 1.1 ** np.arange(8)
    forecast = BLEND.fit(exact(0.7 * premium, premium))
    assert forecast.ultimate == pytest.approx(0.96 * 0.7 * premium)
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_the_view_from_paid_adds_the_mean_movement_with_the_later_one_weighing_more():
    # Every origin is at the level of 200. The first steps are 60 and 40 a year later.
    data = triangle("100 160 200 / 120 160 / 110", premium=[1, 1, 1])
    forecast = Additive(level=level_of(data)).fit(data)
    assert forecast.reserve == pytest.approx([0, 40, (0.7 * 60 + 40) / 1.7 + 40])


def test_the_view_from_incurred_pays_the_case_estimates_at_the_rate_of_the_past():
    # Incurred stands still, and each year pays half of what is unpaid.
    data = triangle("20 60 80 / 60 80 / 36", "100 100 100 / 100 100 / 100")
    assert PaidFromIncurred(level=level_of(data)).fit(data).reserve == pytest.approx([0, 10, 48])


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


@pytest.mark.parametrize("hidden", [{}, {"incurred": None}, {"paid": None}])
def test_units_do_not_matter(hidden):
    thousands = replace(BOOK, **{n: getattr(BOOK, n) / 1e3 for n in (*BOTH, "premium")})
    small, large = (BLEND.fit(replace(data, **hidden)) for data in (thousands, BOOK))
    assert 1e3 * small.draws == pytest.approx(large.draws)


def test_members_fitted_elsewhere_give_the_same_forecast():
    asked = []

    def fit_member(name, measure, exclusions):
        asked.append((name, measure))
        return get_model(name).fit(BOOK, measure, 99)

    forecast = BLEND.fit_with(BOOK, "paid", 7, fit_member)
    assert (forecast.draws == BLEND.fit(BOOK, seed=7).draws).all()
    assert asked == [("mack", "incurred")]


@pytest.mark.parametrize("doubtful", [False, True])
def test_a_refused_or_doubtful_member_is_left_out_and_named(doubtful):
    def fit_member(name, measure, exclusions):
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


def noisy(noise, seed=3, by_year=0.0):
    """Payments with independent `noise`, and calendar years that are dear and cheap by turns."""
    prices = 1 + by_year * (-1) ** np.add.outer(np.arange(8), np.arange(8))
    shocks = 1 + noise * np.random.default_rng(seed).standard_normal((8, 8))
    paid = (1000 * np.diff(PAID, prepend=0) * prices * shocks).cumsum(axis=1)
    return triangle(np.where(KNOWN, paid, np.nan), premium=[1400] * 8)


def test_a_steadier_book_gets_a_narrower_shared_factor():
    steady, erratic = (BLEND.fit(noisy(noise)) for noise in (0.02, 0.32))
    widths = [forecast.diagnostics["shared_factor_cv"] for forecast in (steady, erratic)]
    assert widths[1] / widths[0] > 1.8  # The fourth root of 16 is 2.
    assert steady.total_se < get_model("blend", method="fixed").fit(noisy(0.02)).total_se


def test_calendar_years_that_missed_by_a_fifth_are_measured_as_such():
    calm, shaken = (BLEND.fit(noisy(0.02, by_year=size)).diagnostics for size in (0.0, 0.2))
    assert calm["calendar_error"] < 0.02
    assert shaken["calendar_error"] == pytest.approx(0.2, abs=0.04)


def test_the_upper_tail_is_the_longer():
    forecast = BLEND.fit(published("quarg-mack"))
    low, high = (forecast.quantiles((0.005, 0.995)) - forecast.reserve.sum()) / forecast.total_se
    assert high > 1.25 * max(-low, 2.58)  # The normal distribution has 2.58.


@pytest.mark.parametrize("months", [12, 3])
@pytest.mark.parametrize("speed", [0.03, -0.03])
def test_from_paid_alone_a_change_in_the_speed_of_settlement_is_not_taken_for_cost(speed, months):
    # Meyers' changing settlement rate: every origin costs 1,000 at the last age.
    years = np.arange(120 // months) * months / 12
    shares = -np.expm1(-0.4 * (years + months / 12))
    paid = 1000 * (shares / shares[-1]) ** np.exp(-speed * years[:, None])
    known = np.add.outer(years, years) < 10
    data = triangle(np.where(known, paid, np.nan), premium=[1400] * len(years), months=months)
    truth = (1000 - data.latest("paid")).sum()
    forecast, fixed = BLEND.fit(data), get_model("blend", method="fixed").fit(data)
    assert forecast.diagnostics["speed"] == pytest.approx(speed, rel=0.25)
    assert abs(forecast.reserve.sum() - truth) < abs(fixed.reserve.sum() - truth) / 2


JUMP, REVERSAL = {"origin": 2004, "age": 24}, {"origin": 2004, "age": 36}


def with_entry(data, measures, ages):
    """A claim of 2004 stands at 500 at those ages."""
    entry = 500 * np.outer(np.arange(8) == 3, np.isin(data.ages, ages))
    return replace(data, **{measure: data.amounts(measure) + entry for measure in measures})


@pytest.mark.parametrize("hidden", [{}, {"incurred": None}, {"paid": None}])
def test_an_excluded_entry_and_its_reversal_reach_no_member(hidden):
    clean = replace(exact(np.full(8, 1000.0), [1400] * 8), **hidden)
    data = with_entry(clean, clean.measures, [36])
    to_come = 1860 if clean.paid is not None else 770
    members = get_model("blend", exclude=[JUMP, REVERSAL]).fit(data).diagnostics["development"]
    assert list(members.values()) == pytest.approx([to_come] * (len(clean.measures) + 1))
    assert BLEND.fit(data).reserve.sum() != pytest.approx(to_come, rel=0.005)


@pytest.mark.parametrize("premium", [[1400] * 8, None])
def test_an_excluded_jump_stays_in_its_origin_and_out_of_the_levels(premium):
    data = with_entry(exact(np.full(8, 1000.0), premium), BOTH, [36, 48, 60])
    forecast = get_model("blend", exclude=[JUMP]).fit(data)
    assert list(forecast.diagnostics["level"].values()) == pytest.approx([980] * 8, rel=0.02)
    assert BLEND.fit(data).diagnostics["level"]["2004"] > 1040
    assert forecast.ultimate[3] == pytest.approx(1460, rel=0.01)


def test_an_exclusion_of_incurred_reaches_the_forecast_of_paid():
    data = with_entry(exact(np.full(8, 1000.0)), ["incurred"], [36])
    model = get_model("blend", exclude=[one | {"measure": "incurred"} for one in (JUMP, REVERSAL)])
    assert model.fit(data).ultimate == pytest.approx([960] * 8)
    assert not mentions(model.fit(data).warnings, "has no effect")
    assert mentions(model.fit(replace(data, incurred=None)).warnings, "only paid amounts are read")


def test_a_period_whose_link_ratios_are_all_excluded_is_refused():
    data = exact(np.full(8, 1000.0))
    with pytest.raises(Refusal, match="from age 84 to 96 months is excluded"):
        get_model("blend", exclude=[{"diagonal": 2008}]).fit(data)
    sparing = get_model("blend", exclude=[{"diagonal": 2008, "origin": "2002.."}])
    assert sparing.fit(data).ultimate == pytest.approx([960] * 8)


def test_the_fixed_method_has_the_released_error_and_says_that_it_cannot_exclude():
    data = published("merz-wuthrich-2008")
    model = get_model("blend", method="fixed", exclude=[{"origin": data.origins[2]}])
    assert model.fit(data).total_se == pytest.approx(461_721, abs=1)
    assert mentions(model.fit(data).warnings, "The option exclude has no effect")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "error", "crps"), [([], 4.0, 2.95), (["incurred", "premium"], 5.85, 4.2)]
)
def test_the_ranges_hold_on_meyers_panel_and_in_each_line(hidden, error, crps):
    panel = pd.read_csv(reference("cas/panel-200.csv")).drop(columns=hidden)
    summary = runoff.backtest(panel, "1997-12-31", "blend", workers=1).summary
    (row,) = summary.query("group == 'all'").itertuples()
    assert row.scored == 200
    assert row.ks < 9.6
    assert summary["ks"].max() < 23.0
    assert 86 <= row.cover_90 <= 94
    assert row.error_of_outcome < error
    assert row.crps < crps
