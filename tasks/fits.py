"""The fits: which there are, and the task that makes one."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from prefect import State

from runoff.checks.outcome import Outcome
from runoff.models.model import derive_seed
from runoff.models.refusal import Refusal
from runoff.models.registry import get_model, split_name
from runoff.models.tail import with_incurred_tail
from runoff.models.triangle import Measure
from runoff.tasks.data import Book
from runoff.tasks.job import Job, Stamp
from runoff.tasks.step import step
from runoff.warehouse.forecasts import as_tables
from runoff.warehouse.positions import read_cube
from runoff.warehouse.settings import DEFAULT_MODELS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fit:
    line: str
    model: str
    measure: Measure
    options: dict[str, Any]
    seed: int
    chosen: bool
    """Whether the settings select it."""
    folder: Path

    @property
    def key(self) -> tuple[str, str, str]:
        return self.line, self.model, self.measure

    @property
    def name(self) -> str:
        return f"{self.model}:{self.measure}"


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    refusal: str | None = None
    doubts: tuple[str, ...] = ()

    @property
    def outcome(self) -> Outcome:
        """A refusal or a doubt stops the line if the fit is the selected one."""
        problem = self.refusal or " ".join(self.doubts)
        verdict = "has no result" if self.refusal else "is doubtful"
        return Outcome(
            line=self.fit.line,
            suite="models",
            check_name=self.fit.name,
            severity="error" if self.fit.chosen else "warning",
            passed=not problem,
            offenders=int(bool(problem)),
            message=f"{self.fit.name} {verdict}. {problem}" if problem else None,
        )


def plan(job: Job, book: Book, outcomes: list[Outcome]) -> list[Fit]:
    """The fits of the lines that the checks let go on."""
    stopped = {outcome.line for outcome in outcomes if outcome.stops}
    fits: dict[tuple[str, str, str], Fit] = {}
    for line, measures in book.lines.items():
        reserving = job.settings.of_line(line)
        names = [reserving.selection, *(reserving.models or DEFAULT_MODELS)]
        for position, text in enumerate([] if line in stopped else names):
            name, measure = split_name(text)
            model = get_model(name, **reserving.options.get(name, {}))
            measure = measure or model.default_measure(measures)
            if position > 0 and reserving.models is None and measure not in measures:
                continue  # A default model that the line's data cannot support.
            fit = Fit(
                line=line,
                model=name,
                measure=measure,
                options=model.model_dump(mode="json"),
                seed=derive_seed(reserving.seed, line, f"{name}:{measure}"),
                chosen=position == 0,
                folder=job.scratch / f"fit-{len(fits)}",
            )
            fits.setdefault(fit.key, fit)
    return list(fits.values())


@step("Fit", run_name="Fit {fit.name} to {fit.line}")
def fit_model(job: Job, stamp: Stamp, fit: Fit) -> Fitted:
    log.info("Fitting %s to %s", fit.name, fit.line)
    cube = read_cube(job.staged, fit.line, job.settings.periods)
    try:
        forecast = get_model(fit.model, **fit.options).fit(cube, fit.measure, fit.seed)
    except Refusal as refusal:
        return Fitted(fit, refusal=str(refusal))
    triangle = cube.triangle()
    if forecast.measure == "paid" and forecast.parts is None and not forecast.tail.any():
        forecast = with_incurred_tail(forecast, triangle, fit.seed)
    keys = {"run_id": stamp.run_id, "as_of": stamp.as_of, "selected": False}
    keys |= {"line": fit.line, "model": fit.model, "measure": fit.measure}
    fit.folder.mkdir(exist_ok=True)
    for name, table in as_tables(forecast, triangle, keys).items():
        pq.write_table(table, fit.folder / f"{name}.parquet")
    return Fitted(fit, doubts=forecast.doubts)


def outcome_of(fit: Fit, state: State[Fitted]) -> Fitted:
    """A fit that crashed has no result, and withholds no other."""
    result = state.result(raise_on_failure=False)
    if isinstance(result, Fitted):
        return result
    return Fitted(fit, refusal=f"It failed with {type(result).__name__}: {result}")
