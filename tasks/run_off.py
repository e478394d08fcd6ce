"""The step that compares each line with its prior close."""

import pandas as pd
import pyarrow.parquet as pq

from runoff.checks.outcome import Outcome
from runoff.models.core.text import listing
from runoff.tasks.booking import Booking
from runoff.tasks.ingest import ValuationScope
from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.warehouse.results import run_off
from runoff.warehouse.results.run_off import PriorClose
from runoff.warehouse.store.run_index import RunIndex


@step("Run-off")
def analyse_run_off(
    job: Job, book: ValuationScope, bookings: list[Booking]
) -> tuple[dict[str, dict[str, str]], list[Outcome]]:
    """Compare each line with its booked prior. Returns the priors, and what there is to say."""
    from runoff.checks import results as suite

    run_index, run_key = RunIndex.of(job.project), book.run_key
    closed = {
        b.plan.line: b.plan.members[0].name
        for b in bookings
        if b.result and "paid" in b.plan.basis.measures
    }
    if job.reproduces:
        stored = job.reproduces.manifest["priors"]
        priors = {n: PriorClose(run_index.find(p["run_id"]), p["kind"]) for n, p in stored.items()}
    else:
        priors = run_off.priors(
            run_index, None, run_key.as_of, closed, None if job.line else book.lines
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
    if any(run.as_of < run_key.as_of for run in run_index.runs):
        for line in closed.keys() - priors.keys() - problems.keys():
            problems[line] = "There is no run-off: no earlier close has a result for this line."
    for (day, line), run in run_index.current.items():
        replaced = day == run_key.as_of and line in run.closed_lines and line not in book.lines
        if replaced and not job.line and not job.reproduces:
            problems[line] = (
                f"Run {run.id} reserved this line, but the inbox has no claim of it. It leaves the "
                "position at this date."
            )
    analysed = run_off.analyse(job.staged, run_key.run_id, run_key.as_of, priors, closed)
    for name, table in analysed.items():
        pq.write_table(table, job.table(name))
    for line, origins in _dropped(job, analysed["run_off"].to_pandas()).items():
        problems.setdefault(
            line,
            f"The data no longer have {listing(origins)}. What that takes from the ultimate "
            "counts as a restatement.",
        )
    outcomes = [
        Outcome.of(line, "results", "comparable_with_prior", "warning", problems.get(line))
        for line in sorted(priors | problems)
    ]
    used = {
        line: {"run_id": prior.run.id, "kind": prior.kind} for line, prior in sorted(priors.items())
    }
    return used, outcomes + suite.check_run_off(analysed["run_off"].to_pandas())


def _dropped(job: Job, compared: pd.DataFrame) -> dict[str, list[str]]:
    """Each line's origins that the prior close had, and the data no longer have."""
    now = pd.read_parquet(job.table("periods"), columns=["line", "period"])
    present = set(now.itertuples(index=False, name=None))
    dropped: dict[str, list[str]] = {}
    for line, origin in zip(compared["line"], compared["origin"], strict=True):
        if (line, origin) not in present:
            dropped.setdefault(line, []).append(origin)
    return dropped
