"""The reported claims from payments and closings alone (Wright 1992; Taylor 2000).

The chain ladder reads faster settlement as higher cost. Here payments follow the closings:

    expected payments = closings * cost[operational time] * price index[period of payment]

Every open claim is projected to close, at the cost of the operational time at which it will do so.
A change of speed then moves the dates of the payments, and not their sum. Matrices are by reporting
period and age, as in `settlement`, unless they are said to be by cohort.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Array, Mask, Matrix, Vector, added, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Diagnostics
from runoff.models.development.patterns import spread
from runoff.models.neuhaus.development import Group, cohorts_of
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.neuhaus.rbns.settlement import (
    PRIOR_CLOSED_CLAIMS,
    Settlement,
    estimate_settlement,
)
from runoff.models.neuhaus.severity import TREND_SD, Severity, penalised_poisson_fit

KNOTS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 1])
"""The logarithm of the cost per closing is linear between these operational times."""
STEPS = np.diff(np.eye(len(KNOTS)), axis=0)
STEP_SD = 0.3
"""The prior standard deviation of its change from one knot to the next."""
POWER_SD = 0.4
"""That of b in a rise that all knots share: cost is proportional to (1.02 - time)^-b."""
BEND_SD = 0.03
"""That of each year's change in the rate of inflation."""
TILT_SD, TILT_CENTRE = 0.05, 0.7
"""That of d in: inflation at an operational time = common rate + d (time - TILT_CENTRE)."""
LONGEST_INFLATION = 10
"""Prices are projected for so many years, and stay level after that."""
OUTLYING = 3.0
"""Payments shape the curve and the index up to so many standard deviations from their mean."""
EXCESS_STEP_SD = 0.1
"""As STEP_SD, for the factor that puts back what lies beyond that."""
OWN_CREDIBILITY = 15.0
"""A reporting period's own payments get half the weight once so many typical claims were due."""
OWN_HALF_LIFE = 1.0
"""The weight of those payments halves with every so many years since they were made."""
SMALLEST_SIZE = 0.1
"""The claims of a reporting delay cost at least this share of the mean, whatever they have paid."""
PATTERN_DOUBT = 0.25
"""This share of the distance to the paid pattern's ultimate counts as a standard error."""
FAR_APART = 1.5
"""There is a warning if one of the two reserves is more than this multiple of the other."""


@dataclass(frozen=True, eq=False)
class Costs:
    """The fitted cost per closing. Its logarithm is linear in `terms`:

    the curve at the KNOTS; the yearly trend; the trend's change at each of `bends`; its tilt.
    """

    terms: Vector
    bends: Vector
    """In years from the latest period, so negative."""
    inflation_error: Vector
    """How the terms change if the latest rate of inflation is one standard error higher."""
    own_experience: Vector
    """By reporting period: its recent payments over the expected ones, credibility-weighted."""

    @property
    def inflation(self) -> float:
        """The latest yearly rate."""
        return float(np.expm1(self.terms[len(KNOTS) : -1].sum()))

    def of(self, settlement: Settlement, years: Matrix, errors: float = 0.0) -> Matrix:
        """The cost per closing in each cell, with inflation higher by so many standard `errors`."""
        terms = self.terms + errors * self.inflation_error
        times = _times_within(settlement.time_before, settlement.time)
        curve = np.interp(times, KNOTS, terms[: len(KNOTS)]).mean(axis=0)
        tilt = terms[-1] * years * (times.mean(axis=0) - TILT_CENTRE)
        return np.asarray(np.exp(curve + tilt) * self.index(years, errors))

    def index(self, years: Matrix, errors: float = 0.0) -> Matrix:
        terms = (self.terms + errors * self.inflation_error)[len(KNOTS) : -1]
        return np.asarray(np.exp(_trend_columns(years, self.bends) @ terms))


