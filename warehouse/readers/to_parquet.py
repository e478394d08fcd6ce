"""Text to typed Parquet. No type is guessed, and every unreadable cell stops the work."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache, reduce
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.models.core.arrays import Mask
from runoff.warehouse import disk
from runoff.warehouse.db import Connection, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import currencies, limits
from runoff.warehouse.formats.dates import DateOrder, period
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.excel_scan import UNSAVED
from runoff.warehouse.formats.input_schemas import CLAIMS, FX, ONLY_LINE, may_be_empty
from runoff.warehouse.formats.options import CURRENCY_COLUMN, AmountColumns
from runoff.warehouse.formats.origin_names import basis_in, basis_in_title
from runoff.warehouse.formats.sources import Batch
from runoff.warehouse.questions import Question
from runoff.warehouse.readers import completion, csv_fast_path, non_data_rows, row_currency
from runoff.warehouse.readers.column_parsers import (
    PARSERS,
    TYPES,
    ColumnParser,
    DateParser,
    NumberParser,
    PeriodParser,
)
from runoff.warehouse.readers.columns import MatchedTable, currency_in
from runoff.warehouse.readers.error_report import ParseErrors

log = logging.getLogger(__name__)

_ORIGINS = ("origin", "accident_date")
_SAVE = "Open the workbook in Excel and save it, so that its formulas have their values."
_FILL_IN = "Fill in the cell, with 0 for no amount, or remove the row if it is not a record."


@dataclass(frozen=True)
class Parsed:
    """The metadata that a typed file stores about itself. The field names are stored keys."""

    first_row: int
    columns: list[str]
    date_order: DateOrder | None
    currencies: list[str] = field(default_factory=list)
    measure: str | None = None
    """The measure that a triangle's name or title gives, or "". The first release stored None."""
    label: str = ""
    """What the settings call the table."""
    headings: dict[str, str | list[str]] = field(default_factory=dict)
    """The user's heading for each standard column."""
    titled_date: str | None = None
    """The valuation date that a triangle's title states."""
    accident_months: int = 0
    """The length of the periods that stand in place of accident dates."""
    origin_names: dict[str, str] = field(default_factory=dict)
    """By line, or under "" for all, the text that names accident or underwriting periods."""


def parse(db: Connection, matched: MatchedTable, target: Path) -> Parsed:
    """Write the table's standard columns to `target`, row for row.

    A skipped row stays as a row of nulls, so that a row's place in `target` gives its number.
    """
    present = [name for name in matched.kinds if name in (*matched.columns, *matched.fixed_values)]
    if matched.layout is CLAIMS and matched.options.settled_only and "claim_id" not in present:
        present.append("claim_id")
    optional = may_be_empty(matched.layout, matched.table.name, present)
    headings = [
        matched.header.names[index] for indices in matched.columns.values() for index in indices
    ]
    signs = {sign: matched.table.name for sign in map(currency_in, headings) if sign}
    converts = matched.options.converts
    if converts and not signs and CURRENCY_COLUMN not in matched.columns:
        signs = dict.fromkeys(currencies.in_titles(matched.header.titles), matched.table.name)
    currencies.require_one(signs, "Give all the amounts of a row in one currency.")
    parsed = Parsed(
        matched.header.first_row,
        present,
        matched.options.date_order,
        list(signs),
        matched.measure or "",
        matched.table.label,
        {
            name: matched.heading(name)
            for name in matched.columns
            if not name.startswith(("age_", "at_"))
        },
    )
    parsed = replace(parsed, titled_date=matched.titled_date, origin_names=_origin_name(matched))
    is_complete = not completion.is_needed(matched)
    is_plain = is_complete and not (converts and signs)
    if is_plain and csv_fast_path.copy(matched, target, _metadata(parsed)):
        return parsed
    parser = _TableParser(db, matched, optional, signs)
    parser.profile()
    parsed = replace(parsed, currencies=list(signs), accident_months=parser.accident_months)
    parsed = replace(parsed, origin_names=parsed.origin_names | parser.origin_labels)
    if is_complete:
        parser.write(target, _metadata(parsed))
        return parsed
    parser.write(as_stated := target.with_suffix(".stated"), {})
    parsed = replace(parsed, columns=completion.columns_after(matched, present))
    completion.complete(db, matched, as_stated, target, _metadata(parsed))
    disk.remove(as_stated)
    return parsed


