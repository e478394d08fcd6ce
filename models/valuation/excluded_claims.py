"""Claims that stay out of a fit, and are carried at their case estimates."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import added
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import by_paid_pattern


def with_excluded_claims(forecast: Forecast, all_claims: Triangle, included: Triangle) -> Forecast:
    """Add the excluded claims back to a forecast of the `included` ones.

    The excluded claims are the difference between the two triangles. Their ultimate is their
    incurred, their case estimates are paid by the line's paid pattern, and they add no prediction
    error.
    """
    assert forecast.payments is not None
    paid = all_claims.latest("paid") - included.latest("paid")
    incurred = all_claims.latest("incurred") - included.latest("incurred")
    flows = by_paid_pattern(all_claims, incurred - paid)
    development, parts = forecast.development, forecast.parts
    if development is not None and forecast.measure == "paid":
        development = added(development, flows)
    note = f"Excluded claims are held at their case estimates of {(incurred - paid).sum():,.2f}."
    return forecast.moved(
        forecast.ultimate + incurred,
        np.eye(len(paid)),
        latest=all_claims.latest(forecast.measure),
        paid=all_claims.latest("paid"),
        payments=added(forecast.payments, flows),
        development=development,
        parts=parts and replace(parts, known_payments=added(parts.known_payments, flows)),
        notes=(*forecast.notes, note),
    )
