"""The lines' results at a run's date, as they stood once that run was made, and their sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pyarrow.compute as pc
import pyarrow.parquet as pq

from runoff.models.base.model import derive_seed
from runoff.models.valuation.aggregation import (
    Distribution,
    ReserveUncertainty,
    uncertainty_of_sum,
)
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import Row, add
from runoff.warehouse.segments import Segments
from runoff.warehouse.store.line_rows import by_line
from runoff.warehouse.store.project import Project
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run
from runoff.warehouse.store.schemas import NET_RANGE, QUANTILES, SUMS

RESERVED = pc.field("selected") & pc.field("reserve").is_valid()
"""The rows of a selected result that has a reserve."""
STOPS = ~pc.field("passed") & (pc.field("severity") == "error")
"""The rows of `checks` that stop their line."""


@dataclass(frozen=True, eq=False)
class Portfolio(TableCache):
    run: Run
    run_index: RunIndex
    """The index as it stood when `run` had just been made."""

    @classmethod
    def of(cls, project: Project, run: Run) -> Self:
        return cls(run, RunIndex.after(project, run))

    @cached_property
    def settings(self) -> Settings:
        given = Settings.model_validate(self.run.manifest["settings_given"])
        return given.with_segments(self.segments)

    @cached_property
    def segments(self) -> Segments:
        """Those of `attempts` that are segments."""
        tried = self.attempts.items()
        return {name: run.segments[name] for name, run in tried if name in run.segments}

    @cached_property
    def run_by_line(self) -> dict[str, Run]:
        """The run of each line's current result."""
        current = self.run_index.current.items()
        at_date = {line: run for (day, line), run in current if day == self.run.as_of}
        return {
            line: at_date[line] for line in sorted(at_date) if line in at_date[line].closed_lines
        }

    @cached_property
    def current_runs(self) -> list[Run]:
        """The runs of `run_by_line`, each once."""
        return list({run.id: run for run in self.run_by_line.values()}.values())

    @cached_property
    def attempts(self) -> dict[str, Run]:
        """The last run that tried each line. Where it failed, an earlier one may hold a result."""
        tried: dict[str, Run] = {}
        for run in self.run_index.runs:
            if run.as_of != self.run.as_of:
                continue
            tried = {line: last for line, last in tried.items() if not run.lacks(line)}
            tried |= dict.fromkeys(run.lines, run)
        return dict(sorted(tried.items()))

    @cached_property
    def totals(self) -> dict[str, Row]:
        """The selected result of each line that has a reserve."""
        return {
            line: row
            for line, run in self.run_by_line.items()
            for row in self.rows(run, "totals", line, RESERVED)
        }

    @cached_property
    def missing(self) -> list[str]:
        """The lines that the sum lacks.

        The lines of the latest full close are expected too, even if that was at an earlier date.
        """
        runs, lines = self.run_index.runs, set(self.attempts)
        full_closes = [run for run in runs if run.manifest["line"] is None]
        earlier = [run for run in full_closes if run.as_of <= self.run.as_of]
        for line in earlier[-1].lines if earlier else ():
            if not any(run.lacks(line) for run in runs if run.as_of == self.run.as_of):
                lines.add(line)
        return sorted(lines - self.totals.keys())

    @cached_property
    def distributions(self) -> dict[str, Distribution]:
        """Each line's reserve distribution, if it has one: from draws, or else from quantiles."""
        shapes = {}
        for run in self.current_runs:
            draws = pq.read_table(
                run.checked_table("draws"),
                columns=["line", "draw", "reserve"],
                filters=pc.field("selected"),
                read_dictionary=["line"],
                partitioning=None,
            ).unify_dictionaries()
            sums = draws.group_by(["line", "draw"], use_threads=False).aggregate(
                [("reserve", "sum")]
            )
            sums_by_line = by_line(sums)
            for line, total in self.totals.items():
                if self.run_by_line[line] is run and total["q50"] is not None:
                    shapes[line] = (
                        Distribution.of_draws(sums_by_line[line]["reserve_sum"].to_numpy())
                        if line in sums_by_line
                        else distribution(total)
                    )
        return dict(sorted(shapes.items()))

    def uncertainty(self, lines: Sequence[str]) -> dict[str, ReserveUncertainty]:
        """The uncertainty of the sum of some of `totals`, by assumption on their dependence."""
        of_lines = [
            ReserveUncertainty(total["se"], total["one_year_se"], self.distributions.get(line))
            for line in lines
            for total in [self.totals[line]]
        ]
        return self._summed(lines, of_lines)

    def _summed(
        self, lines: Sequence[str], of_lines: Sequence[ReserveUncertainty]
    ) -> dict[str, ReserveUncertainty]:
        seed = derive_seed(self.settings.reserving.seed, "", "portfolio")
        return {
            name: uncertainty_of_sum(of_lines, correlation, seed)
            for name, correlation in self.settings.portfolio.assumptions(
                lines, self.segments
            ).items()
        }

    def net_uncertainty(self, lines: Sequence[str]) -> dict[str, ReserveUncertainty]:
        """As `uncertainty`, net of reinsurance. There is no one-year error."""
        of_lines = []
        for line in lines:
            net = {name.removeprefix("net_"): self.totals[line][name] for name in NET_RANGE}
            shape = None if net["q50"] is None else distribution(net)
            if shape and not self.totals[line]["ceded_basis"]:
                shape = self.distributions.get(line)
            of_lines.append(ReserveUncertainty(net["se"], None, shape))
        return self._summed(lines, of_lines)

    def add_up(self) -> list[Row]:
        """The rows of the table `portfolio`: one for each assumption on the lines' dependence."""
        lines, totals = list(self.totals), list(self.totals.values())
        if not lines:
            return []
        common = {"run_id": self.run.id, "as_of": self.run.as_of, "lines": len(lines)}
        common |= {"missing_lines": ", ".join(self.missing) or None}
        common |= {name: add([total[name] for total in totals]) for name in SUMS}
        rows, gross = [], self.uncertainty(lines)
        is_all_kept = all(it["net_se"] == it["se"] and not it["ceded_basis"] for it in totals)
        net = gross if is_all_kept else self.net_uncertainty(lines)
        for dependence, of_sum in gross.items():
            row = common | {"dependence": dependence}
            row |= {"one_year_se": of_sum.one_year_se} | range_columns(of_sum)
            rows.append(row | range_columns(net[dependence], "net_"))
        return rows


def range_columns(of_sum: ReserveUncertainty, prefix: str = "") -> Row:
    """The standard error and the stored quantiles."""
    shape = of_sum.distribution
    quantiles = {name: shape and shape.quantile(level) for name, level in QUANTILES.items()}
    return {prefix + name: figure for name, figure in ({"se": of_sum.se} | quantiles).items()}


def distribution(row: Row) -> Distribution:
    """The distribution through a row's stored quantiles."""
    return Distribution.through({level: row[name] for name, level in QUANTILES.items()})
