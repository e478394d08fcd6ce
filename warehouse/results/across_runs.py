"""Tables across the stored runs: their list, the history of the estimates, and a run-off."""

import logging
from collections.abc import Set
from datetime import date

import pandas as pd

from runoff.models.core.periods import Calendar, parse_label, parse_span
from runoff.warehouse.db import script
from runoff.warehouse.errors import InputError
from runoff.warehouse.results.comparison import history, prior_warnings
from runoff.warehouse.results.comparison.earlier import Closing
from runoff.warehouse.results.comparison.priors import PriorClose, comparisons, stored_priors
from runoff.warehouse.results.method_change import effects_since
from runoff.warehouse.results.run_off import analyse
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.results.tree import segments_among
from runoff.warehouse.staging.splitting import choose_lines
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.query import query
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

log = logging.getLogger(__name__)

type Priors = dict[str, PriorClose]


def list_runs(project: Project) -> pd.DataFrame:
    """A row for each run, with the total of its selected reserves."""
    text = """select runs.*, reserve from runs left join (
        select run_id, sum(reserve order by line) as reserve from totals where selected group by 1
    ) using (run_id) order by as_of, run_id"""
    frame: pd.DataFrame = query(project, text).to_pandas()
    return frame


def estimate_history(project: Project, line: str | None, origin: str | None) -> pd.DataFrame:
    """Every selected ultimate, of one line or all, for the origins within the period `origin`."""
    run_index = RunIndex.of(project)
    year_end = run_index.find(None).calendar.year_end
    estimates = query(project, script(__package__, "history"))
    frame: pd.DataFrame = history.completed(run_index, estimates).to_pandas()
    if line is not None:
        segments = segments_among(set(frame["line"]), run_index.runs)
        frame = frame[frame["line"].isin(choose_lines(line, set(frame["line"]), segments))]
    if origin is not None:
        frame = _origins_within(frame, origin, year_end)
    return frame.reset_index(drop=True)


def _origins_within(frame: pd.DataFrame, period: str, year_end: int) -> pd.DataFrame:
    try:
        span = parse_span(str(period), year_end)
    except ValueError as error:
        raise InputError(str(error)) from None

    def lies_inside(label: str) -> bool:
        start, months = parse_label(label, year_end) or (-1, 1)
        return start in span and start + months - 1 in span

    inside = frame["origin"].map(lies_inside)
    if not inside.any():
        raise InputError(
            f"No origin lies in {period}: they run from {frame['origin'].min()} to "
            f"{frame['origin'].max()}."
        )
    return frame[inside]


def run_off_table(
    run_index: RunIndex, run_or_date: str | None, since: str | None, by_origin: bool
) -> pd.DataFrame:
    """The run-off of one run, or of each line's current result at a date.

    After a rerun of one line, the results at a date come from several runs. Without `since` the
    stored run-off is read; with it, the run-off is worked out again from that earlier close.
    """
    closing = run_index.find(run_or_date)
    if run_or_date == closing.id:
        run_by_line = dict.fromkeys([*closing.closed_lines, *closing.ended_lines], closing)
    else:
        run_by_line = {
            line: run for (day, line), run in run_index.current.items() if day == closing.as_of
        }
    table_name = "run_off" if by_origin else "run_off_totals"
    runs = list({run.id: run for run in run_by_line.values()}.values())
    booked_dates = {
        str(day)
        for run in runs
        for day in TableCache().table(run, "booked_figures")["valuation_date"].to_pylist()
    }
    frames, compared = [], set[str]()
    for run in runs:
        rows, priors = _run_off_rows(run_index, run, since, table_name, booked_dates)
        # Leave out what rests on a line whose result comes from another run.
        lines = {name: priors[name].closing_lines(name) or [name] for name in set(rows["line"])}
        of_run = [n for n in lines if all(run_by_line.get(line, run) is run for line in lines[n])]
        frames.append(rows[rows["line"].isin(of_run)])
        compared.update(line for name in of_run for line in lines[name])
    if not any(len(frame) for frame in frames):
        raise InputError(
            f"Run {closing.id} has no earlier close to be compared with. See close --replay-from, "
            "or give the figures booked before runoff under [booked]."
        )
    frame = pd.concat(frames).sort_values("line", kind="stable", ignore_index=True)
    expected = {*closing.lines, *(line for line, run in run_by_line.items() if line in run.lines)}
    if missing := sorted(expected - compared):
        log.warning(
            "Warning: the run-off leaves out %s, for want of a reserve at one of the two dates.",
            ", ".join(missing),
        )
    return frame


def _run_off_rows(
    run_index: RunIndex, run: Run, since: str | None, table_name: str, booked_dates: Set[str]
) -> tuple[pd.DataFrame, Priors]:
    rows: pd.DataFrame
    if since is None:
        rows = TableCache().table(run, table_name).to_pandas()
        rows = rows.fillna({"exchange": 0.0, "exchange_on_paid": 0.0})  # Older releases had none.
        return rows, _complete(stored_priors(run_index, run))
    priors = _prior_closes(run_index, run, since, booked_dates)
    base_models = {line: run.base_model(line) for line in run.lines}
    effects = {name: effects_since(run_index, run, name, prior) for name, prior in priors.items()}
    tables = analyse(run.folder, run.id, run.as_of, priors, base_models, effects)
    rows = tables[table_name].to_pandas()
    # A release that did not measure a change of method has left it in the re-estimation.
    return rows if run.has("method_effects") else rows.assign(method=float("nan")), priors


def _prior_closes(run_index: RunIndex, run: Run, since: str, booked_dates: Set[str]) -> Priors:
    """What each line is compared with. `since` is "year-end", a date or a run."""
    if since == "year-end":
        years = Calendar(12, run.calendar.year_end)
        since = years.end(years.period(run.as_of) - 1).isoformat()
    if since in booked_dates:
        day = date.fromisoformat(since)
    else:
        prior = run_index.find(since)
        if (day := prior.as_of) >= run.as_of:
            raise InputError(
                f"Run {prior.id} is not of an earlier date than {run.id}. Name one that is."
            )
        if since == prior.id:  # A run that is named counts as if it were the booked one.
            run_index = RunIndex(run_index.runs, [*run_index.approvals, {"run_id": prior.id}])
    priors = comparisons(run_index, Closing.of(run, TableCache()), day)
    if problems := list(prior_warnings.incomparable(priors, run.calendar).values()):
        raise InputError(problems[0])
    return _complete(priors)


def _complete(priors: Priors) -> Priors:
    """Leave out, with a warning, each pool of which a line has no result."""
    for warning in (incomplete := prior_warnings.incomplete(priors)).values():
        log.warning("Warning: %s", warning)
    return {name: prior for name, prior in priors.items() if name not in incomplete}
