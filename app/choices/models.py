"""A further model that is fitted to a line, or taken from it again."""

from typing import Any

from runoff.app.choices.options import with_options_chosen
from runoff.app.draft.entries import Draft, Entry, topic_of
from runoff.app.review import Review
from runoff.models.base.model import TriangleModel
from runoff.models.development.factors import FactorOptions
from runoff.models.expected_loss.base import ExpectedLossModel
from runoff.models.registry import get_model, model_class, split_name
from runoff.tasks.fit_worker import Fit
from runoff.tasks.plan import LinePlan
from runoff.warehouse.errors import InputError

_PATTERN = {"average", "last", "drop_high", "drop_low", "factors", "pattern", "tail"}


def with_model(review: Review, line: str, name: str, periods_of: Fit | None = None) -> Draft:
    """The draft in which the line fits that model, as in "cape-cod:paid".

    It starts from the line's selected pattern: see `_selected_pattern`.
    """
    draft = review.draft
    try:
        split_name(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    plan = review.trial(draft).plan(line)
    name = ":".join(plan.basis.key(name))
    # A model that only has a weight would be lost with that weight.
    if name in [fit.name for fit in plan.published if fit not in plan.members[1:]]:
        return draft
    draft = draft.put(Entry(line=line, kind="include", topic=name, terms={"model": name}))
    if name in [fit.name for fit in plan.published]:
        return draft
    wanted = _selected_pattern(plan, name, periods_of)
    return with_options_chosen(review, line, [name], "pattern", wanted, draft)


def _selected_pattern(plan: LinePlan, name: str, periods_of: Fit | None) -> dict[str, Any]:
    """The options with which a further model follows the one that has the line's factors.

    Any model of a triangle takes its years. The chain ladder and the models with a prior also take
    the factors and the tail, if those are of their measure. The others exist to find their own.
    """
    model, measure = plan.basis.key(name)
    further = get_model(model, **plan.basis.options((model, measure)))
    ladders = [fit for fit in plan.published if issubclass(model_class(fit.model), FactorOptions)]
    ladders.sort(key=lambda it: (it.measure != measure, it.model != "mack", it not in plan.members))
    if not ladders or not isinstance(further, TriangleModel):
        return {}
    is_annual, wanted = (periods_of or ladders[0]).options["annual"], dict[str, Any]()
    follows = isinstance(further, ExpectedLossModel) or model in ("mack", "chain-ladder")
    if plan.period_months < 12 and is_annual != further.annual and (is_annual or follows):
        wanted["annual"] = is_annual
    if not follows:
        return wanted
    for fit in ladders:
        if fit.measure == measure and (
            fit.options["annual"] == is_annual or plan.period_months >= 12
        ):
            selected = get_model(fit.model, **plan.basis.options((fit.model, measure)))
            return wanted | selected.model_dump(
                mode="json", include=_PATTERN, exclude_defaults=True
            )
    return wanted


def without_model(review: Review, included: Entry) -> Draft:
    """The draft without an included model, and without the options that were chosen for it."""
    line, name = included.line, included.terms["model"]
    draft, entries = review.draft.without(lambda it: it.key == included.key), []
    if name in [fit.name for fit in review.trial(draft).plan(line).published]:
        return draft
    for entry in draft.entries:
        others = [it for it in entry.models if it != name]
        if (entry.line, entry.kind) != (line, "override") or name not in entry.models:
            entries.append(entry)
        elif others:
            terms = entry.terms | {"model": others[0] if len(others) == 1 else others}
            changes = {"topic": topic_of(entry.subject, others), "terms": terms}
            entries.append(entry.model_copy(update=changes))
    return Draft().put(*entries)
