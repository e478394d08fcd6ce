"""Doubts about a forecast that its model's form has made, and not the data."""

from dataclasses import replace

import numpy as np

from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import factors, robust_pattern

IMMATERIAL = 0.02
"""The share of the latest amounts below which a gap between two reserves raises no doubt."""


def cross_checked(forecast: Forecast, triangle: Triangle) -> Forecast:
    """Doubt an implausible mean, and an error beyond all scale."""
    try:
        volume = loss_ratio_volume(triangle, forecast.measure)[0]
    except Refusal:
        volume = np.ones(len(forecast.origins))
    doubts = (*forecast.doubts, *implausible(forecast, triangle, volume))
    return with_scale_checked(replace(forecast, doubts=doubts))


def with_scale_checked(forecast: Forecast) -> Forecast:
    if (forecast.total_se or 0.0) <= abs(forecast.ultimate).sum():
        return forecast
    doubt = (
        "The standard error is larger than the ultimate of all origins together: the amounts are "
        "too erratic for this model. Use longer periods, or another model."
    )
    return replace(forecast, doubts=(*forecast.doubts, doubt))


def implausible(forecast: Forecast, triangle: Triangle, volume: Vector) -> list[str]:
    """The doubt, if any, that the model's form or priors have made the mean, and not the data.

    The chain ladder is itself erratic where little has developed, so Cape Cod must disagree too.
    """
    measure, latest = forecast.measure, forecast.latest
    age, amounts = triangle.latest_age(measure), triangle.amounts(measure)
    to_ultimate = np.append(np.cumprod(factors(amounts)[::-1])[::-1], 1.0)
    ladder = float(latest @ (to_ultimate[age] - 1))
    to_come = 1 - robust_pattern(triangle, measure)[age]
    used = volume @ (1 - to_come)
    cape_cod = float(latest.sum() * (volume @ to_come) / used) if used > 0 else ladder

    own = float((forecast.ultimate - forecast.tail - latest).sum())
    slack = IMMATERIAL * abs(latest).sum()
    bounds = np.outer([ladder, cape_cod], [0.5, 2.0])
    if bounds.min() - slack <= own <= bounds.max() + slack:
        return []
    return [
        f"The development to the last age is {own:,.0f}, against {ladder:,.0f} by the chain ladder "
        f"and {cape_cod:,.0f} by Cape Cod. The model does not describe these amounts: use mack."
    ]
