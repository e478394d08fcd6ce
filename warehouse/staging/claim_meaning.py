"""Tests of the claims' mapping against their cells: the calendar, the key, and each amount.

Each test names its evidence, and needs `FEW` claims or steps at least to show it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd
from typing import Any

from runoff.models.core.periods import PERIOD_LENGTHS, Calendar, month_of
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, records, script
from runoff.warehouse.formats.input_schemas import CLAIM_FORMS
from runoff.warehouse.questions import Answer, Point, Question
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.staging.ingest import Load

FEW = 3

type Evidence = dict[str, Any]


@dataclass(frozen=True)
class ClaimFile:
    """A file's mapping, for the words of a question and its answer."""

    name: str
    headings: dict[str, str | list[str]]
    settings: Settings

    @property
    def is_ledger(self) -> bool:
        return bool(self.headings.keys() & {"transaction_date", "development"})

    def __getitem__(self, column: str) -> str:
        heading = self.headings.get(column, column)
        names = [heading] if isinstance(heading, str) else heading
        return " + ".join(f'"{name}"' for name in names)

    def remapped(self, **moves: str) -> Answer:
        """The answer that makes each standard column, by keyword, another."""
        moved = {old: new for old, new in moves.items() if old in self.headings}
        return {f"claims.columns.{old}": None for old in moved} | {
            f"claims.columns.{new}": self.headings[old] for old, new in moved.items()
        }

    def ask(self, point: Point, text: str, *answers: Answer, is_settled: bool = False) -> None:
        if point not in self.settings.claims.confirmed:
            raise Question(f"{self.name}: {text}", answers, ("claims", point), is_settled)


def _files(db: Connection, loads: Sequence[Load], settings: Settings) -> list[ClaimFile]:
    """In the order of the table `files`."""
    return [
        ClaimFile(load.file, describe(db, load.path).headings, settings)
        for form in CLAIM_FORMS
        for load in loads
        if load.kind == form
    ]


def require_calendar(db: Connection, loads: Sequence[Load], settings: Settings) -> None:
    """Dates that mark off longer periods than the calendar's cannot fill its shorter ones."""
    calendar = settings.periods
    for load in (load for load in loads if load.kind in CLAIM_FORMS):
        if (months := describe(db, load.path).accident_months) > calendar.months:
            ClaimFile(load.file, {}, settings).ask(
                "calendar",
                f"the accidents are dated by periods of {months} months, and the calendar has "
                f"periods of {calendar.months}. Is the book kept by the longer ones?",
                {"calendar.months": months},
                is_settled=True,
            )
    stamps = records(
        db,
        """select line, arg_min(file, load) as file, count(*) as transactions,
            list(distinct transaction_date order by transaction_date) as days
        from stated_transactions join files using (load)
        where transaction_date is not null
        group by line having count(distinct month(transaction_date)) <= 4 order by line""",
    )
    for row in stamps:
        days = row["days"]
        months = gcd(12, *(month_of(day) - month_of(days[0]) for day in days))
        are_ends = all(map(Calendar(1).is_end, days))
        is_regular = are_ends or len({day.day for day in days}) == 1
        if not is_regular or len(days) < 2 or row["transactions"] < max(10, 2 * len(days)):
            continue
        fits = months <= calendar.months or months not in PERIOD_LENGTHS
        answer = {} if fits else {"calendar.months": months}
        is_shifted = are_ends and months >= calendar.months and not calendar.is_end(days[-1])
        if is_shifted and months in PERIOD_LENGTHS:
            answer["calendar.year_end"] = days[-1].month
        if answer:
            ClaimFile(row["file"], {}, settings).ask(
                "calendar",
                f"the transactions of {row['line']} are all dated {months} months apart, as on "
                f"{days[-2]} and {days[-1]}. The calendar has months = {calendar.months} and "
                f"year_end = {calendar.year_end}, so its periods would not hold what was paid in "
                "them. Is the book kept by those dates?",
                answer,
                is_settled=True,
            )


def require_meaning(db: Connection, loads: Sequence[Load], settings: Settings) -> None:
    """Raise the first question that the records up to the valuation date put to the settings."""
    if not (files := _files(db, loads, settings)):
        return
    _require_extracts(db, files[0])
    _require_lasting_keys(db, files)
    for evidence in records(db, script(__package__, "transaction_evidence")):
        _require_transactions(evidence, files[evidence["load"]])
    for evidence in records(db, script(__package__, "amount_evidence")):
        if not evidence["rises"] and not evidence["reserved"]:
            continue
        file = files[-1] if len(files) == 1 else files[_last_load(db, evidence["line"])]
        tolerated = _tolerated(settings, evidence["line"])
        if "falling_paid" not in tolerated and not file.is_ledger:
            _require_cumulative(evidence, file)
        _require_case_estimates(evidence, file, "negative_amounts" in tolerated)


def _tolerated(settings: Settings, line: str | None = None) -> set[str]:
    """The oddities that the user has set a tolerance for, and so knows of."""
    lines = [line] if line else ["", *settings.lines]
    return {name for each in lines for name in settings.of_line(each).tolerance.model_fields_set}


