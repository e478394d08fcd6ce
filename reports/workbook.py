"""The report as an Excel workbook: numbers are numbers, totals are formulas, and text is text.

To add a sheet, write a function in exhibits.py that returns its table, and add a `ReportSheet` to
the list in `_sheets`. The sheet Contents and the formatting follow from that. Users' spreadsheets
rely on the names of the sheets and on their column headings.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from io import BytesIO
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from runoff.reports import claim_exhibits, exhibits, regulatory, reinsurance
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.style import RESERVE, Kind, date_text
from runoff.reports.table import Column, Exhibit, common_columns

_UNSPLIT = (
    " Against figures booked before runoff the causes cannot be told apart: all but restated data "
    "stands under re-estimated parameters."
)
_NOT_A_FILING = "An input to the return, not a filing."
_CELLS = "An empty cell is unknown or future. The current year runs up to the valuation date."
_ONE_YEAR_ERROR = "The one-year error is the standard error of the claims development result."
_WIDEST = 70
"""The greatest width of a column, in characters."""
_ROW_HEIGHT = 15
"""The height of a line of text, in points."""

type _LineExhibit = Callable[[LineData], Exhibit]


@dataclass(frozen=True)
class ReportSheet:
    name: str
    about: str
    """What the sheet holds, as written below its table and on the sheet Contents."""
    blocks: Sequence[Exhibit]
    """Tables with the same columns, written one below another under one header."""
    formulas: dict[str, str] = field(default_factory=dict)
    """Excel formulas by column key. A key in braces stands for that cell of the same row."""


def _sheets(report: ReportData) -> list[ReportSheet]:
    """The sheets of the workbook, in order. One without rows is left out."""

    def block_per_line(exhibit: _LineExhibit, lines: Iterable[LineData]) -> list[Exhibit]:
        return [exhibit(line) for line in lines]

    def one_block(exhibit: _LineExhibit, lines: Iterable[LineData]) -> list[Exhibit]:
        """The rows of all the lines in one block, which filters and pivots well."""
        blocks = block_per_line(exhibit, lines)
        if not blocks:
            return []
        label = exhibits.total_label(report) if blocks[0].total_label else None
        rows = [row for block in blocks for row in block.rows]
        return [Exhibit(common_columns(blocks), rows, label)]

    reserved, lines = report.reserved, report.lines
    with_incurred = [line for line in reserved if line.years.triangle.incurred is not None]
    most_claims = claim_exhibits.IN_A_SHEET // max(len(reserved), 1)
    cut = (
        f"A line lists up to {most_claims:,} claims, the largest first. If it has more, one row "
        "has their number and their sum, and runoff sql has them all"
    )
    reserve_formulas = {
        "ultimate": "{paid}+{reserve}",
        "beyond_case": "{reserve}-{case_estimate}",
        "loss_ratio": "{ultimate}/{premium}",
    }
    return [
        ReportSheet(
            name="Reserves",
            about="Each line's selected result. Reserve less case is IBNR plus IBNER, and the "
            "handling expense is the provision for ULAE.",
            blocks=[exhibits.reserves(report)],
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Range",
            about=f"The predictive distribution of the sum of the lines. {_ONE_YEAR_ERROR}",
            blocks=[exhibits.ranges(report)],
        ),
        ReportSheet(
            name="Needs a look",
            about="The most serious point first.",
            blocks=[exhibits.points(report)],
        ),
        ReportSheet(
            name="Movement",
            about="The analysis of change, from the opening to the closing reserve.",
            blocks=[exhibits.bridges(report)] if report.prior_dates else [],
            formulas={"closing": "{opening}-{paid}-{result}+{new_ultimate}-{new_paid}+{other}"},
        ),
        ReportSheet(
            name="Accident years",
            about="The selected result by accident year.",
            blocks=one_block(exhibits.by_year, reserved),
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Origins",
            about="The selected result by accident period.",
            blocks=one_block(exhibits.by_origin, reserved),
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Run-off",
            about="The run-off result (claims development result) on the accidents up to the "
            "prior close, by cause. Positive is a gain."
            + _UNSPLIT
            * any(line.prior and not line.prior.run for line in report.compared),
            blocks=one_block(exhibits.run_off, report.bridged),
            formulas={"result": "{opening_reserve}-{paid}-{closing_reserve}"},
        ),
        ReportSheet(
            name="History",
            about="The booked estimate at every close.",
            blocks=one_block(exhibits.estimates, report.with_history),
        ),
        ReportSheet(
            name="Models",
            about=f"Every model's reserve and its quantiles. {_ONE_YEAR_ERROR}",
            blocks=one_block(exhibits.models, lines),
        ),
        ReportSheet(
            name="Cash flows",
            about="The expected payments, and the claims handling expense (ULAE).",
            blocks=one_block(exhibits.cash_flows, reserved),
        ),
        ReportSheet(
            name="Expense ratios",
            about="The ratio of handling expenses (ULAE) to claims. The provision is the ratio "
            "used, times the reserve less half the case estimates.",
            blocks=[exhibits.expense_ratios(report)],
        ),
        ReportSheet(
            name="S.19.01 paid",
            about=f"Gross claims paid in each development year. {_CELLS} {_NOT_A_FILING}",
            blocks=block_per_line(regulatory.paid, reserved),
        ),
        ReportSheet(
            name="S.19.01 case estimates",
            about="Gross case estimates at the end of each development year, which S.19.01 calls "
            f"RBNS. {_CELLS} {_NOT_A_FILING}",
            blocks=block_per_line(regulatory.case_estimates, with_incurred),
        ),
        ReportSheet(
            name="S.19.01 best estimate",
            about="The gross undiscounted reserve, without expenses, as closed at the end of each "
            f"development year. A year end without a close is empty. {_NOT_A_FILING}",
            blocks=block_per_line(regulatory.best_estimates, reserved),
        ),
        *(ReportSheet(*sheet) for sheet in reinsurance.sheets(report)),
        ReportSheet(
            name="IFRS 17 liability",
            about="The liability for incurred claims. The risk adjustment is the quantile less the "
            "reserve, discounted as the reserve is. The total has no diversification between "
            "lines. A line without the setting discount, or without a range, has no liability. "
            f"{_NOT_A_FILING}",
            blocks=regulatory.liability(report),
            formulas={"liability": "{discounted_reserve}+{discounted_expense}+{risk_adjustment}"},
        ),
        ReportSheet(
            name="IFRS 17 development",
            about="The claims development table: the gross undiscounted ultimate as estimated at "
            f"each year end. A year end without a close is empty. {_NOT_A_FILING}",
            blocks=block_per_line(regulatory.claims_development, report.with_history),
            formulas={"reserve": "{ultimate}-{paid}"},
        ),
        ReportSheet(
            name="Claims",
            about="The open claims' reserves against their case estimates. They add up to the RBNS "
            f"of neuhaus, whichever model is selected. {cut} in claim_reserves.",
            blocks=one_block(partial(claim_exhibits.reserves, most=most_claims), reserved),
            formulas={"beyond_case": "{reserve}-{case_estimate}"},
        ),
        ReportSheet(
            name="Claim coefficients",
            about="Before scaling, an open claim's reserve is the constant plus these multiples of "
            "its case estimate and payments, and at least zero. The last row serves longer delays.",
            blocks=one_block(claim_exhibits.coefficients, reserved),
        ),
        ReportSheet(
            name="Claim run-off",
            about="The run-off of the RBNS of neuhaus by claim, without the IBNR. Positive is a "
            f"gain. {cut} in claim_run_off.",
            blocks=one_block(partial(claim_exhibits.run_off, most=most_claims), reserved),
            formulas={"result": "{opening_reserve}-{paid}-{closing_reserve}"},
        ),
        ReportSheet(
            name="Judgements",
            about="The judgements in force, with their effect on the reserve.",
            blocks=one_block(exhibits.judgements, lines),
        ),
        ReportSheet(
            name="Checks",
            about="Failed checks, and the models' warnings.",
            blocks=one_block(exhibits.remarks, lines),
        ),
        ReportSheet(
            name="Provenance",
            about="The runs, versions and input files behind the figures.",
            blocks=[exhibits.provenance(report)],
        ),
    ]


def workbook(report: ReportData) -> bytes:
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        created = datetime.fromisoformat(report.run.manifest["created_at"]).replace(tzinfo=None)
        book.set_properties({"title": _title(report), "created": created})
        if report.run.is_draft:  # Saving it in the run's folder would fail `runoff verify`.
            book.read_only_recommended()
        sheets = [sheet for sheet in _sheets(report) if any(block.rows for block in sheet.blocks)]
        writer = _Writer(book, report)
        for sheet in [*sheets, _contents(report, sheets)]:
            writer.write(sheet)
    return content.getvalue()


def _title(report: ReportData) -> str:
    return f"Claim reserves at {date_text(report.run.as_of)}, run {report.run.id}"


def _contents(report: ReportData, sheets: Sequence[ReportSheet]) -> ReportSheet:
    rows = [{"name": sheet.name, "about": sheet.about} for sheet in sheets]
    columns = [Column("name", "Sheet", "text"), Column("about", "Holds", "text")]
    return ReportSheet("Contents", "", [Exhibit(columns, rows)])


class _Writer:
    def __init__(self, book: Any, report: ReportData) -> None:
        self.book, self.report = book, report
        digits = report.style.digits
        amount = "#,##0." + "0" * digits if digits else "#,##0"
        patterns: dict[Kind, str] = {
            "text": "@",
            "date": "yyyy-mm-dd",
            "count": "#,##0",
            "amount": amount,
            "signed": f"+{amount};-{amount};0",
            "percent": "0.0%",
            "change": "+0.0%;-0.0%;0.0%",
            "ratio": "0.000",
        }
        self.plain, self.total = (
            {
                kind: book.add_format(
                    {
                        "num_format": pattern,
                        "valign": "top",
                        "text_wrap": kind == "text",
                        **emphasis,
                    }
                )
                for kind, pattern in patterns.items()
            }
            for emphasis in ({}, {"bold": True, "top": 1})
        )
        head = {"bold": True, "font_color": "white", "bg_color": RESERVE, "text_wrap": True}
        self.head = {side: book.add_format(head | {"align": side}) for side in ("left", "right")}
        self.note = book.add_format({"italic": True, "text_wrap": True, "valign": "top"})

    def write(self, sheet: ReportSheet) -> None:
        worksheet, columns = self.book.add_worksheet(sheet.name), common_columns(sheet.blocks)
        for index, column in enumerate(columns):
            side = "left" if column.kind == "text" else "right"
            worksheet.write_string(0, index, column.title, self.head[side])
            worksheet.set_column(index, index, self._width(column, sheet.blocks))
        worksheet.set_row(0, 3 * _ROW_HEIGHT)
        worksheet.freeze_panes(1, 2 if columns[1].key in ("year", "origin") else 1)
        worksheet.repeat_rows(0)
        worksheet.set_landscape()
        worksheet.fit_to_pages(1, 0)
        worksheet.set_footer(f"&L{_title(self.report)}&C&A&RPage &P")
        row = 1
        for block in sheet.blocks:
            if block.rows:
                row = self._write_block(worksheet, row, block, sheet.formulas) + 1
        note = f"{_title(self.report)}. {self.report.unit}, gross and undiscounted unless stated."
        if missing := self.report.portfolio.missing:
            note += f" The totals lack: {', '.join(missing)}."
        worksheet.merge_range(row, 0, row + 3, min(len(columns) - 1, 7), "", self.note)
        worksheet.write_string(row, 0, f"{sheet.about} {note}".strip(), self.note)

    def _write_block(
        self, worksheet: Any, first_row: int, block: Exhibit, formulas: dict[str, str]
    ) -> int:
        """Write a block and its total from `first_row` down, and return the next free row."""
        places = {column.key: index for index, column in enumerate(block.columns)}
        for row, values in enumerate(block.rows, start=first_row):
            texts = (values.get(column.key) for column in block.columns if column.kind == "text")
            if (longest := max(len(text or "") for text in texts)) > _WIDEST - 10:
                worksheet.set_row(row, _ROW_HEIGHT * min(1 + longest // (_WIDEST - 10), 25))
            for index, (key, _, kind, _) in enumerate(block.columns):
                if (value := values.get(key)) is None:
                    continue
                if key in formulas:
                    formula = formulas[key].format_map(_CellAddresses(row, places))
                    worksheet.write_formula(row, index, f"={formula}", self.plain[kind], value)
                else:
                    write = {"text": worksheet.write_string, "date": worksheet.write_datetime}
                    write.get(kind, worksheet.write_number)(row, index, value, self.plain[kind])
        end = first_row + len(block.rows)
        if block.total_label is None:
            return end
        totals = block.total
        for index, (key, _, kind, is_summed) in enumerate(block.columns):
            if totals.get(key) is None:
                worksheet.write_blank(end, index, None, self.total[kind])
            else:
                above = f"SUM({xl_range(first_row, index, end - 1, index)})"
                formula = (
                    above if is_summed else formulas[key].format_map(_CellAddresses(end, places))
                )
                worksheet.write_formula(end, index, f"={formula}", self.total[kind], totals[key])
        worksheet.write_string(end, 0, block.total_label, self.total["text"])
        return end + 1

    def _width(self, column: Column, blocks: Sequence[Exhibit]) -> float:
        values = [row.get(column.key) for block in blocks for row in block.rows]
        known = [value for value in values if value is not None]
        if column.kind == "text":
            texts = [*known, blocks[0].total_label or ""]
        elif column.kind == "date" or not known:
            texts = ["2000-01-01"]
        else:
            texts = [self.report.style.write(-sum(map(abs, known)), column.kind)]
        longest = max(len(text) for text in [*texts, *column.title.split()])
        narrowest = max(11, len(column.title) // 2)  # A heading may wrap.
        return min(max(longest, narrowest) + 2, _WIDEST)


@dataclass(frozen=True)
class _CellAddresses:
    """Maps a column's key to its cell in one row, such as G5, to fill in a formula."""

    row: int
    places: dict[str, int]

    def __getitem__(self, key: str) -> str:
        return str(xl_rowcol_to_cell(self.row, self.places[key]))
