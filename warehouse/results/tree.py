"""The book as a tree: lines of business, then the branches of their splits, then segments."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import combinations

from runoff.warehouse.segments import Segment, Segments, line_of
from runoff.warehouse.store.runs import Run

LONG = 30
"""A tree of more rows than this is shown folded."""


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


def is_long(lines: Iterable[Node]) -> bool:
    return sum(1 for line in lines for _ in line.walk()) > LONG


def segments_among(names: Iterable[str], runs: Sequence[Run]) -> Segments:
    """Those of the names in a run-off that are parts of a line, by the latest run that knows them.

    Besides today's segments, they are those that have ended, and the levels that two splits share.
    """
    known: dict[str, Segment | None] = {}
    for run in runs:
        for segment in run.segments.values():
            known[segment.line] = None
            for size in range(1, len(segment.values)):
                for values in combinations(segment.values.items(), size):
                    level = Segment(segment.line, dict(values))
                    known[level.name] = level
        known |= {name: run.segments.get(name) for name in run.lines}
    return {name: part for name in names if (part := known.get(name))}


def failed_at(day: date, runs: Sequence[Run]) -> Segments:
    """The segments that have been tried at a date, and have no result."""
    tried: dict[str, Segment] = {}
    closed: set[str] = set()
    for run in (run for run in runs if run.as_of == day):
        tried = {name: it for name, it in tried.items() if not run.lacks(name)} | dict(run.segments)
        closed.update(run.closed_lines)
    return {name: segment for name, segment in tried.items() if name not in closed}


def claims_once(counts: Mapping[str, float | None], segments: Segments) -> float | None:
    """The number of claims in some segments of a line. Each amount and layer has the same."""
    return _once(counts, lambda name: segments[name].sort if name in segments else ())


def premium_once(premiums: Mapping[str, float | None], segments: Segments) -> float | None:
    """The premium of some segments of a line. Each amount, layer and event has the whole."""
    return _once(premiums, lambda name: segments[name].book)


def _once(figures: Mapping[str, float | None], kin: Callable[[str], object]) -> float | None:
    known: dict[object, list[float]] = {}
    for name, figure in figures.items():
        known.setdefault(kin(name), []).extend([] if figure is None else [figure])
    return sum(map(max, known.values())) if known and all(known.values()) else None


def in_short(names: Collection[str], segments: Segments) -> list[str]:
    """The names, with a line or a branch in place of its segments where all are among them."""
    wanted = set(names)

    def named(node: Node) -> list[str]:
        if wanted.issuperset(node.members):
            return [node.name]
        return [name for child in node.children for name in named(child)]

    return [name for line in tree({*names, *segments}, segments) for name in named(line)]
