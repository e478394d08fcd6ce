"""One triangle and one model, without a project."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from runoff.models.base.model import DEFAULT_SEED
from runoff.models.core.forecast import Forecast
from runoff.models.core.triangle import Measure, Triangle
from runoff.models.counts.number_of_claims import COUNTED, Counted
from runoff.warehouse.config.base import configured_for_triangles
from runoff.warehouse.config.origin_basis import basis_settings
from runoff.warehouse.errors import InputError, choose_line
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.number_formats import Mark
from runoff.warehouse.formats.origin_names import OriginBasis
from runoff.warehouse.results.single_fit import fit_counts, fit_triangle
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.triangles.basis import require_stated_basis
from runoff.warehouse.triangles.files import assemble, read_cells, triangle_settings

log = logging.getLogger(__name__)


def read_triangle(
    data: object,
    line: str | None = None,
    *,
    as_of: date | str | None = None,
    measure: Measure | Counted = "paid",
    incremental: bool | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    reading: Mapping[str, Any] | None = None,
    basis: OriginBasis | None = None,
    policy_months: int | None = None,
    earned: Mapping[int, float] | None = None,
) -> Triangle:
    """Read one triangle from a file, a data frame or chainladder.

    The long form has the columns origin, age, and paid or incurred or both; it may also have
    premium, exposure, line, and the counts reported_claims, closed_claims and open_claims. The wide
    form has a row for each origin and a column for each age.

    Args:
        data: The path of a CSV, Excel or Parquet file, a pandas or Arrow frame, or a chainladder
            triangle.
        line: The line of business to read. Needed only where there are several.
        as_of: Keep only what was known at this date. By default, everything.
        measure: What the cells of a wide triangle are: "paid" or "incurred". With "claims" or
            "closed_claims" they are counts, and only the counts of any file are read.
        incremental: Whether the amounts are incremental. By default they are cumulative, and data
            that look incremental are questioned.
        date_order: "dmy" or "mdy". Needed only where the file leaves it open.
        decimal: The decimal mark, "." or ",". Needed only where the file leaves it open.
        encoding: The encoding of a text file that is not UTF-8, such as "cp1252".
        reading: Any other settings of `[triangles]` in runoff.toml, such as `age_unit` or
            `columns`.
        basis: "accident" or "underwriting": what kind of period the origins are. By default
            accident periods, and origins such as "UY 2024" are questioned.
        policy_months: For underwriting periods, the term of the policies, which are written
            evenly. By default 12.
        earned: In place of `policy_months`, the share of an origin's cover that is earned by each
            age in months, such as `{12: 0.6, 24: 1}`.

    Returns:
        The cumulative triangle, with its ages in months.

    Raises:
        InputError: The data cannot be read or are ambiguous, there is no such line, or there is no
            amount up to `as_of`.

    Examples:
        >>> import pandas as pd
        >>> import runoff
        >>> paid = pd.DataFrame(
        ...     [[2021, 100, 150, 165], [2022, 200, 310, None], [2023, 50, None, None]],
        ...     columns=["origin", "12", "24", "36"],
        ... )
        >>> triangle = runoff.read_triangle(paid)
        >>> triangle.origins
        ('2021', '2022', '2023')
        >>> triangle.latest("paid").tolist()
        [165.0, 310.0, 50.0]
    """
    settings = triangle_settings(
        reading, incremental=incremental, date_order=date_order, decimal=decimal, encoding=encoding
    )
    stated = basis_settings(basis=basis, policy_months=policy_months, earned=earned)
    lines = read_cells(data, COUNTED.get(measure, measure), settings)
    cells = lines[choose_line(line, list(lines))]
    require_stated_basis(cells, stated)
    triangle = assemble(cells, as_date(as_of), stated.earning)
    if triangle is None:
        raise InputError("The triangle has no amount" + (f" up to {as_of}." if as_of else "."))
    return triangle


def fit(
    data: object,
    model: str = "mack",
    measure: Measure | Counted | None = None,
    *,
    seed: int = DEFAULT_SEED,
    line: str | None = None,
    as_of: date | str | None = None,
    incremental: bool | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    reading: Mapping[str, Any] | None = None,
    basis: OriginBasis | None = None,
    policy_months: int | None = None,
    earned: Mapping[int, float] | None = None,
    **options: Any,
) -> Forecast:
    """Fit one model to one triangle, without a project.

    Unlike a close, it adds no default tail to a model of payments.

    Args:
        data: A `Triangle`, or anything that `read_triangle` reads. With a `Triangle`, leave out
            `line`, `as_of` and the arguments that say how to read a file.
        model: The model's name, one of `runoff.models.MODELS`. It may name the measure too, as in
            "mack:incurred".
        measure: The amounts to project: "paid" or "incurred". By default, the model's usual measure
            if the triangle has it. With "claims" the number of reported claims is projected, and
            with "closed_claims" that of closed ones; so it is by default if there are only counts.
        seed: The seed of the random numbers, for a model that simulates.
        line: The line of business to fit. Needed only where there are several.
        as_of: Use only what was known at this date. By default, everything.
        incremental: Whether the amounts are incremental. By default they are cumulative, and data
            that look incremental are questioned.
        date_order: "dmy" or "mdy". Needed only where the file leaves it open.
        decimal: The decimal mark, "." or ",". Needed only where the file leaves it open.
        encoding: The encoding of a text file that is not UTF-8, such as "cp1252".
        reading: Any other settings of `[triangles]` in runoff.toml, such as `age_unit` or
            `columns`.
        basis: "accident" or "underwriting": what kind of period the origins are. By default
            accident periods, and origins such as "UY 2024" are questioned.
        policy_months: For underwriting periods, the term of the policies, which are written
            evenly. By default 12.
        earned: In place of `policy_months`, the share of an origin's cover that is earned by each
            age in months, such as `{12: 0.6, 24: 1}`.
        **options: The model's options, such as `tail=1.05`.

    Returns:
        The ultimates and reserves by origin, with standard errors if the model gives them. Read its
        `doubts` before relying on it: they are the diagnostics that the fit failed. For
        underwriting periods they are of the accidents that have occurred, and `unexpired` has the
        rest. A forecast of counts has `future_claims` in place of reserves, and no payments.

    Raises:
        InputError: The data cannot be read or lack the measure, or the model or an option is
            unknown or invalid.
        Refusal: The model cannot be fitted to these data.

    Examples:
        >>> import pandas as pd
        >>> import runoff
        >>> paid = pd.DataFrame(
        ...     [[2021, 100, 150, 165], [2022, 200, 310, None], [2023, 50, None, None]],
        ...     columns=["origin", "12", "24", "36"],
        ... )
        >>> runoff.fit(paid, "chain-ladder").reserve.round(1).tolist()
        [0.0, 31.0, 34.3]
        >>> runoff.fit(paid, "chain-ladder", tail=1.05).ultimate.round(2).tolist()
        [173.25, 358.05, 88.55]
    """
    name, method, amounts, counted = configured_for_triangles(model, options, measure, seed)
    if not isinstance(data, Triangle):
        data = read_triangle(
            data,
            line,
            as_of=as_of,
            measure=counted or amounts or method.usual_measure,
            incremental=incremental,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            reading=reading,
            basis=basis,
            policy_months=policy_months,
            earned=earned,
        )
    elif line is not None or as_of is not None or incremental or reading:
        raise InputError(
            "Give line, as_of, incremental and reading to read_triangle, not with a Triangle."
        )
    elif date_order or decimal or encoding:
        log.warning(
            "date_order, decimal and encoding have no effect on a Triangle. Give them to "
            "read_triangle."
        )
    if (stated := basis_settings(basis=basis, policy_months=policy_months, earned=earned)).basis:
        data = replace(data, earning=stated.earning)
    if not (data.measures or amounts or counted):
        only = "closed_claims" if data.reported_claims is None else "claims"
        *_, counted = configured_for_triangles(name, options, only, seed)
    if counted:
        return fit_counts(data, method, counted, seed)
    return fit_triangle(data, model, method, amounts, seed)
