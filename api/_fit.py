"""One triangle and one model, without a project."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from runoff.models.base.model import DEFAULT_SEED
from runoff.models.core.errors import Unmatched
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.development.interim import with_whole_steps
from runoff.models.diagnostics.loss_ratios import with_loss_ratios
from runoff.models.history.plausibility import with_plausibility
from runoff.models.history.prior_check import percentage_fault
from runoff.models.history.yardsticks import Yardsticks
from runoff.warehouse.config.base import configured
from runoff.warehouse.errors import InputError, choose_line
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.number_formats import Mark
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.triangles.files import assemble, read_cells, triangle_settings


def read_triangle(
    data: object,
    line: str | None = None,
    *,
    as_of: date | str | None = None,
    measure: Measure = "paid",
    incremental: bool | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Triangle:
    """A triangle from a file, a pandas or Arrow frame or chainladder, as it was known at `as_of`.

    The columns are origin, age, paid or incurred or both, and optionally premium, exposure and
    line. In the wide form, with a column for each age, `measure` says what the cells are. `reading`
    takes the keys of [triangles] in runoff.toml, such as `age_unit` or `columns`.
    """
    settings = triangle_settings(
        reading, incremental=incremental, date_order=date_order, decimal=decimal, encoding=encoding
    )
    lines = read_cells(data, measure, settings)
    triangle = assemble(lines[choose_line(line, list(lines))], as_date(as_of))
    if triangle is None:
        raise InputError("The triangle has no amount" + (f" up to {as_of}." if as_of else "."))
    return triangle


def fit(
    data: object,
    model: str = "mack",
    measure: Measure | None = None,
    *,
    seed: int = DEFAULT_SEED,
    line: str | None = None,
    as_of: date | str | None = None,
    incremental: bool | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    reading: Mapping[str, Any] | None = None,
    **options: Any,
) -> Forecast:
    """Fit a model, with its `options`, to a `Triangle` or to what `read_triangle` reads.

    Raises `Refusal` where the data cannot support the model.
    """
    _, chosen, measure = configured(model, options, measure, seed)
    if not isinstance(data, Triangle):
        data = read_triangle(
            data,
            line,
            as_of=as_of,
            measure=measure or chosen.usual_measure,
            incremental=incremental,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            reading=reading,
        )
    elif line is not None or as_of is not None or incremental or reading:
        raise InputError(
            "Give line, as_of, incremental and reading to read_triangle, not with a Triangle."
        )
    data = with_whole_steps(data)
    measure = measure or chosen.default_measure(data.measures)
    if measure not in data.measures:
        other = f"{model.partition(':')[0]}:{data.measures[0]}"
        raise InputError(f"The triangle has no {measure} amounts. For what it has, fit {other}.")
    if percentage := percentage_fault(chosen, data):
        raise InputError(percentage)
    try:
        forecast = with_loss_ratios(chosen.fit(data, measure, seed), data)
    except Unmatched as fault:
        raise InputError(str(fault)) from None
    forecast = with_plausibility(forecast, Yardsticks.of(data), chosen)
    notes = list(forecast.notes)
    if not forecast.tail.any():
        notes.append(f"There is no tail: development stops at age {data.ages[-1]} months.")
    if forecast.paid is None:
        notes.append("There are no payments, so the reserve is ultimate less the latest incurred.")
    return replace(forecast, notes=tuple(notes))
