"""Values and comments as TOML text that suits one file's encoding and line endings."""

import codecs
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Integral, Real
from typing import Any, Self

from runoff.warehouse.formats.delimited import marked_encoding

LINE_END = re.compile(r"\r+\n|\r|\n")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}


@dataclass(frozen=True)
class FileStyle:
    byte_order_mark: bytes = b""
    encoding: str = "utf-8"
    newline: str = "\n"

    @classmethod
    def of(cls, content: bytes) -> Self:
        mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
        encoding = _MARKS.get(mark) or marked_encoding(content) or "utf-8"
        try:
            content.decode(encoding)
        except UnicodeError:
            mark, encoding = b"", "cp1252"
        endings = Counter(LINE_END.findall(cls(mark, encoding).decode(content)))
        return cls(mark, encoding, max(endings, key=endings.__getitem__, default="\n"))

    def decode(self, content: bytes) -> str:
        """The text from which `encode` gives back the same bytes."""
        return content.removeprefix(self.byte_order_mark).decode(self.encoding, "surrogateescape")

    def encode(self, text: str) -> bytes:
        return self.byte_order_mark + text.encode(self.encoding, "surrogateescape")

    def key(self, *names: str) -> str:
        """A dotted key."""
        return ".".join(
            name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else self.value(name) for name in names
        )

    def pairs(self, table: Mapping[str, Any]) -> list[str]:
        return [f"{self.key(name)} = {self.value(value)}" for name, value in table.items()]

    def value(self, value: Any) -> str:
        """On one line. The value is as `storable` leaves it."""
        match value:
            case str():
                return '"' + "".join(_ESCAPES.get(char) or self._seen(char) for char in value) + '"'
            case bool():
                return str(value).lower()
            case int() | float():
                return f"{value:_}" if abs(value) >= 10_000 else repr(value)
            case date():
                return value.isoformat()
            case list():
                return f"[{', '.join(map(self.value, value))}]"
            case dict():
                return f"{{ {', '.join(self.pairs(value))} }}" if value else "{}"
        raise TypeError(f"TOML has no way to write {value!r}")

    def comment(self, text: str, indent: str = "") -> str:
        """Whole lines, each with its ending."""
        lines = ("".join(map(self._seen, line)) for line in text.splitlines())
        return "".join(f"{indent}# {line}".rstrip() + self.newline for line in lines)

    def _seen(self, char: str) -> str:
        """The character, or its escape if it is invisible or the encoding lacks it."""
        if char.isprintable() and char.encode(self.encoding, "ignore"):
            return char
        return f"\\u{ord(char):04X}" if ord(char) <= 0xFFFF else f"\\U{ord(char):08X}"


def storable(value: Any) -> Any:
    """The value as TOML gives it back: keys are text, and a key whose value is None is left out.

    Half of a surrogate pair, which JSON can hold and no text file can, becomes U+FFFD.
    """
    match value:
        case str():
            return value.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
        case bool():
            return value
        case Integral():
            return int(value)
        case Real():
            return float(value)
        case list() | tuple():
            return [storable(member) for member in value]
        case Mapping():
            return {storable(str(k)): storable(v) for k, v in value.items() if v is not None}
    return value
