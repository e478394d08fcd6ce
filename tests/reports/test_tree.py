"""A book with segments, as the page, the workbook and the commands show it."""

import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest
from whole_book import MAPPING, export, net

import runoff
from runoff.cli.project import _show_close
from runoff.cli.terminal import logging_to_standard_error
from runoff.reports.data.triangles import Grain, Triangles
from runoff.warehouse.results import tree

from support import project, report_of, shown

SETTINGS = f"""{MAPPING}
[calendar]
months = 12
[reserving]
models = ["mack"]
split = ["region"]
discount = 0.03
[portfolio]
segment_correlation = 0.5
[lines.motor]
split = ["region", "amount"]
[[lines.motor.reinsurance]]
retention = 30_000
limit = 100_000
[[lines.motor.add]]
amount = 100_000
reason = "A ruling"
as_of = 2023-12-31
[[lines."home/south".exclude]]
claim = "none"
reason = "A slip, which stops the segment"
from = 2023-12-31
"""
PREMIUM = 2_000_000
"""Of each region and year."""


@pytest.fixture(scope="module")
def claims():
    """The lines motor, home, fire and moved, which have the same claims under their own names."""
    rows = export()
    names = ("motor", "home", "fire", "moved")
    return pd.concat(rows.assign(line=it, claim_id=it + rows["claim_id"]) for it in names)


@pytest.fixture(scope="module")
def closed(claims, tmp_path_factory):
    """By the second close, fire fails its control total and the south of moved is called east."""
    opened = project(tmp_path_factory.mktemp("tree"), claims, SETTINGS)
    (opened.inbox / "control.csv").write_text("line,valuation_date,paid\nfire,2023-12-31,1\n")
    premiums = [f"motor,{y},{r},{PREMIUM}" for y in range(2019, 2024) for r in ("north", "south")]
    (opened.inbox / "exposure.csv").write_text("\n".join(["line,origin,State,premium", *premiums]))
    runoff.close(opened.root, "2022-12-31")
    is_moved = (claims["line"] == "moved") & (claims["State"] == "south")
    renamed = claims.assign(State=claims["State"].mask(is_moved, "east"))
    renamed.to_csv(opened.inbox / "claims.csv", index=False)
    return runoff.close(opened.root)


@pytest.fixture(scope="module")
def root(closed):
    return closed.folder.parents[1]


@pytest.fixture(scope="module")
def sheets(closed):
    return pd.read_excel(closed.folder / "report.xlsx", None, engine="calamine")


@pytest.fixture(scope="module")
def motor(claims):
    """The whole claims of motor at the valuation date."""
    rows = net(claims[claims["line"] == "motor"])
    return rows[rows["valuation_date"].astype(str) == "2023-12-31"]


def test_a_line_stands_above_its_branches_and_segments(sheets, closed, motor):
    reserves = sheets["Reserves"].set_index("Line")
    assert reserves["Level"]["motor":"motor/south"].to_dict() == {
        "motor": 1,
        "motor/north": 2,
        "motor/north/expense": 3,
        "motor/north/indemnity": 3,
        "motor/north/recoveries": 3,
        "motor/south": 2,
    }
    assert reserves.loc["motor", "Paid"] == pytest.approx(motor["paid"].sum())
    selected = closed.totals.query("selected").set_index("line")
    assert reserves.loc["Total, incomplete", "Reserve"] == pytest.approx(selected["reserve"].sum())
    errors = selected["se"].filter(like="motor/")
    variance = (errors**2).sum() / 2 + errors.sum() ** 2 / 2
    assert reserves.loc["motor", "Standard error"] ** 2 == pytest.approx(variance)


def test_a_sum_that_lacks_a_segment_says_so(sheets):
    models = sheets["Reserves"].set_index("Line")["Model"]
    assert (models["home, incomplete"], models["home/south"]) == ("1 of 2 segments", "no result")
    for name in ("Movement", "Accident years", "IFRS 17 liability", "S.19.01 paid"):
        assert "home, incomplete" in set(sheets[name]["Line"]), name
        assert "home" not in set(sheets[name]["Line"]), name
    earlier = set(sheets["History"].query("Run == '2022-12-31_001'")["Line"])
    assert {line for line in earlier if line.startswith("home")} == {"home/north"}


