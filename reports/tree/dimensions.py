"""The results by each dimension of the claims, whether or not the lines are split by it."""

from collections.abc import Mapping

import pandas as pd

from runoff.reports.report_data import ReportData
from runoff.reports.table import Column, Exhibit, summed
from runoff.warehouse.results.breakdown import AMOUNTS
from runoff.warehouse.results.portfolio import Row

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


def _rows(cells: pd.DataFrame, most: int) -> list[Row]:
    """`cells` has a row for each `value` and `line`, in the order of the values."""
    sizes = cells.groupby("value")["reserve"].sum().abs()
    if len(sizes) > most:
        is_listed = cells["value"].isin(sizes.nlargest(most - 1).index)
        others = cells[~is_listed].assign(value=f"{len(sizes) - most + 1:,} others")
        cells = pd.concat([cells[is_listed], others])
    has_several_lines = cells["line"].nunique() > 1
    rows = []
    for value, of_value in cells.groupby("value", sort=False):
        rows.append({"line": value, "value": value, "link": None} | _sums(of_value))
        if has_several_lines:
            rows += [
                {"line": line, "value": value, "link": line, "depth": 1} | _sums(of_line)
                for line, of_line in of_value.groupby("line")
            ]
    return rows


def _sums(cells: pd.DataFrame) -> Row:
    sums = {key: float(cells[key].to_numpy(float).sum()) for key in AMOUNTS}
    sums["ultimate"] = sums["paid"] + sums["reserve"]
    return {key: None if pd.isna(amount) else amount for key, amount in sums.items()}
