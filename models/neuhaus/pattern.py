"""A development pattern with a tail that decays geometrically (Neuhaus 4.12)."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Integers, Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.development.patterns import bridged_links, developed

SLOWEST_DECAY = 0.6
"""A year of the tail is at most this share of the year before, whatever the data show."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """The cumulative share of the ultimate that is developed at each delay. It ends at 1."""

    reached: Vector
    observed: int
    """How many of the delays lie within the data."""

    @property
    def increments(self) -> Vector:
        return np.diff(self.reached, prepend=0.0)

    @property
    def factors(self) -> Vector:
        """The link ratios from each delay to the next."""
        return ratio(self.reached[1:], self.reached[:-1], otherwise=1.0)

    @property
    def tail(self) -> float:
        """The share of the ultimate that lies beyond the observed delays."""
        return float(1 - self.reached[self.observed - 1])

    def at(self, delays: Integers | int) -> Vector:
        return np.asarray(self.reached[np.minimum(delays, len(self.reached) - 1)])

    def after(self, delays: Integers) -> Matrix:
        """The increments that follow each of `delays`, by future period."""
        increments = self.increments
        ahead = np.arange(1, max(len(increments), 2))
        return np.asarray(np.pad(increments, (0, len(increments)))[delays[:, None] + ahead])


def by_delay(values: Vector) -> dict[str, float]:
    return {str(delay): float(value) for delay, value in enumerate(values)}


def split(positions: Matrix, left_out: Mask) -> tuple[Matrix, Integers]:
    """Cut the rows before each cell that is `left_out`, so that no link ratio ends there.

    Returns the pieces, and the row that each comes from.
    """
    piece, seen = left_out.cumsum(axis=1), ~np.isnan(positions)
    if not piece.any():
        return positions, np.arange(len(positions))
    width = positions.shape[1] + 1
    keys, cells = np.unique(np.nonzero(seen)[0] * width + piece[seen], return_counts=True)
    row, number = np.divmod(keys[cells > 1], width)
    return np.where(piece[row] == number[:, None], positions[row], np.nan), row


def unsupported(positions: Matrix, left_out: Mask, name: str) -> list[str]:
    """Refuse if exclusions leave a step without movements; if only the last steps, warn."""
    if not left_out.any():
        return []
    had_movements, has_movements = (
        bridged_links(p)[2].any(axis=0) for p in (positions, split(positions, left_out)[0])
    )
    lost = np.flatnonzero(had_movements & ~has_movements)
    if lost.size == 0:
        return []
    text = f"No movement is left for the {name} pattern from delay {lost[0]}"
    if has_movements[lost[0] :].any() or not has_movements.any():
        raise Refusal(f"{text} to the next. Exclude less, or raise last.")
    return [f"{text} on, so it shows no development from there to the longest delay."]


def with_tail(shares: Vector, tail: float, decay: float) -> Pattern:
    """Extend `shares` of the last observed position by a further `tail` times that position.

    The tail's increments fall by the factor `decay` each period, and end at 1% of the first.
    """
    if tail == 0:
        return Pattern(shares, len(shares))
    length = max(int(np.ceil(np.log(0.01) / np.log(decay))), 1) if decay > 0 else 1
    steps = np.cumsum(decay ** np.arange(length))
    return Pattern(np.append(shares, 1 + tail * steps / steps[-1]) / (1 + tail), len(shares))


def extrapolate(positions: Matrix, months: int, least_volume: float = 0.0) -> tuple[float, float]:
    """The tail and its decay per period, from a geometric curve through the later increments.

    The curve is fitted to the later half of the delays by the Poisson likelihood equations, which
    weight each delay by its volume and accept zero and negative increments. Bisection finds the
    decay at which the fitted increments, volume * a * decay^delay, have the observed mean delay.
    The tail is the sum of the rest of that series, as a share of the last observed position.
    """
    before, after, _ = bridged_links(positions)
    volume = ratio(before.sum(axis=0), developed(positions, least_volume)[:-1])
    # The last steps are ignored if only a few old claims have taken them.
    steps = 1 + np.flatnonzero(volume > least_volume / 2).max(initial=-1)
    later = slice(steps // 2, steps)
    change, volume = (after - before).sum(axis=0)[later], np.maximum(volume[later], 0.0)
    slowest = SLOWEST_DECAY ** (months / 12)
    if change.sum() <= 0 or np.count_nonzero(volume) < 2:
        return 0.0, slowest
    delay = np.arange(len(change))
    mean_delay = change @ delay / change.sum()
    low, high = 0.0, slowest
    for _ in range(60):
        decay = (low + high) / 2
        fitted = volume * decay**delay
        low, high = (decay, high) if fitted @ delay < mean_delay * fitted.sum() else (low, decay)
    return float(ratio(change.sum(), fitted.sum()) * decay ** len(delay) / (1 - decay)), decay