def describe(path: Path) -> Parsed:
    """Read back what `parse` recorded."""
    status = path.stat()
    return Parsed(**json.loads(_recorded(path, status.st_mtime_ns, status.st_size)))


@lru_cache(maxsize=1024)
def _recorded(path: Path, *_version: int) -> bytes:
    """A close asks for each load's several times."""
    return bytes(pq.read_metadata(path).metadata[b"runoff"])


def require_uncut(db: Connection, matched: MatchedTable, typed: Path) -> None:
    """Ask about a table of exactly Excel's greatest length: saving there cuts off further rows."""
    place = "source_row" if completion.is_needed(matched) else "file_row_number"
    [last] = records(db, f"select max({place}) as row from {parquet(typed)} where line is not null")
    rows = max(matched.header.first_row, 2) + (last["row"] or 0)
    if rows in limits.EXCEL_ROWS and "row_count" not in matched.options.confirmed:
        raise Question(
            f"{matched.table.name} has exactly {rows:,} rows with its header, as many as a sheet "
            "of Excel holds, so it has probably been cut short. Export it again as CSV, without "
            "opening it in Excel. Or is it whole?",
            confirm=(matched.options.section or "triangles", "row_count"),
        )


def _origin_name(matched: MatchedTable) -> dict[str, str]:
    """The origins' heading or else a triangle's title, if it says what kind of period they are."""
    headings = [str(matched.heading(name)) for name in _ORIGINS if name in matched.columns]
    names = [heading for heading in headings if basis_in(heading)]
    if "origin" in matched.columns:
        names += filter(basis_in_title, [*matched.header.titles, matched.table.sheet or ""])
    return {"": names[0][:200]} if names else {}


def _metadata(parsed: Parsed) -> dict[str, str]:
    return {"runoff": json.dumps(asdict(parsed))}


def _mask(values: pa.Array) -> Mask:
    return np.asarray(values.to_numpy(zero_copy_only=False), bool)


