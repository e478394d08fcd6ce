"""The commands of the audit trail. Each returns its exit code."""

import logging
import shutil
import textwrap
from argparse import Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import runoff
from runoff.cli.output import printable, show, show_frame, show_json
from runoff.cli.terminal import showing_progress

if TYPE_CHECKING:
    import pandas as pd

    from runoff.warehouse.segments import Segments
    from runoff.warehouse.store.run_index import RunIndex

log = logging.getLogger(__name__)

_BRIDGE = ["opening_reserve", "paid", "closing_reserve", "result", "percentile"]
_BESIDE_DETAILS = 44
"""The width of a run's id, status and reserve, with the gaps between the columns."""


def runs(arguments: Namespace) -> int:
    frame = runoff.runs(arguments.project)
    if arguments.format == "table":
        from runoff.warehouse.store.project import Project
        from runoff.warehouse.store.runs import stored

        segments = {run.id: run.segments for run in stored(Project.open(arguments.project))}
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        details = [_details(row, segments[row["run_id"]]) for row in rows]
        frame = frame[["run_id", "status", "reserve"]].assign(details=details)
    show_frame(arguments.format, frame, digits=0)
    return 0


def history(arguments: Namespace) -> int:
    frame = runoff.history(arguments.project, arguments.line, arguments.origin)
    if arguments.format == "table":
        frame = _with_models_in_words(frame, arguments.project)
        frame = frame.drop(columns=["as_of", "latest_as_of"])
    show_frame(arguments.format, frame, digits=0)
    return 0


def run_off(arguments: Namespace) -> int:
    frame = runoff.run_off(
        arguments.project, arguments.run_id, since=arguments.since, by_origin=arguments.by_origin
    )
    if arguments.format == "table":
        from runoff.cli.tree import with_subtotals
        from runoff.warehouse.store.project import Project
        from runoff.warehouse.store.runs import stored

        if not arguments.by_origin:
            frame = with_subtotals(frame, stored(Project.open(arguments.project)))
        _run_off_tables(frame)
    else:
        show_frame(arguments.format, frame)
    return 0


def diff(arguments: Namespace) -> int:
    if arguments.format == "table":
        import pandas as pd

        from runoff.warehouse.results.selected_models import differences

        find = _run_index(arguments.project).find
        rows = differences(find(arguments.a), find(arguments.b))
        frame = pd.DataFrame(rows, columns=["part", "item", "a", "b", "change"], dtype=object)
    else:
        frame = runoff.diff(arguments.a, arguments.b, arguments.project)
    if frame.empty:
        log.info("The two runs have the same data, settings, versions and numbers.")
    show_frame(arguments.format, frame)
    return 0


def approve(arguments: Namespace) -> int:
    head = runoff.approve(
        arguments.run_id, arguments.project, by=arguments.by, comment=arguments.comment
    )
    log.info("Keep this hash outside the project. With verify --head it proves the record so far:")
    print(head)
    return 0


def verify(arguments: Namespace) -> int:
    result = runoff.verify(arguments.project, arguments.head)
    if arguments.format == "json":
        show_json(asdict(result))
    elif result.faults or arguments.format == "csv":
        show(arguments.format, ["fault"], [[fault] for fault in result.faults])
    else:
        print(f"Verified {result.events} events, {result.loads} loads and {result.runs} runs.")
        print(f"The last event's hash is {result.head}" if result.head else "The ledger is empty.")
    for note in result.redrawn:
        log.info("%s", note)
    if result.faults:
        log.error("The project does not verify. %s", "\n".join(result.remedies))
    return 1 if result.faults else 0


def reproduce(arguments: Namespace) -> int:
    with showing_progress():
        frame = runoff.reproduce(arguments.run_id, arguments.project)
    is_table = arguments.format == "table"  # The corrections have been said above it.
    show_frame(arguments.format, frame.drop(columns="corrected_since") if is_table else frame)
    same = bool(frame["same"].all())
    log.info("The run is reproduced." if same else "The run is NOT reproduced.")
    return 0 if same else 1


def _details(run: dict[Any, Any], segments: "Segments") -> str:
    """What else there is to say of a run, in lines that fit the terminal."""
    from runoff.warehouse.results.tree import in_short

    lines, failed, booked = (
        ", ".join(in_short(list(run[name]), segments))
        for name in ("lines", "failed_lines", "booked_lines")
    )
    maker = f" by {run['created_by']}" if run["created_by"] else ""
    facts = {
        "Made": f"{run['created_at']:%Y-%m-%d %H:%M} UTC{maker}",
        "Approved by": run["approved_by"],
        "Lines": lines,
        "Failed": failed,
        "Booked": booked or "none",
        "Supersedes": run["supersedes"],
        "Reason": run["reason"],
    }
    width = max(shutil.get_terminal_size().columns - _BESIDE_DETAILS, 30)
    return "\n".join(
        textwrap.fill(printable(f"{title}: {fact}"), width, subsequent_indent="  ")
        for title, fact in facts.items()
        if fact
    )


def _run_index(project: str) -> "RunIndex":
    from runoff.warehouse.store.project import Project
    from runoff.warehouse.store.run_index import RunIndex

    return RunIndex.of(Project.open(project))


def _with_models_in_words(history: "pd.DataFrame", project: str) -> "pd.DataFrame":
    from runoff.warehouse.results.selected_models import in_words
    from runoff.warehouse.results.table_cache import TableCache

    tables, find, history = TableCache(), _run_index(project).find, history.copy()
    for (run_id, line), rows in history[history["model"] == "booked"].groupby(["run_id", "line"]):
        history.loc[rows.index, "model"] = in_words(tables, find(str(run_id)), str(line))
    return history


def _run_off_tables(frame: "pd.DataFrame") -> None:
    from runoff.warehouse.store.schemas import CAUSES

    keys = [name for name in ("line", "origin") if name in frame]
    is_booked = frame["prior_run_id"].isna()
    opening = frame["prior_run_id"].where(~is_booked, "booked " + frame["prior_as_of"].astype(str))
    frame = frame.assign(prior_run_id=opening)
    compared = [
        name
        for name in frame.columns
        if name.startswith(("expected_", "actual_")) and name not in CAUSES
    ]
    parts: dict[str, list[str]] = {
        f"The run-off up to {frame['as_of'].iloc[0]}. Positive is a gain.": [
            "prior_run_id",
            *_BRIDGE,
        ],
        "Its causes": [name for name in CAUSES if frame[name].any()],
        "Actual against expected": compared,
    }
    for title, names in parts.items():
        print(f"{title}\n")
        show_frame(
            "table", frame[[*keys, *names]].rename(columns=lambda n: n.replace("_", " ")), digits=0
        )
        print()
    if on_paid := frame["exchange_on_paid"].sum():
        print(
            "The result includes exchange, and paid what the rates have added to earlier payments "
            f"({on_paid:+,.0f}). Actual against expected, and the percentile, are without exchange."
        )
    if is_booked.any():
        print(
            "Figures booked before runoff give no expected development, so all but the "
            "restatement is shown as reestimation."
        )
