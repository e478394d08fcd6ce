"""How a model says no."""


class Refusal(Exception):
    """The data cannot support the model. The message names the cause and what would work."""
