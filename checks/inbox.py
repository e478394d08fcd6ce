"""The inbox as a close would read and check it. Nothing is fitted, and nothing is stored."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect, script
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.read_back import how_claims_are_divided, what_each_table_holds
from runoff.warehouse.store.project import Project


@dataclass(frozen=True, eq=False)
class Check:
    """What `check` read from the inbox, and what the checks of the data found.

    Attributes:
        as_of: The valuation date.
        lines: A row for each line: its `claims`, `paid` and `case_estimate`, the form of its data,
            and its periods. Compare these with your ledger.
        tables: A sentence for each file or sheet, on what it was taken to hold; and one for
            each amount, each dimension and each line that is split.
        left_out: The files, sheets, columns of amounts and later rows that were not read.
        failed_lines: The lines that a close would stop.
        errors: The failed checks that would stop those lines.
        warnings: The failed checks that stop no line.

    Examples:
        >>> import runoff
        >>> runoff.check("reserves").lines[["line", "first_origin", "last_origin", "paid"]]
            line first_origin last_origin    paid
        0  motor         2019        2024  5310.0
    """

    as_of: date
    lines: pd.DataFrame
    tables: tuple[str, ...]
    left_out: tuple[str, ...]
    failed_lines: tuple[str, ...]
    errors: tuple[str, ...]
    warnings: tuple[str, ...]


def check_inbox(project: Project, as_of: date | None, scratch: Path) -> Check:
    """Read the inbox, build the cube and run the checks of the data.

    The files are parsed into `scratch`, where a second call reuses them.
    """
    settings, left_out = read_settings(project.settings_file), list[str]()
    loads = ingest.stage(project, settings, scratch, left_out.append)
    with connect(scratch) as db:
        day = build_cube.build(db, loads, settings, as_of)
        # Great Expectations takes seconds to import, so an input error is raised before it.
        from runoff.checks.controls import check_controls
        from runoff.checks.cube import check_cube
        from runoff.checks.currencies import with_rates_checked
        from runoff.checks.layouts import check_layouts
        from runoff.checks.records import check_records
        from runoff.checks.segments import check_segments
        from runoff.checks.triangles import check_triangles

        outcomes = check_records(db, settings) + check_triangles(db) + check_cube(db)
        outcomes += check_controls(db, loads, settings, day) + check_layouts(db, loads, settings)
        outcomes = with_rates_checked(db, outcomes + check_segments(db, settings))
        lines = db.sql(script("runoff.warehouse.staging", "lines_read")).df()
        tables = tuple(what_each_table_holds(db, loads, settings, day))
        tables += tuple(how_claims_are_divided(db, settings))
        [(last_day,)] = db.sql("select max(last_day) from transaction_spans").fetchall()
    if as_of is None and last_day and last_day > day:
        left_out.append(
            f"The transactions after {day}, up to {last_day}, are not used: they end no period. "
            "If they are all there are up to its end, name that with --as-of."
        )
    failed = [
        outcome
        for outcome in sorted(outcomes, key=lambda outcome: outcome.line)
        if not outcome.passed
    ]
    return Check(
        as_of=day,
        lines=lines,
        tables=tables,
        left_out=tuple(left_out),
        failed_lines=tuple(dict.fromkeys(outcome.line for outcome in failed if outcome.stops)),
        errors=tuple(f"{outcome.line}: {outcome.message}" for outcome in failed if outcome.stops),
        warnings=tuple(
            f"{outcome.line}: {outcome.message}" for outcome in failed if not outcome.stops
        ),
    )
