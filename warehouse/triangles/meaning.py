"""Tests of the settings against a triangle's cells: incremental or cumulative, and which measure.

Each `_require_...` function is one test, and raises a `Question` if the cells contradict the
settings. `require_meaning` runs them in order, and docs/meaning.md lists them for users.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import cast

import numpy as np

from runoff.models.core.arrays import ratio
from runoff.warehouse.formats.input_schemas import Amount
from runoff.warehouse.questions import Answer, Point, Question
from runoff.warehouse.readers.roles import role_answers, sheet_key
from runoff.warehouse.rows import grouped
from runoff.warehouse.triangles.evidence import (
    FEW,
    KEY_AGES,
    KEY_STARTS,
    AgainstPaid,
    Series,
)
from runoff.warehouse.triangles.tables import TriangleContext, TriangleTable

# The shape of one series. "Remaining" is `Series.share_remaining`.
REMAINING_IF_RUN_DOWN = {"paid": 0.5, "incurred": 0.25}
NEGATIVE_IF_CHANGES = 0.25
"""Changes of case estimates are negative in at least this share of the cells that are not zero."""

# A series against the payments. "Final ratio" is `AgainstPaid.final_ratio`.
NEVER_BELOW, NEVER_ABOVE = 0.01, 0.02
OFTEN, MOSTLY, NEARLY_ALWAYS = 0.25, 0.5, 0.9
"""These five are shares of the cells that have payments."""
FINAL_RATIO_OF_INCURRED, FINAL_RATIO_OF_INCURRED_IF_FEW = 1.5, 1.05
"""Incurred ends below this multiple of paid. The second is for a triangle of few cells."""
FINAL_RATIO_IF_PAID_AS_CASE, FINAL_RATIO_IF_SWAPPED = 0.7, 0.5
"""Payments that are taken for another measure end above this share of what is taken as paid."""
FINAL_RATIO_OF_COUNTS = 0.2
FINAL_RATIO_OF_BALANCES, FINAL_RATIO_IF_FALLING = 0.8, 0.4
"""Case estimates end below this share of paid. The second applies even if some are negative."""

# Two sheets that are taken for two lines. The ratios are of one sheet to the other's payments.
SHEET_NOT_BELOW = 0.999
SHEET_LAST_RATIO_OF_INCURRED = 1.2
SHEET_CONVERGENCE = 0.1
"""The ratio of incurred to paid falls by more than this from the first age to the last."""
SHEET_LAST_RATIO_OF_COUNTS = 0.02
SHEET_LEAD_OF_COUNTS = 1.2
"""Counts develop sooner than paid: the first age's ratio is over this multiple of the last's."""


def require_meaning(tables: Sequence[TriangleTable], context: TriangleContext) -> None:
    """Run the tests that the user has not confirmed, and raise the first question."""
    lines: dict[str, int] = {}
    all_series = [
        Series.of(table, measure, context, lines) for table in tables for measure in table.measures
    ]
    all_series = [series for series in all_series if series.amounts.any()]
    tested = [series for series in all_series if context.tests(series.measure)]
    payments = [series for series in all_series if series.measure == "paid"]

    for series in tested:
        if series.measure == "case_estimate":
            _require_signs_fit_case_estimates(series, all_series, context)
        elif series.is_incremental:
            _require_increments_do_not_build_up(series, all_series, context)
            _require_added_payments_do_not_run_down(series)
        else:
            _require_cumulative_rarely_falls(series, all_series, context)

    for series, paid in product(tested, payments):
        if series.measure == "paid" or (compared := AgainstPaid.of(series, paid)) is None:
            continue
        if series.measure == "case_estimate":
            _require_case_estimates_are_not_incurred(compared)
            _require_case_estimates_are_not_payments(compared)
        else:
            _require_incurred_is_not_swapped_with_paid(compared)
            _require_incurred_is_not_counts(compared)
            _require_incurred_is_not_case_estimates(compared, all_series, context)

    if context.tests("lines"):
        for paid, sheet in _sheets_that_may_be_one_line(all_series):
            _require_sheet_is_not_incurred(sheet, paid)
            _require_sheet_is_not_counts(sheet, paid)
        if context.in_project:
            _require_no_total(payments, list(lines))


def _require_signs_fit_case_estimates(
    series: Series, all_series: list[Series], context: TriangleContext
) -> None:
    """Changes of case estimates are often negative, and balances are not."""
    stated = series.is_incremental
    negative, nonzero = int((series.amounts < 0).sum()), int((series.amounts != 0).sum())
    if stated:
        is_contradicted = not negative and series.often_falls
        evidence, kind = "are never negative", "balances"
    else:
        is_contradicted = negative >= max(NEGATIVE_IF_CHANGES * nonzero, FEW)
        evidence, kind = "are often negative", "changes of the estimates"
    if is_contradicted:
        raise Question(
            f"{_capitalised(series)} {evidence}, so they seem to be {kind}. Are they?",
            [_incremental_answer(series, not stated, all_series, context)],
            _confirmed(series),
            is_settled=stated is None,
        )


def _require_increments_do_not_build_up(
    series: Series, all_series: list[Series], context: TriangleContext
) -> None:
    if series.builds_up:
        raise Question(
            f"{_capitalised(series)} build up and stay, so they seem to be cumulative, not "
            "increments. Are they?",
            [_incremental_answer(series, False, all_series, context)],
            _confirmed(series),
        )


def _require_added_payments_do_not_run_down(series: Series) -> None:
    if series.measure != "paid":
        return
    added = series.cumulated
    if added.often_falls and added.share_remaining < REMAINING_IF_RUN_DOWN["paid"]:
        raise Question(
            f"Added up, {series} run down again with age, as case estimates do and payments do "
            "not. Are they changes of the case estimates?",
            [_measure_answer(series, "case_estimate")],
            _confirmed(series),
        )


def _require_cumulative_rarely_falls(
    series: Series, all_series: list[Series], context: TriangleContext
) -> None:
    """Amounts that often fall are increments or case estimates.

    If the settings say that they are cumulative, they are questioned only if they also run down.
    """
    is_unstated = series.is_incremental is None
    if not (series.often_falls and (is_unstated or _clearly_runs_down(series, all_series))):
        return
    # Beside cumulative amounts, what runs down to nothing may as well be case estimates.
    peers = [peer for peer in all_series if peer is not series and peer.measure != "case_estimate"]
    all_fall = all(peer.often_falls for peer in peers)
    several_by_default = series.table.is_by_default and any(
        peer.table.is_by_default for peer in peers
    )
    is_named_paid = series.measure == "paid" and not series.table.is_by_default
    is_settled = is_unstated and (is_named_paid or (all_fall and not several_by_default))
    answers = [_incremental_answer(series, True, all_series, context)]
    if not is_settled:
        answers.append(_measure_answer(series, "case_estimate"))
        if series.measure == "incurred" and (series.amounts >= 0).all():
            answers.reverse()
    alternative = "" if is_settled else ", or case estimates"
    raise Question(
        f"{_capitalised(series)} fall so often that they seem to be increments{alternative}. "
        "Are they?",
        answers,
        _confirmed(series),
        is_settled,
    )


def _clearly_runs_down(series: Series, all_series: list[Series]) -> bool:
    """Incurred may rightly fall far, so where there are payments it is judged by those instead."""
    if series.measure == "incurred" and any(peer.measure == "paid" for peer in all_series):
        return False
    return series.share_remaining < REMAINING_IF_RUN_DOWN[series.measure]


def _require_case_estimates_are_not_incurred(compared: AgainstPaid) -> None:
    series = compared.series
    has_few = compared.cells < 2 * FEW
    highest = FINAL_RATIO_OF_INCURRED_IF_FEW if has_few else FINAL_RATIO_OF_INCURRED
    if compared.share_below <= NEVER_BELOW and compared.final_ratio < highest:
        raise Question(
            f"{_capitalised(series)} are never below the payments, and near them with age, so "
            "they seem to be incurred, not case estimates. Are they?",
            [_measure_answer(series, "incurred")],
            _confirmed(series),
            is_settled=not series.table.has_one_measure,
        )


def _require_case_estimates_are_not_payments(compared: AgainstPaid) -> None:
    series = compared.series
    if (
        compared.share_above < NEVER_ABOVE
        and compared.final_ratio > FINAL_RATIO_IF_PAID_AS_CASE
        and series.cumulated.builds_up
    ):
        raise Question(
            f"{_capitalised(series)} are taken as case estimates, but build up towards "
            f"{compared.paid}. Are they the payments, and those incurred?",
            [_swap_answer(compared)],
            _confirmed(series),
        )


def _require_incurred_is_not_swapped_with_paid(compared: AgainstPaid) -> None:
    series = compared.series
    if (
        compared.share_below > MOSTLY
        and compared.share_above < NEVER_ABOVE
        and compared.final_ratio > FINAL_RATIO_IF_SWAPPED
    ):
        raise Question(
            f"{_capitalised(series)} are taken as incurred, but lie below the payments. Have the "
            "two changed places?",
            [_swap_answer(compared)],
            _confirmed(series),
        )


def _require_incurred_is_not_counts(compared: AgainstPaid) -> None:
    series, final_ratio = compared.series, compared.final_ratio
    if (
        compared.share_below > NEARLY_ALWAYS
        and final_ratio < FINAL_RATIO_OF_COUNTS
        and not series.often_falls
    ):
        raise Question(
            f"{_capitalised(series)} are taken as incurred, but are only {final_ratio:.1%} of the "
            "payments. Are they claim counts, to be left out, or in another unit?",
            _count_answers(series) if series.table.has_one_measure else [],
            _confirmed(series),
        )


def _require_incurred_is_not_case_estimates(
    compared: AgainstPaid, all_series: list[Series], context: TriangleContext
) -> None:
    """Case estimates end far below paid; or far above it, if they are added up as increments."""
    series, final_ratio = compared.series, compared.final_ratio
    is_balance = bool((series.amounts >= 0).all())
    ends_low = (
        is_balance and max(final_ratio, series.share_remaining) < FINAL_RATIO_OF_BALANCES
    ) or (series.often_falls and final_ratio < FINAL_RATIO_IF_FALLING)
    ends_high = (
        series.is_incremental
        and is_balance
        and series.often_falls
        and final_ratio > FINAL_RATIO_OF_INCURRED
    )
    if (compared.share_below > OFTEN and ends_low) or ends_high:
        answers = [_measure_answer(series, "case_estimate")]
        if not series.is_incremental:
            answers.append(_incremental_answer(series, True, all_series, context))
        raise Question(
            f"{_capitalised(series)} are taken as incurred, but end at {final_ratio:.0%} of the "
            "payments of the oldest origin. Are they case estimates"
            + ("?" if series.is_incremental else ", or increments?"),
            answers,
            _confirmed(series),
        )


def _sheets_that_may_be_one_line(all_series: list[Series]) -> Iterator[tuple[Series, Series]]:
    """Pairs of a paid table whose line has no incurred, and another of its file and shape."""
    sheets = [series for series in all_series if series.table.has_one_measure]
    by_file = grouped(sheets, lambda series: series.table.name.partition(", sheet ")[0])
    present = {(series.table.cells.line[0], series.measure) for series in sheets}
    per_line = KEY_STARTS * KEY_AGES
    for in_file in by_file.values():
        for paid, sheet in permutations(in_file, 2):
            if paid.measure != "paid" or (paid.table.cells.line[0], "incurred") in present:
                continue
            if not sheet.table.is_by_default and (sheet.table.cells.line[0], "paid") in present:
                continue
            same_cells = np.array_equal(paid.keys % per_line, sheet.keys % per_line)
            if same_cells and len(paid.keys) >= 2 * FEW:
                yield paid, sheet


def _first_and_last_ratio(sheet: Series, paid: Series) -> tuple[float, float]:
    """The sheet / paid at the youngest age and at the oldest. The two have the same cells."""
    ages = paid.keys % KEY_AGES
    first, last = (
        float(ratio(sheet.cumulative[ages == age].sum(), paid.cumulative[ages == age].sum()))
        for age in (ages.min(), ages.max())
    )
    return first, last


def _require_sheet_is_not_incurred(sheet: Series, paid: Series) -> None:
    first, last = _first_and_last_ratio(sheet, paid)
    is_above = (sheet.cumulative >= SHEET_NOT_BELOW * paid.cumulative).all()
    if is_above and last < SHEET_LAST_RATIO_OF_INCURRED and first > last + SHEET_CONVERGENCE:
        line = paid.table.cells.line[0]
        as_one_line = {
            sheet_key(paid.table.label, "measure"): "paid",
            sheet_key(sheet.table.label, "measure"): "incurred",
            sheet_key(paid.table.label, "line"): line,
            sheet_key(sheet.table.label, "line"): line,
        }
        raise Question(
            f"{sheet.table.name} lies above {paid.table.name} and nears it with age, as the "
            "incurred of the same line would. Is it that?",
            [as_one_line],
            ("triangles", "lines"),
        )


def _require_sheet_is_not_counts(sheet: Series, paid: Series) -> None:
    first, last = _first_and_last_ratio(sheet, paid)
    are_small_integers = (sheet.cumulative % 1 == 0).all() and 0 < last < SHEET_LAST_RATIO_OF_COUNTS
    if sheet.table.is_by_default and are_small_integers and first > SHEET_LEAD_OF_COUNTS * last:
        raise Question(
            f"{sheet.table.name} has small whole numbers that develop sooner than the amounts "
            f"of {paid.table.name}, as claim counts would. Is it that, or to be left out?",
            _count_answers(sheet),
            ("triangles", "lines"),
        )


def _require_no_total(payments: list[Series], lines: list[str]) -> None:
    """A line that is the sum of all the others would count them twice."""
    if not payments:
        return
    keys, first = np.unique(np.concatenate([series.keys for series in payments]), return_index=True)
    amounts = np.concatenate([series.cumulative for series in payments])[first]
    line, cell = np.divmod(keys, KEY_STARTS * KEY_AGES)
    paid_by_line = np.bincount(line, abs(amounts))
    if np.count_nonzero(paid_by_line) < 3:  # Of two equal lines, neither is a total.
        return
    cell = np.unique(cell, return_inverse=True)[1]
    largest = line == paid_by_line.argmax()
    total, rest = (np.bincount(cell, amounts * part) for part in (largest, ~largest))
    # Large amounts may each have been rounded to a whole number.
    rounding = len(lines) / 2 if abs(total).max() > 1000 else 0.0
    if len(total) >= FEW and np.allclose(total, rest, rtol=1e-4, atol=rounding):
        name = lines[line[largest][0]]
        table = next(series.table for series in payments if name in series.table.cells.line)
        fills_table = (table.cells.line == name).all()
        raise Question(
            f'The line "{name}" in {table.name} is the sum of the other lines, and would count '
            "them twice. Is it their total?" + ("" if fills_table else " If so, remove its rows."),
            role_answers(table.label, ["none"]) if fills_table else [],
            ("triangles", "lines"),
        )


def _confirmed(series: Series) -> tuple[str, Point]:
    """The setting that lifts the tests of a series of amounts."""
    return "triangles", cast(Amount, series.measure)


def _count_answers(series: Series) -> list[Answer]:
    return role_answers(series.table.label, ["none", "reported_claims", "closed_claims"])


def _capitalised(series: Series) -> str:
    return "T" + str(series)[1:]


def _incremental_answer(
    series: Series, is_incremental: bool, all_series: list[Series], context: TriangleContext
) -> Answer:
    """The simplest setting that makes this series incremental or not, and suits the others."""
    table, settings = series.table, context.settings

    def looks_alike(peer: Series) -> bool:
        return peer is series or peer.often_falls == is_incremental

    is_set_for_sheet = (
        table.label in settings.sheets and settings.sheets[table.label].incremental is not None
    )
    paid_and_incurred = [peer for peer in all_series if peer.measure != "case_estimate"]
    can_set_for_all = not (
        is_set_for_sheet
        or series.measure == "case_estimate"
        or isinstance(settings.incremental, dict)
    )
    if can_set_for_all and all(map(looks_alike, paid_and_incurred)):
        return {"triangles.incremental": is_incremental}
    if is_set_for_sheet or len(table.measures) == 1:
        return {sheet_key(table.label, "incremental"): is_incremental}
    kinds: dict[str, bool] = {
        measure: bool(settings.is_incremental("", measure)) for measure in table.measures
    }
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


def _swap_answer(compared: AgainstPaid) -> Answer:
    """The settings that make the series paid, and what was taken as paid incurred."""
    as_incurred = _measure_answer(compared.paid, "incurred")
    return {
        **_measure_answer(compared.series, "paid"),
        **{key: value for key, value in as_incurred.items() if value is not None},
    }
