"""The currency that a row states: in its own column, by its amounts' signs, or in headings."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import number_formats
from runoff.warehouse.formats.currencies import meanings
from runoff.warehouse.formats.input_schemas import BOOKED, CONTROL
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.readers.columns import MatchedTable, currency_in, locate

REMEDY = (
    "Give each row's amounts in one currency. If they have been converted already, rename the "
    "column of the original currency, so that it is not read."
)


def of_rows(
    column: pa.Array, amounts: Sequence[pa.Array], in_headings: Sequence[str]
) -> tuple[pa.Array, list[tuple[int, str]]]:
    """Each row's most exact code or sign, and the rows that name two currencies, with which."""
    stated = list(zip(column.to_pylist(), *map(_signs, amounts), strict=True))
    exact, clashes = {}, {}
    for signs in set(stated):
        named = sorted(filter(None, [*signs, *in_headings]), key=lambda it: len(meanings(it)))
        exact[signs] = named[0] if named else None
        for other in (it for it in named if not meanings(it) & meanings(named[0])):
            clashes[signs] = f'the row is both in "{named[0]}" and in "{other}".'
    return pa.array([exact[signs] for signs in stated], pa.string()), [
        (row, clashes[signs]) for row, signs in enumerate(stated) if signs in clashes
    ]


def require_booked_in(report_currency: str, tables: Sequence[MatchedTable]) -> None:
    """Figures booked before runoff are not converted, so they must not name another currency."""
    for matched in (matched for matched in tables if matched.layout is BOOKED):
        header = matched.header
        named = [currency_in(header.names[i]) for at in matched.columns.values() for i in at]
        for index in locate(header.names, CONTROL, ReadOptions()).get("currency", ()):
            named += header.cells(index)
        for sign in filter(None, named):
            if report_currency.strip().upper() not in meanings(sign):
                raise InputError(
                    f'{matched.table.name} has figures in "{sign}". Give them as they were booked '
                    f"in {report_currency}, at the rates of their date."
                )


def _signs(cells: pa.Array) -> list[str | None]:
    shapes, shape_of_cell = number_formats.shapes(cells)
    signs = np.array([number_formats.spelling(shape).currency for shape in shapes], object)
    return list(signs[shape_of_cell])
