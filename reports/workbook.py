"""The report as an Excel workbook: numbers are numbers, totals are formulas, and text is text.

To add a sheet, write a function in exhibits.py that returns its table, and add a `ReportSheet` to
the list in `_sheets`. The sheet Contents and the formatting follow from that. Users' spreadsheets
rely on the names of the sheets and on their column headings.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, partial
from io import BytesIO
from math import isclose
from operator import itemgetter
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from runoff.reports import claim_exhibits, exhibits
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.returns import regulatory, reinsurance
from runoff.reports.style import RESERVE, Kind, date_text
from runoff.reports.table import Column, Exhibit, common_columns
from runoff.reports.tree import dimensions
from runoff.reports.tree.nesting import Tree

_UNSPLIT = (
    " Against figures booked before runoff the causes cannot be told apart: all but restated data "
    "stands under re-estimated parameters."
)
_NOT_A_FILING = "An input to the return, not a filing."
_CELLS = "An empty cell is unknown or future. The current year runs up to the valuation date."
_ONE_YEAR_ERROR = "The one-year error is the standard error of the claims development result."
_LEVEL = Column("level", "Level", "count")
_LEVELS = (
    " A row of a level above 1 is a detail of a row above it, and the buttons at the left fold it. "
    "Filter by Level before you add rows up."
)
_DEEPEST = 7
"""Excel's limit on the levels of an outline."""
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
        """A block for each line, with one for each of its segments folded beneath it."""
        return [
            replace(exhibit(part), is_detail=part is not line)
            for line in lines
            for part in (line, *line.members)
            if part.reserve is not None
        ]

    def one_block(exhibit: _LineExhibit, lines: Iterable[LineData]) -> list[Exhibit]:
        """The rows of all the lines in one block, which filters and pivots well."""
        blocks = [exhibit(line) for line in lines]
        if not blocks:
            return []
        label = exhibits.total_label(report) if blocks[0].total_label else None
        rows = [row for block in blocks for row in block.rows]
        return [replace(blocks[0], columns=common_columns(blocks), rows=rows, total_label=label)]

    def nested(exhibit: _LineExhibit, *keys: str, tree: Tree = report.tree) -> list[Exhibit]:
        """As `one_block`, with the segments' rows beneath their line's row of the same `keys`."""
        blocks = {
            line: exhibit(line)
            for line in tree.lines.values()
            if line.reserve is not None or line.run_off
        }
        rows = tree.rows_by(lambda it: blocks[it].rows if it in blocks else [], itemgetter(*keys))
        return [replace(block, rows=rows) for block in one_block(blocks.__getitem__, blocks)]

    def models(line: LineData) -> Exhibit:
        """A line's models, and then those of its segments, which need not be the same."""
        block = exhibits.models(line)
        depth = {"depth": 1 if block.rows else 0}
        details = [row | depth for it in line.members for row in exhibits.models(it).rows]
        return replace(block, rows=[*block.rows, *details])

    fitted, reserved, lines = report.reserved, report.reserved_lines, report.tree.whole_lines
    with_incurred = [line for line in reserved if line.years.triangle.incurred is not None]
    most_claims = max(claim_exhibits.IN_A_SHEET // max(len(fitted), 1), 1)
    unit = "segment or line" if report.portfolio.segments else "line"
    cut = (
        f"A {unit} lists up to {most_claims:,} claims, the largest first. If it has more, one "
        "row has their number and their sum, and runoff sql has them all"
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
            name="Line ranges",
            about="The predictive distribution of each line and its segments. "
            + exhibits.segment_dependence(report),
            blocks=[exhibits.line_ranges(report)],
        ),
        ReportSheet(
            name="Needs a look",
            about="The most serious point first.",
            blocks=[exhibits.points(report)],
        ),
        ReportSheet(
            name="Movement",
            about="The analysis of change, from the opening to the closing reserve."
            + " Paid and the run-off are without exchange." * bool(report.portfolio.settings.fx),
            blocks=[exhibits.bridges(report)] if report.prior_dates else [],
            formulas={
                "closing": "{opening}-{paid}-{result}+{new_ultimate}-{new_paid}+{other}"
                + "+{exchange}" * bool(report.portfolio.settings.fx)
            },
        ),
        ReportSheet(
            name="Accident years",
            about="The selected result by accident year.",
            blocks=nested(exhibits.by_year, "year"),
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Origins",
            about="The selected result by accident period.",
            blocks=nested(exhibits.by_origin, "origin"),
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Dimensions",
            about=f"The selected result by each dimension. {dimensions.RULE}",
            blocks=dimensions.in_one_sheet(report.portfolio, exhibits.total_label(report)),
            formulas={"ultimate": reserve_formulas["ultimate"]},
        ),
        ReportSheet(
            name="Run-off",
            about="The run-off result (claims development result) on the accidents up to the "
            "prior close, by cause. Positive is a gain."
            + _UNSPLIT
            * any(line.prior and not line.prior.run for line in report.compared),
            blocks=nested(exhibits.run_off, "origin", tree=report.run_off_tree),
            formulas={"result": "{opening_reserve}-{paid}-{closing_reserve}"},
        ),
        ReportSheet(
            name="History",
            about="The booked estimate at every close.",
            blocks=nested(exhibits.estimates, "as_of", "origin"),
        ),
        ReportSheet(
            name="Models",
            about=f"Every model's reserve and its quantiles. {_ONE_YEAR_ERROR}",
            blocks=one_block(models, lines),
        ),
        ReportSheet(
            name="Cash flows",
            about="The expected payments, and the claims handling expense (ULAE).",
            blocks=nested(exhibits.cash_flows, "period_end"),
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
            blocks=block_per_line(regulatory.claims_development, reserved),
            formulas={"reserve": "{ultimate}-{paid}"},
        ),
        ReportSheet(
            name="Claims",
            about="The open claims' reserves against their case estimates. They add up to the RBNS "
            f"of neuhaus, whichever model is selected. {cut} in claim_reserves.",
            blocks=one_block(partial(claim_exhibits.reserves, most=most_claims), fitted),
            formulas={"beyond_case": "{reserve}-{case_estimate}"},
        ),
        ReportSheet(
            name="Claim coefficients",
            about="Before scaling, an open claim's reserve is the constant plus these multiples of "
            "its case estimate and payments, and at least zero. The last row serves longer delays.",
            blocks=one_block(claim_exhibits.coefficients, fitted),
        ),
        ReportSheet(
            name="Claim run-off",
            about="The run-off of the RBNS of neuhaus by claim, without the IBNR. Positive is a "
            f"gain. {cut} in claim_run_off.",
            blocks=one_block(partial(claim_exhibits.run_off, most=most_claims), fitted),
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
        self.subtotal = {
            kind: book.add_format({"num_format": pattern, "valign": "top", "bold": True})
            for kind, pattern in patterns.items()
        }
        self.indented = cache(
            lambda depth, is_sum: book.add_format(
                {"num_format": "@", "valign": "top", "indent": depth, "bold": is_sum}
            )
        )
        head = {"bold": True, "font_color": "white", "bg_color": RESERVE, "text_wrap": True}
        self.head = {side: book.add_format(head | {"align": side}) for side in ("left", "right")}
        self.note = book.add_format({"italic": True, "text_wrap": True, "valign": "top"})

    def write(self, sheet: ReportSheet) -> None:
        worksheet = self.book.add_worksheet(sheet.name)
        if any(block.is_nested or block.is_detail for block in sheet.blocks):
            sheet = replace(
                sheet, about=sheet.about + _LEVELS, blocks=[*map(_with_levels, sheet.blocks)]
            )
            worksheet.outline_settings(True, False)  # A sum stands above its details.
        columns = common_columns(sheet.blocks)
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
        blocks = [block for block in sheet.blocks if block.rows]
        for above, block in zip([None, *blocks], blocks, strict=False):
            if block.is_detail and above and not above.is_detail:
                worksheet.set_row(row - 2, None, None, {"collapsed": True})
            write = self._write_detail if block.is_detail else self._write_block
            row = write(worksheet, row, block, sheet.formulas) + 1
        note = f"{_title(self.report)}. {self.report.unit}, gross and undiscounted unless stated."
        if missing := self.report.portfolio.missing:
            note += f" The totals lack: {self.report.in_short(missing)}."
        worksheet.merge_range(row, 0, row + 3, min(len(columns) - 1, 7), "", self.note)
        worksheet.write_string(row, 0, f"{sheet.about} {note}".strip(), self.note)

    def _write_detail(
        self, worksheet: Any, first_row: int, block: Exhibit, formulas: dict[str, str]
    ) -> int:
        """As `_write_block`, but folded away with the empty row above it."""
        end = self._write_block(worksheet, first_row, block, formulas)
        for row in range(first_row - 1, end):
            worksheet.set_row(row, None, None, {"level": 1, "hidden": True})
        return end

    def _write_block(
        self, worksheet: Any, first_row: int, block: Exhibit, formulas: dict[str, str]
    ) -> int:
        """Write a block and its total from `first_row` down, and return the next free row."""
        places = {column.key: index for index, column in enumerate(block.columns)}
        is_folded = block.is_folded
        write = {"text": worksheet.write_string, "date": worksheet.write_datetime}
        for place, values in enumerate(block.rows):
            row, depth, details = first_row + place, values.get("depth", 0), block.details(place)
            texts = (values.get(column.key) for column in block.columns if column.kind == "text")
            height = None
            if (longest := max(len(text or "") for text in texts)) > _WIDEST - 10:
                height = _ROW_HEIGHT * min(1 + longest // (_WIDEST - 10), 25)
            if height or depth or details:
                outline = {"level": min(depth, _DEEPEST), "hidden": is_folded and depth > 0}
                worksheet.set_row(
                    row, height, None, outline | {"collapsed": is_folded and bool(details)}
                )
            children = [it for it in details if it["depth"] == depth + 1]
            formats = self.subtotal if details and not block.is_detail_folded else self.plain
            for index, (key, _, kind, is_summed) in enumerate(block.columns):
                if (value := values.get(key)) is None:
                    continue
                if index == 0 and depth:
                    worksheet.write_string(row, 0, value, self.indented(depth, bool(details)))
                elif key in formulas:
                    formula = formulas[key].format_map(_CellAddresses(row, places))
                    worksheet.write_formula(row, index, f"={formula}", formats[kind], value)
                elif is_summed and _is_sum_of(value, [child.get(key) for child in children]):
                    formula = _sum_of_level(depth + 2, row + 1, row + len(details), index, places)
                    worksheet.write_formula(row, index, f"={formula}", formats[kind], value)
                else:
                    write.get(kind, worksheet.write_number)(row, index, value, formats[kind])
        end = first_row + len(block.rows)
        if block.total_label is None:
            return end
        totals = block.total
        for index, (key, _, kind, is_summed) in enumerate(block.columns):
            if totals.get(key) is None:
                worksheet.write_blank(end, index, None, self.total[kind])
            else:
                above = f"SUM({xl_range(first_row, index, end - 1, index)})"
                if block.is_nested:
                    above = _sum_of_level(1, first_row, end - 1, index, places)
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
        if column == blocks[0].columns[0]:
            longest += 2 * max(row.get("depth", 0) for block in blocks for row in block.rows)
        return min(max(longest, narrowest) + 2, _WIDEST)


def _with_levels(block: Exhibit) -> Exhibit:
    rows = [row | {_LEVEL.key: row.get("depth", 0) + block.is_detail + 1} for row in block.rows]
    return replace(block, columns=[*block.columns, _LEVEL], rows=rows)


def _is_sum_of(value: float, parts: Sequence[float | None]) -> bool:
    """Not every figure is: a claim and its premium count once, however many amounts they have."""
    known = [part for part in parts if part is not None]
    return bool(known) and isclose(value, sum(known), abs_tol=1e-9 * sum(map(abs, known)))


def _sum_of_level(level: int, first: int, last: int, column: int, places: dict[str, int]) -> str:
    """The sum of a column over the rows of one level, so that no subtotal counts twice."""
    levels, cells = (xl_range(first, it, last, it) for it in (places[_LEVEL.key], column))
    return f"SUMIF({levels},{level},{cells})"


@dataclass(frozen=True)
class _CellAddresses:
    """Maps a column's key to its cell in one row, such as G5, to fill in a formula."""

    row: int
    places: dict[str, int]

    def __getitem__(self, key: str) -> str:
        return str(xl_rowcol_to_cell(self.row, self.places[key]))