@dataclass(frozen=True, eq=False, kw_only=True)
class Projection:
    """The future of each cohort's reported claims. All arrays are by cohort."""

    payments: Matrix
    """By future period."""
    ultimate_by_age: Matrix
    """The ultimate that the payments and open claims implied at each age, on today's parameters."""
    inflation_error: Vector
    """What the reserve gains if the latest rate of inflation is one standard error higher."""
    squared_means: Vector
    """The process variance if the coefficient of variation is 1: an open claim's squared reserve,
    and a closed claim's reserve times that of an open one, summed over the claims."""
    diagnostics: Diagnostics

    @property
    def by_cohort(self) -> dict[str, Matrix]:
        return {name: field for name, field in vars(self).items() if name != "diagnostics"}


def project_groups(
    cube: Cube, groups: list[Group], sizes: Severity, choices: NeuhausOptions, left_out: Mask
) -> list[Projection] | str:
    """The projection of each group of cohorts, or else the reason why there can be none.

    A cohort's claims cost in proportion to the mean size of their reporting delay. The typical
    claim is the mean weighted by cost, without the cohort of the largest claim.
    """
    if cube.states is None:
        return "it is not known which claims are closed"
    squares, paid = cube.latest(cube.paid_squares), abs(cube.latest(cube.paid))
    typical_claim = float(ratio(squares.sum() - squares.max(), paid.sum() - paid[squares.argmax()]))
    projections = []
    for group in groups:
        cohorts = cohorts_of(cube, group.rows)
        size = sizes.by_delay[cohorts.delay]
        size = np.maximum(ratio(size, np.average(size, weights=cohorts.claims), 1.0), SMALLEST_SIZE)
        settlement = estimate_settlement(cohorts, size, left_out[group.rows])
        if obstacle := settlement.obstacle():
            return obstacle
        projections.append(
            _project(cohorts, settlement, size, typical_claim, group.pattern, choices)
        )
    return projections


def _project(
    cube: Cube,
    settlement: Settlement,
    relative_size: Vector,
    typical_claim: float,
    pattern: Pattern,
    choices: NeuhausOptions,
) -> Projection:
    """Fit the cost per closing, and run each cohort's open and closed claims off at it.

    Closed claims may reopen. They also go on paying, or recovering, what closed claims did at each
    age. A given tail factor is paid as the tail of `pattern` is.
    """
    assert cube.states is not None
    n, reported = cube.periods, cube.accident + cube.delay
    ages = np.arange(settlement.time.shape[1])
    years = (np.add.outer(ages[:n], ages) - (n - 1)) * cube.calendar.months / 12
    years = np.minimum(years, LONGEST_INFLATION)
    costs = _fit(settlement, years[:, :n], typical_claim, choices)
    is_paid = (ages < n) | (choices.tail and not choices.tail_factor)

    index = costs.index(years)
    closed_volume = (settlement.closed_before * index[:, :n]).sum(axis=0) + PRIOR_CLOSED_CLAIMS
    after_closing = settlement.paid_after_closing.sum(axis=0) / closed_volume
    per_closed_claim = index * np.pad(after_closing, (0, len(ages) - n))

    def per_claim_at_risk(errors: float) -> Matrix:
        cost = costs.of(settlement, years, errors) * costs.own_experience[:, None]
        return np.asarray(settlement.paying_rate * cost * is_paid)

    def reserves_by_age(errors: float) -> tuple[Matrix, Matrix]:
        """By cohort: the reserve of one open claim, and of one closed claim."""
        reserves = _reserves(settlement, per_claim_at_risk(errors), per_closed_claim)
        if_open, if_closed = relative_size[:, None] * reserves[:, reported, :n]
        return if_open, if_closed

    open_claims = cube.states.open_claims
    closed_claims = cube.claims[:, None] - open_claims
    (if_open, if_closed), (higher_if_open, higher_if_closed) = map(reserves_by_age, (0.0, 1.0))
    ultimate_by_age = cube.paid + open_claims * if_open + closed_claims * if_closed
    higher = cube.paid + open_claims * higher_if_open + closed_claims * higher_if_closed
    payments = relative_size[:, None] * _payments(
        cube, settlement, per_claim_at_risk(0.0), per_closed_claim
    )
    factor = choices.tail_factor or 1.0
    if factor != 1:
        timing = abs(pattern.after(cube.age))
        timing *= cube.age[:, None] + np.arange(1, timing.shape[1] + 1) >= n
        tail = (factor - 1) * cube.latest(ultimate_by_age)
        payments = added(payments, spread(tail, timing, cube.calendar.periods_a_year))
    return Projection(
        payments=payments,
        ultimate_by_age=factor * ultimate_by_age,
        inflation_error=factor * cube.latest(higher - ultimate_by_age),
        squared_means=cube.latest(
            open_claims * if_open**2 + closed_claims * abs(if_closed * if_open)
        )
        * factor**2,
        diagnostics={
            "payment_inflation": costs.inflation,
            "payment_per_closing": {
                f"{time:g}": float(np.exp(costs.terms[knot])) for knot, time in enumerate(KNOTS)
            },
        },
    )


