"""From the inbox to loads: each file is parsed once, and stored under a key of its content."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from runoff.warehouse import disk
from runoff.warehouse.config.file_settings import BookedSettings, Files
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, connect, parquet, records, threads
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import currencies, limits
from runoff.warehouse.formats.input_schemas import (
    CLAIM_FORMS,
    CLAIMS,
    EXTRAS,
    SUMMED,
    TRIANGLE,
    Layout,
    form_of,
)
from runoff.warehouse.formats.options import CURRENCY_COLUMN, ReadOptions, dimension_column
from runoff.warehouse.formats.sources import DelimitedText, tables
from runoff.warehouse.questions import Question
from runoff.warehouse.readers import completion, error_report, file_names, row_currency
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.count_tables import sparing_amounts
from runoff.warehouse.readers.headers import LeaveOut, find, warn
from runoff.warehouse.readers.roles import require_named_sheets
from runoff.warehouse.readers.to_parquet import contents, describe, parse, require_uncut
from runoff.warehouse.readers.unread_columns import unread_amounts
from runoff.warehouse.segments import CURRENCY, EVENT
from runoff.warehouse.store import ledger
from runoff.warehouse.store.digests import Digest, Digests
from runoff.warehouse.store.project import Project, sha256

log = logging.getLogger(__name__)

_MAPPED_DIMENSIONS = (CURRENCY_COLUMN, dimension_column(EVENT))
"""Those that are named under `columns`."""

_LITTER = re.compile(r"(~\$|\.).*|thumbs\.db|desktop\.ini|.*:zone\.identifier", re.IGNORECASE)
"""Lock files, and what else a system leaves in a folder."""
_FACTS = ("kind", "file", "file_sha256", "rows")
"""What the ledger and the manifests say of a load, beside its key."""
_ON_REQUEST = (BookedSettings,)
"""The kinds of file that are read only where the settings have their section."""
_SMALL_FILE = 1 << 27
"""Two files below this size are parsed at a time, since one alone leaves cores idle."""
ERRORS_FILE = "runoff-errors.txt"
READER_VERSION = 4
"""Part of every load's key. Raise it when the same file and settings would be read differently."""


@dataclass(frozen=True)
class Load:
    """One table of an input file, parsed and stored as Parquet."""

    key: str
    kind: str
    file: str
    file_sha256: str
    first_row: int
    rows: int
    path: Path
    source: Path | None = None
    """The file in the inbox, unless the load is a stored run's."""
    digest: Digest | None = field(default=None, compare=False)
    """That of its `source`."""


def claim_loads(loads: Sequence[Load]) -> list[Load]:
    """The loads of claim records. A load's place here is its number in the SQL table `files`."""
    return [load for form in CLAIM_FORMS for load in loads if load.kind == form]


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
        other_files += [(path, section.layout, _read_options(settings, section)) for path in paths]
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
    options = _read_options(settings, claims)
    return [(path, CLAIMS, options) for path in claim_files] + other_files


def stage(
    project: Project, settings: Settings, scratch: Path, leave_out: LeaveOut = warn
) -> list[Load]:
    """A load for each distinct table in the inbox. New ones are written to `scratch`.

    The errors of all files are raised together.
    """
    loads: dict[str, Load] = {}
    errors: list[InputError] = []
    matched_tables: list[MatchedTable] = []
    labels: list[str] = []
    currency_places: dict[str, str] = {}
    lines: dict[str, str] = {}
    files = inbox_files(project, settings)
    used = {path for path, _, _ in files}
    for path in _matching(project, "inbox/**/*"):
        if path not in used:
            leave_out(f"{path.name} is not read. {_why_unread(project, settings, path)}")
    with connect(scratch) as db, _pool(threads()) as hashing, _pool(2) as parsing:
        digests, found = Digests(project), list[InputError | tuple[_Source, list[MatchedTable]]]()
        sources = []
        for path, _, _ in files:
            before = path.stat()
            digest, looks_new = hashing.submit(digests.of, path), digests.looks_new(before.st_size)
            sources.append(_Source(db, project, scratch, before, digest, looks_new))
        for source, (path, layout, options) in zip(sources, files, strict=True):
            choices = [(layout, options)]
            if layout is CLAIMS:
                choices.append((TRIANGLE, _read_options(settings, settings.triangles)))
            try:
                sheets = tables(path, _name(project, path), options.encoding)
                in_file = find(sheets, choices, leave_out, labels)
            except InputError as error:
                found.append(error)
                continue
            source.start(in_file[0], parsing)
            found.append((source, in_file))
        for outcome in found:
            if isinstance(outcome, InputError):
                errors.append(outcome)
                continue
            source, in_file = outcome
            for matched in in_file:
                try:
                    if not (loaded := sparing_amounts(matched, source.load, leave_out)):
                        continue
                except InputError as error:
                    errors.append(error)
                    continue
                load, load_lines = loaded
                loads.setdefault(load.key, load)
                if not matched.holds_only_counts:
                    lines = dict.fromkeys(load_lines, load.file) | lines
                if "currency" in EXTRAS.get(matched.layout.section, ()) and settings.fx is None:
                    currency_places = (
                        dict.fromkeys(describe(load.path).currencies, load.file) | currency_places
                    )
            matched_tables += in_file
    try:
        currencies.require_one(currency_places)
        file_names.require_one_spelling(lines)
        if not errors:
            _require_mapped_columns(matched_tables)
            if settings.fx:
                row_currency.require_booked_in(str(settings.report.currency), matched_tables)
            require_named_sheets(settings.triangles.sheets, labels)
    except InputError as error:
        errors.append(error)
    disk.remove(project.root / ERRORS_FILE)
    if errors and all(isinstance(error, Question) for error in errors):
        raise errors[0]
    if errors:
        raise InputError(
            f"{error_report.together(errors, project.root / ERRORS_FILE)}\n"
            "Nothing was loaded. Correct this and run the command again."
        )
    for sentence in unread_amounts(matched_tables):
        leave_out(sentence)
    return list(loads.values())


