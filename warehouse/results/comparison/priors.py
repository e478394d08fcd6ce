"""Which earlier close each line is compared with, and how the manifest records that."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from runoff.warehouse.results.comparison.earlier import Closing, Earlier
from runoff.warehouse.results.comparison.pools import Pool, booked_date, last_other_split, pools
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run


@dataclass(frozen=True)
class PriorClose:
    """The run that a line is compared with, which is None for figures booked before runoff.

    The line is "new" if that run did not have it, and "ended" if only that run has it. With a
    `pool`, what is compared is not one line with itself.
    """

    run: Run | None
    kind: Literal["continued", "new", "ended"] = "continued"
    pool: Pool | None = None

    @property
    def as_of(self) -> date:
        if self.pool:
            return self.pool.since
        assert self.run
        return self.run.as_of

    @property
    def title(self) -> str:
        return f"run {self.run.id}" if self.run else f"the figures booked at {self.as_of}"

    def opening_lines(self, name: str) -> Mapping[str, Run | None]:
        """The lines that `name` stands for at the prior date, each with its run."""
        if self.pool:
            return self.pool.opening
        return {} if self.kind == "new" else {name: self.run}

    def closing_lines(self, name: str) -> Sequence[str]:
        if self.pool:
            return self.pool.closing
        return [] if self.kind == "ended" else [name]


def priors(
    run_index: RunIndex,
    since: date | None,
    as_of: date,
    closed: Collection[str],
    present: Collection[str] | None,
) -> dict[str, PriorClose]:
    """The close that each line is compared with: its booked result at `since`.

    Without `since`, it is the line's last booked result before `as_of`. A line that the previous
    close did not have is new, and one that has left the data since has ended. A line that was
    tried then but has never had a result gets no prior.

    `closed` are the lines with a result now. `present` are all the lines in the data, or None if
    the run is of one line only.
    """
    earlier = [run for run in run_index.runs if run.as_of < as_of and since in (None, run.as_of)]
    if not earlier:
        return {}
    dates, last = {run.as_of for run in earlier}, earlier[-1]
    latest_booked = {
        line: run_index.booked[day, line] for day, line in sorted(run_index.booked) if day in dates
    }
    with_result = {line: run for line, run in latest_booked.items() if line in run.closed_lines}
    previous_lines = {line for run in earlier if run.as_of == last.as_of for line in run.lines}
    previous_lines -= {
        line for line, run in latest_booked.items() if run.as_of == last.as_of and run.lacks(line)
    }
    chosen = {}
    for line in closed:
        if line in with_result:
            chosen[line] = PriorClose(with_result[line])
        elif line not in previous_lines:
            chosen[line] = PriorClose(last, "new")
    if present is not None:
        for line in with_result.keys() & (previous_lines - set(present)):
            chosen[line] = PriorClose(with_result[line], "ended")
    return chosen


def comparisons(
    run_index: RunIndex, closing: Closing, since: date | None = None
) -> dict[str, PriorClose]:
    """What the close is compared with, by the name that the run-off has for it.

    That is each line's prior, or else the pools of its line of business: where it starts from
    figures booked before runoff, or from a close with another split.
    """
    earlier = Earlier(run_index, closing)
    line_of = {
        name: line
        for line, by_date in earlier.in_runs.items()
        for positions in by_date.values()
        for name in positions
    } | {name: level.line for name, level in closing.levels.items()}
    by_line = defaultdict[str, dict[str, PriorClose]](dict)
    for name, prior in priors(
        run_index, since, closing.as_of, closing.closed, closing.levels
    ).items():
        if line_of[name] in closing.by_line or not closing.is_rerun:
            by_line[line_of[name]][name] = prior
    for line in closing.by_line:
        by_line[line] = _of_line(earlier, line, since, by_line[line])
    return {name: prior for of_line in by_line.values() for name, prior in of_line.items()}


def _of_line(
    earlier: Earlier, line: str, since: date | None, by_name: Mapping[str, PriorClose]
) -> dict[str, PriorClose]:
    """The comparisons of one line of business. `by_name` has those that its names would give."""
    closing, closes = earlier.closing, earlier.in_runs[line]
    if day := booked_date(earlier, line, since):
        booked = pools(closing, line, day, earlier.before_runoff[line][day])
        return {pool.level.name: PriorClose(None, pool=pool) for pool in booked if pool.opening}
    day = since or max(closes, default=None)
    if day not in closes or (changed := last_other_split(earlier, line, day)) is None:
        return dict(by_name)
    if changed < day:  # A result from before the change of split has been run off already.
        return {
            name: prior
            if prior.as_of > changed
            else PriorClose(_last_run(earlier, line, day), "new")
            for name, prior in by_name.items()
            if prior.as_of > changed or name not in closes[day]
        }
    if since is None and earlier.has_ended(line, day):
        return dict(by_name)
    chosen = {}
    for pool in pools(closing, line, day, closes[day]):
        if pool.opening and pool.closing:
            chosen[pool.level.name] = PriorClose(pool.run, pool=pool)
            continue
        for name in (name for name in pool.closing if name in closing.closed):
            chosen[name] = PriorClose(_last_run(earlier, line, day), "new")
        for name in (name for name in pool.opening if closes[day][name].has_result):
            chosen[name] = PriorClose(pool.opening[name], "ended")
    return chosen


def _last_run(earlier: Earlier, line: str, day: date) -> Run:
    runs = (position.run for position in earlier.in_runs[line][day].values())
    return max(filter(None, runs), key=lambda run: run.id)


def pools_of(chosen: Mapping[str, PriorClose]) -> dict[str, Pool]:
    return {name: prior.pool for name, prior in chosen.items() if prior.pool}


def manifest_entries(chosen: Mapping[str, PriorClose]) -> dict[str, dict[str, Any]]:
    """How the manifest records the comparisons. `priors` has only lines that a run had alike."""
    entries: dict[str, dict[str, Any]] = {"priors": {}}
    for name, prior in sorted(chosen.items()):
        if prior.pool:
            entries.setdefault("pools", {})[name] = prior.pool.facts
        elif prior.run:
            entries["priors"][name] = {"run_id": prior.run.id, "kind": prior.kind}
    return entries


def stored_priors(run_index: RunIndex, run: Run) -> dict[str, PriorClose]:
    """What a stored run was compared with."""
    chosen = {
        line: PriorClose(run_index.find(prior["run_id"]), prior["kind"])
        for line, prior in run.manifest["priors"].items()
    }
    for name, facts in run.manifest.get("pools", {}).items():
        pool = Pool.from_facts(facts, run_index)
        chosen[name] = PriorClose(pool.run, pool=pool)
    return chosen
