"""What the segments of a line have in common, listed once: their judgements and their warnings."""

import json
from collections import Counter
from collections.abc import Sequence

from runoff.warehouse.results import like_messages
from runoff.warehouse.rows import Row, add, grouped
from runoff.warehouse.segments import Segments


def judgements(line: str, rows: Sequence[Row]) -> list[Row]:
    """A row for each judgement as it was given, above its effect on each of the segments.

    `rows` are the segments' own. Each has only its share of an amount that is added.
    """
    seen = Counter[tuple[object, ...]]()

    def identity(row: Row) -> tuple[object, ...]:
        terms = json.dumps(_unshared(row) | {"amount": None})
        stated = (row["given_for"], row["kind"], terms, row["reason"], row["holds_from"])
        seen[row["line"], stated] += 1
        return *stated, seen[row["line"], stated]

    nested = []
    for parts in grouped(rows, identity).values():
        first, terms = parts[0], _unshared(parts[0])
        if first["kind"] == "add":
            terms["amount"] = round(sum(json.loads(part["terms"])["amount"] for part in parts), 4)
        section = first["given_for"] or (line if len(parts) > 1 else first["line"])
        effect = add([part["effect"] for part in parts])
        nested.append(first | {"line": section, "terms": json.dumps(terms), "effect": effect})
        if section != first["line"]:
            nested += [
                {"line": part["line"], "depth": 1, "terms": None, "effect": part["effect"]}
                for part in parts
            ]
    return nested


def _unshared(row: Row) -> Row:
    """A judgement's terms, without the segment's share of an event's estimate."""
    return {key: term for key, term in json.loads(row["terms"]).items() if key != "share"}


def remarks(line: str, rows: Sequence[Row], segments: Segments) -> list[Row]:
    """The segments' remarks. Those that differ only in figures stand beneath one row for all."""

    def gist(row: Row) -> object:
        return row["severity"], row["source"], like_messages.wording(row["line"], row["text"])

    nested = []
    for group in like_messages.repeats(rows, segments, lambda row: row["line"], gist):
        if len(group) == 1:
            nested += group
            continue
        text = like_messages.said_once([(row["line"], row["text"]) for row in group])
        is_same = len({row["text"] for row in group}) == 1
        nested.append(group[0] | {"line": line, "text": text})
        nested += [
            {"line": row["line"], "depth": 1, "text": None if is_same else row["text"]}
            for row in group
        ]
    return nested
