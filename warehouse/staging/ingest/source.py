"""One file of the inbox: hashed, and parsed unless a load has its content already."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from runoff.warehouse import disk
from runoff.warehouse.db import Connection
from runoff.warehouse.disk import Stamp
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import (
    CLAIMS,
    form_of,
)
from runoff.warehouse.formats.sources import DelimitedText
from runoff.warehouse.readers import completion
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.readers.to_parquet import contents, describe, parse, require_uncut
from runoff.warehouse.staging.ingest.loads import Load, not_as_in_ledger
from runoff.warehouse.store import ledger
from runoff.warehouse.store.digests import Digest
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)

_SMALL_FILE = 1 << 27
"""Two files below this size are parsed at a time, since one alone leaves cores idle."""
READER_VERSION = 4
"""Part of every load's key. Raise it when the same file and settings would be read differently."""


@dataclass
class Source:
    """A file of the inbox on its way to loads. Another thread is hashing it."""

    db: Connection
    project: Project
    scratch: Path
    before: Stamp
    digest: Future[Digest]
    looks_new: bool
    started: Future[Path | None] | None = None

    def start(self, matched: MatchedTable, pool: ThreadPoolExecutor) -> None:
        """Begin on a small CSV file of claims in the background."""
        is_claims = matched.layout is CLAIMS and not completion.is_needed(matched)
        is_small = self.before.size < _SMALL_FILE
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
            if Stamp.of(table.path) != self.before:
                raise InputError(
                    f"{table.name} changed while it was read. Wait until it is complete."
                )
            disk.move(draft, typed)
        try:
            held, parsed = contents(self.db, matched, typed), describe(typed)
        except (ValueError, KeyError, TypeError):  # Its footer is not one that `parse` wrote.
            raise not_as_in_ledger(typed, table.name) from None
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
