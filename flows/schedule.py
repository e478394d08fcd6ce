"""The flows around a close: the scheduled one, the rerun, and the result on Prefect's page."""

import sys
from datetime import UTC, date, datetime, timedelta
from typing import Any

from prefect import State, flow
from prefect.client.orchestration import get_client
from prefect.exceptions import Pause
from prefect.runtime import flow_run
from prefect.states import AwaitingRetry, Completed, Failed

from runoff.flows.close import close
from runoff.tasks.artifact import failures, show_reserves
from runoff.tasks.sensor import look_for_extract
from runoff.warehouse import disk
from runoff.warehouse.config.schedule import period_end_before
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project

REASON = "Scheduled close"


def _name_of_close() -> str:
    try:
        settings = read_settings(Project.open(flow_run.parameters["folder"]).settings_file)
    except (InputError, OSError):  # The flow meets the same error, and reports it.
        return REASON
    due, timezone = flow_run.scheduled_start_time, flow_run.parameters["timezone"]
    return f"{REASON} at {period_end_before(due, timezone, settings.periods)}"


def _tell_the_terminal(flow: object, flow_run: object, state: State[Any]) -> None:
    print(f"{state.name}: {state.message!r}", file=sys.stderr)


@flow(
    name="scheduled-close",
    flow_run_name=_name_of_close,
    persist_result=False,
    on_completion=[_tell_the_terminal],
    on_failure=[_tell_the_terminal],
)
def scheduled_close(folder: str, timezone: str) -> State[Any]:
    """Close the period that ended before the scheduled time, once its extract has come."""
    due, number = flow_run.scheduled_start_time, flow_run.run_count
    state = attempt(Project.open(folder), due, timezone, number)
    if state.is_scheduled():
        # The server keeps the wait, so it outlasts a restart and holds up no other run.
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(flow_run.id, state)
        _tell_the_terminal(scheduled_close, flow_run, state)
        raise Pause(state=state)  # Ends this process and leaves the state, as a suspension does.
    return state


def attempt(project: Project, due: datetime, timezone: str, number: int) -> State[Any]:
    """Try to close. Returns the outcome, or when to try again. Attempts are numbered from 1."""
    settings = read_settings(project.settings_file)
    as_of = period_end_before(due, timezone, settings.periods)
    arrival = look_for_extract(project, settings, as_of)
    if arrival.problem and number <= settings.schedule.retries:
        retry_time = datetime.now(UTC) + timedelta(hours=settings.schedule.retry_hours)
        return AwaitingRetry(scheduled_time=retry_time, message=arrival.problem)

    at_date = [run for run in runs.stored(project) if run.as_of == as_of]
    with_result = {name for run in at_date for name in run.closed_lines}
    closed_lines = {
        line
        for run in at_date
        for line, names in run.whole_lines.items()
        if with_result.issuperset(names)
    }
    if arrival.problem or with_result:
        # Line by line: a close of all would carry a missing line's old data forward.
        run_ids = [
            _close(project, as_of, REASON, line) for line in sorted(arrival.lines - closed_lines)
        ]
    else:
        run_ids = [_close(project, as_of, REASON, None)]
    if not run_ids and not arrival.problem:
        return Completed(name="Skipped", message=f"Every line has a result at {as_of} already.")
    return _outcome(project, run_ids, arrival.problem)


@flow(
    name="rerun",
    flow_run_name="Rerun {line}",
    persist_result=False,
    on_completion=[_tell_the_terminal],
    on_failure=[_tell_the_terminal],
)
def rerun(folder: str, line: str, reason: str, as_of: date | None = None) -> State[Any]:
    """Make a new run that supersedes one line's result.

    Args:
        folder: The project's folder.
        line: The line to close again.
        reason: Why. It is stored with the run.
        as_of: The valuation date, if not the latest.
    """
    if not reason.strip():
        return Failed(message="A rerun needs a reason. Run it again with one.")
    project = Project.open(folder)
    return _outcome(project, [_close(project, as_of, reason, line)])


@flow(name="result", flow_run_name="Result of run {run_id}", persist_result=False)
def show_result(folder: str, run_id: str) -> State[Any]:
    """Show a stored run's reserves, and fail if one of its lines did."""
    project = Project.open(folder)
    show_reserves(project, run_id)
    return _outcome(project, [run_id])


def _close(project: Project, as_of: date | None, reason: str, line: str | None) -> str:
    name = "Close" + (f" {line}" if line else "") + (f" at {as_of}" if as_of else "")
    named = close.with_options(flow_run_name=lambda: name)
    with disk.cleaning_up_on_sigterm(insist=True):  # Prefect alone would wait for the fits.
        run_id = named(str(project.root), as_of, reason, line)
    show_reserves(project, run_id)
    return run_id


def _outcome(project: Project, run_ids: list[str], problem: str | None = None) -> State[Any]:
    problems = [problem] if problem else []
    for run_id in run_ids:
        problems += [
            f"{line} has no result. {why}" for line, why in failures(project, run_id).items()
        ]
    stored = f"Stored run {', '.join(run_ids)}." if run_ids else "Nothing was closed."
    return Failed(message=" ".join([*problems, stored])) if problems else Completed(message=stored)
