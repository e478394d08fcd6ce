"""The user's own Prefect server. test_demo.py has a close as its own process."""

from runoff.flows.server import prefect_server

from support import project, run_python

WHICH_SERVER = """
import os, tempfile
from runoff.flows.server import prefect_server

with prefect_server() as is_users_server:
    print(is_users_server, os.listdir(tempfile.gettempdir()))
"""


def test_a_process_takes_the_server_that_its_environment_names_and_starts_none(tmp_path):
    from prefect.settings import get_current_settings

    with prefect_server():
        url = get_current_settings().api.url
        result = run_python("-c", WHICH_SERVER, PREFECT_API_URL=url, TMPDIR=str(tmp_path))
    assert result.stdout == "True []\n", result.stderr


def test_a_close_reports_to_the_users_own_server(tmp_path, cli):
    from prefect.client.orchestration import get_client

    opened = project(tmp_path, "2021-03-31,2021-01-15,2021-02-01,1,m,open,10,90")
    with prefect_server(), get_client(sync_client=True) as client:  # To the close, the user's.
        result = cli("close", "--project", opened.root)
        assert result.code == 0, result.err
        own = [r for r in client.read_flow_runs() if r.parameters["folder"] == str(opened.root)]
    assert [run.state.is_completed() for run in own] == [True, True]  # The close, and its result.
