"""Builders and reference data that several test modules use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from runoff.models import Triangle


def reference(name):
    """The path of a public data file; skips the test where the data are not at hand."""
    folder = os.environ.get("RUNOFF_REFERENCE_DATA")
    if not folder:
        pytest.skip("RUNOFF_REFERENCE_DATA does not name the folder of public data")
    return Path(folder) / name


def cells(rows):
    """A matrix from text such as "100 150 / 110", where "?" is an unknown cell."""
    if not isinstance(rows, str):
        return np.asarray(rows, float)
    parsed = [[np.nan if c == "?" else float(c) for c in row.split()] for row in rows.split("/")]
    width = max(map(len, parsed))
    return np.array([row + [np.nan] * (width - len(row)) for row in parsed])


def triangle(paid=None, incurred=None, premium=None, months=12, step=None):
    """A triangle of cumulative rows whose first origin starts in January 2001."""
    step = step or months
    paid, incurred = (None if rows is None else cells(rows) for rows in (paid, incurred))
    amounts = paid if paid is not None else incurred
    starts = 12 * 2001 + months * np.arange(amounts.shape[0])
    ages = step * np.arange(1, amounts.shape[1] + 1)
    return Triangle(
        origins=tuple(str(2001 + i) for i in range(len(starts))),
        starts=starts,
        origin_months=months,
        ages=ages,
        step=step,
        valuation=int((starts[:, None] + ages)[~np.isnan(amounts)].max()),
        paid=paid,
        incurred=incurred,
        premium=None if premium is None else np.asarray(premium, float),
    )


def published(name):
    """A triangle from the literature, without the outcomes that its file may hold."""
    frame = pd.read_csv(reference(f"published/{name}.csv"))
    columns = {
        column: frame.pivot(index="origin", columns="age", values=column).to_numpy(float)
        for column in ("paid", "incurred")
        if column in frame
    }
    premium = frame.groupby("origin")["premium"].first() if "premium" in frame else None
    whole = triangle(**columns, premium=premium)
    return whole.at(int(whole.starts[-1]) + 12)
