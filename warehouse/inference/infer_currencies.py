"""The settings for a file of claims in several currencies, and the rates that it needs."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date

from runoff.warehouse.formats.currencies import SIGN, is_code, meanings
from runoff.warehouse.formats.input_schemas import SUMMED
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.inference.groupings import Grouping, is_currency_heading
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.columns import currency_in
from runoff.warehouse.readers.synonyms import letters
from runoff.warehouse.segments import CURRENCY

_OF_SOMETHING_ELSE = re.compile("orig|policy|prem|ursprung|opprinnelig")
"""In the heading of a currency that the amounts may have been converted from."""


def is_currency(grouping: Grouping) -> bool:
    may_be_rare = is_currency_heading(grouping.heading)
    return all(
        SIGN.fullmatch(value) or (may_be_rare and is_code(value))
        for value in grouping.claims_by_value
    )


def infer_currencies(guesses: DraftSettings, groupings: Sequence[Grouping]) -> None:
    """Switch on [fx] if a column, or the signs beside the amounts, name several currencies."""
    headings = [name for standard in SUMMED for name in guesses.names(standard)]
    columns = [it for it in groupings if is_currency(it) and _are_several(it.claims_by_value)]
    sure = [it for it in columns if not _OF_SOMETHING_ELSE.search(letters(it.heading))]
    if columns and (len(sure) != 1 or any(map(currency_in, headings))):
        choices = " or ".join(toml(column.heading) for column in columns)
        guesses.ask(
            f"Are the amounts in the currencies of {choices}, and not yet converted? If so, name "
            "the column, switch on [fx] and currency under [report], and put the rates in "
            "inbox/fx.csv.",
            guesses.key(CURRENCY),
            [column.heading for column in columns],
        )
        return
    counts = Counter(sure[0].claims_by_value) if sure else _signs(guesses, headings)
    if not _are_several(counts):
        return
    if sure:
        guesses.map(CURRENCY, [sure[0].heading])
    codes = (
        min(meanings(sign), key=lambda code: (code != "USD", code))
        for sign, _ in counts.most_common()
    )
    guesses.currencies = list(dict.fromkeys(codes))
    guesses.guess(
        "report.currency", guesses.currencies[0], "the most frequent; [fx] converts to it"
    )


def ask_for_rates(guesses: DraftSettings, as_of: date | None) -> None:
    home, *foreign = guesses.currencies
    guesses.ask(
        "Put the exchange rates in inbox/fx.csv, with the columns valuation_date, currency and "
        f"rate. It needs a row for {' and for '.join(foreign)} at {as_of or 'the valuation date'}, "
        f"and at each other date that you close, with the {home} that one unit is worth.",
        section="fx",
    )


def _signs(guesses: DraftSettings, headings: Sequence[str]) -> Counter[str]:
    cells = (
        cell for column in guesses.columns if column.name in headings for cell in column.filled
    )
    return Counter(sign[0] for cell in cells if (sign := SIGN.search(cell)))


def _are_several(signs: dict[str, int]) -> bool:
    return bool(signs) and not set.intersection(*map(meanings, signs))
