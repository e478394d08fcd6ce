"""The mathematics: a cube or a triangle goes in, a forecast or a refusal comes out."""

from runoff.models.core.cube import Cube
from runoff.models.core.errors import Refusal
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Triangle
from runoff.models.registry import MODELS, get_model

__all__ = ["MODELS", "Cube", "Forecast", "Refusal", "Triangle", "get_model"]
