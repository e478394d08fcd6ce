"""The Munich chain ladder (Quarg and Mack 2004): paid and incurred, each corrected by the other."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field

from runoff.models.base.cross_check import is_near
from runoff.models.base.pattern_model import project_chain_ladder
from runoff.models.chain_ladder.model import ChainLadder
from runoff.models.chain_ladder.munich_corrections import (
    OTHER,
    ROUNDING,
    MunichCorrection,
    complete,
    scatter,
    share_kept,
)
from runoff.models.core.arrays import Mask, Matrix, Vector, ratio
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Exclusion
from runoff.models.development.factors import (
    DevelopmentFactors,
    VarianceRule,
    by_step,
    extend_variances,
)

MATERIAL = 0.1
"""A warning is due if the limit on the corrections changes the reserve by more than this share."""


class Munich(ChainLadder):
    """The chain ladder, with each origin's factors corrected for its ratio of paid to incurred.

    `factors`, `pattern` and `tail` are those of the measure that is fitted. The other options of
    the factors apply to both measures. It gives no standard error.
    """

    last_variance: VarianceRule = "log-linear"
    """How to extrapolate sigma to the development periods that have fewer than two link ratios:
    along a line through its logarithms, or by Mack's rule.
    """
    last_sigma: float | None = Field(default=None, ge=0)
    """A selected sigma for those periods, for paid and incurred. Its unit is the square root of the
    amounts' unit. Quarg and Mack select 0.1 in their example, and 0 means no correction there.
    """

    def obeys(self, rule: Exclusion, fitted: Measure) -> bool:
        return True

    def measures_read(self, fitted: Measure) -> tuple[Measure, ...]:
        return fitted, OTHER[fitted]

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        ladders = self._ladders(triangle, measure)
        corrections = {m: self._correction(triangle, m, ladders[m]) for m in triangle.measures}
        kept = share_kept(ladders, corrections)
        squares = complete(triangle, ladders, corrections, kept)
        forecast = project_chain_ladder(
            triangle, measure, replace(ladders[measure], square=squares[measure])
        )
        with np.errstate(over="ignore", invalid="ignore"):
            unguarded = complete(triangle, ladders, corrections, np.ones_like(kept))[measure][:, -1]
        own = corrections[measure]
        return replace(
            forecast,
            diagnostics={
                **forecast.diagnostics,
                **{f"lambda_{m}": it.lambda_ or 0.0 for m, it in corrections.items()},
                "sigma": by_step(triangle, own.sigma),
                "rho": by_step(triangle, own.rho),
                "q": by_step(triangle, corrections["incurred"].q),
                "slope": by_step(triangle, own.slope * kept),
            },
            notes=(
                _convergence(ladders, squares),
                *_guard_notes(triangle, measure, own, kept),
                "The model gives no standard error.",
            ),
            warnings=(
                *forecast.warnings,
                *_lambda_warnings(triangle, measure, corrections),
                *_guard_warning(forecast, unguarded),
                *self._unused_last_sigma(triangle, corrections),
            ),
            doubts=tuple(_doubts(triangle, forecast.ultimate, ladders)),
        )

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        """Beside selected factors, the link ratios still set the other measure's, and lambda."""
        on_factors = " on the factors: "
        yield from (
            text for text in super().unused_options(data, forecast) if on_factors not in text
        )
        of_both = [
            text
            for measure in OTHER
            for text in ChainLadder.unused_options(
                self._without_selections(), data, replace(forecast, measure=measure)
            )
        ]
        yield from dict.fromkeys(text for text in of_both if on_factors in text)

    def _without_selections(self) -> Self:
        return self.model_copy(update={"factors": {}, "pattern": ()})

    def _ladders(self, triangle: Triangle, measure: Measure) -> dict[Measure, DevelopmentFactors]:
        """The factors of both measures, before any correction."""
        other = OTHER[measure]
        if len(triangle.measures) < 2:
            raise Refusal(
                "This model projects paid and incurred together, and there are no "
                f"{OTHER[triangle.measures[0]]} amounts. Supply them, or use mack."
            )
        try:
            other_ladder = self._without_selections().ladder(triangle, other)
            project_chain_ladder(triangle, other, other_ladder)  # Refuses if a factor is undefined.
        except Refusal as refusal:
            cause = f"munich estimates the {other} factors too, whichever measure it fits."
            raise type(refusal)(f"{refusal} {cause}") from None
        return {measure: self.ladder(triangle, measure), other: other_ladder}

    def _correction(
        self, triangle: Triangle, measure: Measure, ladder: DevelopmentFactors
    ) -> MunichCorrection:
        """Estimate q, rho, sigma and lambda, by volume whichever average gives the factors.

        A cell whose link ratio is left out of the factors is left out here too. Otherwise the
        factors would belong to one set of origins and the mean of D / C to another. The highest
        and lowest ratios still count, as they do in Mack's variances.
        """
        amounts = triangle.amounts(measure)
        start, end, other = (
            amounts[:, :-1],
            amounts[:, 1:],
            triangle.amounts(OTHER[measure])[:, :-1],
        )
        is_unused = (ladder.weights == 0) & ((start != 0) | (ladder.ratios.reasons != ""))
        counted = ~(ladder.ratios.observed & is_unused) | ladder.dropped
        _, sigma2, link_residuals = scatter(start, end, counted)
        q, rho2, level_residuals = scatter(start, other, counted)

        paired = ~np.isnan(link_residuals + level_residuals)
        x, y = level_residuals[paired], link_residuals[paired]
        sigma = self._spread(sigma2)
        if self.last_sigma is not None:
            sigma[np.isnan(sigma2)] = self.last_sigma
        lambda_ = float(x @ y / (x @ x)) if x @ x > ROUNDING else None
        return MunichCorrection(q, self._spread(rho2), sigma, lambda_, np.isnan(sigma2))

    def _spread(self, variances: Vector) -> Vector:
        if np.isnan(variances).all():
            return np.zeros_like(variances)
        return np.sqrt(extend_variances(variances, self.last_variance))

    def _unused_last_sigma(
        self, triangle: Triangle, corrections: dict[Measure, MunichCorrection]
    ) -> Iterator[str]:
        is_used = any(
            it.lambda_ and (it.is_extrapolated & (it.rho > 0) & _needed(triangle, measure)).any()
            for measure, it in corrections.items()
        )
        if not is_used:
            for option in self.changed("last_variance", "last_sigma"):
                yield no_effect(option, "no correction rests on an extrapolated sigma")
        elif self.last_sigma is not None and self.changed("last_variance"):
            yield no_effect("last_variance", "last_sigma replaces it", on="sigma")


