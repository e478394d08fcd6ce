"""The reported claims (RBNS): estimate patterns and claim sizes, then predict each cohort."""

from dataclasses import dataclass, field, replace

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, added, ratio, widen
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Diagnostics
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import bridged_steps, links, low_volume_threshold, spread
from runoff.models.neuhaus import (
    development,
    markov,
    operational_time,
    rbns_estimators,
    rbns_formulas,
    severity,
)
from runoff.models.neuhaus.development import Group
from runoff.models.neuhaus.options import Choices
from runoff.models.neuhaus.pattern import by_delay, split, unsupported

FEW_CLAIMS = 200


@dataclass(frozen=True)
class FutureChange:
    """The relative standard errors that allow for change which the data do not show yet."""

    at_once: float = 0.03
    """Of each future payment."""
    a_year: float = 0.02
    """Added to that for each year until the payment is made."""
    unreported: float = 0.0
    """Of the cost of the unreported claims, independently of those two."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedClaims:
    """The prediction of the reported claims (RBNS), and the sizes and patterns behind it.

    The rows of all arrays are cohorts. The unreported claims reuse the sizes and patterns.
    """

    ultimate: Vector
    tail: Vector
    """The part of `ultimate` that lies beyond the longest delay seen."""
    mse: Vector
    """The mean squared error of `ultimate`, with patterns and sizes taken as known."""
    one_year_mse: Vector
    """The same for the claims development result of the next twelve months."""
    payments: Matrix
    """By future period."""
    development: Matrix
    """The change in the measure that was fitted, by future period."""
    residuals: Matrix
    """Each step's movement less the one that the pattern expects; NaN where it is not used."""
    residual_variances: Matrix
    ultimate_by_age: Matrix
    """The ultimate that each cohort's position implied at each age, less exceptional jumps."""
    movement_weights: Matrix
    """The weight that each movement has in the patterns."""
    low_volume: float
    """The cost below which a step says little about the whole portfolio."""
    alternatives: Matrix
    """How far other reasonable estimates lie from the ultimate: a column for each."""
    sizes: severity.Severity
    groups: list[Group]
    """The last is that of the claims reported with delay."""
    late_model: rbns_formulas.Revisions | rbns_formulas.Dirichlet
    """The book's model of that last group, to which all unreported claims will belong."""
    has_error: bool
    """False with a single extract, which shows no development and so gives no standard error."""
    warnings: tuple[str, ...]
    step_error_scale: float = 1.0
    """The patterns' estimation error, as a multiple of what `ultimate_by_age` shows."""
    future_change: FutureChange = field(default_factory=FutureChange)
    notes: tuple[str, ...] = ()
    diagnostics: Diagnostics = field(default_factory=dict)


def fit(
    cube: Cube, measure: Measure, choices: Choices, unused: dict[Measure, Mask]
) -> tuple[ReportedClaims, ReportedClaims]:
    """Predict the reported claims by the method that `choices.rbns` names.

    `unused` marks the movements that set no pattern, by origin and age. The first result is the
    prediction. The second is the one that the book's error formula belongs to: the pattern method's
    if the estimators are combined, and otherwise the first again.
    """
    origin_age = np.minimum(cube.delay[:, None] + np.arange(cube.periods), cube.periods - 1)
    left_out = {name: cells[cube.accident[:, None], origin_age] for name, cells in unused.items()}
    by_pattern = _by_pattern(cube, measure, choices, left_out)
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


