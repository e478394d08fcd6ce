"""What every chart shares. A chart is a Plotly figure as plain data, which the browser draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runoff.models.core.periods import parse_label
from runoff.reports.style import EXPECTED, RESERVE

type Spec = dict[str, Any]

_AXIS = {
    "automargin": True,
    "fixedrange": True,
    "gridcolor": "#eceff2",
    "zerolinecolor": "#9aa3ad",
    "ticklabelstandoff": 4,
    "title": {"font": {"size": 13}, "standoff": 8},
    "exponentformat": "B",
}
TEMPLATE = {
    "layout": {
        "font": {"family": "Segoe UI, Helvetica, Arial, sans-serif", "size": 13, "color": RESERVE},
        "margin": {"l": 8, "r": 8, "t": 28, "b": 8},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": EXPECTED, "font": {"color": RESERVE}},
    }
}
CATEGORIES = {"type": "category", "showgrid": False}


@dataclass(frozen=True)
class Chart:
    """A chart and its caption. Plotly reads markup in labels, so users' text never goes in."""

    title: str
    data: Sequence[Spec]
    layout: Spec
    note: str = ""
    height: int = 270

    @property
    def spec(self) -> Spec:
        return {"data": self.data, "layout": self.layout}


def numbers(values: ArrayLike | Sequence[float | None], digits: int) -> Any:
    """Turn an array into lists for JSON, rounded to keep the page small, with None for NaN."""
    array = np.asarray(values, float).round(digits)
    known = np.isfinite(array)
    cells = np.where(known, array, 0).astype(float if digits else int).astype(object)
    cells[~known] = None
    return cells.tolist()


def bars(name: str, x: Sequence[Any], y: Sequence[Any], colour: str, **more: Any) -> Spec:
    marker = {"color": colour, "line": {"color": RESERVE, "width": 0.4}}
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": marker, **more}


def dots(name: str, x: Sequence[Any], y: Sequence[Any], marker: Spec, **more: Any) -> Spec:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": x,
        "y": y,
        "marker": marker,
    } | more


def curve(name: str, x: Sequence[Any], y: Sequence[Any], colour: str, **more: Any) -> Spec:
    trace = dots(
        name, x, y, {"size": 4}, mode="lines+markers", line={"color": colour, "width": 1.6}
    )
    return trace | more


def amounts(digits: int, title: str = "") -> Spec:
    """An axis of amounts."""
    return {"hoverformat": f",.{digits}f", "title": {"text": title}}


def periods(labels: Sequence[str], most: int) -> Spec:
    """An axis with these periods at 0, 1, 2 and so on, of which at most `most` are labelled."""
    _, months = parse_label(labels[0]) or (0, 12)
    years = ceil(len(labels) * months / (12 * most))
    step = 1 if len(labels) <= most else years * 12 // months
    ticks = {"tickvals": list(range(0, len(labels), step)), "ticktext": labels[::step]}
    return ticks | {"range": [-0.6, len(labels) - 0.4], "showgrid": False, "zeroline": False}
