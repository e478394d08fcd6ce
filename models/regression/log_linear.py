"""Normal linear models of the logarithms of the increments (Neuhaus, chapter 8)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from runoff.models.base.cross_check import cross_checked
from runoff.models.core.arrays import (
    Array,
    Integers,
    Mask,
    Matrix,
    Vector,
    matrix_root,
    ratio,
    sample_covariance,
)
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors, FactorOptions
from runoff.models.development.patterns import growth_ahead
from runoff.models.regression.design_matrix import Identified, Regression, Sparse, centred

type BiasCorrection = Literal["unbiased", "first-order", "maximum-likelihood"]

MOST_DROPPED = 0.05
"""The share of the fitted cells that may be at or below zero. One such cell always may."""
MOST_LATE = 1 / 3
"""The share of the projected movements that may lie at the old ages, which take no logarithm."""
MOST_LOG_VARIANCE = 16.0

_NUMBERS_AT_ONCE = 1_000_000
_COPING = "Use glm, mack, sign-mixture or shifted-lognormal."


class LogLinear(Regression):
    """A normal linear model of the logarithms of the incremental amounts (Neuhaus, chapter 8).

    Old ages with many increments at or below zero develop by the chain ladder instead.
    """

    estimator: BiasCorrection = "unbiased"
    """How a cell's mean is estimated from its log mean and variance: "unbiased" (Neuhaus 8.19),
    "first-order" (8.13) or "maximum-likelihood" (8.11).
    """

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        increments, latest = triangle.increments(measure), triangle.latest(measure)
        active = self.volume(triangle, measure)[0] > 0
        if self.origins == "free":
            active = np.nan_to_num(triangle.amounts(measure)).any(axis=1)
        known = ~np.isnan(increments) & active[:, None]
        included = known & (self.excluded(triangle, measure) == "")
        notes = []
        if (
            self.origins == "free"
            and (all_excluded := known.any(axis=1) & ~included.any(axis=1)).any()
        ):
            included[all_excluded, np.argmax(increments[all_excluded] > 0, axis=1)] = True
            names = listing(np.array(triangle.origins)[all_excluded].tolist())
            notes.append(f"All of {names} is excluded: its first increment sets only its level.")
        young = np.arange(len(triangle.ages)) < _logged_ages(included, increments <= 0)
        late = self._late(triangle, measure, young, included & (increments <= 0))
        used = included & young & (increments > 0)
        if not used.any():
            raise Refusal(f"No {measure} increment above zero is left to fit. Use mack.")
        wanted = triangle.ahead(measure) & young & active[:, None]

        layout, past, future = self.layout(triangle, measure, used), used.ravel(), wanted.ravel()
        identified = Identified.by(layout.rows[past])
        identified.require(triangle, layout, wanted)
        rows = layout.rows[:, identified.columns]
        weights = np.tile(self.age_weights(triangle), len(latest))
        fit = _Normal.of(rows[past], weights[past], np.log(increments[used]) - layout.offset[past])
        origin = np.nonzero(wanted)[0]
        cells = _LogIncrements(
            fit, self.estimator, rows[future], weights[future], layout.offset[future]
        )
        means = np.zeros(wanted.shape)
        means[wanted] = cells.means()
        process, parameter = cells.errors(origin, len(latest))

        rng, before_late_ages = np.random.default_rng(seed), latest + means.sum(axis=1)
        growth, late_process, late_parameter = _late_development(
            triangle, measure, late, young, before_late_ages
        )
        square = (latest[:, None] + means.cumsum(axis=1)) * growth
        ultimate, scale = square[:, -1], np.outer(growth[:, -1], growth[:, -1])
        parameter = scale * parameter + late_parameter
        covariance = parameter + scale * np.diag(process) + np.diag(late_process)
        figures, inflation = self.inflation(identified.value(layout.rate, fit.beta))
        figures |= {"sigma": float(np.sqrt(fit.variance)), "parameters": len(fit.beta)}
        draws = None
        if self.draws:
            figures["analytic_se"] = float(np.sqrt(max(covariance.sum(), 0.0)))
            estimates, outcomes = cells.bootstrap(np.eye(len(latest))[origin], self.draws, rng)
            noise = rng.standard_normal((2, *estimates.shape))
            estimates = estimates * growth[:, -1] + noise[0] @ matrix_root(late_parameter)
            outcomes = outcomes * growth[:, -1] + noise[1] * np.sqrt(late_process)
            draws = centred(estimates + outcomes, ultimate)
            covariance = sample_covariance(draws)
            parameter = sample_covariance(estimates)

        residuals = np.full(used.shape, np.nan)
        residuals[used] = fit.residuals
        warnings = _warnings(triangle, measure, included & young & ~used, active, young, late)
        forecast = Forecast.of(
            triangle,
            measure,
            ultimate,
            development=triangle.by_period(np.diff(square, prepend=0.0), measure),
            covariance=covariance,
            parameter_covariance=parameter,
            draws=draws,
            residuals=residuals,
            diagnostics=figures,
            notes=(*notes, *inflation),
            warnings=(*layout.warnings, *warnings),
        )
        return cross_checked(forecast, triangle)

    def _late(
        self, triangle: Triangle, measure: Measure, young: Mask, low: Mask
    ) -> DevelopmentFactors | None:
        """The chain ladder's factors for the old ages, which have too many zeros for logarithms.

        It is None if there are no such ages. The fit is refused if much development lies there.
        """
        if young.all():
            return None
        if young.any():
            ladder = FactorOptions(exclude=self.exclude).estimate(triangle, measure)
            moves = abs(np.diff(ladder.square, prepend=0.0) * triangle.ahead(measure)).sum(axis=0)
            if moves[~young].sum() <= MOST_LATE * moves.sum():
                return ladder
        ages = [str(age) for age in triangle.ages[low.any(axis=0)]]
        raise Refusal(
            f"{low.sum()} {measure} increments are at or below zero, at the ages {listing(ages)} "
            f"months. They have no logarithm, and dropping them would raise the reserve. {_COPING}"
        )


def _logged_ages(included: Mask, low: Mask) -> int:
    """How many ages, from the first, have no more than isolated cells at or below zero."""
    cells, lows = included.sum(axis=0), (included & low).sum(axis=0)
    crowded = (lows > np.maximum(0.2 * cells, 1)) | ((lows > 0) & (2 * lows >= cells))
    isolated = lows.cumsum() <= np.maximum(MOST_DROPPED * cells.cumsum(), 1)
    return int(np.flatnonzero(isolated & (crowded.cumsum() == 0)).max(initial=-1)) + 1


def _late_development(
    triangle: Triangle,
    measure: Measure,
    ladder: DevelopmentFactors | None,
    young: Mask,
    before_late_ages: Vector,
) -> tuple[Matrix, Vector, Matrix]:
    """Growth through the old ages, with Mack's process variance and parameter covariance."""
    ahead, count = triangle.ahead(measure) & ~young, len(before_late_ages)
    growth = np.ones(ahead.shape) if ladder is None else growth_ahead(ladder.factors, ahead)
    if ladder is None or ladder.sigma2 is None or ladder.factor_variance is None:
        return growth, np.zeros(count), np.zeros((count, count))
    start, to_last_age = (
        before_late_ages[:, None] * growth[:, :-1] * ahead[:, 1:],
        ladder.to_last_age[1:],
    )
    parameter = (start * to_last_age * ladder.factor_variance) @ (start * to_last_age).T
    return growth, abs(start) @ (ladder.sigma2 * to_last_age**2), parameter


