"""The standard columns of each kind of input file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

type Kind = Literal["date", "amount", "number", "name", "status"]

EARLIEST, LATEST = "1901-01-01", "2199-12-31"
STATUSES = ("open", "closed", "reopened")
ONLY_LINE = "all"
"""The line's name where a file has no `line` column."""


@dataclass(frozen=True)
class Layout:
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
    },
    (("valuation_date",), ("accident_date",), ("reporting_date",), ("claim_id",), ("paid",)),
)

_VOLUMES: dict[str, Kind] = {
    "line": "name",
    "origin": "name",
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
    "index", {"name": "name", "period": "name", "value": "number"}, (("period",), ("value",))
)

CONTROL = Layout(
    "control",
    {"line": "name", "valuation_date": "date", "paid": "number", "case_estimate": "number"},
    (("valuation_date",), ("paid", "case_estimate")),
)

TRIANGLE = Layout(
    None,
    {**_VOLUMES, "age": "number", "paid": "number", "incurred": "number"},
    (("origin",), ("age",), ("paid", "incurred")),
)
