"""Rows of a table as plain dictionaries, and arithmetic in which None is an unknown amount."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

type Row = dict[str, Any]


def grouped[Key, Item](items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items by their key. The keys and each key's items stay in their order."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def add(amounts: Sequence[Any]) -> Any:
    """The sum. It is unknown if one of the amounts is, or if there are none."""
    return None if None in amounts or not amounts else sum(amounts)


def sums(rows: Sequence[Mapping[str, Any]], keys: Iterable[str]) -> Row:
    return {key: add([row[key] for row in rows]) for key in keys}


def less(amount: float | None, other: float | None) -> float | None:
    return None if amount is None or other is None else amount - other


def share(numerator: float | None, denominator: float | None) -> float | None:
    return numerator / denominator if numerator is not None and denominator else None
