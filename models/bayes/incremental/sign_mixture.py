"""Xia and Scollnik's (2015) mixture of falls, zeros and rises.

    log(P(fall or zero) / P(rise)) = a broken line in the age                        (5), (6)
    log rise[w, d] ~ Normal(alpha[w] + beta[d] + iota * calendar year, sigma)        (8), (9)
    log fall[w, d] ~ Normal(a broken line in the age + iota * calendar year, sigma)  (7), (10)

Their gammas are the steps of beta. By default a fall also has the alpha and the beta of a rise.
Increments are at the average volume, in multiples of the median size of such increments.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat, StrictBool, model_validator

from runoff.models.bayes.incremental.signed import (
    SignedIncrements,
    SignedModel,
    on_grid,
    signed_increments,
    two_way,
)
from runoff.models.bayes.model import Prediction, Setup
from runoff.models.bayes.sampler.native import Problem, Tensor
from runoff.models.core.arrays import Array, Matrix, Vector
from runoff.models.core.options import no_effect
from runoff.models.core.triangle import Measure, Triangle

Break = Annotated[int, Field(ge=1)]
"""A development period, counted from 1, after which a line changes its slope."""

DIFFUSE = 1000**0.5
PRINTED = {
    "falls_follow_rises": False,
    "sign_mean": 0.0,
    "sign_sd": (10.0, 10.0),
    "least_alpha_sd": DIFFUSE,
    "gamma_sd": DIFFUSE,
    "iota_sd": DIFFUSE,
    "fall_sd": (DIFFUSE, DIFFUSE),
    "variance_mean": 50.0,
}
"""The paper's priors. Its variance is Uniform(0, 100), which has this mean."""

DRIFT_MEAN, DRIFT_SD = -0.4, 0.3
"""The prior of the gammas' common mean, for a year: increments tend to die away."""
FALL_MEAN = -1.0
"""The prior mean of the log of a fall's size against a rise's."""
VARIANCES = ("first rise", "last rise", "fall")


