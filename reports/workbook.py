"""The report as an Excel workbook: numbers are numbers, totals are formulas, and text is text.

To add a sheet, write a function in exhibits/ that returns its table, and add a `ReportSheet` to
the list in `_sheets`. The sheet Contents and the formatting follow from that. Users' spreadsheets
rely on the names of the sheets and on their column headings.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from io import BytesIO
from operator import itemgetter

from xlsxwriter import Workbook

from runoff.reports.excel.sheet_writer import ReportSheet, SheetWriter, title_of
from runoff.reports.exhibits import audit, changes, claims, results
from runoff.reports.exhibits.columns import total_label
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.returns import regulatory, reinsurance
from runoff.reports.table import Column, Exhibit, common_columns
from runoff.reports.tree import dimensions
from runoff.reports.tree.nesting import Tree

_WITH_EXCHANGE = " Unlike on the sheets Reserves and Movement, it includes exchange."
_UNSPLIT = (
    " Against figures booked before runoff the causes cannot be told apart: all but restated data "
    "stands under re-estimated parameters."
)
_NOT_A_FILING = "An input to the return, not a filing."
_CELLS = "An empty cell is unknown or future. The current year runs up to the valuation date."
_ONE_YEAR_ERROR = "The one-year error is the standard error of the claims development result."

type _LineExhibit = Callable[[LineData], Exhibit]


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
        label = total_label(report) if blocks[0].total_label else None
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
        block = results.models(line)
        depth = {"depth": 1 if block.rows else 0}
        details = [row | depth for it in line.members for row in results.models(it).rows]
        return replace(block, rows=[*block.rows, *details])

    fitted, reserved, lines = report.reserved, report.reserved_lines, report.tree.whole_lines
    with_incurred = [line for line in reserved if line.years.triangle.incurred is not None]
    most_claims = max(claims.IN_A_SHEET // max(len(fitted), 1), 1)
    unit = "segment or line" if report.portfolio.segments else "line"
    cut = (
        f"A {unit} lists up to {most_claims:,} claims, the largest first. If it has more, one "
        "row has their number and their sum, and runoff sql has them all"
    )
    has_exchange = bool(report.portfolio.settings.fx)
    is_against_booked = any(line.prior and not line.prior.run for line in report.compared)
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
            blocks=[results.reserves(report)],
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Range",
            about=f"The predictive distribution of the sum of the lines. {_ONE_YEAR_ERROR}",
            blocks=[results.ranges(report)],
        ),
        ReportSheet(
            name="Line ranges",
            about="The predictive distribution of each line and its segments. "
            + results.segment_dependence(report),
            blocks=[results.line_ranges(report)],
        ),
        ReportSheet(
            name="Needs a look",
            about="The most serious point first.",
            blocks=[audit.points(report)],
        ),
        ReportSheet(
            name="Movement",
            about="The analysis of change, from the opening to the closing reserve."
            + (" Paid and the run-off are without exchange." if has_exchange else ""),
            blocks=[changes.bridges(report)] if report.prior_dates else [],
            formulas={
                "closing": "{opening}-{paid}-{result}+{new_ultimate}-{new_paid}+{other}"
                + ("+{exchange}" if has_exchange else "")
            },
        ),
        ReportSheet(
            name="Accident years",
            about="The selected result by accident year.",
            blocks=nested(results.by_year, "year"),
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Origins",
            about="The selected result by accident period.",
            blocks=nested(results.by_origin, "origin"),
            formulas=reserve_formulas,
        ),
        ReportSheet(
            name="Dimensions",
            about=f"The selected result by each dimension. {dimensions.RULE}",
            blocks=dimensions.in_one_sheet(report, total_label(report)),
            formulas={"ultimate": reserve_formulas["ultimate"]},
        ),
        ReportSheet(
            name="Run-off",
            about="The run-off result (claims development result) on the accidents up to the "
            "prior close, by cause. Positive is a gain."
            + (_WITH_EXCHANGE if report.portfolio.settings.fx else "")
            + (_UNSPLIT if is_against_booked else ""),
            blocks=nested(changes.run_off, "origin", tree=report.run_off_tree),
            formulas={"result": "{opening_reserve}-{paid}-{closing_reserve}"},
        ),
        ReportSheet(
            name="History",
            about="The booked estimate at every close.",
            blocks=nested(changes.estimates, "as_of", "origin"),
        ),
        ReportSheet(
            name="Models",
            about=f"Every model's reserve and its quantiles. {_ONE_YEAR_ERROR}",
            blocks=one_block(models, lines),
        ),
        ReportSheet(
            name="Cash flows",
            about="The expected payments, and the claims handling expense (ULAE).",
            blocks=nested(results.cash_flows, "period_end"),
        ),
        ReportSheet(
            name="Expense ratios",
            about="The ratio of handling expenses (ULAE) to claims. The provision is the ratio "
            "used, times the reserve less half the case estimates.",
            blocks=[results.expense_ratios(report)],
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
            blocks=one_block(partial(claims.reserves, most=most_claims), fitted),
            formulas={"beyond_case": "{reserve}-{case_estimate}"},
        ),
        ReportSheet(
            name="Claim coefficients",
            about="Before scaling, an open claim's reserve is the constant plus these multiples of "
            "its case estimate and payments, and at least zero. The last row serves longer delays.",
            blocks=one_block(claims.coefficients, fitted),
        ),
        ReportSheet(
            name="Claim run-off",
            about="The run-off of the RBNS of neuhaus by claim, without the IBNR. Positive is a "
            f"gain. {cut} in claim_run_off.",
            blocks=one_block(partial(claims.run_off, most=most_claims), fitted),
            formulas={"result": "{opening_reserve}-{paid}-{closing_reserve}"},
        ),
        ReportSheet(
            name="Judgements",
            about="The judgements in force, with their effect on the reserve. "
            + audit.ORDER_OF_EFFECTS,
            blocks=one_block(audit.judgements, lines),
        ),
        ReportSheet(
            name="Checks",
            about="Failed checks, and the models' warnings.",
            blocks=one_block(audit.remarks, lines),
        ),
        ReportSheet(
            name="Provenance",
            about="The runs, versions and input files behind the figures.",
            blocks=[audit.provenance(report)],
        ),
    ]


def workbook(report: ReportData) -> bytes:
    content = BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        created = datetime.fromisoformat(report.run.manifest["created_at"]).replace(tzinfo=None)
        book.set_properties({"title": title_of(report), "created": created})
        if report.run.is_draft:  # Saving it in the run's folder would fail `runoff verify`.
            book.read_only_recommended()
        sheets = [sheet for sheet in _sheets(report) if any(block.rows for block in sheet.blocks)]
        writer = SheetWriter(book, report)
        for sheet in [*sheets, _contents(sheets)]:
            writer.write(sheet)
    return content.getvalue()


def _contents(sheets: Sequence[ReportSheet]) -> ReportSheet:
    rows = [{"name": sheet.name, "about": sheet.about} for sheet in sheets]
    columns = [Column("name", "Sheet", "text"), Column("about", "Holds", "text")]
    return ReportSheet("Contents", "", [Exhibit(columns, rows)])
