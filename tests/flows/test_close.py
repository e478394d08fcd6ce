import hashlib
import json
import shutil
from datetime import date

import pytest

import runoff
from runoff.models.chain_ladder.mack import Mack
from runoff.simulation.claims import Line
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.results.close_summary import summarise_close
from runoff.warehouse.store import ledger

from support import HEADER, project, simulated, write_rows

QUICK = '[reserving]\nmodels = ["neuhaus", "mack", "mack:incurred"]\n'
YEARLY = "calendar.months = 12\n"
NAMES = ["=SUM(A1)", "<b>x</b>", "O'Hara", "../x"]


@pytest.fixture(scope="module")
def book():
    return simulated(Line(name="a", claims_a_year=150), Line(name="b", claims_a_year=150))[0]


@pytest.fixture(scope="module")
def closed(book, tmp_path_factory):
    opened = project(tmp_path_factory.mktemp("closed"), book, QUICK)
    for day in ("2023-06-30", "2023-12-31", "2023-12-31"):
        runoff.close(opened.root, day)
    return opened


def test_the_run_off_is_the_fall_in_the_ultimate_across_a_skipped_quarter(closed):
    rows = runoff.sql(
        """
        with booked as (select run_id, line, origin, ultimate from reserves where selected),
        due as (
            select run_id as prior_run_id, line, origin, sum(nominal) as due
            from cash_flows where selected and future_period <= 2 group by all)
        select run_off.*, before - ultimate as fall, coalesce(due, 0) as due
        from run_off
        join booked using (run_id, line, origin)
        join (from booked) as b(prior_run_id, line, origin, before)
            using (prior_run_id, line, origin)
        left join due using (prior_run_id, line, origin)
        where run_id = '2023-12-31_002'""",
        closed.root,
    )
    assert (len(rows), rows["origin"].max()) == (2 * 14, "2023Q2")
    assert set(rows["prior_run_id"]) == {"2023-06-30_001"}
    assert rows["result"].to_numpy() == pytest.approx(rows["fall"].to_numpy(), abs=1e-6)
    assert rows["expected_paid"].to_numpy() == pytest.approx(rows["due"].to_numpy())


def test_a_second_close_of_a_date_supersedes_the_first_with_the_same_numbers(closed, cli):
    runs = cli(
        "sql", "from runs order by run_id", "--project", closed.root, "--format", "json"
    ).json
    assert [(run["status"], run["supersedes"]) for run in runs] == [
        ("closed", None),
        ("superseded", None),
        ("closed", "2023-12-31_001"),
    ]
    current = runoff.sql("select distinct run_id from current_runs order by 1", closed.root)
    assert current["run_id"].tolist() == ["2023-06-30_001", "2023-12-31_002"]
    query = "select * exclude (run_id) from reserves where run_id = '2023-12-31_00{}'"
    assert runoff.sql(query.format(1), closed.root).equals(runoff.sql(query.format(2), closed.root))


def test_the_ledger_is_a_chain_that_vouches_for_each_manifest_and_so_each_table(closed):
    def digest(content):
        return hashlib.sha256(content).hexdigest()

    events, previous = ledger.read(closed), None
    assert [e["event"] for e in events] == ["loaded", "closed", "closed", "closed", "superseded"]
    for event in events:
        stated = event.pop("hash")
        assert event["previous"] == previous
        assert stated == digest(json.dumps(event, sort_keys=True, separators=(",", ":")).encode())
        previous = stated
    folder = closed.results / events[1]["run_id"]
    assert events[1]["sha256"] == digest((folder / "manifest.json").read_bytes())
    manifest = json.loads((folder / "manifest.json").read_text())
    files = [*folder.glob("*.parquet"), folder / "report.html", folder / "report.xlsx"]
    assert manifest["outputs"] == {p.name: digest(p.read_bytes()) for p in files}
    assert manifest["loads"][0]["load"] == events[0]["load"]
    assert manifest["lines"]["a"]["fits"]["mack:paid"]["options"]["last_variance"] == "mack"


def test_one_result_of_each_line_is_selected_and_only_neuhaus_has_parts(closed):
    totals = runoff.sql("from totals where run_id = '2023-06-30_001'", closed.root)
    assert totals[totals["selected"]][["line", "model"]].to_numpy().tolist() == [
        ["a", "neuhaus"],
        ["b", "neuhaus"],
    ]
    assert totals["rbns"].notna().tolist() == (totals["model"] == "neuhaus").tolist()
    assert (totals["q05"] < totals["reserve"]).all()
    assert (totals["reserve"] < totals["q95"]).all()


