"""Estimates the patterns and claim sizes of a cube, and predicts its reported claims by them."""

from dataclasses import dataclass, field, replace

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, added, ratio, widen
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Diagnostics
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import bridged_steps, links, spread, thin_volume
from runoff.models.neuhaus import development, markov, rbns_estimators, rbns_formulas, severity
from runoff.models.neuhaus.development import Group
from runoff.models.neuhaus.options import Choices
from runoff.models.neuhaus.pattern import by_delay, split, unsupported

FEW_CLAIMS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Known:
    """The reported claims, by cohort, and what they teach about claims yet to be reported."""

    ultimate: Vector
    tail: Vector
    mse: Vector
    one_year: Vector
    payments: Matrix
    development: Matrix
    """Of the measure that was fitted, by future period."""
    surprises: Matrix
    """Each step's movement less the expected one, by valuation delay; NaN where not used."""
    variances: Matrix
    history: Matrix
    """The ultimate that each cohort's positions imply, by valuation delay, but for rare jumps."""
    used: Matrix
    """The weight that each movement has in the patterns."""
    thin: float
    """The cost below which a step says little about the whole book."""
    alternatives: Matrix
    """How far other reasonable estimates lie from the ultimate: a column for each."""
    sizes: severity.Severity
    groups: list[Group]
    """The last is that of the claims reported with delay."""
    late: rbns_formulas.Revisions | rbns_formulas.Dirichlet
    has_error: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    diagnostics: Diagnostics = field(default_factory=dict)


def fit(
    cube: Cube, measure: Measure, choices: Choices, unused: dict[Measure, Mask]
) -> tuple[Known, Known]:
    """The chosen estimate, and the one that the book's formula of the error belongs to.

    `unused` holds the movements that set no pattern, by origin and age.
    """
    age = np.minimum(cube.delay[:, None] + np.arange(cube.periods), cube.periods - 1)
    left_out = {name: cells[cube.accident[:, None], age] for name, cells in unused.items()}
    known = _by_patterns(cube, measure, choices, left_out)
    if choices.rbns == "combined" and measure == "incurred" and known.has_error:
        return _combined(cube, known, choices, left_out), known
    if choices.rbns in ("combined", "pattern"):
        return known, known
    year, paid = 12 // cube.calendar.months, cube.latest(cube.paid)
    if choices.rbns == "markov":
        known = _by_chain(cube, known, left_out["paid"], choices.tail)
    elif cube.actuarial is None:
        raise Refusal(
            'rbns = "actuarial" needs the column actuarial_estimate in the latest extract. '
            "Add it, or map yours under [claims]."
        )
    else:
        note = (
            "Reported claims stand at the actuarial case estimates. Their errors, and the size of "
            f"unreported claims, are those of the {measure} pattern."
        )
        payments = _timed(cube, known.groups, cube.actuarial)
        known = replace(known, payments=payments, notes=(note,))
    ultimate, moves = paid + known.payments.sum(axis=1), known.payments
    if measure == "incurred":
        moves = spread(ultimate - cube.latest(cube.positions(measure)), abs(moves), year)
    beyond = cube.age[:, None] + np.arange(1, moves.shape[1] + 1) >= cube.periods
    tail = (moves * beyond).sum(axis=1)
    if choices.rbns == "markov" and (share := float(ratio(tail.sum(), moves.sum()))) > 0.25:
        warning = f"{share:.0%} of the Markov chain's development lies beyond the longest delay."
        known = replace(known, warnings=(*known.warnings, warning))
    known = replace(known, ultimate=ultimate, development=moves, tail=tail)
    return known, known


def _combined(cube: Cube, known: Known, choices: Choices, left_out: dict[Measure, Mask]) -> Known:
    size, parts = known.sizes.mean(cube.accident, cube.delay), []
    for group in known.groups:
        rows, part = group.rows, development.cohorts_of(cube, group.rows)
        unused = {measure: cells[rows] for measure, cells in left_out.items()}
        seen = rbns_estimators.combine(part, size[rows], group.pattern, unused, choices)
        ultimate = seen.weights @ seen.ultimates
        mse, one_year = rbns_estimators.remaining_variance(part, seen, size[rows])
        parts.append(
            {
                "ultimate": ultimate,
                "tail": seen.weights @ seen.tails,
                "mse": mse,
                "one_year": one_year,
                "history": seen.history,
                "used": seen.used,
                "alternatives": np.c_[
                    (seen.ultimates - ultimate).T * np.sqrt(seen.weights),
                    rbns_estimators.recurring(part, seen, size[rows], seen.jumps),
                ],
            }
        )
    whole = {name: _joined(known.groups, [part[name] for part in parts]) for name in parts[0]}
    ultimate = whole["ultimate"]
    payments = _timed(cube, known.groups, ultimate - cube.latest(cube.paid))
    # Revisions keep the pattern's timing. What the views add to them comes as the claims are paid.
    moves = added(known.development, _timed(cube, known.groups, ultimate - known.ultimate))
    reserves = (seen.ultimates - part.latest(part.paid)).sum(axis=1)
    note = f"A very large claim gives {seen.muted} of the cohorts little say in the patterns."
    return replace(
        known,
        **whole,  # type: ignore[arg-type]
        payments=payments,
        development=moves,
        sizes=_sizes(cube, "incurred", known.groups, choices, ultimate),
        notes=(note,) if seen.muted else (),
        diagnostics={
            "view_weight": dict(zip(seen.names, seen.weights.tolist(), strict=True)),
            "view_rbns": dict(zip(seen.names, reserves.tolist(), strict=True)),
        },
    )


