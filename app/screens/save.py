"""The screen Save: the draft's reasons and effects, the change to runoff.toml, and the reruns."""

import hashlib
from collections.abc import Callable
from typing import Any

from runoff.app.draft import wording
from runoff.app.draft.entries import Draft, Entry, Stated
from runoff.app.review import Review
from runoff.app.saving import effects, next_close, storing
from runoff.app.screen import Act, Action, Screen, View
from runoff.warehouse.config.writing.revision import NotWritten, Revision
from runoff.warehouse.errors import InputError


def show(review: Review, view: View) -> dict[str, Any]:
    lines = effects.measure(review)
    shown: dict[str, Any] = {"difference": [], "not_written": None, "theirs": []}
    try:
        shown["difference"] = storing.revision(review).difference()
    except NotWritten as error:
        shown["not_written"] = error
    if review.draft.entries and review.file_has_changed:
        now = review.project.settings_file.read_bytes()
        shown["theirs"] = Revision(review.opening.content, now, ()).difference()
    is_measuring = any(effect.is_pending for line in lines for effect in line.effects)
    return shown | {
        "lines": lines,
        "stops": storing.stops(review),
        "clashes": next_close.clashes(review),
        "reruns": review.reruns,
        "seen": _seen(review),
        "field": _field,
        "words": wording.of_entry,
        "ended": lambda entry: _ended(review, entry),
        "later": lambda entry: list(map(wording.of_stated, effects.measured_later(review, entry))),
        "losing_parts": effects.losing_parts(review),
        "caution": lambda entry: next_close.caution(review, entry),
        "poll": is_measuring or review.reruns.are_running,
    }


def reason(review: Review, view: View, action: Action) -> None:
    """Keep what was typed for one entry."""
    text = action.values.get(f"reason-{action.first}", "")
    _update(review, lambda entry: {"reason": text} if _field(entry) == action.first else {})


def holds(review: Review, view: View, action: Action) -> None:
    change = {"is_lasting": action.values.get(f"holds-{action.first}") != "once"}
    _update(review, lambda entry: change if _field(entry) == action.first else {})


def same_reason(review: Review, view: View, action: Action) -> None:
    """Give an entry's reason to the entries of the whole draft that have none."""
    if not (text := action.values.get(f"reason-{action.first}", "")).strip():
        raise InputError("Type the reason first.")
    _update(review, lambda entry: {"reason": _typed(entry, action).strip() or text})


def discard(review: Review, view: View, action: Action) -> None:
    review.change(Draft())


def save(review: Review, view: View, action: Action) -> None:
    """With no draft, it only reruns the lines that runoff.toml has left behind."""
    _update(review, lambda it: {"reason": _typed(it, action), "is_lasting": _lasts(it, action)})
    review.reruns.require_none_running()
    if action.values.get("seen") != _seen(review):
        raise InputError(
            "The draft or runoff.toml has changed since this page was shown. Nothing was saved. "
            "Reload the page, and look it over."
        )
    storing.save(review)


def _update(review: Review, changes: Callable[[Entry], dict[str, Any]]) -> None:
    entries = (entry.model_copy(update=changes(entry)) for entry in review.draft.entries)
    review.change(Draft(entries=tuple(entries)))


def _typed(entry: Entry, action: Action) -> str:
    return action.values.get(f"reason-{_field(entry)}") or entry.reason


def _lasts(entry: Entry, action: Action) -> bool:
    """As this page shows it, whatever another window has said since."""
    shown = action.values.get(f"holds-{_field(entry)}")
    return shown != "once" if shown else entry.is_lasting


def _field(entry: Entry) -> str:
    """What names its fields. A place in the list would not do, since entries come and go."""
    return hashlib.sha256(entry.key.encode()).hexdigest()[:12]


def _seen(review: Review) -> str:
    """Stands for the choices and the file that the page shows, which another window may change."""
    choices = [
        entry.model_dump_json(include={"line", "terms", "ends"}) for entry in review.draft.entries
    ]
    return hashlib.sha256("".join(choices).encode() + review.opening.content).hexdigest()


def _ended(review: Review, entry: Entry) -> list[str]:
    """What becomes of the judgements in the file that an entry takes the place of."""
    notes = []
    for stated in entry.ends:
        words = wording.of_stated(stated)
        if stated not in Stated.all_in(review.opening.document, stated.line, stated.kind):
            notes.append(f"Not ended, since runoff.toml no longer has it in this form: {words}")
        elif entry.adds:
            is_back = entry.may_last and not entry.is_lasting
            notes.append(f"{'Holds again at the next close' if is_back else 'Ends'}: {words}")
    return notes


_ACTIONS: dict[str, Act] = {
    act.__name__: act for act in (reason, holds, same_reason, discard, save)
}
SCREEN = Screen("save", "Save", show, _ACTIONS, is_of_a_line=False)
