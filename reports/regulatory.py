"""Inputs to Solvency II's S.19.01 and to the IFRS 17 notes. They are not filings."""

from collections.abc import Sequence

import numpy as np

from runoff.models.core.arrays import Matrix
from runoff.models.valuation.aggregation import Distribution
from runoff.reports.exhibits import ranges, total_label, yearly_estimates
from runoff.reports.line_data import LineData, share
from runoff.reports.report_data import Figures
from runoff.reports.table import LINE, YEAR, Column, Exhibit, summed
from runoff.warehouse.results.portfolio import Row, add, distribution

_SOLVENCY_YEARS = 15
_IFRS_YEARS = 10
_DEVELOPMENT = [
    *(Column(str(k), str(k)) for k in range(_SOLVENCY_YEARS)),
    Column(str(_SOLVENCY_YEARS), f"{_SOLVENCY_YEARS} & +"),
]


def paid(line: LineData) -> Exhibit:
    """Payments in each development year."""
    cells = np.diff(_positions(line, line.years.triangle.amounts("paid")), prepend=0.0)
    ends = {"current": _latest(line, cells), "paid": [row["paid"] for row in line.by_year]}
    last = [summed("current", "In current year"), summed("paid", "Sum of years (cumulative)")]
    return _solvency(line, cells, ends, last)


def case_estimates(line: LineData) -> Exhibit:
    own = line.years.triangle
    cells = _positions(line, own.amounts("incurred") - own.amounts("paid"))
    ends = {"case_estimate": [row["case_estimate"] for row in line.by_year]}
    return _solvency(line, cells, ends, [summed("case_estimate", "At the valuation date")])


def best_estimates(line: LineData) -> Exhibit:
    """The undiscounted reserves that were booked at the time."""
    ends = {key: [row[key] for row in line.by_year] for key in ("reserve", "discounted_reserve")}
    last = [summed("reserve", "At the valuation date"), summed("discounted_reserve", "Discounted")]
    return _solvency(line, _booked(line, "reserve", to_date=True), ends, last)


def claims_development(line: LineData) -> Exhibit:
    """The ultimate as estimated at each year's end, down to the reserve (IFRS 17, 130)."""
    ultimates = _booked(line, "ultimate", to_date=False)
    last = [
        summed("ultimate", "Current estimate"),
        summed("paid", "Less paid to date"),
        summed("reserve", "Undiscounted reserve"),
    ]
    ends = {column.key: [row[column.key] for row in line.by_year] for column in last}
    titles = ["At the end of the accident year", "1 year later"]
    titles += [f"{k} years later" for k in range(2, _IFRS_YEARS)]
    columns = [Column(str(k), title) for k, title in enumerate(titles)]
    return Exhibit(
        [LINE, YEAR, *columns, *last], _rows(line, ultimates, ends, _IFRS_YEARS), "Total"
    )


def liability(figures: Figures) -> list[Exhibit]:
    """For incurred claims: of each line, and of the portfolio, whose lines offset each other."""
    level = figures.portfolio.settings.report.confidence

    def valued(row: Row, name: str, spread: Distribution | None) -> Row:
        reserve, discounted = row["reserve"], row["discounted_reserve"]
        quantile = spread and spread.quantile(level)
        margin = None if quantile is None else quantile - reserve
        factor = None if discounted is None else share(discounted, reserve) or 1.0
        adjustment = None if margin is None or factor is None else margin * factor
        expense = None if discounted is None else row["discounted_expense"] or 0.0
        return row | {
            "line": name,
            "discounted_expense": expense,
            "discounting": None if discounted is None else discounted - reserve,
            "confidence": level,
            "quantile": quantile,
            "margin": margin,
            "risk_adjustment": adjustment,
            "liability": add([discounted, expense, adjustment]),
        }

    columns = [
        LINE,
        summed("reserve", "Undiscounted reserve"),
        summed("discounting", "Effect of discounting"),
        summed("discounted_reserve", "Discounted reserve"),
        summed("discounted_expense", "Discounted handling expense"),
        summed("risk_adjustment", "Risk adjustment"),
        summed("liability", "Liability for incurred claims"),
        Column("confidence", "Confidence level", "percent"),
        summed("quantile", "Undiscounted quantile"),
        summed("margin", "Undiscounted risk adjustment"),
    ]
    lines = [valued(line.models[0], line.name, line.distribution) for line in figures.reserved]
    expenses = {"discounted_expense": add([row["discounted_expense"] for row in lines])}
    diversified = [
        valued(row | expenses, f"Portfolio: {row['name'].lower()}", distribution(row))
        for row in ranges(figures).rows
        if len(lines) > 1 and row["q50"] is not None and row["dependence"] != "full"
    ]
    return [Exhibit(columns, lines, total_label(figures)), Exhibit(columns, diversified)]


def _width(line: LineData) -> int:
    return line.years.current - line.years.numbers[0] + 1


def _positions(line: LineData, cells: Matrix) -> Matrix:
    """By accident and development year. The current year stands at the valuation date."""
    return line.years.at_ages(cells, range(12, 12 * _width(line) + 1, 12), to_date=True)


def _booked(line: LineData, key: str, to_date: bool) -> Matrix:
    """By accident and development year. A year end without a close is unknown."""
    years, estimates = line.years, yearly_estimates(line, key)
    cells = np.full((len(years.numbers), _width(line)), np.nan)
    for row, (year, label) in enumerate(zip(years.numbers, years.labels, strict=True)):
        for day, value in estimates[label].items():
            if value is not None and (
                years.calendar.is_end(day) or (to_date and day == line.run.as_of)
            ):
                cells[row, years.calendar.period(day) - year] = value
    return cells


def _latest(line: LineData, cells: Matrix) -> list[float | None]:
    years = line.years
    return [_known(cells[row, years.current - year]) for row, year in enumerate(years.numbers)]


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _solvency(
    line: LineData, cells: Matrix, ends: dict[str, list[float | None]], last: Sequence[Column]
) -> Exhibit:
    """The row of the prior years has their current year in its last development column."""
    rows = _rows(line, cells, ends | {"latest": _latest(line, cells)}, _SOLVENCY_YEARS)
    if rows[0]["year"] == "Prior":
        rows[0][str(_SOLVENCY_YEARS)] = rows[0]["latest"]
    return Exhibit([LINE, YEAR, *_DEVELOPMENT, *last], rows, "Total")


def _rows(
    line: LineData, cells: Matrix, ends: dict[str, list[float | None]], most: int
) -> list[Row]:
    """The latest years, after one row for all before them."""
    years = line.years
    rows = [
        {"line": line.name, "year": label}
        | {str(k): _known(value) for k, value in enumerate(cells[row, :most])}
        | {key: values[row] for key, values in ends.items()}
        for row, label in enumerate(years.labels)
    ]
    older = sum(year <= years.current - most for year in years.numbers)
    prior = {key: add(values[:older]) for key, values in ends.items()}
    return [{"line": line.name, "year": "Prior", **prior}] * (older > 0) + rows[older:]
