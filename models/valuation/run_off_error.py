"""The standard error of the run-off result, from the valuation date to each later period's end."""

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio, widen
from runoff.models.core.forecast import Forecast


def result_errors(forecast: Forecast, periods_a_year: int) -> tuple[Matrix, Vector] | None:
    """Standard errors of the cumulative run-off result: by origin and period, and in total.

    Two points are the model's own: the variance of the claims development result (CDR) after
    twelve months, and the variance to ultimate. Between them, variance emerges with the share of
    the origin's expected increments (in absolute value) that has developed:

        variance(t) = one_year * share_of_first_year(t) ** power
                      + (to_ultimate - one_year) * share_of_later_years(t)

    The power is 0.75 for paid and 1 for incurred. For a model without a one-year variance,
    variance(t) = to_ultimate * sqrt(share(t)), since an increment also revises what is still to
    come. Returns None if the model has no prediction error, or no expected increments.
    """
    flows = forecast.payments if forecast.development is None else forecast.development
    if forecast.covariance is None or flows is None:
        return None
    increments = widen(abs(flows), periods_a_year)
    increments += 1e-9 * increments.sum(axis=1, keepdims=True) + 1e-300
    one_year, to_ultimate = forecast.one_year_covariance, forecast.covariance
    if one_year is None:
        stages = [(to_ultimate, np.sqrt(_share_developed(increments)))]
    else:
        in_first_year = np.arange(increments.shape[1]) < periods_a_year
        power = 0.75 if forecast.measure == "paid" else 1.0  # An early payment tells most.
        stages = [
            (one_year, _share_developed(increments * in_first_year) ** power),
            (to_ultimate - one_year, _share_developed(increments * ~in_first_year)),
        ]
    by_origin = sum(np.diag(covariance)[:, None] * share for covariance, share in stages)
    total = sum(
        (share**0.5 * (covariance @ share**0.5)).sum(axis=0) for covariance, share in stages
    )
    return np.sqrt(np.maximum(by_origin, 0.0)), np.sqrt(np.maximum(total, 0.0))


def _share_developed(increments: Matrix) -> Matrix:
    return ratio(increments.cumsum(axis=1), increments.sum(axis=1, keepdims=True))
