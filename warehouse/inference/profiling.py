"""The inferred settings that need the whole file: statuses, calendar, and what amounts mean."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import pairwise, product
from math import gcd
from pathlib import Path

import numpy as np

from runoff.models.core.periods import Calendar, day_before, is_as_good_as, month_of
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import Connection, connect, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.input_schemas import CLAIMS, LATEST, STATUSES, Layout
from runoff.warehouse.formats.options import CURRENCY_COLUMN, ReadOptions, status_key
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.column_sample import MOST_CODES
from runoff.warehouse.readers.error_report import UnreadableError
from runoff.warehouse.readers.headers import UndatedError, find
from runoff.warehouse.readers.synonyms import letters, notions, status_of
from runoff.warehouse.readers.to_parquet import parse
from runoff.warehouse.readers.wide import NUMBER
from runoff.warehouse.segments import CURRENCY
from runoff.warehouse.staging import ingest, triangle_lines
from runoff.warehouse.store.project import Project

FEWEST_FOR_LARGE = 200
"""With fewer claims, no size of a large one is proposed."""

_DATES = Layout(None, {"valuation_date": "date"}, (("valuation_date",),))


def profile_claims(path: Path, inbox_name: str, guesses: DraftSettings, scratch: Path) -> None:
    """Read a whole file of claims under the inferred columns, and add the other settings."""
    with connect(scratch) as db:
        codes = _codes(path, guesses)
        typed = _read(db, path, guesses, list(codes), scratch)
        _settle_valuation_date(db, typed, inbox_name, guesses)
        _guess_statuses(codes, guesses, _unknown_look_closed(db, typed, guesses))
        if {"claim_id", "line", "accident_date"} <= typed:
            _guess_id_scope(db, guesses)
        if "transaction_date" in typed or guesses.names("transaction_date"):
            guesses.guess("calendar.months", 3, "transactions fit any calendar")
            if not guesses.names("transaction_date"):
                guesses.guess("calendar.months", 12, "the development is by year")
            guesses.guess("calendar.year_end", 12)
            _guess_movements(db, guesses, is_read="paid" in typed)
        elif "valuation_date" in typed:
            days = records(db, "select distinct valuation_date as day from typed")
            infer_calendar([row["day"] for row in days if row["day"]], guesses)
        elif not any(to_do.is_for_date for to_do in guesses.to_do):
            guesses.ask("How many months lie between your extracts?", "calendar.months", [3])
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
    """A round size that at least one claim in a hundred, and ten, exceed; and how many do."""

    def latest(column: str, movement: str) -> str:
        order = "(coalesce(valuation_date, transaction_date), development, file_row_number)"
        return f"sum({column})" if guesses.names(movement) else f"arg_max({column}, {order})"

    paid, case = latest("paid", "payment"), latest("case_estimate", "case_change")
    size = f"{paid} + coalesce({case}, 0)"
    if guesses.names("incurred"):
        size = f"coalesce({latest('incurred', '')}, {size})"
    query = f"select coalesce({size}, 0)::double as size from typed group by line, claim_id"
    sizes = np.sort(db.sql(query).fetchnumpy()["size"])
    if len(sizes) < FEWEST_FOR_LARGE or (least := sizes[-max(10, len(sizes) // 100)]) <= 1:
        return None
    steps = (step * 10**power for power in range(15) for step in (1, 2, 5))
    round_size = max(step for step in steps if step < least)
    return round_size, int((sizes > round_size).sum())


def infer_calendar(days: Collection[date], guesses: DraftSettings) -> None:
    """Infer the length of a period and the year end from the valuation dates."""
    mid_month = sorted(day for day in days if not is_as_good_as(day, day_before(month_of(day) + 1)))
    ends = sorted({month_of(day) for day in days if day not in mid_month})
    if mid_month:
        guesses.ask(
            f"The valuation date {mid_month[-1]} is not at the end of a month, and a close uses "
            "only those that are. If it stands for a period's end, write that date in the file."
        )
    if not ends:
        guesses.ask("How many months lie between your extracts?", "calendar.months", [3])
        return
    gaps = [later - earlier for earlier, later in pairwise(ends)]
    months, note = gcd(12, *gaps), f"from {len(days):,} valuation dates"
    if not gaps:
        months, note = 3, "one valuation date does not show it"
    elif months == 1 and gaps.count(1) >= min(len(gaps), 3):
        note = "the extracts are monthly; with 3 they serve a quarterly close"
    elif months < 3:  # Some extracts lie off the calendar that most keep.
        fits = [[e for e in ends if e % n == rest] for n in (12, 6, 3, 4) for rest in range(n)]
        ends = max(fits, key=len)
        months = gcd(12, *(end - ends[0] for end in ends)) if len(ends) > 1 else 3
        note = f"it fits {len(ends)} of the {len(days)} valuation dates; the others are not used"
    yearly = Counter(a % 12 + 1 for a, b in pairwise(ends) if b - a == 12).most_common(1)
    last = ends[-1] % 12 + 1
    year_end = yearly[0][0] if yearly else 12 if last % months == 0 else last
    other_year_ends = [
        str(m) for m in range(1, 13) if (m - year_end) % months == 0 and m != year_end
    ]
    guesses.guess("calendar.months", months, note)
    is_open = other_year_ends and months > 1
    guesses.guess(
        "calendar.year_end",
        year_end,
        f"the dates also fit {', '.join(other_year_ends)}" if is_open else "",
    )


def _codes(path: Path, guesses: DraftSettings) -> Counter[str]:
    """The number of rows with each status code, under its first spelling."""
    counts, spellings = Counter[str](), dict[str, str]()
    for name, table in product(guesses.names("status"), tables(path)):
        header = table.likely_header()
        if table.is_hidden or header is None or name not in header.names:
            continue
        index = header.names.index(name)
        for batch in table.batches(header, [index]):
            for entry in batch.columns[index].value_counts().to_pylist():
                if code := shown(entry["values"].strip()):
                    counts[spellings.setdefault(status_key(code), code)] += entry["counts"]
    return Counter(dict(counts.most_common(MOST_CODES)))


def _guess_statuses(codes: Counter[str], guesses: DraftSettings, look_closed: bool) -> None:
    for status in STATUSES:
        if known := [code for code in codes if status_of(code) == status]:
            guesses.guess(f"claims.status.{status}", known)
    if unknown := [code for code in codes if status_of(code) is None]:
        listed = ", ".join(f"{toml(code)} (rows: {codes[code]:,})" for code in unknown)
        hint = " Hardly any such row has a case estimate." if look_closed else ""
        text = (
            f"What does the status {listed} mean?{hint} A close stops until each code is in the "
            "list of open, closed or reopened."
        )
        for status in ("closed",) if look_closed else ("closed", "open"):
            guesses.offer(text, f"claims.status.{status}", unknown, stops=True)


def _unknown_look_closed(db: Connection, typed: set[str], guesses: DraftSettings) -> bool:
    if "status" not in typed or guesses.names("transaction_date"):
        return False
    query = """select avg((abs(coalesce(case_estimate, incurred - paid)) < 0.01)::int) > 0.95 as nil
        from typed where status = 'reopened'"""
    return bool(records(db, query)[0]["nil"])


def _read(
    db: Connection, path: Path, guesses: DraftSettings, codes: list[str], scratch: Path
) -> set[str]:
    """Make the view `typed`. Returns its columns: all that are mapped, or else the date alone."""
    columns = {
        name: names for name in (*CLAIMS.kinds, "recoveries") if (names := guesses.names(name))
    }
    # In this view "reopened" marks the codes that are not known, and "closed" all the others.
    status = {"closed": [c for c in codes if status_of(c)]}
    status["reopened"] = [c for c in codes if not status_of(c)]
    if NUMBER in "".join(guesses.names("status")):
        status["closed"] += ["0", "1"]
    settled_only = bool(guesses.values.get("claims.settled_only"))
    # The check that follows asks about the unit and the row count, under the final settings.
    options = ReadOptions(
        columns, status, section="claims", settled_only=settled_only, confirmed=["age_unit"]
    )
    if guesses.currencies:
        stated = {CURRENCY_COLUMN: guesses.names(CURRENCY)} if guesses.names(CURRENCY) else {}
        options = replace(options, columns=columns | stated, dimensions=[CURRENCY], converts=True)
    present: set[str] = set()
    try:
        try:
            present = _view(db, path, CLAIMS, options, scratch)
        except UnreadableError as error:
            if "date_order" not in error.settings:
                raise
            text = "The dates do not show whether the day or the month comes first. Choose one."
            guesses.ask(text, "claims.date_order", ["dmy", "mdy"], stops=True)
            options = replace(options, date_order="dmy")
            present = _view(db, path, CLAIMS, options, scratch)
    except UndatedError:
        with suppress(InputError):  # Any date lets the other columns be read.
            dated = replace(options, valuation_dates={t.name: LATEST for t in tables(path)})
            present = _view(db, path, CLAIMS, dated, scratch) - {"valuation_date"}
    except InputError:
        with suppress(InputError):
            day = {name: columns[name] for name in _DATES.kinds if name in columns}
            present = _view(db, path, _DATES, replace(options, columns=day), scratch)
    return present


def _view(
    db: Connection, path: Path, layout: Layout, options: ReadOptions, scratch: Path
) -> set[str]:
    sheets = find(tables(path), [(layout, options)], leave_out=lambda _: None)
    targets = [scratch / f"{index}.parquet" for index in range(len(sheets))]
    parsed = [parse(db, sheet, target) for sheet, target in zip(sheets, targets, strict=True)]
    db.execute(f"create view typed as select *, file_row_number from {parquet(targets)}")
    return {name for table in parsed for name in table.columns}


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


def _steps(db: Connection, column: str, day: str) -> dict[str, int]:
    """How often an amount rises and falls from one row of a claim to the next, or is negative."""
    [counts] = records(
        db,
        f"""select count(*) filter (amount >= before) as rises,
            count(*) filter (amount < before) as falls,
            count(*) filter (amount < 0) as negatives, count(*) as amounts
        from (
            select {column} as amount, lag(nullif({column}, 0))
                over (partition by line, claim_id order by {day}, file_row_number) as before
            from typed where {column} is not null
        )""",
    )
    return counts


def _guess_movements(db: Connection, guesses: DraftSettings, is_read: bool) -> None:
    """Decide whether each amount of a file of transactions is incremental or cumulative.

    Its heading seldom says, so the way it moves within a claim counts too.
    """

    def move(cumulative: str, incremental: str, why: str) -> None:
        names = guesses.names(cumulative)
        guesses.unmap(cumulative)
        guesses.map(incremental, names, why)

    def says(standard: str) -> set[str]:
        return {notion for name in guesses.names(standard) for notion in notions(name)}

    if names := guesses.names("paid"):
        steps = _steps(db, "paid", "transaction_date") if is_read else Counter()
        pairs, said = steps["rises"] + steps["falls"], says("paid")
        never_falls = pairs >= 10 and steps["falls"] <= 0.05 * pairs
        is_standard = names == ["paid"] and steps["falls"] <= 0.2 * pairs
        if (
            is_standard
            or "cumulative" in said
            or (never_falls and said & {"paid", "change"} == {"paid"})
            or (never_falls and NUMBER in names[0] and pairs >= 50)
        ):
            guesses.map("paid", names, "a running total; if it is single payments, write payment")
        elif steps["falls"] > 0.2 * pairs or "paid" not in said or "change" in said or not pairs:
            move("paid", "payment", "single payments; if it is a running total, write paid")
        else:
            guesses.unmap("paid")
            text = f"Is {toml(names)} single payments? If it is a running total, write paid."
            guesses.ask(
                text, guesses.key("payment"), [names[0] if len(names) == 1 else names], True
            )
    for standard in ("case_estimate", "incurred"):
        if not guesses.names(standard):
            continue
        steps = _steps(db, standard, "transaction_date") if is_read else Counter()
        is_movement = "change" in says(standard) or steps["negatives"] > 0.05 * steps["amounts"]
        if is_movement and standard == "case_estimate":
            move(standard, "case_change", "changes of the estimate")
        elif is_movement:
            if not guesses.names("case_estimate") and not guesses.names("case_change"):
                guesses.ask(
                    f"{toml(guesses.names(standard))} holds changes of incurred, which are not "
                    "read. In the file, add a column of these less the payments, and name it.",
                    guesses.key("case_change"),
                    ["your column"],
                )
            if letters(guesses.names(standard)[0]) == standard:
                guesses.ask("A column named incurred is read as a running total. Rename yours.")
            guesses.unmap(standard)
