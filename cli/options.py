"""The values of --option and --reading: as in runoff.toml, but text needs no quotes."""

import logging
import re
import tomllib
from contextlib import suppress
from typing import Any

from runoff.warehouse.errors import InputError
from runoff.warehouse.questions import toml

log = logging.getLogger(__name__)

_QUOTED_OR_BARE = re.compile(r""""[^"]*"|'[^']*'|[^\s"'\[\]{},=]+""")


def named_values(texts: list[str]) -> dict[str, Any]:
    """Each NAME=VALUE, by its name."""
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f'"{text}" is not an option. Write NAME=VALUE, as in draws=2000.')
        if name in values:
            log.warning("Warning: The option %s is given twice. Only the last is used.", name)
        values[name] = _value(value)
    return values


def with_tables(values: dict[str, Any]) -> dict[str, Any]:
    """The options, with each name such as tail.attach_age as a key of its option's table."""
    from runoff.models.development.tail import tail_table

    options = {name: value for name, value in values.items() if "." not in name}
    for name in (name for name in values if "." in name):
        option, _, key = name.partition(".")
        table = options.get(option, {})
        table = tail_table(table) if option == "tail" else table
        if not isinstance(table, dict) or key in table:
            raise InputError(
                f"{name} cannot be added to {option}={options[option]}. Give each key of {option} "
                f"once, as {option}.KEY=VALUE."
            )
        options[option] = table | {key: values[name]}
    return options


def reading_settings(texts: list[str]) -> dict[str, Any]:
    """KEY=VALUE as under [triangles], where a key may have several parts."""
    lines = []
    for text in texts:
        key, equals, value = text.rpartition("=") if "{" not in text else text.partition("=")
        if not equals:
            raise InputError(f'"{text}" is no setting. Write KEY=VALUE, as in age_unit=quarters.')
        lines.append(f"{key} = {toml(_value(value.strip()))}")
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"--reading {' '.join(texts)}: {error}. Quote a name with spaces."
        ) from None


def _value(text: str) -> Any:
    """A shell takes the quotes out of ["simple","volume"], so they are put back."""
    is_compound = text.startswith(("[", "{"))
    for attempt in (text, _QUOTED_OR_BARE.sub(_quoted, text)) if is_compound else (text,):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {attempt}")["value"]
    return text


def _quoted(word: re.Match[str]) -> str:
    """The word as TOML: in quotes, unless it is a value as it stands."""
    try:
        tomllib.loads(f"value = {word[0]}")
    except tomllib.TOMLDecodeError:
        return toml(word[0])
    return word[0]
