"""A triangle's history as it would be under today's claims handling (Berquist and Sherman 1977).

"Today" at an age is the youngest origin that has reached it, which is the latest diagonal's. Those
cells are never changed. A cell whose counts are unknown cannot be restated, and becomes unknown.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.development.patterns import cumulative_factors, factors


@dataclass(frozen=True, eq=False)
class Settled:
    """The closed claims and payments by origin and age, at today's rates of settlement."""

    disposal: Vector
    """Today's closed over ultimate claims at each age, or NaN."""
    closed: Matrix
    paid: Matrix
    out_of_reach: Mask
    """The cells whose closed claims lie so far from the origin's own that they were held back."""


def todays_rows(cells: Matrix) -> Integers:
    """For each age, the row of the youngest origin that is known there."""
    return np.asarray(len(cells) - 1 - (~np.isnan(cells))[::-1].argmax(axis=0))


def todays(cells: Matrix, rows: Integers) -> Vector:
    return cells[rows, np.arange(len(rows))]


def at_todays_adequacy(
    case: Matrix, open_claims: Matrix, years: Vector, trend: float, restated_open: Matrix
) -> Matrix:
    """The case estimates: open claims * today's average at that age / (1 + trend)^(years before).

    `years` dates the origins. The averages are those of `open_claims`, and are multiplied by
    `restated_open`. An age at which no claim is open today has no average, and keeps its case
    estimates. So does a cell without an open claim.
    """
    rows = todays_rows(case + open_claims)
    average = ratio(todays(case, rows), todays(open_claims, rows), otherwise=np.nan)
    restated = restated_open * average * (1 + trend) ** (years[:, None] - years[rows])
    is_kept = np.isnan(average) | ((open_claims == 0) & (restated_open == 0))
    is_kept[rows, np.arange(len(rows))] = True
    return np.where(np.isnan(case + open_claims), np.nan, np.where(is_kept, case, restated))


def at_todays_settlement(paid: Matrix, reported: Matrix, closed: Matrix) -> Settled:
    """Give each origin today's disposal rates, closed / ultimate claims, and the payments for them.

    The ultimate number of claims is the chain ladder's. An age at which today's origin has no
    claims has no disposal rate, and stays as it is.
    """
    closed = np.where(np.isnan(paid + reported), np.nan, closed)
    last = todays_rows(closed.T)
    ultimate = todays(reported.T, last) * cumulative_factors(factors(reported))[last]
    rows = todays_rows(closed)
    disposal = ratio(todays(closed, rows), ultimate[rows], otherwise=np.nan)
    target = np.where(np.isnan(closed + disposal), closed, ultimate[:, None] * disposal)
    target = np.where(np.isclose(target, closed, rtol=1e-12, atol=0), closed, target)

    restated, out_of_reach = np.full_like(paid, np.nan), np.zeros(paid.shape, bool)
    for row, known in enumerate(~np.isnan(closed)):
        restated[row, known], out_of_reach[row, known] = _paid_at(
            target[row, known], closed[row, known], paid[row, known], from_start=known[0]
        )
    return Settled(disposal, target, restated, out_of_reach)


def _paid_at(target: Vector, closed: Vector, paid: Vector, from_start: bool) -> tuple[Vector, Mask]:
    """What one origin had paid when its `closed` claims numbered `target`, and if out of reach.

    Between two of its ages, paid = a exp(b closed), or a straight line if either amount is not
    above zero. Counts can stand still or fall, so of the periods that pass the target, the nearest
    to the cell's own age is taken. Outside the counts observed, the first or last period in which
    claims closed is continued, for at most its own length. Before the first age of all there is no
    such limit, as the curve lies between zero and the first amount.
    """
    moves = np.flatnonzero(np.diff(closed))
    if not (rises := moves[closed[moves + 1] > closed[moves]]).size:
        rises = moves
    if not moves.size:
        return paid, target != closed
    shares = (target[:, None] - closed[moves]) / np.diff(closed)[moves]
    passes = (shares >= 0) & (shares <= 1)
    distance = np.where(passes, abs(moves + shares - np.arange(len(paid))[:, None]), np.inf)
    is_inside, is_below = passes.any(axis=1), target < closed.min()
    outer = np.where(is_below, rises[0], rises[-1])
    period = np.where(is_inside, moves[distance.argmin(axis=1)], outer)

    before, after = paid[period], paid[period + 1]
    share = (target - closed[period]) / (closed[period + 1] - closed[period])
    is_positive = (before > 0) & (after > 0)
    is_early = is_below & from_start
    is_bounded = is_early & is_positive & (after >= before) & (closed[period + 1] > closed[period])
    limited = np.where(is_bounded, share, share.clip(-1, 2))
    growth = np.where(is_positive, ratio(after, before), 1.0)
    restated = np.where(is_positive, before * growth**limited, before + limited * (after - before))
    restated = np.where(is_early & ~is_bounded, paid[0] * ratio(target, closed[0]), restated)
    is_changed = target != closed
    return np.where(is_changed, restated, paid), is_changed & ~is_early & (limited != share)


def severity_trend(settled: Settled, years: Vector) -> float | None:
    """The yearly growth of the payments per closed claim, or None if no age has two to compare.

    It is the slope of log(paid / closed) on the origins' dates, with a level for each age and
    weighted by the closed claims. The origins are compared at equal disposal rates, because the
    claims that close later are larger. The case estimates have no part in it.
    """
    usable = (settled.paid > 0) & (settled.closed > 0) & ~settled.out_of_reach
    weights = np.where(usable, settled.closed, 0.0)
    logs = np.log(np.where(usable, ratio(settled.paid, settled.closed), 1.0))
    centred = years[:, None] - ratio(years @ weights, weights.sum(axis=0))
    if usable.sum(axis=0).max() < 2:
        return None
    return float(np.expm1((weights * centred * logs).sum() / (weights * centred**2).sum()))
