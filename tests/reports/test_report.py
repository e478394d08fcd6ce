"""The page, the workbook and the portfolio of a book that has every kind of line."""

import shutil
import subprocess
from datetime import date, datetime
from statistics import NormalDist

import numpy as np
import openpyxl
import pandas as pd
import pytest

import runoff
from runoff.reports.data.claim_lists import ClaimLists
from runoff.reports.exhibits import claims as claim_exhibits
from runoff.simulation.claims import Line
from runoff.warehouse.claims.rebuilt import ClaimStore
from runoff.warehouse.store.project import Project

from support import mentions, project, report_of, shown, simulated

FORMULA, MARKUP = "=1+1", "<b>x</b>"
YEAR_END, WHOLE, RERUN = "2022-12-31_001", "2023-06-30_001", "2023-06-30_002"
SETTINGS = """
[reserving]
models = ["neuhaus", "mack"]
discount = 0.03
expense = 0.05
[report]
currency = "<i>NOK</i>"
confidence = 0.8
[[lines."=1+1".exclude]]
origin = "2021Q2"
age = 12
reason = "</script><script>alert(1)</script>"
from = 2023-06-30
"""
LATER = """
[portfolio]
correlation = 0.5
[[lines."<b>x</b>".add]]
amount = 400_000
reason = "<r>A storm</r>"
as_of = 2023-06-30
"""


@pytest.fixture(scope="module")
def claims():
    """One closed claim of 2020 reopens in 2023Q2, at three million."""
    lines = (Line(name=name, claims_a_year=120, large_share=0) for name in (FORMULA, MARKUP, "cut"))
    frame = simulated(*lines)[0].query("valuation_date <= @date(2023, 6, 30)")
    last = (frame["claim_id"] == f"{FORMULA}-5") & (frame["valuation_date"] == date(2023, 6, 30))
    frame.loc[last, ["status", "case_estimate"]] = ["reopened", 3e6]
    return frame


@pytest.fixture(scope="module")
def root(claims, tmp_path_factory):
    """A year end; a close in which the line "cut" fails its control total; and a rerun."""
    opened = project(tmp_path_factory.mktemp("report"), claims, SETTINGS)
    rng = np.random.default_rng(1)
    cells = [
        {"origin": year, "age": age, "paid": amount, "premium": 12_000}
        for year in range(2004, 2024)
        for age, amount in zip(
            range(3, 12 * (2023 - year) + 7, 3),
            (0.9 ** np.arange(80) * rng.uniform(800, 1200, 80)).cumsum(),
            strict=False,
        )
    ]
    pd.DataFrame(cells).assign(line="triangle").to_csv(opened.inbox / "triangle.csv", index=False)
    (opened.inbox / "control.csv").write_text("line,valuation_date,paid\ncut,2023-06-30,1\n")
    runoff.close(opened.root, "2022-12-31")
    assert runoff.close(opened.root).failed_lines == ("cut",)
    opened.settings_file.write_text(SETTINGS + LATER)
    runoff.close(opened.root, line=MARKUP, reason="<u>Storm</u>")
    return opened.root


@pytest.fixture(scope="module")
def positions(root):
    return (
        runoff.sql("from positions where as_of = '2023-06-30'", root).set_index("line").sort_index()
    )


def sheet(root, name, run=RERUN, line=None):
    path = root / "results" / run / "report.xlsx"
    frame = pd.read_excel(path, name, engine="calamine", dtype={"Accident year": str})
    return frame if line is None else frame[frame["Line"] == line].set_index("Accident year")


def text_of(root, run):
    return (root / "results" / run / "report.html").read_text(encoding="utf-8")


def test_the_portfolio_after_a_rerun_is_the_sum_of_each_lines_current_result(root, positions):
    assert positions["run_id"].to_dict() == {MARKUP: RERUN, FORMULA: WHOLE, "triangle": WHOLE}
    [row] = runoff.sql(f"from portfolio where run_id = '{RERUN}'", root).itertuples()
    assert (row.dependence, row.lines, row.missing_lines) == ("correlated", 3, "cut")
    assert row.reserve == pytest.approx(positions["reserve"].sum())
    errors = positions["se"]
    assert row.se**2 == pytest.approx((errors**2).sum() / 2 + errors.sum() ** 2 / 2)
    assert np.isnan(row.ibnr)  # The triangle has none, so a sum would mislead.
    assert runoff.reproduce(RERUN, root)["same"].all()


