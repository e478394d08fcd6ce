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
    by_model, chain_ladder = against_chain_ladder(forecast, triangle)
    to_come = 1 - robust_pattern(triangle, measure)[triangle.latest_age(measure)]
    used_up_volume = volume @ (1 - to_come)
    cape_cod = (
        float(latest.sum() * (volume @ to_come) / used_up_volume)
        if used_up_volume > 0
        else chain_ladder
    )
    if is_near(by_model, (chain_ladder, cape_cod), latest):
        return []
    return [
        f"The development to the last age is {by_model:,.0f}, against {chain_ladder:,.0f} by the "
        f"chain ladder and {cape_cod:,.0f} by Cape Cod. The model does not describe these amounts: "
        "use mack."
    ]


def against_chain_ladder(forecast: Forecast, triangle: Triangle) -> tuple[float, float]:
    """The total development to the last age: the forecast's, and the plain chain ladder's."""
    measure, latest = forecast.measure, forecast.latest
    to_last_age = cumulative_factors(factors(triangle.amounts(measure)))
    chain_ladder = float(latest @ (to_last_age[triangle.latest_age(measure)] - 1))
    return float((forecast.ultimate - forecast.tail - latest).sum()), chain_ladder


def is_near(figure: float, others: tuple[float, float], latest: Vector) -> bool:
    """Whether it is from half the lower to twice the higher of the others, or immaterially off."""
    bounds, slack = np.outer(others, [0.5, 2.0]), IMMATERIAL * abs(latest).sum()
    return bool(bounds.min() - slack <= figure <= bounds.max() + slack)
