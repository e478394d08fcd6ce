"""The tables of this close's result: by line, origin, model and future period."""

from runoff.reports import bridge
from runoff.reports.exhibits.columns import ORIGIN, RESULT, STANDARD_ERROR, total_label
from runoff.reports.line_data import LineData, model_name
from runoff.reports.report_data import ReportData
from runoff.reports.style import DEPENDENCE_NAMES
from runoff.reports.table import LINE, YEAR, Column, Exhibit, named_for, summed
from runoff.warehouse.rows import Row, share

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
_PREMIUM = [summed("premium", "Earned premium"), Column("loss_ratio", "Loss ratio", "percent")]
_RANGE = [
    STANDARD_ERROR,
    Column("q05", "5% quantile"),
    Column("q50", "Median"),
    Column("q75", "75% quantile"),
    Column("q95", "95% quantile"),
    Column("q995", "99.5% quantile"),
    Column("one_year_se", "One-year error"),
]
_MODEL = Column("name", "Model", "text")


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
        STANDARD_ERROR,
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
    return f"{text}, except for any pairs named in the settings." if settings.pair else f"{text}."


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
            STANDARD_ERROR,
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
        name = model_name(row)
        if name == "booked" and row["selected"]:
            name = line.model_in_words if line.members else f"booked: {line.model_in_words}"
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
