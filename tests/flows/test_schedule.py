"""The schedule: when a close falls due, what it waits for, and `runoff serve` as a process."""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from itertools import product
from types import SimpleNamespace

import pytest

import runoff
from runoff import InputError
from runoff.models.core.periods import Calendar
from runoff.warehouse.config.schedule import ScheduleSettings, period_end_before
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.store import runs

from support import project, write_rows

QUARTERS = Calendar()
ODD_LINE = "<b>[a](b)|{x}/%'"
SETTINGS = '[reserving]\nmodels = ["mack"]\n[schedule]\nquiet_seconds = 0\n'
DUE = datetime(2024, 1, 5, 6, tzinfo=UTC)
YEAR_END = date(2023, 12, 31)


def extracts(last, lines=("motor", "fire"), calendar=QUARTERS):
    """Six periods up to `last`, with one claim of each line in each."""
    periods = range(calendar.period(last) - 5, calendar.period(last) + 1)
    return "\n".join(
        f"{calendar.end(now)},{calendar.end(p)},{calendar.end(p)},{line}{p},{line},open,"
        f"{1000 - (600 + 40 * (p % 3)) // 2 ** (now - p)},{700 // 2 ** (now - p)}"
        for now in periods
        for p in range(periods.start, now + 1)
        for line in lines
    )


@pytest.mark.parametrize(
    ("calendar", "today", "due", "as_of"),
    [
        (Calendar(3, 12), "2025-02-10", "2025-04-05", "2025-03-31"),
        (Calendar(3, 1), "2025-02-10", "2025-05-05", "2025-04-30"),
        (Calendar(1, 12), "2024-02-10", "2024-03-05", "2024-02-29"),
        (Calendar(4, 12), "2025-09-10", "2026-01-05", "2025-12-31"),
        (Calendar(6, 3), "2025-04-10", "2025-10-05", "2025-09-30"),
        (Calendar(12, 6), "2025-07-10", "2026-07-05", "2026-06-30"),
    ],
)
def test_a_close_is_due_five_days_after_each_period_end(calendar, today, due, as_of):
    _, following = ScheduleSettings().around(calendar, datetime.fromisoformat(f"{today}T00:00Z"))
    assert following == datetime.fromisoformat(f"{due}T06:00Z")
    assert period_end_before(following, "UTC", calendar).isoformat() == as_of


def in_prefect(cron, start, count):
    from prefect.server.schemas.schedules import CronSchedule

    plain, day_or = ScheduleSettings(cron=cron).for_prefect(QUARTERS)
    schedule = CronSchedule(cron=plain, timezone="UTC", day_or=day_or)
    return asyncio.run(schedule.get_dates(count, start))


def test_a_close_on_the_first_sunday_of_a_quarter_does_not_run_early():
    dates = in_prefect("0 6 1-7 1,4,7,10 */7", datetime(2025, 1, 1, tzinfo=UTC), 4)
    assert [f"{due:%m-%d %H}" for due in dates] == ["01-05 06", "04-06 06", "07-06 06", "10-05 06"]


@pytest.mark.parametrize("day", ["*", "5", "1-7", "*/10", "1-31", "5-5", "20/4", "L", "1,L"])
def test_prefect_closes_when_serve_says_it_will(day):
    weekdays = ["*", "*/7", "*/2", "7", "0-6", "mon-fri", "5-7", "1/3", "1#1", "5L", "2#1,4#3"]
    for weekday, month in product(weekdays, ["*", "jan-dec/3", "2/5"]):
        cron, due = f"15/30 6-6 {day} {month} {weekday}", datetime(2025, 1, 1, tzinfo=UTC)
        try:
            settings = ScheduleSettings(cron=cron)
        except ValueError:  # It never falls due.
            continue
        for queued in in_prefect(cron, due, 8):
            due = settings.around(QUARTERS, due)[1]
            assert queued == due, cron


