"""The panel with the claims behind a number, and one claim's history.

Its query has `line` and, all optional: the spans `origin` and `period`; `view`, `by` and `check`,
as in a `Trail`; `point`, the place of a point that needs a look; `most`; and `claim`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, get_args

from runoff.app.grid import Cell, Grid, GridRow, address, figure, label
from runoff.app.review import Review
from runoff.app.screen import Screen, View
from runoff.reports.data import trail as trails
from runoff.reports.data.claim_lists import ClaimLists, ClaimTable
from runoff.reports.data.trail import Trail
from runoff.reports.style import Style
from runoff.reports.table import Column
from runoff.warehouse.claims.line_claims import MOST, RankedBy
from runoff.warehouse.errors import InputError, suggestion

_LENGTHS = (MOST, 250, 2500)
_VIEWS = {"moved": "Movements", "reserves": "Open claims", "run_off": "Run-off"}


def show(review: Review, view: View) -> dict[str, Any]:
    def query(**changes: str | None) -> str:
        return address("", **{**view, "after": None, **changes})

    trail = _trail(review, view)
    lists = _lists(review, trail.line or view.get("line", ""))
    if claim := view.get("claim"):
        facts, tables = lists.history(claim)
        grids = [_grid(f"history-{n}", it, review.style) for n, it in enumerate(tables)]
        back = query(claim=None, after=claim)
        return {
            "claim": claim,
            "facts": facts,
            "tables": [*zip(tables, grids, strict=True)],
            "back": back,
        }

    most = int(_one_of(view, "most", [*map(str, _LENGTHS)], str(MOST)))
    table, shown = lists.table(trail, most), lists.view_of(trail)
    grid = _grid("claims", table, review.style, lambda claim: query(claim=claim), view.get("after"))
    views = _VIEWS | ({"findings": "Findings"} if trail.checks else {})
    longer = next((str(length) for length in _LENGTHS if length > most and table.is_cut), None)
    return {
        "line": lists.line.name,
        "table": table,
        "grid": grid,
        "views": [
            (title, query(view=name, most=None), name == shown)
            for name, title in views.items()
            if lists.view_of(replace(trail, view=name)) == name  # type: ignore[arg-type]
        ],
        "more": longer and query(most=longer),
    }


def _trail(review: Review, view: View) -> Trail:
    """An origin without a period stands for its reserve."""
    origin, period, check = view.get("origin"), view.get("period"), view.get("check")
    trail = Trail("reserves" if origin and not period else "moved", origin, period)
    if check:
        trail = Trail("findings", checks=(check,))
    if "point" in view:
        points = {str(place): point for place, point in enumerate(review.report.points)}
        if (point := points.get(view["point"])) is None or point.line != view.get("line"):
            raise InputError("What needs a look has changed since. Load the worklist again.")
        trail = point.trail
    return replace(
        trail,
        view=_one_of(view, "view", get_args(trails.ClaimView.__value__), trail.view),
        by=_one_of(view, "by", get_args(RankedBy.__value__), trail.by),
    )


def _one_of(view: View, key: str, choices: Sequence[str], default: str) -> Any:
    if (chosen := view.get(key, default)) not in choices:
        raise InputError(f'The address has {key} = "{chosen}". {suggestion(chosen, choices)}')
    return chosen


def _lists(review: Review, name: str) -> ClaimLists:
    """A point may also be of segments that are compared as one with the prior close."""
    report = review.report
    for line in (*report.tree.lines.values(), *report.pools.values()):
        if line.name == name:
            return ClaimLists.of(line, review.claims, review.style)
    raise InputError(f'The data of run {report.run.id} have no claims under "{name}".')


def _grid(
    name: str,
    table: ClaimTable,
    style: Style,
    history_of: Callable[[str], str] | None = None,
    cursor: str | None = None,
) -> Grid:
    """With `history_of`, a claim's row leads to its history. The cursor starts at that claim."""
    columns = table.shown_columns

    def cell(row: dict[str, Any], column: Column, **more: str) -> Cell:
        value, kind = row.get(column.key), "amount" if row.get("is_level") else column.kind
        if column.kind in ("text", "date"):
            return label(style.write(value, column.kind), **more)
        return figure(style, None if value is None else float(value), kind, **more)

    def of_claim(row: dict[str, Any]) -> GridRow:
        if not (history_of and (claim := row["claim_id"])):
            return GridRow([cell(row, column) for column in columns])
        more = {"claims": history_of(claim), "hint": "Enter shows the claim's history."}
        return GridRow(
            [cell(row, it, **more) for it in columns], "start" if claim == cursor else ""
        )

    heads = [label(it.title) if it.kind in ("text", "date") else Cell(it.title) for it in columns]
    foot = [
        GridRow([cell(row, column) for column in columns], "sum" if row.get("is_total") else "")
        for row in table.sums
    ]
    return Grid(name, heads, [*map(of_claim, table.rows)], foot)


SCREEN = Screen("claims", "Claims", show, is_panel=True)