def _sizes(
    cube: Cube,
    measure: Measure,
    groups: list[Group],
    choices: Choices,
    ultimate: Vector | None = None,
) -> severity.Severity:
    """From the cohorts' grossed-up positions, unless their `ultimate` is given."""
    squares = cube.incurred_squares if measure == "incurred" else cube.paid_squares
    assert squares is not None
    reached = np.maximum(_joined(groups, [g.pattern.reached[cube.age[g.rows]] for g in groups]), 0)
    mature = _joined(groups, [g.timing.reached[cube.age[g.rows]] for g in groups]) ** 2 + 1e-9
    position = cube.latest(cube.positions(measure)) if ultimate is None else ultimate * reached
    return severity.estimate(cube, position, cube.latest(squares), reached, mature, choices)


def _by_patterns(
    cube: Cube, measure: Measure, choices: Choices, left_out: dict[Measure, Mask]
) -> Known:
    positions, year = cube.positions(measure), 12 // cube.calendar.months
    position, observed = cube.latest(positions), development.is_observed(cube, measure)
    if position.sum() <= 0:
        raise Refusal(f"Nothing is {measure} yet in total, so the size of a claim is unknown.")
    if not observed and measure == "paid":
        raise Refusal(
            "One extract of payments shows no development. Add earlier extracts, or case "
            "estimates, at which the reported claims would then stand."
        )
    groups = development.groups(cube, measure, choices, left_out)
    sizes = _sizes(cube, measure, groups, choices)
    xi, variance = sizes.mean(cube.accident, cube.delay), sizes.variance(cube.accident, cube.delay)
    cohorts = rbns_formulas.Cohorts(cube.claims, cube.age, position, xi, variance)
    kind = rbns_formulas.Revisions if measure == "incurred" else rbns_formulas.Dirichlet
    parts = []
    for group in groups:
        own, pattern = cohorts[group.rows], group.pattern
        rows, source = split(positions[group.rows], left_out[measure][group.rows])
        model = kind.estimate(rows, own[source], pattern)
        prediction, history = model.predict(own), positions[group.rows]
        surprises = history[:, 1:] - pattern.factors[: cube.periods - 1] * history[:, :-1]
        parts.append(
            {
                "ultimate": prediction.ultimate,
                "tail": prediction.level * pattern.tail,
                "mse": prediction.mse,
                "one_year": model.result_variance(own, year),
                "development": prediction.level[:, None] * pattern.after(own.age),
                "surprises": np.where(left_out[measure][group.rows, 1:], np.nan, surprises),
                "history": ratio(history, pattern.reached[: cube.periods]),
                "used": 1.0 * (links(history)[2] & ~left_out[measure][group.rows, 1:]),
                "variances": model.step_variances(own)[:, : cube.periods - 1],
            }
        )
    whole = {name: _joined(groups, [part[name] for part in parts]) for name in parts[0]}
    return Known(
        **whole,  # type: ignore[arg-type]
        payments=_timed(cube, groups, whole["ultimate"] - cube.latest(cube.paid)),
        sizes=sizes,
        groups=groups,
        late=model,
        thin=thin_volume(cube.by_origin(whole["ultimate"])),
        alternatives=np.zeros((len(position), 0)),
        has_error=observed,
        warnings=_warnings(cube, measure, groups, left_out[measure], observed),
    )


def _by_chain(cube: Cube, known: Known, left_out: Mask, tail: bool) -> Known:
    scale = known.sizes.index(cube.accident)
    chain = markov.estimate(cube, scale, left_out, tail)
    assert cube.states is not None
    now_open, seen = cube.latest(cube.states.open_claims), slice(cube.periods - 1)
    payments, variances = chain.project(np.c_[now_open, cube.claims - now_open], cube.age)
    note = "Reported claims follow a Markov chain between open and closed."
    if not tail:
        note += " Without a tail, claims still open at the longest delay cost nothing more."
    unseen = ~(links(cube.paid)[2] & ~left_out[:, 1:]).any(axis=0)
    steps = unseen[: cube.age[now_open > 0].max(initial=0)].sum()
    warning = f"{steps} steps of the Markov chain are not observed, and copy their neighbours."
    return replace(
        known,
        warnings=(*known.warnings, warning) if steps else known.warnings,
        payments=scale[:, None] * payments,
        mse=scale**2 * variances.sum(axis=1),
        one_year=scale**2 * variances[:, : 12 // cube.calendar.months].sum(axis=1),
        notes=(note,),
        diagnostics={
            "closing_probability": by_delay(1 - chain.opens[seen, 0]),
            "reopening_probability": by_delay(chain.opens[seen, 1]),
            "payment_per_open_claim": by_delay(chain.mean[seen, 0]),
            "payment_per_closed_claim": by_delay(chain.mean[seen, 1]),
        },
    )


def _timed(cube: Cube, groups: list[Group], reserve: Vector) -> Matrix:
    weights = _joined(groups, [g.timing.after(cube.age[g.rows]) for g in groups])
    return spread(reserve, np.maximum(weights, 0.0), 12 // cube.calendar.months)


def _joined(groups: list[Group], parts: list[Matrix]) -> Matrix:
    """The groups' rows in the order of the cube's cohorts."""
    if parts[0].ndim > 1:
        parts = [widen(part, max(part.shape[1] for part in parts)) for part in parts]
    order = np.concatenate([np.flatnonzero(group.rows) for group in groups])
    return np.concatenate(parts)[np.argsort(order)]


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
