"""The charts of the result: how it moved, what it is made of, and how uncertain it is."""

from collections.abc import Mapping

import numpy as np

from runoff.models.valuation.aggregation import Distribution
from runoff.reports.attention.point import Z90
from runoff.reports.bridge import RESULT_STEPS, STEPS
from runoff.reports.line_data import LineData, last_accident, model_name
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
from runoff.reports.style import (
    EXPECTED,
    GAIN,
    IBNR,
    LOSS,
    PAID,
    RBNS,
    RESERVE,
    Style,
    tint,
)
from runoff.warehouse.rows import Row, grouped, sums

_BINS = 30


def bridge(steps: Row, style: Style) -> Chart:
    """A waterfall from the opening to the closing reserve, without the steps that are zero."""
    drawn, level = [], 0.0
    for step, label in STEPS.items():
        size, is_end = steps[step], step in ("opening", "closing")
        if not is_end and not round(size, style.digits):
            continue
        if step in RESULT_STEPS:
            colour, text = GAIN if size < 0 else LOSS, style.result(-size).replace(" of", "")
        elif is_end:
            colour, text = RESERVE, f"<b>{style.amount(size)}</b>"
        else:
            colour = PAID if step.endswith("paid") else tint(RESERVE, 0.65)
            text = style.write(size, "signed")
        start = 0.0 if is_end else level
        drawn.append((label, start, size, colour, text))
        level = start + size
    labels, starts, sizes, colours, texts = zip(*drawn, strict=True)
    trace = bars("", sizes, labels, RESERVE, base=starts, orientation="h", hoverinfo="skip")
    trace["marker"] = {"color": colours, "line": {"color": colours, "width": 1}}
    values = [
        {"text": text, "y": place, "x": 1, "xref": "paper", "xanchor": "right", "showarrow": False}
        for place, text in enumerate(texts)
    ]
    layout = {
        "xaxis": {"domain": [0, 0.62], "nticks": 4, "tickangle": 0},
        "yaxis": CATEGORIES | {"autorange": "reversed"},
        "annotations": values,
        "margin": {"t": 4},
    }
    has_run_off = any(steps.get(cause) for cause in RESULT_STEPS)
    note = "A loss raises the reserve, and a gain lowers it." if has_run_off else ""
    title = "From the opening to the closing reserve"
    return Chart(title, [trace], layout, note, height=36 + 24 * len(labels))


def against_expected(line: LineData, style: Style) -> Chart | None:
    """Actual against expected by accident year: incurred if it was predicted, or else paid."""
    if line.run_off is None or line.run_off["expected_paid"] is None:
        return None
    flow = "paid" if line.run_off["expected_reported_cost"] is None else "reported_cost"
    keys = [f"expected_{flow}", f"actual_{flow}"]
    years = grouped(line.run_off_by_origin, lambda row: row["year"])
    expected, actual = ([sums(rows, keys)[key] for rows in years.values()] for key in keys)
    data = [
        bars("Expected", list(years), numbers(expected, style.digits), EXPECTED),
        bars("Actual", list(years), numbers(actual, style.digits), RESERVE),
    ]
    what = "Payments" if flow == "paid" else "Change in incurred"
    layout = {"xaxis": CATEGORIES, "yaxis": amounts(style.digits)}
    return Chart(f"{what} since the prior close, by {line.basis} year", data, layout, height=220)


def history(line: LineData, style: Style) -> Chart | None:
    """Each origin's ultimate at every close, less its first estimate.

    The first estimate is that of the first close at or after the origin's end. The band is the 90%
    range predicted then. There is no chart until some origin has two estimates.
    """
    estimates = (row for row in line.comparable_history if last_accident(row) <= row["as_of"])
    origins = dict(sorted(grouped(estimates, lambda row: row["origin"]).items()))
    if all(len(rows) == 1 for rows in origins.values()):
        return None
    x: list[float] = []
    y: list[float] = []
    latest_changes, widths = [], []
    for place, rows in enumerate(origins.values()):
        x += [*(place + np.linspace(0.35, -0.35, len(rows))[::-1]), np.nan]
        y += [*(row["ultimate"] - rows[0]["ultimate"] for row in rows), np.nan]
        latest_changes.append(y[-2])
        widths.append(np.nan if rows[0]["se"] is None else Z90 * rows[0]["se"])
    now, width, places = (
        np.array(latest_changes).round(style.digits),
        np.array(widths),
        np.arange(len(latest_changes)),
    )
    names, digits = np.array(list(origins)), style.digits
    band = bars("90% range first predicted", places.tolist(), numbers(2 * width, digits), EXPECTED)
    band |= {"base": numbers(-width, digits), "width": 0.9, "hoverinfo": "skip"}
    band["marker"] = {"color": EXPECTED}
    paths = curve("Each close", numbers(x, 2), numbers(y, digits), RESERVE, hoverinfo="y")
    data = [band, paths | {"marker": {"size": 2.5}, "line": {"color": RESERVE, "width": 1}}]
    if line.members:  # No range was predicted for the sum of its segments' origins.
        data.remove(band)
    limit = width + 10.0**-digits  # NaN without a standard error, so that nothing is outside.
    for name, in_group, marker in (
        ("Now", ~(abs(now) > limit), {"color": RESERVE, "size": 6}),
        ("Above it", now > limit, {"color": LOSS, "symbol": "triangle-up"}),
        ("Below it", -now > limit, {"color": GAIN, "symbol": "triangle-down"}),
    ):
        if in_group.any():
            coordinates = numbers(places[in_group] + 0.35, 2), numbers(now[in_group], digits)
            data.append(
                dots(
                    name,
                    *coordinates,
                    {"size": 11} | marker,
                    text=names[in_group].tolist(),
                    hoverinfo="y+text",
                )
            )
    layout = {
        "xaxis": periods(list(origins), most=12),
        "yaxis": amounts(digits, "Ultimate less first estimate"),
    }
    note = f"Within each {line.basis} period the closes run from left to right. A rise is a loss."
    return Chart(
        f"Each {line.basis} period's ultimate at every close", data, layout, note, height=300
    )


