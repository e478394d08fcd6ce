from collections import defaultdict
from datetime import date

import pandas as pd
import pytest

from runoff.checks.cube import check_cube
from runoff.checks.records import CHECKS, check_records
from runoff.checks.results import check_results
from runoff.checks.validation import between, offending_rows
from runoff.simulation.claims import Line
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect

from support import HEADER, built, project, simulated, write_rows

FIRST = "2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90"
SECOND = "2021-06-30,2021-01-15,2021-02-01,1,m,open,60,50"
OTHER = "2021-06-30,2021-04-15,2021-05-01,2,m,open,5,5"


def failed_outcomes(opened):
    with built(opened) as db:
        outcomes = check_records(db, read_settings(opened.settings_file)) + check_cube(db)
    return [outcome for outcome in outcomes if not outcome.passed]


def failures(opened):
    return {outcome.check_name: outcome for outcome in failed_outcomes(opened)}


def failures_by_line(opened):
    by_line = defaultdict(dict)
    for outcome in failed_outcomes(opened):
        by_line[outcome.line][outcome.check_name] = outcome
    return by_line


ODD = {
    "repeated_rows": [FIRST, SECOND, SECOND],
    "reported_before_accident": [FIRST.replace("02-01", "01-01")],
    "valued_before_reported": [FIRST.replace("02-01", "04-01")],
    "valued_before_accident reported_before_accident": [FIRST.replace("01-15", "04-15")],
    "late_entries": [FIRST, SECOND, SECOND.replace(",1,", ",2,")],
    "changed_accident_date": [FIRST, SECOND.replace("01-15", "01-16")],
    "changed_line": [FIRST.replace(",m,", ",x,"), SECOND],
    "similar_lines": [FIRST, FIRST.replace(",1,m,", ",2,\u1e3f,")],
    "vanished_claims": [FIRST.replace("open,10,90", "closed,10,0"), OTHER],
    "vanished_open_claims vanished_claims": [FIRST, OTHER],
    "returned_claims": [FIRST, OTHER, *(r.replace("06-30", "09-30") for r in (SECOND, OTHER))],
    "closed_with_case_estimate": [FIRST.replace("open", "closed")],
    "open_without_case_estimate": [FIRST.replace("90", "0")],
    "negative_amounts": [FIRST.replace("90", "-1")],
    "falling_paid": [FIRST, SECOND.replace("60", "9.99")],
    "reopened_claims": [FIRST.replace("open,10,90", "closed,10,0"), SECOND],
    "unknown_periods": [SECOND],
    "unused_extracts": [FIRST, FIRST.replace("03-31", "04-10")],
}


def test_sound_records_pass_every_check(tmp_path):
    assert failures(project(tmp_path, "\n".join([FIRST, SECOND, OTHER]))) == {}


@pytest.fixture(scope="module")
def oddities(tmp_path_factory):
    """The failed checks of each case. Those of one valuation date are lines of one project."""
    rows_by_date = defaultdict(list)
    for number, rows in enumerate(ODD.values()):
        as_of = max(row[:10] for row in rows if not row.startswith("2021-04-10"))
        for row in rows:
            *dates, claim, line, status, paid, case = row.split(",")
            cells = [*dates, f"{number}-{claim}", f"{number}-{line}", status, paid, case]
            rows_by_date[as_of].append(",".join(cells))
    failed = [[] for _ in ODD]
    for rows in rows_by_date.values():
        for outcome in failed_outcomes(project(tmp_path_factory.mktemp("odd"), "\n".join(rows))):
            failed[int(outcome.line.partition("-")[0])].append(outcome)
    return dict(zip(ODD, failed, strict=True))


@pytest.mark.parametrize("names", ODD)
@pytest.mark.slow
def test_an_oddity_warns_and_the_cube_still_reconciles(oddities, names):
    failed = oddities[names]
    assert {outcome.check_name for outcome in failed} == set(names.split()) <= set(CHECKS)
    assert {(outcome.severity, outcome.offenders) for outcome in failed} == {("warning", 1)}


def test_a_warning_names_the_file_the_row_and_the_claim(tmp_path):
    failed = failures(project(tmp_path, "\n".join(ODD["falling_paid"])))
    assert failed["falling_paid"].examples == "claims.csv, row 3, claim 1: 10.00 to 9.99"


def test_incurred_that_is_not_paid_plus_case_warns(tmp_path):
    assert set(failures(project(tmp_path, f"{FIRST},90", header=f"{HEADER},incurred"))) == {
        "incurred_differs"
    }


def test_what_the_files_lack_is_said(tmp_path):
    opened = project(tmp_path, FIRST.removesuffix(",90"), header=HEADER.rpartition(",")[0])
    write_rows(opened.inbox / "exposure.csv", "other,2021,5", "line,origin,exposure")
    assert set(failures(opened)) == {"no_case_estimates", "exposure_gaps"}


def test_many_oddities_stop_a_line_and_the_tolerance_decides(tmp_path):
    rows = [
        FIRST.replace("02-01,1,m", f"01-01,{line}{claim},{line}")
        for line in ("usual", "lenient")
        for claim in range(11)
    ]
    settings = "[lines.lenient.tolerance]\nimpossible_dates = 1"
    failed = failures_by_line(project(tmp_path / "a", "\n".join(rows), settings))
    assert failed["usual"]["reported_before_accident"].stops
    assert not failed["lenient"]["reported_before_accident"].stops
    strict = project(tmp_path / "b", rows[0], "[reserving.tolerance]\nimpossible_dates = 0")
    assert failures(strict)["reported_before_accident"].stops


