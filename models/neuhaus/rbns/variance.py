"""The process variance of the combined `estimators`, and the cost of future jumps.

A jump is the part of a movement by which a claim becomes exceptional.
"""

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.development.patterns import bridged_links
from runoff.models.neuhaus.rbns.estimators import FADING, Combination, StepSums, steps_for_tail

REOPENING_SHARE = 0.02
"""The share of a cohort's claims that is added to its open ones, because claims may reopen."""


def process_variance(
    cube: Cube, combination: Combination, mean_size: Vector
) -> tuple[Vector, Vector]:
    """Each cohort's process variance: to ultimate, and over the next twelve months.

    The squared changes of the combined ultimate are projected like any other movement. Their
    driver approximates the sum of the squares of the open claims:

        driver = claims at risk * xi^2 + case estimates^2 / open claims

    With u the variance to come per unit of driver, and s the share of the driver left in a year:

        to ultimate = driver * u[age]
        one year    = driver * (u[age] - s * u[age + one year])

    In the tail, s is 1 - FADING. The variance of the jumps is added, with the same share of it in
    the first year.
    """
    periods_a_year = cube.calendar.periods_a_year
    case_estimates = cube.positions("incurred") - cube.paid
    open_claims, at_risk = _open_and_at_risk(cube)
    driver = at_risk * mean_size[:, None] ** 2 + case_estimates**2 / np.maximum(open_claims, 1)
    driver_before, driver_after, _ = bridged_links(driver)
    squares = squared_changes(
        combination.ultimate_by_age, combination.movement_weights * cube.claims[:, None]
    )
    weight = combination.movement_weights**0.5  # Twice the half-life of the means.
    sums = StepSums(
        before=(weight * driver_before).sum(axis=0),
        after=(weight * driver_after).sum(axis=0),
        moved=(weight * squares).sum(axis=0),
    )
    prior_weight = float(np.average(mean_size**2, weights=cube.claims))
    in_tail = sums.tail_per_unit(
        steps_for_tail(cube, weight), prior_weight, FADING / periods_a_year
    )
    per_unit = sums.development_per_unit(in_tail, prior_weight)

    left_after_step = np.append(
        ratio(sums.after + prior_weight, sums.before + prior_weight),
        np.full(periods_a_year, (1 - FADING) ** (1 / periods_a_year)),
    )
    left_in_a_year = left_after_step[cube.age[:, None] + np.arange(periods_a_year)].prod(axis=1)
    per_unit_in_a_year = per_unit.take(cube.age + periods_a_year, mode="clip")
    first_year_per_unit = per_unit[cube.age] - left_in_a_year * per_unit_in_a_year
    to_ultimate = cube.latest(driver) * per_unit[cube.age]
    one_year = cube.latest(driver) * np.maximum(first_year_per_unit, 0.0)

    changes = np.nan_to_num(np.diff(combination.ultimate_by_age))
    jump_squares = (changes + combination.jumps) ** 2 - changes**2
    of_jumps = future_jumps(cube, combination, mean_size**2, jump_squares)
    first_year_share = np.minimum(ratio(one_year, to_ultimate), 1.0)
    return to_ultimate + of_jumps, one_year + of_jumps * first_year_share


def future_jumps(cube: Cube, combination: Combination, size: Vector, past_jumps: Matrix) -> Vector:
    """Each cohort's expected sum of future jumps, if they recur at their past rate.

    Jumps are too rare for a rate by step, and say nothing about a claim that is large already. So
    all steps share one rate per unit of the driver, which is the claims at risk times `size`.
    Given xi and the jumps, this is their cost; given xi^2 and their squares, their variance.
    """
    _, at_risk = _open_and_at_risk(cube)
    driver_before, driver_after, _ = bridged_links(at_risk * size[:, None])
    weight = combination.movement_weights**0.5
    before, after = (weight * driver_before).sum(axis=0), (weight * driver_after).sum(axis=0)
    rate = float(ratio((weight * past_jumps).sum(), before.sum()))
    sums = StepSums(before, after, moved=rate * before)
    per_unit = sums.development_per_unit(at_last_age=0.0, prior_weight=float(size.mean()))
    return np.asarray(cube.latest(at_risk) * size * per_unit[cube.age])


def _open_and_at_risk(cube: Cube) -> tuple[Matrix, Matrix]:
    """The open claims (all, if states are unknown), and the same plus those that may reopen."""
    claims = cube.claims[:, None] + 0 * cube.paid  # NaN where the position is not observed.
    open_claims = claims if cube.states is None else cube.states.open_claims
    return open_claims, open_claims + REOPENING_SHARE * claims


def squared_changes(ultimate_by_age: Matrix, volume: Matrix) -> Matrix:
    """The squared changes of the ultimate, corrected for leverage: change^2 / (1 - h).

    A cohort helps to set the pattern that it is measured against, which makes its changes too
    small. Its leverage h is its share of the step's `volume`, and at most a half.
    """
    leverage = np.minimum(ratio(volume, volume.sum(axis=0)), 0.5)
    return np.asarray(np.nan_to_num(np.diff(ultimate_by_age)) ** 2 / (1 - leverage))
