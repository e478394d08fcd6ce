"""Writing the draft into runoff.toml, and starting the reruns. A crash at any point loses nothing.

Once the file is written, what is left to do follows from the file and the stored runs alone.
"""

import hashlib

from runoff.app.draft.entries import Draft
from runoff.app.review import Review
from runoff.app.saving import next_close
from runoff.app.saving.reruns import Rerun, loads_of
from runoff.warehouse.config.writing.revision import ChangedMeanwhile, Revision
from runoff.warehouse.errors import InputError

CHANGED = "runoff.toml has been changed since the review read it. Nothing was overwritten."


def revision(review: Review) -> Revision:
    opening = review.opening
    edits = review.draft.edits(opening.document, opening.as_of, opening.prior_date)
    return Revision.of(opening.content, edits)


def stops(review: Review) -> dict[str, tuple[str, ...]]:
    """The errors of each line or segment that has a result without the draft, and none with it."""
    failing = {line: review.now.errors(line) for line in review.now.changed}
    without = review.trial(Draft())
    return {line: it for line, it in failing.items() if it and not without.result(line).errors}


def save(review: Review) -> None:
    """No rerun may be under way."""
    if review.file_has_changed:
        raise ChangedMeanwhile(CHANGED)
    if missing := sum(not entry.reason.strip() for entry in review.draft.entries):
        lacks = "1 choice lacks" if missing == 1 else f"{missing} choices lack"
        raise InputError(f"{lacks} a reason. Give each one, and save again.")
    if review.now.is_stale:
        raise InputError("A model is still being refitted. Save when its reserve is in.")
    if stopped := stops(review):
        raise InputError(f"The draft would stop {', '.join(stopped)}. Nothing was saved.")
    if clashes := next_close.clashes(review):
        raise InputError(f"{' '.join(clashes)} Nothing was saved.")
    reruns, edited, history = _reruns(review), revision(review), review.history
    if edited.after != edited.before:
        # Should the process end just after the file is written, the draft must not count twice.
        digest = hashlib.sha256(edited.after).hexdigest()
        review.record(history.model_copy(update={"saved_as": digest}))
        try:
            edited.write(review.project.settings_file)
        except InputError:
            review.record(history)
            raise
    review.history = history.after_saving()
    review.reruns.start(reruns, review.opening.as_of)
    review.record(review.history)
    review.reopen()


def _reruns(review: Review) -> list[Rerun]:
    reruns = []
    for line in review.now.lines_to_rerun:
        entries = [it for it in review.draft.entries if review.whole_line(it.line) == line]
        reasons = "; ".join(dict.fromkeys(entry.reason.strip() for entry in entries))
        earlier = [it.reason for it in review.reruns.latest if it.line == line and not it.run]
        otherwise = earlier[0] if earlier else "Review: the judgements in runoff.toml"
        run = next(run for it, run in review.opening.runs.items() if review.whole_line(it) == line)
        expected = review.now.reserve([review.stored(line)])
        reason = f"Review: {reasons}" if reasons else otherwise
        reruns.append(Rerun(line, reason, expected, loads_of(run)))
    return reruns
