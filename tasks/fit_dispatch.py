"""The fits of a close: reused where nothing has changed, and otherwise made side by side."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from joblib import cpu_count
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from runoff.models.registry import is_sampled
from runoff.tasks import fit_worker, workers
from runoff.tasks.cluster import dask_runner
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job, RunKey
from runoff.tasks.step import step
from runoff.warehouse import progress, relay
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import naming_a_full_disk
from runoff.warehouse.results.run_tables import write_fit_table
from runoff.warehouse.results.table_cache import by_line
from runoff.warehouse.store import runs
from runoff.warehouse.store.schemas import FIT_TABLES

FEW_SAMPLED = 4
"""Up to this many sampled fits run one by one, a core to a chain: new processes would be slower."""


def fit_all(job: Job, run_key: RunKey, wanted: list[Fit]) -> list[Fitted]:
    """Make the fits that cannot be reused. A crash in one task does not stop the others."""
    done = [] if job.reproduces else reuse(job, wanted)
    # The slow fits start first, and a blend comes after its members.
    fits = sorted(
        (fit for fit in wanted if not fit.folder(job).exists()),
        key=lambda fit: (fit.has_members, not is_sampled(fit.model)),
    )
    job = replace(job, shares_fits=fit_worker.shares_members(fits))
    progress.expect(len(fits), _work(fits))
    with _runner(job, fits) as (runner, processes), relay.listening(job.scratch):
        common = {
            "job": job,
            "run_key": run_key,
            "processes": processes,
            "code": fit_worker.code_version(),
        }
        batches = _batches(fits)
        futures = [
            runner.submit(fit_model, {**common, "fit": fit, "others": others})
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
            progress.advance(len(batch), _work(batch))
    return done


def _work(fits: list[Fit]) -> int:
    """About how long they take, in quick fits."""
    return sum(10 if fit.is_sampled else 1 for fit in fits)


def _batches(fits: list[Fit]) -> list[list[Fit]]:
    """A task costs more than a quick fit, so those that measure a model's judgements share one."""
    batches: dict[object, list[Fit]] = {}
    for fit in fits:
        is_alone = fit.is_published or fit.is_sampled
        batches.setdefault(fit.key if is_alone else (fit.line, fit.name), []).append(fit)
    return list(batches.values())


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
            for path in [run.checked_table(name) for name in FIT_TABLES]:
                needing = [fit for fit in fits if fit.is_published or path.stem == "reserves"]
                for fit, table in _rows_of_each(path, needing) if needing else ():
                    fit.folder(job).mkdir(exist_ok=True)
                    write_fit_table(table, fit.folder(job) / path.name)
            for fit in fits:
                _, facts = stored_by_key[fit.key]
                reused.append(Fitted(fit, doubts=tuple(facts["doubts"]), reused_from=run.id))
    if reused:
        progress.note(f"Reusing {len(reused)} of {len(wanted)} fits, whose inputs are unchanged")
    return reused


def _rows_of_each(path: Path, fits: list[Fit]) -> Iterator[tuple[Fit, pa.Table]]:
    """Each fit with its rows of a stored table, which is read and cut up by line once."""
    wanted = ("line", "in", {fit.line for fit in fits})
    table = pq.read_table(path, filters=[wanted], partitioning=None)
    of_lines = by_line(table)
    for fit in fits:
        rows = of_lines.get(fit.line, table[:0])
        is_of_fit = pc.equal(rows["model"], fit.model), pc.equal(rows["measure"], fit.measure)
        yield fit, rows.filter(pc.and_(*is_of_fit))


@step("Fit", run_name="Fit {fit.name} to {fit.line}")
def fit_model(
    job: Job, run_key: RunKey, fit: Fit, others: list[Fit], processes: int, code: str
) -> list[Fitted]:
    """`others` are further fits of the same model and line."""
    if code != fit_worker.code_version() or not job.staged.is_dir():
        raise InputError(
            f"A worker of the cluster has another runoff or other libraries, or cannot see "
            f"{job.project.root}. Install the same versions on all, and share that folder."
        )
    with naming_a_full_disk(job.scratch):  # Or it would pass for the model's own failure.
        return [workers.compute(job, run_key, it, processes) for it in (fit, *others)]


@contextmanager
def _runner(job: Job, fits: list[Fit]) -> Iterator[tuple[TaskRunner[Any], int]]:
    """Yields the task runner, and the number of processes for sampled fits (0 for none)."""
    compute = job.settings.compute
    if compute.dask and fits and not job.reproduces:
        with dask_runner(compute.dask) as runner:
            yield runner, 0
        return
    cores = compute.workers or cpu_count()
    sampled = sum(is_sampled(fit.model) for fit in fits)
    with threadpool_limits(1), ThreadPoolTaskRunner[Any](max_workers=cores) as threads:
        yield threads, min(cores, sampled) if cores > 1 and sampled > FEW_SAMPLED else 0
