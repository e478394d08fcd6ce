"""How a model says no."""


class Refusal(Exception):
    """The data cannot support the model. The message names the cause and what would work."""


class Unmatched(Refusal):
    """An option names origins, ages or dates that the data do not have."""
