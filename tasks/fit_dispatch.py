"""The fits of a close: reused where nothing has changed, and otherwise made side by side."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from joblib import cpu_count
from prefect import Task
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque
from threadpoolctl import threadpool_limits

from runoff.models.registry import MODELS, is_sampled
from runoff.tasks import fit_worker, workers
from runoff.tasks.cluster import dask_runner
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job
from runoff.tasks.step import step
from runoff.warehouse import progress, relay
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.results.fit_files import FIT_SCHEMAS
from runoff.warehouse.rows import grouped
from runoff.warehouse.store import runs
from runoff.warehouse.store.line_rows import by_line
from runoff.warehouse.store.schemas import FIT_TABLES

SAMPLED_WORK = 10
"""A sampled fit takes about as long as this many quick ones."""
POOL_WORK = 100
"""Worker processes repay their start from this many quick fits on."""
MANY_LINES = 10
"""From this many lines on, a cluster gets each line as one task."""


def warm_up(job: Job) -> None:
    """Start the worker processes while the data are read, if the last close had work for them."""
    stored = [run for run in runs.stored(job.project) if run.manifest["line"] is None]
    if job.line is None and not job.settings.compute.dask and stored:
        lines = stored[-1].manifest["lines"].values()
        names = (name.partition(":")[0] for line in lines for name in line["fits"])
        models = [name for name in names if name in MODELS]
        if processes := _processes(job, _work(map(is_sampled, models))):
            workers.warm_up(processes, set(models))


def fit_all(job: Job, wanted: list[Fit]) -> list[Fitted]:
    """Make the fits that cannot be reused. A crash in one task does not stop the others."""
    done = [] if job.reproduces else reuse(job, wanted)
    # The slow fits start first, and a blend comes after its members.
    fits = sorted(
        (fit for fit in wanted if not fit.file(job).path.exists()),
        key=lambda fit: (fit.has_members, not fit.is_sampled),
    )
    job = replace(job, shares_fits=fit_worker.shares_members(fits))
    work = _work(fit.is_sampled for fit in fits)
    progress.expect(len(fits), work)
    with _runner(job, work) as (runner, processes), relay.listening(job.scratch):
        common = {"job": job, "processes": processes, "code": fit_worker.code_version()}
        task, batches = _tasks(job, fits)
        futures = [
            runner.submit(task, _unsearched(runner, {**common, "fit": fit, "others": others}))
            for fit, *others in batches
        ]
        for batch, future in zip(batches, futures, strict=True):
            result = future.result(raise_on_failure=False)
            if isinstance(result, OSError | InputError):
                for pending in futures:
                    pending.wait()
                raise result
            done += (
                result
                if isinstance(result, list)
                else [Fitted.of_error(fit, result) for fit in batch]
            )
            progress.advance(len(batch), _work(fit.is_sampled for fit in batch))
    return done


def _unsearched(runner: TaskRunner[Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Keep Prefect from searching the settings for futures. Dask would make a tuple of its mark."""
    is_local = isinstance(runner, ThreadPoolTaskRunner)
    return {name: opaque(value) if is_local else value for name, value in arguments.items()}


def _work(are_sampled: Iterable[bool]) -> int:
    """About how long some fits take, in quick fits."""
    return sum(SAMPLED_WORK if sampled else 1 for sampled in are_sampled)


