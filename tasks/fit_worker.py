"""One fit, from the staged cube to its tables. A worker process imports this, and not Prefect."""

import hashlib
import json
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from runoff.models.base.model import TriangleModel, derive_seed
from runoff.models.blend.model import Blend
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Exclusion
from runoff.models.diagnostics.loss_ratios import with_loss_ratios
from runoff.models.history.late_start import HistoryFrom
from runoff.models.history.opening import opened, start_of
from runoff.models.history.prior_check import percentage_error
from runoff.models.registry import get_model, is_sampled, model_class
from runoff.models.segments.models import Borrowed, ExcessLoad, Layers
from runoff.models.valuation.inflation import Inflation
from runoff.models.valuation.recipe import forecast_for_close
from runoff.models.valuation.recoveries import opposite, opposite_forecast
from runoff.tasks.job import Job
from runoff.tasks.segments.parents import Parent
from runoff.warehouse import disk, relay
from runoff.warehouse.results import forecast_tables
from runoff.warehouse.results.fit_files import FitFile
from runoff.warehouse.staging.read_cube import read_line, with_histories
from runoff.warehouse.store import runs, schemas
from runoff.warehouse.store.ledger import fingerprint


@dataclass(frozen=True)
class Fit:
    """A model to be fitted to a line, with every input that decides the result."""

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
    is_subtracted: bool = False
    """Whether the amounts are recoveries, which are fitted as positive."""
    member_defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For a blend by a former method: the defaults of its members that have changed since."""
    parents: tuple[Parent, ...] = ()
    """For `borrowed`, the parent. For `excess-load`, the line's capped and excess layers."""
    capped: "Fit | None" = None
    """For `excess-load`, the selected fit of the same claims' capped layer."""
    is_event: bool = False
    is_published: bool = field(default=True, repr=False, compare=False)
    """False if it only measures a judgement or a change of method, which needs only `reserves`."""

    @property
    def name(self) -> str:
        return f"{self.model}:{self.measure}"

    @property
    def has_members(self) -> bool:
        """Whether the model is a blend of other models."""
        return issubclass(model_class(self.model), Blend)

    @property
    def is_sampled(self) -> bool:
        return is_sampled(self.model) or bool(self.capped and self.capped.is_sampled)

    @cached_property
    def key(self) -> str:
        """A hash of the inputs and the code. A stored fit with the same key is reused."""
        return fingerprint([repr(self), code_version()])[:24]

    def file(self, job: Job) -> FitFile:
        return FitFile(job.scratch / f"fit-{self.key}.arrows", self.line, self.model, self.measure)


@dataclass(frozen=True)
class Fitted:
    """How a fit ended. Unless the model refused, its tables are in the fit's file."""

    fit: Fit
    refusal: str | None = None
    unmatched: bool = False
    """Whether the model refused because an option matches nothing in the data."""
    doubts: tuple[str, ...] = ()
    reused_from: str | None = None

    @classmethod
    def of_error(cls, fit: Fit, error: object) -> "Fitted":
        """A model that refuses or crashes has no result, and stops nothing else."""
        if isinstance(error, Refusal):
            return cls(fit, refusal=str(error), unmatched=isinstance(error, Unmatched))
        return cls(fit, refusal=f"It failed with {type(error).__name__}: {error}")

    @property
    def problem(self) -> str | None:
        if self.refusal:
            return f"{self.fit.name} has no result. {self.refusal}"
        return f"{self.fit.name} is doubtful. {' '.join(self.doubts)}" if self.doubts else None


def make(job: Job, fit: Fit) -> Fitted:
    """Make the forecast, and write its tables to the fit's file."""
    try:
        with relay.speaking(job.scratch):
            result = forecast(job, fit)
    except Refusal as refusal:
        return Fitted.of_error(fit, refusal)
    write(job, fit, result)
    return Fitted(fit, doubts=result.doubts)


def write(job: Job, fit: Fit, result: Forecast) -> None:
    assert result.triangle is not None
    as_tables = forecast_tables.as_tables if fit.is_published else forecast_tables.as_reserves
    if not fit.file(job).path.exists():  # A cluster may run a finished task again.
        fit.file(job).write(as_tables(result, result.triangle))


def digest(value: object) -> str:
    """A hash of a cube, or of any other dataclass of arrays."""
    if is_dataclass(value):
        return fingerprint([digest(getattr(value, part.name)) for part in fields(value)])
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.nan_to_num(value + 0.0, nan=np.inf).tobytes()).hexdigest()
    return repr(value)


