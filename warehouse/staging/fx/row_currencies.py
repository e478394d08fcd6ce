"""Which currency each row of a load is in."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, identifier, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.currencies import meanings
from runoff.warehouse.formats.input_schemas import CLAIM_COUNTS, CLAIM_FORMS
from runoff.warehouse.formats.options import CURRENCY_COLUMN
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.staging.fx.rates import ExchangeRates
from runoff.warehouse.staging.ingest import Load, placed_rows

KINDS_WITH_AMOUNTS = (*CLAIM_FORMS, "triangle", "exposure", "control")
_NO_MONEY = {"age", "development", "reporting_delay", "claims", "exposure", "unexpired"}
_NO_MONEY |= set(CLAIM_COUNTS)
_COLUMN = identifier(CURRENCY_COLUMN)


@dataclass(frozen=True)
class LoadCurrencies:
    codes: Mapping[str, str]
    """The code that each text in the load's column of currencies stands for."""
    otherwise: str | None
    """The currency of the rows that state none. None if those have no amounts."""
    is_stated: bool = True
    """Whether the file itself says what it is in."""
    is_assumed: bool = False
    """Whether `unstated` does not either, so that it counts as in the report's currency."""

    def of(self, text: str | None) -> str | None:
        return self.otherwise if text is None else self.codes[text]

    @property
    def named(self) -> set[str]:
        return {*self.codes.values(), *filter(None, [self.otherwise])}


@dataclass(frozen=True)
class Currencies:
    """The rates of a project with [fx], and the currencies of its loads by their keys."""

    rates: ExchangeRates
    loads: Mapping[str, LoadCurrencies]

    @classmethod
    def read(cls, db: Connection, loads: Sequence[Load], settings: Settings) -> Self | None:
        if settings.fx is None:
            return None
        rates = ExchangeRates.read(db, loads, str(settings.report.currency).strip().upper())
        unstated = settings.fx.unstated and settings.fx.unstated.strip().upper()
        return cls(
            rates,
            {
                load.key: _of_load(db, load, rates, unstated)
                for load in loads
                if load.kind in KINDS_WITH_AMOUNTS
            },
        )

    def require_some_stated(self) -> None:
        """Rates that no row can use suggest a column of currencies that has not been mapped."""
        report_currency = self.rates.report_currency
        if self.rates.quotes.keys() - {report_currency} and all(
            load.is_assumed for load in self.loads.values()
        ):
            raise InputError(
                "There are exchange rates, but no file says which currency its amounts are in. "
                'Name that column under [claims], as in columns.currency = "your name". If all '
                f'are in one currency, give it under [fx], as in unstated = "{report_currency}".'
            )

    def rows(self, db: Connection, load: Load, as_of: date) -> list[dict[str, Any]]:
        """The `placed_rows` of a small load, with the code of each and its closing `rate`."""
        closing, rows = self.rates.at(as_of), placed_rows(db, load)
        codes = [self.loads[load.key].of(row[CURRENCY_COLUMN]) for row in rows]
        return [
            row | {CURRENCY_COLUMN: code, "rate": closing.get(code) if code else 1.0}
            for row, code in zip(rows, codes, strict=True)
        ]


def _of_load(
    db: Connection, load: Load, rates: ExchangeRates, unstated: str | None
) -> LoadCurrencies:
    """A row's own currency comes first, then its table's, its file's name and `unstated`."""
    known, parsed = {rates.report_currency, *rates.quotes}, describe(load.path)
    texts = db.sql(f"select distinct {_COLUMN} from {parquet(load.path)} order by all").fetchall()
    codes = {text: _code(text, known, load.file) for (text,) in texts if text is not None}
    if CURRENCY_COLUMN not in parsed.headings:
        of_table = {_code(sign, known, load.file) for sign in parsed.currencies}
        in_name = known.intersection(re.findall(r"[A-Z]+", load.file.upper()))
        if len(stated := of_table or in_name) == 1:
            return LoadCurrencies(codes, stated.pop())
        if not stated:
            currency = unstated or rates.report_currency
            return LoadCurrencies(codes, currency, is_stated=False, is_assumed=not unstated)
    if not unstated:
        _require_filled(db, load, "source_row" in parsed.columns, rates.report_currency)
    return LoadCurrencies(codes, unstated)


def _code(text: str, known: set[str], file: str) -> str:
    """A sign such as "$" is the one of its currencies that has rates, or is the report's."""
    codes = meanings(text)
    if len(codes) > 1 and len(codes := codes & known or codes) > 1:
        raise InputError(
            f'{file}: "{text}" may be {" or ".join(sorted(codes)[-3:])}. Give the codes in a '
            "column currency."
        )
    return codes.pop()


def _require_filled(db: Connection, load: Load, is_completed: bool, report_currency: str) -> None:
    columns = db.sql(f"from {parquet(load.path)}")
    amounts = [
        f"{identifier(name)} <> 0"
        for name, kind in zip(columns.columns, columns.types, strict=True)
        if kind.id in ("decimal", "double") and name not in _NO_MONEY
    ]
    [empty] = records(
        db,
        f"""select min({"source_row" if is_completed else "file_row_number"}) as row,
            count(*) as rows
        from {parquet(load.path)} where {_COLUMN} is null and ({" or ".join(amounts)})""",
    )
    if empty["rows"]:
        more = f", nor have {empty['rows'] - 1:,} more rows" if empty["rows"] > 1 else ""
        raise InputError(
            f"{load.file}, row {empty['row'] + load.first_row:,}: the amounts have no currency"
            f"{more}. Fill it in, or say under [fx] what such rows are in, as in unstated = "
            f'"{report_currency}".'
        )
