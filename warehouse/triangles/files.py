"""Triangles from files or a frame: a row per cell, or a row per origin and a column per age."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import count
from typing import Any

import numpy as np
from pydantic import ValidationError

from runoff.models.core.arrays import Matrix, Vector
from runoff.models.core.earning import Earning
from runoff.models.core.periods import month_of
from runoff.models.core.triangle import COUNTS, Measure, Triangle
from runoff.models.counts.number_of_claims import Counted
from runoff.warehouse.config.base import describe
from runoff.warehouse.config.file_settings import TriangleSettings
from runoff.warehouse.db import connect
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.currencies import require_one
from runoff.warehouse.formats.input_schemas import CLAIM_COUNTS, TRIANGLE, Amount, Count
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.questions import Question
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.count_tables import sparing_amounts, when_counts_are_asked_for
from runoff.warehouse.readers.dataframes import as_file, is_chainladder
from runoff.warehouse.readers.error_report import together
from runoff.warehouse.readers.file_names import require_one_spelling
from runoff.warehouse.readers.headers import find, warn
from runoff.warehouse.readers.roles import require_named_sheets, role_answers
from runoff.warehouse.readers.to_parquet import contents, parse, require_uncut
from runoff.warehouse.triangles.cells import CHANGES, VOLUMES, Cells, require_triangle
from runoff.warehouse.triangles.counts import counts_by_line, or_left_out, reported_and_closed
from runoff.warehouse.triangles.increments import with_absent_zeros
from runoff.warehouse.triangles.meaning import require_meaning
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable, read_table

log = logging.getLogger(__name__)

MOST_CELLS = 600 * 600


def triangle_settings(reading: Mapping[str, Any] | None, **arguments: Any) -> TriangleSettings:
    """The section [triangles] that the arguments of `fit` or `backtest` amount to."""
    # Made only for its checks, whose messages name the arguments.
    ReadOptions(**{name: value for name, value in arguments.items() if name != "incremental"})
    stated = {name: value for name, value in arguments.items() if value is not None}
    if "incremental" in stated and not isinstance(stated["incremental"], Mapping):
        stated["incremental"] = bool(stated["incremental"])
    if "files" in (reading or {}):
        raise InputError("reading: files is a setting of a project. Leave it out.")
    try:
        return TriangleSettings.model_validate(stated | dict(reading or {}))
    except ValidationError as error:
        raise InputError("\n".join(f"reading, {line}" for line in describe(error))) from None


def read_cells(
    data: object, measure: Measure | Counted = "paid", settings: TriangleSettings | None = None
) -> dict[str, Cells]:
    """The cells of each line. A table of one measure holds `measure`, unless it says otherwise.

    If `measure` is a count, they are the cells of the counts alone.
    """
    settings = settings or TriangleSettings()
    if is_chainladder(data) and getattr(data, "is_cumulative", None) is not None:
        settings = settings.model_copy(update={"incremental": False})
    default: Measure | Count = "reported_claims" if measure == "claims" else measure
    if "measure" in settings.model_fields_set and default not in CLAIM_COUNTS:
        default = settings.measure
    context = TriangleContext(settings, default, in_project=False)
    try:
        triangles = _tables(data, context)
        has_plain_counts = any(set(table.counts) - table.vague_counts for table in triangles)
        if has_plain_counts and not any(table.measures for table in triangles):
            context = replace(context, default_measure="reported_claims")
        return (_of_counts if context.needs_counts else by_line)(triangles, context)
    except Question as question:
        raise question.without_project() from None


def _tables(data: object, context: TriangleContext) -> list[TriangleTable]:
    triangles, errors, currency_places = list[TriangleTable](), [], dict[str, str]()
    options = context.settings.reading(year_end=None)
    with scratch_folder() as scratch, connect() as db:
        sheets = tables(as_file(data, scratch), encoding=options.encoding)
        labels: list[str] = []
        matched_tables = find(sheets, [(TRIANGLE, options)], labels=labels)
        require_named_sheets(context.settings.sheets, labels)
        typed_files = (scratch / f"{index}.parquet" for index in count())

        def read(matched: MatchedTable) -> TriangleTable:
            typed, name = next(typed_files), matched.table.name
            for currency in parse(db, matched, typed).currencies:
                currency_places.setdefault(currency, name)
            require_uncut(matched, contents(db, matched, typed))
            return read_table(db, typed, name, context)

        is_strict = context.needs_counts or all(it.holds_only_counts for it in matched_tables)
        if context.needs_counts:
            matched_tables = when_counts_are_asked_for(matched_tables)
        for matched in matched_tables:
            try:
                table = read(matched) if is_strict else sparing_amounts(matched, read, warn)
            except Question:
                raise
            except InputError as error:
                errors.append(error)
            else:
                triangles += filter(None, [table])
                if table and table.has_one_measure:
                    content = [*table.measures, *table.counts][0]
                    log.info("The cells of %s are taken as %s.", table.name, content)
    if errors:
        raise InputError(together(errors))
    require_one(currency_places)
    require_one_spelling(
        {
            line: table.name
            for table in triangles
            if table.measures
            for line in set(table.cells.line)
        }
    )
    return triangles


def by_line(triangles: Sequence[TriangleTable], context: TriangleContext) -> dict[str, Cells]:
    """Each line's cells from all the tables: its amounts, and the counts that go with them."""
    lines = _of_amounts([it.without_counts() for it in triangles if it.measures], context)
    if triangles and not lines and not context.in_project:
        raise InputError(
            f"{triangles[0].name} has no column of amounts, but may count claims. Then give "
            "--measure claims. Else name your column, as in --reading columns.incurred=NAME (in "
            "Python, measure and reading)."
        )
    for line, counts in counts_by_line(triangles, context).items():
        with or_left_out(counts.file[0], context):
            if line not in lines:
                raise InputError(
                    f'Their line "{line}" has no triangle of amounts. Give them the name of one '
                    "that has, in a column line or as the sheet's line in the settings."
                )
            lines[line] = _with_counts(lines[line], counts)
    return lines


