"""The reconciliation of the cube to the extract: no claim and no money is lost or invented."""

from runoff.checks.outcome import Outcome
from runoff.checks.validation import between, equal, offending_rows
from runoff.warehouse.db import Connection, script

_TOTALS = {
    "claims_reconcile": ("claims", "claims"),
    "paid_reconciles": ("paid", "paid"),
    "case_reconciles": ("case", "case estimates"),
}
"""For each check: the suffix of its columns in reconciliation.sql, and its noun in a message."""


def check_cube(db: Connection) -> list[Outcome]:
    frame = db.sql(script(__package__, "reconciliation")).df()
    suite = {
        name: equal(f"cube_{column}", f"extract_{column}") for name, (column, _) in _TOTALS.items()
    }
    suite["cells_within_calendar"] = between("cells_outside", 0, 0)
    outcomes = []
    for name, rows in offending_rows("cube", suite, frame).items():
        messages = {}
        for row in rows.to_dict("records"):
            if name in _TOTALS:
                column, noun = _TOTALS[name]
                cube, extract = row[f"cube_{column}"], row[f"extract_{column}"]
                text = f"The cube has {noun} of {cube}, but the extract of {extract}."
            else:
                text = f"{row['cells_outside']:,} cells of the cube lie outside the calendar."
            messages[row["line"]] = f"{text} This is a bug in runoff: please report it."
        outcomes += [
            Outcome.of(line, "cube", name, "error", messages.get(line)) for line in frame["line"]
        ]
    return outcomes
