"""Parse errors are reported together: the first few of each kind, and all of them in a file."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits

_SHOWN, _FILES_SHOWN = 5, 10


class UnreadableError(InputError):
    full_text: str = ""
    """The message with every parse error in it."""
    settings: frozenset[str] = frozenset()
    """The settings, such as date_order, that would resolve the ambiguous cells."""


class ParseErrors:
    """Collects the parse errors of one table, grouped by column and remedy."""

    def __init__(self, file: str) -> None:
        self.file, self.count = file, 0
        self.settings: set[str] = set()
        self._kinds: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)

    def add(self, row: int, column: str, problem: str, remedy: str) -> None:
        self._kinds[column, remedy].append((row, problem))
        self.count += 1

    def raise_any(self) -> None:
        if self.count:
            error = UnreadableError(self._text(_SHOWN, 2 * _FILES_SHOWN))
            error.full_text = self._text(self.count, self.count)
            error.settings = frozenset(self.settings)
            raise error

    def _text(self, most_per_kind: int, most_kinds: int) -> str:
        lines = []
        for (column, remedy), problems in list(self._kinds.items())[:most_kinds]:
            firsts = {problem: (row, problem) for row, problem in reversed(problems)}
            shown = list(dict.fromkeys([*sorted(firsts.values()), *problems]))[:most_per_kind]
            named = f", {column}" if column else ""
            lines += [f"{self.file}, row {row:,}{named}: {text}" for row, text in sorted(shown)]
            if len(problems) > len(shown):
                lines.append(
                    f"... and {len(problems) - len(shown):,} more in {column or 'the file'}."
                )
            lines.append(f"  {remedy}")
        if self.count >= limits.PARSE_ERRORS:
            lines.append(f"{self.file} was read no further, after {self.count:,} faults.")
        return "\n".join(lines)


def together(errors: Sequence[InputError], target: Path | None = None) -> str:
    """One message for all the errors. If it is cut short, the full list goes to a file.

    That file is `target`, or else a temporary one.
    """
    text = "\n".join(map(str, errors[:_FILES_SHOWN]))
    full_text = "\n".join(e.full_text if isinstance(e, UnreadableError) else str(e) for e in errors)
    if full_text == text:
        return text
    if len(errors) > _FILES_SHOWN:
        text += f"\n... and faults in {len(errors) - _FILES_SHOWN} more files."
    with suppress(OSError):
        if target is None:
            with NamedTemporaryFile(prefix="runoff-errors-", suffix=".txt", delete=False) as file:
                target = Path(file.name)
        target.write_text(full_text + "\n", encoding="utf-8", errors="replace")
        text += f"\nThe whole list is in {target}"
    return text
