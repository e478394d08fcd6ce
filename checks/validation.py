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
    """The rows of `frame` that fail each expectation."""
    if frame.empty:
        return dict.fromkeys(expectations, frame)
    batch = _frames().get_batch(batch_parameters={"dataframe": frame})
    named = [e.copy(update={"meta": {"name": name}}) for name, e in expectations.items()]
    verdict = batch.validate(gx.ExpectationSuite(suite, named), result_format="COMPLETE")
    rows = {}
    for result in verdict.results:
        name = result.expectation_config.meta["name"]
        if "unexpected_index_list" not in result.result:  # A crash also counts as failed.
            raise RuntimeError(f"The check {name} could not run: {result.exception_info}")
        rows[name] = frame.loc[result.result["unexpected_index_list"]]
    return {name: rows[name] for name in expectations}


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
