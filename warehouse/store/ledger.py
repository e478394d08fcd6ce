"""The project's events, one JSON object a line, each chained to the one before by its hash.

A load or a run and its event appear together. The longer ledger is first written beside the old
one, as pending, and counts from the moment that the load or the run is renamed into place.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from runoff.warehouse.disk import move_into_place, remove
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project, require_readable
from runoff.warehouse.store.schemas import FORMAT_VERSION

type Event = dict[str, Any]


def fingerprint(value: object) -> str:
    """The SHA-256 of a value's JSON, with sorted keys and no spaces."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def lines(project: Project) -> list[bytes]:
    """The ledger's lines, as far as they have taken effect."""
    with suppress(FileNotFoundError):
        if _has_arrived(project, pending := _pending(project).read_bytes().splitlines()):
            return pending
    return project.ledger.read_bytes().splitlines() if project.ledger.exists() else []


def size(project: Project) -> int:
    """Its length in bytes, which every new load, run or approval changes."""
    return project.ledger.stat().st_size if project.ledger.exists() else 0


def parse(line: bytes) -> Event | None:
    with suppress(ValueError):
        event = json.loads(line)
        if isinstance(event, dict) and {"event", "hash"} <= event.keys():
            return event
    return None


def read(project: Project) -> list[Event]:
    events = []
    for number, line in enumerate(lines(project), start=1):
        place = f"{project.ledger.name}, line {number}"
        if (event := parse(line)) is None:
            raise InputError(
                f"{place}: this is not an event. The file has been edited or damaged. Restore it "
                "from a backup."
            )
        require_readable(place, event.get("format_version", FORMAT_VERSION))
        events.append(event)
    return events


def append(project: Project, events: Iterable[Event], staged: Path | None = None) -> None:
    """Add the events, all or none. The caller holds `project.writing()`.

    `staged` is the file or folder of the last event, which is moved into place with it.
    """
    settle(project)
    earlier, content = read(project), lines(project)
    previous = earlier[-1]["hash"] if earlier else None
    for event in events:
        entry = {"at": datetime.now(UTC).isoformat(), "format_version": FORMAT_VERSION}
        entry |= {**event, "previous": previous}
        previous = fingerprint(entry)
        content.append(json.dumps({**entry, "hash": previous}).encode())
    draft = project.ledger.with_suffix(".new")
    try:
        draft.write_bytes(b"\n".join([*content, b""]))
        move_into_place(draft, _pending(project) if staged else project.ledger)
        if staged:
            move_into_place(staged, subject(project, entry))
    finally:
        remove(draft)
        # Readers cope with a pending ledger, and the next writer settles it.
        with suppress(OSError):
            settle(project)


def settle(project: Project) -> None:
    """Finish or drop what a writer left pending."""
    pending = _pending(project)
    if pending.exists() and _has_arrived(project, pending.read_bytes().splitlines()):
        move_into_place(pending, project.ledger)
    remove(pending)


def subject(project: Project, event: Event) -> Path:
    """The load or the run that an event is about."""
    if event["event"] == "loaded":
        return project.loads / f"{event['load']}.parquet"
    return project.results / str(event["by" if event["event"] == "superseded" else "run_id"])


def _pending(project: Project) -> Path:
    return project.ledger.with_suffix(".pending")


def _has_arrived(project: Project, pending: list[bytes]) -> bool:
    """Whether the load or the run of the pending ledger's last event is in place."""
    event = parse(pending[-1]) if pending else None
    return event is not None and subject(project, event).exists()
