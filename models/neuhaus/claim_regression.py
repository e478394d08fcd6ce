"""The projection of single claims to ultimate, after Richman and Wüthrich (2026).

Going back from the oldest age, the future payments of the claims that were open at that age are
regressed on their state then. For a claim that is still open, the future payments are those made
since, plus the reserve that an older age's regression has just given it. The state is

    x = (case estimate, the same if nothing is paid yet, paid, xi)

where xi is the mean size of the cohort's claims, and an open claim's reserve is x . b[age]. Amounts
in this module are in units of the line's mean claim, so that a claim has a weight of about 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from runoff.models.core.arrays import Array, Integers, Matrix, Vector
from runoff.models.core.claim_histories import ClaimHistories
from runoff.models.core.cube import Cube
from runoff.models.development.patterns import low_volume_threshold

POOLING = 0.15
"""In the regression of age t, the states at age s have the weight exp(-|s - t| / (POOLING t))."""
PRIOR_WEIGHT = 2.0
"""An age's coefficients are shrunk towards the next age's, with the weight of so many claims."""
TERMS = 4


@dataclass(frozen=True, eq=False)
class ClaimRegression:
    """The fitted regression, in the line's own money."""

    coefficients: Matrix
    """By age: the reserve per unit of each term of the state."""
    cap: float
    open_reserve: Vector
    """By cohort: the sum of its open claims' reserves."""
    closed_reserve: Vector
    """By cohort: what its closed claims may yet cost."""
    standard_error: float
    """The estimation error of the open claims' total reserve."""


@dataclass(frozen=True, eq=False)
class _Cases:
    """The regression's rows: a claim that was open at a past period end, and what became of it."""

    claim: Integers
    cohort: Integers
    age: Integers
    age_now: Integers
    state: Matrix
    state_now: Matrix
    """Zero if the claim is closed."""
    excess: Vector
    """The part of the case estimate that is above the cap, and so not in `state`."""
    paid_since: Vector
    """With the change in `excess`, which counts as paid."""
    weight: Vector

    @classmethod
    def of(
        cls,
        cube: Cube,
        claims: ClaimHistories,
        states: Matrix,
        paid: Vector,
        excess: Vector,
        weight: Matrix,
    ) -> Self:
        rows = np.flatnonzero(claims.is_open & (weight[claims.cohort, claims.age] > 0))
        cohort, age, latest = claims.cohort[rows], claims.age[rows], claims.latest[rows]
        return cls(
            claim=latest,
            cohort=cohort,
            age=age,
            age_now=cube.age[cohort],
            state=states[rows],
            state_now=states[latest],
            excess=excess[rows],
            paid_since=(paid + excess)[latest] - (paid + excess)[rows],
            weight=weight[cohort, age],
        )

    @cached_property
    def weighted_state(self) -> Matrix:
        """z = weight * x / size^2, because a claim's scatter is in proportion to its size."""
        size = abs(self.state[:, [0, 2, 3]]).sum(axis=1)
        return np.asarray(self.state * (self.weight / size**2)[:, None])

    def future_payments(self, coefficients: Matrix) -> Vector:
        reserve_now = (self.state_now * coefficients[self.age_now]).sum(axis=1)
        return np.asarray(self.paid_since + reserve_now)


def fit(cube: Cube, xi: Vector, weight: Matrix, first_ratio: Vector, cap: float) -> ClaimRegression:
    """Regress the claims of `cube.histories`.

    Args:
        cube: The line's cohorts and claims.
        xi: Each cohort's mean claim size.
        weight: The weight of the claims' states, by cohort and age. It is zero at today's age.
        first_ratio: By age, a first estimate of the reserve per unit of case estimate. It values
            the claims that an age's regression pools in, but that no older one has valued yet.
        cap: Paid and the case estimate count in the state up to this amount, since ordinary claims
            say nothing of exceptional ones. The rest of a case estimate is reserved as it stands.
    """
    claims, unit = cube.histories, float(np.average(xi, weights=cube.claims))
    assert claims is not None
    paid, case = claims.paid.clip(-cap, cap), claims.case_estimate.clip(-cap, cap)
    excess = (claims.case_estimate - case) / unit
    states = np.c_[case, case * (paid == 0), paid, xi[claims.cohort]]
    states *= (claims.is_open / unit)[:, None]
    cases = _Cases.of(cube, claims, states, claims.paid / unit, excess, weight)
    today = _sums(claims.cohort[claims.is_latest], states[claims.is_latest], len(xi))

    ages = np.arange(cube.periods)
    pooling = np.exp(-abs(ages - ages[:, None]) / (POOLING * ages + 1e-9)[:, None])
    left, right = _normal_equations(cases, pooling, first_ratio)
    coefficients = np.linalg.solve(left, right).reshape(-1, TERMS)
    open_reserve = (today * coefficients[cube.age]).sum(axis=1)
    open_reserve += np.bincount(claims.cohort, excess * claims.is_latest, len(xi))
    future_payments = cases.future_payments(coefficients)

    # The total reserve is s . b, so an error e on the right moves it by e . solve(left', s). Each
    # claim's part of e is z times its residuals, and the claims are independent.
    by_age = _sums(cube.age, today, cube.periods)
    sensitivity = pooling.T @ np.linalg.solve(left.T, by_age.ravel()).reshape(-1, TERMS)
    residuals = future_payments - (cases.state * coefficients[cases.age]).sum(axis=1)
    influence = (sensitivity[cases.age] * cases.weighted_state).sum(axis=1) * residuals
    closed_reserve = _closed_reserve(
        cube, cases, future_payments + cases.excess, open_reserve, today[:, -1], xi, unit, weight
    )
    return ClaimRegression(
        coefficients=coefficients,
        cap=cap,
        open_reserve=unit * open_reserve,
        closed_reserve=unit * closed_reserve,
        standard_error=unit * float(np.linalg.norm(np.bincount(cases.claim, influence))),
    )


