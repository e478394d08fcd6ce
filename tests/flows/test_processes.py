"""The command as its own process, where imports, logs and the Prefect server are real."""

from runoff.flows.server import prefect_server

from support import project, run_python


def test_a_close_reports_to_the_users_own_server(tmp_path):
    from prefect.client.orchestration import get_client

    opened = project(tmp_path, "2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90")
    with prefect_server(), get_client(sync_client=True) as client:
        result = run_python(
            "-m", "runoff", "close", cwd=opened.root, PREFECT_API_URL=str(client.api_url)
        )
        assert result.returncode == 0, result.stderr
        assert "temporary" not in result.stderr
        own = [r for r in client.read_flow_runs() if r.parameters["folder"] == str(opened.root)]
    assert [run.state.is_completed() for run in own] == [True, True]  # The close, and its result.