def test_a_period_ends_by_the_clocks_of_the_schedules_zone():
    moment = datetime(2024, 12, 31, 20, tzinfo=UTC)
    assert period_end_before(moment, "Pacific/Auckland", QUARTERS) == date(2024, 12, 31)
    assert period_end_before(moment, "Europe/Oslo", QUARTERS) == date(2024, 9, 30)
    oslo = ScheduleSettings(days_after=2, at="7:30", timezone="Europe/Oslo")
    assert oslo.around(QUARTERS, moment) == (
        datetime(2024, 10, 2, 5, 30, tzinfo=UTC),
        datetime(2025, 1, 2, 6, 30, tzinfo=UTC),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("days_after = 0", "schedule.days_after: It should be greater than or equal to 1"),
        ('at = "24:00"', 'schedule.at: "24:00" is not a time of day'),
        ('timezone = "Europe/Olso"', 'Did you mean "Europe/Oslo"?'),
        ('cron = "0 6 5"', 'schedule.cron: "0 6 5" is not a schedule'),
        ('cron = "0 6 31 2 *"', "bad day-of-month"),
        ('cron = "0 6 5 * *"\nat = 07:00:00', "cron takes the place of days_after and at"),
        ("retry_hours = 0", "schedule.retry_hours: It should be greater than 0"),
    ],
)
def test_a_bad_schedule_is_refused_by_its_key(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_settings(project(tmp_path, settings=f"[schedule]\n{text}").settings_file)


def stored_run(as_of, done):
    """A run with results for `done`. If that has a segment, motor is split in two."""
    regions = ["north", "south"] if "motor/north" in done else []
    segments = {f"motor/{it}": {"line": "motor", "values": {"region": it}} for it in regions}
    lines = {name: {"selected": name in done} for name in [*done, *segments]}
    return runs.Run(None, {"as_of": as_of.isoformat(), "lines": lines, "segments": segments})


@pytest.fixture
def tried(monkeypatch):
    """Makes an attempt at the close due on 5 January 2024, and notes what it would close."""
    from runoff.flows import schedule

    closed = []

    def close(project, as_of, reason, line):
        closed.append((as_of, line))
        return "a run"

    monkeypatch.setattr(schedule, "look_for_extract", schedule.look_for_extract.fn)
    monkeypatch.setattr(schedule, "_close", close)
    monkeypatch.setattr(schedule, "failures", lambda project, run_id: {})
    return lambda opened, number: (schedule.attempt(opened, DUE, "UTC", number), closed)


def test_a_late_close_takes_the_period_it_was_due_for(tmp_path, tried):
    state, closed = tried(project(tmp_path, extracts(date(2024, 6, 30)), SETTINGS), 1)
    assert state.is_completed()
    assert closed == [(YEAR_END, None)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (None, "the inbox is empty"),
        (extracts(date(2023, 9, 30)), "no extract valued at 2023-12-31"),
        (extracts(YEAR_END) + "\n2023-12-31,2023-1", "claims.csv"),
    ],
    ids=["empty", "old", "cut short"],
)
def test_without_its_extract_a_close_waits_and_then_fails(tmp_path, tried, rows, message):
    opened = project(tmp_path, rows, SETTINGS)
    with opened.writing():  # It looks without the lock.
        state, _ = tried(opened, 12)
    assert state.name == "AwaitingRetry"
    assert state.state_details.scheduled_time > datetime.now(UTC) + timedelta(hours=5)
    state, closed = tried(opened, 13)
    assert state.is_failed()
    assert message in state.message
    assert closed == []
    assert not opened.loads.exists()


def test_a_missing_line_is_waited_for_and_then_left_out(tmp_path, tried):
    rows = [r for r in extracts(YEAR_END).splitlines() if not re.match("2023-12-31.*fire", r)]
    opened = project(tmp_path, "\n".join(rows), SETTINGS)
    state, closed = tried(opened, 1)
    assert (state.name, closed) == ("AwaitingRetry", [])
    state, closed = tried(opened, 13)
    assert state.is_failed()
    assert "no rows of fire" in state.message
    assert closed == [(YEAR_END, "motor")]


def test_a_file_that_grows_is_not_closed(tmp_path, tried, monkeypatch):
    from runoff.tasks import sensor

    opened = project(tmp_path, extracts(YEAR_END, ["motor"]), SETTINGS)

    def copying(seconds):
        write_rows(opened.inbox / "claims.csv", extracts(YEAR_END))

    monkeypatch.setattr(sensor, "time", SimpleNamespace(sleep=copying))
    state, closed = tried(opened, 13)
    assert "claims.csv is still being written" in state.message
    assert closed == []


