"""Inputs to Solvency II's S.19.01 and to the IFRS 17 notes. They are not filings."""

from collections.abc import Sequence

import numpy as np

from runoff.models.core.arrays import Matrix, Vector
from runoff.models.core.triangle import Triangle
from runoff.models.valuation.aggregation import Distribution
from runoff.reports.exhibits.changes import yearly_estimates
from runoff.reports.exhibits.columns import total_label
from runoff.reports.exhibits.results import ranges
from runoff.reports.line_data import LineData
from runoff.reports.report_data import ReportData
from runoff.reports.table import LINE, YEAR, Column, Exhibit, named_for, summed
from runoff.warehouse.results.portfolio import distribution
from runoff.warehouse.rows import Row, add, less, share

_SOLVENCY_YEARS = 15
_IFRS_YEARS = 10
_DEVELOPMENT = [
    *(Column(str(k), str(k)) for k in range(_SOLVENCY_YEARS)),
    Column(str(_SOLVENCY_YEARS), f"{_SOLVENCY_YEARS} & +"),
]


def paid(line: LineData, triangle: Triangle | None = None) -> Exhibit:
    """S.19.01: the incremental payments of each development year. By default they are gross."""
    triangle = triangle or line.years.triangle
    cells = np.diff(_cumulative_by_year(line, triangle.amounts("paid")), prepend=0.0)
    closing_values = {
        "current": _latest_diagonal(line, cells),
        "paid": _by_year(line, triangle.latest("paid")),
    }
    closing_columns = [
        summed("current", "In current year"),
        summed("paid", "Sum of years (cumulative)"),
    ]
    return _solvency_exhibit(line, cells, closing_values, closing_columns)


def case_estimates(line: LineData, triangle: Triangle | None = None) -> Exhibit:
    """S.19.01: the case estimates at the end of each development year. By default, gross."""
    triangle = triangle or line.years.triangle
    cells = _cumulative_by_year(line, triangle.amounts("incurred") - triangle.amounts("paid"))
    latest = triangle.latest("incurred") - triangle.latest("paid")
    closing_values = {"case_estimate": _by_year(line, latest)}
    return _solvency_exhibit(
        line, cells, closing_values, [summed("case_estimate", "At the valuation date")]
    )


def best_estimates(line: LineData) -> Exhibit:
    """S.19.01: the undiscounted reserve as booked at the end of each development year."""
    closing_values = {
        key: [row[key] for row in line.by_year] for key in ("reserve", "discounted_reserve")
    }
    closing_columns = [
        summed("reserve", "At the valuation date"),
        summed("discounted_reserve", "Discounted"),
    ]
    return _solvency_exhibit(
        line, _booked(line, "reserve", to_date=True), closing_values, closing_columns
    )


def claims_development(line: LineData) -> Exhibit:
    """The ultimate as estimated at each year's end, down to the reserve (IFRS 17, 130)."""
    ultimates = _booked(line, "ultimate", to_date=False)
    closing_columns = [
        summed("ultimate", "Current estimate"),
        summed("paid", "Less paid to date"),
        summed("reserve", "Undiscounted reserve"),
    ]
    closing_values = {
        column.key: [row[column.key] for row in line.by_year] for column in closing_columns
    }
    titles = ["At the end of the accident year", "1 year later"]
    titles += [f"{k} years later" for k in range(2, _IFRS_YEARS)]
    columns = [Column(str(k), title) for k, title in enumerate(titles)]
    return Exhibit(
        [LINE, *(named_for(line, column) for column in (YEAR, *columns)), *closing_columns],
        _rows(line, ultimates, closing_values, _IFRS_YEARS),
        "Total",
    )


