"""The arithmetic of the Munich chain ladder (Quarg and Mack 2004).

With C the cumulative amounts of one measure and D those of the other, each is projected by

    C[k + 1] = f[k] C[k] + lambda sigma[k] / rho[k] (D[k] - q[k] C[k])

q[k] is the mean of D / C at age k, and rho[k] its spread; sigma[k] is the spread of the link
ratios. lambda is the slope of the link ratios' residuals on those of D / C, over all ages. This is
the paper's recursion multiplied out, so that it never divides by an origin's amount.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors

OTHER: dict[Measure, Measure] = {"paid": "incurred", "incurred": "paid"}
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class MunichCorrection:
    """How one measure's link ratios follow the other measure. Vectors are by development period."""

    q: Vector
    rho: Vector
    sigma: Vector
    lambda_: float | None
    """None if no age has a spread both in its link ratios and in paid over incurred."""
    is_extrapolated: Mask
    """Whether sigma is extrapolated, for want of two link ratios."""

    @property
    def slope(self) -> Vector:
        """lambda sigma / rho, or zero at an age without a spread or a positive mean."""
        return (self.lambda_ or 0.0) * ratio(self.sigma, self.rho) * (self.q > 0)


def scatter(base: Matrix, amounts: Matrix, counted: Mask) -> tuple[Vector, Vector, Matrix]:
    """By age, the mean and Mack's variance of amounts / base, and each cell's residual.

    A base at or below zero counts in the mean, but has no residual. The variance is NaN with fewer
    than two residuals, and a residual is NaN where the variance is not above zero.
    """
    known = counted & ~np.isnan(base + amounts)
    base, amounts = np.where(known, base, 0.0), np.where(known, amounts, 0.0)
    mean, defined = ratio(amounts.sum(axis=0), base.sum(axis=0)), base > 0
    deviations = amounts - mean * base
    deviations[abs(deviations) <= ROUNDING * abs(amounts)] = 0.0
    errors = ratio(deviations, np.sqrt(base * defined))
    variance = ratio((errors**2).sum(axis=0), np.maximum(defined.sum(axis=0) - 1, 0), np.nan)
    return mean, variance, np.where(defined, ratio(errors, np.sqrt(variance), np.nan), np.nan)


def share_kept(
    ladders: dict[Measure, DevelopmentFactors], corrections: dict[Measure, MunichCorrection]
) -> Vector:
    """The share of each period's corrections that is applied, so that they cannot explode.

    With b the slopes, q the mean of paid / incurred and f the factors, the corrections of period k
    close this share of an origin's distance from q:

        b_paid[k] / (q[k] f_paid[k]) + b_incurred[k] q[k] / f_incurred[k]

    Above 1 they would overshoot, and are scaled down. Below 0 they would widen it, and are dropped.
    """
    shares = np.array(
        [ratio(it.slope * it.q, abs(ladders[m].factors)) for m, it in corrections.items()]
    )
    return np.where(shares.sum(axis=0) < 0, 0.0, 1 / np.maximum(abs(shares).sum(axis=0), 1.0))


def complete(
    triangle: Triangle,
    ladders: dict[Measure, DevelopmentFactors],
    corrections: dict[Measure, MunichCorrection],
    kept: Vector,
) -> dict[Measure, Matrix]:
    """Both triangles, with the cells ahead filled in age by age."""
    squares = {measure: triangle.amounts(measure).copy() for measure in OTHER}
    ahead = {measure: triangle.ahead(measure) for measure in OTHER}
    slopes = {measure: corrections[measure].slope * kept for measure in OTHER}
    for k in range(len(kept)):
        for measure, other in OTHER.items():
            rows = ahead[measure][:, k + 1]
            start = squares[measure][rows, k]
            distance = np.nan_to_num(squares[other][rows, k] - corrections[measure].q[k] * start)
            squares[measure][rows, k + 1] = (
                ladders[measure].factors[k] * start + slopes[measure][k] * distance
            )
    return squares
