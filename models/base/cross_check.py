"""Checks that mark a fit as doubtful: a reserve far from simple methods', or a huge error."""

from dataclasses import replace

import numpy as np

from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import cumulative_factors, factors, robust_pattern

IMMATERIAL = 0.02
"""A gap between two reserves is immaterial below this share of the latest amounts."""


def cross_checked(forecast: Forecast, triangle: Triangle) -> Forecast:
    """Mark the forecast as doubtful if its mean is `implausible` or its standard error huge."""
    try:
        volume = loss_ratio_volume(triangle, forecast.measure)[0]
    except Refusal:
        volume = np.ones(len(forecast.origins))
    doubts = (*forecast.doubts, *implausible(forecast, triangle, volume))
    return with_scale_checked(replace(forecast, doubts=doubts))


def with_scale_checked(forecast: Forecast) -> Forecast:
    """Mark the forecast as doubtful if its standard error exceeds the total ultimate."""
    if (forecast.total_se or 0.0) <= abs(forecast.ultimate).sum():
        return forecast
    doubt = (
        "The standard error is larger than the ultimate of all origins together: the amounts are "
        "too erratic for this model. Use longer periods, or another model."
    )
    return replace(forecast, doubts=(*forecast.doubts, doubt))


def implausible(forecast: Forecast, triangle: Triangle, volume: Vector) -> list[str]:
    """The reason, if any, to think that the mean comes from the model's form and not the data.

    The development to the last age must lie between half the lower and twice the higher of the
    chain ladder's and Cape Cod's. Both are used, as the chain ladder alone is erratic where little
    has developed.
    """
    measure, latest = forecast.measure, forecast.latest
    age, amounts = triangle.latest_age(measure), triangle.amounts(measure)
    to_last_age = cumulative_factors(factors(amounts))
    chain_ladder = float(latest @ (to_last_age[age] - 1))
    to_come = 1 - robust_pattern(triangle, measure)[age]
    used_up_volume = volume @ (1 - to_come)
    cape_cod = (
        float(latest.sum() * (volume @ to_come) / used_up_volume)
        if used_up_volume > 0
        else chain_ladder
    )

    by_model = float((forecast.ultimate - forecast.tail - latest).sum())
    slack = IMMATERIAL * abs(latest).sum()
    bounds = np.outer([chain_ladder, cape_cod], [0.5, 2.0])
    if bounds.min() - slack <= by_model <= bounds.max() + slack:
        return []
    return [
        f"The development to the last age is {by_model:,.0f}, against {chain_ladder:,.0f} by the "
        f"chain ladder and {cape_cod:,.0f} by Cape Cod. The model does not describe these amounts: "
        "use mack."
    ]
