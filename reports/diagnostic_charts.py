"""The charts by which an actuary judges a line's data and its model."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Measure
from runoff.reports.line_data import LineData, grouped, model_name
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
from runoff.warehouse.results.portfolio import Row

_CURVES = 10
_DELAYS = 8
_IMPLIED = ["implied_frequency", "reported_claim_size", "unreported_claim_size"]


def charts(line: LineData, style: Style) -> list[Chart]:
    own = [_development(line, measure, style) for measure in line.years.triangle.measures]
    return [*own, *_delays(line), *_residuals(line), *_implied(line, style)]


def _development(line: LineData, measure: Measure, style: Style) -> Chart:
    years = line.years
    ages = years.ages(years.triangle.step)
    shown = years.latest(_CURVES)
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
        "xaxis": {"title": {"text": "Months from the start of the accident year"}}
        | {"dtick": 12 if ages[-1] <= 144 else 24, "rangemode": "tozero"},
        "yaxis": amounts(style.digits) | {"rangemode": "tozero"},
    }
    return Chart(f"Development of {measure}", data, layout)


def _delays(line: LineData) -> Iterator[Chart]:
    """By the date of report, since recent accidents still lack their late claims."""
    if not isinstance(cube := line.data, Cube):
        return
    months = cube.calendar.months
    years_ago = cube.age * months // 12
    delay = np.minimum(cube.delay, _DELAYS)
    names = [str(months * step) for step in range(delay.max(initial=0) + 1)]
    names[_DELAYS:] = [f"{name}+" for name in names[_DELAYS:]]
    data = []
    for name, own, colour in (
        ("Reported in the three years before", (years_ago >= 1) & (years_ago <= 3), EXPECTED),
        ("In the last year", years_ago == 0, RESERVE),
    ):
        if own.any():
            claims = np.bincount(delay[own], cube.claims[own], len(names))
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
    if not (rows := line.of_one_fit("residuals")):
        return
    origins = list(line.years.triangle.origins)
    ages = [0, *line.years.triangle.ages[:-1].tolist()]
    row_of, column_of = ({key: at for at, key in enumerate(keys)} for keys in (origins, ages))
    cells = np.full((len(origins), len(ages)), np.nan)
    for row in rows:
        cells[row_of[row["origin"]], column_of[row["age"]]] = row["residual"]
    scale = {"colorscale": [[0, GAIN], [0.5, "#f4f4f4"], [1, LOSS]], "zmin": -3, "zmax": 3}
    heat = {"type": "heatmap", "x": ages, "z": numbers(cells, 1), "hoverongaps": False} | scale
    data: list[Row] = [
        heat | {"colorbar": {"thickness": 10, "outlinewidth": 0}, "hoverinfo": "x+z"}
    ]
    note = "Orange is more than the model expected, and blue is less."
    if excluded := line.excluded(rows[0]["measure"]):
        x, y = [row["age"] for row in excluded], [row_of[row["origin"]] for row in excluded]
        data.append(dots("", x, y, {"symbol": "x", "size": 6, "color": "black"}, hoverinfo="skip"))
        note += " A cross is excluded."
    layout = {
        "showlegend": False,
        "margin": {"t": 8},
        "xaxis": {
            "title": {"text": "Age in months before the movement"},
            "showgrid": False,
            "zeroline": False,
        },
        "yaxis": periods(origins, most=10) | {"range": [len(origins) - 0.5, -0.5]},
    }
    yield Chart(f"Standardised residuals of {model_name(rows[0])}", data, layout, note)


def _implied(line: LineData, style: Style) -> Iterator[Chart]:
    if not (rows := line.of_one_fit("diagnostics", pc.field("name").isin(_IMPLIED))):
        return
    origins, model = list(line.years.triangle.origins), model_name(rows[0])
    found = grouped(rows, lambda row: row["name"])
    expected = {row["origin"]: row["ibnr_claims"] for row in line.origins}

    def values(name: str) -> Row:
        return {row["item"]: row["value"] for row in found.get(name, [])}

    def trace(name: str, own: Row, colour: str, digits: int) -> Row:
        y = numbers([own.get(origin) for origin in origins], digits)
        return curve(name, list(range(len(y))), y, colour, text=origins, hoverinfo="y+text")

    axes = {"xaxis": periods(origins, most=6), "yaxis": {"rangemode": "tozero"}}
    note = "Ultimate claims for each unit of exposure or premium, if there is any."
    frequency = trace("", values("implied_frequency"), RESERVE, 10)
    yield Chart(
        f"Claim frequency implied by {model}", [frequency], axes | {"margin": {"t": 8}}, note
    )
    late = {
        o: v for o, v in values("unreported_claim_size").items() if (expected.get(o) or 1) >= 0.5
    }
    sizes = [
        trace("Reported claims", values("reported_claim_size"), RBNS, style.digits),
        trace("Unreported claims", late, RESERVE, style.digits),
    ]
    sizes[1]["line"]["dash"] = "dot"
    yield Chart(
        f"Average ultimate claim size implied by {model}", sizes, axes | {"showlegend": True}
    )
