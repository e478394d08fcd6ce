"""What the book's errors leave out: that patterns, sizes and tails are estimates, and may drift."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, matrix_root, ratio, standard_errors
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.neuhaus.counts import Counts
from runoff.models.neuhaus.rbns import Known
from runoff.models.neuhaus.rbns_estimators import HALF_LIFE, squared_news

DRAWS = 2000
TAIL_ERROR = 0.5
"""The standard error of an extrapolated tail, as a share of it."""
MOST_UNSEEN = 0.25
CHANGE, CHANGE_A_YEAR = 0.03, 0.02
"""The standard error of a payment for change that the data do not show yet, as a share of it: at
once, and for each year until it is made."""


def with_full_errors(
    forecast: Forecast, cube: Cube, known: Known, counts: Counts, bootstrapped: bool, seed: int
) -> Forecast:
    """Add the error of the estimates to a forecast that takes them as known.

    Each source of error is a column of loadings by origin. The sources are independent.
    """
    parts = forecast.parts
    assert parts is not None
    assert parts.rbns_mse is not None
    assert forecast.one_year_covariance is not None
    year, n = counts.year, cube.periods
    patterns, soon = _of_patterns(cube, known)
    gaps = np.c_[cube.by_origin(known.alternatives), _drift(cube, known)]
    # Reported cost may show no tail, and yet nobody has seen the claims that are still open end.
    unseen = cube.age[:, None] + np.arange(1, known.payments.shape[1] + 1) >= n
    still_open = cube.by_origin((known.payments * unseen).sum(axis=1))
    tail = TAIL_ERROR * np.maximum(abs(cube.by_origin(known.tail)), abs(still_open) / 2)
    change = CHANGE + CHANGE_A_YEAR * (np.arange(parts.new_payments.shape[1]) + 0.5) / year
    of_known = np.c_[patterns, gaps, tail, parts.known_payments @ change]
    # Unreported claims are sized by the recent reported ones, and so share their errors.
    recent = 0.5 ** (np.arange(n)[::-1] / year / HALF_LIFE)
    of_new = np.outer(parts.ibnr, ratio(recent @ of_known, recent @ cube.by_origin(known.ultimate)))
    of_new[:, -1] = parts.new_payments @ change
    number, cost = _of_unreported(cube, known, counts, parts.new_ultimate, bootstrapped)
    both = np.c_[of_known + of_new, cost]
    parameters = both @ both.T

    # A year settles the gaps between the estimates. Of each step's error it reveals what its
    # movements add to the old ones, and of the rest as much as it pays.
    flows = abs(parts.new_payments + parts.known_payments)
    shares = np.full(both.shape[1], ratio(flows[:, :year].sum(), flows.sum()))
    shares[: len(soon) + gaps.shape[1]] = np.append(soon, np.ones(gaps.shape[1]))
    revealed = both * np.sqrt(shares)
    covariance = parts.rbns_mse + parts.ibnr_mse + parameters
    draws = _draws(forecast, covariance, seed)
    total = draws.sum(axis=1) - forecast.ultimate.sum()
    share = float(ratio(still_open.sum(), parts.rbns.sum()))
    warning = (
        f"{share:.0%} of the reserve for reported claims is paid beyond the longest delay seen, so "
        "the range may be too narrow. Judge the tail from other sources."
    )
    return replace(
        forecast,
        warnings=(*forecast.warnings, warning) if share > MOST_UNSEEN else forecast.warnings,
        covariance=covariance,
        parameter_covariance=parameters,
        one_year_covariance=forecast.one_year_covariance + revealed @ revealed.T,
        tail_se=float(abs(both[:, of_known.shape[1] - 2].sum())),
        skewness=float(ratio((total**3).mean(), total.std() ** 3)),
        draws=draws,
        parts=replace(
            parts,
            rbns_mse=parts.rbns_mse + of_known @ of_known.T,
            ibnr_mse=parts.ibnr_mse + of_new @ of_new.T + cost @ cost.T,
            ibnr_claims_mse=parts.ibnr_claims_mse + number @ number.T,
        ),
    )


def _of_patterns(cube: Cube, known: Known) -> tuple[Matrix, Vector]:
    """Each step's error, as in Mack (1993), and the share of it that the next year reveals."""
    volume = cube.claims * known.sizes.mean(cube.accident, cube.delay)
    weight, steps = known.used, np.arange(cube.periods - 1)
    behind, wait = volume @ weight, steps - cube.age[:, None]
    squares = (weight**2 * squared_news(known.history, weight * volume[:, None])).sum(axis=0)
    error = ratio(np.sqrt(squares), np.maximum(behind, known.thin * weight.max(axis=0, initial=0)))
    coming = volume @ ((wait >= 0) & (wait < 12 // cube.calendar.months))
    return cube.by_origin(volume[:, None] * (wait >= 0)) * error, ratio(coming, coming + behind)


def _drift(cube: Cube, known: Known) -> Vector:
    """How the ultimates would change if the latest movements set the patterns."""
    volume = cube.claims * known.sizes.mean(cube.accident, cube.delay)
    ago = cube.age[:, None] - np.arange(1, cube.periods)
    weight = known.used * 0.5 ** (np.maximum(ago, 0) * cube.calendar.months / 12)
    news = (weight * np.nan_to_num(np.diff(known.history))).sum(axis=0)
    rate = ratio(news, np.maximum(volume @ weight, known.thin * weight.max(axis=0, initial=0)))
    return cube.by_origin(volume * ((ago < 0) @ rate))


def _of_unreported(
    cube: Cube, known: Known, counts: Counts, cost: Matrix, bootstrapped: bool
) -> tuple[Matrix, Matrix]:
    """The loadings of the number and of the cost. A delay is as sure as its claims are many."""
    n, sizes = cube.periods, known.sizes
    seen = np.append(np.bincount(cube.delay, cube.claims, n) + 1, TAIL_ERROR**-2)
    variation = sizes.variations.take(np.arange(n + 1), mode="clip")

    def by_delay(flows: Matrix) -> Matrix:
        origin, ahead = np.indices(flows.shape)
        total = np.zeros((n, n + 1))
        np.add.at(total, (origin, np.minimum(n - origin + ahead, n)), flows)
        return total

    counting = 0.0 if bootstrapped else 1.0
    # The end of a fitted line has four times the variance of its middle.
    trend = cost.sum(axis=1) * np.sqrt(3 * variation[-1] / cube.claims.sum())
    each = by_delay(cost) * np.sqrt((counting + variation) / seen)
    return by_delay(counts.new_claims) * np.sqrt(counting / seen), np.c_[each, trend]


def _draws(forecast: Forecast, covariance: Matrix, seed: int) -> Matrix:
    """Jointly lognormal reserves, shifted where a reserve is less than its standard error.

    They have the ultimates as their exact means, and the total's standard error exactly.
    """
    se = standard_errors(covariance)
    scale = np.maximum(forecast.reserve, se)
    logs = np.log1p(np.maximum(ratio(covariance, np.outer(scale, scale)), -0.5))
    normal = np.random.default_rng(seed).standard_normal((DRAWS // 2, len(se))) @ matrix_root(logs)
    off = scale * np.exp(np.r_[normal, -normal] - logs.diagonal() / 2)
    off = (off - off.mean(axis=0)) * (se > 0)
    exact = ratio(np.sqrt(max(covariance.sum(), 0.0)), off.sum(axis=1).std(ddof=1))
    return np.asarray(forecast.ultimate + exact * off)
