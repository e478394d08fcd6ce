"""Tests of the settings against the claim records: the calendar, the claim key, and each amount.

Each `_require_...` function is one test, and raises a `Question` if the records contradict the
settings. `require_calendar` and `require_meaning` run them in order, and docs/meaning.md lists them
for users. The counts come from sql/transaction_evidence.sql and sql/amount_evidence.sql.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd
from typing import Any

from runoff.models.core.periods import PERIOD_LENGTHS, Calendar, month_of
from runoff.warehouse.config.claim_parts import written_sum
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, records, script
from runoff.warehouse.formats.input_schemas import CLAIM_FORMS, SUMMED
from runoff.warehouse.questions import Answer, Point, Question, Value, amount_key
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.staging.ingest import Load, claim_loads

FEW, MANY = 3, 10
"""A test needs at least this many claims or movements as evidence; `MANY` where it is weaker."""
NEVER, HARDLY_EVER = 0.01, 0.05
"""The shares of exceptions that still count as "never" and as "hardly ever"."""

SOME_FALLS = 0.1
"""Cumulative paid is questioned if this share of its movements are falls, and the case estimates
fit single payments better."""
MANY_FALLS_IN_TRANSACTIONS, FALLEN_IN_TRANSACTIONS = 0.3, 0.15
"""Without that, transactions need both: falls / movements, and amount fallen / amount risen."""
MANY_FALLS_IN_SNAPSHOTS, FALLEN_IN_SNAPSHOTS = 0.4, 0.5
"""The same two ratios for snapshots, where either is enough."""
FALLS_OF_BALANCES = 0.3
"""A case estimate is lower than the one before in over this share of a claim's later rows."""
EQUAL_IF_INCURRED = 0.1
"""Incurred equals paid (when settled), or the case estimate (before a payment), in this share."""
DORMANT_WITH_CASE = 2 / 3
"""Of the claims that have not moved for two years, up to this share may have a case estimate."""
NEGATIVE_CASES = 0.3
"""Case estimates are questioned if this share of those that are not zero are negative."""
DISTINCT_DATES_IF_REPEATED = 0.7
"""With fewer distinct (line, accident date, reporting date) per claim number, claims recur."""

type Evidence = dict[str, Any]
"""A row of one of the two evidence queries."""


@dataclass(frozen=True)
class ClaimFile:
    """A file's column mapping. `file["paid"]` is the user's heading for paid, in quotes."""

    name: str
    headings: dict[str, str | list[str]]
    settings: Settings

    @property
    def has_transactions(self) -> bool:
        return bool(self.headings.keys() & {"transaction_date", "development"})

    def __getitem__(self, column: str) -> str:
        return written_sum(column, self.headings.get(column, column), self.settings.claims.amounts)

    def remapped(self, **moves: str) -> Answer:
        """The answer that maps columns anew: with paid="payment", paid's column becomes payment."""
        moved = {old: new for old, new in moves.items() if old in self.headings}
        amounts = self.settings.claims.amounts
        of_amounts = {old: moved.pop(old) for old in SUMMED if amounts and old in moved}
        answer: dict[str, Value | None] = {f"claims.columns.{old}": None for old in moved}
        answer |= {f"claims.columns.{new}": self.headings[old] for old, new in moved.items()}
        for name, amount in amounts.items():
            if of_amounts and of_amounts.keys() <= amount.columns.keys():
                stated = amount.model_dump(exclude_defaults=True)
                answer[amount_key(name)] = {of_amounts.get(k, k): it for k, it in stated.items()}
        return answer

    def with_other_payments(self) -> Answer:
        """The answer that names another column of payments, in each amount that has an estimate."""
        if not (amounts := self.settings.claims.amounts):
            return {"claims.columns.paid": "your column"}
        return {
            amount_key(name): amount.model_dump(exclude_defaults=True)
            | {"paid" if "paid" in self.headings else "payment": "your column"}
            for name, amount in amounts.items()
            if amount.case_estimate
        }

    def ask(self, point: Point, text: str, *answers: Answer, is_settled: bool = False) -> None:
        """Raise the question, unless the user has confirmed `point`."""
        if point not in self.settings.claims.confirmed:
            raise Question(f"{self.name}: {text}", answers, ("claims", point), is_settled)


