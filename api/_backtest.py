"""Meyers' retrospective test on a file of many triangles."""

import hashlib
import logging
import os
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed

from runoff.models.base.model import DEFAULT_SEED, derive_seed
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.diagnostics.backtest import Trial
from runoff.reports.calibration import draw_pp_plots, groups_of, summarise
from runoff.warehouse.config.base import configured
from runoff.warehouse.config.file_settings import TriangleSettings
from runoff.warehouse.disk import write_whole
from runoff.warehouse.errors import InputError, parquet_target
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.number_formats import Mark
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.stopping import end_with
from runoff.warehouse.store.checkpoint import journal_for
from runoff.warehouse.triangles.files import assemble, read_cells, triangle_settings

log = logging.getLogger(__name__)

_COLUMNS = {
    **dict.fromkeys(("line", "group", "model", "measure"), "str"),
    **dict.fromkeys(
        ("percentile", "estimate", "se", "outcome", "outcome_reserve", "crps"), "float64"
    ),
    **dict.fromkeys(("doubt", "refusal"), "str"),
}
_SECONDS_BETWEEN_REPORTS = 5


@dataclass(frozen=True, eq=False)
class Backtest:
    scores: pd.DataFrame
    """A row per line and model. A refused fit has its reason and no estimate."""
    summary: pd.DataFrame
    """A row per model and group of lines."""
    crashes: int
    """Fits that ended in an error of runoff's own. They stand as refusals in `scores`."""


def backtest(
    data: object,
    as_of: date | str,
    models: str | Sequence[str],
    *,
    out: str | Path | None = None,
    seed: int = DEFAULT_SEED,
    workers: int | None = None,
    incremental: bool | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    reading: Mapping[str, Any] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> Backtest:
    """Fit what each line knew at `as_of`, and score its total at the last age then known.

    With `out`, the scores go to that Parquet file and the p-p plots to a PNG file beside it, and
    the same call goes on where an interrupted one stopped. `options` is by the model's bare name.
    """
    target = parquet_target(out)
    if target and isinstance(data, str | Path) and target.resolve() == Path(data).resolve():
        raise InputError(f"{target} is the file of triangles. Name another for the scores.")
    if workers is not None and workers < 1:
        raise InputError("There must be at least one worker.")
    names = [models] if isinstance(models, str) else models
    settings = triangle_settings(
        reading, incremental=incremental, date_order=date_order, decimal=decimal, encoding=encoding
    )
    trials = _plan(data, as_date(as_of), names, options or {}, seed, settings)
    keys = {label: _key(trial) for label, trial in trials.items()}
    groups = groups_of(list(dict.fromkeys(line for line, _, _ in trials)))
    with journal_for(target) as journal:
        left = {key: trials[label] for label, key in keys.items() if key not in journal.rows}
        if len(left) < len(trials):
            log.info("Going on: %s of %s fits are done", len(trials) - len(left), len(trials))
        for key, row in _run(left, workers or cpu_count()):
            journal.add(key, row)
        rows = [
            {"line": line, "group": groups[line], "model": model, "measure": measure}
            | journal.rows[key]
            for (line, model, measure), key in keys.items()
        ]
        scores = pd.DataFrame(rows).reindex(columns=list(_COLUMNS)).astype(_COLUMNS)
        if target:
            write_whole(target, scores.to_parquet(index=False))
            draw_pp_plots(scores, plots := target.with_name(f"{target.stem}-pp.png"))
            log.info("Wrote %s and %s", target, plots)
    return Backtest(scores, summarise(scores), sum("crashed" in row for row in rows))


def _plan(
    data: object,
    as_of: date | None,
    names: Sequence[str],
    options: Mapping[str, Mapping[str, Any]],
    seed: int,
    settings: TriangleSettings,
) -> dict[tuple[str, str, str], Trial]:
    models = [configured(n, options.get(n.partition(":")[0], {}), None, seed) for n in names]
    for name in sorted(options.keys() - {name for name, _, _ in models}):
        raise InputError(f"There are options for {name}, which is not among the models named.")
    if not models:
        raise InputError("Name at least one model.")
    wide_measure = models[0][2] or models[0][1].usual_measure
    trials: dict[tuple[str, str, str], Trial] = {}
    faults, testable = [], False
    for line, cells in read_cells(data, wide_measure, settings).items():
        triangles: tuple[Triangle, Triangle] | str = "Nothing was known at the date."
        measures: tuple[Measure, ...] = ()
        try:
            if (whole := assemble(cells)) and (known := assemble(cells, as_of)):
                triangles, measures = (known, whole), whole.measures
                testable |= known.valuation < whole.valuation
        except InputError as error:  # One line's fault withholds no other.
            faults.append(triangles := str(error))
        for name, model, named in models:
            measure = named or model.default_measure(measures)
            own_seed = derive_seed(seed, line, f"{name}:{measure}")
            trials[line, name, measure] = Trial(model, measure, own_seed, triangles)
    if not testable:
        no_outcome = (
            f"No triangle has amounts both up to {as_of} and after it. Choose another date."
        )
        raise InputError(faults[0] if faults else no_outcome)
    return trials


def _key(trial: Trial) -> str:
    """A hash of all that decides a trial's scores."""
    facts: list[object] = [version("runoff"), repr(trial.model), trial.measure, trial.seed]
    if isinstance(trial.triangles, str):
        facts.append(trial.triangles)
    else:
        facts += [
            np.asarray(getattr(t, f.name)).tolist() for t in trial.triangles for f in fields(t)
        ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _run(trials: Mapping[str, Trial], workers: int) -> Iterator[tuple[str, dict[str, Any]]]:
    done_together = _together(trials)
    yield from done_together.items()
    trials = {key: trial for key, trial in trials.items() if key not in done_together}
    workers = max(min(workers, len(trials)), 1)
    log.info("Making %s fits on %s core%s", len(trials), workers, "" if workers == 1 else "s")
    pool = Parallel(
        workers,
        return_as="generator_unordered",
        batch_size=1,
        initializer=end_with,
        initargs=(os.getpid(),),
    )
    started = reported = time.monotonic()
    results = pool(delayed(_attempt)(key, trial, os.getpid()) for key, trial in trials.items())
    for done, result in enumerate(results, start=1):
        yield result
        if (now := time.monotonic()) - reported > _SECONDS_BETWEEN_REPORTS:
            reported, to_go = now, (now - started) * (len(trials) - done) / done
            log.info("%s of %s fits, about %.0f s to go", done, len(trials), to_go)


def _together(trials: Mapping[str, Trial]) -> dict[str, dict[str, Any]]:
    """The scores of the trials whose model fits many triangles at once."""
    groups: dict[tuple[int, Measure], dict[str, Triangle]] = defaultdict(dict)
    for key, trial in trials.items():
        if not isinstance(trial.triangles, str):
            groups[id(trial.model), trial.measure][key] = trial.triangles[0]
    rows: dict[str, dict[str, Any]] = {}
    for (_, measure), known in groups.items():
        keys = list(known)
        forecasts = trials[keys[0]].model.fit_together(list(known.values()), measure)
        rows |= {keys[k]: trials[keys[k]].run(forecast) for k, forecast in forecasts.items()}
    return rows


def _attempt(key: str, trial: Trial, parent: int) -> tuple[str, dict[str, Any]]:
    if os.getpid() != parent:
        os.environ["RUNOFF_SAMPLER_CORES"] = "1"
    try:
        return key, trial.run()
    except Exception as error:  # One triangle must not cost the scores of the others.
        return key, {"refusal": f"It failed with {type(error).__name__}: {error}", "crashed": True}
