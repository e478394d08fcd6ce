"""Meyers' (2015) changing settlement rate model."""

from pydantic import Field

from runoff.models.bayes.cumulative.lognormal import CumulativeLognormal
from runoff.models.bayes.cumulative.lognormal_rows import Part
from runoff.models.bayes.sampler.native import Problem, Tensor
from runoff.models.core.triangle import Measure


class ChangingSettlementRate(CumulativeLognormal):
    """Each year's origin has 1 - gamma times the betas of the year before."""

    gamma_sd: float = Field(default=0.05, gt=0, le=0.2)
    """Prior standard deviation of gamma, the yearly speed-up in settlement, whose mean is zero."""

    def parts(self, measure: Measure) -> tuple[Part, ...]:
        return (Part(measure, paced=True),)

    @classmethod
    def pace(cls, data: dict[str, Tensor]) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        gamma = pm.Normal("gamma", 0, data["gamma_sd"])
        return pt.exp(data["years"] * pt.log1p(-gamma))

    def extra_parameters(self) -> Problem:
        inherited = super().extra_parameters()
        data = {**inherited.data, "gamma_sd": self.gamma_sd}
        return Problem(data, {}, {**inherited.start, "gamma": (0.0, self.gamma_sd / 2)})
