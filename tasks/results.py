"""The steps from the lines' results to the run's tables."""

from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.booking import Booking
from runoff.tasks.data import Book
from runoff.tasks.fitting import Fit
from runoff.tasks.job import Job, Stamp, save
from runoff.tasks.step import step
from runoff.warehouse import run_off
from runoff.warehouse.engine import Connection, connect, create, insert, parquet, records, script
from runoff.warehouse.run_off import Prior
from runoff.warehouse.standing import Standing
from runoff.warehouse.tables import FIT_TABLES, SCHEMAS

_VALUED = ("reserves", "totals", "cash_flows")


@step("Check the results")
def check_results(job: Job, bookings: list[Booking]) -> tuple[list[Booking], list[Outcome]]:
    """The bookings without their unsound fits, and the outcomes."""
    from runoff.checks import results as suite

    def key(fit: Fit) -> tuple[str, str, str]:
        return fit.line, fit.model, fit.measure

    if not any(booking.fits for booking in bookings):
        return bookings, []
    needed = {key(fit) for b in bookings if b.result for fit in [b.result, *b.plan.members]}
    with connect(job.scratch) as db:
        _create_views(db, job, bookings)
        for name in ("cube", "triangles"):
            db.execute(f"create view {name} as from {parquet(job.table(name))}")
        outcomes, unsound = suite.check_results(db, needed)
    stopped = {outcome.line for outcome in outcomes if outcome.stops}
    return [
        replace(
            booking,
            fits=[fit for fit in booking.fits if key(fit) not in unsound],
            result=None if booking.plan.line in stopped else booking.result,
        )
        for booking in bookings
    ], outcomes


@step("Select")
def select(job: Job, stamp: Stamp, bookings: list[Booking]) -> list[Outcome]:
    """Gather and value the fits' tables, and mark each line's result."""
    from runoff.checks import results as suite

    with connect(job.scratch) as db:
        _create_views(db, job, bookings, prefix="fit_")
        _register_terms(db, bookings)
        for name in ("periods", "recoveries"):
            db.execute(f"create view {name} as from {parquet(job.table(name))}")
        db.execute(script("runoff.warehouse", "valued"))
        for name in _VALUED:
            marked = "(line, model, measure) in (select (line, model, measure) from results)"
            save(db, job, stamp, name, f"select * replace ({marked} as selected) from {name}")
    for name in (name for name in FIT_TABLES if name not in _VALUED):
        _gather(job, stamp, name, bookings)
    return suite.check_net(pd.read_parquet(job.table("reserves")))


@step("Run-off")
def analyse_run_off(
    job: Job, book: Book, bookings: list[Booking]
) -> tuple[dict[str, dict[str, str]], list[Outcome]]:
    """Compare each line with its booked prior. Returns the priors, and what there is to say."""
    from runoff.checks import results as suite

    standing, stamp = Standing.of(job.project), book.stamp
    closed = {
        b.plan.line: b.plan.members[0].name
        for b in bookings
        if b.result and "paid" in b.plan.basis.measures
    }
    if job.reproduces:
        stored = standing.find(job.reproduces).manifest["priors"]
        priors = {n: Prior(standing.find(p["run_id"]), p["kind"]) for n, p in stored.items()}
    else:
        priors = run_off.priors(
            standing, None, stamp.as_of, closed, None if job.line else book.lines
        )
    problems = run_off.incomparable(priors, job.settings.periods)
    priors = {line: prior for line, prior in priors.items() if line not in problems}
    for line, prior in priors.items():
        if prior.kind == "ended":
            problems[line] = (
                f"Run {prior.run.id} reserved this line, but the inbox has no claim of it."
            )
        elif prior.kind == "new":
            problems[line] = (
                f"The line is new since run {prior.run.id}: its earlier accidents are a "
                "restatement."
            )
    if any(run.as_of < stamp.as_of for run in standing.runs):
        for line in closed.keys() - priors.keys() - problems.keys():
            problems[line] = "There is no run-off: no earlier close has a result for this line."
    for (day, line), run in standing.current.items():
        replaced = day == stamp.as_of and line in run.closed_lines and line not in book.lines
        if replaced and not job.line and not job.reproduces:
            problems[line] = (
                f"Run {run.id} reserved this line, but the inbox has no claim of it. It leaves the "
                "position at this date."
            )
    analysed = run_off.analyse(job.staged, stamp.run_id, stamp.as_of, priors, closed)
    for name, table in analysed.items():
        pq.write_table(table, job.table(name))
    outcomes = [
        Outcome.of(line, "results", "comparable_with_prior", "warning", problems.get(line))
        for line in sorted(priors | problems)
    ]
    used = {
        line: {"run_id": prior.run.id, "kind": prior.kind} for line, prior in sorted(priors.items())
    }
    return used, outcomes + suite.check_run_off(analysed["run_off"].to_pandas())


def _gather(job: Job, stamp: Stamp, name: str, bookings: list[Booking]) -> None:
    """One line at a time, since the draws of all can be large."""
    with pq.ParquetWriter(job.table(name), SCHEMAS[name], compression="zstd") as writer:
        for booking in (booking for booking in bookings if booking.fits):
            parts = []
            for fit in booking.fits:
                table = pq.ParquetFile(fit.folder(job) / f"{name}.parquet").read()
                for column, value in (
                    ("run_id", stamp.run_id),
                    ("selected", fit == booking.result),
                ):
                    index = table.schema.get_field_index(column)
                    table = table.set_column(index, column, pa.repeat(value, len(table)))
                parts.append(table)
            writer.write_table(pa.concat_tables(parts))


def _create_views(db: Connection, job: Job, bookings: list[Booking], prefix: str = "") -> None:
    folders = [fit.folder(job) for booking in bookings for fit in booking.fits]
    for name in _VALUED:
        if folders:
            files = parquet(folder / f"{name}.parquet" for folder in folders)
            db.execute(f"create view {prefix}{name} as from {files}")
        else:
            create(db, f"{prefix}{name}", SCHEMAS[name].empty_table())


def _register_terms(db: Connection, bookings: list[Booking]) -> None:
    """The tables that sql/valued.sql needs, and the lines' `results`."""
    db.execute("""
        create table terms (line text, expense_share double, is_discounted bool);
        create table discounts (line text, future_period int, factor double);
        create table results (line text, model text, measure text);
        create table unjudged (
            line text, model text, measure text, origin text, unjudged_reserve double
        )""")
    [longest] = records(db, "select coalesce(max(future_period), 0) as periods from fit_cash_flows")
    rows: dict[str, list[tuple[object, ...]]] = {
        name: [] for name in ("terms", "discounts", "results", "unjudged")
    }
    for booking in bookings:
        plan, fit = booking.plan, booking.result
        rows["terms"].append((plan.line, plan.basis.settings.expense, plan.discount is not None))
        if plan.discount:
            growth = plan.discount.growth(longest["periods"], plan.step).tolist()
            rows["discounts"] += [
                (plan.line, k, 1 / each) for k, each in enumerate(growth, start=1)
            ]
        if fit:
            key = (fit.line, fit.model, fit.measure)
            rows["results"].append(key)
            rows["unjudged"] += [(*key, *item) for item in booking.unjudged.items()]
    for name, own in rows.items():
        insert(db, name, own)
