"""The error of the run-off result from the valuation date up to each later period's end."""

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio, widen
from runoff.models.core.forecast import Forecast


def result_errors(forecast: Forecast, periods_a_year: int) -> tuple[Matrix, Vector] | None:
    """Standard errors by origin and period, and of the total by period.

    The variance is the model's own after twelve months and in the end, and between them it comes
    to light as the origin's expected movements do. A model without a one-year view learns with
    the root of the share moved, since a movement also revises what is still to come.
    """
    flows = forecast.payments if forecast.development is None else forecast.development
    if forecast.covariance is None or flows is None:
        return None
    moved = widen(abs(flows), periods_a_year)
    moved += 1e-9 * moved.sum(axis=1, keepdims=True) + 1e-300
    year, whole = forecast.one_year_covariance, forecast.covariance
    if year is None:
        stages = [(whole, np.sqrt(_share(moved)))]
    else:
        first = np.arange(moved.shape[1]) < periods_a_year
        power = 0.75 if forecast.measure == "paid" else 1.0  # An early payment tells most.
        stages = [(year, _share(moved * first) ** power), (whole - year, _share(moved * ~first))]
    by_origin = sum(np.diag(covariance)[:, None] * share for covariance, share in stages)
    total = sum(
        (share**0.5 * (covariance @ share**0.5)).sum(axis=0) for covariance, share in stages
    )
    return np.sqrt(np.maximum(by_origin, 0.0)), np.sqrt(np.maximum(total, 0.0))


def _share(moved: Matrix) -> Matrix:
    return ratio(moved.cumsum(axis=1), moved.sum(axis=1, keepdims=True))
