"""How a choice of options becomes an entry of the draft."""

from collections.abc import Mapping, Sequence
from typing import Any

from runoff.app.choices.endings import in_file
from runoff.app.draft.entries import Draft, Entry, topic_of
from runoff.app.review import Review
from runoff.models.registry import get_model, split_name
from runoff.warehouse.config.base import OptionError, with_options
from runoff.warehouse.config.judgements import Override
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


def _of(options: Mapping[str, Any], topic: Mapping[str, Any]) -> dict[str, Any]:
    return {option: value for option, value in options.items() if option in topic}
