"""The results by each dimension of the claims, whether or not the lines are split by it."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

from runoff.reports.report_data import ReportData
from runoff.reports.table import Column, Exhibit, summed
from runoff.warehouse.results.breakdown import AMOUNTS
from runoff.warehouse.rows import Row, add, grouped, sums

ON_THE_PAGE, IN_A_SHEET = 15, 200
"""The most values of one dimension. Those with the smallest reserves share a row."""

RULE = (
    "Where a line is not split by a dimension, each open claim takes its own reserve with it, and "
    "the rest of an accident period's reserve is shared by its claims' incurred amounts. That is "
    "an allocation, and no estimate of how the value develops."
)


def exhibits(report: ReportData, most: int, total_label: str) -> Mapping[str, Exhibit]:
    """A table for each dimension: a row for each value, with its lines of business beneath."""
    columns = [
        Column("line", "Value", "text"),
        summed("paid", "Paid"),
        summed("case_estimate", "Case estimates"),
        summed("reserve", "Reserve"),
        summed("ultimate", "Ultimate"),
    ]
    return {
        name: Exhibit(columns, _rows(cells, most), total_label, is_detail_folded=True)
        for name, cells in report.by_dimension.items()
    }


def in_one_sheet(report: ReportData, total_label: str) -> list[Exhibit]:
    """A block for each dimension, in which every row names its value and its line."""
    blocks = []
    for name, exhibit in exhibits(report, IN_A_SHEET, total_label).items():
        labels = [Column(key, key.capitalize(), "text") for key in ("dimension", "value", "line")]
        rows = [row | {"dimension": name, "line": row.get("link")} for row in exhibit.rows]
        blocks.append(Exhibit([*labels, *exhibit.columns[1:]], rows, total_label, True))
    return blocks


def _rows(cells: Sequence[Row], most: int) -> list[Row]:
    """`cells` has a row for each `value` and `line`, in the order of the values."""
    by_value = list(grouped(cells, itemgetter("value")).items())
    if len(by_value) > most:
        sizes = {
            value: abs(sum(cell["reserve"] or 0.0 for cell in of_value))
            for value, of_value in by_value
        }
        listed = set(sorted(sizes, key=lambda value: (-sizes[value], value))[: most - 1])
        others = [cell for cell in cells if cell["value"] not in listed]
        by_value = [(value, of_value) for value, of_value in by_value if value in listed]
        by_value.append((f"{len(sizes) - most + 1:,} others", others))
    has_several_lines = len({cell["line"] for cell in cells}) > 1
    rows = []
    for value, of_value in by_value:
        rows.append({"line": value, "value": value, "link": None} | _amounts(of_value))
        if has_several_lines:
            rows += [
                {"line": line, "value": value, "link": line, "depth": 1} | _amounts(of_line)
                for line, of_line in sorted(grouped(of_value, itemgetter("line")).items())
            ]
    return rows


def _amounts(cells: Sequence[Row]) -> Row:
    amounts = sums(cells, AMOUNTS)
    return amounts | {"ultimate": add([amounts["paid"], amounts["reserve"]])}
