"""The settings that decide how a file is read."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.number_formats import Mark

type AgeUnit = Literal["months", "quarters", "thirds", "half-years", "years"]

UNIT_MONTHS: dict[AgeUnit, int] = {
    "months": 1,
    "quarters": 3,
    "thirds": 4,
    "half-years": 6,
    "years": 12,
}
_STATUS_WORDS = {
    "open": ("open", "opened", "active", "outstanding"),
    "closed": ("closed", "settled", "finalised", "finalized", "reclosed", "closed without payment"),
    "reopened": ("reopened", "reopen"),
}


@dataclass(frozen=True)
class AmountColumns:
    """One part of a claim's cost, such as its expenses."""

    name: str
    headings: Mapping[str, Sequence[str]]
    """By standard column. `ReadOptions.columns` lists those of all amounts, in their order."""
    subtract: bool

    def stored_as(self, column: str) -> str:
        return f"amounts.{self.name}.{column}"


def dimension_column(name: str) -> str:
    """The standard column in which a load keeps a dimension."""
    return f"dimensions.{name}"


CURRENCY_COLUMN = dimension_column("currency")


@dataclass(frozen=True)
class ReadOptions:
    """How to read one section's files. The field names are hashed into each load's key."""

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    status: Mapping[str, list[str]] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: Mark | None = None
    encoding: str | None = None
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    year_end: int | None = None
    section: str | None = None
    """The part of runoff.toml that these come from; None for `fit` and `backtest`."""
    sheets: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By a table's label, the measure and the line that the settings give it."""
    settled_only: bool = False
    valuation_dates: Mapping[str, str] = field(default_factory=dict)
    age_unit: AgeUnit | None = None
    confirmed: Sequence[str] = ()
    dimensions: Sequence[str] = ()
    amounts: Sequence[AmountColumns] = ()
    converts: bool = False
    """Whether the project has [fx], so that each row keeps its currency in `CURRENCY_COLUMN`."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'The decimal mark is "." or ",", not "{self.decimal}".')
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f'The order of a date is "dmy" or "mdy", not "{self.date_order}".')
        if self.encoding is not None and not is_encoding(self.encoding):
            raise InputError(f'"{self.encoding}" is not an encoding. Name one such as "cp1252".')

    @property
    def facts(self) -> dict[str, object]:
        """What goes into a load's key. Later settings that are unused leave older keys valid."""
        unused = {name for name in ("dimensions", "amounts", "converts") if not getattr(self, name)}
        return {name: value for name, value in asdict(self).items() if name not in unused}

    @property
    def dimension_columns(self) -> list[str]:
        return [dimension_column(name) for name in self.dimensions]

    @property
    def amount_columns(self) -> list[str]:
        return [amount.stored_as(column) for amount in self.amounts for column in amount.headings]

    @property
    def meanings(self) -> dict[str, str]:
        """The status that each code stands for, by its `status_key`."""
        return {
            status_key(code): status
            for codes in (_STATUS_WORDS, self.status)
            for status, spellings in codes.items()
            for code in spellings
        }

    def advice(self, setting: str, *values: str) -> str:
        """A sentence that tells the user how to give a setting: in runoff.toml, or as a flag."""
        choices = " or ".join(f'"{value}"' for value in values)
        if self.section:
            return f"Set {setting} = {choices} under [{self.section}]."
        return f"Give --{setting.replace('_', '-')} {choices} (in Python, {setting})."


def status_key(code: str) -> str:
    """A status code without case or inner separators, so that "Re-opened" matches "reopened"."""
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", "", code.strip().casefold())


def is_encoding(name: str) -> bool:
    try:
        return "a,1".encode(codecs.lookup(name).name).decode(name, "surrogateescape") == "a,1"
    except (LookupError, ValueError):
        return False
