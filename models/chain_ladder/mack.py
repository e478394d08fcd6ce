"""Mack's (1993) prediction error of the chain ladder (Neuhaus 7.8), and its one-year view."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from runoff.models.base.pattern_model import project_chain_ladder
from runoff.models.chain_ladder.mack_assumptions import mack_tests
from runoff.models.chain_ladder.model import ChainLadder
from runoff.models.core.arrays import Array, Matrix, ratio
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import (
    DevelopmentFactors,
    VarianceRule,
    by_step,
    extend_variances,
    unused_variance_rule,
)
from runoff.models.development.patterns import links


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
        unused = unused_variance_rule(ladder.own_gamma, self.last_variance)
        forecast = replace(forecast, warnings=(*forecast.warnings, *unused))
        if ladder.gamma is None or ladder.factor_variance is None:
            reason = "There is no standard error: no step of age has two ratios to compare."
            return replace(forecast, warnings=(*forecast.warnings, reason))

        start = np.where(triangle.ahead(measure)[:, 1:], ladder.square[:, :-1], 0.0)
        whole, parameter = _errors(
            start, ladder.to_last_age, ladder.gamma, ladder.factor_variance, ladder.power
        )
        figures, findings = mack_tests(triangle, ladder)
        sigma = by_step(triangle, np.sqrt(ladder.gamma))
        return replace(
            forecast,
            covariance=whole,
            parameter_covariance=parameter,
            one_year_covariance=self._one_year(triangle, ladder, start),
            diagnostics={**forecast.diagnostics, "sigma": sigma, **figures},
            notes=findings,
        )

    def fit_together(self, triangles: Sequence[Triangle], measure: Measure) -> dict[int, Forecast]:
        """Triangles of one shape are fitted as one array, unless an option judges them."""
        shapes = defaultdict(list)
        forecasts: dict[int, Forecast] = {}
        if self.model_dump(exclude_defaults=True).keys() <= {"last_variance"}:
            for index, each in enumerate(triangles):
                if measure == each.measures[0] and each.elapsed[-1] == 1:
                    observed = each.observed(measure)
                    shapes[observed.shape, observed.tobytes()].append(index)
        for indices in shapes.values():
            stack = [triangles[index] for index in indices]
            forecasts |= {indices[k]: one for k, one in self._stacked(stack, measure)}
        return forecasts

    def _stacked(self, stack: list[Triangle], measure: Measure) -> Iterator[tuple[int, Forecast]]:
        """Leaves out the triangles that `fit` would refuse or interpolate."""
        linked = links(stack[0].amounts(measure))[2]
        if not (
            linked.size
            and linked.any(axis=0).all()
            and stack[0].observed(measure).any(axis=1).all()
        ):
            return
        amounts, ahead = (
            np.array([each.amounts(measure) for each in stack]),
            stack[0].ahead(measure),
        )
        before, after = (
            np.where(linked, part, 0.0) for part in (amounts[..., :-1], amounts[..., 1:])
        )
        total = before.sum(axis=1)
        factors = ratio(after.sum(axis=1), total, otherwise=1.0)
        squares = ratio((after - factors[:, None] * before) ** 2, abs(before)).sum(axis=1)
        gamma = ratio(squares, np.maximum((before != 0).sum(axis=1) - 1, 0), otherwise=np.nan)
        known = ~np.isnan(gamma).all(axis=1)
        for k in np.flatnonzero(known).tolist():
            gamma[k] = extend_variances(gamma[k], self.last_variance)
        # The steps that only the zeros before a line began have taken add no error.
        losses = np.nan_to_num(amounts).any(axis=2)
        for k in np.flatnonzero(~losses[:, 0]).tolist():
            if len(stack[k].measures) > 1:
                losses[k] |= (abs(stack[k].amounts("incurred")) > 0).any(axis=1)
        begun = np.arange(len(ahead)) >= losses.argmax(axis=1)[:, None]
        taken = begun @ ~ahead[:, 1:]
        gamma *= taken
        latest = amounts[:, np.arange(len(ahead)), stack[0].latest_age(measure)]
        square = latest[..., None] * np.where(
            ahead, np.insert(factors, 0, 1, axis=1)[:, None], 1.0
        ).cumprod(axis=2)
        start = np.where(ahead[:, 1:], square[..., :-1], 0.0)
        precision = ratio(total**2, abs(before).sum(axis=1))
        to_last_age = np.append(factors, np.ones((len(stack), 1)), axis=1)[:, ::-1].cumprod(axis=1)[
            :, ::-1
        ]
        whole = _errors(start, to_last_age, gamma, ratio(gamma, precision), power=1)[0]
        # A step from a total of zero is plain only if nothing moves in it, or nothing takes it.
        moves = before.any(axis=1) | after.any(axis=1) | ~linked[0]
        plain = ~((total == 0) & moves & start.any(axis=1)).any(axis=1)
        plain &= (begun @ linked == taken).all(axis=1)
        for k in np.flatnonzero(plain).tolist():
            yield (
                k,
                Forecast(
                    origins=stack[k].origins,
                    measure=measure,
                    latest=latest[k],
                    paid=latest[k] if measure == "paid" else None,
                    ultimate=square[k, :, -1],
                    tail=0 * latest[k],
                    covariance=whole[k] if known[k] else None,
                ),
            )

    def _one_year(self, triangle: Triangle, ladder: DevelopmentFactors, start: Matrix) -> Matrix:
        """The MSEP of the next year's claims development result (Merz and Wüthrich 2008).

        A link ratio of that year changes its own origin's ultimate directly. Through the
        re-estimated factor it also changes the ultimates of the origins that reach its development
        period later. The two effects are added to first order.
        """
        assert ladder.gamma is not None
        assert ladder.factor_variance is not None
        due = triangle.starts[:, None] + triangle.ages[1:] <= triangle.valuation + 12
        new = due & (start != 0)
        weights = np.where(new, start**ladder.power, ladder.weights)
        weights *= self.window(weights != 0)
        shares = ratio(weights * new, weights.sum(axis=0)) * np.isnan(self.chosen(triangle))
        own, later = start * ladder.to_last_age[1:] * new, start * ladder.to_last_age[1:] * ~due
        noise = ratio(ladder.gamma, abs(start) ** ladder.power) * new

        cross = (own * noise * shares) @ later.T
        process = np.diag((own**2 * noise).sum(axis=1)) + cross + cross.T
        process += (later * (shares**2 * noise).sum(axis=0)) @ later.T
        exposed = own + later * shares.sum(axis=0)
        return np.asarray(process + (exposed * ladder.factor_variance) @ exposed.T)


def _errors(
    start: Array, to_last_age: Array, gamma: Array, variance: Array, power: int
) -> tuple[Array, Array]:
    """7.43 and 7.45, and their parameter part, written so that a zero divides nothing.

    `start` holds the positions from which the steps ahead start. Leading axes are triangles.
    """
    to_last_age, gamma, variance = (
        each[..., None, :] for each in (to_last_age[..., 1:], gamma, variance)
    )
    process = (abs(start) ** (2 - power) * gamma * to_last_age**2).sum(axis=-1)
    parameter = (start * to_last_age * variance) @ (start * to_last_age).swapaxes(-1, -2)
    return parameter + process[..., None] * np.eye(process.shape[-1]), parameter
