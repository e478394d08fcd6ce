"""The report as one HTML file, which needs no network.

The templates call the modules in `environment` and read attributes by name. mypy does not check
them, so search templates/ before renaming anything.
"""

from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from runoff.reports import (
    bridge,
    charts,
    diagnostic_charts,
    heatmaps,
    html_tables,
    plotly_helpers,
)
from runoff.reports.attention.point import Z90
from runoff.reports.exhibits import audit, changes, claims, columns, results
from runoff.reports.report_data import ReportData
from runoff.reports.returns import reinsurance
from runoff.reports.style import DEPENDENCE_NAMES, GAIN, LOSS, RESERVE, date_text
from runoff.reports.tree import dimensions
from runoff.warehouse.results.portfolio import distribution
from runoff.warehouse.results.tree import LONG

FIRST_POINTS = 5
"""How many points the summary lists under "What needs a look"."""
LINE_POINTS = 8
"""How many a split line lists before the rest are folded away."""
OVERVIEW = "line name paid case_estimate rbns ibnr reserve beyond_case se result"
"""The columns of the table of the lines."""


def page(report: ReportData) -> str:
    ranged = [row for row in results.ranges(report).rows if row["q50"] is not None]
    distributions = {DEPENDENCE_NAMES[row["dependence"]]: distribution(row) for row in ranged}
    return (
        environment()
        .get_template("page.html")
        .render(
            report=report,
            style=report.style,
            ranged=ranged,
            distributions=distributions,
            total_bridge=bridge.of_all(list(report.bridges.values())),
            plotly=Markup(
                files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")
            ),
        )
    )


def compile_templates() -> None:
    """Do now what would else hold up the first page."""
    for name in environment().list_templates():
        environment().get_template(name)


@cache
def environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("runoff.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["date_text"] = date_text
    environment.globals |= {
        "charts": charts,
        "diagnostic_charts": diagnostic_charts,
        "dimensions": dimensions,
        "exhibits": {
            "audit": audit,
            "changes": changes,
            "claims": claims,
            "columns": columns,
            "results": results,
        },
        "heatmaps": heatmaps,
        "html_tables": html_tables,
        "reinsurance": reinsurance,
        "result_of": bridge.result,
        "colours": {"gain": GAIN, "loss": LOSS, "ink": RESERVE},
        "TEMPLATE": plotly_helpers.TEMPLATE,
        "FIRST_POINTS": FIRST_POINTS,
        "LINE_POINTS": LINE_POINTS,
        "LONG": LONG,
        "OVERVIEW": OVERVIEW.split(),
        "Z90": Z90,
    }
    return environment
