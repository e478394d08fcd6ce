"""The tables of the report."""

import json
from collections.abc import Sequence
from datetime import date
from typing import Any

from runoff.reports import bridge
from runoff.reports.line_data import LineData, grouped, model_name, share, sums
from runoff.reports.report_data import Figures
from runoff.reports.style import CAUSE_NAMES, DEPENDENCE_NAMES, date_text
from runoff.reports.table import LINE, YEAR, Column, Exhibit, summed
from runoff.warehouse.results.portfolio import Row, add
from runoff.warehouse.store.schemas import PLAUSIBILITY

AMOUNTS = [
    summed("paid", "Paid"),
    summed("case_estimate", "Case estimates"),
    summed("rbns", "RBNS"),
    summed("ibnr", "IBNR"),
    summed("reserve", "Reserve"),
    summed("beyond_case", "Reserve less case"),
    summed("ultimate", "Ultimate"),
]
BESIDE = [
    summed("tail", "Tail in the reserve"),
    summed("discounted_reserve", "Discounted reserve"),
    summed("expense", "Handling expense"),
    summed("ceded_reserve", "Ceded reserve"),
    summed("net_reserve", "Net reserve"),
]
_SIGNS = "gain\xa0(+) or\xa0loss\xa0(\N{MINUS SIGN})"
ORIGIN = Column("origin", "Accident period", "text")
RESULT = summed("result", f"Run-off {_SIGNS}", "signed")
_PREMIUM = [summed("premium", "Earned premium"), Column("loss_ratio", "Loss ratio", "percent")]
_ERROR = Column("se", "Standard error")
_RANGE = [
    _ERROR,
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
_JUDGEMENTS = {"weights": "Weights", "exclude": "Excluded", "override": "Override", "add": "Added"}
_CLOSES_SHOWN = 6


def total_label(figures: Figures) -> str:
    return "Total, incomplete" if figures.portfolio.missing else "Total"


def reserves(figures: Figures) -> Exhibit:
    rows = []
    for line in figures.reserved:
        own = figures.bridges[line.name]
        rows.append(
            line.models[0]
            | {"name": line_model(line), "result": bridge.result(own) if own["since"] else None}
        )
    columns = [LINE, _MODEL, *AMOUNTS, _ERROR, RESULT, *BESIDE, Column("run_id", "Run", "text")]
    return Exhibit(columns, rows, total_label(figures))


def line_model(line: LineData) -> str:
    name = model_name(line.models[0])
    return f"{line.run.base_model(line.name)} with judgement" if name == "booked" else name


def ranges(figures: Figures) -> Exhibit:
    rows = [row | {"name": DEPENDENCE_NAMES[row["dependence"]]} for row in figures.sums]
    if len(figures.reserved) == 1:
        rows = [rows[0] | {"name": figures.reserved[0].name}]
    return Exhibit(
        [Column("name", "Portfolio", "text"), Column("reserve", "Reserve"), *_RANGE], rows
    )


def by_year(line: LineData) -> Exhibit:
    return Exhibit([LINE, YEAR, *AMOUNTS, *_PREMIUM, *BESIDE], line.by_year, "Total")


def by_origin(line: LineData) -> Exhibit:
    return Exhibit([LINE, ORIGIN, *AMOUNTS, _ERROR, *_PREMIUM, *BESIDE], line.origins, "Total")


def models(line: LineData) -> Exhibit:
    """Also those that were refused."""
    rows = []
    for row in line.models:
        status = "selected" if row["selected"] else "doubtful" if row["doubtful"] else None
        gap = None if row["selected"] or not line.reserve else row["reserve"] - line.reserve
        rows.append(
            row | {"name": model_name(row), "status": status, "gap": share(gap, line.reserve)}
        )
    fits = line.run.manifest["lines"][line.name]["fits"]
    refused = [name for name, fit in fits.items() if fit["key"] is None]
    rows += [{"line": line.name, "name": name, "status": "no result"} for name in refused]
    figures = [Column("reserve", "Reserve"), Column("gap", "Against the selected", "change")]
    return Exhibit(
        [
            LINE,
            _MODEL,
            Column("status", "Status", "text"),
            *figures,
            *_RANGE,
            Column("ultimate", "Ultimate"),
        ],
        rows,
    )


def against_expected(line: LineData) -> Exhibit:
    rows = []
    for key, name in _FLOWS.items() if line.run_off else ():
        expected, actual = (
            (line.run_off or {})[f"{side}_{key}"] for side in ("expected", "actual")
        )
        if expected is not None and actual is not None:
            ratio = share(actual, expected) if expected > 0 and actual >= 0 else None
            rows.append({"name": name, "expected": expected, "actual": actual, "ratio": ratio})
            rows[-1]["is_count"] = key == "claims"
    columns = [Column("expected", "Expected"), Column("actual", "Actual")]
    ratios = Column("ratio", "Actual in % of expected", "percent")
    return Exhibit([Column("name", "Earlier accidents", "text"), *columns, ratios], rows)


def run_off(line: LineData) -> Exhibit:
    columns = [
        LINE,
        ORIGIN,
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
    return Exhibit(columns, line.run_off_by_origin, "Total")


def bridges(figures: Figures) -> Exhibit:
    """The run-off result stands as in every other table, and so is subtracted."""
    rows = [
        own
        | {"result": bridge.result(own), "paid": -own["paid"], "new_paid": -own["new_paid"]}
        | {"other": own["uncompared"] + own["ended"]}
        for own in figures.bridges.values()
    ]
    columns = [
        LINE,
        Column("since", "Since", "date"),
        summed("opening", "Opening reserve"),
        summed("paid", "Less paid on earlier accidents"),
        RESULT._replace(title=f"Less run-off {_SIGNS}"),
        summed("new_ultimate", "Plus cost of new accidents"),
        summed("new_paid", "Less paid on new accidents"),
        summed("other", "Plus lines without a prior, less those ended"),
        summed("closing", "Closing reserve"),
    ]
    return Exhibit(columns, rows, total_label(figures))


def estimates(line: LineData) -> Exhibit:
    columns = [LINE, ORIGIN, Column("as_of", "Close", "date"), Column("run_id", "Run", "text")]
    amounts = [Column(key, key.capitalize()) for key in ("paid", "reserve", "ultimate")]
    return Exhibit([*columns, *amounts, _ERROR], line.history)


def yearly_estimates(line: LineData, key: str) -> dict[str, dict[date, float | None]]:
    """An amount of each accident year at every close."""
    return {
        year: {
            day: add([row[key] for row in rows])
            for day, rows in grouped(own, lambda row: row["as_of"]).items()
        }
        for year, own in sorted(grouped(line.history, lambda row: row["year"]).items())
    }


def ultimates(line: LineData) -> Exhibit:
    """Of the finished accident years: at the first close after their end, and at the latest few."""
    days = sorted({row["as_of"] for row in line.history})
    rows: list[Row] = []
    ends = {line.year_of(end): end for end in map(line.years.calendar.end, line.years.numbers)}
    for year, own in yearly_estimates(line, "ultimate").items():
        if whole := {day: value for day, value in own.items() if day >= ends.get(year, date.min)}:
            first, last = whole[min(whole)] or 0.0, whole.get(days[-1])
            result = None if last is None or len(whole) == 1 else first - last
            rows.append(
                {str(day): value for day, value in whole.items()}
                | {"year": year, "first": first, "result": result}
            )
    closes = [Column(str(day), date_text(day)) for day in days[-_CLOSES_SHOWN:]]
    first_column = [Column("first", "First estimate")] * (len(days) > _CLOSES_SHOWN)
    since = RESULT._replace(title=f"Since the first: {_SIGNS}")
    return Exhibit([YEAR, *first_column, *closes, since], rows)


def cash_flows(line: LineData) -> Exhibit:
    flows = grouped(line.selected("cash_flows"), lambda row: row["period_end"])
    amounts = [
        summed("nominal", "Payments"),
        summed("discounted", "Discounted"),
        summed("expense", "Handling expense"),
        summed("discounted_expense", "Discounted expense"),
    ]
    rows = [
        {"line": line.name, "period_end": end} | sums(own, (column.key for column in amounts))
        for end, own in sorted(flows.items())
    ]
    return Exhibit([LINE, Column("period_end", "Period ending", "date"), *amounts], rows, "Total")


def judgements(line: LineData) -> Exhibit:
    rows = line.rows("judgements")
    for row in rows:
        terms = json.loads(row["terms"])
        if row["kind"] == "options":
            row["what"] = f"Options of {terms['model']}: {_in_words(terms['options'])}"
        elif row["kind"] == "accept":
            row["what"] = "Accepted: a result that the line's history does not support"
        else:
            row["what"] = f"{_JUDGEMENTS[row['kind']]}: {_in_words(terms)}"
    columns = [Column("what", "Judgement", "text"), Column("reason", "Reason", "text")]
    effect = summed("effect", "Effect on the reserve", "signed")
    return Exhibit([LINE, *columns, Column("holds_from", "From", "date"), effect], rows, "Total")


def _in_words(terms: Any) -> str:
    if isinstance(terms, dict):
        return ", ".join(
            f"{key} ({_in_words(own)})" if isinstance(own, dict) else f"{key} {_in_words(own)}"
            for key, own in terms.items()
        )
    if isinstance(terms, list):
        return ", ".join(map(_in_words, terms))
    return f"{terms:,.15g}" if isinstance(terms, float) else str(terms)


def remarks(line: LineData) -> Exhibit:
    """Failed checks, and what the models warn of. A doubt is already a failed check."""
    rows: list[Row] = [
        {"source": row["check_name"].replace("_", " "), "severity": row["severity"]}
        | {"text": row["message"]}
        for row in line.failed_checks
    ]
    warned = (r for r in line.warnings if r["model"] != "booked" or r["item"] == PLAUSIBILITY)
    rows += [
        {"source": ", ".join(map(model_name, own)), "severity": "warning", "text": text}
        for text, own in grouped(warned, lambda row: row["text"]).items()
    ]
    columns = [Column("severity", "Severity", "text"), Column("source", "Check or model", "text")]
    own_rows = [row | {"line": line.name} for row in rows]
    return Exhibit([LINE, *columns, Column("text", "Finding", "text")], own_rows)


def points(figures: Figures) -> Exhibit:
    rows = [{"line": point.line, "text": point.text} for point in figures.points]
    return Exhibit([LINE, Column("text", "What needs a look", "text")], rows)


def provenance(figures: Figures) -> Exhibit:
    """Of the run, and of any other that holds a line's result."""
    rows: list[Row] = []
    for run in figures.runs:
        facts = run.manifest
        own = [line for line in figures.lines if line.run is run]
        priors = sorted({line.prior.id for line in own if line.prior})
        items: Sequence[tuple[str, object]] = [
            ("Made (UTC)", facts["created_at"][:16].replace("T", " ")),
            ("Lines", ", ".join(line.name for line in own)),
            ("Reason", facts["reason"]),
            ("Replayed", "yes, after the event" if facts["replayed"] else None),
            ("Supersedes", facts["supersedes"]),
            ("Compared with", ", ".join(priors)),
            ("Approved by", figures.approval(run) or "nobody when this was drawn"),
            ("Versions", ", ".join(f"{name} {v}" for name, v in facts["versions"].items())),
            *(
                ("Input", f"{load['file']}: rows {load['rows']:,}, SHA-256 {load['file_sha256']}")
                for load in facts["loads"]
            ),
        ]
        rows += [{"run": run.id, "item": item, "value": value} for item, value in items if value]
    columns = [Column(key, key.capitalize(), "text") for key in ("run", "item", "value")]
    return Exhibit(columns, rows)
