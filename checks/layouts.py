"""The checks of what the layout of the claims file leaves unknown, such as reporting dates."""

from collections.abc import Sequence

from runoff.checks.outcome import Outcome
from runoff.checks.validation import equal_to, offending_rows
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection
from runoff.warehouse.staging.claim_snapshots import lacks_reporting_dates
from runoff.warehouse.staging.ingest import Load

_LINES = """
    select line, period_months() < 12 and sum(claims) >= 20
            and min(stated_accident) < max(stated_accident)
            and min(first_month) = max(last_month) as yearly_accident_dates,
        min(first_period) = as_of_period() and min(accident_period) < as_of_period()
            as is_one_extract
    from placements group by line order by line"""
"""A row per line. A column that is named after a check is true if the line fails it."""

_FINDINGS = {
    "no_reporting_dates": (
        "There are no reporting dates, so a claim counts as reported when it is first seen. The "
        "number of unreported claims, the split into RBNS and IBNR and the triangles by reporting "
        "period rest on that; the other triangles do not. Map reporting_date if you have it."
    ),
    "nothing_develops": (
        "One extract without reporting dates shows neither development nor late claims, so no "
        "reserve can be estimated. Map reporting_date, or add earlier extracts."
    ),
    "settled_only": (
        "The file lists settled claims only, so the open claims are missing. Paid is what was "
        "settled, and the reserve is the whole cost of the other claims, whatever has been paid "
        "on them. A model of reported claims, such as neuhaus, lacks the open ones."
    ),
    "yearly_accident_dates": (
        "All accidents are dated in one month of their year, so the other periods have no claims. "
        "If the dates stand for years, set months = 12 under [calendar]."
    ),
}


def check_layouts(db: Connection, loads: Sequence[Load], settings: Settings) -> list[Outcome]:
    frame = db.sql(_LINES).df()
    frame["no_reporting_dates"] = lacks_reporting_dates(loads)
    frame["nothing_develops"] = frame["no_reporting_dates"] & frame["is_one_extract"].astype(bool)
    frame["settled_only"] = settings.claims.settled_only
    failed = offending_rows("layouts", {name: equal_to(name, False) for name in _FINDINGS}, frame)
    return [
        Outcome.of(
            line,
            "records",
            name,
            "error" if name == "nothing_develops" else "warning",
            text if index in failed[name].index else None,
        )
        for index, line in enumerate(frame["line"])
        for name, text in _FINDINGS.items()
    ]
