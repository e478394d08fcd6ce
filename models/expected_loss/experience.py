"""Each origin's own rate and its noise, as the credibility models need them (Neuhaus 7.5)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors


@dataclass(frozen=True, eq=False)
class Experience:
    """A movement has the mean p b pi and the variance p phi eta. Shares are of the last age."""

    p: Vector
    latest: Vector
    age: Integers
    pi: Vector
    eta: Vector
    """The book has pi here. Where amounts also fall, eta counts both directions."""
    scaled_residuals: Matrix
    """Each movement's residual over the root of p eta, or NaN."""
    freedom: Vector
    """Each origin's degrees of freedom in those residuals."""
    felt: Vector
    """The volume whose phi those residuals show: p, mixed with the others' through the pattern."""

    @classmethod
    def of(
        cls,
        triangle: Triangle,
        measure: Measure,
        p: Vector,
        ladder: DevelopmentFactors,
        used: Mask,
        fitted: int,
    ) -> Self:
        """From the `used` movements, and a pattern with `fitted` estimated factors."""
        if (ladder.factors <= 0).any():
            step = int(np.argmax(ladder.factors <= 0))
            raise Refusal(
                f"The factor from age {triangle.ages[step]} months is not above zero, so there is "
                "no pattern. Choose that factor, or use mack."
            )
        pi, age = np.diff(ladder.reached, prepend=0.0), triangle.latest_age(measure)
        reached, moved = ladder.reached[age], triangle.increments(measure)
        used = used & ~np.isnan(moved) & (p * reached > 0)[:, None]
        moved, own = np.where(used, moved, 0.0), ratio(triangle.latest(measure), reached)
        offset = ratio(abs(moved).sum(axis=0) - abs(moved.sum(axis=0)), abs(own) @ used)
        eta = abs(pi) + offset
        used &= eta > 1e-12
        scaled = ratio(moved - np.outer(own, pi), np.sqrt(np.outer(p, eta)))
        free = used * (1 - ratio(eta, eta.cumsum()[age, None]))
        spent = min(fitted, max(int(used.any(axis=0).sum()) - 1, 0))
        # An estimated pattern follows each origin by its share of the volume at that age.
        share = ratio(p[:, None] * used, p @ used) * (fitted > 0)
        freedom = (free * (1 - share)).sum(axis=1)
        felt = ratio(
            (free * (p[:, None] * (1 - 2 * share) + share * (p @ share))).sum(axis=1), freedom
        )
        freedom *= ratio(max(free.sum() - spent, 0.0), freedom.sum())
        return cls(
            p, triangle.latest(measure), age, pi, eta, np.where(used, scaled, np.nan), freedom, felt
        )

    @property
    def reached(self) -> Vector:
        return self.pi.cumsum()[self.age]

    @property
    def developing(self) -> Mask:
        return np.asarray(abs(self.reached - 1) > 1e-12)

    @property
    def own(self) -> Vector:
        """The chain ladder's estimate of each origin's rate b."""
        return ratio(self.latest, self.p * self.reached)

    @property
    def volume(self) -> Vector:
        """Phi over the variance of `own`: p times the share reached, if nothing falls."""
        return ratio(self.p * self.reached**2, self.eta.cumsum()[self.age])

    @property
    def squares(self) -> Vector:
        return np.asarray(np.nansum(self.scaled_residuals**2, axis=1))

    @property
    def phi(self) -> float | None:
        """Step 3 of the iteration in 7.5, less the degrees of freedom that the pattern takes."""
        return float(self.squares.sum() / self.freedom.sum()) if self.freedom.sum() > 0.5 else None
