"""Results that their own history cannot support, and ordinary ones that it can."""

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import runoff
from runoff.models import get_model
from runoff.models.core.periods import Calendar
from runoff.models.history.plausibility import JudgedFigures, finding
from runoff.models.history.yardsticks import Yardsticks
from runoff.simulation.claims import Line, simulate
from runoff.simulation.conversion import Conversion
from runoff.warehouse.errors import InputError

from support import cells, mentions, reference, triangle

sys.path.append(str(Path(__file__).parents[3] / "benchmarks"))
import false_alarms

DAY = date(2023, 12, 31)
CLAIMS = simulate(Line(name="m", claims_a_year=400, reporting_delay=0.3), range(2016, 2024), seed=1)
CUBE = CLAIMS.cube(Calendar(), DAY)
ROWS = "40 70 90 100 100 100 / 40 70 90 100 100 / 40 70 90 100 / 40 70 90 / 40 70 / 40"
"""Its reserve is 100."""
STEADY = triangle(ROWS, premium=[125] * 6)


def verdict(data, name, measure="paid", history_from="first-accident", **options):
    model = get_model(name, **options)
    return finding(
        JudgedFigures.of(model.fit(data, measure), model), Yardsticks.of(data, history_from)
    )


@pytest.mark.parametrize(
    ("reserve", "is_doubtful"), [(1500, True), (300, False), (150, None), (40, False), (10, True)]
)
def test_a_gross_gap_from_the_pace_is_a_doubt_and_a_lesser_one_a_warning(reserve, is_doubtful):
    longer = triangle(np.pad(cells(ROWS), [(2, 0), (0, 2)], mode="edge")).at(12 * 2009)
    problem = finding(JudgedFigures("paid", np.full(8, reserve / 8), 0.0), Yardsticks.of(longer))
    assert (problem and problem.is_doubtful) is is_doubtful
    assert problem is None or "100 is to come" in problem.text


def test_a_reserve_that_the_case_estimates_support_is_not_doubted():
    incurred = np.where(np.isnan(STEADY.paid), np.nan, 100.0)
    incurred[-1, 0] = 2000
    assert verdict(replace(STEADY, incurred=incurred), "mack", "incurred") is None
    problem = verdict(replace(STEADY, incurred=incurred), "mack", "paid")
    assert not problem.is_doubtful
    assert "far below the case estimates of 2,000" in problem.text


def test_case_estimates_that_are_really_incurred_are_named():
    problem = verdict(replace(CUBE, incurred=CUBE.incurred + CUBE.paid), "mack", "incurred")
    assert problem.is_doubtful
    assert "columns.incurred" in problem.text


def test_cumulative_amounts_that_are_added_up_again_are_doubted():
    [doubt] = runoff.fit(triangle(cells(ROWS).cumsum(axis=1))).doubts
    assert "read as increments" in doubt


def test_a_factor_that_rests_on_a_tiny_amount_is_named():
    rows = "1 1 1 1 1 30 / 40 70 90 100 100 / 40 70 90 100 / 40 70 90 / 40 70 / 40"
    forecast = runoff.fit(triangle(rows))
    assert forecast.reserve.sum() == pytest.approx(5 * 3000 - 400, rel=0.01)
    assert mentions(forecast.doubts, "The factor of 30.00 from age 60 months rests on only 1 paid")


def test_a_lone_incurred_triangle_is_held_against_its_own_changes():
    assert runoff.fit(triangle(incurred=ROWS), "mack:incurred").doubts == ()
    assert mentions(runoff.fit(triangle(incurred=ROWS), "mack:incurred", tail=10).doubts, "tail")


def test_incurred_that_an_origin_lacks_does_not_stop_a_fit_of_the_payments():
    incurred = STEADY.paid + 5
    incurred[0] = np.nan
    forecast = runoff.fit(
        replace(STEADY, incurred=incurred), "bornhuetter-ferguson", loss_ratio=0.8
    )
    assert (forecast.reserve.sum(), forecast.doubts) == (pytest.approx(100), ())


@pytest.mark.parametrize("loss_ratio", [80, {"..2003": 0.8, "2004..": 80}])
def test_a_loss_ratio_in_percent_is_a_stop(loss_ratio):
    with pytest.raises(InputError, match=r"triangle's own is 80%.* write 0\.8\."):
        runoff.fit(STEADY, "bornhuetter-ferguson", loss_ratio=loss_ratio)


def test_a_loss_ratio_is_judged_against_the_triangles_own():
    in_hundreds = replace(STEADY, premium=STEADY.premium / 100)
    forecast = runoff.fit(in_hundreds, "bornhuetter-ferguson", loss_ratio=80)
    assert (forecast.reserve.sum(), forecast.doubts) == (pytest.approx(100), ())
    assert mentions(runoff.fit(STEADY, "bornhuetter-ferguson", loss_ratio=9).doubts, "loss_ratio")


def test_a_late_start_that_is_taken_as_it_stands_is_doubted_with_its_remedy():
    cube = Conversion(day=date(2021, 7, 1)).cube(CLAIMS, Calendar(), DAY)
    problem = verdict(cube, "neuhaus", "incurred")
    assert problem.is_doubtful
    for words in ("unreported claims", "2021Q3", "history_from = 2021-07-01"):
        assert words in problem.text
    assert mentions(runoff.fit(cube.triangle()).doubts, "history_from = 2021-07-01")


def test_a_few_months_of_payments_after_a_conversion_are_too_few():
    cube = Conversion(day=date(2023, 4, 1)).cube(CLAIMS, Calendar(), DAY)
    result = JudgedFigures("paid", np.full(32, CLAIMS.true_rbns(DAY) / 32), 0.0)
    assert "rests on 6 months" in finding(result, Yardsticks.of(cube, "auto")).text
    assert finding(replace(result, measure="incurred"), Yardsticks.of(cube, "auto")) is None


def test_a_flood_in_the_last_year_is_named_until_its_diagonal_is_excluded():
    day = (date(2023, 4, 1) - date(1970, 1, 1)).days
    transferred = (CLAIMS.reported < day) & (np.arange(len(CLAIMS.reported)) % 2 == 0)
    claims = replace(CLAIMS, reported=np.where(transferred, day, CLAIMS.reported))
    cube = claims.cube(Calendar(), DAY)
    problem = verdict(cube, "neuhaus", "incurred", "auto")
    assert problem.is_doubtful
    assert "2023Q2 has a flood" in problem.text
    assert "Exclude the diagonal 2023-06-30" in problem.text
    assert (
        verdict(cube, "neuhaus", "incurred", "auto", exclude=[{"diagonal": "2023-06-30"}]) is None
    )


def test_no_ordinary_simulated_book_is_changed_or_wrongly_doubted():
    table = pd.DataFrame(false_alarms.verdicts(false_alarms.simulated(each=2)))
    assert len(table) > 30
    assert not table["changed"].any()
    assert table["doubted"].equals(table["rightly"])


def test_no_panel_triangle_is_wrongly_doubted_under_mack():
    reference("cas")
    books = false_alarms.cas(["panel-200.csv"])
    table = pd.DataFrame(false_alarms.verdicts(books, ["mack:paid", "mack:incurred"]))
    assert len(table) == 400
    assert table["doubted"].equals(table["rightly"])
