"""The mathematics: a cube or a triangle goes in, a forecast or a refusal comes out."""

from runoff.models.cube import Cube
from runoff.models.forecast import Forecast
from runoff.models.refusal import Refusal
from runoff.models.registry import MODELS, get_model
from runoff.models.triangle import Triangle

__all__ = ["MODELS", "Cube", "Forecast", "Refusal", "Triangle", "get_model"]
