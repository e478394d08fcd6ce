"""Meyers' (2015) changing settlement rate model."""

from pydantic import Field

from runoff.models.bayes.lognormal import CumulativeLognormal
from runoff.models.bayes.native import Problem, Tensor


class ChangingSettlementRate(CumulativeLognormal):
    """Each year's origin has 1 - gamma times the betas of the year before."""

    gamma_sd: float = Field(default=0.05, gt=0, le=0.2)
    """Prior standard deviation of gamma, the yearly speed-up in settlement, whose mean is zero."""

    @classmethod
    def pace(cls, data: dict[str, Tensor]) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        gamma = pm.Normal("gamma", 0, data["gamma_sd"])
        return pt.exp(data["years"] * pt.log1p(-gamma))

    def own_parameters(self) -> Problem:
        return Problem({"gamma_sd": self.gamma_sd}, {}, {"gamma": (0.0, self.gamma_sd / 2)})
