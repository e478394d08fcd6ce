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
from pydantic import Field

from runoff.models.base.credibility import credibility, de_vylder
from runoff.models.base.cross_check import cross_checked, with_scale_checked
from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.base.pattern_model import PatternModel, interpolation_warning
from runoff.models.base.prior_ultimates import with_errors_about
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle, known_in_a_year
from runoff.models.development.factors import DevelopmentFactors, by_step
from runoff.models.expected_loss.experience import OriginExperience
from runoff.models.expected_loss.past_ultimates import PastUltimates
from runoff.models.expected_loss.prediction_error import Predictor, covariances
from runoff.models.expected_loss.priors import PriorOptions

_PRIORS = ("loss_ratio", "prior_ultimate", "prior_from")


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

    def precision(self, data: OriginExperience) -> Vector:
        """One over the variance of each origin's own rate about its prior."""
        return ratio(data.volume, self.between * data.volume + self.within)

    def optimal(self, data: OriginExperience) -> Vector:
        """The credibility with the least MSEP: v lambda / (v lambda + phi) (7.15, 7.23)."""
        return credibility(data.volume, self.between, self.within)


@dataclass(frozen=True, eq=False)
class ExpectedLossFit:
    """What is estimated from a triangle before the credibility is chosen."""

    data: OriginExperience
    ladder: DevelopmentFactors
    prior: Vector
    """Each origin's given prior rate, without trend and tail, or NaN where none is given."""
    structure: Structure | None
    years: Vector
    tail_factor: float
    index: Vector
    """Each origin's expected rate over the latest's, by trend and rates. `data.p` includes it."""
    volume_name: str | None
    on_level: Vector
    """The on-level factors, to the rates of the latest origin. `index` includes them."""
    averaged: Mask
    """The origins whose own rates make a prior that is not given."""

    @property
    def on_level_volume(self) -> Vector:
        return self.data.p / self.index * self.on_level

    @property
    def developed(self) -> Vector:
        """The share of its ultimate that each origin has developed; zero if it has no volume."""
        return np.asarray(self.data.share_developed / self.tail_factor * (self.data.p > 0))


