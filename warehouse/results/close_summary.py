"""What a close hands back to its caller, read from the stored run."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.warehouse.db import connect, records, script
from runoff.warehouse.results.messages import Rank, read_messages
from runoff.warehouse.store import report_copies
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import create_views


@dataclass(frozen=True, eq=False)
class Close:
    """The summary of a stored run, as `close` and `demo` return it.

    Attributes:
        run_id: The run's name: its valuation date and a serial number.
        as_of: The valuation date.
        folder: The folder of the run's result tables.
        totals: A row for each line, model and measure, with its reserve and standard error. The
            row that is `selected` also has the line's run-off result.
        failed_lines: The lines that have no selected result.
        errors: The failed checks and fits that stopped those lines.
        warnings: The findings that stopped no line.
        report: The folder with copies of the report and the workbook that are free to edit, or
            None if the close could not write them.

    Examples:
        >>> import runoff
        >>> result = runoff.close("reserves")
        >>> result.run_id, result.failed_lines
        ('2024-12-31_002', ())
        >>> result.totals[["line", "model", "measure", "selected"]]
            line model measure  selected
        0  motor  mack    paid      True
    """

    run_id: str
    as_of: date
    folder: Path
    totals: pd.DataFrame
    failed_lines: tuple[str, ...]
    errors: tuple[str, ...]
    warnings: tuple[str, ...]
    report: Path | None = None


def summarise_close(project: Project, run_id: str) -> Close:
    with connect() as db:
        create_views(db, project, "totals run_off", only=run_id)
        [run] = records(db, "from runs where run_id = ?", run_id)
        totals = db.sql(script(__package__, "summary"), params=[run_id]).df()
    totals["as_of"] = totals["as_of"].dt.date
    messages = read_messages(project, run_id)
    return Close(
        run_id=run_id,
        as_of=run["as_of"],
        folder=project.results / run_id,
        totals=totals,
        failed_lines=tuple(run["failed_lines"]),
        errors=tuple(str(it) for it in messages if it.rank == Rank.ERROR),
        warnings=tuple(str(it) for it in messages if it.rank != Rank.ERROR),
        report=report_copies.folder_if_current(project, run_id),
    )
