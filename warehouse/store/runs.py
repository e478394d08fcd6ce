"""Stored runs: how one is published, and how they are found again."""

import getpass
import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from runoff.models.core.periods import Calendar
from runoff.warehouse.disk import is_litter
from runoff.warehouse.errors import InputError
from runoff.warehouse.rows import grouped
from runoff.warehouse.segments import Segment, Segments, line_of
from runoff.warehouse.store import ledger
from runoff.warehouse.store.editions import EDITION
from runoff.warehouse.store.project import Project, require_readable, sha256
from runoff.warehouse.store.schemas import FORMAT_VERSION

MANIFEST = "manifest.json"
DERIVED = ("report.html", "report.xlsx")
"""The files of a run that are rendered from its tables, and on which no figure rests."""
_LIBRARIES = (
    "runoff arviz duckdb great-expectations numba numpy nutpie pandas prefect pyarrow pymc "
    "pytensor scipy"
)


@dataclass(frozen=True)
class Run:
    folder: Path
    manifest: Mapping[str, Any]
    is_draft: bool = False
    """Whether it is still being made, so that its files have no hashes yet."""

    @property
    def id(self) -> str:
        return str(self.manifest["run_id"])

    @property
    def as_of(self) -> date:
        return date.fromisoformat(self.manifest["as_of"])

    @property
    def created_by(self) -> str | None:
        """The login name under which it was made. Earlier releases did not record it."""
        return self.manifest.get("created_by")

    @property
    def calendar(self) -> Calendar:
        return Calendar(**self.manifest["settings"]["calendar"])

    @property
    def lines(self) -> list[str]:
        return list(self.manifest["lines"])

    @cached_property
    def segments(self) -> Segments:
        """Those of `lines` that are segments."""
        stored = self.manifest.get("segments", {})
        return {name: Segment(**facts) for name, facts in stored.items()}

    @cached_property
    def whole_lines(self) -> dict[str, list[str]]:
        """Each line of business with its segments, or with itself if it is not split."""
        return grouped(self.lines, lambda name: line_of(name, self.segments))

    @cached_property
    def closed_lines(self) -> list[str]:
        """The lines that have a selected result."""
        return [line for line, entry in self.manifest["lines"].items() if entry["selected"]]

    @property
    def ended_lines(self) -> list[str]:
        """The lines that the previous close had, and that are no longer in the data."""
        return [line for line, prior in self.manifest["priors"].items() if prior["kind"] == "ended"]

    def lacks(self, line: str) -> bool:
        """Whether its data had no such line. A rerun tells only of its own line's segments."""
        is_in_scope = self.manifest["line"] is None or line in self.manifest.get("replaces", ())
        return is_in_scope and line not in self.manifest["lines"]

    def base_model(self, line: str) -> str | None:
        """The model that the line's settings selected, such as neuhaus:incurred."""
        name: str | None = self.manifest["lines"].get(line, {}).get("base_model")
        return name

    def table(self, name: str) -> Path:
        return self.folder / f"{name}.parquet"

    def has(self, name: str) -> bool:
        """Whether the release that made it wrote this table."""
        path = self.table(name)
        return path.exists() if self.is_draft else path.name in self.manifest["outputs"]

    def checked_table(self, name: str) -> Path:
        """The path of a table whose hash has been checked, so that new figures may rest on it."""
        path = self.table(name)
        if self.is_draft:
            return path
        if not path.is_file() or sha256(path) != self.manifest["outputs"].get(path.name):
            raise InputError(
                f"results/{self.id}/{path.name} is missing or has been changed. Restore it from a "
                "backup."
            )
        return path


def stored(project: Project) -> list[Run]:
    """Every run, by valuation date and then in the order made."""
    runs = []
    for path in project.results.glob(f"*/{MANIFEST}"):
        if is_litter(path.parent):
            continue
        name = path.relative_to(project.root).as_posix()
        try:
            manifest = json.loads(path.read_bytes())
            written = manifest["format_version"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{name} is damaged. Restore it from a backup.") from None
        require_readable(name, written)
        if manifest["run_id"] != path.parent.name:
            raise InputError(f"{name} is a copy of run {manifest['run_id']}. Move it elsewhere.")
        runs.append(Run(path.parent, manifest))
    return sorted(runs, key=lambda run: (run.as_of, int(run.id.rpartition("_")[2])))


def next_id(project: Project, as_of: date) -> str:
    """The valuation date and a serial number that neither a folder nor the ledger has used."""
    used = {path.name for path in project.results.glob(f"{as_of}_*")}
    used |= {event["run_id"] for event in ledger.read(project) if event["event"] == "closed"}
    serials = [name.removeprefix(f"{as_of}_") for name in used]
    return (
        f"{as_of}_{max((int(serial) for serial in serials if serial.isdigit()), default=0) + 1:03}"
    )


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES.split()}
    return {"python": platform.python_version()} | libraries


def login_name() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container's user may have no name.
        return None


def draft(project: Project, staged: Path, facts: Mapping[str, Any]) -> Run:
    """A staged folder of tables as an unpublished run, with the manifest that it will have."""
    run = Run(staged, facts)
    replaced = _replaced(project, run)
    # After a change of `split`, a rerun also takes the place of the line's former segments.
    former = {
        name
        for earlier in stored(project)
        for name in earlier.lines
        if line_of(name, earlier.segments) == facts["line"] and name not in run.lines
    }
    manifest = {
        "format_version": FORMAT_VERSION,
        "edition": EDITION,
        "created_at": datetime.now(UTC).isoformat(),
        "created_by": login_name(),
        "supersedes": next(reversed(replaced), None),
        **facts,
        **({"replaces": sorted(former)} if former else {}),
        "versions": versions(),
    }
    return Run(staged, manifest, is_draft=True)


def publish(project: Project, run: Run) -> None:
    """Write a draft's manifest, and make it a run of the project."""
    files = sorted(path for path in run.folder.iterdir() if not is_litter(path))
    outputs = {path.name: sha256(path) for path in files}
    manifest = run.folder / MANIFEST
    text = json.dumps({**run.manifest, "outputs": outputs}, indent=2)
    manifest.write_text(text + "\n", encoding="utf-8")
    events: list[ledger.Event] = [
        {
            "event": "closed",
            "run_id": run.id,
            "as_of": run.as_of.isoformat(),
            "sha256": sha256(manifest),
        }
    ]
    for old, lines in _replaced(project, run).items():
        events.append({"event": "superseded", "run_id": old, "by": run.id, "lines": lines})
    ledger.append(project, events, run.folder)


def _replaced(project: Project, new: Run) -> dict[str, list[str]]:
    """The runs whose results the new one replaces, in the order made, each with those lines."""
    same_date = [run for run in stored(project) if run.as_of == new.as_of]
    run_by_line: dict[str, Run] = {}
    for run in same_date:
        run_by_line = {
            line: source for line, source in run_by_line.items() if not _resplits(run, source, line)
        } | dict.fromkeys(run.closed_lines, run)
    lines = {
        run.id: [
            line
            for line in run.closed_lines
            if run_by_line.get(line) is run
            and (line in new.closed_lines or _resplits(new, run, line))
        ]
        for run in same_date
    }
    return {run_id: replaced for run_id, replaced in lines.items() if replaced}


def _resplits(new: Run, old: Run, name: str) -> bool:
    """Whether `new` has the line of one of the results of `old` only under other names."""
    return name not in new.whole_lines.get(line_of(name, old.segments), [name])
