"""The steps from the lines' results to a published run."""

from dataclasses import asdict, replace

import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.booking import Booking
from runoff.tasks.data import Book
from runoff.tasks.job import Job, Stamp, save
from runoff.tasks.plan import Fit, LinePlan
from runoff.tasks.step import step
from runoff.warehouse import intake, run_off, runs, tables
from runoff.warehouse.engine import Connection, connect, create, insert, parquet, records, script
from runoff.warehouse.intake import Load
from runoff.warehouse.tables import FIT_TABLES, SCHEMAS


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
        db.execute(f"create view cube as from {parquet(job.table('cube'))}")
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
def select(job: Job, stamp: Stamp, bookings: list[Booking]) -> dict[str, str]:
    """Gather and value the fits' tables, and mark each line's result. Returns their names."""
    results = [booking.result for booking in bookings if booking.result]
    with connect(job.scratch) as db:
        _create_views(db, job, bookings, prefix="fit_")
        _register_terms(db, bookings, job.settings.calendar.months)
        for name in ("periods", "recoveries"):
            db.execute(f"create view {name} as from {parquet(job.table(name))}")
        db.execute(script("runoff.warehouse", "valued"))
        for name in FIT_TABLES:
            source = name if name in ("reserves", "totals", "cash_flows") else f"fit_{name}"
            marked = "(line, model, measure) in (select (line, model, measure) from results)"
            save(
                db,
                job,
                stamp,
                name,
                f"select * replace ({marked} as selected) from {source}",
            )
    return {fit.line: fit.name for fit in results}


@step("Run-off")
def analyse_run_off(job: Job, book: Book, selected: dict[str, str]) -> list[Outcome]:
    """Compare each line with its prior close. Warns of a prior that cannot be compared."""
    stored, as_of = runs.stored(job.project), book.stamp.as_of
    priors, problems = {}, {}
    for line in selected:
        prior = runs.prior(stored, line, as_of)
        if prior and prior.calendar != job.settings.periods:
            problems[line] = f"There is no run-off: run {prior.id} has another calendar."
        elif prior:
            priors[line] = prior
        elif any(run.as_of < as_of for run in stored):
            problems[line] = "There is no run-off: no earlier close has a result for this line."
    last_date = max((run.as_of for run in stored if run.as_of < as_of), default=None)
    for run in (run for run in stored if run.as_of == last_date):
        for line in set(run.closed_lines) - set(book.lines):
            problems[line] = f"Run {run.id} reserved this line, but the inbox has no claim of it."
    with connect(job.scratch) as db:
        save(
            db,
            job,
            book.stamp,
            "run_off",
            run_off.prepare(db, job.table("reserves"), priors, as_of),
        )
    return [
        Outcome.of(line, "results", "comparable_with_prior", "warning", problems.get(line))
        for line in sorted(priors | problems)
    ]


@step("Publish")
def publish(
    job: Job,
    book: Book,
    loads: list[Load],
    plans: list[LinePlan],
    selected: dict[str, str],
    outcomes: list[Outcome],
    reason: str | None,
) -> str:
    """Store the checks, write the manifest and make the run appear. Returns its id."""
    rows = [
        asdict(book.stamp) | asdict(outcome) for outcome in sorted(outcomes, key=lambda o: o.line)
    ]
    pq.write_table(tables.from_rows("checks", rows), job.table("checks"))
    facts = {
        "run_id": book.stamp.run_id,
        "as_of": book.stamp.as_of.isoformat(),
        "reason": reason,
        "loads": [intake.entry(load) for load in loads],
        "settings": job.settings.model_dump(mode="json", exclude={"reserving", "lines"}),
        "settings_given": job.settings.model_dump(mode="json", exclude_unset=True),
        "lines": {
            line: {
                "selected": selected.get(line),
                "reserving": job.settings.of_line(line).model_dump(mode="json"),
                "fits": {
                    fit.name: {"options": fit.options, "seed": fit.seed}
                    for plan in plans
                    if plan.line == line
                    for fit in plan.published
                },
            }
            for line in book.lines
        },
    }
    return runs.publish(job.project, job.staged, facts).id


def _create_views(db: Connection, job: Job, bookings: list[Booking], prefix: str = "") -> None:
    folders = [fit.folder(job) for booking in bookings for fit in booking.fits]
    for name in FIT_TABLES:
        if folders:
            files = parquet(folder / f"{name}.parquet" for folder in folders)
            db.execute(f"create view {prefix}{name} as from {files}")
        else:
            create(db, f"{prefix}{name}", SCHEMAS[name].empty_table())


def _register_terms(db: Connection, bookings: list[Booking], months: int) -> None:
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
            growth = plan.discount.growth(longest["periods"], months).tolist()
            rows["discounts"] += [
                (plan.line, k, 1 / each) for k, each in enumerate(growth, start=1)
            ]
        if fit:
            key = (fit.line, fit.model, fit.measure)
            rows["results"].append(key)
            rows["unjudged"] += [(*key, *item) for item in booking.unjudged.items()]
    for name, own in rows.items():
        insert(db, name, own)