def _fit(
    settlement: Settlement, years: Matrix, typical_claim: float, choices: NeuhausOptions
) -> Costs:
    """A log-linear model of the payments per closing, with normal priors on all but its level.

    In units of the mean cost per closing, payments with the mean `closings * cost` get the variance

        typical claim * closings * cost^1.5

    That lies between weighting each closing by its cost and weighting all alike. Outlying payments
    are capped, so that a large claim is not taken for inflation. A second, stiffer curve then
    raises the fitted payments to the actual ones: the larger the outliers, the flatter it is.
    """
    used, n = settlement.used, len(years)
    closings, years_used = settlement.closings[used], years[used]
    unit = settlement.paid_while_open.sum() / closings.sum()
    paid, dispersion = settlement.paid_while_open[used] / unit, max(typical_claim / unit, 1.0)

    times = _times_within(settlement.time_before[:, :n][used], settlement.time[:, :n][used])
    position = np.interp(times, KNOTS, np.arange(len(KNOTS)))
    curve_columns = np.maximum(1 - abs(position[..., None] - np.arange(len(KNOTS))), 0).mean(axis=0)
    bends = np.arange(-1.0, years[0, 0], -1.0)
    tilt_column = years_used * (times.mean(axis=0) - TILT_CENTRE)
    design = np.c_[curve_columns, _trend_columns(years_used, bends), tilt_column]

    # The options fix some terms: a given trend all those of time, and no drift all but the trend.
    terms, free = np.zeros(design.shape[1]), np.ones(design.shape[1], bool)
    if choices.severity_trend is not None:
        terms[len(KNOTS)], free[len(KNOTS) :] = np.log1p(choices.severity_trend), False
    free[len(KNOTS) + 1 :] &= choices.severity_drift
    volume, columns = closings * np.exp(design @ terms), design[:, free]
    penalty = dispersion * _prior_precision(len(bends))[np.ix_(free, free)]

    capped, weight = np.maximum(paid, 0.0), np.ones(len(paid))
    for _ in range(3):
        terms[free] = penalised_poisson_fit(columns, weight * capped, weight * volume, penalty)
        cost = np.exp(design @ terms)
        expected, weight = closings * cost, cost**-0.5
        # The second term leaves room for one large claim where few claims close.
        limit = OUTLYING * cost * np.sqrt(dispersion * closings + dispersion**2 / 4)
        capped = np.clip(paid, expected - limit, expected + limit)

    covariance = dispersion * np.linalg.inv((columns.T * weight * expected) @ columns + penalty)
    in_latest_rate = np.r_[np.zeros(len(KNOTS)), np.ones(1 + len(bends)), 0.0][free]
    with_rate, inflation_error = covariance @ in_latest_rate, np.zeros(len(terms))
    inflation_error[free] = ratio(with_rate, np.sqrt(in_latest_rate @ with_rate))

    recent, reporting_period = 0.5 ** (-years_used / OWN_HALF_LIFE), np.nonzero(used)[0]
    recent_paid, recent_expected = (
        np.bincount(reporting_period, recent * amounts, n) + OWN_CREDIBILITY * dispersion
        for amounts in (capped, expected * ratio(capped.sum(), expected.sum()))
    )
    terms[: len(KNOTS)] += np.log(unit) + _uncapping(
        curve_columns, paid, capped, expected, dispersion
    )
    return Costs(terms, bends, inflation_error, np.maximum(recent_paid / recent_expected, 0.0))


