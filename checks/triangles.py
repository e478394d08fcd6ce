"""The checks of the lines that have only a triangle."""

from runoff.checks.outcome import Outcome, Severity
from runoff.checks.validation import equal_to, offending_rows
from runoff.warehouse.db import Connection

_LINES = """
    with ends as (
        select line, origin, origin_end, max(period_end) as last_date, count(paid) as payments,
            lag(origin_end) over (partition by line order by origin_end) as previous,
            datediff('month', previous, origin_end) > origin_months as follows_gap
        from triangles group by line, origin, origin_end, origin_months
    )
    select line, max(last_date) as last_date, max(ends.last_date) = as_of() as missing_extract,
        sum(payments) > 0 as no_payments,
        arg_max(origin, origin_end) filter (ends.last_date < as_of()) as stale,
        stale is null or not missing_extract as stale_origins,
        arg_max(origin, origin_end) filter (follows_gap) as after_gap,
        after_gap is null as missing_origins
    from ends group by line order by line"""
"""A row per line. A column that is named after a check is true if the line passes it."""

_CHECKS: dict[str, tuple[Severity, str]] = {
    "missing_extract": (
        "error",
        "The triangle ends at {last_date:%Y-%m-%d}, before the valuation date. Add its latest "
        "diagonal, or close at that date.",
    ),
    "no_payments": (
        "warning",
        "The triangle has no payments, so the line has an ultimate but no reserve, and the total "
        "lacks it.",
    ),
    "stale_origins": (
        "warning",
        "Some origins have no cell at the valuation date (latest: {stale}), so what they have paid "
        "since their last one is not counted as paid. Add their cells, unless they are settled.",
    ),
    "missing_origins": (
        "warning",
        "The triangle lacks the origin before {after_gap}, which so has no reserve. Add its cells, "
        "as zeros if it has no claims.",
    ),
}


def check_triangles(db: Connection) -> list[Outcome]:
    frame = db.sql(_LINES).df()
    suite = {name: equal_to(name, True) for name in _CHECKS}
    failed = {name: rows.index for name, rows in offending_rows("triangles", suite, frame).items()}
    return [
        Outcome.of(
            row["line"],
            "records",
            name,
            severity,
            message.format_map(row) if index in failed[name] else None,
        )
        for index, row in enumerate(frame.to_dict("records"))
        for name, (severity, message) in _CHECKS.items()
    ]