def store(project: Project, staged: list[Load]) -> list[Load]:
    """Move new loads into the project, each with its event in the ledger."""
    ledger.settle(project)
    hashes, loads = _hashes_in_ledger(project), []
    with _pool(threads() + 1) as pool:  # The disk can write the new ones while all are hashed.
        new = [load.path for load in staged if load.path.parent != project.loads]
        flushed = pool.submit(lambda: list(map(disk.flush, new)))
        digests = list(pool.map(sha256, (load.path for load in staged)))
        flushed.result()
    for load, digest in zip(staged, digests, strict=True):
        target = project.loads / load.path.name
        if load.path != target:
            event = {"event": "loaded", **entry(load), "sha256": digest}
            ledger.append(project, [event], load.path)
        elif digest != hashes.get(load.key):
            raise _changed(target, load.file)
        loads.append(replace(load, path=target))
    Digests(project).keep(load.digest for load in loads if load.digest)
    return loads


def stored_loads(project: Project, entries: list[dict[str, Any]]) -> list[Load]:
    """The loads that a manifest names."""
    hashes, loads = _hashes_in_ledger(project), []
    for manifest_entry in entries:
        key, path = manifest_entry["load"], project.loads / f"{manifest_entry['load']}.parquet"
        if not path.is_file() or sha256(path) != hashes.get(key):
            raise InputError(
                f"loads/{path.name}, of {manifest_entry['file']}, is missing or has been "
                "changed. Restore it from a backup."
            )
        facts = {name: manifest_entry[name] for name in _FACTS}
        loads.append(Load(key=key, first_row=describe(path).first_row, path=path, **facts))
    return loads


def _changed(stored: Path, file: str) -> InputError:
    return InputError(
        f"loads/{stored.name} is not as the ledger has it. Restore it from a backup, or delete it "
        f"so that {file} is read again."
    )