def test_without_a_correlation_the_portfolio_has_both_ends(root):
    lines = runoff.sql(f"from totals where selected and run_id = '{WHOLE}'", root)
    both = runoff.sql(f"from portfolio where run_id = '{WHOLE}'", root).set_index("dependence")
    names = ["reserve", "se", "q05", "q995"]
    assert both.loc["full", names].tolist() == pytest.approx(lines[names].sum().tolist())
    assert both.loc["independent", "se"] == pytest.approx((lines["se"] ** 2).sum() ** 0.5)
    assert both.loc["independent", "q995"] < both.loc["full", "q995"]


def test_the_bridge_leads_from_the_stored_opening_to_the_stored_closing(root, positions):
    opening = runoff.sql(f"from positions where run_id = '{YEAR_END}'", root).set_index("line")
    moved = sheet(root, "Movement").set_index("Line").loc[positions.index].iloc[:, 1:].astype(float)
    assert moved.iloc[:, 0].tolist() == pytest.approx(opening["reserve"][moved.index].tolist())
    assert (moved.iloc[:, :-1] @ [1, -1, -1, 1, -1, 1]).tolist() == pytest.approx(
        positions["reserve"].tolist()
    )
    paid = (positions["paid"] - opening["paid"])[moved.index]
    assert moved.iloc[:, [1, 4]].sum(axis=1).tolist() == pytest.approx(paid.tolist())


def test_what_needs_a_look_starts_with_the_failed_line_and_names_the_claim(root):
    points = sheet(root, "Needs a look").dropna()
    said = [f"{line}: {text}" for line, text in points.to_numpy()]
    assert said[0].startswith(
        "cut: The line has no result, and the totals leave it out. control.csv"
    )
    stored = runoff.run_off(root).set_index("line").loc[FORMULA, "result"]
    assert said[1].startswith(f"{FORMULA}: The run-off loss of {-stored:,.0f}")
    assert "outside the 90% range predicted at 31 Dec 2022" in said[1]
    assert mentions(said, f"a rise in the incurred amount of claim {FORMULA}-5 (3,000,000).")
    assert mentions(said, f"{MARKUP}: The models disagree")
    assert mentions(said, f"{MARKUP}: Judgement raises the reserve by 400,000")
    assert not mentions(said, "triangle: The run-off")


def test_each_point_on_claims_leads_to_them(root, tmp_path):
    report, store = report_of(root), ClaimStore(Project.open(root), tmp_path)
    lines = {line.name: ClaimLists.of(line, store, report.style) for line in report.lines}
    tables = {
        f"{point.line}: {point.text}": lines[point.line].table(point.trail)
        for point in report.points
        if point.line != "triangle"
    }

    def behind(words):
        return next(table for said, table in tables.items() if words in said)

    run_off, named = behind(f"{FORMULA}: The run-off loss"), behind(f"claim {FORMULA}-5")
    assert run_off.title == "Run-off of the claims of 2020Q1 to 2022Q4 since 31 Dec 2022"
    assert named.title == "Claims of 2020Q1 to 2022Q4 that moved in 2023Q1 to 2023Q2"
    assert run_off.rows[0]["claim_id"] == named.rows[0]["claim_id"] == f"{FORMULA}-5"
    assert (named.rows[0]["event"], named.rows[0]["case_change"]) == ("reopened", 3e6)
    rbns = next(row["rbns"] for row in lines[MARKUP].line.models if row["model"] == "neuhaus")
    assert behind(f"{MARKUP}: The models disagree").sums[-1]["reserve"] == pytest.approx(rbns)
    assert behind("cut: The line has no result").title.endswith("moved in 2023Q2")
    assert len([*tmp_path.iterdir()]) == 1  # The rerun has the data of the close before it.


