"""The steps from the lines' results to the run's tables."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.booking import Booking
from runoff.tasks.fit_worker import Fit
from runoff.tasks.job import Job, RunKey, save
from runoff.tasks.step import step
from runoff.warehouse.db import Connection, connect, create, insert, parquet, records, script
from runoff.warehouse.store.schemas import FIT_TABLES, SCHEMAS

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
def select(job: Job, run_key: RunKey, bookings: list[Booking]) -> list[Outcome]:
    """Gather and value the fits' tables, and mark each line's result."""
    from runoff.checks import results as suite

    with ThreadPoolExecutor(2) as pool, connect(job.scratch) as db:
        plain = [name for name in FIT_TABLES if name not in _VALUED]
        gathered = pool.map(lambda name: _gather(job, run_key, name, bookings), plain)
        _create_views(db, job, bookings, prefix="fit_")
        _register_terms(db, bookings)
        for name in ("periods", "recoveries"):
            db.execute(f"create view {name} as from {parquet(job.table(name))}")
        db.execute(script("runoff.warehouse.results", "discount_and_cede"))
        for name in _VALUED:
            marked = "(line, model, measure) in (select (line, model, measure) from results)"
            save(db, job, run_key, name, f"select * replace ({marked} as selected) from {name}")
        list(gathered)
    return suite.check_net(pd.read_parquet(job.table("reserves")))


def _gather(job: Job, run_key: RunKey, name: str, bookings: list[Booking]) -> None:
    """One line at a time. Draws are large: a reader can skip those of a fit, by its row group."""
    schema = SCHEMAS[name]
    keys = [field.name for field in schema if not pa.types.is_floating(field.type)]
    options = {"use_dictionary": keys, "write_statistics": ["line", "selected"]}
    with pq.ParquetWriter(job.table(name), schema, compression="zstd", **options) as writer:
        for booking in (booking for booking in bookings if booking.fits):
            parts = []
            for fit in booking.fits:
                table = pq.ParquetFile(fit.folder(job) / f"{name}.parquet").read(use_threads=False)
                for column, value in (
                    ("run_id", run_key.run_id),
                    ("selected", fit == booking.result),
                ):
                    index = table.schema.get_field_index(column)
                    table = table.set_column(index, column, pa.repeat(value, len(table)))
                parts.append(table)
            for part in filter(len, parts) if name == "draws" else [pa.concat_tables(parts)]:
                writer.write_table(part)


def _create_views(db: Connection, job: Job, bookings: list[Booking], prefix: str = "") -> None:
    folders = [fit.folder(job) for booking in bookings for fit in booking.fits]
    for name in _VALUED:
        if folders:
            files = parquet(folder / f"{name}.parquet" for folder in folders)
            db.execute(f"create view {prefix}{name} as from {files}")
        else:
            create(db, f"{prefix}{name}", SCHEMAS[name].empty_table())


def _register_terms(db: Connection, bookings: list[Booking]) -> None:
    """The tables that discount_and_cede.sql needs, and the lines' `results`."""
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
