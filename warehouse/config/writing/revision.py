"""The edited runoff.toml: made, read back, shown as a difference, and written."""

import difflib
import os
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from runoff.warehouse import disk
from runoff.warehouse.config.base import describe
from runoff.warehouse.config.edits import Addition, Document, Edit, Ending, applied
from runoff.warehouse.config.settings import Settings, parse_document
from runoff.warehouse.config.writing import splices
from runoff.warehouse.config.writing.style import LINE_END, FileStyle, storable
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import DiskFullError


class ChangedMeanwhile(InputError):
    """The file is no longer the one that was edited."""


class NotWritten(InputError):
    """The edits cannot be written. The message ends with the text to paste by hand."""

    def __init__(self, problem: str, edits: Iterable[Edit]) -> None:
        self.problem = f"{problem} Nothing was written."
        self.by_hand = "\n".join(map(_by_hand, edits))
        super().__init__(f"{self.problem} To make the change by hand:\n\n{self.by_hand}")


@dataclass(frozen=True)
class Revision:
    before: bytes
    after: bytes
    edits: tuple[Edit, ...]

    @classmethod
    def of(cls, content: bytes, edits: Iterable[Edit]) -> Self:
        """The file with the edits made, which the loader reads as `applied` has it."""
        edits = tuple(map(_storable, edits))
        try:
            expected = applied(parse_document(content), edits)
            Settings.model_validate(expected)
        except tomllib.TOMLDecodeError as error:
            raise NotWritten(f"runoff.toml is not valid TOML: {error}.", edits) from None
        except ValidationError as error:
            problems = " ".join(describe(error))
            raise NotWritten(f"runoff.toml would not be valid. {problems}", edits) from None
        except LookupError:
            raise NotWritten("An entry to be ended is not in runoff.toml.", edits) from None
        try:
            after = _edited(content, edits)
            is_as_meant = _settled(parse_document(after)) == _settled(expected)
        except (ValueError, TypeError, LookupError):
            is_as_meant = False
        if not is_as_meant:
            raise NotWritten("runoff.toml has a layout that cannot be edited safely.", edits)
        return cls(content, after, edits)

    def difference(self, context: int = 2) -> list[str]:
        """The lines of a unified diff, without its heading."""
        before, after = (
            LINE_END.split(storable(FileStyle.of(content).decode(content)).rstrip("\r\n"))
            for content in (self.before, self.after)
        )
        return list(difflib.unified_diff(before, after, n=context, lineterm=""))[2:]

    def write(self, path: Path) -> None:
        """Replace the file in one step, unless it has been changed since it was read."""
        if path.exists() and not os.access(path, os.W_OK):
            raise NotWritten(f"{path.name} is read-only. Allow writing to it.", self.edits)
        try:
            is_replaced = disk.replace_if_unchanged(path, self.before, self.after)
        except DiskFullError as error:
            raise NotWritten(str(error), self.edits) from None
        except OSError as error:
            raise NotWritten(
                f"{path.name} cannot be replaced ({error.strerror}). Close any program that has it "
                "open, and see that you may write in its folder.",
                self.edits,
            ) from None
        if not is_replaced:
            raise ChangedMeanwhile(
                f"{path.name} has been changed since it was read. Nothing was overwritten."
            )


def _edited(content: bytes, edits: tuple[Edit, ...]) -> bytes:
    style = FileStyle.of(content)
    text = style.decode(content)
    endings = [edit for edit in edits if isinstance(edit, Ending)]
    for ending in sorted(endings, key=lambda ending: -ending.index):
        text = splices.with_ending(text, ending, style)
    additions = [edit for edit in edits if isinstance(edit, Addition)]
    return style.encode(splices.with_additions(text, additions, style))


def _storable(edit: Edit) -> Edit:
    if isinstance(edit, Addition):
        return replace(edit, line=storable(edit.line), values=storable(edit.values))
    return replace(edit, reason=storable(edit.reason))


def _settled(document: Document) -> Document:
    """Without the empty lists and sections that a withdrawal may leave, or take with it."""
    lines = {
        line: kept
        for line, section in document.get("lines", {}).items()
        if (kept := {key: value for key, value in section.items() if value != []})
    }
    return document | {"lines": lines}


def _by_hand(edit: Edit) -> str:
    style = FileStyle()
    if isinstance(edit, Addition):
        try:
            return splices.entry_text(edit, style)
        except TypeError as error:
            return style.comment(f"A new entry of {edit.line}, {edit.kind}: {error}")
    entry = f"entry no. {edit.index + 1} of [[{style.key('lines', edit.line, edit.kind)}]]"
    if edit.until is None:
        return style.comment(f"Remove {entry}: {edit.reason}")
    return style.comment(f"In {entry}: {edit.reason}") + f"until = {edit.until}\n"