def test_sql_cannot_change_anything(closed, cli, tmp_path):
    target = tmp_path / "out.csv"
    pivot = "pivot totals on line using sum(reserve)"
    for text in (
        f"copy runs to '{target}'",
        f"copy ({pivot}) to '{target}'",
        f"with step as (copy runs to '{target}') from step",
        f"with step as /* é */ materialized (COPY runs to '{target}') {pivot}",
        f"{pivot}; copy runs to '{target}'",
        f"create table kept as {pivot}",
        "select 1; select 2",
        "selec 1",
        "from nowhere",
    ):
        assert cli("sql", text, "--project", closed.root).code == 2
    assert not target.exists()


def test_sql_takes_every_kind_of_query(closed):
    def rows(text):
        return runoff.sql(text, closed.root)

    reserves = rows("select line, sum(reserve) from positions group by 1").to_numpy().tolist()
    pivot = "pivot (select line, reserve from positions) on line using sum(reserve)"
    assert rows(f"/* é; */ {pivot}; -- by line").iloc[0].to_dict() == pytest.approx(dict(reserves))
    assert len(rows(f"with wide as ({pivot}) unpivot wide on columns(*)")) == len(reserves)
    for verb in ("describe", "summarize"):
        assert "reserve" in rows(f"{verb} totals")["column_name"].tolist()


@pytest.mark.parametrize(
    "text", ["show tables", "select table_name from duckdb_columns() where table_name <> 'totals'"]
)
def test_sql_lists_tables_that_it_does_not_name(closed, text):
    assert {"reserves", "positions", "runs"} < set(runoff.sql(text, closed.root).iloc[:, 0])


def test_the_annual_triangle_sums_the_extract(closed, book, cli):
    arguments = ["triangle", "--project", closed.root, "--line", "a", "--months", 12]
    cells = cli(*arguments, "--as-of", "2023-06-30", "--format", "json").json
    own = book[(book["line"] == "a") & (book["valuation_date"] == date(2022, 6, 30))]
    expected = own[[day.year == 2021 for day in own["accident_date"]]]["paid"].sum()
    assert {"origin": "2021", "age": 18, "paid": pytest.approx(expected)} in cells
    assert len(cells) == 10
    assert cli(*arguments, "--format", "csv").out.startswith("origin,12,24,36,48\n2020,")
    assert cli(*arguments[:-1], 4).code == 2


def test_a_triangle_can_be_seen_before_any_close(book, tmp_path):
    opened = project(tmp_path, book)
    counts = runoff.triangle(opened.root, "b", "claims", by="reporting", months=12)
    own = book[book["line"] == "b"].drop_duplicates("claim_id")
    assert counts[12].tolist() == [
        sum(d.year == y for d in own["reporting_date"]) for y in range(2020, 2024)
    ]
    assert not opened.loads.exists()


def test_a_failed_check_or_a_crash_of_the_selected_model_withholds_no_other_line(
    tmp_path, cli, monkeypatch
):
    """The last extract lacks b. Mack crashes, and only c selects it."""
    frame, _ = simulated(*(Line(name=name, claims_a_year=50) for name in "abc"), months=12)
    lacking = (frame["line"] == "b") & (frame["valuation_date"] == date(2023, 12, 31))
    opened = project(tmp_path, frame[~lacking], YEARLY + QUICK + '[lines.c]\nselect = "mack"')
    monkeypatch.setattr(Mack, "project", lambda *_: 1 / 0)
    result = cli("close", "--project", opened.root)
    assert result.code == 1
    assert "Error, b: The extract at the valuation date lacks this line" in result.err
    assert "NO RESULT" in result.out
    summary = summarise_close(opened, "2023-12-31_001")
    assert summary.failed_lines == ("b", "c")
    assert summary.errors[-1:] == (
        "c: mack:paid has no result. It failed with ZeroDivisionError: division by zero",
    )
    assert summary.totals[["line", "selected"]].to_numpy().tolist() == [["a", True], ["c", False]]
    assert runoff.sql("from runs", opened.root)["status"].tolist() == ["incomplete"]


def test_a_crash_in_measuring_one_judgement_leaves_the_effects_of_the_others(
    book, tmp_path, monkeypatch
):
    sound = Mack.project
    monkeypatch.setattr(
        Mack, "project", lambda it, *data: sound(it, *data) if it.exclude else 1 / 0
    )
    settings = '[reserving]\nmodels = ["mack"]\n' + "".join(
        f'[[lines.a.exclude]]\ndiagonal = {day}\nreason = "Odd"\nfrom = 2023-12-31\n'
        for day in ("2022-06-30", "2023-06-30")
    )
    opened = project(tmp_path, book[book["line"] == "a"], settings)
    assert runoff.close(opened.root).failed_lines == ()
    effects = runoff.sql("select effect from judgements order by number", opened.root)["effect"]
    assert effects.isna().tolist() == [True, False]


