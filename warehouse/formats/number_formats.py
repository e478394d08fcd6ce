"""Numbers as people write them. Each is read by its shape (see cells.py)."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.arrays import Integers, Mask
from runoff.warehouse.formats.cells import Cells, content, strings
from runoff.warehouse.formats.currencies import SIGN

type Mark = Literal[".", ","]

MISSING = ("", ".", "NA", "NULL", "null", "NaN", "\\N")
_PARTS = re.compile(r"((?:[^\W\d]++\.?|[^\w.,])*+)([.,]?[09](?:[09.,' ]*[09])?[.,]?)([^09]*)")
_PLACES = 4
"""The decimals of a stored amount."""
_SURPLUS_DECIMALS = re.compile(rf"(?<=[.,][09]{{{_PLACES + 1}}})[09].*", re.DOTALL)
_NO_DIGITS = bytes(code for code in range(256) if code not in b"0123456789")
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
    digits: str = ""
    """The shape's digits with their separators, unless it has an exponent."""

    def is_number(self, mark: Mark | None, is_money: bool) -> bool:
        """Whether it is one under that decimal mark, or without a mark if that is unknown."""
        fits = mark in self.marks if mark else self.marks != "" and not self.has_separator
        return fits and not (self.is_percent and is_money)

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
    is_percent = bare != around
    return Spelling(marks, separated, _SIGNS[bare], is_percent, currency=currency, digits=digits)


def _fits(digits: str, mark: str) -> bool:
    """Whether the digits and separators make a number if `mark` is the decimal mark."""
    thousands_mark = "," if mark == "." else "."
    integer_part = rf"\d*|9\d?\d?([{thousands_mark}' ])\d{{3}}(\1\d{{3}})*|9\d?(,\d\d)+,\d{{3}}"
    before, _, after = digits.partition(mark)
    return bool(re.fullmatch(integer_part, before) and re.fullmatch(r"\d*", after))


class Numerals(Cells):
    """Cells that are to be numbers."""

    @cached_property
    def spellings(self) -> list[Spelling]:
        """That of each of the `shapes`."""
        return list(map(spelling, self.shapes[0]))

    @cached_property
    def digits(self) -> Integers:
        """Each cell's digits as one integer, up to its fifth decimal; or 0 if there are over 18."""
        shapes, shape_of_cell = self.shapes
        kept = list(map(_up_to_fifth_decimal, shapes))
        lengths = np.array([len(shape.encode()) for shape in kept])
        text = self.text if kept == shapes else self.cut(lengths)
        counts = np.array(list(map(_count_digits, kept)), np.int32).take(shape_of_cell)
        starts = np.zeros(len(counts) + 1, np.int32)
        np.cumsum(counts, out=starts[1:])
        numerals = strings(starts, bytes(content(text)).translate(None, _NO_DIGITS))
        if not counts.all():
            numerals = pc.if_else(counts > 0, numerals, "0")
        return np.asarray(numerals.cast(pa.int64()))

    def units(self, mark: Mark | None) -> tuple[Integers, Mask, Mask]:
        """The amounts in ten-thousandths, rounded half up; which are amounts; and which of those
        are left for `plain`, as they have an exponent or very many digits.
        """
        shapes, shape_of_cell = self.shapes
        scales, is_rounded, is_amount, is_left = map(
            np.array, zip(*(_scaling(shape, mark) for shape in shapes), strict=True)
        )
        digits = self.digits
        if is_rounded.any():
            digits = np.where(is_rounded.take(shape_of_cell), (digits + 5) // 10, digits)
        units = digits * scales.take(shape_of_cell)
        return units, self._of_cells(is_amount), self._of_cells(is_left)

    def _of_cells(self, by_shape: Mask) -> Mask:
        if by_shape.all() or not by_shape.any():
            return np.full(len(self.untrimmed), by_shape[0])
        return by_shape.take(self.shapes[1])

    def plain(self, mark: Mark | None, is_money: bool) -> pa.Array:
        """The cells as -1234.56; null where one is no number, or needs a `mark` that is unknown."""
        shapes, spellings, text = self.shapes[0], self.spellings, self.text

        def where(by_shape: list[bool]) -> pa.Array:
            return pa.array(self._of_cells(np.array(by_shape, bool)))

        is_number = [spelled.is_number(mark, is_money) for spelled in spellings]
        is_bare = [
            not fits or spelled.has_exponent or _is_bare(shape, mark)
            for shape, spelled, fits in zip(shapes, spellings, is_number, strict=True)
        ]
        if not all(is_bare):
            text = pc.replace_substring_regex(text, rf"\pL+\.?|[^0-9{mark or ''}]", "")
            if any(signs := [spelled.is_negative for spelled in spellings]):
                text = pc.if_else(where(signs), pc.binary_join_element_wise("-", text, ""), text)
            if any(percents := [spelled.is_percent for spelled in spellings]):
                hundredths = pc.binary_join_element_wise(text, "e-2", "")
                text = pc.if_else(where(percents), hundredths, text)
            text = pc.if_else(where(is_bare), self.text, text)
        return pc.replace_substring(pc.if_else(where(is_number), text, None), ",", ".")


def _is_bare(shape: str, mark: Mark | None) -> bool:
    return bool(re.fullmatch(rf"-?[09]+([{mark or '.'}][09]+)?", shape))


def _count_digits(shape: str) -> int:
    return shape.count("0") + shape.count("9")


@lru_cache(1 << 16)
def _up_to_fifth_decimal(shape: str) -> str:
    """Thousands come in threes, so five digits after a separator are decimals under either mark."""
    kept = _SURPLUS_DECIMALS.sub("", shape)
    return kept if _count_digits(kept) <= 18 else ""


@lru_cache(1 << 16)
def _scaling(shape: str, mark: Mark | None) -> tuple[int, bool, bool, bool]:
    """The factor from a shape's `digits` to its `units`, whether the last digit only rounds them,
    whether it is an amount, and whether it is left for `plain`.
    """
    spelled = spelling(shape)
    if not spelled.is_number(mark, is_money=True):
        return 0, False, spelled.is_dash, False  # A dash is 0 in Excel's accounting format.
    whole, _, decimals = spelled.digits.partition(mark or ".")
    is_cut_early = _count_digits(_up_to_fifth_decimal(shape)) < _count_digits(
        whole + decimals[: _PLACES + 1]
    )
    if spelled.has_exponent or _count_digits(whole) > 13 or is_cut_early:
        return 0, False, True, True
    scale = 10 ** max(_PLACES - len(decimals), 0)
    return -scale if spelled.is_negative else scale, len(decimals) > _PLACES, True, False
