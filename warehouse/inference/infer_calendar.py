"""The calendar of a file of snapshots."""

from collections import Counter
from collections.abc import Collection
from datetime import date
from itertools import pairwise
from math import gcd

from runoff.models.core.periods import day_before, is_as_good_as, month_of
from runoff.warehouse.inference.draft_settings import DraftSettings


def infer_calendar(days: Collection[date], guesses: DraftSettings) -> None:
    """Infer the length of a period and the year end from the valuation dates."""
    mid_month = sorted(day for day in days if not is_as_good_as(day, day_before(month_of(day) + 1)))
    ends = sorted({month_of(day) for day in days if day not in mid_month})
    if mid_month:
        guesses.ask(
            f"The valuation date {mid_month[-1]} is not at the end of a month, and a close uses "
            "only those that are. If it stands for a period's end, write that date in the file."
        )
    if not ends:
        ask_for_months(guesses)
        return
    gaps = [later - earlier for earlier, later in pairwise(ends)]
    months, note = gcd(12, *gaps), f"from {len(days):,} valuation dates"
    if not gaps:
        months, note = 3, "one valuation date does not show it"
    elif months == 1 and gaps.count(1) >= min(len(gaps), 3):
        note = "the extracts are monthly; with 3 they serve a quarterly close"
    elif months < 3:  # Some extracts lie off the calendar that most keep.
        fits = [[e for e in ends if e % n == rest] for n in (12, 6, 3, 4) for rest in range(n)]
        ends = max(fits, key=len)
        months = gcd(12, *(end - ends[0] for end in ends)) if len(ends) > 1 else 3
        note = f"it fits {len(ends)} of the {len(days)} valuation dates; the others are not used"
    yearly = Counter(a % 12 + 1 for a, b in pairwise(ends) if b - a == 12).most_common(1)
    last = ends[-1] % 12 + 1
    year_end = yearly[0][0] if yearly else 12 if last % months == 0 else last
    other_year_ends = [
        str(m) for m in range(1, 13) if (m - year_end) % months == 0 and m != year_end
    ]
    guesses.guess("calendar.months", months, note)
    also = f"the dates also fit {', '.join(other_year_ends)}"
    guesses.guess("calendar.year_end", year_end, also if other_year_ends and months > 1 else "")


def ask_for_months(guesses: DraftSettings) -> None:
    guesses.ask("How many months lie between your extracts?", "calendar.months", [3])
