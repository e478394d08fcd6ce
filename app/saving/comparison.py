"""The rows of `runoff diff`, laid out for reading."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import Self

from runoff.app.draft import wording
from runoff.app.draft.entries import KINDS, Stated
from runoff.reports.table import Column, Exhibit
from runoff.warehouse.results import selected_models
from runoff.warehouse.rows import Row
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
_OF_A_JUDGEMENT = re.compile(rf"^lines\..*\.({'|'.join(KINDS)}) no\. \d+\.")


@dataclass(frozen=True)
class RunComparison:
    first: Run
    second: Run
    booked: Exhibit
    """The figures of the selected results."""
    judgements: Exhibit
    causes: Exhibit
    """What else differs in the data, the settings and the versions."""
    models: Exhibit

    @classmethod
    def of(cls, first: Run, second: Run) -> Self:
        rows = selected_models.differences(first, second)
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
        causes = [
            row | {"part": _PARTS[row["part"]], "item": row["item"].removeprefix("lines.")}
            for row in rows
            if row["part"] != "numbers" and not _OF_A_JUDGEMENT.search(row["item"])
        ]
        if first.manifest["line"] or second.manifest["line"]:  # A rerun has fewer, of course.
            causes = [row for row in causes if (row["part"], row["item"]) != ("Run", "lines")]
        said = _texts(
            line="Line", change="Change", words="Judgement", reason="Reason", held="Holds"
        )
        return cls(
            first,
            second,
            Exhibit([name, figure, *sides], [it for it in numbers if it["model"] == "selected"]),
            Exhibit(said, list(_judgements(first, second))),
            Exhibit(_texts(part="Part", item="Item", a=first.id, b=second.id), causes),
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


def _texts(**titles: str) -> list[Column]:
    return [Column(key, title, "text") for key, title in titles.items()]


def _judgements(first: Run, second: Run) -> Iterator[Row]:
    """Each once and in words. The diff has a row for each key, in each segment that inherits it."""
    documents = [run.manifest["settings_given"] for run in (first, second)]
    shared = first.whole_lines.keys() & second.whole_lines.keys()
    sections = {
        section
        for run in (first, second)
        for line in shared
        for name in run.whole_lines[line]
        for section in (run.segments[name].branches if name in run.segments else [name])
    }
    for section, kind in product(sorted(sections), KINDS):
        before, after = (Stated.all_in(document, section, kind) for document in documents)
        gone = list((Counter(before) - Counter(after)).elements())
        new = list((Counter(after) - Counter(before)).elements())
        for stated in new:
            ended = next((it for it in gone if _undated(it) == _undated(stated)), None)
            if ended:
                gone.remove(ended)
            yield _in_words(stated, "New end" if ended else "Added")
        yield from (_in_words(stated, "Removed") for stated in gone)
        if before != after and Counter(before) == Counter(after):
            yield {"line": section, "change": "Reordered", "words": kind}


def _undated(stated: Stated) -> Row:
    return stated.values | {"until": None}


def _in_words(stated: Stated, change: str) -> Row:
    values = stated.values
    until = f" until {values['until']}" if values.get("until") else ""
    held = f"at {values['as_of']}" if "as_of" in values else f"from {values['from']}{until}"
    said = {"words": wording.of_stated(stated), "reason": values["reason"], "held": held}
    return {"line": stated.line, "change": change, **said}
