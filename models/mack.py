"""Mack's (1993) error of the chain ladder (Neuhaus 7.8), and its one-year view."""

from dataclasses import replace

import numpy as np

from runoff.models.arrays import Matrix, ratio
from runoff.models.chain_ladder import ChainLadder, climb
from runoff.models.forecast import Forecast
from runoff.models.ladder import Ladder, VarianceRule, by_step
from runoff.models.mack_tests import mack_tests
from runoff.models.triangle import Measure, Triangle


class Mack(ChainLadder):
    last_variance: VarianceRule = "mack"
    """How to extend the variances to the steps that have fewer than two ratios."""

    def ladder(self, triangle: Triangle, measure: Measure) -> Ladder:
        return self.estimate(triangle, measure, self.last_variance)

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        ladder = self.ladder(triangle, measure)
        forecast = climb(triangle, measure, ladder)
        if ladder.gamma is None or ladder.factor_variance is None:
            reason = "There is no standard error: no step of age has two ratios to compare."
            return replace(forecast, warnings=(*forecast.warnings, reason))

        # 7.43 and 7.45, written so that a zero position or factor divides nothing.
        start = np.where(triangle.ahead(measure)[:, 1:], ladder.square[:, :-1], 0.0)
        onward = ladder.onward[1:]
        process = abs(start) ** (2 - ladder.power) @ (ladder.gamma * onward**2)
        parameter = (start * onward * ladder.factor_variance) @ (start * onward).T
        figures, findings = mack_tests(triangle, ladder)
        sigma = by_step(triangle, np.sqrt(ladder.gamma))
        return replace(
            forecast,
            covariance=np.diag(process) + parameter,
            parameter_covariance=parameter,
            one_year_covariance=self._one_year(triangle, ladder, start),
            diagnostics={**forecast.diagnostics, "sigma": sigma, **figures},
            notes=findings,
        )

    def _one_year(self, triangle: Triangle, ladder: Ladder, start: Matrix) -> Matrix:
        """The error of the next twelve months' run-off result (Merz and Wüthrich 2008).

        A ratio of those months moves its own origin's ultimate, and through the factor the
        ultimates of the origins that have its step still ahead. Their sum is taken to first order.
        """
        assert ladder.gamma is not None
        assert ladder.factor_variance is not None
        due = triangle.starts[:, None] + triangle.ages[1:] <= triangle.valuation + 12
        new = due & (start != 0)
        weights = np.where(new, start**ladder.power, ladder.weights)
        weights *= self.window(weights != 0)
        shares = ratio(weights * new, weights.sum(axis=0)) * np.isnan(self.chosen(triangle))
        own, later = start * ladder.onward[1:] * new, start * ladder.onward[1:] * ~due
        noise = ratio(ladder.gamma, abs(start) ** ladder.power) * new

        cross = (own * noise * shares) @ later.T
        process = np.diag((own**2 * noise).sum(axis=1)) + cross + cross.T
        process += (later * (shares**2 * noise).sum(axis=0)) @ later.T
        exposed = own + later * shares.sum(axis=0)
        return np.asarray(process + (exposed * ladder.factor_variance) @ exposed.T)
