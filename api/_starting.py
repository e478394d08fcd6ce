"""Starting a project, empty or from the user's own file."""

import glob
import logging
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from runoff.warehouse.errors import InputError
from runoff.warehouse.frames import as_file
from runoff.warehouse.guesses import Guesses
from runoff.warehouse.project import Project, commented_settings, sha256
from runoff.warehouse.recognising import recognise
from runoff.warehouse.sample import columns_of
from runoff.warehouse.source import preview
from runoff.warehouse.surveying import survey

log = logging.getLogger(__name__)

SAMPLE_ROWS = 5000


def init(folder: str | Path, source: object = None) -> Path:
    """Start a project with an inbox and a commented runoff.toml. Returns its folder.

    `source` is a file or a frame of claims or of a triangle. It is copied into the inbox, and the
    settings are guessed from it. One that holds no table raises `InputError`, and nothing is made.
    """
    if source is None:
        return Project.create(folder).root
    project = Project.vacant(folder)
    with TemporaryDirectory() as scratch:
        path = as_file(source, Path(scratch))
        guesses = _guess(path, Path(scratch))
        name = "frame.parquet" if path.parent == Path(scratch) else path.name
        target = _place(project, path, name, guesses)
        if not target.exists():
            project.inbox.mkdir(parents=True, exist_ok=True)
            try:
                shutil.copyfile(path, target)
            except BaseException:
                target.unlink(missing_ok=True)
                raise
    Project.create(folder, guesses.written_into(commented_settings()))
    log.info("%s is in the inbox as %s. It seems to hold %s.", name, target.name, guesses.layout)
    log.info("\nGuessed:\n%s\n", "\n".join(f"  {line}" for line in guesses.lines()))
    if questions := "\n".join(dict.fromkeys(f"  {each.text}" for each in guesses.questions)):
        log.warning("Could not tell (marked TO DO in the settings):\n%s\n", questions)
    return project.root


def _guess(path: Path, scratch: Path) -> Guesses:
    sheets = {each.name: columns_of(each.header, each.rows) for each in preview(path, SAMPLE_ROWS)}
    tables = [
        recognise(name, columns)
        for name, columns in sheets.items()
        if len(columns) > 1 and any(column.is_number for column in columns)
    ]
    if not tables:
        raise InputError(
            f"{path.name} holds no table of amounts. Name a file with a header, and a row for "
            "each claim, payment or origin."
        )
    guesses = max(tables, key=lambda each: len(each.values))
    if guesses.section == "claims":
        survey(path, guesses, scratch)
    return guesses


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
