"""Closes that are killed, run out of disk, or race each other."""

import errno
import multiprocessing
import os

import pyarrow.parquet as pq
import pytest
from prefect.settings import get_current_settings

import runoff
from runoff.flows.server import prefect_server
from runoff.simulation.claims import Line
from runoff.warehouse import ledger
from runoff.warehouse.engine import connect, write

from support import project, simulated

QUICK = '[reserving]\nmodels = ["mack"]\n'

CLOSE = """
from prefect.settings import temporary_settings
from runoff.cli.main import main

with temporary_settings({"api.url": url}):
    raise SystemExit(main(["close", "--project", folder]))
"""

# Kills its own process, with no clean-up, when a function has returned for the nth time.
KILLED = """
import importlib, os, signal

module = importlib.import_module(module)
original = getattr(module, name)

def fatal(*arguments, **keywords):
    global left
    result = original(*arguments, **keywords)
    if (left := left - 1) == 0:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return result

setattr(module, name, fatal)
"""

# Each stage, and how many runs the killed close leaves. Its load is stored by the third.
STAGES = [
    ("warehouse.intake", "parse", 1, 0),
    ("warehouse.ledger", "move_into_place", 1, 0),  # The load's event is pending.
    ("warehouse.ledger", "move_into_place", 2, 0),  # The load is in place, and the ledger is not.
    ("warehouse.cube", "build", 1, 0),
    ("tasks.fitting", "make", 1, 0),
    ("warehouse.run_off", "analyse", 1, 0),
    ("reports.documents", "workbook", 1, 0),
    ("warehouse.ledger", "move_into_place", 1, 0),  # The run's event is pending.
    ("warehouse.ledger", "move_into_place", 2, 1),  # The run is in place, and the ledger is not.
]


@pytest.fixture(scope="module")
def book():
    return simulated(Line(name="a", claims_a_year=50), Line(name="b", claims_a_year=50))[0]


@pytest.fixture
def start():
    """Starts a close as a process, on this one's Prefect server, which a kill does not take down.

    Where it can be, the process is forked from one that has done the slow imports.
    """
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    if can_fork:
        context.set_forkserver_preload(["runoff.flows.close", "runoff.checks.validation"])
    with prefect_server():
        url = get_current_settings().api.url

    def started(folder, prelude="", **names):
        names |= {"url": url, "folder": str(folder)}
        process = context.Process(target=exec, args=(prelude + CLOSE, names))
        process.start()
        return process

    return started


def test_a_close_killed_at_any_stage_leaves_whole_runs_and_a_ledger_that_verifies(
    book, tmp_path, start
):
    opened = project(tmp_path, book[book["line"] == "a"], QUICK)
    earlier = runoff.close(opened.root, "2023-09-30")
    book[book["line"] == "b"].to_csv(opened.inbox / "claims-b.csv", index=False)
    for module, name, calls, added in STAGES:
        killed = start(opened.root, KILLED, module=f"runoff.{module}", name=name, left=calls)
        killed.join()
        assert killed.exitcode not in (0, 1, 2), (module, name)
        assert runoff.verify(opened.root).faults == (), (module, name)
        assert len(runoff.runs(opened.root)) == len(list(opened.results.iterdir())) == 1 + added
    result = runoff.close(opened.root)
    assert (result.run_id, result.failed_lines) == ("2023-12-31_002", ())
    assert runoff.run_off(opened.root)["prior_run_id"].tolist() == [earlier.run_id] * 2
    kinds = [event["event"] for event in ledger.read(opened)]
    assert kinds == ["loaded", "closed", "loaded", "closed", "closed", "superseded"]
    assert runoff.verify(opened.root).faults == ()
    assert {p.name for p in tmp_path.iterdir()} - {".lock"} == {
        "inbox",
        "loads",
        "results",
        "runoff.toml",
        "ledger.jsonl",
    }


def test_two_closes_at_once_both_finish(book, tmp_path, start):
    opened = project(tmp_path, book, QUICK)
    racers = [start(opened.root) for _ in range(2)]
    for racer in racers:
        racer.join()
    assert [racer.exitcode for racer in racers] == [0, 0]
    assert runoff.runs(opened.root)["status"].tolist() == ["superseded", "closed"]
    assert runoff.verify(opened.root).faults == ()
    assert runoff.diff("2023-12-31_001", "2023-12-31_002", opened.root).empty


@pytest.mark.parametrize(("owner", "name"), [(pq, "write_table"), (os, "fsync")])
def test_a_full_disk_leaves_no_run_and_the_next_close_works(
    book, tmp_path, cli, monkeypatch, owner, name
):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    opened = project(tmp_path, book, QUICK)
    runoff.close(opened.root, "2023-09-30")
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, full)
        result = cli("close", "--project", opened.root)
    assert (result.code, "the disk has room" in result.err) == (1, True)
    assert (runoff.verify(opened.root).runs, runoff.verify(opened.root).faults) == (1, ())
    assert runoff.close(opened.root).run_id == "2023-12-31_001"


def test_a_disk_that_fills_inside_duckdb_is_an_os_error(tmp_path):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        with pytest.raises(OSError, match=r"^File too large: .*x.parquet$"), connect() as db:
            write(db, "select random() from range(100000)", tmp_path / "x.parquet")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
