"""Taking a choice back: out of the draft, or by ending its judgement in runoff.toml."""

from collections.abc import Iterator, Sequence

from runoff.app.draft.entries import Draft, Entry, Stated
from runoff.app.review import Review
from runoff.warehouse.config.judgements import Judgement, Override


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