def _normal_equations(cases: _Cases, pooling: Matrix, first_ratio: Vector) -> tuple[Matrix, Vector]:
    """The equations of all ages' coefficients b, as one block-triangular system.

    With the sums pooled over the ages near t, and k the prior weight, age t has

        sum(z x') b[t] + k (b[t] - b[t + 1]) = sum(z paid since) + sum(z x_now') b[age now]

    where b[age now] is the first estimate unless that age is above t. At the last age the reserve
    is the case estimate: the tail is not regressed.
    """
    n, weighted = len(pooling), cases.weighted_state

    def pooled(values: Matrix, group: Integers | int = 0, groups: int = 1) -> Array:
        """sum(z values'), by age, term of z, group and column of `values`."""
        cell = cases.age * groups + group
        sums = [_sums(cell, term[:, None] * values, n * groups) for term in weighted.T]
        return np.tensordot(pooling, np.stack(sums, 1).reshape(n, groups, TERMS, -1), 1).swapaxes(
            1, 2
        )

    ages, prior = np.arange(n), PRIOR_WEIGHT * np.eye(TERMS)
    with_now = pooled(cases.state_now, cases.age_now, n)
    is_older = ages > ages[:, None]
    left = -with_now * is_older[:, None, :, None]
    left[ages, :, ages, :] += pooled(cases.state)[:, :, 0] + prior
    left[ages[:-1], :, ages[1:], :] -= prior
    right = pooled(cases.paid_since[:, None])[:, :, 0, 0]
    right += np.einsum("tia,ta->ti", with_now[..., 0], ~is_older * first_ratio)
    left[-1], right[-1] = 0.0, np.eye(TERMS)[0]
    left[-1, :, -1, :] = np.eye(TERMS)
    return left.reshape(n * TERMS, -1), right.ravel()


def _closed_reserve(
    cube: Cube,
    cases: _Cases,
    future_payments: Vector,
    open_reserve: Vector,
    open_size: Vector,
    xi: Vector,
    unit: float,
    weight: Matrix,
) -> Vector:
    """What each cohort's closed claims may yet cost, through reopenings and late payments.

    It is their number times xi times a rate by age. Going back from the oldest age again, the rate
    is what the cohorts have cost since beyond their open claims, per unit of closed claims then.
    """
    n, size = cube.periods, cube.claims * xi / unit
    closed_size = np.maximum(size - open_size, 0.0)
    since = np.nan_to_num(cube.latest(cube.paid)[:, None] - cube.paid) / unit
    cost = (weight * (since + open_reserve[:, None])).sum(axis=0)
    cost -= np.bincount(cases.age, cases.weight * future_payments, n)
    exposed = size @ weight - np.bincount(cases.age, cases.weight * cases.state[:, -1], n)
    prior_weight, rate = low_volume_threshold(cube.by_origin(size)), np.zeros(n + 1)
    for age in reversed(range(n)):
        later = weight[:, age] @ (closed_size * rate[cube.age]) + prior_weight * rate[age + 1]
        rate[age] = (cost[age] + later) / (max(exposed[age], 0.0) + prior_weight)
    return np.asarray(closed_size * rate[cube.age])


def _sums(group: Integers, values: Matrix, groups: int) -> Matrix:
    return np.stack([np.bincount(group, column, groups) for column in values.T], axis=1)
