"""The suite on the lines that have only a triangle."""

from runoff.checks.outcome import Outcome
from runoff.checks.validation import offending_rows, only
from runoff.warehouse.engine import Connection

_LINES = """
    select line, max(period_end) as last_date, last_date = as_of() as is_current,
        count(paid) > 0 as has_payments
    from triangles group by line order by line"""


def check_triangles(db: Connection) -> list[Outcome]:
    frame = db.sql(_LINES).df()
    suite = {name: only(name, True) for name in ("is_current", "has_payments")}
    failed = {name: rows.index for name, rows in offending_rows("triangles", suite, frame).items()}
    outcomes = []
    for index, row in enumerate(frame.to_dict("records")):
        stale = (
            f"The triangle ends at {row['last_date']:%Y-%m-%d}, before the valuation date. Add its "
            "latest diagonal, or close at that date."
        )
        unpaid = (
            "The triangle has no payments, so the line has an ultimate but no reserve, and the "
            "total lacks it."
        )
        outcomes += [
            Outcome.of(
                row["line"],
                "records",
                "missing_extract",
                "error",
                stale if index in failed["is_current"] else None,
            ),
            Outcome.of(
                row["line"],
                "records",
                "no_payments",
                "warning",
                unpaid if index in failed["has_payments"] else None,
            ),
        ]
    return outcomes
