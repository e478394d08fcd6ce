"""Text to typed Parquet. No type is guessed, and every unreadable cell stops the work."""

import json
import logging
from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from functools import reduce
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.models.core.arrays import Mask
from runoff.warehouse import disk
from runoff.warehouse.db import Connection, exact_path, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import currencies, limits
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.excel_scan import UNSAVED
from runoff.warehouse.formats.input_schemas import CLAIMS, ONLY_LINE, may_be_empty
from runoff.warehouse.formats.sources import Batch
from runoff.warehouse.questions import Question
from runoff.warehouse.readers import completion, csv_fast_path, non_data_rows
from runoff.warehouse.readers.column_parsers import FIELDS, TYPES, Date, Field, Number, Period
from runoff.warehouse.readers.columns import MatchedTable, currency_in
from runoff.warehouse.readers.error_report import Faults

log = logging.getLogger(__name__)

_SAVE = "Open the workbook in Excel and save it, so that its formulas have their values."
_FILL_IN = "Fill in the cell, with 0 for no amount, or remove the row if it is not a record."


@dataclass(frozen=True)
class Parsed:
    """What a typed file records about itself."""

    first_row: int
    columns: list[str]
    date_order: DateOrder | None
    currencies: list[str] = field(default_factory=list)
    measure: str | None = None
    """Of a triangle with one measure: what its name says, or "". The first release has None."""
    label: str = ""
    """What the settings call the table."""
    headings: dict[str, str | list[str]] = field(default_factory=dict)
    """The table's own name of each standard column."""
    titled_date: str | None = None
    """The month's end at which a triangle's title says that it stands."""
    accident_months: int = 0
    """The length of the periods that stand in place of accident dates."""


def parse(db: Connection, matched: MatchedTable, target: Path) -> Parsed:
    """Write the table's standard columns to `target`, row for row.

    A skipped row stays as a row of nulls, so that a row's place in `target` gives its number.
    """
    present = [name for name in matched.layout.kinds if name in (*matched.columns, *matched.given)]
    if matched.layout is CLAIMS and matched.reading.settled_only and "claim_id" not in present:
        present.append("claim_id")
    optional = may_be_empty(matched.layout, matched.table.name, present)
    headings = [
        matched.header.names[index] for indices in matched.columns.values() for index in indices
    ]
    signs = {sign: matched.table.name for sign in map(currency_in, headings) if sign}
    currencies.require_one(signs)
    parsed = Parsed(
        matched.header.first_row,
        present,
        matched.reading.date_order,
        list(signs),
        matched.measure or "",
        matched.table.label,
        {
            name: matched.heading(name)
            for name in matched.columns
            if not name.startswith(("age_", "at_"))
        },
    )
    parsed = replace(parsed, titled_date=matched.titled_date)
    is_complete = not completion.is_needed(matched)
    if is_complete and csv_fast_path.copy(matched, target, _metadata(parsed)):
        return parsed
    parser = _Parser(db, matched, optional, signs)
    parser.survey()
    parsed = replace(parsed, currencies=list(signs), accident_months=parser.accident_months)
    if is_complete:
        parser.write(target, _metadata(parsed))
        return parsed
    parser.write(as_stated := target.with_suffix(".stated"), {})
    parsed = replace(parsed, columns=completion.columns_after(matched, present))
    completion.complete(db, matched, as_stated, target, _metadata(parsed))
    disk.remove(as_stated)
    return parsed


def describe(db: Connection, path: Path) -> Parsed:
    """Read back what `parse` recorded."""
    [entry] = records(db, f"from parquet_kv_metadata({exact_path(path)}) where key = 'runoff'")
    return Parsed(**json.loads(entry["value"]))


