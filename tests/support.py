"""Builders and reference data that several test modules use."""

import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from runoff.models import Triangle
from runoff.models.core.periods import Calendar
from runoff.reports.report_data import ReportData
from runoff.simulation.claims import simulate
from runoff.warehouse.config.settings import read_settings
from runoff.warehouse.db import connect
from runoff.warehouse.staging import build_cube, ingest
from runoff.warehouse.staging.read_cube import read_line, with_histories
from runoff.warehouse.staging.valuation_dates import as_date
from runoff.warehouse.store import runs
from runoff.warehouse.store.project import Project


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


def with_counts(data):
    """The triangle with a claim closed for each 10 paid, and one reported for each 10 incurred."""
    reported = data.paid if data.incurred is None else data.incurred
    return replace(data, reported_claims=reported / 10, closed_claims=data.paid / 10)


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


HEADER = "valuation_date,accident_date,reporting_date,claim_id,line,status,paid,case_estimate"

STORED = Path(__file__).with_name("stored")
"""Projects of earlier releases."""

LOSS_RUN_SETTINGS = Path(__file__).with_name("loss-runs.toml").read_text()


def project(folder, rows=None, settings="", header=HEADER):
    """A project whose inbox holds `rows`: lines of CSV, or a frame."""
    created = Project.create(folder, settings)
    if isinstance(rows, pd.DataFrame):
        rows.to_csv(created.inbox / "claims.csv", index=False)
    elif rows is not None:
        write_rows(created.inbox / "claims.csv", rows, header)
    return created


def write_rows(path, rows, header=HEADER):
    lines = [header, *(line.strip() for line in rows.strip().splitlines())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


@contextmanager
def built(opened, as_of=None):
    """The database in which a close has built the project's cube."""
    settings = read_settings(opened.settings_file)
    with opened.writing() as scratch, connect(scratch) as db:
        loads = ingest.store(opened, ingest.stage(opened, settings, scratch))
        build_cube.build(db, loads, settings, as_date(as_of))
        yield db


def cube_of(opened, line, as_of=None):
    return cubes_of(opened, [line], as_of)[line]


def cubes_of(opened, lines, as_of=None):
    with built(opened, as_of) as db, TemporaryDirectory() as folder:
        build_cube.write_tables(db, Path(folder))
        calendar = read_settings(opened.settings_file).periods
        sums = {line: read_line(Path(folder), line, calendar) for line in lines}
        return {line: with_histories(sums[line], Path(folder), line) for line in lines}


def report_of(root):
    """What the report of a project's latest run says."""
    opened = Project.open(root)
    return ReportData.of(opened, runs.stored(opened)[-1])


def simulated(*lines, years=range(2020, 2024), seed=1, months=3):
    """The snapshots of simulated lines, and the claims behind them."""
    book = [simulate(line, years, seed) for line in lines]
    periods = range(12 // months * years.start, 12 // months * years.stop)
    extracts = [c.snapshot(Calendar(months).end(period)) for period in periods for c in book]
    return pa.concat_tables(extracts).to_pandas(), book


def run_python(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )


def shown(page, place, name):
    """A table of the report's page, by its first column, with its figures as numbers."""
    rows = page.locator(f"{place} [data-table={name}] tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )

    def read(text):
        try:
            return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-") or "nan")
        except ValueError:
            return text

    cells = [[read(text) for text in row[1:]] for row in rows[1:]]
    return pd.DataFrame(cells, [row[0] for row in rows[1:]], rows[0][1:])


def mentions(sentences, words):
    return any(words in sentence for sentence in sentences)


def covers(forecast, truth):
    return abs(forecast.ultimate.sum() - truth) < 3 * forecast.total_se < 0.2 * truth
