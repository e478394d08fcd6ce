"""The screen Data: one triangle of any measure and grain, whose cells lead to their claims."""

from typing import Any

from runoff.app.grid import Cell, Grid, GridRow, address, figure, label
from runoff.app.review import Review
from runoff.app.screen import Screen, View
from runoff.models.core.periods import day_before
from runoff.reports.attention.change_rules import claims_handling
from runoff.reports.data.triangles import MEASURES, ShownMeasure, Triangles, TriangleView
from runoff.reports.line_data import LineData
from runoff.reports.style import GAIN, LOSS, Style, date_text, tint

_AMOUNTS = {"cumulative": "Cumulative", "incremental": "Incremental"}
_COLUMNS = {"age": "Age", "date": "Valuation date"}


def show(review: Review, view: View) -> dict[str, Any]:
    """A choice that the line does not offer, as after a change of line, gives way to the first."""

    def chosen(key: str, choices: dict[str, Any], default: str | None = None) -> str:
        wanted = view.get(key, default)
        return wanted if wanted in choices else next(iter(choices))

    segment = review.stored(review.line_in(view))
    sums = {level.name: level.name for level in reversed(segment.level.branches)}
    line = review.stored(chosen("sum", sums, view.get("line")))
    triangles = Triangles.of(line)
    grains = {grain.key: grain for grain in triangles.grains}
    given = next(name for name in MEASURES if name not in triangles.lacking)
    lists = {
        "sum": ("Of", sums),
        "measure": ("Measure", {name: measure.title for name, measure in MEASURES.items()}),
        "grain": ("Grain", {key: grain.title for key, grain in grains.items()}),
        "amounts": ("Cells", _AMOUNTS),
        "columns": ("By", _COLUMNS),
    }
    defaults = {"sum": line.name, "measure": given}
    choice = {key: chosen(key, it, defaults.get(key)) for key, (_, it) in lists.items()}
    whole = review.stored(segment.level.line)
    shown = {
        "lists": {key: (*it, choice[key]) for key, it in lists.items() if len(it[1]) > 1},
        "handling": [] if line.members else [*claims_handling(line, review.style)],
        "checks": [
            (check, address("", line=line.name, check=check["check_name"]))
            for check in whole.failed_checks
            if check["suite"] == "records"
        ],
        "with_findings": set(whole.table("findings")["check_name"].unique().to_pylist()),
    }
    measure = MEASURES[choice["measure"]]
    if needs := triangles.lacking.get(choice["measure"]):
        return shown | {"lacking": f"{measure.title} needs {needs}. Choose another measure."}
    is_incremental, by_date = choice["amounts"] == "incremental", choice["columns"] == "date"
    cells = triangles.view(choice["measure"], grains[choice["grain"]], is_incremental, by_date)
    notes = [
        measure.note,
        "A cell is the change in the ratio." if is_incremental and measure.denominator else None,
        "Recoveries are negative." if line.sign < 0 else None,
        None if by_date else "Ages are months from the start of the origin.",
        "Orange is above the median of its age, and blue below.",
        None if "reported" in triangles.lacking else "A click shows a cell's claims.",
        "An empty cell is unknown, or has nothing to divide by." if cells.has_gaps else None,
    ]
    grid = _grid(line, measure, cells, by_date, review.style)
    return shown | {"grid": grid, "notes": [note for note in notes if note]}


def _grid(
    line: LineData, measure: ShownMeasure, view: TriangleView, by_date: bool, style: Style
) -> Grid:
    def cell(row: int | None, column: int, value: float) -> Cell:
        """The total has no row."""
        if (period := view.period(row or 0, column)) is None:
            return Cell()
        origin = None if row is None else view.origins[row]
        shade = 0.0 if row is None else float(view.shades[row, column])
        return figure(
            style,
            value,
            measure.kind,
            claims=address("", line=line.name, origin=origin, period=period, by=measure.by),
            colour=tint(LOSS if shade > 0 else GAIN, 0.4 * abs(shade)) if shade else "",
        )

    rows = [
        GridRow(
            [
                label(origin, claims=address("", line=line.name, origin=origin)),
                *(cell(row, column, value) for column, value in enumerate(values)),
            ]
        )
        for row, (origin, values) in enumerate(zip(view.origins, view.cells.tolist(), strict=True))
    ]
    foot = []
    if view.total is not None:
        totals = (cell(None, column, value) for column, value in enumerate(view.total.tolist()))
        foot = [GridRow([label("Total"), *totals], "total")]
    heads = (date_text(day_before(it)) if by_date else str(it) for it in view.columns.tolist())
    return Grid("data", [label(line.basis.capitalize()), *map(Cell, heads)], rows, foot)


SCREEN = Screen("data", "Data", show)
