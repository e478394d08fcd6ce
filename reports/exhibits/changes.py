"""The tables of what has changed since earlier closes."""

from datetime import date

from runoff.reports import bridge
from runoff.reports.exhibits.columns import (
    ORIGIN,
    RESULT,
    SIGNS,
    STANDARD_ERROR,
    total_label,
    with_exchange,
)
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.style import CAUSE_NAMES, date_text
from runoff.reports.table import LINE, YEAR, Column, Exhibit, named_for, summed
from runoff.warehouse.rows import Row, add, grouped, share

_EXCHANGE_ON_PAID = summed("exchange_on_paid", "Of paid, exchange on earlier payments", "signed")
_FLOWS = {
    "claims": "Late claims reported",
    "paid": "Paid",
    "reported_cost": "Change in reported cost",
}
_CLOSES_SHOWN = 6


def against_expected(line: LineData) -> Exhibit:
    """Actual against expected on earlier accidents: late claims, paid and incurred."""
    rows = []
    totals = line.run_off or {}
    for key, name in _FLOWS.items():
        expected, actual = totals.get(f"expected_{key}"), totals.get(f"actual_{key}")
        if expected is not None and actual is not None:
            sign = 1 if key == "claims" else line.sign
            ratio = share(actual, expected) if sign * expected > 0 <= sign * actual else None
            rows.append({"name": name, "expected": expected, "actual": actual, "ratio": ratio})
            rows[-1]["is_count"] = key == "claims"
    columns = [Column("expected", "Expected"), Column("actual", "Actual")]
    ratios = Column("ratio", "Actual in % of expected", "percent")
    return Exhibit([Column("name", "Earlier accidents", "text"), *columns, ratios], rows)


def run_off(line: LineData) -> Exhibit:
    """The run-off result of each origin since the prior close, by cause."""
    columns = [
        LINE,
        named_for(line, ORIGIN),
        Column("prior_as_of", "Since", "date"),
        summed("opening_reserve", "Opening reserve"),
        summed("paid", "Paid"),
        summed("closing_reserve", "Closing reserve"),
        RESULT,
        *(summed(cause, name, "signed") for cause, name in CAUSE_NAMES.items()),
        Column("result_se", "Predicted standard error"),
    ]
    for key, name in _FLOWS.items():
        for side in ("expected", "actual"):
            columns.append(
                summed(f"{side}_{key}", f"{name}, {side}", "count" if key == "claims" else "amount")
            )
    columns += [_EXCHANGE_ON_PAID]
    return with_exchange(Exhibit(columns, line.run_off_by_origin, "Total"), line.portfolio)


def bridges(report: ReportData) -> Exhibit:
    """Each line's bridge from the opening to the closing reserve.

    Payments and a run-off gain are positive here, as in every other table, and are subtracted.
    """
    lines = report.run_off_tree.rows(report.bridge_of)
    rows = [
        steps
        | {"result": bridge.result(steps), "paid": -steps["paid"], "new_paid": -steps["new_paid"]}
        | {"other": steps["uncompared"] + steps["ended"]}
        for steps in [*lines, *report.ended]
    ]
    columns = [
        LINE,
        Column("since", "Since", "date"),
        summed("opening", "Opening reserve"),
        summed("exchange", "Plus exchange on it", "signed"),
        summed("paid", "Less paid on earlier accidents"),
        RESULT._replace(title=f"Less run-off {SIGNS}"),
        summed("new_ultimate", "Plus cost of new accidents"),
        summed("new_paid", "Less paid on new accidents"),
        summed("other", "Plus lines without a prior, less those ended"),
        summed("closing", "Closing reserve"),
    ]
    return with_exchange(Exhibit(columns, rows, total_label(report)), report.portfolio)


def estimates(line: LineData) -> Exhibit:
    """Each origin's booked estimate at every close."""
    columns = [
        LINE,
        named_for(line, ORIGIN),
        Column("as_of", "Close", "date"),
        Column("run_id", "Run", "text"),
    ]
    amounts = [Column(key, key.capitalize()) for key in ("paid", "reserve", "ultimate")]
    amounts += [STANDARD_ERROR, Column("exchange", "Of the ultimate, exchange since", "signed")]
    return with_exchange(Exhibit([*columns, *amounts], line.history), line.portfolio)


def yearly_estimates(line: LineData, key: str) -> dict[str, dict[date, float | None]]:
    """The amount `key`, such as the ultimate, by accident year and then by date of close."""
    return {
        year: {
            day: add([row[key] for row in rows])
            for day, rows in grouped(year_rows, lambda row: row["as_of"]).items()
        }
        for year, year_rows in sorted(grouped(line.history, lambda row: row["year"]).items())
    }


def ultimates(line: LineData) -> Exhibit:
    """The ultimate of each finished accident year, at its first close and at the latest few.

    The result is the first estimate less the latest, so a gain is positive.
    """
    days = sorted({row["as_of"] for row in line.history})
    rows: list[Row] = []
    ends = {line.year_of(end): end for end in map(line.years.calendar.end, line.years.numbers)}
    for row in filter(lambda row: row.get("cover_end"), line.history):
        ends[row["year"]] = max(row["cover_end"], ends.get(row["year"], date.min))
    for year, by_close in yearly_estimates(line, "ultimate").items():
        if after_year_end := {
            day: value for day, value in by_close.items() if day >= ends.get(year, date.min)
        }:
            first, last = after_year_end[min(after_year_end)] or 0.0, after_year_end.get(days[-1])
            result = None if last is None or len(after_year_end) == 1 else first - last
            rows.append(
                {str(day): value for day, value in after_year_end.items()}
                | {"year": year, "first": first, "result": result}
            )
    closes = [Column(str(day), date_text(day)) for day in days[-_CLOSES_SHOWN:]]
    first_column = [Column("first", "First estimate")] if len(days) > _CLOSES_SHOWN else []
    since = RESULT._replace(title=f"Since the first: {SIGNS}")
    return Exhibit([named_for(line, YEAR), *first_column, *closes, since], rows)
