"""The sections of runoff.toml that say which files are read, and how."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

from pydantic import PrivateAttr, field_validator, model_validator

from runoff.models.core.periods import parse_label
from runoff.models.core.triangle import Measure
from runoff.warehouse.config.base import Day, Section, require_known_keys
from runoff.warehouse.config.claim_parts import Amounts, Dimensions, amount_columns, whole_columns
from runoff.warehouse.formats.currencies import is_code
from runoff.warehouse.formats.input_schemas import (
    BOOKED,
    CLAIMS,
    CONTROL,
    CURVE,
    EXPOSURE,
    EXTRAS,
    FX,
    INDEX,
    STATUSES,
    SUMMED,
    TRIANGLE,
    Amount,
    Count,
    Layout,
)
from runoff.warehouse.formats.options import (
    CURRENCY_COLUMN,
    AgeUnit,
    ReadOptions,
    dimension_column,
    is_encoding,
    status_key,
)
from runoff.warehouse.questions import Point
from runoff.warehouse.segments import CURRENCY, EVENT


class Files(Section):
    layout: ClassVar[Layout]
    files: str
    columns: dict[str, str | list[str]] = {}
    other_names: dict[str, list[str]] = {}
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    confirmed: list[Point] = []
    """The points on which the settings are right, however the cells look."""

    @property
    def name(self) -> str:
        return self.layout.section or "triangles"

    def reading(self, year_end: int | None, claims: "ClaimsSettings | None" = None) -> ReadOptions:
        """How to read this section's files. `claims` gives the dates' order and the code page."""
        options = self._reading(year_end, claims)
        if claims and claims.converts and CURRENCY in EXTRAS.get(self.layout.section, ()):
            return _keeping_currencies(options, claims.dimension_headings[CURRENCY])
        return options

    def _reading(self, year_end: int | None, claims: "ClaimsSettings | None") -> ReadOptions:
        return ReadOptions(
            columns=self.columns,
            date_order=self.date_order or (claims.date_order if claims else None),
            decimal=self.decimal,
            encoding=self.encoding or (claims.encoding if claims else None),
            other_names=self.other_names,
            year_end=year_end,
            section=self.name if claims else None,
            confirmed=self.confirmed,
        )

    @field_validator("files")
    @classmethod
    def _windows_path(cls, files: str) -> str:
        r"""TOML takes the \t in "inbox\triangle*" for a tab."""
        return files.translate(
            {
                ord(control): f"/{letter}"
                for control, letter in zip("\t\n\r\b\f", "tnrbf", strict=True)
            }
        )

    @field_validator("columns", "other_names")
    @classmethod
    def _standard_columns(cls, columns: dict[str, Any]) -> dict[str, Any]:
        require_known_keys(columns, [*cls.layout.kinds, *EXTRAS.get(cls.layout.section, ())])
        return columns

    @field_validator("columns")
    @classmethod
    def _only_amounts_add(cls, columns: dict[str, Any]) -> dict[str, Any]:
        for column, names in columns.items():
            if not isinstance(names, list):
                continue
            if column not in (*SUMMED, "claim_id"):
                raise ValueError(f"{column} is not a sum. List further names under other_names.")
            if not names or len({name.strip().casefold() for name in names}) < len(names):
                raise ValueError(f"{column} is made of the columns listed. Name each of them once.")
        return columns

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None and not is_encoding(encoding):
            raise ValueError(f'"{encoding}" is not an encoding. Name one such as "cp1252".')
        return encoding


def _keeping_currencies(options: ReadOptions, heading_in_claims: str) -> ReadOptions:
    """The options with the currency as a dimension, under whichever setting names its column."""
    columns, other_names = dict(options.columns), dict(options.other_names)
    if CURRENCY in columns:
        columns.setdefault(CURRENCY_COLUMN, columns.pop(CURRENCY))
    names = [CURRENCY, *other_names.pop(CURRENCY, ()), heading_in_claims]
    return replace(
        options,
        columns=columns,
        other_names=other_names | {CURRENCY_COLUMN: names},
        dimensions=tuple(dict.fromkeys([*options.dimensions, CURRENCY])),
        converts=True,
    )


class ClaimsSettings(Files):
    layout = CLAIMS
    files: str = "inbox/claims*"
    status: dict[str, list[str]] = {}
    ids_per_line: bool = False
    settled_only: bool = False
    """Whether the files list settled claims, a row for each. They then need no claim number."""
    valuation_dates: dict[str, Day] = {}
    """The valuation dates of files or sheets that have none of their own, by their names."""
    age_unit: AgeUnit | None = None
    """What `development` and `reporting_delay` count; by default years."""
    dimensions: Dimensions = {}
    amounts: Amounts = {}
    _converts: bool = PrivateAttr(default=False)

    @property
    def converts(self) -> bool:
        """Whether the settings have [fx]. The currency is then a dimension, mapped or not."""
        return self._converts

    def converting(self) -> Self:
        claims = self.model_copy()
        claims._converts = True
        return claims

    @property
    def subtracted_amounts(self) -> list[int]:
        """The numbers of the `amounts` that are recoveries. The first amount has the number 1."""
        return [number for number, amount in enumerate(self.amounts.values(), 1) if amount.subtract]

    @property
    def dimension_headings(self) -> dict[str, str]:
        """The heading of each dimension that sorts whole claims."""
        return ({CURRENCY: CURRENCY} if self.converts else {}) | self._mapped_dimensions

    @property
    def _mapped_dimensions(self) -> dict[str, str]:
        mapped = {
            name: str(self.columns[name]) for name in (CURRENCY, EVENT) if name in self.columns
        }
        return mapped | self.dimensions

    @model_validator(mode="after")
    def _amounts_in_one_place(self) -> Self:
        if self.amounts and (mapped := sorted({*self.columns, *self.other_names} & set(SUMMED))):
            raise ValueError(
                f"amounts take the place of {mapped[0]} under columns and other_names. Give its "
                "column to an amount."
            )
        return self

    def _reading(self, year_end: int | None, claims: "ClaimsSettings | None") -> ReadOptions:
        headings = self._mapped_dimensions
        columns = {**self.columns, **whole_columns(self.amounts)}
        columns |= {dimension_column(name): heading for name, heading in headings.items()}
        if CURRENCY in headings:
            columns[CURRENCY] = headings[CURRENCY]
        further = {
            dimension_column(name): [name, *self.other_names.get(name, [])] for name in headings
        }
        return replace(
            super()._reading(year_end, claims),
            columns=columns,
            other_names=self.other_names | further,
            dimensions=tuple(self.dimension_headings),
            amounts=amount_columns(self.amounts),
            status=self.status,
            settled_only=self.settled_only,
            valuation_dates={name: str(day) for name, day in self.valuation_dates.items()},
            age_unit=self.age_unit,
        )

    @field_validator("status")
    @classmethod
    def _one_meaning_each(cls, status: dict[str, list[str]]) -> dict[str, list[str]]:
        require_known_keys(status, STATUSES)
        meanings: dict[str, str] = {}
        for meaning, codes in status.items():
            for code in codes:
                if meanings.setdefault(status_key(code), meaning) != meaning:
                    raise ValueError(f'"{code}" has two meanings. List it under one status.')
        return status


class SheetSettings(Section):
    """What one sheet, file or titled table holds, whatever its name says."""

    measure: Amount | Count | Literal["none"] | None = None
    line: str | None = None
    incremental: bool | None = None
    age_unit: AgeUnit | None = None


class TriangleSettings(Files):
    layout = TRIANGLE
    files: str = "inbox/triangle*"
    incremental: bool | dict[Amount | Count, bool] | None = None
    """For all measures or for each. Case estimates and open claims are balances unless named."""
    measure: Measure = "paid"
    """What a table of one measure holds, unless its title, its sheet's name or its file's says."""
    sheets: dict[str, SheetSettings] = {}
    age_unit: AgeUnit | None = None
    """By default what the triangle's shape shows, or else months."""
    first_origin: str | None = None
    """The period of the lowest origin, where the origins are numbered."""
    dated_by: Literal["title", "ages"] | None = None
    """What dates the latest diagonal, where a title's "as at" and the ages disagree."""
    absent: Literal["zero", "unknown"] | None = None
    """What an absent or empty increment is."""

    @field_validator("first_origin", mode="before")
    @classmethod
    def _a_period(cls, label: Any) -> str | None:
        if label is not None and parse_label(str(label)) is None:
            raise ValueError(f'"{label}" is not a period. Write it as "2021" or "2021Q3".')
        return None if label is None else str(label)

    def _reading(self, year_end: int | None, claims: ClaimsSettings | None) -> ReadOptions:
        sheets = {
            name: sheet.model_dump(include={"measure", "line"}, exclude_none=True)
            for name, sheet in self.sheets.items()
        }
        return replace(super()._reading(year_end, claims), sheets=sheets)

    def is_incremental(self, sheet: str, measure: Amount | Count) -> bool | None:
        """Whether the amounts are incremental. If no setting says, None: taken as cumulative."""
        if (stated := self.sheets.get(sheet, SheetSettings()).incremental) is not None:
            return stated
        if isinstance(self.incremental, dict):
            return self.incremental.get(measure)
        return None if measure in ("case_estimate", "open_claims") else self.incremental


