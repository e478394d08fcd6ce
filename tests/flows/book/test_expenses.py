"""Claims-handling expenses (ULAE) by paid-to-paid and by Kittel's method, against sums by hand.

            2022   2023   2024       Paid in 2023: 50 + 200 = 250. In 2024: 30 + 100 + 400 = 530.
paid  2022   100    150    180       Case estimates at the year ends: 60, 140 and 280.
      2023          200    300       The factors are 1.5 and 1.2, so the reserves are
      2024                 400       0, 60 and 320.
case  2022    60     20      0
      2023          120     40
      2024                 240
"""

from datetime import date

import pandas as pd
import pytest
from openpyxl import load_workbook

import runoff
from runoff.checks.results import check_expenses
from runoff.models import Refusal
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.results.expense_ratios import expense_pools
from runoff.warehouse.segments import Segment

from support import built, mentions, project

CELLS = pd.DataFrame(
    [
        (2022, 2022, 100, 60),
        (2022, 2023, 150, 20),
        (2022, 2024, 180, 0),
        (2023, 2023, 200, 120),
        (2023, 2024, 300, 40),
        (2024, 2024, 400, 240),
    ],
    columns=["origin", "year", "paid", "case_estimate"],
)
COMMON = '[calendar]\nmonths = 12\n[reserving]\nmodels = ["chain-ladder"]\ndiscount = 0.1\n'
SETTINGS = """
expense = { method = "paid-to-paid", paid = { 2023 = 50, 2024 = 106, 2025 = 9999 } }
[lines.kittel]
expense = { method = "kittel", paid = { 2022 = 999, 2023 = 29, 2024 = 60 }, years = 2 }
[lines.flat]
expense = 0.04
[lines.early]
expense = { method = "kittel", paid = { 2025 = 60 } }
"""


def claims_of(cells, times=1):
    return pd.DataFrame(
        {
            "line": "claims",
            "claim_id": cells["origin"],
            "accident_date": cells["origin"].map("{}-03-01".format),
            "reporting_date": cells["origin"].map("{}-04-01".format),
            "valuation_date": cells["year"].map("{}-12-31".format),
            **(times * cells[["paid", "case_estimate"]]),
        }
    )


def book(folder, settings, triangles=("kittel", "flat", "early", "triangle"), cells=CELLS):
    """The cells as triangles, and twice their amounts as the claims of a line "claims"."""
    opened = project(folder, claims_of(CELLS, times=2), COMMON + settings)
    aged = cells.assign(age=12 * (cells["year"] - cells["origin"] + 1)).drop(columns="year")
    pd.concat(aged.assign(line=line) for line in triangles).to_csv(
        opened.inbox / "triangles.csv", index=False
    )
    return opened


def ratio_rows(opened, as_of=date(2024, 12, 31)):
    with built(opened, as_of) as db:
        [pool], positions = expense_pools(db, read_settings(opened.settings_file), as_of)
    return pool.rows(positions, as_of), pool


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    root = book(tmp_path_factory.mktemp("expenses"), SETTINGS).root
    return root, runoff.close(root)


def selected(root, table, run="001"):
    return runoff.sql(f"from {table} where selected and run_id like '%{run}'", root)


def test_kittel_sets_expenses_against_the_mean_of_paid_and_incurred(closed):
    """(29 + 60) / (250 + 80 / 2 + 530 + 140 / 2) = 10%, of 0, 60 - 40 / 2 and 320 - 240 / 2."""
    reserves = selected(closed[0], "reserves").query("line == 'kittel'")
    assert reserves["expense"].tolist() == pytest.approx([0, 4, 20])
    assert reserves["reserve"].tolist() == pytest.approx([0, 60, 320])


def test_the_books_expenses_are_set_against_the_lines_without_their_own(closed):
    """(50 + 106) / (3 * 780) = 1 / 15, of 240 and of 480. Those of 2025 are not yet known."""
    expenses = selected(closed[0], "totals").set_index("line")["expense"].to_dict()
    assert expenses == pytest.approx({"triangle": 16, "claims": 32, "kittel": 24, "flat": 15.2})


def test_the_expense_is_spent_and_discounted_with_each_origins_payments(closed):
    """2023 pays all next year. 2024 pays 200 and then 120."""
    flows = selected(closed[0], "cash_flows").query("line == 'kittel'")
    assert flows["expense"].tolist() == pytest.approx([4, 12.5, 7.5])
    [total] = selected(closed[0], "totals").query("line == 'kittel'")["discounted_expense"]
    assert total == pytest.approx(16.5 / 1.1**0.5 + 7.5 / 1.1**1.5)
    assert flows["discounted_expense"].sum() == pytest.approx(total)


def test_a_line_without_a_finished_year_of_expenses_stops_alone(closed):
    assert closed[1].failed_lines == ("early",)
    assert "lines.early.expense: No period under paid has ended" in closed[1].errors[0]


def test_the_report_shows_the_books_ratio_once(closed):
    page = (closed[1].folder / "report.html").read_text()
    table = page.partition('data-table="expense-ratios"')[2].partition("</table>")[0]
    assert (table.count("<tr>"), table.count("paid-to-paid")) == (5, 2)


def test_a_rerun_of_one_line_keeps_the_books_ratio(closed):
    runoff.close(closed[0], line="triangle", reason="A rerun")
    assert selected(closed[0], "totals", "002")["expense"].tolist() == pytest.approx([16])


