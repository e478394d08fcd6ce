"""The one shape of every model: frozen options, data in, a forecast or a refusal out."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from runoff.models.arrays import Vector, added, ratio
from runoff.models.cube import Cube
from runoff.models.exclusions import Excluding
from runoff.models.forecast import Forecast
from runoff.models.ladder import Factors, Ladder
from runoff.models.options import Options
from runoff.models.patterns import after_last_age, by_paid_pattern, steps_a_year
from runoff.models.refusal import Refusal
from runoff.models.tail import Extension, Tail, plain_ladder, with_tail
from runoff.models.triangle import Measure, Triangle

DEFAULT_SEED = 2014


class Model(Options, ABC):
    """A model is its options: the fields of a subclass, each with a default."""

    usual_measure: ClassVar[Measure] = "paid"

    def default_measure(self, available: tuple[Measure, ...]) -> Measure:
        """The measure that the model's bare name stands for."""
        return self.usual_measure

    def fit(
        self, data: Cube | Triangle, measure: Measure | None = None, seed: int = DEFAULT_SEED
    ) -> Forecast:
        """Forecast `data`, or raise a `Refusal` that names the cause."""
        forecast = self._forecast(data, measure or self.default_measure(data.measures), seed)
        figures = (forecast.ultimate, forecast.payments, forecast.covariance)
        if not all(np.isfinite(figure).all() for figure in figures if figure is not None):
            raise Refusal("The forecast is not finite: the data are too erratic for this model.")
        forecast = replace(forecast, triangle=data.triangle())
        negative = np.array(forecast.origins)[forecast.reserve < -1e-9 * abs(forecast.ultimate)]
        if negative.size == 0:
            return forecast
        warning = f"The reserve is negative for {listing(negative.tolist())}."
        return replace(forecast, warnings=(*forecast.warnings, warning))

    def fit_together(self, triangles: Sequence[Triangle], measure: Measure) -> dict[int, Forecast]:
        """The ultimates and errors of those triangles that a model has a quicker route for."""
        return {}

    @abstractmethod
    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast: ...


class TriangleModel(Model):
    """A two-dimensional model. Subclasses project a triangle; the rules common to all are here."""

    tail: Tail | None = None

    @abstractmethod
    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """The model's own forecast of whole origins, without `payments` or the option's tail."""

    def ladder(self, triangle: Triangle, measure: Measure) -> Ladder | None:
        """The development factors that a tail continues."""
        if self.tail and self.tail.curve:
            return Factors().estimate(triangle, measure)
        return plain_ladder(triangle, measure)

    def extension(self, triangle: Triangle, measure: Measure) -> Extension | None:
        return self.tail.extend(triangle, self.ladder(triangle, measure)) if self.tail else None

    def tail_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """The amounts at the last age that a tail is in proportion to."""
        return forecast.ultimate

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        """What `project` expects a whole origin's accidents to cost, at the rate of those ahead."""
        return forecast.ultimate

    def _project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """The forecast of the accidents that have happened."""
        forecast = self.project(triangle, measure, seed)
        if (triangle.elapsed == 1).all():
            return forecast
        return _elapsed_part(forecast, triangle, self.whole_level(forecast, triangle))

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        triangle = data.triangle()
        forecast = self._project(triangle, measure, seed)
        timing = np.ones(steps_a_year(triangle))
        if extension := self.extension(triangle, measure):
            if forecast.tail.any():
                raise Refusal("The model has a tail of its own. Leave out one of the two.")
            level = self.tail_level(forecast, triangle)
            forecast = with_tail(forecast, triangle, extension, seed, level)
            timing = abs(extension.increments)
        for used in dict.fromkeys([measure, triangle.measures[0]]):
            stale = (triangle.ahead(used) & ~triangle.future).any(axis=1)
            if not stale.any():
                continue
            warning = (
                f"The {used} amount at {triangle.as_of} is unknown for "
                f"{listing(np.array(triangle.origins)[stale].tolist())}. The reserve there starts "
                "from an earlier one, and includes what has moved since."
            )
            forecast = replace(forecast, warnings=(*forecast.warnings, warning))
        if forecast.paid is None:
            return forecast
        if measure == "paid" and forecast.development is not None:
            return replace(forecast, payments=forecast.development)
        payments = by_paid_pattern(triangle, forecast.reserve - forecast.tail)
        if forecast.tail.any():
            steps = np.outer(forecast.tail, timing / timing.sum())
            payments = added(payments, after_last_age(triangle, steps))
        return replace(forecast, payments=payments)


class ExcludingModel(TriangleModel, Excluding):
    """A model that can leave movements out. Its tail leaves them out too."""

    def ladder(self, triangle: Triangle, measure: Measure) -> Ladder | None:
        if self.exclude:
            return Factors(exclude=self.exclude).estimate(triangle, measure)
        return super().ladder(triangle, measure)


def _elapsed_part(forecast: Forecast, triangle: Triangle, level: Vector) -> Forecast:
    """Cut a part-elapsed origin back: its pattern would gross it up to accidents yet to come."""
    share = triangle.elapsed
    ultimate = forecast.ultimate - (1 - share) * level
    scale = ratio(ultimate - forecast.latest, forecast.ultimate - forecast.latest, otherwise=1.0)
    development = forecast.development
    if development is not None and np.allclose(development[share < 1], 0):
        development = None
    note = (
        f"Origin {triangle.origins[-1]} is {share[-1]:.0%} elapsed. The accidents yet to come are "
        "left out, and any premium or exposure is taken to be that of the whole origin."
    )
    return forecast.moved(
        ultimate,
        np.diag(share),
        tail=share * forecast.tail,
        budgeted=None if forecast.budgeted is None else forecast.budgeted * scale,
        development=None if development is None else development * scale[:, None],
        notes=(*forecast.notes, note),
    )


def derive_seed(seed: int, line: str, model: str) -> int:
    """A fit's seed depends on nothing else, so a line alone equals the line in a batch."""
    return int.from_bytes(hashlib.sha256(f"{seed}\0{line}\0{model}".encode()).digest()[:4])


def listing(names: list[str], most: int = 6) -> str:
    """The first few names, for a sentence."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
