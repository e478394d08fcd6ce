"""The checks of the results: they are finite, and their parts add up."""

import pandas as pd

from runoff.checks.outcome import EXAMPLES, Outcome
from runoff.checks.validation import at_most, between, equal_to, offending_rows
from runoff.models.core.text import listing
from runoff.warehouse.db import Connection, script
from runoff.warehouse.segments import Segments, line_of
from runoff.warehouse.store.schemas import CAUSES

type FitKey = tuple[str, str, str]
"""A fit's line, model and measure."""

_NOISE = 1e-9
_GAPS = {
    "reserve_is_ultimate_less_paid": ("reserve_gap", "The reserve is not ultimate less paid"),
    "parts_add_up": ("parts_gap", "RBNS and IBNR do not add up to the reserve"),
    "cash_flows_add_up": ("cash_gap", "The cash flows do not add up to the reserve"),
    "paid_matches_cube": ("paid_gap", "Paid differs from the cube's"),
    "origins_add_up": ("total_gap", "The origins do not add up to the total"),
}


def check_results(db: Connection, needed: set[FitKey]) -> tuple[list[Outcome], set[FitKey]]:
    """Check the tables `reserves`, `totals`, `cash_flows` and `cube` against each other.

    Returns the outcomes, and the fits that failed any check. A failure is an error in a fit that
    its line's result needs (`needed`), and a warning in any other.
    """
    frame = db.sql(script(__package__, "results")).df()
    frame["finite"] = frame["finite"].fillna(False).astype(bool)
    suite = {"finite": equal_to("finite", True)}
    suite |= {name: between(column, -_NOISE, _NOISE) for name, (column, _) in _GAPS.items()}
    findings = {"finite": "A figure is missing or infinite"}
    findings |= {name: text for name, (_, text) in _GAPS.items()}
    sizes = frame["line"].value_counts(sort=False)
    outcomes: list[Outcome] = []
    failed_fits: set[FitKey] = set()
    for name, rows in offending_rows("results", suite, frame).items():
        for line, population in zip(sizes.index, sizes, strict=True):
            offending = rows[rows["line"] == line].to_dict("records") if len(rows) else []
            fits = {(row["line"], row["model"], row["measure"]) for row in offending}
            failed_fits |= fits
            models = ", ".join(sorted(f"{model}:{measure}" for _, model, measure in fits))
            examples = [
                f"{row['model']}:{row['measure']} {row['origin']}" for row in offending[:EXAMPLES]
            ]
            outcomes.append(
                Outcome(
                    line=line,
                    suite="results",
                    check_name=name,
                    severity="warning" if fits and not fits & needed else "error",
                    passed=not offending,
                    offenders=len(offending),
                    population=population,
                    examples="; ".join(examples) or None,
                    message=f"{findings[name]} in {models}, which is left out."
                    if offending
                    else None,
                )
            )
    return outcomes, failed_fits


def check_net(reserves: pd.DataFrame) -> list[Outcome]:
    """Warn of a line in which the ceded reserve of an origin exceeds its gross reserve.

    This can happen because recoveries follow the case estimates, and a model's reserve may be
    lower.
    """
    ceding = reserves[reserves["selected"] & (reserves["ceded_reserve"] > 0)]
    if ceding.empty:
        return []
    suite = {"net": at_most("ceded_reserve", "limit")}
    failed = offending_rows("net", suite, ceding.assign(limit=ceding["reserve"] + 1e-6))
    negative_lines = set(failed["net"]["line"])
    problem = "The recoveries exceed the reserve of an origin, whose net reserve is negative."
    return [
        Outcome.of(
            line, "results", "net_reserve", "warning", problem if line in negative_lines else None
        )
        for line in ceding["line"].unique()
    ]


def check_expenses(reserves: pd.DataFrame, segments: Segments) -> list[Outcome]:
    """Warn of an origin of a whole line that has a reserve, but a negative handling expense.

    The warning goes to the line's first segment, since one of recoveries is rightly negative.
    """
    valued = reserves[reserves["selected"] & reserves["expense"].notna()]
    outcomes = []
    for line, rows in valued.groupby(valued["line"].map(lambda name: line_of(name, segments))):
        sums = rows.groupby("origin")[["reserve", "expense"]].sum()
        if len(negative := sums[(sums["reserve"] > 0) & (sums["expense"] < 0)]):
            problem = (
                f"The handling expense of {line} is negative for {listing(list(negative.index))}, "
                f"at {negative['expense'].sum():,.2f}: the reserve there is under half the case "
                "estimates. Check the reserve, or give the expense as a share of it."
            )
            outcomes.append(
                Outcome.of(rows["line"].min(), "results", "expense_sign", "warning", problem)
            )
    return outcomes


def check_run_off(frame: pd.DataFrame) -> list[Outcome]:
    """Check that the causes add up to the run-off result. None of them is a balancing item."""
    if frame.empty:
        return []
    amounts = frame["opening_reserve"].abs() + frame["paid"].abs()
    size = 1 + amounts.groupby(frame["line"]).transform("sum")
    gap = (frame[list(CAUSES)].sum(axis=1, skipna=False) - frame["result"]) / size
    problem = "The causes do not add up to the run-off result."
    return _sums_agree("causes_add_up", frame[["line"]].assign(gap=gap / 1e-6), problem)


def check_claim_reserves(db: Connection) -> list[Outcome]:
    """Check that `claim_reserves` adds up to each origin's RBNS, paid and case estimates."""
    frame = db.sql(script(__package__, "claim_reserves")).df()
    return _sums_agree("claims_add_up", frame, "The claims' reserves do not add up to the RBNS.")


def _sums_agree(name: str, frame: pd.DataFrame, problem: str) -> list[Outcome]:
    """Warn of each line with a `gap` that is missing or above 1, the most that rounding leaves."""
    gaps = frame[["line", "gap"]].fillna({"gap": 2.0})
    failed = set(offending_rows(name, {"gap": between("gap", -1, 1)}, gaps)["gap"]["line"])
    problem += " This is a bug in runoff: please report it."
    return [
        Outcome.of(line, "results", name, "warning", problem if line in failed else None)
        for line in frame["line"].unique()
    ]
