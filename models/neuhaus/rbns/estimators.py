"""Four estimators of the reported claims' ultimate cost, combined by their precision.

This goes beyond the book. Each estimator assumes that an amount moves in proportion to a driver,
which itself runs off step by step:

    ultimate = amount + driver * development per unit of driver, at the cohort's age

    Estimator           Amount          Driver
    reported_cost       incurred        incurred (the chain ladder)
    revisions_by_case   incurred        case estimates
    revisions_by_open   incurred        open claims * mean claim size
    payments_by_open    paid            open claims * mean claim size

The diagnostics call an estimator a view. Matrices are by cohort and age, or by cohort and step.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import bridged_links, low_volume_threshold
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.neuhaus.rbns.large_claims import LARGE, large_claims

HALF_LIFE = 2.0
"""The weight of a movement halves with every so many years since it took place."""
LEAST_CLOSINGS = 20
"""The tail continues the last steps: as many as hold this weighted number of net closings."""
FADING = 0.3
"""The yearly rate at which revisions are taken to die away in the tail."""


@dataclass(frozen=True, eq=False)
class Combination:
    """The estimators' results, and the weights with which they are averaged."""

    names: tuple[str, ...]
    weights: Vector
    """By estimator. They add up to 1."""
    ultimates: Matrix
    """By estimator and cohort."""
    tails: Matrix
    """The part of `ultimates` that lies beyond the longest delay seen."""
    ultimate_by_age: Matrix
    """The combined ultimate that each cohort's position implied at each age, less `jumps`."""
    jumps: Matrix
    """The part of each change in that ultimate by which a claim became exceptional."""
    movement_weights: Matrix
    """The weight of each movement by its date alone; zero if it is excluded or not observed."""
    downweighted_cohorts: int
    """How many cohorts have a movement whose weight an exceptional claim more than halves."""


@dataclass(frozen=True, eq=False)
class StepSums:
    """Weighted sums over the cohorts, for each step."""

    before: Vector
    """The driver at the start of the step."""
    after: Vector
    """The driver at the end of the step."""
    moved: Vector
    """The change in the amount over the step."""

    @staticmethod
    def of(amount: Matrix, driver: Matrix, weight: Matrix) -> "StepSums":
        amount_before, amount_after, _ = bridged_links(amount)
        driver_before, driver_after, _ = bridged_links(driver)
        return StepSums(
            before=(weight * driver_before).sum(axis=0),
            after=(weight * driver_after).sum(axis=0),
            moved=(weight * (amount_after - amount_before)).sum(axis=0),
        )

    def development_per_unit(self, at_last_age: float, prior_weight: float | Vector) -> Vector:
        """The expected future development per unit of driver, u, by age.

        It is a backward recursion from u = `at_last_age`:

            u[t] = (moved[t] + (after[t] + k) u[t + 1]) / (before[t] + k)

        The prior weight k is extra driver that neither moves the amount nor runs off, so it
        shrinks a low-volume step's u[t] towards u[t + 1].
        """
        before, after = self.before + prior_weight, self.after + prior_weight
        per_unit = np.full(len(before) + 1, at_last_age)
        for t in reversed(range(len(before))):
            to_come = self.moved[t] + after[t] * per_unit[t + 1]
            per_unit[t] = to_come / before[t] if before[t] > 0 else per_unit[t + 1]
        return per_unit

    def tail_per_unit(self, tail_steps: slice, prior_weight: float, fading: float = 0.0) -> float:
        """The development per unit of a driver that goes on running off as in `tail_steps`.

        It is the sum of a geometric series. With the sums taken over those steps:

            u = moved / (max(before - after, 0) + fading |before| + prior_weight)

        `fading` is a further run-off per step, which ends the series even if the driver stays.
        """
        before = self.before[tail_steps].sum()
        after = self.after[tail_steps].sum()
        moved = self.moved[tail_steps].sum()
        return float(ratio(moved, max(before - after, 0.0) + fading * abs(before) + prior_weight))


@dataclass(frozen=True, eq=False)
class Estimator:
    """One row of the table at the top of this module, fitted."""

    amount: Matrix
    driver: Matrix
    sums: StepSums
    prior_weight: float | Vector
    with_tail: float
    """The development per unit of driver after the longest delay seen."""
    without_tail: float = 0.0
    """What stands in for it if there is no tail: enough to bring the amount to the incurred."""

    def ultimate_by_age(self, tail: bool) -> Matrix:
        """The ultimate that each cohort's position implied at each age, on today's parameters."""
        at_last_age = self.with_tail if tail else self.without_tail
        per_unit = self.sums.development_per_unit(at_last_age, self.prior_weight)
        return self.amount + per_unit * self.driver


