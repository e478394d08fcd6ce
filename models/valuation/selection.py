"""The actuary's selections by origin: the weights of the models, and management adjustments."""

from collections.abc import Iterable, Sequence

import numpy as np

from runoff.models.core.arrays import Mask, Vector, ratio


def weights_by_origin[Member](
    members: Sequence[Member],
    selections: Iterable[tuple[Mask, Sequence[tuple[Member, float]]]],
    origin_count: int,
) -> dict[Member, Vector]:
    """Each member's weight in each origin. The weights of an origin add up to 1.

    A selection names some origins, and the members' shares in them. It replaces any earlier one
    for those origins. Where there is no selection, the first member has all the weight.
    """
    weights = {member: np.zeros(origin_count) for member in members}
    weights[members[0]] += 1
    for origins, shares in selections:
        for weight in weights.values():
            weight[origins] = 0.0
        total = sum(share for _, share in shares)
        for member, share in shares:
            weights[member][origins] += share / total
    return weights


def to_ultimate(ultimate: float, paid: Vector, reserve: Vector) -> Vector:
    """The adjustment by origin that takes the total to `ultimate`.

    What is unpaid goes to the origins by their reserves, or else by their payments.
    """
    sign = -1 if ultimate < 0 else 1
    sizes = sign * (reserve if (sign * reserve > 0.005).any() else paid)
    origins = np.arange(len(paid)) == 0 if (sizes <= 0).all() else sizes > 0
    return allocate_adjustment(ultimate - paid.sum(), origins, sizes) - reserve


def allocate_adjustment(amount: float, origins: Mask, reserve: Vector) -> Vector:
    """Spread a management adjustment over `origins`, in proportion to their positive reserves.

    If none of them has a positive reserve, it is spread evenly.
    """
    positive_reserve = np.maximum(reserve, 0.0) * origins
    shares = positive_reserve if positive_reserve.any() else origins
    return amount * ratio(shares, shares.sum())
