"""From the inbox to loads: each file is parsed once, and stored under a key of its content."""

import logging
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from runoff.warehouse import ledger
from runoff.warehouse.engine import Connection, connect, parquet, records
from runoff.warehouse.errors import InputError
from runoff.warehouse.layouts import CLAIMS, TRIANGLE, Layout, form_of
from runoff.warehouse.parsing import Reading, describe, parse
from runoff.warehouse.project import Project, sha256
from runoff.warehouse.settings import Settings
from runoff.warehouse.oldsource import open_source
from runoff.warehouse.triangles import layout_of

log = logging.getLogger(__name__)

READER_VERSION = 1
"""Part of every load's key. Raise it when the same file and settings would be read differently."""


@dataclass(frozen=True)
class Load:
    key: str
    kind: str
    file: str
    file_sha256: str
    first_row: int
    rows: int
    path: Path


def inbox_files(project: Project, settings: Settings) -> list[tuple[Path, Layout, Reading]]:
    """The files that a close would use now, and how each is to be read."""
    claims, others = settings.claims, []
    for section in (
        settings.triangles,
        settings.exposure,
        settings.curve,
        settings.index,
        settings.control,
    ):
        paths = _matching(project, section.files)
        if not paths and "files" in section.model_fields_set:
            log.warning('Warning: no file matches "%s".', section.files)
        dated = "date" in section.layout.kinds.values()
        reading = Reading(section.columns, date_order=claims.date_order if dated else None)
        others += [(path, section.layout, reading) for path in paths]
    taken = {path for path, _, _ in others}
    claim_files = [path for path in _matching(project, claims.files) if path not in taken]
    if not claim_files and not any(layout is TRIANGLE for _, layout, _ in others):
        names = ", ".join(path.name for path in _matching(project, "inbox/*")[:5])
        raise InputError(
            f'No file in {project.root} matches "{claims.files}"'
            + (f"; the inbox holds {names}. " if names else "; the inbox is empty. ")
            + "Put your claim extracts there under such names, or set files under [claims]."
        )
    reading = Reading(claims.columns, claims.status, claims.date_order)
    return [(path, CLAIMS, reading) for path in claim_files] + others


def stage(project: Project, settings: Settings, scratch: Path) -> list[Load]:
    """A load for each distinct file in the inbox. New ones are written to `scratch`."""
    loads: dict[str, Load] = {}
    faults = []
    files = inbox_files(project, settings)
    log.info("Reading the inbox: %s file%s", len(files), "" if len(files) == 1 else "s")
    used = {path for path, _, _ in files}
    for path in _matching(project, "inbox/**/*"):
        if path not in used and not path.name.startswith("."):
            log.warning("Warning: %s is not read. No files setting matches it.", path.name)
    with connect(scratch) as db:
        for path, layout, reading in files:
            try:
                load = _load(db, project, path, layout, reading, scratch)
                loads.setdefault(load.key, load)
            except InputError as error:
                faults.append(str(error))
    if faults:
        more = [f"... and faults in {len(faults) - 3} more files."] if len(faults) > 3 else []
        ending = "Nothing was loaded. Correct this and run the command again."
        raise InputError("\n".join([*faults[:3], *more, ending]))
    return list(loads.values())


def store(project: Project, staged: list[Load]) -> list[Load]:
    """Move new loads into the project, each with its event in the ledger."""
    ledger.settle(project)
    entered, loads = _entered(project), []
    for load in staged:
        target = project.loads / load.path.name
        if load.path != target:
            event = {"event": "loaded", **entry(load), "sha256": sha256(load.path)}
            ledger.append(project, [event], load.path)
        elif sha256(target) != entered.get(load.key):
            raise InputError(
                f"loads/{target.name} is not as the ledger has it. Restore it from a backup, or "
                f"delete it so that {load.file} is read again."
            )
        loads.append(replace(load, path=target))
    return loads


def stored_loads(project: Project, entries: list[dict[str, Any]]) -> list[Load]:
    """The loads that a manifest names."""
    entered, loads = _entered(project), []
    with connect() as db:
        for each in entries:
            key, path = each["load"], project.loads / f"{each['load']}.parquet"
            if not path.is_file() or sha256(path) != entered.get(key):
                raise InputError(
                    f"loads/{path.name}, of {each['file']}, is missing or has been changed. "
                    "Restore "
                    "it from a backup."
                )
            facts = {name: each[name] for name in ("kind", "file", "file_sha256", "rows")}
            loads.append(Load(key=key, first_row=describe(db, path).first_row, path=path, **facts))
    return loads


def _entered(project: Project) -> dict[str, str]:
    return {e["load"]: e["sha256"] for e in ledger.read(project) if e["event"] == "loaded"}


def entry(load: Load) -> dict[str, object]:
    """How the ledger and the manifests name a load."""
    facts = {name: getattr(load, name) for name in ("kind", "file", "file_sha256", "rows")}
    return {"load": load.key, **facts}


def placed_rows(db: Connection, load: Load) -> list[dict[str, Any]]:
    """The rows of a small load, each with its `place` in the file."""
    rows = records(
        db, f"select *, file_row_number from {parquet(load.path)} where line is not null"
    )
    return [
        row | {"place": f"{load.file}, row {row['file_row_number'] + load.first_row:,}"}
        for row in rows
    ]


def _matching(project: Project, pattern: str) -> list[Path]:
    # Python takes ** only as a whole folder name, but people write inbox/**.csv.
    whole = project.root / re.sub(r"\*{2,}(?=[^/*])", "**/*", pattern.replace("\\", "/"))
    whole = Path(*(p if p == "**" else re.sub(r"\*+", "*", p) for p in whole.parts))
    fixed = next(folder for folder in whole.parents if not _is_pattern(folder, project.root))
    paths = sorted(fixed.glob(str(whole.relative_to(fixed)), case_sensitive=False))
    return [path for path in paths if path.is_file() and not path.name.startswith("~$")]


def _is_pattern(folder: Path, root: Path) -> bool:
    own = folder.relative_to(root) if folder.is_relative_to(root) else folder
    return any(sign in str(own) for sign in "*?[")


def _load(
    db: Connection, project: Project, path: Path, layout: Layout, reading: Reading, scratch: Path
) -> Load:
    before = path.stat()
    content = sha256(path)
    key = ledger.fingerprint([READER_VERSION, layout.section, content, asdict(reading)])[:24]
    typed = project.loads / f"{key}.parquet"
    if not typed.exists():
        typed = scratch / typed.name
    if not typed.exists():
        try:
            if layout is TRIANGLE:
                own, wide = layout_of(path.name, open_source(db, path, scratch).header)
                parse(db, path, own, replace(reading, columns={**reading.columns, **wide}), typed)
            else:
                parse(db, path, layout, reading, typed)
        except InputError:
            typed.unlink(missing_ok=True)
            raise
        after = path.stat()
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise InputError(f"{path.name} changed while it was read. Wait until it is complete.")
    [count] = records(db, f"select count(line) as rows from {parquet(typed)}")
    if not count["rows"]:
        raise InputError(f"{path.name} has a header but no rows. Export it again, or remove it.")
    inside = path.is_relative_to(project.inbox)
    name = path.relative_to(project.inbox).as_posix() if inside else path.name
    parsed = describe(db, typed)
    kind = form_of(name, parsed.columns) if layout is CLAIMS else layout.section or "triangle"
    return Load(key, kind, name, content, parsed.first_row, count["rows"], typed)
