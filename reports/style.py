"""How figures are written and coloured, the same in every table, sentence and chart."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Literal

type Kind = Literal["text", "date", "count", "amount", "signed", "percent", "change", "ratio"]

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
GAIN = "#0072b2"
"""The colour of favourable development."""
LOSS = "#d55e00"
"""The colour of adverse development."""
RESERVE = "#2f3e4e"
RBNS = "#009e73"
IBNR = "#f0e442"
PAID = "#b8bec6"
EXPECTED = "#dde1e6"

CAUSE_NAMES = {
    "new_claims_number": "Number of late claims",
    "new_claims_severity": "Size of late claims",
    "revaluation": "Revaluation of known claims",
    "actual_less_expected": "Actual against expected",
    "restatement": "Restated data",
    "reestimation": "Re-estimated parameters",
    "judgement": "Judgement",
    "method": "Change of method",
    "exchange": "Exchange rates",
}

DEPENDENCE_NAMES = {
    "independent": "Lines independent",
    "full": "Lines fully dependent",
    "correlated": "Lines correlated as in the settings",
}


@dataclass(frozen=True)
class Style:
    digits: int
    """The decimal places of amounts."""

    @classmethod
    def for_size(cls, largest: float) -> "Style":
        """Choose the decimals by the largest amount, since a triangle may be in millions."""
        return cls(0 if largest >= 10_000 else 2 if largest >= 10 else 4)

    @cached_property
    def _patterns(self) -> dict[Kind, str]:
        return {
            "count": "z,.0f",
            "amount": f"z,.{self.digits}f",
            "signed": f"+z,.{self.digits}f",
            "percent": "z,.1%",
            "change": "+z,.1%",
            "ratio": "z,.3f",
        }

    def write(self, value: Any, kind: Kind) -> str:
        if value is None or kind == "text":
            return "" if value is None else str(value)
        if kind == "date":
            return date_text(value)
        if kind == "signed" and not round(value, self.digits):
            kind = "amount"
        return format(value, self._patterns[kind]).replace("-", "\N{MINUS SIGN}")

    def amount(self, value: Any) -> str:
        return self.write(value, "amount")

    def result(self, value: float) -> str:
        """A run-off result in words, so that no reader needs its sign."""
        return f"{'gain' if value >= 0 else 'loss'} of {self.amount(abs(value))}"


def date_text(value: date) -> str:
    """Write a date as 31 Dec 2025, in English whatever the machine's language."""
    month = "JanFebMarAprMayJunJulAugSepOctNovDec"[3 * value.month - 3 :][:3]
    return f"{value.day} {month} {value.year}"


def tint(colour: str, strength: float) -> str:
    """Mix a colour with white: `strength` 0 gives white, and 1 the colour itself."""
    parts = [round(255 - strength * (255 - part)) for part in bytes.fromhex(colour[1:])]
    return "#" + bytes(parts).hex()
