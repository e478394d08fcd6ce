"""What the book's errors leave out: that patterns, sizes and tails are estimates, and may drift.

Each source of error is a column of loadings: how much each origin's ultimate changes if that source
is off by one standard error. The sources are independent, so loadings L give the covariance L L'.
"""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, matrix_root, ratio, standard_errors
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast, Parts
from runoff.models.neuhaus.counts import CountModel
from runoff.models.neuhaus.rbns.estimators import HALF_LIFE
from runoff.models.neuhaus.rbns.prediction import ReportedClaims
from runoff.models.neuhaus.rbns.variance import squared_changes

DRAWS = 2000
TAIL_ERROR = 0.5
"""The standard error of an extrapolated tail, as a share of it."""
MOST_PAID_IN_TAIL = 0.25
"""There is a warning if more than this share of the RBNS is paid beyond the longest delay seen."""


def with_full_errors(
    forecast: Forecast,
    cube: Cube,
    reported: ReportedClaims,
    counts: CountModel,
    bootstrapped: bool,
    seed: int,
) -> Forecast:
    """Add the estimation error, and draws, to a forecast that takes its estimates as known.

    The columns of the loadings are, in order:

        each step of the pattern    RBNS and IBNR
        the alternatives, drift     RBNS and IBNR
        the tail                    RBNS and IBNR
        unforeseen change           RBNS and IBNR
        unreported claims' cost     IBNR only

    RBNS and IBNR share sources, so their mean squared errors do not add up to the total's.
    """
    parts = forecast.parts
    assert parts is not None
    assert parts.rbns_mse is not None
    assert forecast.one_year_covariance is not None

    # The sources that the reported and the unreported claims share.
    on_steps, step_shares_revealed = step_loadings(cube, reported)
    on_steps *= reported.step_error_scale
    method_loadings = np.c_[cube.by_origin(reported.alternatives), _drift_loading(cube, reported)]
    paid_in_tail = _paid_in_tail(cube, reported)
    # Reported cost may show no tail although claims are still open, hence the second term.
    tail_loading = TAIL_ERROR * np.maximum(
        abs(cube.by_origin(reported.tail)), abs(paid_in_tail) / 2
    )
    allowance, periods_until = reported.future_change, np.arange(parts.new_payments.shape[1]) + 0.5
    change = allowance.at_once + allowance.a_year * periods_until / counts.periods_a_year
    on_rbns = np.c_[on_steps, method_loadings, tail_loading, parts.known_payments @ change]
    tail_column, change_column = on_rbns.shape[1] - 2, on_rbns.shape[1] - 1
    on_ibnr = np.outer(parts.ibnr, _recent_relative_loadings(cube, reported, on_rbns))
    on_ibnr[:, change_column] = parts.new_payments @ change

    # The sources of the unreported claims alone.
    on_ibnr_number, on_ibnr_cost = _unreported_loadings(
        cube, reported, counts, parts.new_ultimate, bootstrapped
    )

    on_ibnr_cost = np.c_[on_ibnr_cost, allowance.unreported * parts.ibnr]

    loadings = np.c_[on_rbns + on_ibnr, on_ibnr_cost]
    parameter_covariance = loadings @ loadings.T
    covariance = parts.rbns_mse + parts.ibnr_mse + parameter_covariance

    # The share of each source's variance that the next year reveals: for a step, what the year adds
    # to its volume; for the choice of method, all; for the rest, the share of the reserve paid.
    shares_revealed = np.full(loadings.shape[1], _share_paid_within(parts, counts.periods_a_year))
    leading_shares = np.append(step_shares_revealed, np.ones(method_loadings.shape[1]))
    shares_revealed[: len(leading_shares)] = leading_shares
    one_year_loadings = loadings * np.sqrt(shares_revealed)

    draws = _lognormal_draws(forecast, covariance, seed)
    deviations = draws.sum(axis=1) - forecast.ultimate.sum()
    return replace(
        forecast,
        warnings=(*forecast.warnings, *_tail_warning(paid_in_tail, parts)),
        covariance=covariance,
        parameter_covariance=parameter_covariance,
        one_year_covariance=forecast.one_year_covariance + one_year_loadings @ one_year_loadings.T,
        tail_se=float(abs(loadings[:, tail_column].sum())),
        skewness=float(ratio((deviations**3).mean(), deviations.std() ** 3)),
        draws=draws,
        parts=replace(
            parts,
            rbns_mse=parts.rbns_mse + on_rbns @ on_rbns.T,
            ibnr_mse=parts.ibnr_mse + on_ibnr @ on_ibnr.T + on_ibnr_cost @ on_ibnr_cost.T,
            ibnr_claims_mse=parts.ibnr_claims_mse + on_ibnr_number @ on_ibnr_number.T,
        ),
    )


