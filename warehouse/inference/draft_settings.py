"""Inferred settings and open questions, and how they are written to runoff.toml and printed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from textwrap import wrap

from runoff.warehouse.formats.input_schemas import CLAIMS, TRIANGLE
from runoff.warehouse.questions import Answer, Question, Value, one_line, toml
from runoff.warehouse.readers.column_sample import ColumnSample

MOST_CHOICES = 6
"""Of the columns that a question offers."""


@dataclass(frozen=True)
class OpenPoint:
    """A question that the file leaves open. Each answer is written as commented-out lines."""

    text: str
    answers: Sequence[Answer] = ()
    stops: bool = False
    """Whether a close cannot go on without the answer."""
    extends: str = ""
    """The list to which each answer's value may be added, if the answers are not alternatives."""
    is_for_date: bool = False
    """Whether it asks for a valuation date, which the file's name may yet give."""
    section: str = ""
    """Where it is written, if it has no answer and is not about the file itself."""

    @property
    def keys(self) -> list[str]:
        return [key for answer in self.answers for key in answer]


@dataclass
class DraftSettings:
    """The inferred settings and open questions. A key is a full path, as claims.columns.paid."""

    section: str = "claims"
    layout: str = ""
    values: dict[str, Value] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    to_do: list[OpenPoint] = field(default_factory=list)
    columns: Sequence[ColumnSample] = ()
    """The first cells of all the table's columns."""
    large_claims: tuple[int, int] | None = None
    """A round size that few claims exceed, and their number."""
    currencies: list[str] = field(default_factory=list)
    """The codes, the most frequent first, if the file is in several."""

    def guess(self, key: str, value: Value, note: str = "") -> None:
        self.values[key], self.notes[key] = value, note

    def ask(
        self,
        text: str,
        key: str = "",
        answers: Sequence[Value] = (),
        stops: bool = False,
        section: str = "",
    ) -> None:
        choices = [{key: answer} for answer in answers]
        self.to_do.append(OpenPoint(text, choices, stops, section=section))

    def offer(self, text: str, key: str, entries: Sequence[str], stops: bool = False) -> None:
        """Ask which further entries belong in a list."""
        self.to_do.append(OpenPoint(text, [{key: entry} for entry in entries], stops, extends=key))

    def adopt(self, question: Question) -> None:
        """Apply the question's first answer, which is the only one that the cells allow."""
        for key, value in question.answers[0].items():
            if value is None:
                self.values.pop(key, None)
            else:
                self.guess(key, value, "the cells show it")

    def put(self, question: Question) -> None:
        """Leave the question to the user, unless it is asked already."""
        asked = {key for to_do in self.to_do for key in to_do.keys}
        keys = set(question.answers[0] if question.answers else ())
        if any(key.startswith("lines.") for key in keys):  # The template has no such section.
            self.ask(" ".join(str(question).split()), stops=True)
        elif not asked & keys:
            self.to_do.append(
                OpenPoint(" ".join(question.text.splitlines()), question.answers, True)
            )

    def key(self, standard: str) -> str:
        return f"{self.section}.columns.{standard}"

    def map(self, standard: str, names: Sequence[str], note: str = "") -> None:
        self.guess(self.key(standard), one_or_list(names), note)

    def unmap(self, standard: str) -> None:
        self.values.pop(self.key(standard), None)

    def names(self, standard: str) -> list[str]:
        """The file's columns that are taken for a standard one."""
        return _listed(self.values.get(self.key(standard), []))

    def unused_columns(self) -> list[ColumnSample]:
        mapped = (value for key, value in self.values.items() if key.startswith(self.key("")))
        used = {name for value in mapped for name in _listed(value)}
        return [column for column in self.columns if column.name not in used]

    def lines(self) -> list[str]:
        return [self._line(key) for key in sorted(self.values, key=_order)]

    def written_into(self, template: str) -> str:
        """The template of runoff.toml, with these settings in place of its examples of them."""
        if self.currencies:
            template = template.replace("# [fx]  ", "[fx]    ")
        head, *sections = re.split(r"(?m)^(?=\[)", template)
        parts = [
            head.rstrip("\n"),
            "# Written by runoff init from your file. Check each GUESS, and settle each TO DO.\n",
        ]
        keys = [*self.values, *(key for to_do in self.to_do for key in to_do.keys)]
        for section in sections:
            title, *examples = section.splitlines()
            name = title[1 : title.index("]")]
            replaced = {key.split(".")[1] for key in keys if key.startswith(f"{name}.")}
            kept = [line for line in examples if _subject(line) not in replaced]
            parts += [title, *self._section(name), *kept]
        return "\n".join(parts) + "\n"

    def _section(self, name: str) -> Iterator[str]:
        if name == self.section:
            yield f"# GUESS: the file holds {self.layout}."
        here = [to_do for to_do in self.to_do if self._section_of(to_do) == name]
        lists = {to_do.extends: to_do for to_do in here if to_do.extends}
        for key in sorted(self.values, key=_order):
            if key.startswith(f"{name}.") and key not in lists:
                yield self._line(key, "GUESS")
        for text in dict.fromkeys(to_do.text for to_do in lists.values()):
            yield from _to_do(f"{text} Remove the # before an entry to put it in that list.")
        for key, to_do in lists.items():
            yield from self._open_list(key, [answer[key] for answer in to_do.answers])
        for to_do in here:
            if not to_do.extends:
                yield from _to_do(to_do.text)
                for answer in to_do.answers:
                    yield from self._commented(answer, name)

    def _section_of(self, to_do: OpenPoint) -> str:
        return to_do.keys[0].partition(".")[0] if to_do.keys else to_do.section or self.section

    def _commented(self, answer: Answer, section: str) -> Iterator[str]:
        """An answer's lines. The first says which guesses must then go."""
        replaced = [key.partition(".")[2] for key in answer if key in self.values]
        remark = f"  # in place of {' and '.join(replaced)} above" if replaced else ""
        for key, value in answer.items():
            if value is not None and key.startswith(f"{section}."):
                yield f"# {key.partition('.')[2]} = {toml(value)}{remark}"
                remark = "  # with the line above"

    def _open_list(self, key: str, further: Sequence[Value | None]) -> Iterator[str]:
        """A list with room for entries: a second line of the same key would be no valid TOML."""
        yield f"{key.partition('.')[2]} = ["
        yield from (f"    {toml(entry)},  # GUESS" for entry in _listed(self.values.get(key, [])))
        yield from (f"    # {toml(str(entry))}," for entry in further)
        yield "]"

    def _line(self, key: str, mark: str = "") -> str:
        setting = f"{key.partition('.')[2]} = {toml(self.values[key])}"
        return commented(setting, ": ".join(filter(None, [mark, self.notes[key]])))


def commented(setting: str, remark: str) -> str:
    return f"{setting:<46}  # {one_line(remark)}" if remark else setting


def comment_lines(text: str) -> list[str]:
    return [f"# {line}" for line in wrap(text, 94)]


def one_or_list(names: Sequence[str]) -> str | list[str]:
    """Headings as a setting has them: one alone, or several in a list."""
    return names[0] if len(names) == 1 else list(names)


def _subject(example: str) -> str:
    """The setting that a line of the template shows. The event's column is never guessed."""
    return "" if example.startswith("# columns.event") else re.split(r"\.| = ", example[2:])[0]


def _order(key: str) -> tuple[str, int]:
    """By section, and the columns as the layouts list them."""
    group, _, last = key.rpartition(".")
    standard = [*CLAIMS.kinds] if key.startswith("claims") else [*TRIANGLE.kinds]
    return group, standard.index(last) if last in standard else 0


def _listed(value: Value) -> list[str]:
    return value if isinstance(value, list) else [str(value)]


def _to_do(text: str) -> list[str]:
    return comment_lines(f"TO DO: {one_line(text)}")
