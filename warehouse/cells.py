"""The cells of a triangle file, and the common ways in which they mean something else."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd

from runoff.warehouse.errors import InputError


@dataclass(frozen=True)
class Cell:
    place: str
    origin: str
    start: int
    months: int
    age: int
    figures: dict[str, float]


def require_plausible(cells: Sequence[Cell], by_date: bool) -> None:
    """Refuse one line's cells if reading them as they stand would give a wrong triangle."""
    _require_one_grain(cells)
    _require_regular_ages(cells)
    _require_empty_future(cells)
    if by_date and cells[0].origin.upper().startswith("FY"):
        raise InputError(
            f"{cells[0].place}, origin: {cells[0].origin} does not say when its year ends, so it "
            "cannot be cut at a date. Drop the FY, and give the date as if years ended in December."
        )


def _require_one_grain(cells: Sequence[Cell]) -> None:
    """Refuse origins of several lengths, and ages that count periods instead of months."""
    first = cells[0]
    for cell in (c for c in cells if c.months != first.months):
        raise InputError(
            f"{cell.place}, origin: {cell.origin} is not as long as {first.origin}. Give all the "
            "origins of a line one length."
        )
    last_age = {c.start: c.age for c in sorted(cells, key=lambda c: c.age)}

    def diagonals(unit: int) -> int:
        return len({start + unit * age for start, age in last_age.items()})

    too_young = len(last_age) > 1 and max(last_age.values()) < first.months
    if too_young or (min(c.age for c in cells) == 1 and diagonals(first.months) < diagonals(1)):
        raise InputError(
            f"{first.place}, age: the ages seem to count periods. Give them in months from the "
            f"origin's start: {first.months}, {2 * first.months}, {3 * first.months} and so on."
        )


def _require_regular_ages(cells: Sequence[Cell]) -> None:
    """Refuse an age that only one origin has, between the steps of the others."""
    shared = [age for age, count in Counter(c.age for c in cells).items() if count > 1]
    if len(shared) < 3:
        return
    step = gcd(*(age - shared[0] for age in shared))
    for cell in (c for c in cells if (c.age - shared[0]) % step):
        raise InputError(
            f"{cell.place}, age: {cell.age} lies between the other ages, which are {step} months "
            "apart. Correct it, or give all origins the same ages."
        )


def _require_empty_future(cells: Sequence[Cell]) -> None:
    """Refuse a square that is a full triangle with zeros beyond its diagonal."""
    filled = [c for c in cells if c.figures.get("paid") or c.figures.get("incurred")]
    valuation = max((c.start + c.age for c in filled), default=0)
    diagonal = {c.start for c in filled if c.start + c.age == valuation}
    zeros = [c for c in cells if c.start in diagonal and c.start + c.age > valuation]
    zeros = [c for c in zeros if "paid" in c.figures or "incurred" in c.figures]
    if len({c.start for c in zeros}) > 1 and max(c.age for c in filled) >= max(
        c.age for c in zeros
    ):
        raise InputError(
            f"{zeros[0].place}: every origin drops to 0 after the same date. Zero is an "
            "observation: leave the future cells empty."
        )
