"""Every claim's movements, made again from a run's stored loads. A run keeps only their sums."""

import logging
from pathlib import Path
from threading import Lock

from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import connect, script, write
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
    """The claims of a project's runs, kept in a temporary folder. Threads may share it."""

    def __init__(self, project: Project, scratch: Path) -> None:
        self._project, self._scratch = project, scratch
        self._built: set[Path] = set()
        self._building = Lock()

    def folder(self, run: Run) -> Path:
        """The folder of the run's `movements`, `positions` and `attributes`, made on first use.

        Runs of the same data share it, whatever their models and judgements.
        """
        folder = self._scratch / f"claims-{data_key(run)[:24]}"
        if folder not in self._built:
            with self._building:
                if folder not in self._built:
                    folder.mkdir(exist_ok=True)
                    _rebuild(self._project, run, folder)
                    self._built.add(folder)
        return folder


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