def _warnings(
    triangle: Triangle,
    measure: Measure,
    dropped: Mask,
    active: Mask,
    young: Mask,
    late: DevelopmentFactors | None,
) -> list[str]:
    warnings = []
    if dropped.any():
        names = [f"{triangle.origins[j]} at {triangle.ages[e]}" for j, e in np.argwhere(dropped)]
        warnings.append(
            f"The increments of {listing(names)} months are at or below zero and stay out of the "
            "fit, which raises the reserve a little."
        )
    if late is not None and (late.factors[~young[1:]] != 1).any():
        warnings.append(
            f"From age {triangle.ages[~young][0]} months on too many increments are at or below "
            "zero for logarithms. Those ages develop by the chain ladder, with Mack's error."
        )
    if (empty := ~active & triangle.ahead(measure).any(axis=1)).any():
        origins = listing(np.array(triangle.origins)[empty].tolist())
        warnings.append(f"Nothing is {measure} yet for {origins}, so nothing is projected there.")
    return warnings


@dataclass(frozen=True, eq=False)
class _Normal:
    """Weighted least squares (8.6, 8.15). The rows are multiplied by the roots of the weights."""

    rows: Sparse
    inverse: Matrix
    beta: Vector
    variance: float
    freedom: int
    residuals: Vector
    """Standardised by their leverage; NaN for a cell that has an effect to itself."""

    @classmethod
    def of(cls, rows: Sparse, weights: Vector, logs: Vector) -> "_Normal":
        if (freedom := rows.shape[0] - rows.shape[1]) < 1:
            raise Refusal(
                "There are no more increments above zero than effects, so the variance that a "
                "lognormal mean needs is unknown. Fit fewer effects, or use chain-ladder."
            )
        rows, logs = sparse.diags_array(np.sqrt(weights)) @ rows, np.sqrt(weights) * logs
        inverse = np.linalg.inv((rows.T @ rows).toarray())
        beta = inverse @ (rows.T @ logs)
        errors = (logs - rows @ beta).round(11)
        variance = float(errors @ errors / freedom)
        room = 1 - rows.multiply(rows @ inverse).sum(axis=1)
        residuals = np.where(room > 1e-8, ratio(errors, np.sqrt(variance * abs(room))), np.nan)
        return cls(rows, inverse, beta, variance, freedom, residuals)


