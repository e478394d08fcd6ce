"""A triangle's origins and ages in months, however its table counts them."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from runoff.models.core.arrays import Integers, Vector
from runoff.models.core.periods import Calendar, day_before, is_as_good_as, month_of, parse_label
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.options import UNIT_MONTHS, AgeUnit
from runoff.warehouse.questions import Answer, Question
from runoff.warehouse.triangles.cells import Cells

OLDEST_AGE, FIRST_YEAR = 1800, 1901
"""A number from `FIRST_YEAR` on, in place of an age, is a calendar year."""
_NOMINAL_LENGTHS = (12, 3, 6, 1, 4)


@dataclass(frozen=True)
class Axes:
    """What the settings say of one table's origins and ages."""

    year_end: int
    first_origin: str | None
    age_unit: AgeUnit | None
    unit_key: str
    """The setting that gives this table's unit."""
    needs_dates: bool
    """Whether numbered origins must be given dates, as in a project."""
    tests_unit: bool
    """Whether the unit of the ages is inferred from the triangle's shape, and tested against it."""


def with_origins(cells: Cells, ages: Vector | None, axes: Axes) -> Cells:
    """Give each cell its origin's start and length. `ages` are as the table has them."""
    labels, label_of_cell = np.unique(cells.origin.astype(str), return_inverse=True)
    if all(len(label) < 4 and label.isdecimal() for label in labels):
        return _numbered(cells, ages, axes)
    spans = [parse_label(label, axes.year_end) for label in labels]
    if None in spans:
        index = np.argmax(label_of_cell == spans.index(None))
        raise InputError(
            f'{cells.place(index)}, origin: "{cells.origin[index]}" is not a period. Write it as '
            "2021, 2021Q3 or 2021-07."
        )
    start, months = np.array(spans, int).reshape(-1, 2)[label_of_cell].T
    return replace(cells, start=start, months=months)


