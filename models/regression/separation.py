"""The separation method: volume times a pattern times a price level (Neuhaus 12.3)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.periods import day_before
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.regression.glm import Glm, GlmFit


class Separation(Glm):
    """The Poisson model of the amounts per unit of volume, with age and calendar effects."""

    origins: Literal["level"] = "level"
    calendar: Literal["free"] = "free"
    variance: Literal["poisson"] = "poisson"

    def emphasis(self, volume: Vector) -> Vector:
        """12.5 and 12.6 add up amounts per unit of volume."""
        return 1 / volume

    def predict(self, fit: GlmFit, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        forecast, index = super().predict(fit, triangle, measure, seed), _levels(fit)
        if index is None:
            return forecast
        ends = triangle.valuation - triangle.step * np.arange(len(index))[::-1]
        levels = {str(day_before(int(e))): float(i) for e, i in zip(ends, index, strict=True)}
        return replace(forecast, diagnostics={**forecast.diagnostics, "price_index": levels})


def _levels(fit: GlmFit) -> Vector | None:
    """The price levels up to the valuation date, if the movements fix them."""
    relative = fit.layout.prices - fit.layout.prices[-1]
    logs = relative[:, fit.identified.columns] @ fit.beta
    return np.exp(logs) if fit.identified.fixes(relative).all() and abs(logs).max() < 30 else None


def price_index(triangle: Triangle) -> Vector:
    """The price level of the payments in each step from the first origin's start. The latest is 1.

    The volume is the exposure, or else level. A period without a known, positive total lies on
    the geometric line between its neighbours; before the first or after the last one that has
    such a total, it follows the overall or the recent trend.
    """
    index = _levels(Separation().estimate(replace(triangle, premium=None), "paid"))
    if index is None:
        raise Refusal(
            "The payments do not tell the price levels from the payment pattern. Give an index."
        )
    return index