def combine(
    cube: Cube,
    mean_size: Vector,
    pattern: Pattern,
    left_out: dict[Measure, Mask],
    choices: NeuhausOptions,
) -> Combination:
    """Fit the estimators that the data allow, and weight them by their precision.

    `mean_size` is each cohort's prior mean claim xi, and `pattern` is that of reported cost.
    A movement's weight is that of its date, reduced for large claims if it is a revision, and for
    exceptional ones only if it is a payment. A given tail factor replaces the estimators' tails.
    """
    included = bridged_links(cube.positions("incurred"))[2] & ~left_out["incurred"][:, 1:]
    periods_ago = np.maximum(cube.age[:, None] - np.arange(1, cube.periods), 0)
    years_ago = periods_ago / cube.calendar.periods_a_year
    date_weight = included * 0.5 ** (years_ago / HALF_LIFE)
    large = large_claims(cube)
    revision_weight = date_weight * large.large_weight
    payment_weight = date_weight * large.exceptional_weight * ~left_out["paid"][:, 1:]
    tail_steps = steps_for_tail(cube, date_weight)

    case_estimates = cube.positions("incurred") - cube.paid
    estimators = {
        "reported_cost": _chain_ladder(cube, revision_weight, included, pattern),
        "revisions_by_case": _revisions(
            cube, case_estimates, revision_weight, tail_steps, prior_weight=large.typical_claim
        ),
    }
    if cube.states is not None:
        open_cost = cube.states.open_claims * mean_size[:, None]
        mean_claim = float(np.average(mean_size, weights=cube.claims))
        estimators["revisions_by_open"] = _revisions(
            cube, open_cost, revision_weight, tail_steps, prior_weight=3 * mean_claim
        )
        # A step whose payments are all excluded would pass for one in which nothing is paid.
        if (payment_weight.any(axis=0) == date_weight.any(axis=0)).all():
            estimators["payments_by_open"] = _payments(
                cube, open_cost, payment_weight, tail_steps, mean_claim, large.typical_claim
            )

    given_tail = choices.tail_factor or 1.0
    estimate_tail = choices.tail and not choices.tail_factor
    by_age = [given_tail * e.ultimate_by_age(estimate_tail) for e in estimators.values()]
    ultimates = np.array([cube.latest(ultimate) for ultimate in by_age])
    before_tail = [cube.latest(e.ultimate_by_age(tail=False)) for e in estimators.values()]
    weights = _precision_weights(
        cube, by_age, revision_weight, included * large.exceptional_weight, mean_size
    )
    combined_by_age = np.tensordot(weights, by_age, 1)
    jumps = np.nan_to_num(np.diff(combined_by_age)) * large.jump_share
    return Combination(
        names=tuple(estimators),
        weights=weights,
        ultimates=ultimates,
        tails=ultimates - before_tail,
        ultimate_by_age=combined_by_age - np.pad(jumps.cumsum(axis=1), [(0, 0), (1, 0)]),
        jumps=jumps,
        movement_weights=date_weight,
        downweighted_cohorts=int((included & (large.exceptional_weight < 0.5)).any(axis=1).sum()),
    )


def _chain_ladder(cube: Cube, weight: Matrix, included: Mask, pattern: Pattern) -> Estimator:
    """The chain ladder on reported cost, in which the amount is its own driver.

    As in `patterns.developed`, a step whose unweighted volume V is under the least volume L
    shows only (V / L)^2 of its development. The prior weight achieves that by raising the step's
    volume to L^2 / V, in the units of the weighted sums.
    """
    incurred = cube.positions("incurred")
    weighted = StepSums.of(incurred, incurred, weight)
    unweighted = StepSums.of(incurred, incurred, included.astype(float))
    share_developed = ratio(pattern.reached[1 : cube.periods], 1 - pattern.tail)
    least_volume = low_volume_threshold(cube.by_origin(cube.latest(incurred))) * share_developed
    volume = np.maximum(unweighted.before, abs(unweighted.after))
    mean_weight = ratio(weighted.before, unweighted.before, 1.0)
    raised_volume = mean_weight * ratio(least_volume**2, volume)
    prior_weight = np.where(volume < least_volume, raised_volume - weighted.before, 0.0)
    with_tail = float(ratio(pattern.tail, 1 - pattern.tail))
    return Estimator(incurred, incurred, weighted, prior_weight, with_tail)


