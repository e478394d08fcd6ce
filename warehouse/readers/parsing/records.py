"""The records among a table's rows, under one format of each column; and the faults in them."""

import logging
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.arrays import Mask
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.excel_scan import UNSAVED
from runoff.warehouse.formats.number_formats import Numerals
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.formats.sources import Batch
from runoff.warehouse.readers import non_data_rows, row_currency
from runoff.warehouse.readers.error_report import ParseErrors
from runoff.warehouse.readers.parsing.joins import joined, places_of_amounts
from runoff.warehouse.readers.parsing.numbers import NumberParser
from runoff.warehouse.readers.parsing.profile import Place, Profile, Rows
from runoff.warehouse.readers.parsing.writer import LoadWriter

log = logging.getLogger(__name__)

_SAVE = "Open the workbook in Excel and save it, so that its formulas have their values."
_FILL_IN = "Fill in the cell, with 0 for no amount, or remove the row if it is not a record."


class Records:
    """Parses batches in the formats that `profile` points to when this is made.

    Those may yet prove wrong, so nothing is said or raised before `conclude`.
    """

    def __init__(self, profile: Profile, optional: set[str]) -> None:
        self.matched, self.name, self.parsers = profile.matched, profile.name, profile.parsers()
        self.heading_signs = profile.heading_signs
        self.optional = optional | {"recoveries", *self.matched.options.dimension_columns}
        self.errors = ParseErrors(self.name)
        self.refusal: InputError | None = None
        """A fault after which no row can be read."""
        self.sums: dict[Place, float] = defaultdict(float)
        self.notes: list[int] = []
        self.totals: list[int] = []
        self.rows_done = 0
        """The number of rows in earlier batches."""

    @property
    def formats(self) -> list[object]:
        return [parser.format for parser in self.parsers.values()]

    @property
    def has_stopped(self) -> bool:
        return self.refusal is not None or self.errors.count >= limits.PARSE_ERRORS

    def add(self, rows: Rows, writer: LoadWriter) -> None:
        try:
            columns, kept = self._typed(rows.batch, rows.cells)
        except InputError as error:
            self.refusal = error
            return
        self.rows_done += len(kept)
        if not self.errors.count:
            writer.add(columns, kept)

    def conclude(self) -> None:
        """Tell of the rows that were left out, and raise the faults."""
        for row in self.totals:
            log.info("%s, row %s is a total or a summary, and is not read.", self.name, f"{row:,}")
        if self.refusal:
            raise self.refusal
        self.errors.settings.update(*(parser.needs for parser in self.parsers.values()))
        self.errors.raise_any()
        if sum(total for (column, _), total in self.sums.items() if column == "recoveries") < 0:
            raise InputError(
                f"{self.name}: the recoveries are negative, so that subtracting them would raise "
                "the payments. List their column among the payments instead, to add it."
            )
        for amount, column, indices in places_of_amounts(self.matched):
            total = sum(self.sums[column, index] for index in indices)
            if amount.subtract and total < 0 and column != "case_change":
                raise InputError(
                    f"{self.name}: {column} of the amount {amount.name} is negative, so that "
                    "subtracting it would raise the cost. Take subtract out of "
                    f"claims.amounts.{amount.name}, to add it."
                )

    def _row(self, index: int) -> int:
        return self.matched.table.row_number(self.matched.header, self.rows_done + index)

    def _typed(self, batch: Batch, cells: dict[int, Numerals]) -> tuple[dict[str, pa.Array], Mask]:
        self._require_short_cells(batch)
        values = {}
        for place, parser in self.parsers.items():
            parser.is_guessed = batch.is_guessed
            values[place] = parser.values(cells[place[1]])
        kept = self._records(batch, cells, values)
        self._report(batch, cells, values, kept)
        numbers = [place for place, it in self.parsers.items() if isinstance(it, NumberParser)]
        for place in numbers:
            self.sums[place] += _sum(values[place], kept)
        columns = joined(self.matched, values)
        if self.matched.options.converts:
            amounts = (cells[index] for _, index in numbers)
            signed = [it for it in amounts if any(spelled.currency for spelled in it.spellings)]
            if signed or self.heading_signs:
                stated = columns.get(CURRENCY_COLUMN, pa.nulls(len(kept), pa.string()))
                columns[CURRENCY_COLUMN] = self._currencies(stated.cast(pa.string()), signed, kept)
        return columns, kept

    def _currencies(self, stated: pa.Array, signed: list[Numerals], kept: Mask) -> pa.Array:
        codes, clashes = row_currency.of_rows(stated, signed, self.heading_signs)
        for row, problem in [clash for clash in clashes if kept[clash[0]]][: limits.PARSE_ERRORS]:
            self.errors.add(self._row(row), "", problem, row_currency.REMEDY)
        return codes

    def _require_short_cells(self, batch: Batch) -> None:
        if batch.all_columns:  # A regular block has only short rows.
            return
        for name, cells in zip(self.matched.header.names, batch.columns, strict=True):
            if pc.max(pc.binary_length(cells)).as_py() > limits.CELL_CHARACTERS:
                lengths = pc.utf8_length(cells).to_numpy()
                if too_long := np.flatnonzero(lengths > limits.CELL_CHARACTERS).tolist():
                    index = too_long[0]
                    raise InputError(
                        f"{self.name}, row {self._row(index):,}, {name[:40]}: the cell is longer "
                        f"than the limit of {limits.CELL_CHARACTERS:,} characters. Shorten it."
                    )

    def _records(
        self, batch: Batch, cells: dict[int, Numerals], values: dict[Place, pa.Array]
    ) -> Mask:
        """Which rows are records, readable or not; not blanks, totals, notes or headers."""
        keys = non_data_rows.keys_of(self.matched)
        key = next((it for (_, position), it in values.items() if position in keys[:1]), None)
        kept = np.ones(len(batch.columns[0]), bool)
        if key is None or key.null_count:
            kept = np.logical_or.reduce([_mask(pc.not_equal(it.text, "")) for it in cells.values()])
        keyless_rows = [] if key is None else np.flatnonzero(kept & _mask(key.is_null())).tolist()
        for index in keyless_rows[: limits.PARSE_ERRORS]:
            row = batch.row(index)
            is_labelled = row[keys[0]][:1].isalpha()
            figures = {} if is_labelled else self._with_sums_above(values, kept, index)
            if non_data_rows.is_total(self.matched, row, figures):
                self.totals.append(self._row(index))
            elif non_data_rows.is_note(row):
                self.notes.append(self._row(index))
            elif not non_data_rows.is_header(self.matched, row):
                continue
            kept[index] = False
        last = self._row(len(kept) - 1 - int(kept[::-1].argmax())) if kept.any() else 0
        for number in (number for number in self.notes if number < last):
            remedy = "Remove it. If it names a line, give that in a column line."
            self.errors.add(number, "", "this is a heading or a note among the records.", remedy)
        self.notes = [number for number in self.notes if number > last]
        return kept

    def _with_sums_above(
        self, values: dict[Place, pa.Array], kept: Mask, index: int
    ) -> dict[int, tuple[float, float]]:
        """By position, each number of a row with the sum of the records above it."""
        figures = {}
        for place, parser in self.parsers.items():
            if (
                isinstance(parser, NumberParser)
                and (value := values[place][index].as_py()) is not None
            ):
                above = self.sums[place] + _sum(values[place][:index], kept[:index])
                figures[place[1]] = (value / parser.unit, above / parser.unit)
        return figures

    def _report(
        self,
        batch: Batch,
        cells: dict[int, Numerals],
        values: dict[Place, pa.Array],
        kept: Mask,
    ) -> None:
        """Add an error for each record of the wrong width, and for each unreadable cell."""
        names, well_formed = self.matched.header.names, kept.copy()
        needed = max((i + 1 for i, name in enumerate(names) if name.strip()), default=0)
        for index, width in batch.widths.items():
            if kept[index] and (
                width > len(names) or (width < needed and not self.matched.is_wide)
            ):
                well_formed[index] = False
                self.errors.add(
                    self._row(index),
                    "",
                    f"there are {width} cells, but the header has {len(names)}.",
                    "Look for a separator outside quotes, or a row that was cut short.",
                )
        for (column, index), parser in self.parsers.items():
            if not values[column, index].null_count:
                continue
            bad = well_formed & _mask(values[column, index].is_null())
            parts = [values[column, position] for position in self.matched.columns[column]]
            excused = np.logical_or.reduce([_mask(part.is_valid()) for part in parts])
            excused |= column in self.optional
            bad &= ~(excused & _mask(pc.is_in(cells[index].text, pa.array(parser.missing))))
            room = max(limits.PARSE_ERRORS - self.errors.count, 20)
            for row in np.flatnonzero(bad)[:room].tolist():
                text = cells[index].text[row].as_py()
                problem, remedy = parser.problem(text) if text else ("is empty", _FILL_IN)
                if text == UNSAVED:
                    text, problem, remedy = "", "is a formula without a saved value", _SAVE
                subject = f'"{shown(text)[:60]}"' if text else "the cell"
                heading = names[index].strip() or column
                self.errors.add(self._row(row), heading, f"{subject} {problem}.", remedy)


def _mask(values: pa.Array) -> Mask:
    return np.asarray(values.to_numpy(zero_copy_only=False), bool)


def _sum(numbers: pa.Array, kept: Mask) -> float:
    numbers = numbers if kept.all() else numbers.filter(kept)
    return float(numbers.drop_null().to_numpy().sum(dtype=float))
