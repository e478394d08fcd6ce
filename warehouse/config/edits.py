"""The changes that a program may make to runoff.toml: to add a judgement, and to end one."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from typing import Any

type Document = dict[str, Any]
"""runoff.toml as `tomllib` reads it."""


@dataclass(frozen=True)
class Addition:
    """A new last entry of `[[lines.LINE.KIND]]`."""

    line: str
    kind: str
    values: Mapping[str, Any]
    """All its keys, with the reason and the dates."""


@dataclass(frozen=True)
class Ending:
    """The end of an entry of `[[lines.LINE.KIND]]`."""

    line: str
    kind: str
    index: int
    """Its place in that list before any edit, from 0."""
    until: date | None
    """Its last day. None withdraws an entry that has held at no earlier close."""
    reason: str


type Edit = Addition | Ending


def applied(document: Document, edits: Iterable[Edit]) -> Document:
    """A copy of the document with the edits made."""
    edited, edits = deepcopy(document), list(edits)
    endings = [edit for edit in edits if isinstance(edit, Ending)]
    for ending in sorted(endings, key=lambda ending: -ending.index):
        entries = edited["lines"][ending.line][ending.kind]
        if ending.until:
            entries[ending.index]["until"] = ending.until
        else:
            del entries[ending.index]
    for addition in (edit for edit in edits if isinstance(edit, Addition)):
        section = edited.setdefault("lines", {}).setdefault(addition.line, {})
        section.setdefault(addition.kind, []).append(dict(addition.values))
    for ending in endings:
        section = edited["lines"].get(ending.line, {})
        if section.get(ending.kind) == []:
            del section[ending.kind]
    return edited
