"""The checks of the dimensions and the segments. A project without dimensions has none."""

import pandas as pd

from runoff.checks.outcome import Outcome
from runoff.checks.validation import between, equal, offending_rows
from runoff.models.core.text import listing
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.db import Connection, records, script
from runoff.warehouse.segments import CURRENCY, UNKNOWN
from runoff.warehouse.staging.splitting import has_dimensions

_FINDINGS = {
    "changed_dimension": "Claims whose {} has changed, restated throughout",
    "unknown_dimension": f'Claims without a {{}}, which count under "{UNKNOWN}"',
    "similar_values": "Values of {} that are nearly the same, and count apart",
}
_EXPOSURE_GAPS = """
    select whole_line as line, list(line order by line) filter (has_gaps) as lacking
    from (
        select line, count(exposure) not in (0, count(*)) or count(premium) not in (0, count(*))
            or count(coalesce(exposure, premium)) = 0 as has_gaps
        from segments.origins group by line
    )
    join segments.members using (line)
    where line <> whole_line and exists (from segments.volumes)
    group by all order by line"""


def check_segments(db: Connection, settings: Settings) -> list[Outcome]:
    """Every outcome is under the name of the whole line."""
    if not has_dimensions(settings):
        return []
    return _add_up(db) + _dimensions(db) + _exposure(db) + _unsplit(db, settings)


def _add_up(db: Connection) -> list[Outcome]:
    if (frame := db.sql(script(__package__, "segments")).df()).empty:
        return []
    failed = offending_rows("segments", {"sums": equal("of_line", "of_segments")}, frame)["sums"]
    problems = {
        row["line"]: f"The segments have paid and case estimates of {row['of_segments']}, but the "
        f"line of {row['of_line']}. This is a bug in runoff: please report it."
        for row in failed.to_dict("records")
    }
    return [
        Outcome.of(line, "cube", "segments_add_up", "error", problems.get(line))
        for line in frame["line"]
    ]


def _dimensions(db: Connection) -> list[Outcome]:
    if not (found := records(db, script(__package__, "dimensions"))):
        return []
    suite = {"none": between("offenders", 0, 0)}
    return [
        Outcome(
            line=row["line"],
            suite="records",
            check_name=row["check_name"],
            severity="warning",
            passed=False,
            offenders=row["offenders"],
            population=_claim_count(db, row["line"]),
            examples=row["example"],
            message=f"{_finding(row['check_name'], row['dimension'])}: "
            f"{row['offenders']:,} (first: {row['example']}).",
        )
        for row in offending_rows("dimensions", suite, pd.DataFrame(found))["none"].to_dict(
            "records"
        )
    ]


def _finding(check: str, dimension: str) -> str:
    if (check, dimension) == ("changed_dimension", CURRENCY):
        return "Claims with rows in several currencies, each converted at its own rate"
    return _FINDINGS[check].format(dimension)


def _claim_count(db: Connection, line: str) -> int:
    return int(
        records(db, "select count(*) as claims from claims where line = ?", line)[0]["claims"]
    )


def _exposure(db: Connection) -> list[Outcome]:
    return [
        Outcome.of(
            row["line"],
            "records",
            "segment_exposure",
            "warning",
            row["lacking"]
            and f"The exposure file lacks {listing(row['lacking'], most=3)} in some or all "
            "periods, and is not used there. It needs a column for each dimension of the split "
            "but amount, layer and event, with the values that the claims have.",
        )
        for row in records(db, _EXPOSURE_GAPS)
    ]


def _unsplit(db: Connection, settings: Settings) -> list[Outcome]:
    """Warn of a `split` that cannot act, since the line has no single claims."""
    query = "select line from triangles union select line from cohorts order by line"
    problem = "In runoff.toml, split has no effect: the line has no records of single claims."
    return [
        Outcome.of(row["line"], "judgements", "split_applies", "warning", problem)
        for row in records(db, query)
        if settings.of_line(row["line"]).split
    ]
