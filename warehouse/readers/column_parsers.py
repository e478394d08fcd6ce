"""A parser for each kind of column: name, status, age, date, period, number and amount.

The whole column is profiled before any cell is read, so the order of the rows cannot change how
dates and decimal marks are understood.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.periods import day_before, first_day, parse_label
from runoff.warehouse.db import Connection
from runoff.warehouse.formats import dates, limits, number_formats
from runoff.warehouse.formats.excel import EXACT, EXCEL_DIGITS, HELD_AS_NUMBER
from runoff.warehouse.formats.excel_scan import ERROR, UNSAVED
from runoff.warehouse.formats.input_schemas import EARLIEST, LATEST, Kind
from runoff.warehouse.formats.options import ReadOptions, status_key

TYPES = {
    "date": pa.date32(),
    "amount": pa.decimal128(18, 4),
    "number": pa.float64(),
    "age": pa.float64(),
}
_ROUNDED_ID = r"^\d([.,]\d+)?E\+\d\d$"
_YEAR_AND_PART = re.compile(r"((?:19|20)\d\d)[0.]?(\d)(?:e0)?")
_LONG_NUMBER = rf"^\d{{{EXCEL_DIGITS + 1},}}{EXACT}$"
_ROUNDED_NUMBER = rf"^\d{{{EXCEL_DIGITS}}}0+{EXACT}$"


class ColumnParser:
    """Parses a column of names. The other kinds of column are its subclasses.

    Call `profile` on every batch, then `choose_format` once, then `values` on every batch.
    `problem` explains a cell that gave no value.
    """

    missing: ClassVar[Sequence[str]] = ("",)
    """The texts that stand for no value."""

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        self.options, self.db = options, db
        self.is_guessed = False
        self.keeps_all_digits = False
        """Whether a number of over 15 digits has kept them all, so that Excel has not rounded."""
        self.needs: set[str] = set()
        """The settings that would resolve its ambiguous cells."""
        self.unreadable_texts = 0
        """How many distinct texts no setting could make readable."""

    def profile(self, cells: pa.Array) -> None:
        """Gather evidence on how the column is written."""
        numbers = cells.filter(pc.ends_with(cells, EXACT))
        long = numbers.filter(pc.match_substring_regex(numbers, _LONG_NUMBER))
        is_rounded = pc.match_substring_regex(long, _ROUNDED_NUMBER)
        self.keeps_all_digits |= not pc.all(is_rounded, min_count=0).as_py()

    def choose_format(self, parsers: Sequence["ColumnParser"]) -> None:
        """Decide how to read the column. `parsers` are those of all the table's columns."""

    def values(self, cells: pa.Array) -> pa.Array:
        """Null where a cell is missing or unreadable."""
        bad = pc.equal(cells, "")
        if self.is_guessed:
            bad = pc.or_(bad, pc.invert(pc.string_is_ascii(cells)))
        if pc.any(pc.match_substring(cells, "E")).as_py():
            bad = pc.or_(
                bad, pc.match_substring_regex(cells, f"{_ROUNDED_ID}|^{ERROR}$|^{UNSAVED}$")
            )
        if pc.any(pc.ends_with(cells, EXACT)).as_py():
            if not self.keeps_all_digits:
                bad = pc.or_(bad, pc.match_substring_regex(cells, _ROUNDED_NUMBER))
            cells = pc.replace_substring_regex(cells, HELD_AS_NUMBER, r"\1")
        return pc.if_else(bad, None, composed(cells))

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


def dimension_values(cells: pa.Array) -> pa.Array:
    """Null for an empty cell or a database's word for one, and 2021 for 2021.0 or 2,021."""
    plain = pc.replace_substring_regex(cells, r"^(\d+)[.,]0{1,2}$", r"\1")
    plain = pc.replace_substring_regex(plain, r"^(2)[.,'\pZ](0\d\d)$", r"\1\2")
    return pc.if_else(pc.is_in(cells, pa.array(DimensionParser.missing)), None, plain)


class DimensionParser(ColumnParser):
    missing = ("", "NULL", "null", "(null)", "\\N", "NaN", "nan", "N/A", "n/a", "#N/A", "-")
    """NA is not among them: it is also North America, and Namibia."""

    def values(self, cells: pa.Array) -> pa.Array:
        return dimension_values(super().values(cells))


class _ByTextParser(ColumnParser):
    """A parser for columns with few distinct texts, each of which is parsed once."""

    kind: ClassVar[pa.DataType] = pa.string()
    missing = number_formats.MISSING

    def value(self, text: str) -> object:
        raise NotImplementedError

    def distinct(self, cells: pa.Array) -> tuple[list[str], pa.Array]:
        """The distinct texts without their time of day, and each cell's index in them."""
        coded = cells.dictionary_encode()
        days = pc.replace_substring_regex(coded.dictionary, dates.TIME_OF_DAY, "")
        days = days.dictionary_encode()
        return days.dictionary.to_pylist(), days.indices.take(coded.indices)

    def values(self, cells: pa.Array) -> pa.Array:
        texts, text_of_cell = self.distinct(cells)
        return pa.array(list(map(self.value, texts)), self.kind).take(text_of_cell)


