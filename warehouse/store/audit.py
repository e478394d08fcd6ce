"""Checking every hash of a project, and entering an approval or a restored report."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.store import ledger, report_copies
from runoff.warehouse.store.project import Project, require_readable, sha256
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import DERIVED, MANIFEST, Run, login_name, versions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verification:
    """What `verify` found. The project is intact if there are no `faults`.

    Attributes:
        events: The number of unchanged events in the ledger.
        loads: The number of stored input files that the ledger records.
        runs: The number of runs that the ledger records.
        head: The last event's hash, or None if the ledger is empty. Kept outside the project, it
            proves later that nothing up to that event has changed.
        faults: A sentence for each event or file that is changed, missing or not in the ledger.
        remedies: What to do about the faults.
        redrawn: A sentence for each report or workbook that is intact, but was rendered again
            after its close.

    Examples:
        >>> import runoff
        >>> verification = runoff.verify("reserves")
        >>> verification.runs, verification.faults
        (2, ())
    """

    events: int
    loads: int
    runs: int
    head: str | None
    faults: tuple[str, ...]
    remedies: tuple[str, ...] = ()
    redrawn: tuple[str, ...] = ()


def verify(project: Project, head: str | None = None) -> Verification:
    # Listed before the ledger is read, so that a close in progress raises no false alarm.
    present = [
        *project.loads.glob("*.parquet"),
        *(path for path in project.results.glob("*") if path.is_dir()),
    ]
    events, faults = _chain(project)
    recorded = {
        ledger.subject(project, event): event
        for event in events
        if event["event"] in ("loaded", "closed")
    }
    report_faults: list[str] = []
    remedies: list[str] = []
    redrawn: list[str] = []
    for path, event in recorded.items():
        if event["event"] == "loaded":
            faults += _compare(project, path, event["sha256"])
            continue
        faults += _run_faults(project, path, event["sha256"])
        if not _compare(project, path / MANIFEST, event["sha256"]):
            redrawn += _redrawn(project, path, events)
            if damaged := _report_faults(project, path, events):
                report_faults += damaged.values()
                remedies.append(_how_to_restore(path.name))
    faults += [
        f"{_name(project, path)} is not in the ledger."
        for path in sorted(present)
        if path not in recorded and not disk.is_litter(path)
    ]
    if head is not None and head not in [event["hash"] for event in events]:
        faults.append(f"No event has the hash {head}: the ledger was cut short or written anew.")
    if faults:
        remedies = ["Restore what is named from a backup."]
    kinds = [event["event"] for event in recorded.values()]
    return Verification(
        events=len(events),
        loads=kinds.count("loaded"),
        runs=kinds.count("closed"),
        head=events[-1]["hash"] if events else None,
        faults=(*faults, *report_faults),
        remedies=tuple(remedies),
        redrawn=tuple(redrawn),
    )


def approve(project: Project, run: Run, by: str, comment: str | None) -> ledger.Event:
    """Enter who approved the run, with the hash of what they approved."""
    if not by.strip():
        raise InputError("Say who approves, with --by NAME.")
    if not run.closed_lines:
        raise InputError(f"Run {run.id} has no result to approve. Close again first.")
    with project.writing():
        events, digest = _require_sound(project, run, f"Run {run.id} cannot be approved.")
        for fault in _report_faults(project, run.folder, events).values():
            log.warning("Warning: %s %s", fault, _how_to_restore(run.id))
        if warning := own_work(run, by):
            log.warning("Warning: %s", warning)
        event = {
            "event": "approved",
            "run_id": run.id,
            "sha256": digest,
            "by": by,
            "comment": comment,
        }
        ledger.append(project, [event])
        return ledger.read(project)[-1]


def own_work(run: Run, by: str) -> str | None:
    """A warning if the approver made the run, to judge by the name given or by the login."""
    maker = (run.created_by or "").casefold()
    if not maker:
        return None
    if by.strip().casefold() == maker:
        return f"{run.created_by} made run {run.id}, so this approval is no second person's check."
    if (login_name() or "").casefold() == maker:
        return (
            f"Run {run.id} was made under this same login, {run.created_by}. Unless {by.strip()} "
            "is someone else, this approval is no second person's check."
        )
    return None


def warn_of_unbooked_results(run_index: RunIndex, approved_run: Run) -> None:
    """Warn of each line at the run's date whose latest result is not booked, or not approved."""
    approved_ids, booked = {event["run_id"] for event in run_index.approvals}, run_index.booked
    for (day, line), latest in sorted(run_index.current.items(), key=lambda item: item[0]):
        if day != approved_run.as_of or line not in latest.closed_lines:
            continue
        if booked[day, line] is not latest:
            log.warning(
                "Warning: %s is booked from run %s, and not from the later %s.",
                line,
                booked[day, line].id,
                latest.id,
            )
        elif latest.id not in approved_ids:
            log.warning("Warning: %s is from run %s, which is not approved.", line, latest.id)


