"""Where each table, key and member of a list stands in the text of a valid TOML file."""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from runoff.warehouse.config.settings import plain_text

type KeyPath = tuple[str | int, ...]
"""The keys that lead to a value, with the index wherever they pass through a list."""

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*\''''
_KEY = re.compile(rf"""(?:{_STRING}|[^=\]"'])+""")
_SCALAR = re.compile(rf"{_STRING}|[^,\]}}#\r\n]*[^,\]}}#\s]", re.DOTALL)
_BLANK = re.compile(r"(?:\s|#[^\r\n]*)*")


@dataclass(frozen=True)
class Place:
    path: KeyPath
    form: Literal["header", "pair", "member"]
    start: int
    value_start: int
    end: int
    is_inline: bool = False
    """Whether it stands within braces or a list's brackets."""

    def is_within(self, path: KeyPath) -> bool:
        return self.path[: len(path)] == path


def places_in(text: str) -> list[Place]:
    """In the order in which they end."""
    scanner, position = _Scanner(text), after_blanks(text, 0)
    table: KeyPath = ()
    while position < len(text):
        if text[position] == "[":
            table = scanner.header(position)
        else:
            scanner.pair(position, table, is_inline=False)
        position = after_blanks(text, scanner.places[-1].end)
    return scanner.places


def after_blanks(text: str, position: int) -> int:
    """The next position that is neither white space nor in a comment."""
    return _end(_BLANK, text, position)


def _end(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    assert match, "The text was read as TOML before."
    return match.end()


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text = text
        self.places: list[Place] = []
        self.lengths: Counter[KeyPath] = Counter()
        """The entries so far of each `[[list]]`."""

    def header(self, start: int) -> KeyPath:
        brackets = 2 if self.text.startswith("[[", start) else 1
        names, end = self._key(start + brackets)
        path: KeyPath = ()
        for depth, name in enumerate(names, start=1):
            path += (name,)
            if brackets == 2 and depth == len(names):
                self.lengths[path] += 1
            if path in self.lengths:
                path += (self.lengths[path] - 1,)
        self.places.append(Place(path, "header", start, start, end + brackets))
        return path

    def pair(self, start: int, table: KeyPath, is_inline: bool) -> None:
        names, equals = self._key(start)
        path, value_start = (*table, *names), after_blanks(self.text, equals + 1)
        end = self._value(value_start, path)
        self.places.append(Place(path, "pair", start, value_start, end, is_inline))

    def _key(self, start: int) -> tuple[list[str], int]:
        end = _end(_KEY, self.text, start)
        names, nested = [], tomllib.loads(plain_text(f"{self.text[start:end]}= 0"))
        while nested:
            ((name, nested),) = nested.items()
            names.append(name)
        return names, end

    def _value(self, start: int, path: KeyPath) -> int:
        text = self.text
        if text[start] not in "[{":
            return _end(_SCALAR, text, start)
        position, index = after_blanks(text, start + 1), 0
        while text[position] not in "]}":
            if text[start] == "{":
                self.pair(position, path, is_inline=True)
            else:
                end = self._value(position, (*path, index))
                self.places.append(Place((*path, index), "member", position, position, end, True))
                index += 1
            position = after_blanks(text, self.places[-1].end)
            if text[position] == ",":
                position = after_blanks(text, position + 1)
        return position + 1