def test_a_line_alone_equals_the_line_in_a_batch_and_payments_alone_will_do(book, tmp_path):
    paid = book.drop(columns=["status", "case_estimate"])
    both = runoff.close(project(tmp_path / "both", paid).root)
    alone = runoff.close(project(tmp_path / "alone", paid[paid["line"] == "b"]).root)
    assert both.totals[both.totals["line"] == "b"].reset_index(drop=True).equals(alone.totals)
    assert alone.totals["model"].tolist() == ["neuhaus", "csr", "mack"]
    assert not any("incurred has no result" in warning for warning in alone.warnings)


def test_names_of_lines_stay_text(tmp_path, cli):
    frame, _ = simulated(*(Line(name=name, claims_a_year=40) for name in NAMES), months=12)
    opened = project(tmp_path / "p", frame, YEARLY + 'reserving.models = ["neuhaus"]')
    runoff.close(opened.root, "2022-12-31")
    assert cli("close", "--project", opened.root).code == 0
    query = ["sql", "select distinct line from run_off order by 1", "--project", opened.root]
    assert [row["line"] for row in cli(*query, "--format", "json").json] == sorted(NAMES)
    assert "\n'=SUM(A1)\n" in cli(*query, "--format", "csv").out
    assert [path.name for path in tmp_path.iterdir()] == ["p"]


def test_a_changed_calendar_is_a_warning_and_no_run_off(closed, tmp_path):
    root = shutil.copytree(closed.root, tmp_path / "copy")
    (root / "runoff.toml").write_text('calendar.months = 6\nreserving.models = ["mack"]')
    result = runoff.close(root)
    assert "a: There is no run-off" in " ".join(result.warnings)
    assert runoff.sql(f"from run_off where run_id = '{result.run_id}'", root).empty


ROW = "2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90"


@pytest.mark.parametrize(
    ("row", "header", "settings", "message"),
    [
        (ROW.replace("10", "ten"), HEADER, "", 'claims.csv, row 2, paid: "ten" is not a number'),
        (ROW, HEADER.replace("claim_id", "ref"), "", 'claims.csv has no column "claim_id"'),
        (None, HEADER, "", "the inbox is empty"),
        (ROW, HEADER, "[reserving]\nmodel = []", 'Did you mean "models"?'),
    ],
)
def test_bad_input_ends_in_a_message_and_writes_nothing(
    tmp_path, cli, row, header, settings, message
):
    opened = project(tmp_path, row, settings, header)
    result = cli("close", "--project", opened.root)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert {path.name for path in tmp_path.iterdir()} <= {"inbox", "runoff.toml", ".lock"}


def test_settings_for_a_line_that_does_not_exist_are_an_error(tmp_path, cli):
    opened = project(tmp_path, ROW.replace(",m,", ",motor,"), '[lines.Motor]\nselect = "mack"')
    assert 'Did you mean "motor"?' in cli("close", "--project", opened.root).err


def test_the_smallest_book_closes(tmp_path, cli):
    assert cli("init", tmp_path).code == 0
    write_rows(tmp_path / "inbox" / "claims.csv", ROW)
    result = cli("close", "--project", tmp_path, "--format", "json")
    assert (result.code, result.json[0]["reserve"]) == (0, pytest.approx(90))
    assert cli("init", tmp_path).code == 2


def test_a_blend_takes_the_fit_that_the_close_makes_anyway_with_its_exclusions(
    book, tmp_path, monkeypatch
):
    fits, original = [], Mack.project

    def noted(model, triangle, measure, *more):
        fits.append((measure, len(model.exclude)))
        return original(model, triangle, measure, *more)

    monkeypatch.setattr(Mack, "project", noted)
    settings = """
        [reserving]
        models = ["blend", "mack:incurred"]
        [[lines.a.exclude]]
        origin = "2021"
        measure = "incurred"
        reason = "A test"
        from = 2020-12-31"""
    root = project(tmp_path, book, settings).root
    assert runoff.close(root).totals["model"].tolist() == ["blend", "mack"] * 2
    # One for each line, and one of a without the exclusion, which measures its effect.
    assert sorted(fits) == [("incurred", 0), ("incurred", 0), ("incurred", 1)]
    assert runoff.sql("from judgements", root)["effect"].item() != 0


@pytest.mark.parametrize(("method", "ignoring"), [("adaptive", []), ("fixed", [("blend", "paid")])])
def test_only_the_fixed_blend_is_named_as_ignoring_exclusions(tmp_path, method, ignoring):
    settings = f"""
        [lines.a]
        select = "blend"
        options.blend.method = "{method}"
        exclude = [{{ origin = "2021", reason = "A test", from = 2020-12-31 }}]"""
    line = read_settings(project(tmp_path, None, settings).settings_file).of_line("a")
    basis = Basis.at(line, ("paid", "incurred"), date(2023, 12, 31))
    assert basis.members_ignoring_exclusions == ignoring
    assert ("exclude" in basis.options(("blend", "paid"))) == (not ignoring)
