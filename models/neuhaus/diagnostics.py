"""What an actuary looks at to judge the three-dimensional model (Neuhaus 11.2)."""

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Diagnostics, Parts
from runoff.models.core.triangle import Measure
from runoff.models.neuhaus.counts import Counts
from runoff.models.neuhaus.pattern import Pattern, by_delay
from runoff.models.neuhaus.rbns import Known


def figures(cube: Cube, volume: Vector, counts: Counts, known: Known, parts: Parts) -> Diagnostics:
    def by_origin(values: Vector, per: Vector | float = 1.0) -> dict[str, float]:
        """Origins with nothing to divide by are left out."""
        shares = ratio(values[: cube.periods], per, otherwise=np.nan).tolist()
        return {o: share for o, share in zip(cube.origins, shares, strict=True) if share == share}

    def seen(pattern: Pattern) -> dict[str, float]:
        return by_delay(pattern.reached[: pattern.observed])

    claims, sizes, late = cube.by_origin(cube.claims), known.sizes, known.groups[-1]
    delays = np.arange(len(sizes.by_delay) - 1)
    result: dict[str, float | dict[str, float]] = {
        **counts.frequency.parameters,
        "frequency": by_origin(counts.frequency.theta),
        "frequency_credibility": by_origin(counts.frequency.z.diagonal()),
        "implied_frequency": by_origin(claims + parts.ibnr_claims, volume),
        "reported_claim_size": by_origin(cube.by_origin(known.ultimate), claims),
        "unreported_claim_size": by_origin(parts.ibnr, parts.ibnr_claims),
        "share_reported": seen(counts.pi),
        "share_developed": seen(late.pattern),
        "share_paid": seen(late.timing),
        "severity": by_delay(sizes.by_delay[:-1]),
        "severity_sd": by_delay((sizes.by_delay * np.sqrt(sizes.variations))[:-1]),
        "severity_skewness": by_delay(sizes.skewness(delays)),
        "severity_trend": sizes.trend,
        "severity_variation": float(np.sqrt(sizes.variations[-1])),
    }
    if len(known.groups) > 1:
        result["share_developed_immediate"] = seen(known.groups[0].pattern)
        result["share_paid_immediate"] = seen(known.groups[0].timing)
    return {**result, **known.diagnostics}


def seasons(cube: Cube, counts: Counts) -> dict[str, float]:
    """The seasonal factors, under the names of the latest year's periods."""
    latest = range(cube.periods - counts.year, cube.periods)
    return {cube.origins[j]: float(counts.season[j]) for j in latest}


def residuals(cube: Cube, measure: Measure, counts: Counts, known: Known) -> Matrix:
    """Each movement by origin and age, of new claims and known cohorts together, standardised."""
    n, sizes = cube.periods, known.sizes
    origin, delay = np.arange(n)[:, None], np.arange(n)
    claims = np.outer((counts.exposure * counts.frequency.theta)[:n], counts.pi.increments[:n])
    xi, variance = sizes.mean(origin, delay), sizes.variance(origin, delay)
    first = np.where(delay == 0, *(known.groups[g].pattern.reached[0] for g in (0, -1)))
    off = -claims * xi * first
    spread = claims * ((xi**2 + variance) * first**2 + known.late.first_noise(xi, variance))
    off[cube.accident, cube.delay] += cube.positions(measure)[:, 0]
    cohort, step = np.nonzero(np.arange(n - 1) < cube.age[:, None])
    cells = cube.accident[cohort], cube.delay[cohort] + step + 1
    np.add.at(off, cells, known.surprises[cohort, step])
    np.add.at(spread, cells, known.variances[cohort, step])
    return ratio(off, np.sqrt(np.maximum(spread, 0.0)), otherwise=np.nan)
