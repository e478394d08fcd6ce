"""Tests of what triangles hold against their cells: increments or positions, and which measure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Vector, ratio
from runoff.warehouse.formats.input_schemas import Amount
from runoff.warehouse.questions import Answer, Question, Value
from runoff.warehouse.readers.roles import role_answers, sheet_key
from runoff.warehouse.triangles.tables import Terms, TriangleTable

FEW = 3
"""So many cells or steps at least must show a thing."""
_AGES, _STARTS = 2**11, 2**16
_NOUNS = {"paid": "payments", "incurred": "incurred amounts", "case_estimate": "case estimates"}


@dataclass(frozen=True, eq=False)
class Series:
    """One measure of one table, sorted by line, origin and age. A key holds those three."""

    table: TriangleTable
    measure: Amount
    is_incremental: bool | None
    keys: Integers
    amounts: Vector

    @classmethod
    def of(cls, table: TriangleTable, measure: Amount, terms: Terms, lines: dict[str, int]) -> Self:
        cells = table.cells
        line = np.array([lines.setdefault(name, len(lines)) for name in cells.line.tolist()])
        amounts = cells.figures[measure]
        filled = ~np.isnan(amounts)
        keys = (line * _STARTS + cells.start) * _AGES + np.minimum(cells.age, _AGES - 1)
        keys, first = np.unique(keys[filled], return_index=True)
        stated = terms.settings.is_incremental(table.label, measure)
        return cls(table, measure, stated, keys, amounts[filled][first])

    @property
    def firsts(self) -> Integers:
        """Where each origin starts."""
        return np.flatnonzero(np.diff(self.keys // _AGES, prepend=-1))

    @property
    def positions(self) -> Vector:
        if not self.is_incremental:
            return self.amounts
        total, firsts = self.amounts.cumsum(), self.firsts
        before = (total - self.amounts)[firsts]
        return total - np.repeat(before, np.diff(firsts, append=len(total)))

    @property
    def cumulated(self) -> Self:
        return replace(self, amounts=self.positions, is_incremental=False)

    @property
    def steps(self) -> tuple[Vector, Vector]:
        """The amounts as they stand, before and after each step of age."""
        follows = np.diff(self.keys // _AGES) == 0
        return self.amounts[:-1][follows], self.amounts[1:][follows]

    @property
    def kept(self) -> float:
        """How much of its highest amount an older origin has at its last age."""
        lasts = np.append(self.firsts[1:], len(self.keys)) - 1
        ages = self.keys[lasts] % _AGES
        older = ages >= np.median(ages)
        highest = np.maximum.reduceat(self.amounts, self.firsts)
        return float(ratio(self.amounts[lasts][older].sum(), highest[older].sum(), otherwise=1.0))

    @property
    def often_falls(self) -> bool:
        """A third of the moves are falls of over a fifth.

        Payments by short periods may decay more gently: half the moves fall, and little is left.
        """
        before, after = self.steps
        moves, falls = (before != after).sum(), (before > 0) & (after < before)
        if (falls & (after < 0.8 * before)).sum() >= max(moves / 3, FEW):
            return True
        decays = falls.sum() >= max(moves / 2, 2 * FEW) and self.kept < 0.4
        return bool(decays and self.measure != "incurred")

    @property
    def builds_up(self) -> bool:
        """Over years the amounts hardly ever fall steeply, and end near their highest."""
        before, after = self.steps
        ages = np.unique(self.keys % _AGES)
        is_long = len(before) >= 2 * FEW and (ages[-1] >= 48 or len(ages) >= 12)
        return bool(is_long and self.kept > 0.8 and (after < 0.8 * before).mean() <= 0.1)

    def __str__(self) -> str:
        noun = "amounts" if self.table.has_one_measure else _NOUNS[self.measure]
        return f"the {noun} of {self.table.name}"


def require_meaning(tables: Sequence[TriangleTable], terms: Terms) -> None:
    """Raise the first question that the cells put to the settings."""
    lines: dict[str, int] = {}
    every = [Series.of(table, m, terms, lines) for table in tables for m in table.measures]
    every = [series for series in every if series.amounts.any()]
    for series in every:
        _require_kind(series, every, terms)
    payments = [series for series in every if series.measure == "paid"]
    for series in every:
        if series.measure != "paid" and terms.tests(series.measure):
            for paid in payments:
                _require_measure(series, paid, _kind_answer(series, True, every, terms))
    if terms.tests("lines"):
        _require_separate_lines([series for series in every if series.table.has_one_measure])
    if terms.in_project and terms.tests("lines"):
        _require_no_total(payments, list(lines))


def _require_kind(series: Series, every: list[Series], terms: Terms) -> None:
    """Increments or positions."""
    measure, stated = series.measure, series.is_incremental
    if not terms.tests(measure):
        return
    confirm = ("triangles", measure)
    as_other_kind = _kind_answer(series, not stated, every, terms)
    if measure == "case_estimate":
        negative = (series.amounts < 0).sum()
        looks_incremental = negative >= max((series.amounts != 0).sum() / 4, FEW)
        if looks_incremental != bool(stated) and (
            not stated or (not negative and series.often_falls)
        ):
            evidence = "are never negative" if stated else "are often negative"
            kind = "balances" if stated else "changes of the estimates"
            text = f"{_sentence(series)} {evidence}, so they seem to be {kind}. Are they?"
            raise Question(text, [as_other_kind], confirm, is_settled=stated is None)
    elif stated and series.builds_up:
        raise Question(
            f"{_sentence(series)} build up and stay, so they seem to be cumulative, not "
            "increments. Are they?",
            [as_other_kind],
            confirm,
        )
    elif (
        stated
        and measure == "paid"
        and (added := series.cumulated).often_falls
        and added.kept < 0.5
    ):
        raise Question(
            f"Added up, {series} run down again with age, as case estimates do and payments do "
            "not. Are they changes of the case estimates?",
            [_measure_answer(series, "case_estimate")],
            confirm,
        )
    elif not stated and series.often_falls and (stated is None or _runs_down(series, every)):
        # Beside cumulative amounts, what runs down to nothing may as well be case estimates.
        beside = [
            other for other in every if other is not series and other.measure != "case_estimate"
        ]
        is_alone = all(other.often_falls for other in beside)
        says_paid = measure == "paid" and not series.table.is_by_default
        is_settled = stated is None and (
            says_paid or (is_alone and not _shares_file(series, beside))
        )
        answers = [
            as_other_kind,
            *([] if is_settled else [_measure_answer(series, "case_estimate")]),
        ]
        if measure == "incurred" and not is_settled and (series.amounts >= 0).all():
            answers.reverse()
        others = "" if is_settled else ", or case estimates"
        raise Question(
            f"{_sentence(series)} fall so often that they seem to be increments{others}. Are they?",
            answers,
            confirm,
            is_settled,
        )


def _runs_down(series: Series, every: list[Series]) -> bool:
    """Beyond doubt. Incurred may fall far, and is better judged by the payments beside it."""
    if series.measure == "paid":
        return series.kept < 0.5
    return series.kept < 0.25 and all(other.measure != "paid" for other in every)


def _shares_file(series: Series, others: list[Series]) -> bool:
    return series.table.is_by_default and any(other.table.is_by_default for other in others)


def _sentence(series: Series) -> str:
    return "T" + str(series)[1:]


def _kind_answer(series: Series, is_incremental: bool, every: list[Series], terms: Terms) -> Answer:
    """The plainest setting that gives this series its kind, and leaves the others right."""
    table, settings = series.table, terms.settings

    def looks_alike(other: Series) -> bool:
        return other is series or other.often_falls == is_incremental

    has_own = (
        table.label in settings.sheets and settings.sheets[table.label].incremental is not None
    )
    sums = [other for other in every if other.measure != "case_estimate"]
    is_plain = not (
        has_own or series.measure == "case_estimate" or isinstance(settings.incremental, dict)
    )
    if is_plain and all(map(looks_alike, sums)):
        return {"triangles.incremental": is_incremental}
    if has_own or len(table.measures) == 1:
        return {sheet_key(table.label, "incremental"): is_incremental}
    kinds: dict[str, bool] = {m: bool(settings.is_incremental("", m)) for m in table.measures}
    return {"triangles.incremental": kinds | {series.measure: is_incremental}}


def _measure_answer(series: Series, measure: Amount) -> Answer:
    """The setting that makes the series another measure."""
    if series.table.has_one_measure:
        return {sheet_key(series.table.label, "measure"): measure}
    if series.measure not in series.table.headings:  # A column names each row's measure.
        return {}
    return {
        f"triangles.columns.{measure}": series.table.headings[series.measure],
        f"triangles.columns.{series.measure}": None,
    }


def _require_measure(series: Series, paid: Series, as_increments: Answer) -> None:
    """Incurred lies above paid and nears it. Case estimates run down."""
    keys, here, there = np.intersect1d(series.keys, paid.keys, return_indices=True)
    amounts, payments = series.positions[here], paid.positions[there]
    paying = payments > 0
    if paying.sum() < FEW:
        return
    confirm = ("triangles", series.measure)
    swapped = {**_measure_answer(series, "paid"), **_only_set(_measure_answer(paid, "incurred"))}
    oldest = paying & (keys % _AGES == (keys % _AGES)[paying].max())
    at_the_end = amounts[oldest].sum() / payments[oldest].sum()
    below = (amounts < 0.99 * payments)[paying].mean()
    above = (amounts > 1.01 * payments)[paying].mean()
    if series.measure == "case_estimate":
        if below <= 0.01 and at_the_end < (1.05 if paying.sum() < 2 * FEW else 1.5):
            raise Question(
                f"{_sentence(series)} are never below the payments, and near them with age, so "
                "they seem to be incurred, not case estimates. Are they?",
                [_measure_answer(series, "incurred")],
                confirm,
                is_settled=not series.table.has_one_measure,
            )
        if above < 0.02 and at_the_end > 0.7 and series.cumulated.builds_up:
            raise Question(
                f"{_sentence(series)} are taken as case estimates, but build up towards {paid}. "
                "Are they the payments, and those incurred?",
                [swapped],
                confirm,
            )
    elif below > 0.5 and above < 0.02 and at_the_end > 0.5:
        raise Question(
            f"{_sentence(series)} are taken as incurred, but lie below the payments. Have the two "
            "changed places?",
            [swapped],
            confirm,
        )
    elif below > 0.9 and at_the_end < 0.2 and not series.often_falls:
        raise Question(
            f"{_sentence(series)} are taken as incurred, but are only {at_the_end:.1%} of the "
            "payments. Are they claim counts, to be left out, or in another unit?",
            role_answers(series.table.label, ["none"]) if series.table.has_one_measure else [],
            confirm,
        )
    is_balance = bool((series.amounts >= 0).all())
    ends_low = (is_balance and max(at_the_end, series.kept) < 0.8) or (
        series.often_falls and at_the_end < 0.4
    )
    ends_high = series.is_incremental and is_balance and series.often_falls and at_the_end > 1.5
    if series.measure == "incurred" and ((below > 0.25 and ends_low) or ends_high):
        answers = [_measure_answer(series, "case_estimate")]
        raise Question(
            f"{_sentence(series)} are taken as incurred, but end at {at_the_end:.0%} of the "
            "payments of the oldest origin. Are they case estimates"
            + ("?" if series.is_incremental else ", or increments?"),
            answers if series.is_incremental else [*answers, as_increments],
            confirm,
        )


def _only_set(answer: Answer) -> dict[str, Value]:
    return {key: value for key, value in answer.items() if value is not None}


def _require_separate_lines(sheets: list[Series]) -> None:
    """Two tables of one file that are taken for two lines may be one line's paid and incurred."""
    by_file: dict[str, list[Series]] = {}
    for series in sheets:
        by_file.setdefault(series.table.name.partition(", sheet ")[0], []).append(series)
    lines_with = {(s.table.cells.line[0], s.measure) for s in sheets}
    for paid, other in (pair for file in by_file.values() for pair in permutations(file, 2)):
        line, other_line = paid.table.cells.line[0], other.table.cells.line[0]
        is_open = other.table.is_by_default or (other_line, "paid") not in lines_with
        if paid.measure != "paid" or not is_open or (line, "incurred") in lines_with:
            continue
        cells = _STARTS * _AGES
        if not np.array_equal(paid.keys % cells, other.keys % cells) or len(paid.keys) < 2 * FEW:
            continue
        ages, payments, amounts = paid.keys % _AGES, paid.positions, other.positions
        first, last = (
            ratio(amounts[ages == age].sum(), payments[ages == age].sum())
            for age in (ages.min(), ages.max())
        )
        label = other.table.label
        if (amounts >= 0.999 * payments).all() and last < 1.2 and first > last + 0.1:
            raise Question(
                f"{other.table.name} lies above {paid.table.name} and nears it with age, as the "
                "incurred of the same line would. Is it that?",
                [
                    {
                        sheet_key(paid.table.label, "measure"): "paid",
                        sheet_key(label, "measure"): "incurred",
                        sheet_key(paid.table.label, "line"): line,
                        sheet_key(label, "line"): line,
                    }
                ],
                ("triangles", "lines"),
            )
        is_counted = (amounts % 1 == 0).all() and 0 < last < 0.02 and first > 1.2 * last
        if other.table.is_by_default and is_counted:
            raise Question(
                f"{other.table.name} has small whole numbers that develop sooner than the amounts "
                f"of {paid.table.name}, as claim counts would. Is it to be left out?",
                role_answers(label, ["none"]),
                ("triangles", "lines"),
            )


