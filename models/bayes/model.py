"""What the Bayesian triangle models share: compile once, sample, judge, retry, summarise."""

import logging
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import Field

from runoff.models.base.annual import AnnualModel
from runoff.models.base.cross_check import implausible
from runoff.models.base.exposure_base import level_volume
from runoff.models.bayes.sampler import cache, nuts
from runoff.models.bayes.sampler.chains import Effort, Sampler, trace
from runoff.models.bayes.sampler.convergence import convergence_problems, diagnose, other_peaks
from runoff.models.bayes.sampler.native import Density, MachineCode, Problem, Tensor
from runoff.models.core.arrays import Array, Matrix
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Diagnostics, Forecast
from runoff.models.core.triangle import Measure, Triangle

MOST_WILD_SHARE = 0.2
"""A fit is doubtful if the largest 1% of the draws make more than this share of the mean reserve.

A lognormal reaches it at a coefficient of variation of about 3.
"""


@dataclass(frozen=True)
class Prediction:
    """Ultimates by posterior draw and origin."""

    draws: Matrix
    means: Matrix
    """The expected ultimates given each draw's parameters."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """Further fields of the forecast, such as `paths` and `development`."""
    diagnostics: Diagnostics = field(default_factory=dict)
    """The model's diagnostics, which are added to the sampler's."""
    doubts: tuple[str, ...] = ()
    """Reasons to doubt the fit that only the draws reveal."""

    @classmethod
    def of_increments(
        cls, triangle: Triangle, measure: Measure, draws: Array, means: Array
    ) -> "Prediction":
        """From increments by draw, origin and age, of which only the cells ahead are read."""
        paths, latest = triangle.by_period(draws, measure), triangle.latest(measure)
        expected = np.where(triangle.ahead(measure), means, 0.0).sum(axis=2)
        fields = {"paths": paths, "development": paths.mean(axis=0)}
        return cls(latest + paths.sum(axis=2), latest + expected, fields)


@dataclass(frozen=True)
class Setup:
    """A model made ready for one triangle."""

    problem: Problem
    predict: Callable[[Mapping[str, Array], np.random.Generator], Prediction]
    """From the model's variables, by draw, to the ultimates."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


class BayesianModel(AnnualModel):
    """A subclass writes its PyMC model in `define`, and its use of a triangle in `set_up`."""

    draws: int = Field(default=1000, ge=10)
    """Draws kept from each of the four chains."""
    tune: int = Field(default=300, ge=10)
    """Draws that each chain spends on adapting first."""
    target_accept: float = Field(default=0.85, gt=0, lt=1)
    """The sampler's target acceptance rate. A higher one takes shorter, safer steps."""
    retries: int = Field(default=2, ge=0, le=5)
    """How often an unconverged fit is repeated, with twice the draws and shorter steps."""

    @classmethod
    @abstractmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        """Add the variables to the current PyMC model, each with its `dims`.

        It sees neither options nor values, only the problem's data as symbols. That is why one
        compilation serves every triangle and prior.
        """

    @abstractmethod
    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        """Prepare the triangle, or refuse it. The problem must not depend on the amounts' unit."""

    def first_sampler(self) -> Sampler:
        """What samples the model. The last retry is always left to the no-U-turn sampler."""
        return nuts.sample

    def pymc_model(self, triangle: Triangle, measure: Measure | None = None) -> Any:
        """The PyMC model that `fit` samples, with the triangle's data in it."""
        problem = self._problem(triangle, measure)
        with _quiet():
            from runoff.models.bayes.sampler.compiler import build

        return build(self.define, problem)

    def density(self, triangle: Triangle, measure: Measure | None = None) -> Density:
        """That model's log density as the sampler calls it. The first call compiles it."""
        return self._bind(self._problem(triangle, measure))

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        setup = self.set_up(triangle, measure)
        density = self._bind(setup.problem)
        rng = np.random.default_rng(seed)
        effort, notes, doubts = Effort(self.tune, self.draws, self.target_accept), [], []
        r_hats = []
        for retries_left in range(self.retries, -1, -1):
            sample = nuts.sample if self.retries and not retries_left else self.first_sampler()
            with _quiet():
                chains = sample(density, effort, rng)
                prediction = setup.predict(chains.pooled(), rng)
                if not np.isfinite([prediction.draws**2, prediction.means**2]).all():
                    raise Refusal("The draws overflow: the data are too erratic for this model.")
                diagnostics = diagnose(chains, prediction.draws.sum(axis=1))
            r_hats.append(diagnostics["r_hat"])
            problems = " and ".join(convergence_problems(diagnostics))
            if not problems:
                break
            if retries_left:
                notes.append(f"Sampled again with more care, because {problems}.")
                effort = effort.with_more_care()
            else:
                doubts.append(f"The sampler has not converged: {problems}. Raise draws and tune.")
        doubts += _wild_draws(prediction.draws - triangle.latest(measure))
        return Forecast.from_draws(
            triangle,
            measure,
            prediction.draws,
            prediction.means,
            diagnostics={**diagnostics, **prediction.diagnostics},
            notes=(*setup.notes, *notes),
            warnings=(*setup.warnings, *other_peaks(r_hats)),
            doubts=(*setup.doubts, *prediction.doubts, *doubts),
            trace=trace(chains, density, prediction.draws, triangle.origins),
            **prediction.fields,
        )

    def _problem(self, triangle: Triangle, measure: Measure | None) -> Problem:
        measure = measure or self.default_measure(triangle.measures)
        return self.set_up(self.as_fitted(triangle), measure).problem

    def _bind(self, problem: Problem) -> Density:
        def make() -> MachineCode:
            with _quiet():
                from runoff.models.bayes.sampler.compiler import compile_model

                return compile_model(self.define, problem)

        arrays = {name: np.asarray(value) for name, value in problem.data.items()}
        signature = tuple(f"{name}:{a.dtype}:{a.ndim}" for name, a in sorted(arrays.items()))
        return Density(cache.machine_code(type(self), signature, make), problem)


class IncrementModel(BayesianModel):
    """A model of increments. It starts from the latest diagonal, so plain methods can check it."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        forecast = super().project(triangle, measure, seed)
        doubts = implausible(
            forecast, triangle, level_volume(triangle, forecast.latest != 0).amounts
        )
        return replace(forecast, doubts=(*forecast.doubts, *doubts))


def _wild_draws(development: Matrix) -> list[str]:
    """The doubt, if any, that a few draws make the mean."""
    sizes = np.sort(abs(development.sum(axis=1)))
    largest = sizes[-max(len(sizes) // 100, 1) :].sum()
    if largest <= MOST_WILD_SHARE * sizes.sum():
        return []
    return [
        f"The largest 1% of the draws make {largest / sizes.sum():.0%} of the mean reserve, so the "
        "mean and the standard error cannot be relied on. Read the quantiles, or use another model."
    ]


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep the libraries' logs and warnings, such as a missing C compiler, off the terminal."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    # PyTensor sets its parent logger's level on import, so filter the logger that speaks then.
    logger = logging.getLogger("pytensor.configdefaults")
    logger.addFilter(drop)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.removeFilter(drop)
