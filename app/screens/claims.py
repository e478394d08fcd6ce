"""The panel with the claims behind a number."""

from typing import Any

from runoff.app.review import Review
from runoff.app.screen import Screen, View
from runoff.reports import claim_exhibits


def show(review: Review, view: View) -> dict[str, Any]:
    return {"exhibit": claim_exhibits.reserves(review.stored(review.line_in(view)), 20)}


SCREEN = Screen("claims", "Claims", show, is_panel=True)
