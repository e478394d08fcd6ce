"""A cross-check of a model of increments against the two plainest methods."""

import numpy as np

from runoff.models.bayes.cells import volume
from runoff.models.forecast import Forecast
from runoff.models.patterns import developed, factors, thin_volume
from runoff.models.triangle import Triangle

IMMATERIAL = 0.02
"""The share of the latest amounts below which a gap between two reserves raises no doubt."""


def implausible(forecast: Forecast, triangle: Triangle) -> list[str]:
    """The doubt, if any, that the model's form or priors have made the mean, and not the data.

    The chain ladder is itself erratic where little has developed, so Cape Cod must disagree too.
    """
    measure, latest = forecast.measure, forecast.latest
    age, amounts = triangle.latest_age(measure), triangle.amounts(measure)
    to_ultimate = np.append(np.cumprod(factors(amounts)[::-1])[::-1], 1.0)
    ladder = float(latest @ (to_ultimate[age] - 1))
    sizes = volume(triangle, latest != 0).amounts
    to_come = 1 - developed(amounts, thin_volume(latest))[age]
    used = sizes @ (1 - to_come)
    cape_cod = float(latest.sum() * (sizes @ to_come) / used) if used > 0 else ladder

    own = float((forecast.ultimate - forecast.tail - latest).sum())
    slack = IMMATERIAL * abs(latest).sum()
    bounds = np.outer([ladder, cape_cod], [0.5, 2.0])
    if bounds.min() - slack <= own <= bounds.max() + slack:
        return []
    return [
        f"The development to the last age is {own:,.0f}, against {ladder:,.0f} by the chain ladder "
        f"and {cape_cod:,.0f} by Cape Cod. The model does not describe these increments: use mack."
    ]
