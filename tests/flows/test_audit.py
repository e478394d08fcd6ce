"""The rerun, approvals and the audit trail."""

import getpass
import json
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import runoff
from runoff.models.chain_ladder.mack import Mack
from runoff.simulation.claims import Line
from runoff.warehouse.results.comparison.priors import priors
from runoff.warehouse.store import ledger
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

from support import mentions, project, simulated

QUICK = '[reserving]\nmodels = ["neuhaus", "mack"]\n'
FIRST, RERUN, NEXT = "2023-09-30_001", "2023-09-30_002", "2023-12-31_001"
CORRECTION = "2023-12-31_002"


@pytest.fixture(scope="module")
def book():
    return simulated(Line(name="a", claims_a_year=100), Line(name="b", claims_a_year=100))[0]


@pytest.fixture(scope="module")
def audited(book, tmp_path_factory):
    """A replay, an approved close, a rerun of b that is not approved, and the next close."""
    opened = project(tmp_path_factory.mktemp("audited"), book, QUICK)
    runoff.close(opened.root, "2023-09-30", replay_from="2023-05-01")
    runoff.approve(FIRST, opened.root, by="The chief actuary", comment="Agreed")
    opened.settings_file.write_text(QUICK + "[lines.b]\noptions.neuhaus.severity_trend = 0.2\n")
    runoff.close(opened.root, line="b", reason="New prices")
    runoff.close(opened.root)
    return opened.root


@pytest.fixture
def copy(audited, tmp_path):
    return shutil.copytree(audited, tmp_path / "copy")


@pytest.fixture(scope="module")
def corrected(audited, book, tmp_path_factory):
    """Then every payment is doubled, and a is rerun at the last date."""
    root = shutil.copytree(audited, tmp_path_factory.mktemp("corrected") / "copy")
    book.assign(paid=2 * book["paid"]).to_csv(root / "inbox" / "claims.csv", index=False)
    runoff.close(root, reason="Corrected", line="a")
    return root


@pytest.fixture(scope="module")
def closed_again(audited, tmp_path_factory):
    """Or the rerun is approved, the last run's draws are changed, and its date is closed again."""
    root = shutil.copytree(audited, tmp_path_factory.mktemp("again") / "copy")
    runoff.approve(RERUN, root)
    flip(root / "results" / NEXT / "draws.parquet")
    return root, runoff.close(root)


def run_by_line(root, view):
    return (
        runoff.sql(f"from {view} where as_of = '2023-09-30'", root)
        .set_index("line")["run_id"]
        .to_dict()
    )


def test_runs_lists_what_was_replayed_approved_and_superseded(audited, cli, monkeypatch):
    runs = cli("runs", "--project", audited, "--format", "json").json
    assert [(r["run_id"], r["status"], r["supersedes"], r["lines"]) for r in runs] == [
        ("2023-06-30_001", "replayed", None, ["a", "b"]),
        (FIRST, "approved", None, ["a", "b"]),
        (RERUN, "closed", FIRST, ["b"]),
        (NEXT, "closed", None, ["a", "b"]),
    ]
    assert (runs[1]["approved_by"], runs[1]["approval_comment"]) == ("The chief actuary", "Agreed")
    monkeypatch.setenv("COLUMNS", "80")
    table = cli("runs", "--project", audited).out
    for fact in ("Reason: New prices", f"Supersedes: {FIRST}", "Approved by: The chief actuary"):
        assert fact in table
    assert max(map(len, table.splitlines())) <= 80


def test_an_approval_that_books_an_older_result_or_only_one_line_says_so(corrected, tmp_path, cli):
    copy = shutil.copytree(corrected, tmp_path / "copy")
    said = cli("approve", FIRST, "--project", copy).err
    assert f"b is booked from run {FIRST}, and not from the later {RERUN}" in said
    assert [list(own) for own in runoff.runs(copy)["booked_lines"][1:3]] == [["a", "b"], []]
    said = cli("approve", "2023-12-31", "--project", copy).err
    assert f"b is from run {NEXT}, which is not approved" in said


def test_approving_ones_own_run_is_warned_of(copy, cli, monkeypatch):
    maker = getpass.getuser()
    assert set(runoff.runs(copy)["created_by"]) == {maker}
    assert ">Made by</td>" in (copy / "results" / NEXT / "report.html").read_text("utf-8")
    assert f"{maker} made run {NEXT}" in cli("approve", NEXT, "--project", copy).err
    assert "Unless A. Berg" in cli("approve", NEXT, "--project", copy, "--by", "A. Berg").err
    monkeypatch.setenv("LOGNAME", "a-colleague")
    assert "second person" not in cli("approve", NEXT, "--project", copy).err


