"""The layout and the columns of a user's table, from its header and its first rows."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import gcd

from runoff.models.periods import parse_label
from runoff.warehouse import dates
from runoff.warehouse.guesses import Guesses, toml
from runoff.warehouse.recognising_amounts import map_amounts
from runoff.warehouse.sample import MOST_CODES, Column
from runoff.warehouse.usual_names import letters, mentions, notions, rank, status_of

_MEANINGS = {
    "accident_date": "the date of the accident",
    "reporting_date": "the date on which the claim was reported",
    "valuation_date": "the date at which the amounts stand",
    "claim_id": "the claim's number",
    "origin": "the origin period, written as 2021, 2021Q3 or 2021-07",
}


def recognise(name: str, columns: Sequence[Column]) -> Guesses:
    def has(standard: str) -> bool:
        return bool(_candidates(columns, standard))

    ages = [c for c in columns if dates.age(c.name) is not None]
    if not has("accident_date") and (len(ages) > 1 or (has("origin") and has("age"))):
        return _triangle(name, columns, [] if has("age") else ages)
    return _claims(columns)


class _Table:
    """The columns that are not yet taken."""

    def __init__(self, columns: Sequence[Column], guesses: Guesses) -> None:
        self.free, self.guesses = list(columns), guesses

    def take(self, standard: str, candidates: Sequence[Column] | None = None) -> Column | None:
        """Map the best candidate. Between two that are as good, ask."""
        found = _candidates(self.free, standard) if candidates is None else candidates
        if not found:
            return None
        best = [c for c in found if _rank(c, standard) == _rank(found[0], standard)]
        # A close reads a column of the standard name whether or not the settings name it.
        best = [c for c in best if letters(c.name) == letters(standard)] or best
        if not all(_tell_the_same(best[0], other, standard) for other in best[1:]):
            names = [column.name for column in best]
            text = f"{standard} could be {' or '.join(map(toml, names))}. Choose one."
            self.guesses.ask(text, self.guesses.key(standard), names)
        else:
            others = [c for c in found if c not in best and not _is_taken_later(c, standard)]
            note = " or ".join(toml(column.name) for column in others)
            if best[0].name:  # A close finds the nameless corner of a wide triangle itself.
                self.guesses.map(standard, [best[0].name], note and f"it could also be {note}")
        self.free = [column for column in self.free if column not in best]
        return best[0]

    def require(self, standard: str, candidates: Sequence[Column] | None = None) -> Column | None:
        column = self.take(standard, candidates)
        if column is None:
            names = [c.name for c in self.free if c.could_be(standard) and not c.says][:6]
            text = f"Which column holds {_MEANINGS[standard]}?"
            self.guesses.ask(text, self.guesses.key(standard), names or ["your column"])
        return column


def _claims(columns: Sequence[Column]) -> Guesses:
    table = _Table(columns, guesses := Guesses())
    table.require("accident_date")
    reported = _candidates(table.free, "reporting_date")
    table.require("reporting_date", [c for c in reported if not c.is_month_ends] or reported)
    is_grouped = not _candidates(table.free, "claim_id") and bool(table.take("claims"))
    claim = None if is_grouped else table.require("claim_id")
    line = table.take("line")
    table.take("status", _best_known(table.free))
    valued = _candidates(table.free, "valuation_date")
    valued = [c for c in valued if c.is_month_ends or _rank(c, "valuation_date") < 2]
    moved = [c for c in _candidates(table.free, "transaction_date") if c not in valued]
    is_transactions = bool(moved) and not is_grouped and _moves(moved[0], claim, line, valued)
    if is_transactions:
        table.take("transaction_date", moved)
    else:
        table.require("valuation_date", valued)
    if is_grouped:
        for standard in ("largest", "sum_of_squares", "sum_of_logs", "sum_of_squared_logs"):
            table.take(standard)
    guesses.layout = (
        "grouped claims, a row for each group and valuation date"
        if is_grouped
        else "transactions, a row for each movement of a claim"
        if is_transactions
        else "snapshots, a row for each claim and valuation date"
    )
    table.take("actuarial_estimate")
    map_amounts(table.free, guesses, is_transactions)
    if is_transactions:
        _require_only_payments(table.free, guesses)
    if line is None:
        _offer_lines(table.free, guesses)
    return guesses


def _triangle(name: str, columns: Sequence[Column], wide: Sequence[Column]) -> Guesses:
    table = _Table([c for c in columns if c not in wide], guesses := Guesses("triangles"))
    origins = _candidates(table.free, "origin")
    if wide and not origins:
        origins = [c for c in table.free if c.could_be("origin")][:1]
    origin = table.require("origin", origins)
    line = table.take("line", _named(table.free, "line"))
    for standard in ("premium", "exposure"):
        table.take(standard)
    if wide:
        guesses.layout = "a triangle, with a row for each origin and a column for each age"
        ages = {_age(column.name) for column in wide}
        measure = "incurred" if mentions(name) & {"incurred", "report"} else "paid"
        guesses.guess("triangles.measure", measure, 'what the cells hold: "paid" or "incurred"')
        wide = sorted(wide, key=lambda column: _age(column.name))
        rows = [[c.numbers[i] for c in wide if c.cells[i]] for i in range(len(wide[0].cells))]
    else:
        guesses.layout = "a triangle, with a row for each origin and age"
        age = table.take("age")
        ages = {_age(cell) for cell in age.filled if dates.age(cell) is not None} if age else set()
        map_amounts(table.free, guesses, is_transactions=False)
        amounts = [
            c for c in columns if c.name in guesses.names("paid") + guesses.names("incurred")
        ]
        rows = _by_origin(amounts[0], line, origin, age) if amounts and origin and age else []
    steps = [step for row in rows for step in pairwise(row) if step[0] != step[1]]
    if sum(before > 0 and after < 0.8 * before for before, after in steps) >= max(
        len(steps) / 3, 3
    ):
        guesses.guess("triangles.incremental", True, "the amounts often fall")
    elif any("change" in notions(own) for own in guesses.names("paid")):
        guesses.guess("triangles.incremental", True, "by the column's name")
    spans = filter(None, map(parse_label, origin.filled if origin else []))
    length = gcd(12, *(months for _, months in spans))
    if ages and (not 0 < min(ages) < 1900 or (min(ages) == 1 < length and max(ages) < 60)):
        guesses.ask(
            "The ages seem to count periods or name years. In the file, give them in months from "
            f"the origin's start: {length}, {2 * length}, {3 * length} and so on."
        )
    else:
        months = gcd(length, *ages)
        guesses.guess("calendar.months", 1 if months == 2 else months, "from the origins and ages")
    return guesses


def _age(text: str) -> int:
    return int(dates.age(text) or 0)


def _by_origin(
    amount: Column, line: Column | None, origin: Column, age: Column
) -> list[list[float]]:
    rows = defaultdict(list)
    for i in age.numbers.argsort():
        if amount.cells[i]:
            rows[line and line.cells[i], origin.cells[i]].append(amount.numbers[i])
    return list(rows.values())


def _rank(column: Column, standard: str) -> int:
    return rank(column.name, standard) or 0


def _named(columns: Sequence[Column], standard: str) -> list[Column]:
    named = [column for column in columns if rank(column.name, standard) is not None]
    return sorted(named, key=lambda column: _rank(column, standard))


def _candidates(columns: Sequence[Column], standard: str) -> list[Column]:
    named = _named(columns, standard)
    fit = [column for column in named if column.could_be(standard)]
    # A close names the cells that it cannot read in a column of the standard name.
    return fit or [column for column in named if letters(column.name) == letters(standard)]


def _is_taken_later(column: Column, standard: str) -> bool:
    return standard == "accident_date" and rank(column.name, "reporting_date") is not None


def _tell_the_same(one: Column, other: Column, standard: str) -> bool:
    """Equal dates and numbers, or a code and its description."""
    if standard not in ("claim_id", "line", "status"):
        return one.cells == other.cells
    pairs = set(zip(one.cells, other.cells, strict=True))
    return len(pairs) == len(set(one.cells)) == len(set(other.cells))


def _best_known(columns: Sequence[Column]) -> list[Column]:
    found = _candidates(columns, "status")
    return [column for column in found if any(map(status_of, set(column.filled)))] or found


def _moves(day: Column, claim: Column | None, line: Column | None, valued: list[Column]) -> bool:
    """Whether the rows are transactions, and not snapshots with the date of the last payment."""
    if claim is None or (not valued and _rank(day, "transaction_date") == 0):
        return not valued
    keys = list(zip(*(c.cells for c in [claim, line, *valued[:1]] if c), strict=True))
    return len(set(keys)) < 0.9 * len(keys)


def _require_only_payments(columns: Sequence[Column], guesses: Guesses) -> None:
    """One amount beside a column of kinds would add reserves and recoveries to the payments."""
    paid = guesses.names("paid")
    has_others = guesses.names("case_estimate") or guesses.names("recoveries")
    if len(paid) != 1 or has_others:
        return
    [amount, *_] = [column for column in columns if column.name == paid[0]]
    for column in (c for c in columns if len(set(c.filled)) <= MOST_CODES and c is not amount):
        codes = {c for c, n in zip(column.cells, amount.numbers, strict=True) if n > 0}
        alien = {"reserve", "recovery", "subrogation", "salvage"}
        if odd := [code for code in sorted(codes) if mentions(code) & alien]:
            guesses.unmap("paid")
            guesses.ask(
                f"{toml(amount.name)} is not only payments: {toml(column.name)} has rows of "
                f"{', '.join(map(toml, odd))}. In the file, give payments, recoveries and changes "
                "of the estimate a column each. Map them as payment, recoveries and case_change.",
                guesses.key("payment"),
                ["your column"],
            )
            return


def _offer_lines(columns: Sequence[Column], guesses: Guesses) -> None:
    note = "No column of lines was recognised, so all claims are in one line."
    texts = [c for c in columns if not c.is_number and not c.is_date and c.could_be("line")]
    if names := [c.name for c in texts if 1 < len(set(c.filled)) <= MOST_CODES][:6]:
        guesses.ask(f"{note} If one of these holds them, name it.", guesses.key("line"), names)
