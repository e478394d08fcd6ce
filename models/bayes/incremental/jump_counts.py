"""A triangle as the over-dispersed Poisson model sees it: movements, in units of the dispersion.

A movement runs from one observed cell of an origin to the next. Across unknown cells it spans
several ages, and is still over-dispersed Poisson.
"""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.development.patterns import developed, movements

LEAST_DISPERSION = 1e-7
"""As a share of all the amounts. Data that fit exactly would otherwise have none."""

OTHERS = "Use mack, shifted-lognormal or sign-mixture."


@dataclass(frozen=True)
class PaymentCounts:
    """Movements over the dispersion. Those of different origins over the same ages are added up."""

    spans: Mask
    """The ages that each span covers."""
    moved: Vector
    """The count in each span."""
    members: Mask
    """Which origins (columns) have a movement over each span."""
    totals: Vector
    """The latest count of each origin."""
    dispersion: float
    degrees: int
    """The degrees of freedom behind the dispersion."""
    pattern: Vector
    """The chain ladder's share of each age."""

    @property
    def elapsed(self) -> Mask:
        """The ages that each origin has been through."""
        return np.asarray(self.members.T @ self.spans)

    def terms(self) -> tuple[Mask, Vector]:
        """Spans and weights such that the log likelihood is sum(weight * log(span @ exp(beta))).

        With a flat prior on its log level integrated out, an origin's movements are multinomial.
        """
        spans, which = np.unique(np.vstack([self.spans, self.elapsed]), axis=0, return_inverse=True)
        return spans, np.asarray(np.bincount(which, np.r_[self.moved, -self.totals]), float)


def net_of_falls(amounts: Matrix) -> Matrix:
    """Move the movements of any span that adds up to a fall into the same origins' previous ones.

    The likelihood takes negative cells, but has no maximum if a whole age is negative.
    """
    amounts = amounts.copy()
    origin, first, last = movements(amounts)
    for start, end in sorted(set(zip(first, last, strict=True)), key=lambda span: -span[1]):
        rows = origin[(first == start) & (last == end)]
        if start == 0 and amounts[rows, end].sum() < 0:
            raise Refusal(f"The amounts at the earliest ages add up to less than zero. {OTHERS}")
        if start > 0 and (amounts[rows, end] - amounts[rows, start - 1]).sum() < 0:
            amounts[rows, start - 1] = amounts[rows, end]
    return amounts


def count(amounts: Matrix) -> PaymentCounts:
    """From cumulative amounts, net of falls, of origins whose latest amounts add up to 1."""
    origin, first, last = movements(amounts)
    padded = np.pad(amounts, [(0, 0), (1, 0)])
    moved = padded[origin, last + 1] - padded[origin, first]
    ends, span = np.unique(np.c_[first, last], axis=0, return_inverse=True)
    ages = np.arange(amounts.shape[1])
    spans = (ends[:, :1] <= ages) & (ages <= ends[:, 1:])
    members = np.zeros((len(spans), len(amounts)), bool)
    members[span, origin] = True

    pattern = np.maximum(np.diff(developed(amounts), prepend=0.0), 0.0)
    totals, reached = np.bincount(origin, moved), (members.T @ spans) @ pattern
    if reached.min() < 1e-9:
        raise Refusal(
            "A young origin has losses at an age where the older ones had none, so its level "
            "cannot be told. Use csr."
        )
    level = totals / reached
    mean = level[origin] * (spans @ pattern)[span]
    # Where rises and falls cancel, the variance follows the gross movement and not the net.
    falls = ratio(np.bincount(span, np.maximum(-moved, 0.0)), members @ level)
    variance = mean + 2 * level[origin] * falls[span]
    varies = variance > 1e-12
    shares = min(len(set(span[varies])), int(spans[span[varies]].any(axis=0).sum()))
    degrees = int(varies.sum() - (len(amounts) + shares - 1))
    if degrees < 1:
        raise Refusal(
            "The movements only just fix the levels of the origins and ages, and leave none to "
            "measure the dispersion. Add valuations, or use chain-ladder."
        )
    pearson = ((moved - mean)[varies] ** 2 / variance[varies]).sum() / degrees
    dispersion = max(float(pearson), LEAST_DISPERSION)
    by_span = np.maximum(np.bincount(span, moved), 0.0)
    return PaymentCounts(
        spans, by_span / dispersion, members, totals / dispersion, dispersion, degrees, pattern
    )
