"""Expected-loss and credibility methods (Neuhaus 7.3 to 7.7). They are one predictor (7.13):

    rate = z * own rate + (1 - z) * prior
    ultimate = latest + p * rate * (1 - share developed)

p is an origin's premium or exposure, and its own rate is its chain-ladder ultimate over p. The
methods differ only in the credibility z, and in how a prior that is not given is pooled.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat

from runoff.models.base.credibility import credibility, de_vylder
from runoff.models.base.cross_check import cross_checked, with_scale_checked
from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.base.pattern_model import PatternModel, interpolation_warning
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Span, no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors, by_step
from runoff.models.expected_loss.experience import Experience
from runoff.models.expected_loss.prediction_error import Predictor, covariances

ALL_ORIGINS = ".."
"""The key under which a single loss ratio stays in a table that a later override adds to it."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The structural parameters of credibility theory."""

    within: Vector
    """Phi: each origin's process variance per unit of volume."""
    between: float
    """Lambda: the variance of the origins' true rates about their priors."""
    clipped: Vector | float = 0.0
    """What a bound on an estimate has taken off `within`. The prediction error counts it."""
    alternatives: tuple["Structure", ...] = ()
    """The structures at one standard error to each side of that estimate."""

    def precision(self, data: Experience) -> Vector:
        """One over the variance of each origin's own rate about its prior."""
        return ratio(data.volume, self.between * data.volume + self.within)

    def optimal(self, data: Experience) -> Vector:
        """The credibility with the least MSEP: v lambda / (v lambda + phi) (7.15, 7.23)."""
        return credibility(data.volume, self.between, self.within)


@dataclass(frozen=True, eq=False)
class ExpectedLossFit:
    """What is estimated from a triangle before the credibility is chosen."""

    data: Experience
    ladder: DevelopmentFactors
    prior: Vector
    """Each origin's given prior rate, without trend and tail, or NaN where none is given."""
    structure: Structure | None
    years: Vector
    tail_factor: float
    index: Vector
    """The trend's level in each origin, which `data.p` includes."""
    volume_name: str | None

    @property
    def needs_pooling(self) -> Mask:
        """The origins that have something still to come, and no given prior."""
        return np.isnan(self.prior) & (self.data.developing | (self.tail_factor != 1))


