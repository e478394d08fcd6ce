"""How a choice of options becomes an entry of the draft."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from runoff.app.draft.entries import Draft, Entry, Stated
from runoff.app.review import Review
from runoff.models.registry import get_model, split_name
from runoff.warehouse.config.base import OptionError, with_options
from runoff.warehouse.config.judgements import Judgement, Override
from runoff.warehouse.errors import InputError

_MERGED = ("factors", "loss_ratio")
"""The options to which a later override adds."""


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
    entry = Entry(line=line, kind="override", topic=f"{topic} of {', '.join(models)}")

    def is_for_fewer(other: Entry) -> bool:
        its_topic, _, names = other.topic.partition(" of ")
        return (other.line, its_topic) == (line, topic) and set(names.split(", ")) < set(models)

    draft = (review.draft if draft is None else draft).without(is_for_fewer)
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


def with_model(review: Review, line: str, name: str, draft: Draft | None = None) -> Draft:
    """The draft in which the line fits that model, as in "cape-cod:paid"."""
    draft = review.draft if draft is None else draft
    try:
        split_name(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    plan = review.trial(draft).plan(line)
    name = ":".join(plan.basis.key(name))
    # A model that only has a weight would be lost with that weight.
    if name in [fit.name for fit in plan.published if fit not in plan.members[1:]]:
        return draft
    return draft.put(Entry(line=line, kind="include", topic=name, terms={"model": name}))


def with_ended(draft: Draft, stated: Stated) -> Draft:
    return draft.put(
        Entry(line=stated.line, kind=stated.kind, topic=stated.content, ends=(stated,))
    )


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
