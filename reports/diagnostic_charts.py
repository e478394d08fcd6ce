"""The charts by which an actuary judges a line's data and its model."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Measure
from runoff.models.development.annual_origins import annualise
from runoff.reports.line_data import LineData, model_name
from runoff.reports.plotly_helpers import (
    CATEGORIES,
    Chart,
    amounts,
    bars,
    curve,
    dots,
    numbers,
    periods,
)
from runoff.reports.style import EXPECTED, GAIN, LOSS, RBNS, RESERVE, Style, tint
from runoff.warehouse.rows import Row, grouped

_MOST_YEARS = 10
_LONGEST_DELAY = 8
_FREQUENCY_AND_SEVERITY = pc.field("name").isin(
    ["implied_frequency", "reported_claim_size", "unreported_claim_size"]
)


def charts(line: LineData, style: Style) -> list[Chart]:
    development = [_development(line, measure, style) for measure in line.years.triangle.measures]
    return [*development, *_delays(line), *_residuals(line), *_frequency_and_severity(line, style)]


def _development(line: LineData, measure: Measure, style: Style) -> Chart:
    """The cumulative amount of each of the latest accident years, by age."""
    years = line.years
    ages = years.ages(years.triangle.step)
    shown = years.latest(_MOST_YEARS)
    cells = years.at_ages(years.triangle.amounts(measure), ages)[shown]
    labels = np.array(years.labels)[shown].tolist()
    data = []
    for number, (year, row) in enumerate(zip(labels, cells, strict=True), start=1):
        known = ~np.isnan(row)
        x, y = np.array(ages)[known].tolist(), numbers(row[known], style.digits)
        colour = tint(RESERVE, 0.25 + 0.75 * number / len(cells))
        label = {"text": [""] * (len(x) - 1) + [f" {year}"], "textposition": "middle right"}
        data.append(
            curve(year, x, y, colour, **label, mode="lines+markers+text", cliponaxis=False)
            | {"marker": {"size": 3}, "textfont": {"size": 11}, "hoverinfo": "x+y+name"}
        )
    layout = {
        "showlegend": False,
        "margin": {"t": 8, "r": 24},
        "xaxis": {"title": {"text": f"Months from the start of the {line.basis} year"}}
        | {"dtick": 12 if ages[-1] <= 144 else 24, "rangemode": "tozero"},
        "yaxis": amounts(style.digits) | {"rangemode": "tozero"},
    }
    return Chart(f"Development of {measure}", data, layout)


def _delays(line: LineData) -> Iterator[Chart]:
    """The distribution of reporting delays, in the last year and in the three years before.

    Claims are grouped by reporting date, since recent accident periods still lack their late
    claims.
    """
    if not isinstance(cube := line.data, Cube):
        return
    months = cube.calendar.months
    years_ago = cube.age * months // 12
    delay = np.minimum(cube.delay, _LONGEST_DELAY)
    names = [str(months * step) for step in range(delay.max(initial=0) + 1)]
    names[_LONGEST_DELAY:] = [f"{name}+" for name in names[_LONGEST_DELAY:]]
    data = []
    for name, in_window, colour in (
        ("Reported in the three years before", (years_ago >= 1) & (years_ago <= 3), EXPECTED),
        ("In the last year", years_ago == 0, RESERVE),
    ):
        if in_window.any():
            claims = np.bincount(delay[in_window], cube.claims[in_window], len(names))
            data.append(bars(name, names, numbers(claims / claims.sum(), 4), colour))
    layout = {
        "showlegend": True,
        "xaxis": CATEGORIES
        | {"title": {"text": "Months from accident period to reporting period"}},
        "yaxis": {"tickformat": ".0%", "hoverformat": ".1%", "title": {"text": "Share of claims"}},
    }
    if data:
        yield Chart("Reporting delays", data, layout)


def _residuals(line: LineData) -> Iterator[Chart]:
    """A heat map of the standardised residuals, by origin and age."""
    if not len(residuals := line.of_base_fit("residuals")):
        return
    [first] = residuals[:1].to_pylist()
    triangle, name = line.years.triangle, model_name(first)
    fit = line.run.manifest["lines"][line.name]["fits"].get(name, {})
    if fit.get("options", {}).get("annual") and triangle.step < 12:
        triangle = annualise(triangle)[0]
    origins, ages = list(triangle.origins), [0, *triangle.ages[:-1].tolist()]
    row_of = {origin: index for index, origin in enumerate(origins)}
    column_of = {age: index for index, age in enumerate(ages)}
    cells = np.full((len(origins), len(ages)), np.nan)
    cells[
        [row_of[origin] for origin in residuals["origin"].to_pylist()],
        [column_of[age] for age in residuals["age"].to_pylist()],
    ] = residuals["residual"].to_numpy()
    scale = {"colorscale": [[0, GAIN], [0.5, "#f4f4f4"], [1, LOSS]], "zmin": -3, "zmax": 3}
    heat = {"type": "heatmap", "x": ages, "z": numbers(cells, 1), "hoverongaps": False} | scale
    data: list[Row] = [
        heat | {"colorbar": {"thickness": 10, "outlinewidth": 0}, "hoverinfo": "x+z"}
    ]
    note = "Orange is more than the model expected, and blue is less."
    excluded = line.excluded_link_ratios(first["measure"])
    if excluded := [row for row in excluded if row["origin"] in row_of and row["age"] in column_of]:
        x, y = [row["age"] for row in excluded], [row_of[row["origin"]] for row in excluded]
        data.append(dots("", x, y, {"symbol": "x", "size": 6, "color": "black"}, hoverinfo="skip"))
        note += " A cross marks an excluded link ratio."
    layout = {
        "showlegend": False,
        "margin": {"t": 8},
        "xaxis": {
            "title": {"text": "Age in months at the start of the development period"},
            "showgrid": False,
            "zeroline": False,
        },
        "yaxis": periods(origins, most=10) | {"range": [len(origins) - 0.5, -0.5]},
    }
    yield Chart(f"Standardised residuals of {name}", data, layout, note)


def _frequency_and_severity(line: LineData, style: Style) -> Iterator[Chart]:
    """The ultimate claim frequency and average claim size by origin, if a model gives them."""
    if not (rows := line.of_base_fit("diagnostics", _FREQUENCY_AND_SEVERITY).to_pylist()):
        return
    origins, model = list(line.years.triangle.origins), model_name(rows[0])
    rows_by_name = grouped(rows, lambda row: row["name"])
    ibnr_claims = {row["origin"]: row["ibnr_claims"] for row in line.origins}

    def values(name: str) -> Row:
        return {row["item"]: row["value"] for row in rows_by_name.get(name, [])}

    def trace(name: str, by_origin: Row, colour: str, digits: int) -> Row:
        y = numbers([by_origin.get(origin) for origin in origins], digits)
        return curve(name, list(range(len(y))), y, colour, text=origins, hoverinfo="y+text")

    axes = {"xaxis": periods(origins, most=6), "yaxis": {"rangemode": "tozero"}}
    note = "Ultimate claims for each unit of exposure or premium, if there is any."
    frequency = trace("", values("implied_frequency"), RESERVE, 10)
    yield Chart(
        f"Claim frequency implied by {model}", [frequency], axes | {"margin": {"t": 8}}, note
    )
    # The average size means little where under half a claim is still expected.
    unreported_sizes = {
        origin: size
        for origin, size in values("unreported_claim_size").items()
        if (ibnr_claims.get(origin) or 1) >= 0.5
    }
    sizes = [
        trace("Reported claims", values("reported_claim_size"), RBNS, style.digits),
        trace("Unreported claims", unreported_sizes, RESERVE, style.digits),
    ]
    sizes[1]["line"]["dash"] = "dot"
    yield Chart(
        f"Average ultimate claim size implied by {model}", sizes, axes | {"showlegend": True}
    )
