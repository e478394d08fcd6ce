"""The steps from the fits to a published run."""

from dataclasses import asdict

import pyarrow as pa
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.tasks.data import Book
from runoff.tasks.fits import Fit, Fitted
from runoff.tasks.job import Job, save
from runoff.tasks.step import step
from runoff.warehouse import intake, run_off, runs
from runoff.warehouse.engine import Connection, connect, parquet
from runoff.warehouse.intake import Load
from runoff.warehouse.tables import FIT_TABLES, SCHEMAS


@step("Check the results")
def check_results(job: Job, fitted: list[Fitted]) -> tuple[list[Outcome], list[Fit]]:
    """The outcomes, and the fits that have a sound result."""
    from runoff.checks import results as suite

    outcomes = [each.outcome for each in fitted]
    fits = [each.fit for each in fitted if not each.refusal]
    if not fits:
        return outcomes, []
    with connect(job.scratch) as db:
        _create_views(db, fits)
        db.execute(f"create view cube as from {parquet(job.table('cube'))}")
        found, unsound = suite.check_results(db, {f.line: f.key for f in fits if f.chosen})
    return outcomes + found, [fit for fit in fits if fit.key not in unsound]


@step("Select")
def select(job: Job, fits: list[Fit], outcomes: list[Outcome]) -> dict[str, str]:
    """Gather the fits' tables, and mark the result of each line that nothing has stopped."""
    stopped = {outcome.line for outcome in outcomes if outcome.stops}
    selected = [fit for fit in fits if fit.chosen and fit.line not in stopped]
    for name in FIT_TABLES:
        with pq.ParquetWriter(job.table(name), SCHEMAS[name], compression="zstd") as writer:
            parts = [_marked(fit, name, fit in selected) for fit in fits]
            writer.write_table(pa.concat_tables([SCHEMAS[name].empty_table(), *parts]))
    return {fit.line: fit.name for fit in selected}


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
        Outcome(
            line=line,
            suite="results",
            check_name="comparable_with_prior",
            severity="warning",
            passed=line not in problems,
            offenders=int(line in problems),
            message=problems.get(line),
        )
        for line in sorted(priors | problems)
    ]


@step("Publish")
def publish(
    job: Job,
    book: Book,
    loads: list[Load],
    fits: list[Fit],
    selected: dict[str, str],
    outcomes: list[Outcome],
    reason: str | None,
) -> str:
    """Store the checks, write the manifest and make the run appear. Returns its id."""
    rows = [
        asdict(book.stamp) | asdict(outcome) for outcome in sorted(outcomes, key=lambda o: o.line)
    ]
    pq.write_table(pa.Table.from_pylist(rows, SCHEMAS["checks"]), job.table("checks"))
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
                    f.name: {"options": f.options, "seed": f.seed} for f in fits if f.line == line
                },
            }
            for line in book.lines
        },
    }
    return runs.publish(job.project, job.staged, facts).id


def _create_views(db: Connection, fits: list[Fit]) -> None:
    for name in FIT_TABLES:
        db.execute(
            f"create view {name} as from {parquet(f.folder / f'{name}.parquet' for f in fits)}"
        )


def _marked(fit: Fit, name: str, selected: bool) -> pa.Table:
    table = pq.ParquetFile(fit.folder / f"{name}.parquet").read()
    index = table.schema.get_field_index("selected")
    return table.set_column(index, "selected", pa.repeat(selected, len(table)))