def _files(loads: Sequence[Load], settings: Settings) -> list[ClaimFile]:
    """The claim files, in the order of the SQL table `files`."""
    return [
        ClaimFile(load.file, describe(load.path).headings, settings) for load in claim_loads(loads)
    ]


def require_calendar(db: Connection, loads: Sequence[Load], settings: Settings) -> None:
    """Dates that mark off longer periods than the calendar's cannot fill its shorter ones."""
    _require_accident_periods_fit_calendar(loads, settings)
    if _has_transactions(loads):
        _require_transaction_dates_fit_calendar(db, settings)


def require_meaning(db: Connection, loads: Sequence[Load], settings: Settings) -> None:
    """Test the records up to the valuation date, and raise the first question."""
    if not (files := _files(loads, settings)):
        return
    _require_rows_at_period_ends(db, files[0])
    if _has_transactions(loads):
        _require_one_accident_per_claim(db, files)
    _require_claim_numbers_recur(db, files)
    if _has_transactions(loads):
        _require_meaning_of_transactions(db, files, settings)
    for evidence in records(db, script(__package__, "amount_evidence")):
        file = files[evidence["load"]]
        tolerated = _tolerated(settings, evidence["line"])
        if "falling_paid" not in tolerated and not file.has_transactions:
            _require_cumulative_paid_in_snapshots(evidence, file)
        _require_case_estimate_is_not_incurred(evidence, file)
        _require_paid_is_not_incurred(evidence, file)
        _require_dormant_claims_are_released(evidence, file)
        if "negative_amounts" not in tolerated:
            _require_few_negative_case_estimates(evidence, file)


def _has_transactions(loads: Sequence[Load]) -> bool:
    return any(load.kind == "transactions" for load in loads)


def _require_meaning_of_transactions(
    db: Connection, files: list[ClaimFile], settings: Settings
) -> None:
    for evidence in records(db, script(__package__, "transaction_evidence")):
        file = files[evidence["load"]]
        _require_payments_are_not_cumulative(evidence, file)
        if "falling_paid" not in _tolerated(settings):
            _require_cumulative_paid_in_transactions(evidence, file)
        _require_case_changes_are_not_balances(evidence, file)


def _require_accident_periods_fit_calendar(loads: Sequence[Load], settings: Settings) -> None:
    calendar = settings.periods
    for load in (load for load in loads if load.kind in CLAIM_FORMS):
        if (months := describe(load.path).accident_months) > calendar.months:
            ClaimFile(load.file, {}, settings).ask(
                "calendar",
                f"the accidents are dated by periods of {months} months, and the calendar has "
                f"periods of {calendar.months}. Is the book kept by the longer ones?",
                {"calendar.months": months},
                is_settled=True,
            )


def _require_transaction_dates_fit_calendar(db: Connection, settings: Settings) -> None:
    """Transactions that are all dated at regular intervals are totals of such periods."""
    calendar = settings.periods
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
        if not is_regular or len(days) < 2 or row["transactions"] < max(MANY, 2 * len(days)):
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


def _tolerated(settings: Settings, line: str | None = None) -> set[str]:
    """The checks for which the user has set a tolerance, in `line` or else in any line."""
    lines = [line] if line else ["", *settings.lines]
    return {
        name
        for line_name in lines
        for name in settings.of_line(line_name).tolerance.model_fields_set
    }


def _require_rows_at_period_ends(db: Connection, file: ClaimFile) -> None:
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
    if claims["all_claims"] >= MANY and 2 * claims["used"] < claims["all_claims"]:
        file.ask(
            "calendar",
            f"only {claims['used']:,} of {claims['all_claims']:,} claims have a row at a period's "
            f"end in {file['valuation_date']}, and the others would be lost. Is it the date of a "
            "transaction, and not of an extract?",
            file.remapped(valuation_date="transaction_date"),
        )


def _require_one_accident_per_claim(db: Connection, files: list[ClaimFile]) -> None:
    """A tenth of the claim numbers with several accidents are questioned; one, if it is rounded."""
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


