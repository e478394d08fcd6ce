"""The standard columns of each kind of input file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

from runoff.warehouse.errors import InputError

type Kind = Literal[
    "date", "amount", "number", "name", "dimension", "status", "period", "origin", "age"
]
type Amount = Literal["paid", "incurred", "case_estimate"]
type Count = Literal["reported_claims", "closed_claims", "open_claims"]

AMOUNTS: tuple[Amount, ...] = ("paid", "incurred", "case_estimate")
CLAIM_COUNTS: tuple[Count, ...] = ("reported_claims", "closed_claims", "open_claims")

EARLIEST, LATEST = "1901-01-01", "2199-12-31"
STATUSES = ("open", "closed", "reopened")
ONLY_LINE = "all"
"""The line's name where a file has no `line` column."""


@dataclass(frozen=True)
class Layout:
    """The standard columns of one kind of input file, each with its kind of value."""

    section: str | None
    """The part of the settings that maps its columns."""
    kinds: Mapping[str, Kind]
    required: tuple[tuple[str, ...], ...]
    """A file needs at least one column of each group."""


CLAIMS = Layout(
    "claims",
    {
        "valuation_date": "date",
        "accident_date": "date",
        "reporting_date": "date",
        "claim_id": "name",
        "line": "name",
        "status": "status",
        "paid": "amount",
        "case_estimate": "amount",
        "incurred": "amount",
        "actuarial_estimate": "number",
        "transaction_date": "date",
        "payment": "amount",
        "case_change": "amount",
        "claims": "number",
        "largest": "number",
        "sum_of_squares": "number",
        "sum_of_logs": "number",
        "sum_of_squared_logs": "number",
        "development": "age",
        "reporting_delay": "age",
    },
    (
        ("valuation_date", "transaction_date", "development"),
        ("accident_date",),
        ("reporting_date", "reporting_delay"),
        ("claim_id", "claims"),
        ("paid", "payment"),
    ),
)
"""Snapshots, transactions or grouped claims. `form_of` tells them apart."""

CLAIM_FORMS = ("claims", "transactions", "grouped")


def form_of(file: str, columns: Collection[str]) -> str:
    """Which of `CLAIM_FORMS` a file with these standard columns has."""
    is_dated = "transaction_date" in columns or "development" in columns
    if is_dated and ("payment" in columns or "valuation_date" not in columns):
        if "claim_id" not in columns:
            raise InputError(f"{file} has transactions without a claim_id. Add or map that column.")
        return "transactions"
    if "paid" not in columns:
        raise InputError(
            f"{file} has a valuation_date, and so needs cumulative amounts as paid. If its rows "
            "are single payments, map their date as transaction_date under [claims]."
        )
    return "claims" if "claim_id" in columns else "grouped"


def may_be_empty(layout: Layout, file: str, columns: Collection[str]) -> set[str]:
    """The columns in which an empty cell is allowed."""
    optional = {name for name, kind in layout.kinds.items() if kind in ("status", "number")}
    if layout is CLAIMS and form_of(file, columns) == "transactions":
        # A row need not move everything, and a claim without a payment has no date of one.
        return optional | {
            "transaction_date",
            "paid",
            "payment",
            "case_estimate",
            "case_change",
            "incurred",
        }
    return optional - {"claims"}


_VOLUMES: dict[str, Kind] = {
    "line": "name",
    "origin": "period",
    "exposure": "number",
    "premium": "number",
}

EXPOSURE = Layout(
    "exposure", {**_VOLUMES, "unexpired": "number"}, (("origin",), ("exposure", "premium"))
)

CURVE = Layout(
    "curve",
    {"name": "name", "valuation_date": "date", "maturity": "number", "rate": "number"},
    (("valuation_date",), ("maturity",), ("rate",)),
)

INDEX = Layout(
    "index", {"name": "name", "period": "period", "value": "number"}, (("period",), ("value",))
)

CONTROL = Layout(
    "control",
    {"line": "name", "valuation_date": "date", "paid": "number", "case_estimate": "number"},
    (("valuation_date",), ("paid", "case_estimate")),
)

FX = Layout(
    "fx",
    {"valuation_date": "date", "currency": "name", "rate": "number"},
    (("valuation_date",), ("currency",), ("rate",)),
)

BOOKED = Layout(
    "booked",
    {
        "line": "name",
        "valuation_date": "date",
        "origin": "period",
        "reserve": "amount",
        "paid": "amount",
    },
    (("valuation_date",), ("origin",), ("reserve",), ("paid",)),
)

TRIANGLE = Layout(
    None,
    {**_VOLUMES, "origin": "origin", "age": "age", "valuation_date": "date", "measure": "name"}
    | dict.fromkeys((*AMOUNTS, "amount", *CLAIM_COUNTS), "number"),
    (("origin",), ("age", "valuation_date"), (*AMOUNTS, "amount", *CLAIM_COUNTS)),
)
"""An `amount` is of the `measure` of its row or of its table, as a wide table's cells are."""

EXTRAS: dict[str | None, tuple[str, ...]] = {
    "claims": ("recoveries", "currency", "event"),
    **dict.fromkeys(("exposure", "control", None), ("currency",)),
}
"""By section, the columns that are not kept, unless as a dimension."""
SUMMED = ("paid", "payment", "case_estimate", "case_change", "incurred", "recoveries")
"""The columns that may be split over several."""
