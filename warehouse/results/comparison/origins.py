"""Origins of different lengths, added up to periods that all of them fit into."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple

from runoff.models.core.periods import month_of, parse_label


class Origin(NamedTuple):
    label: str
    first_month: int
    end: date


def origin_of(row: Mapping[str, Any], cut_at: date = date.max) -> Origin:
    """The origin of a row with `origin` and `origin_end`, without any accidents after `cut_at`."""
    _, months = parse_label(row["origin"]) or (0, 12)
    end = row["origin_end"]
    return Origin(row["origin"], month_of(end) + 1 - months, min(end, cut_at))


def common_origins(origins: Iterable[Origin]) -> dict[str, Origin]:
    """For each label, the shortest period that holds it and cuts through no other origin.

    Quarters beside years give years. A period is named as the origin that fills it, if one does.
    """
    groups: list[list[Origin]] = []
    for origin in sorted(
        set(origins), key=lambda it: (it.first_month, -month_of(it.end), it.label)
    ):
        if groups and origin.first_month <= max(month_of(member.end) for member in groups[-1]):
            groups[-1].append(origin)
        else:
            groups.append([origin])
    common: dict[str, Origin] = {}
    for group in groups:
        first, last = group[0], max(group, key=lambda member: member.end)
        label = first.label if last is first else f"{first.label}..{last.label}"
        common |= {member.label: Origin(label, first.first_month, last.end) for member in group}
    return common
