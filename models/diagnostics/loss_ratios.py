"""What a forecast implies for each origin, by which an actuary judges it (Neuhaus 11.2)."""

from dataclasses import replace

import numpy as np

from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle


def with_loss_ratios(forecast: Forecast, data: Cube | Triangle) -> Forecast:
    """Add the loss ratio, the risk premium and the share of nil claims, where the data allow."""
    elapsed = data.elapsed if isinstance(data, Triangle) else 1.0
    quotients = {
        "loss_ratio": (forecast.ultimate / elapsed, data.premium),
        "risk_premium": (forecast.ultimate / elapsed, data.exposure),
    }
    if isinstance(data, Cube) and data.states:
        nil = data.by_origin(data.latest(data.states.nil_claims))
        quotients["nil_share"] = (nil, data.by_origin(data.claims))
    figures = {
        name: {forecast.origins[j]: float(top[j] / bottom[j]) for j in np.flatnonzero(bottom > 0)}
        for name, (top, bottom) in quotients.items()
        if bottom is not None
    }
    return replace(forecast, diagnostics={**forecast.diagnostics, **figures})
