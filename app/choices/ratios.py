"""Link ratios that are struck out, or put back."""

import json
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from runoff.app.choices.options import in_file, with_ended
from runoff.app.draft.entries import Draft, Entry
from runoff.app.review import Review
from runoff.models.core.arrays import Mask
from runoff.models.core.periods import span_between
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.exclusions import Exclusion
from runoff.warehouse.config.judgements import Exclude


def with_struck(
    review: Review, line: str, triangle: Triangle, measure: Measure, ratios: Mask
) -> Draft:
    """`ratios` is by origin and step. Neighbours at one age become one judgement."""
    draft = review.draft
    for entry, rule in _drafted(draft, line, measure):
        named = _named(rule, triangle)
        if _is_a_column(rule, triangle) and not entry.reason and ratios[:, named.any(axis=0)].any():
            ratios, draft = ratios | named, _without(draft, entry)
    return draft.put(*_entries(line, triangle, measure, ratios))


def with_restored(
    review: Review, line: str, triangle: Triangle, measure: Measure, ratios: Mask
) -> Draft:
    """End whatever excludes those ratios. The rest of a range at one age stays out."""
    draft = review.draft
    for entry, rule in _drafted(draft, line, measure):
        if ((named := _named(rule, triangle)) & ratios).any():
            draft = _without(draft, entry)
            if _is_a_column(rule, triangle):
                rest = _entries(line, triangle, measure, named & ~ratios, entry.reason)
                draft = draft.put(*rest)
    for judgement, stated in in_file(review, line, review.now.plan(line).basis.of_kind(Exclude)):
        rule_in_file = judgement.ratios()
        if rule_in_file is None or rule_in_file.measure not in (None, measure):
            continue
        if ((named := _named(rule_in_file, triangle)) & ratios).any():
            draft = with_ended(draft, stated)
            if _is_a_column(rule_in_file, triangle) and stated.line == line and judgement.measure:
                rest = _entries(line, triangle, measure, named & ~ratios, judgement.reason)
                draft = draft.put(*rest)
    return draft


def _drafted(draft: Draft, line: str, measure: Measure) -> list[tuple[Entry, Exclusion]]:
    return [
        (entry, Exclusion(**entry.terms))
        for entry in draft.entries
        if (entry.line, entry.kind, entry.terms.get("measure")) == (line, "exclude", measure)
    ]


def _without(draft: Draft, entry: Entry) -> Draft:
    return draft.without(lambda other: other.key == entry.key)


def _named(rule: Exclusion, triangle: Triangle) -> Mask:
    if not rule.matches(triangle):
        return np.zeros_like(triangle.future)[:, 1:]
    return rule.cells(triangle)[:, 1:]


def _is_a_column(rule: Exclusion, triangle: Triangle) -> bool:
    """Whether it names origins at one age of this very triangle."""
    return rule.age is not None and rule.diagonal is None and not triangle.short_periods


def _entries(
    line: str, triangle: Triangle, measure: Measure, ratios: Mask, reason: str = ""
) -> Iterator[Entry]:
    def span(first: int, stop: int) -> str:
        return span_between(int(first), int(stop), triangle.year_end)

    def entry(**terms: str | int) -> Entry:
        terms["measure"] = measure
        return Entry(line=line, kind="exclude", topic=json.dumps(terms), terms=terms, reason=reason)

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