def test_a_rerun_is_the_position_but_is_not_booked_until_it_is_approved(copy, closed_again):
    assert run_by_line(copy, "positions") == {"a": FIRST, "b": RERUN}
    assert run_by_line(copy, "booked_positions") == {"a": FIRST, "b": FIRST}
    assert set(runoff.run_off(copy)["prior_run_id"]) == {FIRST}
    assert runoff.run_off(closed_again[0])["prior_run_id"].tolist() == [FIRST, RERUN]


def test_a_line_renamed_between_two_closes_of_a_date_counts_once(copy, book):
    def held(view):
        return sorted(runoff.sql(f"from {view} where as_of = '2023-12-31'", copy)["line"])

    book.replace({"line": {"a": "c"}}).to_csv(copy / "inbox" / "claims.csv", index=False)
    runoff.approve(NEXT, copy)
    again = runoff.close(copy)
    assert mentions(again.warnings, f"a: Run {NEXT} reserved this line")
    assert (held("positions"), held("booked_positions")) == (["b", "c"], ["a", "b"])
    runoff.approve(again.run_id, copy)
    assert held("booked_positions") == ["b", "c"]


@pytest.mark.parametrize(
    ("approved", "kinds"),
    [
        ("", {"new": "continued"}),
        ("1", {"new": "new", "old": "ended"}),
        ("12", {"new": "continued"}),
    ],
)
def test_a_line_renamed_in_its_first_close_leaves_no_gain_in_the_next(approved, kinds):
    def run(number, line):
        facts = {"run_id": number, "as_of": "2022-12-31", "line": None, "priors": {}}
        return Run(Path(), facts | {"lines": {line: {"selected": "mack:paid"}}})

    run_index = RunIndex([run("1", "old"), run("2", "new")], [{"run_id": n} for n in approved])
    found = priors(run_index, None, date(2023, 12, 31), ["new"], ["new"])
    assert {line: prior.kind for line, prior in found.items()} == kinds


def test_a_run_off_since_a_year_end_that_was_not_closed_says_so(audited, cli):
    result = cli("run-off", "--since", "year-end", "--project", audited)
    assert (result.code, "close --as-of 2022-12-31" in result.err) == (2, True)


def test_a_rerun_holds_its_line_alone_and_reuses_the_fits_that_did_not_change(audited):
    folder = audited / "results" / RERUN
    for path in set(folder.glob("*.parquet")) - {folder / "portfolio.parquet"}:
        assert set(pd.read_parquet(path)["line"]) <= {"b"}, path.name
    fits = json.loads((folder / "manifest.json").read_text())["lines"]["b"]["fits"]
    assert {name: fit["reused_from"] for name, fit in fits.items()} == {
        "neuhaus:incurred": None,
        "mack:paid": FIRST,
    }
    assert runoff.triangle(audited, "a", as_of="2023-09-30").shape == (15, 15)


def test_a_rerun_needs_a_reason_and_a_line_that_exists(copy, cli):
    assert "--reason" in cli("close", "--project", copy, "--line", "b").err
    assert cli("close", "--project", copy, "--line", "bb", "--reason", "r").code == 2
    assert len(runoff.runs(copy)) == 4


def test_history_sets_each_estimate_beside_what_was_paid_since(audited, book, cli):
    rows = cli(
        "history", "--project", audited, "--line", "b", "--origin", "2023Q1", "--format", "json"
    ).json
    assert [(row["run_id"], row["booked"]) for row in rows] == [
        ("2023-06-30_001", True),
        (FIRST, True),
        (RERUN, False),
        (NEXT, True),
    ]
    own = book[
        (book["line"] == "b") & book["accident_date"].between(date(2023, 1, 1), date(2023, 3, 31))
    ]
    paid = own.groupby("valuation_date")["paid"].sum()
    assert rows[0]["paid_since"] == pytest.approx(
        paid[date(2023, 12, 31)] - paid[date(2023, 6, 30)]
    )


def test_diff_names_the_setting_and_the_numbers_that_it_moved(audited, cli):
    found = runoff.diff(FIRST, RERUN, audited)
    assert found[found["part"] == "settings"][["item", "b"]].to_numpy().tolist() == [
        ["lines.b.options.neuhaus.severity_trend", "0.2"]
    ]
    assert set(found["part"]) == {"run", "settings", "numbers"}
    assert not found["item"].str.contains("mack").any()
    assert "b, selected, reserve" in cli("diff", FIRST, RERUN, "--project", audited).out
    assert cli("diff", FIRST, "2023-09-30_009", "--project", audited).code == 2