def step_loadings(cube: Cube, reported: ReportedClaims) -> tuple[Matrix, Vector]:
    """A column for each step of the pattern, and the share of its variance that a year reveals.

    As in Mack (1993), a step's error comes from the scatter of its movements. With a cohort's
    volume N xi, the weights w, and the changes in the ultimate over the step:

        relative error = sqrt(sum(w^2 change^2)) / sum(w volume)
        loading        = relative error * the origin's volume that has yet to take the step
        share revealed = next year's volume / (next year's volume + sum(w volume))

    The squares are corrected for leverage, and the first denominator is floored at a low volume.
    """
    volume = cube.claims * reported.sizes.mean(cube.accident, cube.delay)
    weight = reported.movement_weights
    past_volume = volume @ weight
    squares = squared_changes(reported.ultimate_by_age, weight * volume[:, None])
    scatter = np.sqrt((weight**2 * squares).sum(axis=0))
    relative_error = ratio(scatter, _at_least_low_volume(past_volume, weight, reported))
    periods_until = np.arange(cube.periods - 1) - cube.age[:, None]
    is_ahead = periods_until >= 0
    next_year_volume = volume @ (is_ahead & (periods_until < cube.calendar.periods_a_year))
    return (
        cube.by_origin(volume[:, None] * is_ahead) * relative_error,
        ratio(next_year_volume, next_year_volume + past_volume),
    )


def _drift_loading(cube: Cube, reported: ReportedClaims) -> Vector:
    """How the ultimates would change if the weight of a movement also halved every year.

    Under those weights each step shows a mean change in the ultimate per unit of volume. A cohort
    gets that change for every step that it has yet to take.
    """
    volume = cube.claims * reported.sizes.mean(cube.accident, cube.delay)
    periods_ago = cube.age[:, None] - np.arange(1, cube.periods)
    years_ago = np.maximum(periods_ago, 0) * cube.calendar.months / 12
    weight = reported.movement_weights * 0.5**years_ago
    changes = (weight * np.nan_to_num(np.diff(reported.ultimate_by_age))).sum(axis=0)
    change_per_unit = ratio(changes, _at_least_low_volume(volume @ weight, weight, reported))
    return cube.by_origin(volume * ((periods_ago < 0) @ change_per_unit))


def _at_least_low_volume(step_volume: Vector, weight: Matrix, reported: ReportedClaims) -> Vector:
    """Floor each step's weighted volume, so that a few old claims do not speak for all origins."""
    return np.asarray(np.maximum(step_volume, reported.low_volume * weight.max(axis=0, initial=0)))


def _paid_in_tail(cube: Cube, reported: ReportedClaims) -> Vector:
    """Each origin's payments on reported claims beyond the longest delay seen."""
    future_age = cube.age[:, None] + np.arange(1, reported.payments.shape[1] + 1)
    return cube.by_origin((reported.payments * (future_age >= cube.periods)).sum(axis=1))