def test_the_solvency_triangles_are_the_extracts_by_calendar_year(root, claims):
    line_claims = claims[claims["line"] == MARKUP]
    days = [date(2020, 12, 31), date(2021, 12, 31), date(2022, 12, 31), date(2023, 6, 30)]
    years = line_claims["accident_date"].map(lambda day: day.year)
    totals = line_claims.groupby([years, "valuation_date"])[["paid", "case_estimate"]].sum()
    paid, case = (
        sheet(root, f"S.19.01 {name}", line=MARKUP) for name in ("paid", "case estimates")
    )
    for first, year in enumerate(range(2020, 2024)):
        known, width = totals.loc[year].loc[days[first:]], 4 - first
        steps = np.diff(known["paid"], prepend=0)
        assert paid.loc[str(year)].iloc[1:].dropna().tolist() == pytest.approx(
            [*steps, steps[-1], steps.sum()]
        )
        assert case.loc[str(year)].iloc[1 : width + 1].tolist() == pytest.approx(
            known["case_estimate"].tolist()
        )


def test_years_before_the_last_fifteen_are_one_row(root):
    cells = pd.read_csv(root / "inbox" / "triangle.csv").query("origin <= 2008")
    now, then = (cells.groupby("origin")["paid"].nth(back).sum() for back in (-1, -3))
    paid = sheet(root, "S.19.01 paid", line="triangle")
    assert paid.index.tolist() == ["Prior", *map(str, range(2009, 2024))]
    assert paid.loc["Prior"].iloc[1:].dropna().tolist() == pytest.approx([now - then] * 2 + [now])


def test_earlier_estimates_stand_in_the_year_of_their_close(root):
    stored = runoff.sql(
        f"""select run_id, sum(reserve) as reserve, sum(ultimate) as ultimate from reserves
        where selected and line = '{MARKUP}' and origin like '2021%' group by 1""",
        root,
    ).set_index("run_id")
    best = sheet(root, "S.19.01 best estimate", line=MARKUP).loc["2021"]
    assert best[["0", "1", "2"]].tolist() == pytest.approx(
        [np.nan, *stored["reserve"][[YEAR_END, RERUN]]], nan_ok=True
    )
    developed = sheet(root, "IFRS 17 development", line=MARKUP).loc["2021"].iloc[1:].dropna()
    assert developed[["1 year later", "Current estimate"]].tolist() == pytest.approx(
        stored["ultimate"][[YEAR_END, RERUN]].tolist()
    )
    assert "2 years later" not in developed  # That year has not ended.


def test_the_risk_adjustment_is_the_discounted_excess_of_the_chosen_quantile(root, positions):
    liability = sheet(root, "IFRS 17 liability").set_index("Line")
    query = f"from draws where selected and run_id = '{RERUN}'"
    drawn = runoff.sql(query, root).groupby("draw")["reserve"].sum().quantile(0.8)
    mean, variance = positions.loc["triangle", "reserve"], positions.loc["triangle", "se"] ** 2
    spread = np.log1p(variance / mean**2)
    lognormal = mean * np.exp(NormalDist().inv_cdf(0.8) * spread**0.5 - spread / 2)
    for line, quantile in ((MARKUP, drawn), ("triangle", lognormal)):
        reserve, discounted = positions.loc[line, ["reserve", "discounted_reserve"]]
        adjustment = (quantile - reserve) * discounted / reserve
        assert liability.loc[line, "Risk adjustment"] == pytest.approx(adjustment)
        assert liability.loc[line, "Liability for incurred claims"] == pytest.approx(
            1.05 * discounted + adjustment
        )


def test_the_workbook_has_text_numbers_and_dates_under_frozen_headers(root):
    book = openpyxl.load_workbook(root / "results" / RERUN / "report.xlsx")
    cells = [cell for page in book for row in page.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (FORMULA, MARKUP)} == {"s"}
    assert "<r>A storm</r>" in [cell.value for cell in book["Judgements"]["C"]]
    assert all(page.freeze_panes in ("B2", "C2") for page in book)
    assert book["Movement"]["B2"].value == datetime(2022, 12, 31)
    assert (book["Reserves"]["G2"].data_type, book["Reserves"]["G5"].value) == ("n", "=SUM(G2:G4)")


