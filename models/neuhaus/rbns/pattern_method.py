"""The book's method: each cohort is projected by a pattern, with the error of `formulas`."""

import numpy as np

from runoff.models.core.arrays import Mask, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import bridged_steps, links, low_volume_threshold
from runoff.models.neuhaus import development
from runoff.models.neuhaus.development import Group
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.pattern import split, unsupported
from runoff.models.neuhaus.rbns import formulas
from runoff.models.neuhaus.rbns.prediction import (
    ReportedClaims,
    claim_sizes,
    join_fields,
    spread_as_paid,
)

FEW_CLAIMS = 200


def predict(
    cube: Cube, measure: Measure, choices: NeuhausOptions, left_out: dict[Measure, Mask]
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
    all_cohorts = formulas.Cohorts(cube.claims, cube.age, latest, xi, variance)
    model_class = formulas.Revisions if measure == "incurred" else formulas.Dirichlet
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
                "one_year_mse": model.result_variance(cohorts, cube.calendar.periods_a_year),
                "development": prediction.level[:, None] * pattern.after(cohorts.age),
                "residuals": np.where(excluded[:, 1:], np.nan, residuals),
                "residual_variances": model.step_variances(cohorts)[:, : cube.periods - 1],
                "ultimate_by_age": ratio(history, pattern.reached[: cube.periods]),
                "movement_weights": (links(history)[2] & ~excluded[:, 1:]).astype(float),
            }
        )
    fields = join_fields(groups, fields_by_group)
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
