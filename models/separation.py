"""The public home of `price_index`."""

from runoff.models.regression.separation import price_index

__all__ = ["price_index"]
