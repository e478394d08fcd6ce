"""The ultimate number of claims by a triangle model, which takes the counts for payments."""

import re
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from runoff.models.base.model import Model
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.development.exclusions import Excluding

type Counted = Literal["claims", "closed_claims"]
"""What is developed: the number of reported claims, or of closed ones."""

COUNTED: dict[str, Counted] = {
    "claims": "claims",
    "reported_claims": "claims",
    "closed_claims": "closed_claims",
}
"""By the names that `fit` and `backtest` take as a measure."""

_ONLY_FOR_AMOUNTS = (
    *("neuhaus", "blend", "ipi", "separation"),
    *("munich", "berquist-sherman", "frequency-severity"),
)


def require_model_of_counts(name: str, model: Model) -> None:
    """Raise a `ValueError` if the model or its options have no meaning for a number of claims."""
    if name in _ONLY_FOR_AMOUNTS:
        raise ValueError(f"{name} is a model of amounts. Develop counts by another, such as mack.")
    if isinstance(model, Excluding) and any(rule.measure for rule in model.exclude):
        raise ValueError(
            "An exclusion names paid or incurred, but counts are fitted. Leave it out."
        )


def counts_as_payments(triangle: Triangle, counted: Counted, model: Model) -> Triangle:
    """The triangle of the counts alone. Their volume is the exposure, or else the premium.

    It stands as premium only where a `loss_ratio` can be given against it, as a claim frequency.
    Other models' priors would take counts over premium for a loss ratio.
    """
    counts = triangle.reported_claims if counted == "claims" else triangle.closed_claims
    if counts is None:
        state, other = ("reported", "closed_") if counted == "claims" else ("closed", "")
        has_other = triangle.reported_claims is not None or triangle.closed_claims is not None
        remedy = f"For those it has, fit {other}claims." if has_other else "Supply them."
        raise Refusal(f"The triangle has no counts of {state} claims. {remedy}")
    volume = triangle.premium if triangle.exposure is None else triangle.exposure
    premium = volume if "loss_ratio" in type(model).model_fields else None
    return replace(triangle, paid=counts, incurred=None, premium=premium, exposure=volume)


def of_counts(text: str, counted: Counted) -> str:
    """A model's sentence on payments, reworded for counts."""
    words = {
        "paid": "reported" if counted == "claims" else "closed",
        "payments": "counts",
        "amount": "count",
        "amounts": "counts",
        "losses": "claims",
        "loss ratio": "claim frequency",
        "cost": "number",
        "reserve": "number of future claims",
        "reserves": "future claims",
    }
    return re.sub(r"loss ratio\b|\w+", lambda word: words.get(word[0], word[0]), text)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CountForecast(Forecast):
    """A forecast of the number of claims. `measure` is "claims" or "closed_claims".

    `latest`, `ultimate` and the errors are numbers of claims. It has no `paid` and no `payments`.
    """

    @classmethod
    def from_payments(cls, forecast: Forecast, triangle: Triangle, counted: Counted) -> Self:
        """Turn back the forecast of `counts_as_payments`. `triangle` is the original."""
        figures = {field.name: getattr(forecast, field.name) for field in fields(forecast)}
        for kind in ("notes", "warnings", "doubts"):
            figures[kind] = tuple(of_counts(text, counted) for text in figures[kind])
        if forecast.unexpired:
            figures["unexpired"] = replace(forecast.unexpired, payments=None)
        figures.update(measure=counted, paid=None, payments=None, triangle=triangle)
        return cls(**figures)

    @property
    def future_claims(self) -> Vector:
        """Each origin's claims that are yet to be reported, or closed: ultimate less latest."""
        return self.ultimate - self.latest

    def by_origin(self) -> list[dict[str, Any]]:
        """A row for each origin: origin, latest, tail, ultimate, future_claims and se."""
        return [_renamed(row) for row in super().by_origin()]

    def total(self) -> dict[str, float | None]:
        """The totals of latest, tail, ultimate and future_claims, and five standard errors."""
        return _renamed(super().total())

    def __repr__(self) -> str:
        mark = ", DOUBTFUL" if self.doubts else ""
        return (
            f"<Forecast of {self.measure}: ultimate {self.ultimate.sum():,.1f}, of which "
            f"{self.future_claims.sum():,.1f} to come{mark}>"
        )


def _renamed(figures: dict[str, Any]) -> dict[str, Any]:
    names = {"reserve": "future_claims", "cbni": "unexpired_claims", "cbni_se": "unexpired_se"}
    return {names.get(name, name): value for name, value in figures.items() if name != "paid"}
