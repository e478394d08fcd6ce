"""What the families do alike as they make a triangle ready for the sampler."""

import numpy as np

from runoff.models.core.arrays import Array, Mask
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle


def rounded(values: Array) -> Array:
    """To seven decimals, so that a change of unit leaves the sampler the very same numbers."""
    return np.round(values, 7) + 0.0  # Adding zero turns -0.0 into 0.0.


def no_business(triangle: Triangle, origins: Mask) -> tuple[str, ...]:
    """The warning, if there are such origins, that they are not projected."""
    if not origins.any():
        return ()
    names = listing(np.array(triangle.origins)[origins].tolist())
    return (
        f"There is neither volume nor a loss for {names}, which is taken for no business: nothing "
        "is projected there.",
    )
