"""Guessed settings, and how they are written into runoff.toml and said on the terminal."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from textwrap import wrap

from runoff.warehouse.layouts import CLAIMS, TRIANGLE

type Value = bool | int | str | list[str]


@dataclass(frozen=True)
class Question:
    """What the file does not tell. Each answer is written as a commented line."""

    text: str
    key: str
    answers: Sequence[Value]


@dataclass
class Guesses:
    """A key is a setting's whole path, such as claims.columns.paid."""

    section: str = "claims"
    layout: str = ""
    values: dict[str, Value] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    questions: list[Question] = field(default_factory=list)

    def guess(self, key: str, value: Value, note: str = "") -> None:
        self.values[key], self.notes[key] = value, note

    def ask(self, text: str, key: str = "", answers: Sequence[Value] = ()) -> None:
        self.questions.append(Question(text, key, answers))

    def key(self, standard: str) -> str:
        return f"{self.section}.columns.{standard}"

    def map(self, standard: str, names: Sequence[str], note: str = "") -> None:
        self.guess(self.key(standard), names[0] if len(names) == 1 else list(names), note)

    def unmap(self, standard: str) -> None:
        self.values.pop(self.key(standard), None)

    def names(self, standard: str) -> list[str]:
        """The file's columns that are taken for a standard one."""
        return _listed(self.values.get(self.key(standard), []))

    def lines(self) -> list[str]:
        return [self._line(key) for key in sorted(self.values, key=_order)]

    def written_into(self, template: str) -> str:
        """The commented settings, with these in place of the examples of the same keys."""
        head, *sections = re.split(r"(?m)^(?=\[)", template)
        parts = [
            head.rstrip("\n"),
            "# Written by runoff init from your file. Check each GUESS, and settle each TO DO.\n",
        ]
        for section in sections:
            title, *examples = section.splitlines()
            name = title[1 : title.index("]")]
            keys = [*self.values, *(question.key for question in self.questions)]
            own = {key.split(".")[1] for key in keys if key.startswith(f"{name}.")}
            kept = [line for line in examples if line[2:].partition(" = ")[0] not in own]
            parts += [title, *self._section(name), *kept]
        return "\n".join(parts) + "\n"

    def _section(self, name: str) -> Iterator[str]:
        if name == self.section:
            yield f"# GUESS: the file holds {self.layout}."
        own = [q for q in self.questions if (q.key.partition(".")[0] or self.section) == name]
        lists = {question.key: question for question in own if ".status." in question.key}
        for key in sorted(self.values, key=_order):
            if key.startswith(f"{name}.") and key not in lists:
                yield self._line(key, "GUESS")
        for text in {question.text for question in lists.values()}:
            yield from _to_do(f"{text} Remove the # before a code to put it in that list.")
        for key, question in lists.items():
            yield from self._open_list(key, question.answers)
        for question in (question for question in own if question.key not in lists):
            yield from _to_do(question.text)
            key = question.key.partition(".")[2]
            yield from (f"# {key} = {toml(answer)}" for answer in question.answers)

    def _open_list(self, key: str, further: Sequence[Value]) -> Iterator[str]:
        """A list with room for entries: a second line of the same key would be no valid TOML."""
        yield f"{key.partition('.')[2]} = ["
        yield from (f"    {toml(code)},  # GUESS" for code in _listed(self.values.get(key, [])))
        yield from (f"    # {toml(code)}," for code in further)
        yield "]"

    def _line(self, key: str, mark: str = "") -> str:
        setting = f"{key.partition('.')[2]} = {toml(self.values[key])}"
        remark = ": ".join(filter(None, [mark, self.notes[key]]))
        return f"{setting:<46}  # {_one_line(remark)}" if remark else setting


def toml(value: Value) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, str):
        return '"' + _one_line(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    return str(value).lower()


def _order(key: str) -> tuple[str, int]:
    """By section, and the columns as the layouts list them."""
    group, _, last = key.rpartition(".")
    standard = [*CLAIMS.kinds] if key.startswith("claims") else [*TRIANGLE.kinds]
    return group, standard.index(last) if last in standard else 0


def _listed(value: Value) -> list[str]:
    return value if isinstance(value, list) else [str(value)]


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def _to_do(text: str) -> list[str]:
    return [f"# {line}" for line in wrap(f"TO DO: {_one_line(text)}", 94)]
