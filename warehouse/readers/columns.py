"""Matching a table's headings to the standard columns."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from runoff.warehouse.formats.currencies import SIGN
from runoff.warehouse.formats.input_schemas import (
    AMOUNTS,
    CLAIM_COUNTS,
    CLAIMS,
    EXTRAS,
    FX,
    SUMMED,
    TRIANGLE,
    Amount,
    Count,
    Kind,
    Layout,
)
from runoff.warehouse.formats.options import CURRENCY_COLUMN, ReadOptions
from runoff.warehouse.formats.origin_names import is_underwriting_heading
from runoff.warehouse.formats.sources import Header, Table
from runoff.warehouse.readers.count_names import count_of_heading, is_plain

type Columns = dict[str, list[int]]

_CURRENCY_NAMES = ("currency code", "ccy", "valuta", "währung", "devise", "moneda")
_USUAL = {
    "origin": (
        *("accident year", "accident period", "accident quarter", "origin year", "origin period"),
        *("ay", "year"),
    ),
    "age": (
        *("age months", "development months", "development", "dev", "development year"),
        *("development quarter", "development period", "development lag", "dev year", "lag"),
    ),
    "currency": _CURRENCY_NAMES,
}
_USUAL_IN_TRIANGLES = {
    "valuation_date": (
        *("valuation", "valuation year", "evaluation date", "as of", "calendar year"),
        *("calendar period", "payment year"),
    ),
    "case_estimate": ("outstanding", "case reserve", "case reserves", "case estimates", "rbns"),
    "amount": ("value", "values"),
    "measure": ("type", "data type", "item", "metric", "variable"),
}
_USUAL_WITH_RATES = {
    CURRENCY_COLUMN: (*_CURRENCY_NAMES, "claim currency", "cur", "curr", "ccy code"),
}
_USUAL_IN_RATES = {
    "valuation_date": ("date", "as of", "rate date", "closing date"),
    "rate": ("exchange rate", "fx rate", "closing rate"),
}
_IN_CURRENCY = re.compile(rf"(.+?)\s*[(\[]({SIGN.pattern})[)\]]\s*|(.+)[ _]({SIGN.pattern})\s*")


@dataclass(frozen=True)
class MatchedTable:
    """A table whose header matches a layout, with all that is needed to parse it."""

    table: Table
    header: Header
    layout: Layout
    options: ReadOptions
    columns: Columns
    """The positions in the header of each standard column; several where they are joined."""
    fixed_values: Mapping[str, str] = field(default_factory=dict)
    """Standard columns that the table lacks, with the value that its name or a setting gives."""
    measure: Amount | Count | None = None
    """A triangle's measure, where its title, its name or a setting gives it and no column does."""
    titled_date: str | None = None
    """The valuation date that a title in the file states for a triangle."""

    @property
    def kinds(self) -> dict[str, Kind]:
        """The columns of its load: the layout's, and the dimensions that the settings name."""
        return {**self.layout.kinds, **dict.fromkeys(self.options.dimension_columns, "dimension")}

    @property
    def is_wide(self) -> bool:
        return any(column.startswith(("age_", "at_")) for column in self.columns)

    def heading(self, column: str) -> str | list[str]:
        """The user's heading of a standard column; a list if several are joined."""
        names = [self.header.names[index].strip() for index in self.columns[column]]
        return names[0] if len(names) == 1 else names

    @property
    def has_one_measure(self) -> bool:
        return (self.is_wide or "amount" in self.columns) and "measure" not in self.columns

    @property
    def count_columns(self) -> list[Count]:
        return [count for count in CLAIM_COUNTS if count in self.columns]

    @property
    def holds_only_counts(self) -> bool:
        has_amounts = self.columns.keys() & {*AMOUNTS, "amount"}
        return self.measure in CLAIM_COUNTS or bool(self.count_columns and not has_amounts)

    def stated(self, setting: str) -> str | None:
        """The table's "measure" or "line", if the settings give it."""
        return self.options.sheets.get(self.table.label, {}).get(setting)


