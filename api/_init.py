"""Starting a project, empty or from the user's own file."""

import glob
import logging
import shutil
from pathlib import Path

from runoff.checks.inbox import Check, check_inbox
from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.inference.draft_settings import Guesses
from runoff.warehouse.inference.infer_layout import recognise_file
from runoff.warehouse.inference.profiling import survey, survey_triangles
from runoff.warehouse.questions import Question
from runoff.warehouse.readers.dataframes import as_file
from runoff.warehouse.store.project import Project, commented_settings, sha256

log = logging.getLogger(__name__)

MOST_CORRECTIONS = 20
"""How often the cells may correct a guess, each time after another reading."""


def init(folder: str | Path, source: object = None) -> Path:
    """Start a project with an inbox and a commented runoff.toml. Returns its folder.

    `source` is a file or a frame of claims or of a triangle. It is copied into the inbox, and the
    settings are guessed from it and tested against its cells, as `check` tests them. One that holds
    no table raises `InputError`, and nothing is made.
    """
    return start(folder, source)[0]


def start(folder: str | Path, source: object) -> tuple[Path, Check | None]:
    """As `init`. Also returns what was read, unless a question is open."""
    if source is None:
        return Project.create(folder).root, None
    project = Project.vacant(folder)
    with disk.scratch_folder() as scratch:
        path = as_file(source, scratch)
        guesses = recognise_file(path)
        name = "frame.parquet" if path.parent == scratch else path.name
        target = _place(project, path, name, guesses)
        if guesses.section == "claims":
            survey(path, target.name, guesses, scratch)
        if not target.exists():
            project.inbox.mkdir(parents=True, exist_ok=True)
            try:
                shutil.copyfile(path, target)
            except BaseException:
                disk.remove(target)
                raise
        Project.create(folder, guesses.written_into(commented_settings()))
        checked = _settle(project, guesses, scratch)
    log.info("%s is in the inbox as %s. It seems to hold %s.", name, target.name, guesses.layout)
    log.info("\nGuessed:\n%s\n", "\n".join(f"  {line}" for line in guesses.lines()))
    if questions := "\n".join(dict.fromkeys(f"  {to_do.text}" for to_do in guesses.to_do)):
        log.warning("Could not tell (marked TO DO in the settings):\n%s\n", questions)
    return project.root, checked


def _settle(project: Project, guesses: Guesses, scratch: Path) -> Check | None:
    """Check the guesses. Where the cells leave one answer it is taken; the rest is a TO DO."""

    def write() -> None:
        settings = guesses.written_into(commented_settings())
        project.settings_file.write_text(settings, encoding="utf-8")

    for corrections_left in reversed(range(MOST_CORRECTIONS)):
        try:
            if guesses.section == "triangles":
                survey_triangles(project, guesses, scratch)
                write()
            return check_inbox(project, None, scratch)
        except Question as question:
            if question.is_settled and corrections_left:
                guesses.adopt(question)
                write()
                continue
            guesses.put(question)
        except InputError as error:
            if not any(to_do.stops for to_do in guesses.to_do):
                fault = " ".join(line.strip() for line in str(error).splitlines()[:4])
                guesses.ask(f"A close cannot read the file yet. {fault}")
        break
    write()
    return None


def _place(project: Project, path: Path, name: str, guesses: Guesses) -> Path:
    """Where the file belongs. It keeps its own name, which may hold its date or its measure."""
    prefix = "claims" if guesses.section == "claims" else "triangle"
    is_matched = name.lower().startswith(prefix)
    if path.resolve().parent == project.inbox:
        if not is_matched:
            note = "widen it to match your later files"
            guesses.guess(f"{guesses.section}.files", f"inbox/{glob.escape(name)}", note)
        return path
    target = project.inbox / (name if is_matched else f"{prefix}-{name}")
    if target.exists() and sha256(target) != sha256(path):
        raise InputError(f"{target} is another file than {path}. Move it, or name a new folder.")
    return target
