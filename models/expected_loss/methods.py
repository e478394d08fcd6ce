"""The expected-loss and credibility methods. They differ in their credibility z."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from runoff.models.base.credibility import de_vylder
from runoff.models.core.arrays import Matrix, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Triangle
from runoff.models.expected_loss.base import ExpectedLossFit, ExpectedLossModel, Structure
from runoff.models.expected_loss.experience import OriginExperience


class BornhuetterFerguson(ExpectedLossModel):
    """Bornhuetter-Ferguson: the prior alone predicts what is to come, so z = 0 (Neuhaus 7.3)."""

    def z(self, fit: ExpectedLossFit) -> Vector:
        return np.zeros(len(fit.years))

    def warnings(self, fit: ExpectedLossFit, triangle: Triangle) -> tuple[str, ...]:
        warnings = super().warnings(fit, triangle)
        lacking = np.array(triangle.origins)[self.needs_pooling(fit)].tolist()
        if lacking and not self.prior_from:
            given = "loss_ratio" if self.prior_ultimate is None else "prior_ultimate or loss_ratio"
            warnings += (
                f"No {given} is given for {listing(lacking[::-1])}, so the prior there is "
                "pooled from the triangle, as in Cape Cod.",
            )
        return warnings


class CapeCod(ExpectedLossModel):
    """Cape Cod: Bornhuetter-Ferguson with the prior = losses to date / used-up premium."""

    decay: float = Field(default=1.0, gt=0, le=1)
    """In an origin's prior, another origin n years away has the weight decay^n (Gluck 1997)."""

    def z(self, fit: ExpectedLossFit) -> Vector:
        return np.zeros(len(fit.years))

    def pooling(self, fit: ExpectedLossFit) -> Matrix:
        return np.asarray(super().pooling(fit) * self.decay ** abs(fit.years[:, None] - fit.years))

    def warnings(self, fit: ExpectedLossFit, triangle: Triangle) -> tuple[str, ...]:
        warnings = super().warnings(fit, triangle)
        if self.changed("decay") and not self.needs_pooling(fit).any():
            warnings += (no_effect("decay", "loss_ratio is given, so no prior is pooled"),)
        return warnings


class Benktander(ExpectedLossModel):
    """Benktander: the credibility z is the share developed (Neuhaus 7.7)."""

    def z(self, fit: ExpectedLossFit) -> Vector:
        return np.minimum(fit.data.share_developed / fit.tail_factor, 1.0)


class BuhlmannStraub(ExpectedLossModel):
    """Bühlmann-Straub: the credibility z that gives the least prediction error (Neuhaus 7.5)."""

    def z(self, fit: ExpectedLossFit) -> Vector:
        return _required_structure(fit).optimal(fit.data)

    def z_error(self, fit: ExpectedLossFit) -> Vector:
        """The standard error of z that comes from estimating lambda (Prasad and Rao 1990)."""
        precision = _required_structure(fit).precision(fit.data)
        if self.between is not None or not precision.any():
            return super().z_error(fit)
        return np.asarray(precision * (1 - self.z(fit)) * np.sqrt(2 / (precision @ precision)))

    def pooling(self, fit: ExpectedLossFit) -> Matrix:
        if self.prior_from:
            return super().pooling(fit)
        precision = _required_structure(fit).precision(fit.data)
        return np.tile(precision if precision.any() else fit.data.volume, (len(fit.years), 1))


