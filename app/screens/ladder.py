"""One model's view of a line, which the screens Factors and Tail both work on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from runoff.app.review import Review
from runoff.app.screen import View
from runoff.models.base.model import Model, TriangleModel
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Exclusion
from runoff.models.development.factors import FactorOptions
from runoff.models.registry import get_model
from runoff.tasks.fit_worker import Fit
from runoff.tasks.plan import LinePlan


def model_of(fit: Fit) -> Model:
    return get_model(fit.model, **fit.options)


def measures_to_fit(plan: LinePlan) -> tuple[Measure, ...]:
    """Without case estimates, incurred would only repeat paid."""
    return plan.basis.measures if plan.basis.has_case_estimates else plan.basis.measures[:1]


@dataclass(frozen=True, eq=False)
class Ladder:
    review: Review
    plan: LinePlan
    fit: Fit

    @classmethod
    def of(cls, review: Review, view: View) -> Self:
        """The model that the view names. By default the one with factors nearest to the result."""
        plan = review.now.plan(review.line_in(view))
        named = [fit for fit in plan.published if fit.name == view.get("model")]
        with_factors = [fit for fit in plan.published if isinstance(model_of(fit), FactorOptions)]
        with_factors.sort(
            key=lambda it: (it not in plan.members, it.measure != plan.members[0].measure)
        )
        return cls(review, plan, [*named, *with_factors, *plan.published][0])

    @classmethod
    def layout(cls, review: Review, view: View) -> str:
        """The cells are known by their places in this model's triangle."""
        fit = cls.of(review, view).fit
        return f"{review.opening.as_of} {fit.name} {fit.options.get('annual')}"

    @property
    def line(self) -> str:
        return self.plan.line

    @cached_property
    def model(self) -> Model:
        return model_of(self.fit)

    @cached_property
    def triangle(self) -> Triangle:
        """The cells that the model estimates from, by its own periods and at all ages."""
        given = self.review.refits(self.line).as_given(self.fit)
        if not isinstance(self.model, TriangleModel):
            return given
        try:
            return self.model.as_fitted(self.model.since_start(given))
        except Refusal:  # The screen gives the model's refusal, and still offers the way out.
            return given

    @property
    def is_event(self) -> bool:
        segment = self.review.now.settings.segments.get(self.line)
        return bool(segment and segment.event)

    @property
    def addable(self) -> list[str]:
        """Mack on the measures that lack it. An event's one origin has no factors of its own."""
        names = [] if self.is_event else [f"mack:{it}" for it in measures_to_fit(self.plan)]
        return [name for name in names if all(fit.name != name for fit in self.plan.published)]

    @cached_property
    def forecast(self) -> Forecast | None:
        """None if the model refuses, or is too slow to wait for."""
        try:
            return None if self.fit.is_sampled else self.review.now.forecast(self.fit)
        except Refusal:
            return None

    @cached_property
    def exclusions(self) -> tuple[Exclusion, ...]:
        """The line's exclusions that name link ratios of this triangle."""
        rules = self.plan.basis.excluded_ratios
        return tuple(rule for rule in rules if rule.matches(self.triangle))

    def alike(self, *options: str) -> list[str]:
        """The line's models with factors that share this one's measure, periods and `options`.

        They are chosen for together, so that an expected-loss model follows the selected pattern.
        """

        def traits(fit: Fit) -> list[Any]:
            has_factors = isinstance(model_of(fit), FactorOptions)
            is_annual = fit.options.get("annual") and self.plan.period_months < 12
            return [has_factors or fit.name, fit.measure, is_annual, *map(fit.options.get, options)]

        return sorted(fit.name for fit in self.plan.published if traits(fit) == traits(self.fit))