class StatusParser(_ByTextParser):
    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        self.meanings = self.options.meanings

    def value(self, text: str) -> object:
        return self.meanings.get(status_key(text))

    def problem(self, text: str) -> tuple[str, str]:
        example = 'status.closed = ["C", "I"], in one list for each meaning'
        return "is not a known status", f"Give its meaning under [claims], as in {example}."


class AgeParser(_ByTextParser):
    kind = pa.float64()

    def value(self, text: str) -> object:
        return dates.age(text)

    def problem(self, text: str) -> tuple[str, str]:
        return "is not an age", "Give whole months from the origin's start, or number the periods."


class DateParser(_ByTextParser):
    kind = pa.date32()

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        super().__init__(options, db)
        self.seen: set[dates.Day] = set()
        self.orders: dict[str | None, dates.DateOrder | None] = {}
        self.day_zero = dates.DAY_ZERO
        self.starts_period = False
        """Whether a period in place of a date stands for its first day, and not for its last."""
        self.period_months = 0
        """The longest of the periods that the column has in place of dates."""

    def profile(self, cells: pa.Array) -> None:
        for text in self.distinct(cells)[0]:
            self.seen.add(day := dates.day(text, self.day_zero))
            if not (day.dmy or day.mdy):
                span = self._span(text) if self.unreadable_texts <= limits.PARSE_ERRORS else None
                self.period_months = max(self.period_months, span[1] if span else 0)
                self.unreadable_texts += span is None

    def _span(self, text: str) -> tuple[int, int] | None:
        return parse_label(dates.period(text) or "", self.options.year_end or 12)

    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        """Choose day first or month first, for each separator.

        The setting decides; or else the column's unambiguous dates; or else those of the other
        columns, if they agree.
        """
        date_parsers = [parser for parser in parsers if isinstance(parser, DateParser)]
        for style in {day.style for day in self.seen if day.style}:
            column_votes, table_votes = (
                self._votes(style),
                sum((parser._votes(style) for parser in date_parsers), Counter()),
            )
            order = (
                _winner(column_votes)
                if column_votes or len(table_votes) > 1
                else _winner(table_votes)
            )
            if order == "dmy" and style.endswith("yy"):  # 21/05/19 may have the year first.
                order = None
            self.orders[style] = self.options.date_order or order
        self.is_half_swapped = self._is_half_swapped()
        if any(day.dmy or day.mdy for day in self.seen):  # A year among dates is an error.
            self.period_months = 0

    def _votes(self, style: str) -> Counter[dates.DateOrder]:
        """How many distinct dates of that style are valid in only one order, by order."""
        sure = (day for day in self.seen if day.style == style and bool(day.dmy) != bool(day.mdy))
        return Counter("dmy" if day.dmy else "mdy" for day in sure)

    def _is_half_swapped(self) -> bool:
        """Whether Excel has opened the file under the wrong order of day and month.

        It then converts the dates with a day up to 12, wrongly, and leaves the others as text.
        """
        left = [day for day in self.seen if day.style]
        converted = [day.dmy.day for day in self.seen if day.dmy and not day.style]
        return (
            min(len(left), len(converted)) >= 3
            and max(converted) <= 12
            and not any(day.dmy and day.mdy for day in left)
        )

    def day(self, text: str) -> date | None:
        day = dates.day(text, self.day_zero)
        return None if day.style and self.is_half_swapped else day.under(self.orders.get(day.style))

    def value(self, text: str) -> object:
        if self.period_months and (span := self._span(text)):
            return first_day(span[0]) if self.starts_period else day_before(sum(span))
        return self.day(text)

    def problem(self, text: str) -> tuple[str, str]:
        day = dates.day(re.sub(dates.TIME_OF_DAY, "", text))
        if day.style and self.is_half_swapped:
            return (
                "is text, among dates whose day and month a spreadsheet seems to have swapped",
                "Export the file again, and do not open it in between.",
            )
        if (day.dmy or day.mdy) and not self.orders.get(day.style):
            self.needs.add("date_order")
            return (
                "may be read in more than one order, and the file does not settle which",
                self.options.advice("date_order", "dmy", "mdy"),
            )
        return "is not a date", (
            "Write a date as 2025-12-31, or with day and month in one order throughout, which is "
            f"date_order if that is set. Years run from {EARLIEST[:4]} to {LATEST[:4]}."
        )