def restore(project: Project, run: Run, rendered: Mapping[str, bytes]) -> None:
    """Replace a run's changed or missing page and workbook, and enter that in the ledger.

    The replacement is the copy in reports/ if that is unedited, and otherwise the one in
    `rendered`. The manifest stays as it was approved. The event records the hashes of the file
    that was found and of its replacement, and where the former is kept.
    """
    with project.writing() as scratch:
        events, digest = _require_sound(project, run, f"The report of {run.id} cannot be restored.")
        damaged, copies = (
            _report_faults(project, run.folder, events),
            report_copies.folder_of(project, run.id),
        )
        if not damaged:
            log.info("The report of run %s needs no restoring.", run.id)
            return
        for name in damaged:
            is_untouched = not _compare(project, copies / name, run.manifest["outputs"][name])
            (scratch / name).write_bytes(
                (copies / name).read_bytes() if is_untouched else rendered[name]
            )
        # The event comes last. A file that a crash leaves without one is only named again.
        for name in damaged:
            target = run.folder / name
            event = {
                "event": "restored",
                "run_id": run.id,
                "sha256": digest,
                "file": name,
                "file_sha256": sha256(scratch / name),
                "found_sha256": None,
                "kept_as": None,
                "runoff": versions()["runoff"],
            }
            if target.is_file():
                kept = report_copies.set_aside(target, copies, "edited")
                event |= {"found_sha256": sha256(kept), "kept_as": _name(project, kept)}
                log.info("The changed %s is kept as %s", name, kept)
            disk.move_into_place(scratch / name, target)
            ledger.append(project, [event])
            log.info("Restored %s, and entered that in the ledger.", _name(project, target))


def _require_sound(project: Project, run: Run, refusal: str) -> tuple[list[ledger.Event], str]:
    """The ledger's events and the manifest's hash, if those and the run's tables are unchanged."""
    events, faults = _chain(project)
    closed = [event for event in events if event["event"] == "closed" and event["run_id"] == run.id]
    digest = closed[-1]["sha256"] if closed else "none"
    if faults := [*faults, *_run_faults(project, run.folder, digest)]:
        raise InputError(f"{refusal} {faults[0]} Run: runoff verify")
    return events, digest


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
    """The faults of a run's manifest and tables. `digest` is the manifest's hash in the ledger."""
    if faults := _compare(project, folder / MANIFEST, digest):
        yield from faults
        return
    outputs = _outputs(folder)
    for name, stated in outputs.items():
        if name not in DERIVED and not disk.is_litter(folder / name):
            yield from _compare(project, folder / name, stated)
    for path in sorted(folder.glob("*.parquet")):
        if path.name not in outputs and not disk.is_litter(path):
            yield f"{_name(project, path)} is not in its run's manifest."


def _report_faults(project: Project, folder: Path, events: list[ledger.Event]) -> dict[str, str]:
    """The faults of a run's page and workbook, by file name.

    A file is intact if it has the hash that the close or a restoration recorded.
    """
    faults = {}
    for name, stated in _outputs(folder).items():
        if name in DERIVED:
            restored = [event["file_sha256"] for event in _restorations(folder / name, events)]
            for fault in _compare(project, folder / name, stated, *restored):
                faults[name] = fault
    return faults


def _redrawn(project: Project, folder: Path, events: list[ledger.Event]) -> Iterator[str]:
    for name, stated in _outputs(folder).items():
        path = folder / name
        days = {event["file_sha256"]: event["at"][:10] for event in _restorations(path, events)}
        days.pop(stated, None)
        if name in DERIVED and days and path.is_file() and (day := days.get(sha256(path))):
            yield f"{_name(project, path)} is not the close's own: it was rendered again on {day}."


def _restorations(path: Path, events: list[ledger.Event]) -> list[ledger.Event]:
    return [
        event
        for event in events
        if event["event"] == "restored"
        and (event["run_id"], event["file"]) == (path.parent.name, path.name)
    ]


def _how_to_restore(run_id: str) -> str:
    return (
        "No figure rests on the page or the workbook. To restore them, and keep what was edited, "
        f"run: runoff report {run_id} --restore"
    )


def _outputs(folder: Path) -> dict[str, str]:
    outputs: dict[str, str] = json.loads((folder / MANIFEST).read_bytes())["outputs"]
    return outputs


def _compare(project: Project, path: Path, *digests: str) -> list[str]:
    if not path.is_file():
        return [f"{_name(project, path)} is missing."]
    return [] if sha256(path) in digests else [f"{_name(project, path)} has been changed."]


def _name(project: Project, path: Path) -> str:
    return path.relative_to(project.root).as_posix()