class SignMixture(SignedModel):
    """Pairs of standard deviations are for a line's level and for its slopes."""

    negative_breaks: tuple[Break, ...] | None = None
    """Where the log odds of a fall bend. They are level up to the first break. By default at the
    first period, and after a third and two thirds of them."""
    zero_breaks: tuple[Break, ...] | None = None
    """Where the log odds of a zero bend, with the same default as `negative_breaks`."""
    size_breaks: tuple[Break, ...] = ()
    """Where the log size of a fall bends. It has a slope from the start."""
    weights: tuple[PositiveFloat, PositiveFloat] | None = None
    """Omega of the falls and of the rises, which then divide one variance. By default falls have
    their own, and that of rises moves geometrically from the first age to the last."""

    as_printed: StrictBool = False
    """Take the paper's values for those of the options below that are not given."""
    falls_follow_rises: bool = True
    """Whether a fall's size also has the origin's alpha and the age's beta, as a rise's has."""
    sign_mean: float | None = None
    """Prior mean of the levels of the log odds. By default those of the first periods."""
    sign_sd: tuple[PositiveFloat, PositiveFloat] = (2.0, 1.0)
    """Prior standard deviations of the level of the log odds, and of each of their slopes."""
    least_alpha_sd: float = Field(default=0.6, ge=0)
    """A floor under the standard deviation of the origins' levels alpha."""
    gamma_sd: float = Field(default=0.7, gt=0)
    """Prior standard deviation of each gamma, the step in beta from one age to the next."""
    iota_sd: float = Field(default=0.1, gt=0)
    """Prior standard deviation of iota, the trend for each calendar year."""
    fall_sd: tuple[PositiveFloat, PositiveFloat] = (1.0, 0.2)
    """Prior standard deviations of the level of a fall's log size, and of each of its slopes."""
    variance_mean: float | None = Field(default=None, gt=0)
    """Mean of each variance's exponential prior. By default it follows the rises' scatter."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_printed(cls, options: Any) -> Any:
        wanted = isinstance(options, Mapping) and options.get("as_printed") is True
        return {**PRINTED, **options} if wanted else options

    @classmethod
    def define(cls, data: dict[str, Tensor]) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from runoff.models.bayes.sampler.integral import integrate_out

        delta = (data["whitening"] * pm.Flat("white", dims="sign_term")).sum(axis=1)
        pm.Deterministic("delta", delta, dims="sign_term")
        fall, zero = ((data[line] * delta).sum(axis=1) for line in ("fall_line", "zero_line"))
        rise = -pt.log1p(pt.exp(fall) + pt.exp(zero))
        signs = data["falls"] * fall + data["zeros"] * zero + data["counts"] * rise
        prior = -(((delta - data["delta_mean"]) / data["delta_sd"]) ** 2) / 2
        pm.Potential("signs", signs.sum() + prior.sum())
        pm.Deterministic("p_negative", pt.exp(fall + rise), dims="age")
        pm.Deterministic("p_zero", pt.exp(zero + rise), dims="age")

        variance = pm.Exponential("variance", scale=data["variance_mean"], dims="kind")
        of_cells = pt.exp((data["mix"] * pt.log(variance)).sum(axis=1)) / data["weight"]
        rows = data["columns"], data["design"], data["response"], cls.row_variance(data, of_cells)
        pm.Deterministic("magnitude", integrate_out(*rows)[0], dims="coefficient")

    def set_up(self, triangle: Triangle, measure: Measure) -> Setup:
        cells = signed_increments(triangle, measure)
        origins, ages = cells.values.shape
        # Arrays by sign, origin and age have the falls first and the rises second.
        moved = np.array([cells.values < 0, cells.values > 0])
        logs = np.log(abs(np.array([cells.values] * 2)[moved]))
        design, names = self._size_design(cells)
        mix, weight = self._variance_design(origins, ages)
        priors, prior_mean, prior_sd = self._size_priors(cells, len(names))
        signs, padding = self._signs(cells.values), len(priors)
        variance_mean = self.variance_mean or _scatter(cells.values)
        problem = Problem(
            data={
                **signs.data,
                **self.rows(design[moved], priors, prior_sd, origins),
                "response": np.append(logs, prior_mean),
                "mix": np.pad(mix[moved], [(0, padding), (0, 0)]),
                "weight": np.append(weight[moved], np.ones(padding)),
                "variance_mean": variance_mean,
            },
            coords={
                **cells.coords,
                **signs.coords,
                "coefficient": names,
                "kind": VARIANCES if self.weights is None else ["all"],
            },
            start={
                **signs.start,
                "variance": (np.log(min(variance_mean, 1.0)), 1.0),
                "alpha_sd": (-1.5, 1.0),
            },
        )
        predict = partial(self._predict, cells, design, mix, weight)
        warnings = (*cells.warnings, *self._unused_breaks(ages))
        return Setup(problem, predict, cells.notes, warnings, cells.doubts)

    def _unused_breaks(self, ages: int) -> Iterator[str]:
        for option in self.changed("negative_breaks", "zero_breaks", "size_breaks"):
            if late := [period for period in getattr(self, option) if period >= ages]:
                reason = f"there are only {ages} development periods"
                yield no_effect(option, reason, on=f"the periods after {min(late)}")
        if set(self.size_breaks) == {1}:
            yield no_effect("size_breaks", "the size of a fall has a slope from the start")

    def _signs(self, values: Matrix) -> Problem:
        """The multinomial regression of the signs on the age."""
        ages, counts = values.shape[1], (~np.isnan(values)).sum(axis=0)
        default_breaks = tuple(sorted({1, round(ages / 3), round(2 * ages / 3)} - {0}))
        lines, names, mean, sd = [], [], [], []
        falls, zeros, rises = (values < 0).sum(axis=0), (values == 0).sum(axis=0), values > 0
        for name, chosen_breaks, occurrences in (
            ("negative", self.negative_breaks, falls),
            ("zero", self.zero_breaks, zeros),
        ):
            breaks = default_breaks if chosen_breaks is None else sorted(set(chosen_breaks))
            early = max(min(breaks, default=ages), 2)
            pooled = np.log((occurrences[:early].sum() + 0.1) / (rises[:, :early].sum() + 0.1))
            lines.append(_broken_line(ages, tuple(breaks)))
            names += [name, *(f"{name} after {period}" for period in breaks)]
            mean += [pooled if self.sign_mean is None else self.sign_mean] + [0.0] * len(breaks)
            sd += [self.sign_sd[0]] + [self.sign_sd[1]] * len(breaks)
        fall_line = np.hstack([lines[0], 0 * lines[1]])
        zero_line = np.hstack([0 * lines[0], lines[1]])

        # The terms of a line are strongly correlated. The sampler moves along axes on which the
        # posterior is roughly a standard normal.
        precision = np.diag(np.array(sd) ** -2.0)
        for line, occurrences in ((fall_line, falls), (zero_line, zeros)):
            precision += (
                line.T
                * ((occurrences + 0.1) * (counts - occurrences + 0.1) / (counts + 0.2))
                @ line
            )
        root = np.linalg.cholesky(precision).T
        return Problem(
            data={
                "fall_line": fall_line,
                "zero_line": zero_line,
                "falls": falls.astype(float),
                "zeros": zeros.astype(float),
                "counts": counts.astype(float),
                "delta_mean": np.array(mean),
                "delta_sd": np.array(sd),
                "whitening": np.linalg.inv(root),
            },
            coords={"sign_term": names},
            start={"white": (root @ mean, 1.0)},
        )

    def _size_design(self, cells: SignedIncrements) -> tuple[Array, list[str]]:
        """The mean log size by sign, origin, age and coefficient, and the coefficients' names."""
        (origins, ages), triangle = cells.values.shape, cells.triangle
        breaks = tuple(sorted({1, *self.size_breaks}))
        # As in (10), each slope holds up to the next break.
        line = _broken_line(ages, breaks)
        line[:, 1:-1] -= line[:, 2:].copy()
        falls, levels = np.tile(line, (origins, 1, 1)), two_way(origins, ages)
        years = triangle.years[cells.fitted, None] + np.arange(ages) * triangle.step / 12
        common = np.dstack([years - years[0, 0], 0 * years])
        design = [
            np.dstack([self.falls_follow_rises * levels, falls, common]),
            np.dstack([levels, 0 * falls, common]),
        ]
        names = [f"alpha {origin}" for origin in cells.coords["origin"]]
        names += [f"beta {age}" for age in cells.coords["age"]]
        names += ["fall", *(f"fall after {period}" for period in breaks), "iota", "drift"]
        return np.array(design), names

    def _size_priors(self, cells: SignedIncrements, count: int) -> tuple[Matrix, Vector, Vector]:
        """The rows, means and standard deviations of the priors of those coefficients."""
        (origins, ages), years = cells.values.shape, cells.triangle.step / 12
        rows, later = np.eye(count), np.arange(origins + 1, origins + ages)
        rows[later, later - 1], rows[later, -1] = -1.0, -years
        priors = [
            *[(0.0, self.least_alpha_sd)] * origins,
            (0.0, DIFFUSE),
            *[(0.0, self.gamma_sd)] * (ages - 1),
            (FALL_MEAN, self.fall_sd[0]),
            *[(0.0, self.fall_sd[1])] * (count - origins - ages - 3),
            (0.0, self.iota_sd),
            (DRIFT_MEAN, DRIFT_SD),
        ]
        mean, sd = np.transpose(priors)
        return rows, mean, sd

    def _variance_design(self, origins: int, ages: int) -> tuple[Array, Array]:
        """By sign, origin and age: the power of each variance, and the weight that divides them."""
        ones = np.ones((2, origins, ages))
        if self.weights is not None:
            return ones[..., None], ones * np.array(self.weights)[:, None, None]
        mix, late = np.zeros((*ones.shape, len(VARIANCES))), np.linspace(0, 1, ages)
        mix[1, ..., 0], mix[1, ..., 1], mix[0, ..., 2] = 1 - late, late, 1.0
        return mix, ones

    def _predict(
        self,
        cells: SignedIncrements,
        design: Array,
        mix: Array,
        weight: Array,
        posterior: Mapping[str, Array],
        rng: np.random.Generator,
    ) -> Prediction:
        mu = np.einsum("nk,swdk->snwd", posterior["magnitude"], design)
        logs = np.einsum("nk,sdk->snd", np.log(posterior["variance"]), mix[:, 0])
        variance = (self.least_sigma**2 + np.exp(logs) / weight[:, :1])[:, :, None]
        p_fall = posterior["p_negative"][:, None]
        p_rise = 1 - p_fall - posterior["p_zero"][:, None]
        falls, rises = np.exp(mu + np.sqrt(variance) * rng.standard_normal(mu.shape[1:]))
        mean_fall, mean_rise = np.exp(mu + variance / 2)
        chance = rng.random(rises.shape)
        draws = np.select([chance < p_fall, chance > 1 - p_rise], [-falls, rises])
        return cells.prediction(draws, p_rise * mean_rise - p_fall * mean_fall)


def _broken_line(ages: int, breaks: tuple[int, ...]) -> Matrix:
    """By age: one, and the periods since each break."""
    since = np.maximum(np.arange(1, ages + 1)[:, None] - np.array(breaks), 0)
    return np.column_stack([np.ones(ages), since]).astype(float)


def _scatter(values: Matrix) -> float:
    """Twice the residual variance of the log rises about their levels, from 0.02 to 0.5."""
    design, logs = two_way(*values.shape)[values > 0], np.log(values[values > 0])
    levels, _, rank, _ = np.linalg.lstsq(design, logs)
    if len(logs) <= rank:
        return 0.5
    variance = ((logs - design @ levels) ** 2).sum() / (len(logs) - rank)
    return float(on_grid(np.clip(2 * variance, 0.02, 0.5)))
