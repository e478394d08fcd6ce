"""The ultimate loss ratio and risk premium of each origin (Neuhaus 11.2)."""

from dataclasses import replace

import numpy as np

from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle


def with_loss_ratios(forecast: Forecast, data: Cube | Triangle) -> Forecast:
    """Add the loss ratio, the risk premium and the share of nil claims, where the data allow.

    loss_ratio = ultimate / premium, and risk_premium = ultimate / exposure. The ultimate of an
    origin period that has not ended is first scaled up to the full period.
    """
    elapsed = data.elapsed if isinstance(data, Triangle) else 1.0
    quotients = {
        "loss_ratio": (forecast.ultimate / elapsed, data.premium),
        "risk_premium": (forecast.ultimate / elapsed, data.exposure),
    }
    if isinstance(data, Cube) and data.states:
        nil = data.by_origin(data.latest(data.states.nil_claims))
        quotients["nil_share"] = (nil, data.by_origin(data.claims))
    figures = {
        name: {
            forecast.origins[j]: float(numerator[j] / denominator[j])
            for j in np.flatnonzero(denominator > 0)
        }
        for name, (numerator, denominator) in quotients.items()
        if denominator is not None
    }
    return replace(forecast, diagnostics={**forecast.diagnostics, **figures})
