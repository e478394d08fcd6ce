"""A prior loss ratio as an average of past origins' chain-ladder ultimates over their premium."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.options import Options, Span, no_effect
from runoff.models.core.triangle import Triangle


class PastUltimates(Options):
    """The option `prior_from`: which origins are averaged, and how. The keys apply in this order.

    The average alone is short for the table: `"simple"` means `{average = "simple"}`.
    """

    origins: Span | None = None
    """Only the origins in this period or range. By default, all."""
    developed: float = Field(default=0.0, ge=0, le=1)
    """Only the origins that have developed at least this share of their ultimate, such as 0.5."""
    years: int | None = Field(default=None, ge=1)
    """Only the latest so many years of those."""
    drop_high: int = Field(default=0, ge=0)
    """Without so many origins with the highest trended and on-levelled loss ratios."""
    drop_low: int = Field(default=0, ge=0)
    """Without so many with the lowest."""
    average: Literal["volume", "simple", "used-up"] = "volume"
    """The weights: on-level premium; equal; or that premium times the share developed, as in Cape
    Cod.
    """

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, value: Any) -> Any:
        return {"average": value} if isinstance(value, str) else value

    def chosen(self, triangle: Triangle, rate: Vector, developed: Vector) -> Mask:
        """The origins that are averaged. `developed` is zero where an origin has no own `rate`."""
        chosen = (developed > 0) & (developed >= self.developed - 1e-9)
        if self.developed and not chosen.any():
            raise Refusal(
                f"prior_from leaves no origin to average: none has developed more than "
                f"{developed.max():.0%}, as what a tail replaces does not count. Lower "
                "prior_from.developed, or give a loss_ratio."
            )
        if self.origins:
            chosen &= triangle.matching(self.origins)
        if self.years and chosen.any():
            chosen &= triangle.starts > triangle.starts[chosen][-1] - 12 * self.years
        ranked = np.flatnonzero(chosen)[np.argsort(rate[chosen], kind="stable")]
        if len(ranked) <= self.drop_high + self.drop_low:
            raise Refusal(
                f"prior_from leaves no origin to average: {len(ranked)} of {len(rate)} are in its "
                "range and developed enough, before any is dropped. Widen it, or give a loss_ratio."
            )
        return np.isin(np.arange(len(rate)), ranked[self.drop_low : len(ranked) - self.drop_high])

    def weights(self, volume: Vector, developed: Vector) -> Vector:
        """Each origin's weight, if it is chosen."""
        if self.average == "simple":
            return np.ones_like(volume)
        return volume * developed if self.average == "used-up" else volume

    def idle_keys(self, triangle: Triangle, rate: Vector, developed: Vector) -> Iterator[str]:
        """A warning for each key that leaves out no origin."""
        chosen = self.chosen(triangle, rate, developed)
        for key in self.changed("developed", "years"):
            without = self.model_copy(update={key: type(self).model_fields[key].default})
            if (without.chosen(triangle, rate, developed) == chosen).all():
                yield no_effect(f"prior_from.{key}", "it leaves out no origin")
