"""Messages that several lines or segments have in common but for their figures, said once."""

import re
from collections.abc import Callable, Iterable, Sequence

from runoff.models.core.text import listing
from runoff.warehouse.segments import Segments

_FIGURES = re.compile(r"[-+\N{MINUS SIGN}]?\d\w*([,.]\d+)*((, | and )\d\w*)*( and \d+ more)?")


def wording(name: str, text: str) -> str:
    """What a segment's message has in common with others: all but its figures and its name."""
    could_be_a_word = len(name) < 3
    return _FIGURES.sub("#", text if could_be_a_word else text.replace(name, "#"))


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
            said = (name(finding), gist(finding))
            seen[said] = seen.get(said, 0) + 1  # Two findings of one segment stay two.
            key = (segments[name(finding)].line, said[1], seen[said])
        groups.setdefault(key, []).append(finding)
    return list(groups.values())
