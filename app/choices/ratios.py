"""Link ratios that are struck out, or put back."""

import json
from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np

from runoff.app.choices.endings import in_file, with_ended
from runoff.app.draft.entries import Draft, Entry
from runoff.app.review import Review
from runoff.models.core.arrays import Mask
from runoff.models.core.periods import parse_span, span_between
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Exclusion
from runoff.warehouse.config.judgements import Exclude


def with_struck(
    review: Review, line: str, triangle: Triangle, measure: Measure, ratios: Mask
) -> Draft:
    """`ratios` is by origin and step. Neighbours at one age become one judgement."""
    draft, like = review.draft, Entry(line=line, kind="exclude", topic="")
    for entry, rule in _drafted(review, line, measure):
        named = _named(rule, triangle)
        is_alike = (entry.line, entry.reason, entry.is_lasting, rule.measure) == (
            (line, "", True, measure)
        )
        if is_alike and _is_a_column(rule, triangle) and ratios[:, named.any(axis=0)].any():
            ratios, draft = ratios | named, _without(draft, entry)
    return draft.put(*_entries(like, triangle, measure, ratios))


def with_restored(
    review: Review, line: str, triangle: Triangle, measure: Measure, ratios: Mask
) -> Draft:
    """End whatever excludes those ratios. The rest of a range at one age stays out as it was."""
    draft = review.draft
    for entry, rule in _drafted(review, line, measure):
        if (_named(rule, triangle) & ratios).any():
            draft = _without(draft, entry).put(*_rest(entry, rule, triangle, ratios))
    for judgement, stated in in_file(review, line, review.now.plan(line).basis.of_kind(Exclude)):
        in_force = judgement.ratios()
        if in_force is None or in_force.measure not in (None, measure):
            continue
        if (_named(in_force, triangle) & ratios).any():
            like = Entry(
                line=stated.line,
                kind="exclude",
                topic="",
                reason=judgement.reason,
                is_lasting=judgement.until != review.opening.as_of,
            )
            draft = with_ended(draft, stated).put(*_rest(like, in_force, triangle, ratios))
    return draft


def _drafted(review: Review, line: str, measure: Measure) -> list[tuple[Entry, Exclusion]]:
    """The draft's exclusions that reach the line on that measure."""
    segment = review.now.settings.segments.get(line)
    return [
        (entry, Exclusion(**entry.terms))
        for entry in review.draft.entries
        if entry.kind == "exclude" and entry.terms
        if entry.line in (segment.branches if segment else [line])
        and entry.terms.get("measure", measure) == measure
    ]


def _rest(like: Entry, rule: Exclusion, triangle: Triangle, restored: Mask) -> Iterator[Entry]:
    """What is left of a range at one age. Its ends stay, which may be open or in other segments."""
    if not _is_a_column(rule, triangle):
        return
    first, dots, last = (part.strip() for part in str(rule.origin).partition(".."))
    last, named = last if dots else first, _named(rule, triangle)
    months = parse_span(str(rule.origin), triangle.year_end)
    starts = triangle.starts[(named & restored).any(axis=1)].tolist()
    froms = [months.start, *(start + triangle.origin_months for start in starts)]
    for start, stop in zip(froms, [*starts, months.stop], strict=True):
        is_within = (triangle.starts >= start) & (triangle.starts < stop)
        if not (rows := np.flatnonzero(named.any(axis=1) & is_within)).size:
            continue
        ends = triangle.starts[rows[[0, -1]]] + [0, triangle.origin_months]
        span = span_between(int(ends[0]), int(ends[1]), triangle.year_end).split("..")
        since = first if start == months.start else span[0]
        until = last if stop == months.stop else span[-1]
        origin = since if since == until else f"{since}..{until}"
        yield _entry(like, rule.measure, origin=origin, age=int(rule.age or 0))


def _without(draft: Draft, entry: Entry) -> Draft:
    return draft.without(lambda other: other.key == entry.key)


def _named(rule: Exclusion, triangle: Triangle) -> Mask:
    if not rule.matches(triangle):
        return np.zeros_like(triangle.future)[:, 1:]
    return rule.cells(triangle)[:, 1:]


def _is_a_column(rule: Exclusion, triangle: Triangle) -> bool:
    """Whether it names origins at one age of this very triangle."""
    return rule.age is not None and rule.diagonal is None and not triangle.short_periods


def _entry(like: Entry, measure: Measure | None, **terms: str | int) -> Entry:
    terms |= {"measure": measure} if measure else {}
    return like.model_copy(update={"topic": json.dumps(terms), "terms": terms})


def _entries(like: Entry, triangle: Triangle, measure: Measure, ratios: Mask) -> Iterator[Entry]:
    def span(first: int, stop: int) -> str:
        return span_between(int(first), int(stop), triangle.year_end)

    entry = partial(_entry, like, measure)
    starts, length, ages = triangle.starts, triangle.origin_months, triangle.ages
    for step in np.flatnonzero(ratios.any(axis=0)):
        for is_struck, neighbours in groupby(range(len(starts)), ratios[:, step].__getitem__):
            struck = starts[list(neighbours)] if is_struck else starts[:0]
            if (
                triangle.short_periods
            ):  # Exclusions name short periods, whose ages differ in a year.
                for start in struck:
                    ending = span(start + ages[step], start + ages[step + 1])
                    yield entry(origin=span(start, start + length), diagonal=ending)
            elif is_struck:
                yield entry(origin=span(struck[0], struck[-1] + length), age=int(ages[step]))