def require_uncut(db: Connection, matched: MatchedTable, typed: Path) -> None:
    """Excel opens a longer file as far as its sheet reaches, and then saves only that."""
    place = "source_row" if completion.is_needed(matched) else "file_row_number"
    [last] = records(db, f"select max({place}) as row from {parquet(typed)} where line is not null")
    rows = max(matched.header.first_row, 2) + (last["row"] or 0)
    if rows in limits.EXCEL_ROWS and "row_count" not in matched.reading.confirmed:
        raise Question(
            f"{matched.table.name} has exactly {rows:,} rows with its header, as many as a sheet of "
            "Excel holds, so it has probably been cut short. Export it again as CSV, without "
            "opening it in Excel. Or is it whole?",
            confirm=(matched.reading.section or "triangles", "row_count"),
        )


def _metadata(parsed: Parsed) -> dict[str, str]:
    return {"runoff": json.dumps(asdict(parsed))}


def _mask(values: pa.Array) -> Mask:
    return np.asarray(values.to_numpy(zero_copy_only=False), bool)


class _Parser:
    """Two passes over a table: one to see how its columns are written, and one to read them."""

    def __init__(
        self, db: Connection, matched: MatchedTable, optional: set[str], signs: dict[str, str]
    ) -> None:
        self.found, self.signs, self.name = matched, signs, matched.table.name
        kinds = {**matched.layout.kinds, "recoveries": "amount"}
        self.fields: dict[tuple[str, int], Field] = {
            (column, index): FIELDS[kinds[column]](matched.reading, db)
            for column, indices in matched.columns.items()
            for index in indices
            if column != "currency"
        }
        for (column, _), parser in self.fields.items():
            if isinstance(parser, Date):
                parser.day_zero = matched.table.day_zero
                parser.starts_period = column == "accident_date"
        self.optional = optional | {"recoveries"}
        self.wanted = sorted({index for indices in matched.columns.values() for index in indices})
        self.faults = Faults(self.name)
        self.sums: dict[tuple[str, int], float] = defaultdict(float)
        self.notes: list[int] = []
        self.done = 0
        """The rows before the batch in hand."""

    @property
    def accident_months(self) -> int:
        dates = (f for (column, _), f in self.fields.items() if column == "accident_date")
        return max((f.period_months for f in dates if isinstance(f, Date)), default=0)

    def _row(self, index: int) -> int:
        return self.found.table.row_number(self.found.header, self.done + index)

    def survey(self) -> None:
        matched, fields = self.found, list(self.fields.values())
        groups = matched.columns.get("line") or matched.columns.get("name")
        for batch in matched.table.batches(matched.header, self.wanted):
            cells = {i: pc.utf8_trim_whitespace(batch.columns[i]) for i in self.wanted}
            for (_, index), parser in self.fields.items():
                if isinstance(parser, Period) and groups:
                    parser.survey(cells[index], cells[groups[0]])
                else:
                    parser.survey(cells[index])
            for index in matched.columns.get("currency", ()):
                heading = matched.header.names[index].strip()
                for code in cells[index].unique()[:10].to_pylist():
                    if code not in ("", heading):
                        self.signs.setdefault(code[:20], f"{self.name}, {heading}")
                currencies.require_one(self.signs)
            if any(parser.strangers > limits.FAULTS for parser in fields):
                break
        for (_, index), parser in self.fields.items():
            if isinstance(parser, Number):
                parser.is_comma_separated = matched.header.delimiter == ","
                place = f"{self.name}, {matched.header.names[index]}"
                self.signs.update(
                    dict.fromkeys(sorted(parser.currencies - self.signs.keys()), place)
                )
            parser.settle(fields)
        currencies.require_one(self.signs)

    def write(self, target: Path, metadata: dict[str, str]) -> None:
        kinds = self.found.layout.kinds
        schema = pa.schema(
            {c: TYPES.get(k, pa.string()) for c, k in {"line": "name", **kinds}.items()}
        )
        schema = schema.append(pa.field("unreadable", pa.string()))
        with pq.ParquetWriter(
            target,
            schema,
            store_schema=False,
            store_decimal_as_integer=True,
            use_dictionary=["line", "status"],
        ) as writer:
            writer.add_key_value_metadata(metadata)
            for batch in self.found.table.batches(self.found.header, self.wanted):
                writer.write_table(self._typed(batch, schema))
                self.done += len(batch.columns[0])
                if self.faults.count >= limits.FAULTS:
                    break
        self.faults.settings.update(*(field.needs for field in self.fields.values()))
        self.faults.raise_any()
        if sum(total for (column, _), total in self.sums.items() if column == "recoveries") < 0:
            raise InputError(
                f"{self.name}: the recoveries are negative, so that subtracting them would raise "
                "the payments. List their column among the payments instead, to add it."
            )

    def _typed(self, batch: Batch, schema: pa.Schema) -> pa.Table:
        self._require_short_cells(batch)
        cells = {i: pc.utf8_trim_whitespace(batch.columns[i]) for i in self.wanted}
        values = {}
        for place, parser in self.fields.items():
            parser.is_guessed = batch.is_guessed
            values[place] = parser.values(cells[place[1]])
        kept = self._records(batch, cells, values)
        self._report(batch, cells, values, kept)
        for place, parser in self.fields.items():
            if isinstance(parser, Number):
                self.sums[place] += float(pc.sum(values[place].filter(kept)).as_py() or 0)
        constants = {"line": ONLY_LINE, **self.found.given}
        columns, joined = [], self._joined(values)
        for target in schema:
            column = joined.get(target.name)
            if column is None:
                column = pa.repeat(
                    pa.scalar(constants.get(target.name)).cast(target.type), len(kept)
                )
            columns.append(column if kept.all() else pc.if_else(kept, column, None))
        return pa.table(columns, schema=schema)

    def _require_short_cells(self, batch: Batch) -> None:
        for name, cells in zip(self.found.header.names, batch.columns, strict=True):
            if pc.max(pc.binary_length(cells)).as_py() > limits.CELL_CHARACTERS:
                lengths = pc.utf8_length(cells).to_numpy()
                for index in np.flatnonzero(lengths > limits.CELL_CHARACTERS).tolist():
                    raise InputError(
                        f"{self.name}, row {self._row(index):,}, {name[:40]}: the cell is longer "
                        f"than the limit of {limits.CELL_CHARACTERS:,} characters. Shorten it."
                    )

    def _records(
        self, batch: Batch, cells: dict[int, pa.Array], values: dict[tuple[str, int], pa.Array]
    ) -> Mask:
        """Which rows are records, readable or not."""
        kept: Mask = ~np.logical_and.reduce([_mask(pc.equal(own, "")) for own in cells.values()])
        keys = non_data_rows.keys_of(self.found)[:1]
        keyless = [_mask(own.is_null()) for (_, index), own in values.items() if index in keys]
        numbers = [place for place, own in self.fields.items() if isinstance(own, Number)]
        for index in np.flatnonzero(kept & keyless[0])[: limits.FAULTS].tolist() if keys else ():
            row = [own[index].as_py().strip() for own in batch.columns]
            figures = {
                place[1]: (
                    float(value),
                    self.sums[place]
                    + float(pc.sum(values[place][:index].filter(kept[:index])).as_py() or 0),
                )
                for place in (numbers if not row[keys[0]][:1].isalpha() else ())
                if (value := values[place][index].as_py()) is not None
            }
            if non_data_rows.is_total(self.found, row, figures):
                log.info(
                    "%s, row %s is a total or a summary, and is not read.",
                    self.name,
                    f"{self._row(index):,}",
                )
            elif non_data_rows.is_note(row):
                self.notes.append(self._row(index))
            elif not non_data_rows.is_header(self.found, row):
                continue
            kept[index] = False
        last = self._row(int(np.flatnonzero(kept)[-1])) if kept.any() else 0
        for number in (number for number in self.notes if number < last):
            remedy = "Remove it. If it names a line, give that in a column line."
            self.faults.add(number, "", "this is a heading or a note among the records.", remedy)
        self.notes = [number for number in self.notes if number > last]
        return kept

    def _report(
        self,
        batch: Batch,
        cells: dict[int, pa.Array],
        values: dict[tuple[str, int], pa.Array],
        kept: Mask,
    ) -> None:
        names, well_formed = self.found.header.names, kept.copy()
        needed = max((i + 1 for i, name in enumerate(names) if name.strip()), default=0)
        for index, width in batch.widths.items():
            if kept[index] and (width > len(names) or (width < needed and not self.found.is_wide)):
                well_formed[index] = False
                self.faults.add(
                    self._row(index),
                    "",
                    f"there are {width} cells, but the header has {len(names)}.",
                    "Look for a separator outside quotes, or a row that was cut short.",
                )
        for (column, index), parser in self.fields.items():
            if not values[column, index].null_count:
                continue
            bad = well_formed & _mask(values[column, index].is_null())
            parts = [values[column, position] for position in self.found.columns[column]]
            excused = np.logical_or.reduce([_mask(part.is_valid()) for part in parts])
            excused |= column in self.optional
            bad &= ~(excused & _mask(pc.is_in(cells[index], pa.array(parser.missing))))
            room = max(limits.FAULTS - self.faults.count, 20)
            for row in np.flatnonzero(bad)[:room].tolist():
                text = cells[index][row].as_py()
                problem, remedy = parser.problem(text) if text else ("is empty", _FILL_IN)
                if text == UNSAVED:
                    text, problem, remedy = "", "is a formula without a saved value", _SAVE
                subject = f'"{shown(text)[:60]}"' if text else "the cell"
                heading = names[index].strip() or column
                self.faults.add(self._row(row), heading, f"{subject} {problem}.", remedy)

    def _claim_key(self, values: dict[tuple[str, int], pa.Array]) -> pa.Array:
        """The parts with / between them. A date is as ISO writes it, however the file does."""
        dates = {i: days for (_, i), days in values.items() if pa.types.is_date(days.type)}
        parts = [
            dates[index].cast(pa.string()) if index in dates else values["claim_id", index]
            for index in self.found.columns["claim_id"]
        ]
        escaped = (pc.replace_substring_regex(p.fill_null(""), r"([/\\])", r"\\\1") for p in parts)
        return pc.binary_join_element_wise(*escaped, "/")

    def _joined(self, values: dict[tuple[str, int], pa.Array]) -> dict[str, pa.Array]:
        """Each standard column, with its parts added and the recoveries taken off."""
        parts: dict[str, list[pa.Array]] = defaultdict(list)
        for (column, _), own in values.items():
            parts[column].append(own)
        if len(parts.get("claim_id", ())) > 1:
            parts["claim_id"] = [self._claim_key(values)]
        if recoveries := [pc.negate(own) for own in parts.pop("recoveries", [])]:
            net = parts.keys() & {"paid", "payment", "incurred"}
            if "payment" in net and len(net) > 1:
                raise InputError(
                    f"{self.name} has both single payments and running amounts, so its recoveries "
                    "could be either. Subtract them in the file, or keep one kind of amount."
                )
            for column in net:
                own = parts[column]
                stated = reduce(pc.or_, (part.is_valid() for part in own))
                own += [
                    r if column == "payment" else pc.if_else(stated, r, None) for r in recoveries
                ]
        try:
            return {column: reduce(_added, own) for column, own in parts.items()}
        except pa.ArrowInvalid:
            raise InputError(f"{self.name}: a sum has over 14 whole digits. Correct it.") from None


def _added(left: pa.Array, right: pa.Array) -> pa.Array:
    return pc.coalesce(pc.add(left, right).cast(left.type), left, right)
