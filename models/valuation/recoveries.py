"""Recoveries are negative amounts. A model is fitted to their opposite, and then turned back."""

from dataclasses import replace
from typing import Any

from runoff.models.base.model import NEGATIVE_RESERVE
from runoff.models.core.cube import Cube
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle

_NEW_AND_KNOWN = "new_ultimate new_payments known_payments new_cost known_cost"
_FORECAST = "latest paid ultimate tail budgeted development payments skewness draws paths"
_OF_RECOVERIES = "Recoveries are expected to be paid back for"


def opposite[Data: (Cube, Triangle, Cube | Triangle)](data: Data) -> Data:
    """The data with the sign of every amount changed."""
    if isinstance(data, Triangle):
        return _negated(data, "paid incurred")
    return replace(
        _negated(data, "paid incurred actuarial"),
        states=data.states and _negated(data.states, "paid_after_closing"),
        histories=data.histories and _negated(data.histories, "paid case_estimate"),
    )


def opposite_forecast(forecast: Forecast) -> Forecast:
    """The forecast of the opposite amounts. Its errors and diagnostics stay as they are."""
    triangles = {name: getattr(forecast, name) for name in ("triangle", "years", "fitted")}
    return replace(
        _negated(forecast, _FORECAST),
        parts=forecast.parts and _negated(forecast.parts, _NEW_AND_KNOWN),
        warnings=tuple(map(_reworded, forecast.warnings)),
        unexpired=forecast.unexpired and _negated(forecast.unexpired, "cost"),
        **{name: triangle and opposite(triangle) for name, triangle in triangles.items()},
    )


def _reworded(warning: str) -> str:
    """Any other warning comes back itself: `replace` would make plain text of an `UnusedOption`."""
    is_negative = NEGATIVE_RESERVE in warning
    return warning.replace(NEGATIVE_RESERVE, _OF_RECOVERIES) if is_negative else warning


def _negated[Figures: Any](figures: Figures, names: str) -> Figures:
    stated = {name: getattr(figures, name) for name in names.split()}
    # Unlike -x, 0 - x leaves no negative zero to be printed.
    return replace(figures, **{name: 0 - it for name, it in stated.items() if it is not None})