def _by_pattern(
    cube: Cube, measure: Measure, choices: Choices, left_out: dict[Measure, Mask]
) -> ReportedClaims:
    """The book's method: section 6.3 from incurred, or 6.2 from payments. The others start here."""
    positions = cube.positions(measure)
    latest, observed = cube.latest(positions), development.is_observed(cube, measure)
    if latest.sum() <= 0:
        raise Refusal(f"Nothing is {measure} yet in total, so the size of a claim is unknown.")
    if not observed and measure == "paid":
        raise Refusal(
            "One extract of payments shows no development. Add earlier extracts, or case "
            "estimates, at which the reported claims would then stand."
        )
    groups = development.groups(cube, measure, choices, left_out)
    sizes = claim_sizes(cube, measure, groups, choices)
    xi, variance = sizes.mean(cube.accident, cube.delay), sizes.variance(cube.accident, cube.delay)
    all_cohorts = rbns_formulas.Cohorts(cube.claims, cube.age, latest, xi, variance)
    model_class = rbns_formulas.Revisions if measure == "incurred" else rbns_formulas.Dirichlet
    fields_by_group = []
    for group in groups:
        cohorts, pattern = all_cohorts[group.rows], group.pattern
        history, excluded = positions[group.rows], left_out[measure][group.rows]
        pieces, cohort_of_piece = split(history, excluded)
        model = model_class.estimate(pieces, cohorts[cohort_of_piece], pattern)
        prediction = model.predict(cohorts)
        residuals = history[:, 1:] - pattern.factors[: cube.periods - 1] * history[:, :-1]
        fields_by_group.append(
            {
                "ultimate": prediction.ultimate,
                "tail": prediction.level * pattern.tail,
                "mse": prediction.mse,
                "one_year_mse": model.result_variance(cohorts, 12 // cube.calendar.months),
                "development": prediction.level[:, None] * pattern.after(cohorts.age),
                "residuals": np.where(excluded[:, 1:], np.nan, residuals),
                "residual_variances": model.step_variances(cohorts)[:, : cube.periods - 1],
                "ultimate_by_age": ratio(history, pattern.reached[: cube.periods]),
                "movement_weights": (links(history)[2] & ~excluded[:, 1:]).astype(float),
            }
        )
    fields = _join_fields(groups, fields_by_group)
    return ReportedClaims(
        **fields,  # type: ignore[arg-type]
        payments=spread_as_paid(cube, groups, fields["ultimate"] - cube.latest(cube.paid)),
        sizes=sizes,
        groups=groups,
        late_model=model,
        low_volume=low_volume_threshold(cube.by_origin(fields["ultimate"])),
        alternatives=np.zeros((len(latest), 0)),
        has_error=observed,
        warnings=_warnings(cube, measure, groups, left_out[measure], observed),
    )


def _by_combined_estimators(
    cube: Cube, by_pattern: ReportedClaims, choices: Choices, left_out: dict[Measure, Mask]
) -> ReportedClaims:
    """The weighted mean of `rbns_estimators`, with the claim sizes estimated again from it.

    `alternatives` gets a column for each estimator, (its ultimate - the mean) * sqrt(its weight),
    and one for the cost of future jumps. That cost widens the error, and is not reserved.
    """
    groups, fields_by_group = by_pattern.groups, []
    for group in groups:
        group_cube = development.cohorts_of(cube, group.rows)
        xi = by_pattern.sizes.mean(cube.accident, cube.delay)[group.rows]
        excluded = {measure: cells[group.rows] for measure, cells in left_out.items()}
        combination = rbns_estimators.combine(group_cube, xi, group.pattern, excluded, choices)
        ultimate = combination.weights @ combination.ultimates
        mse, one_year_mse = rbns_estimators.process_variance(group_cube, combination, xi)
        estimator_spread = (combination.ultimates - ultimate).T * np.sqrt(combination.weights)
        jump_cost = rbns_estimators.future_jumps(group_cube, combination, xi, combination.jumps)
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
    fields = _join_fields(groups, fields_by_group)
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
    cube: Cube, by_pattern: ReportedClaims, choices: Choices, left_out: Mask
) -> ReportedClaims:
    """Payments follow the closings, and the claim sizes are estimated again from the result.

    Where the closings cannot tell, the pattern method stands, with a note that says why.
    """
    groups = by_pattern.groups
    projections = operational_time.project_groups(cube, groups, by_pattern.sizes, choices, left_out)
    if isinstance(projections, str):
        note = f"Reported claims follow the paid pattern, not the closings: {projections}."
        return replace(by_pattern, notes=(note,))
    fields = _join_fields(groups, [projection.by_cohort for projection in projections])
    reported = _with_payments(cube, "paid", by_pattern, fields["payments"])
    sizes = claim_sizes(cube, "paid", groups, choices, reported.ultimate)
    mse = fields["squared_means"] * sizes.variations.take(cube.delay, mode="clip")
    payments = abs(reported.payments)
    first_year = ratio(payments[:, : 12 // cube.calendar.months].sum(axis=1), payments.sum(axis=1))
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
        one_year_mse=mse * first_year,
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
    return replace(_with_payments(cube, measure, by_pattern, payments), notes=(note,))


def _by_markov_chain(
    cube: Cube, measure: Measure, by_pattern: ReportedClaims, left_out: Mask, tail: bool
) -> ReportedClaims:
    """Claims move between open and closed, with a mean payment in each state (section 6.5)."""
    size_index = by_pattern.sizes.index(cube.accident)
    chain = markov.estimate(cube, size_index, left_out, tail)
    assert cube.states is not None
    now_open = cube.latest(cube.states.open_claims)
    payments, variances = chain.project(np.c_[now_open, cube.claims - now_open], cube.age)
    reported = _with_payments(cube, measure, by_pattern, size_index[:, None] * payments)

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
        one_year_mse=size_index**2 * variances[:, : 12 // cube.calendar.months].sum(axis=1),
        warnings=tuple(warnings),
        notes=(note,),
        diagnostics={
            "closing_probability": by_delay(1 - chain.opens[before_tail, 0]),
            "reopening_probability": by_delay(chain.opens[before_tail, 1]),
            "payment_per_open_claim": by_delay(chain.mean[before_tail, 0]),
            "payment_per_closed_claim": by_delay(chain.mean[before_tail, 1]),
        },
    )


def _with_payments(
    cube: Cube, measure: Measure, reported: ReportedClaims, payments: Matrix
) -> ReportedClaims:
    """Replace the future payments, and the ultimate, development and tail that follow from them.

    Reported cost moves to the new ultimate as the claims are paid.
    """
    ultimate = cube.latest(cube.paid) + payments.sum(axis=1)
    movements = payments
    if measure == "incurred":
        ibner = ultimate - cube.latest(cube.positions(measure))
        movements = spread(ibner, abs(payments), 12 // cube.calendar.months)
    in_tail = cube.age[:, None] + np.arange(1, movements.shape[1] + 1) >= cube.periods
    tail = (movements * in_tail).sum(axis=1)
    return replace(reported, payments=payments, ultimate=ultimate, development=movements, tail=tail)


def claim_sizes(
    cube: Cube,
    measure: Measure,
    groups: list[Group],
    choices: Choices,
    ultimate: Vector | None = None,
) -> severity.Severity:
    """Estimate the sizes from each cohort's `ultimate`, or else from its grossed-up position.

    A cohort's weight in the variation of sizes is the square of its share paid.
    """
    squares = cube.incurred_squares if measure == "incurred" else cube.paid_squares
    assert squares is not None
    share_developed = _join_rows(groups, [g.pattern.reached[cube.age[g.rows]] for g in groups])
    share_developed = np.maximum(share_developed, 0)
    share_paid = _join_rows(groups, [g.timing.reached[cube.age[g.rows]] for g in groups])
    maturity = share_paid**2 + 1e-9
    latest = cube.latest(cube.positions(measure))
    position = latest if ultimate is None else ultimate * share_developed
    return severity.estimate(
        cube, position, cube.latest(squares), share_developed, maturity, choices
    )


def spread_as_paid(cube: Cube, groups: list[Group], amount: Vector) -> Matrix:
    """Spread each cohort's `amount` over the future periods by its payment pattern."""
    weights = _join_rows(groups, [group.timing.after(cube.age[group.rows]) for group in groups])
    return spread(amount, np.maximum(weights, 0.0), 12 // cube.calendar.months)


def _join_fields(groups: list[Group], by_group: list[dict[str, Matrix]]) -> dict[str, Matrix]:
    return {name: _join_rows(groups, [fields[name] for fields in by_group]) for name in by_group[0]}


def _join_rows(groups: list[Group], by_group: list[Matrix]) -> Matrix:
    """Stack an array of each group into one, in the order of the cube's cohorts."""
    if by_group[0].ndim > 1:
        width = max(rows.shape[1] for rows in by_group)
        by_group = [widen(rows, width) for rows in by_group]
    order = np.concatenate([np.flatnonzero(group.rows) for group in groups])
    return np.concatenate(by_group)[np.argsort(order)]


def _warnings(
    cube: Cube, measure: Measure, groups: list[Group], left_out: Mask, observed: bool
) -> tuple[str, ...]:
    positions, warnings = cube.positions(measure), []
    if not observed:
        warnings.append(
            "One extract shows no development: reported claims stand at their case "
            "estimates, and there is no standard error."
        )
    if steps := bridged_steps(split(positions, left_out)[0]):
        warnings.append(f"{steps} steps of the pattern are interpolated across unknown periods.")
    if (claims := min(cube.claims[group.rows].sum() for group in groups)) < FEW_CLAIMS:
        warnings.append(
            f"The patterns rest on {claims:.0f} claims only, so they and the standard error "
            "are unreliable."
        )
    for group in groups:
        warnings += unsupported(positions[group.rows], left_out[group.rows], measure)
    if (tail := max(group.pattern.tail for group in groups)) > 0.1:
        warnings.append(f"{tail:.0%} of the {measure} pattern is extrapolated tail.")
    return tuple(dict.fromkeys(warnings))
