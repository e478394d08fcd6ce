"""A model that rests on development factors, and the projection by them (Neuhaus 7.4)."""

from collections.abc import Iterator

import numpy as np

from runoff.models.base.model import TriangleModel
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import DevelopmentFactors, FactorOptions, by_step
from runoff.models.development.patterns import bridged_links
from runoff.models.development.tail import AppliedTail, Tail


class PatternModel(TriangleModel, FactorOptions):
    """A model that rests on development factors."""

    def ladder(self, triangle: Triangle, measure: Measure) -> DevelopmentFactors:
        return self.estimate(triangle, measure)

    def extension(self, triangle: Triangle, measure: Measure) -> AppliedTail | None:
        if not self.pattern or not (factors := self.beyond(self.before_tail(triangle))):
            return super().extension(triangle, measure)
        if self.tail:
            raise Refusal("The pattern reaches beyond the last age, and so is a tail. Give one.")
        return Tail(factors=factors, se=0).extend(triangle, measure, self.ladder(triangle, measure))

    def since_start(self, triangle: Triangle) -> Triangle:
        """Keep the empty first origins if the given pattern would else overlap the given tail."""
        begun = super().since_start(triangle)
        return triangle if self.tail and self.pattern and self.beyond(begun) else begun

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        if not self.changed("average", "last", "exclude", "factors"):
            return
        fitted, measure = forecast.fitted, forecast.measure
        assert fitted is not None
        needed = fitted.ahead(measure)[:, 1:].any(axis=0)
        if self.tail and self.tail.curve:  # It reads the factors of all ages.
            fitted = (forecast.years or data.triangle()) if self.tail.attach_age else fitted
            needed = np.pad(needed, (0, len(fitted.ages) - 1 - len(needed)))
            needed |= fitted.ages[:-1] >= (self.tail.from_age or 0)
        ages = fitted.ages[:-1]
        for age in sorted(self.factors.keys() - set(ages[needed])):
            reason = "all origins are past that age" if age in ages else "the tail replaces it"
            yield no_effect(f"factors (age {age})", reason, on="the reserve")

        estimated = needed & ~np.isin(ages, list(self.factors)) & (not self.pattern)
        if not estimated.any():
            source = "pattern gives" if self.pattern else "the chosen factors give"
            reason = f"{source} every factor needed" if needed.any() else "no development is left"
            for option in self.changed("average", "last", "exclude"):
                yield no_effect(option, reason, on="the factors")
            return
        ratios = bridged_links(fitted.amounts(measure))[2] & estimated
        window = self.window(ratios)
        if self.last and (window == ratios).all():
            reason = f"no age has more than {self.last} link ratios to choose from"
            yield no_effect("last", reason, on="the factors")
        if self.changed("average") and window.sum(axis=0).max() == 1:
            yield no_effect("average", "each rests on one link ratio", on="the factors")
        for rule in self.exclusions_of(measure):
            if not (rule.matches(fitted) and (rule.cells(fitted)[:, 1:] & window).any()):
                reason = "those link ratios are not among the ones that set them"
                yield no_effect(f"exclude ({rule})", reason, on="the factors")


def project_chain_ladder(
    triangle: Triangle, measure: Measure, ladder: DevelopmentFactors
) -> Forecast:
    """The chain ladder's forecast by the factors in `ladder`, without a standard error."""
    starts = triangle.ahead(measure)[:, 1:] & (ladder.square[:, :-1] != 0)
    if (undefined := ladder.from_nothing & starts.any(axis=0)).any():
        step = undefined.argmax()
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
