"""The settings of how the lines' reserves depend on each other."""

from collections.abc import Collection, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from runoff.models.core.arrays import Matrix
from runoff.models.valuation.aggregation import is_possible
from runoff.warehouse.config.base import Section
from runoff.warehouse.errors import InputError, suggestion

type Correlation = Annotated[float, Field(ge=-1, le=1)]


class Pair(Section):
    lines: list[str] = Field(min_length=2, max_length=2)
    correlation: Correlation


class PortfolioSettings(Section):
    correlation: Correlation | None = None
    """The correlation of any two lines that no pair names."""
    pair: list[Pair] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_for_each_pair(self) -> Self:
        if self.pair and self.correlation is None:
            raise ValueError("Give correlation too, for the lines that no pair names.")
        pairs = [frozenset(pair.lines) for pair in self.pair]
        if len(set(pairs)) < len(pairs) or any(len(pair) < 2 for pair in pairs):
            raise ValueError("Name two different lines in each pair, and each pair once.")
        return self

    def matrix(self, lines: Sequence[str]) -> Matrix | None:
        """The correlations of these lines, in their order. None if runoff.toml states none."""
        if self.correlation is None:
            return None
        matrix = np.full((len(lines), len(lines)), self.correlation)
        for pair in (pair for pair in self.pair if set(pair.lines) <= set(lines)):
            row, column = map(lines.index, pair.lines)
            matrix[row, column] = matrix[column, row] = pair.correlation
        np.fill_diagonal(matrix, 1.0)
        if not is_possible(matrix):
            raise InputError(
                f"runoff.toml, portfolio: no {len(lines)} lines can have these correlations at "
                "once. Bring the pairs nearer to each other, or the negative ones nearer to zero."
            )
        return matrix

    def check(self, lines: Collection[str]) -> None:
        """Refuse a pair that names an unknown line, and correlations that cannot hold together."""
        unknown = [line for pair in self.pair for line in pair.lines if line not in lines]
        if unknown:
            raise InputError(
                f'runoff.toml, portfolio.pair: no claim is in a line "{unknown[0]}". '
                f"{suggestion(unknown[0], lines)}"
            )
        self.matrix(sorted(lines))
