"""What `init` proposes beyond reading the file: amounts, dimensions, a split and a large size.

A proposal is a comment to switch on. It is in force from the start only if it is sure to change no
figure and to raise no warning.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from runoff.models.core.text import listing
from runoff.warehouse.config.claim_parts import NO_DIMENSIONS
from runoff.warehouse.formats.input_schemas import SUMMED
from runoff.warehouse.inference.draft_settings import DraftSettings, comment_lines, commented
from runoff.warehouse.inference.groupings import YEAR_DIMENSIONS, Grouping
from runoff.warehouse.inference.infer_currencies import is_currency
from runoff.warehouse.inference.infer_parts import ProposedAmounts, propose_amounts
from runoff.warehouse.questions import toml
from runoff.warehouse.segments import AMOUNT, CURRENCY, EVENT

MOST_DIMENSIONS, MOST_IN_FORCE = 8, 4
SMALLEST_SEGMENT = 100
"""A split is proposed only by a dimension that leaves each segment this many claims."""


@dataclass(frozen=True)
class Proposals:
    guesses: DraftSettings
    amounts: ProposedAmounts | None
    dimensions: dict[str, Grouping]
    in_force: frozenset[str] = frozenset()
    """What is written as a setting, and not as a comment: names of dimensions, and `amount`."""

    @classmethod
    def of(cls, guesses: DraftSettings, groupings: Sequence[Grouping]) -> Self:
        if guesses.section != "claims" or guesses.names("claims"):  # Only single claims have parts.
            return cls(guesses, None, {})
        unused = {column.name for column in guesses.unused_columns()}
        fit = [it for it in groupings if it.is_dimension and it.heading in unused]
        fit = [it for it in fit if not is_currency(it)]
        dimensions: dict[str, Grouping] = {}
        for grouping in sorted(fit, key=lambda it: not it.usual_name)[:MOST_DIMENSIONS]:
            plain = _as_name(grouping.heading)
            names = (grouping.usual_name, plain, f"{plain}_{len(dimensions) + 1}")
            taken = {None, *NO_DIMENSIONS, CURRENCY, *dimensions}
            dimensions[next(name for name in names if name and name not in taken)] = grouping
        return cls(guesses, propose_amounts(guesses), dimensions)

    def with_the_sure_in_force(self) -> Self:
        sure = [
            name
            for name, grouping in self.dimensions.items()
            if name == grouping.usual_name and name != EVENT and not grouping.flaw
        ][:MOST_IN_FORCE]
        amount_keys = {self.guesses.key(standard) for standard in SUMMED}
        is_asked = any(not it.keys or amount_keys & {*it.keys} for it in self.guesses.to_do)
        if self.amounts and not self.amounts.reservation and not is_asked:
            sure.append(AMOUNT)
        return replace(self, in_force=frozenset(sure))

    @property
    def settings(self) -> DraftSettings:
        """The guesses, without the columns whose place the amounts have taken."""
        gone = {self.guesses.key(standard) for standard in SUMMED if AMOUNT in self.in_force}
        values = {key: value for key, value in self.guesses.values.items() if key not in gone}
        return replace(self.guesses, values=values)

    def lines(self) -> list[str]:
        """All that is proposed, as it stands in runoff.toml."""
        return [*self._event(), *self._dimensions(), *self._amounts(), *self._reserving()]

    def written_into(self, template: str) -> str:
        """The template with the guesses, and with the proposals in place of its examples."""
        text = self.settings.written_into(template)
        reserving = list(self._reserving())
        examples = {
            r"^# columns\.event = .*\n": list(self._event()),
            r"^# \[claims\.dimensions\].*\n(?:#.*\n)*": list(self._dimensions()),
            r"^# \[claims\.amounts\].*\n(?:#.*\n)*": list(self._amounts()),
            r"^# split = .*\n": [line for line in reserving if line.startswith("# split")],
            r"^# large = .*\n": [line for line in reserving if line.startswith("# large")],
        }
        for pattern, lines in examples.items():
            if lines and (example := re.search(pattern, text, re.MULTILINE)):
                text = "\n".join([text[: example.start() - 1], *lines, text[example.end() :]])
        return text

    def _event(self) -> Iterator[str]:
        if grouping := self.dimensions.get(EVENT):
            yield commented(f"# columns.event = {toml(grouping.heading)}", _values(grouping))

    def _dimensions(self) -> Iterator[str]:
        named = {name: it for name, it in self.dimensions.items() if name != EVENT}
        if named:
            mark = "" if self.in_force & named.keys() else "# "
            yield commented(f"{mark}[claims.dimensions]", "for runoff reserves --by, and for split")
        for name, grouping in named.items():
            mark, guess = ("", "GUESS: ") if name in self.in_force else ("# ", "")
            remark = "; ".join(filter(None, [_values(grouping), grouping.flaw]))
            yield commented(f"{mark}{name} = {toml(grouping.heading)}", guess + remark)

    def _amounts(self) -> Iterator[str]:
        if self.amounts is None:
            return
        mark = "" if AMOUNT in self.in_force else "# "
        if mark:
            mapped = [name for name in SUMMED if self.guesses.names(name)]
            advice = (
                f"To have the amounts apart, use these lines, and remove from the columns above: "
                f"{', '.join(mapped)}. {self.amounts.reservation}"
            )
            yield from comment_lines(advice)
            yield "# [claims.amounts]"
        else:
            yield commented("[claims.amounts]", "GUESS: the parts of a claim's cost, added up")
        for name, entry in self.amounts.settings.items():
            notes = [self.guesses.notes.get(self.guesses.key(standard), "") for standard in entry]
            # Of the columns' notes, keep the one that tells a running total from single payments.
            remark = next((note for note in notes if "; if " in note), "")
            if name == "recoveries":
                remark = "remove this if the payments are net already"
            yield commented(f"{mark}{name} = {toml(entry)}", remark)

    def _reserving(self) -> Iterator[str]:
        thick = [
            name
            for name, grouping in self.dimensions.items()
            if name not in (EVENT, *YEAR_DIMENSIONS)
            and grouping.smallest_segment >= SMALLEST_SEGMENT
        ]
        split = sorted(thick, key=lambda name: name not in self.in_force)[:1]
        split += [AMOUNT] if self.amounts and not self.amounts.reservation else []
        if split:
            needs = "" if self.in_force >= {*split} else "; switch them on above too"
            yield commented(f"# split = {toml(split)}", f"reserves these apart{needs}")
        if self.guesses.large_claims:
            size, count = self.guesses.large_claims
            remark = f'{count:,} claims are larger; "layer" in split reserves the excess apart'
            yield commented(f"# large = {size:_}", remark)


def _values(grouping: Grouping) -> str:
    values = list(grouping.claims_by_value)
    return f"{len(values):,} value{'s' * (len(values) > 1)}: {listing(values, most=3)}"


def _as_name(heading: str) -> str:
    """The heading as a bare key of TOML."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return "_".join(re.findall(r"[a-z0-9]+", plain)) or "group"