def _uncapping(
    curve_columns: Matrix, paid: Vector, capped: Vector, expected: Vector, dispersion: float
) -> Vector:
    """What to add to the curve at each knot, so that `expected` adds up to `paid`."""
    level = paid.sum() / expected.sum()
    dispersion = max(dispersion, ((paid - capped) ** 2).sum() / paid.sum())
    stiffness = dispersion / EXCESS_STEP_SD**2 * STEPS.T @ STEPS
    shape = penalised_poisson_fit(curve_columns, paid, level * expected, stiffness)
    return np.asarray(np.log(level) + shape)


def _times_within(before: Array, after: Array) -> Array:
    """Two operational times, on a new first axis, that stand for all those of a period."""
    return np.array([0.8 * before + 0.2 * after, 0.2 * before + 0.8 * after])


def _trend_columns(years: Array, bends: Vector) -> Array:
    """On a new last axis: the time, and the time held constant before each of the `bends`."""
    return np.asarray(np.maximum(years[..., None], np.append(-np.inf, bends)))


def _prior_precision(bends: int) -> Matrix:
    """The inverse of the terms' prior covariance. The curve's prior is on its steps only."""
    shared_rise = -np.diff(np.log(1.02 - KNOTS))
    of_steps = STEP_SD**2 * np.eye(len(STEPS)) + POWER_SD**2 * np.outer(shared_rise, shared_rise)
    precision = np.diag([*0 * KNOTS, TREND_SD**-2, *[BEND_SD**-2] * bends, TILT_SD**-2])
    precision[: len(KNOTS), : len(KNOTS)] = STEPS.T @ np.linalg.solve(of_steps, STEPS)
    return precision


def _reserves(settlement: Settlement, per_at_risk: Matrix, per_closed: Matrix) -> Array:
    """One claim's reserve R by state (open, closed), reporting period and age, going backward.

    With R' the reserve one period earlier:

        R'[open]   = per_at_risk + (1 - closing) R[open] + closing R[closed]
        R'[closed] = per_closed + reopening R'[open] + (1 - reopening) R[closed]
    """
    if_open, if_closed = reserves = np.zeros((2, *per_at_risk.shape))
    for age in reversed(range(1, per_at_risk.shape[1])):
        closing, reopening = settlement.closing_rate[:, age], settlement.reopening_rate[age]
        if_open[:, age - 1] = (
            per_at_risk[:, age] + (1 - closing) * if_open[:, age] + closing * if_closed[:, age]
        )
        if_closed[:, age - 1] = (
            per_closed[:, age]
            + reopening * if_open[:, age - 1]
            + (1 - reopening) * if_closed[:, age]
        )
    return reserves


def _payments(
    cube: Cube, settlement: Settlement, per_at_risk: Matrix, per_closed: Matrix
) -> Matrix:
    """The same chain going forward: the payments by cohort and future period."""
    assert cube.states is not None
    reported, last_age = cube.accident + cube.delay, per_at_risk.shape[1] - 1
    open_claims, payments = cube.latest(cube.states.open_claims), []
    for ahead in range(1, last_age + 1):
        age, closed_claims = np.minimum(cube.age + ahead, last_age), cube.claims - open_claims
        at_risk = open_claims + closed_claims * settlement.reopening_rate[age]
        payments.append(
            at_risk * per_at_risk[reported, age] + closed_claims * per_closed[reported, age]
        )
        open_claims = at_risk * (1 - settlement.closing_rate[reported, age])
    return np.transpose(payments)
