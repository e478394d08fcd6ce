"""The amounts that make up a claim's cost, from the columns that are taken for its totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from runoff.warehouse.formats.input_schemas import SUMMED
from runoff.warehouse.inference.draft_settings import DraftSettings, one_or_list
from runoff.warehouse.inference.infer_amounts import PARTS, kind_of
from runoff.warehouse.questions import Value
from runoff.warehouse.readers.column_sample import ColumnSample
from runoff.warehouse.readers.synonyms import notions

_NAMES = {"injuries": "bodily_injury", "property": "property_damage"}
_LOSS = "indemnity"
"""The name of a part whose heading names none, as "Paid Loss" beside "Paid ALAE"."""


@dataclass(frozen=True)
class ProposedAmounts:
    settings: dict[str, dict[str, Value]]
    """The entries of [claims.amounts]."""
    reservation: str
    """Why they are more than another way to write the same columns, if they are."""


def propose_amounts(guesses: DraftSettings) -> ProposedAmounts | None:
    """Amounts that add up to the guessed paid and case estimates, if there are several."""
    mapped = {standard: names for standard in SUMMED if (names := guesses.names(standard))}
    payments = next((name for name in ("paid", "payment") if name in mapped), None)
    estimate = next((n for n in ("case_estimate", "case_change", "incurred") if n in mapped), None)
    if payments is None or (recoveries := _recoveries(mapped, payments, estimate)) is None:
        return None
    is_transactions = bool(guesses.names("transaction_date"))
    stated = {
        standard: [name for name in mapped[standard] if not _is_recovery(name)]
        for standard in (payments, estimate)
        if standard
    }
    divided = {
        standard: _parts_of_total(names, guesses, is_transactions) or names
        for standard, names in stated.items()
    }
    is_whole = len(divided[payments]) == 1
    amounts: dict[str, dict[str, list[str]]] = {}
    for standard, names in (stated if is_whole else divided).items():
        for name in names:
            part = "gross" if is_whole else _part_in(name)
            amounts.setdefault(part, {}).setdefault(standard, []).append(name)
    is_paired = all(len(columns) == len(stated) for columns in amounts.values())
    if len(amounts) + bool(recoveries) < 2 or (estimate == "incurred" and not is_paired):
        return None

    reservation = ""
    if not is_paired:
        reservation = "The payments and the estimates are not divided alike: check the pairs."
    elif divided != stated and not is_whole:
        reservation = "They add up to the totals that are read now."
    elif estimate != "incurred" and "incurred" in mapped:
        reservation = "Incurred is then no longer held against paid and the case estimate."
    settings: dict[str, dict[str, Value]] = {
        part: {standard: one_or_list(names) for standard, names in columns.items()}
        for part, columns in amounts.items()
    }
    return ProposedAmounts(
        settings | ({"recoveries": recoveries} if recoveries else {}), reservation
    )


def _recoveries(
    mapped: dict[str, list[str]], payments: str, estimate: str | None
) -> dict[str, Value] | None:
    """The entry for the recoveries. None if one of paid and incurred is net of them already."""
    added = {
        standard: [name for name in mapped[standard] if _is_recovery(name)]
        for standard in (payments, *(["incurred"] if estimate == "incurred" else []))
    }
    if "recoveries" in mapped:
        entry: dict[str, Value] = {payments: one_or_list(mapped["recoveries"]), "subtract": True}
        return None if any(added.values()) else entry
    if any(names != added[payments] for names in added.values()):
        return None
    return {payments: one_or_list(added[payments])} if added[payments] else {}


def _is_recovery(heading: str) -> bool:
    return kind_of(ColumnSample(heading, ()), is_transactions=False) == "recoveries"


def _parts_of_total(
    names: Sequence[str], guesses: DraftSettings, is_transactions: bool
) -> list[str]:
    """The unused columns that add up to the one that is named, to the cent."""
    totals = [column for column in guesses.columns if [column.name] == names]
    if not totals or not (kind := kind_of(totals[0], is_transactions)):
        return []
    alike = [column for column in guesses.unused_columns() if column.is_number]
    alike = [column for column in alike if kind_of(column, is_transactions) == kind]
    for parts in (alike, [column for column in alike if column.says & PARTS]):
        added = np.sum([column.numbers for column in parts], axis=0)
        if len(parts) > 1 and np.allclose(added, totals[0].numbers, 0, 0.02, equal_nan=True):
            return [column.name for column in parts]
    return []


def _part_in(heading: str) -> str:
    parts = notions(heading) & PARTS
    parts = parts - {"expense"} if parts & {"legal", "medical"} else parts
    return "_".join(sorted(_NAMES.get(part, part) for part in parts)) or _LOSS