def currency_in(name: str) -> str | None:
    parts = _IN_CURRENCY.fullmatch(name)
    return parts and (parts[2] or parts[4])


@lru_cache(1 << 12)
def key(name: str) -> str:
    """A heading without case, spaces or punctuation, for comparing it."""
    return re.sub(r"[\s_.:-]+", "", unicodedata.normalize("NFKC", name).casefold())


def mapped_names(column: str, options: ReadOptions) -> list[str]:
    mapped = options.columns.get(column, column)
    return [mapped] if isinstance(mapped, str) else list(mapped)


def locate(header: Sequence[str], layout: Layout, options: ReadOptions) -> Columns:
    """The positions in `header` of each standard column that it has.

    Tried in turn: the mapped or standard name, `other_names`, and the usual names. A heading may
    end in a currency, as in "Paid (EUR)".
    """
    exact = list(map(key, header))
    bare = [key(p[1] or p[3]) if (p := _IN_CURRENCY.fullmatch(n[:200])) else None for n in header]
    # A dimension may be a column that is read for another purpose too.
    mapped = options.columns.keys() - set(options.dimension_columns)
    taken = {key(name) for column in mapped for name in mapped_names(column, options)}
    usual = _USUAL | (_USUAL_IN_TRIANGLES if layout is TRIANGLE else {})
    usual |= _USUAL_IN_RATES if layout is FX else _USUAL_WITH_RATES if options.converts else {}
    extras = [
        it for it in EXTRAS.get(layout.section, ()) if it != "currency" or not options.converts
    ]
    only_mapped = {"recoveries", "event", *(SUMMED if options.amounts else ())}

    def places(name: str) -> list[int]:
        wanted = key(name)
        return [i for i, k in enumerate(exact if wanted in exact else bare) if k == wanted]

    def spellings(column: str) -> Iterator[list[str]]:
        if column in CLAIM_COUNTS and column not in options.columns:
            yield from ([name] for name in options.other_names.get(column, ()))
            others = {key(name) for names in options.other_names.values() for name in names}
            unmapped = [name for name in header if key(name) not in taken | others]
            named = [name for name in unmapped if count_of_heading(name[:200]) == column]
            yield from ([name] for name in sorted(named, key=lambda name: not is_plain(name)))
            return
        if column in options.columns or (key(column) not in taken and column not in only_mapped):
            yield mapped_names(column, options)
        yield from ([name] for name in options.other_names.get(column, ()))
        if column not in options.columns:
            yield from ([name] for name in usual.get(column, ()) if key(name) not in taken)
            if column == "origin" and layout is TRIANGLE:
                free = (name for name in header if key(name) not in taken)
                yield from ([name] for name in free if is_underwriting_heading(name))

    columns = {}
    for column in (*layout.kinds, *extras, *options.dimension_columns):
        for parts in spellings(column):
            if all(map(places, parts)):
                columns[column] = [index for part in parts for index in places(part)]
                break
    return _without_stand_ins(columns, layout, options)


def _without_stand_ins(columns: Columns, layout: Layout, options: ReadOptions) -> Columns:
    """Drop each substitute, such as reporting_delay, where the column it replaces is present."""
    stand_ins: dict[str, tuple[str, ...]] = {}
    if layout is CLAIMS:
        stand_ins = {
            "development": ("valuation_date", "transaction_date"),
            "reporting_delay": ("reporting_date",),
        }
    elif layout is TRIANGLE:
        is_dated = "valuation_date" in options.columns
        stand_ins = {"age": ("valuation_date",)} if is_dated else {"valuation_date": ("age",)}
        stand_ins |= {"amount": ("paid", "incurred", "case_estimate")}
        if "case_estimate" not in options.columns:
            stand_ins["case_estimate"] = ("incurred",)
    return {
        name: places
        for name, places in columns.items()
        if not any(preferred in columns for preferred in stand_ins.get(name, ()))
    }
