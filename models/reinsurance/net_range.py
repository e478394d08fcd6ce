"""The range of a reserve net of reinsurance, from that of the gross reserve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.core.arrays import Vector


@dataclass(frozen=True, eq=False)
class Range:
    """A standard error, and the quantiles' distances from the mean in units of it."""

    se: float
    scores: Vector | None

    @classmethod
    def of(cls, mean: float, se: float, quantiles: Vector | None) -> Self:
        return cls(se, None if quantiles is None else (quantiles - mean) / (se or 1.0))

    def quantiles(self, mean: float) -> Vector | None:
        return None if self.scores is None else mean + self.se * self.scores


def after_quota_share(gross: Range, errors: Vector, kept: Vector) -> Range:
    """The range of the sum of `kept` times the origins' reserves, which have these `errors`.

    One share for all origins scales the range. For several, all pairs of origins have the one
    correlation r that gives the gross error: se^2 = (1 - r) sum(s^2) + r sum(s)^2.
    """
    if not errors.any():
        return Range(gross.se * float(kept.mean()), gross.scores)
    apart, together = errors @ errors, errors.sum() ** 2
    if np.ptp(kept[errors > 0]) == 0 or together <= apart:
        return Range(gross.se * float(kept[errors.argmax()]), gross.scores)
    correlation, net = (gross.se**2 - apart) / (together - apart), kept * errors
    variance = (1 - correlation) * (net @ net) + correlation * net.sum() ** 2
    return Range(max(float(variance), 0.0) ** 0.5, gross.scores)


def share_of_error_ceded(before: Vector, after: Vector) -> float:
    """The share by which the layers lower the standard error, from draws `before` and `after`."""
    return max(1 - float(after.std() / before.std()), 0.0) if before.std() else 0.0


def after_layers(kept: Range, se: float, before: Vector, after: Vector, levels: Vector) -> Range:
    """The range with the net error `se`. Its shape goes from the model's to that of the draws.

    The model's has the weight of the share of the variance that the layers leave, so a layer
    that is never reached changes nothing.
    """
    if kept.scores is None or not after.std() or not before.std():
        return Range(se, kept.scores)
    weight = min(after.var() / before.var(), 1.0)
    drawn = (np.quantile(after, levels) - after.mean()) / after.std()
    return Range(se, weight * kept.scores + (1 - weight) * drawn)