@cache
def code_version() -> str:
    """A hash of the source and the libraries that a fit runs."""
    sources = sorted(Path(str(files("runoff.models"))).rglob("*.py"), key=Path.as_posix)
    sources += [Path(str(name)) for name in (__file__, forecast_tables.__file__, schemas.__file__)]
    versions = runs.versions()
    libraries = {name: versions[name] for name in versions if name not in ("python", "prefect")}
    return fingerprint(
        [json.dumps(libraries), *(path.read_text(encoding="utf-8") for path in sources)]
    )


def reads_histories(model: str) -> bool:
    """Whether the model is given the single claims' histories beside the cube."""
    return not issubclass(model_class(model), TriangleModel)


def shares_members(fits: Iterable[Fit]) -> bool:
    """Whether one of `fits` rests on other fits, which can then be made once for both uses."""
    return any(fit.has_members or fit.capped for fit in fits)


def forecast(job: Job, fit: Fit) -> Forecast:
    """Read the line's data, and forecast it by the recipe of a close (models/valuation/recipe)."""
    model = get_model(fit.model, **fit.options)

    def read(without: tuple[str, ...]) -> Cube | Triangle:
        sums = read_line(job.staged, fit.line, job.settings.periods, without)
        is_fitted = without == fit.excluded_claims and reads_histories(fit.model)
        stored = with_histories(sums, job.staged, fit.line, without) if is_fitted else sums
        return opposite(stored) if fit.is_subtracted else stored

    data = read(())
    without_excluded_claims = read(fit.excluded_claims) if fit.excluded_claims else None
    if job.tests_plausibility and (problem := percentage_error(model, data.triangle())):
        raise Refusal(problem)

    def fit_model(prepared: Cube | Triangle, changed_options: dict[str, Any]) -> Forecast:
        changed_fit = replace(fit, options=fit.options | changed_options)
        if job.shares_fits and not fit.has_members:
            return _fit_once(job, changed_fit, prepared)
        return _fit(job, changed_fit, prepared)

    result = forecast_for_close(
        model,
        fit_model,
        data,
        without_excluded_claims=without_excluded_claims,
        history_from=fit.history_from,
        inflation=fit.inflation,
        seed=fit.seed,
    )
    result = with_loss_ratios(result, data)
    return opposite_forecast(result) if fit.is_subtracted else result


def _fit(job: Job, fit: Fit, data: Cube | Triangle) -> Forecast:
    """The model's own forecast. A blend's members have only its exclusions, and are shared."""

    def fit_member(name: str, measure: Measure, exclusions: list[Exclusion]) -> Forecast:
        seed = derive_seed(job.settings.of_line(fit.line).seed, fit.line, f"{name}:{measure}")
        given = {**fit.member_defaults.get(name, {}), "exclude": exclusions}
        options = get_model(name, **given).model_dump(mode="json")
        member = replace(
            fit, model=name, measure=measure, options=options, seed=seed, member_defaults={}
        )
        return _fit_once(job, member, data)

    model = get_model(fit.model, **fit.options)
    if isinstance(model, Blend):
        return model.fit_with(data, fit.measure, fit.seed, fit_member)
    if isinstance(model, Borrowed | ExcessLoad) and fit.parents and isinstance(data, Cube):
        return _fit_beside(job, fit, model, data)
    return model.fit(data, fit.measure, fit.seed)


def _fit_beside(job: Job, fit: Fit, model: Borrowed | ExcessLoad, data: Cube) -> Forecast:
    """The forecast of a model that rests on other segments."""

    def read(parent: Parent) -> Cube:
        cube = opposite(parent.read(job)) if fit.is_subtracted else parent.read(job)
        late_start = start_of(cube, fit.history_from)
        whole = opened(cube, late_start) if late_start else cube
        assert isinstance(whole, Cube)
        return whole

    if isinstance(model, Borrowed):
        result = model.fit_beside(data, fit.measure, read(fit.parents[0]), fit.is_event)
    else:
        assert fit.capped is not None
        try:
            capped = forecast(job, fit.capped)
        except Refusal:
            raise Refusal(f"It is a load on {fit.capped.line}, which has no result.") from None
        layers = Layers(
            opposite_forecast(capped) if fit.is_subtracted else capped,
            read(fit.parents[0]),
            read(fit.parents[1]),
            is_whole_line=fit.parents[1].segments == (fit.line,),
        )
        result = model.fit_beside(data, fit.measure, layers)
    return replace(result, notes=(*result.notes, f"The pattern is that of {fit.parents[-1].name}."))


def _fit_once(job: Job, fit: Fit, data: Cube | Triangle) -> Forecast:
    """The first task that needs this fit makes it, and leaves it in the scratch folder."""
    path = job.scratch / f"member-{fit.key}.pickle"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            without_trace = replace(_fit(job, fit, data), trace=None)
            path.with_suffix(".new").write_bytes(pickle.dumps(without_trace))
            disk.move(path.with_suffix(".new"), path)
        shared: Forecast = pickle.loads(path.read_bytes())
    return shared