@pytest.mark.parametrize(
    ("done", "name", "left"),
    [
        (["motor", "fire"], "Skipped", []),
        (["motor"], "Completed", ["fire"]),
        (["motor/north", "motor/south", "fire"], "Skipped", []),
        (["motor/north"], "Completed", ["fire", "motor"]),
    ],
)
def test_the_schedule_supersedes_no_result(tmp_path, tried, monkeypatch, done, name, left):
    earlier = stored_run(YEAR_END, done)
    monkeypatch.setattr(runs, "stored", lambda project: [earlier])
    state, closed = tried(project(tmp_path, extracts(YEAR_END), SETTINGS), 1)
    assert state.name == name
    assert closed == [(YEAR_END, line) for line in left]


def test_the_segments_of_the_last_close_are_not_waited_for(tmp_path, tried, monkeypatch):
    earlier = stored_run(date(2023, 9, 30), ["motor/north", "motor/south", "fire"])
    monkeypatch.setattr(runs, "stored", lambda project: [earlier])
    rows = [row for row in extracts(YEAR_END).splitlines() if row.startswith("2023-12-31")]
    state, closed = tried(project(tmp_path, "\n".join(rows), SETTINGS), 1)
    assert (state.name, closed) == ("Completed", [(YEAR_END, None)])


def until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "It did not happen."
        time.sleep(0.3)
    return found


@contextmanager
def serving(opened):
    """`runoff serve` as a process, with a client of the server that it starts."""
    from prefect.client.orchestration import SyncPrefectClient

    output = opened.root / "serve.log"
    with output.open("wb") as file:
        process = subprocess.Popen(
            [sys.executable, "-m", "runoff", "serve", "--project", opened.root, "--port", "0"],
            env=os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"},
            stdout=file,
            stderr=file,
            start_new_session=True,
        )

    def wait(condition):
        def while_alive():
            assert process.poll() is None, output.read_text()
            return condition()

        return until(while_alive)

    try:
        wait(lambda: "The next close is due" in output.read_text())
        page = re.search(r"page is at (http://127.0.0.1:(\d+))", output.read_text())
        with SyncPrefectClient(f"{page[1]}/api") as client:
            yield SimpleNamespace(
                process=process,
                output=output,
                client=client,
                wait=wait,
                page=page[1],
                port=int(page[2]),
            )
    finally:
        process.kill()
        process.wait()
        if os.name == "posix":  # A flow that it had started.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        print(output.read_text())


