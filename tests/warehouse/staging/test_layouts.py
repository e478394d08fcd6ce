"""Transactions, grouped claims, and extracts as insurers keep them."""

import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from runoff import InputError
from runoff.checks.cube import check_cube
from runoff.checks.records import check_records
from runoff.checks.triangles import check_triangles
from runoff.models import get_model
from runoff.simulation.claims import Line
from runoff.warehouse.config.settings import read_settings

from support import built, cube_of, project, reference, simulated, write_rows

PAYMENTS = "transaction_date,accident_date,reporting_date,claim_id,payment,case_estimate"
RUNNING = PAYMENTS.replace("payment", "paid")
KEYS = ["valuation_date", "accident_date", "reporting_date", "line", "status"]


def cells(opened, as_of=None):
    with built(opened, as_of) as db:
        return cells_in(db)


def cells_in(db):
    query = """select accident_period, reporting_delay, valuation_delay, claims, paid, case_change
        from cube where claims <> 0 or paid <> 0 or case_change <> 0 order by all"""
    assert not any(outcome.stops for outcome in check_cube(db))
    return db.sql(query).fetchall()


def failed(opened, as_of=None):
    with built(opened, as_of) as db:
        return failed_in(db, opened)


def failed_in(db, opened):
    outcomes = check_records(db, read_settings(opened.settings_file))
    return {outcome.check_name: outcome.severity for outcome in outcomes if not outcome.passed}


def grouped(snapshots, squares=True):
    """By the quarters of the dates."""
    frame = snapshots.assign(
        claims=1, sum_of_squares=(snapshots["paid"] + snapshots["case_estimate"]) ** 2
    )
    for name in ("accident_date", "reporting_date"):
        frame[name] = pd.to_datetime(frame[name]).dt.to_period("Q").dt.start_time
    amounts = ["claims", "paid", "case_estimate", *["sum_of_squares"] * squares]
    return frame.groupby(KEYS, as_index=False)[amounts].sum()


@pytest.mark.parametrize("scenario", [1, 5])
@pytest.mark.slow
def test_splice_gives_one_cube_as_snapshots_transactions_and_groups(tmp_path, scenario):
    snapshots = pd.read_parquet(reference(f"splice/snapshots-{scenario}.parquet"))
    snapshots = snapshots[pd.to_datetime(snapshots["valuation_date"]) <= "2005-12-31"]
    ledger = project(tmp_path / "ledger")
    shutil.copy(reference(f"splice/transactions-{scenario}.csv.gz"), ledger.inbox / "claims.csv.gz")
    expected = cells(project(tmp_path / "snapshots", snapshots))
    assert cells(ledger, "2005-12-31") == expected
    assert cells(project(tmp_path / "groups", grouped(snapshots))) == expected


ONE_DAY = """
    2021-02-10,2021-01-15,2021-02-01,1,{},90
    2021-02-10,2021-01-15,2021-02-01,1,{},70
    2021-08-05,2021-01-15,2021-02-01,1,{},
    2021-09-30,2021-01-15,2021-02-01,1,{},0
"""


@pytest.mark.parametrize(
    ("header", "amounts"), [(PAYMENTS, (10, 10, 50, "")), (RUNNING, (10, 20, 70, ""))]
)
@pytest.mark.slow
def test_payments_of_one_day_add_up_and_of_running_positions_the_last_counts(
    tmp_path, header, amounts
):
    opened = project(tmp_path, ONE_DAY.format(*amounts), header=header)
    assert cells(opened) == [("2021Q1", 0, 0, 1, 20, 70), ("2021Q1", 0, 2, 0, 50, -70)]
    assert cells(opened, "2021-06-30") == [("2021Q1", 0, 0, 1, 20, 70)]


def test_a_claim_counts_from_its_report_with_or_without_a_payment(tmp_path):
    rows = """
        ,2021-01-15,2021-02-01,unpaid,,
        2021-06-30,2021-01-20,2021-03-01,late,30,0"""
    assert cells(project(tmp_path, rows, header=PAYMENTS)) == [
        ("2021Q1", 0, 0, 2, 0, 0),
        ("2021Q1", 0, 1, 0, 30, 0),
    ]


def test_changes_of_the_case_estimate_add_up(tmp_path):
    opened = project(
        tmp_path,
        ONE_DAY.format(10, 10, 50, 0),
        header=PAYMENTS.replace("case_estimate", "case_change"),
    )
    assert cells(opened) == [("2021Q1", 0, 0, 1, 20, 160), ("2021Q1", 0, 2, 0, 50, 0)]


