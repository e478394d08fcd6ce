"""The chain ladder (Neuhaus 7.4)."""

import numpy as np

from runoff.models.forecast import Forecast
from runoff.models.ladder import Factors, Ladder, by_step
from runoff.models.model import TriangleModel, listing
from runoff.models.refusal import Refusal
from runoff.models.tail import Extension, Tail
from runoff.models.triangle import Measure, Triangle


class PatternModel(TriangleModel, Factors):
    """A model that rests on development factors."""

    def ladder(self, triangle: Triangle, measure: Measure) -> Ladder:
        return self.estimate(triangle, measure)

    def extension(self, triangle: Triangle, measure: Measure) -> Extension | None:
        if not self.pattern or not (factors := self.beyond(triangle)):
            return super().extension(triangle, measure)
        if self.tail:
            raise Refusal("The pattern reaches beyond the last age, and so is a tail. Give one.")
        return Tail(factors=factors, se=0).extend(triangle, self.ladder(triangle, measure))


class ChainLadder(PatternModel):
    """Factors applied to each origin's latest position. It gives no error."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        return climb(triangle, measure, self.ladder(triangle, measure))


def climb(triangle: Triangle, measure: Measure, ladder: Ladder) -> Forecast:
    """The chain ladder's forecast."""
    starts = triangle.ahead(measure)[:, 1:] & (ladder.square[:, :-1] != 0)
    for step in np.flatnonzero(ladder.from_nothing & starts.any(axis=0)):
        raise Refusal(
            f"There is no factor from age {triangle.ages[step]} to {triangle.ages[step + 1]} "
            f"months: the {measure} amounts it would start from add up to zero. Use longer "
            "periods, the other measure or cape-cod."
        )
    empty = (triangle.latest(measure) == 0) & triangle.ahead(measure).any(axis=1)
    warnings = list(interpolation_warning(ladder.interpolated))
    if empty.any():
        names = listing(np.array(triangle.origins)[empty].tolist())
        warnings.append(
            f"Nothing is {measure} yet for {names}, so the chain ladder projects nothing there."
        )
    return Forecast.of(
        triangle,
        measure,
        ladder.square[:, -1],
        development=triangle.by_period(np.diff(ladder.square, prepend=0.0), measure),
        ratios=ladder.ratios,
        residuals=ladder.residuals,
        diagnostics={"factor": by_step(triangle, ladder.factors)},
        warnings=tuple(warnings),
    )


def interpolation_warning(steps: int) -> tuple[str, ...]:
    return (f"{steps} factors are interpolated across unknown periods.",) if steps else ()
