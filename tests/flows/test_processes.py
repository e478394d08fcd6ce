"""The command as its own process, where imports, logs and the Prefect server are real."""

import os
import subprocess
import sys

import pytest

import runoff
from runoff.flows.server import prefect_server
from runoff.simulation import demo

from support import project


def run(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )


def test_the_demo_closes_two_quarters_quietly_and_near_the_truth(tmp_path):
    result = run("-m", "runoff", "demo", cwd=tmp_path, PREFECT_HOME=str(tmp_path / "prefect"))
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("Reserves at 2025-12-31")
    own_words = (
        "Simulating",
        "Starting",
        "Reading",
        "Built",
        "Fitting",
        "Reusing",
        "Compiling",
        "Warning,",
        "The",
        "Stored",
        "Try",
    )
    assert [line for line in result.stderr.splitlines() if not line.startswith(own_words)] == []
    root, day = tmp_path / "runoff-demo", demo.QUARTER_ENDS[-1]
    totals = runoff.sql(f"from totals where selected and as_of = '{day}'", root).set_index("line")
    for claims in demo.book():
        line = totals.loc[claims.line.name]
        assert abs(line["reserve"] - claims.true_rbns(day) - claims.true_ibnr(day)) < 3 * line["se"]
    assert len(runoff.sql("from run_off", root)) == 3 * 35


def test_a_close_reports_to_the_users_own_server(tmp_path):
    from prefect.client.orchestration import get_client

    opened = project(tmp_path, "2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90")
    with prefect_server(), get_client(sync_client=True) as client:
        result = run("-m", "runoff", "close", cwd=opened.root, PREFECT_API_URL=str(client.api_url))
        assert result.returncode == 0, result.stderr
        assert "temporary" not in result.stderr
        own = [r for r in client.read_flow_runs() if r.parameters["folder"] == str(opened.root)]
    assert [run.state.is_completed() for run in own] == [True, True]  # The close, and its result.


def test_the_demo_does_not_touch_a_real_project(tmp_path):
    opened = project(tmp_path)
    with pytest.raises(runoff.InputError, match="a project already"):
        runoff.demo(opened.root)
    assert list(opened.inbox.iterdir()) == []
