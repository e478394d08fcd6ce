"""The parsers of columns with few distinct texts: statuses, ages, dates and periods."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import ClassVar

import pyarrow as pa

from runoff.models.core.periods import day_before, first_day, parse_label
from runoff.warehouse.db import Connection
from runoff.warehouse.formats import dates, limits, number_formats
from runoff.warehouse.formats.cells import OncePerText
from runoff.warehouse.formats.input_schemas import EARLIEST, LATEST
from runoff.warehouse.formats.number_formats import Numerals
from runoff.warehouse.formats.options import ReadOptions, status_key
from runoff.warehouse.readers.parsing.names import ColumnParser, winner

_YEAR_AND_PART = re.compile(r"((?:19|20)\d\d)[0.]?(\d)(?:e0)?")


class _ByTextParser(ColumnParser):
    """A parser for columns with few distinct texts, each of which is parsed once."""

    kind: ClassVar[pa.DataType] = pa.string()
    missing = number_formats.MISSING

    def value(self, text: str) -> object:
        raise NotImplementedError

    def prepare(self, cells: Numerals) -> object:
        return cells.days

    def profile(self, cells: Numerals) -> None:
        pass

    @cached_property
    def _values(self) -> OncePerText:
        return OncePerText(self.value, self.kind)

    def values(self, cells: Numerals) -> pa.Array:
        texts, text_of_cell = cells.days
        return self._values(texts).take(text_of_cell)


class StatusParser(_ByTextParser):
    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        self.meanings = self.options.meanings

    def value(self, text: str) -> object:
        return self.meanings.get(status_key(text))

    def values(self, cells: Numerals) -> pa.Array:
        texts, text_of_cell = cells.days
        return self._values(texts).dictionary_encode().take(text_of_cell)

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
        self.styled: set[dates.Day] = set()
        """The days seen whose day and month could be swapped."""
        self.certain: set[date] = set()
        """The others."""
        self.has_dates = False
        self.orders: dict[str | None, dates.DateOrder | None] = {}
        self.day_zero = dates.DAY_ZERO
        self.starts_period = False
        """Whether a period in place of a date stands for its first day, and not for its last."""
        self.period_months = 0
        """The longest of the periods that the column has in place of dates."""
        self.is_half_swapped = False
        self._note_each = OncePerText(self._note, pa.null())

    @property
    def format(self) -> object:
        return self.orders, self.is_half_swapped, self.period_months

    def profile(self, cells: Numerals) -> None:
        self._note_each(cells.days[0])

    def _note(self, text: str) -> None:
        if not self._note_day(text):
            span = self._span(text) if self.unreadable_texts <= limits.PARSE_ERRORS else None
            self.period_months = max(self.period_months, span[1] if span else 0)
            self.unreadable_texts += span is None

    def _note_day(self, text: str) -> bool:
        """Returns whether it is a date, in either order."""
        day = dates.day(text, self.day_zero)
        if day.style:
            self.styled.add(day)
        elif day.dmy:
            self.certain.add(day.dmy)
        self.has_dates |= (is_date := bool(day.dmy or day.mdy))
        return is_date

    def _span(self, text: str) -> tuple[int, int] | None:
        return parse_label(dates.period(text) or "", self.options.year_end or 12)

    def choose_format(self, parsers: Sequence[ColumnParser]) -> None:
        """Choose day first or month first, for each separator.

        The setting decides; or else the column's unambiguous dates; or else those of the other
        columns, if they agree.
        """
        date_parsers = [parser for parser in parsers if isinstance(parser, DateParser)]
        self.orders = {}
        for style in {day.style or "" for day in self.styled}:
            column_votes, table_votes = (
                self._votes(style),
                sum((parser._votes(style) for parser in date_parsers), Counter()),
            )
            order = (
                winner(column_votes)
                if column_votes or len(table_votes) > 1
                else winner(table_votes)
            )
            if order == "dmy" and style.endswith("yy"):  # 21/05/19 may have the year first.
                order = None
            self.orders[style] = self.options.date_order or order
        self.is_half_swapped = self._is_half_swapped()
        if self.has_dates:  # A year among dates is an error.
            self.period_months = 0

    def _votes(self, style: str) -> Counter[dates.DateOrder]:
        """How many distinct dates of that style are valid in only one order, by order."""
        sure = (day for day in self.styled if day.style == style and bool(day.dmy) != bool(day.mdy))
        return Counter("dmy" if day.dmy else "mdy" for day in sure)

    def _is_half_swapped(self) -> bool:
        """Whether Excel has opened the file under the wrong order of day and month.

        It then converts the dates with a day up to 12, wrongly, and leaves the others as text.
        """
        return (
            min(len(self.styled), len(self.certain)) >= 3
            and all(day.day <= 12 for day in self.certain)
            and not any(day.dmy and day.mdy for day in self.styled)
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
            self.needs |= {"date_order"}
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
        self.months: int | None = None

    @property
    def format(self) -> object:
        return super().format, self.months

    def profile(self, cells: Numerals, lines: pa.Array | None = None) -> None:
        texts, text_of_cell = cells.days[0].to_pylist(), cells.days[1]
        for text in texts:
            self._note_day(text)
        lines = pa.repeat("", len(text_of_cell)) if lines is None else lines
        pairs = pa.table({"line": lines, "i": text_of_cell})
        if self.has_dates:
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

    @property
    def format(self) -> object:
        return super().format, self.is_numbered, self.part_of_year

    def profile(self, cells: Numerals, lines: pa.Array | None = None) -> None:
        super().profile(cells, lines)
        texts = cells.days[0].to_pylist()
        self.is_numbered &= not any(map(dates.is_dated, texts))
        if len(self.texts) < limits.PARSE_ERRORS:
            self.texts.update(texts)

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
