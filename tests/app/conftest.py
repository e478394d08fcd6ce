import shutil
from contextlib import ExitStack, contextmanager

import httpx
import pytest

from runoff.app.server import serving
from runoff.warehouse.store.project import Project

from reviewing import Client, closed_book


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    return closed_book(tmp_path_factory.mktemp("review"))


@pytest.fixture
def root(book, tmp_path):
    """A copy of the closed book, to change."""
    return shutil.copytree(book, tmp_path / "book")


@pytest.fixture
def reviewing():
    """Starts a review of a folder, as a context that gives its client."""

    @contextmanager
    def start(folder):
        with ExitStack() as stack:
            served = stack.enter_context(serving(Project.open(folder), 0))
            origin = served.address.partition("/?")[0]
            options = {"headers": {"Origin": origin}, "timeout": 120, "trust_env": False}
            http = stack.enter_context(httpx.Client(base_url=origin, **options))
            http.get(served.address)
            yield Client(served, http)

    return start


@pytest.fixture
def client(reviewing, root):
    with reviewing(root) as started:
        yield started