def _needed(triangle: Triangle, measure: Measure) -> Mask:
    """The development periods that some origin has ahead."""
    return np.asarray(triangle.ahead(measure)[:, 1:].any(axis=0))


def _convergence(ladders: dict[Measure, DevelopmentFactors], squares: dict[Measure, Matrix]) -> str:
    munich = ratio(squares["paid"][:, -1].sum(), squares["incurred"][:, -1].sum())
    plain = ratio(ladders["paid"].square[:, -1].sum(), ladders["incurred"].square[:, -1].sum())
    return (
        f"At the last age, paid is projected at {munich:.1%} of incurred. Separate chain ladders "
        f"give {plain:.1%}."
    )


def _lambda_warnings(
    triangle: Triangle, measure: Measure, corrections: dict[Measure, MunichCorrection]
) -> Iterator[str]:
    if not _needed(triangle, measure).any():
        return
    if corrections[measure].lambda_ is None:
        yield (
            "No age has a spread both in its link ratios and in paid over incurred, so nothing is "
            "corrected: the result is the chain ladder's."
        )
        return
    for name, correction in corrections.items():
        if (correction.lambda_ or 0.0) < 0:
            yield (
                f"Lambda is {correction.lambda_:.2f} for {name}, where the method expects it above "
                f"zero: {name} has not moved toward {OTHER[name]} in the past. Compare mack."
            )


def _guard_notes(
    triangle: Triangle, measure: Measure, correction: MunichCorrection, kept: Vector
) -> Iterator[str]:
    """Name the ages at which the paper's correction is not made in full."""
    is_flat = (correction.sigma > 0) & ((correction.rho == 0) | (correction.q <= 0))
    cases = {
        "are not made: paid over incurred has no spread there, or no mean above zero": is_flat,
        "are not made: they would drive paid and incurred apart": kept == 0,
        "are scaled down: they would carry paid over incurred past its mean": (kept > 0)
        & (kept < 1),
    }
    for text, periods in cases.items():
        ages = triangle.ages[:-1][periods & _needed(triangle, measure)]
        if ages.size and correction.lambda_ is not None:
            yield f"The corrections from age {listing(list(map(str, ages)))} months {text}."


def _guard_warning(guarded: Forecast, unguarded: Vector) -> Iterator[str]:
    """Warn if the reserve owes much to `share_kept`. `unguarded` are the ultimates without it."""
    reserve = guarded.reserve.sum()
    without = reserve + (unguarded - guarded.ultimate).sum()
    if not abs(without - reserve) <= MATERIAL * abs(reserve) + ROUNDING * abs(guarded.latest).sum():
        yield (
            f"The corrections are unstable, and are limited. In full they would give a reserve to "
            f"the last age of {without:,.0f}, not {reserve:,.0f}. Compare mack, or longer periods."
        )


def _doubts(
    triangle: Triangle, ultimate: Vector, ladders: dict[Measure, DevelopmentFactors]
) -> Iterator[str]:
    """Doubt a reserve below half the lower chain ladder's, or above twice the higher one's."""
    paid = triangle.latest("paid").sum()
    reserve = ultimate.sum() - paid
    of_paid, of_incurred = (ladders[measure].square[:, -1].sum() - paid for measure in OTHER)
    if not is_near(reserve, (of_paid, of_incurred), triangle.latest("incurred")):
        yield (
            f"The reserve to the last age is {reserve:,.0f}, against {of_paid:,.0f} by the chain "
            f"ladder on paid and {of_incurred:,.0f} on incurred. The corrections do not suit these "
            "amounts: use longer periods, or mack."
        )
