"""The backtest of a project: its own models on its own history."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.models.core.periods import month_of
from runoff.reports.ranking import rank
from runoff.warehouse.config.base import configured
from runoff.warehouse.config.settings import Settings, read_settings
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.errors import InputError
from runoff.warehouse.staging.inbox_dates import lines_by_date
from runoff.warehouse.staging.valuation_dates import as_date, valuation_date
from runoff.warehouse.store.project import Project

MOST_DATES = 6
_FIGURES = ["reserve", "expected_paid", "actual_paid", "result", "percentile"]


@dataclass(frozen=True, eq=False)
class Ranking:
    scores: pd.DataFrame
    """A row per line, model and earlier date."""
    summary: pd.DataFrame
    """A row per line and model, the best first."""


def backtest_project(
    project: str | Path = ".",
    since: date | str | None = None,
    models: Sequence[str] | None = None,
    *,
    workers: int | None = None,
) -> Ranking:
    """Rank each line's models, or else `models`, by how well they foresaw the payments made since.

    The dates are a year apart, from `since` on; by default the later half, and at most six.
    """
    from runoff.tasks.project_backtest import trials

    opened = Project.open(project)
    settings = _with_models(read_settings(opened.settings_file), models)
    if workers is not None and workers < 1:
        raise InputError("There must be at least one worker.")
    dates = _dates(set(lines_by_date(opened, settings)), settings, as_date(since))
    with scratch_folder() as scratch:
        rows = trials(opened, settings, dates, scratch, workers)
    if not rows:
        raise InputError("No line has payments both at the latest date and at an earlier one.")
    columns = ["line", "model", "measure", "as_of", *_FIGURES, "refusal"]
    scores = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_FIGURES, float))
    return Ranking(scores, rank(scores))


def _with_models(settings: Settings, models: Sequence[str] | None) -> Settings:
    if not models:
        return settings
    for name in models:
        configured(name, {}, None, 0)
    named = {"models": list(models), "select": models[0]}
    lines = {line: own.model_copy(update=named) for line, own in settings.lines.items()}
    return settings.model_copy(
        update={"reserving": settings.reserving.model_copy(update=named), "lines": lines}
    )


def _dates(held: set[date], settings: Settings, since: date | None) -> list[date]:
    """The earlier dates, and then the latest."""
    last = valuation_date(held, settings.periods, None)
    ends = sorted(day for day in held if day < last and settings.periods.is_end(day))
    month = month_of(since if since in ends and since else last)
    earlier = [day for day in ends if (month - month_of(day)) % 12 == 0] or ends
    earlier = (
        [day for day in earlier if day >= since]
        if since
        else earlier[(len(earlier) - 1) // 2 :][-MOST_DATES:]
    )
    if not earlier:
        raise InputError(
            f"There is no extract {f'from {since} on ' if since else ''}before the latest, at "
            f"{last}. Add earlier ones."
        )
    return [*earlier, last]
