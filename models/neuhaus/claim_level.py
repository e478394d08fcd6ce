"""The default for reported claims: the regression of single claims joins the cohorts' estimators.

Each side is weighted by its precision. The regression sees the mix of the open claims, which sums
hide. But where a few small claims have grown a hundredfold it is erratic, and gets little weight.
"""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, added, ratio
from runoff.models.core.claim_histories import YEARS_KEPT
from runoff.models.core.cube import Cube
from runoff.models.neuhaus import claim_regression, estimation_error
from runoff.models.neuhaus.claim_regression import ClaimRegression
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import by_delay
from runoff.models.neuhaus.rbns.large_claims import EXCEPTIONAL, large_claims
from runoff.models.neuhaus.rbns.prediction import (
    FutureChange,
    ReportedClaims,
    claim_sizes,
    spread_as_paid,
)

HALF_LIFE = 1.0
"""The weight of a claim's past state halves with every so many years since its date."""
LEAST_CLAIMS = 50
"""The regression needs this many claims that were open at an earlier period end."""
FUTURE_CHANGE = FutureChange(at_once=0.01, a_year=0.01, unreported=0.15)
"""Smaller than the cohorts' for reported claims, since a change in their mix is seen."""


def with_claim_regression(
    cube: Cube, by_cohorts: ReportedClaims, xi: Vector, choices: NeuhausOptions
) -> ReportedClaims:
    """Add the regression to the combined estimators of the cohorts, where the data allow it."""
    large = large_claims(cube)
    weight = _state_weights(cube, (by_cohorts.movement_weights > 0) * large.exceptional_weight)
    if reason := _obstacle(cube, weight, xi):
        note = f"Reported claims are projected by cohort only: {reason}."
        return replace(by_cohorts, notes=(*by_cohorts.notes, note))

    paid, before_tail = cube.latest(cube.paid), by_cohorts.ultimate - by_cohorts.tail
    first_ratio = _ratio_to_case(cube, before_tail, large.typical_claim)
    cap = EXCEPTIONAL * large.typical_claim
    regression = claim_regression.fit(cube, xi, weight, first_ratio, cap)
    by_claims = paid + regression.open_reserve + regression.closed_reserve
    tail = by_claims * (choices.tail_factor - 1) if choices.tail_factor else by_cohorts.tail
    by_claims += tail

    # The cohorts' variance is that of their patterns, plus the spread of their estimators.
    estimator_spread, jump_cost = by_cohorts.alternatives[:, :-1], by_cohorts.alternatives[:, -1]
    pattern_error = np.linalg.norm(estimation_error.step_loadings(cube, by_cohorts)[0].sum(axis=0))
    variance = pattern_error**2 + (estimator_spread.sum(axis=0) ** 2).sum()
    share = float(ratio(variance, variance + regression.standard_error**2))
    gap = by_claims - by_cohorts.ultimate
    ultimate = by_cohorts.ultimate + share * gap
    # Both sides read the same claims, so their standard errors are averaged, and not their squares.
    relative_error = float(ratio(regression.standard_error, pattern_error, otherwise=1.0))
    return replace(
        by_cohorts,
        ultimate=ultimate,
        tail=by_cohorts.tail + share * (tail - by_cohorts.tail),
        payments=spread_as_paid(cube, by_cohorts.groups, ultimate - paid),
        development=added(
            by_cohorts.development, spread_as_paid(cube, by_cohorts.groups, share * gap)
        ),
        sizes=claim_sizes(cube, "incurred", by_cohorts.groups, choices, ultimate),
        alternatives=np.c_[
            np.sqrt(1 - share) * estimator_spread, np.sqrt(share * (1 - share)) * gap, jump_cost
        ],
        step_error_scale=1 - share + share * relative_error,
        future_change=FUTURE_CHANGE,
        diagnostics=_views(by_cohorts, share, by_claims - paid)
        | _rule_for_claims(cube, regression, first_ratio, xi, share),
    )


