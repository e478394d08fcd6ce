"""Mack's (1994) two tests of the chain ladder's assumptions.

Each figure is a statistic less its mean, over its standard deviation.
"""

from math import comb, isnan

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, ratio
from runoff.models.core.triangle import Triangle, cell_ends
from runoff.models.development.factors import DevelopmentFactors

CALENDAR_LIMIT = 2.0
CORRELATION_LIMIT = 0.67
"""Mack's own limits: a 95% range for the first test, and a 50% range for the second."""


def mack_tests(
    triangle: Triangle, ladder: DevelopmentFactors
) -> tuple[dict[str, float], tuple[str, ...]]:
    """The figures of the tests that the triangle is large enough for, and what they find."""
    used = ((ladder.weights != 0) | ladder.dropped) & ~np.isnan(ladder.ratios.values)
    ratios = np.where(used, ladder.ratios.values, np.nan)
    ends = cell_ends(triangle)[:, 1:]
    figures = {"calendar_test": calendar(ratios, ends), "correlation_test": correlation(ratios)}
    findings = []
    if abs(z := figures["calendar_test"]) > CALENDAR_LIMIT:
        findings.append(f"Mack's test finds calendar-period effects (z = {z:.1f}).")
    if abs(z := figures["correlation_test"]) > CORRELATION_LIMIT:
        findings.append(
            f"Mack's test of correlated factors lies outside his 50% range (z = {z:.1f})."
        )
    return {name: z for name, z in figures.items() if not isnan(z)}, tuple(findings)


def calendar(ratios: Matrix, ends: np.ndarray) -> float:
    """Whether the ratios of a diagonal tend to lie on one side of their steps' medians."""
    side = np.sign(_centred_ranks(ratios, ~np.isnan(ratios))).ravel()
    diagonal = ends.ravel() - ends.min(initial=ends.max(initial=0))
    large, small = (np.bincount(diagonal, side == sign).astype(int) for sign in (1, -1))
    excess = variance = 0.0
    for above, below in zip(large.tolist(), small.tolist(), strict=True):
        if (n := above + below) > 1:
            middle = comb(n - 1, (n - 1) // 2) * n / 2**n
            mean = n / 2 - middle
            excess += min(above, below) - mean
            variance += n * (n - 1) / 4 - middle * (n - 1) + mean - mean**2
    return float(excess / variance**0.5) if variance else np.nan


def correlation(ratios: Matrix) -> float:
    """Spearman's correlation of each step's ratios with the next step's, pooled."""
    pairs = ~np.isnan(np.diff(ratios))
    ranks, next_ranks = _centred_ranks(ratios[:, :-1], pairs), _centred_ranks(ratios[:, 1:], pairs)
    scale = np.sqrt((ranks**2).sum(axis=0) * (next_ranks**2).sum(axis=0))
    weights = (pairs.sum(axis=0) - 1) * (scale > 0)
    pooled = weights @ ratio((ranks * next_ranks).sum(axis=0), scale)
    return float(pooled / np.sqrt(weights.sum())) if weights.any() else np.nan


def _centred_ranks(values: Matrix, valid: Mask) -> Matrix:
    """Each valid value's rank in its column less the mean rank; tied values share theirs."""
    values = np.where(valid, values, np.nan)
    above, below = values[:, None] > values, values[:, None] < values
    return np.asarray((above.sum(axis=1) - below.sum(axis=1)) / 2)
