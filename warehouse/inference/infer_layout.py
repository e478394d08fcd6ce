"""Whether a user's file holds claims or triangles, and a triangle's columns."""

from collections.abc import Sequence
from pathlib import Path

from runoff.models.core.periods import Calendar
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import dates
from runoff.warehouse.formats.origin_names import is_underwriting_heading
from runoff.warehouse.formats.sources import preview
from runoff.warehouse.inference.candidates import Unassigned, candidates, named, rank_of
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.inference.infer_amounts import map_amounts
from runoff.warehouse.inference.infer_claims import infer_claim_columns, payment_series
from runoff.warehouse.readers.column_sample import ColumnSample, columns_of
from runoff.warehouse.readers.synonyms import mentions, notions
from runoff.warehouse.readers.wide import age_columns

SAMPLE_ROWS = 5000


def infer_settings(path: Path) -> DraftSettings:
    """Infer the settings from the header and first rows of the file's most informative sheet."""
    sheets = (columns_of(sheet.header, sheet.rows) for sheet in preview(path, SAMPLE_ROWS))
    tables = [
        _infer_table(columns)
        for columns in sheets
        if len(columns) > 1 and any(column.is_number or _is_age(column) for column in columns)
        if columns[0].cells
    ]
    if not tables:
        raise InputError(
            f"{path.name} holds no table of amounts. Name a file with a header, and a row for "
            "each claim, payment or origin."
        )
    return max(tables, key=lambda guesses: len(guesses.values) + 2 * (not guesses.to_do))


def _is_age(column: ColumnSample) -> bool:
    return dates.age(column.name) is not None


def _infer_table(columns: Sequence[ColumnSample]) -> DraftSettings:
    by_age = [columns[index] for index in age_columns([column.name for column in columns])]
    has_claims = (
        any(rank_of(column, "claim_id") < 2 for column in candidates(columns, "claim_id"))
        or any(not column.is_period_edges for column in candidates(columns, "accident_date"))
        or any(column.is_date for column in candidates(columns, "reporting_date"))
        or (candidates(columns, "reporting_date") and candidates(columns, "claims"))
        or (candidates(columns, "reporting_date") and candidates(columns, "settlement_date"))
        or (payment_series(columns) and candidates(columns, "claim_id"))
    )
    is_long = _origins(columns) and (_ages(columns) or _valuations(columns))
    if not has_claims and (len(by_age) > 1 or is_long):
        return _triangle(columns, by_age if len(by_age) > 1 else [])
    return infer_claim_columns(columns)


def _origins(columns: Sequence[ColumnSample]) -> list[ColumnSample]:
    by_underwriting = [column for column in columns if is_underwriting_heading(column.name)]
    return candidates(columns, "origin") or candidates(columns, "accident_date") or by_underwriting


def _ages(columns: Sequence[ColumnSample]) -> list[ColumnSample]:
    return [column for column in candidates(columns, "age") if not column.is_dated]


def _valuations(columns: Sequence[ColumnSample]) -> list[ColumnSample]:
    """The candidates for the valuation date. A date that all rows share gives no age."""
    dated = (
        column
        for standard in ("valuation_date", "transaction_date", "age")
        for column in named(columns, standard)
    )
    return [c for c in dict.fromkeys(dated) if c.is_dated and len(set(c.filled)) > 1]


def _triangle(columns: Sequence[ColumnSample], wide: Sequence[ColumnSample]) -> DraftSettings:
    table = Unassigned([c for c in columns if c not in wide], guesses := DraftSettings("triangles"))
    origins = _origins(table.free)
    if wide and not origins:  # A close finds the column before the ages itself.
        before = columns[: columns.index(wide[0])]
        table.free = [column for column in table.free if column not in before[-1:]]
    origin = table.require("origin", origins) if origins or not wide else None
    table.take("line", named(table.free, "line"))
    for standard in ("premium", "exposure"):
        table.take(standard)
    _guess_year_end(origin, guesses)
    if wide:
        guesses.layout = "triangles, with a row for each origin and a column for each age"
        return guesses
    guesses.layout = "triangles, with a row for each origin and age"
    ages, valuations = _ages(table.free), _valuations(table.free)
    if valuations and not (ages and ages[0].numbers.min() > 1):  # A date needs no unit.
        table.take("valuation_date", valuations[:1])
    else:
        table.take("age", ages)
    numeric = [c for c in table.free if c.is_number and c.name and c not in (*ages, *valuations)]
    unnamed = [c for c in numeric if c.says <= {"amount", "loss", "claims", "cumulative", "change"}]
    if len(numeric) == 1 and unnamed and not mentions(numeric[0].name) & {"paid", "incurred"}:
        table.take("amount", numeric)
    else:
        map_amounts(numeric, guesses, is_transactions=False)
    if any("change" in notions(name) for name in guesses.names("paid")):
        is_alike = all("change" in notions(name) for name in guesses.names("incurred"))
        kinds = True if is_alike else {"paid": True}
        guesses.guess("triangles.incremental", kinds, "by the column's name")
    return guesses


def _guess_year_end(origin: ColumnSample | None, guesses: DraftSettings) -> None:
    """Infer the year end from yearly origins that are given by their first or last days."""
    days = {day for cell in (origin.filled if origin else ()) if (day := dates.day(cell).dmy)}
    if len(days) > 1 and dates.spacing(days) == 12:
        day = min(days)
        year_end = day.month if Calendar(1).is_end(day) else day.month - 1 or 12
        guesses.guess("calendar.year_end", year_end, "from the origins' dates")