def _require_no_total(payments: list[Series], lines: list[str]) -> None:
    """A line that is the sum of all the others would count them twice."""
    if not payments:
        return
    keys, first = np.unique(np.concatenate([s.keys for s in payments]), return_index=True)
    amounts = np.concatenate([series.positions for series in payments])[first]
    line, cell = np.divmod(keys, _STARTS * _AGES)
    paid_by_line = np.bincount(line, abs(amounts))
    if np.count_nonzero(paid_by_line) < 3:  # Of two equal lines, neither is a total.
        return
    cell = np.unique(cell, return_inverse=True)[1]
    largest = line == paid_by_line.argmax()
    total, rest = (np.bincount(cell, amounts * part) for part in (largest, ~largest))
    if len(total) >= FEW and np.allclose(
        total, rest, rtol=1e-4, atol=len(lines) / 2 * (abs(total).max() > 1000)
    ):
        name = lines[line[largest][0]]
        table = next(s.table for s in payments if name in s.table.cells.line)
        is_whole = (table.cells.line == name).all()
        raise Question(
            f'The line "{name}" in {table.name} is the sum of the other lines, and would count '
            "them twice. Is it their total?" + ("" if is_whole else " If so, remove its rows."),
            role_answers(table.label, ["none"]) if is_whole else [],
            ("triangles", "lines"),
        )