class _TableParser:
    """Reads a table in two passes: `profile` sees how its columns are written, `write` parses."""

    def __init__(
        self, db: Connection, matched: MatchedTable, optional: set[str], signs: dict[str, str]
    ) -> None:
        self.matched, self.signs, self.name = matched, signs, matched.table.name
        self.heading_signs = list(signs)
        kinds = {**matched.kinds, "recoveries": "amount"}
        self.parsers: dict[tuple[str, int], ColumnParser] = {
            (column, index): PARSERS[kinds[column]](matched.options, db)
            for column, indices in matched.columns.items()
            for index in indices
            if column in kinds
        }
        for (column, _), parser in self.parsers.items():
            if isinstance(parser, DateParser):
                parser.day_zero = matched.table.day_zero
                parser.starts_period = column == "accident_date"
        self.optional = optional | {"recoveries", *matched.options.dimension_columns}
        self.wanted = sorted({index for indices in matched.columns.values() for index in indices})
        self.errors = ParseErrors(self.name)
        self.sums: dict[tuple[str, int], float] = defaultdict(float)
        self.notes: list[int] = []
        self.origin_labels: dict[str, str] = {}
        """By line, a label such as "UY 2019" that says what kind of period the origins are."""
        self.rows_done = 0
        """The number of rows in earlier batches."""

    @property
    def accident_months(self) -> int:
        dates = (f for (column, _), f in self.parsers.items() if column == "accident_date")
        return max((f.period_months for f in dates if isinstance(f, DateParser)), default=0)

    def _row(self, index: int) -> int:
        return self.matched.table.row_number(self.matched.header, self.rows_done + index)

    def profile(self) -> None:
        matched, parsers = self.matched, list(self.parsers.values())
        groups = matched.columns.get("line") or matched.columns.get("name")
        for batch in matched.table.batches(matched.header, self.wanted):
            cells = {i: pc.utf8_trim_whitespace(batch.columns[i]) for i in self.wanted}
            for (_, index), parser in self.parsers.items():
                if isinstance(parser, PeriodParser) and groups:
                    parser.profile(cells[index], cells[groups[0]])
                else:
                    parser.profile(cells[index])
            for index in matched.columns.get("origin", ()):
                self._note_labels(cells[index], cells[groups[0]] if groups else None)
            if self.accident_months:
                self._note_labels(cells[matched.columns["accident_date"][0]], None)
            for index in () if matched.layout is FX else matched.columns.get("currency", ()):
                heading = matched.header.names[index].strip()
                for code in cells[index].unique()[:10].to_pylist():
                    if code not in ("", heading):
                        self.signs.setdefault(code[:20], f"{self.name}, {heading}")
                currencies.require_one(self.signs)
            if any(parser.unreadable_texts > limits.PARSE_ERRORS for parser in parsers):
                break
        for (_, index), parser in self.parsers.items():
            if isinstance(parser, NumberParser):
                parser.is_comma_separated = matched.header.delimiter == ","
                parser.has_ungrouped |= matched.layout is FX  # A rate of 1.125 is no thousand.
                place = f"{self.name}, {matched.header.names[index]}"
                self.signs.update(
                    dict.fromkeys(sorted(parser.currencies - self.signs.keys()), place)
                )
            parser.choose_format(parsers)
        if not matched.options.converts:
            currencies.require_one(self.signs)

    def _note_labels(self, origins: pa.Array, lines: pa.Array | None) -> None:
        labels = origins.unique()[: limits.PARSE_ERRORS].to_pylist()
        for label in filter(basis_in, filter(period, labels)):
            of_label = [""] if lines is None else lines.filter(pc.equal(origins, label)).unique()
            for line in map(str, of_label):
                if basis_in(self.origin_labels.get(line, "")) != "underwriting":
                    self.origin_labels[line] = label

    def write(self, target: Path, metadata: dict[str, str]) -> None:
        kinds = {
            **self.matched.kinds,
            **dict.fromkeys(self.matched.options.amount_columns, "amount"),
        }
        schema = pa.schema(
            {c: TYPES.get(k, pa.string()) for c, k in {"line": "name", **kinds}.items()}
        )
        schema = schema.append(pa.field("unreadable", pa.string()))
        with pq.ParquetWriter(
            target,
            schema,
            store_schema=False,
            store_decimal_as_integer=True,
            use_dictionary=["line", "status", *self.matched.options.dimension_columns],
        ) as writer:
            writer.add_key_value_metadata(metadata)
            for batch in self.matched.table.batches(self.matched.header, self.wanted):
                writer.write_table(self._typed(batch, schema))
                self.rows_done += len(batch.columns[0])
                if self.errors.count >= limits.PARSE_ERRORS:
                    break
        self.errors.settings.update(*(parser.needs for parser in self.parsers.values()))
        self.errors.raise_any()
        if sum(total for (column, _), total in self.sums.items() if column == "recoveries") < 0:
            raise InputError(
                f"{self.name}: the recoveries are negative, so that subtracting them would raise "
                "the payments. List their column among the payments instead, to add it."
            )
        for amount, column, indices in self._places_of_amounts():
            total = sum(self.sums[column, index] for index in indices)
            if amount.subtract and total < 0 and column != "case_change":
                raise InputError(
                    f"{self.name}: {column} of the amount {amount.name} is negative, so that "
                    "subtracting it would raise the cost. Take subtract out of "
                    f"claims.amounts.{amount.name}, to add it."
                )

    def _places_of_amounts(self) -> Iterator[tuple[AmountColumns, str, list[int]]]:
        """Each amount and standard column, with the positions of the headings that make it up."""
        indices = {column: iter(places) for column, places in self.matched.columns.items()}
        for amount in self.matched.options.amounts:
            for column in (column for column in amount.headings if column in indices):
                yield amount, column, list(islice(indices[column], len(amount.headings[column])))

    def _typed(self, batch: Batch, schema: pa.Schema) -> pa.Table:
        self._require_short_cells(batch)
        cells = {i: pc.utf8_trim_whitespace(batch.columns[i]) for i in self.wanted}
        values = {}
        for place, parser in self.parsers.items():
            parser.is_guessed = batch.is_guessed
            values[place] = parser.values(cells[place[1]])
        kept = self._records(batch, cells, values)
        self._report(batch, cells, values, kept)
        for place, parser in self.parsers.items():
            if isinstance(parser, NumberParser):
                self.sums[place] += float(pc.sum(values[place].filter(kept)).as_py() or 0)
        constants = {"line": ONLY_LINE, **self.matched.fixed_values}
        columns, joined = [], self._joined(values)
        if self.matched.options.converts and self.signs:
            joined[CURRENCY_COLUMN] = self._currencies(joined.get(CURRENCY_COLUMN), cells, kept)
        for target in schema:
            column = joined.get(target.name)
            if column is None:
                column = pa.repeat(
                    pa.scalar(constants.get(target.name)).cast(target.type), len(kept)
                )
            columns.append(column if kept.all() else pc.if_else(kept, column, None))
        return pa.table(columns, schema=schema)

    def _currencies(
        self, column: pa.Array | None, cells: dict[int, pa.Array], kept: Mask
    ) -> pa.Array:
        signed = [
            cells[index]
            for (_, index), parser in self.parsers.items()
            if isinstance(parser, NumberParser) and parser.currencies
        ]
        stated = pa.nulls(len(kept), pa.string()) if column is None else column
        codes, clashes = row_currency.of_rows(stated, signed, self.heading_signs)
        for row, problem in [clash for clash in clashes if kept[clash[0]]][: limits.PARSE_ERRORS]:
            self.errors.add(self._row(row), "", problem, row_currency.REMEDY)
        return codes

    def _require_short_cells(self, batch: Batch) -> None:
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
        self, batch: Batch, cells: dict[int, pa.Array], values: dict[tuple[str, int], pa.Array]
    ) -> Mask:
        """Which rows are records, readable or not; not blanks, totals, notes or headers."""
        is_empty = [_mask(pc.equal(column, "")) for column in cells.values()]
        kept: Mask = ~np.logical_and.reduce(is_empty)
        keyless_rows: list[int] = []
        if keys := non_data_rows.keys_of(self.matched):
            key = next(column for (_, position), column in values.items() if position == keys[0])
            keyless_rows = np.flatnonzero(kept & _mask(key.is_null()))[
                : limits.PARSE_ERRORS
            ].tolist()
        for index in keyless_rows:
            row = [column[index].as_py().strip() for column in batch.columns]
            is_labelled = row[keys[0]][:1].isalpha()
            figures = {} if is_labelled else self._with_sums_above(values, kept, index)
            if non_data_rows.is_total(self.matched, row, figures):
                log.info(
                    "%s, row %s is a total or a summary, and is not read.",
                    self.name,
                    f"{self._row(index):,}",
                )
            elif non_data_rows.is_note(row):
                self.notes.append(self._row(index))
            elif not non_data_rows.is_header(self.matched, row):
                continue
            kept[index] = False
        last = self._row(int(np.flatnonzero(kept)[-1])) if kept.any() else 0
        for number in (number for number in self.notes if number < last):
            remedy = "Remove it. If it names a line, give that in a column line."
            self.errors.add(number, "", "this is a heading or a note among the records.", remedy)
        self.notes = [number for number in self.notes if number > last]
        return kept

    def _with_sums_above(
        self, values: dict[tuple[str, int], pa.Array], kept: Mask, index: int
    ) -> dict[int, tuple[float, float]]:
        """By position, each number of a row with the sum of the records above it."""
        figures = {}
        for place, parser in self.parsers.items():
            if (
                isinstance(parser, NumberParser)
                and (value := values[place][index].as_py()) is not None
            ):
                in_batch = float(pc.sum(values[place][:index].filter(kept[:index])).as_py() or 0)
                figures[place[1]] = (float(value), self.sums[place] + in_batch)
        return figures

    def _report(
        self,
        batch: Batch,
        cells: dict[int, pa.Array],
        values: dict[tuple[str, int], pa.Array],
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
            bad &= ~(excused & _mask(pc.is_in(cells[index], pa.array(parser.missing))))
            room = max(limits.PARSE_ERRORS - self.errors.count, 20)
            for row in np.flatnonzero(bad)[:room].tolist():
                text = cells[index][row].as_py()
                problem, remedy = parser.problem(text) if text else ("is empty", _FILL_IN)
                if text == UNSAVED:
                    text, problem, remedy = "", "is a formula without a saved value", _SAVE
                subject = f'"{shown(text)[:60]}"' if text else "the cell"
                heading = names[index].strip() or column
                self.errors.add(self._row(row), heading, f"{subject} {problem}.", remedy)

    def _claim_key(self, values: dict[tuple[str, int], pa.Array]) -> pa.Array:
        """A key of several columns, joined by "/". Dates are written as ISO dates."""
        dates = {i: days for (_, i), days in values.items() if pa.types.is_date(days.type)}
        parts = [
            dates[index].cast(pa.string()) if index in dates else values["claim_id", index]
            for index in self.matched.columns["claim_id"]
        ]
        escaped = (pc.replace_substring_regex(p.fill_null(""), r"([/\\])", r"\\\1") for p in parts)
        return pc.binary_join_element_wise(*escaped, "/")

    def _joined(self, values: dict[tuple[str, int], pa.Array]) -> dict[str, pa.Array]:
        """Each standard column, with its parts added and the recoveries taken off."""
        parts: dict[str, list[pa.Array]] = defaultdict(list)
        for (column, _), part in values.items():
            parts[column].append(part)
        signed: dict[str, list[pa.Array]] = defaultdict(list)
        for amount, column, indices in self._places_of_amounts():
            stated = [values[column, index] for index in indices]
            parts[amount.stored_as(column)] = (
                [*map(pc.negate, stated)] if amount.subtract else stated
            )
            signed[column] += parts[amount.stored_as(column)]
        parts |= signed
        if len(parts.get("claim_id", ())) > 1:
            parts["claim_id"] = [self._claim_key(values)]
        if recoveries := [pc.negate(part) for part in parts.pop("recoveries", [])]:
            net = parts.keys() & {"paid", "payment", "incurred"}
            if "payment" in net and len(net) > 1:
                raise InputError(
                    f"{self.name} has both single payments and running amounts, so its recoveries "
                    "could be either. Subtract them in the file, or keep one kind of amount."
                )
            for column in net:
                if column == "payment":
                    parts[column] += recoveries
                else:  # A running total that the row leaves empty stays empty.
                    is_stated = reduce(pc.or_, (part.is_valid() for part in parts[column]))
                    parts[column] += [pc.if_else(is_stated, part, None) for part in recoveries]
        try:
            return {column: reduce(_added, summands) for column, summands in parts.items()}
        except pa.ArrowInvalid:
            raise InputError(f"{self.name}: a sum has over 14 whole digits. Correct it.") from None


def _added(left: pa.Array, right: pa.Array) -> pa.Array:
    return pc.coalesce(pc.add(left, right).cast(left.type), left, right)
