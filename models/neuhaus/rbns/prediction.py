"""The prediction of the reported claims, and the steps that every method of making it shares."""

from dataclasses import dataclass, field, replace

import numpy as np

from runoff.models.core.arrays import Matrix, Vector, widen
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Diagnostics
from runoff.models.core.triangle import Measure
from runoff.models.development.patterns import spread
from runoff.models.neuhaus import severity
from runoff.models.neuhaus.development import Group
from runoff.models.neuhaus.options import NeuhausOptions
from runoff.models.neuhaus.rbns import formulas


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
    late_model: formulas.Revisions | formulas.Dirichlet
    """The book's model of that last group, to which all unreported claims will belong."""
    has_error: bool
    """False with a single extract, which shows no development and so gives no standard error."""
    warnings: tuple[str, ...]
    step_error_scale: float = 1.0
    """The patterns' estimation error, as a multiple of what `ultimate_by_age` shows."""
    future_change: FutureChange = field(default_factory=FutureChange)
    notes: tuple[str, ...] = ()
    diagnostics: Diagnostics = field(default_factory=dict)


def with_payments(
    cube: Cube, measure: Measure, reported: ReportedClaims, payments: Matrix
) -> ReportedClaims:
    """Replace the future payments, and the ultimate, development and tail that follow from them.

    Reported cost moves to the new ultimate as the claims are paid.
    """
    ultimate = cube.latest(cube.paid) + payments.sum(axis=1)
    movements = payments
    if measure == "incurred":
        ibner = ultimate - cube.latest(cube.positions(measure))
        movements = spread(ibner, abs(payments), cube.calendar.periods_a_year)
    in_tail = cube.age[:, None] + np.arange(1, movements.shape[1] + 1) >= cube.periods
    tail = (movements * in_tail).sum(axis=1)
    return replace(reported, payments=payments, ultimate=ultimate, development=movements, tail=tail)


def claim_sizes(
    cube: Cube,
    measure: Measure,
    groups: list[Group],
    choices: NeuhausOptions,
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
    return spread(amount, np.maximum(weights, 0.0), cube.calendar.periods_a_year)


def join_fields(groups: list[Group], by_group: list[dict[str, Matrix]]) -> dict[str, Matrix]:
    return {name: _join_rows(groups, [fields[name] for fields in by_group]) for name in by_group[0]}


def _join_rows(groups: list[Group], by_group: list[Matrix]) -> Matrix:
    """Stack an array of each group into one, in the order of the cube's cohorts."""
    if by_group[0].ndim > 1:
        width = max(rows.shape[1] for rows in by_group)
        by_group = [widen(rows, width) for rows in by_group]
    order = np.concatenate([np.flatnonzero(group.rows) for group in groups])
    return np.concatenate(by_group)[np.argsort(order)]
