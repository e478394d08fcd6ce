"""The bridge from the opening to the closing reserve (the analysis of change).

    closing = opening + exchange on it - paid on earlier accidents - run-off result
              + cost of new accidents - paid on new accidents
              + lines without a prior - lines that have ended

A bridge is a row with an amount for each of `STEPS`. That of one line also has `line`, and `since`,
the date of its prior close. After the step `exchange` all is at the closing rates, so the payments
and the result here are without what the rates have added to them.
"""

from collections.abc import Sequence

from runoff.reports.line_data import LineData
from runoff.reports.style import CAUSE_NAMES
from runoff.warehouse.results.portfolio import RESERVED, Portfolio
from runoff.warehouse.rows import Row

_CAUSES = {cause: name for cause, name in CAUSE_NAMES.items() if cause != "exchange"}
RESULT_STEPS = _CAUSES | {"since_booked": "Change from the booked estimate"}
"""The parts of the run-off result. Figures booked before runoff do not tell its causes apart."""

STEPS = {
    "opening": "Opening reserve",
    "exchange": CAUSE_NAMES["exchange"],
    "paid": "Paid on earlier accidents",
    **RESULT_STEPS,
    "new_ultimate": "Cost of new accidents",
    "new_paid": "Paid on new accidents",
    "uncompared": "Lines without a prior",
    "ended": "Lines that have ended",
    "closing": "Closing reserve",
}
"""The label of each step. A step is an effect on the reserve, so a gain is negative."""


def of_line(line: LineData) -> Row:
    """The bridge of one line. Every step is measured: none is a balancing item.

    An origin that was only partly elapsed at the prior close counts among the new accidents.
    """
    steps: Row = dict.fromkeys(STEPS, 0.0) | {"closing": line.reserve}
    prior_origins = line.opening
    if line.prior is None or any(row["reserve"] is None for row in prior_origins):
        return steps | {"line": line.name, "since": None, "uncompared": line.reserve}
    since, pool = line.prior.as_of, line.prior.pool
    common = pool.origins(prior_origins, line.origins) if pool else {}

    def origin(row: Row) -> str:
        return str(common[row["origin"]].label if pool else row["origin"])

    def goes_on(row: Row) -> bool:
        end = common[row["origin"]].end if pool else row["origin_end"]
        return bool((row.get("cover_end") or end) > since)

    running = {origin(row) for row in [*line.origins, *prior_origins] if goes_on(row)}

    def new_accidents(key: str) -> float:
        """The rise in an amount on the origins whose accidents go on after the prior close."""
        now = sum(row[key] for row in line.origins if origin(row) in running)
        then = sum(row[key] for row in prior_origins if origin(row) in running)
        return float(now - then)

    if line.run_off:
        # A cause is null in the runs of the releases before it.
        steps |= {key: -(line.run_off[key] or 0.0) for key in ("paid", *_CAUSES)}
        on_paid = line.run_off["exchange_on_paid"] or 0.0
        steps["paid"] += on_paid
        steps["exchange"] = -(line.run_off["exchange"] or 0.0) - on_paid
    steps["exchange"] += sum(r["reserve_exchange"] for r in prior_origins if origin(r) in running)
    if line.prior.run is None:
        steps |= {"since_booked": steps["reestimation"], "reestimation": 0.0}
    return steps | {
        "line": line.name,
        "since": since,
        "opening": sum(row["reserve"] - row["reserve_exchange"] for row in prior_origins),
        "new_ultimate": new_accidents("ultimate"),
        "new_paid": -new_accidents("paid"),
    }


def of_ended_lines(portfolio: Portfolio) -> list[Row]:
    """The bridges of the lines that the prior close had, and the data no longer have.

    Each opens with the prior run's total reserve, since the run-off table leaves out an origin that
    was only partly elapsed.
    """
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


def of_parts(name: str, bridges: Sequence[Row]) -> Row:
    """The bridge of a line from those of its segments. `since` is the latest of their dates."""
    dates = [bridge["since"] for bridge in bridges if bridge["since"]]
    return of_all(bridges) | {"line": name, "since": max(dates, default=None)}


def result(bridge: Row) -> float:
    """The run-off result. Positive is a gain."""
    return -float(sum(bridge[cause] for cause in RESULT_STEPS))
