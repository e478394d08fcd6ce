"""The scores of one fit in each of the two backtests.

A file of triangles has the ultimate outcomes, so a case is Meyers' (2015) retrospective test. A
project's history has only the payments so far, so its fits are scored on their run-off.
"""

from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from runoff.models.base.model import Model
from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.diagnostics.scores import score


@dataclass(frozen=True, eq=False)
class BacktestCase:
    """One model on one triangle whose later development is known."""

    model: Model
    measure: Measure
    seed: int
    triangles: tuple[Triangle, Triangle] | str
    """The triangle at the backtest's date and the latest one, or the reason why there are none."""

    def run(self, forecast: Forecast | None = None) -> dict[str, Any]:
        """Score the predicted total at the last age then known. A refusal gives its reason.

        `forecast` is the model's fit, if that has been made already.
        """
        if isinstance(self.triangles, str):
            return {"refusal": self.triangles}
        known, latest = self.triangles
        row: dict[str, Any] = {}
        try:
            origins, row["outcome"] = self._outcome(known, latest)
            base = known.latest(known.measures[0])
            row["outcome_reserve"] = row["outcome"] - float(base[origins].sum())
            forecast = forecast or self.model.fit(known, self.measure, self.seed)
            if forecast.tail.any():
                raise Refusal("The outcome at the last age has no tail. Fit the model without one.")
        except Refusal as refusal:
            return row | {"refusal": str(refusal)}
        doubt = " ".join(forecast.doubts) or None
        return row | asdict(score(forecast, origins, row["outcome"])) | {"doubt": doubt}

    def _outcome(self, known: Triangle, latest: Triangle) -> tuple[Mask, float]:
        """The origins that are scored, and their actual total at the last age of `known`.

        An origin period that had not ended is left out: its outcome includes later accidents.
        """
        origins, age = known.elapsed == 1, known.ages[-1]
        rows = np.isin(latest.starts, known.starts[origins])
        amounts = latest.amounts(self.measure)[rows, np.searchsorted(latest.ages, age)]
        if not known.ahead(self.measure)[origins].any():
            raise Refusal("No whole origin has development left to predict.")
        if np.isnan(amounts).any():
            origin = np.array(latest.origins)[rows][np.isnan(amounts)][0]
            raise Refusal(f"The outcome is unknown: {origin} has no {self.measure} at age {age}.")
        return origins, float(amounts.sum())


def score_run_off(
    earlier: Forecast, triangle: Triangle, latest: Forecast | None, result_se: Vector | None
) -> dict[str, float]:
    """Compare an earlier forecast with the payments in today's `triangle`, and with today's fit.

    result = earlier ultimate - latest ultimate, so that a gain is positive
    percentile = 100 Phi(result / se)

    `result_se` is the standard error of the total run-off result after 1, 2, ... periods.
    An origin period that had not ended is left out, because its later payments include later
    accidents. The standard error still covers that origin, so there is then no percentile.
    """
    known = earlier.triangle
    assert known is not None
    assert earlier.payments is not None
    assert earlier.paid is not None
    ended = known.elapsed == 1
    periods = (triangle.valuation - known.valuation) // known.step
    same_origins = np.isin(triangle.starts, known.starts[ended])
    paid_now = triangle.latest("paid")[same_origins].sum()
    row = {
        "reserve": float(earlier.reserve[ended].sum()),
        "expected_paid": float(earlier.payments[ended, :periods].sum()),
        "actual_paid": float(paid_now - earlier.paid[ended].sum()),
    }
    if latest is not None:
        row["result"] = float(earlier.ultimate[ended].sum() - latest.ultimate[same_origins].sum())
        if result_se is not None and ended.all() and (se := result_se[:periods][-1]) > 0:
            row["percentile"] = 100 * NormalDist(0, se).cdf(row["result"])
    return row
