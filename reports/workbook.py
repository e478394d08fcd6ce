"""The report as an Excel workbook: numbers are numbers, totals are formulas, and text is text."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from io import BytesIO
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from runoff.reports import exhibits, regulatory
from runoff.reports.line_data import LineData
from runoff.reports.report_data import Figures
from runoff.reports.style import RESERVE, Kind, date_text
from runoff.reports.table import Column, Exhibit

_NOT_A_FILING = "An input to the return, not a filing."
_CELLS = "An empty cell is unknown or future. The current year runs up to the valuation date."
_WIDEST = 70
_ROW = 15
"""A line of text, in points."""


@dataclass(frozen=True)
class ReportSheet:
    name: str
    about: str
    blocks: Sequence[Exhibit]
    """They share their columns, and so one header."""
    formulas: dict[str, str] = field(default_factory=dict)
    """The columns that follow from others of their row, which the braces name."""


def workbook(figures: Figures) -> bytes:
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        created = datetime.fromisoformat(figures.run.manifest["created_at"]).replace(tzinfo=None)
        book.set_properties({"title": _title(figures), "created": created})
        if figures.run.is_draft:  # Saving it in the run's folder would fail `runoff verify`.
            book.read_only_recommended()
        sheets = [sheet for sheet in _sheets(figures) if any(own.rows for own in sheet.blocks)]
        writer = _Writer(book, figures)
        for sheet in [*sheets, _contents(figures, sheets)]:
            writer.write(sheet)
    return content.getvalue()


def _title(figures: Figures) -> str:
    return f"Claim reserves at {date_text(figures.run.as_of)}, run {figures.run.id}"


def _sheets(figures: Figures) -> list[ReportSheet]:
    def each(exhibit: Callable[[LineData], Exhibit], lines: Iterable[LineData]) -> list[Exhibit]:
        return [exhibit(line) for line in lines]

    def whole(exhibit: Callable[[LineData], Exhibit], lines: Iterable[LineData]) -> list[Exhibit]:
        """One block for all lines, which filters and pivots well."""
        parts = each(exhibit, lines)
        label = exhibits.total_label(figures) if parts and parts[0].total_label else None
        rows = [row for part in parts for row in part.rows]
        return [Exhibit(parts[0].columns, rows, label)] if parts else []

    reserved, lines = figures.reserved, figures.lines
    with_case = [line for line in reserved if line.years.triangle.incurred is not None]
    ultimate = {"ultimate": "{paid}+{reserve}", "beyond_case": "{reserve}-{case_estimate}"}
    ultimate |= {"loss_ratio": "{ultimate}/{premium}"}
    return [
        ReportSheet(
            "Reserves", "Each line's selected result.", [exhibits.reserves(figures)], ultimate
        ),
        ReportSheet(
            "Range", "The distribution of the sum of the lines.", [exhibits.ranges(figures)]
        ),
        ReportSheet("Needs a look", "The gravest point first.", [exhibits.points(figures)]),
        ReportSheet(
            "Movement",
            "From the opening to the closing reserve.",
            [exhibits.bridges(figures)] if figures.prior_dates else [],
            {"closing": "{opening}-{paid}-{result}+{new_ultimate}-{new_paid}+{other}"},
        ),
        ReportSheet(
            "Accident years", "The selected result.", whole(exhibits.by_year, reserved), ultimate
        ),
        ReportSheet(
            "Origins", "The same by period.", whole(exhibits.by_origin, reserved), ultimate
        ),
        ReportSheet(
            "Run-off",
            "The result on the accidents up to the prior close, by cause. Positive is a gain.",
            whole(exhibits.run_off, reserved),
            {"result": "{opening_reserve}-{paid}-{closing_reserve}"},
        ),
        ReportSheet(
            "History", "The booked estimate at every close.", whole(exhibits.estimates, reserved)
        ),
        ReportSheet(
            "Models", "Every model's reserve and its quantiles.", whole(exhibits.models, lines)
        ),
        ReportSheet("Cash flows", "The expected payments.", whole(exhibits.cash_flows, reserved)),
        ReportSheet(
            "S.19.01 paid",
            f"Gross claims paid in each development year. {_CELLS} {_NOT_A_FILING}",
            each(regulatory.paid, reserved),
        ),
        ReportSheet(
            "S.19.01 case estimates",
            "Gross case estimates at the end of each development year, which S.19.01 calls RBNS. "
            f"{_CELLS} {_NOT_A_FILING}",
            each(regulatory.case_estimates, with_case),
        ),
        ReportSheet(
            "S.19.01 best estimate",
            "The gross undiscounted reserve, without expenses, as closed at the end of each "
            f"development year. A year end without a close is empty. {_NOT_A_FILING}",
            each(regulatory.best_estimates, reserved),
        ),
        ReportSheet(
            "IFRS 17 liability",
            "The liability for incurred claims. The risk adjustment is the quantile less the "
            "reserve, discounted as the reserve is. The total has no diversification between "
            "lines. A line without the setting discount, or without a range, has no liability. "
            f"{_NOT_A_FILING}",
            regulatory.liability(figures),
            {"liability": "{discounted_reserve}+{discounted_expense}+{risk_adjustment}"},
        ),
        ReportSheet(
            "IFRS 17 development",
            "The claims development table: the gross undiscounted ultimate as estimated at each "
            f"year end. A year end without a close is empty. {_NOT_A_FILING}",
            each(regulatory.claims_development, reserved),
            {"reserve": "{ultimate}-{paid}"},
        ),
        ReportSheet("Judgements", "Those in force.", whole(exhibits.judgements, lines)),
        ReportSheet(
            "Checks", "Failed checks, and the models' warnings.", whole(exhibits.remarks, lines)
        ),
        ReportSheet("Provenance", "What the figures rest on.", [exhibits.provenance(figures)]),
    ]


def _contents(figures: Figures, sheets: Sequence[ReportSheet]) -> ReportSheet:
    rows = [{"name": sheet.name, "about": sheet.about} for sheet in sheets]
    columns = [Column("name", "Sheet", "text"), Column("about", "Holds", "text")]
    return ReportSheet("Contents", "", [Exhibit(columns, rows)])


class _Writer:
    def __init__(self, book: Any, figures: Figures) -> None:
        self.book, self.figures = book, figures
        amount = "#,##0" + ("." + "0" * figures.style.digits) * (figures.style.digits > 0)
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
                    {"num_format": pattern, "valign": "top", "text_wrap": kind == "text", **more}
                )
                for kind, pattern in patterns.items()
            }
            for more in ({}, {"bold": True, "top": 1})
        )
        head = {"bold": True, "font_color": "white", "bg_color": RESERVE, "text_wrap": True}
        self.head = {side: book.add_format(head | {"align": side}) for side in ("left", "right")}
        self.note = book.add_format({"italic": True, "text_wrap": True, "valign": "top"})

    def write(self, sheet: ReportSheet) -> None:
        page, columns = self.book.add_worksheet(sheet.name), sheet.blocks[0].columns
        for index, column in enumerate(columns):
            side = "left" if column.kind == "text" else "right"
            page.write_string(0, index, column.title, self.head[side])
            page.set_column(index, index, self._width(column, sheet.blocks))
        page.set_row(0, 3 * _ROW)
        page.freeze_panes(1, 1 + (columns[1].key in ("year", "origin")))
        page.repeat_rows(0)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        page.set_footer(f"&L{_title(self.figures)}&C&A&RPage &P")
        row = 1
        for block in (block for block in sheet.blocks if block.rows):
            row = self._block(page, row, block, sheet.formulas) + 1
        note = f"{_title(self.figures)}. {self.figures.unit}, gross and undiscounted unless said."
        if missing := self.figures.portfolio.missing:
            note += f" The totals lack: {', '.join(missing)}."
        page.merge_range(row, 0, row + 3, min(len(columns) - 1, 7), "", self.note)
        page.write_string(row, 0, f"{sheet.about} {note}".strip(), self.note)

    def _block(self, page: Any, first: int, block: Exhibit, formulas: dict[str, str]) -> int:
        """Returns the row after it."""
        places = {column.key: index for index, column in enumerate(block.columns)}
        for row, values in enumerate(block.rows, start=first):
            texts = (values.get(column.key) for column in block.columns if column.kind == "text")
            if (longest := max(len(text or "") for text in texts)) > _WIDEST - 10:
                page.set_row(row, _ROW * min(1 + longest // (_WIDEST - 10), 25))
            for index, (key, _, kind, _) in enumerate(block.columns):
                if (value := values.get(key)) is None:
                    continue
                if key in formulas:
                    formula = formulas[key].format_map(_CellWriter(row, places))
                    page.write_formula(row, index, f"={formula}", self.plain[kind], value)
                else:
                    write = {"text": page.write_string, "date": page.write_datetime}
                    write.get(kind, page.write_number)(row, index, value, self.plain[kind])
        end = first + len(block.rows)
        if block.total_label is None:
            return end
        totals = block.total
        for index, (key, _, kind, adds) in enumerate(block.columns):
            if totals.get(key) is None:
                page.write_blank(end, index, None, self.total[kind])
            else:
                above = f"SUM({xl_range(first, index, end - 1, index)})"
                formula = above if adds else formulas[key].format_map(_CellWriter(end, places))
                page.write_formula(end, index, f"={formula}", self.total[kind], totals[key])
        page.write_string(end, 0, block.total_label, self.total["text"])
        return end + 1

    def _width(self, column: Column, blocks: Sequence[Exhibit]) -> float:
        values = [row.get(column.key) for block in blocks for row in block.rows]
        known = [value for value in values if value is not None]
        if column.kind == "text":
            texts = [*known, blocks[0].total_label or ""]
        elif column.kind == "date" or not known:
            texts = ["2000-01-01"]
        else:
            texts = [self.figures.style.write(-sum(map(abs, known)), column.kind)]
        return min(
            max(
                len(text)
                for text in [*texts, *column.title.split(), " " * max(11, len(column.title) // 2)]
            )
            + 2,
            _WIDEST,
        )


@dataclass(frozen=True)
class _CellWriter:
    """The cell of each column in a row."""

    row: int
    places: dict[str, int]

    def __getitem__(self, key: str) -> str:
        return str(xl_rowcol_to_cell(self.row, self.places[key]))
