"""The settings that name the dimensions of claims, and the amounts that make up their cost."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from runoff.warehouse.config.base import Section
from runoff.warehouse.formats.options import AmountColumns
from runoff.warehouse.segments import ANY, PARTS

_PAYMENTS, _ESTIMATES = ("paid", "payment"), ("case_estimate", "case_change", "incurred")
NO_DIMENSIONS = (*PARTS, "line", "segment", "origin", "paid", "case_estimate", "reserve")
"""The names that `split` or the columns of `runoff reserves` use for something else."""

type Headings = str | list[str]


class AmountSettings(Section):
    """The columns of one part of a claim's cost."""

    paid: Headings | None = None
    payment: Headings | None = None
    case_estimate: Headings | None = None
    case_change: Headings | None = None
    incurred: Headings | None = None
    subtract: bool = False

    @property
    def columns(self) -> dict[str, list[str]]:
        given = self.model_dump(exclude={"subtract"}, exclude_none=True)
        return {column: [it] if isinstance(it, str) else it for column, it in given.items()}

    @model_validator(mode="after")
    def _has_columns(self) -> Self:
        if not self.columns or not all(self.columns.values()):
            raise ValueError(
                'Name its columns, as in { paid = "Fees", case_estimate = "Fees OS" }.'
            )
        return self


def _distinct_names[Value](named: dict[str, Value]) -> dict[str, Value]:
    if len({name.casefold() for name in named}) < len(named):
        raise ValueError("Two names differ only in their capitals. Rename one.")
    for name in named:
        if not name.strip() or name == ANY or "/" in name:
            raise ValueError(f'"{name}" cannot be a name. Use a word without a slash.')
    return named


def _dimension_names(dimensions: dict[str, str]) -> dict[str, str]:
    for name in _distinct_names(dimensions):
        if name.casefold() in NO_DIMENSIONS:
            raise ValueError(f'runoff uses the name "{name}" itself. Give the dimension another.')
    return dimensions


def _amounts_agree(amounts: dict[str, AmountSettings]) -> dict[str, AmountSettings]:
    used = {column for amount in _distinct_names(amounts).values() for column in amount.columns}
    for group in (_PAYMENTS, _ESTIMATES):
        if len(kinds := [column for column in group if column in used]) > 1:
            raise ValueError(f"Give all amounts in one way: {kinds[0]} or {kinds[1]}, not both.")
    if amounts and not used & set(_PAYMENTS):
        raise ValueError("No amount has payments. Give their column as paid or payment.")
    headings = [
        heading.strip().casefold()
        for amount in amounts.values()
        for of_column in amount.columns.values()
        for heading in of_column
    ]
    if twice := [heading for heading in headings if headings.count(heading) > 1]:
        raise ValueError(f'The column "{twice[0]}" would count twice. Give it to one amount.')
    return amounts


type Dimensions = Annotated[dict[str, str], AfterValidator(_dimension_names)]
type Amounts = Annotated[dict[str, AmountSettings], AfterValidator(_amounts_agree)]


def amount_columns(amounts: Mapping[str, AmountSettings]) -> tuple[AmountColumns, ...]:
    return tuple(AmountColumns(name, it.columns, it.subtract) for name, it in amounts.items())


def written_sum(
    column: str, heading: Headings, amounts: Mapping[str, AmountSettings] | None = None
) -> str:
    """A standard column's headings in quotes, with the signs that `amounts` give them."""
    names = [heading] if isinstance(heading, str) else heading
    signs = [
        " - " if amount.subtract else " + "
        for amount in (amounts or {}).values()
        for _ in amount.columns.get(column, ())
    ]
    terms = zip_longest(signs[: len(names)], names, fillvalue=" + ")
    return "".join(f'{sign}"{name}"' for sign, name in terms).removeprefix(" + ").lstrip()


def whole_columns(amounts: Mapping[str, AmountSettings]) -> dict[str, list[str]]:
    """Each standard column as the sum of all the amounts' headings, in the amounts' order."""
    columns: dict[str, list[str]] = {}
    for amount in amounts.values():
        for column, headings in amount.columns.items():
            columns.setdefault(column, []).extend(headings)
    return columns
