"""How the columns of a table are written, by the evidence of the rows seen so far."""

from copy import copy
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from runoff.warehouse.db import Connection
from runoff.warehouse.formats import currencies, limits
from runoff.warehouse.formats.dates import period
from runoff.warehouse.formats.input_schemas import FX, Kind
from runoff.warehouse.formats.number_formats import Numerals
from runoff.warehouse.formats.origin_names import basis_in
from runoff.warehouse.formats.sources import Batch, Piece
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.parsing.by_text import (
    AgeParser,
    DateParser,
    OriginParser,
    PeriodParser,
    StatusParser,
)
from runoff.warehouse.readers.parsing.names import ColumnParser, DimensionParser, LineParser
from runoff.warehouse.readers.parsing.numbers import AmountParser, NumberParser

type Place = tuple[str, int]
"""A standard column, and the position in the header of one of its parts."""

_PARSERS: dict[Kind, type[ColumnParser]] = {
    "name": ColumnParser,
    "dimension": DimensionParser,
    "status": StatusParser,
    "age": AgeParser,
    "date": DateParser,
    "period": PeriodParser,
    "origin": OriginParser,
    "number": NumberParser,
    "amount": AmountParser,
}


@dataclass(frozen=True)
class Rows:
    """A batch, with the cells of each position that is read."""

    batch: Batch
    cells: dict[int, Numerals]


class Profile:
    def __init__(self, db: Connection, matched: MatchedTable, signs: dict[str, str]) -> None:
        """`signs` has the currencies that the headings name, each with its place."""
        self.matched, self.name = matched, matched.table.name
        self.heading_signs, self._signs = list(signs), dict(signs)
        self.wanted = sorted({index for indices in matched.columns.values() for index in indices})
        kinds = {**matched.kinds, "recoveries": "amount"}
        self._parsers: dict[Place, ColumnParser] = {
            (column, index): (LineParser if column == "line" else _PARSERS[kinds[column]])(
                matched.options, db
            )
            for column, indices in matched.columns.items()
            for index in indices
            if column in kinds
        }
        for (column, _), parser in self._parsers.items():
            if isinstance(parser, DateParser):
                parser.day_zero = matched.table.day_zero
                parser.starts_period = column == "accident_date"
            elif isinstance(parser, NumberParser):
                parser.is_comma_separated = matched.header.delimiter == ","
                parser.has_ungrouped = matched.layout is FX  # A rate of 1.125 is no thousand.
        self.origin_labels: dict[str, str] = {}
        """By line, a label such as "UY 2019" that says what kind of period the origins are."""

    def prepared(self, piece: Piece) -> list[Rows]:
        """The piece's rows, with the work done that needs no evidence. Any thread may call this."""
        batches = [Rows(it, {i: Numerals(it.columns[i]) for i in self.wanted}) for it in piece()]
        for rows in batches:
            for (_, index), parser in self._parsers.items():
                parser.prepare(rows.cells[index])
        return batches

    @property
    def is_hopeless(self) -> bool:
        """Whether so much is unreadable that further evidence would not help."""
        return any(it.unreadable_texts > limits.PARSE_ERRORS for it in self._parsers.values())

    def add(self, rows: Rows) -> None:
        matched, cells = self.matched, rows.cells
        groups = matched.columns.get("line") or matched.columns.get("name")
        for (_, index), parser in self._parsers.items():
            if isinstance(parser, PeriodParser) and groups:
                parser.profile(cells[index], cells[groups[0]].text)
            else:
                parser.profile(cells[index])
        for index in matched.columns.get("origin", ()):
            self._note_labels(cells[index].text, cells[groups[0]].text if groups else None)
        if accident_months(self._parsers):
            self._note_labels(cells[matched.columns["accident_date"][0]].distinct[0], None)
        for index in () if matched.layout is FX else matched.columns.get("currency", ()):
            heading = matched.header.names[index].strip()
            for code in cells[index].distinct[0][:10].to_pylist():
                if code not in ("", heading):
                    self._signs.setdefault(code[:20], f"{self.name}, {heading}")
            currencies.require_one(self._signs)

    def parsers(self) -> dict[Place, ColumnParser]:
        """A parser for each place, in the format that the evidence now points to."""
        parsers = {place: copy(parser) for place, parser in self._parsers.items()}
        for parser in parsers.values():
            parser.choose_format(list(self._parsers.values()))
        return parsers

    def signs(self) -> list[str]:
        """The currencies that the table names. Several are refused, unless they are converted."""
        signs = dict(self._signs)
        for (_, index), parser in self._parsers.items():
            if isinstance(parser, NumberParser):
                place = f"{self.name}, {self.matched.header.names[index]}"
                signs |= dict.fromkeys(sorted(parser.currencies - signs.keys()), place)
        if not self.matched.options.converts:
            currencies.require_one(signs)
        return list(signs)

    def _note_labels(self, origins: pa.Array, lines: pa.Array | None) -> None:
        labels = origins.unique()[: limits.PARSE_ERRORS].to_pylist()
        for label in filter(basis_in, filter(period, labels)):
            of_label = [""] if lines is None else lines.filter(pc.equal(origins, label)).unique()
            for line in map(str, of_label):
                if basis_in(self.origin_labels.get(line, "")) != "underwriting":
                    self.origin_labels[line] = label


def accident_months(parsers: dict[Place, ColumnParser]) -> int:
    """The length of the periods that stand in place of accident dates."""
    dates = (parser for (column, _), parser in parsers.items() if column == "accident_date")
    return max((it.period_months for it in dates if isinstance(it, DateParser)), default=0)
