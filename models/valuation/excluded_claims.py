"""Claims that stay out of a fit, and are held at their case estimates."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import added
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import by_paid_pattern


def with_excluded_claims(forecast: Forecast, whole: Triangle, rest: Triangle) -> Forecast:
    """The forecast of the `rest`, with the claims that only `whole` has. They add no error."""
    assert forecast.payments is not None
    paid, incurred = (whole.latest(m) - rest.latest(m) for m in ("paid", "incurred"))
    flows = by_paid_pattern(whole, incurred - paid)
    development, parts = forecast.development, forecast.parts
    if development is not None and forecast.measure == "paid":
        development = added(development, flows)
    note = f"Excluded claims are held at their case estimates of {(incurred - paid).sum():,.2f}."
    return forecast.moved(
        forecast.ultimate + incurred,
        np.eye(len(paid)),
        latest=whole.latest(forecast.measure),
        paid=whole.latest("paid"),
        payments=added(forecast.payments, flows),
        development=development,
        parts=parts and replace(parts, known_payments=added(parts.known_payments, flows)),
        notes=(*forecast.notes, note),
    )
