"""Which columns hold the payments, the recoveries and the case estimates."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.warehouse.inference.draft_settings import MOST_CHOICES, DraftSettings, one_or_list
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.column_sample import ColumnSample
from runoff.warehouse.readers.synonyms import mentions

type Sum = tuple[ColumnSample, ...]
"""Columns that are added up: one `way` to make an amount of the file's columns."""

PARTS = {"indemnity", "medical", "injuries", "property", "expense", "legal", "other"}
_RECOVERIES = {"recovery", "subrogation", "salvage"}
_QUALIFIERS = {"claim", "claims", "loss", "total", "gross", "net", "amount", "cumulative", "change"}


def map_amounts(
    columns: Sequence[ColumnSample],
    guesses: DraftSettings,
    is_transactions: bool,
    by_cells: bool = False,
) -> None:
    """Map paid, case estimates, incurred and recoveries, or ask where the file does not tell.

    With `by_cells`, if no column is named like payments, the only one whose values are distributed
    like claim sizes is taken for them.
    """
    numeric = [column for column in columns if column.is_number]
    kinds = _columns_by_kind(numeric, guesses, is_transactions, by_cells)
    ways = {kind: _candidate_sums(of_kind) for kind, of_kind in kinds.items()}
    recoveries = ways["recoveries"][0] if len(ways["recoveries"]) == 1 else ()
    fitting = _that_add_up(ways, recoveries)
    if fitting:
        for place, kind in enumerate(("paid", "case_estimate", "incurred")):
            ways[kind] = list(dict.fromkeys(choice[place] for choice in fitting))
    if recoveries and (gross := [way for way in ways["paid"] if not _says(way, "net")]):
        ways["paid"] = gross
    for kind in ("paid", "case_estimate", "incurred"):  # Prefer cumulative amounts to increments.
        preferred = [way for way in ways[kind] if _says(way, "cumulative")] or ways[kind]
        ways[kind] = [way for way in preferred if not _says(way, "change")] or preferred

    paid = _choose("paid", ways["paid"], guesses)
    case = _choose("case_estimate", ways["case_estimate"], guesses)
    alike = [way for way in ways["incurred"] if _says(way, "net") == _says(paid, "net")]
    incurred: Sum = ()
    if not case or (fitting and len(alike or ways["incurred"]) == 1):
        incurred = _choose("incurred", alike or ways["incurred"], guesses)
    if not ways["paid"] and not (guesses.section == "triangles" and ways["incurred"]):
        guesses.ask(
            "Which column holds the payments? Name it, or list several to be added up.",
            guesses.key("payment" if is_transactions else "paid"),
            [column.name for column in numeric[-MOST_CHOICES:]] or ["your column"],
            stops=True,
        )
    if guesses.section == "claims":
        if recoveries:
            _map_recoveries(recoveries, paid, case, incurred, guesses)
        unknown = [
            column for column in numeric if not any(column in of_kind for of_kind in kinds.values())
        ]
        _ask_about_further_parts(
            "paid", paid, {"paid", "payment"}, [*unknown, *kinds["paid"]], guesses
        )
        _ask_about_further_parts("case_estimate", case, {"reserve"}, unknown, guesses)
        if not _says(paid, "net"):
            unsure = [] if recoveries else kinds["recoveries"]
            _offer_recoveries(
                [c for c in numeric if c in unsure or _may_recover(c, unknown)], guesses
            )


def _columns_by_kind(
    numeric: Sequence[ColumnSample], guesses: DraftSettings, is_transactions: bool, by_cells: bool
) -> dict[str, list[ColumnSample]]:
    if not is_transactions and guesses.section == "claims":  # Snapshots need cumulative amounts.
        usable = [column for column in numeric if "change" not in column.says]
    else:
        usable = list(numeric)
    kinds = {
        kind: [column for column in usable if kind_of(column, is_transactions) == kind]
        for kind in ("paid", "recoveries", "case_estimate", "incurred")
    }
    if by_cells and not kinds["paid"]:
        sizes = kinds["incurred"] or [column for column in numeric if _is_spread_as_claims(column)]
        if len(sizes) == 1:
            kinds |= {"paid": sizes, "incurred": []}
    return kinds


