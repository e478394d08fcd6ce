"""The model that holds each origin's ultimate as the last close booked it."""

from dataclasses import replace
from typing import Literal

import numpy as np

from runoff.models.base.model import ExcludingModel
from runoff.models.base.prior_ultimates import (
    HoldingModel,
    held_at,
    unprojected,
    with_errors_about,
)
from runoff.models.chain_ladder.mack import Mack
from runoff.models.core.arrays import Matrix, Vector
from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal, Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.options import Span
from runoff.models.core.text import listing
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.annual_origins import reserve_shares


class LastClose(HoldingModel, ExcludingModel):
    """The last close's ultimates, held: what has been paid since comes out of the reserve.

    Mack's chain ladder gives the timing and the errors, and the other options are for that.
    """

    prior_ultimate: Literal["last-close"] | dict[Span, float] = "last-close"
    """The ultimates to hold, by origin period. A close fills in those of its last close."""

    def project(self, triangle: Triangle, measure: Measure, seed: int) -> Forecast:
        return Mack(exclude=self.exclude).project(triangle, measure, seed)

    def reads_volume(self) -> bool:
        return False

    def held(self, triangle: Triangle, measure: Measure) -> Vector:
        return self.prior_ultimates(triangle) * triangle.elapsed

    def shared(self, amounts: Vector, members: Matrix, triangle: Triangle) -> Vector:
        """Of a year's ultimate, each quarter keeps its payments and gets a share of the rest."""
        latest = triangle.latest(triangle.measures[0])
        shares = reserve_shares(triangle, triangle.measures[0], members)
        return np.asarray(latest + shares @ (amounts - latest @ members))

    def _forecast(self, data: Cube | Triangle, measure: Measure, seed: int) -> Forecast:
        triangle = data.triangle()
        self.require_origins(triangle)
        held = self.held(triangle, measure)
        if not (is_held := ~np.isnan(held)).any():
            raise Refusal("No earlier close has ultimates of this line that could be held.")
        try:
            best = self.projection(triangle, measure, seed)
        except Unmatched:
            raise
        except Refusal as refusal:
            best = unprojected(triangle, measure, refusal)
        else:
            few = ("There is no standard error: too few link ratios.",)
            best = replace(best, warnings=few if best.covariance is None else ())
        without_reserve = triangle.latest(triangle.measures[0])
        best = best.moved(np.where(is_held, best.ultimate, without_reserve), np.diag(1.0 * is_held))
        forecast = held_at(best, np.where(is_held, held, without_reserve), triangle)
        origins = np.array(triangle.origins)
        notes = ["The ultimates are held. The errors are Mack's, with the gap to his ultimates."]
        if lacking := origins[~is_held].tolist():
            notes.append(f"There is none to hold for {listing(lacking)}, so the totals lack that.")
        diagnostics = {name: it for name, it in best.diagnostics.items() if name == "tail_factor"}
        is_held_by_origin = dict(zip(triangle.origins, (1.0 * is_held).tolist(), strict=True))
        return replace(
            with_errors_about(forecast, best),
            diagnostics={**diagnostics, "held": is_held_by_origin},
            notes=tuple(notes),
            ratios=None,
            residuals=None,
        )
