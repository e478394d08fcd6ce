"""Which models a choice reaches, in a sentence."""

from collections.abc import Sequence

from runoff.app.review import Review
from runoff.models.core.text import listing


def reach(review: Review, line: str, subject: str, models: Sequence[str]) -> str:
    """As in "Averages reach mack:paid, but not the booked result". `subject` is a plural."""
    if not models:
        return f"{subject} reach none of the line's models."
    basis = review.now.plan(line).basis
    weights = basis.weights(review.triangle(line))
    booked = [":".join(key) for key, weight in weights.items() if weight.any()]
    if set(models) & set(booked):
        return f"{subject} reach {listing(list(models))}, and so the booked result."
    return (
        f"{subject} reach {listing(list(models))}, but not the booked result, which rests on "
        f"{listing(booked)}: see Selection."
    )
