"""What every model returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from runoff.models.core.arrays import (
    Array,
    Mask,
    Matrix,
    Vector,
    ratio,
    sample_covariance,
    standard_errors,
)
from runoff.models.core.triangle import Measure, Triangle

type Diagnostics = Mapping[str, float | Mapping[str, float]]

MOST_SKEWNESS = 1.5
"""Beyond this the normal-power approximation fails, first in the lower quantiles."""


@dataclass(frozen=True, eq=False)
class Ratios:
    """A triangle's development ratios, by origin and step of age."""

    observed: Mask
    values: Matrix
    """NaN where the ratio starts from zero."""
    reasons: NDArray[np.object_]
    """Why a ratio is not used; empty if it is."""


@dataclass(frozen=True)
class Unexpired:
    """The claims that are covered but not incurred (Neuhaus 4.10, 5.3)."""

    claims: float
    cost: float
    mse: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    """A three-dimensional forecast split into new (unreported) and known (reported) claims.

    Flows are by origin and future period, and mean squared errors by origin and origin.
    """

    new_claims: Matrix
    new_ultimate: Matrix
    """The whole cost of the claims that are reported in each period."""
    new_payments: Matrix
    known_payments: Matrix
    new_cost: Matrix | None
    known_cost: Matrix | None
    ibnr_claims_mse: Matrix
    ibnr_mse: Matrix
    rbns_mse: Matrix | None

    @property
    def ibnr_claims(self) -> Vector:
        return np.asarray(self.new_claims.sum(axis=1))

    @property
    def ibnr(self) -> Vector:
        return np.asarray(self.new_payments.sum(axis=1))

    @property
    def rbns(self) -> Vector:
        return np.asarray(self.known_payments.sum(axis=1))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast:
    """A model's prediction by origin. A future period is one step of the data's ages."""

    origins: tuple[str, ...]
    measure: Measure
    latest: Vector
    """The latest position in the measure that was fitted."""
    paid: Vector | None
    ultimate: Vector
    tail: Vector
    """The part of `ultimate` that lies beyond the last age that was fitted."""
    budgeted: Vector | None = None
    """The part of the reserve that a given prior ultimate sets. That prior holds its own tail."""
    development: Matrix | None = None
    """Expected change in the measure by origin and future period, where the model gives it."""
    payments: Matrix | None = None
    """Expected payments by origin and future period. They add up to `reserve`."""
    covariance: Matrix | None = None
    """Mean squared error matrix of the origins' ultimates."""
    parameter_covariance: Matrix | None = None
    """The part of `covariance` that is due to the parameters; the rest is process error."""
    one_year_covariance: Matrix | None = None
    """Mean squared error matrix of the run-off result of the next twelve months."""
    tail_se: float | None = None
    """The error that the total's tail has of its own, which `covariance` includes."""
    skewness: float | None = None
    """Of the total, where the model has a third moment."""
    draws: Matrix | None = None
    """Predictive draws of the ultimate, by draw and origin."""
    paths: Array | None = None
    """The same draws as `development` by draw, origin and future period."""
    parts: Parts | None = None
    unexpired: Unexpired | None = None
    triangle: Triangle | None = None
    """The one that `ratios` and `residuals` belong to."""
    fitted: Triangle | None = None
    """The part of it that a triangle model was fitted to."""
    ratios: Ratios | None = None
    residuals: Matrix | None = None
    """The standardised residual of the movement into each cell by origin and age, or NaN."""
    diagnostics: Diagnostics = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """How the figures came about."""
    warnings: tuple[str, ...] = ()
    """What the actuary should look at before using them."""
    doubts: tuple[str, ...] = ()
    """Why they cannot be booked, such as a sampler that has not converged."""
    trace: Any = None
    """The posterior of a Bayesian model, as ArviZ reads it."""

    @classmethod
    def of(cls, triangle: Triangle, measure: Measure, ultimate: Vector, **fields: Any) -> Self:
        """A forecast of a triangle that stops at its last age, unless `tail` is given."""
        return cls(
            origins=triangle.origins,
            measure=measure,
            latest=triangle.latest(measure),
            paid=None if triangle.paid is None else triangle.latest("paid"),
            ultimate=ultimate,
            **{"tail": np.zeros_like(ultimate), **fields},
        )

    @classmethod
    def from_draws(
        cls, triangle: Triangle, measure: Measure, draws: Matrix, means: Matrix, **fields: Any
    ) -> Self:
        """Summarise draws of the ultimate. `means` is its mean given each draw's parameters.

        A model that knows its moments better than the draws tell them gives them in `fields`.
        """
        moments = {
            "ultimate": draws.mean(axis=0),
            "covariance": sample_covariance(draws),
            "parameter_covariance": sample_covariance(means),
        }
        return cls.of(triangle, measure, draws=draws, **{**moments, **fields})

    def before_tail(self, triangle: Triangle) -> Triangle:
        """All the triangle's origins, up to the age after which `tail` develops."""
        return triangle if self.fitted is None else triangle.part(0, int(self.fitted.ages[-1]))

    @property
    def reserve(self) -> Vector:
        """Ultimate less paid; for a lone incurred triangle, less the latest incurred."""
        return self.ultimate - self._base

    @property
    def reserve_draws(self) -> Matrix | None:
        return None if self.draws is None else self.draws - self._base

    @property
    def se(self) -> Vector | None:
        return None if self.covariance is None else standard_errors(self.covariance)

    @property
    def total_se(self) -> float | None:
        return None if self.covariance is None else _root(self.covariance.sum())

    @property
    def parameter_se(self) -> float | None:
        """The total's error due to the parameters."""
        if self.covariance is None or self.parameter_covariance is None:
            return None
        return _root(min(self.parameter_covariance.sum(), self.covariance.sum()))

    @property
    def process_se(self) -> float | None:
        """The total's error if the parameters were known."""
        if self.total_se is None or self.parameter_se is None:
            return None
        return _root(self.total_se**2 - self.parameter_se**2)

    @property
    def one_year_se(self) -> float | None:
        """The error of the total's run-off result in the next twelve months."""
        return None if self.one_year_covariance is None else _root(self.one_year_covariance.sum())

    @property
    def quantile_basis(self) -> str | None:
        """What `quantiles` reads: the draws, or a distribution with the reserve's moments."""
        if self.draws is not None:
            return "draws"
        if self.covariance is None:
            return None
        if self.skewness is not None and abs(self.skewness) <= MOST_SKEWNESS:
            return "normal-power"
        return "lognormal" if self.reserve.sum() > 0 else "normal"

    def quantiles(self, levels: tuple[float, ...]) -> Vector | None:
        """Quantiles of the total reserve."""
        if self.reserve_draws is not None:
            return np.asarray(np.quantile(self.reserve_draws.sum(axis=1), levels))
        if self.total_se is None:
            return None
        mean, z = float(self.reserve.sum()), np.array([NormalDist().inv_cdf(p) for p in levels])
        if self.quantile_basis == "normal":
            return np.asarray(mean + z * self.total_se)
        if self.quantile_basis == "normal-power":  # 11.1, which turns back below z = -3 / skewness.
            skewness = self.skewness or 0.0
            z = np.where(z * skewness < -3, -3 / (skewness or 1.0), z)
            return np.asarray(mean + self.total_se * (z + skewness * (z**2 - 1) / 6))
        variance = np.log1p((self.total_se / mean) ** 2)
        return np.asarray(mean * np.exp(z * np.sqrt(variance) - variance / 2))

    def payment_draws(self) -> Array | None:
        """Draws of the payments by draw, origin and future period."""
        if self.reserve_draws is None or self.payments is None:
            return None
        if self.paths is not None and self.measure == "paid":
            return self.paths
        shares = ratio(self.payments, self.reserve[:, None])
        return np.asarray(self.reserve_draws[:, :, None] * shares)

    def by_origin(self) -> list[dict[str, Any]]:
        """A row for each origin, as `pandas.DataFrame` takes them."""
        blank = [None] * len(self.origins)
        columns = {name: blank if v is None else v.tolist() for name, v in self._figures().items()}
        columns = {
            "origin": self.origins,
            **columns,
            "se": blank if self.se is None else self.se.tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def total(self) -> dict[str, float | None]:
        sums = {n: None if v is None else float(v.sum()) for n, v in self._figures().items()}
        return sums | {
            "se": self.total_se,
            "process_se": self.process_se,
            "parameter_se": self.parameter_se,
            "tail_se": self.tail_se,
            "one_year_se": self.one_year_se,
        }

    def __repr__(self) -> str:
        se = "none" if self.total_se is None else f"{self.total_se:,.2f}"
        mark = ", DOUBTFUL" if self.doubts else ""
        return f"<Forecast of {self.measure}: reserve {self.reserve.sum():,.2f}, se {se}{mark}>"

    def _figures(self) -> dict[str, Vector | None]:
        return {
            name: getattr(self, name) for name in ("latest", "paid", "tail", "ultimate", "reserve")
        }

    def moved(self, ultimate: Vector, weights: Matrix, **changes: Any) -> Self:
        """This forecast with other means, and errors that are `weights` times its own."""

        def carry(covariance: Matrix | None) -> Matrix | None:
            return None if covariance is None else weights @ covariance @ weights.T

        draws = None if self.draws is None else ultimate + (self.draws - self.ultimate) @ weights.T
        return replace(
            self,
            ultimate=ultimate,
            covariance=carry(self.covariance),
            parameter_covariance=carry(self.parameter_covariance),
            one_year_covariance=carry(self.one_year_covariance),
            draws=draws,
            paths=None,
            **changes,
        )

    @property
    def _base(self) -> Vector:
        return self.latest if self.paid is None else self.paid


def _root(variance: float) -> float:
    """The square root of a variance that rounding may have left just below zero."""
    return float(np.sqrt(max(variance, 0.0)))
