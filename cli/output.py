"""Rows as a table to read, or as CSV or JSON with every digit."""

import csv
import json
import logging
import math
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from tabulate import tabulate

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

type Row = Sequence[Any]


def show(style: str, header: Sequence[str], rows: Iterable[Row], digits: int | None = None) -> None:
    """Print the rows. Only a table is rounded: to `digits` places, or as each number needs."""
    cells = [[_plain(value) for value in row] for row in rows]
    if style == "json":
        show_json([dict(zip(header, row, strict=True)) for row in cells])
    elif style == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows([_inert(value) for value in row] for row in [header, *cells])
    else:
        numeric = [any(_is_number(row[i]) for row in cells) for i in range(len(header))]
        text = [[_formatted(value, digits) for value in row] for row in cells]
        align = ["right" if number else "left" for number in numeric]
        layout: dict[str, Any] = {"disable_numparse": True, "preserve_whitespace": True}
        print(tabulate(text, header, colalign=align if text else None, **layout))


def show_frame(style: str, frame: "pd.DataFrame", digits: int | None = None) -> None:
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [[cell.tolist() if hasattr(cell, "tolist") else cell for cell in row] for row in cells]
    show(style, list(frame.columns), rows, digits)


def show_json(value: object) -> None:
    print(json.dumps(_plain(value), indent=2, default=_plain_json))


def report_crashes(count: int) -> None:
    if count:
        log.error("%s fits failed with an error in runoff. Please report it.", count)


def _plain(value: Any) -> Any:
    """The value with None for each NaN or infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plain_json(value: object) -> object:
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from taking text for a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def _formatted(value: Any, digits: int | None) -> str:
    if value is None:
        return ""
    if isinstance(value, float | Decimal):
        if digits is None:
            is_integer = isinstance(value, Decimal) and value.as_tuple().exponent == 0
            digits = 0 if is_integer else 4 if 0 < abs(float(value)) < 10 else 2
        return f"{value:z,.{digits}f}"
    return printable(str(value))


def shell_command(*arguments: str) -> str:
    """The runoff command as it would be typed in this machine's shell."""
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return quote(["runoff", *arguments])


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else ascii(c)[1:-1] for c in text)
