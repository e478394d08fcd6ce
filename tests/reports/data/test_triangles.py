"""A line's triangle of any measure and grain, and its claims, in a run of the first release."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from runoff.reports.data.claim_lists import ClaimLists
from runoff.reports.data.trail import Trail
from runoff.reports.data.triangles import Grain, Triangles
from runoff.warehouse.claims.rebuilt import ClaimStore
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project

from support import cells, report_of, triangle

STORED = Path(__file__).parents[2] / "stored" / "release-0.1"
HALVES = Triangles(
    replace(
        triangle("10 30 40 / 20 50 / 5", "50 50 40 / 60 80 / 25", [100, 100, 50], months=6),
        reported_claims=cells("4 5 5 / 3 6 / 2"),
        closed_claims=cells("0 3 5 / 1 4 / 1"),
    )
)


@pytest.mark.parametrize(
    ("measure", "grain", "incremental", "by_date", "expected"),
    [
        ("paid", (6, 6), True, False, "10 20 10 / 20 30 / 5"),
        ("case_estimate", (6, 6), False, True, "40 20 0 / ? 40 30 / ? ? 20"),
        ("incurred", (12, 6), False, False, "50 110 120 / 25"),
        ("incurred", (12, 12), True, True, "50 70 / ? 25"),
        ("open", (12, 6), False, False, "4 4 2 / 1"),
        ("average_case", (6, 6), False, False, "10 10 ? / 20 15 / 20"),
        ("average_paid", (12, 6), False, False, "? 12.5 10 / 5"),
        ("paid_share", (12, 12), False, False, "0.2 0.75 / 0.2"),
        ("closed_share", (12, 6), True, False, "0 0.5 0.318181818 / 0.5"),
        ("incurred_loss_ratio", (12, 6), False, False, "0.25 0.55 0.6 / 0.5"),
    ],
)
def test_a_ratio_is_of_the_sums_at_its_grain(measure, grain, incremental, by_date, expected):
    view = HALVES.view(measure, Grain(*grain), incremental, by_date)
    assert_allclose(view.cells, cells(expected))


def test_a_total_by_date_is_unknown_if_an_origin_that_has_begun_is():
    triangles = Triangles(triangle("10 ? 40 / 20 50 / 5"))
    assert_allclose(triangles.view("paid", Grain(12, 12), False, True).total, [10, np.nan, 95])
    with pytest.raises(InputError, match="Open claims: this needs single claims"):
        triangles.view("open", Grain(12, 12), False, False)


def test_a_cell_names_the_months_of_its_last_step():
    assert HALVES.view("paid", Grain(12, 12), False, False).period(0, 1) == "2001-07..2002-06"


def test_a_run_of_the_first_release_has_its_claims_and_findings(tmp_path):
    report, store = report_of(STORED), ClaimStore(Project.open(STORED), tmp_path)
    [motor] = [ClaimLists.of(it, store, report.style) for it in report.lines if it.name == "motor"]
    rows = pd.read_csv(STORED / "inbox" / "claims.csv").query("accident_date.str[:4] == '2021'")
    before, after = (rows[rows["valuation_date"] == f"{year}-12-31"] for year in (2022, 2023))

    moved = motor.table(Trail("run_off", "2021"))
    still_open = motor.table(Trail("reserves", "2021"))
    findings = motor.table(Trail("findings", checks=("reopened_claims",)))

    paid = [after["paid"].sum() - before["paid"].sum(), before["paid"].sum(), after["paid"].sum()]
    assert [float(row["payment"]) for row in moved.sums[-3:]] == pytest.approx(paid)
    assert still_open.rows[0]["claim_id"] == after.loc[after["case_estimate"].idxmax(), "claim_id"]
    assert "kept out of the fits: motor-100." in motor.table(Trail()).notes[1]
    finding = findings.rows[0]
    extract = (STORED / "inbox" / "claims.csv").read_text().splitlines()
    assert f",{finding['claim_id']}," in extract[finding["row_number"] - 1]
    [history] = motor.history(finding["claim_id"])[1]
    assert finding["place"] in [row["place"] for row in history.rows]
