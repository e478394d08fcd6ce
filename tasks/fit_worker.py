"""One fit, from the staged cube to its tables. A worker process imports this, and not Prefect."""

import hashlib
import json
import pickle
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow.parquet as pq
from filelock import FileLock

from runoff.models.base.model import derive_seed
from runoff.models.blend.model import Blend
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Excluding
from runoff.models.development.tail import with_incurred_tail
from runoff.models.diagnostics.loss_ratios import with_loss_ratios
from runoff.models.history.late_start import HistoryFrom
from runoff.models.history.opening import opened, start_of, still_needed, without_opening
from runoff.models.history.prior_check import percentage_fault
from runoff.models.registry import get_model
from runoff.models.valuation.excluded_claims import with_excluded_claims
from runoff.models.valuation.inflation import Inflation, deflated
from runoff.tasks.job import Job, RunKey
from runoff.warehouse import disk
from runoff.warehouse.results import forecast_tables
from runoff.warehouse.staging.read_cube import read_line
from runoff.warehouse.store import runs, schemas
from runoff.warehouse.store.ledger import fingerprint


@dataclass(frozen=True)
class Fit:
    """All that decides a fit's result."""

    line: str
    model: str
    measure: Measure
    options: dict[str, Any]
    seed: int
    data: str
    """A hash of the line's cube."""
    excluded_claims: tuple[str, ...] = ()
    inflation: Inflation | None = None
    history_from: HistoryFrom = "auto"

    @property
    def name(self) -> str:
        return f"{self.model}:{self.measure}"

    @property
    def key(self) -> str:
        return fingerprint([repr(self), code_version()])[:24]

    def folder(self, job: Job) -> Path:
        return job.scratch / f"fit-{self.key}"


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    refusal: str | None = None
    unmatched: bool = False
    """Whether the refusal is of an option that matches nothing."""
    doubts: tuple[str, ...] = ()
    reused_from: str | None = None

    @property
    def problem(self) -> str | None:
        if self.refusal:
            return f"{self.fit.name} has no result. {self.refusal}"
        return f"{self.fit.name} is doubtful. {' '.join(self.doubts)}" if self.doubts else None


def make(job: Job, run_key: RunKey, fit: Fit) -> Fitted:
    try:
        result = forecast(job, fit)
    except Refusal as refusal:
        return Fitted(fit, refusal=str(refusal), unmatched=isinstance(refusal, Unmatched))
    assert result.triangle is not None
    keys = {"run_id": run_key.run_id, "as_of": run_key.as_of, "selected": False}
    keys |= {"line": fit.line, "model": fit.model, "measure": fit.measure}
    # A cluster may run a finished task again, so the folder appears whole, and once.
    draft = job.scratch / uuid4().hex
    draft.mkdir()
    for name, table in forecast_tables.as_tables(result, result.triangle, keys).items():
        pq.write_table(table, draft / f"{name}.parquet")
    if not fit.folder(job).exists():
        disk.move(draft, fit.folder(job))
    return Fitted(fit, doubts=result.doubts)


def digest(value: object) -> str:
    """A hash of a cube, or of any other dataclass of arrays."""
    if is_dataclass(value):
        return fingerprint([digest(getattr(value, field.name)) for field in fields(value)])
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.nan_to_num(value + 0.0, nan=np.inf).tobytes()).hexdigest()
    return repr(value)


@cache
def code_version() -> str:
    """A hash of the source and the libraries that a fit runs."""
    sources = sorted(Path(str(files("runoff.models"))).rglob("*.py"), key=Path.as_posix)
    sources += [Path(str(name)) for name in (__file__, forecast_tables.__file__, schemas.__file__)]
    libraries = {
        name: v for name, v in runs.versions().items() if name not in ("python", "prefect")
    }
    return fingerprint(
        [json.dumps(libraries), *(path.read_text(encoding="utf-8") for path in sources)]
    )


def forecast(job: Job, fit: Fit) -> Forecast:
    """The model's forecast with what a close adds: an opening, a tail, inflation, held claims."""
    whole = rest = read_line(job.staged, fit.line, job.settings.periods)
    if fit.excluded_claims:
        rest = read_line(job.staged, fit.line, job.settings.periods, without=fit.excluded_claims)
    model = get_model(fit.model, **fit.options)
    if job.tests_sense and (fault := percentage_fault(model, whole.triangle())):
        raise Refusal(fault)
    start = start_of(rest, fit.history_from)
    nominal = opened(rest, start) if start else rest
    if start and isinstance(model, Excluding):
        fit = replace(fit, options=fit.options | {"exclude": still_needed(model, nominal)})
    prices = fit.inflation.prices(nominal) if fit.inflation else None
    data = nominal if prices is None else deflated(nominal, prices)
    result = (
        _shared(job, fit, data)
        if job.shares_fits and fit.model != "blend"
        else _own(job, fit, data)
    )
    has_tail = result.parts or result.tail.any() or "tail_factor" in result.diagnostics
    if result.measure == "paid" and not has_tail:
        result = with_incurred_tail(result, data.triangle(), fit.seed)
    if fit.inflation and prices is not None:
        result = fit.inflation.inflated(result, nominal.triangle(), prices)
    if start:
        result = without_opening(result, start, rest.triangle())
    if fit.excluded_claims:
        result = with_excluded_claims(result, whole.triangle(), rest.triangle())
    return with_loss_ratios(replace(result, triangle=whole.triangle()), whole)


def _own(job: Job, fit: Fit, data: Cube | Triangle) -> Forecast:
    def member(name: str, measure: Measure) -> Forecast:
        seed = derive_seed(job.settings.of_line(fit.line).seed, fit.line, f"{name}:{measure}")
        options = get_model(name).model_dump(mode="json")
        own = replace(fit, model=name, measure=measure, options=options, seed=seed)
        return _shared(job, own, data)

    model = get_model(fit.model, **fit.options)
    if isinstance(model, Blend):
        return model.fit_with(data, fit.measure, fit.seed, member)
    return model.fit(data, fit.measure, fit.seed)


def _shared(job: Job, fit: Fit, data: Cube | Triangle) -> Forecast:
    """Made by whichever task needs it first, and kept in the scratch folder for the others."""
    path = job.scratch / f"member-{fit.key}.pickle"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            made = replace(_own(job, fit, data), trace=None)
            path.with_suffix(".new").write_bytes(pickle.dumps(made))
            disk.move(path.with_suffix(".new"), path)
        shared: Forecast = pickle.loads(path.read_bytes())
    return shared
