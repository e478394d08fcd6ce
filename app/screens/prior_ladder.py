"""One expected-loss model's view of a line, which the screen Priors works on."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from runoff.app.choices import priors as choices
from runoff.app.choices.models import with_model
from runoff.app.choices.options import with_options_chosen
from runoff.app.choices.priors import CAPE_COD, LEVEL, PRIORS, TOPICS
from runoff.app.draft.entries import Draft
from runoff.app.origins import OriginRows
from runoff.app.review import Review
from runoff.app.screen import View
from runoff.app.screens.ladder import Ladder
from runoff.models.base.exposure_base import loss_ratio_volume
from runoff.models.base.prior_ultimates import PriorUltimates
from runoff.models.core.arrays import Vector, ratio
from runoff.models.core.errors import Refusal
from runoff.models.expected_loss.base import ExpectedLossModel
from runoff.models.expected_loss.exhibit import PastLossRatios, selected_priors
from runoff.models.expected_loss.past_ultimates import PastUltimates
from runoff.models.registry import get_model, model_class
from runoff.reports.line_data import model_name
from runoff.tasks.fit_worker import Fit
from runoff.warehouse.errors import InputError

OFFERED = ("bornhuetter-ferguson", "expected-loss")
"""The models that the screen offers to include."""


def has_prior(fit: Fit) -> bool:
    return issubclass(model_class(fit.model), ExpectedLossModel)


@dataclass(frozen=True, eq=False)
class PriorLadder(Ladder):
    is_fitted: bool = True
    """False if the line has no model with a prior. `fit` is then one that it could have."""

    @classmethod
    def of(cls, review: Review, view: View) -> Self:
        line = review.line_in(view)
        plan = review.now.plan(line)
        booked_on = plan.members[0].measure
        if fits := [fit for fit in plan.published if has_prior(fit)]:
            fits.sort(key=lambda it: (it not in plan.members, it.measure != booked_on))
            fits.sort(key=lambda fit: (fit.name != view.get("model"), fit.model == "cape-cod"))
            return cls(review, plan, fits[0])
        name = f"{OFFERED[0]}:{booked_on}"
        offered = review.trial(with_model(review, line, name)).plan(line).published
        return cls(review, plan, next(filter(has_prior, offered)), is_fitted=False)

    @property
    def options(self) -> ExpectedLossModel:
        assert isinstance(self.model, ExpectedLossModel)
        return self.model

    def stated(self, fit: Fit, topic: str) -> dict[str, Any]:
        """The fit's options of a topic as TOML would hold them, with None for a default."""
        model = get_model(fit.model, **self.plan.basis.options((fit.model, fit.measure)))
        assert isinstance(model, ExpectedLossModel)
        given = model.model_dump(mode="json", exclude_defaults=True)
        if model.prior_from:
            given["prior_from"] = choices.as_option(model.prior_from)
        return {option: given.get(option) for option in TOPICS[topic]}

    def reached(self, topic: str) -> list[str]:
        """The models that share this one's periods and choices, and so are chosen for together.

        Cape Cod keeps its own prior, unless runoff.toml gives it another.
        """

        def traits(fit: Fit) -> list[Any]:
            return [fit.options["annual"] and self.plan.period_months < 12, self.stated(fit, topic)]

        in_file = self.review.trial(Draft()).plan(self.line).basis
        return sorted(
            fit.name
            for fit in filter(has_prior, self.plan.published)
            if traits(fit) == traits(self.fit)
            if topic == LEVEL
            or fit.model != "cape-cod"
            or in_file.options((fit.model, fit.measure)).keys() & set(TOPICS[PRIORS])
        )

    def choose(self, topic: str, **changes: Any) -> None:
        models = self.reached(topic)
        if self.fit.name not in models:
            why = "cape-cod pools its own prior" if self.is_fitted else "No model here has a prior"
            raise InputError(f"{why}. First fit one that takes it, with a button above the table.")
        review, wanted = self.review, self.stated(self.fit, topic) | changes
        review.change(with_options_chosen(review, self.line, models, topic, wanted))

    @cached_property
    def past(self) -> PastLossRatios:
        tail = self.forecast.diagnostics.get("tail_factor", 1.0) if self.forecast else 1.0
        assert isinstance(tail, float)
        try:
            return PastLossRatios.of(self.options, self.triangle, self.fit.measure, tail)
        except Refusal as refusal:
            raise InputError(f"There are no past ultimates to choose from. {refusal}") from None

    @cached_property
    def origins(self) -> OriginRows:
        return OriginRows.as_in(self.past.triangle, self.review.triangle(self.line))

    @property
    def count(self) -> int:
        return len(self.past.triangle.origins)

    def sums(self, amounts: Vector | None) -> Vector:
        """By column, and then the total."""
        return self.origins.sums(amounts)[-self.count - 1 :]

    @cached_property
    def why_no_ratios(self) -> str | None:
        if self.is_event:
            return "An event has no loss ratio to expect. Type its ultimate under Selection."
        if self.triangle.premium is None:
            return (
                f"{self.line} has no premium, and so no loss ratios. Put its premium by origin in "
                "the inbox, in exposure.csv or as a column of its triangle, and close again."
            )
        try:
            if loss_ratio_volume(self.triangle, self.fit.measure)[1] == "premium":
                return None
        except Refusal as refusal:
            return f"{self.line} has no loss ratios. {refusal}"
        return f"{self.line} lacks premium in some origins, and so has no loss ratios. Complete it."

    @cached_property
    def last_priors(self) -> Vector:
        """The last close's ultimates, grossed up to each whole origin of the line, or NaN."""
        triangle = self.review.triangle(self.line)
        table = self.review.refits(self.line).last_close(self.line).table(triangle, grossed_up=True)
        return PriorUltimates(prior_ultimate=table).prior_ultimates(triangle)

    @cached_property
    def last_loss_ratios(self) -> Vector:
        premium, known = self.review.triangle(self.line).premium, ~np.isnan(self.last_priors)
        assert premium is not None
        sign = -1 if self.fit.is_subtracted else 1
        sums = (self.sums(np.where(known, it, 0.0))[:-1] for it in (self.last_priors, premium))
        return sign * ratio(next(sums), next(sums), np.nan)

    @cached_property
    def last_selection(self) -> Vector:
        """The model's priors at the last close, or NaN."""
        stored, lacking = self.review.stored(self.line), np.full(self.count, np.nan)
        if not stored.earlier_runs:
            return lacking
        run, diagnostics = stored.earlier_runs[-1], defaultdict[str, Any](dict)
        for row in stored.portfolio.rows(run, "diagnostics", self.line):
            if model_name(row) == self.fit.name:
                diagnostics[row["name"]][row["item"] or row["text"]] = row["value"]
        if "The volume is premium." not in diagnostics["note"]:
            return lacking
        diagnostics["tail_factor"] = diagnostics["tail_factor"].get(None, 1.0)
        options = run.manifest["lines"][self.line]["fits"][self.fit.name]["options"]
        model = get_model(self.fit.model, **options)
        assert isinstance(model, ExpectedLossModel)
        return selected_priors(model, self.past.triangle, diagnostics)

    @cached_property
    def typed(self) -> dict[int, float]:
        table = choices.split_loss_ratio(self.options.loss_ratio)[1]
        return choices.entries_by_origin(table, self.past.triangle)

    @property
    def in_use(self) -> PastUltimates | None:
        """The average behind the priors that are not given, if the screen has it."""
        pools_otherwise = self.fit.model in ("buhlmann-straub", "hesselager-witting")
        if getattr(self.model, "decay", 1) != 1:
            return None
        return self.options.prior_from or (None if pools_otherwise else CAPE_COD)

    def type_over(self, typed: Mapping[int, float | None], **changes: Any) -> None:
        single, table = choices.split_loss_ratio(self.options.loss_ratio)
        table = choices.retyped(table, typed, self.past.triangle)
        self.choose(PRIORS, loss_ratio=choices.joined_loss_ratio(single, table), **changes)
