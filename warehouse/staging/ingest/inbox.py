"""Which files of the inbox the settings name, and how each is to be read."""

import logging
import re
from collections.abc import Collection
from pathlib import Path

from runoff.warehouse.config.file_settings import BookedSettings, Files
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import limits
from runoff.warehouse.formats.input_schemas import (
    CLAIMS,
    TRIANGLE,
    Layout,
)
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)

_LITTER = re.compile(r"(~\$|\.).*|thumbs\.db|desktop\.ini|.*:zone\.identifier", re.IGNORECASE)
"""Lock files, and what else a system leaves in a folder."""
_ON_REQUEST = (BookedSettings,)
"""The kinds of file that are read only where the settings have their section."""


def inbox_files(project: Project, settings: Settings) -> list[tuple[Path, Layout, ReadOptions]]:
    """The files that a close would use now, and how each is to be read."""
    claims, other_files = settings.claims, []
    for section in (
        settings.triangles,
        settings.exposure,
        settings.curve,
        settings.index,
        settings.control,
        *filter(None, [settings.booked, settings.fx]),
    ):
        paths = _matching(project, section.files)
        if not paths and ("files" in section.model_fields_set or type(section) in _ON_REQUEST):
            log.warning('Warning: no file matches "%s".', section.files)
        other_files += [(path, section.layout, read_options(settings, section)) for path in paths]
    taken = {path for path, _, _ in other_files}
    claim_files = [path for path in _matching(project, claims.files) if path not in taken]
    if not claim_files and not any(layout is TRIANGLE for _, layout, _ in other_files):
        names = ", ".join(path.name for path in _matching(project, "inbox/*")[:5])
        raise InputError(
            f'No file in {project.root} matches "{claims.files}"'
            + (f"; the inbox holds {names}. " if names else "; the inbox is empty. ")
            + "Put your claim extracts there under such names, or set files under [claims]."
        )
    if len(claim_files) > limits.CLAIM_FILES:
        raise InputError(
            f'{len(claim_files):,} files match "{claims.files}", and a close reads up to '
            f"{limits.CLAIM_FILES:,}. Join the small ones."
        )
    options = read_options(settings, claims)
    return [(path, CLAIMS, options) for path in claim_files] + other_files


def unread_files(project: Project, settings: Settings, used: Collection[Path]) -> list[str]:
    """A sentence on each file of the inbox that is not `used`."""
    return [
        f"{path.name} is not read. {_why_unread(project, settings, path)}"
        for path in _matching(project, "inbox/**/*")
        if path not in used
    ]


def read_options(settings: Settings, section: Files) -> ReadOptions:
    return section.reading(settings.calendar.year_end, settings.claims)


def name_in_inbox(project: Project, path: Path) -> str:
    inside = path.is_relative_to(project.inbox)
    return path.relative_to(project.inbox).as_posix() if inside else path.name


def _matching(project: Project, pattern: str) -> list[Path]:
    # Python takes ** only as a whole folder name, but people write inbox/**.csv.
    full_pattern = project.root / re.sub(r"\*{2,}(?=[^/*])", "**/*", pattern.replace("\\", "/"))
    full_pattern = Path(*(p if p == "**" else re.sub(r"\*+", "*", p) for p in full_pattern.parts))
    fixed = next(folder for folder in full_pattern.parents if not _is_pattern(folder, project.root))
    paths = sorted(fixed.glob(str(full_pattern.relative_to(fixed)), case_sensitive=False))
    return [path for path in paths if path.is_file() and not _LITTER.fullmatch(path.name)]


def _why_unread(project: Project, settings: Settings, path: Path) -> str:
    for section in (kind() for kind in _ON_REQUEST):
        if getattr(settings, section.name) is None and path in _matching(project, section.files):
            return f"To read it, add a section [{section.name}] to runoff.toml."
    return "No files setting matches it."


def _is_pattern(folder: Path, root: Path) -> bool:
    relative = folder.relative_to(root) if folder.is_relative_to(root) else folder
    return any(sign in str(relative) for sign in "*?[")
