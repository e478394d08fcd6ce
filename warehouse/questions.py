"""The error for data that contradict the settings or leave them open, with possible answers."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

from runoff.warehouse.errors import InputError

type Value = bool | int | str | date | list[str] | Mapping[str, Value]
type Answer = Mapping[str, Value | None]
"""Settings by their whole path, such as claims.columns.paid. None removes one."""

type Point = Literal[
    "row_count",
    "unit",
    "calendar",
    "claim_id",
    "paid",
    "case_estimate",
    "incurred",
    "age_unit",
    "lines",
]
"""What `confirmed` may list: the settings are right on that point, however the cells look."""

_AMOUNTS = "claims.amounts"


class Question(InputError):
    """`text` has the evidence and the question. The likeliest answer comes first."""

    def __init__(
        self,
        text: str,
        answers: Sequence[Answer] = (),
        confirm: tuple[str, Point] | None = None,
        is_settled: bool = False,
    ) -> None:
        super().__init__(text)
        self.text, self.is_settled = text, is_settled
        """If it is settled, the cells leave only the first answer, which `init` may take."""
        self.answers = [answer for answer in answers if answer]
        if confirm:
            self.answers.append({f"{confirm[0]}.confirmed": [confirm[1]]})

    def __str__(self) -> str:
        instructions = [
            f"{'Or' if number else 'In runoff.toml,'} {_instruction(answer)}"
            for number, answer in enumerate(self.answers)
        ]
        return "\n".join([self.text, *instructions])

    def without_project(self) -> InputError:
        """The question with flags as its answers: `fit` and `backtest` have no runoff.toml."""
        flags = [
            " ".join(_flag(key, value) for key, value in answer.items() if value is not None)
            for answer in self.answers
            if all(key.startswith("triangles.") for key in answer)
        ]
        if not flags:
            return InputError(self.text)
        return InputError(
            f"{self.text}\nGive " + "\nor ".join(flags) + "\n(in Python, as keys of reading)."
        )


def toml(value: Value) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, str):
        return '"' + one_line(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    return str(value).lower()


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def amount_key(name: str) -> str:
    """The whole path of an amount's settings."""
    return f"{_AMOUNTS}.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else toml(name)}"


def _instruction(answer: Answer) -> str:
    sections: dict[str, dict[str, Value | None]] = {}
    for key, value in answer.items():
        section = (key.rpartition if key.startswith("lines.") else key.partition)(".")[0]
        section = _AMOUNTS if key.startswith(f"{_AMOUNTS}.") else section
        sections.setdefault(section, {})[key.removeprefix(f"{section}.")] = value
    return "\nand ".join(_instruction_under(*section) for section in sections.items())


def _instruction_under(section: str, settings: Answer) -> str:
    removed = " and ".join(key for key, value in settings.items() if value is None)
    lines = [f"  {key} = {toml(value)}" for key, value in settings.items() if value is not None]
    if not lines:
        return f"remove {removed} under [{section}]."
    condition = "if all is right as it stands, " if "confirmed" in settings else ""
    replacing = f", in place of {removed}" if removed else ""
    if section == _AMOUNTS:
        replacing = f", in place of {' and '.join(settings)}"
    return "\n".join([f"{condition}write under [{section}]{replacing}:", *lines])


def _flag(key: str, value: Value) -> str:
    name = key.partition(".")[2]
    if name == "incremental" and isinstance(value, bool):
        return "--incremental" if value else "--no-incremental"
    if isinstance(value, str) and name.isidentifier():
        return f"--reading {name}={value}"
    setting = f"{name}={toml(value)}"
    # Double quotes around single ones pass every shell, on Windows too.
    return (
        f"--reading '{setting}'"
        if "'" in setting
        else '--reading "{}"'.format(setting.replace('"', "'"))
    )