def test_libreoffice_works_out_the_totals_of_the_parquet(root, positions, tmp_path):
    if not (program := shutil.which("soffice")):
        pytest.skip("LibreOffice is not on the PATH")
    original = root / "results" / RERUN / "report.xlsx"
    openpyxl.load_workbook(original).save(tmp_path / "bare.xlsx")  # Drops the formulas' results.
    profile = f"-env:UserInstallation={(tmp_path.parent / 'libreoffice').as_uri()}"
    command = [program, profile, "--headless", "--convert-to", "ods", original, "bare.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    written, opened, worked_out = (
        pd.read_excel(path, None, engine="calamine")
        for path in (original, tmp_path / "report.ods", tmp_path / "bare.ods")
    )
    for name, frame in written.items():
        for converted in (opened, worked_out):
            pd.testing.assert_frame_equal(
                converted[name], frame, check_dtype=False, atol=1e-6, obj=name
            )
    for name, column, stored in (
        ("Reserves", "Reserve", "reserve"),
        ("Reserves", "Ultimate", "ultimate"),
        ("Accident years", "Paid", "paid"),
        ("Origins", "Reserve", "reserve"),
        ("Movement", "Closing reserve", "reserve"),
        ("Cash flows", "Discounted", "discounted_reserve"),
        ("IFRS 17 liability", "Discounted reserve", "discounted_reserve"),
    ):
        total = worked_out[name].set_index("Line").loc["Total, incomplete", column]
        assert total == pytest.approx(positions[stored].sum())


def test_users_text_stays_text_in_the_page_and_in_csv(root, positions, browse, cli):
    page = browse(root / "results" / RERUN / "report.html")
    lines = shown(page, "#summary", "reserves")
    assert lines.index.tolist() == [MARKUP, FORMULA, "triangle", "Total, incomplete"]
    assert lines["Reserve"].iloc[-1] == round(positions["reserve"].sum())
    for text in ("<i>NOK</i>", "<u>Storm</u>", "</script><script>alert(1)</script>"):
        assert text in page.inner_text("body")
    assert page.locator("i, u, b:text-is('x')").count() == 0
    assert "This line has no result" in page.inner_text("[data-line=cut]")
    assert page.locator(f"[data-line='{FORMULA}'] td.marked").count() == 4
    printed = cli("sql", "select distinct line from totals", "--project", root, "--format", "csv")
    assert {f"'{FORMULA}", MARKUP} < set(printed.out.splitlines())


def test_a_first_close_says_that_it_has_no_prior(root, browse):
    page = browse(root / "results" / YEAR_END / "report.html")
    assert "No earlier close to compare with" in page.inner_text("#summary")
    assert "Run-off" not in page.inner_text("#summary")


def test_a_report_is_drawn_again_from_stored_results_as_they_stood(root, tmp_path, cli):
    copy = shutil.copytree(root, tmp_path / "copy", ignore=shutil.ignore_patterns("inbox", "loads"))
    (copy / "runoff.toml").write_text("")
    assert cli("report", "--project", copy).out.split() == [
        str(copy / "reports" / RERUN / name) for name in ("report.html", "report.xlsx")
    ]
    again = (copy / "reports" / RERUN / "report.html").read_text(encoding="utf-8")
    assert again == text_of(root, RERUN)
    assert f"From run {WHOLE}, not yet approved: {FORMULA}, triangle." in again
    runoff.approve(WHOLE, copy, by="The chief actuary")
    folder = runoff.report(copy, WHOLE, out=tmp_path / "else" / "where")
    pd.testing.assert_frame_equal(
        pd.read_excel(folder / "report.xlsx", engine="calamine"), sheet(root, "Reserves", WHOLE)
    )
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"There is a later run of this date: {RERUN}." in page
    assert "Approved by The chief actuary" in page


