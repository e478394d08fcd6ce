"""The screen Runs: what the review has changed, the reports, and approval."""

from typing import Any

from runoff.app.grid import address
from runoff.app.review import Review
from runoff.app.saving import comparison
from runoff.app.saving.approval import Approval
from runoff.app.screen import Action, Screen, View
from runoff.models.core.text import listing
from runoff.warehouse.errors import InputError
from runoff.warehouse.store import audit
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import login_name


def show(review: Review, view: View) -> dict[str, Any]:
    run_index, as_of = RunIndex.of(review.project), review.opening.as_of
    pairs = comparison.of_the_review(run_index, as_of)
    first, second = pairs[-1] if pairs else (review.report.run, review.report.run)
    if view.get("a") or view.get("b"):
        first = run_index.find(view.get("a") or first.id)
        second = run_index.find(view.get("b") or second.id)
        pairs = [(first, second)]
    at_date = {run.id: run for run in run_index.runs if run.as_of == as_of}
    approval, by = _approval(review, view, run_index), view.get("by") or login_name() or ""
    return {
        "all_runs": run_index.runs,
        "runs": list(at_date.values()),
        "approvals": [event for event in run_index.approvals if event["run_id"] in at_date],
        "compared": {"a": first, "b": second},
        "comparisons": [comparison.RunComparison.of(*pair) for pair in pairs],
        "approval": approval,
        "by": by,
        "warnings": _warnings(review, approval, by),
        "poll": review.reruns.are_running,
    }


def approve(review: Review, view: View, action: Action) -> str:
    review.reruns.require_none_running()
    approval = _approval(review, view, RunIndex.of(review.project))
    by, comment = (action.values.get(name, "").strip() for name in ("by", "comment"))
    if action.values.get("runs") != " ".join(run.id for run in approval.runs):
        raise InputError(
            "The runs have changed since this page was shown. Nothing was approved. Reload the "
            "page, and look it over."
        )
    if not by:
        raise InputError("Give the name of who approves.")
    if action.values.get("warned") != " ".join(_warnings(review, approval, by)):
        return address("/runs", only=view.get("only"), by=by, comment=comment, again="1")
    for run in approval.runs:
        audit.approve(review.project, run, by, comment or None)
    return "/runs"


def _approval(review: Review, view: View, run_index: RunIndex) -> Approval:
    as_of = review.opening.as_of
    only = run_index.find(view["only"]) if view.get("only") else None
    if only and only.as_of != as_of:
        raise InputError(f"Run {only.id} is not at {as_of}. Approve it with: runoff approve")
    return Approval(run_index, as_of, review.report.portfolio, only)


def _warnings(review: Review, approval: Approval, by: str) -> dict[str, str]:
    """What the approver should know first, each under a short name."""
    warnings = {}
    if own_runs := [run for run in approval.runs if audit.own_work(run, by)]:
        ids = [run.id for run in own_runs]
        warnings["own"] = (
            f"{listing(ids)} {'was' if len(ids) == 1 else 'were'} made by "
            f"{own_runs[0].created_by}, which is your name or login. If that was you, your "
            "approval is no second person's check."
        )
    if count := len(review.draft.entries):
        choices = "1 choice is" if count == 1 else f"{count} choices are"
        warnings["draft"] = f"{choices} not saved. The draft is no part of what you approve."
    elif behind := review.now.lines_to_rerun:
        warnings["file"] = (
            f"runoff.toml has judgements on {listing(behind)} that the stored results lack. Rerun "
            "on the screen Save."
        )
    if behind := approval.left_behind:
        warnings["older"] = f"The latest result of {listing(behind)} would not be the booked one."
    if missing := review.report.portfolio.missing:
        warnings["missing"] = f"There is no reserve for {listing(missing)}, so the total lacks it."
    return warnings


SCREEN = Screen("runs", "Runs", show, {"approve": approve}, is_of_a_line=False)
