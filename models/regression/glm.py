"""Generalised linear models of the increments, with a log link (Neuhaus, chapter 9)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from runoff.models.base.cross_check import cross_checked
from runoff.models.core.arrays import Array, Mask, Matrix, Vector, ratio, sample_covariance
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.patterns import movement_amounts, movements
from runoff.models.regression.design_matrix import (
    DesignLayout,
    Identified,
    Regression,
    Sparse,
    centred,
)
from runoff.models.regression.quasi_likelihood import Equations

MOST_NEGATIVE = 0.05
"""The share of the projected movements that may have a negative mean."""

_POWERS = {"normal": 0, "poisson": 1, "gamma": 2}
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class GlmFit:
    """A fitted model. Amounts are in units of `unit`."""

    layout: DesignLayout
    identified: Identified
    beta: Vector
    unit: float
    means: Matrix
    """By origin and age."""
    spread: Matrix
    """A cell's variance is phi times this times its mean to the power."""
    equations: Equations
    variances: Vector
    """The variance of each observed increment, divided by phi."""
    phi: float | None
    residuals: Matrix
    notes: tuple[str, ...]

    @property
    def rows(self) -> Sparse:
        return self.layout.rows[:, self.identified.columns]


class Glm(Regression):
    """A generalised linear model of the incremental amounts, with a log link (Neuhaus, chapter 9).

    With the default options its reserve is the chain ladder's.
    """

    variance: Literal["poisson", "gamma", "normal"] = "poisson"
    """A cell's variance is in proportion to its mean ("poisson"), to the mean's square ("gamma"),
    or does not depend on the mean ("normal").
    """

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        return self.predict(self.estimate(triangle, measure), triangle, measure, seed)

    def predict(self, fit: GlmFit, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        ahead = triangle.ahead(measure)
        future, latest = fit.means * ahead, triangle.latest(measure)
        fit.identified.require(triangle, fit.layout, future != 0)
        warnings = [*fit.layout.warnings, *_negative_means(triangle, measure, future)]
        if (empty := ahead.any(axis=1) & ~fit.means.any(axis=1)).any():
            names = listing(np.array(triangle.origins)[empty].tolist())
            warnings.append(f"Nothing is {measure} yet for {names}, so nothing is projected there.")
        if fit.phi is None:
            warnings.append(
                "There is no standard error: there are no more increments than effects."
            )
        figures, notes = self.inflation(fit.identified.value(fit.layout.rate, fit.beta))
        forecast = Forecast.of(
            triangle,
            measure,
            latest + fit.unit * future.sum(axis=1),
            development=triangle.by_period(fit.unit * future, measure),
            residuals=fit.residuals,
            diagnostics={**figures, "parameters": len(fit.beta)},
            notes=(*fit.notes, *notes),
            warnings=tuple(warnings),
        )
        if fit.phi is not None:
            forecast = _with_error(forecast, fit, fit.phi, future)
            if self.draws:
                forecast = _bootstrapped(forecast, fit, fit.phi, future, self.draws, seed)
        return cross_checked(forecast, triangle)

    def emphasis(self, volume: Vector) -> Vector:
        """Each origin's weight in the estimates, beyond what its variance gives it."""
        return np.ones(len(volume))

    def estimate(self, triangle: Triangle, measure: Measure) -> GlmFit:
        """Fit the increments by quasi-likelihood.

        An increment that spans unknown cells has the sum of their means, which is not log-linear.
        So the model is linearised about the current means and solved again until they settle.
        """
        power, shape = _POWERS[self.variance], triangle.future.shape
        volume = self.volume(triangle, measure)[0]
        cells, amounts, notes = self._movements(triangle, measure, volume > 0)
        unit = float(abs(amounts).sum() / max(len(amounts), 1))
        if unit == 0:
            raise Refusal(f"No {measure} increment other than zero is left to fit. Use mack.")
        amounts, single = amounts / unit, cells.sum(axis=1) == 1
        used = (cells.T @ single > 0).reshape(shape)
        layout = self.layout(triangle, measure, used)
        active, last = volume > 0, cells.indices[cells.indptr[1:] - 1]
        volume = np.where(active, volume / volume[active].mean(), 1.0)
        emphasis = self.emphasis(volume)[last // shape[1]]
        signs = self._signs(triangle, cells, amounts * emphasis, used) * active[:, None]
        spread = np.outer(volume ** (1 - power), 1 / self.age_weights(triangle))  # 9.2 with w = p.
        has_mean = cells @ abs(signs).ravel() > 0
        if not has_mean.any():
            raise Refusal(f"The {measure} increments cancel out at every age or origin. Use mack.")
        weights = emphasis / spread.ravel()[last]

        def linearised(means: Vector, rows: Sparse) -> tuple[Sparse, Vector]:
            """The movements' means, and the derivatives of their logarithms."""
            totals = cells @ means
            shares = sparse.diags_array(ratio(1, totals)) @ cells @ sparse.diags_array(means)
            zero_mean_cells = sparse.diags_array(1.0 * (single & ~has_mean)) @ cells
            return sparse.csr_array((shares + zero_mean_cells) @ rows), totals

        # Poisson margins also count the movements that cancel out in an age or origin of mean zero.
        kept = has_mean | (power == 1)
        offset = layout.offset - layout.offset[last].mean()
        means = signs.ravel() * np.exp(offset)
        identified = Identified.by(linearised(abs(means), layout.rows)[0][has_mean])
        rows, beta = layout.rows[:, identified.columns], np.zeros(len(identified.columns))
        slopes, totals = linearised(abs(means), rows)
        starting_equations = Equations(
            slopes[has_mean], totals[has_mean], np.ones(has_mean.sum()), 1
        )
        beta += starting_equations.solve(abs(amounts[has_mean])[None] + 1e-3, 1e-2, 50)[0][0]
        for _ in range(200):
            means = signs.ravel() * np.exp(np.clip(offset + rows @ beta, -60, 60))
            slopes, totals = linearised(means, rows)
            if not totals[has_mean].all():
                break
            equations = Equations(slopes[kept], totals[kept], weights[kept], power)
            shift, settled = equations.solve(amounts[kept][None], 1e-9, 500)
            if not settled[0] or abs(rows @ shift[0])[means != 0].max() < 1e-8:
                break
            beta += shift[0] / (1 if single.all() else max(abs(slopes @ shift[0]).max(), 1))
        else:
            settled[0] = False
        if not totals[has_mean].all() or not settled[0]:
            raise Refusal(
                f"The {self.variance} model finds no finite effects for these {measure} "
                "increments: too many are zero or negative. Use mack, sign-mixture or "
                "shifted-lognormal."
            )

        variances = cells @ (spread.ravel() * abs(means) ** power * (means != 0))
        errors = ratio(amounts - totals, np.sqrt(variances))
        errors[abs(amounts - totals) < 1e-7 * abs(totals)] = 0.0
        freedom = has_mean.sum() - len(beta)
        phi = float(errors @ errors / freedom) if freedom > 0 else None
        residuals = np.full(means.shape, np.nan)
        residuals[last[has_mean]] = ratio(errors, np.sqrt(phi or 0.0))[has_mean]  # 9.16
        return GlmFit(
            layout=layout,
            identified=identified,
            beta=beta,
            unit=unit,
            means=means.reshape(shape),
            spread=spread,
            equations=Equations(slopes[has_mean], totals[has_mean], weights[has_mean], power),
            variances=variances[has_mean],
            phi=phi,
            residuals=residuals.reshape(shape),
            notes=notes,
        )

    def _movements(
        self, triangle: Triangle, measure: Measure, active: Mask
    ) -> tuple[Sparse, Vector, tuple[str, ...]]:
        """The increments to fit: the cells that each covers, its amount, and any notes."""
        cumulative = triangle.amounts(measure)
        origin, first, last = movements(cumulative)
        kept = (self.excluded(triangle, measure)[origin, last] == "") & active[origin]
        origin, first, last = origin[kept], first[kept], last[kept]
        notes: tuple[str, ...] = ()
        all_excluded = np.setdiff1d(np.arange(len(cumulative)), origin)
        if self.origins == "free" and all_excluded.size:
            origin, first = np.append(origin, all_excluded), np.append(first, 0 * all_excluded)
            last = np.append(last, triangle.latest_age(measure)[all_excluded])
            names = listing(np.array(triangle.origins)[all_excluded].tolist())
            notes = (f"All of {names} is excluded: the latest amount sets only its own level.",)
        amounts = movement_amounts(cumulative, origin, first, last)
        ages = np.arange(cumulative.shape[1])
        row, age = np.nonzero((first[:, None] <= ages) & (ages <= last[:, None]))
        cells = sparse.csr_array(
            (np.ones(len(row)), (row, origin[row] * len(ages) + age)),
            shape=(len(origin), cumulative.size),
        )
        return cells, amounts, notes

    def _signs(self, triangle: Triangle, cells: Sparse, amounts: Vector, used: Mask) -> Matrix:
        """The sign of each cell's mean: a free effect has that of its total, which may be zero."""
        evenly = (cells.T @ (amounts / cells.sum(axis=1))).reshape(used.shape)
        by_origin = np.sign(evenly.sum(axis=1).round(9))
        by_age = np.sign((evenly * used).sum(axis=0).round(9))
        by_age[~used.any(axis=0) | ~self.free_ages(triangle)] = 1.0
        return np.outer(by_origin if self.origins == "free" else np.ones(len(used)), by_age)


def _negative_means(triangle: Triangle, measure: Measure, future: Matrix) -> list[str]:
    if not (falling := future < 0).any():
        return []
    ages = (falling | (future == 0)).all(axis=0) & falling.any(axis=0)
    origins = np.array(triangle.origins)[(falling & ~ages).any(axis=1)].tolist()
    places = [f"age {age}" for age in triangle.ages[ages]] + [f"origin {o}" for o in origins]
    finding = f"The {measure} increments have a negative sum at {listing(places, 12)}"
    if -future[falling].sum() > MOST_NEGATIVE * abs(future).sum():
        raise Refusal(
            f"{finding}, which a log link cannot give. Use mack, sign-mixture or shifted-lognormal."
        )
    return [f"{finding}. That small amount keeps its sign, and varies by its size."]


def _with_error(forecast: Forecast, fit: GlmFit, phi: float, future: Matrix) -> Forecast:
    """Process variance, and that of the estimates by the delta method."""
    equations, power = fit.equations, fit.equations.power
    lever = equations.weights * equations.means ** (1 - power)
    information = equations.rows.T @ sparse.diags_array(lever * equations.means) @ equations.rows
    origin, cell = np.indices(future.shape)[0].ravel(), np.arange(future.size)
    gradient = sparse.csr_array((future.ravel(), (origin, cell))) @ fit.rows
    try:
        solved = np.linalg.solve(information.toarray(), gradient.toarray().T)
    except np.linalg.LinAlgError:
        raise Refusal("The increments are too few to tell the effects apart. Use mack.") from None
    influence = (equations.rows @ solved).T * lever
    parameter = phi * (influence * fit.variances) @ influence.T
    process = phi * (fit.spread * abs(future) ** power * (future != 0)).sum(axis=1)
    return replace(
        forecast,
        covariance=fit.unit**2 * (parameter + np.diag(process)),
        parameter_covariance=fit.unit**2 * parameter,
        diagnostics={**forecast.diagnostics, "dispersion": phi * fit.unit ** (2 - power)},
    )


def _bootstrapped(
    forecast: Forecast, fit: GlmFit, phi: float, future: Matrix, draws: int, seed: int
) -> Forecast:
    """Refit to simulated pasts, and simulate a future from each refit (9.4)."""
    rng, equations = np.random.default_rng(seed), fit.equations
    cells = np.flatnonzero(future)
    rows, spread = fit.rows[cells], phi * fit.spread.ravel()[cells]
    by_origin = fit.unit * np.eye(len(future))[cells // future.shape[1]]
    batch = max(_NUMBERS_AT_ONCE // (future.size + len(fit.beta) ** 2), 1)
    means, totals = [], []
    for done in range(0, draws, batch):
        centre = np.tile(equations.means, (min(batch, draws - done), 1))
        pseudo = _scatter(centre, phi * fit.variances, rng)
        # A thousandth of the mean keeps the effect of a thin age finite.
        shift, settled = equations.solve(0.999 * pseudo + 0.001 * centre, 1e-2, 100)
        expected = future.ravel()[cells] * np.exp(np.minimum(rows @ shift[settled].T, 60).T)
        outcomes = _scatter(expected, spread * abs(expected) ** equations.power, rng)
        means.append(expected @ by_origin)
        totals.append(outcomes @ by_origin)
    if (lost := draws - sum(map(len, totals))) > 0.1 * draws:
        raise Refusal(
            f"{lost:,} of {draws:,} simulated triangles could not be fitted: the amounts are too "
            "small for their scatter. Use longer periods, or draws = 0."
        )
    sample, analytic = centred(np.concatenate(totals), forecast.ultimate), forecast.total_se or 0.0
    warnings = forecast.warnings
    if lost > 0:
        warnings += (
            f"{lost:,} simulated triangles could not be fitted. The error leaves them out.",
        )
    doubts: tuple[str, ...] = ()
    if sample.sum(axis=1).std() > 3 * analytic > 0:
        doubts = (
            "The bootstrap's error is more than three times the analytic one: a few draws rest on "
            "amounts near zero. Use longer periods, or draws = 0.",
        )
    return replace(
        forecast,
        draws=sample,
        covariance=sample_covariance(sample),
        parameter_covariance=sample_covariance(np.concatenate(means)),
        diagnostics={**forecast.diagnostics, "analytic_se": analytic},
        warnings=warnings,
        doubts=doubts,
    )


def _scatter(means: Array, variances: Array, rng: np.random.Generator) -> Array:
    """Gamma variables with these moments and the signs of the means."""
    if not variances.any():
        return means
    return ratio(variances, means) * rng.standard_gamma(ratio(means**2, variances))