class ExpectedLossModel(PatternModel, PriorOptions):
    """The base of the expected-loss and credibility methods. A subclass gives the credibility."""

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
        average = self.prior_from or PastUltimates(average="used-up")
        weights = average.weights(fit.on_level_volume, fit.data.share_developed) * fit.averaged
        return np.tile(weights, (len(fit.years), 1))

    def needs_pooling(self, fit: ExpectedLossFit) -> Mask:
        """The origins that have something still to come, and no given prior."""
        return np.isnan(fit.prior) & (fit.data.developing | (fit.tail_factor != 1))

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        self.require_origins(data.triangle())
        forecast = super()._forecast(data, measure, seed)
        if not self.prior_ultimate:
            return forecast
        return with_scale_checked(self.with_gap_error(forecast, data.triangle(), seed))

    def with_gap_error(self, forecast: Forecast, triangle: Triangle, seed: int) -> Forecast:
        """The forecast with the errors of Bühlmann-Straub without a prior, and its gap to that."""
        from runoff.models.expected_loss.methods import BuhlmannStraub

        options = {k: getattr(self, k) for k in ExpectedLossModel.model_fields if k not in _PRIORS}
        try:
            best = BuhlmannStraub(**options)._forecast(triangle, forecast.measure, seed)
        except Refusal as refusal:
            best = Forecast.of(triangle, forecast.measure, forecast.ultimate)
            if forecast.covariance is not None:
                warning = f"There is no standard error. {refusal}"
                forecast = replace(forecast, warnings=(*forecast.warnings, warning))
            return with_errors_about(forecast, best)
        note = "The errors are those of buhlmann-straub, with the gap to its ultimates."
        return with_errors_about(replace(forecast, notes=(*forecast.notes, note)), best)

    def structure(self, data: OriginExperience, deviation: Vector) -> Structure | None:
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
                **({"on_level": by_origin(fit.on_level)} if (fit.on_level != 1).any() else {}),
            },
            notes=tuple(self._notes(fit, triangle)),
            warnings=(
                *interpolation_warning(fit.ladder.interpolated),
                *self.warnings(fit, triangle),
                *self._unused_in(fit, triangle),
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

    def without_priors(
        self, triangle: Triangle, measure: Measure
    ) -> tuple[Triangle, ExpectedLossFit]:
        """The cells before the tail of a triangle `as_fitted`, and what they show by themselves."""
        changes = dict.fromkeys(_PRIORS) | {
            "exclude": [x for x in self.exclude if x.matches(triangle)]
        }
        model, fitted = self.model_copy(update=changes), self.before_tail(triangle)
        if fitted is not triangle:
            model = model._for_ages_before_tail(fitted, triangle, measure)
        return fitted, model._fit(fitted, measure)

    def _fit(self, triangle: Triangle, measure: Measure) -> ExpectedLossFit:
        volume, name = loss_ratio_volume(triangle, measure)
        ladder, extension = self.ladder(triangle, measure), self.extension(triangle, measure)
        self.require_premium(name)
        index = self.index(triangle)
        used = self.excluded(triangle, measure) == ""
        estimated_factors = int(np.isnan(self.chosen(triangle)).sum())
        data = OriginExperience.of(
            triangle, measure, volume * index, ladder, used, estimated_factors
        )
        tail_factor = extension.factor if extension else 1.0
        prior = self.given_rates(triangle, name, index) / index / tail_factor
        if not data.volume.any():
            raise Refusal(f"No origin with {name or 'volume'} has developed yet. Add older ones.")
        pooled = np.average(data.own_rate, weights=data.volume)
        structure = self.structure(
            data, data.own_rate - np.where(np.isnan(prior), 0, prior - pooled)
        )
        levels = (index, name, self.on_level_factors(triangle), np.ones(len(index), bool))
        fit = ExpectedLossFit(data, ladder, prior, structure, triangle.years, tail_factor, *levels)
        if not self.prior_from or not self.needs_pooling(fit).any():
            return fit
        return replace(fit, averaged=self.prior_from.chosen(triangle, data.own_rate, fit.developed))

    def _notes(self, fit: ExpectedLossFit, triangle: Triangle) -> Iterator[str]:
        if fit.volume_name:
            yield f"The volume is {fit.volume_name}."
        origins, pooled = np.array(triangle.origins), self.needs_pooling(fit)
        if self.prior_from and pooled.any():
            yield (
                f"The prior is the {self.prior_from.average} average of the chain ladder's rates "
                f"in {listing(origins[fit.averaged].tolist())}."
            )
        if self.prior_ultimate and pooled.any():
            yield f"There is no prior_ultimate for {listing(origins[pooled].tolist())}."

    def _unused_in(self, fit: ExpectedLossFit, triangle: Triangle) -> Iterator[str]:
        is_pooled = self.needs_pooling(fit).any()
        if self.prior_from and not is_pooled:
            yield no_effect("prior_from", "every origin that needs a prior is given one")
        elif self.prior_from:
            yield from self.prior_from.idle_keys(triangle, fit.data.own_rate, fit.developed)
        all_given = not is_pooled and not np.isnan(fit.prior).all()
        yield from self.unused_priors(triangle, all_given)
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
        due = known_in_a_year(triangle).sum(axis=1)
        later = replace(fit, data=replace(data, age=np.maximum(due, data.age)))
        rate, used = self._rate(fit), (fit.ladder.weights != 0) & (not self.pattern)
        new = (steps >= data.age[:, None]) & (steps < due[:, None]) & (not self.pattern)
        covariance, parameter, one_year = covariances(
            Predictor(data, self._weights(fit), used, fit.ladder.power),
            Predictor(later.data, self._weights(later), self.window(used | new), fit.ladder.power),
            self.z(fit),
            rate,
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
            change = self._rate(replace(fit, structure=alternative)) - rate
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
