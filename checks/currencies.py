"""The checks of the exchange rates. A project without [fx] has none."""

from collections import defaultdict

from runoff.checks.outcome import Outcome
from runoff.warehouse.db import Connection, records
from runoff.warehouse.staging.fx.lines import unconverted


def with_rates_checked(db: Connection, outcomes: list[Outcome]) -> list[Outcome]:
    """The `outcomes` and those of the rates. A line that lacks a rate has no amounts to check."""
    problems: dict[tuple[str, bool], list[str]] = defaultdict(list)
    rows = records(db, "from line_currencies order by line, currency")
    for row in rows:
        problems[row["line"], row["rate"] is None] += filter(None, [row["problem"]])
    withheld = unconverted(db)
    return [outcome for outcome in outcomes if outcome.line not in withheld] + [
        outcome
        for line in dict.fromkeys(row["line"] for row in rows)
        for outcome in (
            Outcome.of(line, "records", "exchange_rates", "error", " ".join(problems[line, True])),
            Outcome.of(
                line, "records", "earlier_rates", "warning", " ".join(problems[line, False])
            ),
        )
    ]
