"""What a review starts from: the latest run, and runoff.toml as it was read."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

from runoff.reports.report_data import ReportData
from runoff.warehouse.config.basis import Basis
from runoff.warehouse.config.edits import Document
from runoff.warehouse.config.origin_basis import BasisSettings
from runoff.warehouse.config.settings import Settings, read_document, settings_of
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import line_of
from runoff.warehouse.store import ledger
from runoff.warehouse.store.editions import EDITION, edition_of
from runoff.warehouse.store.project import SETTINGS_FILE, Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run, versions

_OF_DATA = ("calendar", "claims", "triangles", "exposure", "index", "fx")
_OF_A_LINES_DATA = ("split", "large", "claims_made", *BasisSettings.model_fields)


@dataclass(frozen=True, eq=False)
class Opening:
    report: ReportData
    content: bytes
    """The bytes of runoff.toml."""
    document: Document
    ledger_size: int

    @classmethod
    def of(cls, project: Project) -> Self:
        """Raises an `InputError` if the run's data are no longer those of the settings."""
        ledger_size = ledger.size(project)
        report = ReportData.of(project, RunIndex.of(project).find(None))
        content = project.settings_file.read_bytes()
        opening = cls(report, content, read_document(content, SETTINGS_FILE), ledger_size)
        if changed := next(opening._changes_of_data(), None):
            raise InputError(
                f"runoff.toml has changed since run {report.run.id} in {changed}, which shapes the "
                f"data. Close again first: runoff close --as-of {report.run.as_of}"
            )
        return opening

    @property
    def as_of(self) -> date:
        return self.report.run.as_of

    @property
    def prior_date(self) -> date:
        """The period end before the valuation date."""
        calendar = self.report.run.calendar
        return calendar.end(calendar.period(self.as_of) - 1)

    @cached_property
    def runs(self) -> dict[str, Run]:
        """The lines and segments that have data, each with the last run that tried it."""
        portfolio = self.report.portfolio
        return {
            line: run
            for line, run in portfolio.attempts.items()
            if len(portfolio.of_line(run, "periods", line))
        }

    @property
    def is_of_another_release(self) -> bool:
        return any(
            edition_of(run.manifest) != EDITION
            or run.manifest["versions"]["runoff"] != versions()["runoff"]
            for run in self.runs.values()
        )

    def settings(self, document: Document) -> Settings:
        return settings_of(document, SETTINGS_FILE).with_segments(self.report.portfolio.segments)

    def _changes_of_data(self) -> Iterator[str]:
        """The settings that the stored cubes cannot follow."""
        now, by_run = self.settings(self.document), dict[str, Settings]()
        for line, run in self.runs.items():
            if run.id not in by_run:
                then = by_run[run.id] = self.settings(run.manifest["settings_given"])
                yield from (f"[{it}]" for it in _OF_DATA if getattr(now, it) != getattr(then, it))
            before, after = by_run[run.id].of_line(line), now.of_line(line)
            name = line_of(line, now.segments)
            for key in _OF_A_LINES_DATA:
                if getattr(before, key) != getattr(after, key):
                    yield f"the {key} of {name}"
            excluded = (Basis.at(it, (), self.as_of).excluded_claims for it in (after, before))
            if not set(next(excluded)) <= set(next(excluded)):
                yield f"the excluded claims of {name}"