class PeriodParser(DateParser):
    """Parses a period's label; or a date, taking the period's length from the dates' spacing."""

    kind = pa.string()

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        super().__init__(options, db)
        self.by_line: dict[str, set[str]] = defaultdict(set)

    def profile(self, cells: pa.Array, lines: pa.Array | None = None) -> None:
        texts, text_of_cell = self.distinct(cells)
        self.seen.update(dates.day(text, self.day_zero) for text in texts)
        pairs = pa.table(
            {"line": pa.repeat("", len(cells)) if lines is None else lines, "i": text_of_cell}
        )
        if any(day.dmy or day.mdy for day in self.seen):
            for pair in pairs.group_by(["line", "i"]).aggregate([]).to_pylist():
                self.by_line[pair["line"]].add(texts[pair["i"]])

    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        super().choose_format(parsers)
        days = [set(filter(None, map(self.day, of_line))) for of_line in self.by_line.values()]
        lengths = {dates.spacing(of_line) for of_line in days if len(of_line) > 1}
        self.months = lengths.pop() if len(lengths) == 1 else None

    def value(self, text: str) -> object:
        if (day := self.day(text)) and self.months:
            return dates.period_at(day, self.months, self.options.year_end)
        return dates.period(text)

    def problem(self, text: str) -> tuple[str, str]:
        bare, remedy = re.sub(dates.TIME_OF_DAY, "", text), "Write it as 2021, 2021Q3 or 2021-07."
        if self.day(bare):
            return (
                "is a date, and the dates do not mark off one kind of the calendar's periods",
                remedy,
            )
        if dates.day(bare).dmy or dates.day(bare).mdy:
            return super().problem(text)
        return "is not a period", remedy


class OriginParser(PeriodParser):
    """Parses a triangle's origins: periods, or serial numbers if none is a period."""

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        super().__init__(options, db)
        self.is_numbered = True
        self.texts: set[str] = set()
        self.part_of_year = ""

    def profile(self, cells: pa.Array, lines: pa.Array | None = None) -> None:
        super().profile(cells, lines)
        self.is_numbered &= not any(map(dates.is_dated, self.distinct(cells)[0]))
        if len(self.texts) < limits.PARSE_ERRORS:
            self.texts.update(self.distinct(cells)[0])

    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        """202101 to 202104, and then 202201, are quarters and not months."""
        super().choose_format(parsers)
        texts = [text for text in self.texts if text[:1].isdecimal()]
        coded = [match for text in texts if (match := _YEAR_AND_PART.fullmatch(text))]
        if len(coded) == len(texts) and len({match[1] for match in coded}) > 1:
            parts = "".join(sorted({match[2] for match in coded}))
            self.part_of_year = {"12": "H", "1234": "Q"}.get(parts, "")

    def value(self, text: str) -> object:
        if self.part_of_year and (coded := _YEAR_AND_PART.fullmatch(text)):
            return f"{coded[1]}{self.part_of_year}{coded[2]}"
        if self.is_numbered and (number := dates.serial_number(text)) is not None:
            return str(number)
        return super().value(text)


class NumberParser(ColumnParser):
    missing = number_formats.MISSING
    is_money = False
    sql = "if(isfinite(try_cast(cell as double)), try_cast(cell as double), null)"

    def __init__(self, options: ReadOptions, db: Connection) -> None:
        super().__init__(options, db)
        self.votes: Counter[number_formats.Mark] = Counter()
        self.currencies: set[str] = set()
        self.ambiguous: set[str] = set()
        self.has_ungrouped = False
        self.is_comma_separated = False
        self.mark: number_formats.Mark | None = None

    def profile(self, cells: pa.Array) -> None:
        shapes, shape_of_cell = number_formats.shapes(cells)
        for shape, count in zip(shapes, np.bincount(shape_of_cell).tolist(), strict=True):
            spelling = number_formats.spelling(shape)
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
            self.mark = _winner(self.votes) or "."
        elif self.is_comma_separated and self.has_ungrouped and self.ambiguous == {"."}:
            self.mark = "."
        elif len(table_votes) == 1:
            self.mark = _winner(table_votes)

    def values(self, cells: pa.Array) -> pa.Array:
        shapes, shape_of_cell = number_formats.shapes(cells)
        spellings = list(map(number_formats.spelling, shapes))
        text = number_formats.plain(cells, spellings, shape_of_cell, self.mark, self.is_money)
        rows = self.db.from_arrow(pa.table({"cell": text})).project(self.sql).to_arrow_table()
        return rows.column(0).combine_chunks()

    def problem(self, text: str) -> tuple[str, str]:
        spelling = number_formats.spelling(number_formats.shapes(pa.array([text]))[0][0])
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
    is_money = True
    sql = "try_cast(cell as decimal(18, 4))"


PARSERS: dict[Kind, type[ColumnParser]] = {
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


def composed(names: pa.Array) -> pa.Array:
    """The names in Unicode's composed form. macOS stores a letter and its accent apart."""
    if pc.all(pc.string_is_ascii(names), min_count=0).as_py():
        return names
    coded = names.dictionary_encode()
    normalised = [unicodedata.normalize("NFC", name) for name in coded.dictionary.to_pylist()]
    return pa.array(normalised, pa.string()).take(coded.indices)


def shows_a_decimal_point(texts: Iterable[str]) -> bool:
    shapes, _ = number_formats.shapes(pa.array(["", *texts], pa.string()))
    return any(number_formats.spelling(shape).marks == "." for shape in shapes)


def _winner[T](votes: Counter[T]) -> T | None:
    """The choice with the most votes; None on a tie or without votes."""
    ranks = votes.most_common(2)
    return ranks[0][0] if len(ranks) == 1 or (ranks and ranks[0][1] > ranks[1][1]) else None
