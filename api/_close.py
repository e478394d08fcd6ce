"""Closing a project."""

import filecmp
import logging
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, records, script
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.staging import inbox_dates, ingest
from runoff.warehouse.staging.valuation_dates import as_date, valuation_date
from runoff.warehouse.store import report_copies
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import create_views
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import DERIVED

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Close:
    """A published run, in brief."""

    run_id: str
    as_of: date
    folder: Path
    totals: pd.DataFrame
    """A row per line, model and measure, with the line's run-off result beside the selected one."""
    failed_lines: tuple[str, ...]
    """The lines that have no selected result."""
    errors: tuple[str, ...]
    warnings: tuple[str, ...]
    report: Path | None = None
    """The folder with copies of the page and the workbook that are free to edit."""


def close(
    project: str | Path = ".",
    as_of: date | str | None = None,
    reason: str | None = None,
    *,
    line: str | None = None,
    replay_from: date | str | None = None,
) -> Close:
    """Close every line at `as_of`, by default the latest period end in the inbox.

    With `line`, only that one is closed, by default at the date of its latest run. With
    `replay_from`, each earlier period end from then on that has no run is closed first.
    Bad input raises `InputError`. A line that fails is named in the result, and withholds no other.
    """
    opened, day, first = Project.open(project), as_date(as_of), as_date(replay_from)
    if line is not None and not (reason or "").strip():
        raise InputError("A rerun of one line needs a reason. Give it with --reason TEXT.")
    if line is not None and first:
        raise InputError("A replay closes every line. Leave out --line or --replay-from.")
    RunIndex.of(opened)
    ingest.inbox_files(opened, read_settings(opened.settings_file))  # Fail before the slow start.

    from runoff.flows.close import close as flow
    from runoff.flows.schedule import show_result
    from runoff.flows.server import prefect_server

    with prefect_server() as is_users_own:
        for earlier in _to_replay(opened, first, day) if first else ():
            log.info("Replaying %s", earlier)
            replayed = _summary(opened, flow(str(opened.root), earlier, reason, replayed=True))
            for error in replayed.errors:
                log.warning("Warning, at %s, %s", earlier, error)
        run_id = flow(str(opened.root), day, reason, line)
        if is_users_own:
            show_result(str(opened.root), run_id, return_state=True)
    return _summary(opened, run_id)


def demo(folder: str | Path = "runoff-demo") -> Close:
    """Write an example project of simulated claims, and close its last two quarters."""
    from runoff.simulation import demo as example

    project = Project(Path(folder).resolve())
    marker = project.root / "DEMO.txt"
    if not marker.exists():
        if project.inbox.exists() and any(project.inbox.iterdir()):
            raise InputError(f"{project.root} has an inbox of its own. Name a new folder.")
        Project.create(folder, example.settings())
        marker.write_text("The claims in this project are simulated by: runoff demo\n")
    log.info("Simulating an insurer in %s", project.root)
    lines = example.book()
    with naming_a_full_disk(project.root):
        example.write_inbox(lines, project.inbox)
    earlier, latest = example.QUARTER_ENDS[-2:]
    close(project.root, earlier)
    result = close(project.root, latest)
    truths = (f"{c.line.name} {c.true_rbns(latest) + c.true_ibnr(latest):,.0f}" for c in lines)
    log.info("The simulator knows the future. The true reserves are: %s", ", ".join(truths))
    return result


def _to_replay(project: Project, first: date, as_of: date | None) -> list[date]:
    settings = read_settings(project.settings_file)
    dates = set(inbox_dates.lines_by_date(project, settings))
    last = valuation_date(dates, settings.periods, as_of)
    if first > last:
        raise InputError(f"The replay would start after the close at {last}. Give an earlier date.")
    dates -= {run.as_of for run in RunIndex.of(project).runs if run.closed_lines}
    return sorted(day for day in dates if first <= day < last and settings.periods.is_end(day))


def _summary(project: Project, run_id: str) -> Close:
    with connect() as db:
        create_views(db, project, "totals run_off checks diagnostics", only=run_id)
        [run] = records(db, "from runs where run_id = ?", run_id)
        totals = db.sql(script("runoff.warehouse.results", "summary"), params=[run_id]).df()
        remarks = records(db, script("runoff.warehouse.results", "messages"), run_id)
    totals["as_of"] = totals["as_of"].dt.date

    def said(severity: str) -> tuple[str, ...]:
        return tuple(f"{r['line']}: {r['message']}" for r in remarks if r["severity"] == severity)

    return Close(
        run_id=run_id,
        as_of=run["as_of"],
        folder=project.results / run_id,
        totals=totals,
        failed_lines=tuple(run["failed_lines"]),
        errors=said("error"),
        warnings=said("warning"),
        report=_free_copy(project, run_id),
    )


def _free_copy(project: Project, run_id: str) -> Path | None:
    """None if the close could not write it: what lies there is then not this run's report."""
    folder = report_copies.folder_of(project, run_id)
    same, _, _ = filecmp.cmpfiles(project.results / run_id, folder, DERIVED, shallow=False)
    return folder if len(same) == len(DERIVED) else None