def _last_load(db: Connection, line: str | None) -> int:
    query = """select load_at(max(last_address)) as load from history
        where coalesce(line::varchar = ?::varchar, true)"""
    return int(records(db, query, line)[0]["load"])


def _require_extracts(db: Connection, file: ClaimFile) -> None:
    """An extract at a period's end holds the claims that were there before it."""
    unused = """from all_extracts anti join extracts using (line, valuation_date)
        where valuation_date <= as_of() limit 1"""
    if not records(db, unused):
        return
    [claims] = records(
        db,
        """select count(*) as all_claims, count(*) filter (is_used) as used from (
            select bool_or(valuation_date in (select valuation_date from extracts)) as is_used
            from dated_claims where valuation_date <= as_of() group by line, claim_id
        )""",
    )
    if claims["all_claims"] >= 10 and 2 * claims["used"] < claims["all_claims"]:
        file.ask(
            "calendar",
            f"only {claims['used']:,} of {claims['all_claims']:,} claims have a row at a period's "
            f"end in {file['valuation_date']}, and the others would be lost. Is it the date of a "
            "transaction, and not of an extract?",
            file.remapped(valuation_date="transaction_date"),
        )


def _require_lasting_keys(db: Connection, files: list[ClaimFile]) -> None:
    """A claim keeps its key from row to row, and no other claim has it."""
    [keys] = records(
        db,
        """select count(*) as claims, count(*) filter (is_shared) as shared,
            min(load) filter (is_shared) as load, min(claim_id) filter (is_shared) as example
        from (
            -- A corrected accident date lies before the first transaction, and keeps the report.
            select claim_id, min(load) as load, min(accident_date) <> max(accident_date) and (
                min(reporting_date) <> max(reporting_date)
                or max(accident_date) > min(transaction_date)
            ) as is_shared
            from stated_transactions where line is not null and transaction_date <= as_of()
            group by line, claim_id
        )""",
    )
    if keys["shared"]:
        file, example = files[keys["load"]], keys["example"]
        is_rounded = len(example) > 15 and example.isdecimal() and not example[15:].strip("0")
        if is_rounded:
            file.ask(
                "claim_id",
                f"the claim {example} has several accident dates, and zeros after its 15th digit: "
                "Excel's rounding has merged claims. Export it again, with this column as text. "
                "Or is it one claim?",
            )
        elif keys["shared"] >= max(FEW, keys["claims"] / 10):
            key = file.headings.get("claim_id", "claim_id")
            parts = [*([key] if isinstance(key, str) else key), str(file.headings["accident_date"])]
            file.ask(
                "claim_id",
                f"{keys['shared']:,} of {keys['claims']:,} numbers in {file['claim_id']}, such as "
                f"{example}, have several accident dates. Are they different claims?",
                {"claims.columns.claim_id": parts},
                is_settled=True,
            )
    [rows] = records(
        db,
        """select count(*) as claims, count(distinct period_at(claim)) as extracts,
            count(*) filter (period_at(final_address) > period_at(claim)) as lasting,
            min(load_at(claim)) as load
        from identities""",
    )
    if rows["claims"] >= 10 and rows["extracts"] > 1 and not rows["lasting"]:
        [pairs] = records(
            db, "select count(distinct (line, accident_date, reporting_date)) as count from history"
        )
        file = files[rows["load"]]
        if pairs["count"] < 0.7 * rows["claims"]:
            file.ask(
                "claim_id",
                f"no number in {file['claim_id']} comes again at a later date, so each row would "
                "be a claim of its own. Does it number the rows? If so, name the claims' numbers.",
                {"claims.columns.claim_id": "your column"},
            )


def _require_transactions(steps: Evidence, file: ClaimFile) -> None:
    """Single payments go up and down, running totals do not; changes of an estimate do both."""
    rises, falls = steps["payment_rises"], steps["payment_falls"]
    is_varied = steps["distinct_rises"] >= 10 or steps["payment_repeats"] >= FEW
    never_falls = rises >= 10 and falls <= 0.05 * rises and steps["long_claims"] >= FEW
    single, running = steps["revised_if_single"], steps["revised_if_running"]
    if never_falls and is_varied and (running is None or running < single):
        file.ask(
            "paid",
            f"{file['payment']} is taken as single payments, but of a claim's later amounts "
            f"{rises:,} are higher than the one before and {falls:,} lower. Is it a running total?",
            file.remapped(payment="paid"),
        )
    falls, moves = steps["paid_falls"], steps["paid_falls"] + steps["paid_rises"]
    has_fallen = (steps["paid_fallen"] or 0) > 0.15 * (steps["paid_risen"] or 0)
    is_tolerated = "falling_paid" in _tolerated(file.settings)
    single, running = steps["paid_revised_if_single"], steps["paid_revised_if_running"]
    fits_estimates = steps["adds_up"] >= max(FEW, 10 * steps["stands"]) or (
        running is not None and single < running
    )
    is_single = fits_estimates or (falls >= 0.3 * moves and has_fallen)
    if falls >= max(FEW, 0.1 * moves) and is_single and not is_tolerated:
        file.ask(
            "paid",
            f"{file['paid']} is taken as a running total, but falls in {falls:,} of {moves:,} "
            "moves. Is it single payments?",
            file.remapped(paid="payment"),
        )
    changes = steps["changes"]
    never_lowers = steps["negative_changes"] <= 0.01 * changes
    if (
        steps["distinct_changes"] >= 10
        and changes >= 10
        and never_lowers
        and steps["change_falls"] > 0.3 * changes
    ):
        file.ask(
            "case_estimate",
            f"{file['case_change']} is taken as changes of the estimate, but hardly ever lowers "
            "it. Is it the estimate after each row?",
            file.remapped(case_change="case_estimate"),
        )