def test_claims_and_premium_count_once(sheets, root, motor):
    years = sheets["Accident years"].query("Line == 'motor'")
    assert years["Earned premium"].tolist() == [2 * PREMIUM] * 5
    late = (motor["accident_date"].astype(str) < "2023") & (
        motor["reporting_date"].astype(str) > "2023"
    )
    run_off = sheets["Run-off"].query("Line == 'motor'")
    assert run_off["Late claims reported, actual"].sum() == late.sum() > 0

    def latest(line, measure):
        return runoff.triangle(root, line, measure).ffill(axis=1).iloc[:, -1].sum()

    assert latest("motor", "claims") == len(motor)
    assert latest("motor/north", "claims") == (motor["State"] == "north").sum()
    assert latest("motor", "paid") == pytest.approx(motor["paid"].sum())
    assert latest("motor/*/recoveries", "paid") == pytest.approx(-motor["recovered"].sum())


@pytest.mark.parametrize("name", ["motor", "home"])
def test_the_triangles_of_a_sum_have_each_claim_once_even_if_a_segment_failed(name, root, motor):
    [line] = [line for line in report_of(root).tree.whole_lines if line.name == name]
    triangles = Triangles.of(line)

    def latest(measure):
        return triangles.view(measure, Grain(12, 12), False, True).total[-1]

    assert latest("reported") == len(motor)
    assert latest("open") == (motor["status"] != "closed").sum()
    assert latest("paid") == pytest.approx(motor["paid"].sum())


def test_the_return_is_by_line_of_business(sheets, motor):
    paid = sheets["S.19.01 paid"].query("Level == 1")
    assert set(paid["Line"]) == {"home, incomplete", "motor", "moved"}
    in_return = paid.query("Line == 'motor'")
    assert in_return[[*map(str, range(5))]].sum().sum() == pytest.approx(motor["paid"].sum())
    first = sheets["IFRS 17 development"].query("Line == 'motor'").iloc[3]
    history = sheets["History"].query("Level == 3 and `Accident period` == 2022")
    at_first = history[history["Close"] == "2022-12-31"]["Ultimate"].sum()
    assert first["At the end of the accident year"] == pytest.approx(at_first)


def test_the_net_figures_are_by_line_too(sheets, motor):
    ceded = (motor["paid"] - 30_000).clip(0, 100_000).sum()
    for side, paid in (("ceded", ceded), ("net", motor["paid"].sum() - ceded)):
        triangle = sheets[f"S.19.01 {side} paid"].query("Line == 'motor'")
        assert triangle[[*map(str, range(5))]].sum().sum() == pytest.approx(paid)
    reserves = sheets["Net"].set_index("Line")["Ceded reserve"]
    incurred = (motor["paid"] + motor["case_estimate"] - 30_000).clip(0, 100_000).sum()
    assert reserves[["motor", "Total, incomplete"]].tolist() == pytest.approx(
        [incurred - ceded] * 2
    )


def test_claims_that_change_their_segment_leave_the_lines_run_off_alone(sheets):
    movement = sheets["Movement"].set_index("Line").iloc[:, 1:8]
    assert movement.loc["moved"].iloc[5] == 0  # Nothing is without a prior, or has ended.
    opening, paid, result, new, new_paid, _, closing = movement.loc["moved"]
    assert opening - paid - result + new - new_paid == pytest.approx(closing)
    ultimates = sheets["History"].query("Line == 'moved' and `Accident period` < 2023")
    then, now = ultimates.groupby("Close")["Ultimate"].sum()
    assert result == pytest.approx(then - now)


def test_what_stops_a_whole_line_is_said_once(sheets):
    for name, column in (("Needs a look", "What needs a look"), ("Checks", "Finding")):
        said = sheets[name][sheets[name][column].str.contains("general ledger", na=False)]
        assert said["Line"].tolist() == ["fire"]
    of_recoveries = sheets["Needs a look"].query("Line.str.endswith('recoveries', na=False)")
    assert not of_recoveries.iloc[:, 1].str.contains("negative").any()


