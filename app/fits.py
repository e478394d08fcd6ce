"""The fits of a draft. Each is made once, and a sampled one in the background."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.tasks import fit_worker, workers
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job, RunKey
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.store.runs import Run

_MOST_FORECASTS = 64
"""How many are kept in memory. One may hold many draws."""


@dataclass(frozen=True, eq=False)
class ModelResult:
    ultimate: Vector | None
    problem: str | None = None
    is_stale: bool = False


@dataclass(eq=False)
class Fits:
    run: Run
    """Its fits are reused where their inputs are unchanged."""
    tables: TableCache
    background: Executor
    _fitted: dict[str, Fitted] = field(default_factory=dict)
    _forecasts: dict[str, Forecast] = field(default_factory=dict)
    _pending: dict[tuple[str, str], tuple[str, Future[Fitted]]] = field(default_factory=dict)
    _latest: dict[tuple[str, str], Vector] = field(default_factory=dict)

    @property
    def run_key(self) -> RunKey:
        return RunKey(self.run.id, self.run.as_of)

    def result(self, job: Job, fit: Fit) -> ModelResult:
        """One model's ultimates. A sampled model gives its last ones until the new are in."""
        name = fit.line, fit.name
        if (fitted := self.soon(job, fit)) is None:
            return ModelResult(self._latest.get(name, self.stored_ultimate(fit)), is_stale=True)
        if fitted.refusal:
            return ModelResult(None, fitted.problem)
        table = fit.file(job).table("reserves")
        self._latest[name] = table["ultimate"].to_numpy()
        return ModelResult(self._latest[name], fitted.problem)

    def forecast(self, job: Job, fit: Fit) -> Forecast:
        """The whole forecast, made now. Raises the model's `Refusal`."""
        if (key := fit.key) not in self._forecasts:
            if len(self._forecasts) >= _MOST_FORECASTS:
                del self._forecasts[next(iter(self._forecasts))]
            self._forecasts[key] = fit_worker.forecast(job, fit)
        return self._forecasts[key]

    def soon(self, job: Job, fit: Fit) -> Fitted | None:
        """None while it is fitted in the background. A later fit of the model replaces that one."""
        if not fit.is_sampled or fit.key in self._fitted or self._is_stored(fit):
            return self.now(job, fit)
        key, future = self._pending.get((fit.line, fit.name), (None, None))
        if key != fit.key or future is None:
            if future:
                future.cancel()
            future = self.background.submit(workers.compute, job, fit, 1)
            self._pending[fit.line, fit.name] = fit.key, future
        if not future.done():
            return None
        return self._keep(fit, future.result)

    def now(self, job: Job, fit: Fit) -> Fitted:
        return self._fitted.get(fit.key) or self._keep(fit, lambda: self._make(job, fit))

    def _keep(self, fit: Fit, make: Callable[[], Fitted]) -> Fitted:
        """As in a close, a model that crashes has no result, and stops nothing else."""
        try:
            fitted = make()
        except (Refusal, ArithmeticError, LookupError, RuntimeError, ValueError) as error:
            fitted = Fitted.of_error(fit, error)
        return self._fitted.setdefault(fit.key, fitted)

    def _make(self, job: Job, fit: Fit) -> Fitted:
        """Write the one table that the assessment reads."""
        if self._is_stored(fit):
            fit.file(job).write({"reserves": self._stored_rows(fit)})
            return Fitted(fit, doubts=tuple(self._facts(fit)["doubts"]))
        forecast = self.forecast(job, fit)
        fit_worker.write(job, replace(fit, is_published=False), forecast)
        return Fitted(fit, doubts=forecast.doubts)

    def _facts(self, fit: Fit) -> Mapping[str, Any]:
        return dict(self.run.manifest["lines"][fit.line]["fits"].get(fit.name, {}))

    def _is_stored(self, fit: Fit) -> bool:
        return self._facts(fit).get("key") == fit.key

    def _stored_rows(self, fit: Fit) -> pa.Table:
        of_model = (pc.field("model") == fit.model) & (pc.field("measure") == fit.measure)
        return self.tables.of_line(self.run, "reserves", fit.line).filter(of_model)

    def stored_ultimate(self, fit: Fit) -> Vector | None:
        rows = self._stored_rows(fit)
        return np.asarray(rows["ultimate"].to_numpy()) if len(rows) else None
