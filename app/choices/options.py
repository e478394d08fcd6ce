"""How a choice of options becomes an entry of the draft."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from runoff.app.draft.entries import Draft, Entry, Stated, topic_of
from runoff.app.review import Review
from runoff.models.base.model import TriangleModel
from runoff.models.development.factors import FactorOptions
from runoff.models.expected_loss.base import ExpectedLossModel
from runoff.models.registry import get_model, model_class, split_name
from runoff.tasks.fit_worker import Fit
from runoff.tasks.plan import LinePlan
from runoff.warehouse.config.base import OptionError, with_options
from runoff.warehouse.config.judgements import Judgement, Override
from runoff.warehouse.errors import InputError

_MERGED = ("factors", "loss_ratio")
"""The options to which a later override adds."""
_PATTERN = {"average", "last", "drop_high", "drop_low", "factors", "pattern", "tail"}


def with_options_chosen(
    review: Review,
    line: str,
    models: Sequence[str],
    topic: str,
    wanted: Mapping[str, Any],
    draft: Draft | None = None,
) -> Draft:
    """The draft with an override that gives the `models` exactly the `wanted` options.

    `wanted` has every option of the topic as TOML would hold it, with None for the default. There
    is no entry if the file says the same. The line's overrides that it makes needless are ended,
    and it takes the place of any choice of the topic for fewer of the `models`.
    """
    entry = Entry(line=line, kind="override", topic=topic_of(topic, models))

    def is_for_fewer(other: Entry) -> bool:
        return (other.line, other.subject) == (line, topic) and set(other.models) < set(models)

    draft = review.draft if draft is None else draft
    if former := next(filter(is_for_fewer, draft.entries), None):
        entry = entry.model_copy(update={"is_lasting": former.is_lasting})
    draft = _without_followed(draft.without(is_for_fewer), line, models, wanted)
    others = draft.without(lambda it: it.key == entry.key)
    given = {option: value for option, value in wanted.items() if value not in (None, [], {})}
    basis = review.trial(others).plan(line).basis
    keys = [basis.key(name) for name in models]

    def differing(options: Mapping[str, Any], name: str) -> set[str]:
        try:
            stated, chosen = (with_options(name, it) for it in (_of(options, wanted), given))
        except (OptionError, ValueError) as error:
            raise InputError(f"{error} Nothing was changed.") from None
        return {option for option in wanted if getattr(stated, option) != getattr(chosen, option)}

    if not any(differing(basis.options(key), key[0]) for key in keys):
        return others
    needless = tuple(
        stated
        for judgement, stated in in_file(review, line, basis.judgements)
        if isinstance(judgement, Override)
        and stated.line == line
        and set(map(basis.key, judgement.model)) <= set(keys)
        and {*judgement.options, *judgement.reset} <= wanted.keys()
    )
    # It must be right with those ended, and also without, in case it is to hold only once.
    ended = others.put(entry.model_copy(update={"ends": needless}))
    bases = [basis, review.trial(ended).plan(line).basis] if needless else [basis]
    stated_options = [it.options(key) for it in bases for key in keys]
    reset = [
        option
        for option in wanted
        if any(option in options for options in stated_options)
        and (option not in given or option in _MERGED)
    ]
    defaults = get_model(split_name(models[0])[0])
    needed = {
        option: value
        for option, value in given.items()
        if value != getattr(defaults, option) or any(option in it for it in stated_options)
    }
    terms = {"model": models[0] if len(models) == 1 else list(models)}
    terms |= ({"reset": reset} if reset else {}) | needed
    return draft.put(entry.model_copy(update={"terms": terms, "ends": needless}))


def _without_followed(
    draft: Draft, line: str, models: Sequence[str], options: Mapping[str, Any]
) -> Draft:
    """The draft without those options where the models took them on being included."""
    entries = []
    for entry in draft.entries:
        if entry.line != line or entry.topic not in [
            topic_of("pattern", [name]) for name in models
        ]:
            entries.append(entry)
            continue
        terms = {key: value for key, value in entry.terms.items() if key not in options}
        if reset := [option for option in terms.pop("reset", ()) if option not in options]:
            terms["reset"] = reset
        if terms.keys() - {"model"}:
            entries.append(entry.model_copy(update={"terms": terms}))
    return Draft(entries=tuple(entries))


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
    own = get_model(model, **plan.basis.options((model, measure)))
    ladders = [fit for fit in plan.published if issubclass(model_class(fit.model), FactorOptions)]
    ladders.sort(key=lambda it: (it.measure != measure, it.model != "mack", it not in plan.members))
    if not ladders or not isinstance(own, TriangleModel):
        return {}
    is_annual, wanted = (periods_of or ladders[0]).options["annual"], dict[str, Any]()
    follows = isinstance(own, ExpectedLossModel) or model in ("mack", "chain-ladder")
    if plan.period_months < 12 and is_annual != own.annual and (is_annual or follows):
        wanted["annual"] = is_annual
    for fit in ladders if follows else ():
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


def without_choice(draft: Draft, entry: Entry) -> Draft:
    """A change of periods takes along what was chosen for their ages."""
    by_age = ("averages", "factors") if entry.subject == "periods" else ()

    def is_dropped(other: Entry) -> bool:
        is_shared = not set(entry.models).isdisjoint(other.models)
        return other == entry or (
            other.line == entry.line and other.subject in by_age and is_shared
        )

    return draft.without(is_dropped)


def with_ended(draft: Draft, stated: Stated) -> Draft:
    return draft.put(
        Entry(line=stated.line, kind=stated.kind, topic=stated.content, ends=(stated,))
    )


def with_ended_and_its_options(review: Review, line: str, stated: Stated) -> Draft:
    """If that takes a model from the line, its overrides end too: they would match nothing."""
    draft = with_ended(review.draft, stated)
    plan = review.trial(draft).plan(line)
    fitted = {(fit.model, fit.measure) for fit in plan.published}
    idle = [
        entry
        for override, entry in in_file(review, line, plan.basis.of_kind(Override))
        if entry.line == line and not fitted & set(map(plan.basis.key, override.model))
    ]
    ending = draft.entries[-1]
    return draft.put(ending.model_copy(update={"ends": (*ending.ends, *idle)}))


def in_file[J: Judgement](
    review: Review, line: str, judgements: Sequence[J]
) -> Iterator[tuple[J, Stated]]:
    """Those of a line's judgements that runoff.toml has, each with its entry there."""
    sections = review.trial(Draft()).settings.lines
    for judgement in judgements:
        name = judgement.given_for or line
        if judgement.kind != "options" and name in sections:
            parsed = [it.model_dump() for it in getattr(sections[name], judgement.kind)]
            if judgement.model_dump() in parsed:
                entries = Stated.all_in(review.opening.document, name, judgement.kind)
                yield judgement, entries[parsed.index(judgement.model_dump())]


def _of(options: Mapping[str, Any], topic: Mapping[str, Any]) -> dict[str, Any]:
    return {option: value for option, value in options.items() if option in topic}
