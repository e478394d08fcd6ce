"""Books whose history starts after their first accidents, against their simulated truth."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from runoff.models import Refusal, get_model
from runoff.models.core.periods import Calendar
from runoff.models.history.late_start import floods
from runoff.models.history.opening import opened, start_of, still_needed, without_opening
from runoff.simulation.claims import Line, simulate
from runoff.simulation.conversion import Conversion

from support import triangle

START, DAY = date(2021, 7, 1), date(2023, 12, 31)
CLAIMS = simulate(
    Line(name="injury", claims_a_year=600, reporting_delay=0.3, settlement=1.3),
    range(2016, 2024),
    seed=1,
)
TRUTH = CLAIMS.true_rbns(DAY) + CLAIMS.true_ibnr(DAY)
WHOLE = Conversion(day=START, keeps_settled_claims=True, keeps_payments=True, redated=0)


def converted(conversion, months=3, day=DAY):
    return replace(conversion.cube(CLAIMS, Calendar(months), day), exposure=None)


def closed(data, name, measure, history_from="auto"):
    start = start_of(data, history_from)
    forecast = get_model(name).fit(opened(data, start), measure)
    return without_opening(forecast, start, data.triangle())


@pytest.mark.parametrize(
    ("conversion", "months"),
    [
        (Conversion(day=START), 3),
        (Conversion(day=START), 12),
        (Conversion(day=START, redated=1), 6),
        (Conversion(day=START, redated=0), 3),
        (Conversion(day=START, keeps_payments=True), 3),
        (Conversion(day=START, keeps_settled_claims=True, redated=0), 3),
        (replace(WHOLE, redated=0.9), 3),
    ],
)
def test_a_converted_book_is_reserved_to_within_a_third(conversion, months):
    cube = converted(conversion, months)
    now = (DAY - date(1970, 1, 1)).days
    unreported = (CLAIMS.reported > now).sum()
    for name, measure in (("mack", "paid"), ("neuhaus", "paid"), ("neuhaus", "incurred")):
        forecast = closed(cube, name, measure)
        assert forecast.reserve.sum() == pytest.approx(TRUTH, rel=1 / 3)
        assert forecast.paid.sum() == pytest.approx(cube.latest(cube.paid).sum())
        assert forecast.payments.sum() == pytest.approx(forecast.reserve.sum())
    assert forecast.parts.ibnr_claims.sum() == pytest.approx(unreported, rel=1 / 3)


def test_the_missing_payments_are_estimated_from_the_pace_of_those_since():
    cube, complete = converted(Conversion(day=START)), CLAIMS.cube(Calendar(), DAY)
    lost = complete.latest(complete.paid).sum() - cube.latest(cube.paid).sum()
    start = start_of(cube, "auto")
    assert (start.period, start.first_day) == ("2021Q3", START)
    assert start.missing.sum() == pytest.approx(lost, rel=1 / 3)


def test_false_reporting_dates_alone_leave_the_triangle_as_it_is():
    cube = converted(replace(WHOLE, redated=0.9))
    start = start_of(cube, "auto")
    assert start.flood > 2000
    assert not start.missing.any()
    for measure in cube.measures:
        np.testing.assert_allclose(
            opened(cube, start).triangle().amounts(measure), cube.triangle().amounts(measure)
        )


@pytest.mark.parametrize("months", [1, 3, 12])
def test_a_late_first_extract_that_holds_all_claims_is_no_late_start(months):
    cube = converted(WHOLE, months)
    assert start_of(cube, "auto") is None
    assert floods(cube) == {}


def test_the_period_after_a_flood_is_not_one_too():
    cube = converted(Conversion(day=START), day=date(2021, 12, 31))
    assert list(floods(cube)) == [12 * 2021 + 9]


def test_increments_that_follow_one_pattern_give_its_reserve_whatever_was_lost():
    """Every year costs 100, paid as 40, 30, 20 and 10. The payments before 2004 are lost."""
    lost = triangle("0 0 0 10 / 0 0 20 30 / 0 30 50 60 / 40 70 90 / 40 70 / 40")
    assert start_of(lost, "auto") is None
    forecast = closed(lost, "chain-ladder", "paid", date(2004, 1, 1))
    assert forecast.reserve == pytest.approx([0, 0, 0, 10, 30, 60])
    assert forecast.ultimate == pytest.approx([10, 30, 60, 100, 100, 100])


def test_an_exclusion_of_ratios_before_the_start_is_met_by_it():
    lost = triangle("0 0 0 10 / 0 0 20 30 / 0 30 50 60 / 40 70 90 / 40 70 / 40")
    model = get_model("mack", exclude=[{"diagonal": "..2004"}, {"origin": "2005"}])
    needed = still_needed(model, opened(lost, start_of(lost, date(2004, 1, 1))))
    assert [exclusion.origin for exclusion in needed] == ["2005"]


def test_a_start_that_is_given_needs_a_period_after_it():
    cube = converted(Conversion(day=START))
    assert start_of(cube, date(2024, 1, 1)) is None
    with pytest.raises(Refusal, match="leaves one period"):
        start_of(cube, date(2023, 10, 1))