def liability(report: ReportData) -> list[Exhibit]:
    """The IFRS 17 liability for incurred claims: a block for the lines, and one diversified.

    risk adjustment = (quantile - reserve) * discounted reserve / reserve
    liability = discounted reserve + discounted expense + risk adjustment
    """
    level = report.portfolio.settings.report.confidence

    def valued(row: Row, name: str, forecast: Distribution | None) -> Row:
        reserve, discounted = row["reserve"], row["discounted_reserve"]
        quantile = forecast.quantile(level) if forecast else None
        margin = less(quantile, reserve)
        factor = None if discounted is None else share(discounted, reserve) or 1.0
        adjustment = None if margin is None or factor is None else margin * factor
        expense = None if discounted is None else row["discounted_expense"]
        return row | {
            "line": name,
            "discounted_expense": expense,
            "discounting": less(discounted, reserve),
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

    def row_of(line: LineData) -> Row | None:
        if line.reserve is None:
            return None
        parts = [part for part in line.members or [line] if part.reserve is not None]
        expenses = {"discounted_expense": add([_discounted_expense(part) for part in parts])}
        return valued(line.models[0] | expenses, line.name, line.distribution)

    lines = Exhibit(columns, report.tree.rows(row_of), total_label(report))
    expenses = {"discounted_expense": lines.total["discounted_expense"]}
    diversified = [
        valued(row | expenses, f"Portfolio: {row['name'].lower()}", distribution(row))
        for row in ranges(report).rows
        if len(lines.top_rows) > 1 and row["q50"] is not None and row["dependence"] != "full"
    ]
    return [lines, Exhibit(columns, diversified)]


def _discounted_expense(line: LineData) -> float | None:
    """Nil without the setting `expense`, but unknown if that has given no ratio."""
    expense: float | None = line.models[0]["discounted_expense"]
    is_set = line.portfolio.settings.of_line(line.name).expense is not None
    return expense if is_set else expense or 0.0


def _development_years(line: LineData) -> int:
    return line.years.current - line.years.numbers[0] + 1


def _by_year(line: LineData, amounts: Vector) -> list[float | None]:
    years = line.years
    return [_none_if_nan(amounts[years.of_origin == year].sum()) for year in years.numbers]


def _cumulative_by_year(line: LineData, cells: Matrix) -> Matrix:
    """Cumulative amounts by accident and development year, up to the valuation date."""
    return line.years.at_ages(cells, range(12, 12 * _development_years(line) + 1, 12), to_date=True)


def _booked(line: LineData, key: str, to_date: bool) -> Matrix:
    """The booked amount `key` by accident and development year, NaN at a year end without a close.

    With `to_date`, the current year has the amount at the valuation date.
    """
    years, estimates = line.years, yearly_estimates(line, key)
    cells = np.full((len(years.numbers), _development_years(line)), np.nan)
    for row, (year, label) in enumerate(zip(years.numbers, years.labels, strict=True)):
        for day, value in estimates[label].items():
            if value is not None and (
                years.calendar.is_end(day) or (to_date and day == line.run.as_of)
            ):
                cells[row, years.calendar.period(day) - year] = value
    return cells


def _latest_diagonal(line: LineData, cells: Matrix) -> list[float | None]:
    years = line.years
    return [
        _none_if_nan(cells[row, years.current - year]) for row, year in enumerate(years.numbers)
    ]


def _none_if_nan(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _solvency_exhibit(
    line: LineData,
    cells: Matrix,
    closing_values: dict[str, list[float | None]],
    closing_columns: Sequence[Column],
) -> Exhibit:
    """Lay out a triangle as S.19.01 does, followed by the columns `closing_columns`.

    The row "Prior" shows its amount of the current year in the last development column.
    """
    rows = _rows(
        line, cells, closing_values | {"latest": _latest_diagonal(line, cells)}, _SOLVENCY_YEARS
    )
    if rows[0]["year"] == "Prior":
        rows[0][str(_SOLVENCY_YEARS)] = rows[0]["latest"]
    return Exhibit([LINE, named_for(line, YEAR), *_DEVELOPMENT, *closing_columns], rows, "Total")


def _rows(
    line: LineData, cells: Matrix, closing_values: dict[str, list[float | None]], most: int
) -> list[Row]:
    """A row for each of the latest `most` accident years, after one row "Prior" for all older.

    `closing_values` has the values of the columns that follow the triangle, by accident year.
    """
    years = line.years
    rows = [
        {"line": line.title, "year": label}
        | {str(k): _none_if_nan(value) for k, value in enumerate(cells[row, :most])}
        | {key: values[row] for key, values in closing_values.items()}
        for row, label in enumerate(years.labels)
    ]
    older = sum(year <= years.current - most for year in years.numbers)
    if not older:
        return rows
    prior = {key: add(values[:older]) for key, values in closing_values.items()}
    return [{"line": line.title, "year": "Prior", **prior}, *rows[older:]]
