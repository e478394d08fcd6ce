"""The project's events, one JSON object a line, each chained to the one before by its hash."""

import hashlib
import json
import os
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from runoff.warehouse.errors import InputError
from runoff.warehouse.project import Project

type Event = dict[str, Any]


def fingerprint(value: object) -> str:
    """The SHA-256 of a value's JSON, with sorted keys and no spaces."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def read(project: Project) -> list[Event]:
    if not project.ledger.exists():
        return []
    events = []
    for number, line in enumerate(project.ledger.read_bytes().splitlines(), start=1):
        try:
            event = json.loads(line)
        except ValueError:
            event = None
        if not isinstance(event, dict) or not {"event", "hash"} <= event.keys():
            raise InputError(
                f"{project.ledger.name}, line {number}: this is not an event. The file has been "
                "edited or damaged. Restore it from a backup."
            )
        events.append(event)
    return events


def append(project: Project, events: Iterable[Event]) -> None:
    """Add the events, all or none. The caller holds `project.writing()`."""
    earlier = read(project)
    previous = earlier[-1]["hash"] if earlier else None
    lines = []
    for event in events:
        entry = {"at": datetime.now(UTC).isoformat(), **event, "previous": previous}
        previous = fingerprint(entry)
        lines.append(json.dumps({**entry, "hash": previous}).encode())
    if not lines:
        return
    kept = project.ledger.read_bytes().splitlines() if earlier else []
    staged = project.ledger.with_suffix(".new")
    with staged.open("wb") as file:
        file.write(b"\n".join([*kept, *lines, b""]))
        file.flush()
        os.fsync(file.fileno())
    staged.replace(project.ledger)