def test_a_line_missing_from_the_latest_extract_stops_unless_it_has_run_off(tmp_path):
    run_off = FIRST.replace("1,m,open,10,90", "3,run-off,closed,10,0")
    rows = [FIRST, run_off, OTHER.replace(",m,", ",x,")]
    failed = failures_by_line(project(tmp_path, "\n".join(rows)))
    assert failed.pop("m")["missing_extract"].stops
    assert not any("missing_extract" in of_line for of_line in failed.values())


def test_a_damaged_cube_stops_its_line(tmp_path):
    with built(project(tmp_path, FIRST)) as db:
        for damage, name in (
            ("paid = paid + 0.0001", "paid_reconciles"),
            ("case_change = 1", "case_reconciles"),
            ("claims = 2", "claims_reconcile"),
            ("valuation_delay = -1", "cells_within_calendar"),
        ):
            db.execute(f"begin; update cube set {damage}")
            assert [outcome.check_name for outcome in check_cube(db) if outcome.stops] == [name]
            db.execute("rollback")


@pytest.mark.parametrize(
    ("damage", "name"),
    [
        ("reserves set se = 'inf'", "finite"),
        ("reserves set tail = 'nan'", "finite"),
        ("reserves set ultimate = 31", "reserve_is_ultimate_less_paid"),
        ("reserves set ibnr = 6", "parts_add_up"),
        ("cash_flows set nominal = 19", "cash_flows_add_up"),
        ("cube set paid = 9", "paid_matches_cube"),
        ("totals set reserve = 21", "origins_add_up"),
    ],
)
@pytest.mark.slow
def test_a_result_that_does_not_add_up_is_left_out(damage, name):
    fit = ("m", "neuhaus", "paid")
    keys = "'m' as line, 'neuhaus' as model, 'paid' as measure"
    with connect() as db:
        db.execute(f"""
            create table reserves as select {keys}, '2021' as origin, 10e0 as paid, 15e0 as rbns,
                5e0 as ibnr, 0e0 as tail, 20e0 as reserve, 30e0 as ultimate, 1e0 as se;
            create table totals as select {keys}, 20e0 as reserve, 1e0 as se, 25e0 as q995;
            create table cash_flows as select {keys}, '2021' as origin, 20e0 as nominal;
            create table cube as select 'm' as line, '2021' as accident_period, 10 as paid""")
        db.execute("create table triangles (line text, origin text, age int, paid double)")
        assert check_results(db, {fit})[1] == set()
        db.execute(f"update {damage}")
        outcomes, unsound = check_results(db, {fit})
        assert [outcome.check_name for outcome in outcomes if outcome.stops] == [name]
        assert unsound == {fit}
        assert not any(outcome.stops for outcome in check_results(db, set())[0])


def test_a_check_that_cannot_run_is_not_taken_for_a_finding():
    with pytest.raises(RuntimeError, match="could not run"):
        offending_rows("suite", {"x": between("a", 0, 0)}, pd.DataFrame({"a": ["text"]}))


def test_checks_that_differ_only_in_their_column_each_find_their_own_rows():
    frame = pd.DataFrame({"a": [0, 5, 0], "b": [2.5, 0.0, 0.5]}, index=[7, 8, 9])
    suite = {"a": between("a", 0, 1), "b is nil": between("b", 0, 0), "b": between("b", 0, 1)}
    found = offending_rows("suite", suite, frame)
    assert [(name, list(rows.index)) for name, rows in found.items()] == [
        ("a", [8]),
        ("b is nil", [7, 9]),
        ("b", [7]),
    ]


def test_amounts_in_a_small_currency_unit_reconcile(tmp_path):
    rows = (FIRST.replace("1,m,open,10", f"{claim},m,open,1e13") for claim in range(200))
    assert failures(project(tmp_path, "\n".join(rows))) == {}


@pytest.mark.slow
def test_a_stale_or_cut_extract_and_a_mistyped_year_are_noticed(tmp_path):
    frame, _ = simulated(Line(name="m", claims_a_year=200), years=range(2022, 2024))
    last, day = frame["valuation_date"] == date(2023, 12, 31), date(2023, 9, 30)
    stale = frame[frame["valuation_date"] == day].assign(valuation_date=date(2023, 12, 31))
    mistyped = frame["accident_date"].mask(frame["claim_id"] == "m-9", date(2012, 1, 5))
    books = {
        "": frame,
        "no_movement few_new_claims": pd.concat([frame[~last], stale]),
        "few_new_claims": frame[frame["accident_date"] <= day],
        "isolated_accidents unknown_periods": frame.assign(accident_date=mistyped),
    }
    lines = [
        book.assign(line=line, claim_id=line + book["claim_id"])
        for line, book in zip("abcd", books.values(), strict=True)
    ]
    failed = failures_by_line(project(tmp_path, pd.concat(lines)))
    for line, names in zip("abcd", books, strict=True):
        assert set(failed[line]) - {"reopened_claims"} == set(names.split())


def test_a_latest_file_without_case_estimates_stops_the_line_and_is_named(tmp_path):
    opened = project(tmp_path, FIRST)
    write_rows(opened.inbox / "claims2.csv", SECOND, HEADER.replace("case_estimate", "reserve"))
    failed = failures(opened)
    assert failed["lost_case_estimates"].stops
    assert failed["lost_case_estimates"].examples == "claims2.csv"
    assert failed["no_case_estimates"].offenders == 1


def test_vanished_claims_follow_a_renamed_line(tmp_path):
    rows = [FIRST.replace(",1,", f",{claim},") for claim in "123"]
    rows += [SECOND.replace(",1,m,", f",{claim},new,") for claim in "12"]
    failed = failures(project(tmp_path, "\n".join(rows)))
    assert {(outcome.line, outcome.severity) for outcome in failed.values()} == {("new", "warning")}
