"""The runner that both backtests share, and the backtest of a file of triangles.

Nothing here imports Prefect: a backtest publishes no run.
"""

import hashlib
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed

from runoff.models.base.model import Model, derive_seed
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.counts.number_of_claims import COUNTED, Counted, counts_as_payments, of_counts
from runoff.models.diagnostics.backtest import BacktestCase
from runoff.models.diagnostics.calibration import groups_of
from runoff.reports.calibration import save_pp_plots
from runoff.warehouse import progress, relay
from runoff.warehouse.config.base import configured_for_triangles
from runoff.warehouse.config.file_settings import TriangleSettings
from runoff.warehouse.config.origin_basis import BasisSettings
from runoff.warehouse.disk import scratch_folder, write_whole
from runoff.warehouse.errors import InputError
from runoff.warehouse.rows import Row
from runoff.warehouse.stopping import end_with
from runoff.warehouse.store.checkpoint import checkpoint_for
from runoff.warehouse.triangles.basis import require_stated_basis
from runoff.warehouse.triangles.cells import Cells
from runoff.warehouse.triangles.files import assemble, read_cells

log = logging.getLogger(__name__)

type Cases = dict[tuple[str, str, str], BacktestCase]
"""By line, model and measure."""

_SCORE_COLUMNS = {
    **dict.fromkeys(("line", "group", "model", "measure"), "str"),
    **dict.fromkeys(
        ("percentile", "estimate", "se", "outcome", "outcome_reserve", "crps"), "float64"
    ),
    **dict.fromkeys(("doubt", "refusal"), "str"),
}


@dataclass(frozen=True)
class Crash:
    """A fit that ended in an unexpected exception, which is a fault in runoff."""

    reason: str


def require_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError("There must be at least one worker.")


def run_fits[Key, Result](
    fits: Mapping[Key, Callable[[], Result]],
    workers: int | None,
    stop_on: tuple[type[Exception], ...] = (),
) -> Iterator[tuple[Key, Result | Crash]]:
    """Run the fits in a pool of processes, count them off, and yield each result as it comes.

    A fit that raises an exception yields a `Crash`, and the others go on. Only the exceptions in
    `stop_on` end the whole backtest. By default there is a worker for each core.
    """
    workers = max(min(workers or cpu_count(), len(fits)), 1)
    progress.begin("Fitting the models", until=1)
    progress.expect(len(fits))
    parent = os.getpid()
    pool = Parallel(
        workers,
        return_as="generator_unordered",
        batch_size=1,
        initializer=end_with,
        initargs=(parent,),
    )
    with scratch_folder() as scratch, relay.listening(scratch):
        attempt = delayed(_attempt)
        for result in pool(
            attempt(key, fit, parent, scratch, stop_on) for key, fit in fits.items()
        ):
            yield result
            progress.advance()


def _attempt[Key, Result](
    key: Key,
    fit: Callable[[], Result],
    parent: int,
    scratch: Path,
    stop_on: tuple[type[Exception], ...],
) -> tuple[Key, Result | Crash]:
    if os.getpid() != parent:  # The pool fills the cores already.
        os.environ["RUNOFF_SAMPLER_CORES"] = "1"
    try:
        with relay.speaking(scratch):
            return key, fit()
    except stop_on:
        raise
    except Exception as error:
        return key, Crash(f"It failed with {type(error).__name__}: {error}")


def plan_cases(
    data: object,
    as_of: date | None,
    names: Sequence[str],
    options: Mapping[str, Mapping[str, Any]],
    seed: int,
    settings: TriangleSettings,
    stated: BasisSettings,
) -> Cases:
    """A case for each line of the file and each model that is named."""
    models = [
        configured_for_triangles(name, options.get(name.partition(":")[0], {}), None, seed)
        for name in names
    ]
    if unused := sorted(options.keys() - {name for name, *_ in models}):
        raise InputError(f"There are options for {unused[0]}, which is not among the models named.")
    if not models:
        raise InputError("Name at least one model.")
    cases: Cases = {}
    for counted in dict.fromkeys(counted for *_, counted in models):
        alike = [named[:3] for named in models if named[3] == counted]
        _, first_model, first_measure = alike[0]
        lines = read_cells(data, counted or first_measure or first_model.usual_measure, settings)
        cases |= _cases_of(lines, alike, counted, as_of, seed, stated)
    return cases