def ultimate_split(line: LineData, style: Style) -> Chart:
    """The ultimate of each accident year, split into paid and reserve (or RBNS and IBNR)."""
    years = [row["year"] for row in line.by_year]

    def column(key: str) -> list[float]:
        return list(numbers([row[key] for row in line.by_year], style.digits))

    split = [("rbns", "RBNS", RBNS), ("ibnr", "IBNR", IBNR)]
    if line.models[0]["rbns"] is None:
        split = [("reserve", "Reserve", RESERVE)]
    stack = [("paid", "Paid", PAID), *split]
    data = [bars(name, years, column(key), colour) for key, name, colour in stack]
    if line.models[0]["case_estimate"] is not None:
        reported = numbers(np.add(column("paid"), column("case_estimate")), style.digits)
        mark = {
            "symbol": "diamond",
            "size": 8,
            "color": "white",
            "line": {"color": "black", "width": 1},
        }
        data.append(dots("Paid plus case", years, reported, mark))
    layout = {"barmode": "relative", "xaxis": CATEGORIES, "yaxis": amounts(style.digits)}
    return Chart(f"The ultimate by {line.basis} year", data, layout)


def models(line: LineData, style: Style) -> Chart | None:
    """Each model's reserve and 90% range. Doubtful fits are left out: they can be off the scale."""
    rows = [row for row in line.models if not row["doubtful"] and row["reserve"] is not None]
    if len(rows) < 2:
        return None
    names = [model_name(row) for row in rows]
    ends = [end for row in rows for end in (row["q05"], row["q95"], None)]
    across = [name for name in names for _ in range(3)]
    ranges = curve("90% range", numbers(ends, style.digits), across, PAID, mode="lines")
    ranges["line"]["width"] = 7
    means = numbers([row["reserve"] for row in rows], style.digits)
    layout = {
        "xaxis": amounts(style.digits),
        "yaxis": CATEGORIES | {"autorange": "reversed"},
        "shapes": [] if line.reserve is None else [_vertical_line(line.reserve)],
    }
    data = [ranges, dots("Reserve", means, names, {"color": RESERVE, "size": 10})]
    return Chart("The reserve by each model", data, layout, height=max(230, 70 + 22 * len(rows)))


def distribution(
    distributions: Mapping[str, Distribution], mean: float, style: Style
) -> Chart | None:
    """A histogram of the future payments, with the reserve (`mean`) marked.

    The first distribution is drawn as bars, darker within its 90% range, and any other as a line.
    """
    low = min(forecast.quantile(0.0025) for forecast in distributions.values())
    high = max(forecast.quantile(0.995) for forecast in distributions.values())
    if high - low <= 1e-9 * abs(mean):
        return None
    edges = np.linspace(low, high, _BINS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    x = numbers(middles, style.digits + 2)
    (name, first), *alternatives = distributions.items()
    inside = (first.quantile(0.05) <= middles) & (middles <= first.quantile(0.95))
    data = [bars(name, x, numbers(first.shares(edges), 4), PAID)]
    data[0]["marker"] = {"color": PAID, "opacity": np.where(inside, 1, 0.4).tolist()}
    data += [
        curve(name, x, numbers(alternative.shares(edges), 4), RESERVE, mode="lines")
        for name, alternative in alternatives
    ]
    label = {"text": "Reserve", "x": mean, "y": 1, "yref": "paper", "yanchor": "bottom"}
    layout = {
        "bargap": 0.05,
        "legend": {"x": 1, "xanchor": "right", "yanchor": "top", "orientation": "v"},
        "showlegend": bool(alternatives),
        "xaxis": amounts(style.digits) | {"showgrid": False},
        "yaxis": {"tickformat": ".0%", "hoverformat": ".1%", "title": {"text": "Probability"}},
        "shapes": [_vertical_line(mean)],
        "annotations": [label | {"showarrow": False}],
    }
    note = "The darker bars are the 90% range."
    return Chart("Predictive distribution of the future payments", data, layout, note, height=230)


def _vertical_line(x: float) -> Row:
    line = {"color": RESERVE, "width": 1.5, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "line": line}
