"""The report of a book whose calendar, lines and inbox change from close to close."""

from datetime import date

import pandas as pd
import pytest

import runoff
from runoff.reports import heatmaps
from runoff.reports.exhibits import changes
from runoff.reports.report_data import ReportData
from runoff.warehouse.store.run_index import RunIndex

from support import HEADER, mentions, project

YEAR_END, PRIOR, LAST = "2022-12-31_001", "2023-03-31_001", "2023-06-30_001"
SETTINGS = """
[reserving]
models = ["mack"]
discount = 0.03
[lines.old]
expense = 0.1
"""
UNIT = 1e11


def triangle(line, years, ages, end):
    """Each year pays a little differently, and the amounts have fifteen digits."""
    return [
        {"line": line, "origin": year, "age": age, "paid": UNIT * age ** (0.5 + year % 3 / 50)}
        for year in years
        for age in ages
        if 12 * year + age <= end
    ]


def extract(day):
    """Claim k has been paid 1,000 k. Only the smallest moves, by 100 in the second quarter."""
    rows = [
        (day, f"{year}-01-05", f"{year}-01-06", f"{year}-{k}", "claims", "open", 1000 * k, 50)
        for year in (2021, 2022)
        for k in (1, 20, 30)
    ]
    frame = pd.DataFrame(rows, columns=HEADER.split(","))
    moved = (frame["claim_id"] == "2022-1") & (frame["valuation_date"] == date(2023, 6, 30))
    frame.loc[moved, "paid"] += 100
    return frame


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """An annual close and two quarterly ones.

    The last lacks the line "gone", the oldest year of "new" and the prior extract of "claims".
    """
    opened = project(
        tmp_path_factory.mktemp("changing"), None, SETTINGS + "[calendar]\nmonths = 12"
    )
    ages, end = range(3, 400, 3), 12 * 2023 + 6
    kept = triangle("old", range(1998, 2008), ages, end) + triangle(
        "new", range(2019, 2024), ages, end
    )
    pd.DataFrame(kept).to_csv(opened.inbox / "triangle.csv", index=False)
    runoff.close(opened.root, "2022-12-31")

    opened.settings_file.write_text(SETTINGS + '[lines.claims]\nselect = "neuhaus"')
    extract(date(2023, 3, 31)).to_csv(opened.inbox / "claims.csv", index=False)
    gone = opened.inbox / "triangle-gone.csv"
    pd.DataFrame(triangle("gone", range(2020, 2024), ages, end)).to_csv(gone, index=False)
    runoff.close(opened.root, "2023-03-31")

    gone.unlink()
    extract(date(2023, 6, 30)).to_csv(opened.inbox / "claims.csv", index=False)
    pd.DataFrame(kept).query("origin != 2019").to_csv(opened.inbox / "triangle.csv", index=False)
    runoff.close(opened.root)
    return opened


@pytest.fixture(scope="module")
def sheets(book):
    path = book.results / LAST / "report.xlsx"
    return pd.read_excel(path, None, engine="calamine", index_col=0, dtype={"Accident year": str})


def stored(book, run, column):
    return runoff.sql(f"from totals where selected and run_id = '{run}'", book.root).set_index(
        "line"
    )[column]


def test_a_line_that_left_the_inbox_is_named_first_and_opens_the_bridge_in_full(book, sheets):
    opening = stored(book, PRIOR, "reserve")
    assert sheets["Movement"].loc["Total", "Opening reserve"] == pytest.approx(opening.sum())
    first = sheets["Needs a look"].iloc[0]
    assert first.name == "gone"
    assert f"had a reserve of {opening['gone']:,.0f} at 31 Mar 2023" in first.iloc[0]


def test_the_portfolios_liability_has_an_expense_that_only_one_line_has(book):
    discounted = stored(book, YEAR_END, "discounted_reserve")
    path = book.results / YEAR_END / "report.xlsx"
    liability = pd.read_excel(path, "IFRS 17 liability", engine="calamine", index_col=0)
    rows = liability.loc[["Total", "Portfolio: lines independent"]]
    assert (rows["Liability for incurred claims"] - rows["Risk adjustment"]).tolist() == (
        pytest.approx([discounted.sum() + 0.1 * discounted["old"]] * 2)
    )
    assert discounted["old"] > UNIT


def test_a_year_end_under_another_calendar_stays_in_the_returns(book, sheets):
    best = sheets["S.19.01 best estimate"].loc["new"].set_index("Accident year")
    query = f"from reserves where selected and run_id = '{YEAR_END}' and origin = '2021'"
    assert best.loc["2021", "1"] == pytest.approx(runoff.sql(query, book.root)["reserve"].item())


def test_the_heat_map_of_a_line_in_run_off_reaches_its_latest_diagonal(book):
    report = ReportData.of(book, RunIndex.of(book).find(LAST))
    paid = next(heatmaps.maps(report.lines[-1], report.style))
    assert paid.heads[-1] == "306"
    assert paid.rows["1998"][-1].text == f"{UNIT * 306**0.5:,.0f}"


def test_long_amounts_fit_the_page_on_screen_and_in_print(book, browse):
    page = browse(book.results / LAST / "report.html")
    for media in ("screen", "print"):
        page.emulate_media(media=media)
        edges = page.locator("body, table").evaluate_all(
            "boxes => boxes.map(box => box.getBoundingClientRect().right)"
        )
        assert max(edges) <= edges[0] + 1


def test_no_claim_is_blamed_for_its_whole_cost_when_the_prior_extract_is_gone(sheets):
    assert sheets["Reserves"].loc["claims"].filter(like="Run-off").item() == pytest.approx(-100)
    assert not mentions(sheets["Needs a look"].iloc[:, 0].dropna(), "(30,050)")


def test_a_year_that_is_cut_from_a_triangle_keeps_its_payments_and_is_named(book, sheets):
    dropped = runoff.run_off(book.root, by_origin=True).query("line == 'new' and origin == '2019'")
    assert dropped[["paid", "result", "restatement"]].to_numpy().tolist() == [[0, 0, 0]]
    said = sheets["Needs a look"].iloc[:, 0].loc[["new"]]
    assert mentions(said, "The data no longer have 2019")
    moved = sheets["Movement"].loc["new"].iloc[1:]
    assert moved.iloc[:-1] @ [1, -1, -1, 1, -1, 1] == pytest.approx(moved.iloc[-1])


def test_a_year_that_is_cut_from_a_triangle_shows_no_gain_among_the_ultimates(book):
    report = ReportData.of(book, RunIndex.of(book).find(LAST))
    [line] = (line for line in report.lines if line.name == "new")
    results = {row["year"]: row["result"] for row in changes.ultimates(line).rows}
    assert [year for year, result in results.items() if result is None] == ["2019"]
