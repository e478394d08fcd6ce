"""The actions that every screen has."""

from runoff.app.choices.endings import without_choice
from runoff.app.choices.models import with_model, without_model
from runoff.app.draft.entries import Entry
from runoff.app.grid import address
from runoff.app.review import Review
from runoff.app.screen import Act, Action, View


def refresh(review: Review, view: View, action: Action) -> None:
    """The browser asks for this while a figure is stale."""


def undo(review: Review, view: View, action: Action) -> None:
    review.record(review.history.back())


def redo(review: Review, view: View, action: Action) -> None:
    review.record(review.history.forward())


def reload(review: Review, view: View, action: Action) -> None:
    review.reopen()


def drop(review: Review, view: View, action: Action) -> None:
    """Take one entry out of the draft."""
    entry = review.draft.find(action.first)
    if entry and entry.kind == "include" and entry.adds:
        review.change(without_model(review, entry))
    elif entry:
        review.change(without_choice(review.draft, entry))


def include(review: Review, view: View, action: Action) -> None:
    name = action.values.get("model", action.first)
    review.change(with_model(review, review.line_in(view), name))


def accept(review: Review, view: View, action: Action) -> None:
    entry = Entry(line=review.line_in(view), kind="accept", topic="", is_lasting=False)
    review.change(review.draft.put(entry))


def reviewed_and_next(review: Review, view: View, action: Action) -> str:
    """Mark the line, and go to the next that is not marked, or else to the worklist."""
    line, lines = review.line_in(view), list(review.opening.runs)
    review.mark([line], is_reviewed=True)
    after = lines[lines.index(line) :] + lines[: lines.index(line)]
    following = next((name for name in after if not review.is_reviewed(name)), None)
    return address("", line=following) if following else "/"


ACTIONS: dict[str, Act] = {
    act.__name__: act
    for act in (refresh, undo, redo, reload, drop, include, accept, reviewed_and_next)
}
