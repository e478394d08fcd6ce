"""A line's triangles and factors by accident year, as tables with coloured cells."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, ratio
from runoff.models.core.periods import month_of
from runoff.models.core.triangle import Measure
from runoff.reports.line_data import LineData
from runoff.reports.style import GAIN, LOSS, PAID, Kind, Style, tint

_MOST_YEARS = 12


class Cell(NamedTuple):
    text: str
    colour: str | None = None
    is_marked: bool = False


@dataclass(frozen=True)
class Heat:
    title: str
    heads: Sequence[str]
    rows: dict[str, list[Cell]]
    notes: Sequence[str]


def maps(line: LineData, style: Style) -> Iterator[Heat]:
    """Of the latest years. The ages count back from the valuation date."""
    years = line.years
    shown = years.latest(_MOST_YEARS)
    labels = np.array(years.labels)[shown].tolist()
    span = years.triangle.valuation - years.calendar.start(int(np.array(years.numbers)[shown][0]))
    ages = [age for age in years.ages(12) if age <= span][-_MOST_YEARS:]

    def table(values: Matrix, kind: Kind, strength: Matrix, marked: Mask) -> list[list[Cell]]:
        def cell(value: float, own: float, is_marked: bool) -> Cell:
            if np.isnan(value):
                return Cell("")
            hue = PAID if kind == "amount" else LOSS if own > 0 else GAIN
            return Cell(style.write(value, kind), tint(hue, abs(own)), is_marked)

        rows = zip(values.tolist(), np.nan_to_num(strength).tolist(), marked.tolist(), strict=True)
        return [list(map(cell, *row)) for row in rows]

    for measure in years.triangle.measures:
        cells = years.at_ages(years.triangle.amounts(measure), ages)[shown]
        marked, notes = _exclusions(line, measure, ages)
        marked = marked[shown]
        largest = np.nan_to_num(abs(cells)).max()
        amounts = table(cells, "amount", ratio(cells.clip(0), largest), marked)
        title = f"{measure.capitalize()}, by months from the start of the accident year"
        yield Heat(title, list(map(str, ages)), dict(zip(labels, amounts, strict=True)), notes)

        before, after = cells[:, :-1], cells[:, 1:]
        linked = ~np.isnan(before + after)
        if not (rows := linked.any(axis=1)).any():
            continue
        factors = ratio(after, before, np.nan)
        mean = ratio(np.sum(after, 0, where=linked), np.sum(before, 0, where=linked), np.nan)
        # Against the step's own growth, but a late step's small differences stay pale.
        strength = 0.5 * ((factors - mean) / (0.75 * abs(mean - 1) + 0.05)).clip(-1, 1)
        ratios = table(factors[rows], "ratio", strength[rows], marked[rows, 1:])
        body = dict(zip(np.array(labels)[rows].tolist(), ratios, strict=True))
        body["Weighted mean"] = [Cell("" if np.isnan(m) else style.write(m, "ratio")) for m in mean]
        heads = [f"{one}\N{EN DASH}{other}" for one, other in pairwise(ages)]
        note = "Orange is above the mean, and blue below. The models may take shorter steps."
        yield Heat(f"Development factors of {measure}", heads, body, [note, *notes])


def _exclusions(line: LineData, measure: Measure, ages: Sequence[int]) -> tuple[Mask, list[str]]:
    """The cells whose movement holds one that sets no pattern, and why."""
    years, rows = line.years, line.excluded(measure)
    year_of = dict(zip(years.triangle.origins, years.of_origin.tolist(), strict=True))
    marked = np.zeros((len(years.numbers), len(ages)), bool)
    for row in rows:
        year = year_of[row["origin"]]
        age = month_of(row["period_end"]) + 1 - years.calendar.start(year)
        if ages[0] - 12 < age <= ages[-1]:
            marked[years.numbers.index(year), np.searchsorted(ages, age)] = True
    reasons = Counter(row["reason"] for row in rows)
    return marked, [
        f"Outlined: {count} of the model's ratios {'are' if count > 1 else 'is'} {reason}"
        for reason, count in reasons.items()
    ]
