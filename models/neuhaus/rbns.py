"""Estimates the patterns and claim sizes of a cube, and predicts its reported claims by them."""

from dataclasses import dataclass

import numpy as np

from runoff.models.cube import Cube
from runoff.models.neuhaus import development, reported, severity
from runoff.models.neuhaus.pattern import Pattern
from runoff.models.patterns import bridged_steps
from runoff.models.refusal import Refusal
from runoff.models.triangle import Measure

FEW_CLAIMS = 200


@dataclass(frozen=True, eq=False)
class Known:
    """The reported claims, by cohort, and what they teach about claims yet to be reported."""

    prediction: reported.Prediction
    sizes: severity.Severity
    pattern: Pattern
    """Of the measure that was fitted."""
    timing: Pattern
    """Of the payments."""
    warnings: tuple[str, ...]
    has_error: bool


def fit(cube: Cube, measure: Measure, trend: float | None, tail: bool) -> Known:
    positions = cube.positions(measure)
    position, observed = cube.latest(positions), development.is_observed(cube, measure)
    if position.sum() <= 0:
        raise Refusal(f"Nothing is {measure} yet in total, so the size of a claim is unknown.")
    warnings = []
    if measure == "incurred":
        pattern = development.incurred_pattern(cube, tail)
        timing = development.payment_timing(cube, pattern)
        if not observed:
            warnings.append(
                "One extract shows no development: reported claims stand at their case "
                "estimates, and there is no standard error."
            )
    elif observed:
        pattern = timing = development.paid_pattern(cube, tail)
    else:
        raise Refusal(
            "One extract of payments shows no development. Add earlier extracts, or case "
            "estimates, at which the reported claims would then stand."
        )
    if steps := bridged_steps(positions):
        warnings.append(f"{steps} steps of the pattern are interpolated across unknown periods.")
    if cube.claims.sum() < FEW_CLAIMS:
        warnings.append(
            f"The patterns rest on {cube.claims.sum():.0f} claims only, so the standard error, "
            "which takes them as known, is far too small."
        )
    if pattern.tail > 0.1:
        warnings.append(f"{pattern.tail:.0%} of the {measure} pattern is extrapolated tail.")
    squares = cube.incurred_squares if measure == "incurred" else cube.paid_squares
    assert squares is not None
    sizes = severity.estimate(
        cube,
        position,
        cube.latest(squares),
        reached=np.maximum(pattern.reached[cube.age], 0.0),
        mature=timing.reached[cube.age] ** 2 + 1e-9,
        trend=trend,
    )
    xi = sizes.mean(cube.accident, cube.delay)
    cohorts = reported.Cohorts(cube.claims, cube.age, position, xi, sizes.variation * xi**2)
    if measure == "incurred":
        eta = reported.revision_variances(positions, cohorts, pattern)
        prediction = reported.from_incurred(cohorts, pattern, eta)
    else:
        kappa = reported.payment_dispersion(positions, cohorts, pattern)
        prediction = reported.from_payments(cohorts, pattern, kappa)
    return Known(prediction, sizes, pattern, timing, tuple(warnings), observed)
