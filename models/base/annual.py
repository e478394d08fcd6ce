"""Models that fit twelve-month origins by default.

Cumulative quarterly cells are far from independent, so a model that takes them for independent
would claim four times the information there is.
"""

from runoff.models.base.model import TriangleModel
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.annual_origins import annualise, spread_back


class AnnualModel(TriangleModel):
    """A model that is annual by default. It has no factors of its own for a tail to continue.

    So only its projection is made by years: the tail and the payments follow the short periods.
    """

    annual: bool = True
    """Fit twelve-month origins that end at the valuation date, and spread the reserve back."""

    def before_tail(self, triangle: Triangle) -> Triangle:
        fitted = super().before_tail(triangle)
        if fitted is not triangle and (age := self.as_fitted(fitted).ages[-1]) != fitted.ages[-1]:
            raise Refusal(
                f"This model fits steps of twelve months, and none ends at age {fitted.ages[-1]}. "
                f"Give an attach_age such as {age}, or set annual = false."
            )
        return fitted

    def _by_years(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        return self._with_payments(triangle, measure, seed)

    def _project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        if not self.adds_up_years(triangle):
            return super()._project(triangle, measure, seed)
        years, members = annualise(triangle)
        return spread_back(super()._project(years, measure, seed), years, triangle, members)
