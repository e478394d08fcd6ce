"""The charts of the screen Tail: the candidate curves over the factors."""

from collections.abc import Mapping, Sequence

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.models.core.triangle import Triangle
from runoff.models.development.tail_curves import ROUNDING, FittedCurve
from runoff.reports.plotly_helpers import Chart, Spec, curve, dots, numbers
from runoff.reports.style import GAIN, LOSS, PAID, RBNS, RESERVE

CURVE_NAMES = {
    "exponential": "Exponential",
    "inverse-power": "Inverse power",
    "weibull": "Weibull",
    "bondy": "Bondy",
}
_COLOURS = {"exponential": GAIN, "inverse-power": LOSS, "weibull": RBNS, "bondy": "#cc79a7"}
_HEIGHT, _DIGITS = 300, 7


def charts(
    triangle: Triangle,
    factors: Vector,
    curves: Sequence[FittedCurve],
    ages: Mapping[str, int],
    chosen: str | None,
) -> list[Chart]:
    """All ages on a logarithmic scale, and the later ones, with any under 1, on a plain one.

    `ages` has those of `from_age`, `to_age` and `attach_age` that are given.
    """
    count, last_age = len(factors), int(triangle.ages[-1])
    steps = np.arange(count + max(count // 2, 3))
    starts = triangle.ages[0] + triangle.step * steps
    in_range = starts[:count] >= ages.get("from_age", 0)
    in_range &= starts[:count] < ages.get("to_age", last_age)
    attach_age = ages.get("attach_age", last_age)

    def traces(first: int, base: int) -> list[Spec]:
        """From the period at index `first` on: the factors with `base` in place of 1."""
        data, shown = [], steps[:count] >= first
        if base == 0:
            shown &= factors > 1 + ROUNDING
        for name, marked, symbol in (
            ("Factors", in_range & shown, "circle"),
            ("Outside the fit", ~in_range & shown, "circle-open"),
        ):
            x, y = starts[:count][marked].tolist(), numbers(factors[marked] - 1 + base, _DIGITS)
            data.append(dots(name, x, y, {"size": 7, "color": RESERVE, "symbol": symbol}))
        for fitted in curves:
            y = numbers(base + fitted.growth(1 + steps[first:]), _DIGITS)
            line = {"color": _COLOURS[fitted.name], "width": 3.2 if fitted.name == chosen else 1.4}
            name, x = CURVE_NAMES[fitted.name], starts[first:].tolist()
            data.append(curve(name, x, y, "", mode="lines", line=line))
        return data

    attachment = {"type": "line", "x0": attach_age, "x1": attach_age, "yref": "paper", "y0": 0}
    layout: Spec = {
        "showlegend": True,
        "xaxis": {"title": {"text": "Age in months from which the factor starts"}}
        | {"dtick": 12 if starts[-1] <= 192 else 24},
        "shapes": [attachment | {"y1": 1, "line": {"color": PAID, "dash": "dash"}}],
    }
    later = min(count // 2, int(np.searchsorted(starts, attach_age)))
    plain = layout | {"yaxis": {"hoverformat": ".4f"}}
    plots = [Chart("The later factors", traces(later, 1), plain, height=_HEIGHT)]
    if (growth := factors[factors > 1 + ROUNDING] - 1).size:
        extent = [np.log10(growth.min()) - 1.5, np.log10(growth.max()) + 0.3]
        axis = {"type": "log", "range": extent, "dtick": 1, "tickformat": "~g"}
        title = "Factors less 1, on a logarithmic scale"
        if growth.size < count:
            title += f": the {growth.size} of {count} that are above 1"
        logarithmic = layout | {"yaxis": axis}
        plots.insert(0, Chart(title, traces(0, 0), logarithmic, height=_HEIGHT))
    return plots