def test_a_line_that_lacks_figures_does_not_stop_those_that_share_its_expenses(tmp_path):
    """`bare` has no case estimates. Paid-to-paid needs none for its ratio, 53 / (3 * 530)."""
    expenses = 'expense = {{ method = "{}", paid = {{ 2024 = 53 }} }}'
    opened = book(tmp_path, expenses.format("paid-to-paid"), ["bare"], CELLS.iloc[:, :3])
    run = runoff.close(opened.root)
    assert run.failed_lines == ("bare",)
    assert selected(opened.root, "totals")["expense"].tolist() == pytest.approx([480 / 30])

    opened.settings_file.write_text(COMMON + expenses.format("kittel"))
    run = runoff.close(opened.root, reason="Kittel's ratio needs the case estimates of both")
    assert run.failed_lines == ("bare",)
    assert mentions(run.warnings, "no handling expense, as the ratio lacks figures of bare")
    sheet = load_workbook(run.folder / "report.xlsx", data_only=True)["IFRS 17 liability"]
    row = next(
        dict(zip(next(sheet.values), row, strict=True))
        for row in sheet.values
        if row[0] == "claims"
    )
    assert row["Discounted reserve"] > 0
    assert row["Discounted handling expense"] is None


def test_a_negative_expense_is_flagged_unless_it_is_that_of_recoveries():
    rows = [("motor/cost", 100, 5), ("motor/salvage", -10, -1), ("fire", 100, -2)]
    reserves = pd.DataFrame(rows, columns=["line", "reserve", "expense"])
    segments = {f"motor/{it}": Segment("motor", {"amount": it}) for it in ("cost", "salvage")}
    [outcome] = check_expenses(reserves.assign(origin="2024", selected=True), segments)
    assert "of fire is negative for 2024, at -2.00" in outcome.message


def test_a_split_lines_expenses_are_counted_once(tmp_path):
    """Each region has the cells, and recovers a tenth. North has 44.5 / (0.9 * 890) of 0.9 * 240,
    and the other two share three times those expenses.
    """
    claims = pd.concat(
        claims_of(CELLS).assign(region=region, claim_id=region + CELLS["origin"].astype(str))
        for region in ("north", "south", "west")
    )
    claims = claims.assign(recovered=claims["paid"] / 10, expected=claims["case_estimate"] / 10)
    settings = """split = ["region", "amount"]
        borrow = false
        [claims.dimensions]
        region = "region"
        [claims.amounts]
        cost = { paid = "paid", case_estimate = "case_estimate" }
        recoveries = { paid = "recovered", case_estimate = "expected", subtract = true }
        [lines.claims]
        expense = { method = "kittel", paid = { 2023 = 43.5, 2024 = 90 } }
        [lines."claims/north"]
        expense = { method = "kittel", paid = { 2023 = 14.5, 2024 = 30 } }
        """
    root = project(tmp_path, claims, COMMON + settings).root
    runoff.close(root)
    totals = selected(root, "totals")
    by_region = totals.groupby(totals["line"].str.split("/").str[1])["expense"].sum()
    assert by_region.to_dict() == pytest.approx({"north": 12, "south": 18, "west": 18})


def test_an_earlier_close_knows_only_the_expenses_up_to_its_date(tmp_path):
    opened = book(tmp_path, SETTINGS.partition("[lines")[0], ["triangle"])
    [row], _ = ratio_rows(opened, date(2023, 12, 31))
    assert row["expense_ratio"] == pytest.approx(50 / 750)


@pytest.mark.parametrize(
    ("paid", "cells", "message"),
    [
        ("2024 = 9", CELLS.drop(columns="case_estimate"), "and triangle has none at 2024-12-31"),
        ("2024 = 9", CELLS.drop(index=1), "need the payments of triangle at 2023-12-31"),
        ("2024Q4 = 9", CELLS, "need the payments of claims at 2024-09-30"),
        ("2019 = 9, 2024 = 9", CELLS, "no payments in 2019"),
    ],
)
def test_what_the_data_lack_for_a_ratio_is_named(tmp_path, paid, cells, message):
    settings = f'expense = {{ method = "kittel", paid = {{ {paid} }} }}'
    with pytest.raises(Refusal, match=message):
        ratio_rows(book(tmp_path, settings, ["triangle"], cells))


def test_old_expenses_and_a_ratio_of_another_unit_are_warnings(tmp_path):
    settings = 'expense = { method = "kittel", paid = { 2023 = 87 } }'
    [row], pool = ratio_rows(book(tmp_path, settings, ["triangle"]))
    assert row["expense_ratio"] == pytest.approx(0.1)
    assert "end with 2023" in pool.warning(0.1, date(2024, 12, 31))
    assert pool.warning(0.1, date(2024, 9, 30)) is None
    assert "unit" in pool.warning(100, date(2024, 9, 30))


@pytest.mark.parametrize(
    ("expense", "message"),
    [
        ("4", "reserving.expense: It should be less than or equal to 1"),
        ("{ paid = { 2024 = 1 } }", "reserving.expense.method: It is required"),
        ('{ method = "kittel", paid = { last = 1 } }', 'expense.paid: "last" is not a period'),
        ('{ method = "kittel", paid = { 2024 = 4, 2024Q1 = 1 } }', "2024 and 2024Q1 overlap"),
    ],
)
def test_a_faulty_expense_is_refused_by_its_key(tmp_path, expense, message):
    with pytest.raises(InputError, match=message):
        read_settings(project(tmp_path, settings=f"[reserving]\nexpense = {expense}").settings_file)
