"""Currency codes and signs, so that amounts in two currencies are never added."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import combinations

from runoff.warehouse.errors import InputError

_CODES = (
    "AED|ARS|AUD|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|"
    "KRW|MAD|MXN|MYR|NGN|NOK|NZD|PEN|PHP|PLN|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
)
_MEANINGS = {
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "₪": "ILS",
    "₺": "TRY",
    "₽": "RUB",
    "$": "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP",
    "US$": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "S$": "SGD",
    "R$": "BRL",
    "KR": "NOK SEK DKK ISK",
    "FR": "CHF",
    "ZŁ": "PLN",
    "KČ": "CZK",
    "FT": "HUF",
    "RS": "INR",
}
_SET_RATES = (
    "Convert them to one. Or have a project convert them: add a section [fx] to runoff.toml, with "
    "currency under [report], and put the rates in inbox/fx.csv."
)
_SIGNS = "|".join(map(re.escape, sorted(_MEANINGS, key=len, reverse=True)))
SIGN = re.compile(rf"(?i:{_CODES}|{_SIGNS})(?:(?<=[^\W\d])\.)?")


def meanings(sign: str) -> set[str]:
    """The codes that a code or a sign may stand for."""
    key = " ".join(unicodedata.normalize("NFKC", sign).upper().rstrip(".").split())
    return set(_MEANINGS[key].split()) if key in _MEANINGS else {key}


def is_code(text: str | None) -> bool:
    return bool(re.fullmatch(r"\s*[A-Za-z]{3}\s*", text or ""))


def in_titles(titles: Iterable[str]) -> list[str]:
    """The one code in the titles above a table, as in "Paid claims in USD", if they have one."""
    codes = {code for title in titles for code in re.findall(rf"\b(?:{_CODES})\b", title)}
    return [*codes] if len(codes) == 1 else []


def require_one(places: Mapping[str, str], remedy: str = _SET_RATES) -> None:
    """Refuse two codes or signs that cannot mean the same currency.

    `places` says where each was first seen. "$" and "USD" may be one currency; "$" and "EUR" not.
    """
    for first, second in combinations(places, 2):
        if not meanings(first) & meanings(second):
            raise InputError(
                f'The amounts are in more than one currency: "{first}" in {places[first]}, and '
                f'"{second}" in {places[second]}. {remedy}'
            )
