"""Duah's (2016) over-dispersed Poisson model, whose log pattern is a line with optional bends.

    increment[w, d] ~ ODP(level[w] * exp(beta[d]), dispersion)     beta[first] = 0
    beta[d] - 2 beta[d - 1] + beta[d - 2] = 0, or else ~ Normal(0, tau), from the fourth age on

The thesis jumps between the shapes, that is the choices of bends. Here they are summed out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from runoff.models.base.exposure_base import level_volume
from runoff.models.base.pattern_model import project_chain_ladder
from runoff.models.bayes.incremental.jump_counts import OTHERS, PaymentCounts, count, net_of_falls
from runoff.models.bayes.incremental.jump_shapes import SLOPES, ShapePrior, Shapes, choose_shapes
from runoff.models.bayes.model import IncrementModel, Prediction, Setup
from runoff.models.bayes.sampler.native import Problem, Tensor
from runoff.models.core.arrays import Array, Mask, Matrix, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle, each_matrix
from runoff.models.development.factors import FactorOptions

DECIMALS = 10
"""Shares of the total are rounded, so that a change of unit leaves the very same numbers."""
FEW_DEGREES = 10
MOST_FALLS = 0.2
"""The most that the chain ladder may project in falls, as a share of what it projects in rises."""
MOST_RISING = 0.1
"""The largest share of the draws in which a pattern that is extended may fail to decay."""


class ReversibleJump(IncrementModel):
    """The origins' levels and tau are integrated out too, which leaves one coordinate an age."""

    tune: int = Field(default=150, ge=10)
    """Draws that each chain spends on adapting first. This model needs few."""
    tail_years: int = Field(default=0, ge=0, le=100)
    """The number of years beyond the last age for which the last slope goes on, as a tail."""
    inclusion: float = Field(default=0.5, gt=0, lt=1)
    """Prior probability of a bend at each age."""
    precision_shape: float = Field(default=2.0, gt=0)
    """Shape of the gamma prior of 1 / tau, where tau is the variance of a bend."""
    precision_rate: float = Field(default=0.1, gt=0)
    """Rate of the gamma prior of 1 / tau."""
    slope_sd: float = Field(default=2.0, gt=0, le=1000)
    """Prior standard deviation of the first two slopes, whose mean is zero."""
    shapes: int = Field(default=256, ge=16)
    """The most shapes that are summed. Where more matter, a weighted sample stands for them."""

    @classmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        import pymc as pm

        from runoff.models.bayes.incremental.jump_average import average_shapes

        beta, inclusion = average_shapes(pm.Normal("z", dims="coefficient"), data)
        pm.Deterministic("beta", beta, dims="age")
        pm.Deterministic("inclusion", inclusion[SLOPES:], dims="bend")

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        latest = triangle.latest(measure)
        fitted = latest > 10.0**-DECIMALS * abs(latest).sum()
        if not fitted.any():
            raise Refusal(f"No origin's {measure} amount is above zero: there is nothing to fit.")
        ages = triangle.ages[: triangle.latest_age(measure)[fitted].max() + 1].tolist()
        if len(ages) < SLOPES + 2:
            raise Refusal(
                "A run-off shape needs an origin with losses that has reached its fourth age. Use "
                "chain-ladder or mack."
            )
        _refuse_falls(triangle, measure)
        scale = float(latest[fitted].sum())
        amounts = np.round(triangle.amounts(measure)[fitted, : len(ages)] / scale, DECIMALS)
        netted = net_of_falls(amounts)
        counts = count(netted)
        prior = ShapePrior(self.inclusion, self.slope_sd, self.precision_shape, self.precision_rate)
        shapes = choose_shapes(counts, prior, self.shapes)
        size = level_volume(triangle, fitted).amounts

        notes, warnings = [], []
        if shapes.sampled:
            notes.append(
                f"A weighted sample of {len(shapes.offset)} run-off shapes stands for all "
                f"2^{len(ages) - SLOPES - 1}. Raise shapes for steadier inclusion probabilities."
            )
        if self.tail_years:
            notes.append(f"The tail continues the last slope for {self.tail_years} years.")
        if (moved := (abs(netted - amounts) > 0).any(axis=0)).any():
            names = listing([str(age) for age in np.array(ages)[moved]])
            warnings.append(
                f"The amounts fall on balance after {names} months. The falls are set off against "
                "the development before them, and none is projected."
            )
        if counts.degrees < FEW_DEGREES:
            warnings.append(
                f"The dispersion is taken as known, but rests on only {counts.degrees} degrees of "
                "freedom, so the error may be understated."
            )
        if len(ages) < len(triangle.ages):
            warnings.append(
                f"No origin with losses is older than {ages[-1]} months, so the last slope is "
                "continued from there."
            )
        for origins, treatment in (
            (size > 0, "Its level comes from its volume and the other origins' loss ratio."),
            (size == 0, "Without volume either, it is taken for no business."),
        ):
            if names := listing(np.array(triangle.origins)[origins & ~fitted].tolist()):
                warnings.append(f"The {measure} amount is not above zero for {names}. {treatment}")

        extended = _extended(triangle, self.tail_years * 12 // triangle.step)
        dispersion = counts.dispersion * scale
        predict = _Predictor(extended, measure, len(triangle.ages), fitted, size, dispersion)
        return Setup(_problem(counts, prior, shapes, ages), predict, tuple(notes), tuple(warnings))


def _problem(counts: PaymentCounts, prior: ShapePrior, shapes: Shapes, ages: list[int]) -> Problem:
    spans, weights = counts.terms()
    first, length = spans.argmax(axis=1), spans.sum(axis=1)
    single = length == 1
    return Problem(
        data={
            "included": shapes.included.T.copy(),
            "centre": shapes.centre.T.copy(),
            "root": np.moveaxis(shapes.root, 0, -1).copy(),
            "offset": shapes.offset,
            "prior": np.array([prior.slope_sd**-2, prior.shape, prior.rate]),
            "by_age": weights[single] @ spans[single],
            "spans": np.c_[first, first + length][~single].astype(np.int64),
            "by_span": weights[~single],
        },
        coords={"age": ages, "coefficient": ages[1:], "bend": ages[SLOPES + 1 :]},
        start={"z": (0.0, 1.0)},
    )


def _refuse_falls(triangle: Triangle, measure: Measure) -> None:
    """Refuse a triangle if too much of the development that the chain ladder projects is falls."""
    ladder = FactorOptions().estimate(triangle, measure)
    project_chain_ladder(triangle, measure, ladder)  # Refuses a factor from nothing.
    steps = np.diff(ladder.square, prepend=0.0)[triangle.ahead(measure)]
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    if falls > MOST_FALLS * rises + 1e-9 * abs(triangle.latest(measure)).sum():
        raise Refusal(
            f"The {measure} amounts fall with age, and this model can only project rises. {OTHERS}"
        )


def _extended(triangle: Triangle, steps: int) -> Triangle:
    """The triangle with further ages, at which nothing is observed."""

    def pad(amounts: Matrix) -> Matrix:
        return np.pad(amounts, [(0, 0), (0, steps)], constant_values=np.nan)

    ages = triangle.ages[0] + triangle.step * np.arange(len(triangle.ages) + steps)
    return replace(triangle, ages=ages, **each_matrix(triangle, pad))


@dataclass(frozen=True)
class _Predictor:
    """Draws the origins' levels given the pattern, then gamma increments with the ODP's moments."""

    triangle: Triangle
    """With the ages of the tail, which start at the column `tail`."""
    measure: Measure
    tail: int
    fitted: Mask
    volume: Vector
    dispersion: float

    def __call__(self, posterior: Mapping[str, Array], rng: np.random.Generator) -> Prediction:
        triangle, beta = self.triangle, posterior["beta"]
        ages, ahead = beta.shape[1], triangle.ahead(self.measure)
        slope = beta[:, -1:] - beta[:, -2:-1]
        beyond = np.arange(1, len(triangle.ages) - ages + 1)
        beta = np.c_[beta, beta[:, -1:] + np.minimum(slope, 0.0) * beyond]
        pattern = np.exp(beta - beta.max(axis=1, keepdims=True))
        means = self._levels(pattern, rng)[:, :, None] * pattern[:, None] * ahead
        draws = np.zeros_like(means)
        draws[:, ahead] = rng.gamma(means[:, ahead] / self.dispersion, self.dispersion)

        prediction = Prediction.of_increments(triangle, self.measure, draws, means)
        tail = draws[:, :, self.tail :].sum(axis=2).mean(axis=0)
        bends = map(str, triangle.ages[SLOPES + 1 : ages])
        inclusion = np.minimum(posterior["inclusion"].mean(axis=0), 1.0).tolist()
        return replace(
            prediction,
            fields={**prediction.fields, "tail": tail},
            diagnostics={
                "inclusion_probability": dict(zip(bends, inclusion, strict=True)),
                "dispersion": self.dispersion,
            },
            doubts=_no_decay(float(np.mean(slope >= 0)) if beyond.size else 0.0),
        )

    def _levels(self, pattern: Matrix, rng: np.random.Generator) -> Matrix:
        """Each level's gamma posterior, by draw and origin."""
        fitted, latest = self.fitted, self.triangle.latest(self.measure)
        reached = pattern.cumsum(axis=1)[:, self.triangle.latest_age(self.measure)]
        counts = np.where(fitted, np.round(latest / self.dispersion, DECIMALS), 1.0)
        gamma = rng.standard_gamma(counts, reached.shape)
        levels = gamma * self.dispersion / reached
        # An origin without losses has an exponential prior around the others' loss ratio, as a flat
        # one on the log would leave it nothing.
        loss_ratio = levels[:, fitted].sum(axis=1, keepdims=True) / self.volume[fitted].sum()
        expected = loss_ratio * self.volume
        borrowed = gamma * expected / (1 + expected * reached / self.dispersion)
        return np.where(fitted, levels, borrowed)


def _no_decay(rising: float) -> tuple[str, ...]:
    if rising <= MOST_RISING:
        return ()
    return (
        f"The pattern is not decaying at its last age in {rising:.0%} of the draws, and is held "
        "level in those. The data do not support extending it.",
    )