def _processes(job: Job, work: int) -> int:
    """How many worker processes there should be. With none, the fits are made in this one."""
    cores = job.settings.compute.workers or cpu_count()
    return min(cores, work // SAMPLED_WORK) if cores > 1 and work >= POOL_WORK else 0


def _tasks(job: Job, fits: list[Fit]) -> tuple[Task[..., list[Fitted]], list[list[Fit]]]:
    """The task, and the fits of each of its runs.

    A task costs more than a quick fit, so those that measure a model's judgements share one. On a
    cluster it costs more than most fits, so there each of many lines is one.
    """
    of_lines = grouped(fits, lambda fit: fit.line)
    if job.settings.compute.dask and len(of_lines) >= MANY_LINES:
        return fit_model.with_options(task_run_name="Fit {fit.line}"), list(of_lines.values())

    def batch_of(fit: Fit) -> object:
        return fit.key if fit.is_published or fit.is_sampled else (fit.line, fit.name)

    return fit_model, list(grouped(fits, batch_of).values())


@step("Reuse unchanged fits")
def reuse(job: Job, wanted: list[Fit]) -> list[Fitted]:
    """Copy the tables of the fits that a stored run has made of the same inputs."""
    stored_by_key = {
        facts.get("key"): (run, facts)
        for run in runs.stored(job.project)
        for line_facts in run.manifest["lines"].values()
        for facts in line_facts["fits"].values()
    }
    fits_by_run = defaultdict(list)
    for fit in wanted:
        if fit.key in stored_by_key:
            run, _ = stored_by_key[fit.key]
            fits_by_run[run.id].append(fit)
    reused = []
    for fits in fits_by_run.values():
        run, _ = stored_by_key[fits[0].key]
        with suppress(InputError):  # If a stored table was altered, the fits are made again.
            paths = [run.checked_table(name) for name in FIT_TABLES]
            tables = {path.stem: _rows_by_line(path, fits) for path in paths}
            for fit in fits:
                names = FIT_TABLES if fit.is_published else ["reserves"]
                fit.file(job).write({name: _rows_of(fit, name, tables[name]) for name in names})
                _, facts = stored_by_key[fit.key]
                reused.append(Fitted(fit, doubts=tuple(facts["doubts"]), reused_from=run.id))
    if reused:
        progress.note(f"Reusing {len(reused)} of {len(wanted)} fits, whose inputs are unchanged")
    return reused


def _rows_by_line(path: Path, fits: list[Fit]) -> dict[str, pa.Table]:
    """The rows of a stored table in the lines of `fits`. Text is read coded, as draws are many."""
    wanted = ("line", "in", {fit.line for fit in fits})
    columns = ["line", "model", "measure", *FIT_SCHEMAS[path.stem].names]
    coded = ["line", "model", "measure", "origin"] if path.stem == "draws" else None
    return by_line(
        pq.read_table(
            path, columns=columns, filters=[wanted], read_dictionary=coded, partitioning=None
        )
    )


def _rows_of(fit: Fit, name: str, rows_by_line: dict[str, pa.Table]) -> pa.Table:
    schema = FIT_SCHEMAS[name]
    if (rows := rows_by_line.get(fit.line)) is None:
        return schema.empty_table()
    is_of_fit = pc.equal(rows["model"], fit.model), pc.equal(rows["measure"], fit.measure)
    return rows.filter(pc.and_(*is_of_fit)).select(schema.names).cast(schema).combine_chunks()


@step("Fit", run_name="Fit {fit.name} to {fit.line}")
def fit_model(job: Job, fit: Fit, others: list[Fit], processes: int, code: str) -> list[Fitted]:
    """`others` are further fits of the same line. A crash in one costs no other."""
    if code != fit_worker.code_version() or not job.staged.is_dir():
        raise InputError(
            f"A worker of the cluster has another runoff or other libraries, or cannot see "
            f"{job.project.root}. Install the same versions on all, and share that folder."
        )
    fitted = []
    for member in (fit, *others):
        try:
            with naming_a_full_disk(job.scratch):  # Or it would pass for the model's own failure.
                fitted.append(workers.compute(job, member, processes))
        except Exception as error:
            if not others or isinstance(error, OSError | InputError):
                raise
            fitted.append(Fitted.of_error(member, error))
    return fitted


@contextmanager
def _runner(job: Job, work: int) -> Iterator[tuple[TaskRunner[Any], int]]:
    """Yields the task runner, and the number of worker processes to which its tasks hand on."""
    compute = job.settings.compute
    if compute.dask and work and not job.reproduces:
        with dask_runner(compute.dask) as runner:
            yield runner, 0
        return
    processes = _processes(job, work)
    threads = processes or compute.workers or cpu_count()
    with threadpool_limits(1), ThreadPoolTaskRunner[Any](max_workers=threads) as runner:
        yield runner, processes
