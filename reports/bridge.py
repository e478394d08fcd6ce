"""From the opening to the closing reserve."""

from collections.abc import Sequence

from runoff.reports.line_data import LineData
from runoff.reports.style import CAUSE_NAMES
from runoff.warehouse.results.portfolio import RESERVED, Portfolio, Row

STEPS = {
    "opening": "Opening reserve",
    "paid": "Paid on earlier accidents",
    **CAUSE_NAMES,
    "new_ultimate": "Cost of new accidents",
    "new_paid": "Paid on new accidents",
    "uncompared": "Lines without a prior",
    "ended": "Lines that have ended",
    "closing": "Closing reserve",
}
"""A bridge has each step's effect on the reserve, so a gain is negative in it."""


def of_line(line: LineData) -> Row:
    """No step is a plug. An origin that was part-elapsed at the prior close counts as new."""
    steps = dict.fromkeys(STEPS, 0.0) | {"closing": line.reserve}
    before = line.estimates(line.prior) if line.prior else []
    if line.prior is None or any(row["reserve"] is None for row in before):
        return steps | {"line": line.name, "since": None, "uncompared": line.reserve}
    since = line.prior.as_of

    def growth(key: str) -> float:
        now, then = (
            [r[key] for r in own if r["origin_end"] > since] for own in (line.origins, before)
        )
        return float(sum(now) - sum(then))

    steps |= {key: -line.run_off[key] for key in ("paid", *CAUSE_NAMES)} if line.run_off else {}
    return steps | {
        "line": line.name,
        "since": since,
        "opening": sum(row["reserve"] for row in before),
        "new_ultimate": growth("ultimate"),
        "new_paid": -growth("paid"),
    }


def of_ended_lines(portfolio: Portfolio) -> list[Row]:
    """From the prior's own total, since the run-off leaves out a part-elapsed origin."""
    run_index = portfolio.run_index
    priors = {
        line: run_index.find(run.manifest["priors"][line]["run_id"])
        for (day, line), run in run_index.current.items()
        if day == portfolio.run.as_of and line in run.ended_lines
    }
    return [
        dict.fromkeys(STEPS, 0.0)
        | {"line": line, "since": prior.as_of, "opening": row["reserve"], "ended": -row["reserve"]}
        for line, prior in priors.items()
        for row in portfolio.rows(prior, "totals", line, RESERVED)
    ]


def of_all(bridges: Sequence[Row]) -> Row:
    return {step: sum(bridge[step] for bridge in bridges) for step in STEPS}


def result(bridge: Row) -> float:
    """The run-off result. Positive is a gain."""
    return -float(sum(bridge[cause] for cause in CAUSE_NAMES))