class HesselagerWitting(BuhlmannStraub):
    """Hesselager-Witting: Bühlmann-Straub with a random pattern for each origin (Neuhaus 7.6).

    That lowers the credibility.
    """

    alpha: float | None = Field(default=None, gt=0)
    """The Dirichlet parameter: the larger, the less the patterns vary. By default, estimated."""
    tau_error: Literal["included", "ignored"] = "included"
    """Whether the prediction error allows for the noise in the estimate of alpha, and its bound."""

    def warnings(self, fit: ExpectedLossFit, triangle: Triangle) -> tuple[str, ...]:
        warnings = super().warnings(fit, triangle)
        if self.changed("tau_error") and self.alpha is not None:
            warnings += (no_effect("tau_error", "alpha is given"),)
        elif self.changed("tau_error") and np.ptp(fit.data.p) == 0:
            warnings += (no_effect("tau_error", "equal volumes give no estimate of alpha"),)
        if below := np.array(triangle.origins)[(self.z(fit) < 0) & fit.data.developing].tolist():
            warnings += (
                f"The credibility is below zero for {listing(below)}: the more such an origin has "
                "shown, the less is left to come. Compare buhlmann-straub.",
            )
        return warnings

    def structure(self, data: OriginExperience, deviation: Vector) -> Structure | None:
        """Phi(alpha) and lambda(alpha), 7.19 and 7.20. Tau is (lambda + beta^2) / (alpha + 1)."""
        buhlmann_straub = super().structure(data, deviation)
        if buhlmann_straub is None:
            return None
        phi, beta = float(buhlmann_straub.within[0]), np.average(data.own_rate, weights=data.volume)
        typical_volume = (
            np.average(data.effective_volume, weights=data.freedom)
            if data.freedom.any()
            else data.p.mean()
        )

        def at(tau: float) -> Structure:
            return self._given_tau(data, deviation, phi, typical_volume, tau)

        if self.alpha is not None:
            return at((buhlmann_straub.between + beta**2) / (self.alpha + 1))
        weights = _slope_weights(data, typical_volume)
        slope, most = float(data.squares @ weights), phi / typical_volume
        tau = float(np.clip(slope, 0.0, most))
        structure = at(tau)
        if self.tau_error == "ignored":
            return structure
        # An origin's sum of squares has the variance 2 * degrees of freedom * phi^2.
        se = np.sqrt(2 * data.freedom @ (structure.within * weights) ** 2)
        return replace(
            structure,
            clipped=max(slope - most, 0.0) * np.maximum(data.p - typical_volume, 0.0),
            alternatives=tuple(map(at, np.clip([tau - se, tau + se], 0.0, most))),
        )

    def _given_tau(
        self,
        data: OriginExperience,
        deviation: Vector,
        phi: float,
        typical_volume: float,
        tau: float,
    ) -> Structure:
        # The residuals show phi and tau together, and the origins' rates lambda less tau.
        within = (
            phi if self.within is not None else max(phi - tau * typical_volume, 0.0)
        ) + tau * data.p
        if self.between is not None:
            between = self.between - tau
        else:
            # Equal volumes do not tell phi from tau, so that any tau up to phi / p is possible.
            tau_is_unidentified = (
                self.alpha is None and np.ptp(data.p[data.p > 0]) <= 1e-9 * typical_volume
            )
            between = max(
                _between(data, deviation, within),
                -(phi / typical_volume if tau_is_unidentified else tau),
            )
        has_volume = data.volume > 0
        return Structure(
            within, max(between, -0.99 * (within[has_volume] / data.volume[has_volume]).min())
        )


def _slope_weights(data: OriginExperience, typical_volume: float) -> Vector:
    """The weights of the origins' sums of squares in tau, the slope of phi on volume (7.30)."""
    centred = data.effective_volume - typical_volume
    spread = data.freedom @ centred**2
    return np.asarray(centred / spread if spread > 1e-18 * typical_volume**2 else 0 * centred)


def _between(data: OriginExperience, deviation: Vector, within: Vector) -> float:
    """Lambda(alpha), which is below zero where the origins' rates differ less than their noise."""
    usable = (data.volume > 0) & (within > 0)
    if usable.sum() < 2:
        return 0.0
    weights, deviation = data.volume[usable] / within[usable], deviation[usable]
    mean, between = de_vylder(deviation, weights, within=lambda _: 1.0)
    excess = weights @ (deviation - mean) ** 2 - (len(weights) - 1)
    return between or min(float(excess / (weights.sum() - weights @ weights / weights.sum())), 0.0)


def _required_structure(fit: ExpectedLossFit) -> Structure:
    if fit.structure is None:
        raise Refusal(
            "Too few increments are observed to estimate the credibility. Give within, or use "
            "benktander."
        )
    return fit.structure