def test_a_run_is_reproduced_after_a_correction_without_inbox_or_settings_and_stores_nothing(
    corrected, tmp_path, cli
):
    copy = shutil.copytree(corrected, tmp_path / "copy")
    assert "data" in set(runoff.diff(NEXT, CORRECTION, copy)["part"])
    shutil.rmtree(copy / "inbox")
    (copy / "runoff.toml").write_text("[reserving]\nseed = 1")
    runoff.approve(RERUN, copy)  # The next close's prior was another when it was made.
    before = sorted(copy.rglob("*"))
    for run in (RERUN, NEXT):
        result = cli("reproduce", run, "--project", copy, "--format", "json")
        assert (result.code, "Reusing" in result.err) == (0, False), result.out
    assert sorted(copy.rglob("*")) == before


def test_a_model_that_now_gives_other_numbers_does_not_reproduce(audited, cli, monkeypatch):
    original = Mack.ladder
    monkeypatch.setattr(
        Mack, "ladder", lambda self, *a: original(self.model_copy(update={"last": 3}), *a)
    )
    result = cli("reproduce", RERUN, "--project", audited)
    assert (result.code, "NOT reproduced" in result.err) == (1, True)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def edit_ledger(root, change):
    path = root / "ledger.jsonl"
    path.write_text("".join(change(path.read_text().splitlines(keepends=True))))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (
            lambda root: flip(root / "results" / FIRST / "totals.parquet"),
            "totals.parquet has been changed",
        ),
        (
            lambda root: flip(root / "results" / FIRST / "manifest.json"),
            "manifest.json has been changed",
        ),
        (lambda root: flip(next((root / "loads").iterdir())), "loads/"),
        (lambda root: shutil.rmtree(root / "results" / RERUN), "is missing"),
        (
            lambda root: edit_ledger(
                root, lambda rows: [r.replace("Agreed", "Signed") for r in rows]
            ),
            "line 4 has been changed",
        ),
        (
            lambda root: edit_ledger(root, lambda rows: rows[:3] + rows[4:]),
            "line 4 does not follow",
        ),
        (lambda root: edit_ledger(root, lambda rows: rows[:-1]), f"{NEXT} is not in the ledger"),
    ],
)
def test_verify_names_what_was_changed(copy, cli, damage, words):
    assert runoff.verify(copy).faults == ()
    damage(copy)
    result = cli("verify", "--project", copy)
    assert (result.code, words in result.out) == (1, True), result.out


def test_only_a_hash_kept_elsewhere_shows_that_the_last_approval_was_removed(copy, cli):
    head = runoff.approve(NEXT, copy)
    edit_ledger(copy, lambda rows: rows[:-1])
    assert cli("verify", "--project", copy).code == 0
    assert mentions(runoff.verify(copy, head).faults, "cut short")


def test_a_changed_run_is_neither_approved_nor_reused_nor_taken_as_a_prior(copy, closed_again, cli):
    flip(copy / "results" / NEXT / "draws.parquet")
    assert cli("approve", NEXT, "--project", copy).code == 2
    lines = json.loads((closed_again[1].folder / "manifest.json").read_text())["lines"]
    reused = [fit["reused_from"] for line in lines.values() for fit in line["fits"].values()]
    assert reused == [None] * 4
    flip(copy / "results" / FIRST / "expected.parquet")
    assert "expected.parquet is missing or has been changed" in cli("close", "--project", copy).err


def test_a_folder_of_a_newer_format_is_refused_by_name(copy, cli):
    ledger.append(Project(copy), [{"event": "migrated", "format_version": 2}])
    for command in ("close", "runs", "verify"):
        result = cli(command, "--project", copy)
        assert (result.code, "format version 2" in result.err) == (2, True)


def test_control_totals_stop_a_line_whose_extract_was_cut_short(book, tmp_path):
    totals = book.groupby(["line", "valuation_date"])[["paid", "case_estimate"]].sum().reset_index()
    totals.loc[0, "paid"] += 50
    totals.loc[len(totals)] = ["c", date(2023, 12, 31), 10, 0]
    opened = project(tmp_path, book.iloc[:-5], 'reserving.models = ["mack"]')
    totals.round().to_csv(opened.inbox / "control.csv", index=False)
    result = runoff.close(opened.root)
    assert result.failed_lines == ("b", "c")
    assert mentions(result.errors, "b: control.csv, row 33: the general ledger has")
    assert mentions(result.errors, "but the claims have none")
    assert mentions(result.warnings, "a: control.csv, row 2: the general ledger has paid")
