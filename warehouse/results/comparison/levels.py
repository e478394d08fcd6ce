"""The levels of a line's tree, and those that two splits of the line share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from runoff.warehouse.segments import AMOUNT, LAYER, Segment, Segments
from runoff.warehouse.store.runs import Run

type Values = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Level:
    """A whole line, one of its segments, or anything between."""

    line: str
    values: Values = ()
    """Each dimension that it fixes, with its value. Layers cut elsewhere are another dimension."""

    @classmethod
    def of(cls, name: str, segments: Segments, large: float | None) -> Self:
        if name not in segments:
            return cls(name)
        values = segments[name].values.items()
        return cls(
            segments[name].line,
            tuple((f"{d} at {large}" if d == LAYER else d, value) for d, value in values),
        )

    @property
    def name(self) -> str:
        return "/".join([self.line, *(value for _, value in self.values)])

    @property
    def segment(self) -> Segment | None:
        """The same as a segment, wherever its layers are cut. A whole line is none."""
        values = {LAYER if _is_layer(name) else name: value for name, value in self.values}
        return Segment(self.line, values) if values else None

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(dimension for dimension, _ in self.values)

    @property
    def branches(self) -> list["Level"]:
        """The levels from the whole line down to this one."""
        return [Level(self.line, self.values[:depth]) for depth in range(len(self.values) + 1)]

    def by(self, dimensions: Iterable[str]) -> "Level":
        """The level above, which fixes only these dimensions, in their order."""
        values = dict(self.values)
        return Level(self.line, tuple((d, values[d]) for d in dimensions if d in values))

    def contains(self, other: "Level") -> bool:
        return self.line == other.line and set(self.values) <= set(other.values)

    def overlaps(self, other: "Level") -> bool:
        return self.by(other.dimensions).contains(other)


def levels_of(run: Run) -> dict[str, Level]:
    """The level of each line that a run tried to close."""
    return {
        name: Level.of(name, run.segments, entry["reserving"].get("large"))
        for name, entry in run.manifest["lines"].items()
    }


def divides_claims(dimension: str) -> bool:
    """Whether a claim is in several of its segments."""
    return dimension == AMOUNT or _is_layer(dimension)


def _is_layer(dimension: str) -> bool:
    return dimension.startswith(f"{LAYER} at ")


class Shared(NamedTuple):
    """A level, with the lines that make it up at the opening and at the closing date."""

    level: Level
    opening: list[str]
    closing: list[str]


def shared_levels(opening: Mapping[str, Level], closing: Mapping[str, Level]) -> list[Shared]:
    """The finest levels that both sides can be added up to. Each line is in exactly one.

    Both sides are of one line of business. A level is empty on one side if it is new or has ended.
    """
    split = next(iter(closing.values())).dimensions
    shared_part = {name: level.by(split) for name, level in opening.items()}
    candidates = set(shared_part.values())
    coarsest_first = sorted({level.dimensions for level in candidates}, key=lambda d: (len(d), d))

    def level_of(part: Level) -> Level:
        above = (part.by(dimensions) for dimensions in coarsest_first)
        return next((level for level in above if level in candidates), part)

    levels: dict[Level, Shared] = {}
    for name, part in sorted(shared_part.items()):
        level = level_of(part)
        levels.setdefault(level, Shared(level, [], [])).opening.append(name)
    for name, part in sorted(closing.items()):
        level = level_of(part)
        levels.setdefault(level, Shared(level, [], [])).closing.append(name)
    return list(levels.values())
