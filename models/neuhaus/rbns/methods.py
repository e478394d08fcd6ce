"""The methods of predicting the reported claims, of which the option `rbns` names one."""

from dataclasses import replace

import numpy as np

from runoff.models.core.arrays import Mask, added, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import links
from runoff.models.neuhaus import development
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import by_delay
from runoff.models.neuhaus.rbns import (
    estimators,
    markov,
    operational_time,
    pattern_method,
    variance,
)
from runoff.models.neuhaus.rbns.prediction import (
    ReportedClaims,
    claim_sizes,
    join_fields,
    spread_as_paid,
    with_payments,
)


def fit(
    cube: Cube, measure: Measure, choices: NeuhausOptions, unused: dict[Measure, Mask]
) -> tuple[ReportedClaims, ReportedClaims]:
    """Predict the reported claims by the method that `choices.rbns` names.

    `unused` marks the movements that set no pattern, by origin and age. The first result is the
    prediction. The second is the one that the book's error formula belongs to: the pattern method's
    if the estimators are combined, and otherwise the first again.
    """
    origin_age = np.minimum(cube.delay[:, None] + np.arange(cube.periods), cube.periods - 1)
    left_out = {name: cells[cube.accident[:, None], origin_age] for name, cells in unused.items()}
    by_pattern = pattern_method.predict(cube, measure, choices, left_out)
    if choices.rbns == "claim-level" and measure == "paid":
        return _by_operational_time(cube, by_pattern, choices, left_out["paid"]), by_pattern
    if (
        choices.rbns in ("claim-level", "combined")
        and measure == "incurred"
        and by_pattern.has_error
    ):
        return _by_combined_estimators(cube, by_pattern, choices, left_out), by_pattern
    if choices.rbns in ("claim-level", "combined", "pattern"):
        return by_pattern, by_pattern
    if choices.rbns == "markov":
        reported = _by_markov_chain(cube, measure, by_pattern, left_out["paid"], choices.tail)
    else:
        reported = _by_actuarial_estimates(cube, measure, by_pattern)
    return reported, reported


def _by_combined_estimators(
    cube: Cube, by_pattern: ReportedClaims, choices: NeuhausOptions, left_out: dict[Measure, Mask]
) -> ReportedClaims:
    """The weighted mean of `estimators`, with the claim sizes estimated again from it.

    `alternatives` gets a column for each estimator, (its ultimate - the mean) * sqrt(its weight),
    and one for the cost of future jumps. That cost widens the error, and is not reserved.
    """
    groups, fields_by_group = by_pattern.groups, []
    for group in groups:
        group_cube = development.cohorts_of(cube, group.rows)
        xi = by_pattern.sizes.mean(cube.accident, cube.delay)[group.rows]
        excluded = {measure: cells[group.rows] for measure, cells in left_out.items()}
        combination = estimators.combine(group_cube, xi, group.pattern, excluded, choices)
        ultimate = combination.weights @ combination.ultimates
        mse, one_year_mse = variance.process_variance(group_cube, combination, xi)
        estimator_spread = (combination.ultimates - ultimate).T * np.sqrt(combination.weights)
        jump_cost = variance.future_jumps(group_cube, combination, xi, combination.jumps)
        fields_by_group.append(
            {
                "ultimate": ultimate,
                "tail": combination.weights @ combination.tails,
                "mse": mse,
                "one_year_mse": one_year_mse,
                "ultimate_by_age": combination.ultimate_by_age,
                "movement_weights": combination.movement_weights,
                "alternatives": np.c_[estimator_spread, jump_cost],
            }
        )
    fields = join_fields(groups, fields_by_group)
    ultimate = fields["ultimate"]
    # Revisions keep the pattern's timing. What the estimators add comes as the claims are paid.
    beyond_pattern = spread_as_paid(cube, groups, ultimate - by_pattern.ultimate)
    # The note and the diagnostics describe the last group: the claims reported with delay.
    reserves = (combination.ultimates - group_cube.latest(group_cube.paid)).sum(axis=1)
    downweighted = combination.downweighted_cohorts
    note = f"A very large claim gives {downweighted} of the cohorts little weight in the patterns."
    return replace(
        by_pattern,
        **fields,  # type: ignore[arg-type]
        payments=spread_as_paid(cube, groups, ultimate - cube.latest(cube.paid)),
        development=added(by_pattern.development, beyond_pattern),
        sizes=claim_sizes(cube, "incurred", groups, choices, ultimate),
        notes=(note,) if downweighted else (),
        diagnostics={
            "view_weight": dict(zip(combination.names, combination.weights.tolist(), strict=True)),
            "view_rbns": dict(zip(combination.names, reserves.tolist(), strict=True)),
        },
    )


