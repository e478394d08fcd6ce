"""Regular blocks of CSV: where their rows end, and their cells by Arrow, on any thread.

A block is regular if Arrow reads it as Python's `csv` does: quotation marks enclose whole cells,
lines end in LF or CRLF, and no row is long enough for a cell to pass the limit.
"""

import codecs
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from runoff.warehouse.formats import limits
from runoff.warehouse.formats.cells import content

type Bits = NDArray[np.uint64]
"""A bit for each byte of a block, the first in the lowest place (Langdale and Lemire 2019)."""

_STRETCH = (limits.CELL_CHARACTERS + 1) // 2 // 64
"""If a row ends in every stretch of so many words of `Bits`, no cell is too long."""
_AT_ONCE = 1 << 19
"""So many bytes stay in the processor's cache."""


@dataclass(frozen=True)
class Block:
    """Whole rows in UTF-8, each with its line end."""

    content: memoryview
    rows: int
    delimiter: str
    has_quotes: bool

    @classmethod
    def at_start_of(cls, text: bytes, delimiter: str) -> Self | None:
        """The whole rows with which `text` starts, unless they are irregular."""
        codes = np.frombuffer(text, np.uint8, text.rfind(b"\n") + 1)

        def bits(sign: str) -> Bits:
            packed = np.zeros(-(-len(codes) // 64) * 8, np.uint8)
            if sign.encode() not in text:
                return packed.view("<u8")
            for start in range(0, len(codes), _AT_ONCE):
                piece = np.packbits(codes[start : start + _AT_ONCE] == ord(sign), bitorder="little")
                packed[start // 8 : start // 8 + len(piece)] = piece
            return packed.view("<u8")

        feeds, returns, quotes = bits("\n"), bits("\r"), bits('"')
        if has_quotes := bool(quotes.any()):
            quoted, edges = _quoted(quotes), bits(delimiter) | feeds | returns | quotes
            opening, closing = quotes & quoted, quotes & ~quoted
            if (opening & ~_after(edges)).any() or (closing & ~_before(edges)).any():
                return None
            feeds, returns = feeds & ~quoted, returns & ~quoted
        if not feeds.any() or (returns.any() and (returns & ~_before(feeds)).any()):
            return None
        last = len(feeds) - 1 - int((feeds[::-1] != 0).argmax())
        if not feeds[: last - last % _STRETCH].reshape(-1, _STRETCH).any(axis=1).all():
            return None
        end = 64 * last + int(feeds[last]).bit_length()
        return cls(
            memoryview(text)[:end], int(np.bitwise_count(feeds).sum()), delimiter, has_quotes
        )

    def halves(self) -> list[Self]:
        """Two blocks with the same rows; or none, if it does not divide."""
        first = self.at_start_of(bytes(self.content[: len(self.content) // 2]), self.delimiter)
        if first is None:
            return []
        rest = self.content[len(first.content) :]
        return [first, type(self)(rest, self.rows - first.rows, self.delimiter, self.has_quotes)]

    def columns(self, width: int, wanted: Collection[int]) -> list[pa.Array] | None:
        """The cells, unless a row has another width. Columns that are not `wanted` come empty."""
        if bytes(self.content[:3]) == codecs.BOM_UTF8:  # Arrow would drop it.
            return None
        table = self._table(width, wanted)
        if table is None:  # Some programs end every row with a separator, but not the header.
            table = self._table(width + 1, [*wanted, width])
            if table is None or content(table[str(width)].chunk(0)):
                return None
        empty = pa.repeat("", self.rows) if len(wanted) < width else None
        return [table[str(i)].chunk(0) if i in wanted else empty for i in range(width)]

    def _table(self, width: int, wanted: Collection[int]) -> pa.Table | None:
        types = dict.fromkeys(map(str, wanted), pa.string())
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(self.content),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(width))),
                    use_threads=False,
                    block_size=len(self.content) + 1,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char=self.has_quotes and '"',
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=types, include_columns=list(types), check_utf8=False
                ),
            ).combine_chunks()
        except pa.ArrowInvalid:
            return None
        return table if len(table) == self.rows else None


def _quoted(quotes: Bits) -> Bits:
    """The bytes from each opening quotation mark to the one before its partner."""
    parity = quotes.copy()
    for step in (1, 2, 4, 8, 16, 32):
        parity ^= parity << np.uint64(step)
    parity[1:] ^= -np.bitwise_xor.accumulate(parity[:-1] >> np.uint64(63))
    return parity


def _after(marks: Bits) -> Bits:
    """The bytes that follow a marked one, and the first."""
    carried = np.concatenate([np.ones(1, np.uint64), marks[:-1] >> np.uint64(63)])
    carried |= marks << np.uint64(1)
    return carried


def _before(marks: Bits) -> Bits:
    """The bytes that a marked one follows."""
    carried = np.concatenate([marks[1:] << np.uint64(63), np.zeros(1, np.uint64)])
    carried |= marks >> np.uint64(1)
    return carried
