"""What an actuary looks at to judge the three-dimensional model (Neuhaus 11.2)."""

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Diagnostics, Parts
from runoff.models.core.triangle import Measure
from runoff.models.neuhaus.counts import CountModel
from runoff.models.neuhaus.pattern import Pattern, by_delay
from runoff.models.neuhaus.rbns.prediction import ReportedClaims


def figures(
    cube: Cube, volume: Vector, counts: CountModel, reported: ReportedClaims, parts: Parts
) -> Diagnostics:
    def by_origin(values: Vector, per: Vector | float = 1.0) -> dict[str, float]:
        """Origins with nothing to divide by are left out."""
        shares = ratio(values[: cube.periods], per, otherwise=np.nan).tolist()
        pairs = zip(cube.origins, shares, strict=True)
        return {origin: share for origin, share in pairs if not np.isnan(share)}

    def observed_shares(pattern: Pattern) -> dict[str, float]:
        return by_delay(pattern.reached[: pattern.observed])

    claims, sizes, late_group = cube.by_origin(cube.claims), reported.sizes, reported.groups[-1]
    delays = np.arange(len(sizes.by_delay) - 1)
    figures_by_name: dict[str, float | dict[str, float]] = {
        **counts.frequency.parameters,
        "frequency": by_origin(counts.frequency.theta),
        "frequency_credibility": by_origin(counts.frequency.z.diagonal()),
        "implied_frequency": by_origin(claims + parts.ibnr_claims, volume),
        "reported_claim_size": by_origin(cube.by_origin(reported.ultimate), claims),
        "unreported_claim_size": by_origin(parts.ibnr, parts.ibnr_claims),
        "share_reported": observed_shares(counts.pi),
        "share_developed": observed_shares(late_group.pattern),
        "share_paid": observed_shares(late_group.timing),
        "severity": by_delay(sizes.by_delay[:-1]),
        "severity_sd": by_delay((sizes.by_delay * np.sqrt(sizes.variations))[:-1]),
        "severity_skewness": by_delay(sizes.skewness(delays)),
        "severity_trend": sizes.trend,
        "severity_variation": float(np.sqrt(sizes.variations[-1])),
    }
    if len(reported.groups) > 1:
        figures_by_name["share_developed_immediate"] = observed_shares(reported.groups[0].pattern)
        figures_by_name["share_paid_immediate"] = observed_shares(reported.groups[0].timing)
    return {**figures_by_name, **reported.diagnostics}


def seasons(cube: Cube, counts: CountModel) -> dict[str, float]:
    """The seasonal factors, under the names of the latest year's periods."""
    latest = range(cube.periods - counts.periods_a_year, cube.periods)
    return {cube.origins[j]: float(counts.season[j]) for j in latest}


def residuals(cube: Cube, measure: Measure, counts: CountModel, reported: ReportedClaims) -> Matrix:
    """The standardised residuals, (actual - expected) / standard deviation, by origin and age.

    A cell's movement is the first position of its newly reported claims plus the development of
    the cohorts reported earlier.
    """
    n, sizes = cube.periods, reported.sizes
    origin, delay = np.arange(n)[:, None], np.arange(n)
    expected_claims = np.outer(
        (counts.exposure * counts.frequency.theta)[:n], counts.pi.increments[:n]
    )
    xi, variance = sizes.mean(origin, delay), sizes.variance(origin, delay)
    first_share = np.where(delay == 0, *(reported.groups[g].pattern.reached[0] for g in (0, -1)))
    residual = -expected_claims * xi * first_share
    residual_variance = expected_claims * (
        (xi**2 + variance) * first_share**2 + reported.late_model.first_noise(xi, variance)
    )
    residual[cube.accident, cube.delay] += cube.positions(measure)[:, 0]
    cohort, step = np.nonzero(np.arange(n - 1) < cube.age[:, None])
    cells = cube.accident[cohort], cube.delay[cohort] + step + 1
    np.add.at(residual, cells, reported.residuals[cohort, step])
    np.add.at(residual_variance, cells, reported.residual_variances[cohort, step])
    return ratio(residual, np.sqrt(np.maximum(residual_variance, 0.0)), otherwise=np.nan)
