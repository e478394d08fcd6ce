"""What a check found in a line."""

from dataclasses import dataclass
from typing import Literal

EXAMPLES = 5
"""How many offenders an outcome names."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A row of the table `checks`. A failed error stops its line; a failed warning does not."""

    line: str
    suite: str
    check_name: str
    severity: Literal["warning", "error"]
    passed: bool
    offenders: int = 0
    population: int = 1
    examples: str | None = None
    message: str | None = None

    @property
    def stops(self) -> bool:
        return self.severity == "error" and not self.passed
