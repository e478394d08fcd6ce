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
    """Fixed: all origins cost the same per unit of volume, at constant prices."""
    calendar: Literal["free"] = "free"
    """Fixed: each calendar period has its own price level."""
    variance: Literal["poisson"] = "poisson"
    """Fixed: the variance is in proportion to the mean."""

    def emphasis(self, volume: Vector) -> Vector:
        """Weight by 1 / volume, as Neuhaus 12.5 and 12.6 add up amounts per unit of volume."""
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
    """Estimate past claims inflation from the payments, by the separation method.

    The volume is the exposure, or else equal for all origins. A period without a known, positive
    total is interpolated geometrically between its neighbours. Before the first period that has
    such a total the index follows the overall trend, and after the last the recent one.

    Args:
        triangle: A triangle with payments. Its premium is not used, as that holds inflation too.

    Returns:
        The price level of each calendar period, from the first origin's start to the valuation
            date. A period is `triangle.step` months long, and the latest level is 1.

    Raises:
        Refusal: There are no payments, or they do not tell price levels from the payment pattern.

    Examples:
        Prices rise by 25% a year, so each diagonal is that much above the one before.

        >>> import numpy as np
        >>> from runoff.models import Triangle
        >>> from runoff.models.separation import price_index
        >>> triangle = Triangle(
        ...     origins=("2022", "2023", "2024"), starts=12 * np.arange(2022, 2025),
        ...     origin_months=12, ages=np.array([12, 24, 36]), step=12, valuation=12 * 2025,
        ...     paid=np.array([[64, 104, 124], [80, 130, np.nan], [100, np.nan, np.nan]]),
        ... )
        >>> price_index(triangle).round(3).tolist()
        [0.64, 0.8, 1.0]
    """
    index = _levels(Separation().estimate(replace(triangle, premium=None), "paid"))
    if index is None:
        raise Refusal(
            "The payments do not tell the price levels from the payment pattern. Give an index."
        )
    return index
