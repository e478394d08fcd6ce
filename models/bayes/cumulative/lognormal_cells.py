"""What a log model of cumulative amounts can use of a triangle."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix
from runoff.models.core.errors import Refusal
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle


@dataclass(frozen=True)
class UsableCells:
    logs: Matrix
    """The log amounts by origin and age, up to the last age with a usable one; NaN if not used."""
    degrees: int
    """The degrees of freedom: the number of cells less the levels of their origins and ages."""
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def used(self) -> Mask:
        return ~np.isnan(self.logs)

    @property
    def fitted(self) -> Mask:
        """The origins that have a usable cell."""
        return np.asarray(self.used.any(axis=1))


def usable_cells(triangle: Triangle, measure: Measure) -> UsableCells:
    """The cells above zero that can be compared with each other, or a refusal if too few can."""
    amounts = triangle.amounts(measure)
    positive = amounts > 0
    if not positive.any():
        raise Refusal(f"No {measure} amount is above zero, so a log model has nothing to fit.")
    if positive.sum(axis=1).max() < 2:
        raise Refusal(
            f"No origin has {measure} amounts above zero at two ages, so development cannot be "
            "told from the size of the origins. Add earlier valuations."
        )
    used = _largest_linked(positive)
    origins, ages = used.any(axis=1), np.flatnonzero(used.any(axis=0))
    levels = origins.sum() + len(ages) - 1
    degrees = used.sum() - levels
    if degrees < 1:
        raise Refusal(
            f"The {used.sum()} usable {measure} amounts only just fix the levels of the origins "
            "and ages, and leave none to measure the error. Add valuations, or use chain-ladder."
        )

    warnings: list[str] = []
    doubts: list[str] = []
    if (amounts <= 0).any():
        warnings.append(
            f"Amounts at or below zero are treated as unobserved: {_named(triangle, amounts <= 0)}."
        )
    apart = positive & ~used
    if apart.any():
        warnings.append(
            "Amounts that share neither an origin nor an age with the rest are treated as "
            f"unobserved: {_named(triangle, apart)}."
        )
    if ages[-1] < len(triangle.ages) - 1:
        (doubts if apart[:, ages[-1] :].any() else warnings).append(
            f"No usable amount is older than {triangle.ages[ages[-1]]} months, so nothing is "
            "developed beyond that age."
        )
    logs = np.log(np.where(used, amounts, np.nan))[:, : ages[-1] + 1]
    return UsableCells(logs, int(degrees), tuple(warnings), tuple(doubts))


def residual_variance(logs: Matrix) -> float:
    """The variance of the logs about a level for each origin plus one for each age."""
    w, d = np.nonzero(~np.isnan(logs))
    design = np.hstack([np.eye(logs.shape[0])[w], np.eye(logs.shape[1])[d]])
    levels, _, rank, _ = np.linalg.lstsq(design, logs[w, d], rcond=1e-9)
    return float(np.sum((logs[w, d] - design @ levels) ** 2) / (len(w) - rank))


def _largest_linked(cells: Mask) -> Mask:
    """The largest group of cells that are joined through shared origins and ages.

    The data say nothing of one group's level against another's.
    """
    largest, remaining = np.zeros_like(cells), cells.copy()
    while remaining.any():
        group = remaining & (np.arange(len(remaining)) == np.argmax(remaining.any(axis=1)))[:, None]
        while (grown := remaining & (group.any(axis=0) | group.any(axis=1)[:, None]))[~group].any():
            group = grown
        largest, remaining = group if group.sum() > largest.sum() else largest, remaining & ~group
    return largest


def _named(triangle: Triangle, cells: Mask) -> str:
    return listing(
        [f"{triangle.origins[w]} at {triangle.ages[d]} months" for w, d in np.argwhere(cells)]
    )
