"""The exchange rates in the inbox."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from math import log
from typing import Self

from runoff.warehouse.db import Connection
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.currencies import meanings
from runoff.warehouse.staging.ingest import Load, placed_rows

LARGEST_MOVE = 3.0
"""A rate that changes by more than this factor between two dates is warned of."""
SMALLEST_INVERSION = 1.1
"""A smaller change is never taken for an inverted quote: near 1, the two cannot be told apart."""


@dataclass(frozen=True)
class Quote:
    day: date
    rate: float
    """Units of the report's currency for one of this."""
    place: str


@dataclass(frozen=True)
class ExchangeRates:
    report_currency: str
    quotes: dict[str, list[Quote]]
    """By currency, in the order of their dates. A row with an empty rate is no quote."""

    @classmethod
    def read(cls, db: Connection, loads: Iterable[Load], report_currency: str) -> Self:
        quotes: dict[str, list[Quote]] = defaultdict(list)
        rows = [row for load in loads if load.kind == "fx" for row in placed_rows(db, load)]
        for row in sorted(rows, key=lambda row: row["valuation_date"]):
            if len(codes := meanings(row["currency"])) > 1:
                raise InputError(
                    f'{row["place"]}, currency: "{row["currency"]}" may be '
                    f"{' or '.join(sorted(codes)[-3:])}. Write the code."
                )
            of_currency = quotes[codes.pop()]
            if row["rate"] is not None:
                of_currency.append(Quote(row["valuation_date"], row["rate"], row["place"]))
        return cls(report_currency, dict(quotes))

    def at(self, as_of: date) -> dict[str, float]:
        """The closing rates. An older rate never stands in, and later rows are not looked at."""
        closing = {self.report_currency: 1.0}
        for currency, quotes in self.quotes.items():
            by_day: dict[date, Quote] = {}
            for quote in (quote for quote in quotes if quote.day <= as_of):
                self._require_valid(currency, quote, by_day.setdefault(quote.day, quote))
            if as_of in by_day:
                closing[currency] = by_day[as_of].rate
        return closing

    def fixed(self, rates_of: date, as_of: date) -> Self:
        """The rates of `rates_of` as those of `as_of`, so that two dates can be compared."""
        quotes = {code: [Quote(as_of, rate, "")] for code, rate in self.at(rates_of).items()}
        return type(self)(self.report_currency, quotes)

    def _require_valid(self, currency: str, quote: Quote, first_of_day: Quote) -> None:
        if quote.rate <= 0:
            raise InputError(
                f"{quote.place}, rate: {quote.rate:g} is not above zero. Give the "
                f"{self.report_currency} that one {currency} is worth."
            )
        if quote.rate != first_of_day.rate:
            raise InputError(
                f"{first_of_day.place} and {quote.place} both give the rate of {currency} at "
                f"{quote.day}. Keep one row for each currency and date."
            )
        if currency == self.report_currency and quote.rate != 1:
            raise InputError(
                f"{quote.place}, rate: {currency} is the report's currency, so its rate is 1, not "
                f"{quote.rate:g}. Give all rates in {currency}, or correct currency under [report]."
            )

    def why_missing(self, currency: str, as_of: date) -> str:
        earlier = self._before(currency, as_of)
        return (
            f"There is no exchange rate of {currency} at {as_of}. Add a row to the fx file, with "
            f"the {self.report_currency} that one {currency} is worth on that day."
        ) + (f" The rate of {earlier.day} is not used in its place." if earlier else "")

    def jump(self, currency: str, as_of: date) -> str | None:
        """A warning if the closing rate looks inverted, or in other units than the one before."""
        now = next((it for it in self.quotes.get(currency, ()) if it.day == as_of), None)
        if now is None or (before := self._before(currency, as_of)) is None:
            return None
        move, move_if_inverted = abs(log(now.rate / before.rate)), abs(log(now.rate * before.rate))
        seems_inverted = move > max(log(SMALLEST_INVERSION), 4 * move_if_inverted)
        if not seems_inverted and move <= log(LARGEST_MOVE):
            return None
        return (
            f"{now.place}: the rate of {currency} goes from {before.rate:g} at {before.day} to "
            f"{now.rate:g}, as if one were {'inverted' if seems_inverted else 'in other units'}. "
            f"Check that each is the {self.report_currency} that one {currency} is worth."
        )

    def _before(self, currency: str, as_of: date) -> Quote | None:
        return next((it for it in self.quotes.get(currency, [])[::-1] if it.day < as_of), None)