def _is_spread_as_claims(column: ColumnSample) -> bool:
    """Whether the values look like claim sizes: mostly distinct, and skewed to the right."""
    sizes = column.numbers[column.numbers > 0]
    is_varied = len(set(sizes)) > len(column.cells) / 2 and not column.is_dated
    return bool(is_varied and sizes.max() > 3 * np.median(sizes))


def _may_recover(column: ColumnSample, unknown: Sequence[ColumnSample]) -> bool:
    said = mentions(column.name)
    return (
        column in unknown and not column.says and bool(said & _RECOVERIES) and "reserve" not in said
    )


def _offer_recoveries(columns: Sequence[ColumnSample], guesses: DraftSettings) -> None:
    """Ask whether to subtract these columns, leaving out one that is the total of the others."""
    totals = [
        c for c in columns if len(columns) > 2 and _nearly_equal(2 * _sum([c]), _sum(columns))
    ]
    totals = [column for column in totals if np.nansum(abs(column.numbers)) > 0]
    if names := [column.name for column in columns if column not in totals[:1]]:
        key = guesses.key("recoveries")
        text = f"Should {toml(names)} be subtracted from the payments?"
        if key in guesses.values:
            guesses.offer(text, key, names)
        else:
            guesses.ask(text, key, [one_or_list(names)])


def _ask_about_further_parts(
    standard: str, way: Sum, words: set[str], unused: Sequence[ColumnSample], guesses: DraftSettings
) -> None:
    """Where an amount is a sum of parts, ask about similarly named columns that it leaves out."""
    if not any(map(_part, way)):
        return
    rest = [c for c in unused if c not in way and mentions(c.name) & words]
    rest = [c for c in rest if not c.says or (_part(c) and _part(c) not in map(_part, way))]
    if names := [column.name for column in rest]:
        guesses.ask(f"Is {toml(names)} a part of {standard} too? If so, add it to that list.")


def kind_of(column: ColumnSample, is_transactions: bool) -> str | None:
    """By its heading, whether a column is paid, recoveries, case_estimate or incurred."""
    said = column.says
    core = said - _QUALIFIERS - PARTS
    if core & _RECOVERIES:
        return "recoveries" if core <= _RECOVERIES | {"paid", "payment", "entry"} else None
    if core and core <= {"paid", "payment"}:
        return "paid"
    if is_transactions and core <= {"transaction", "settlement"} and said & {"amount", *PARTS}:
        return "paid"
    is_reported = core == {"report"} and not said & {"claim", "claims"}
    if is_reported or core in ({"incurred"}, {"incurred", "reserve"}, {"incurred", "report"}):
        return "incurred"
    return "case_estimate" if core == {"reserve"} else None


def _candidate_sums(columns: Sequence[ColumnSample]) -> list[Sum]:
    """The different sums of columns that could be the full amount: a total, or its parts."""
    ways: list[Sum] = []
    for basis in dict.fromkeys(map(_basis, columns)):
        on_basis = [column for column in columns if _basis(column) == basis]
        unsplit = [column for column in on_basis if not _part(column)]
        parts = tuple(column for column in on_basis if _part(column))
        if len({_part(column) for column in parts}) < len(parts):
            ways += [(column,) for column in unsplit or parts]
            continue
        totals = [c for c in unsplit if c.says & {"total"} and "loss" not in c.says]
        totals = totals or [c for c in unsplit if parts and _nearly_equal(_sum([c]), _sum(parts))]
        if totals or not parts:
            ways += [(column,) for column in totals or unsplit]
            continue
        for column in unsplit:  # "Paid loss" leaves out "Paid expense"; plain "Paid" may not.
            is_part = column.says & {"loss", "claim", "claims"} or (
                (abs(_sum(parts)) > abs(_sum([column])) + 1).mean() > 0.05
            )
            ways += [(column, *parts)] if is_part else [(column,), (column, *parts)]
        if not unsplit:
            ways.append(parts)
    return [
        way
        for i, way in enumerate(ways)
        if not any(_are_duplicates(way, earlier) for earlier in ways[:i])
    ]


def _basis(column: ColumnSample) -> frozenset[str]:
    return column.says & {"net", "change", "cumulative"}


