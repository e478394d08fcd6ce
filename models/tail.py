"""The tail that a close gives a model of payments, so that open case estimates are not dropped."""

from dataclasses import replace

import numpy as np

from runoff.models import patterns
from runoff.models.arrays import ratio
from runoff.models.forecast import Forecast
from runoff.models.triangle import Triangle


def with_incurred_tail(forecast: Forecast, triangle: Triangle) -> Forecast:
    """Extend a paid forecast by incurred over paid at the oldest ages.

    The oldest origins are raised to their incurred where that is higher, and the others in the
    same proportion. The tail is paid in the year after the last age.
    """
    if triangle.incurred is None or forecast.payments is None or forecast.tail.any():
        return forecast
    incurred = triangle.latest("incurred")
    half_a_year = patterns.thin_volume(incurred) * 12 / triangle.origin_months
    oldest = patterns.oldest(triangle.valuation - triangle.starts, incurred, half_a_year)
    shortfall = np.maximum(incurred - forecast.ultimate, 0.0)
    share = float(ratio(shortfall[oldest].sum(), max(forecast.ultimate[oldest].sum(), 0.0)))
    tail = np.where(oldest, shortfall, share * forecast.ultimate)
    if not tail.any():
        return forecast

    payments = patterns.after_last_age(triangle, forecast.payments, tail)
    note = f"The tail is incurred over paid at the oldest ages: a factor of {1 + share:.4f}."
    warning = f"The tail factor from the oldest origins' case estimates is {1 + share:.2f}."
    moved = forecast.moved(
        forecast.ultimate + tail,
        np.diag(np.where(oldest, 1.0, 1 + share)),
        tail=tail,
        payments=payments,
        development=None if forecast.development is None else payments,
        diagnostics={**forecast.diagnostics, "tail_factor": 1 + share},
        notes=(*forecast.notes, note),
    )
    return replace(moved, warnings=(*moved.warnings, warning)) if share > 0.25 else moved
