"""The reconciliation of the claims to the general ledger's control totals.

An extract that was cut short still agrees with its own cube, so it takes an outside total to tell.
"""

from datetime import date
from typing import Any

import pandas as pd

from runoff.checks.outcome import Outcome, Severity
from runoff.checks.validation import at_most, offending_rows
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, insert, script
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import under
from runoff.warehouse.staging.fx.control_totals import in_report_currency
from runoff.warehouse.staging.fx.row_currencies import Currencies
from runoff.warehouse.staging.ingest import Load, placed_rows
from runoff.warehouse.staging.splitting import segments_of

ROUNDING = 1.0
"""The difference that is always allowed, since a general ledger may be kept in whole units."""

_TOTALS = ("paid", "case_estimate")


def check_controls(
    db: Connection, loads: list[Load], settings: Settings, as_of: date
) -> list[Outcome]:
    """Compare each line's paid and case estimates with the control file, if there is one.

    A difference beyond the tolerance stops the line if it is at the valuation date. At an earlier
    date it is a warning.
    """
    rows = [row for load in loads if load.kind == "control" for row in placed_rows(db, load)]
    if not rows:
        return []
    if currencies := Currencies.read(db, loads, settings):
        rows = in_report_currency(db, loads, currencies, as_of)
    _register(db, rows)
    line_of_branch = _register_branches(db, {row["line"] for row in rows})
    frame = db.sql(script(__package__, "controls")).df()
    frame["line"] = [line_of_branch.get(name, name) for name in frame["line"]]
    tolerance = [settings.of_line(line).tolerance.control_totals for line in frame["line"]]
    for name in _TOTALS:
        frame[f"{name}_gap"] = (frame[f"cube_{name}"].fillna(0) - frame[name]).abs().fillna(0)
        frame[f"{name}_limit"] = (frame[name].abs().fillna(0) * tolerance).clip(lower=ROUNDING)
    suite = {name: at_most(f"{name}_gap", f"{name}_limit") for name in _TOTALS}
    differences: dict[tuple[str, bool], list[str]] = {}
    for name, offending in offending_rows("controls", suite, frame).items():
        for row in offending.to_dict("records"):
            is_current = row["valuation_date"].date() == as_of
            differences.setdefault((row["line"], is_current), []).append(_difference(name, row))

    lines_with_totals = {
        line_of_branch.get(row["line"], row["line"])
        for row in rows
        if row["valuation_date"] == as_of
    }
    lines = {row[0] for row in db.sql("select distinct line from origins").fetchall()}
    remedy = (
        "Correct the extract or the control file, or raise control_totals under "
        "[reserving.tolerance]."
    )
    outcomes = []
    for line in sorted(lines | {line for line, _ in differences}):
        current, earlier = differences.get((line, True)), differences.get((line, False))
        problems: list[tuple[str, Severity, str | None]] = [
            ("control_totals", "error", " ".join([*current, remedy]) if current else None),
            ("earlier_control_totals", "warning", earlier[-1] if earlier else None),
            (
                "control_totals_given",
                "warning",
                None
                if line in lines_with_totals
                else f"The control file has no totals at {as_of}.",
            ),
        ]
        outcomes += [
            Outcome.of(line, "controls", name, severity, problem)
            for name, severity, problem in problems
        ]
    return outcomes


def _register(db: Connection, rows: list[dict[str, Any]]) -> None:
    """Create the table `controls`. Two rows for one line and date must agree."""
    seen: dict[tuple[str, date], dict[str, Any]] = {}
    for row in rows:
        first = seen.setdefault((row["line"], row["valuation_date"]), row)
        if any(first[name] != row[name] for name in _TOTALS):
            raise InputError(
                f"{first['place']} and {row['place']} both give the totals of {row['line']} at "
                f"{row['valuation_date']}. Keep one row for each line and date."
            )
    db.execute("""create or replace temp table controls (
        line text, valuation_date date, paid double, case_estimate double, place text)""")
    columns = ("line", "valuation_date", *_TOTALS, "place")
    insert(db, "controls", [[row[name] for name in columns] for row in seen.values()])


def _register_branches(db: Connection, names: set[str]) -> dict[str, str]:
    """Create `control_branches`, with the segments of each branch among `names`.

    Returns the line of each such branch, which a difference stops as a whole.
    """
    segments = segments_of(db)
    rows = [
        (name, segments[member].line, member)
        for name in sorted(names)
        for member in under(name, segments)
        if name != segments[member].line
    ]
    db.execute(f"""
        create or replace temp view segments_cube as from {"segments" if rows else "main"}.cube;
        create or replace temp table control_branches (branch text, whole_line text, segment text)
    """)
    insert(db, "control_branches", rows)
    return {name: line for name, line, _ in rows}


def _difference(name: str, row: dict[Any, Any]) -> str:
    claims_total = row[f"cube_{name}"]
    claims_text = "none" if pd.isna(claims_total) else f"{claims_total:,.2f}"
    return (
        f"{row['place']}: the general ledger has {name} of {row[name]:,.2f} at "
        f"{row['valuation_date']:%Y-%m-%d}, but the claims have {claims_text}."
    )
