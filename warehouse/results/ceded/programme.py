"""A line's layers of excess of loss, as arrays by class of claims and origin."""

from dataclasses import dataclass

import numpy as np

from runoff.models.core.arrays import Matrix, Vector
from runoff.models.reinsurance.layers import NOT_COVERED, Layer
from runoff.warehouse.db import Connection, records


@dataclass(frozen=True, eq=False)
class Programme:
    """The layers of one line of business. staging/treaty_tables.py says what a class is."""

    line: str
    origins: list[str]
    first_period: int
    parts: list[list[str]]
    """The segments of each class."""
    is_excess: list[Vector]
    """For each of those, 1 if it holds the top of the claims."""
    kept: Matrix
    """The share that the quota shares leave, by class and origin."""
    layers: list[Layer]
    """Their origins are those of the first class, then those of the second, and so on."""
    bases: list[str]

    @property
    def segments(self) -> list[str]:
        return [name for parts in self.parts for name in parts]

    def bases_of(self, claim_class: int) -> set[str]:
        """The bases of the layers that cover any claim of a class."""
        return {
            basis
            for layer, basis in zip(self.layers, self.bases, strict=True)
            if (layer.treaty_year.reshape(self.kept.shape)[claim_class] != NOT_COVERED).any()
        }


def read_programmes(db: Connection) -> list[Programme]:
    lines = records(db, "select distinct line from main.layers order by line")
    return [_read(db, row["line"]) for row in lines]


def _read(db: Connection, line: str) -> Programme:
    query = "select period, number from main.origins where line = ? order by number"
    origins = records(db, query, line)
    query = """
        select list(segment order by place) as parts, list(is_excess order by place) as is_excess
        from main.class_parts where line = ? group by class order by class"""
    classes = records(db, query, line)
    kept, first = np.ones((len(classes), len(origins))), origins[0]["number"]
    query = """
        select
            low, width, basis, aggregate_deductible, aggregate_limit,
            list(class) as classes, list(accident_period) as periods, list(treaty_year) as years
        from main.layers where line = ?
        group by layer, low, width, basis, aggregate_deductible, aggregate_limit order by layer"""
    rows, layers = records(db, query, line), []
    for row in rows:
        cells = row["classes"], np.array(row["periods"]) - first
        years = np.full(kept.shape, NOT_COVERED)
        years[cells] = row["years"]
        layers.append(
            Layer(
                retention=row["low"],
                limit=row["width"],
                aggregate_deductible=row["aggregate_deductible"],
                aggregate_limit=row["aggregate_limit"],
                treaty_year=years.ravel(),
            )
        )
    query = """
        select class, period, 1 - quota_share as kept
        from main.class_parts join main.shares on shares.line = segment
        where class_parts.line = ? and place = 0"""
    labels = [origin["period"] for origin in origins]
    for row in records(db, query, line):
        kept[row["class"], labels.index(row["period"])] = row["kept"]
    return Programme(
        line=line,
        origins=labels,
        first_period=first,
        parts=[row["parts"] for row in classes],
        is_excess=[np.array(row["is_excess"], float) for row in classes],
        kept=kept,
        layers=layers,
        bases=[row["basis"] for row in rows],
    )
