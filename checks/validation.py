"""Runs Great Expectations suites on the small frames that SQL has reduced the data to."""

import os
from collections.abc import Mapping
from functools import cache
from typing import Any

os.environ["GX_ANALYTICS_ENABLED"] = "false"

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations import (
    ExpectColumnPairValuesAToBeGreaterThanB,
    ExpectColumnPairValuesToBeEqual,
    ExpectColumnValuesToBeBetween,
    ExpectColumnValuesToBeInSet,
)
from great_expectations.expectations.expectation import Expectation

from runoff.models.core.arrays import Mask

_ROLES = ("column", "column_A", "column_B")
"""The fields in which an expectation names its columns."""


def between(column: str, low: float, high: float) -> Expectation:
    return ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)


def at_most(column: str, limit: str) -> Expectation:
    return ExpectColumnPairValuesAToBeGreaterThanB(column_A=limit, column_B=column, or_equal=True)


def equal(column: str, other_column: str) -> Expectation:
    return ExpectColumnPairValuesToBeEqual(column_A=column, column_B=other_column)


def equal_to(column: str, value: object) -> Expectation:
    return ExpectColumnValuesToBeInSet(column=column, value_set=[value])


def offending_rows(
    suite: str, expectations: Mapping[str, Expectation], frame: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The rows of `frame` that fail each expectation.

    An expectation takes as long for one row as for thousands. So those that differ only in their
    columns run as one, on those columns stacked.
    """
    if frame.empty:
        return dict.fromkeys(expectations, frame)
    alike: dict[str, tuple[Expectation, dict[str, pd.DataFrame]]] = {}
    for name, expectation in expectations.items():
        columns = {
            role: getattr(expectation, role) for role in _ROLES if hasattr(expectation, role)
        }
        general = expectation.copy(update={role: role for role in columns})
        _, values = alike.setdefault(repr(general), (general, {}))
        values[name] = frame[list(columns.values())].set_axis(list(columns), axis=1)
    rows: dict[str, pd.DataFrame] = {}
    for general, values in alike.values():
        fails = _fails(suite, general, values)
        rows |= {name: frame[failing] for name, failing in zip(values, fails, strict=True)}
    return {name: rows[name] for name in expectations}


def _fails(suite: str, expectation: Expectation, values: Mapping[str, pd.DataFrame]) -> Mask:
    """For each check of `values`, whether each of its rows fails."""
    stacked = pd.concat(values.values(), ignore_index=True)
    batch = _frames().get_batch(batch_parameters={"dataframe": stacked})
    verdict = batch.validate(gx.ExpectationSuite(suite, [expectation]), result_format="COMPLETE")
    [result] = verdict.results
    if "unexpected_index_list" not in result.result:  # A crash also counts as failed.
        raise RuntimeError(f"The check {', '.join(values)} could not run: {result.exception_info}")
    fails: Mask = stacked.index.isin(result.result["unexpected_index_list"])
    return fails.reshape(len(values), -1)


@cache
def _frames() -> Any:
    """The Great Expectations batch definition that takes any data frame, made once."""
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(),
        analytics_enabled=False,
        progress_bars=ProgressBarsConfig(globally=False),
    )
    source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas(
        "runoff"
    )
    return source.add_dataframe_asset("frames").add_batch_definition_whole_dataframe("whole")
