"""All files of the inbox as loads, or else all their errors."""

from pathlib import Path

from runoff.warehouse import disk
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import connect, threads
from runoff.warehouse.disk import Stamp
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats import currencies
from runoff.warehouse.formats.input_schemas import (
    CLAIMS,
    EXTRAS,
    TRIANGLE,
    Layout,
)
from runoff.warehouse.formats.options import ReadOptions
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.questions import Question
from runoff.warehouse.readers import error_report, file_names, row_currency
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.count_tables import sparing_amounts
from runoff.warehouse.readers.headers import LeaveOut, find, warn
from runoff.warehouse.readers.roles import require_named_sheets
from runoff.warehouse.readers.to_parquet import describe
from runoff.warehouse.readers.unread_columns import unread_amounts
from runoff.warehouse.staging.ingest.inbox import (
    inbox_files,
    name_in_inbox,
    read_options,
    unread_files,
)
from runoff.warehouse.staging.ingest.loads import Load, thread_pool
from runoff.warehouse.staging.ingest.mapped_columns import require_mapped_columns
from runoff.warehouse.staging.ingest.source import Source
from runoff.warehouse.store.digests import Digests
from runoff.warehouse.store.project import Project

ERRORS_FILE = "runoff-errors.txt"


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
    for sentence in unread_files(project, settings, {path for path, _, _ in files}):
        leave_out(sentence)
    with connect(scratch) as db, thread_pool(threads()) as hashing, thread_pool(2) as parsing:
        digests, sources = Digests(project), []
        for path, _, _ in files:
            before = Stamp.of(path)
            digest, looks_new = hashing.submit(digests.of, path), digests.looks_new(before.size)
            sources.append(Source(db, project, scratch, before, digest, looks_new))
        found: dict[int, InputError | list[MatchedTable]] = {}
        # The new files come first, and are parsed while the others' headers are read.
        for number in sorted(range(len(files)), key=lambda it: not sources[it].looks_new):
            try:
                in_file = _tables_in(project, settings, *files[number], leave_out, labels)
            except InputError as error:
                found[number] = error
            else:
                found[number] = in_file
                sources[number].start(in_file[0], parsing)
        for number, source in enumerate(sources):
            if isinstance(outcome := found[number], InputError):
                errors.append(outcome)
                continue
            for matched in outcome:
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
            matched_tables += outcome
    try:
        currencies.require_one(currency_places)
        file_names.require_one_spelling(lines)
        if not errors:
            require_mapped_columns(matched_tables)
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


def _tables_in(
    project: Project,
    settings: Settings,
    path: Path,
    layout: Layout,
    options: ReadOptions,
    leave_out: LeaveOut,
    labels: list[str],
) -> list[MatchedTable]:
    """A file that is named as one of claims may also hold triangles."""
    choices = [(layout, options)]
    if layout is CLAIMS:
        choices.append((TRIANGLE, read_options(settings, settings.triangles)))
    return find(
        tables(path, name_in_inbox(project, path), options.encoding), choices, leave_out, labels
    )
