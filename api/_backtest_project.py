"""The backtest of a project: its own models on its own history."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from runoff.models.diagnostics.ranking import rank
from runoff.tasks.backtest import require_workers
from runoff.warehouse import progress
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.disk import scratch_folder
from runoff.warehouse.staging.earlier_dates import backtest_dates
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.store.project import Project


@dataclass(frozen=True, eq=False)
class Ranking:
    """The result of `backtest_project`.

    Attributes:
        scores: A row for each line, model and earlier date: the `reserve` then, `expected_paid`
            and `actual_paid` since, and the run-off `result` with its `percentile`. A refused or
            doubtful fit has its reason in `refusal`, and no figures.
        summary: A row for each line and model, the best first. `rank` goes by `error`, the absolute
            difference between expected and actual payments in percent of the actual ones. `bias`
            is the same with its sign.
        crashes: The number of fits that failed through a fault in runoff. They count as refused.

    Examples:
        >>> import runoff
        >>> ranking = runoff.backtest_project("reserves", since="2023-12-31", workers=1)
        >>> ranking.scores[["line", "model", "expected_paid", "actual_paid"]].round()
            line model  expected_paid  actual_paid
        0  motor  mack          617.0        660.0
    """

    scores: pd.DataFrame
    summary: pd.DataFrame
    crashes: int


@progress.tracking()
def backtest_project(
    project: str | Path = ".",
    since: date | str | None = None,
    models: Sequence[str] | None = None,
    *,
    workers: int | None = None,
) -> Ranking:
    """Rank each line's models by how well they predicted the payments made since earlier dates.

    Each model is fitted as a close would have fitted it, with the data and the judgements of that
    date. The data come from the inbox, and nothing is stored.

    Args:
        project: The project's folder.
        since: The first of the dates, which are a year apart. By default they are the later half
            of the available dates, and at most six.
        models: The models to compare. By default, those in each line's settings.
        workers: The number of processes. By default, one for each core.

    Returns:
        The scores at each date, and the ranking. A fit that is refused or that crashes does not
        stop the others.

    Raises:
        InputError: The inbox or the settings cannot be read, a model is unknown, or there is no
            earlier date with payments.

    Examples:
        >>> import runoff
        >>> ranking = runoff.backtest_project("reserves", "2022-12-31", ["mack"], workers=1)
        >>> ranking.summary[["line", "rank", "model", "dates"]]
            line  rank model  dates
        0  motor     1  mack      2
    """
    from runoff.tasks.project_backtest import score_project, with_models

    opened = Project.open(project)
    settings = with_models(read_settings(opened.settings_file), models)
    require_workers(workers)
    dates = backtest_dates(opened, settings, as_date(since))
    with scratch_folder() as scratch:
        scores, crashes = score_project(opened, settings, dates, scratch, workers)
    return Ranking(scores, rank(scores), crashes)
