"""Starting a project: settings are inferred from the user's file, and then tested against it."""

import logging
from pathlib import Path

from runoff.checks.inbox import Check, check_inbox
from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.inference.groupings import scan_groupings
from runoff.warehouse.inference.infer_currencies import ask_for_rates, infer_currencies
from runoff.warehouse.inference.infer_layout import infer_settings
from runoff.warehouse.inference.placement import copy_to_inbox, place_in_inbox
from runoff.warehouse.inference.profiling import profile_claims, profile_triangles
from runoff.warehouse.inference.proposals import Proposals
from runoff.warehouse.questions import Question
from runoff.warehouse.readers.dataframes import as_file
from runoff.warehouse.store.project import Project, commented_settings

log = logging.getLogger(__name__)

MOST_CORRECTIONS = 20
"""How many times the inbox may be read to correct an inferred setting."""
LARGEST_WITH_PROPOSALS = 10_000_000
"""In bytes. For a larger file all proposals are comments, since they would slow every close."""


def start_project(folder: str | Path, source: object) -> tuple[Path, Check | None]:
    """The new project's folder, and the check of its inbox.

    There is no check without a `source`, or while a question about the settings is open.
    """
    if source is None:
        return Project.create(folder).root, None
    project = Project.vacant(folder)
    with disk.scratch_folder() as scratch:
        path = as_file(source, scratch)
        guesses = infer_settings(path)
        name = "frame.parquet" if path.parent == scratch else path.name
        target = place_in_inbox(project, path, name, guesses)
        groupings = []
        if guesses.section == "claims":
            groupings = scan_groupings(path, guesses, scratch)
            infer_currencies(guesses, groupings)
            profile_claims(path, target.name, guesses, scratch)
        copy_to_inbox(project, path, target)
        Project.create(folder, guesses.written_into(commented_settings()))
        checked = _check_and_correct(project, guesses, scratch)
        if guesses.currencies and (not checked or checked.failed_lines):
            ask_for_rates(guesses, checked.as_of if checked else None)
            checked = None
        proposals = Proposals.of(guesses, groupings)
        if checked and path.stat().st_size <= LARGEST_WITH_PROPOSALS:
            proposals, checked = _try_out(project, proposals, checked, scratch)
        _write_settings(project, proposals)
    log.info("%s is in the inbox as %s. It seems to hold %s.", name, target.name, guesses.layout)
    for title, lines in (
        ("\nGuessed:", proposals.settings.lines()),
        ("Proposed (remove the # before a line to use it):", proposals.lines()),
    ):
        if lines:
            log.info("%s\n", "\n  ".join([title, *lines]))
    if questions := "\n".join(dict.fromkeys(f"  {to_do.text}" for to_do in guesses.to_do)):
        log.warning("Could not tell (marked TO DO in the settings):\n%s\n", questions)
    return project.root, checked


def _write_settings(project: Project, draft: DraftSettings | Proposals) -> None:
    project.settings_file.write_text(draft.written_into(commented_settings()), encoding="utf-8")


def _try_out(
    project: Project, proposals: Proposals, checked: Check, scratch: Path
) -> tuple[Proposals, Check]:
    """Put the sure proposals in force, if the check then has the same figures and findings."""
    if not (bolder := proposals.with_the_sure_in_force()).in_force:
        return proposals, checked
    _write_settings(project, bolder)
    try:
        tried = check_inbox(project, None, scratch)
    except InputError:
        return proposals, checked
    is_same = tried.lines.equals(checked.lines) and tried.errors == checked.errors
    is_quiet = len(tried.warnings) <= len(checked.warnings)
    return (bolder, tried) if is_same and is_quiet else (proposals, checked)


def _check_and_correct(project: Project, guesses: DraftSettings, scratch: Path) -> Check | None:
    """Read the inbox with the inferred settings, and correct those that the data contradict.

    Where the data allow only one answer, it is adopted and the inbox is read again. Any other
    question or error is written into the settings as a TO DO, and there is no check.
    """
    for corrections_left in reversed(range(MOST_CORRECTIONS)):
        try:
            if guesses.section == "triangles":
                profile_triangles(project, guesses, scratch)
                _write_settings(project, guesses)
            return check_inbox(project, None, scratch)
        except Question as question:
            if question.is_settled and corrections_left:
                guesses.adopt(question)
                _write_settings(project, guesses)
                continue
            guesses.put(question)
        except InputError as error:
            if not any(to_do.stops for to_do in guesses.to_do):
                reason = " ".join(line.strip() for line in str(error).splitlines()[:4])
                guesses.ask(f"A close cannot read the file yet. {reason}")
        break
    return None
