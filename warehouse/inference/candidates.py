"""The columns of a user's table that may be a standard one, by name and first cells."""

from collections.abc import Sequence

from runoff.warehouse.inference.draft_settings import MOST_CHOICES, DraftSettings
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.column_sample import ColumnSample
from runoff.warehouse.readers.synonyms import letters, rank

_MEANINGS = {
    "accident_date": "the date of the accident",
    "reporting_date": "the date on which the claim was reported",
    "claim_id": "the claim's number",
    "origin": "the origin period, written as 2021, 2021Q3 or 2021-07",
}


class Unassigned:
    """The columns that are not yet mapped to a standard one."""

    def __init__(self, columns: Sequence[ColumnSample], guesses: DraftSettings) -> None:
        self.free, self.guesses = list(columns), guesses

    def take(
        self, standard: str, choices: Sequence[ColumnSample] | None = None
    ) -> ColumnSample | None:
        """Map the best candidate for a standard column. Between two that are as good, ask."""
        choices = candidates(self.free, standard) if choices is None else choices
        if not choices:
            return None
        best = [c for c in choices if rank_of(c, standard) == rank_of(choices[0], standard)]
        # A close reads a column of the standard name whether or not the settings name it.
        best = [c for c in best if letters(c.name) == letters(standard)] or best
        if not all(_tell_the_same(best[0], rival, standard) for rival in best[1:]):
            names = [column.name for column in best]
            text = f"{standard} could be {' or '.join(map(toml, names))}. Choose one."
            stops = standard not in ("line", "status", "premium", "exposure", "reporting_date")
            self.guesses.ask(text, self.guesses.key(standard), names, stops)
        else:
            runners_up = [c for c in choices if c not in best and not _is_taken_later(c, standard)]
            note = " or ".join(toml(column.name) for column in runners_up)
            if best[0].name:  # A close finds the nameless corner of a wide triangle itself.
                self.guesses.map(standard, [best[0].name], note and f"it could also be {note}")
        self.free = [column for column in self.free if column not in best]
        return best[0]

    def require(
        self, standard: str, choices: Sequence[ColumnSample] | None = None
    ) -> ColumnSample | None:
        """As `take`, but ask which column it is if there is no candidate."""
        column = self.take(standard, choices)
        if column is None:
            names = [c.name for c in self.free if c.could_be(standard) and not c.says]
            text = f"Which column holds {_MEANINGS[standard]}?"
            answers = names[:MOST_CHOICES] or ["your column"]
            self.guesses.ask(text, self.guesses.key(standard), answers, stops=True)
        return column


def rank_of(column: ColumnSample, standard: str) -> int:
    return rank(column.name, standard) or 0


def named(columns: Sequence[ColumnSample], standard: str) -> list[ColumnSample]:
    """The columns that have a usual name for `standard`, the best first."""
    usual = [column for column in columns if rank(column.name, standard) is not None]
    return sorted(usual, key=lambda column: rank_of(column, standard))


def candidates(columns: Sequence[ColumnSample], standard: str) -> list[ColumnSample]:
    """The columns whose name and cells both suit `standard`, the best first."""
    usual = named(columns, standard)
    fit = [column for column in usual if column.could_be(standard)]
    # A close names the cells that it cannot read in a column of the standard name.
    return fit or [column for column in usual if letters(column.name) == letters(standard)]


def _is_taken_later(column: ColumnSample, standard: str) -> bool:
    return standard == "accident_date" and rank(column.name, "reporting_date") is not None


def _tell_the_same(first: ColumnSample, second: ColumnSample, standard: str) -> bool:
    """Whether two columns are equal, or match one to one as a code and its description do."""
    if standard not in ("claim_id", "line", "status"):
        return first.cells == second.cells
    pairs = set(zip(first.cells, second.cells, strict=True))
    return len(pairs) == len(set(first.cells)) == len(set(second.cells))
