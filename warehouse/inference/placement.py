"""Putting the file of `init --from` into the new project's inbox."""

import glob
import shutil
from pathlib import Path

from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.store.project import Project, sha256


def place_in_inbox(project: Project, path: Path, name: str, guesses: DraftSettings) -> Path:
    """The path that the file is to have in the inbox.

    It keeps its name, which may hold its date or its measure, behind the prefix that the default
    settings look for. A file that is in the inbox already stays, and the settings name it.
    """
    prefix = "claims" if guesses.section == "claims" else "triangle"
    has_prefix = name.lower().startswith(prefix)
    if path.resolve().parent == project.inbox:
        if not has_prefix:
            note = "widen it to match your later files"
            guesses.guess(f"{guesses.section}.files", f"inbox/{glob.escape(name)}", note)
        return path
    target = project.inbox / (name if has_prefix else f"{prefix}-{name}")
    if target.exists() and sha256(target) != sha256(path):
        raise InputError(f"{target} is another file than {path}. Move it, or name a new folder.")
    return target


def copy_to_inbox(project: Project, path: Path, target: Path) -> None:
    """Copy the file unless it is there. An interrupted copy is removed."""
    if target.exists():
        return
    project.inbox.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copyfile(path, target)
    except BaseException:
        disk.remove(target)
        raise
