"""Meyers' (2015) correlated chain ladder."""

from pydantic import Field

from runoff.models.bayes.cumulative.lcl import LeveledChainLadder
from runoff.models.bayes.cumulative.lognormal_rows import Part
from runoff.models.bayes.sampler.native import Problem, Tensor
from runoff.models.core.triangle import Measure


class CorrelatedChainLadder(LeveledChainLadder):
    """A cell's log mean moves by rho times the residual of the origin before, at the same age.

    Where that origin has no usable cell, its residual is unknown, and is integrated out.
    """

    rho_shape: float = Field(default=1.0, ge=1)
    """The prior of rho is 2 Beta(shape, shape) - 1: uniform at 1, and nearer zero above."""

    def parts(self, measure: Measure) -> tuple[Part, ...]:
        return (Part(measure, correlated=True),)

    def extra_parameters(self) -> Problem:
        inherited = super().extra_parameters()
        data = {**inherited.data, "rho_shape": self.rho_shape}
        return Problem(data, {}, {**inherited.start, "rho": (0.0, 0.5)})

    @classmethod
    def decorrelate(cls, data: dict[str, Tensor], design: Tensor) -> tuple[Tensor, Tensor]:
        """e[w] is the sum over k of (-rho)^k * (log C - alpha - beta)[w - k]."""
        import pymc as pm
        import pytensor.tensor as pt

        rho = pm.Uniform("rho", -1, 1)
        pm.Potential("rho_prior", (data["rho_shape"] - 1) * pt.log1p(-(rho**2)))
        powers = (-rho) ** data["lags"]
        betas = (data["earlier_betas"] * powers).sum(axis=1)
        logs = (data["earlier_logs"] * powers).sum(axis=1)
        return (design * powers)[:, 0].inc(betas), data["response"] + logs
