"""The single claims of a line, a branch or a segment, as a run had them."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from runoff.models.core.periods import Calendar, parse_span
from runoff.warehouse.claims.listing import Listing, largest
from runoff.warehouse.claims.rebuilt import ClaimStore
from runoff.warehouse.db import Connection, connect, create, literal, parquet, records, script
from runoff.warehouse.errors import InputError
from runoff.warehouse.results.table_cache import TableCache
from runoff.warehouse.rows import Row
from runoff.warehouse.segments import line_of
from runoff.warehouse.store.runs import Run

type RankedBy = Literal["paid", "incurred", "case_estimate", "reported", "closed", "open"]

MOST = 25
_MOVES = ("payment", "case_change", "incurred_change", "reported", "closings", "reopenings")


class NoSingleClaims(InputError):
    """The line's data are sums."""


@dataclass(frozen=True)
class ClaimHistory:
    attributes: Row
    """The claim as last known, with its value of each dimension under `dimensions`."""
    whole: list[Row]
    """A row for each period end by which it changed, with the file and row that say so."""
    part: list[Row]
    """Those by which its amounts in the chosen segments changed, with these amounts."""


@dataclass(frozen=True, eq=False)
class LineClaims:
    """Origins and periods are given as the calendar's numbers, which `span` makes of their names.

    Amounts have the signs that they are stored with: recoveries are negative.
    """

    store: ClaimStore
    tables: TableCache
    run_by_line: Mapping[str, Run]
    """One line, or segments of one line, each with the run that holds its result."""

    @property
    def calendar(self) -> Calendar:
        return next(iter(self.run_by_line.values())).calendar

    @property
    def line(self) -> str:
        """The line of business."""
        name, run = next(iter(self.run_by_line.items()))
        return line_of(name, run.segments)

    def stored(self, table: str) -> pa.Table:
        parts = [self.tables.of_line(run, table, name) for name, run in self.run_by_line.items()]
        return pa.concat_tables(parts)

    @cached_property
    def periods(self) -> dict[int, Row]:
        """The rows of `periods` by number, from the oldest accident to the valuation date."""
        if len(self.stored("triangles")):
            raise NoSingleClaims(f"{self.line} is given as a triangle, so it has no single claims.")
        if not len(self.stored("cube")):
            raise NoSingleClaims(f"The run has no amounts of {self.line}. Its checks say why.")
        rows = sorted(self.stored("periods").to_pylist(), key=lambda row: row["period_end"])
        return {self.calendar.period(row["period_end"]): row for row in rows}

    def span(self, text: str | None) -> range:
        """The periods that a span such as "2021Q3" or "2020..2022" touches. None is all of them."""
        first, last = min(self.periods), max(self.periods)
        try:
            months = parse_span(text or "..", self.calendar.year_end)
        except ValueError as error:
            raise InputError(str(error)) from None
        offset, length = self.calendar.offset, self.calendar.months
        start, end = (months[0] - offset) // length, (months[-1] - offset) // length
        if not (periods := range(max(start, first), min(end, last) + 1)):
            label = self.calendar.label
            raise InputError(
                f"There are no claims of {text}: the data run from {label(first)} to {label(last)}."
            )
        return periods

    def labels(self, periods: range) -> list[str]:
        return [self.calendar.label(period) for period in periods]

    def known_by(self, period: int) -> int | None:
        """The last period up to this one that has an extract."""
        known = (number for number, row in self.periods.items() if row["known"])
        return max((number for number in known if number <= period), default=None)

    def moved(
        self,
        origins: range,
        periods: range,
        by: RankedBy = "incurred",
        most: int = MOST,
        first: Collection[str] = (),
    ) -> Listing:
        """The claims that moved in `periods`, with their positions after. The total is the cube's.

        A movement across periods without an extract counts at the next one that has one.
        """
        ends = (self.known_by(periods[0] - 1), self.known_by(periods[-1]))
        parameters = {
            "first": periods[0],
            "last": periods[-1],
            "measure": by,
            "has_case": self._has("case_change")
            and all(self.periods[end]["case_known"] for end in ends if end is not None),
            "has_states": self._has("open_change"),
        }
        with self._with_movements(origins) as db:
            listing = largest(db, "moved", parameters, _MOVES, most, first)
        total = listing.total | {"payment": listing.total["payment"] or 0}
        self._require_tie(total, origins, periods)
        return replace(listing, total=total)

    def position(self, origins: range, period: int) -> Row:
        """The movements of all claims up to the end of a period: the cumulative cells."""
        row = self._in_cube(origins, range(origins[0], period + 1))
        if not (self._has("case_change") and self.periods[period]["case_known"]):
            return {"payment": row["payment"]}
        return row | {"incurred_change": row["payment"] + row["case_change"]}

    def standing(self, origins: range, most: int = MOST) -> Listing:
        """The open claims at the valuation date, by their case estimates."""
        with self._with_movements(origins) as db:
            if not self._has("case_change"):
                raise InputError(f"{self.line} has no case estimates to list its open claims by.")
            listing = largest(db, "standing", {}, ("paid", "case_estimate"), most)
        self._require_tie({"case_change": listing.total["case_estimate"]}, origins, self.span(None))
        return listing

    def excluded(self, origins: range) -> list[str]:
        """The claims of these origins that a judgement keeps out of the fits."""
        of_origins = pc.field("accident_period").isin(self.labels(origins))
        return sorted(
            set(self.stored("excluded_claims").filter(of_origins)["claim_id"].to_pylist())
        )

    def has_all(self, table: Literal["claim_reserves", "claim_run_off"]) -> bool:
        """Whether the table has single claims, and rows of every segment."""
        parts = (self.tables.of_line(run, table, name) for name, run in self.run_by_line.items())
        return all(map(len, parts)) and bool(pc.count(self.stored(table)["claim_id"]).as_py())

    def reserves(self, origins: range, most: int = MOST) -> Listing:
        """The open claims with their own reserves, which add up to the RBNS of `neuhaus`."""
        with self._with_origins(origins) as db:
            create(db, "claim_reserves", self.stored("claim_reserves"))
            summed = ("paid", "case_estimate", "reserve", "beyond_case")
            return largest(db, "reserved", {}, summed, most)

    def run_off(self, origins: range, most: int = MOST) -> Listing:
        """The run-off of the claims' own reserves, the largest results before exchange first."""
        with self._with_origins(origins) as db:
            create(db, "claim_run_off", self.stored("claim_run_off"))
            summed = ("opening_reserve", "paid", "closing_reserve", "result", "exchange")
            return largest(db, "run_off", {}, summed, most)

    def findings(self, checks: Collection[str]) -> pa.Table:
        """The records of the whole line that these checks found odd, the latest first."""
        run = max(self.run_by_line.values(), key=lambda run: run.id)
        rows = self.tables.of_line(run, "findings", self.line)
        wanted = pc.field("check_name").isin(pa.array(list(checks), pa.string()))
        return rows.filter(wanted).sort_by([("valuation_date", "descending")])

    def history(self, claim_id: str) -> ClaimHistory:
        """A claim of the line of business, and its part in these segments."""
        run = max(self.run_by_line.values(), key=lambda run: run.id)
        with self._with_movements(self.span(None)) as db:
            for name in ("attributes", "positions"):
                db.execute(f"create view {name} as {self._rebuilt(name, run, [self.line])}")
            if not (found := records(db, "from attributes where claim_id = ?", claim_id)):
                raise InputError(f'{self.line} has no claim "{claim_id}" in run {run.id}.')
            create(db, "periods", self.tables.table(run, "periods"))
            query, segments = script(__package__, "history"), run.whole_lines[self.line]
            part = records(db, query, claim_id, segments)
            db.execute(
                f"create or replace view movements as {self._rebuilt('movements', run, segments)}"
            )
            whole = records(db, query, claim_id, segments)
        values = zip(found[0]["dimensions"], found[0].pop("dimension_values"), strict=True)
        moves = [row for row in part if row["payment"] or row["case_change"]]
        return ClaimHistory(found[0] | {"dimensions": dict(values)}, whole, moves)

    def _has(self, column: str) -> bool:
        return not self.stored("cube")[column].null_count

    def _rebuilt(self, table: str, run: Run, lines: Collection[str]) -> str:
        rows = parquet(self.store.folder(run) / f"{table}.parquet")
        return f"select * from {rows} where line in ({', '.join(map(literal, lines))})"

    @contextmanager
    def _with_origins(self, origins: range) -> Iterator[Connection]:
        with connect() as db:
            create(db, "origins", pa.table({"period": origins, "label": self.labels(origins)}))
            yield db

    @contextmanager
    def _with_movements(self, origins: range) -> Iterator[Connection]:
        lines: dict[str, list[str]] = {}
        for name, run in self.run_by_line.items():
            lines.setdefault(run.id, []).append(name)
        of_runs = " union all ".join(
            self._rebuilt("movements", self.run_by_line[names[0]], names)
            for names in lines.values()
        )
        with self._with_origins(origins) as db:
            if not records(db, f"from ({of_runs}) limit 1"):
                raise NoSingleClaims(
                    f"{self.line} is given as groups of claims, so it has no single claims."
                )
            db.execute(f"""
                create view movements as from ({of_runs})
                where accident_period between {origins[0]} and {origins[-1]}""")
            yield db

    def _in_cube(self, origins: range, periods: range) -> Row:
        ends = pa.array(map(self.calendar.end, periods), pa.date32())
        cells = self.stored("cube").filter(
            pc.field("accident_period").isin(self.labels(origins))
            & pc.field("valuation_date").isin(ends)
        )
        columns = {"payment": cells["paid"], "case_change": cells["case_change"]}
        return {name: pc.sum(column, min_count=0).as_py() for name, column in columns.items()}

    def _require_tie(self, total: Row, origins: range, periods: range) -> None:
        """A later release may read the same files otherwise, and its claims are not the run's."""
        for name, amount in self._in_cube(origins, periods).items():
            if total.get(name) is not None and total[name] != amount:
                raise InputError(
                    f"The claims of {self.line} add up to {total[name]:,.2f} where the run has "
                    f"{amount:,.2f}: this release reads its files otherwise. Close again."
                )