def _require_cumulative(book: Evidence, file: ClaimFile) -> None:
    falls, moves = book["falls"], book["falls"] + book["rises"]
    single, running = book["revised_if_single"], book["revised_if_running"]
    fits_estimates = running is not None and single < running and falls >= 0.1 * moves
    is_frequent = book["fallen"] > 0.5 * book["risen"] or falls >= max(0.4 * moves, 10)
    if falls >= FEW and (fits_estimates or is_frequent):
        swap = [file.remapped(paid="case_estimate", case_estimate="paid")]
        file.ask(
            "paid",
            f"{file['paid']} is taken as the payments to date, but falls in {falls:,} of {moves:,} "
            f"moves{_in_line(book)}. Does it hold each period's payments, or something else?",
            file.remapped(paid="payment", valuation_date="transaction_date"),
            *(swap if "case_estimate" in file.headings else []),
        )


def _require_case_estimates(book: Evidence, file: ClaimFile, may_be_negative: bool) -> None:
    """A case estimate runs down to nothing. Incurred runs to what is paid."""
    paying, equal = book["paying"], book["case_equals_paid"]
    has_case = "case_estimate" in file.headings
    # One amount that recurs may be a standard estimate, and equal a standard payment.
    are_equal = has_case and book["equal_amounts"] >= FEW
    if are_equal and equal >= max(FEW, 0.1 * paying) and book["case_below_paid"] <= 0.05 * paying:
        file.ask(
            "case_estimate",
            f"{file['case_estimate']} is taken as the case estimate, but it is hardly ever below "
            f"paid, and equals it on {equal:,} of {paying:,} claims{_in_line(book)}, as on settled "
            "ones. Is it incurred, which is paid plus the case estimate?",
            file.remapped(case_estimate="incurred"),
            is_settled=True,
        )
    reserved, equal = book["reserved"], book["paid_equals_case"]
    if (
        are_equal
        and equal >= max(10, 0.1 * reserved)
        and book["paid_below_case"] <= 0.01 * reserved
    ):
        file.ask(
            "paid",
            f"the payments in {file['paid' if 'paid' in file.headings else 'payment']} are never "
            f"below the case estimate, and equal it in {equal:,} rows{_in_line(book)}, as before a "
            "first payment. Are they incurred? If so, name the column of payments.",
            {"claims.columns.paid": "your column"},
        )
    dormant, stale = book["dormant"], book["dormant_with_case"]
    if book["dormant_amounts"] >= 10 and stale > 2 / 3 * dormant:
        column = next(c for c in ("case_estimate", "case_change", "incurred") if c in file.headings)
        file.ask(
            "case_estimate",
            f"by {file[column]}, {stale:,} of the {dormant:,} claims{_in_line(book)} that have not "
            "moved for two years still have a case estimate, where most would be settled. Is it "
            "incurred, or a first estimate that is never released?",
            *([file.remapped(case_estimate="incurred")] if has_case else []),
        )
    negative = book["negative_cases"]
    if may_be_negative or negative < max(FEW, 0.3 * (negative + reserved)):
        return
    share = f"{negative:,} of {negative + reserved:,} positions{_in_line(book)}"
    if has_case or "case_change" in file.headings:
        column = "case_estimate" if has_case else "case_change"
        file.ask(
            "case_estimate",
            f"the case estimates from {file[column]} are negative in {share}. Does it hold changes "
            "of the estimate, or credits? Give the estimates as positive amounts.",
            *([file.remapped(case_estimate="case_change")] if has_case and file.is_ledger else []),
        )
    elif "incurred" in file.headings:
        file.ask(
            "incurred",
            f"{file['incurred']} is taken as incurred, but is below paid in {share}. Is it the "
            "case estimate" + (", or has it changed places with paid?" if not reserved else "?"),
            file.remapped(incurred="case_estimate"),
            *([] if reserved else [file.remapped(incurred="paid", paid="incurred")]),
            is_settled=bool(reserved),
        )


def _in_line(evidence: Evidence) -> str:
    return "" if evidence["line"] is None else f" of {evidence['line']}"
