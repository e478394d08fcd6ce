"""Mack's (1993) error of the chain ladder (Neuhaus 7.8)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from runoff.models.arrays import Matrix, Vector, ratio
from runoff.models.chain_ladder import ChainLadder, by_step, complete
from runoff.models.forecast import Forecast
from runoff.models.patterns import bridged_links, links
from runoff.models.triangle import Measure, Triangle


class Mack(ChainLadder):
    last_variance: Literal["mack", "log-linear"] = "mack"
    """How to extend the variances to the steps that have fewer than two ratios."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        forecast = super().project(triangle, measure, seed)
        delta, square = complete(triangle, measure)
        amounts = triangle.amounts(measure)
        gamma = variances(amounts, delta)
        if np.isnan(gamma).all():
            reason = "There is no standard error: no step of age has two ratios to compare."
            return replace(forecast, warnings=(*forecast.warnings, reason))
        gamma = _extend(gamma, self.last_variance)

        # 7.43 and 7.45, written so that a zero position or factor divides nothing.
        start = np.where(triangle.ahead(measure)[:, 1:], square[:, :-1], 0.0)
        onward = np.append(np.cumprod(delta[:0:-1])[::-1], 1.0)
        before = bridged_links(amounts)[0]
        factor_variance = gamma * ratio(abs(before).sum(axis=0), before.sum(axis=0) ** 2)
        process = abs(start) @ (gamma * onward**2)
        parameter = (start * onward * factor_variance) @ (start * onward).T
        return replace(
            forecast,
            covariance=np.diag(process) + parameter,
            parameter_covariance=parameter,
            diagnostics={**forecast.diagnostics, "sigma": by_step(triangle, np.sqrt(gamma))},
        )


def variances(amounts: Matrix, delta: Vector) -> Vector:
    """Mack's sigma squared for each step: NaN where fewer than two ratios are defined."""
    before, after, _ = links(amounts)
    squares = ratio((after - delta * before) ** 2, abs(before)).sum(axis=0)
    return ratio(squares, np.maximum((before != 0).sum(axis=0) - 1, 0), otherwise=np.nan)


def _extend(gamma: Vector, rule: Literal["mack", "log-linear"]) -> Vector:
    gamma, steps = gamma.copy(), np.arange(len(gamma))
    missing, positive = np.isnan(gamma), np.nan_to_num(gamma) > 0
    if rule == "log-linear" and positive.sum() > 1:
        line = np.polyfit(steps[positive], np.log(gamma[positive]), 1)
        return np.where(missing, np.exp(np.polyval(line, steps)), gamma)
    for step in steps[missing]:
        if step < 2:
            gamma[step] = np.interp(step, steps[~missing], gamma[~missing])
        else:
            older, last = gamma[step - 2 : step]
            gamma[step] = min(float(ratio(last**2, older)), older, last)
    return gamma
