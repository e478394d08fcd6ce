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
    """A triangle's link ratios, by origin and development period."""

    observed: Mask
    values: Matrix
    """NaN where the ratio starts from zero."""
    reasons: NDArray[np.object_]
    """Why a ratio is not used; empty if it is."""


@dataclass(frozen=True, eq=False)
class Unexpired:
    """The claims that are covered but not incurred (Neuhaus 4.10, 5.3)."""

    claims: float | None
    cost: float
    mse: float | None
    by_origin: Vector | None = None
    """The cost of each underwriting period."""
    payments: Matrix | None = None
    """By underwriting period and future period."""

    @property
    def se(self) -> float | None:
        return None if self.mse is None else self.mse**0.5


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
    """A model's prediction of each origin's ultimate, with its cash flows and prediction error.

    Vectors are by origin. A future period is as long as a development period of the data. What a
    model does not give is None. A standard error is the root of the mean squared error of
    prediction (MSEP).

    Attributes:
        origins: The label of each origin period, oldest first.
        measure: What was fitted: "paid" or "incurred".
        latest: The latest cumulative amount in that measure.
        paid: The payments to date, or None for an incurred triangle alone.
        ultimate: The expected ultimate cost, including `tail`.
        tail: The part of `ultimate` that lies beyond the last age that was fitted.
        budgeted: The part of the reserve that a given prior ultimate sets. That prior includes its
            own tail.
        development: The expected change in the measure, by origin and future period.
        payments: The expected payments by origin and future period. They add up to `reserve`.
        covariance: The MSEP matrix of the origins' ultimates.
        parameter_covariance: The part of `covariance` that is parameter error; the rest is process
            error.
        one_year_covariance: The MSEP matrix of the claims development result (CDR) of the next
            twelve months.
        tail_se: The standard error of the total's tail alone, which `covariance` includes.
        skewness: The skewness of the total reserve, where the model has a third moment.
        draws: Predictive draws of the ultimate, by draw and origin.
        paths: The `development` in each of those draws, by draw, origin and future period.
        parts: The split into reported (RBNS) and unreported (pure IBNR) claims.
        unexpired: The number, cost and MSEP of the claims that are covered but not incurred.
        unearned: By underwriting period, the cost up to the last age of the accidents that are
            covered but yet to occur. `runoff.fit` and a close make `unexpired` of it.
        triangle: The triangle of the data.
        years: That triangle by twelve-month origins, if the option `annual` has made `ratios` and
            `residuals` belong to those.
        fitted: The part of `years`, or else of `triangle`, that a triangle model was fitted to.
        ratios: The link ratios, and why any of them was not used.
        residuals: The standardised residual of each incremental amount by origin and age, or NaN.
        diagnostics: The model's own figures by name, such as its development factors.
        notes: Sentences on how the figures came about.
        warnings: What the actuary should look at before using the figures.
        doubts: Failed fit diagnostics, such as a sampler that has not converged. With any, the fit
            is doubtful and cannot be booked.
        trace: The posterior of a Bayesian model, as ArviZ reads it.

    Examples:
        >>> import numpy as np
        >>> from runoff.models import Triangle, get_model
        >>> triangle = Triangle(
        ...     origins=("2022", "2023", "2024"), starts=12 * np.arange(2022, 2025),
        ...     origin_months=12, ages=np.array([12, 24, 36]), step=12, valuation=12 * 2025,
        ...     paid=np.array([[100, 140, 154], [100, 160, np.nan], [120, np.nan, np.nan]]),
        ... )
        >>> forecast = get_model("mack").fit(triangle)
        >>> forecast.diagnostics["factor"]
        {'12-24': 1.5, '24-36': 1.1}
        >>> forecast.reserve.round(2).tolist()
        [0.0, 16.0, 78.0]
        >>> forecast.payments.sum(axis=0).round(2).tolist()
        [76.0, 18.0]
    """

    origins: tuple[str, ...]
    measure: Measure
    latest: Vector
    paid: Vector | None
    ultimate: Vector
    tail: Vector
    budgeted: Vector | None = None
    development: Matrix | None = None
    payments: Matrix | None = None
    covariance: Matrix | None = None
    parameter_covariance: Matrix | None = None
    one_year_covariance: Matrix | None = None
    tail_se: float | None = None
    skewness: float | None = None
    draws: Matrix | None = None
    paths: Array | None = None
    parts: Parts | None = None
    unexpired: Unexpired | None = None
    unearned: Vector | None = None
    triangle: Triangle | None = None
    years: Triangle | None = None
    fitted: Triangle | None = None
    ratios: Ratios | None = None
    residuals: Matrix | None = None
    diagnostics: Diagnostics = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    trace: Any = None

    @classmethod
    def of(cls, triangle: Triangle, measure: Measure, ultimate: Vector, **fields: Any) -> Self:
        """Make the forecast of a triangle from its ultimates. The tail is zero unless given."""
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
        """Make a forecast from draws of the ultimate, by draw and origin.

        `means` is the expected ultimate given each draw's parameters, whose scatter is the
        parameter error. A model that knows its moments exactly gives them in `fields` instead.
        """
        moments = {
            "ultimate": draws.mean(axis=0),
            "covariance": sample_covariance(draws),
            "parameter_covariance": sample_covariance(means),
        }
        return cls.of(triangle, measure, draws=draws, **{**moments, **fields})

    def before_tail(self, triangle: Triangle) -> Triangle:
        """The triangle with all its origins, up to the age at which the tail attaches."""
        return triangle if self.fitted is None else triangle.part(0, int(self.fitted.ages[-1]))

    @property
    def reserve(self) -> Vector:
        """Each origin's ultimate less paid; for an incurred triangle alone, less incurred."""
        return self.ultimate - self._base

    @property
    def reserve_draws(self) -> Matrix | None:
        """Predictive draws of `reserve` by draw and origin, or None without draws."""
        return None if self.draws is None else self.draws - self._base

    @property
    def se(self) -> Vector | None:
        """The standard error of each origin's reserve, or None if the model gives none."""
        return None if self.covariance is None else standard_errors(self.covariance)

    @property
    def total_se(self) -> float | None:
        """The standard error of the total reserve, or None if the model gives none."""
        return None if self.covariance is None else _root(self.covariance.sum())

    @property
    def parameter_se(self) -> float | None:
        """The part of `total_se` that is parameter (estimation) error, or None."""
        if self.covariance is None or self.parameter_covariance is None:
            return None
        return _root(min(self.parameter_covariance.sum(), self.covariance.sum()))

    @property
    def process_se(self) -> float | None:
        """The process error of the total: sqrt(total_se^2 - parameter_se^2), or None."""
        if self.total_se is None or self.parameter_se is None:
            return None
        return _root(self.total_se**2 - self.parameter_se**2)

    @property
    def one_year_se(self) -> float | None:
        """The standard error of the total claims development result of the next year, or None."""
        return None if self.one_year_covariance is None else _root(self.one_year_covariance.sum())

    @property
    def quantile_basis(self) -> str | None:
        """What `quantiles` rests on: "draws", "normal-power", "lognormal", "normal" or None.

        The three distributions are given the moments of the total reserve.
        """
        if self.draws is not None:
            return "draws"
        if self.covariance is None:
            return None
        if self.skewness is not None and abs(self.skewness) <= MOST_SKEWNESS:
            return "normal-power"
        return "lognormal" if self.reserve.sum() > 0 else "normal"

    def quantiles(self, levels: tuple[float, ...]) -> Vector | None:
        """Quantiles of the total reserve at `levels`, such as (0.75, 0.995), or None."""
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
        """Draws of the payments by draw, origin and future period, or None without draws.

        Where the model draws no payments itself, each drawn reserve follows the expected timing.
        """
        if self.reserve_draws is None or self.payments is None:
            return None
        if self.paths is not None and self.measure == "paid":
            return self.paths
        shares = ratio(self.payments, self.reserve[:, None])
        return np.asarray(self.reserve_draws[:, :, None] * shares)

    def by_origin(self) -> list[dict[str, Any]]:
        """A row for each origin, as `pandas.DataFrame` takes them.

        The keys are origin, latest, paid, tail, ultimate, reserve and se. Underwriting periods also
        have cbni, their unexpired risk.
        """
        blank = [None] * len(self.origins)
        columns = {name: blank if v is None else v.tolist() for name, v in self._figures().items()}
        columns = {
            "origin": self.origins,
            **columns,
            "se": blank if self.se is None else self.se.tolist(),
        }
        if self.unexpired and self.unexpired.by_origin is not None:
            columns["cbni"] = self.unexpired.by_origin.tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def total(self) -> dict[str, float | None]:
        """The totals of latest, paid, tail, ultimate and reserve, and five standard errors.

        Those are se, process_se, parameter_se, tail_se and one_year_se. If there is unexpired risk,
        it is cbni, with its error cbni_se.
        """
        sums = {n: None if v is None else float(v.sum()) for n, v in self._figures().items()}
        unexpired = self.unexpired
        cbni = {"cbni": unexpired.cost, "cbni_se": unexpired.se} if unexpired else {}
        return sums | {
            "se": self.total_se,
            "process_se": self.process_se,
            "parameter_se": self.parameter_se,
            "tail_se": self.tail_se,
            "one_year_se": self.one_year_se,
            **cbni,
        }

    def __repr__(self) -> str:
        se = "none" if self.total_se is None else f"{self.total_se:,.2f}"
        mark = f", cbni {self.unexpired.cost:,.2f}" if self.unexpired else ""
        mark += ", DOUBTFUL" if self.doubts else ""
        return f"<Forecast of {self.measure}: reserve {self.reserve.sum():,.2f}, se {se}{mark}>"

    def _figures(self) -> dict[str, Vector | None]:
        return {
            name: getattr(self, name) for name in ("latest", "paid", "tail", "ultimate", "reserve")
        }

    def moved(self, ultimate: Vector, weights: Matrix, **changes: Any) -> Self:
        """This forecast with another `ultimate`, and with its errors transformed by `weights`.

        Each covariance C becomes W C W', and each draw's deviation d from the mean becomes W d.
        `paths` is dropped, and `changes` replaces other attributes.
        """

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
