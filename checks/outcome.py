"""What a check found in a line."""

from dataclasses import dataclass
from typing import Literal, Self

type Severity = Literal["warning", "error"]

EXAMPLES = 5
"""How many of the offending records an outcome gives as examples."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A row of the table `checks`. A failed error stops its line; a failed warning does not."""

    line: str
    suite: str
    check_name: str
    severity: Severity
    passed: bool
    offenders: int = 0
    """How many records, claims or periods failed the check."""
    population: int = 1
    """How many were checked."""
    examples: str | None = None
    message: str | None = None

    @classmethod
    def of(cls, line: str, suite: str, name: str, severity: Severity, problem: str | None) -> Self:
        """A check of the line as a whole, which passes unless there is a `problem`."""
        return cls(
            line=line,
            suite=suite,
            check_name=name,
            severity=severity,
            passed=not problem,
            offenders=int(bool(problem)),
            message=problem or None,
        )

    @property
    def stops(self) -> bool:
        return self.severity == "error" and not self.passed
