"""The tables of the report, each a function that returns an `Exhibit`.

The page and the workbook share them. Users' spreadsheets rely on the column headings.
"""

import json
from collections.abc import Sequence
from datetime import date
from typing import Any

from runoff.reports import bridge
from runoff.reports.line_data import LineData, grouped, model_name, share
from runoff.reports.report_data import ReportData
from runoff.reports.style import CAUSE_NAMES, DEPENDENCE_NAMES, date_text
from runoff.reports.table import LINE, YEAR, Column, Exhibit, named_for, summed
from runoff.reports.tree import repeats
from runoff.warehouse.results.portfolio import Portfolio, Row, add
from runoff.warehouse.store.schemas import PLAUSIBILITY

_AMOUNTS = [
    summed("paid", "Paid"),
    summed("case_estimate", "Case estimates"),
    summed("rbns", "RBNS"),
    summed("ibnr", "IBNR"),
    summed("reserve", "Reserve"),
    summed("beyond_case", "Reserve less case"),
    summed("ultimate", "Ultimate"),
]
_VALUATION_AMOUNTS = [
    summed("tail", "Tail in the reserve"),
    summed("discounted_reserve", "Discounted reserve"),
    summed("expense", "Handling expense"),
    summed("ceded_reserve", "Ceded reserve"),
    summed("net_reserve", "Net reserve"),
]
_SIGNS = "gain\xa0(+) or\xa0loss\xa0(\N{MINUS SIGN})"
ORIGIN = Column("origin", "Accident period", "text")
RESULT = summed("result", f"Run-off {_SIGNS}", "signed")
EXCHANGE_ON_PAID = summed("exchange_on_paid", "Of paid, exchange on earlier payments", "signed")
_PREMIUM = [summed("premium", "Earned premium"), Column("loss_ratio", "Loss ratio", "percent")]
_STANDARD_ERROR = Column("se", "Standard error")
_RANGE = [
    _STANDARD_ERROR,
    Column("q05", "5% quantile"),
    Column("q50", "Median"),
    Column("q75", "75% quantile"),
    Column("q95", "95% quantile"),
    Column("q995", "99.5% quantile"),
    Column("one_year_se", "One-year error"),
]
_MODEL = Column("name", "Model", "text")
_FLOWS = {
    "claims": "Late claims reported",
    "paid": "Paid",
    "reported_cost": "Change in reported cost",
}
_JUDGEMENTS = {
    "include": "Included",
    "weights": "Weights",
    "exclude": "Excluded",
    "override": "Override",
    "estimate": "Estimate of the event",
    "add": "Management adjustment",
}
_CLOSES_SHOWN = 6


def total_label(report: ReportData) -> str:
    return "Total, incomplete" if report.portfolio.missing else "Total"


def reserves(report: ReportData, line: LineData | None = None) -> Exhibit:
    """The selected result of each line that has a reserve, with its run-off result.

    With `line`, only that line's rows.
    """

    def row_of(line: LineData) -> Row | None:
        if line.reserve is None:
            return {"name": "no result"} if line.segment else None
        steps = report.bridge_of(line)
        result = bridge.result(steps) if steps and steps["since"] else None
        return line.models[0] | {"name": line.model_in_words, "result": result}

    rows = (report.tree.of_line(line) if line else report.tree).rows(row_of)
    columns = [
        LINE,
        _MODEL,
        *_AMOUNTS,
        _STANDARD_ERROR,
        RESULT,
        *_VALUATION_AMOUNTS,
        Column("run_id", "Run", "text"),
    ]
    return Exhibit(columns, rows, total_label(report))


def ranges(report: ReportData) -> Exhibit:
    """The standard error and quantiles of the total, for each dependence between the lines."""
    rows = [row | {"name": DEPENDENCE_NAMES[row["dependence"]]} for row in report.portfolio_totals]
    if len(report.reserved_lines) == 1:
        rows = [rows[0] | {"name": report.reserved_lines[0].title}]
    return Exhibit(
        [Column("name", "Portfolio", "text"), Column("reserve", "Reserve"), *_RANGE], rows
    )


