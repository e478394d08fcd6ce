"""The inferred settings that need the whole file: statuses, calendar, and what amounts mean."""

from dataclasses import replace
from datetime import date
from math import gcd
from pathlib import Path

import numpy as np

from runoff.models.core.periods import Calendar
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import Connection, connect, records
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.inference.infer_calendar import ask_for_months, infer_calendar
from runoff.warehouse.inference.infer_movements import infer_movements
from runoff.warehouse.inference.infer_statuses import count_status_codes, infer_statuses
from runoff.warehouse.inference.typed_view import read_typed
from runoff.warehouse.questions import toml
from runoff.warehouse.staging import ingest, triangle_lines
from runoff.warehouse.store.project import Project

FEWEST_FOR_LARGE = 200
"""With fewer claims, no size of a large one is proposed."""


def profile_claims(path: Path, inbox_name: str, guesses: DraftSettings, scratch: Path) -> None:
    """Read a whole file of claims under the inferred columns, and add the other settings."""
    with connect(scratch) as db:
        codes = count_status_codes(path, guesses)
        typed = read_typed(db, path, guesses, list(codes), scratch)
        _settle_valuation_date(db, typed, inbox_name, guesses)
        infer_statuses(db, typed, codes, guesses)
        if {"claim_id", "line", "accident_date"} <= typed:
            _guess_id_scope(db, guesses)
        if "transaction_date" in typed or guesses.names("transaction_date"):
            if guesses.names("transaction_date"):
                guesses.guess("calendar.months", 3, "transactions fit any calendar")
            else:
                guesses.guess("calendar.months", 12, "the development is by year")
            guesses.guess("calendar.year_end", 12)
            infer_movements(db, guesses, is_read="paid" in typed)
        elif "valuation_date" in typed:
            days = records(db, "select distinct valuation_date as day from typed")
            infer_calendar([row["day"] for row in days if row["day"]], guesses)
        elif not any(to_do.is_for_date for to_do in guesses.to_do):
            ask_for_months(guesses)
        _guess_model(db, typed, guesses)
        if {"claim_id", "paid"} <= typed and not guesses.currencies:
            guesses.large_claims = _large_claims(db, guesses)


def profile_triangles(project: Project, guesses: DraftSettings, scratch: Path) -> None:
    """Infer the measure, and the calendar that has a period end at each of the diagonals."""
    settings = read_settings(project.settings_file)
    loads = ingest.stage(project, settings, scratch, leave_out=lambda _: None)
    context = triangle_lines.context_of(settings)
    with connect(scratch) as db:
        triangles = [it for it in triangle_lines.tables(db, loads, context) if it.measures]
    if not triangles:
        return
    [measure, *other_measures] = {table.measures[0] for table in triangles}
    if not other_measures and measure != "case_estimate" and triangles[0].has_one_measure:
        guesses.guess("triangles.measure", measure, 'what the cells hold: "paid" or "incurred"')
    lengths = {months for t in triangles for months in (*set(t.cells.months), *set(t.cells.age))}
    months = gcd(12, *map(int, lengths))
    guesses.guess("calendar.months", 1 if months == 2 else months, "from the origins and ages")


def _settle_valuation_date(
    db: Connection, typed: set[str], inbox_name: str, guesses: DraftSettings
) -> None:
    """A table without the column may have its date in its name. If not, the settings can."""
    for index, to_do in enumerate(guesses.to_do):
        if to_do.is_for_date and "valuation_date" in typed:
            guesses.to_do.remove(to_do)
            guesses.layout += ", which is taken from the name or the title of the file or sheet"
        elif to_do.is_for_date:
            last = date(date.today().year - 1, 12, 31)
            if "accident_date" in typed:
                query = "select max(greatest(accident_date, reporting_date)) as day from typed"
                last = Calendar().end(Calendar().period(records(db, query)[0]["day"] or last))
            answer = {f"claims.valuation_dates.{toml(inbox_name)}": last}
            guesses.to_do[index] = replace(to_do, answers=[answer, *to_do.answers])


def _guess_model(db: Connection, typed: set[str], guesses: DraftSettings) -> None:
    """Select Mack if the data lack what `neuhaus` needs: all reported claims, with their dates."""
    if guesses.values.get("claims.settled_only"):
        guesses.guess("reserving.select", "mack:paid", "neuhaus would need the open claims too")
    elif {"valuation_date", "accident_date"} <= typed and "reporting_date" not in typed:
        [extracts] = records(
            db,
            """select count(distinct valuation_date) > 1
                and min(valuation_date) - min(accident_date) > 366 as start_late from typed""",
        )
        measure = "incurred" if typed & {"case_estimate", "incurred"} else "paid"
        if extracts["start_late"]:
            note = "neuhaus would need the reporting dates"
            guesses.guess("reserving.select", f"mack:{measure}", note)


def _large_claims(db: Connection, guesses: DraftSettings) -> tuple[int, int] | None:
    """The largest round size that 1% of the claims exceed, and at least ten; and how many do."""

    def latest(column: str, movement: str = "") -> str:
        order = "(coalesce(valuation_date, transaction_date), development, file_row_number)"
        return f"sum({column})" if guesses.names(movement) else f"arg_max({column}, {order})"

    paid, case = latest("paid", "payment"), latest("case_estimate", "case_change")
    size = f"{paid} + coalesce({case}, 0)"
    if guesses.names("incurred"):
        size = f"coalesce({latest('incurred')}, {size})"
    query = f"select coalesce({size}, 0)::double as size from typed group by line, claim_id"
    sizes = np.sort(db.sql(query).fetchnumpy()["size"])
    if len(sizes) < FEWEST_FOR_LARGE or (least := sizes[-max(10, len(sizes) // 100)]) <= 1:
        return None
    steps = (step * 10**power for power in range(15) for step in (1, 2, 5))
    round_size = max(step for step in steps if step < least)
    return round_size, int((sizes > round_size).sum())


def _guess_id_scope(db: Connection, guesses: DraftSettings) -> None:
    """Set `ids_per_line` if different claims in different lines share a number.

    A claim that merely moves to another line has one row at each date, and keeps its accident date.
    """
    if guesses.names("transaction_date"):
        query = """select claim_id from typed group by claim_id
            having count(distinct line) > 1 and count(distinct accident_date) > 1"""
    else:
        query = """select distinct claim_id from typed group by claim_id, valuation_date
            having min(line) <> max(line)"""
    [shared] = records(db, f"select count(*) as ids, min(claim_id) as example from ({query})")
    if shared["ids"]:
        note = f"{shared['ids']:,} claim numbers are in several lines, as {toml(shared['example'])}"
        guesses.guess("claims.ids_per_line", True, note)
