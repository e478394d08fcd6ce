"""The settings that say whether a triangle is by accident or by underwriting period."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from runoff.models.core.earning import Earning
from runoff.warehouse.config.base import Section, describe
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.origin_names import OriginBasis

CLAIMS_BY_ACCIDENT = (
    "Claim records are reserved by their accident dates. For results by underwriting year, name "
    "its column under [claims.dimensions], and use runoff reserves --by."
)
NEEDS_UNDERWRITING = 'policy_months and earned apply only with basis = "underwriting".'


class BasisSettings(Section):
    basis: OriginBasis | None = None
    """By default "accident", but a triangle that names underwriting periods is questioned."""
    policy_months: int | None = Field(default=None, ge=1, le=600)
    """The term of the policies, which are written evenly; by default 12."""
    earned: dict[str, Annotated[float, Field(gt=0, le=1)]] | None = None
    """In place of the term: the share of an origin's cover that is earned, by age in months."""

    @field_validator("earned", mode="before")
    @classmethod
    def _ages_as_text(cls, earned: Any) -> Any:
        if isinstance(earned, dict):
            return {str(age): share for age, share in earned.items()}
        if earned is not None:
            raise ValueError("Give the share earned by age in months, as in { 12 = 0.5, 24 = 1 }.")
        return earned

    @field_validator("earned")
    @classmethod
    def _rises_to_one(cls, earned: dict[str, float] | None) -> dict[str, float] | None:
        if earned is None:
            return None
        for age in earned:
            if not (age.isdecimal() and 0 < int(age) <= 1200):
                raise ValueError(f'"{age}" is not an age. Give months from the origin\'s start.')
        shares = [earned[age] for age in sorted(earned, key=int)]
        if shares[-1:] != [1] or any(later < earlier for earlier, later in pairwise(shares)):
            raise ValueError(
                "The shares are cumulative: they cannot fall and must end at 1, as in "
                "{ 12 = 0.5, 24 = 1 }."
            )
        return earned

    @model_validator(mode="after")
    def _one_pattern(self) -> Self:
        if self.policy_months and self.earned:
            raise ValueError("policy_months and earned each give the earning pattern. Give one.")
        return self

    @property
    def has_pattern(self) -> bool:
        return bool(self.policy_months or self.earned)

    @property
    def earning(self) -> Earning | None:
        """The earning pattern, or None for accident periods."""
        if self.basis != "underwriting":
            return None
        shares = sorted((int(age), float(share)) for age, share in (self.earned or {}).items())
        return Earning(self.policy_months or 12, tuple(shares))


def basis_settings(**arguments: Any) -> BasisSettings:
    """The settings that the arguments of `fit` or `backtest` amount to."""
    try:
        stated = BasisSettings.model_validate(arguments)
    except ValidationError as error:
        lines = (line.removeprefix("top level: ") for line in describe(error))
        raise InputError("\n".join(lines)) from None
    if stated.has_pattern and stated.basis != "underwriting":
        raise InputError(NEEDS_UNDERWRITING)
    return stated
