"""The settings of how the lines' reserves depend on each other."""

from collections.abc import Collection, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from runoff.models.core.arrays import Matrix
from runoff.models.valuation.aggregation import is_possible
from runoff.warehouse.config.base import Section
from runoff.warehouse.errors import InputError, suggestion
from runoff.warehouse.segments import Segments, line_of, under

type Correlation = Annotated[float, Field(ge=-1, le=1)]

_NEEDS_CORRELATION = "Give correlation too, for the lines that no pair names."


class Pair(Section):
    lines: list[str] = Field(min_length=2, max_length=2)
    correlation: Correlation

    @property
    def may_be_segments(self) -> bool:
        return all("/" in line for line in self.lines)


class PortfolioSettings(Section):
    correlation: Correlation | None = None
    """The correlation of any two lines that no pair names."""
    segment_correlation: Correlation = 1.0
    """The correlation of any two segments of one line that no pair names."""
    pair: list[Pair] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_for_each_pair(self) -> Self:
        if self.correlation is None and not all(pair.may_be_segments for pair in self.pair):
            raise ValueError(_NEEDS_CORRELATION)
        pairs = [frozenset(pair.lines) for pair in self.pair]
        if len(set(pairs)) < len(pairs) or any(len(pair) < 2 for pair in pairs):
            raise ValueError("Name two different lines in each pair, and each pair once.")
        return self

    def for_book(self, lines: Collection[str], segments: Segments) -> Self:
        """In a book of one line of business, `correlation` can only be that of its segments."""
        is_one_line = bool(segments) and len({line_of(line, segments) for line in lines}) == 1
        is_open = "segment_correlation" not in self.model_fields_set
        if is_one_line and is_open and self.correlation is not None:
            return self.model_copy(update={"segment_correlation": self.correlation})
        return self

    def assumptions(self, lines: Sequence[str], segments: Segments) -> dict[str, Matrix]:
        """The correlation matrices by name: the stated one, or else the two bounds.

        The bounds are those between lines of business. Segments keep their correlation in both.
        """
        bounds = {"independent": 0.0, "full": 1.0}
        between = bounds if self.correlation is None else {"correlated": self.correlation}
        matrices = {name: self._matrix(lines, segments, it) for name, it in between.items()}
        if "full" in matrices and not is_possible(matrices["full"]):
            matrices["full"] = np.ones_like(matrices["full"])  # Lines as one make their parts one.
        if not all(map(is_possible, matrices.values())):
            raise InputError(
                f"runoff.toml, portfolio: no {len(lines)} lines can have these correlations at "
                "once. Bring the pairs nearer to each other, or the negative ones nearer to zero."
            )
        return matrices

    def _matrix(self, lines: Sequence[str], segments: Segments, between_lines: float) -> Matrix:
        of_business = np.array([line_of(line, segments) for line in lines])
        is_same = of_business[:, None] == of_business
        matrix = np.where(is_same, self.segment_correlation, between_lines)
        for pair in self.pair:
            first, second = (np.isin(lines, [name, *under(name, segments)]) for name in pair.lines)
            matrix[np.outer(first, second) | np.outer(second, first)] = pair.correlation
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def check(self, lines: Collection[str], segments: Segments, branches: Collection[str]) -> None:
        """Refuse a pair that names an unknown line, and correlations that cannot hold together."""
        for pair in self.pair:
            if unknown := [name for name in pair.lines if name not in {*lines, *branches}]:
                raise InputError(
                    f'runoff.toml, portfolio.pair: no claim is in a line "{unknown[0]}". '
                    f"{suggestion(unknown[0], {*lines, *branches})}"
                )
            members = [member for name in pair.lines for member in under(name, segments) or [name]]
            if self.correlation is None and len({line_of(m, segments) for m in members}) > 1:
                raise InputError(f"runoff.toml, portfolio: {_NEEDS_CORRELATION}")
        self.assumptions(sorted(lines), segments)
