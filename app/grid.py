"""A table with a cursor, as `grid.html` renders it, and the numbers that are typed into one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from html import escape
from math import isfinite
from urllib.parse import urlencode

from markupsafe import Markup

from runoff.reports.style import Kind, Style
from runoff.warehouse.errors import InputError


@dataclass(frozen=True, slots=True)
class Cell:
    text: str = ""
    value: float | None = None
    """What is copied, in full precision."""
    key: str = ""
    """Names the cell to an action."""
    do: str = ""
    """The action of a click, a drag or Enter."""
    edit: str = ""
    """The action that takes what is typed or pasted. Delete sends empty text."""
    link: str = ""
    """The address that a click or Enter goes to."""
    claims: str = ""
    """The query of the claims behind it: see `claims_of`."""
    look: str = ""
    """Its CSS classes, such as text, struck, unused, chosen or stale."""
    colour: str = ""
    hint: str = ""
    """Shown under the grid while the cursor is on it."""


@dataclass(frozen=True)
class GridRow:
    cells: Sequence[Cell]
    look: str = ""
    depth: int = 0

    def html(self, tag: str) -> Markup:
        """Its cells. A template would take longer over a large triangle than the fit does."""
        return Markup("".join(_html(cell, tag) for cell in self.cells))


@lru_cache(maxsize=8192)
def _html(cell: Cell, tag: str) -> str:
    attributes = {
        "class": cell.look,
        "data-value": "" if cell.value is None else str(cell.value),
        "data-key": cell.key,
        "data-do": cell.do,
        "data-edit": cell.edit,
        "data-link": cell.link,
        "data-claims": cell.claims,
        "title": cell.hint,
        "style": cell.colour and f"--colour:{cell.colour}",
    }
    given = "".join([f' {name}="{escape(value)}"' for name, value in attributes.items() if value])
    text = escape(cell.text).replace(":", ":<wbr>") if tag == "th" else escape(cell.text)
    return f"<{tag}{given}>{text}</{tag}>"


@dataclass(frozen=True)
class Grid:
    """Every row has a cell for each head. The heads, the foot and the first column stay in view."""

    name: str
    heads: Sequence[Cell]
    rows: Sequence[GridRow]
    foot: Sequence[GridRow] = ()
    right: int = 0
    """How many of the last columns stay in view too."""
    starts_right: bool = False
    """Whether it opens at its last columns, where those are the youngest origins."""

    @property
    def head(self) -> GridRow:
        return GridRow(self.heads)


def figure(style: Style, value: float | None, kind: Kind = "amount", **more: str) -> Cell:
    """A cell that shows a number. None and NaN leave it empty."""
    known = None if value is None or not isfinite(value) else float(value)
    return Cell(style.write(known, kind), known, **more)


def label(text: str, look: str = "", **more: str) -> Cell:
    return Cell(text, look=f"text {look}".strip(), **more)  # type: ignore[arg-type]


def address(path: str, **query: str | None) -> str:
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def claims_of(line: str, origin: str | None = None) -> str:
    """For `Cell.claims`. `origin` is a span, as in runoff.toml."""
    return address("", line=line, origin=origin)


def number(text: str, decimal: str | None = None) -> float:
    """A number as people type it, or as Excel copies it. 80% is 0.8.

    A lone point or comma is the decimal mark, unless `decimal` is the other one and three digits
    follow it. So give `decimal` for amounts, and not for factors and shares.
    """
    digits = re.sub(r"[\s'\u2019]", "", text).replace("\N{MINUS SIGN}", "-")
    digits = re.sub(r"^\((.*)\)$", r"-\1", digits)
    scale, digits = (100, digits[:-1]) if digits.endswith("%") else (1, digits)
    for thousands, mark in (",.", ".,"):
        is_grouped = re.fullmatch(
            rf"[+-]?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{mark}]\d*)?", digits
        )
        if is_grouped and (decimal == mark or mark in digits or digits.count(thousands) > 1):
            digits = digits.replace(thousands, "")
            break
    digits = digits.replace(",", ".")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", digits):
        raise InputError(f'"{text.strip()}" is not a number. Nothing was changed.')
    return float(digits) / scale
