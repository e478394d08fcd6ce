"""A line's triangles and link ratios by accident year, as tables with coloured cells."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.periods import month_of
from runoff.models.core.triangle import Measure, Triangle
from runoff.reports.line_data import LineData
from runoff.reports.style import GAIN, LOSS, PAID, Kind, Style, tint
from runoff.warehouse.rows import Row

_MOST_YEARS = 12

type Colours = list[list[str]]


class HeatCell(NamedTuple):
    text: str
    colour: str | None = None
    is_marked: bool = False


@dataclass(frozen=True)
class HeatMap:
    title: str
    heads: Sequence[str]
    rows: dict[str, list[HeatCell]]
    notes: Sequence[str]


def maps(line: LineData, style: Style) -> Iterator[HeatMap]:
    """Yield the cumulative triangle and the link ratios of each measure, for the latest years.

    The ages are twelve months apart and count back from the valuation date, so that the latest
    diagonal is shown.
    """
    years = line.years
    shown = years.latest(_MOST_YEARS)
    labels = np.array(years.labels)[shown].tolist()
    span = years.triangle.valuation - years.calendar.start(int(np.array(years.numbers)[shown][0]))
    ages = [age for age in years.ages(12) if age <= span][-_MOST_YEARS:]

    def table(values: Matrix, kind: Kind, colours: Colours, marked: Mask) -> list[list[HeatCell]]:
        def cell(value: float, colour: str, is_marked: bool) -> HeatCell:
            return (
                HeatCell("")
                if np.isnan(value)
                else HeatCell(style.write(value, kind), colour, is_marked)
            )

        rows = zip(values.tolist(), colours, marked.tolist(), strict=True)
        return [list(map(cell, *row)) for row in rows]

    for measure in years.triangle.measures:
        cells = years.at_ages(years.triangle.amounts(measure), ages)[shown]
        marked, notes = _exclusions(line, measure, ages)
        marked = marked[shown]
        largest = np.nan_to_num(abs(cells)).max()
        shades = np.nan_to_num(ratio(cells.clip(0), largest)).tolist()
        amounts = table(cells, "amount", [[tint(PAID, it) for it in row] for row in shades], marked)
        title = f"{measure.capitalize()}, by months from the start of the {line.basis} year"
        yield HeatMap(title, list(map(str, ages)), dict(zip(labels, amounts, strict=True)), notes)

        before, after = cells[:, :-1], cells[:, 1:]
        linked = ~np.isnan(before + after)
        if not (rows := linked.any(axis=1)).any():
            continue
        link_ratios = ratio(after, before, np.nan)
        average = ratio(np.sum(after, 0, where=linked), np.sum(before, 0, where=linked), np.nan)
        colours = ratio_colours(link_ratios[rows], average)
        ratio_cells = table(link_ratios[rows], "ratio", colours, marked[rows, 1:])
        body = dict(zip(np.array(labels)[rows].tolist(), ratio_cells, strict=True))
        body["Weighted average"] = [
            HeatCell("" if np.isnan(factor) else style.write(factor, "ratio")) for factor in average
        ]
        heads = [f"{start}\N{EN DASH}{end}" for start, end in pairwise(ages)]
        note = (
            "Orange is above the volume-weighted average, and blue below. The models may use "
            "shorter development periods."
        )
        yield HeatMap(f"Link ratios of {measure}", heads, body, [note, *notes])


def ratio_colours(link_ratios: Matrix, average: Vector) -> Colours:
    """The colour is the gap from the average, relative to the period's development (average - 1).

    The 0.05 keeps the small gaps of late periods pale.
    """
    strength = 0.5 * ((link_ratios - average) / (0.75 * abs(average - 1) + 0.05)).clip(-1, 1)
    return [
        [tint(LOSS if shade > 0 else GAIN, abs(shade)) if shade else "#ffffff" for shade in row]
        for row in np.nan_to_num(strength).tolist()
    ]


def _exclusions(line: LineData, measure: Measure, ages: Sequence[int]) -> tuple[Mask, list[str]]:
    """Mark the yearly cells that contain an excluded link ratio, and give a note per reason."""
    years, rows = line.years, line.excluded_link_ratios(measure)
    marked = np.zeros((len(years.numbers), len(ages)), bool)
    for row in rows:
        for year in set(years.of_origin[_origins_of(row, years.triangle)].tolist()):
            age = month_of(row["period_end"]) + 1 - years.calendar.start(year)
            if ages[0] - 12 < age <= ages[-1]:
                marked[years.numbers.index(year), np.searchsorted(ages, age)] = True
    reasons = Counter(row["reason"] for row in rows)
    return marked, [
        f"Outlined: {count} of the model's link ratios {'are' if count > 1 else 'is'} {reason}"
        for reason, count in reasons.items()
    ]


def _origins_of(row: Row, triangle: Triangle) -> Mask:
    """The origins behind a stored link ratio: its own, or those within an annual fit's year."""
    if row["origin"] in triangle.origins:
        return np.asarray(np.array(triangle.origins) == row["origin"])
    start = month_of(row["period_end"]) + 1 - 12 - row["age"]
    return np.asarray((triangle.starts - start) // 12 == 0)
