"""The screens as HTML. The templates can use the report's, and all that those can call."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup

from runoff.app.grid import address
from runoff.app.review import Review
from runoff.app.screen import Screen, View
from runoff.app.screens import SCREENS
from runoff.reports import page as report_page
from runoff.reports.line_data import LineData
from runoff.warehouse.rows import Row, add, less
from runoff.warehouse.segments import line_of


def page(review: Review, screen: Screen, body: str) -> str:
    return _render("review.html", review=review, screen=screen, body=Markup(body))


def body(review: Review, screen: Screen, view: View) -> str:
    """All that an action may change."""
    if screen.is_panel:
        return _render(f"{screen.name}.html", review=review, view=view, **screen.show(review, view))
    line = review.line_in(view) if screen.is_of_a_line else None
    shown = screen.show(review, view)
    is_stale = review.now.is_stale
    frame = {
        "line": line,
        "headline": _headline(review, line),
        "result": review.now.result(line) if line else None,
        "is_stale": is_stale,
        "layout": screen.layout(review, view),
        "poll": is_stale or shown.get("poll", False),
    }
    return _render(f"{screen.name}.html", review=review, screen=screen, view=view, **shown | frame)


def problem(review: Review, screen: Screen, view: View, text: str) -> str:
    """A screen that cannot be shown. The draft can still be undone."""
    frame = {"line": None, "headline": (), "result": None, "is_stale": False, "poll": False}
    template = "panel_problem.html" if screen.is_panel else "problem.html"
    return _render(
        template, review=review, screen=screen, view=view, problem=text, layout="", **frame
    )


def _headline(review: Review, line: str | None) -> list[Row]:
    """The reserve of the segment, its line and the book: in the draft, the run and last close."""
    report = review.report

    def row(name: str, title: str, lines: Sequence[LineData], last: float | None) -> Row:
        draft, stored = review.now.reserve(lines), add([it.reserve for it in lines])
        figures = {"draft": draft, "run": stored, "change": less(draft, stored), "last": last}
        return {"name": name, "title": title, **figures}

    rows = []
    if line:
        whole = line_of(line, report.portfolio.segments)
        for name, title in {line: "segment", whole: "line"}.items():
            stored = review.stored(name)
            rows.append(row(title, name, [stored], review.last_reserve([stored])))
    lines = report.tree.whole_lines
    return [*rows, row("total", "Total", lines, review.last_reserve(lines))]


def _render(template: str, review: Review, **variables: Any) -> str:
    shared = {"review": review, "report": review.report, "style": review.style}
    return _environment().get_template(template).render(shared | variables)


@cache
def _environment() -> Environment:
    loaders = [PackageLoader("runoff.app"), PackageLoader("runoff.reports")]
    environment = report_page.environment().overlay(loader=ChoiceLoader(loaders))
    environment.globals = environment.globals | {"SCREENS": SCREENS, "address": address}
    return environment
