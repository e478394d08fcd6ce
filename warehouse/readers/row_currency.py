"""The currency that a row states: in its own column, by its amounts' signs, or in headings."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.currencies import meanings
from runoff.warehouse.formats.input_schemas import BOOKED, CONTROL
from runoff.warehouse.formats.number_formats import Numerals
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.readers.columns import MatchedTable, currency_in, locate

REMEDY = (
    "Give each row's amounts in one currency. If they have been converted already, rename the "
    "column of the original currency, so that it is not read."
)


def of_rows(
    column: pa.Array, amounts: Sequence[Numerals], in_headings: Sequence[str]
) -> tuple[pa.Array, list[tuple[int, str]]]:
    """Each row's most exact code or sign, and the rows that name two currencies, with which."""
    coded = column.dictionary_encode(null_encoding="encode")
    sources = [(coded.dictionary.to_pylist(), coded.indices.to_numpy())]
    sources += [([it.currency for it in cells.spellings], cells.shapes[1]) for cells in amounts]
    kind_of_row = np.zeros(len(column), np.int64)
    for signs, sign_of_row in sources:
        _, firsts, kind_of_row = np.unique(
            kind_of_row * len(signs) + sign_of_row, return_index=True, return_inverse=True
        )
    exact, clashes = [], {}
    for kind, row in enumerate(firsts):
        stated = [signs[sign_of_row[row]] for signs, sign_of_row in sources]
        named = sorted(filter(None, [*stated, *in_headings]), key=lambda it: len(meanings(it)))
        exact.append(named[0] if named else None)
        for other in (it for it in named if not meanings(it) & meanings(named[0])):
            clashes[kind] = f'the row is both in "{named[0]}" and in "{other}".'
    clashing = np.flatnonzero(np.isin(kind_of_row, list(clashes))).tolist()
    codes = pa.array(exact, pa.string()).dictionary_encode().take(kind_of_row)
    return codes, [(row, clashes[kind_of_row[row]]) for row in clashing]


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
