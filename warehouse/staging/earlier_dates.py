"""The earlier valuation dates at which a replay closes, and at which a project is backtested."""

from datetime import date

from runoff.models.core.periods import month_of
from runoff.warehouse.config.settings import Settings, read_settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.inbox_dates import lines_by_date
from runoff.warehouse.staging.valuation_dates import valuation_date
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex

MOST_BACKTEST_DATES = 6


def replay_dates(project: Project, first: date, as_of: date | None) -> list[date]:
    """The inbox's period ends from `first` on, before the close at `as_of`, that have no result."""
    settings = read_settings(project.settings_file)
    dates = set(lines_by_date(project, settings))
    last = valuation_date(dates, settings.periods, as_of)
    if first > last:
        raise InputError(f"The replay would start after the close at {last}. Give an earlier date.")
    dates -= {run.as_of for run in RunIndex.of(project).runs if run.closed_lines}
    return sorted(day for day in dates if first <= day < last and settings.periods.is_end(day))


def backtest_dates(project: Project, settings: Settings, since: date | None) -> list[date]:
    """The dates at which to fit, followed by the latest date, which gives the outcome.

    They are a year apart: in the month of `since` if that is a period end in the inbox, and
    otherwise in the month of the latest date. If there are none such, every period end counts.
    Without `since`, the later half of them is taken, and at most `MOST_BACKTEST_DATES`.
    """
    available = set(lines_by_date(project, settings))
    last = valuation_date(available, settings.periods, None)
    ends = sorted(day for day in available if day < last and settings.periods.is_end(day))
    month = month_of(since if since and since in ends else last)
    earlier = [day for day in ends if (month - month_of(day)) % 12 == 0] or ends
    if since:
        earlier = [day for day in earlier if day >= since]
    else:
        earlier = earlier[(len(earlier) - 1) // 2 :][-MOST_BACKTEST_DATES:]
    if not earlier:
        raise InputError(
            f"There is no extract {f'from {since} on ' if since else ''}before the latest, at "
            f"{last}. Add earlier ones."
        )
    return [*earlier, last]
