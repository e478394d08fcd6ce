"""Meyers' (2019) integrated paid and incurred model."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from runoff.models.bayes.cumulative.ccl import CorrelatedChainLadder
from runoff.models.bayes.cumulative.csr import ChangingSettlementRate
from runoff.models.bayes.cumulative.lognormal_rows import Part
from runoff.models.bayes.model import Setup
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Measure, Triangle

PINNED = 0.001
"""The prior standard deviation that holds the first origin's level at logelr."""


class IntegratedPaidIncurred(ChangingSettlementRate, CorrelatedChainLadder):
    """`csr` on paid and `ccl` on incurred, with the same levels and the second edition's priors."""

    logelr_sd: float = Field(default=10**0.5, gt=0)
    """Prior standard deviation of the log loss ratio."""
    beta_sd: float = Field(default=10**0.5, gt=0)
    """Prior standard deviation of each beta, the log of the share developed at an age."""
    rho_shape: float = Field(default=2.0, ge=1)
    """The prior of rho is 2 Beta(shape, shape) - 1: uniform at 1, and nearer zero above."""

    usual_measure: ClassVar[Measure] = "paid"  # Or the base of `ccl` would make it incurred.
    suffixes: ClassVar[tuple[str, ...]] = ("_paid", "_incurred")

    def parts(self, measure: Measure) -> tuple[Part, ...]:
        return Part("paid", paced=True, free_last=True), Part("incurred", correlated=True)

    def alpha_sds(self, origins: int) -> Vector:
        return np.append(PINNED, super().alpha_sds(origins - 1))

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        if len(triangle.measures) < 2:
            lacking, alternative = ("paid", "ccl") if triangle.paid is None else ("incurred", "csr")
            raise Refusal(
                f"This model fits paid and incurred together, and there are no {lacking} amounts. "
                f"Supply them, or use {alternative}."
            )
        return super().set_up(triangle, measure)