def test_overlapping_ledgers_count_a_payment_once_and_must_agree(tmp_path):
    rows = ONE_DAY.format(10, 10, 50, 0)
    opened = project(tmp_path, rows, header=PAYMENTS)
    alone = cells(opened)
    write_rows(opened.inbox / "claims-q1.csv", "\n".join(rows.split()[:2]), PAYMENTS)
    assert cells(opened) == alone
    write_rows(opened.inbox / "claims-q1.csv", rows.split()[0], PAYMENTS)
    with pytest.raises(
        InputError, match=r"row 2 and claims.csv, row 3 disagree on claim 1 on 2021-02-10"
    ):
        cells(opened)


def test_a_payment_without_a_date_is_an_error(tmp_path):
    with pytest.raises(InputError, match="row 2: an amount has no transaction_date"):
        cells(project(tmp_path, ",2021-01-15,2021-02-01,1,5,0", header=PAYMENTS), "2021-03-31")


@pytest.mark.slow
def test_a_part_period_of_transactions_is_not_closed_unasked_and_a_missing_one_stops_the_line(
    tmp_path,
):
    days = pd.date_range("2021-01-01", "2022-05-10").date
    opened = project(tmp_path, "\n".join(f"{d},{d},{d},{d},10,0" for d in days), header=PAYMENTS)
    with built(opened) as db:
        assert db.sql("select as_of()").fetchall() == [(date(2022, 3, 31),)]
        assert failed_in(db, opened) == {}
    assert failed(opened, "2022-06-30")["transactions_end_early"] == "warning"
    assert failed(opened, "2022-09-30")["missing_transactions"] == "error"


def test_a_ledger_that_starts_years_after_its_claims_leaves_the_earlier_periods_unknown(tmp_path):
    cube = cube_of(
        project(tmp_path, "2021-03-31,2019-01-15,2019-02-01,1,500,0", header=RUNNING), "all"
    )
    assert cube.known.tolist() == [False] * 8 + [True]


@pytest.fixture(scope="module")
def snapshots():
    return simulated(Line(name="m", claims_a_year=400, large_share=0))[0]


def test_grouped_claims_give_the_cohorts_estimators_the_numbers_of_single_ones(snapshots, tmp_path):
    """Groups do not say how many claims are open, so the single ones do without that too."""
    single, squared, bare = (
        get_model("neuhaus", rbns="combined").fit(
            replace(cube_of(project(tmp_path / str(n), frame), "m"), states=None)
        )
        for n, frame in enumerate(
            [snapshots, grouped(snapshots), grouped(snapshots, squares=False)]
        )
    )
    assert squared.ultimate == pytest.approx(single.ultimate)
    assert squared.total_se == pytest.approx(single.total_se)
    # Without the squares, the spread of sizes is read from the scatter of the groups.
    assert bare.reserve.sum() == pytest.approx(single.reserve.sum(), rel=0.02)
    assert bare.total_se == pytest.approx(single.total_se, rel=0.25)


def test_the_logs_or_the_largest_claim_of_a_group_give_its_squares(tmp_path):
    header = "valuation_date,accident_date,reporting_date,claims,paid,largest,"
    header += "sum_of_logs,sum_of_squared_logs"
    rows = "2021-06-30,2021-01-01,2021-01-01,2,100,99,,\n"
    rows += "2021-06-30,2021-04-01,2021-04-01,11,110,,22,49"
    cube = cube_of(project(tmp_path, rows, header=header), "all")
    assert cube.latest(cube.paid_squares) == pytest.approx([99**2 + 1**2, 11 * 10**2 * np.exp(0.5)])


def test_a_late_entry_in_a_group_is_counted_and_named(tmp_path):
    rows = "2021-03-31,2021-01-01,2021-01-01,2,100\n2021-06-30,2021-01-01,2021-01-01,3,160"
    opened = project(
        tmp_path, rows, header="valuation_date,accident_date,reporting_date,claims,paid"
    )
    with built(opened) as db:
        assert cells_in(db) == [("2021Q1", 0, 0, 3, 100, None), ("2021Q1", 0, 1, 0, 60, None)]
        assert failed_in(db, opened)["changed_counts"] == "warning"


@pytest.mark.parametrize("months", [3, 1])
@pytest.mark.slow
def test_extracts_on_the_last_working_day_of_each_quarter_or_month_serve_quarters(tmp_path, months):
    frame = simulated(Line(name="m", claims_a_year=30), months=months)[0]
    working = np.busday_offset(
        frame["valuation_date"].to_numpy("datetime64[D]"), 0, roll="backward"
    )
    early = project(tmp_path / "early", frame.assign(valuation_date=working))
    expected = cells(project(tmp_path / "ends", frame))
    with built(early) as db:
        assert cells_in(db) == expected
        assert "early_extracts" not in failed_in(db, early)


