"""Hertig's model: independent lognormal development ratios (Neuhaus 7.9)."""

import numpy as np

from runoff.models.base.cross_check import cross_checked
from runoff.models.base.model import ExcludingModel
from runoff.models.base.pattern_model import interpolation_warning
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast, Ratios
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle, known_in_a_year
from runoff.models.development.factors import (
    VarianceRule,
    by_step,
    extend_variances,
    require_ratios,
    unused_variance_rule,
)
from runoff.models.development.patterns import bridged_links, bridged_steps, links

MOST_LOG_VARIANCE = 25.0
_UNUSABLE = (
    "Every {measure} link ratio {ages} is excluded or has an amount at or below zero. "
    "Exclude less, or use longer periods or mack."
)


class Hertig(ExcludingModel):
    """Hertig's model: the link ratios are independent and lognormal, with log mean xi by period."""

    last_variance: VarianceRule = "mack"
    """How to extrapolate sigma to the development periods that have fewer than two link ratios: by
    Mack's rule, or along a line through its logarithms.
    """

    def reads_volume(self) -> bool:
        return False

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        amounts, latest = triangle.amounts(measure), triangle.latest(measure)
        before, after, linked = bridged_links(amounts)
        observed_before, observed_after, observed = links(amounts)
        reasons = self.excluded(triangle, measure)[:, 1:]
        positive = (before > 0) & (after > 0)
        reasons[linked & ~positive & (reasons == "")] = "undefined: an amount is not above zero"
        used = linked & (reasons == "")
        ahead = triangle.ahead(measure)[:, 1:] & (latest > 0)[:, None]
        never_moves = linked.any(axis=0) & (before == after).all(axis=0)
        lacking = ahead.any(axis=0) & ~used.any(axis=0) & ~never_moves
        require_ratios(triangle, measure, lacking, linked, _UNUSABLE)

        logs = np.log(np.where(used, ratio(after, before), 1.0))
        n = np.maximum(used.sum(axis=0), 1)
        xi = logs.sum(axis=0) / n  # 7.50
        compared = used & observed
        errors = np.where(compared & (abs(logs - xi) > 1e-12), logs - xi, 0.0)
        freedom = np.maximum(compared.sum(axis=0) - 1, 0)
        variance = ratio((errors**2).sum(axis=0), freedom, otherwise=np.nan)  # 7.51
        residuals = np.where(compared & (freedom > 0), ratio(errors, np.sqrt(variance)), np.nan)
        warnings = _warnings(triangle, measure)
        warnings += unused_variance_rule(variance, self.last_variance)
        if freedom.any():
            variance = extend_variances(variance, self.last_variance)
        variance = np.nan_to_num(variance) * used.any(axis=0)
        log_parameter_covariance = (ahead * variance / n) @ ahead.T
        log_covariance = log_parameter_covariance + np.diag(ahead @ variance)
        if max(log_covariance.max(), variance.max(initial=0.0)) > MOST_LOG_VARIANCE:
            raise Refusal(
                f"The {measure} link ratios scatter over several orders of magnitude, so a "
                "lognormal mean says nothing. Exclude those that start from very little, or use "
                "mack."
            )

        log_factors = xi + variance * (1 + 1 / n) / 2  # 7.52
        growth = np.exp(np.column_stack([np.zeros(len(latest)), ahead * log_factors]).cumsum(1))
        square = latest[:, None] * growth
        ultimate, products = square[:, -1], np.outer(square[:, -1], square[:, -1])
        moments: dict[str, Matrix | float | None] = {}
        if freedom.any():
            moments = {
                "covariance": products * np.expm1(log_covariance),  # 7.59
                "parameter_covariance": products * np.expm1(log_parameter_covariance),
                "one_year_covariance": products * np.expm1(_one_year(triangle, ahead, variance, n)),
                "skewness": _skewness(ultimate, np.expm1(log_covariance)),
            }
        else:
            warnings.append("There is no standard error: no age has two link ratios to compare.")
        forecast = Forecast.of(
            triangle,
            measure,
            ultimate,
            development=triangle.by_period(np.diff(square, prepend=0.0), measure),
            ratios=Ratios(
                observed, ratio(observed_after, observed_before, otherwise=np.nan), reasons
            ),
            residuals=np.column_stack([np.full(len(latest), np.nan), residuals]),
            diagnostics={
                "factor": by_step(triangle, np.exp(log_factors)),
                "xi": by_step(triangle, xi),
                "sigma": by_step(triangle, np.sqrt(variance)),
            },
            warnings=tuple(warnings),
            **moments,
        )
        return cross_checked(forecast, triangle)


def _one_year(triangle: Triangle, ahead: Mask, variance: Vector, n: Vector) -> Matrix:
    """The covariance of the changes in the log ultimates over the next twelve months.

    A new link ratio changes its own origin in full. It changes the origins that reach its
    development period later through the new estimate of xi.
    """
    new = ahead & known_in_a_year(triangle)
    count = new.sum(axis=0)
    later = (ahead & ~new) / (n + count)
    cross, exposed = (new * variance) @ later.T, new + later * count
    process = np.diag(new @ variance) + cross + cross.T + (later * count * variance) @ later.T
    return np.asarray(process + (exposed * variance / n) @ exposed.T)


def _skewness(means: Vector, relative: Matrix) -> float | None:
    """The skewness of a sum of lognormals. `relative` is Cov(X[i], X[j]) / (mean[i] mean[j])."""
    shares = ratio(means, abs(means).sum())
    weighted = relative * shares
    variance = shares @ relative @ shares
    third = 3 * shares @ weighted.sum(axis=1) ** 2 + np.trace(weighted @ weighted @ weighted)
    return float(third / variance**1.5) if variance > 0 else None


def _warnings(triangle: Triangle, measure: Measure) -> list[str]:
    amounts, origins, warnings = triangle.amounts(measure), np.array(triangle.origins), []
    if (low := amounts <= 0).any():
        warnings.append(
            f"{low.sum()} {measure} amounts at or below zero give no link ratio, in "
            f"{listing(origins[low.any(axis=1)].tolist())}."
        )
    if (empty := (triangle.latest(measure) <= 0) & triangle.ahead(measure).any(axis=1)).any():
        warnings.append(
            f"The latest {measure} amount is not above zero for "
            f"{listing(origins[empty].tolist())}, so nothing is projected there."
        )
    return [*warnings, *interpolation_warning(bridged_steps(amounts))]