@contextmanager
def _pool(size: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that drop the work which they have not begun, if the block ends early."""
    pool = ThreadPoolExecutor(size)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _hashes_in_ledger(project: Project) -> dict[str, str]:
    return {e["load"]: e["sha256"] for e in ledger.read(project) if e["event"] == "loaded"}


def entry(load: Load) -> dict[str, object]:
    """How the ledger and the manifests name a load."""
    facts = {name: getattr(load, name) for name in _FACTS}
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


def _read_options(settings: Settings, section: Files) -> ReadOptions:
    return section.reading(settings.calendar.year_end, settings.claims)


def _name(project: Project, path: Path) -> str:
    inside = path.is_relative_to(project.inbox)
    return path.relative_to(project.inbox).as_posix() if inside else path.name


def _require_mapped_columns(matched_tables: list[MatchedTable]) -> None:
    """Some files may lack a mapped column, but one that all lack has been mistyped."""
    claims = [table for table in matched_tables if table.layout is CLAIMS]
    undated = [c for c in claims if not c.columns.keys() & {"reporting_date", "reporting_delay"}]
    if undated and len(undated) < len(claims):
        raise InputError(
            f'{undated[0].table.name} has no column "reporting_date", as other files have. Its '
            f"header has: {', '.join(undated[0].header.names[:40])}. Add the column, or give its "
            'name under [claims], as in other_names = { reporting_date = ["your name"] }.'
        )
    for matched in (matched for matched in matched_tables if not matched.is_wide):
        same_section = [
            peer for peer in matched_tables if peer.options.section == matched.options.section
        ]
        for column, name in _absent_columns(matched).items():
            place = f"columns under [{matched.options.section}]"
            if column in matched.options.dimension_columns and column not in _MAPPED_DIMENSIONS:
                place = f"its heading under [{matched.options.section}.dimensions]"
            elif matched.options.amounts and column in SUMMED:
                place = "the headings under [claims.amounts]"
            if not any(column in peer.columns for peer in same_section):
                raise InputError(
                    f'{matched.table.name} has no column "{name}" (for {column}), nor has any '
                    f"other file. Its header has: {', '.join(matched.header.names[:40])}. Correct "
                    f"{place}."
                )
            log.warning(
                'Warning: %s has no column "%s" (for %s).', matched.table.name, name, column
            )


def _absent_columns(matched: MatchedTable) -> dict[str, str | Sequence[str]]:
    """The mapped columns that a table lacks, with their headings."""
    mapped, present = matched.options.columns, {*matched.columns, *matched.fixed_values}
    absent = {column: mapped[column] for column in sorted(mapped.keys() - present)}
    for name in absent.keys() & {CURRENCY, EVENT}:  # One setting maps these as dimensions too.
        if absent.get(dimension_column(name)) == absent[name]:
            del absent[dimension_column(name)]
    return absent


@dataclass
class _Source:
    """A file of the inbox on its way to loads. Another thread is hashing it."""

    db: Connection
    project: Project
    scratch: Path
    before: os.stat_result
    digest: Future[Digest]
    looks_new: bool
    started: Future[Path | None] | None = None

    def start(self, matched: MatchedTable, pool: ThreadPoolExecutor) -> None:
        """Begin on a small CSV file of claims in the background."""
        is_claims = matched.layout is CLAIMS and not completion.is_needed(matched)
        is_small = self.before.st_size < _SMALL_FILE
        if is_claims and is_small and isinstance(matched.table, DelimitedText):

            def parsed() -> Path | None:
                with self.db.cursor() as db:
                    return self._parsed(db, matched)

            self.started = pool.submit(copy_context().run, parsed)

    def load(self, matched: MatchedTable) -> tuple[Load, list[str]]:
        """The table's load and its lines."""
        table, layout = matched.table, matched.layout
        for column, value in matched.fixed_values.items():
            log.info("%s: by its name, the %s is %s.", table.name, column, value)
        draft = self.started.result() if self.started else self._parsed(self.db, matched)
        typed = self._path(matched)
        if draft and not typed.exists():
            after = table.path.stat()
            if (self.before.st_size, self.before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
                raise InputError(
                    f"{table.name} changed while it was read. Wait until it is complete."
                )
            disk.move(draft, typed)
        try:
            held, parsed = contents(self.db, matched, typed), describe(typed)
        except (ValueError, KeyError, TypeError):  # Its footer is not one that `parse` wrote.
            raise _changed(typed, table.name) from None
        if not held.rows:
            raise InputError(
                f"{table.name} has a header but no rows. Export it again, or remove it."
            )
        require_uncut(matched, held)
        kind = form_of(table.name, parsed.columns) if layout is CLAIMS else layout.section
        digest = self.digest.result()
        facts = kind or "triangle", table.name, digest.sha256, parsed.first_row, held.rows
        return Load(typed.stem, *facts, typed, table.path, digest), held.lines

    def _parsed(self, db: Connection, matched: MatchedTable) -> Path | None:
        """A new file with the parsed table, unless a load with its key is known to exist."""
        if (self.digest.done() or not self.looks_new) and self._path(matched).exists():
            return None
        draft = self.scratch / f"{uuid4().hex}.draft"
        try:
            parse(db, matched, draft)
        except InputError:
            disk.remove(draft)
            raise
        return draft

    def _path(self, matched: MatchedTable) -> Path:
        """The load's file, named by its key: in the project if it is there, or else in scratch."""
        table, layout = matched.table, matched.layout
        # The same claims under two names are one load. A triangle's settings may go by its name.
        label = table.label if layout.section is None else table.sheet
        facts = [self.digest.result().sha256, matched.options.facts, label, matched.fixed_values]
        facts += [matched.measure, *matched.count_columns]  # A load without counts is not theirs.
        name = f"{ledger.fingerprint([READER_VERSION, layout.section, *facts])[:24]}.parquet"
        return stored if (stored := self.project.loads / name).exists() else self.scratch / name
