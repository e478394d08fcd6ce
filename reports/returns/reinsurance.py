"""The exhibits of reinsurance: the net reserve with its range, its run-off, and its triangles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from runoff.models.core.arrays import Matrix
from runoff.models.core.triangle import Measure, Triangle
from runoff.reports.exhibits.columns import ORIGIN, total_label
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.returns import regulatory
from runoff.reports.style import DEPENDENCE_NAMES
from runoff.reports.table import LINE, Column, Exhibit, summed
from runoff.reports.tree.line_sum import LineSum
from runoff.warehouse.results.portfolio import range_columns
from runoff.warehouse.rows import Row

_AT_CASE = (
    "A layer at case takes its share of the case estimates alone: their development and the "
    "unreported claims stay in the net reserve, which then has no range."
)
_AT_ULTIMATE = (
    "A layer at ultimate also takes its share of the development of known claims, and of "
    "unreported ones."
)
_BASES = {
    "quota share": "Quota share",
    "case": "Layers at case",
    "ultimate": "Layers at ultimate",
    "case and ultimate": "Layers at case and at ultimate",
}
_AMOUNTS = [
    summed("reserve", "Gross reserve"),
    summed("ceded_reserve", "Ceded reserve"),
    summed("net_reserve", "Net reserve"),
]
_RANGE = [
    Column("net_se", "Net standard error"),
    Column("net_q05", "Net 5% quantile"),
    Column("net_q50", "Net median"),
    Column("net_q75", "Net 75% quantile"),
    Column("net_q95", "Net 95% quantile"),
    Column("net_q995", "Net 99.5% quantile"),
]
_SIDES = ("ceded", "net")


def has_treaties(report: ReportData) -> bool:
    return any(line.models[0]["ceded_basis"] for line in report.reserved)


def net_reserves(report: ReportData) -> Exhibit:
    """Each line's net reserve, with the basis of what is ceded."""
    rows = report.tree.rows(_net_total)
    columns = [LINE, Column("basis", "Ceded by", "text"), *_AMOUNTS, *_RANGE]
    return Exhibit(columns, rows, total_label(report))


def _net_total(line: LineData) -> Row | None:
    if line.reserve is None:
        return None
    total = line.models[0]
    if not isinstance(line, LineSum):
        return total | {"basis": _BASES.get(total["ceded_basis"])}
    bases = {member.models[0]["ceded_basis"] for member in line.reserved} - {None}
    basis = _BASES[bases.pop()] if len(bases) == 1 else "Several" if bases else None
    net = line.portfolio.net_uncertainty([member.name for member in line.reserved])
    return total | range_columns(next(iter(net.values())), "net_") | {"basis": basis}


def net_ranges(report: ReportData) -> Exhibit:
    """The range of the net total, if there are several lines and each has one."""
    rows = [
        row | {"line": DEPENDENCE_NAMES[row["dependence"]]}
        for row in report.portfolio_totals
        if row["net_se"] is not None and len(report.reserved_lines) > 1
    ]
    return Exhibit([LINE._replace(title="Portfolio"), _AMOUNTS[-1], *_RANGE], rows)


def bases_in_words(lines: Sequence[LineData]) -> str:
    bases = " ".join(line.models[0]["ceded_basis"] or "" for line in lines)
    notes = {"case": _AT_CASE, "ultimate": _AT_ULTIMATE}
    return " ".join(note for basis, note in notes.items() if basis in bases)


def run_off(report: ReportData) -> Exhibit:
    """The ceded and the net run-off of each line and origin."""
    columns = [LINE, ORIGIN, Column("prior_as_of", "Since", "date")]
    for side in _SIDES:
        name = side.capitalize()
        columns += [
            summed(f"{side}_opening_reserve", f"{name} opening reserve"),
            summed(f"{side}_paid", f"{name} paid"),
            summed(f"{side}_closing_reserve", f"{name} closing reserve"),
            summed(f"{side}_result", f"{name} run-off result", "signed"),
        ]
    rows = report.run_off_tree.rows_by(lambda line: line.run_off_by_origin, itemgetter("origin"))
    return Exhibit(columns, rows, total_label(report))


def sheets(report: ReportData) -> Iterator[tuple[str, str, list[Exhibit]]]:
    """The name, the description and the blocks of each sheet. There are none without a treaty."""
    if not has_treaties(report):
        return
    lines = report.reserved
    for side in _SIDES:
        triangles = [
            (line, cells, line is not whole)
            for whole in report.reserved_lines
            if _triangle(whole, side)
            for line in (whole, *whole.members)
            if line.reserve is not None and (cells := _triangle(line, side))
        ]
        layouts: dict[str, Callable[[LineData, Triangle], Exhibit]] = {
            "paid": regulatory.paid,
            "case estimates": regulatory.case_estimates,
        }
        for measure, layout in layouts.items():
            yield (
                f"S.19.01 {side} {measure}",
                f"As the sheet S.19.01 {measure}, but {side}, by today's treaties.",
                [
                    replace(layout(line, triangle), is_detail=is_detail)
                    for line, triangle, is_detail in triangles
                    if measure == "paid" or triangle.incurred is not None
                ],
            )
    about = f"The reserve net of reinsurance, and its range. {bases_in_words(lines)}".strip()
    by_line = net_reserves(report)
    yield "Net", about, [by_line, replace(net_ranges(report), columns=by_line.columns)]
    about = "The run-off, ceded and net. The two results add up to the gross one."
    if report.portfolio.settings.fx:
        about += " Paid and the results include exchange."
    yield "Net run-off", about, [run_off(report)]


def _triangle(line: LineData, side: str) -> Triangle | None:
    """A line's "ceded" or "net" triangle. One that cedes nothing has only a net one."""
    if isinstance(line, LineSum):
        return _summed_triangle(line, side)
    gross, rows = line.years.triangle, line.table("ceded_triangles")
    if not len(rows):
        return gross if side == "net" and line.models[0]["ceded_ultimate"] == 0 else None
    origin = [*map(gross.origins.index, rows["origin"].to_pylist())]
    age = np.searchsorted(gross.ages, rows["age"].to_numpy())

    def cells(measure: str) -> Matrix:
        amounts = np.full((len(gross.origins), len(gross.ages)), np.nan)
        amounts[origin, age] = rows[f"{side}_{measure}"].to_numpy()
        return amounts

    incurred = None if gross.incurred is None else cells("incurred")
    return replace(gross, paid=cells("paid"), incurred=incurred)


def _summed_triangle(line: LineSum, side: str) -> Triangle | None:
    """The sum of the segments' triangles, each of which starts at its own first accident."""
    if not all(_triangle(member, "net") for member in line.reserved):
        return None
    gross = line.years.triangle
    if not (parts := [part for member in line.reserved if (part := _triangle(member, side))]):
        return None

    def cells(measure: Measure) -> Matrix:
        amounts = np.where(np.isnan(gross.amounts(measure)), np.nan, 0.0)
        for part in parts:
            amounts[-len(part.origins) :, : len(part.ages)] += part.amounts(measure)
        return amounts

    incurred = None if gross.incurred is None else cells("incurred")
    return replace(gross, paid=cells("paid"), incurred=incurred)
