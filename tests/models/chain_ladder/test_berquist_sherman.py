"""Berquist-Sherman: sums worked out, simulated books, and chainladder-python 0.10.1's figures."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import runoff
from runoff.models import Refusal, get_model
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, simulate
from runoff.simulation.handling import with_pace, with_strength

from support import cells, mentions, triangle

PAID = "100 400 700 820 850 / 130 470 800 950 / 120 520 930 / 210 700 / 260"
INCURRED = "600 780 850 870 880 / 660 880 990 1020 / 740 1010 1160 / 950 1250 / 1200"
REPORTED = "80 96 99 100 100 / 84 103 106 107 / 82 99 103 / 90 108 / 91"
CLOSED = "30 62 85 95 98 / 33 68 92 103 / 30 70 95 / 42 83 / 47"


def book(paid=PAID, incurred=INCURRED, reported=REPORTED, closed=CLOSED):
    counts = {"reported_claims": cells(reported), "closed_claims": cells(closed)}
    return replace(triangle(paid, incurred), **counts)


def fit(data, measure, **options):
    return get_model("berquist-sherman", **options).fit(data, measure)


@pytest.mark.parametrize(
    ("measure", "options", "ultimates"),
    [
        ("paid", {}, [850.0, 969.987, 1026.506, 1149.092, 1328.605]),
        ("incurred", {"trend": 0.08}, [880.0, 996.206, 981.348, 1104.265, 1156.178]),
    ],
)
def test_the_ultimates_are_chainladders(measure, options, ultimates):
    """By BerquistSherman(trend=0.08) and Chainladder on the same cells."""
    forecast = fit(book(), measure, **options)
    assert forecast.ultimate == pytest.approx(ultimates, abs=1e-3)
    assert forecast.reserve == pytest.approx(
        np.array(ultimates) - [850, 950, 930, 700, 260], abs=1e-3
    )
    assert forecast.payments.sum(axis=1) == pytest.approx(forecast.reserve)


def test_case_estimates_are_todays_average_taken_back_by_the_trend():
    data = book("10 50 / 20", "40 60 / 130", "10 10 / 10", "4 9 / 5")
    # Today's average is 110 / 5. A year ago 6 claims were open: 10 + 6 * 22 / 1.1 = 130.
    assert fit(data, "incurred", trend=0.1).ultimate == pytest.approx([60, 130 * 60 / 130])


def test_payments_are_interpolated_exponentially_to_todays_disposal_rate():
    data = book("10 90 / 40", None, "10 10 / 10", "2 8 / 5")
    # Halfway from 2 to 8 closed claims, paid is the geometric mean of 10 and 90.
    assert fit(data, "paid").ultimate == pytest.approx([90, 40 * 90 / 30])


def test_both_puts_todays_average_on_the_claims_that_would_have_been_open():
    data = book("10 90 / 40", "50 100 / 95", "10 10 / 10", "2 8 / 5")
    # Paid would have been 30, with 5 claims open at 11 / 1.1 each.
    forecast = fit(data, "incurred", trend=0.1, both=True)
    assert forecast.ultimate == pytest.approx([100, 95 * 100 / 80])


@pytest.mark.parametrize(
    ("paid", "closed", "restated"),
    [
        ("0 90 / 40", "2 8 / 5", 45),  # From zero, a straight line.
        ("-10 90 / 40", "2 8 / 5", 40),
        ("40 10 / 40", "4 8 / 2", 20),  # Payments that fall are not continued backward.
        ("10 20 / 40", "1 2 / 9", 40),  # At most one period beyond the last count.
        ("10 20 / 40", "5 5 / 9", 10),  # No claim closed, so there is no curve.
    ],
)
def test_awkward_payments_and_counts_are_restated_within_bounds(paid, closed, restated):
    forecast = fit(book(paid, None, "10 10 / 10", closed), "paid")
    assert forecast.diagnostics["factor"]["12-24"] == pytest.approx(cells(paid)[0, 1] / restated)
    assert bool(mentions(forecast.warnings, "only in part")) == closed.endswith("9")


def test_payments_after_the_last_claim_has_closed_keep_their_ages():
    data = book(
        "50 90 95 99 / 50 90 95 / 50 90 / 50",
        None,
        "9 9 9 9 / 9 9 9 / 9 9 / 9",
        "5 9 9 9 / 5 9 9 / 5 9 / 5",
    )
    assert fit(data, "paid").ultimate == pytest.approx([99] * 4)


@pytest.mark.parametrize(
    ("measure", "both"), [("paid", False), ("incurred", False), ("incurred", True)]
)
def test_origins_that_have_reached_the_last_age_keep_their_actual_amounts(measure, both):
    data = book().part(0, 36)
    forecast = fit(data, measure, both=both)
    assert forecast.latest.tolist() == data.latest(measure).tolist()
    assert forecast.ultimate[:3].tolist() == data.amounts(measure)[:3, -1].tolist()
    assert forecast.paid.tolist() == [700, 800, 930, 700, 260]


@pytest.mark.parametrize("measure", ["paid", "incurred"])
def test_the_unit_does_not_matter(measure):
    scaled = book(1e6 * cells(PAID), 1e6 * cells(INCURRED))
    assert fit(scaled, measure).reserve == pytest.approx(1e6 * fit(book(), measure).reserve)


def test_the_trend_is_estimated_from_payments_and_named_in_a_warning():
    growth = 1.07 ** np.arange(3)[:, None]
    paid = growth * cells("10 50 80 / 10 50 / 10")
    data = book(paid, paid + cells("9 5 1 / 30 20 / 70"), "9 9 9 / 9 9 / 9", "2 6 8 / 2 6 / 2")
    forecast = fit(data, "incurred")
    assert forecast.diagnostics["trend"] == pytest.approx(0.07)
    assert mentions(forecast.warnings, "trend is estimated at 7.0% a year")
    assert not fit(data, "incurred", trend=0.07).warnings


def test_a_tail_curve_continues_the_restated_factors():
    forecast = fit(book(), "paid", tail="exponential")
    factors = {12 * (k + 1): f for k, f in enumerate(forecast.diagnostics["factor"].values())}
    plain = get_model("chain-ladder", factors=factors, tail="exponential").fit(book())
    assert forecast.ultimate == pytest.approx(plain.ultimate)


def test_a_cell_without_counts_is_left_out_with_a_warning():
    forecast = fit(book(closed=CLOSED.replace("33", "?")), "incurred", trend=0.08)
    excluded = fit(book(), "incurred", trend=0.08, exclude=[{"origin": 2002, "age": 12}])
    assert forecast.ultimate == pytest.approx(excluded.ultimate)
    assert mentions(forecast.warnings, "cells of 2002 lack a count")


@pytest.mark.parametrize(("option", "value"), [("trend", 0.1), ("both", True)])
def test_the_options_of_incurred_are_a_warning_on_paid(option, value):
    assert mentions(
        fit(book(), "paid", **{option: value}).warnings, f"option {option} has no effect"
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (triangle(PAID, INCURRED), "columns reported_claims and closed_claims"),
        (book(paid=None), "needs the payments"),
        (book(closed=CLOSED.replace("68", "168")), "2002 at age 24 months has 168 closed claims"),
        (book(closed=CLOSED.replace("83", "?")), "2004 at age 24 months lacks"),
        (book(paid=0 * cells(PAID)), "trend cannot be estimated"),
    ],
)
def test_data_that_cannot_be_restated_are_refused(data, message):
    with pytest.raises(Refusal, match=message):
        fit(data, "incurred")


@pytest.mark.parametrize(
    ("pace", "strength", "measure", "both"),
    [(1, 1.3, "incurred", False), (1.4, 1, "paid", False), (1.4, 1.3, "incurred", True)],
)
def test_a_change_in_handling_biases_the_chain_ladder_and_not_this(pace, strength, measure, both):
    line = Line(name="m", claims_a_year=1500, settlement=1.5, inflation=0.05)
    change, day, errors = date(2022, 1, 1), date(2023, 12, 31), []
    models = get_model("chain-ladder"), get_model("berquist-sherman", both=both)
    for seed in range(8):
        claims = with_pace(simulate(line, range(2014, 2024), seed), change, pace)
        data = with_strength(claims.cube(Calendar(12), day).triangle(), change, strength)
        truth = claims.true_rbns(day) + claims.true_ibnr(day)
        errors.append([model.fit(data, measure).reserve.sum() / truth - 1 for model in models])
    plain, restated = np.mean(errors, axis=0)
    assert plain > 0.2
    assert abs(restated) < 0.1
    if both:
        assert mentions(fit(data, "incurred").warnings, "both = true")


def test_fit_and_backtest_read_the_counts_from_a_file(tmp_path):
    data, file = book(), tmp_path / "triangle.csv"
    row, column = np.nonzero(~data.future)
    names = ("paid", "incurred", "reported_claims", "closed_claims")
    columns = {name: getattr(data, name)[row, column] for name in names}
    frame = pd.DataFrame({"origin": 2001 + row, "age": data.ages[column], **columns})
    frame.to_csv(file, index=False)
    forecast = runoff.fit(file, "berquist-sherman", trend=0.08)
    assert forecast.ultimate == pytest.approx(fit(data, "incurred", trend=0.08).ultimate)
    scores = runoff.backtest(
        frame[frame["age"] <= 36], "2003-12-31", "berquist-sherman:paid"
    ).scores
    earlier = fit(data.at(12 * 2004), "paid")
    assert scores["estimate"].tolist() == pytest.approx([earlier.ultimate.sum()])


@pytest.mark.parametrize("measure", ["paid", "incurred"])
@pytest.mark.parametrize("age", [12, 24, 36])
def test_its_own_later_factors_as_an_early_tail_change_nothing(measure, age):
    plain = fit(book(), measure)
    later = list(plain.diagnostics["factor"].values())[age // 12 - 1 :]
    attached = fit(book(), measure, tail={"factors": later, "attach_age": age})
    assert attached.ultimate == pytest.approx(plain.ultimate)
    assert attached.diagnostics.get("trend") == plain.diagnostics.get("trend")


def test_an_estimated_trend_is_set_against_chainladders_default_of_none():
    estimated, without = fit(book(), "incurred"), fit(book(), "incurred", trend=0)
    change = without.reserve.sum() / estimated.reserve.sum() - 1
    assert mentions(estimated.warnings, f"chainladder's default, by {change:+.0%}")
