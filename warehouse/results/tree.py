"""The book as a tree: lines of business, then the branches of their splits, then segments."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from runoff.models.core.text import listing
from runoff.warehouse.segments import Segments, line_of

LONG = 30
"""A tree of more rows than this is shown folded."""

_FIGURES = re.compile(r"[-+\N{MINUS SIGN}]?\d\w*([,.]\d+)*((, | and )\d\w*)*( and \d+ more)?")


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    depth: int = 0
    """0 for a line of business."""
    children: Sequence["Node"] = ()

    @cached_property
    def members(self) -> list[str]:
        """The segments beneath it. A segment, or a line without a split, is its own member."""
        return [name for child in self.children for name in child.members] or [self.name]

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


def tree(names: Iterable[str], segments: Segments) -> list[Node]:
    """A node for each line of business. A branch of only one segment gets none of its own."""

    def node(name: str, members: list[str], fixed: int, depth: int) -> Node:
        if members == [name]:
            return Node(name, depth)
        branches: dict[str, list[str]] = {}
        for member in members:
            values = [*segments[member].values.values()] if member in segments else []
            branch = f"{name}/{values[fixed]}" if fixed < len(values) else member
            branches.setdefault(branch, []).append(member)
        children = [
            node(branch if len(within) > 1 else within[0], within, fixed + 1, depth + 1)
            for branch, within in branches.items()
        ]
        return Node(name, depth, children)

    lines: dict[str, list[str]] = {}
    for name in sorted(names):
        lines.setdefault(line_of(name, segments), []).append(name)
    return [node(line, members, 0, 0) for line, members in sorted(lines.items())]


def in_short(names: Collection[str], segments: Segments) -> list[str]:
    """The names, with a line or a branch in place of its segments where all are among them."""
    wanted = set(names)

    def named(node: Node) -> list[str]:
        if wanted.issuperset(node.members):
            return [node.name]
        return [name for child in node.children for name in named(child)]

    return [name for line in tree({*names, *segments}, segments) for name in named(line)]


def wording(text: str, name: str) -> str:
    """What a segment's message has in common with others: all but its figures and its name."""
    return _FIGURES.sub("#", text.replace(name, "#"))


def said_once(said: Sequence[tuple[str, str]]) -> str:
    """One message for several segments, from the name and the message of each."""
    (first, text), *others = said
    if not others:
        return text
    if all(message == text for _, message in others):
        return f"In {len(others) + 1} segments ({listing([first, *dict(others)], most=3)}): {text}"
    return f"In {first}: {text} Likewise in {listing([*dict(others)], most=3)}."


def repeats[T](
    findings: Iterable[T], segments: Segments, name: Callable[[T], str], gist: Callable[[T], object]
) -> list[list[T]]:
    """The findings in order, with those together that segments of one line have in common."""
    groups: dict[object, list[T]] = {}
    seen: dict[object, int] = {}
    for place, finding in enumerate(findings):
        key: object = place
        if name(finding) in segments:
            own = (name(finding), gist(finding))
            seen[own] = seen.get(own, 0) + 1  # Two findings of one segment stay two.
            key = (segments[name(finding)].line, own[1], seen[own])
        groups.setdefault(key, []).append(finding)
    return list(groups.values())
