"""A segment: a line split by dimensions. It is a line to everything after the cube."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

AMOUNT, LAYER, CURRENCY, EVENT = "amount", "layer", "currency", "event"
PARTS = (AMOUNT, LAYER)
"""The dimensions that divide each claim. The others sort whole claims."""
CAPPED, EXCESS = "capped", "excess"
UNKNOWN, NO_EVENT = "unknown", "none"
"""The value of a dimension, and of `event`, for a claim that states none."""
ANY = "*"
"""In the name of a branch, every value of a dimension."""


@dataclass(frozen=True)
class Segment:
    """The field names are stored in the manifests."""

    line: str
    values: Mapping[str, str]
    """Its value of each dimension, in the order of the line's `split`."""
    is_subtracted: bool = False
    """Whether its amounts are recoveries: stored as negative, and fitted as positive."""

    @property
    def name(self) -> str:
        return "/".join([self.line, *self.values.values()])

    @property
    def sort(self) -> tuple[str, ...]:
        """What it shares with the segments that hold other parts of the same claims."""
        return tuple(value for dimension, value in self.values.items() if dimension not in PARTS)

    @property
    def book(self) -> tuple[str, ...]:
        """What it shares with the segments that have the same premium and exposure."""
        return tuple(value for name, value in self.values.items() if name not in (*PARTS, EVENT))

    @property
    def event(self) -> str | None:
        """The code of the event whose claims it holds, if they are an event's."""
        return None if (code := self.values.get(EVENT, NO_EVENT)) == NO_EVENT else code

    @property
    def branches(self) -> dict[str, dict[str, str]]:
        """Each name that stands for the segment, with the values that it fixes.

        They run from the widest, which is the line's, to the segment's own. For
        motor/north/expense they include motor/north and motor/*/expense.
        """
        choices = [
            dict(zip(self.values, values, strict=False))
            for depth in range(len(self.values) + 1)
            for values in product(*[(value, ANY) for value in self.values.values()][:depth])
        ]
        named = [
            ("/".join([self.line, *choice.values()]), {d: v for d, v in choice.items() if v != ANY})
            for choice in choices
        ]
        return dict(sorted(named, key=lambda branch: len(branch[1])))


type Segments = Mapping[str, Segment]
"""By name. A line without a `split` has none."""


def line_of(name: str, segments: Segments) -> str:
    """The line of business of a segment. Any other line is its own."""
    return segments[name].line if name in segments else name


def under(branch: str, segments: Segments) -> list[str]:
    """The segments of a line or of a branch."""
    return [
        name
        for name, segment in segments.items()
        if branch.startswith(segment.line) and branch in segment.branches
    ]