def _of_counts(triangles: Sequence[TriangleTable], context: TriangleContext) -> dict[str, Cells]:
    """Each line's counts, with any premium and exposure that stand beside its amounts."""
    if not (lines := counts_by_line(triangles, context)):
        raise InputError(
            "There are no counts of claims. Name their column or sheet reported_claims or "
            "closed_claims, or say which it is, as in --reading columns.reported_claims=NAME."
        )
    for table in (table for table in triangles if not table.counts):
        volumes = replace(table.cells, figures={it: table.cells.figure(it) for it in VOLUMES})
        for line, cells in volumes.by_line().items():
            if line in lines:
                of_origins = cells.take(np.isin(cells.start, lines[line].start))
                lines[line] = Cells.joined([lines[line], of_origins])
    return lines


def _with_counts(amounts: Cells, counts: Cells) -> Cells:
    """Put the cumulative counts in the rows that have amounts, so that the triangle is the same."""
    counted = assemble(counts)
    assert counted is not None
    row = np.searchsorted(counted.starts, amounts.start).clip(max=len(counted.starts) - 1)
    column = np.searchsorted(counted.ages, amounts.age).clip(max=len(counted.ages) - 1)
    is_shared = (counted.starts[row] == amounts.start) & (counted.ages[column] == amounts.age)
    is_shared &= amounts.filled & (amounts.months == counted.origin_months)
    if not is_shared.any():
        raise InputError("They have other origins or ages than the amounts. Give them the same.")
    keys = [(cells.start * 2**12 + cells.age)[cells.filled] for cells in (counts, amounts)]
    if alone := len(np.setdiff1d(keys[0], keys[1])):
        warn(f"{alone:,} cells of counts in {counts.file[0]} have no amount, and are not read.")
    figures = {
        name: np.where(is_shared, cells[row, column], np.nan)
        for name in COUNTS
        if (cells := getattr(counted, name)) is not None
    }
    return replace(amounts, figures={**amounts.figures, **figures})


def _of_amounts(triangles: Sequence[TriangleTable], context: TriangleContext) -> dict[str, Cells]:
    """Each line's amounts, after the tests of meaning.py."""
    if not triangles:
        return {}
    if context.tests_meaning:
        require_meaning(triangles, context)
    cells = Cells.joined([_with_changes(table, context) for table in triangles])
    lines = cells.by_line()
    for line, line_cells in lines.items():
        if not line_cells.figures.keys() & {"case_estimate", CHANGES["case_estimate"]}:
            break
        if all(np.isnan(line_cells.figure(name)).all() for name in ("paid", CHANGES["paid"])):
            table = next(table for table in triangles if table.name == line_cells.file[0])
            raise Question(
                f'{table.name} is taken as case estimates, but the line "{line}" has no payments. '
                "Add them. Or does it hold something else?",
                role_answers(table.label, ["paid", "incurred"]) if table.has_one_measure else [],
            )
    return with_absent_zeros(lines, context)


def _with_changes(table: TriangleTable, context: TriangleContext) -> Cells:
    """The table's cells, with its increments under the names in `CHANGES`."""
    figures = dict(table.cells.figures)
    for measure in table.measures:
        if context.settings.is_incremental(table.label, measure):
            figures[CHANGES[measure]] = figures.pop(measure)
    return replace(table.cells, figures=figures)


