"""Meyers' retrospective test on a file of many triangles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from runoff.models.base.model import DEFAULT_SEED
from runoff.models.diagnostics.calibration import summarise
from runoff.tasks.backtest import plan_cases, require_workers, score_cases
from runoff.warehouse import progress
from runoff.warehouse.config.origin_basis import basis_settings
from runoff.warehouse.errors import InputError, parquet_target
from runoff.warehouse.formats.dates import DateOrder
from runoff.warehouse.formats.number_formats import Mark
from runoff.warehouse.formats.origin_names import OriginBasis
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.triangles.files import triangle_settings


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of `backtest`.

    Attributes:
        scores: A row for each line and model: the `estimate` of the total with its `se`, the
            `outcome`, the outcome's `percentile` and the `crps`. A refused fit has its reason in
            `refusal`, and no estimate.
        summary: A row for each model and group of lines: the Kolmogorov-Smirnov and
            Anderson-Darling tests of the percentiles, the coverage of the 50% and 90% intervals,
            and the errors in percent.
        crashes: The number of fits that failed through a fault in runoff. They appear as refusals
            in `scores`.

    Examples:
        >>> import pandas as pd
        >>> import runoff
        >>> square = pd.DataFrame(
        ...     [[2021, 100, 150, 165], [2022, 200, 310, 330], [2023, 50, 80, 90]],
        ...     columns=["origin", "12", "24", "36"],
        ... )
        >>> result = runoff.backtest(square, "2023-12-31", "mack")
        >>> result.summary[["model", "group", "scored", "refused"]]
          model group  scored  refused
        0  mack   all       1        0
    """

    scores: pd.DataFrame
    summary: pd.DataFrame
    crashes: int


@progress.tracking()
def backtest(
    data: object,
    as_of: date | str,
    models: str | Sequence[str],
    *,
    out: str | Path | None = None,
    seed: int = DEFAULT_SEED,
    workers: int | None = None,
    incremental: bool | None = None,
    date_order: DateOrder | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    reading: Mapping[str, Any] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    basis: OriginBasis | None = None,
    policy_months: int | None = None,
    earned: Mapping[int, float] | None = None,
) -> Backtest:
    """Test models on triangles whose later development is known, as Meyers (2015) does.

    Each model is fitted to what was known of each line at `as_of`. Its prediction of the total at
    the last age then known is scored against the actual amount. An origin that still had
    accidents to come is left out of both.

    Args:
        data: The triangles, in any form that `read_triangle` reads, with amounts after `as_of`.
        as_of: The valuation date at which the models are fitted.
        models: A model's name or several, such as "mack" or "mack:incurred". With "mack:claims" or
            "mack:closed_claims" the number of claims is predicted.
        out: A Parquet file for the scores. The p-p plots go to a PNG file beside it. With `out`,
            the same call resumes an interrupted backtest.
        seed: The seed from which each fit's random numbers are derived.
        workers: The number of processes. By default, one for each core.
        incremental: Whether the amounts are incremental. By default they are cumulative, and data
            that look incremental are questioned.
        date_order: "dmy" or "mdy". Needed only where the file leaves it open.
        decimal: The decimal mark, "." or ",". Needed only where the file leaves it open.
        encoding: The encoding of a text file that is not UTF-8, such as "cp1252".
        reading: Any other settings of `[triangles]` in runoff.toml, such as `age_unit` or
            `columns`.
        options: Each model's options, by its name without a measure: `{"csr": {"draws": 2000}}`.
        basis: "accident" or "underwriting": what kind of period the origins are. By default
            accident periods, and origins such as "UY 2024" are questioned.
        policy_months: For underwriting periods, the term of the policies, which are written
            evenly. By default 12.
        earned: In place of `policy_months`, the share of an origin's cover that is earned by each
            age in months, such as `{12: 0.6, 24: 1}`.

    Returns:
        The scores and their summary. A fit that is refused or that crashes keeps its row, with the
        reason, and does not stop the others.

    Raises:
        InputError: The data cannot be read, a model or an option is unknown, or no triangle has
            amounts both up to `as_of` and after it.

    Examples:
        >>> import pandas as pd
        >>> import runoff
        >>> square = pd.DataFrame(
        ...     [[2021, 100, 150, 165], [2022, 200, 310, 330], [2023, 50, 80, 90]],
        ...     columns=["origin", "12", "24", "36"],
        ... )
        >>> result = runoff.backtest(square, "2023-12-31", "chain-ladder")
        >>> result.scores[["model", "estimate", "outcome"]].round(1)
                  model  estimate  outcome
        0  chain-ladder     590.3    585.0
    """
    target = parquet_target(out)
    if target and isinstance(data, str | Path) and target.resolve() == Path(data).resolve():
        raise InputError(f"{target} is the file of triangles. Name another for the scores.")
    require_workers(workers)
    names = [models] if isinstance(models, str) else models
    settings = triangle_settings(
        reading, incremental=incremental, date_order=date_order, decimal=decimal, encoding=encoding
    )
    stated = basis_settings(basis=basis, policy_months=policy_months, earned=earned)
    cases = plan_cases(data, as_date(as_of), names, options or {}, seed, settings, stated)
    scores, crashes = score_cases(cases, workers, target)
    return Backtest(scores, summarise(scores), crashes)
