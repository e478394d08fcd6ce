"""A run's page and workbook: the free copies, and what happens when the stored ones are changed."""

import errno
import json
import shutil
from pathlib import Path

import openpyxl
import pytest

import runoff
from runoff.simulation.claims import Line
from runoff.tasks import reporting
from runoff.warehouse import disk
from runoff.warehouse.store import ledger
from runoff.warehouse.store.project import Project, sha256

from support import STORED, project, simulated

RUN = "2023-12-31_001"


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    book, _ = simulated(Line(name="a", claims_a_year=50), months=12)
    settings = 'calendar.months = 12\nreserving.models = ["mack"]'
    opened = project(tmp_path_factory.mktemp("closed"), book, settings)
    runoff.close(opened.root)
    return opened.root


@pytest.fixture
def root(closed, tmp_path):
    return shutil.copytree(closed, tmp_path / "copy")


def annotate(path):
    """As in Excel. Returns what was saved."""
    book = openpyxl.load_workbook(path)
    book.create_sheet("My notes")["A1"] = "Ask claims about 2021"
    book.save(path)
    return path.read_bytes()


def test_the_close_points_to_a_copy_and_loses_nothing_that_is_in_its_way(root, cli):
    free = root / "reports" / "2023-12-31_002"
    free.mkdir()
    (free / "report.xlsx").write_bytes(b"mine")
    assert f"The report is {free / 'report.html'}" in cli("close", "--project", root).err
    assert (free / "report-earlier-1.xlsx").read_bytes() == b"mine"
    saved = annotate(free / "report.xlsx")
    assert runoff.verify(root).faults == ()
    assert runoff.report(root) == free
    assert (free / "report-earlier-2.xlsx").read_bytes() == saved
    assert "My notes" not in openpyxl.load_workbook(free / "report.xlsx").sheetnames


def test_a_copy_that_is_open_in_excel_does_not_fail_the_close(root, cli, monkeypatch):
    held, replace = root / "reports" / "2023-12-31_002" / "report.xlsx", Path.replace
    held.parent.mkdir()
    held.write_bytes(b"mine")

    def unless_held(source, target):
        if held in (source, target):
            raise PermissionError(errno.EACCES, "It is in use", str(held))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_held)
    monkeypatch.setattr(disk, "WAITS", (0,))
    result = cli("close", "--project", root)
    assert (result.code, held.read_bytes()) == (0, b"mine")
    assert "runoff report 2023-12-31_002 --out" in result.err
    assert "The report is" not in result.err


def test_a_saved_workbook_is_named_blocks_no_approval_and_is_restored(root, cli):
    workbook = root / "results" / RUN / "report.xlsx"
    original, saved = workbook.read_bytes(), annotate(workbook)
    verified = cli("verify", "--project", root)
    assert (verified.code, f"results/{RUN}/report.xlsx has been changed" in verified.out) == (
        1,
        True,
    )
    assert f"runoff report {RUN} --restore" in verified.err
    approved = cli("approve", RUN, "--project", root)
    assert (approved.code, "report.xlsx has been changed" in approved.err) == (0, True)

    assert cli("report", RUN, "--restore", "--project", root).code == 0
    verified = runoff.verify(root, approved.out.strip())
    assert (verified.faults, verified.redrawn, workbook.read_bytes()) == ((), (), original)
    event = ledger.read(Project(root))[-1]
    assert (root / event["kept_as"]).read_bytes() == saved
    assert event["found_sha256"] == sha256(root / event["kept_as"])
    runoff.report(root, RUN, restore=True)
    assert ledger.read(Project(root))[-1] == event


def test_the_reports_of_the_first_release_are_drawn_again_and_verify_says_so(tmp_path):
    root = shutil.copytree(STORED / "release-0.1", tmp_path / "copy")
    folder = root / "results" / RUN
    manifest, saved = (folder / "manifest.json").read_bytes(), annotate(folder / "report.xlsx")
    assert len(runoff.verify(root).faults) == 3  # Both pages are missing.
    head = runoff.approve(RUN, root)
    for run in ("2022-12-31_001", RUN):
        runoff.report(root, run, restore=True)
    verified = runoff.verify(root, head)
    assert verified.faults == ()
    assert f"results/{RUN}/report.xlsx is not the close's own" in " ".join(verified.redrawn)
    assert (folder / "manifest.json").read_bytes() == manifest
    assert (root / "reports" / RUN / "report-edited-1.xlsx").read_bytes() == saved
    (folder / "report.html").write_text("All is well")
    assert runoff.verify(root).faults == (f"results/{RUN}/report.html has been changed.",)


@pytest.mark.parametrize("name", ["totals.parquet", "findings.parquet", "manifest.json"])
def test_a_changed_table_or_manifest_is_neither_approved_nor_restored(root, cli, name):
    folder = root / "results" / RUN
    (folder / "report.html").unlink()
    (folder / name).write_bytes((folder / name).read_bytes() + b"\n")
    events = ledger.read(Project(root))
    assert cli("approve", RUN, "--project", root).code == 2
    assert cli("report", RUN, "--restore", "--project", root).code == 2
    verified = cli("verify", "--project", root)
    assert (f"{name} has been changed" in verified.out, "backup" in verified.err) == (True, True)
    assert ledger.read(Project(root)) == events


def test_what_macos_leaves_beside_the_files_is_ignored(root, monkeypatch):
    def litter(folder):
        for path in list(folder.rglob("*")):
            path.with_name(f"._{path.name}").write_bytes(b"\x00\x05\x16\x07")
        (folder / ".DS_Store").write_bytes(b"\x00")

    render = reporting.render
    monkeypatch.setattr(
        reporting, "render", lambda job, book: (render(job, book), litter(job.staged))
    )
    litter(root / "loads")
    litter(root / "results")
    result = runoff.close(root)
    outputs = json.loads((result.folder / "manifest.json").read_bytes())["outputs"]
    assert [name for name in outputs if name.startswith(".")] == []
    runoff.approve(result.run_id, root)
    assert runoff.verify(root).faults == ()