def _cases_of(
    cells_by_line: Mapping[str, Cells],
    models: Sequence[tuple[str, Model, Measure | None]],
    counted: Counted | None,
    as_of: date | None,
    seed: int,
    stated: BasisSettings,
) -> Cases:
    """The cases of those models that fit amounts, or of those that fit one count."""
    cases: Cases = {}
    input_errors, has_outcome = [], False
    for line, cells in cells_by_line.items():
        triangles: tuple[Triangle, Triangle] | str = "Nothing was known at the date."
        measures: tuple[Measure, ...] = ()
        require_stated_basis(cells, stated)
        try:
            if (latest := assemble(cells)) and (known := assemble(cells, as_of, stated.earning)):
                if not (counted or latest.measures):
                    raise InputError(
                        f"There are only counts of claims. Name {models[0][0]}:claims."
                    )
                triangles, measures = (known, latest), latest.measures
                has_outcome |= known.valuation < latest.valuation
        except InputError as error:  # An error in one line does not stop the others.
            triangles = str(error)
            input_errors.append(triangles)
        for name, model, named_measure in models:
            measure = named_measure or model.default_measure(measures)
            measure, label = ("paid", counted) if counted else (measure, measure)
            case_seed = derive_seed(seed, line, f"{name}:{label}")
            fitted = _of_counts(triangles, counted, model) if counted else triangles
            cases[line, name, label] = BacktestCase(model, measure, case_seed, fitted)
    if not has_outcome:
        no_outcome = (
            f"No triangle has amounts both up to {as_of} and after it. Choose another date."
        )
        raise InputError(input_errors[0] if input_errors else no_outcome)
    return cases


def _of_counts(
    triangles: tuple[Triangle, Triangle] | str, counted: Counted, model: Model
) -> tuple[Triangle, Triangle] | str:
    if isinstance(triangles, str):
        return triangles
    try:
        known, latest = (counts_as_payments(it, counted, model) for it in triangles)
    except Refusal as lack:
        return str(lack)
    return known, latest


def score_cases(cases: Cases, workers: int | None, out: Path | None) -> tuple[pd.DataFrame, int]:
    """A row of scores for each case, and the number of fits that crashed.

    With `out`, the scores are written there and the p-p plots beside it. Until then each finished
    case is kept in a checkpoint, from which the same call resumes after an interruption.
    """
    keys = {label: _checkpoint_key(case) for label, case in cases.items()}
    groups = groups_of(list(dict.fromkeys(line for line, _, _ in cases)))
    with checkpoint_for(out) as checkpoint:
        pending = {key: cases[label] for label, key in keys.items() if key not in checkpoint.rows}
        if len(pending) < len(cases):
            log.info("Going on: %s of %s fits are done", len(cases) - len(pending), len(cases))
        for key, row in _run_cases(pending, workers):
            checkpoint.add(key, row)
        rows = [
            {"line": line, "group": groups[line], "model": model, "measure": measure}
            | checkpoint.rows[key]
            for (line, model, measure), key in keys.items()
        ]
        rows = [_reworded(row) for row in rows]
        scores = pd.DataFrame(rows).reindex(columns=list(_SCORE_COLUMNS)).astype(_SCORE_COLUMNS)
        if out:
            plots = out.with_name(f"{out.stem}-pp.png")
            write_whole(out, scores.to_parquet(index=False))
            save_pp_plots(scores, plots)
            log.info("Wrote %s and %s", out, plots)
    return scores, sum("crashed" in row for row in rows)


def _reworded(row: Row) -> Row:
    """The scores of a fit to counts, with its reasons in their words."""
    if not (counted := COUNTED.get(row["measure"])):
        return row
    return row | {key: of_counts(row[key], counted) for key in ("doubt", "refusal") if row.get(key)}


def _checkpoint_key(case: BacktestCase) -> str:
    """A hash of everything that decides a case's scores."""
    facts: list[object] = [version("runoff"), repr(case.model), case.measure, case.seed]
    if isinstance(case.triangles, str):
        facts.append(case.triangles)
    else:
        facts += [
            np.asarray(getattr(triangle, field.name)).tolist()
            for triangle in case.triangles
            for field in fields(triangle)
        ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _run_cases(cases: Mapping[str, BacktestCase], workers: int | None) -> Iterator[tuple[str, Row]]:
    batched = _score_in_batches(cases)
    yield from batched.items()
    fits = {key: case.run for key, case in cases.items() if key not in batched}
    for key, row in run_fits(fits, workers):
        yield key, {"refusal": row.reason, "crashed": True} if isinstance(row, Crash) else row


def _score_in_batches(cases: Mapping[str, BacktestCase]) -> dict[str, Row]:
    """The scores of those cases whose model can fit many triangles at once."""
    batches: dict[tuple[int, Measure], dict[str, Triangle]] = defaultdict(dict)
    for key, case in cases.items():
        if not isinstance(case.triangles, str):
            batches[id(case.model), case.measure][key] = case.triangles[0]
    rows: dict[str, Row] = {}
    for (_, measure), triangles in batches.items():
        keys = list(triangles)
        forecasts = cases[keys[0]].model.fit_together(list(triangles.values()), measure)
        for position, forecast in forecasts.items():
            rows[keys[position]] = cases[keys[position]].run(forecast)
    return rows
