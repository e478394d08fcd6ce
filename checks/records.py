"""The checks of the claim records. An odd record is a warning, and too many stop the line.

To add a check, select its offending records in sql/findings.sql, and add its name to `CHECKS`.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from runoff.checks.outcome import EXAMPLES, Outcome
from runoff.checks.validation import at_most, between, offending_rows
from runoff.warehouse.config.settings import Settings, Tolerance
from runoff.warehouse.db import Connection, records, script

_ALWAYS_TOLERATED = 10
"""Up to this many offenders never stop a line, unless the user has set that check's tolerance."""

FINDINGS_TABLE = "from findings order by line, check_name, valuation_date, file, row_number"


@dataclass(frozen=True)
class RecordCheck:
    finding: str
    """The start of the message."""
    population: Literal["records", "claims", "open_claims", "periods"]
    """What the offenders are a share of: a column of the table `populations`."""
    tolerance: str | None = None
    """The setting that limits the offenders' share. Without one, the check only warns."""
    fatal: bool = False
    """Whether a single offender stops the line."""


CHECKS = {
    "missing_extract": RecordCheck(
        "The extract at the valuation date lacks this line, which has claims outstanding. Add its "
        "rows to the inbox",
        "periods",
        fatal=True,
    ),
    "lost_case_estimates": RecordCheck(
        "The latest extract lacks the case estimates that others have. Add or map the column",
        "periods",
        fatal=True,
    ),
    "missing_transactions": RecordCheck(
        "The line has no transaction in the last period, though it usually has many. Add them to "
        "the inbox",
        "periods",
        fatal=True,
    ),
    "transactions_end_early": RecordCheck(
        "Transactions that stop before the valuation date, perhaps cut short", "periods"
    ),
    "early_extracts": RecordCheck(
        "Extracts of up to two weekdays before a period's end, taken for that end", "periods"
    ),
    "changed_counts": RecordCheck(
        "Changes in a group's number of claims, restated throughout", "records"
    ),
    "no_movement": RecordCheck(
        "Extracts that only repeat the one before, perhaps a stale copy", "periods"
    ),
    "few_new_claims": RecordCheck(
        "Extracts with unusually few new claims, perhaps cut short", "periods"
    ),
    "isolated_accidents": RecordCheck(
        "Claims over a year older than all others, which can sway the tail", "claims"
    ),
    "repeated_rows": RecordCheck("Rows that repeat another, and count once", "records"),
    "reported_before_accident": RecordCheck(
        "Rows reported before their accident", "records", "impossible_dates"
    ),
    "valued_before_reported": RecordCheck(
        "Rows valued before their reporting date", "records", "impossible_dates"
    ),
    "valued_before_accident": RecordCheck(
        "Rows valued before their accident", "records", "impossible_dates"
    ),
    "late_entries": RecordCheck(
        "Claims entered late, which count when first seen", "claims", "late_entries"
    ),
    "changed_accident_date": RecordCheck("Changes of accident date, restated throughout", "claims"),
    "changed_line": RecordCheck("Changes of line, restated throughout", "claims"),
    "similar_lines": RecordCheck("Other lines of nearly the same name, reserved apart", "periods"),
    "vanished_claims": RecordCheck("Claims that vanished, kept at their last position", "claims"),
    "vanished_open_claims": RecordCheck(
        "Claims that vanished while open", "open_claims", "vanished_open_claims"
    ),
    "returned_claims": RecordCheck("Claims that skip an extract and return", "claims"),
    "closed_with_case_estimate": RecordCheck(
        "Closed rows with a case estimate", "records", "closed_with_case_estimate"
    ),
    "open_without_case_estimate": RecordCheck(
        "Claims now open without a case estimate", "open_claims"
    ),
    "negative_amounts": RecordCheck(
        "Rows with a negative paid or case estimate", "records", "negative_amounts"
    ),
    "incurred_differs": RecordCheck(
        "Rows whose incurred is not paid plus case estimate", "records", "incurred_differs"
    ),
    "falling_paid": RecordCheck("Falls in a claim's cumulative paid", "records", "falling_paid"),
    "reopened_claims": RecordCheck("Reopenings", "claims", "reopened_claims"),
    "unknown_periods": RecordCheck("Period ends without an extract, which are unknown", "periods"),
    "unused_extracts": RecordCheck(
        "Extracts that are not at a period end, and are not used", "periods"
    ),
    "no_case_estimates": RecordCheck(
        "Extracts with no case_estimate or incurred column", "periods"
    ),
    "exposure_gaps": RecordCheck(
        "Periods that the exposure file lacks, so that it is not used", "periods"
    ),
}


def check_records(db: Connection, settings: Settings) -> list[Outcome]:
    """Create the table `findings`, and judge each line by it."""
    db.execute(script(__package__, "findings"))
    findings = {(row["line"], row["check_name"]): row for row in records(db, _SUMMARY)}
    lines = records(db, "from populations order by line")
    counts = [
        {
            "line": line["line"],
            "check_name": name,
            "offenders": findings.get((line["line"], name), {"offenders": 0})["offenders"],
            "population": line[check.population],
            "limit": _limit(check, tolerance, line[check.population]),
        }
        for line in lines
        for tolerance in [settings.of_line(line["line"]).tolerance]
        for name, check in CHECKS.items()
    ]
    # An expectation takes as long for one row as for many, so two of them judge all the checks.
    suite = {"none": between("offenders", 0, 0), "tolerated": at_most("offenders", "limit")}
    failed = offending_rows("records", suite, pd.DataFrame(counts))
    return [
        _outcome(
            counted,
            findings[counted["line"], counted["check_name"]]
            if index in failed["none"].index
            else None,
            stops=index in failed["tolerated"].index,
        )
        for index, counted in enumerate(counts)
    ]


_SUMMARY = f"""
    select line, check_name, count(*) as offenders, min_by(
        case when claim_id is null then detail
            else place(file, row_number) || ', claim ' || claim_id || ': ' || detail end,
        (-epoch(valuation_date), file, row_number), {EXAMPLES}) as examples
    from findings group by all"""


def _limit(check: RecordCheck, tolerance: Tolerance, population: int) -> float:
    """The largest number of offenders that does not stop the line."""
    if check.tolerance is None:
        return 0.0 if check.fatal else math.inf
    limit: float = getattr(tolerance, check.tolerance) * population
    return limit if check.tolerance in tolerance.model_fields_set else max(limit, _ALWAYS_TOLERATED)


def _outcome(counted: dict[str, Any], summary: dict[str, Any] | None, stops: bool) -> Outcome:
    check, message = CHECKS[counted["check_name"]], None
    if summary:
        count = "" if check.fatal else f": {summary['offenders']:,}"
        message = f"{check.finding}{count} (latest: {summary['examples'][0]})."
    if stops and check.tolerance:
        message = (
            f"{message} The tolerance allows {int(counted['limit']):,}. Correct the extract, "
            f"or raise {check.tolerance} under [reserving.tolerance]."
        )
    return Outcome(
        line=counted["line"],
        suite="records",
        check_name=counted["check_name"],
        severity="error" if stops or check.fatal else "warning",
        passed=summary is None,
        offenders=counted["offenders"],
        population=counted["population"],
        examples="; ".join(summary["examples"]) if summary else None,
        message=message,
    )
