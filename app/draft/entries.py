"""A draft: the judgements that a review would add to runoff.toml, and those that it would end."""

import json
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from runoff.warehouse.config.edits import Addition, Document, Edit, Ending

NO_REASON_YET = "Not yet saved"
KINDS = ("include", "weights", "exclude", "override", "estimate", "add", "accept")
"""The lists of judgements, in the order in which a close measures their effects."""


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Stated(_Frozen):
    """A judgement in runoff.toml. It is known by its content, since the file may be edited."""

    line: str
    """The line, branch or segment in whose section it stands."""
    kind: str
    content: str

    @classmethod
    def all_in(cls, document: Document, line: str, kind: str) -> list[Self]:
        return [
            cls(line=line, kind=kind, content=json.dumps(values, default=str, sort_keys=True))
            for values in document.get("lines", {}).get(line, {}).get(kind, [])
        ]

    @property
    def values(self) -> dict[str, Any]:
        return dict(json.loads(self.content))


class Entry(_Frozen):
    """One choice of the actuary's, for which there is one reason."""

    line: str
    kind: str
    """The list of judgements that it goes into, such as "exclude"."""
    topic: str
    """What it decides. It takes the place of an entry of the same line, kind and topic."""
    terms: dict[str, Any] = {}
    """The keys of the new judgement, without reason and dates. An acceptance has none."""
    ends: tuple[Stated, ...] = ()
    """The judgements that it ends, or makes needless."""
    reason: str = ""
    is_lasting: bool = True
    """Whether it holds at later closes too."""

    @property
    def key(self) -> str:
        return json.dumps([self.line, self.kind, self.topic])

    @property
    def subject(self) -> str:
        """What an override decides, such as "tail". See `topic_of`."""
        return self.topic.partition(" of ")[0]

    @property
    def models(self) -> list[str]:
        """The models for which an override decides it."""
        return self.topic.partition(" of ")[2].split(", ")

    @property
    def adds(self) -> bool:
        """Whether it is a new judgement, and does not only end others."""
        return bool(self.terms) or (not self.ends and self.kind == "accept")

    @property
    def may_last(self) -> bool:
        """Whether `is_lasting` is a choice: an adjustment never lasts, and an end always does."""
        return self.adds and self.kind != "add"

    def addition(self, as_of: date) -> Addition:
        dates = {"from": as_of} | ({} if self.is_lasting else {"until": as_of})
        dates = {"as_of": as_of} if self.kind == "add" else dates
        reason = {"reason": self.reason.strip() or NO_REASON_YET}
        return Addition(self.line, self.kind, self.terms | reason | dates)

    def endings(self, document: Document, prior_date: date) -> Iterator[Ending]:
        """What it replaces for this close only is left to hold again at the next."""
        for stated in self.ends:
            if self.may_last and not self.is_lasting:
                continue
            start = date.fromisoformat(stated.values.get("from") or stated.values["as_of"])
            until = prior_date if start <= prior_date else None
            for index, in_file in enumerate(Stated.all_in(document, stated.line, stated.kind)):
                if in_file == stated:
                    yield Ending(stated.line, stated.kind, index, until, self.reason.strip())


def topic_of(subject: str, models: Sequence[str]) -> str:
    """The topic of an override, as in "tail of cape-cod:paid, mack:paid"."""
    return f"{subject} of {', '.join(models)}"


class Draft(_Frozen):
    entries: tuple[Entry, ...] = ()

    def find(self, key: str) -> Entry | None:
        return next((entry for entry in self.entries if entry.key == key), None)

    def put(self, *entries: Entry) -> "Draft":
        """With these entries. One that replaces another has its place, reason and duration."""
        by_key = {entry.key: entry for entry in self.entries}
        for entry in entries:
            former = by_key.get(entry.key, entry)
            kept = {"reason": entry.reason or former.reason, "is_lasting": former.is_lasting}
            by_key[entry.key] = entry.model_copy(update=kept)
        return Draft(entries=tuple(by_key.values()))

    def without(self, is_dropped: Callable[[Entry], bool]) -> "Draft":
        return Draft(entries=tuple(entry for entry in self.entries if not is_dropped(entry)))

    def without_reasons(self) -> "Draft":
        return Draft(entries=tuple(it.model_copy(update={"reason": ""}) for it in self.entries))

    def edits(self, document: Document, as_of: date, prior_date: date) -> list[Edit]:
        """What saving does to the file. `prior_date` is the period end before `as_of`."""
        endings = {
            (ending.line, ending.kind, ending.index): ending
            for entry in self.entries
            for ending in entry.endings(document, prior_date)
        }
        return [*endings.values(), *(it.addition(as_of) for it in self.entries if it.adds)]