def is_free(port):
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def test_a_schedule_fires_on_a_real_server_and_a_line_is_rerun(tmp_path):
    import httpx
    from prefect.settings import temporary_settings
    from prefect.states import Running, Scheduled

    from runoff.flows.deployments import catch_up
    from runoff.tasks.artifact import name_of

    # The year ended half a year ago, so no period ends while the test runs.
    today, tomorrow = datetime.now(UTC).date(), datetime.now(UTC) + timedelta(hours=23)
    years = Calendar(12, (today.month + 5) % 12 + 1)
    as_of = years.end(years.period(today) - 1)
    settings = (
        f'{SETTINGS}cron = "0 {tomorrow.hour} * * *"\nretry_hours = 0.0001\n'
        f"[calendar]\nmonths = 12\nyear_end = {years.year_end}\n"
    )
    opened = project(tmp_path, None, settings)

    with serving(opened) as served:
        client = served.client
        closes = client.read_deployment_by_name(f"scheduled-close/{name_of(opened)}")
        reruns = client.read_deployment_by_name(f"rerun/{name_of(opened)}")

        def finished(run):
            served.wait(lambda: client.read_flow_run(run.id).state.is_final())
            return client.read_flow_run(run.id)

        assert "<html" in httpx.get(served.page, trust_env=False).text
        shown = httpx.get(f"{served.page}/api/admin/settings", trust_env=False).json()["server"]
        assert not shown["analytics_enabled"]

        def next_close():
            queued = [run for run in client.read_flow_runs() if run.auto_scheduled]
            return min(queued, key=lambda run: run.expected_start_time, default=None)

        # The server queues the schedule's closes. The first is brought forward, to save the wait.
        first = served.wait(next_close)
        assert first.expected_start_time == tomorrow.replace(minute=0, second=0, microsecond=0)
        client.set_flow_run_state(first.id, Scheduled(), force=True)
        # It finds no extract, and is tried again once that has come.
        served.wait(lambda: "AwaitingRetry" in served.output.read_text())
        write_rows(opened.inbox / "claims.csv", extracts(as_of, ["motor", ODD_LINE], years))
        first = finished(first)
        client.pause_deployment(closes.id)
        assert first.state.is_completed(), first.state
        assert (first.name, first.run_count > 1) == (f"Scheduled close at {as_of}", True)
        [run] = runs.stored(opened)
        assert (run.as_of, sorted(run.closed_lines)) == (as_of, [ODD_LINE, "motor"])
        [artifact] = client.read_artifacts()
        totals = runoff.sql("from totals where selected order by line", opened.root)
        assert [(row["line"], row["reserve"]) for row in json.loads(artifact.data)] == [
            (row.line, f"{row.reserve:,.0f}") for row in totals.itertuples()
        ]

        def rerun(line, reason):
            parameters = {"line": line, "reason": reason}
            return finished(
                client.create_flow_run_from_deployment(reruns.id, parameters=parameters)
            )

        again = rerun(ODD_LINE, "A late invoice")
        assert again.state.is_completed(), again.state
        assert again.name == f"Rerun {ODD_LINE}"
        _, new = runs.stored(opened)
        assert (new.as_of, new.manifest["reason"]) == (as_of, "A late invoice")
        assert new.lines == [ODD_LINE]

        # A close that a stop cut short is queued again at the next start.
        due = datetime.now(UTC)
        cut_short = client.create_flow_run_from_deployment(closes.id, state=Running())
        with temporary_settings({"api.url": f"{served.page}/api"}):
            assert catch_up(closes.id, due)
            [queued] = [r for r in client.read_flow_runs() if r.expected_start_time == due]
        assert queued.deployment_id == closes.id
        assert client.read_flow_run(cut_short.id).state.is_crashed()

        served.process.kill()
        until(lambda: is_free(served.port), 120)


def test_a_close_that_starts_years_late_looks_for_the_extract_of_its_time_and_gives_up(tmp_path):
    from prefect.client.orchestration import get_client
    from prefect.exceptions import Pause
    from prefect.flow_engine import run_flow
    from prefect.states import Scheduled

    from runoff.flows.schedule import scheduled_close
    from runoff.flows.server import prefect_server

    settings = f"{SETTINGS}retries = 1\nretry_hours = 0.0001"
    opened = project(tmp_path, extracts(date(2025, 12, 31)), settings)
    parameters = {"folder": str(opened.root), "timezone": "UTC"}
    with prefect_server(), get_client(sync_client=True) as client:
        late = client.create_flow_run(
            scheduled_close, parameters=parameters, state=Scheduled(scheduled_time=DUE)
        )
        for state in ("AwaitingRetry", "Failed"):
            with suppress(Pause):  # As the runner's process does.
                run_flow(scheduled_close, late, parameters, return_type="state")
            late = client.read_flow_run(late.id)
            assert late.state.name == state
    assert (late.name, late.run_count) == (f"Scheduled close at {YEAR_END}", 2)
    assert f"no extract valued at {YEAR_END}" in late.state.message


def test_a_failed_line_fails_the_flow_with_its_reason(tmp_path):
    from runoff.flows.schedule import rerun, show_result
    from runoff.flows.server import prefect_server

    rows = extracts(YEAR_END, ["motor"]).replace(",open,", ",open,-")
    opened = project(tmp_path, rows, SETTINGS)
    with prefect_server():
        state = rerun(str(opened.root), "motor", "A new extract", return_state=True)
        shown = show_result(str(opened.root), "2023-12-31_001", return_state=True)
    assert state.is_failed()
    assert (shown.type, shown.message) == (state.type, state.message)
    assert re.match("motor has no result. .*negative", state.message), state.message
