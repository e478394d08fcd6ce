"""What the recipe of a close does with ultimates that are given.

Those are of all claims, in nominal money, and with their tail. The model is fitted to other data.
"""

import numpy as np

from runoff.models.base.prior_ultimates import HoldingModel, held_at
from runoff.models.core.arrays import Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import by_paid_pattern
from runoff.models.development.tail import with_incurred_tail
from runoff.models.valuation.inflation import Inflation


def deflated_ultimates(
    ultimates: Vector, nominal: Triangle, real: Triangle, inflation: Inflation
) -> Vector:
    """The real payments to date, and the rest without the inflation up to when it is paid."""
    timing = by_paid_pattern(nominal, np.ones(len(ultimates)))
    growth = timing @ inflation.future.growth(timing.shape[1], nominal.step)
    return np.asarray(real.latest("paid") + (ultimates - nominal.latest("paid")) / growth)


def held_in_nominal_money(forecast: Forecast, model: HoldingModel, nominal: Triangle) -> Forecast:
    """An inflated forecast, with the given ultimates exactly as they were given."""
    held = model.held(nominal, forecast.measure)
    return held_at(forecast, np.where(np.isnan(held), forecast.ultimate, held), nominal)


def default_tail_behind(model: HoldingModel, triangle: Triangle) -> float | None:
    """The default tail factor of the paid projection behind held ultimates, if it has one."""
    try:
        projection = model.projection(triangle, "paid", seed=0)
    except Refusal:
        return None
    tail = with_incurred_tail(projection, triangle, seed=0).tail.sum()
    budgeted = 0.0 if projection.budgeted is None else projection.budgeted.sum()
    share = float(ratio(tail, projection.ultimate.sum() - budgeted))
    return 1 + share if share > 0 else None