def assemble(
    cells: Cells, as_of: date | None = None, earning: Earning | None = None
) -> Triangle | None:
    """The triangle as it was known at `as_of`; None if nothing was. Absent cells are unknown."""
    if as_of is not None:
        cells = cells.take(cells.end <= month_after(as_of))
    if not (filled := cells.filled).any():
        return None
    require_triangle(cells, by_date=as_of is not None)
    starts, first, row = np.unique(cells.start, return_index=True, return_inverse=True)
    filled_ages = np.flatnonzero(np.bincount(cells.age[filled]))
    step = int(np.gcd.reduce(filled_ages - filled_ages[0]) or cells.months[0])
    ages, column = (
        np.arange(filled_ages[0], filled_ages[-1] + 1, step),
        (cells.age - filled_ages[0]) // step,
    )
    if len(ages) * len(starts) > MOST_CELLS:
        raise InputError(
            f"{cells.place(np.argmax(cells.age * filled))}: with age {filled_ages[-1]} the "
            "triangle is too large. Correct it."
        )

    def matrix(figure: str) -> Matrix | None:
        """One figure by origin and age. Two rows for one cell must agree."""
        if figure not in cells.figures:
            return None
        values = cells.figures[figure]
        stated = np.flatnonzero(~np.isnan(values))
        amounts = np.full((len(starts), len(ages)), np.nan)
        amounts[row[stated], column[stated]] = values[stated]
        if len(clashing := stated[amounts[row[stated], column[stated]] != values[stated]]):
            first_cell = clashing[0]
            second_cell = stated[
                (row[stated] == row[first_cell]) & (column[stated] == column[first_cell])
            ][-1]
            raise InputError(
                f"{cells.place(first_cell)} and {cells.place(second_cell)} disagree on origin "
                f"{cells.origin[first_cell]} at age {cells.age[first_cell]}. Keep one row for "
                "each, or tell them apart in a column line. A corrected file replaces the old one."
            )
        return amounts if stated.size else None

    def cumulative(measure: Amount | Count) -> Matrix | None:
        """The cumulative amounts, as stated or added up from increments. Both must agree."""
        stated, changes = matrix(measure), matrix(CHANGES[measure])
        if changes is None:
            return stated
        valued = ~np.isnan(changes)
        # An interim diagonal's increment runs from the cell before it, whatever ages lie between.
        dates = starts[:, None] + ages
        summed = np.where(valued | np.isin(dates, dates[valued]), changes, 0.0).cumsum(axis=1)
        if (lost := np.isnan(summed) & valued).any():
            origin = int(lost.any(axis=1).argmax())
            raise InputError(
                f"{cells.place(first[origin])}: origin {cells.origin[first[origin]]} has no "
                f"increment at age {ages[np.isnan(summed[origin]).argmax()]}, so its later "
                "positions are unknown. Write 0 where nothing moved, or give cumulative amounts."
            )
        summed = np.where(valued, summed, np.nan)
        if stated is not None and (abs(stated - summed) > 1e-6 * abs(summed) + 1e-9).any():
            raise InputError(
                f"The increments and the cumulative amounts of {measure} in "
                f"{' and '.join(dict.fromkeys(cells.file))} disagree. Correct one, or leave it out."
            )
        return summed if stated is None else np.where(valued, summed, stated)

    def volume(name: str) -> Vector | None:
        """Each origin's premium or exposure, as stated at its latest age."""
        stated = np.flatnonzero(~np.isnan(cells.figure(name)))
        stated = stated[cells.age[stated].argsort(kind="stable")]
        latest = np.full(len(starts), np.nan)
        latest[row[stated]] = cells.figure(name)[stated]
        return latest if stated.size else None

    paid, incurred, case = cumulative("paid"), cumulative("incurred"), cumulative("case_estimate")
    if paid is not None and case is not None:
        incurred = (
            paid + case if incurred is None else np.where(np.isnan(incurred), paid + case, incurred)
        )
    reported, closed = reported_and_closed(cells, {it: cumulative(it) for it in CLAIM_COUNTS})
    if paid is None and incurred is None and reported is None and closed is None:
        return None
    return Triangle(
        origins=tuple(cells.origin[first].tolist()),
        starts=starts,
        origin_months=int(cells.months[0]),
        ages=ages,
        step=step,
        valuation=int(cells.end[filled].max()),
        paid=paid,
        incurred=incurred,
        reported_claims=reported,
        closed_claims=closed,
        premium=volume("premium"),
        exposure=volume("exposure"),
        earning=earning,
    )


def month_after(day: date) -> int:
    """The first month that is not complete at the end of `day`."""
    return month_of(date.fromordinal(day.toordinal() + 1))