def test_a_runs_folder_is_never_written_again_and_its_report_is_under_its_hash(root, tmp_path, cli):
    copy = shutil.copytree(root, tmp_path / "copy")
    refused = cli("report", "--project", copy, "--out", copy / "results" / RERUN)
    assert (refused.code, "Name another folder" in refused.err) == (2, True)
    (copy / "results" / RERUN / "report.html").write_text("All is well")
    assert runoff.verify(copy).faults == (f"results/{RERUN}/report.html has been changed.",)


def test_a_changed_old_table_costs_the_report_and_not_the_close(root, tmp_path, cli):
    copy = shutil.copytree(root, tmp_path / "copy")
    (copy / "results" / WHOLE / "residuals.parquet").write_bytes(b"")
    closed = cli("close", "--project", copy, "--line", MARKUP, "--reason", "Again")
    assert (closed.code, "2023-06-30_003 has no report" in closed.err) == (0, True)
    assert f"Warning, {MARKUP}: The models disagree" in closed.err
    drawn = cli("report", "--project", copy)
    assert (drawn.code, "residuals.parquet is missing or has been changed" in drawn.err) == (
        2,
        True,
    )


def test_a_line_that_fails_in_a_rerun_keeps_its_result_and_a_lone_rerun_is_incomplete(
    root, tmp_path
):
    copy = shutil.copytree(root, tmp_path / "copy")
    (copy / "inbox" / "control.csv").write_text(
        f"line,valuation_date,paid\n{MARKUP},2023-06-30,1\n"
    )
    failed = runoff.close(copy, line=MARKUP, reason="Again")
    assert f"failed in run {failed.run_id}, so run {RERUN} still stands" in text_of(
        copy, failed.run_id
    )
    alone = runoff.close(copy, "2023-03-31", line="cut", reason="Between")
    rows = runoff.sql(f"from portfolio where run_id = '{alone.run_id}'", copy)
    assert rows["missing_lines"].tolist() == [f"{MARKUP}, {FORMULA}, triangle"]


def test_the_claims_of_each_closed_line_add_up_to_its_rbns(root):
    sums = runoff.sql(
        """select run_id, line, sum(shared - rbns) as gap from (
            select run_id, line, origin, sum(reserve) as shared from claim_reserves group by all
        ) join reserves using (run_id, line, origin) where model = 'neuhaus' group by all""",
        root,
    )
    assert sums["gap"].abs().max() < 0.005
    assert sums.groupby("run_id")["line"].agg(set).to_dict() == {
        YEAR_END: {FORMULA, MARKUP, "cut"},
        WHOLE: {FORMULA, MARKUP},
        RERUN: {MARKUP},
    }


def test_the_reopened_claim_heads_the_run_off_by_claim(root):
    claims = sheet(root, "Claim run-off").query("Line == @FORMULA")
    assert claims.iloc[0][["Claim", "At the prior close"]].tolist() == [f"{FORMULA}-5", "closed"]
    opening, closing = runoff.sql(
        f"""select sum(paid + rbns) as cost from reserves
        where selected and line = '{FORMULA}' and origin < '2023' group by as_of order by as_of""",
        root,
    )["cost"]
    assert claims.iloc[:, -1].sum() == pytest.approx(opening - closing)
    assert 'data-table="claim-run-off"' in text_of(root, RERUN)


def test_a_sheet_that_cannot_list_every_claim_says_so_and_keeps_its_total(
    root, tmp_path, monkeypatch
):
    monkeypatch.setattr(claim_exhibits, "IN_A_SHEET", 3 * 4)
    path = runoff.report(root, RERUN, out=tmp_path) / "report.xlsx"
    listed = pd.read_excel(path, "Claims", engine="calamine").query("Line == @MARKUP")
    stored = runoff.sql(f"from claim_reserves where run_id = '{RERUN}'", root)
    claims = stored.dropna(subset="claim_id").set_index("claim_id")
    largest = (claims["reserve"] - claims["case_estimate"]).abs().nlargest(4).index
    rest = [f"{len(claims) - 4} other claims, not listed", "Closed claims and unallocated"]
    assert listed["Claim"].tolist() == [*largest, *rest]
    assert listed["Reserve"].sum() == pytest.approx(stored["reserve"].sum())
