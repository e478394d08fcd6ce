"""Cut a triangle down to the cells that a model fits, and restore all origins in its forecast.

The cells left out are the origins before a line began, and the ages after a tail attaches.
"""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Array, Mask, ratio
from runoff.models.core.forecast import Forecast, Ratios
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import links


def origins_before_losses(triangle: Triangle) -> int:
    """How many of the oldest origins hold nothing but zeros; 0 if all origins do."""
    zeros = [
        triangle.observed(measure).any(axis=1)
        & ~np.nan_to_num(triangle.amounts(measure)).any(axis=1)
        for measure in triangle.measures
    ]
    return int(np.argmin(np.all(zeros, axis=0)))


def has_volume(triangle: Triangle) -> Mask:
    """The origins with premium or exposure above zero."""
    is_positive = [
        volume > 0 for volume in (triangle.premium, triangle.exposure) if volume is not None
    ]
    return np.any([np.zeros(len(triangle.origins), bool), *is_positive], axis=0)


def without_oldest(triangle: Triangle, origins: int) -> Triangle:
    """The triangle without so many origins, and without the ages that only they have reached."""
    if origins == 0:
        return triangle
    observed = [triangle.observed(measure)[origins:] for measure in triangle.measures]
    ages = triangle.ages[np.any(observed, axis=(0, 1))]
    return triangle.part(origins, int(ages[-1])) if ages.size else triangle


def up_to_age(triangle: Triangle, age: int) -> Triangle:
    """The cells up to an age, without the oldest origins if nothing is known of them so early."""
    early = triangle.ages <= age
    if early.all():
        return triangle
    known = [triangle.observed(measure)[:, early].any(axis=1) for measure in triangle.measures]
    return triangle.part(int(np.argmax(np.all(known, axis=0))), age)


def with_all_origins(
    forecast: Forecast, part: Triangle, triangle: Triangle, reason: str
) -> Forecast:
    """Extend the forecast of a `part` of the `triangle` to all its origins.

    An origin that is older than the part, or past its last age, stays at its latest amount. The
    link ratios outside the part are marked as unused, for the `reason` given.
    """
    measure, older = forecast.measure, len(triangle.origins) - len(part.origins)
    latest = triangle.latest(measure)
    projected = triangle.latest_age(measure) < len(part.ages)
    projected[:older] = False

    def padded(values: Array | None, axis: int = 0) -> Array | None:
        if values is None:
            return None
        widths = [(older * (k == axis), 0) for k in range(values.ndim)]
        return np.pad(values, widths) * projected.reshape(-1, *[1] * (values.ndim - 1 - axis))

    ratios, residuals = forecast.ratios, forecast.residuals
    if ratios is not None and not forecast.years:
        before, after, observed = links(triangle.amounts(measure))
        reasons = np.full(observed.shape, reason, object)
        reasons[older:, : len(part.ages) - 1] = ratios.reasons
        ratios = Ratios(observed, ratio(after, before, otherwise=np.nan), reasons)
    if residuals is not None and not forecast.years:
        widths = [(older, 0), (0, len(triangle.ages) - len(part.ages))]
        residuals = np.pad(residuals, widths, constant_values=np.nan)
    placed = np.eye(len(latest))[:, older:] * projected[:, None]
    moved = forecast.moved(
        np.where(projected, placed @ forecast.ultimate, latest),
        placed,
        origins=triangle.origins,
        latest=latest,
        paid=None if triangle.paid is None else triangle.latest("paid"),
        tail=placed @ forecast.tail,
        budgeted=padded(forecast.budgeted),
        unearned=padded(forecast.unearned),
        development=padded(forecast.development),
        payments=padded(forecast.payments),
        ratios=ratios,
        residuals=residuals,
    )
    return replace(moved, paths=padded(forecast.paths, axis=1))
