"""The counts of claims in triangle files: their tests, and their place beside the amounts.

A close can do without counts. So those that fail a test are left out with a warning, and stop the
work only if it is the counts that are to be fitted.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from runoff.models.core.arrays import Matrix
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import CLAIM_COUNTS
from runoff.warehouse.questions import Answer, Question
from runoff.warehouse.readers.count_tables import not_read
from runoff.warehouse.readers.roles import sheet_key
from runoff.warehouse.triangles.cells import CHANGES, VOLUMES, Cells
from runoff.warehouse.triangles.evidence import AgainstPaid, Series
from runoff.warehouse.triangles.increments import with_absent_zeros
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable

log = logging.getLogger(__name__)

RARELY = 0.1
"""Amounts under a name such as "Reported" lie below the payments in at most this share of cells."""
FINAL_RATIO_OF_AMOUNTS = 3.0


@contextmanager
def or_left_out(place: str, context: TriangleContext) -> Iterator[None]:
    """Turn an error in the counts into a warning, unless they are what is asked for."""
    try:
        yield
    except InputError as error:
        if context.needs_counts:
            raise
        if isinstance(error, Question) and not context.in_project:
            error = error.without_project()
        log.warning("Warning: %s", not_read(place, error))


def counts_by_line(tables: Sequence[TriangleTable], context: TriangleContext) -> dict[str, Cells]:
    """Each line's cells of counts, from those columns and tables that pass the tests."""
    if not any(table.counts for table in tables):
        return {}
    lines: dict[str, int] = {}
    amounts = [Series.of(it, measure, context, lines) for it in tables for measure in it.measures]
    parts = []
    for table in tables:
        for count in table.counts:
            series = Series.of(table, count, context, lines)
            if not len(series.keys):
                continue
            with or_left_out(table.name, context):
                if count in table.vague_counts:
                    _require_no_amounts(series, amounts)
                _require_stated_form(series, context)
                name = CHANGES[count] if series.is_incremental else count
                figures = {it: table.cells.figure(it) for it in VOLUMES}
                cells = replace(table.cells, figures={name: table.cells.figures[count], **figures})
                parts.append(cells.take(cells.filled))
    completed: dict[str, Cells] = {}
    for line, cells in (Cells.joined(parts).by_line() if parts else {}).items():
        with or_left_out(cells.file[0], context):
            completed |= with_absent_zeros({line: cells}, context)
    return completed


def _require_no_amounts(series: Series, amounts: list[Series]) -> None:
    """Counts are whole numbers. They are no copy of the amounts, nor an absent incurred."""
    compared = [it for other in amounts if (it := AgainstPaid.of(series, other))]
    is_copy = any(it.share_below + it.share_above < RARELY for it in compared)
    may_be_incurred = series.measure == "reported_claims" and all(
        it.paid.measure == "paid" for it in compared
    )
    nears_paid = any(
        it.share_below <= RARELY and it.final_ratio < FINAL_RATIO_OF_AMOUNTS for it in compared
    )
    if (series.amounts % 1).any() or is_copy or (may_be_incurred and nears_paid):
        table, count = series.table, series.measure
        answers: list[Answer] = []
        if heading := table.headings.get(count):
            answers = [{f"triangles.columns.{name}": heading} for name in ("incurred", count)]
        elif table.has_one_measure:
            answers = [{sheet_key(table.label, "measure"): name} for name in ("incurred", count)]
        raise Question(
            f"What {table.name} has for {count.replace('_', ' ')} looks like amounts of money. Are "
            "they amounts, or counts all the same?",
            answers if may_be_incurred else answers[1:],
        )


def _require_stated_form(series: Series, context: TriangleContext) -> None:
    """Counts need not be incremental or cumulative as the amounts are, so the cells must agree."""
    table, settings = series.table, context.settings
    if series.measure == "open_claims":
        return
    is_its_own = isinstance(settings.incremental, dict) or (
        table.label in settings.sheets and settings.sheets[table.label].incremental is not None
    )
    if is_its_own and series.is_incremental is not None:
        return
    if series.builds_up if series.is_incremental else series.often_falls:
        answer: Answer = {sheet_key(table.label, "incremental"): not series.is_incremental}
        if len(contents := [*table.measures, *table.counts]) > 1:
            kinds = {name: bool(settings.is_incremental("", name)) for name in contents}
            answer = {"triangles.incremental": kinds | {series.measure: not series.is_incremental}}
        form = "cumulative" if series.is_incremental else "increments"
        raise Question(f"By their shape, {series} are {form}. Are they?", [answer])


def reported_and_closed(
    cells: Cells, counts: Mapping[str, Matrix | None]
) -> tuple[Matrix | None, Matrix | None]:
    """The reported and the closed claims, from any two of the `CLAIM_COUNTS`. All must agree."""
    reported, closed, still_open = (counts[name] for name in CLAIM_COUNTS)
    files = " and ".join(dict.fromkeys(cells.file))
    if still_open is not None:
        if reported is None and closed is not None:
            reported = closed + still_open
        elif reported is None:
            raise InputError(f"{files} counts only open claims. Add the reported or the closed.")
        elif closed is None:
            closed = reported - still_open
        elif (abs(reported - closed - still_open) > 1e-6).any():
            raise InputError(
                f"In {files}, the open claims are not the reported less the closed. Correct them, "
                "or give only two of the three."
            )
    if any((it < 0).any() for it in (reported, closed) if it is not None):
        raise InputError(
            f"In {files}, a number of claims is below zero, or more are open than reported. "
            "Correct it."
        )
    if reported is not None and closed is not None and (closed > reported + 1e-6).any():
        raise InputError(f"In {files}, more claims are closed than reported. Correct them.")
    return reported, closed