class _LogIncrements:
    """The predictors of the cells ahead."""

    def __init__(
        self, fit: _Normal, estimator: BiasCorrection, rows: Sparse, weights: Vector, offset: Vector
    ) -> None:
        self.fit, self.estimator, self.rows, self.offset = fit, estimator, rows, offset
        self.relative_variance = 1 / weights
        self.leverage = rows.multiply(rows @ fit.inverse).sum(axis=1)
        self.v = (self.relative_variance - self.leverage * (estimator != "maximum-likelihood")) / 2
        if estimator != "unbiased":
            self.v *= fit.freedom / fit.rows.shape[0]  # 8.11 and 8.13 use the variance of 8.7.
        erratic = (
            fit.variance * (self.relative_variance + self.leverage).max(initial=0)
            > MOST_LOG_VARIANCE
        )
        unbounded = estimator != "unbiased" and (4 * fit.variance * self.v >= fit.freedom).any()
        if erratic or unbounded or (self.means() <= 0).any():
            raise Refusal(
                f"The increments scatter too widely to estimate their lognormal means. {_COPING}"
            )

    def means(self) -> Vector:
        return self._predict(self.fit.beta[None], np.array([self.fit.variance])).ravel()

    def _predict(self, beta: Matrix, variance: Vector) -> Matrix:
        t, half = np.outer(variance, self.v), self.fit.freedom / 2
        correction = _series(half, half * t) if self.estimator == "unbiased" else np.exp(t)
        return np.asarray(np.exp(self.offset + (self.rows @ beta.T).T) * correction)

    def errors(self, origin: Integers, count: int) -> tuple[Vector, Matrix]:
        """Process variance (8.21) and the predictors' squared error (8.22-8.25), by origin."""
        variance, half = self.fit.variance, self.fit.freedom / 2
        t, means = variance * self.v, self.means()
        unbiased = self.estimator == "unbiased"
        truth = means
        if not unbiased:  # The chi-square's generating function takes the place of G (8.12).
            truth = (
                means
                * np.exp(variance * (self.relative_variance - self.leverage) / 2)
                * (1 - t / half) ** half
            )
        parameter = np.zeros((count, count))
        for j in np.unique(origin):
            of_origin, from_origin_on = origin == j, origin >= j
            shared = np.exp(
                variance * (self.rows[from_origin_on] @ (self.rows[of_origin] @ self.fit.inverse).T)
            )
            if unbiased:  # 8.25 is exp(t + t') times this series in t t'.
                shared *= _series(half, np.outer(t[from_origin_on], t[of_origin]))
            else:
                odds = t / (half - t)
                shared *= (1 - np.outer(odds[from_origin_on], odds[of_origin])) ** -half
            products = means[from_origin_on] * ((shared - 1) @ means[of_origin])
            parameter[j] = np.bincount(origin[from_origin_on], products, count)
        bias = np.bincount(origin, means - truth, count)
        process = np.bincount(origin, truth**2 * np.expm1(variance * self.relative_variance), count)
        parameter = parameter + np.triu(parameter, 1).T + np.outer(bias, bias)
        return np.asarray(process, float), parameter

    def bootstrap(
        self, by_origin: Matrix, draws: int, rng: np.random.Generator
    ) -> tuple[Matrix, Matrix]:
        """By draw and origin: the predictors from resampled pasts, and resampled futures (8.3)."""
        fit, pool = self.fit, self.fit.residuals[~np.isnan(self.fit.residuals)]
        pool = ratio(pool - pool.mean(), pool.std()) * np.sqrt(fit.variance)
        # The resampled world has the predictors as its means, which exp(m' beta) overstates.
        scales, which = np.unique(np.sqrt(self.relative_variance), return_inverse=True)
        level = self.means() / np.exp(np.outer(scales, pool)).mean(axis=1)[which]
        damped = np.exp(-fit.variance * self.leverage / 2)
        batch = max(_NUMBERS_AT_ONCE // (fit.rows.shape[0] + len(level)), 1)
        estimates, outcomes = [], []
        for done in range(0, draws, batch):
            count = min(batch, draws - done)
            noise = rng.choice(pool, (fit.rows.shape[0], count))
            shift = fit.inverse @ (fit.rows.T @ noise)
            variance = ((noise - fit.rows @ shift) ** 2).sum(axis=0) / fit.freedom
            estimates.append(self._predict(fit.beta + shift.T, variance) * damped @ by_origin)
            future = np.exp(rng.choice(pool, (count, len(level))) * np.sqrt(self.relative_variance))
            outcomes.append(level * future @ by_origin)
        return np.concatenate(estimates), np.concatenate(outcomes)


def _series(b: float, z: Array) -> Array:
    """The hypergeometric 0F1(b; z), of which G (8.17) is a case. SciPy's overflows for large b."""
    total, term, k = np.ones(z.shape), np.ones(z.shape), 0
    largest, bound = float(abs(z).max(initial=0.0)), 1.0
    while bound > 1e-13:
        k += 1
        term *= z
        term /= k * (b + k - 1)
        total += term
        bound *= largest / (k * (b + k - 1))
    return total
