"""Claim records as other people keep them: the true cube, or one question."""

import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from newcomer import (
    answer,
    by_hand,
    closed,
    question,
    saved,
    settings_of,
    started,
    started_and_checked,
    uncomment,
)

import runoff
from runoff.simulation.claims import Line
from runoff.warehouse.formats import limits

from support import cube_of, mentions, run_python, simulated

YEARLY = "[calendar]\nmonths = 12\n"


@pytest.fixture(scope="module")
def book():
    """Year-end snapshots of five years, with each year's payments and the dates' years."""
    line = Line(name="all", claims_a_year=60, reporting_delay=0.4, settlement=1.2)
    rows = simulated(line, years=range(2020, 2025), months=12)[0].drop(columns="line")
    rows = rows.sort_values(["claim_id", "valuation_date"], ignore_index=True)
    years = {
        n: pd.to_datetime(rows[f"{n}_date"]).dt.year for n in ("accident", "reporting", "valuation")
    }
    payment = rows.groupby("claim_id")["paid"].diff().fillna(rows["paid"]).round(2)
    return rows.assign(
        payment=payment, incurred=(rows["paid"] + rows["case_estimate"]).round(2), **years
    )


SNAPSHOT = ["claim_id", "accident_date", "reporting_date", "valuation_date"]


def triangle_of(book, column):
    return (
        book.groupby(["accident", book["valuation"] - book["accident"]])[column]
        .sum()
        .unstack()
        .to_numpy()
    )


def assert_true_cube(project, book, has_case=True):
    cube = cube_of(project, "all")
    np.testing.assert_allclose(cube.triangle().paid, triangle_of(book, "paid"))
    if has_case:
        np.testing.assert_allclose(cube.triangle().incurred, triangle_of(book, "incurred"))
    np.testing.assert_equal(cube.counts(), triangle_of(book.assign(claims=1), "claims"))
    return cube


def test_a_reserve_that_is_incurred_is_read_as_incurred_and_stops_if_mapped_by_hand(
    tmp_path, book, cli
):
    names = ["claim_number", "incident_date", "report_date", "evaluation_date"]
    export = book[[*SNAPSHOT, "paid", "incurred"]].set_axis(
        [*names, "payment_amount", "reserve_amount"], axis=1
    )
    project = started(saved(tmp_path, export))
    latest = book.query("valuation == 2024")
    [line] = closed(project, ["neuhaus"])[0].to_dict("records")
    assert [line["paid"], line["case_estimate"]] == pytest.approx(
        latest[["paid", "case_estimate"]].sum().tolist()
    )

    answer(
        project, {"claims.columns.incurred": None, "claims.columns.case_estimate": "reserve_amount"}
    )
    stopped = cli("close", "--project", project.root)
    assert (stopped.code, 'columns.incurred = "reserve_amount"' in stopped.err) == (2, True)
    assert len(runoff.runs(project.root)) == 1


def test_yearly_transactions_get_a_yearly_calendar_and_stop_a_quarterly_one(tmp_path, book):
    export = book[[*SNAPSHOT, "payment"]].rename(columns={"valuation_date": "transaction_date"})
    project = started(saved(tmp_path, export))
    assert settings_of(project)["calendar"]["months"] == 12
    assert_true_cube(project, book, has_case=False)
    assert closed(project)[0].loc["all", "reserve"] > 0
    answer(project, {"calendar.months": 3})
    assert "all dated 12 months apart" in (asked := question(project)).text
    assert "months = 12" in str(asked)


@pytest.mark.parametrize(
    "names", [("Accident year", "Calendar year", "payment"), ("Y1", "Y2", "paid")]
)
def test_years_serve_as_dates_and_the_missing_reporting_date_is_said(tmp_path, book, names):
    export = book[["claim_id", "accident", "valuation", names[2], "case_estimate"]]
    project = started(
        saved(tmp_path, export.set_axis(["Claim", *names[:2], "Paid", "Reserve"], axis=1))
    )
    assert_true_cube(project, book)
    if names[2] == "payment":
        assert mentions(closed(project, ["neuhaus"])[1], "There are no reporting dates")
        answer(project, {"calendar.months": 3})
        assert "dated by periods of 12 months" in question(project).text


def test_one_extract_without_reporting_dates_says_what_it_lacks(tmp_path, book, caplog):
    run = book.query("valuation == 2024")[[*SNAPSHOT, "paid", "case_estimate"]]
    project = by_hand(saved(tmp_path, run.drop(columns="reporting_date")), YEARLY)
    assert mentions(runoff.check(project.root).errors, "Map reporting_date, or add earlier")
    runoff.triangle(project.root, measure="claims")
    assert "no reporting dates" in caplog.text


