"""Weights and adjustments by origin."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from runoff.app.choices.endings import in_file
from runoff.app.draft.entries import Draft, Entry
from runoff.app.review import Review
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.arrays import Mask
from runoff.models.core.triangle import Triangle, span_of
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.judgements import Add, Judgement, Weights
from runoff.warehouse.errors import InputError

type Shares = dict[str, float]
"""The weights of one origin, by the name of the model. None is zero."""


def shares_by_origin(basis: Basis, triangle: Triangle) -> list[Shares]:
    weights = {":".join(key): weight for key, weight in basis.weights(triangle).items()}
    return [
        {name: round(float(weight[row]), 9) for name, weight in weights.items() if weight[row]}
        for row in range(len(triangle.origins))
    ]


def held_origins(basis: Basis, triangle: Triangle) -> Mask:
    held = {":".join(basis.key(LAST_CLOSE)): 1.0}
    return np.array([shares == held for shares in shares_by_origin(basis, triangle)])


def without_holds(basis: Basis) -> Basis:
    return replace(basis, judgements=tuple(it for it in basis.judgements if not _is_a_hold(it)))


def _is_a_hold(judgement: Judgement) -> bool:
    names = judgement.models if isinstance(judgement, Weights) else ()
    return {name.partition(":")[0] for name in names} == {LAST_CLOSE}


def reweighted(shares: Shares, given: Mapping[str, float], selected: str) -> Shares:
    """The `given` weights, and the rest for the other models in their present proportions."""
    rest = round(1 - sum(given.values()), 9)
    others = {name: share for name, share in shares.items() if name not in given}
    if not others and selected not in given:
        others = {selected: 1.0}
    if rest < -1e-6 or (rest > 1e-6 and not others):
        raise InputError(
            f"The weights would add up to {1 - rest:.1%}. Type a weight for the model that is to "
            "take the rest, or paste a row that adds up to 100%."
        )
    scaled = {name: rest * share / sum(others.values()) for name, share in others.items()}
    return {name: round(share, 9) for name, share in (scaled | dict(given)).items() if share > 1e-6}


def with_weights(review: Review, line: str, wanted: list[Shares], held: Mask) -> Draft:
    """The draft in which the origins have those weights, and on top of them those are `held`.

    So an origin has its weights again when its hold is let go, or has run out.
    """
    triangle = review.triangle(line)

    def is_chosen_here(entry: Entry) -> bool:
        is_an_end = any(entry.topic == stated.content for stated in entry.ends)
        return (entry.line, entry.kind) == (line, "weights") and not is_an_end

    others = review.draft.without(is_chosen_here)
    basis = review.trial(others).plan(line).basis
    let_go = held_origins(basis, triangle) & ~held
    entries = [
        Entry(line=line, kind="weights", topic=f"let go {stated.content}", ends=(stated,))
        for judgement, stated in in_file(review, line, basis.of_kind(Weights))
        if stated.line == line and _is_a_hold(judgement)
        if let_go[triangle.within(judgement.origin)].any()
    ]
    entries += _weights(review, line, others.put(*entries), wanted, held)

    unheld = held & ~held_origins(review.trial(others.put(*entries)).plan(line).basis, triangle)
    lasting = [it for it in basis.of_kind(Weights) if it.until != review.opening.as_of]
    held_on = held_origins(replace(basis, judgements=tuple(lasting)), triangle)
    for is_lasting in (True, False):
        for origins in _neighbours(unheld & (held_on == is_lasting)):
            span = span_of_origins(triangle, origins, is_open=False)
            terms = {"origin": span, "models": {":".join(basis.key(LAST_CLOSE)): 1.0}}
            hold = Entry(line=line, kind="weights", topic=f"hold {span}", terms=terms)
            entries.append(hold.model_copy(update={"is_lasting": is_lasting}))
    # The later of two weights counts, so they cannot keep their places in the draft.
    with_reasons = {entry.key: entry for entry in review.draft.put(*entries).entries}
    return others.put(*(with_reasons[entry.key] for entry in entries))


def _weights(
    review: Review, line: str, draft: Draft, wanted: list[Shares], held: Mask
) -> Iterator[Entry]:
    """What `draft` lacks of those weights. Like neighbours are one judgement."""
    triangle, basis = review.triangle(line), review.trial(draft).plan(line).basis
    stated_shares = shares_by_origin(without_holds(basis), triangle)
    let_go = held_origins(basis, triangle) & ~held
    stated_weights = list(in_file(review, line, without_holds(basis).of_kind(Weights)))
    for shares, neighbours in groupby(range(len(wanted)), wanted.__getitem__):
        changed = [row for row in neighbours if stated_shares[row] != shares or let_go[row]]
        if not changed:
            continue
        origins = np.isin(np.arange(len(wanted)), range(changed[0], changed[-1] + 1))
        is_lasting = LAST_CLOSE not in (name.partition(":")[0] for name in shares)
        span = span_of_origins(triangle, origins, is_open=is_lasting)
        needless = (
            stated
            for judgement, stated in stated_weights
            if stated.line == line
            and origins[triangle.within(judgement.origin)].all()
            and (span.endswith("..") or not judgement.origin.endswith(".."))
        )
        terms = ({} if span == ".." else {"origin": span}) | {"models": shares}
        entry = Entry(line=line, kind="weights", topic=span, terms=terms, is_lasting=is_lasting)
        yield entry.model_copy(update={"ends": tuple(needless)})


def _neighbours(origins: Mask) -> Iterator[Mask]:
    """Each unbroken range of them."""
    gaps_before = np.cumsum(~origins)
    return (origins & (gaps_before == gaps) for gaps in np.unique(gaps_before[origins]))


def with_adjustment(
    review: Review, draft: Draft, line: str, origins: Mask, amount: float, part: str
) -> Draft:
    """The draft in which the adjustments of those origins add up to `amount`."""
    triangle = review.triangle(line)
    span = span_of_origins(triangle, origins, is_open=False)

    def is_within(origin: str) -> bool:
        return bool(origins[triangle.within(origin)].all())

    replaced = tuple(
        stated
        for judgement, stated in in_file(
            review, line, review.trial(Draft()).plan(line).basis.of_kind(Add)
        )
        if stated.line == line and is_within(judgement.origin)
    )
    entry = Entry(line=line, kind="add", topic=span, ends=replaced, is_lasting=False)
    cleared = draft.without(
        lambda it: (
            (it.line, it.kind) == (line, "add")
            and bool(it.terms)
            and it.key != entry.key
            and is_within(it.topic)
        )
    ).put(entry)
    result = review.trial(cleared).result(line)
    if result.is_stale or result.reserve is None:
        raise InputError("The line has no reserve to adjust yet.")
    others = 0.0 if result.adjustment is None else float(result.adjustment[origins].sum())
    if added := round(amount - others, max(review.style.digits, 2)):
        terms = {"amount": added, "origin": span, "part": part}
        return cleared.put(entry.model_copy(update={"terms": terms}))
    return cleared if replaced else cleared.without(lambda it: it.key == entry.key)


def span_of_origins(triangle: Triangle, origins: Mask, is_open: bool) -> str:
    """With `is_open`, a span that reaches the youngest origin also holds those still to come."""
    span = span_of(triangle, origins)
    if is_open and origins[-1]:
        return ".." if origins[0] else f"{span.partition('..')[0]}.."
    return span