def _require_claim_numbers_recur(db: Connection, files: list[ClaimFile]) -> None:
    """A claim keeps its number from one extract to the next, as a row number does not."""
    [rows] = records(
        db,
        """select count(*) as claims, min(first_period) < max(first_period) as has_several_extracts,
            count_if(period > first_period) as lasting, min(load_at(claim)) as load
        from latest""",
    )
    if rows["claims"] >= MANY and rows["has_several_extracts"] and not rows["lasting"]:
        [pairs] = records(
            db, "select count(distinct (line, accident_date, reporting_date)) as count from history"
        )
        file = files[rows["load"]]
        if pairs["count"] < DISTINCT_DATES_IF_REPEATED * rows["claims"]:
            file.ask(
                "claim_id",
                f"no number in {file['claim_id']} comes again at a later date, so each row would "
                "be a claim of its own. Does it number the rows? If so, name the claims' numbers.",
                {"claims.columns.claim_id": "your column"},
            )


def _require_payments_are_not_cumulative(evidence: Evidence, file: ClaimFile) -> None:
    """Single payments go up and down from one to the next. A running total only goes up."""
    rises, falls = evidence["payment_rises"], evidence["payment_falls"]
    is_varied = evidence["distinct_rises"] >= MANY or evidence["payment_repeats"] >= FEW
    never_falls = rises >= MANY and falls <= HARDLY_EVER * rises and evidence["long_claims"] >= FEW
    single, running = evidence["revised_if_single"], evidence["revised_if_running"]
    if never_falls and is_varied and (running is None or running < single):
        file.ask(
            "paid",
            f"{file['payment']} is taken as single payments, but of a claim's later amounts "
            f"{rises:,} are higher than the one before and {falls:,} lower. Is it a running total?",
            file.remapped(payment="paid"),
        )


def _require_cumulative_paid_in_transactions(evidence: Evidence, file: ClaimFile) -> None:
    """Paid that often falls, or fits the estimates better as single payments, is not cumulative."""
    falls, moves = evidence["paid_falls"], evidence["paid_falls"] + evidence["paid_rises"]
    has_fallen = (evidence["paid_fallen"] or 0) > FALLEN_IN_TRANSACTIONS * (
        evidence["paid_risen"] or 0
    )
    single, running = evidence["paid_revised_if_single"], evidence["paid_revised_if_running"]
    fits_estimates = evidence["adds_up"] >= max(FEW, 10 * evidence["stands"]) or (
        running is not None and single < running
    )
    is_single = fits_estimates or (falls >= MANY_FALLS_IN_TRANSACTIONS * moves and has_fallen)
    if falls >= max(FEW, SOME_FALLS * moves) and is_single:
        file.ask(
            "paid",
            f"{file['paid']} is taken as a running total, but falls in {falls:,} of {moves:,} "
            "moves. Is it single payments?",
            file.remapped(paid="payment"),
        )


def _require_case_changes_are_not_balances(evidence: Evidence, file: ClaimFile) -> None:
    """Changes of a case estimate must sometimes be negative, or it would never be released."""
    changes = evidence["changes"]
    never_lowers = evidence["negative_changes"] <= NEVER * changes
    if (
        evidence["distinct_changes"] >= MANY
        and changes >= MANY
        and never_lowers
        and evidence["change_falls"] > FALLS_OF_BALANCES * changes
    ):
        file.ask(
            "case_estimate",
            f"{file['case_change']} is taken as changes of the estimate, but hardly ever lowers "
            "it. Is it the estimate after each row?",
            file.remapped(case_change="case_estimate"),
        )


