"""The parsers of numbers and of amounts."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.warehouse.db import Connection
from runoff.warehouse.formats import number_formats
from runoff.warehouse.formats.number_formats import Numerals
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.readers.parsing.names import ColumnParser, winner

_FLOAT = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_AS_AMOUNT = "try_cast(cell as decimal(18, 4))"


class NumberParser(ColumnParser):
    missing = number_formats.MISSING
    unit = 1
    """What `values` gives for the number 1."""

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        super().__init__(options, db)
        self.votes: Counter[number_formats.Mark] = Counter()
        self.currencies: set[str] = set()
        self.ambiguous: set[str] = set()
        self.has_ungrouped = False
        self.is_comma_separated = False
        self.mark: number_formats.Mark | None = None

    @property
    def format(self) -> object:
        return self.mark

    def prepare(self, cells: Numerals) -> object:
        return cells.shapes

    def profile(self, cells: Numerals) -> None:
        shapes, shape_of_cell = cells.shapes
        counts = np.bincount(shape_of_cell).tolist()
        for shape, spelling, count in zip(shapes, cells.spellings, counts, strict=True):
            self.unreadable_texts += not spelling.marks
            self.has_ungrouped |= shape.isdecimal() and len(shape) > 3
            if len(spelling.marks) == 1:
                self.votes["." if spelling.marks == "." else ","] += count
            if spelling.is_ambiguous:
                self.ambiguous.add("," if "," in shape else ".")
            if spelling.currency:
                self.currencies.add(spelling.currency)

    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        """Choose the decimal mark.

        The setting decides; or else the column's unambiguous numbers; or else those of the other
        columns, if they agree.
        """
        table_votes = sum(
            (parser.votes for parser in parsers if isinstance(parser, NumberParser)), Counter()
        )
        if self.options.decimal:
            self.mark = self.options.decimal
        elif self.votes:
            self.mark = winner(self.votes) or "."
        elif self.is_comma_separated and self.has_ungrouped and self.ambiguous == {"."}:
            self.mark = "."
        elif len(table_votes) == 1:
            self.mark = winner(table_votes)

    def values(self, cells: Numerals) -> pa.Array:
        texts = cells.plain(self.mark, is_money=False)
        numbers = pc.if_else(pc.match_substring_regex(texts, _FLOAT), texts, None).cast("double")
        return pc.if_else(pc.is_finite(numbers), numbers, None)

    def problem(self, text: str) -> tuple[str, str]:
        [spelling] = Numerals(pa.array([text])).spellings
        if spelling.is_ambiguous and self.mark is None:
            return (
                "may have decimals or thousands, and the file does not settle which",
                self.options.advice("decimal", ".", ","),
            )
        if spelling.marks and self.mark and self.mark not in spelling.marks:
            return f'is not a number with the decimal mark "{self.mark}"', (
                "Use one decimal mark throughout a column, which is decimal if that is set."
            )
        return (
            "is not a number",
            "Write it as 1234.56, with at most 14 whole digits, and none as 0.",
        )


class AmountParser(NumberParser):
    """Parses amounts exactly, as whole ten-thousandths."""

    unit = 10_000

    def prepare(self, cells: Numerals) -> object:
        return cells.digits

    def values(self, cells: Numerals) -> pa.Array:
        units, is_amount, is_left = cells.units(self.mark)
        if is_left.any():
            texts = Numerals(cells.text.filter(is_left)).plain(self.mark, is_money=True)
            exact = self.db.from_arrow(pa.table({"cell": texts})).project(_AS_AMOUNT)
            amounts = exact.to_arrow_table().column(0).combine_chunks()
            units[is_left] = np.frombuffer(amounts.buffers()[1], np.int64)[::2][: len(amounts)]
            is_amount[is_left] = amounts.is_valid()
        return pa.array(units, mask=None if is_amount.all() else ~is_amount)
