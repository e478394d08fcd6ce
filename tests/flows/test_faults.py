"""Closes that are killed, run out of disk, meet a virus scanner or a proxy, or race each other."""

import errno
import multiprocessing
import os
import shutil
import signal
import socket
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from filelock import FileLock
from prefect.settings import get_current_settings

import runoff
from runoff.flows.server import prefect_server
from runoff.simulation.claims import Line
from runoff.warehouse import disk
from runoff.warehouse.db import connect, write
from runoff.warehouse.store import ledger
from runoff.warehouse.store.project import Project

from support import project, simulated

QUICK = 'calendar.months = 12\n[reserving]\nmodels = ["mack"]\n'

IMPORTED_BY_A_CLOSE = [
    "fastapi",
    "pyarrow.dataset",
    "runoff.checks.validation",
    "runoff.cli.main",
    "runoff.flows.schedule",
    "runoff.models.bayes.cumulative.csr",
    "runoff.models.chain_ladder.mack",
    "runoff.reports.documents",
]

CLOSE = """
import gc

gc.freeze()  # A collection would copy each page that this process shares with its parent.

from prefect.settings import temporary_settings
from runoff.cli.main import main

with temporary_settings({"api.url": url, "logging.to_api.enabled": False}):
    if arguments[0] == "rerun":  # The flow, as `runoff serve` starts it.
        from runoff.flows.schedule import rerun

        raise SystemExit(rerun(arguments[1], "a", "Again").is_failed())
    raise SystemExit(main(arguments))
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

# Is told to stop once a function has written claims into the temporary folder.
TERMINATED = """
import importlib, os, pathlib, signal, tempfile, time

tempfile.tempdir = temporary
module = importlib.import_module(module)
original = getattr(module, name)

def stopped(*arguments, **keywords):
    result = original(*arguments, **keywords)
    if any(pathlib.Path(temporary).rglob("*.parquet")):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60)
    return result

setattr(module, name, stopped)
"""

# A fit that goes on and on in a worker process, and holds a lock for as long as that lives.
ENDLESS = """
import importlib

importlib.import_module("runoff.tasks.fit_dispatch").POOL_WORK = 0

def endless(*arguments, marks=marks):
    import os, pathlib, time
    from filelock import FileLock

    with FileLock(f"{marks}/{os.getpid()}.lock"):
        pathlib.Path(f"{marks}/{os.getpid()}.busy").touch()
        time.sleep(90)

