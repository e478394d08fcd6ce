"""The parser of names, of which all others are subclasses, and that of dimensions."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.warehouse.db import Connection
from runoff.warehouse.formats.cells import content
from runoff.warehouse.formats.excel import EXACT, EXCEL_DIGITS, HELD_AS_NUMBER
from runoff.warehouse.formats.excel_scan import ERROR, UNSAVED
from runoff.warehouse.formats.number_formats import Numerals
from runoff.warehouse.formats.options import ReadOptions

_ROUNDED_ID = r"^\d([.,]\d+)?E\+\d\d$"
_LONG_NUMBER = rf"^\d{{{EXCEL_DIGITS + 1},}}{EXACT}$"
_ROUNDED_NUMBER = rf"^\d{{{EXCEL_DIGITS}}}0+{EXACT}$"


class ColumnParser:
    """Parses a column of names. The other kinds of column are its subclasses.

    One parser gathers evidence, by `profile`. A copy of it is told to `choose_format`, and then
    gives `values`. `problem` explains a cell that gave none.
    """

    missing: ClassVar[Sequence[str]] = ("",)
    """The texts that stand for no value."""

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        self.options, self.db = options, db
        self.is_guessed = False
        self.keeps_all_digits = False
        """Whether a number of over 15 digits has kept them all, so that Excel has not rounded."""
        self.needs: frozenset[str] = frozenset()
        """The settings that would resolve its ambiguous cells."""
        self.unreadable_texts = 0
        """How many distinct texts no setting could make readable."""

    @property
    def format(self) -> object:
        """All that `values` and `problem` take from the evidence."""
        return self.keeps_all_digits

    def prepare(self, cells: Numerals) -> object:
        """Work out the views of the cells that will be needed. Any thread may call this."""
        return cells.text

    def profile(self, cells: Numerals) -> None:
        """Gather evidence on how the column is written."""
        self._profile_names(cells.text)

    def _profile_names(self, names: pa.Array) -> None:
        if _has_numbers(names):
            long = names.filter(pc.match_substring_regex(names, _LONG_NUMBER))
            is_rounded = pc.match_substring_regex(long, _ROUNDED_NUMBER)
            self.keeps_all_digits |= not pc.all(is_rounded, min_count=0).as_py()

    def choose_format(self, parsers: Sequence["ColumnParser"]) -> None:
        """Decide how to read the column. `parsers` have the evidence of all the table's columns."""

    def values(self, cells: Numerals) -> pa.Array:
        """Null where a cell is missing or unreadable."""
        return self._names(cells.text)

    def _names(self, names: pa.Array) -> pa.Array:
        all_bytes = bytes(content(names))
        bad = pc.equal(pc.binary_length(names), 0)
        if b"+" in all_bytes or b"#" in all_bytes:
            spoilt = f"{_ROUNDED_ID}|^{ERROR}$|^{UNSAVED}$"
            bad = pc.or_(bad, pc.match_substring_regex(names, spoilt))
        if _has_numbers(names):
            if not self.keeps_all_digits:
                bad = pc.or_(bad, pc.match_substring_regex(names, _ROUNDED_NUMBER))
            names = pc.replace_substring_regex(names, HELD_AS_NUMBER, r"\1")
        if not all_bytes.isascii():
            if self.is_guessed:
                bad = pc.or_(bad, pc.invert(pc.string_is_ascii(names)))
            names = _composed(names)
        return pc.if_else(bad, None, names) if bad.true_count else names

    def problem(self, text: str) -> tuple[str, str]:
        """What is wrong with a text that gave no value, and the remedy."""
        if text.isascii():
            rounding = (
                f": Excel rounds a number to {EXCEL_DIGITS} digits, or to those that it shows"
            )
            return (
                "is what a spreadsheet left of a name" + ("" if text == ERROR else rounding),
                "Export it again, with this column as text.",
            )
        advice = self.options.advice("encoding", "cp1252")
        return (
            "is not UTF-8, and other code pages give it other letters",
            f'If it looks right: {advice} Otherwise name its code page, or save it as "CSV UTF-8".',
        )


class LineParser(ColumnParser):
    """Parses names that many rows share, each once."""

    def prepare(self, cells: Numerals) -> object:
        return cells.distinct

    def profile(self, cells: Numerals) -> None:
        self._profile_names(cells.distinct[0])

    def values(self, cells: Numerals) -> pa.Array:
        names, name_of_cell = cells.distinct
        return self._names(names).dictionary_encode().take(name_of_cell)


class DimensionParser(LineParser):
    missing = ("", "NULL", "null", "(null)", "\\N", "NaN", "nan", "N/A", "n/a", "#N/A", "-")
    """NA is not among them: it is also North America, and Namibia."""

    def _names(self, names: pa.Array) -> pa.Array:
        return dimension_values(super()._names(names))


def dimension_values(cells: pa.Array) -> pa.Array:
    """Null for an empty cell or a database's word for one, and 2021 for 2021.0 or 2,021."""
    plain = pc.replace_substring_regex(cells, r"^(\d+)[.,]0{1,2}$", r"\1")
    plain = pc.replace_substring_regex(plain, r"^(2)[.,'\pZ](0\d\d)$", r"\1\2")
    return pc.if_else(pc.is_in(cells, pa.array(DimensionParser.missing)), None, plain)


def _has_numbers(names: pa.Array) -> bool:
    """Whether any may be a cell that its file stores as a number."""
    codes = np.frombuffer(content(names), np.uint8)
    first, second = EXACT.encode()
    return bool(((codes[:-1] == first) & (codes[1:] == second)).any())


def _composed(names: pa.Array) -> pa.Array:
    """The names in Unicode's composed form. macOS stores a letter and its accent apart."""
    coded = names.dictionary_encode()
    normalised = [unicodedata.normalize("NFC", name) for name in coded.dictionary.to_pylist()]
    return pa.array(normalised, pa.string()).take(coded.indices)


def winner[T](votes: Counter[T]) -> T | None:
    """The choice with the most votes; None on a tie or without votes."""
    ranks = votes.most_common(2)
    return ranks[0][0] if len(ranks) == 1 or (ranks and ranks[0][1] > ranks[1][1]) else None