def a_row_for_each_claim(book, amount, future):
    claims = book.groupby("claim_id")[["accident", "reporting"]].first()
    rows = pd.DataFrame({"ClaimNo": range(len(claims)), "AY": claims["accident"]})
    rows = rows.assign(
        age=18 + rows["ClaimNo"] % 50, ReportDelay=claims["reporting"] - claims["accident"]
    )
    for prefix, cells in (("Pay", book[amount]), ("Open", 1 * (book["status"] != "closed"))):
        wide = cells.set_axis([book["claim_id"], book["valuation"] - book["accident"]]).unstack()
        for year in range(5):
            rows[f"{prefix}{year:02}"] = (
                wide[year].fillna(0).where(rows["AY"] + year <= 2024, future)
            )
    return rows


@pytest.mark.parametrize(("amount", "future"), [("payment", 0), ("paid", np.nan), ("paid", 0)])
def test_a_column_for_each_development_year_gives_the_cube_of_the_long_form(
    tmp_path, book, amount, future
):
    rows = a_row_for_each_claim(book, amount, future)
    rows = rows.astype(dict.fromkeys(rows.filter(like="Open"), "Int64"))
    project = started(path := saved(tmp_path, rows))
    cube = assert_true_cube(project, book, has_case=False)
    assert cube.latest(cube.states.open_claims).sum() == len(
        book.query("valuation == 2024 and status != 'closed'")
    )
    if amount == "payment":
        assert closed(project, ["neuhaus"])[0].loc["all", "reserve"] > 0
        rows.astype({"Pay01": str}).assign(
            Pay01=lambda f: f["Pay01"].mask(f["ClaimNo"] == 7, "x")
        ).to_csv(project.inbox / f"claims-{path.name}", index=False)
        with pytest.raises(runoff.InputError, match=r'row 9, Pay\{n\}: "x" is not a number'):
            runoff.check(project.root)


def test_a_column_for_each_calendar_year_gives_the_cube_too(tmp_path, book):
    rows = book.pivot(index=SNAPSHOT[:3], columns="valuation", values="payment")
    project = started(saved(tmp_path, rows.add_prefix("Paid ").reset_index()))
    assert_true_cube(project, book, has_case=False)


def test_reserves_among_the_payments_stop_a_mapping_by_hand(tmp_path, book):
    ledger = book[SNAPSHOT].rename(columns={"valuation_date": "transaction_date"})
    kinds = np.resize(["Payment", "Reserve"], len(book))
    project = by_hand(saved(tmp_path, ledger.assign(payment=5, Kind=kinds)), YEARLY)
    assert '"Kind" has rows of "Reserve"' in question(project).text


def test_a_listing_of_settled_claims_is_transactions_that_lack_the_open_claims(tmp_path):
    [claims] = simulated(Line(name="m", claims_a_year=150), years=range(2020, 2025))[1]
    days = {
        n: pd.to_datetime(getattr(claims, n).astype(int), unit="D")
        for n in ("accident", "reported", "settled")
    }
    listing = pd.DataFrame(days).set_axis(
        ["Accident date", "Report date", "Settlement date"], axis=1
    )
    listing = listing.assign(age=40, Cost=claims.payments.sum(axis=1).round(2))
    listing = listing[listing["Settlement date"] <= "2024-12-31"]
    listing = pd.concat([listing, listing.tail(1)])  # Two claims may look alike.
    project = started(saved(tmp_path, listing))
    listing.tail(20).to_csv(project.inbox / "claims-again.csv", index=False)
    [line] = runoff.check(project.root, "2024-12-31").lines.to_dict("records")
    assert (line["claims"], line["paid"]) == (len(listing), pytest.approx(listing["Cost"].sum()))
    lines, warnings = closed(project)
    assert lines.loc["all", "model"] == "mack"
    assert mentions(warnings, "the open claims are missing")


def test_a_claim_and_its_claimants_are_told_apart(tmp_path, book):
    number = book["claim_id"].str.removeprefix("all-").astype(int)
    export = book[[*SNAPSHOT, "paid", "case_estimate"]].assign(
        claim_id=number // 2, Claimant=number % 2
    )
    project = started(path := saved(tmp_path, export))
    assert settings_of(project)["claims"]["columns"]["claim_id"] == ["claim_id", "Claimant"]
    assert closed(project, ["neuhaus"])[0].loc["all", "paid"] == pytest.approx(
        book.query("valuation == 2024")["paid"].sum()
    )

    typed = by_hand(path, YEARLY)
    asked = question(typed)
    assert '"Claimant"' in asked.text.partition("differ in")[2]
    answer(typed, asked.answers[0])
    assert_true_cube(typed, book)


