"""The past loss ratios that a prior is selected from, as an actuary lays them out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from runoff.models.base.prior_ultimates import HoldingModel
from runoff.models.core.arrays import Mask, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Diagnostics
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.expected_loss.base import ExpectedLossModel
from runoff.models.expected_loss.past_ultimates import PastUltimates


@dataclass(frozen=True, eq=False)
class PastLossRatios:
    """By origin of a triangle with premium. The ultimates are the chain ladder's, with the tail."""

    triangle: Triangle
    whole_premium: Vector
    on_level: Vector
    index: Vector
    """Each origin's expected loss ratio over the latest's, by trend and rate level."""
    adjusted: Vector
    """The loss ratio at the latest origin's costs and rates, or NaN."""
    developed: Vector

    @classmethod
    def of(
        cls, model: ExpectedLossModel, triangle: Triangle, measure: Measure, tail_factor: float
    ) -> Self:
        """`tail_factor` is that of the model's forecast in a close, perhaps the default one."""
        triangle, fit = model.without_priors(triangle, measure)
        default_tail = 1.0 if model.tail or model.pattern else tail_factor
        rate = fit.data.own_rate * fit.tail_factor * default_tail
        return cls(
            triangle,
            fit.data.p / fit.index,
            fit.on_level,
            fit.index,
            np.where(fit.developed > 0, rate, np.nan),
            fit.developed / (default_tail if isinstance(model, HoldingModel) else 1.0),
        )

    @property
    def premium(self) -> Vector:
        """That of the accidents up to the valuation date."""
        return self.whole_premium * self.triangle.elapsed

    @property
    def loss_ratio(self) -> Vector:
        return self.adjusted * self.index

    @property
    def ultimate(self) -> Vector:
        return self.loss_ratio * self.premium

    @property
    def total_loss_ratio(self) -> float:
        premium = self.premium @ ~np.isnan(self.adjusted)
        return float(ratio(np.nansum(self.ultimate), premium, np.nan))

    def averaged(self, average: PastUltimates) -> Mask:
        """The origins in that average. There are none if it is refused."""
        try:
            return average.chosen(self.triangle, self.adjusted, self.developed)
        except Refusal:
            return np.zeros(len(self.index), bool)

    def priors(self, average: PastUltimates) -> Vector:
        """The average, at each origin's own costs and rates, or NaN."""
        weights = average.weights(self.whole_premium * self.on_level, self.developed)
        weights = weights * self.averaged(average)
        return self.index * ratio(np.nan_to_num(self.adjusted) @ weights, weights.sum(), np.nan)


def selected_priors(
    model: ExpectedLossModel, triangle: Triangle, diagnostics: Diagnostics
) -> Vector:
    """The prior loss ratios of a close's fit, by the origins of `triangle`, or NaN.

    A close adds its default tail after the fit, and so to the priors that were estimated.
    """
    rates, tail_factor = diagnostics.get("prior_rate", {}), diagnostics.get("tail_factor", 1.0)
    assert isinstance(rates, Mapping)
    priors = np.array([rates.get(origin, np.nan) for origin in triangle.origins], float)
    if model.tail or model.pattern or isinstance(model, HoldingModel):
        return priors
    is_given = np.full(len(priors), isinstance(model.loss_ratio, float))
    periods = triangle.short_periods or triangle
    for table in (model.loss_ratio, model.prior_ultimate):
        for span in table if isinstance(table, dict) else ():
            is_given |= periods.within(span) @ triangle.holding(periods.starts)
    return np.where(is_given, priors, priors * np.asarray(tail_factor))