def _recent_relative_loadings(cube: Cube, reported: ReportedClaims, loadings: Matrix) -> Vector:
    """Each source's loading as a share of the ultimate, in the recent origins.

    Unreported claims are sized by the recent reported ones, and so have the same relative errors.
    """
    years_ago = np.arange(cube.periods)[::-1] / cube.calendar.periods_a_year
    weight = 0.5 ** (years_ago / HALF_LIFE)
    return ratio(weight @ loadings, weight @ cube.by_origin(reported.ultimate))


def _unreported_loadings(
    cube: Cube, reported: ReportedClaims, counts: CountModel, cost: Matrix, bootstrapped: bool
) -> tuple[Matrix, Matrix]:
    """The loadings of the unreported claims' number, and of their cost.

    There is a column for each reporting delay and one for the tail. With m claims seen at a delay
    (plus one), and sizes whose squared coefficient of variation is c, the relative variances are

        number: 1 / m        cost: (1 + c) / m

    A bootstrap has counted the 1 / m already. The cost has a last column for the trend in size.
    `cost` is by origin and future period of reporting.
    """
    n = cube.periods
    # The tail gets the number of claims that gives that number the relative error TAIL_ERROR.
    claims_seen = np.append(np.bincount(cube.delay, cube.claims, n) + 1, TAIL_ERROR**-2)
    variation = reported.sizes.variations.take(np.arange(n + 1), mode="clip")

    def by_delay(by_future_period: Matrix) -> Matrix:
        origin, ahead = np.indices(by_future_period.shape)
        total = np.zeros((n, n + 1))
        np.add.at(total, (origin, np.minimum(n - origin + ahead, n)), by_future_period)
        return total

    poisson = 0.0 if bootstrapped else 1.0
    on_number = by_delay(counts.new_claims) * np.sqrt(poisson / claims_seen)
    on_cost = by_delay(cost) * np.sqrt((poisson + variation) / claims_seen)
    # The end of a fitted line has four times the variance of its middle, so the slope adds three.
    trend_loading = cost.sum(axis=1) * np.sqrt(3 * variation[-1] / cube.claims.sum())
    return on_number, np.c_[on_cost, trend_loading]


def _share_paid_within(parts: Parts, periods: int) -> float:
    payments = abs(parts.new_payments + parts.known_payments)
    return float(ratio(payments[:, :periods].sum(), payments.sum()))


def _tail_warning(paid_in_tail: Vector, parts: Parts) -> list[str]:
    share = float(ratio(paid_in_tail.sum(), parts.rbns.sum()))
    warning = (
        f"{share:.0%} of the reserve for reported claims is paid beyond the longest delay seen, so "
        "the range may be too narrow. Judge the tail from other sources."
    )
    return [warning] if share > MOST_PAID_IN_TAIL else []


def _lognormal_draws(forecast: Forecast, covariance: Matrix, seed: int) -> Matrix:
    """Draws of the ultimates, by draw and origin, from jointly lognormal reserves.

    Each lognormal has the mean s = max(reserve, standard error), and is then shifted to the
    reserve. The logarithms have the covariance log(1 + covariance[i, j] / (s[i] s[j])). The draws
    come in antithetic pairs, and are centred and scaled so that each origin's mean and the total's
    standard error are exact. The ratio inside the logarithm is floored at -0.5.
    """
    se = standard_errors(covariance)
    scale = np.maximum(forecast.reserve, se)
    log_covariance = np.log1p(np.maximum(ratio(covariance, np.outer(scale, scale)), -0.5))
    standard_normal = np.random.default_rng(seed).standard_normal((DRAWS // 2, len(se)))
    normal = standard_normal @ matrix_root(log_covariance)
    lognormal = scale * np.exp(np.r_[normal, -normal] - log_covariance.diagonal() / 2)
    deviations = (lognormal - lognormal.mean(axis=0)) * (se > 0)
    rescaling = ratio(np.sqrt(max(covariance.sum(), 0.0)), deviations.sum(axis=1).std(ddof=1))
    return np.asarray(forecast.ultimate + rescaling * deviations)