def test_an_inherited_judgement_is_one_judgement(sheets):
    rows = sheets["Judgements"].set_index("Line")
    effects = rows["Effect on the reserve"]
    assert rows["Judgement"].dropna().to_dict() == {
        "motor": "Management adjustment: amount 100,000"
    }
    assert effects[["motor", "Total, incomplete"]].tolist() == pytest.approx([100_000] * 2)
    assert effects.filter(like="motor/").sum() == pytest.approx(100_000)


def test_every_dimension_adds_up_to_the_book(sheets, closed, motor):
    rows = sheets["Dimensions"]
    totals = rows.query("Level == 1").groupby("Dimension")["Reserve"].sum()
    reserve = closed.totals.query("selected")["reserve"].sum()
    assert totals.to_dict() == pytest.approx(
        dict.fromkeys(["amount", "region", "underwriting_year"], reserve)
    )
    paid = rows.query("Dimension == 'underwriting_year' and Line == 'motor'")["Paid"]
    assert paid.tolist() == pytest.approx(motor.groupby("UWY")["paid"].sum().tolist())


def test_no_formula_counts_a_subtotal_twice(sheets, closed, tmp_path):
    book = openpyxl.load_workbook(closed.folder / "report.xlsx")
    rows = book["Accident years"].row_dimensions
    assert [(rows[n].outlineLevel, rows[n].hidden) for n in (2, 3)] == [(0, False), (1, True)]
    if not (program := shutil.which("soffice")):
        pytest.skip("LibreOffice is not on the PATH")
    book.save(tmp_path / "bare.xlsx")  # Drops the formulas' results.
    profile = f"-env:UserInstallation={(tmp_path.parent / 'libreoffice').as_uri()}"
    command = [program, profile, "--headless", "--convert-to", "ods", "bare.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for name, frame in pd.read_excel(tmp_path / "bare.ods", None, engine="calamine").items():
        pd.testing.assert_frame_equal(frame, sheets[name], check_dtype=False, atol=1e-6, obj=name)


def test_the_page_folds_by_keyboard_and_draws_a_segment_once_it_is_unfolded(closed, browse):
    page = browse(closed.folder / "report.html")
    reserves = shown(page, "#summary", "reserves")["Reserve"]
    lines = reserves[["home, incomplete", "motor", "moved"]]
    assert reserves["Total, incomplete"] == pytest.approx(lines.sum(), abs=2)
    link = page.locator("[data-table=reserves] a", has_text="motor/north/recoveries")
    button = page.locator("[data-table=reserves] [aria-label='Details of motor']")
    button.press("Enter")
    assert link.is_hidden()
    button.press("Space")
    assert page.locator(".segment .js-plotly-plot").count() == 0
    link.press("Enter")
    page.wait_for_selector("[data-line='motor/north/recoveries'] .js-plotly-plot")
    assert "its reserve was" in page.locator("[data-line=fire]").text_content()
    assert "general ledger" in page.locator("[data-line='fire/north'] .alert").text_content()


def test_a_close_prints_each_line_above_its_segments(closed, capsys, monkeypatch):
    def printed():
        with logging_to_standard_error():
            _show_close(closed, "table")
        return capsys.readouterr().out

    reserve = closed.totals.query("selected and line.str.startswith('motor')")["reserve"].sum()
    row = next(row for row in printed().splitlines() if row.startswith("motor "))
    assert "6 segments" in row
    assert f"{reserve:,.0f}" in row
    assert "\n    motor/north/expense " in printed()
    assert "INCOMPLETE: 1 of 2 segments" in printed()
    monkeypatch.setattr(tree, "LONG", 5)
    assert "motor/" not in printed()


def test_the_audit_commands_know_a_line_by_its_name(root, cli):
    assert set(runoff.history(root, "moved")["line"]) == {
        f"moved/{region}" for region in ("north", "south", "east")
    }
    results = runoff.run_off(root).set_index("line")["result"]
    first_table = cli("run-off", "--project", root).out.split("Its causes")[0]
    [row] = [row for row in first_table.splitlines() if row.startswith("motor ")]
    assert row.split()[-1] == f"{results.filter(like='motor/').sum():,.0f}"
    assert "home (INCOMPLETE)" in first_table
