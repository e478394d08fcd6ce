"""A list of claims cut short: the largest, one row for the others, and the total of all."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from runoff.warehouse.db import Connection, records, script
from runoff.warehouse.rows import Row


@dataclass(frozen=True)
class Listing:
    claims: list[Row]
    """The largest first."""
    others: Row | None
    """The sums of the claims that are not listed, with their `count`."""
    closed: Row | None
    """What a stored table has for the closed claims as a whole."""
    total: Row
    """The sums of all three, with the `count` of the single claims."""
    is_cut: bool
    """Whether a longer list would have more claims."""


def largest(
    db: Connection,
    name: str,
    parameters: Mapping[str, object],
    summed: Sequence[str],
    most: int,
    first: Collection[str] = (),
) -> Listing:
    """The `most` rows of greatest `size` of a script in sql/, with the claims `first` on top.

    A size is a list, whose later entries break ties. A claim of no size is among the others.
    """
    ranked = f"""
        create temp table ranked as
        select * exclude (size), if(claim_id is not null and list_max(size) > 0, row_number() over (
            order by claim_id is null, list_contains($on_top::text[], claim_id) desc, size desc,
                claim_id
        ), null) as place
        from ({script(__package__, name)})"""
    db.execute(ranked, {**parameters, "on_top": list(first)})
    sums = f"select count(claim_id) as count, sum(columns({list(summed)})) from ranked"
    [total] = records(db, sums)
    [others] = records(
        db, f"{sums} where claim_id is not null and not coalesce(place <= ?, false)", most
    )
    closed = records(db, "from ranked where claim_id is null")
    claims = records(db, "from ranked where place <= ? order by place", most + 1)
    return Listing(
        claims=claims[:most],
        others=others if others["count"] else None,
        closed=next(iter(closed), None),
        total=total,
        is_cut=len(claims) > most,
    )
