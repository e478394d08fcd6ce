"""The screen Worklist: every line and segment, how it has moved, and what needs a look."""

from functools import partial
from typing import Any

from runoff.app.grid import Cell, Grid, GridRow, address, figure, label
from runoff.app.review import Review
from runoff.app.screen import Action, Screen, View
from runoff.reports import bridge
from runoff.reports.line_data import LineData
from runoff.warehouse.rows import add, less, sums

_FIGURES = {
    "last": "Last ultimate",
    "gain": "Run-off gain",
    "new": "New accidents",
    "ultimate": "Ultimate",
    "actual_paid": "Actual paid",
    "expected_paid": "Expected paid",
    "actual_reported_cost": "Actual incurred",
    "expected_reported_cost": "Expected incurred",
    "reserve": "Reserve",
    "change": "Against run",
}


def show(review: Review, view: View) -> dict[str, Any]:
    report = review.report
    nodes = [node for root in report.tree.roots for node in root.walk()]
    figures = {node: _figures(review, report.tree.lines[node]) for node in nodes}
    # A first close has no run-off.
    keys = [
        key
        for key in _FIGURES
        if key in ("ultimate", "reserve") or any(it[key] is not None for it in figures.values())
    ]
    figures = {node: {key: figures[node][key] for key in keys} for node in nodes}
    rows = []
    for node in nodes:
        line = report.tree.lines[node]
        names = _names(review, line.name)
        opens = address("/selection", line=line.name) if names else ""
        points = [point for point in report.points if point.line in (line.name, *names)]
        cells = [
            label(line.name, link=opens, hint="Enter opens the line."),
            _mark(review, line.name, names),
            Cell(
                str(len(points) or ""),
                link=f"#point-{report.points.index(points[0])}" if points else "",
            ),
            *_cells(review, figures[node], _claims(line)),
        ]
        rows.append(GridRow(cells, "sum" if node.children else "", node.depth))
    of_lines = [figures[root] for root in report.tree.roots]
    total = sums(of_lines, keys)
    heads = [label("Line"), label("Reviewed"), Cell("To look\N{NO-BREAK SPACE}at")]
    heads += [Cell(_FIGURES[key]) for key in keys]
    foot = [GridRow([label("Total"), Cell(), Cell(), *_cells(review, total, {})], "total")]
    waiting = [line for line in review.opening.runs if not review.is_reviewed(line)]
    grid = Grid("worklist", heads, rows, foot)
    return {"grid": grid, "waiting": waiting, "has_run_off": "actual_paid" in keys}


def mark(review: Review, view: View, action: Action) -> None:
    is_reviewed = not all(map(review.is_reviewed, _names(review, action.first)))
    review.mark([name for line in action.cells for name in _names(review, line)], is_reviewed)


def _names(review: Review, line: str) -> list[str]:
    """The lines that can be reviewed under a name."""
    stored = review.stored(line)
    return [it.name for it in stored.members or [stored] if it.name in review.opening.runs]


def _mark(review: Review, line: str, names: list[str]) -> Cell:
    done = sum(map(review.is_reviewed, names))
    text = "\N{BALLOT BOX}" + (f" {done} of {len(names)}" if done else "")
    if names and done == len(names):
        text = "\N{BALLOT BOX WITH CHECK} yes"
    elif len(names) == 1 and names[0] in review.history.reviewed:
        text += " changed since"
    return label(text, key=line, do="mark", hint="Marks it as reviewed, or takes the mark off.")


def _figures(review: Review, line: LineData) -> dict[str, float | None]:
    """The ultimate and the reserve are the draft's. The run-off is the run's."""
    reserve, steps = review.now.reserve([line]), review.report.bridge_of(line)
    figures = dict.fromkeys(_FIGURES) | {"reserve": reserve, "change": less(reserve, line.reserve)}
    ultimates = [review.now.result(name).ultimate for name in _names(review, line.name)]
    figures["ultimate"] = add([None if it is None else float(it.sum()) for it in ultimates])
    if steps and steps["since"] and line.run_off:
        figures |= {key: line.run_off[key] for key in _FIGURES if key in line.run_off}
        figures |= {"gain": bridge.result(steps), "new": steps["new_ultimate"]}
    figures["last"] = add([row["ultimate"] for part in line.compared_parts for row in part.opening])
    return figures


def _claims(line: LineData) -> dict[str, str]:
    """For each figure, the query of its claims. The run-off's are of the earlier accidents."""
    claims = dict.fromkeys(_FIGURES, address("", line=line.name, view="reserves"))
    if line.run_off and (since := line.run_off["prior_as_of"]):
        earlier = partial(address, "", line=line.name, origin=f"..{since}")
        claims["gain"] = earlier(view="run_off")
        for name, by in (("paid", "paid"), ("reported_cost", "incurred")):
            claims[f"actual_{name}"] = claims[f"expected_{name}"] = earlier(view="moved", by=by)
    return claims


def _cells(review: Review, figures: dict[str, float | None], claims: dict[str, str]) -> list[Cell]:
    signed = ("gain", "change")
    return [
        figure(
            review.style,
            figures[key],
            "signed" if key in signed else "amount",
            claims=claims.get(key, ""),
        )
        for key in figures
    ]


SCREEN = Screen("worklist", "Worklist", show, {"mark": mark}, is_of_a_line=False)