def test_an_extract_before_easter_counts_with_a_warning_and_an_earlier_one_does_not(tmp_path):
    row = "2024-03-{},2024-01-15,2024-02-01,1,m,open,10,90"
    assert failed(project(tmp_path / "a", row.format(28)))["early_extracts"] == "warning"
    with pytest.raises(InputError, match="No extract is valued at the end of a period"):
        cells(project(tmp_path / "b", row.format(22)))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2021-03-31,1901-01-15,2021-02-01,1,m,open,10,90", "row 2: 1901-01-15 lies 481 periods"),
        (
            "\n".join(f"2021-03-31,2021-01-15,2021-02-01,{n},l{n},open,1,1" for n in range(1001)),
            "1,001 lines",
        ),
    ],
    ids=["periods", "lines"],
)
def test_too_many_periods_or_lines_are_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        cells(project(tmp_path, rows))


def test_a_payment_under_a_standing_incurred_lowers_the_case_estimate(tmp_path):
    rows = "2021-02-10,2021-01-15,2021-02-01,1,,100\n2021-06-30,2021-01-15,2021-02-01,1,40,"
    opened = project(tmp_path, rows, header=PAYMENTS.replace("case_estimate", "incurred"))
    assert cells(opened) == [("2021Q1", 0, 0, 1, 0, 100), ("2021Q1", 0, 1, 0, 40, -40)]


def test_closing_releases_the_estimate_but_todays_status_on_every_row_does_not(tmp_path):
    rows = """
        2021-02-10,2021-01-15,2021-02-01,today,,100,closed
        2021-05-10,2021-01-15,2021-02-01,today,40,,closed
        2021-09-30,2021-01-15,2021-02-01,today,60,-100,closed
        2021-02-10,2020-12-15,2021-02-01,reopened,,100,open
        2021-05-10,2020-12-15,2021-02-01,reopened,40,,closed
        2021-09-30,2020-12-15,2021-02-01,reopened,,30,reopened"""
    opened = project(tmp_path, rows, header=PAYMENTS.replace("case_estimate", "case_change,status"))
    with built(opened) as db:
        assert [cell[-1] for cell in cells_in(db)] == [100, -100, 30, 100, 0, -100]
        assert failed_in(db, opened)["closed_with_case_estimate"] == "warning"


def test_a_ledger_tells_a_claim_that_moves_from_two_claims_of_one_number(tmp_path):
    rows = "2021-02-10,2021-01-15,2021-02-01,1,10,0,a\n2021-06-30,{},1,40,0,b"
    header, other_accident = f"{PAYMENTS},line", rows.format("2021-04-15,2021-05-01")
    moved = project(tmp_path / "a", rows.format("2021-01-15,2021-02-01"), header=header)
    assert cells(moved) == [("2021Q1", 0, 0, 1, 10, 0), ("2021Q1", 0, 1, 0, 40, 0)]
    with pytest.raises(
        InputError, match=r"row 2 and claims.csv, row 3 give claim 1 .*ids_per_line"
    ):
        cells(project(tmp_path / "b", other_accident, header=header))
    apart = project(tmp_path / "c", other_accident, "[claims]\nids_per_line = true", header)
    assert cells(apart) == [("2021Q1", 0, 0, 1, 10, 0), ("2021Q2", 0, 0, 1, 40, 0)]


def test_a_quiet_line_with_open_claims_is_named_after_a_year(tmp_path):
    rows = "2021-02-10,2021-01-15,2021-02-01,1,10,90,quiet\n"
    rows += "2022-06-30,2022-01-15,2022-02-01,2,10,0,busy"
    opened = project(tmp_path, rows, header=f"{PAYMENTS},line")
    assert "transactions_end_early" not in failed(opened, "2021-12-31")
    assert failed(opened)["transactions_end_early"] == "warning"


def test_one_file_for_each_line_gives_the_cube_of_one_file_for_all(tmp_path):
    rows = [f"2021-03-31,2021-01-15,2021-02-01,{n},l{n},open,{n},90" for n in (1, 2)]
    opened = project(tmp_path, None)
    for n, row in enumerate(rows):
        write_rows(opened.inbox / f"claims-{n}.csv", row)
    assert cells(opened) == [("2021Q1", 0, 0, 1, 1, 90), ("2021Q1", 0, 0, 1, 2, 90)]


def test_an_origin_that_a_triangle_lacks_or_leaves_behind_is_named(tmp_path):
    opened = project(tmp_path, None)
    rows = "2020,12,5\n2020,24,8\n2022,12,6\n2022,24,9\n2023,12,7"
    write_rows(opened.inbox / "triangle.csv", rows, "origin,age,paid")
    with built(opened) as db:
        said = {
            outcome.check_name: outcome.message
            for outcome in check_triangles(db)
            if not outcome.passed
        }
    assert said.keys() == {"stale_origins", "missing_origins"}
    assert "latest: 2020" in said["stale_origins"]
    assert "before 2022" in said["missing_origins"]
