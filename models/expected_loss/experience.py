"""Each origin's own rate and its noise, as the credibility models need them (Neuhaus 7.5)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors


@dataclass(frozen=True, eq=False)
class OriginExperience:
    """The origins' observed development, in the notation of Neuhaus 7.5.

    The increment of origin j at age k has the mean p[j] b[j] pi[k] and the variance p[j] phi
    eta[k], where b is the origin's unknown rate. Shares are of the amount at the last age.
    """

    p: Vector
    """Each origin's premium or exposure, adjusted for trend."""
    latest: Vector
    age: Integers
    """The column of each origin's latest amount."""
    pi: Vector
    """The incremental development pattern."""
    eta: Vector
    """The pattern of the variance. Neuhaus has pi here; eta counts falls as well as rises."""
    scaled_residuals: Matrix
    """Each increment's residual divided by sqrt(p eta), or NaN."""
    freedom: Vector
    """Each origin's degrees of freedom in those residuals."""
    effective_volume: Vector
    """The volume at which each origin's residuals measure phi.

    It is the origin's p, mixed with the other origins' through the estimated pattern.
    """

    @classmethod
    def of(
        cls,
        triangle: Triangle,
        measure: Measure,
        p: Vector,
        ladder: DevelopmentFactors,
        used: Mask,
        estimated_factors: int,
    ) -> Self:
        """Measure the experience in the `used` increments, against the pattern of `ladder`."""
        if (ladder.factors <= 0).any():
            step = int(np.argmax(ladder.factors <= 0))
            raise Refusal(
                f"The factor from age {triangle.ages[step]} months is not above zero, so there is "
                "no pattern. Choose that factor, or use mack."
            )
        pi, age = np.diff(ladder.share_developed, prepend=0.0), triangle.latest_age(measure)
        share_developed, increments = ladder.share_developed[age], triangle.increments(measure)
        used = used & ~np.isnan(increments) & (p * share_developed > 0)[:, None]
        increments, ultimate = (
            np.where(used, increments, 0.0),
            ratio(triangle.latest(measure), share_developed),
        )
        offset = ratio(
            abs(increments).sum(axis=0) - abs(increments.sum(axis=0)), abs(ultimate) @ used
        )
        eta = abs(pi) + offset
        used &= eta > 1e-12
        scaled = ratio(increments - np.outer(ultimate, pi), np.sqrt(np.outer(p, eta)))
        cell_freedom = used * (1 - ratio(eta, eta.cumsum()[age, None]))
        pattern_parameters = min(estimated_factors, max(int(used.any(axis=0).sum()) - 1, 0))
        # An estimated pattern follows each origin by its share of the volume at that age.
        share = ratio(p[:, None] * used, p @ used) * (estimated_factors > 0)
        freedom = (cell_freedom * (1 - share)).sum(axis=1)
        effective_volume = ratio(
            (cell_freedom * (p[:, None] * (1 - 2 * share) + share * (p @ share))).sum(axis=1),
            freedom,
        )
        freedom *= ratio(max(cell_freedom.sum() - pattern_parameters, 0.0), freedom.sum())
        return cls(
            p,
            triangle.latest(measure),
            age,
            pi,
            eta,
            np.where(used, scaled, np.nan),
            freedom,
            effective_volume,
        )

    @property
    def share_developed(self) -> Vector:
        return self.pi.cumsum()[self.age]

    @property
    def developing(self) -> Mask:
        return np.asarray(abs(self.share_developed - 1) > 1e-12)

    @property
    def own_rate(self) -> Vector:
        """The chain ladder's estimate of each origin's rate b."""
        return ratio(self.latest, self.p * self.share_developed)

    @property
    def volume(self) -> Vector:
        """Phi / Var(`own_rate`). If no amount falls, it is p times the share developed."""
        return ratio(self.p * self.share_developed**2, self.eta.cumsum()[self.age])

    @property
    def squares(self) -> Vector:
        return np.asarray(np.nansum(self.scaled_residuals**2, axis=1))

    @property
    def phi(self) -> float | None:
        """The estimated process variance: squared residuals over their degrees of freedom.

        This is step 3 of the iteration in 7.5, less the degrees of freedom that the pattern takes.
        """
        return float(self.squares.sum() / self.freedom.sum()) if self.freedom.sum() > 0.5 else None
