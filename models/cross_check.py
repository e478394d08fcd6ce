"""Doubts about a forecast that its model's form has made, and not the data."""

from dataclasses import replace

import numpy as np

from runoff.models.forecast import Forecast
from runoff.models.patterns import developed, factors, thin_volume
from runoff.models.refusal import Refusal
from runoff.models.triangle import Triangle
from runoff.models.volume import volumes

IMMATERIAL = 0.02
"""The share of the latest amounts below which a gap between two reserves raises no doubt."""


def cross_checked(forecast: Forecast, triangle: Triangle) -> Forecast:
    """Doubt a mean far from both the chain ladder and Cape Cod, and an error beyond all scale."""
    measure, latest = forecast.measure, forecast.latest
    age, amounts = triangle.latest_age(measure), triangle.amounts(measure)
    onward = np.append(np.cumprod(factors(amounts)[::-1])[::-1], 1.0)
    ladder = float(latest @ (onward[age] - 1))
    try:
        volume = volumes(triangle, measure)[0]
    except Refusal:
        volume = np.ones(len(latest))
    share = developed(amounts, thin_volume(latest))[age]
    used = volume @ share
    cape_cod = float(latest.sum() * (volume @ (1 - share)) / used) if used > 0 else ladder

    own, slack = float((forecast.ultimate - latest).sum()), IMMATERIAL * abs(latest).sum()
    bounds, doubts = np.outer([ladder, cape_cod], [0.5, 2.0]), list(forecast.doubts)
    if not bounds.min() - slack <= own <= bounds.max() + slack:
        doubts.append(
            f"The development to the last age is {own:,.0f}, against {ladder:,.0f} by the chain "
            f"ladder and {cape_cod:,.0f} by Cape Cod. The model does not describe these amounts: "
            "use mack."
        )
    if (forecast.total_se or 0.0) > abs(forecast.ultimate).sum():
        doubts.append(
            "The standard error is larger than the ultimate of all origins together: the amounts "
            "are too erratic for this model. Use longer periods, or cape-cod."
        )
    return replace(forecast, doubts=tuple(doubts))