setattr(importlib.import_module(module), name, endless)
"""

# Each stage, and how many runs the killed close leaves. Its load is stored by the third.
STAGES = [
    ("warehouse.staging.ingest.source", "parse", 1, 0),
    ("warehouse.store.ledger", "move_into_place", 1, 0),  # The load's event is pending.
    ("warehouse.store.ledger", "move_into_place", 2, 0),  # The ledger lacks the stored load.
    ("tasks.ingest", "build", 1, 0),
    ("tasks.fit_worker", "make", 1, 0),
    ("warehouse.results.run_off", "analyse", 1, 0),
    ("reports.documents", "workbook", 1, 0),
    ("warehouse.store.ledger", "move_into_place", 1, 0),  # The run's event is pending.
    ("warehouse.store.ledger", "move_into_place", 2, 1),  # The ledger lacks the stored run.
]


@pytest.fixture(scope="module")
def book():
    return simulated(Line(name="a", claims_a_year=50), months=12)[0]


@pytest.fixture(scope="module")
def closed(book, tmp_path_factory):
    """A project that is closed at 2022, one with no run, and a file of triangles."""
    folder = tmp_path_factory.mktemp("closed")
    runoff.close(project(folder / "closed", book, QUICK).root, "2022-12-31")
    project(folder / "new", book, QUICK)
    rows = [f"{year},{12 * lag},{100 * lag}" for year in range(2019, 2024) for lag in range(1, 6)]
    (folder / "square.csv").write_text("\n".join(["origin,age,paid", *rows]))
    return folder


@pytest.fixture
def due(closed, tmp_path):
    """A project whose close of 2023 is due."""
    return Project.open(shutil.copytree(closed / "closed", tmp_path / "due"))


@pytest.fixture
def start():
    """Starts a command as a process, on this one's Prefect server, which outlasts a kill.

    Where it can be, the process is forked from one that has done the slow imports.
    """
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    if can_fork:
        context.set_forkserver_preload(IMPORTED_BY_A_CLOSE)
    with prefect_server():
        url = get_current_settings().api.url

    processes = []

    def started(folder, prelude="", command="close --project {}", **names):
        names |= {"url": url, "arguments": [word.format(folder) for word in command.split()]}
        process = context.Process(target=exec, args=(prelude + CLOSE, names))
        process.start()
        processes.append(process)
        return process

    yield started
    for process in processes:
        process.kill()


def test_a_close_killed_at_any_stage_leaves_whole_runs_and_a_ledger_that_verifies(book, due, start):
    other_line = book.assign(line="b", claim_id="b" + book["claim_id"])
    other_line.to_csv(due.inbox / "claims-b.csv", index=False)
    for module, name, calls, added in STAGES:
        killed = start(due.root, KILLED, module=f"runoff.{module}", name=name, left=calls)
        killed.join()
        assert killed.exitcode not in (0, 1, 2), (module, name)
        assert runoff.verify(due.root).faults == (), (module, name)
        assert len(runoff.runs(due.root)) == len(list(due.results.iterdir())) == 1 + added
    result = runoff.close(due.root)
    assert (result.run_id, result.failed_lines) == ("2023-12-31_002", ())
    assert runoff.run_off(due.root)["prior_run_id"].tolist() == ["2022-12-31_001"] * 2
    kinds = [event["event"] for event in ledger.read(due)]
    assert kinds == ["loaded", "closed", "loaded", "closed", "closed", "superseded"]
    assert runoff.verify(due.root).faults == ()
    assert {p.name for p in due.root.iterdir()} - {".cache", ".lock"} == {
        "inbox",
        "loads",
        "reports",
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


def test_a_full_disk_leaves_no_run_and_the_next_close_works(due, cli, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    for owner, name in [(pq, "write_table"), (os, "fsync")]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, full)
            result = cli("close", "--project", due.root)
        assert result.code == 1, name
        assert f"The disk is full: there is no space left for {due.root}." in result.err
        verified = runoff.verify(due.root)
        assert (verified.runs, verified.faults) == (1, ()), name
    assert runoff.close(due.root).run_id == "2023-12-31_001"


@contextmanager
def files_up_to(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_disk_that_fills_inside_duckdb_is_an_os_error(tmp_path):
    too_large = pytest.raises(OSError, match=r"^File too large: .*x.parquet$")
    with files_up_to(100_000), too_large, connect() as db:
        write(db, "select random() from range(100000)", tmp_path / "x.parquet")


def test_a_database_that_cannot_be_written_out_is_not_lost_in_silence(tmp_path):
    too_large = pytest.raises(OSError, match=r"File too large: .*claims.duckdb")
    with files_up_to(100_000), too_large, connect(tmp_path, tmp_path / "claims.duckdb") as db:
        db.execute("create table history as select random() from range(1000)")


def test_a_disk_with_room_for_the_load_but_not_for_the_claims_is_said_to_be_full(
    book, tmp_path, cli, monkeypatch
):
    opened, usage = project(tmp_path, book, QUICK), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=0))
    with prefect_server(), files_up_to(500_000):
        result = cli("close", "--project", opened.root)
    assert result.code == 1
    assert f"The disk is full: there is no space left for {opened.root}." in result.err
    verified = runoff.verify(opened.root)
    assert (verified.loads, verified.runs, verified.faults) == (1, 0, ())


def test_a_full_temporary_folder_is_named_and_emptied(book, tmp_path, cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    opened, temporary = project(tmp_path / "p", book, QUICK), tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setattr("runoff.warehouse.staging.build_cube.write_tables", full)
    result = cli("triangle", "--line", "a", "--project", opened.root)
    assert (result.code, f"no space left for {temporary}." in result.err) == (1, True)
    assert list(temporary.iterdir()) == []


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM that can be handled")
@pytest.mark.parametrize(
    ("command", "module", "name"),
    [
        ("triangle --project {}/new", "staging.ingest", "stage"),
        ("backtest --project {}/new", "staging.ingest", "stage"),
        ("backtest --project {}/new", "staging.build_cube", "write_tables"),
        ("close --project {}/new --replay-from 2023-01-01", "staging.ingest", "stage"),
        ("reproduce 2022-12-31 --project {}/closed", "results.forecast_tables", "as_tables"),
        ("fit {}/square.csv --model mack", "triangles.files", "parse"),
    ],
)
def test_sigterm_leaves_no_claims_in_the_temporary_folder(
    closed, tmp_path, start, command, module, name
):
    module = f"runoff.warehouse.{module}"
    process = start(closed, TERMINATED, command, module=module, name=name, temporary=str(tmp_path))
    process.join(45)
    assert process.exitcode in (-signal.SIGTERM, 128 + signal.SIGTERM)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("command", "module", "name", "stop"),
    [
        ("close --project {}", "tasks.fit_worker", "make", "kill"),
        ("close --project {}", "tasks.fit_worker", "make", "terminate"),
        ("rerun {}", "tasks.fit_worker", "make", "terminate"),
        ("backtest --project {} --workers 2", "tasks.backtest", "_attempt", "kill"),
    ],
)
def test_a_stopped_command_waits_for_no_fit_and_its_workers_end_with_it(
    book, tmp_path, start, command, module, name, stop
):
    settings = 'calendar.months = 12\nreserving.models = ["csr"]\ncompute.workers = 2\n'
    opened = project(tmp_path / "p", book, settings)
    process = start(
        opened.root, ENDLESS, command, module=f"runoff.{module}", name=name, marks=str(tmp_path)
    )
    while not (busy := list(tmp_path.glob("*.busy"))):
        assert process.is_alive()
        time.sleep(0.1)
    assert str(process.pid) not in [mark.stem for mark in busy]
    getattr(process, stop)()
    process.join(30)
    assert not process.is_alive()
    for mark in busy:
        FileLock(mark.with_suffix(".lock")).acquire(timeout=30)
    assert runoff.verify(opened.root).faults == ()
    if stop == "terminate" and os.name != "nt":
        assert list(opened.root.glob(".work/*")) == []


@pytest.fixture
def scanner(tmp_path, monkeypatch):
    """Refuses the first try to move or remove each file in `tmp_path`, if `holds` its path."""
    refused = set()

    def hold(holds):
        def guarded(original):
            def attempt(path, *arguments, **keywords):
                # rmtree names a file by its folder's descriptor.
                is_ours = keywords.get("dir_fd") or Path(path).is_relative_to(tmp_path)
                key = (original.__name__, str(path))
                if is_ours and holds(str(path)) and key not in refused:
                    refused.add(key)
                    raise PermissionError(errno.EACCES, "It is in use", str(path))
                return original(path, *arguments, **keywords)

            return attempt

        for name in ("rename", "replace", "unlink"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))
        return refused

    monkeypatch.setattr(disk, "WAITS", (0, 0))
    (tmp_path / "temporary").mkdir()
    with prefect_server():
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
        yield hold


def test_a_close_outlasts_a_virus_scanner(book, tmp_path, scanner):
    opened = project(tmp_path / "p", book, QUICK)
    refused = scanner(lambda path: True)
    result = runoff.close(opened.root)
    assert (result.failed_lines, runoff.verify(opened.root).faults) == ((), ())
    assert {action for action, _ in refused} == {"replace", "unlink"}
    assert result.report is not None
    assert not (opened.root / ".work").exists()


def test_a_backtest_and_a_triangle_outlast_a_virus_scanner(closed, tmp_path, scanner):
    refused = scanner(lambda path: "scores" in path or len(Path(path).stem) == 24)
    runoff.backtest(
        closed / "square.csv", "2023-12-31", "mack", out=tmp_path / "scores.parquet", workers=1
    )
    assert runoff.triangle(closed / "new", "a").shape == (4, 4)
    assert {action for action, _ in refused} == {"replace", "unlink"}
    assert {p.name for p in tmp_path.rglob("*")} == {"scores.parquet", "scores-pp.png", "temporary"}


def test_a_scratch_folder_that_stays_in_use_is_named_and_ends_no_work(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(disk, "WAITS", (0,))
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    with disk.scratch_folder(tmp_path) as folder:
        pass
    assert f"{folder} is in use" in caplog.text


def test_a_close_goes_round_an_office_proxy_and_leaves_its_settings_as_they_were(
    book, tmp_path, monkeypatch
):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        assert runoff.close(project(tmp_path, book, QUICK).root).failed_lines == ()
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):  # Nobody has called.
            proxy.accept()
    assert "no_proxy" not in os.environ
    monkeypatch.setenv("no_proxy", "intranet")
    with prefect_server():
        assert os.environ["no_proxy"] == "intranet,127.0.0.1"
    assert os.environ["no_proxy"] == "intranet"
