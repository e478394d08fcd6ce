"""The over-dispersed Poisson bootstrap of the chain ladder (England and Verrall 2002)."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from runoff.models.base.model import ExcludingModel
from runoff.models.base.pattern_model import project_chain_ladder
from runoff.models.core.arrays import Array, Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors, FactorOptions, by_step
from runoff.models.development.patterns import (
    bridged_links,
    cumulative_factors,
    movement_amounts,
    movements,
)

LEAST_DENOMINATOR = 0.25
"""A draw is made again if a factor's denominator falls below this share of the observed one."""
MOST_NEGATIVE = 0.05
"""The share of the projected movements that may lie in an isolated column with a negative sum."""

_CELLS_AT_ONCE = 100_000
_MOST_PATH_CELLS = 20_000_000


class OdpBootstrap(ExcludingModel):
    """The over-dispersed Poisson bootstrap: the chain ladder refitted to resampled residuals."""

    draws: int = Field(default=10_000, ge=10)
    """The number of simulated outcomes."""

    def reads_volume(self) -> bool:
        return False

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        ladder = FactorOptions(exclude=self.exclude).estimate(triangle, measure)
        chain_ladder = project_chain_ladder(triangle, measure, ladder)
        warnings = [*chain_ladder.warnings, *_negative_columns(triangle, measure, ladder)]
        excluded = self.named_cells(triangle, measure)
        model, rng = _fit(triangle, measure, excluded), np.random.default_rng(seed)
        keep_paths = self.draws * triangle.future.size <= _MOST_PATH_CELLS
        batch = max(_CELLS_AT_ONCE // triangle.future.size, 10)
        totals, means, paths, kept, redrawn = [], [], [], 0, 0
        by_cell = np.zeros(triangle.future.shape)
        while (wanted := min(batch, self.draws - kept)) > 0:
            expected = model.resample(wanted, rng)
            kept, redrawn = kept + len(expected), redrawn + wanted - len(expected)
            if redrawn > max(self.draws, 200):
                raise Refusal(
                    "Most resampled triangles have a factor whose denominator is near zero: the "
                    "early amounts are too small for their scatter. Use longer periods, or mack."
                )
            cells = model.scatter(expected, rng)
            by_cell += cells.sum(axis=0)
            totals.append(cells.sum(axis=2))
            means.append(expected.sum(axis=2))
            if keep_paths:
                paths.append(cells)
        if redrawn:
            warnings.append(
                f"{redrawn:,} draws had a factor whose denominator came near zero, and were made "
                "again. The error leaves them out, and is too small if they are many."
            )
        latest = chain_ladder.latest
        return Forecast.from_draws(
            triangle,
            measure,
            latest + np.concatenate(totals),
            latest + np.concatenate(means),
            development=triangle.by_period(by_cell / self.draws, measure),
            paths=triangle.by_period(np.concatenate(paths), measure) if keep_paths else None,
            ratios=ladder.ratios if excluded.any() else None,
            diagnostics={**chain_ladder.diagnostics, "dispersion": model.phi, "redrawn": redrawn},
            warnings=tuple(warnings),
        )


@dataclass(frozen=True, eq=False)
class _FittedIncrements:
    """The observed increments as the chain ladder fits them.

    An increment runs from one observed cell of an origin to the next, so it may span unknown ones.
    A vector of increments times the matrix `latest` gives each origin's latest amount; times
    `before` and `change`, the denominator and the numerator of each factor less 1.
    """

    means: Vector
    residuals: Vector
    phi: float
    latest: Matrix
    before: Matrix
    change: Matrix
    ahead: Matrix

    def resample(self, count: int, rng: np.random.Generator) -> Array:
        """Resample `count` triangles, and project each: increments by draw, origin and age.

        A triangle is dropped if a factor's denominator comes near zero, so fewer may be returned.
        """
        picks = rng.integers(len(self.residuals), size=(count, len(self.means)))
        pseudo = self.means + np.sqrt(abs(self.means)) * self.residuals[picks]
        before, observed = pseudo @ self.before, self.means @ self.before
        needed = (self.means @ self.latest != 0) @ self.ahead[:, 1:] > 0
        sound = (ratio(before, observed, otherwise=1.0)[:, needed] > LEAST_DENOMINATOR).all(axis=1)
        growth = ratio(pseudo @ self.change, before)[sound]
        cumulative = pseudo[sound] @ self.latest
        increments = np.zeros((self.ahead.shape[1], *cumulative.shape))
        for age in range(1, len(increments)):
            increments[age] = cumulative * self.ahead[:, age] * growth[:, age - 1, None]
            cumulative += increments[age]
        return increments.transpose(1, 2, 0)

    def scatter(self, expected: Array, rng: np.random.Generator) -> Array:
        """Add process error: a gamma variable with phi times the mean's size as its variance."""
        if self.phi == 0:
            return expected
        ahead = self.ahead > 0
        means, cells = expected[:, ahead], np.zeros(expected.shape)
        cells[:, ahead] = np.copysign(self.phi * rng.standard_gamma(abs(means) / self.phi), means)
        return cells


def _fit(triangle: Triangle, measure: Measure, excluded: Mask) -> _FittedIncrements:
    """Fit the increments, going back from each origin's latest amount by the factors.

    A link ratio into an `excluded` cell is its own factor there, so that it distorts no other
    residual of its origin. That takes a degree of freedom, and its residual is never drawn.
    """
    amounts = triangle.amounts(measure)
    origin, first, last = movements(amounts)
    start = first - 1

    before, after, linked = bridged_links(amounts)
    used, left_out = linked & ~excluded[:, 1:], linked & excluded[:, 1:]
    by_factor = ratio((before * used).sum(axis=0), (after * used).sum(axis=0), otherwise=1.0)
    backward = np.where(left_out, ratio(before, after, otherwise=1.0), by_factor)
    backward[triangle.ahead(measure)[:, 1:]] = 1.0
    fitted = triangle.latest(measure)[:, None] * cumulative_factors(backward)
    means = movement_amounts(fitted, origin, first, last)
    has_mean = abs(means) > 1e-12 * abs(means).max()
    freedom = has_mean.sum() - (len(set(origin[has_mean])) + len(set(last[has_mean])) - 1)
    is_excluded = excluded[origin, last]
    freedom -= (has_mean & is_excluded & (last > 0)).sum()
    freedom += (left_out.any(axis=0) & ~used.any(axis=0)).sum()  # Such an age has no factor.
    if freedom < 1 or not has_mean.any():
        raise Refusal(
            f"There are too few {measure} increments to fix the levels of the origins and ages "
            "and also measure the error. Use chain-ladder."
        )
    increments = movement_amounts(amounts, origin, first, last)
    residuals = (increments - means)[has_mean] / np.sqrt(abs(means[has_mean]))
    phi, residuals = (residuals**2).sum() / freedom, residuals[~is_excluded[has_mean]]
    residuals *= np.sqrt(ratio(phi, np.mean(residuals**2)))
    share_done = np.clip(
        (np.arange(amounts.shape[1]) - start[:, None]) / (last - start)[:, None], 0, 1
    )
    return _FittedIncrements(
        means=np.where(has_mean, means, 0.0),
        residuals=residuals - residuals.mean(),
        phi=float(phi),
        latest=np.eye(len(amounts))[origin],
        before=share_done[:, :-1] * used[origin],
        change=np.diff(share_done) * used[origin],
        ahead=triangle.ahead(measure).astype(float),
    )


def _negative_columns(
    triangle: Triangle, measure: Measure, ladder: DevelopmentFactors
) -> list[str]:
    """Refuse columns with a negative sum, which have no Poisson mean. One small one only warns."""
    factors, square = ladder.factors, ladder.square
    falling = [step for step, factor in by_step(triangle, factors).items() if factor < 1]
    if not falling:
        return []
    movement = abs(np.where(triangle.ahead(measure)[:, 1:], np.diff(square), 0.0)).sum(axis=0)
    finding = (
        f"The {measure} increments have a negative sum at the ages {listing(falling, 12)} months"
    )
    if len(falling) > 1 or movement[factors < 1].sum() > MOST_NEGATIVE * movement.sum():
        raise Refusal(
            f"{finding}, which an over-dispersed Poisson model cannot have. Use mack, "
            "sign-mixture or shifted-lognormal."
        )
    return [f"{finding}. That small amount keeps its sign, and varies by its size."]