def _require_cumulative_paid_in_snapshots(evidence: Evidence, file: ClaimFile) -> None:
    """Paid that often falls, or fits the estimates better as single payments, is not cumulative."""
    falls, moves = evidence["falls"], evidence["falls"] + evidence["rises"]
    single, running = evidence["revised_if_single"], evidence["revised_if_running"]
    fits_estimates = running is not None and single < running and falls >= SOME_FALLS * moves
    is_frequent = evidence["fallen"] > FALLEN_IN_SNAPSHOTS * evidence["risen"] or falls >= max(
        MANY_FALLS_IN_SNAPSHOTS * moves, MANY
    )
    if falls >= FEW and (fits_estimates or is_frequent):
        swap = [file.remapped(paid="case_estimate", case_estimate="paid")]
        file.ask(
            "paid",
            f"{file['paid']} is taken as the payments to date, but falls in {falls:,} of {moves:,} "
            f"moves{_in_line(evidence)}. Does it hold each period's payments, or something else?",
            file.remapped(paid="payment", valuation_date="transaction_date"),
            *(swap if "case_estimate" in file.headings else []),
        )


def _case_equals_paid_at_several_amounts(evidence: Evidence, file: ClaimFile) -> bool:
    """A single amount could be a standard estimate that happens to equal a standard payment."""
    return "case_estimate" in file.headings and evidence["equal_amounts"] >= FEW


def _require_case_estimate_is_not_incurred(evidence: Evidence, file: ClaimFile) -> None:
    """A case estimate runs down to nothing. Incurred runs to what is paid."""
    paying, equal = evidence["paying"], evidence["case_equals_paid"]
    if (
        _case_equals_paid_at_several_amounts(evidence, file)
        and equal >= max(FEW, EQUAL_IF_INCURRED * paying)
        and evidence["case_below_paid"] <= HARDLY_EVER * paying
    ):
        file.ask(
            "case_estimate",
            f"{file['case_estimate']} is taken as the case estimate, but it is hardly ever below "
            f"paid, and equals it on {equal:,} of {paying:,} claims{_in_line(evidence)}, as on "
            "settled ones. Is it incurred, which is paid plus the case estimate?",
            file.remapped(case_estimate="incurred"),
            is_settled=True,
        )


def _require_paid_is_not_incurred(evidence: Evidence, file: ClaimFile) -> None:
    """Incurred is never below the case estimate, and equals it until the first payment."""
    reserved, equal = evidence["reserved"], evidence["paid_equals_case"]
    if (
        _case_equals_paid_at_several_amounts(evidence, file)
        and equal >= max(MANY, EQUAL_IF_INCURRED * reserved)
        and evidence["paid_below_case"] <= NEVER * reserved
    ):
        file.ask(
            "paid",
            f"the payments in {file['paid' if 'paid' in file.headings else 'payment']} are never "
            f"below the case estimate, and equal it in {equal:,} rows{_in_line(evidence)}, as "
            "before a first payment. Are they incurred? If so, name the column of payments.",
            file.with_other_payments(),
        )


def _require_dormant_claims_are_released(evidence: Evidence, file: ClaimFile) -> None:
    has_case = "case_estimate" in file.headings
    dormant, stale = evidence["dormant"], evidence["dormant_with_case"]
    if evidence["dormant_amounts"] >= MANY and stale > DORMANT_WITH_CASE * dormant:
        column = next(c for c in ("case_estimate", "case_change", "incurred") if c in file.headings)
        file.ask(
            "case_estimate",
            f"by {file[column]}, {stale:,} of the {dormant:,} claims{_in_line(evidence)} that have "
            "not moved for two years still have a case estimate, where most would be settled. Is "
            "it incurred, or a first estimate that is never released?",
            *([file.remapped(case_estimate="incurred")] if has_case else []),
        )


def _require_few_negative_case_estimates(evidence: Evidence, file: ClaimFile) -> None:
    """The estimate is given, or added up from its changes, or incurred - paid."""
    has_case = "case_estimate" in file.headings
    negative, reserved = evidence["negative_cases"], evidence["reserved"]
    if negative < max(FEW, NEGATIVE_CASES * (negative + reserved)):
        return
    share = f"{negative:,} of {negative + reserved:,} positions{_in_line(evidence)}"
    if has_case or "case_change" in file.headings:
        column = "case_estimate" if has_case else "case_change"
        file.ask(
            "case_estimate",
            f"the case estimates from {file[column]} are negative in {share}. Does it hold changes "
            "of the estimate, or credits? Give the estimates as positive amounts.",
            *(
                [file.remapped(case_estimate="case_change")]
                if has_case and file.has_transactions
                else []
            ),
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
