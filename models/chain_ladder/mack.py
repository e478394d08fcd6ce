"""Mack's (1993) prediction error of the chain ladder (Neuhaus 7.8), and its one-year view."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from runoff.models.base.pattern_model import project_chain_ladder
from runoff.models.chain_ladder.mack_assumptions import mack_tests
from runoff.models.chain_ladder.model import ChainLadder
from runoff.models.core.arrays import Array, Integers, Mask, Matrix, ratio
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle, known_in_a_year
from runoff.models.development.factors import (
    DevelopmentFactors,
    VarianceRule,
    by_step,
    extend_variances,
    unused_variance_rule,
)
from runoff.models.development.patterns import (
    cumulative_factors,
    growth_ahead,
    links,
    volume_weighted,
)


class Mack(ChainLadder):
    """The chain ladder with Mack's standard error, and Merz and Wüthrich's for one year."""

    last_variance: VarianceRule = "mack"
    """How to extrapolate sigma to the development periods that have fewer than two link ratios: by
    Mack's rule, or along a line through its logarithms.
    """

    def ladder(self, triangle: Triangle, measure: Measure) -> DevelopmentFactors:
        return self.estimate(triangle, measure, self.last_variance)

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        ladder = self.ladder(triangle, measure)
        forecast = project_chain_ladder(triangle, measure, ladder)
        unused = unused_variance_rule(ladder.observed_sigma2, self.last_variance)
        forecast = replace(forecast, warnings=(*forecast.warnings, *unused))
        if ladder.sigma2 is None or ladder.factor_variance is None:
            reason = "There is no standard error: no age has two link ratios to compare."
            return replace(forecast, warnings=(*forecast.warnings, reason))

        start = np.where(triangle.ahead(measure)[:, 1:], ladder.square[:, :-1], 0.0)
        covariance, parameter = _covariances(
            start, ladder.to_last_age, ladder.sigma2, ladder.factor_variance, ladder.power
        )
        figures, findings = mack_tests(triangle, ladder)
        sigma = by_step(triangle, np.sqrt(ladder.sigma2))
        return replace(
            forecast,
            covariance=covariance,
            parameter_covariance=parameter,
            one_year_covariance=self._one_year(triangle, ladder, start),
            diagnostics={**forecast.diagnostics, "sigma": sigma, **figures},
            notes=findings,
        )

    def fit_together(self, triangles: Sequence[Triangle], measure: Measure) -> dict[int, Forecast]:
        """Fit triangles of one shape as one array, if no option but `last_variance` is set."""
        if self.model_dump(exclude_defaults=True).keys() - {"last_variance"}:
            return {}
        indices_by_shape = defaultdict(list)
        for index, triangle in enumerate(triangles):
            if measure == triangle.measures[0] and triangle.elapsed[-1] == 1:
                observed = triangle.observed(measure)
                indices_by_shape[observed.shape, observed.tobytes()].append(index)
        forecasts: dict[int, Forecast] = {}
        for indices in indices_by_shape.values():
            stack = [triangles[index] for index in indices]
            for k, forecast in _fit_stack(stack, measure, self.last_variance):
                forecasts[indices[k]] = forecast
        return forecasts

    def _one_year(self, triangle: Triangle, ladder: DevelopmentFactors, start: Matrix) -> Matrix:
        """The MSEP of the next year's claims development result (Merz and Wüthrich 2008).

        A link ratio of that year changes its own origin's ultimate directly. Through the
        re-estimated factor it also changes the ultimates of the origins that reach its development
        period later. The two effects are added to first order.
        """
        assert ladder.sigma2 is not None
        assert ladder.factor_variance is not None
        due = known_in_a_year(triangle)
        new = due & (start != 0)
        weights = np.where(new, start**ladder.power, ladder.weights)
        weights *= self.window(weights != 0)
        shares = ratio(weights * new, weights.sum(axis=0)) * np.isnan(self.chosen(triangle))
        direct, via_factor = (
            start * ladder.to_last_age[1:] * new,
            start * ladder.to_last_age[1:] * ~due,
        )
        ratio_variance = ratio(ladder.sigma2, abs(start) ** ladder.power) * new

        cross = (direct * ratio_variance * shares) @ via_factor.T
        process = np.diag((direct**2 * ratio_variance).sum(axis=1)) + cross + cross.T
        process += (via_factor * (shares**2 * ratio_variance).sum(axis=0)) @ via_factor.T
        exposed = direct + via_factor * shares.sum(axis=0)
        return np.asarray(process + (exposed * ladder.factor_variance) @ exposed.T)


def _covariances(
    start: Array, to_last_age: Array, sigma2: Array, factor_variance: Array, power: Integers | int
) -> tuple[Array, Array]:
    """The MSEP matrix of the ultimates, and its parameter part (Neuhaus 7.43, 7.45).

    `start` holds C[i, k] where origin i has period k still ahead, and else zero. With F[k] the
    factor from the end of period k to the last age, and in a form that never divides by zero:

        process[i] = sum over k of |C[i, k]|^(2 - power[k]) sigma2[k] F[k]^2
        parameter[i, j] = sum over k of C[i, k] C[j, k] Var(f[k]) F[k]^2

    Any leading axes are a stack of triangles.
    """
    to_last_age, sigma2, factor_variance = (
        by_period[..., None, :] for by_period in (to_last_age[..., 1:], sigma2, factor_variance)
    )
    process = (abs(start) ** (2 - power) * (start != 0) * sigma2 * to_last_age**2).sum(axis=-1)
    parameter = (start * to_last_age * factor_variance) @ (start * to_last_age).swapaxes(-1, -2)
    return parameter + process[..., None] * np.eye(process.shape[-1]), parameter


def _fit_stack(
    stack: list[Triangle], measure: Measure, rule: VarianceRule
) -> Iterator[tuple[int, Forecast]]:
    """The ultimates and MSEP of triangles that have the same observed cells, each with its index.

    The figures are those of `Mack.fit`, at a small part of its cost in a backtest of hundreds of
    triangles. A triangle that `fit` would refuse or interpolate is left out, for `fit` to handle.
    """
    first = stack[0]
    linked = links(first.amounts(measure))[2]
    if not (linked.size and linked.any(axis=0).all() and first.observed(measure).any(axis=1).all()):
        return
    amounts = np.array([triangle.amounts(measure) for triangle in stack])
    ahead = first.ahead(measure)
    before = np.where(linked, amounts[..., :-1], 0.0)
    after = np.where(linked, amounts[..., 1:], 0.0)
    factors = volume_weighted(before, after)

    squares = ratio((after - factors[:, None] * before) ** 2, abs(before)).sum(axis=1)
    sigma2 = ratio(squares, np.maximum((before != 0).sum(axis=1) - 1, 0), otherwise=np.nan)
    has_variance = ~np.isnan(sigma2).all(axis=1)
    for k in np.flatnonzero(has_variance).tolist():
        sigma2[k] = extend_variances(sigma2[k], rule)
    # Periods that only the empty origins before a line began have reached add no error.
    begun = _origins_since_start(stack, amounts)
    is_reached = begun @ ~ahead[:, 1:]
    sigma2 *= is_reached
    volume = before.sum(axis=1)
    factor_variance = ratio(sigma2, ratio(volume**2, abs(before).sum(axis=1)))

    latest = amounts[:, np.arange(len(ahead)), first.latest_age(measure)]
    square = latest[..., None] * growth_ahead(factors, ahead)
    start = np.where(ahead[:, 1:], square[..., :-1], 0.0)
    covariance, _ = _covariances(start, cumulative_factors(factors), sigma2, factor_variance, 1)

    # A period that starts from a total of zero is harmless if it is all zeros, or is not projected.
    has_amounts = before.any(axis=1) | after.any(axis=1) | ~linked[0]
    is_regular = ~((volume == 0) & has_amounts & start.any(axis=1)).any(axis=1)
    is_regular &= (begun @ linked == is_reached).all(axis=1)
    for k in np.flatnonzero(is_regular).tolist():
        forecast = Forecast(
            origins=stack[k].origins,
            measure=measure,
            latest=latest[k],
            paid=latest[k] if measure == "paid" else None,
            ultimate=square[k, :, -1],
            tail=0 * latest[k],
            covariance=covariance[k] if has_variance[k] else None,
        )
        yield k, forecast


def _origins_since_start(stack: list[Triangle], amounts: Array) -> Mask:
    """By triangle, the origins from the first on that has a paid or incurred amount."""
    has_losses = np.nan_to_num(amounts).any(axis=2)
    for k in np.flatnonzero(~has_losses[:, 0]).tolist():
        if len(stack[k].measures) > 1:
            has_losses[k] |= (abs(stack[k].amounts("incurred")) > 0).any(axis=1)
    return np.asarray(np.arange(amounts.shape[1]) >= has_losses.argmax(axis=1)[:, None])
