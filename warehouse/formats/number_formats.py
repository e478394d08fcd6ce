"""Numbers as people write them.

A cell's shape is its text with the digits replaced, such as (9.999,99). A column has few shapes, so
Python interprets each once, and Arrow converts the cells.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.arrays import Integers
from runoff.warehouse.formats.currencies import SIGN

type Mark = Literal[".", ","]

MISSING = ("", ".", "NA", "NULL", "null", "NaN", "\\N")
_PARTS = re.compile(r"((?:[^\W\d]++\.?|[^\w.,])*+)([.,]?[09](?:[09.,' ]*[09])?[.,]?)([^09]*)")
_SIGNS = {"#": False, "+#": False, "#+": False, "-#": True, "#-": True, "(#)": True}
_ALIKE = str.maketrans("\u2212\u2013\u2014\u2019\u00a0\u202f\u2009", "---'   ")


@dataclass(frozen=True)
class Spelling:
    """What one shape says about the numbers that have it."""

    marks: str = ""
    """The decimal marks under which it is a number."""
    has_separator: bool = False
    is_negative: bool = False
    is_percent: bool = False
    has_exponent: bool = False
    is_dash: bool = False
    currency: str | None = None

    @property
    def is_ambiguous(self) -> bool:
        return self.has_separator and len(self.marks) == 2


@lru_cache(1 << 16)
def spelling(shape: str) -> Spelling:
    text = shape.translate(_ALIKE).strip()
    if re.fullmatch(r"[-+]?[09]+([.,][09]*)?[eE][-+]?[09]+", text):
        return Spelling(".,", has_exponent=True)
    currency = sign[0] if (sign := SIGN.search(text)) else None
    if SIGN.sub("", text, 1).strip() == "-":
        return Spelling(is_dash=True, currency=currency)
    if len(text) > 400 or not (parts := _PARTS.fullmatch(text)):
        return Spelling()
    before, digits, after = parts.groups()
    if digits[-1] in ".,":  # 1.234,- has no cents, and is not negative.
        after = after.removeprefix("-")
    around = SIGN.sub("", f"{before}#{after}", 1).replace(" ", "")
    if (bare := around.replace("#%", "#")) not in _SIGNS:
        return Spelling()
    marks = "".join(mark for mark in ".," if _fits(digits, mark))
    if len(marks) == 2 and "," in digits and before.strip("(- ") in ("$", "£"):
        marks = "."
    separated = "." in digits or "," in digits
    return Spelling(marks, separated, _SIGNS[bare], bare != around, currency=currency)


def _fits(digits: str, mark: str) -> bool:
    """Whether the digits and separators make a number if `mark` is the decimal mark."""
    thousands_mark = "," if mark == "." else "."
    integer_part = rf"\d*|9\d?\d?([{thousands_mark}' ])\d{{3}}(\1\d{{3}})*|9\d?(,\d\d)+,\d{{3}}"
    before, _, after = digits.partition(mark)
    return bool(re.fullmatch(integer_part, before) and re.fullmatch(r"\d*", after))


def shapes(cells: pa.Array) -> tuple[list[str], Integers]:
    """The distinct shapes, and each cell's index in them. Digits become 9, but for a leading 0."""
    _, offsets, content = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells) + 1]
    codes = np.frombuffer(content or b"", np.uint8)[: starts[-1]].copy()
    is_digit = (codes >= ord("0")) & (codes <= ord("9"))
    follows = np.concatenate([[False], is_digit])
    follows[starts] = False
    codes[is_digit & (follows[:-1] | (codes != ord("0")))] = ord("9")
    shaped = pa.Array.from_buffers(
        pa.string(), len(cells), [None, offsets, pa.py_buffer(codes)], offset=cells.offset
    ).dictionary_encode()
    return shaped.dictionary.to_pylist(), shaped.indices.to_numpy()


def plain(
    cells: pa.Array,
    spellings: list[Spelling],
    shape_of_cell: Integers,
    mark: Mark | None,
    is_money: bool,
) -> pa.Array:
    """The cells as -1234.56; null where one is no number, or needs a `mark` that is unknown."""

    def where(by_shape: list[bool]) -> pa.Array:
        return pa.array(np.array(by_shape, bool)[shape_of_cell])

    def is_number(spelled: Spelling) -> bool:
        fits = mark in spelled.marks if mark else spelled.marks != "" and not spelled.has_separator
        return fits and not (spelled.is_percent and is_money)

    text = pc.replace_substring_regex(cells, rf"\pL+\.?|[^0-9{mark or ''}]", "")
    if any(signs := [spelled.is_negative for spelled in spellings]):
        text = pc.if_else(where(signs), pc.binary_join_element_wise("-", text, ""), text)
    if any(percents := [spelled.is_percent for spelled in spellings]):
        text = pc.if_else(where(percents), pc.binary_join_element_wise(text, "e-2", ""), text)
    if any(exponents := [spelled.has_exponent for spelled in spellings]):
        text = pc.if_else(where(exponents), cells, text)
    text = pc.if_else(where(list(map(is_number, spellings))), text, None)
    if is_money and any(dashes := [spelled.is_dash for spelled in spellings]):
        text = pc.if_else(where(dashes), "0", text)  # As Excel's accounting format shows it.
    return pc.replace_substring(text, ",", ".")
