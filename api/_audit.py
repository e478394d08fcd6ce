"""The audit trail: what was predicted, what happened, who approved it, and whether it holds."""

import getpass
import logging
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.models.core.periods import Calendar, parse_label, parse_span
from runoff.warehouse.db import script
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.errors import InputError, choose_line
from runoff.warehouse.results import run_off as analysis
from runoff.warehouse.store import audit, run_diff
from runoff.warehouse.store.audit import Verification
from runoff.warehouse.store.editions import corrections_since
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import query
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run, versions

log = logging.getLogger(__name__)

__all__ = ["Verification"]


def runs(project: str | Path = ".") -> pd.DataFrame:
    """A row for each run, with the total of its selected reserves."""
    text = """select runs.*, reserve from runs left join (
        select run_id, sum(reserve order by line) as reserve from totals where selected group by 1
    ) using (run_id) order by as_of, run_id"""
    frame: pd.DataFrame = query(Project.open(project), text).to_pandas()
    return frame


def history(
    project: str | Path = ".", line: str | None = None, origin: str | None = None
) -> pd.DataFrame:
    """Every selected estimate of each origin's ultimate, beside what has been paid since."""
    opened = Project.open(project)
    year_end = RunIndex.of(opened).find(None).calendar.year_end
    frame: pd.DataFrame = query(opened, script("runoff.warehouse.results", "history")).to_pandas()
    if line is not None:
        frame = frame[frame["line"] == choose_line(line, sorted(set(frame["line"])))]
    if origin is not None:
        try:
            span = parse_span(str(origin), year_end)
        except ValueError as error:
            raise InputError(str(error)) from None

        def lies_inside(label: str) -> bool:
            start, months = parse_label(label, year_end) or (-1, 1)
            return start in span and start + months - 1 in span

        inside = frame["origin"].map(lies_inside)
        if not inside.any():
            raise InputError(
                f"No origin lies in {origin}: they run from {frame['origin'].min()} to "
                f"{frame['origin'].max()}."
            )
        frame = frame[inside]
    return frame.reset_index(drop=True)


def run_off(
    project: str | Path = ".",
    run: str | None = None,
    *,
    since: date | str | None = None,
    by_origin: bool = False,
) -> pd.DataFrame:
    """The run-off of a run, or of the position at a date, by default the latest.

    `since` is "year-end", a date or a run. By default it is each line's last close.
    """
    run_index = RunIndex.of(Project.open(project))
    last = run_index.find(None if run is None else str(run))
    run_by_line = {line: own for (day, line), own in run_index.current.items() if day == last.as_of}
    if run == last.id:
        run_by_line = dict.fromkeys([*last.closed_lines, *last.ended_lines], last)
    name, frames = "run_off" if by_origin else "run_off_totals", []
    for own in {each.id: each for each in run_by_line.values()}.values():
        if since is None:
            rows = pd.read_parquet(own.checked_table(name))
        else:
            chosen = _priors(run_index, own, str(since))
            rows = analysis.analyse(
                own.folder,
                own.id,
                own.as_of,
                chosen,
                {line: own.base_model(line) for line in own.lines},
            )[name].to_pandas()
        frames.append(
            rows[[run_by_line.get(line, own) is own for line in rows["line"]]]
            if len(rows)
            else rows
        )
    if not any(len(frame) for frame in frames):
        raise InputError(
            f"Run {last.id} has no earlier close to be compared with. See close --replay-from."
        )
    frame = pd.concat(frames).sort_values("line", kind="stable", ignore_index=True)
    wanted = {*last.lines, *(line for line, own in run_by_line.items() if line in own.lines)}
    if missing := sorted(wanted - set(frame["line"])):
        log.warning(
            "Warning: the run-off leaves out %s, for want of a reserve at one of the two dates.",
            ", ".join(missing),
        )
    return frame


def diff(a: str, b: str, project: str | Path = ".") -> pd.DataFrame:
    """A row for each difference between two runs: in data, settings, versions and numbers."""
    run_index = RunIndex.of(Project.open(project))
    rows = run_diff.between(run_index.find(a), run_index.find(b))
    return pd.DataFrame(rows, columns=["part", "item", "a", "b", "change"], dtype=object)


def approve(
    run: str, project: str | Path = ".", *, by: str | None = None, comment: str | None = None
) -> str:
    """Make the run's results the booked ones. Returns the hash of the ledger's new last event."""
    opened = Project.open(project)
    found = RunIndex.of(opened).find(run)
    event = audit.approve(opened, found, getpass.getuser() if by is None else by, comment)
    log.info("%s approved run %s: %s.", event["by"], found.id, ", ".join(found.closed_lines))
    run_index = RunIndex.of(opened)
    approved, booked = {e["run_id"] for e in run_index.approvals}, run_index.booked
    for (day, line), latest in sorted(run_index.current.items(), key=lambda item: item[0]):
        if day == found.as_of and line in latest.closed_lines:
            if (own := booked[day, line]) is not latest:
                log.warning(
                    "Warning: %s is booked from run %s, and not from the later %s.",
                    line,
                    own.id,
                    latest.id,
                )
            elif latest.id not in approved:
                log.warning("Warning: %s is from run %s, which is not approved.", line, latest.id)
    return str(event["hash"])


def verify(project: str | Path = ".", head: str | None = None) -> Verification:
    """Check the ledger's chain and every load and result. `head` is a hash that it must hold."""
    return audit.verify(Project.open(project), head)


def reproduce(run: str, project: str | Path = ".") -> pd.DataFrame:
    """Make a run again from its stored loads and settings, and say of each table if it is the same.

    It reads no inbox, reuses no fit and stores nothing. Where a table differs, `corrected_since`
    names the wrong results that have been corrected since, and may be the cause.
    """
    opened = Project.open(project)
    found = RunIndex.of(opened).find(run)
    for name, then in found.manifest["versions"].items():
        if (now := versions().get(name)) != then:
            log.warning("Warning: the run was made with %s %s, and this is %s.", name, then, now)

    from runoff.flows.close import reproduce as flow
    from runoff.flows.server import prefect_server

    with prefect_server(), scratch_folder() as scratch:
        rows = run_diff.against(found, flow(str(opened.root), found.id, str(scratch)))
    tables, corrected = pd.DataFrame(rows), " ".join(corrections_since(found.manifest))
    if corrected and not tables["same"].all():
        log.warning("Corrected since the run was made: %s", corrected)
    tables["corrected_since"] = None
    tables.loc[~tables["same"], "corrected_since"] = corrected or None
    return tables


def _priors(run_index: RunIndex, run: Run, since: str) -> dict[str, analysis.PriorClose]:
    if since == "year-end":
        years = Calendar(12, run.calendar.year_end)
        since = years.end(years.period(run.as_of) - 1).isoformat()
    prior = run_index.find(since)
    if prior.as_of >= run.as_of:
        raise InputError(
            f"Run {prior.id} is not of an earlier date than {run.id}. Name one that is."
        )
    if since == prior.id:  # Its results count, whichever are booked.
        run_index = RunIndex(run_index.runs, [*run_index.approvals, {"run_id": prior.id}])
    present = None if run.manifest["line"] else run.lines
    chosen = analysis.priors(run_index, prior.as_of, run.as_of, run.closed_lines, present)
    for problem in analysis.incomparable(chosen, run.calendar).values():
        raise InputError(problem)
    return chosen
