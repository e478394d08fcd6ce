"""Checking every hash of a project, and entering an approval."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from runoff.warehouse import ledger
from runoff.warehouse.errors import InputError
from runoff.warehouse.project import Project, require_readable, sha256
from runoff.warehouse.runs import MANIFEST, Run


@dataclass(frozen=True)
class Verification:
    events: int
    loads: int
    runs: int
    head: str | None
    """The last event's hash. Kept elsewhere, it proves later that nothing before it has changed."""
    faults: tuple[str, ...]


def verify(project: Project, head: str | None = None) -> Verification:
    # Listed before the ledger is read, so that a close in progress raises no false alarm.
    present = [
        *project.loads.glob("*.parquet"),
        *(p for p in project.results.glob("*") if p.is_dir()),
    ]
    events, faults = _chain(project)
    vouched = {ledger.subject(project, e): e for e in events if e["event"] in ("loaded", "closed")}
    for path, event in vouched.items():
        if event["event"] == "loaded":
            faults += _compare(project, path, event["sha256"])
        else:
            faults += _run_faults(project, path, event["sha256"])
    faults += [
        f"{_name(project, path)} is not in the ledger."
        for path in sorted(present)
        if path not in vouched
    ]
    if head is not None and head not in [event["hash"] for event in events]:
        faults.append(f"No event has the hash {head}: the ledger was cut short or written anew.")
    kinds = [event["event"] for event in vouched.values()]
    last = events[-1]["hash"] if events else None
    return Verification(
        len(events), kinds.count("loaded"), kinds.count("closed"), last, tuple(faults)
    )


def approve(project: Project, run: Run, by: str, comment: str | None) -> ledger.Event:
    """Enter who approved the run, with the hash of what they approved."""
    if not by.strip():
        raise InputError("Say who approves, with --by NAME.")
    if not run.closed_lines:
        raise InputError(f"Run {run.id} has no result to approve. Close again first.")
    with project.writing():
        events, faults = _chain(project)
        closed = [e for e in events if e["event"] == "closed" and e["run_id"] == run.id]
        digest = closed[-1]["sha256"] if closed else "none"
        if faults := [*faults, *_run_faults(project, run.folder, digest)]:
            raise InputError(f"Run {run.id} cannot be approved. {faults[0]} Run: runoff verify")
        event = {
            "event": "approved",
            "run_id": run.id,
            "sha256": digest,
            "by": by,
            "comment": comment,
        }
        ledger.append(project, [event])
        return ledger.read(project)[-1]


def _chain(project: Project) -> tuple[list[ledger.Event], list[str]]:
    """The events that are as they were written, and the faults of the others."""
    events, faults, previous = [], [], None
    for number, line in enumerate(ledger.lines(project), start=1):
        place, event = f"{project.ledger.name}, line {number}", ledger.parse(line)
        if (
            event is None
            or ledger.fingerprint({k: v for k, v in event.items() if k != "hash"}) != event["hash"]
        ):
            faults.append(f"{place} has been changed.")
        else:
            require_readable(place, event["format_version"])
            events.append(event)
            if event["previous"] != previous and previous != "unknown":
                faults.append(
                    f"{place} does not follow the line before: one was removed, moved or rewritten."
                )
        previous = event["hash"] if event else "unknown"
    return events, faults


def _run_faults(project: Project, folder: Path, digest: str) -> Iterator[str]:
    if faults := _compare(project, folder / MANIFEST, digest):
        yield from faults
        return
    outputs = json.loads((folder / MANIFEST).read_bytes())["outputs"]
    for name, stated in outputs.items():
        yield from _compare(project, folder / name, stated)
    for path in sorted(folder.glob("*.parquet")):
        if path.name not in outputs:
            yield f"{_name(project, path)} is not in its run's manifest."


def _compare(project: Project, path: Path, digest: str) -> list[str]:
    if not path.is_file():
        return [f"{_name(project, path)} is missing."]
    return [] if sha256(path) == digest else [f"{_name(project, path)} has been changed."]


def _name(project: Project, path: Path) -> str:
    return path.relative_to(project.root).as_posix()