def _state_weights(cube: Cube, step_weight: Matrix) -> Matrix:
    """The weight of the claims' states, by cohort and age: by their date, and by the steps since.

    A state's outcome spans all later steps, so it has the least of their weights: none if one is
    excluded, and little if the cohort holds an exceptional claim in one.
    """
    periods_a_year = cube.calendar.periods_a_year
    periods_ago = cube.age[:, None] - np.arange(cube.periods)
    steps = np.where(periods_ago > 0, np.pad(step_weight, [(0, 0), (0, 1)]), 1.0)
    least_since = np.minimum.accumulate(steps[:, ::-1], axis=1)[:, ::-1]
    is_kept = (periods_ago > 0) & (periods_ago <= YEARS_KEPT * periods_a_year)
    is_kept &= _adds_up(cube)
    years_ago = np.maximum(periods_ago - 1, 0) / periods_a_year
    return np.asarray(is_kept * least_since * 0.5 ** (years_ago / HALF_LIFE))


def _adds_up(cube: Cube) -> Mask:
    """By cohort and age, whether the single claims' case estimates are known, and the cohort's."""
    incurred = cube.positions("incurred")
    case_estimates = np.zeros_like(incurred)
    if claims := cube.histories:
        cell = claims.cohort * cube.periods + claims.age
        case_estimates.flat = np.bincount(cell, claims.case_estimate, incurred.size)
    rounding = 1e-9 * np.nanmax(abs(incurred)) + 1e-4
    return np.asarray(abs(cube.paid + case_estimates - incurred) <= rounding)


def _obstacle(cube: Cube, weight: Matrix, xi: Vector) -> str | None:
    if (claims := cube.histories) is None:
        return "the single claims' histories are not known from their start"
    if not _adds_up(cube)[np.arange(len(xi)), cube.age].all():
        return "the single claims' case estimates do not add up to their cohorts'"
    usable = claims.is_open & (weight[claims.cohort, claims.age] > 0)
    if len(np.unique(claims.latest[usable])) < LEAST_CLAIMS:
        return (
            f"fewer than {LEAST_CLAIMS} open claims can be followed to the valuation date without "
            "passing an excluded movement"
        )
    return None if (xi > 0).all() else "the mean claim is not above zero"


def _ratio_to_case(cube: Cube, ultimate: Vector, prior_weight: float) -> Vector:
    """By age, the reserve per unit of case estimate that `ultimate` gives the cohorts near."""
    ages, incurred = np.arange(cube.periods), cube.latest(cube.positions("incurred"))
    near = np.exp(-abs(cube.age - ages[:, None]) / (claim_regression.POOLING * ages + 0.5)[:, None])
    case_estimates = abs(incurred - cube.latest(cube.paid))
    return 1 + ratio(near @ (ultimate - incurred), near @ case_estimates + prior_weight)


def _views(
    by_cohorts: ReportedClaims, share: float, reserve: Vector
) -> dict[str, dict[str, float]]:
    weights, reserves = (by_cohorts.diagnostics[name] for name in ("view_weight", "view_rbns"))
    assert isinstance(weights, dict)
    assert isinstance(reserves, dict)
    return {
        "view_weight": {name: (1 - share) * weight for name, weight in weights.items()}
        | {"single_claims": share},
        "view_rbns": reserves | {"single_claims": float(reserve[by_cohorts.groups[-1].rows].sum())},
    }


def _rule_for_claims(
    cube: Cube, regression: ClaimRegression, first_ratio: Vector, xi: Vector, share: float
) -> dict[str, dict[str, float]]:
    """The coefficients by which the table `claim_reserves` is made.

    The regression's count for its `share`, and the cohorts' ratio to case estimates for the rest.
    """
    per_case, per_unpaid_case, per_paid, per_xi = share * regression.coefficients.T
    per_case += (1 - share) * first_ratio
    claims, size = (np.bincount(cube.age, cube.claims * x, cube.periods) for x in (1.0, xi))
    closed = share * cube.by_origin(regression.closed_reserve)
    return {
        "claim_per_case_estimate": by_delay(per_case),
        "claim_per_case_estimate_if_unpaid": by_delay(per_case + per_unpaid_case),
        "claim_per_paid": by_delay(per_paid),
        "claim_cap": by_delay(np.full(cube.periods, regression.cap)),
        "claim_constant": by_delay(per_xi * ratio(size, claims, otherwise=float(xi.mean()))),
        "closed_claims_rbns": dict(zip(cube.origins, closed.tolist(), strict=True)),
    }