def line_ranges(report: ReportData) -> Exhibit:
    """The range of each line and its segments. Only a book with segments has rows."""
    rows = report.tree.rows(lambda line: None if line.reserve is None else line.models[0])
    columns = [LINE, Column("reserve", "Reserve"), *_RANGE]
    return Exhibit(columns, rows if report.portfolio.segments else [])


def segment_dependence(report: ReportData) -> str:
    """How a line's range follows from those of its segments."""
    settings = report.portfolio.settings.portfolio
    text = "The segments of a line are taken as fully dependent"
    if settings.segment_correlation != 1:
        text = f"The segments of a line have a correlation of {settings.segment_correlation}"
    return f"{text}{', except for any pairs named in the settings' * bool(settings.pair)}."


def _unexpired(line: LineData) -> list[Column]:
    return [summed("cbni", "Unexpired risk")] if line.basis == "underwriting" else []


def by_year(line: LineData) -> Exhibit:
    columns = [LINE, named_for(line, YEAR), *_AMOUNTS, *_PREMIUM, *_VALUATION_AMOUNTS]
    return Exhibit(columns + _unexpired(line), line.by_year, "Total")


def by_origin(line: LineData) -> Exhibit:
    return Exhibit(
        [
            LINE,
            named_for(line, ORIGIN),
            *_AMOUNTS,
            _STANDARD_ERROR,
            *_PREMIUM,
            *_VALUATION_AMOUNTS,
            *_unexpired(line),
        ],
        line.origins,
        "Total",
    )


def models(line: LineData) -> Exhibit:
    """Every model's total beside the selected one. A model that refused has the status only."""
    rows = []
    for row in line.models:
        status = "selected" if row["selected"] else "doubtful" if row["doubtful"] else None
        gap = None if row["selected"] or not line.reserve else row["reserve"] - line.reserve
        name = line.model_in_words if line.members and row["selected"] else model_name(row)
        rows.append(row | {"name": name, "status": status, "gap": share(gap, line.reserve)})
    rows += [
        {"line": line.name, "name": name, "status": "no result"} for name in line.refused_models
    ]
    return Exhibit(
        [
            LINE,
            _MODEL,
            Column("status", "Status", "text"),
            Column("reserve", "Reserve"),
            Column("gap", "Against the selected", "change"),
            *_RANGE,
            Column("ultimate", "Ultimate"),
        ],
        rows,
    )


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


def with_exchange(exhibit: Exhibit, portfolio: Portfolio) -> Exhibit:
    """The exhibit, less its columns of exchange if the project has one currency."""
    keys = (column.key for column in exhibit.columns)
    return exhibit.only(*(k for k in keys if portfolio.settings.fx or not k.startswith("exchange")))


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
    columns += [EXCHANGE_ON_PAID]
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
        RESULT._replace(title=f"Less run-off {_SIGNS}"),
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
    amounts += [_STANDARD_ERROR, Column("exchange", "Of the ultimate, exchange since", "signed")]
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
    since = RESULT._replace(title=f"Since the first: {_SIGNS}")
    return Exhibit([named_for(line, YEAR), *first_column, *closes, since], rows)


def cash_flows(line: LineData) -> Exhibit:
    """The expected payments and claims handling expense (ULAE), by future period."""
    amounts = [
        summed("nominal", "Payments"),
        summed("discounted", "Discounted"),
        summed("expense", "Handling expense"),
        summed("discounted_expense", "Discounted expense"),
    ]
    rows = [row | {"line": line.name} for row in line.cash_flows]
    return Exhibit([LINE, Column("period_end", "Period ending", "date"), *amounts], rows, "Total")


def expense_ratios(report: ReportData) -> Exhibit:
    """The expenses and the claims of each period, once for the lines that share them."""
    rows = {
        (row["section"], row["period"], round(row["expense_ratio"], 9)): row
        | {"period_ratio": share(row["expense_paid"], row["claims_handled"])}
        for line in report.reserved
        for row in line.rows("expense_ratios")
    }
    columns = [
        Column("section", "Given under", "text"),
        Column("method", "Method", "text"),
        Column("period", "Period", "text"),
        Column("expense_paid", "Expenses paid"),
        Column("claims_paid", "Claims paid"),
        Column("case_change", "Change in case estimates"),
        Column("period_ratio", "Ratio of the period", "percent"),
        Column("expense_ratio", "Ratio used", "percent"),
    ]
    return Exhibit(columns, list(rows.values()))


