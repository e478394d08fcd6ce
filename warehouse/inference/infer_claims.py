"""The layout and the columns of a table of claims, from its header and its first rows."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from runoff.warehouse.inference.candidates import Unassigned, candidates, named, rank_of
from runoff.warehouse.inference.draft_settings import MOST_CHOICES, DraftSettings, OpenPoint
from runoff.warehouse.inference.infer_amounts import kind_of, map_amounts
from runoff.warehouse.readers.column_sample import MOST_CODES, ColumnSample, mixed_kinds_problem
from runoff.warehouse.readers.synonyms import letters, mentions, rank, status_of
from runoff.warehouse.readers.wide import NUMBER

_LAYOUTS = {
    "grouped": "grouped claims, a row for each group and valuation date",
    "transactions": "transactions, a row for each movement of a claim",
    "snapshots": "snapshots, a row for each claim and valuation date",
    "settled": "settled claims, a row for each",
    "wide": "claims, a row for each and a column for each development period",
}


def infer_claim_columns(columns: Sequence[ColumnSample]) -> DraftSettings:
    table = Unassigned(columns, guesses := DraftSettings(columns=columns))
    claim_ids = candidates(columns, "claim_id")
    accident = table.require("accident_date", _accidents(columns, claim_ids[:1]))
    reported = candidates(table.free, "reporting_date")
    report = table.take("reporting_date", [c for c in reported if not c.is_month_ends] or reported)
    delay = None if report else table.take("reporting_delay")
    is_grouped = not claim_ids and bool(report) and bool(table.take("claims"))
    claim = None if is_grouped else table.take("claim_id")
    line = table.take("line")
    status = table.take("status", _status_candidates(table.free))
    layout, day = _layout(table, claim, line, status, is_grouped)
    guesses.layout = _LAYOUTS[layout]
    if layout in ("grouped", "snapshots") and day is None:
        _ask_for_valuation_date(table.free, guesses)
    if layout not in ("grouped", "settled") and claim is None:
        unique = [c for c in table.free if len(set(c.filled)) == len(c.cells) and c.is_whole]
        claim = table.require("claim_id", unique[:1] if layout == "wide" else [])
    if claim and accident:
        _complete_key(table, claim, accident, line, day if layout == "snapshots" else None)
    if not (report or delay):
        _ask_for_reporting_date(table.free, guesses)
    if is_grouped:
        for standard in ("largest", "sum_of_squares", "sum_of_logs", "sum_of_squared_logs"):
            table.take(standard)
    table.take("actuarial_estimate")
    if layout == "wide":
        _map_series(table)
    else:
        is_transactions = layout in ("transactions", "settled")
        map_amounts(table.free, guesses, is_transactions, by_cells=layout == "settled")
    if layout == "transactions":
        _require_only_payments(table.free, guesses)
    if line is None:
        _ask_for_line(table.free, guesses)
    return guesses


def _accidents(
    columns: Sequence[ColumnSample], claim: Sequence[ColumnSample]
) -> list[ColumnSample]:
    """The candidates for the accident date, by name.

    Failing that, the only column of years that is constant within a claim, and typically less than
    ten years before one that varies.
    """
    by_name = candidates(columns, "accident_date") or [
        column for column in candidates(columns, "origin") if column.is_dated
    ]
    if by_name or not claim:
        return by_name
    kept = [c for c in columns if c.is_years and not _varies(c, claim) and not _is_background(c)]
    varying = [c for c in columns if c.is_years and _varies(c, claim)]
    near = [c for c in kept if any(np.median(v.numbers - c.numbers) < 10 for v in varying)]
    return near if len(near) == 1 else []


def _is_background(column: ColumnSample) -> bool:
    """Whether the heading dates a birth, a building or a policy, and so nothing of the claim."""
    return bool(re.search("birth|born|dob|built|policy|underw|uw", letters(column.name)))


def _varies(column: ColumnSample, key: Sequence[ColumnSample | None]) -> bool:
    """Whether `column` differs between some rows that have the same key."""
    keys = [part.cells for part in key if part]
    return len(set(zip(*keys, column.cells, strict=True))) > len(set(zip(*keys, strict=True)))


def _layout(
    table: Unassigned,
    claim: ColumnSample | None,
    line: ColumnSample | None,
    status: ColumnSample | None,
    is_grouped: bool,
) -> tuple[str, ColumnSample | None]:
    """Tell which of `_LAYOUTS` the table has, and map and return the column that dates its rows."""
    valued = candidates(table.free, "valuation_date")
    valued = [c for c in valued if c.is_month_ends or rank_of(c, "valuation_date") < 2]
    moved = [c for c in candidates(table.free, "transaction_date") if c not in valued]
    if is_grouped:
        return "grouped", table.take("valuation_date", valued)
    if moved and _is_transaction_date(moved[0], claim, line, valued) and claim:
        return "transactions", table.take("transaction_date", moved)
    if valued:
        return "snapshots", table.take("valuation_date", valued)
    if payment_series(table.free):
        return "wide", None
    if claim and len(set(claim.cells)) < 0.9 * len(claim.cells):
        if years := [c for c in table.free if c.is_years and _varies(c, [claim])]:
            return "transactions", table.take("transaction_date", years)
        counted = [c for c in candidates(table.free, "age") if c.is_whole and _varies(c, [claim])]
        if counted := [c for c in counted if letters(c.name) != "age" or c.numbers.min() <= 1]:
            return "transactions", table.take("development", counted)
    elif settled := _settlement_dates(table.free, claim, status, moved):
        note = "the file has no open claims"
        table.guesses.guess("claims.settled_only", True, note)
        return "settled", table.take("transaction_date", settled)
    if moved and _is_transaction_date(moved[0], claim, line, valued):
        return "transactions", table.take("transaction_date", moved)
    return "snapshots", None


def _settlement_dates(
    columns: Sequence[ColumnSample],
    claim: ColumnSample | None,
    status: ColumnSample | None,
    moved: list[ColumnSample],
) -> list[ColumnSample]:
    """The candidates for the settlement date, if the table lists only settled claims.

    There are none if it has open claims, or estimates beside its payments, as a loss run does.
    """
    kinds = {kind_of(column, is_transactions=False) for column in columns if column.is_number}
    has_open = status and any(status_of(code) != "closed" for code in set(status.filled))
    if has_open or ("paid" in kinds and kinds & {"case_estimate", "incurred"}):
        return []
    full = [c for c in columns if c.is_dated and len(c.filled) >= 0.98 * len(c.cells)]
    if by_name := [column for column in full if column in named(full, "settlement_date")]:
        return [column for column in by_name if column.is_date] or by_name
    unnamed = [c for c in full if c.is_date and not c.says and not _is_background(c)]
    is_only_date = claim is None and not moved and len(unnamed) == 1
    return unnamed if is_only_date and len(set(unnamed[0].filled)) > 1 else []


def _complete_key(
    table: Unassigned,
    claim: ColumnSample,
    accident: ColumnSample,
    line: ColumnSample | None,
    valued: ColumnSample | None,
) -> None:
    """Extend the claim key where the claim number alone is not one claim.

    The claimant is added if a claim has several, and the accident date if numbers recur.
    Transactions need more evidence than snapshots, since a few changed dates may be corrections.
    """
    key, guesses = [claim], table.guesses
    claimants = sorted(named(table.free, "claimant"), key=lambda column: not column.is_whole)
    for part in [*claimants[:1], accident]:
        rest = [column.cells for column in (*key, line, valued) if column]
        rows = len(set(zip(*rest, part.cells, strict=True)))
        told_apart = rows - len(set(zip(*rest, strict=True)))
        if told_apart >= (max(3, rows / (50 if valued else 5)) if part is accident else 1):
            key.append(part)
    if len(key) > 1 and guesses.names("claim_id"):
        guesses.map("claim_id", [c.name for c in key], "the number alone is not one claim")
        table.free = [column for column in table.free if column not in key]


def _series(columns: Sequence[ColumnSample]) -> dict[str, list[ColumnSample]]:
    """Runs of columns such as Pay00, Pay01 and Pay02, by their pattern."""
    runs: dict[str, dict[int, ColumnSample]] = defaultdict(dict)
    for column in columns:
        if parts := re.fullmatch(r"(\D*)(\d{1,4})(\D*)", column.name.strip()):
            runs[f"{parts[1]}{NUMBER}{parts[3]}"][int(parts[2])] = column
    return {
        pattern: [run[number] for number in sorted(run)]
        for pattern, run in runs.items()
        if len(run) >= 3
        and (min(run) in (0, 1, 12) or min(run) > 1900)
        and len(set(np.diff(sorted(run)))) == 1
        if all(column.is_number or not column.filled for column in run.values())
    }


def _as_one(pattern: str, run: list[ColumnSample]) -> ColumnSample:
    return ColumnSample(pattern, tuple(cell for column in run for cell in column.cells))


def payment_series(columns: Sequence[ColumnSample]) -> list[str]:
    """The runs of columns named for payments; or else, if no column is, the only run of amounts."""
    runs = {pattern: _as_one(pattern, run) for pattern, run in _series(columns).items()}
    if by_name := [p for p, run in runs.items() if kind_of(run, is_transactions=True) == "paid"]:
        return by_name
    amounts = [
        p
        for p, run in runs.items()
        if len(set(run.filled)) > 10 and not mentions(p) - {"age", "year"}
    ]
    has_paid = any(kind_of(column, is_transactions=False) == "paid" for column in columns)
    return amounts if len(amounts) == 1 and not has_paid else []


def _map_series(table: Unassigned) -> None:
    guesses, payments, series = table.guesses, payment_series(table.free), _series(table.free)
    runs = [_as_one(pattern, run) for pattern, run in series.items()]
    alike = [run for run in runs if len(series[run.name]) == len(series[payments[0]])]
    if kind_of(next(run for run in runs if run.name == payments[0]), is_transactions=True):
        map_amounts(alike, guesses, is_transactions=True)
    else:
        guesses.map("paid", payments)
    for run in alike:
        meaning = status_of(run.name.replace(NUMBER, ""))
        if meaning in ("open", "closed") and set(run.filled) <= {"0", "1"}:
            guesses.map("status", [run.name])
            opposite = "closed" if meaning == "open" else "open"
            guesses.guess(f"claims.status.{meaning}", ["1"])
            guesses.guess(f"claims.status.{opposite}", ["0"])
            return
    guesses.unmap("status")  # A single column has today's, and not that of each period.


def _status_candidates(columns: Sequence[ColumnSample]) -> list[ColumnSample]:
    usual = candidates(columns, "status")
    return [column for column in usual if any(map(status_of, set(column.filled)))] or usual


def _is_transaction_date(
    day: ColumnSample,
    claim: ColumnSample | None,
    line: ColumnSample | None,
    valued: list[ColumnSample],
) -> bool:
    """Whether the rows are transactions, and not snapshots with the date of the last payment."""
    if claim is None or (not valued and rank_of(day, "transaction_date") == 0):
        return not valued
    keys = list(zip(*(c.cells for c in [claim, line, *valued[:1]] if c), strict=True))
    return len(set(keys)) < 0.9 * len(keys)


def _require_only_payments(columns: Sequence[ColumnSample], guesses: DraftSettings) -> None:
    """One amount beside a column of kinds would add reserves and recoveries to the payments."""
    paid = guesses.names("paid")
    has_others = guesses.names("case_estimate") or guesses.names("recoveries")
    if len(paid) != 1 or has_others:
        return
    [amount, *_] = [column for column in columns if column.name == paid[0]]
    if problem := mixed_kinds_problem(amount, columns):
        guesses.unmap("paid")
        guesses.ask(problem, guesses.key("payment"), ["your column"], stops=True)


def _ask_for_valuation_date(columns: Sequence[ColumnSample], guesses: DraftSettings) -> None:
    """Ask for it, offering the columns that hold a few month ends. A claim's dates are many."""
    few = (c for c in columns if len(set(c.filled)) <= max(len(c.cells) / 5, 1) and not c.says)
    names = [c.name for c in few if c.could_be("valuation_date") and c.is_month_ends][:MOST_CHOICES]
    text = (
        "No column has the date at which the amounts stand. It can go into a column "
        "valuation_date, into the name of the file or sheet, as 2025-12-31, or here."
    )
    guesses.to_do.append(
        OpenPoint(
            text, [{guesses.key("valuation_date"): name} for name in names], True, is_for_date=True
        )
    )


def _ask_for_reporting_date(columns: Sequence[ColumnSample], guesses: DraftSettings) -> None:
    dated = [c for c in columns if c.could_be("reporting_date") and not _is_background(c)]
    if names := [column.name for column in dated if not column.says][:MOST_CHOICES]:
        guesses.ask(
            "Which column holds the date on which the claim was reported? Without one, a claim "
            "counts as reported when it is first seen.",
            guesses.key("reporting_date"),
            names,
        )


def _ask_for_line(columns: Sequence[ColumnSample], guesses: DraftSettings) -> None:
    note = "No column of lines was recognised, so all claims are in one line."
    texts = [c for c in columns if not c.is_number and not c.is_dated and c.could_be("line")]
    texts = [column for column in texts if rank(column.name, "claimant") is None]
    if names := [c.name for c in texts if 1 < len(set(c.filled)) <= MOST_CODES][:MOST_CHOICES]:
        guesses.ask(f"{note} If one of these holds them, name it.", guesses.key("line"), names)
