"""The example insurer: a short-tailed line, a long-tailed one, and one in between."""

from importlib.resources import files
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Claims, Line, simulate

YEARS = range(2017, 2026)
SEED = 1
LINES = (
    Line(
        name="property",
        claims_a_year=700,
        reporting_delay=0.04,
        settlement=0.35,
        median_size=2_500,
        adequacy=1.0,
        inflation=0.04,
    ),
    Line(
        name="motor",
        claims_a_year=800,
        growth=0.04,
        reporting_delay=0.1,
        settlement=0.9,
        median_size=3_000,
        size_spread=1.1,
        adequacy=0.8,
    ),
    Line(
        name="liability",
        claims_a_year=250,
        reporting_delay=0.7,
        settlement=1.8,
        median_size=9_000,
        late_claims_cost=0.15,
        large_share=0.01,
        nil_share=0.2,
        adequacy=0.55,
        reopening_share=0.04,
        inflation=0.05,
    ),
)
QUARTER_ENDS = tuple(Calendar().end(period) for period in range(4 * YEARS.start, 4 * YEARS.stop))


def book() -> list[Claims]:
    """Simulate the claims of the example's three lines."""
    return [simulate(line, YEARS, SEED) for line in LINES]


def write_inbox(lines: list[Claims], inbox: Path) -> None:
    """Write an extract for each quarter, the exposure file and the discount curves."""
    for day in QUARTER_ENDS:
        extract = pa.concat_tables(claims.snapshot(day) for claims in lines)
        pyarrow.csv.write_csv(extract, inbox / f"claims-{day}.csv")
    exposure = [
        {
            "line": claims.line.name,
            "origin": year,
            "exposure": round(20 * expected),
            "unexpired": round(10 * expected),
            "premium": round(
                3
                * expected
                * claims.line.median_size
                * (1 + claims.line.inflation) ** (year - YEARS.start),
                -3,
            ),
        }
        for claims in lines
        for year, expected in claims.exposure.items()
    ]
    pyarrow.csv.write_csv(pa.Table.from_pylist(exposure), inbox / "exposure.csv")
    curves = [
        {"valuation_date": day, "maturity": years, "rate": round(short + 0.01 * years / 20, 5)}
        for day, short in zip(QUARTER_ENDS[-2:], (0.021, 0.023), strict=True)
        for years in (1, 2, 5, 10, 20)
    ]
    pyarrow.csv.write_csv(pa.Table.from_pylist(curves), inbox / "curves.csv")


def settings() -> str:
    return files(__package__).joinpath("demo.toml").read_text(encoding="utf-8")