class ExpectedLossModel(PatternModel):
    """The base of the expected-loss and credibility methods. A subclass gives the credibility."""

    loss_ratio: NonNegativeFloat | dict[Span, NonNegativeFloat] | None = None
    """The prior ultimate loss ratio: one number, or a table by origin period. One number is that of
    the latest origin, and `trend` takes it back to the others. By default the prior is pooled from
    the triangle.
    """
    trend: float = Field(default=0.0, gt=-1)
    """The yearly growth of the cost per unit of volume, such as 0.03."""
    between: float | None = Field(default=None, ge=0)
    """The variance lambda of the origins' true rates about the prior. By default, estimated."""
    within: float | None = Field(default=None, ge=0)
    """The process variance phi per unit of volume. By default, estimated."""

    @abstractmethod
    def z(self, fit: ExpectedLossFit) -> Vector:
        """The credibility: the weight of each origin's own rate against its prior."""

    def z_error(self, fit: ExpectedLossFit) -> Vector:
        """How far z moves with one standard error of the estimates that it rests on."""
        return np.zeros(len(fit.years))

    def pooling(self, fit: ExpectedLossFit) -> Matrix:
        """The weights of the own rates (columns) in each origin's prior: the used-up volume."""
        return np.tile(fit.data.p / fit.index * fit.data.share_developed, (len(fit.years), 1))

    def structure(self, data: Experience, deviation: Vector) -> Structure | None:
        """Phi and lambda, as given or estimated; None if the data are too few for phi."""
        phi = data.phi if self.within is None else self.within
        if phi is None:
            return None
        between = self.between
        if between is None:
            between = de_vylder(deviation, data.volume, within=lambda _: phi)[1]
        return Structure(np.full(len(data.p), phi), between)

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        fit = self._fit(triangle, measure)
        data, z, rate = fit.data, self.z(fit), self._rate(fit)
        steps = np.outer(data.p * rate, data.pi)

        def by_origin(values: Vector) -> dict[str, float]:
            return dict(zip(triangle.origins, values.tolist(), strict=True))

        forecast = Forecast.of(
            triangle,
            measure,
            data.latest + (steps * triangle.ahead(measure)).sum(axis=1),
            development=triangle.by_period(steps, measure),
            budgeted=data.p * (1 - data.share_developed) * (1 - z) * np.nan_to_num(fit.prior),
            ratios=fit.ladder.ratios,
            diagnostics={
                "factor": by_step(triangle, fit.ladder.factors),
                "credibility": by_origin(z),
                "prior_rate": by_origin(self._prior(fit) * fit.index * fit.tail_factor),
            },
            notes=(f"The volume is {fit.volume_name}.",) if fit.volume_name else (),
            warnings=(
                *interpolation_warning(fit.ladder.interpolated),
                *self.warnings(fit, triangle),
                *self._unused_in(fit),
            ),
        )
        if fit.structure is None:
            return forecast
        optimal = fit.structure.optimal(data)
        worse = np.array(triangle.origins)[(z > 2 * optimal + 1e-9) & (z > 0) & data.developing]
        notes = forecast.notes
        if worse.size:  # 11.30
            notes += (f"The prior alone would have less error in {listing(worse.tolist())}.",)
        forecast = replace(
            forecast,
            **self._errors(triangle, fit, fit.structure),
            residuals=ratio(data.scaled_residuals, np.sqrt(fit.structure.within)[:, None], np.nan),
            diagnostics={
                **forecast.diagnostics,
                "optimal_credibility": by_origin(optimal),
                "within": float(fit.structure.within.mean()),
                "between": fit.structure.between,
            },
            notes=notes,
        )
        if np.isnan(fit.prior).all() and (z < 0).any():
            return cross_checked(forecast, triangle)
        return with_scale_checked(forecast)

    def tail_level(self, amounts: Vector, triangle: Triangle, measure: Measure) -> Vector:
        fit = self._fit(triangle, measure)
        return fit.data.p * self._rate(fit) * triangle.elapsed

    def whole_level(self, forecast: Forecast, triangle: Triangle) -> Vector:
        fit = self._fit(triangle, forecast.measure)
        return fit.data.p * self._rate(fit)

    def _fit(self, triangle: Triangle, measure: Measure) -> ExpectedLossFit:
        volume, name = loss_ratio_volume(triangle, measure)
        ladder, extension = self.ladder(triangle, measure), self.extension(triangle, measure)
        index = (1 + self.trend) ** (triangle.years - triangle.years[-1])
        used = self.excluded(triangle, measure) == ""
        estimated_factors = int(np.isnan(self.chosen(triangle)).sum())
        data = Experience.of(triangle, measure, volume * index, ladder, used, estimated_factors)
        tail_factor = extension.factor if extension else 1.0
        prior = self._given_priors(triangle, name, index) / index / tail_factor
        if not data.volume.any():
            raise Refusal(f"No origin with {name or 'volume'} has developed yet. Add older ones.")
        pooled = np.average(data.own_rate, weights=data.volume)
        structure = self.structure(
            data, data.own_rate - np.where(np.isnan(prior), 0, prior - pooled)
        )
        return ExpectedLossFit(
            data, ladder, prior, structure, triangle.years, tail_factor, index, name
        )

    def _given_priors(self, triangle: Triangle, volume_name: str | None, index: Vector) -> Vector:
        """Each origin's given prior loss ratio, or NaN."""
        prior, loss_ratio = np.full(len(triangle.origins), np.nan), self.loss_ratio
        if loss_ratio is not None and volume_name != "premium":
            raise Refusal("A prior loss ratio needs premium above zero for every origin. Add it.")
        if not isinstance(loss_ratio, dict):
            return prior if loss_ratio is None else loss_ratio * index
        if short := triangle.short_periods:
            return _priors_of_years(loss_ratio, triangle, short, index)
        for span, value in loss_ratio.items():
            origins = triangle.matching(span)
            prior[origins] = value * index[origins] if span == ALL_ORIGINS else value
        return prior

    def _unused_in(self, fit: ExpectedLossFit) -> Iterator[str]:
        by_period = isinstance(self.loss_ratio, dict) and ALL_ORIGINS not in self.loss_ratio
        if self.trend and by_period and not fit.needs_pooling.any():
            reason = "the table of loss_ratio gives each origin its own"
            yield no_effect("trend", reason, on="the priors")
        if self.between is not None and fit.structure is None:
            yield no_effect("between", "there is no standard error. Give within too")

    def _pooled(self, fit: ExpectedLossFit) -> Matrix:
        weights = self.pooling(fit) * np.isnan(fit.prior)[:, None]
        return ratio(weights, weights.sum(axis=1, keepdims=True))

    def _weights(self, fit: ExpectedLossFit) -> Matrix:
        """The weights of the own rates (columns) in each origin's rate, given priors aside."""
        z = self.z(fit)
        return np.asarray(np.diag(z) + (1 - z)[:, None] * self._pooled(fit))

    def _rate(self, fit: ExpectedLossFit) -> Vector:
        z = self.z(fit)
        return z * fit.data.own_rate + (1 - z) * self._prior(fit)

    def _prior(self, fit: ExpectedLossFit) -> Vector:
        return np.where(np.isnan(fit.prior), self._pooled(fit) @ fit.data.own_rate, fit.prior)

    def _errors(
        self, triangle: Triangle, fit: ExpectedLossFit, structure: Structure
    ) -> dict[str, Any]:
        """The forecast's three covariances: in all, of the parameters, and for one year."""
        data, steps = fit.data, np.arange(len(triangle.ages) - 1)
        due = (triangle.starts[:, None] + triangle.ages[1:] <= triangle.valuation + 12).sum(axis=1)
        later = replace(fit, data=replace(data, age=np.maximum(due, data.age)))
        used = (fit.ladder.weights != 0) & (not self.pattern)
        new = (steps >= data.age[:, None]) & (steps < due[:, None]) & (not self.pattern)
        covariance, parameter, one_year = covariances(
            Predictor(data, self._weights(fit), used, fit.ladder.power),
            Predictor(later.data, self._weights(later), self.window(used | new), fit.ladder.power),
            self.z(fit),
            self._rate(fit),
            structure.within + structure.clipped,
            structure.between * np.eye(len(due)) + self._prior_bias(fit, structure),
        )
        z_effect = (
            data.p
            * (1 - data.share_developed)
            * self.z_error(fit)
            * (data.own_rate - self._prior(fit))
        )
        from_structure = np.zeros_like(covariance)
        for alternative in structure.alternatives:  # Twice its mean square, as for z.
            change = self._rate(replace(fit, structure=alternative)) - self._rate(fit)
            effect = data.p * (1 - data.share_developed) * change
            from_structure += 2 * np.outer(effect, effect) / len(structure.alternatives)
        if (np.diag(covariance) < -1e-9 * abs(covariance).max()).any():
            raise Refusal("The variances give a negative error. Use buhlmann-straub.")
        return {
            "covariance": covariance + 2 * np.outer(z_effect, z_effect) + from_structure,
            "parameter_covariance": parameter + 2 * np.outer(z_effect, z_effect) + from_structure,
            "one_year_covariance": one_year + np.outer(z_effect, z_effect) + from_structure,
        }

    def _prior_bias(self, fit: ExpectedLossFit, structure: Structure) -> Matrix:
        """The covariance of an error that all given priors share, as the experience shows it.

        Its variance is bias^2 - Var(bias), if that is above zero, where the bias is the
        precision-weighted mean of own rate - prior.
        """
        has_prior = ~np.isnan(fit.prior)
        precision = structure.precision(fit.data) * has_prior
        if self.between is not None or not precision.any():
            return np.zeros((len(has_prior), len(has_prior)))
        bias = precision @ np.nan_to_num(fit.data.own_rate - fit.prior) / precision.sum()
        return np.asarray(max(bias**2 - 1 / precision.sum(), 0.0) * np.outer(has_prior, has_prior))

    def warnings(self, fit: ExpectedLossFit, triangle: Triangle) -> tuple[str, ...]:
        warnings: tuple[str, ...] = ()
        if fit.volume_name is None:
            warnings += (
                "No premium or exposure covers every origin, so all are given the same volume.",
            )
        if fit.structure is None:
            warnings += ("There is no standard error: too few increments for a variance.",)
        return warnings


def _priors_of_years(
    loss_ratios: dict[str, float], years: Triangle, short: Triangle, index: Vector
) -> Vector:
    """Each year's prior: the mean by premium of those that are given for its `short` periods."""
    assert short.premium is not None
    members, prior = years.holding(short.starts), np.full(len(short.origins), np.nan)
    for span, value in loss_ratios.items():
        origins = short.matching(span)
        prior[origins] = value * (members @ index)[origins] if span == ALL_ORIGINS else value
    has_prior, lacks_prior = ~np.isnan(prior) @ members, np.isnan(prior) @ members
    if (is_cut := has_prior & lacks_prior).any():
        raise Refusal(
            f"loss_ratio covers only a part of the {years.origins[is_cut.argmax()]}. Give one for "
            "the rest of it too."
        )
    premium = np.nan_to_num(short.premium)[:, None] * members
    mean = ratio(np.nan_to_num(prior) @ premium, premium.sum(axis=0))
    return np.where(has_prior, mean, np.nan)