def _revisions(
    cube: Cube, driver: Matrix, weight: Matrix, tail_steps: slice, prior_weight: float
) -> Estimator:
    """Reported cost is revised in proportion to `driver`. The tail releases at most the driver."""
    incurred = cube.positions("incurred")
    sums = StepSums.of(incurred, driver, weight)
    fading = FADING / cube.calendar.periods_a_year
    with_tail = max(sums.tail_per_unit(tail_steps, prior_weight, fading), -1)
    return Estimator(incurred, driver, sums, prior_weight, with_tail)


def _payments(
    cube: Cube,
    open_cost: Matrix,
    weight: Matrix,
    tail_steps: slice,
    prior_weight: float,
    typical_claim: float,
) -> Estimator:
    """Payments are made in proportion to `open_cost`: the open claims times their mean size.

    The number of open claims says nothing of an unusually large one. So the part of a cohort's
    case estimates above LARGE * (open_cost + typical_claim) is treated as already paid. Without a
    tail, or if the open claims do not run off, those left at the end cost their case estimates.
    """
    incurred = cube.positions("incurred")
    capped_case = np.minimum(incurred - cube.paid, LARGE * (open_cost + typical_claim))
    paid_and_excess = incurred - capped_case
    sums = StepSums.of(paid_and_excess, open_cost, weight)
    case_left = StepSums.of(paid_and_excess, capped_case, weight).after[tail_steps].sum()
    case_per_unit = float(ratio(case_left, sums.after[tail_steps].sum()))
    runs_off = sums.before[tail_steps].sum() > sums.after[tail_steps].sum()
    with_tail = sums.tail_per_unit(tail_steps, prior_weight=0) if runs_off else case_per_unit
    return Estimator(paid_and_excess, open_cost, sums, prior_weight, with_tail, case_per_unit)


def steps_for_tail(cube: Cube, weight: Matrix) -> slice:
    """The last steps that hold LEAST_CLOSINGS, or the later half if closings are unknown."""
    if cube.states is None:
        return slice((cube.periods - 1) // 2, None)
    closings = np.maximum(-np.nansum(weight * np.diff(cube.states.open_claims), axis=0), 0.0)
    return slice(-1 - int(np.searchsorted(closings[::-1].cumsum(), LEAST_CLOSINGS)), None)


def _precision_weights(
    cube: Cube, by_age: list[Matrix], weight: Matrix, counted_share: Matrix, mean_size: Vector
) -> Vector:
    """Weight each estimator by 1 / (noise * drift), two measures of how its ultimates have moved.

    `by_age` holds each estimator's ultimates by age, and `counted_share` is the share of each
    change in them that counts. Both measures get a floor at the size of rounding errors, so that
    an estimator that has always been right gets all the weight without a division by zero.
    """
    errors = []
    for ultimate_by_age in by_age:
        changes = np.nan_to_num(np.diff(ultimate_by_age)) * counted_share
        errors.append([_noise(cube, changes, weight, mean_size), _drift(cube, changes)])
    rounding = (1e-12 * (cube.claims @ mean_size)) ** 2
    precision = 1 / np.prod(np.array(errors) / rounding + 1, axis=1)
    return np.asarray(precision / precision.sum())


def _noise(cube: Cube, changes: Matrix, weight: Matrix, mean_size: Vector) -> float:
    """The cohorts' squared changes, scaled from the volume behind each step to that still ahead.

    noise = sum over steps of sum(weight * change^2) * volume ahead / weighted volume behind,
    where a cohort's volume is N xi^2.
    """
    volume = cube.claims * mean_size**2
    is_ahead = cube.age[:, None] < np.arange(1, cube.periods)
    return float((weight * changes**2).sum(axis=0) @ ratio(volume @ is_ahead, volume @ weight))


def _drift(cube: Cube, changes: Matrix) -> float:
    """The mean square, over valuation dates, of the change since then in the total ultimate.

    A date's total is that of the cohorts reported by then. Recent dates count more, by HALF_LIFE.
    """
    n, periods_a_year = cube.periods, cube.calendar.periods_a_year
    start_date_of_step = np.minimum(n - 1 - cube.age[:, None] + np.arange(n - 1), n - 1)
    change_since_step = changes[:, ::-1].cumsum(axis=1)[:, ::-1]
    change_since_date = np.bincount(start_date_of_step.ravel(), change_since_step.ravel(), n)
    date_weight = 0.5 ** (np.arange(n)[::-1] / periods_a_year / HALF_LIFE)
    return float(date_weight @ change_since_date**2 / date_weight.sum())
