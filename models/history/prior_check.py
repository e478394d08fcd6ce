"""Tells a prior loss ratio that was typed as a percentage."""

import numpy as np

from runoff.models.core.arrays import ratio
from runoff.models.core.options import Options
from runoff.models.core.triangle import Triangle
from runoff.models.development.patterns import robust_pattern
from runoff.models.history.yardsticks import without_patchy_incurred

LEAST_PERCENTAGE = 10.0
"""A prior is a percentage if it is at least this, and so many times the triangle's own."""


def percentage_fault(model: Options, triangle: Triangle) -> str | None:
    """What is wrong with the model's `loss_ratio`, if anything."""
    given = getattr(model, "loss_ratio", None)
    if given is None or triangle.premium is None:
        return None
    premium, triangle = np.nan_to_num(triangle.premium).clip(0), without_patchy_incurred(triangle)
    measure = triangle.measures[-1]
    used_up = premium * robust_pattern(triangle, measure)[triangle.latest_age(measure)].clip(0)
    latest = triangle.latest(measure) * (premium > 0)
    pooled = float(ratio(latest.sum(), used_up.sum()))
    for span, prior in given.items() if isinstance(given, dict) else [("..", given)]:
        origins = triangle.within(span)
        shown = max(pooled, float(ratio(latest @ origins, premium @ origins)))
        if premium.any() and prior >= LEAST_PERCENTAGE * max(shown, 1.0):
            where = f" for {span}" if isinstance(given, dict) else ""
            return (
                f"A loss_ratio of {prior:g}{where} is {prior:,.0%} of the premium, and the "
                f"triangle's own is {pooled:.0%}. If {prior:g}% was meant, write {prior / 100:g}."
            )
    return None
