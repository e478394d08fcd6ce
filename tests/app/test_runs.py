"""A save through the command `runoff review`, and the screen Runs after it."""

import getpass
import io
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pytest

import runoff

from reviewing import AWKWARD, MARKUP, Client, Page, Refused, fields, http_client, saved

CLOSE, OF_TRIANGLE, OF_FIRE = (f"2023-12-31_00{number}" for number in (1, 2, 3))


@dataclass
class Finished:
    root: Path
    drafted: Page
    stored: Page
    worklist: Page
    with_new_data: Page
    token: str
    log: str
    code: int


@pytest.fixture(scope="module")
def finished(book, tmp_path_factory):
    """A ratio is struck and saved. Then the inbox changes, and an adjustment of fire is saved."""
    root = shutil.copytree(book, tmp_path_factory.mktemp("saved") / "book")
    command = [sys.executable, "-m", "runoff", "review", "--project", root, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, **pipes) as server:
        try:
            address = server.stdout.readline().strip()
            origin, token = address.split("/?token=")
            with http_client(base_url=origin, headers={"Origin": origin}) as http:
                http.get(address)
                client = Client(None, http)
                drafted = client.act("/factors", "strike", ["3 0"], line=MARKUP)
                client.act("/", "mark", [MARKUP])
                stored, worklist = saved(client, AWKWARD), client.get("/")
                claims = next(root.glob("inbox/claims*"))
                rows = claims.read_text("utf-8").splitlines(keepends=True)
                kept = (row for row in rows if not re.search(r"fire-motor-\d*7,", row))
                claims.write_text("".join(kept), "utf-8")
                client.act("/selection", "adjust", {"all": "1000"}, line="fire")
                with_new_data = saved(client)
        finally:
            server.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
        # Every process that it started has this pipe too, so the pipe ends with the last of them.
        _, log = server.communicate(timeout=20)
    return Finished(root, drafted, stored, worklist, with_new_data, token, log, server.returncode)


@pytest.fixture
def root(finished, tmp_path):
    return shutil.copytree(finished.root, tmp_path / "book")


def booked(root):
    table = runoff.sql("from booked_positions where as_of = '2023-12-31'", root)
    return {
        "fire" if "fire" in line else line: run
        for line, run in table[["line", "run_id"]].to_numpy()
    }


def warnings(page):
    return [
        it.attributes["data-warning"] for it in page.elements if "data-warning" in it.attributes
    ]


def approve(client, view=None, **typed):
    view = view or {}
    return client.act(
        "/runs", "approve", values=fields(client.get("/runs", **view)) | typed, **view
    )


def test_the_stored_reserve_is_the_drafts_and_the_review_goes_on_from_it(finished):
    run = runoff.runs(finished.root).set_index("run_id").loc[OF_TRIANGLE]
    assert (run["reason"], list(run["lines"])) == (f"Review: {AWKWARD}", [MARKUP])
    assert run["reserve"] == pytest.approx(finished.drafted.figure("line"), rel=1e-12)
    assert finished.stored.figure("stored") == run["reserve"]
    assert "as in the draft" in finished.stored.text
    assert f"Run {OF_TRIANGLE}" in finished.worklist.text
    assert "yes" in finished.worklist.row("worklist", MARKUP)["Reviewed"].text


def test_a_reserve_that_new_data_have_moved_is_not_passed_off_as_the_drafts(finished):
    assert "That is not the reserve that you saw" in finished.with_new_data.text
    assert "The inbox has changed" in finished.with_new_data.text


@pytest.mark.skipif(os.name == "nt", reason="Ctrl+C cannot be sent to one process there")
def test_ctrl_c_ends_every_process_and_the_log_has_no_token(finished):
    assert finished.code == 0
    assert "Traceback" not in finished.log
    assert "Stopped.\n" in finished.log  # All is saved, so it speaks of no draft.
    assert finished.token not in finished.log


def test_the_comparison_shows_what_the_review_has_changed(client):
    page = client.get("/runs")
    assert f"From {CLOSE} to {OF_TRIANGLE}" in page.text
    assert f"From {CLOSE} to {OF_FIRE}" in page.text
    assert f"Leave out the paid link ratios of 2022 from age 12.{AWKWARD}" in page.text
    assert MARKUP not in page.html
    assert "no line in common" in client.get("/runs", a=OF_TRIANGLE, b=OF_FIRE).text
    assert "From 2023-09-30_001 to" in client.get("/runs", a="2023-09-30_001", b=CLOSE).text
    assert 'There is no run "x"' in client.get("/runs", a="x").text


def test_approving_books_the_latest_result_of_every_line(client, root):
    assert warnings(client.get("/runs")) == ["own"]
    page = approve(client, by=MARKUP, comment=AWKWARD)
    assert booked(root) == {MARKUP: OF_TRIANGLE, "fire": OF_FIRE, "motor": CLOSE}
    assert page.figure("booked-now") == pytest.approx(page.figure("total"))
    assert f"{MARKUP} approved {CLOSE}" in page.text
    assert AWKWARD in page.text
    assert MARKUP not in page.html
    head = next(it.text for it in page.elements if it.attributes.get("id") == "head")
    assert runoff.verify(root, head).faults == ()


def test_a_rerun_that_was_approved_first_is_not_displaced_by_its_close(client, root):
    approve(client, {"only": OF_FIRE})
    assert "older" in warnings(client.get("/runs", only=CLOSE))
    approve(client)
    assert booked(root) == {MARKUP: OF_TRIANGLE, "fire": OF_FIRE, "motor": CLOSE}


def test_nothing_is_approved_before_its_warnings_and_its_runs_were_shown(client, root, monkeypatch):
    maker, ledger = getpass.getuser(), (root / "ledger.jsonl").read_bytes()
    monkeypatch.setenv("LOGNAME", "a-colleague")
    assert warnings(client.get("/runs")) == []
    assert warnings(approve(client, by=maker)) == ["own"]
    with pytest.raises(Refused, match="The runs have changed"):
        approve(client, runs=CLOSE)
    client.act("/factors", "strike", ["2 0"], line=MARKUP)
    assert warnings(client.get("/runs")) == ["draft"]
    assert (root / "ledger.jsonl").read_bytes() == ledger


def test_the_report_is_the_stored_one_unless_that_was_changed(client, root):
    stored = root / "results" / OF_FIRE / "report.html"
    assert client.http.get(f"/runs/{OF_FIRE}/report.html").content == stored.read_bytes()
    stored.write_text("Changed")
    assert "Claim reserves" in client.http.get(f"/runs/{OF_FIRE}/report.html").text
    workbook = client.http.get(f"/runs/{OF_FIRE}/report.xlsx").content
    assert openpyxl.load_workbook(io.BytesIO(workbook), read_only=True).sheetnames
