"""Errors that the user can fix."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputError(Exception):
    """Bad input or usage: a file, a setting or an argument that you can correct.

    The message names the place and the remedy. The command line prints it and exits with code 2.
    Where the input is valid but a model cannot be fitted to it, the exception is `Refusal`.

    Examples:
        >>> import runoff
        >>> try:
        ...     runoff.triangle("reserves", line="moter")
        ... except runoff.InputError as error:
        ...     print(error)
        There is no line "moter". Did you mean "motor"?
    """


def parquet_target(out: str | Path | None) -> Path | None:
    """Where a table is to be written, checked before the work that makes it."""
    target = None if out is None else Path(out)
    if target and (target.suffix.lower() != ".parquet" or not target.parent.is_dir()):
        raise InputError(f"Cannot write {target}: name a .parquet file in a folder that exists.")
    return target


def require_port(port: int | None) -> None:
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"{port} is not a port. Give a number up to 65535, or 0 for any free one.")


def suggestion(word: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """A sentence that offers the nearest choice, or else says `otherwise` or lists them."""
    options = sorted(choices)
    nearest = get_close_matches(word, options, n=1)
    listed = ", ".join(options[:30]) + (" and more" if len(options) > 30 else "")
    return f'Did you mean "{nearest[0]}"?' if nearest else otherwise or f"Choose from: {listed}."


def choose_line(line: str | None, lines: list[str]) -> str:
    """The line that the user named, or the only one there is."""
    if line is None and len(lines) > 1:
        raise InputError(
            f"There are {len(lines)} lines. Name one with --line. {suggestion('', lines)}"
        )
    line = None if line is None else str(line)
    if line is not None and line not in lines:
        raise InputError(f'There is no line "{line}". {suggestion(line, lines)}')
    return line or lines[0]