def judgements(line: LineData) -> Exhibit:
    """The judgements in force, each with its reason and its effect on the reserve."""
    rows = [row for member in line.members or [line] for row in member.rows("judgements")]
    if line.members:
        rows = repeats.judgements(line.name, rows)
    for row in (row for row in rows if not row.get("depth")):
        terms = json.loads(row["terms"])
        if row["kind"] == "options":
            row["what"] = f"Options of {terms['model']}: {_in_words(terms['options'])}"
        elif row["kind"] == "accept":
            row["what"] = "Accepted: a result that the line's history does not support"
        else:
            row["what"] = f"{_JUDGEMENTS[row['kind']]}: {_in_words(terms)}"
        if not line.members and row["given_for"] not in (None, line.name):
            row["what"] += f"{', a share of that' * (row['kind'] == 'add')} for {row['given_for']}"
    columns = [Column("what", "Judgement", "text"), Column("reason", "Reason", "text")]
    effect = summed("effect", "Effect on the reserve", "signed")
    columns = [LINE, *columns, Column("holds_from", "From", "date"), effect]
    return Exhibit(columns, rows, "Total", is_detail_folded=True)


def _in_words(terms: Any) -> str:
    if isinstance(terms, dict):
        return ", ".join(
            f"{key} ({_in_words(value)})"
            if isinstance(value, dict)
            else f"{key} {_in_words(value)}"
            for key, value in terms.items()
        )
    if isinstance(terms, list):
        return ", ".join(map(_in_words, terms))
    return f"{terms:,.15g}" if isinstance(terms, float) else str(terms)


def remarks(line: LineData) -> Exhibit:
    """Failed checks and the models' warnings. A doubtful fit is among the failed checks."""
    rows: list[Row] = [
        {"source": row["check_name"].replace("_", " "), "severity": row["severity"]}
        | {"text": row["message"]}
        for row in line.failed_checks
    ]
    warned = (
        row for row in line.warnings if row["model"] != "booked" or row["item"] == PLAUSIBILITY
    )
    rows += [
        {"source": ", ".join(map(model_name, warning_rows)), "severity": "warning", "text": text}
        for text, warning_rows in grouped(warned, lambda row: row["text"]).items()
    ]
    columns = [Column("severity", "Severity", "text"), Column("source", "Check or model", "text")]
    rows = [row | {"line": line.name} for row in rows]
    of_members = [row for member in line.members for row in remarks(member).rows]
    rows += repeats.remarks(line.name, of_members, line.portfolio.segments)
    return Exhibit([LINE, *columns, Column("text", "Finding", "text")], rows, is_detail_folded=True)


def points(report: ReportData) -> Exhibit:
    rows = [{"line": point.line, "text": point.text} for point in report.points]
    return Exhibit([LINE, Column("text", "What needs a look", "text")], rows)


def provenance(report: ReportData) -> Exhibit:
    """The audit details of this run, and of any other that is the source of a line's result."""
    rows: list[Row] = []
    for run in report.runs:
        manifest = run.manifest
        run_lines = [line for line in report.lines if line.run is run]
        compared = report.past.priors(run).values()
        priors = sorted({prior.title.removeprefix("run ") for prior in compared})
        items: Sequence[tuple[str, object]] = [
            ("Made (UTC)", manifest["created_at"][:16].replace("T", " ")),
            ("Made by", run.created_by),
            ("Lines", report.in_short([line.name for line in run_lines])),
            ("Reason", manifest["reason"]),
            ("Replayed", "yes, after the event" if manifest["replayed"] else None),
            ("Supersedes", manifest["supersedes"]),
            ("Compared with", ", ".join(priors)),
            ("Approved by", report.approval(run) or "nobody when this report was made"),
            (
                "Versions",
                ", ".join(f"{name} {version}" for name, version in manifest["versions"].items()),
            ),
            *(
                ("Input", f"{load['file']}: rows {load['rows']:,}, SHA-256 {load['file_sha256']}")
                for load in manifest["loads"]
            ),
        ]
        rows += [{"run": run.id, "item": item, "value": value} for item, value in items if value]
    columns = [Column(key, key.capitalize(), "text") for key in ("run", "item", "value")]
    return Exhibit(columns, rows)
