"""Every claim's movements, made again from a run's stored loads. A run keeps only their sums."""

import logging
from contextlib import ExitStack
from pathlib import Path
from threading import Lock

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import connect, script, write
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.staging.build_cube import build
from runoff.warehouse.staging.ingest import stored_loads
from runoff.warehouse.staging.splitting import has_dimensions, use_segments
from runoff.warehouse.store.ledger import fingerprint
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.runs import Run

log = logging.getLogger(__name__)

_DATA_SECTIONS = ("calendar", "claims", "fx")
_DATA_KEYS = ("split", "large", "claims_made")
"""The settings of a line that decide where a claim's amounts go."""


class ClaimStore:
    """The claims of a project's runs, in a temporary folder until `close`. Threads may share it."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._folders: dict[str, Path] = {}
        self._scratch = ExitStack()
        self._building = Lock()

    def folder(self, run: Run) -> Path:
        """The folder of the run's `movements`, `positions` and `attributes`, made on first use.

        Runs of the same data share it, whatever their models and judgements.
        """
        key = data_key(run)
        if folder := self._folders.get(key):
            return folder
        with self._building:
            if key not in self._folders:
                with ExitStack() as attempt:
                    folder = attempt.enter_context(scratch_folder())
                    _rebuild(self._project, run, folder)
                    self._scratch.push(attempt.pop_all())
                self._folders[key] = folder
            return self._folders[key]

    def close(self) -> None:
        with self._building:
            self._folders.clear()
            self._scratch.close()


def data_key(run: Run) -> str:
    """A hash of all that the claims' movements depend on."""
    given = run.manifest["settings_given"]
    sections = [("", given.get("reserving", {})), *given.get("lines", {}).items()]
    return fingerprint(
        [
            run.manifest["as_of"],
            run.manifest["loads"],
            [given.get(name) for name in _DATA_SECTIONS],
            given.get("report", {}).get("currency"),
            {f"{key} {name}": it[key] for name, it in sections for key in _DATA_KEYS if key in it},
        ]
    )


def _rebuild(project: Project, run: Run, folder: Path) -> None:
    log.info("Reading the claims of run %s", run.id)
    settings = Settings.model_validate(run.manifest["settings_given"])
    loads = stored_loads(project, run.manifest["loads"])
    with connect(folder) as db:
        build(db, loads, settings, run.as_of, tests_meaning=False)
        if not has_dimensions(settings):
            db.execute("""
                create table claim_dimensions (claim bigint, dimension_values text[]);
                create macro dimension_names() as []::text[]""")
        for name in ("positions", "attributes"):
            write(db, script(__package__, name), folder / f"{name}.parquet")
        use_segments(db)
        write(db, script(__package__, "movements"), folder / "movements.parquet")
