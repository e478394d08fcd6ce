"""A model that rests on development factors, and the projection by them (Neuhaus 7.4)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runoff.models.base.model import TriangleModel
from runoff.models.core.arrays import Mask, ratio, standard_errors
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import no_effect
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.factors import BY_AGE, DevelopmentFactors, FactorOptions, by_step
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

    def _project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        """Dropped extremes move the estimate, but the future will have its extremes too.

        So the MSEP is that of the fit with all link ratios, plus the square of the shift from it.
        Of an origin's shift, as large a share shows within a year as of its standard error.
        """
        forecast = super()._project(triangle, measure, seed)
        if forecast.covariance is None or not (np.any(self.drop_high) or np.any(self.drop_low)):
            return forecast
        undropped = self.model_copy(update={"drop_high": 0, "drop_low": 0})
        plain = undropped._project(triangle, measure, seed)
        if plain.covariance is None:
            return forecast
        shift, errors = forecast.ultimate - plain.ultimate, {}
        for name in ("covariance", "parameter_covariance", "one_year_covariance"):
            if (covariance := getattr(plain, name)) is not None:
                share = ratio(standard_errors(covariance), standard_errors(plain.covariance))
                shown = shift * np.minimum(share, 1) if name == "one_year_covariance" else shift
                errors[name] = covariance + np.outer(shown, shown)
        return replace(forecast, **errors)

    def since_start(self, triangle: Triangle) -> Triangle:
        """Keep the empty first origins if the given pattern would else overlap the given tail."""
        begun = super().since_start(triangle)
        return triangle if self.tail and self.pattern and self.beyond(begun) else begun

    def unused_options(self, data: Cube | Triangle, forecast: Forecast) -> Iterator[str]:
        yield from super().unused_options(data, forecast)
        if not self.changed(*BY_AGE, "exclude", "factors"):
            return
        fitted, measure = forecast.fitted, forecast.measure
        assert fitted is not None
        whole = forecast.years or data.triangle()
        for option in BY_AGE:
            if isinstance(values := getattr(self, option), tuple) and len(values) >= len(
                whole.ages
            ):
                reason = f"it lists {len(values)} values for {len(whole.ages) - 1} factors"
                yield no_effect(option, reason, on=f"the ages from {whole.ages[-1]} months")
        needed = fitted.ahead(measure)[:, 1:].any(axis=0)
        if self.tail and self.tail.curve:  # It reads factors that no origin needs.
            fitted = whole if self.tail.attach_age else fitted
            needed = np.pad(needed, (0, len(fitted.ages) - 1 - len(needed)))
            needed |= self.tail.in_range(fitted)
        ages = fitted.ages[:-1]
        for age in sorted(self.factors.keys() - set(ages[needed])):
            reason = "all origins are past that age" if age in ages else "the tail replaces it"
            yield no_effect(f"factors (age {age})", reason, on="the reserve")

        estimated = needed & ~np.isin(ages, list(self.factors)) & (not self.pattern)
        if not estimated.any():
            source = "pattern gives" if self.pattern else "the chosen factors give"
            reason = f"{source} every factor needed" if needed.any() else "no development is left"
            for option in self.changed(*BY_AGE, "exclude"):
                yield no_effect(option, reason, on="the factors")
            return
        for option, reason in self._idle_in_averages(fitted, measure, estimated):
            yield no_effect(option, reason, on="the factors")

    def _idle_in_averages(
        self, fitted: Triangle, measure: Measure, estimated: Mask
    ) -> Iterator[tuple[str, str]]:
        """Each option that changes none of the factors that are `estimated`, and why."""
        before, after, linked = bridged_links(fitted.amounts(measure))
        window = self.window(linked & estimated)
        if self.last and (window == (linked & estimated)).all():
            count = self.last if isinstance(self.last, int) else "that many"
            yield "last", f"no age has more than {count} link ratios to choose from"
        used = window.copy()
        for rule in self.exclusions_of(measure):
            named = rule.cells(fitted)[:, 1:] if rule.matches(fitted) else np.zeros_like(window)
            if (named & window).any():
                used &= ~named
            elif (named & linked & estimated).any():
                yield f"exclude ({rule})", "the option last leaves those link ratios out already"
            else:
                yield f"exclude ({rule})", "those link ratios are not among the ones that set them"
        highest, lowest = self.extremes(before * used, after * used)
        for option, dropped in (("drop_high", highest), ("drop_low", lowest)):
            if np.any(getattr(self, option)) and not dropped.any():
                yield option, "no age has enough link ratios to drop that many and keep one"
        not_by_volume = self.powers(len(estimated)) != 1
        averaged = (window & ~highest & ~lowest).sum(axis=0)
        if not_by_volume.any() and not (not_by_volume & (averaged > 1)).any():
            cause = "" if isinstance(self.average, str) else " that it changes is not estimated, or"
            yield "average", f"each{cause} rests on one link ratio"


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
    empty &= ladder.square[:, -1] == 0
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