def _part(column: ColumnSample) -> frozenset[str]:
    return column.says & (PARTS | {"subrogation", "salvage"})


def _that_add_up(ways: dict[str, list[Sum]], recoveries: Sum) -> list[tuple[Sum, Sum, Sum]]:
    """The choices in which incurred is paid plus the case estimate, before or after recoveries."""
    choices = product(ways["paid"][:8], ways["case_estimate"][:8], ways["incurred"][:8])
    return [
        (paid, case, incurred)
        for paid, case, incurred in choices
        if _nearly_equal(_sum(paid + case), _sum(incurred))
        or (
            recoveries
            and _nearly_equal(abs(_sum(paid + case) - _sum(incurred)), abs(_sum(recoveries)))
        )
    ]


def _choose(standard: str, ways: Sequence[Sum], guesses: DraftSettings) -> Sum:
    """Map the only sum, or the column of the standard name. Otherwise ask, and return ()."""
    # A close reads a column of the standard name whether or not the settings name it.
    named = [way for way in ways if [c.name.strip().lower() for c in way] == [standard]]
    if len(ways) == 1 or named:
        way = (named or ways)[0]
        note = "added up" if len(way) > 1 else ""
        if others := [toml(_names(other)) for other in ways if other is not way]:
            note = f"it could also be {' or '.join(others)}"
        guesses.map(standard, [column.name for column in way], note)
        return way
    if ways:
        guesses.ask(
            f"{standard} could be {' or '.join(toml(_names(way)) for way in ways)}. Choose one.",
            guesses.key(standard),
            [_names(way) for way in ways],
            stops=standard == "paid",
        )
    return ()


def _map_recoveries(
    recoveries: Sum, paid: Sum, case: Sum, incurred: Sum, guesses: DraftSettings
) -> None:
    """A close takes the recoveries off both paid and incurred, so both must be before them."""
    amounts = _sum(recoveries)
    is_net = {"paid": _says(paid, "net")}
    if incurred and paid:
        is_net["incurred"] = _is_net(incurred, paid + case, abs(amounts), is_net["paid"])
    if all(is_net.values()):
        return
    names = [column.name for column in recoveries]
    is_negative = bool(np.nansum(amounts) < 0)
    if not is_negative:
        guesses.map("recoveries", names, "subtracted; remove this if the payments are net already")
    elif not paid:
        guesses.ask(f"The recoveries in {toml(names)} are negative. List them with the payments.")
        return
    for standard in (standard for standard, net in is_net.items() if net != is_negative):
        note = "the recoveries are negative" if is_negative else "it is net, so they are added back"
        guesses.map(standard, guesses.names(standard) + names, note)


def _is_net(incurred: Sum, paid_and_case: Sum, recovered: Vector, is_paid_net: bool) -> bool:
    """Whether incurred is net of recoveries: by the claims that have any, or else by its name."""
    gap = _sum(incurred) - _sum(paid_and_case)
    rest = (gap - recovered if is_paid_net else gap)[recovered > 2]
    net, gross = (abs(rest + recovered[recovered > 2]) < 1).sum(), (abs(rest) < 1).sum()
    if net != gross:
        return bool(net > gross)
    return _says(incurred, "net") or (is_paid_net and not _says(incurred, "gross"))


def _names(way: Sum) -> str | list[str]:
    return one_or_list([column.name for column in way])


def _says(way: Sum, notion: str) -> bool:
    return any(notion in column.says for column in way)


def _sum(columns: Sequence[ColumnSample]) -> Vector:
    total: Vector = np.sum([column.numbers for column in columns], axis=0)
    return total


def _are_duplicates(first: Sum, second: Sum) -> bool:
    """Whether the sums agree in the sample and share a basis. Else later rows may differ."""
    is_alike = _basis(first[0]) == _basis(second[0])
    return is_alike and np.allclose(_sum(first), _sum(second), rtol=0, atol=0.005, equal_nan=True)


def _nearly_equal(first: Vector, second: Vector) -> bool:
    """Whether the amounts are equal but for rounding, in over 98% of the rows."""
    return bool((abs(first - second) > 1.5).mean() < 0.02)
