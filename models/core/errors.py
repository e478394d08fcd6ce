"""The exceptions with which a model refuses data that it cannot be fitted to."""


class Refusal(Exception):
    """The model cannot be fitted to these data. The message names the cause and what would work.

    A refusal is no fault of the program, and another model may well fit the same data.

    Examples:
        >>> import numpy as np
        >>> from runoff.models import Refusal, Triangle, get_model
        >>> triangle = Triangle(
        ...     origins=("2024",), starts=np.array([12 * 2024]), origin_months=12,
        ...     ages=np.array([12]), step=12, valuation=12 * 2025, paid=np.array([[100.0]]),
        ... )
        >>> try:
        ...     get_model("mack").fit(triangle, "incurred")
        ... except Refusal as refusal:
        ...     print(refusal)
        There are no incurred amounts. Supply them, or fit the other measure.
    """


class Unmatched(Refusal):
    """An option names origins, ages or dates that the data do not have."""
