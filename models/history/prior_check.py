"""Detects a prior loss ratio that was typed as a percentage."""

import numpy as np

from runoff.models.core.arrays import ratio
from runoff.models.core.options import Options
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import robust_pattern
from runoff.models.history.yardsticks import without_patchy_incurred

LEAST_PERCENTAGE = 10.0
"""A prior is a percentage if it is at least this, and this multiple of the observed loss ratio."""


def percentage_error(model: Options, triangle: Triangle) -> str | None:
    """What is wrong with the model's `loss_ratio`, if anything."""
    loss_ratio = getattr(model, "loss_ratio", None)
    if loss_ratio is None or triangle.premium is None:
        return None
    premium, triangle = np.nan_to_num(triangle.premium).clip(0), without_patchy_incurred(triangle)
    measure = triangle.measures[-1]
    used_up_premium = premium * robust_pattern(triangle, measure)[
        triangle.latest_age(measure)
    ].clip(0)
    latest = triangle.latest(measure) * (premium > 0)
    pooled = float(ratio(latest.sum(), used_up_premium.sum()))
    prior_by_span = loss_ratio if isinstance(loss_ratio, dict) else {"..": loss_ratio}
    for span, prior in prior_by_span.items():
        origins = triangle.within(span)
        observed = max(pooled, float(ratio(latest @ origins, premium @ origins)))
        if premium.any() and prior >= LEAST_PERCENTAGE * max(observed, 1.0):
            where = f" for {span}" if isinstance(loss_ratio, dict) else ""
            return (
                f"A loss_ratio of {prior:g}{where} is {prior:,.0%} of the premium, and the "
                f"triangle's own is {pooled:.0%}. If {prior:g}% was meant, write {prior / 100:g}."
            )
    return None