class ExposureSettings(Files):
    layout = EXPOSURE
    files: str = "inbox/exposure*"
    dimensions: Dimensions = {}
    """The heading of a dimension, where it is neither its name nor its heading in the claims."""

    def _reading(self, year_end: int | None, claims: ClaimsSettings | None) -> ReadOptions:
        headings = claims.dimension_headings if claims else {}
        mapped = {dimension_column(name): heading for name, heading in self.dimensions.items()}
        usual = {dimension_column(name): [name, heading] for name, heading in headings.items()}
        return replace(
            super()._reading(year_end, claims),
            columns=self.columns | mapped,
            other_names=self.other_names | usual,
            dimensions=tuple(headings),
        )


class BookedSettings(Files):
    layout = BOOKED
    files: str = "inbox/booked*"


class CurveSettings(Files):
    layout = CURVE
    files: str = "inbox/curve*"


class IndexSettings(Files):
    layout = INDEX
    files: str = "inbox/index*"


class ControlSettings(Files):
    layout = CONTROL
    files: str = "inbox/control*"


class FxSettings(Files):
    layout = FX
    files: str = "inbox/fx*"
    unstated: str | None = None
    """The currency of amounts for which neither the row nor its file states one."""

    @field_validator("unstated")
    @classmethod
    def _a_code(cls, currency: str | None) -> str | None:
        if currency is not None and not is_code(currency):
            raise ValueError(f'"{currency}" is not a currency\'s code. Give one such as "EUR".')
        return currency
