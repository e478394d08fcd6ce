"""Which extracts a close uses: those at period ends, up to its valuation date."""

from collections.abc import Collection, Iterable
from datetime import date, timedelta
from math import gcd

from runoff.models.core.periods import PERIOD_LENGTHS, Calendar, day_before, is_as_good_as, month_of
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import EARLIEST, LATEST


def valuation_date(dates: Collection[date], calendar: Calendar, wanted: date | None) -> date:
    """The date to close at: `wanted`, or the latest period end among the extracts' dates."""
    if not dates:
        raise InputError("The transactions cover no whole period. Name its end with --as-of DATE.")
    known = sorted(day for day in dates if wanted is None or day <= wanted) or sorted(dates)
    _require_fitting_calendar(known, calendar)
    ends = sorted(day for day in dates if calendar.is_end(day))
    if wanted is not None and not calendar.is_end(wanted):
        period = calendar.period(wanted)
        raise InputError(
            f"{wanted} is not the end of a period of {calendar.months} months. The nearest are "
            f"{calendar.end(period - 1)} and {calendar.end(period)}."
        )
    if not ends:
        raise InputError(
            f"No extract is valued at the end of a period; the latest is at {known[-1]}. Give each "
            "row its period's last day as valuation_date, or change [calendar]."
        )
    if wanted is not None and wanted not in ends:
        raise InputError(
            f"There is no extract valued at {wanted}; those in the inbox run from {ends[0]} to "
            f"{ends[-1]}. Add it, or close at a date that has one."
        )
    return wanted or ends[-1]


def last_working_days(stated: Iterable[tuple[str, date]]) -> dict[tuple[str, date], date]:
    """Map each extract dated at a month's last working day to that month's end.

    Only a line's last extract of a month is moved.
    """
    last = {(line, month_of(day)): day for line, day in sorted(stated)}
    ends = {(line, day): day_before(month + 1) for (line, month), day in last.items()}
    return {key: end for key, end in ends.items() if key[1] < end and is_as_good_as(key[1], end)}


def period_ends(first: date, last: date, calendar: Calendar) -> list[date]:
    """The ends of the periods that transactions from `first` to `last` cover."""
    ends = map(calendar.end, range(calendar.period(first), calendar.period(last) + 1))
    return [end for end in ends if is_as_good_as(last, end)]


def _require_fitting_calendar(dates: list[date], calendar: Calendar) -> None:
    """Refuse extracts that keep a regular calendar which is not the project's."""
    on_calendar = [calendar.is_end(day) for day in dates]
    if all(on_calendar) or any((day + timedelta(days=1)).day != 1 for day in dates):
        return
    months = gcd(12, *(month_of(day) - month_of(dates[0]) for day in dates))
    if any(on_calendar) and (calendar.months % months == 0 or months not in PERIOD_LENGTHS):
        return
    if len(dates) == 1 or months not in PERIOD_LENGTHS:
        months = calendar.months
    year_end = 12 if Calendar(months).is_end(dates[-1]) else dates[-1].month
    off_calendar = next(day for day in reversed(dates) if not calendar.is_end(day))
    raise InputError(
        f"The extract at {off_calendar} does not end a period of the project's calendar (months = "
        f"{calendar.months}, year_end = {calendar.year_end}). The extracts fit months = {months} "
        f"and year_end = {year_end}: set that under [calendar] in runoff.toml."
    )


def as_date(value: date | str | None) -> date | None:
    """A date as the user gave it: a date, a timestamp or ISO text."""
    if not isinstance(value, str):
        return value and date(value.year, value.month, value.day)
    try:
        day = date.fromisoformat(value)
    except ValueError:
        day = date.max
    if not EARLIEST <= day.isoformat() <= LATEST:
        raise InputError(
            f'"{value}" is not a date of {EARLIEST[:4]} to {LATEST[:4]}, such as 2025-12-31.'
        )
    return day