def _by_operational_time(
    cube: Cube, by_pattern: ReportedClaims, choices: NeuhausOptions, left_out: Mask
) -> ReportedClaims:
    """Payments follow the closings, and the claim sizes are estimated again from the result.

    Where the closings cannot tell, the pattern method stands, with a note that says why.
    """
    groups = by_pattern.groups
    projections = operational_time.project_groups(cube, groups, by_pattern.sizes, choices, left_out)
    if isinstance(projections, str):
        note = f"Reported claims follow the paid pattern, not the closings: {projections}."
        return replace(by_pattern, notes=(note,))
    fields = join_fields(groups, [projection.by_cohort for projection in projections])
    reported = with_payments(cube, "paid", by_pattern, fields["payments"])
    sizes = claim_sizes(cube, "paid", groups, choices, reported.ultimate)
    mse = fields["squared_means"] * sizes.variations.take(cube.delay, mode="clip")
    payments = abs(reported.payments)
    paid_in_a_year = payments[:, : cube.calendar.periods_a_year].sum(axis=1)
    by_closings, by_age = float(reported.payments.sum()), float(by_pattern.payments.sum())
    warning = (
        f"Reported claims have a reserve of {by_closings:,.0f} by their closings, and "
        f"{by_age:,.0f} by the paid pattern. If files close sooner or later than they did, but are "
        'paid as before, the pattern is right: set rbns = "pattern".'
    )
    is_far = max(by_closings, by_age) > operational_time.FAR_APART * abs(min(by_closings, by_age))
    pattern_error = operational_time.PATTERN_DOUBT * (by_pattern.ultimate - reported.ultimate)
    return replace(
        reported,
        sizes=sizes,
        mse=mse,
        one_year_mse=mse * ratio(paid_in_a_year, payments.sum(axis=1)),
        ultimate_by_age=fields["ultimate_by_age"],
        alternatives=np.c_[fields["inflation_error"], pattern_error],
        warnings=(*reported.warnings, warning) if is_far else reported.warnings,
        diagnostics={
            **projections[-1].diagnostics,
            "view_rbns": {"operational_time": by_closings, "paid_pattern": by_age},
        },
    )


def _by_actuarial_estimates(
    cube: Cube, measure: Measure, by_pattern: ReportedClaims
) -> ReportedClaims:
    """The actuarial case estimates are the reserve (section 6.4)."""
    if cube.actuarial is None:
        raise Refusal(
            'rbns = "actuarial" needs the column actuarial_estimate in the latest extract. '
            "Add it, or map yours under [claims]."
        )
    note = (
        "Reported claims stand at the actuarial case estimates. Their errors, and the size of "
        f"unreported claims, are those of the {measure} pattern."
    )
    payments = spread_as_paid(cube, by_pattern.groups, cube.actuarial)
    return replace(with_payments(cube, measure, by_pattern, payments), notes=(note,))


def _by_markov_chain(
    cube: Cube, measure: Measure, by_pattern: ReportedClaims, left_out: Mask, tail: bool
) -> ReportedClaims:
    """Claims move between open and closed, with a mean payment in each state (section 6.5)."""
    size_index = by_pattern.sizes.index(cube.accident)
    chain = markov.estimate(cube, size_index, left_out, tail)
    assert cube.states is not None
    now_open = cube.latest(cube.states.open_claims)
    payments, variances = chain.project(np.c_[now_open, cube.claims - now_open], cube.age)
    reported = with_payments(cube, measure, by_pattern, size_index[:, None] * payments)

    note = "Reported claims follow a Markov chain between open and closed."
    if not tail:
        note += " Without a tail, claims still open at the longest delay cost nothing more."
    warnings = list(reported.warnings)
    unobserved = ~(links(cube.paid)[2] & ~left_out[:, 1:]).any(axis=0)
    if steps := unobserved[: cube.age[now_open > 0].max(initial=0)].sum():
        warnings.append(
            f"{steps} steps of the Markov chain are not observed, and copy their neighbours."
        )
    if (share := float(ratio(reported.tail.sum(), reported.development.sum()))) > 0.25:
        warnings.append(
            f"{share:.0%} of the Markov chain's development lies beyond the longest delay."
        )
    before_tail = slice(cube.periods - 1)
    return replace(
        reported,
        mse=size_index**2 * variances.sum(axis=1),
        one_year_mse=size_index**2 * variances[:, : cube.calendar.periods_a_year].sum(axis=1),
        warnings=tuple(warnings),
        notes=(note,),
        diagnostics={
            "closing_probability": by_delay(1 - chain.opens[before_tail, 0]),
            "reopening_probability": by_delay(chain.opens[before_tail, 1]),
            "payment_per_open_claim": by_delay(chain.mean[before_tail, 0]),
            "payment_per_closed_claim": by_delay(chain.mean[before_tail, 1]),
        },
    )
