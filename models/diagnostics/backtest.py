"""Meyers' (2015) retrospective test of one model on one triangle."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from runoff.models.base.model import Model
from runoff.models.core.arrays import Mask
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.diagnostics.scores import score


@dataclass(frozen=True, eq=False)
class Trial:
    model: Model
    measure: Measure
    seed: int
    triangles: tuple[Triangle, Triangle] | str
    """What was known at the date and what is known now; or why the line has no such pair."""

    def run(self, forecast: Forecast | None = None) -> dict[str, Any]:
        """The scores of the total at the last age that was known, or the reason for none."""
        if isinstance(self.triangles, str):
            return {"refusal": self.triangles}
        known, whole = self.triangles
        row: dict[str, Any] = {}
        try:
            origins, row["outcome"] = self._outcome(known, whole)
            base = known.latest(known.measures[0])
            row["outcome_reserve"] = row["outcome"] - float(base[origins].sum())
            forecast = forecast or self.model.fit(known, self.measure, self.seed)
            if forecast.tail.any():
                raise Refusal("The outcome at the last age has no tail. Fit the model without one.")
        except Refusal as refusal:
            return row | {"refusal": str(refusal)}
        doubt = " ".join(forecast.doubts) or None
        return row | asdict(score(forecast, origins, row["outcome"])) | {"doubt": doubt}

    def _outcome(self, known: Triangle, whole: Triangle) -> tuple[Mask, float]:
        """A part-elapsed origin is left out: its outcome holds accidents that came later."""
        origins, age = known.elapsed == 1, known.ages[-1]
        rows = np.isin(whole.starts, known.starts[origins])
        amounts = whole.amounts(self.measure)[rows, np.searchsorted(whole.ages, age)]
        if not known.ahead(self.measure)[origins].any():
            raise Refusal("No whole origin has development left to predict.")
        if np.isnan(amounts).any():
            origin = np.array(whole.origins)[rows][np.isnan(amounts)][0]
            raise Refusal(f"The outcome is unknown: {origin} has no {self.measure} at age {age}.")
        return origins, float(amounts.sum())
