"""The example insurer: a short-tailed line, a long-tailed one, and one in between."""

from dataclasses import replace
from datetime import date
from importlib.resources import files
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Claims, Line, day_number, simulate
from runoff.simulation.export import EUROS_FOR_A_KRONE, export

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
BOOKED_AT = date(2024, 12, 31)


def book() -> list[Claims]:
    """Simulate the claims of the example's three lines."""
    return [simulate(line, YEARS, SEED) for line in LINES]


def storm() -> Claims:
    """Further claims of property: a year's claims, all moved to one day in August 2025."""
    claims = simulate(replace(LINES[0], name="storm", claims_a_year=90), range(2025, 2026), SEED)
    shift = day_number(date(2025, 8, 20)) - claims.accident
    return replace(
        claims,
        accident=claims.accident + shift,
        reported=claims.reported + shift,
        settled=claims.settled + shift,
        reopened=claims.reopened + shift,
        payment_days=claims.payment_days + shift[:, None],
        revision_days=claims.revision_days + shift[:, None],
    )


def true_reserves(day: date) -> dict[str, float]:
    """What each line has yet to pay on its accidents up to `day`."""
    reserves = dict.fromkeys((line.name for line in LINES), 0.0)
    for line, claims in zip([*reserves, "property"], [*book(), storm()], strict=True):
        reserves[line] += claims.true_rbns(day) + claims.true_ibnr(day)
    return reserves


def write_inbox(inbox: Path) -> None:
    """Write the extracts, exchange rates, exposure and curves, and the figures booked for 2024."""
    lines, of_storm = book(), storm()
    for year in YEARS:
        days = [day for day in QUARTER_ENDS if day.year == year]
        parts = [_with_event(claims, days, claims.line.name, "") for claims in lines]
        if year == YEARS[-1]:
            parts.append(_with_event(of_storm, days[-2:], "property", "storm"))
        pyarrow.csv.write_csv(pa.concat_tables(parts), inbox / f"claims-{year}.csv")
    rates = [
        {"valuation_date": day, "currency": "NOK", "rate": rate}
        for day, rate in zip(QUARTER_ENDS[-2:], (0.086, EUROS_FOR_A_KRONE), strict=True)
    ]
    rates.insert(0, {"valuation_date": BOOKED_AT, "currency": "NOK", "rate": EUROS_FOR_A_KRONE})
    pyarrow.csv.write_csv(pa.Table.from_pylist(rates), inbox / "fx.csv")
    booked = [row for claims in lines for row in _booked(claims)]
    pyarrow.csv.write_csv(pa.Table.from_pylist(booked), inbox / "booked.csv")
    write_exposure_and_curves(lines, inbox)


def _with_event(claims: Claims, days: list[date], line: str, code: str) -> pa.Table:
    rows = export(claims, days)
    rows = rows.set_column(rows.schema.get_field_index("line"), "line", pa.repeat(line, len(rows)))
    return rows.append_column("event", pa.repeat(code, len(rows)))


def _booked(claims: Claims) -> list[dict[str, object]]:
    """The reserves of a former actuary, who put a margin on the case estimates."""
    rows = claims.snapshot(BOOKED_AT).to_pandas()
    years = [day.year for day in rows["accident_date"]]
    sums = rows[["paid", "case_estimate"]].groupby(years).sum()
    margin = 1.1 / claims.line.adequacy
    return [
        {"line": claims.line.name, "valuation_date": BOOKED_AT, "origin": year}
        | {"reserve": round(margin * case, -3), "paid": round(paid, 2)}
        for year, paid, case in sums.itertuples()
    ]


def write_exposure_and_curves(lines: list[Claims], inbox: Path) -> None:
    def premium(line: Line, year: int, expected_claims: float) -> float:
        prices = (1 + line.inflation) ** (year - YEARS.start)
        return round(3 * expected_claims * line.median_size * prices, -3)

    exposure = [
        {
            "line": claims.line.name,
            "origin": year,
            "exposure": round(20 * expected),
            "unexpired": round(10 * expected),
            "premium": premium(claims.line, year, expected),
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
