"""A model's gross reserve as draws of single claims, and what falls in each layer.

The claims' own histories give the spread, and the model gives the level: the draws of each origin
average to its reserve. An origin here is one of a class of claims, such as a region. A line
without segments has one class.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from runoff.models.core.arrays import Array, Integers, Mask, Matrix, Vector, ratio
from runoff.models.reinsurance.layers import Layer

MOST_SCALE = 3.0
"""An origin's open claims are scaled by at most this times the factor of their whole class."""
MOST_UNREPORTED = 500
"""Of an origin's unreported claims, at most about this many are drawn. They stand for the rest."""


def number_of_draws(open_claims: int) -> int:
    """Many claims average out, and so need fewer draws."""
    return int(np.clip(4_000_000 // max(open_claims, 1), 100, 4_000))


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """What the claims of one class may yet cost, before any model is heard."""

    origin: Integers
    """Each open claim's origin."""
    paid: Vector
    payments: Matrix
    """The future payments by open claim and draw."""
    is_held: Mask
    """Whether the claim is held at its case estimate, as an excluded one is."""
    unreported: Vector
    """The expected number of unreported claims, by origin."""
    sizes: Vector
    """A sample of their cost."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Gross:
    """A model's result for one class, by origin."""

    reserve: Vector
    ibnr: Vector
    """The part of `reserve` that is known to be for unreported claims."""
    has_parts: Mask
    """Whether `ibnr` is all of that part. If not, it is an amount on top, or zero."""
    kept: Vector
    """The share that the quota share leaves, to which the layers apply."""
    kept_se: float | None
    """The standard error of the total of `kept` times `reserve`."""


def draw_reserves(
    outlook: Outlook, gross: Gross, layers: Sequence[Layer], seed: int
) -> tuple[Vector, Array]:
    """Draws of the total reserve after the quota share, and of its part in each layer.

    The second is by layer, origin and draw, before the aggregate terms. Where the model's standard
    error is more than the claims' own randomness, one lognormal factor on all of them supplies
    the rest. The same seed gives each class the same ranks of that factor.
    """
    origins, draws = len(gross.reserve), outlook.payments.shape[1]
    scale, unreported = _levels(outlook, gross)
    factor = _common_factor(outlook, gross, scale, unreported)
    total, in_layers = np.zeros(draws), np.zeros((len(layers), origins, draws))
    for origin, kept in enumerate(gross.kept):
        claims = outlook.origin == origin
        paid = kept * outlook.paid[claims, None]
        # The factor is to leave the origin's mean as it is, also in a finite sample.
        developing = outlook.payments[claims & ~outlook.is_held].sum(axis=0)
        drift = np.clip(ratio(developing @ factor, developing.sum(), 1.0), 0.8, 1.25)
        scales = np.where(outlook.is_held[claims, None], 1.0, scale[origin] * factor / drift)
        payments = kept * scales * outlook.payments[claims]
        total += payments.sum(axis=0)
        for index, layer in enumerate(layers):
            in_layer = layer.of_claims(paid + payments) - layer.of_claims(paid)
            in_layers[index, origin] = in_layer.sum(axis=0)
        if unreported[origin] > 0 and kept > 0 and outlook.sizes.any():
            rng = np.random.default_rng([seed, origin])
            sums = _draw_unreported(
                kept * unreported[origin], kept * outlook.sizes, factor, layers, rng
            )
            total += sums[0]
            in_layers[:, origin] += sums[1:]
    return total - total.mean() + gross.kept @ gross.reserve, in_layers


def _levels(outlook: Outlook, gross: Gross) -> tuple[Vector, Vector]:
    """By origin, the factor on the open claims' payments, and the cost of unreported claims.

    A model without parts has one factor for both. What the open claims cannot bear, such as the
    tail of an old origin, counts as unreported. A negative reserve belongs to no claim.
    """
    means = outlook.payments.mean(axis=1)
    held, known = (
        np.bincount(outlook.origin, means * is_counted, len(gross.reserve))
        for is_counted in (outlook.is_held, ~outlook.is_held)
    )
    first_figure = known + np.where(gross.has_parts, 0, outlook.unreported * outlook.sizes.mean())
    to_share = np.maximum(gross.reserve - held - np.maximum(gross.ibnr, 0), 0)
    is_scaled = first_figure > 0
    overall = to_share[is_scaled].sum() / first_figure[is_scaled].sum() if is_scaled.any() else 1
    scale = np.minimum(ratio(to_share, first_figure), MOST_SCALE * overall)
    scale = np.where(is_scaled, scale, 1.0)
    return scale, np.maximum(gross.reserve - held - scale * known, 0)


def _common_factor(outlook: Outlook, gross: Gross, scale: Vector, unreported: Vector) -> Vector:
    """Draws with mean 1 and variance (se^2 - V) / (mean^2 + V), for the claims' own variance V."""
    weights = (gross.kept * scale)[outlook.origin] * ~outlook.is_held
    mean = weights @ outlook.payments.mean(axis=1) + gross.kept @ unreported
    variance = weights**2 @ outlook.payments.var(axis=1)
    if outlook.sizes.any():  # Compound Poisson.
        variance += gross.kept**2 @ unreported * (outlook.sizes**2).mean() / outlook.sizes.mean()
    draws, lacking = outlook.payments.shape[1], (gross.kept_se or 0.0) ** 2 - variance
    if lacking <= 0 or mean <= 0:
        return np.ones(draws)
    scores = np.array([NormalDist().inv_cdf((rank + 0.5) / draws) for rank in range(draws)])
    factor = np.exp(scores * np.sqrt(np.log1p(min(float(lacking / (mean**2 + variance)), 1.0))))
    return np.asarray(factor / factor.mean())


def _draw_unreported(
    cost: float, sizes: Vector, factor: Vector, layers: Sequence[Layer], rng: np.random.Generator
) -> Matrix:
    """Draws of a Poisson number of claims: a row for their sum, and one for that in each layer."""
    expected = cost / sizes.mean()
    sampled = min(expected, MOST_UNREPORTED)
    draw = np.repeat(np.arange(len(factor)), rng.poisson(sampled, len(factor)))
    claims = rng.choice(sizes, len(draw)) * factor[draw]
    amounts = [claims, *(layer.of_claims(claims) for layer in layers)]
    sums = np.array([np.bincount(draw, amount, len(factor)) for amount in amounts], float)
    if not sums[0].any():
        return sums
    sums *= cost / sums[0].mean()
    # A sample of the claims varies more than all of them would.
    centre = sums.mean(axis=1, keepdims=True) * factor
    return np.asarray(centre + (sums - centre) * np.sqrt(sampled / expected))
