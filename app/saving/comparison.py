"""The rows of `runoff diff`, laid out for reading."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Self

from runoff.reports.line_data import grouped
from runoff.reports.table import Column, Exhibit
from runoff.warehouse.results.portfolio import Row
from runoff.warehouse.store import run_diff
from runoff.warehouse.store.run_index import RunIndex
from runoff.warehouse.store.runs import Run

_FIGURES = {
    "reserve": "Reserve",
    "rbns": "RBNS",
    "ibnr": "IBNR",
    "se": "Standard error",
    "discounted_reserve": "Discounted reserve",
    "net_reserve": "Net reserve",
    "paid": "Paid",
    "case_estimate": "Case estimates",
}
_PARTS = {"run": "Run", "data": "Data", "settings": "Settings", "versions": "Versions"}


@dataclass(frozen=True)
class Comparison:
    first: Run
    second: Run
    booked: Exhibit
    """The figures of the selected results."""
    causes: Exhibit
    """What differs in the data, the settings and the versions."""
    models: Exhibit

    @classmethod
    def of(cls, first: Run, second: Run) -> Self:
        rows = run_diff.between(first, second)
        numbers = sorted(
            (_figure(row) for row in rows if row["part"] == "numbers"),
            key=lambda row: (row["name"], row["model"], list(_FIGURES).index(row["key"])),
        )
        sides = [
            Column("a", first.id),
            Column("b", second.id),
            Column("change", "Change", "signed"),
        ]
        name, figure = Column("name", "Line", "text"), Column("figure", "Figure", "text")
        causes = [row for row in rows if row["part"] != "numbers"]
        if first.manifest["line"] or second.manifest["line"]:  # A rerun has fewer, of course.
            causes = [row for row in causes if (row["part"], row["item"]) != ("run", "lines")]
        texts = {"part": "Part", "item": "Item", "a": first.id, "b": second.id}
        return cls(
            first,
            second,
            Exhibit([name, figure, *sides], [it for it in numbers if it["model"] == "selected"]),
            Exhibit([Column(key, title, "text") for key, title in texts.items()], _joined(causes)),
            Exhibit(
                [name, Column("model", "Model", "text"), figure, *sides],
                [row for row in numbers if row["model"] != "selected"],
            ),
        )

    @property
    def has_shared_lines(self) -> bool:
        return bool(self.first.whole_lines.keys() & self.second.whole_lines.keys())


def of_the_review(run_index: RunIndex, as_of: date) -> list[tuple[Run, Run]]:
    """The last full close against each rerun since that still counts, or else the run before."""
    runs = [run for run in run_index.runs if run.as_of <= as_of]
    closes = [run for run in runs if run.manifest["line"] is None]
    at_date = [run for run in runs if run.as_of == as_of]
    base = next((run for run in reversed(closes) if run in at_date), at_date[0])
    latest = {run.manifest["line"]: run for run in at_date[at_date.index(base) + 1 :]}
    if latest:
        return [(base, run) for run in latest.values()]
    return [(earlier, base) for earlier in closes if earlier is not base][-1:]


def _figure(row: Row) -> Row:
    name, model, key = row["item"].rsplit(", ", 2)
    return row | {"name": name, "model": model, "key": key, "figure": _FIGURES[key]}


def _joined(rows: list[Row]) -> list[Row]:
    """One row for each judgement, where the comparison has one for each of its keys."""

    def entry(row: Row) -> tuple[str, str]:
        match = re.match(r"(.* no\. \d+)\.", row["item"]) if row["part"] == "settings" else None
        return row["part"], match[1] if match else row["item"]

    joined = []
    for (part, item), members in grouped(rows, entry).items():
        sides = {
            side: ", ".join(
                f"{row['item'][len(item) + 1 :]} = {row[side]}".removeprefix(" = ")
                for row in members
                if row[side] is not None
            )
            or "none"
            for side in "ab"
        }
        joined.append({"part": _PARTS[part], "item": item.removeprefix("lines."), **sides})
    return joined
