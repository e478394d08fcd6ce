"""Triangles of claim counts: read under the names that people use, shown, developed and closed."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from newcomer import by_hand, closed, write_csv, write_workbook
from numpy.testing import assert_array_equal

import runoff
from runoff.warehouse.errors import InputError
from runoff.warehouse.readers.count_names import count_in, count_of_heading

from support import cells, cube_of, mentions, project, triangle

PAID = cells("1000 1800 2200 2400 / 1100 2000 2500 / 1200 2100 / 1300")
INCURRED = cells("2000 2300 2400 2450 / 2200 2600 2700 / 2300 2800 / 2500")
REPORTED = cells("10 14 15 15 / 12 16 18 / 8 15 / 20")
CLOSED = cells("4 10 13 14 / 5 11 16 / 3 9 / 7")
ULTIMATE = pytest.approx([15, 18, 15 * 1.1, 20 * 1.5 * 1.1])


def wide(matrix):
    rows = [["" if np.isnan(cell) else cell for cell in row] for row in matrix]
    return [["origin", 12, 24, 36, 48], *([2021 + i, *row] for i, row in enumerate(rows))]


def long(columns):
    origin, age = np.nonzero(~np.isnan(PAID))
    figures = {name: matrix[origin, age] for name, matrix in columns.items()}
    return pd.DataFrame({"origin": 2021 + origin, "age": 12 * (age + 1), **figures})


def workbook(folder, sheets):
    return write_workbook(folder / "book.xlsx", {name: wide(it) for name, it in sheets.items()})


def assert_counted(data):
    assert_array_equal(data.paid, PAID)
    assert_array_equal(data.reported_claims, REPORTED)
    assert_array_equal(data.closed_claims, CLOSED)


@pytest.mark.parametrize(
    ("count", "names"),
    [
        ("reported_claims", "claims, Claim count, NumClaims, # reported, No. of claims, n_claims"),
        ("reported_claims", "Reported, Incurred claim counts, rpt_cnt, Antall skader"),
        ("closed_claims", "Closed, closed_count, Number settled, Finalised claims"),
        ("open_claims", "Open, OpenClaimCount, Number outstanding, O/S count"),
        (None, "Claim number, Paid count, Policy count, Closed with payment, Outstanding, No"),
        (None, "Reported losses, Reported amount, Ultimate count, Reopened claims, Account"),
    ],
)
def test_a_heading_says_what_it_counts(count, names):
    assert {count_of_heading(name) for name in names.split(", ")} == {count}


def test_a_sheet_of_reported_claims_is_not_taken_for_counts_by_its_name_alone():
    assert count_in("Motor reported claims") is None
    assert count_in("Motor reported claim counts") == "reported_claims"


@pytest.mark.parametrize(
    "counts",
    [
        {"Reported": REPORTED, "Closed": CLOSED},
        {"Claim count": REPORTED, "Open claims": REPORTED - CLOSED},
        {"closed_claims": CLOSED, "open_claims": REPORTED - CLOSED},
        {"Reported Claims": INCURRED, "Reported Claim Counts": REPORTED, "Settled": CLOSED},
    ],
)
def test_any_two_counts_in_columns_give_the_third(counts):
    assert_counted(runoff.read_triangle(long({"paid": PAID, **counts})))


@pytest.mark.parametrize(
    "sheets",
    [
        {"Paid": PAID, "Incurred": INCURRED, "Reported": REPORTED, "Closed": CLOSED},
        {"Paid": PAID, "Reported": INCURRED, "Counts": REPORTED, "Open claims": REPORTED - CLOSED},
        {"Motor": PAID, "Motor claim counts": REPORTED, "MotorClosedCount": CLOSED},
    ],
)
def test_counts_are_read_from_sheets_and_from_rows(tmp_path, sheets):
    path = workbook(tmp_path, sheets)
    assert_counted(runoff.read_triangle(path))
    assert runoff.fit(path, "mack", "claims").ultimate == ULTIMATE
    if "Paid" in sheets:
        rows = [[name, *row] for name, matrix in sheets.items() for row in wide(matrix)[1:]]
        path = write_csv(tmp_path / "rows.csv", [["Measure", *wide(PAID)[0]], *rows])
        assert_counted(runoff.read_triangle(path))


def test_titled_tables_of_counts_go_with_the_amounts_above_them(tmp_path):
    tables = {"Paid": PAID, "Number of claims reported": REPORTED, "Closed claims": CLOSED}
    rows = [row for title, matrix in tables.items() for row in ([title], *wide(matrix), [])]
    assert_counted(runoff.read_triangle(write_workbook(tmp_path / "b.xlsx", {"Data": rows})))


def test_each_lines_sheet_of_counts_goes_to_that_line(tmp_path):
    sheets = {"Fire paid": 2 * PAID, "Motor paid": PAID, "motor counts": REPORTED}
    path = workbook(tmp_path, sheets)
    assert_array_equal(runoff.read_triangle(path, "Motor").reported_claims, REPORTED)
    assert runoff.read_triangle(path, "Fire").reported_claims is None


def test_counts_are_incremental_with_the_amounts_but_open_claims_are_balances():
    moves = {"paid": np.diff(PAID, prepend=0), "claim count": np.diff(REPORTED, prepend=0)}
    assert_counted(
        runoff.read_triangle(long(moves | {"open": REPORTED - CLOSED}), incremental=True)
    )


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ({"Reported": INCURRED}, "looks like amounts of money"),
        ({"Claim count": np.diff(REPORTED, prepend=0)}, "are increments. Are they?"),
        ({"Claim count": CLOSED, "Closed": REPORTED}, "more claims are closed than reported"),
        ({"Claim count": REPORTED, "Closed": CLOSED, "Open": CLOSED}, "not the reported less"),
        ({"Open": REPORTED - CLOSED}, "counts only open claims"),
        ({"Claim count": np.full(PAID.shape, "many")}, '"many"'),
    ],
)
def test_faulty_counts_stop_a_fit_of_counts_but_not_one_of_amounts(caplog, counts, cause):
    frame = long({"paid": PAID, **counts})
    data = runoff.read_triangle(frame)
    assert_array_equal(data.paid, PAID)
    assert data.reported_claims is None
    assert "are not read" in caplog.text
    assert cause in caplog.text
    with pytest.raises(InputError, match=cause):
        runoff.fit(frame, "mack:claims")


def test_counts_beyond_the_amounts_do_not_move_the_valuation_date(tmp_path, caplog):
    later = cells("10 14 15 15 / 12 16 18 18 / 8 15 16 / 20 29")
    data = runoff.read_triangle(workbook(tmp_path, {"Paid": PAID, "Claim counts": later}))
    assert str(data.as_of) == "2024-12-31"
    assert_array_equal(data.reported_claims, REPORTED)
    assert "3 cells of counts" in caplog.text


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("claim_counts.csv", ["--model", "mack"]),
        ("t.csv", ["--model", "mack", "--measure", "claims"]),
        ("reported.csv", ["--model", "mack:claims"]),
    ],
)
def test_a_file_of_counts_is_printed_as_counts(tmp_path, cli, name, flags):
    path = write_csv(tmp_path / name, wide(REPORTED))
    printed = cli("fit", path, *flags)
    assert "future_claims" in printed.out
    assert not any(word in printed.out + printed.err for word in ("reserve", "paid", "amount"))
    document = json.loads(cli("fit", path, *flags, "--format", "json").out)
    assert document["measure"] == "claims"
    assert [row["ultimate"] for row in document["origins"]] == ULTIMATE
    assert document["total"]["future_claims"] == pytest.approx(1.5 + 13)


def test_counts_are_measured_against_exposure_before_premium():
    data = replace(
        triangle(PAID, premium=[1, 2, 3, 4]), reported_claims=REPORTED, exposure=np.full(4, 100.0)
    )
    forecast = runoff.fit(data, "bornhuetter-ferguson", "claims", loss_ratio=0.2)
    assert forecast.future_claims[-1] == pytest.approx(20 * (1 - 1 / 1.65))
    assert forecast.payments is None


def test_a_warning_on_counts_speaks_of_counts():
    data = replace(triangle(PAID), closed_claims=cells("4 10 13 12 / 5 11 16 / 3 9 / 0"))
    warnings = runoff.fit(data, "mack", "closed_claims").warnings
    assert mentions(warnings, "Nothing is closed yet for 2004")
    assert mentions(warnings, "The number of future claims is negative for 2002")


@pytest.mark.parametrize(
    ("columns", "model", "cause"),
    [
        ({"paid": PAID}, "mack:claims", "There are no counts of claims"),
        ({"Claim count": REPORTED}, "mack:paid", "only counts of claims. Fit mack:claims"),
        ({"Claim count": REPORTED}, "mack:closed_claims", "For those it has, fit claims"),
        ({"Claim count": REPORTED}, "frequency-severity", "is a model of amounts"),
        ({"Reported": INCURRED}, "mack", "columns.incurred=NAME"),
    ],
)
def test_what_cannot_be_fitted_names_the_remedy(columns, model, cause):
    with pytest.raises(InputError, match=cause):
        runoff.fit(long(columns), model)


def test_a_backtest_scores_counts_beside_amounts():
    frame = pd.DataFrame(
        {"origin": np.repeat([2021, 2022], 2), "age": [12, 24] * 2, "paid": [100, 200, 150, 330]}
    ).assign(claim_count=[10, 15, 20, 28])
    models = ["chain-ladder", "chain-ladder:claims"]
    scores = runoff.backtest(frame, "2022-12-31", models, workers=1).scores
    assert scores[["measure", "estimate", "outcome"]].to_numpy().tolist() == [
        ["paid", 500, 530],
        ["claims", 45, 43],
    ]


def test_open_and_closed_claims_of_claim_records_are_shown(tmp_path):
    rows = """
        2023-12-31,2023-03-01,2023-04-01,a,m,open,10,5
        2023-12-31,2023-03-01,2023-04-01,b,m,closed,10,0
        2024-12-31,2023-03-01,2023-04-01,a,m,closed,15,0
        2024-12-31,2023-03-01,2023-04-01,b,m,closed,10,0
        2024-12-31,2023-03-01,2024-04-01,c,m,open,1,5
        2024-12-31,2024-03-01,2024-04-01,d,m,open,1,5"""
    root = project(tmp_path, rows, "calendar.months = 12").root
    assert_array_equal(runoff.triangle(root, measure="closed_claims"), cells("1 2 / 0"))
    assert_array_equal(runoff.triangle(root, measure="open_claims"), cells("1 1 / 1"))


def test_a_close_needs_amounts(tmp_path):
    path = write_csv(tmp_path / "counts.csv", wide(REPORTED))
    with pytest.raises(InputError, match="holds only counts of claims"):
        cube_of(by_hand(path), "all")


@pytest.mark.slow
def test_a_close_stores_the_counts_and_reserves_by_them(tmp_path):
    sheets = {"Paid": PAID, "Claim counts": REPORTED, "Closed counts": CLOSED}
    settings = 'calendar.months = 12\nreserving.select = "frequency-severity"'
    opened = by_hand(workbook(tmp_path, sheets), settings)
    [booked] = closed(opened, ["frequency-severity", "clark"])[0].to_dict("records")
    severity = PAID / REPORTED
    factors = [severity[: 3 - k, k + 1].sum() / severity[: 3 - k, k].sum() for k in range(3)]
    to_ultimate = [np.prod(factors[3 - i :]) for i in range(4)] * np.array([1, 1, 1.1, 1.65])
    assert booked["reserve"] == pytest.approx([2400, 2500, 2100, 1300] @ (to_ultimate - 1))
    assert_array_equal(runoff.triangle(opened.root, measure="claims"), REPORTED)
    assert_array_equal(runoff.triangle(opened.root, measure="open_claims"), REPORTED - CLOSED)
