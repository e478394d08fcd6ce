"""The page's tables as HTML. They have too many cells for a template, which is ten times slower."""

from collections.abc import Collection, Mapping
from typing import Any

from markupsafe import Markup, escape

from runoff.reports.heatmaps import HeatMap
from runoff.reports.style import Style
from runoff.reports.table import Column, Exhibit
from runoff.warehouse.rows import Row

_TEXT = ' class="text"'


def table(
    style: Style,
    exhibit: Exhibit,
    name: str,
    hide: Collection[str] = ("line",),
    anchors: Mapping[str, str] | None = None,
) -> Markup:
    """An exhibit without its empty columns. page.js folds the rows that have a depth.

    Args:
        name: The attribute data-table, on which users' scripts rely.
        hide: The keys of columns to leave out.
        anchors: The id that a row's first cell links to, by its `link` or else its text.
    """
    if not exhibit.rows:
        return Markup()
    first, *others = [it for it in exhibit.without_blanks().columns if it.key not in hide]
    is_nested = exhibit.is_nested
    classes = ""
    if is_nested:
        folded = " folded" if exhibit.is_folded else ""
        classes = f' class="tree{folded}{"" if exhibit.is_detail_folded else " sums"}"'

    def cell(row: Row, column: Column) -> str:
        key, _, kind, _ = column
        if kind in ("text", "date"):
            return f"<td{_TEXT}>{escape(style.write(row.get(key), kind))}</td>"
        is_count = kind == "amount" and row.get("is_count")
        return f"<td>{style.write(row.get(key), 'count' if is_count else kind)}</td>"

    def first_cell(row: Row) -> str:
        target: Any = row.get("link", row.get(first.key))
        if anchors and (anchor := anchors.get(target)):
            return f'<td{_TEXT}><a href="#{escape(anchor)}">{escape(row[first.key])}</a></td>'
        return cell(row, first)

    headings = "".join(
        f"<th{_TEXT if column.kind in ('text', 'date') else ''}>{escape(column.title)}</th>"
        for column in (first, *others)
    )
    lines = [f'<table data-table="{escape(name)}"{classes}>']
    lines += [f"<thead><tr>{headings}</tr></thead>", "<tbody>"]
    for row in exhibit.rows:
        depth = f' data-depth="{row.get("depth", 0)}"' if is_nested else ""
        cells = "".join([cell(row, column) for column in others])
        lines.append(f"<tr{depth}>{first_cell(row)}{cells}</tr>")
    if exhibit.total_label and len(exhibit.top_rows) > 1:
        total = exhibit.total
        cells = "".join(cell(total, column) for column in others)
        lines.append(f'<tr class="total"><td{_TEXT}>{escape(exhibit.total_label)}</td>{cells}</tr>')
    return Markup("\n".join([*lines, "</tbody>", "</table>", ""]))


def heat_map_rows(triangle: HeatMap) -> Markup:
    """The cells hold only figures and colours, which need no escaping."""
    lines = []
    for year, cells in triangle.rows.items():
        lines.append(f"<tr><td{_TEXT}>{escape(year)}</td>")
        for text, colour, is_marked in cells:
            marked = ' class="marked"' if is_marked else ""
            background = f' style="background:{colour}"' if colour else ""
            lines.append(f"<td{marked}{background}>{text}</td>")
        lines.append("</tr>\n")
    return Markup("".join(lines))
