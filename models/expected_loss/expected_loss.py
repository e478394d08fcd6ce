"""The expected-loss method: ultimate = prior loss ratio * premium, whatever has been paid."""

from dataclasses import replace

import numpy as np

from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.base.prior_ultimates import HoldingModel, held_at, unprojected
from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.expected_loss.base import ExpectedLossFit
from runoff.models.expected_loss.methods import BornhuetterFerguson
from runoff.models.expected_loss.priors import volume_of_periods


class ExpectedLoss(BornhuetterFerguson, HoldingModel):
    """Expected loss: the prior is the ultimate, and the reserve is what is left of it.

    The pattern gives only the timing of the payments, the errors, and a prior that is not given.
    """

    def needs_pooling(self, fit: ExpectedLossFit) -> Mask:
        return np.isnan(fit.prior) & (fit.data.p > 0)

    def held(self, triangle: Triangle, measure: Measure) -> Vector:
        self.require_premium(loss_ratio_volume(self.since_start(triangle), measure)[1])
        return self.given_ultimates(triangle, self.index(triangle)) * triangle.elapsed

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        triangle = data.triangle()
        self.require_origins(triangle)
        ultimate = self.held(triangle, measure)
        try:
            forecast = self.projection(triangle, measure, seed)
        except Refusal as refusal:
            if isinstance(refusal, Unmatched) or np.isnan(ultimate).any():
                raise
            return held_at(unprojected(triangle, measure, refusal), ultimate, triangle)
        estimated = self._estimated(forecast, triangle) * triangle.elapsed
        forecast = held_at(forecast, np.where(np.isnan(ultimate), estimated, ultimate), triangle)
        diagnostics = {k: v for k, v in forecast.diagnostics.items() if k != "credibility"}
        return self.with_gap_error(replace(forecast, diagnostics=diagnostics), triangle, seed)

    def _estimated(self, projection: Forecast, triangle: Triangle) -> Vector:
        """Each whole origin at the prior rate of the fitted origin that holds it.

        One that is older than the fit has the oldest rate, trended and on-levelled back to it.
        """
        fitted, rates = projection.fitted, projection.diagnostics["prior_rate"]
        assert fitted is not None
        assert isinstance(rates, dict)
        members, index = fitted.holding(triangle.starts), self.index(triangle)
        rate = np.array(list(rates.values()))
        of_older = rate[0] * index / index[members[:, 0]].mean()
        name = loss_ratio_volume(fitted, projection.measure)[1]
        volume = volume_of_periods(triangle, name, fitted.origin_months)
        volume[: len(triangle.origins) - len(self.since_start(triangle).origins)] = 0.0
        return np.asarray(np.where(members.any(axis=1), members @ rate, of_older) * volume)
