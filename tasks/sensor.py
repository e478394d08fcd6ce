"""The file sensor: has a period's extract come? It takes no lock and stores nothing."""

import time
from dataclasses import dataclass
from datetime import date

from runoff.tasks.step import step
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.disk import Stamp
from runoff.warehouse.errors import InputError
from runoff.warehouse.full_disk import DiskFullError
from runoff.warehouse.staging import inbox_dates, ingest
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project


@dataclass(frozen=True)
class ExtractStatus:
    lines: frozenset[str] = frozenset()
    """The lines whose extract has come."""
    problem: str | None = None
    """Why the close should wait, if it should."""


@step("Look for the extract", run_name="Look for the extract at {as_of}")
def look_for_extract(project: Project, settings: Settings, as_of: date) -> ExtractStatus:
    try:
        before = _stamps(project, settings)
        time.sleep(settings.schedule.quiet_seconds)
        lines_by_date = inbox_dates.lines_by_date(project, settings)
        after = _stamps(project, settings)
    except (InputError, DiskFullError) as error:  # Half a file reads as a bad one.
        return ExtractStatus(problem=str(error))
    except OSError as error:  # Windows lets nobody read a file that is being copied.
        return ExtractStatus(
            problem=f"The inbox cannot be read: {error}. Check that it is complete."
        )
    if changed := sorted({file.path.name for file in before ^ after}):
        return ExtractStatus(problem=f"{changed[0]} is still being written. Let it finish.")
    if as_of not in lines_by_date:
        return ExtractStatus(
            problem=f"There is no extract valued at {as_of}; the latest in the inbox is at "
            f"{max(lines_by_date, default='no date')}. Add it."
        )
    missing = ", ".join(
        sorted(_lines_before(project, settings, lines_by_date, as_of) - lines_by_date[as_of])
    )
    problem = f"The extract at {as_of} has no rows of {missing}, as the one before had. Add them."
    return ExtractStatus(frozenset(lines_by_date[as_of]), problem if missing else None)


def _lines_before(
    project: Project, settings: Settings, lines_by_date: dict[date, set[str]], as_of: date
) -> set[str]:
    """The lines of the last extract before `as_of`, or of the last close if the inbox has none."""
    if ends := [day for day in lines_by_date if day < as_of and settings.periods.is_end(day)]:
        return lines_by_date[max(ends)]
    earlier = [run for run in runs.stored(project) if run.as_of < as_of]
    return {line for run in earlier if run.as_of == earlier[-1].as_of for line in run.whole_lines}


def _stamps(project: Project, settings: Settings) -> set[Stamp]:
    return {Stamp.of(path) for path, _, _ in ingest.inbox_files(project, settings)}