def _numbered(cells: Cells, ages: Vector | None, axes: Axes) -> Cells:
    """Date origins that are only numbered, from the setting `first_origin`.

    Without it a project asks. `fit` and `backtest` use nominal dates from the year 1, with the
    origin length that puts the most origins on one diagonal.
    """
    number = cells.origin.astype(int)
    if number.max() < 100 and np.diff(np.unique(number)).max(initial=0) > 50:
        number = np.where(number < 50, number + 100, number)  # The years 98, 99, 00 and 01
    elapsed = number - number.min()
    if span := parse_label(axes.first_origin or "", axes.year_end):
        start, calendar = span[0] + span[1] * elapsed, Calendar(span[1], axes.year_end)
        labels = [calendar.label((month - calendar.offset) // span[1]) for month in start.tolist()]
        months = np.full_like(start, span[1])
        return replace(cells, origin=np.array(labels, object), start=start, months=months)
    if axes.needs_dates or ages is None or np.nanmin(ages) >= FIRST_YEAR:
        raise Question(
            f"The origins of {cells.file[0]} are numbered from {number.min()} to {number.max()}, "
            "and have no dates. Which period is the first? The year below is only an example; "
            "a quarter is 2015Q1.",
            [{"triangles.first_origin": str(date.today().year - 1 - int(elapsed.max()))}],
        )
    stated = np.nan_to_num(ages).astype(int)
    nominal = [
        replace(cells, start=12 + length * elapsed, months=np.full_like(elapsed, length))
        for length in _NOMINAL_LENGTHS
    ]
    counts_months = axes.age_unit is None and np.gcd.reduce(stated) > 1
    units = [axes.age_unit or "months"] if axes.age_unit or counts_months else list(UNIT_MONTHS)

    def best_diagonal(dated: Cells) -> int:
        on_diagonal = _on_diagonal(dated, stated)
        return max(on_diagonal[unit] for unit in units)

    return max(nominal, key=best_diagonal)


def with_ages(cells: Cells, ages: Vector, axes: Axes) -> Cells:
    """Give each cell its age in months, from months, numbered periods or calendar years."""
    if (ages >= FIRST_YEAR).all():
        return with_ends(cells, 12 * ages.astype(int) + axes.year_end)
    origins = len(np.unique(cells.start))
    starts_at_zero = axes.tests_unit and 2 * len(np.unique(cells.start[ages == 0])) > origins
    is_age = (ages >= (0 if starts_at_zero else 1)) & (ages <= OLDEST_AGE) & (ages % 1 == 0)
    if not is_age.all():
        index = is_age.argmin()
        text = "an empty cell" if np.isnan(ages[index]) else f"{ages[index]:g}"
        raise InputError(
            f"{cells.place(index)}, age: {text} is not an age. Give whole months from the origin's "
            "start, so that its first year ends at 12, or number the periods."
        )
    cells = replace(cells, age=ages.astype(int))
    if starts_at_zero:
        cells = _from_first_period(cells)
    unit = _unit(cells, axes) if axes.tests_unit else axes.age_unit or "months"
    return replace(cells, age=cells.age * UNIT_MONTHS[unit])


def _from_first_period(cells: Cells) -> Cells:
    """Renumber ages that start at 0.

    Age 0 usually means the end of the first period, and all ages then move up by one period. But if
    it holds only zeros and the youngest origin has later ages, it is the origin's start, and is
    dropped.
    """
    youngest = cells.age[cells.start == cells.start.max()]
    if youngest.max() > 0 and not cells.nonzero[cells.age == 0].any():
        return cells.take(cells.age > 0)
    return replace(cells, age=cells.age + max(np.gcd.reduce(cells.age), 1))


def _unit(cells: Cells, axes: Axes) -> AgeUnit:
    """The unit of the ages: the stated one, or else the one that the triangle's shape shows.

    The shape shows a unit if the origins end on one diagonal under it. If that contradicts the
    setting, or numbered ages show no unit, the user is asked. Otherwise the default is months.
    """
    on_diagonal = _on_diagonal(cells, cells.age)
    stated = axes.age_unit or "months"
    best = max(on_diagonal, key=lambda unit: (on_diagonal[unit], unit == stated))
    origins, length = np.unique(cells.start), int(cells.months[0])
    is_numbered = np.gcd.reduce(cells.age) == 1 and cells.age.min() == 1
    least = 1 if is_numbered else max(2, len(origins) // 2)
    is_shown = on_diagonal[best] >= least and on_diagonal[best] > 2 * on_diagonal[stated]
    if is_shown and axes.age_unit is None:
        return best
    if is_shown:
        raise Question(
            f"The origins of {cells.file[0]} end at one date if its ages count {best}, but not if "
            f"they count {stated}. Do they count {best}?",
            [{axes.unit_key: best}],
            confirm=("triangles", "age_unit"),
        )
    is_too_young = cells.age.max() < length
    is_undecided = (
        is_numbered
        and length > 1
        and not on_diagonal["months"]
        and cells.age.max() < np.ptp(origins) + length
    )
    if axes.age_unit is None and len(origins) > 1 and (is_too_young or is_undecided):
        units = sorted(
            UNIT_MONTHS, key=lambda unit: (UNIT_MONTHS[unit] != length, unit != "quarters")
        )
        raise Question(
            f"The ages of {cells.file[0]} seem to count periods, and its shape does not show how "
            "long they are. What do they count?",
            [
                {axes.unit_key: unit}
                for unit in units
                if UNIT_MONTHS[unit] <= length and unit != "thirds"
            ],
        )
    return stated


def _on_diagonal(cells: Cells, ages: Integers) -> dict[AgeUnit, int]:
    """For each unit of age, how many origins would end on their line's latest diagonal.

    One origin of each line always does, and is not counted.
    """
    moved = cells.nonzero
    keys, origin = np.unique((cells.line_codes() * 2**20 + cells.start)[moved], return_inverse=True)
    line, start = np.divmod(keys, 2**20)
    last_age = np.zeros(len(keys), int)
    np.maximum.at(last_age, origin, ages[moved])

    def count(months: int) -> int:
        end, latest = start + months * last_age, np.zeros(line.max(initial=0) + 1, int)
        np.maximum.at(latest, line, end)
        return int((end == latest[line]).sum()) - len(np.unique(line))

    return {unit: count(months) for unit, months in UNIT_MONTHS.items()}


def with_valuation_dates(cells: Cells, days: list[date]) -> Cells:
    """Give each cell its age from its valuation date.

    Dates are month ends. If all are first days of months instead, they stand for the end of the
    period that starts then, for the end of that month, or for the day before.
    """
    months = np.array([month_of(day) for day in days])
    if all(day.day == 1 for day in days):
        first_age, step = int((months - cells.start).min()), int(np.gcd.reduce(months - months[0]))
        step = step or int(cells.months[0])
        if first_age == 0:  # The day starts the period at whose end the amounts stand.
            return with_ends(cells, months + step)
        if step > 1 and (first_age + 1) % step == 0:  # It starts the period's last month.
            return with_ends(cells, months + 1)
        return with_ends(cells, months)
    for day in sorted(set(days)):
        if not is_as_good_as(day, day_before(month_of(day) + 1)):
            raise InputError(
                f"{cells.place(days.index(day))}, valuation_date: {day} is not a month's end. Give "
                "the last day of the period."
            )
    return with_ends(cells, months + 1)


def at_titled_date(cells: Cells, day: date, dated_by: str | None) -> Cells:
    """Cut the triangle at `day`, where a title dates it earlier than its ages do.

    The setting `dated_by` says whether the title or the ages are right. Without it the user is
    asked.
    """
    valuation, ends = month_of(day) + 1, cells.end[cells.nonzero]
    if dated_by == "ages" or not ends.size or not ends.min() <= valuation < ends.max():
        return cells
    diagonal = int(ends[ends >= valuation].min())
    if dated_by is None:
        is_interim = diagonal > valuation
        year_end: list[Answer] = [{"calendar.year_end": day.month}] if is_interim else []
        raise Question(
            f"By its title {cells.file[0]} stands at {day}, but by its ages it runs to "
            f"{day_before(int(ends.max()))}. Is the title right, so that "
            + (
                "the latest diagonal stands at that date"
                if is_interim
                else "later cells are left out"
            )
            + ("? Or does your year end in that month?" if is_interim else "?"),
            [{"triangles.dated_by": "title"}, *year_end, {"triangles.dated_by": "ages"}],
        )
    cells = cells.take(cells.end <= diagonal)
    return with_ends(cells, np.minimum(cells.end, valuation))


def with_ends(cells: Cells, ends: Integers) -> Cells:
    """Give each cell its age from `ends`, the month after its valuation date.

    Cells from before their origin's start are dropped if they are zero or empty, and else refused.
    """
    cells = replace(cells, age=ends - cells.start)
    if (early := (cells.age <= 0) & cells.nonzero).any():
        index = early.argmax()
        raise InputError(
            f"{cells.place(index)}: origin {cells.origin[index]} has an amount at "
            f"{day_before(int(ends[index]))}, before it starts. Correct it, or the calendar."
        )
    return cells.take(cells.age > 0)