@pytest.mark.parametrize("day", ["valuation_date", "transaction_date"])
def test_numbers_that_start_anew_each_year_need_the_accident_date(tmp_path, book, day):
    number = book.groupby("accident")["claim_id"].rank(method="dense").astype(int)
    export = book[[*SNAPSHOT, "paid", "case_estimate"]].assign(claim_id=number)
    project = started(saved(tmp_path, export.rename(columns={"valuation_date": day})))
    assert settings_of(project)["claims"]["columns"]["claim_id"] == ["claim_id", "accident_date"]
    assert_true_cube(project, book)


@pytest.mark.parametrize(
    "names",
    [
        [f"recovery_{n}" for n in range(1, 7)],
        [
            "Salvage",
            "Subrogation",
            "Deductible recovery",
            "Excess recovery",
            "SIF recovery",
            "Other recovery",
        ],
    ],
)
def test_six_recovery_columns_are_offered_as_one_list(tmp_path, book, names):
    recoveries = {name: (book["paid"] * (n + 1) / 210).round(2) for n, name in enumerate(names)}
    project, checked = started_and_checked(
        saved(tmp_path, book[[*SNAPSHOT, "paid", "case_estimate"]].assign(**recoveries))
    )
    assert mentions(checked.left_out, names[3])
    text = project.settings_file.read_text(encoding="utf-8")
    text = text.replace("# columns.recoveries", "columns.recoveries").replace('    # "', '    "')
    assert sorted(tomllib.loads(text)["claims"]["columns"]["recoveries"]) == sorted(names)
    project.settings_file.write_text(text, encoding="utf-8")
    paid = book.query("valuation == 2024")["paid"].sum()
    assert runoff.check(project.root).lines["paid"].item() == pytest.approx(0.9 * paid, rel=1e-5)


def test_a_loss_run_without_a_date_is_told_where_the_date_can_go(tmp_path, book, cli):
    run = book.query("valuation == 2024")[[*SNAPSHOT[:3], "status", "paid", "case_estimate"]]
    run["Date settled"] = np.where(run["status"] == "closed", "2024-11-30", "2099-12-31")
    project = started(saved(tmp_path, run))
    text = project.settings_file.read_text(encoding="utf-8")
    assert "name of the file" in text.replace("\n# ", " ")
    assert "Date settled" not in text
    assert "valuation_dates" in cli("check", "--project", project.root).err
    uncomment(project, 'valuation_dates."claims-export.csv" = 2024-12-31')
    assert closed(project, ["neuhaus"])[0].loc["all", "paid"] == pytest.approx(run["paid"].sum())

    (titled := tmp_path / "titled.csv").write_text(
        "Loss run, valued as of 12/31/2024\n" + run.to_csv(index=False)
    )
    assert started_and_checked(titled)[1].as_of == date(2024, 12, 31)


def test_check_prints_the_ledgers_figures_and_stores_nothing(tmp_path, book, cli):
    project = by_hand(
        saved(tmp_path, book[[*SNAPSHOT, "paid", "case_estimate"]].assign(Fees=1.5, Zip=1)), YEARLY
    )
    then = book.query("valuation == 2023")
    [row] = cli(
        "check", "--project", project.root, "--as-of", "2023-12-31", "--format", "json"
    ).json
    expected = {"line": "all", "claims": len(then), **then[["paid", "case_estimate"]].sum()}
    assert {name: row[name] for name in expected} == pytest.approx(expected)

    finished = run_python("-X", "importtime", "-m", "runoff", "check", "--project", project.root)
    assert (finished.returncode, "| prefect" in finished.stderr) == (0, False)
    assert 'are not read: "Fees".' in finished.stdout
    assert sorted(path.name for path in project.root.iterdir()) == ["inbox", "runoff.toml"]

    (project.inbox / "control.csv").write_text("valuation_date,paid\n2024-12-31,5")
    failed = cli("check", "--project", project.root)
    assert (failed.code, "the general ledger has paid of 5.00" in failed.err) == (1, True)


def test_too_many_files_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    project = by_hand(saved(tmp_path, pd.DataFrame({"unreadable": [1]})))
    for number in range(3):
        (project.inbox / f"claims-{number}.csv").touch()
    monkeypatch.setattr(limits, "CLAIM_FILES", 3)
    with pytest.raises(runoff.InputError, match="4 files match"):
        runoff.close(project.root)
