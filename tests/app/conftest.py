import shutil
from contextlib import ExitStack, contextmanager

import pytest

from runoff.app.server import serving
from runoff.warehouse.store.project import Project

from reviewing import Client, closed_book, http_client


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    return closed_book(tmp_path_factory.mktemp("review"))


@pytest.fixture
def root(book, tmp_path):
    """A copy of the closed book, to change."""
    return shutil.copytree(book, tmp_path / "book")


@pytest.fixture(scope="session")
def reviewing():
    """Starts a review of a folder, as a context that gives its client."""

    @contextmanager
    def start(folder):
        with ExitStack() as stack:
            served = stack.enter_context(serving(Project.open(folder), 0))
            origin = served.address.partition("/?")[0]
            http = stack.enter_context(http_client(base_url=origin, headers={"Origin": origin}))
            http.get(served.address)
            yield Client(served, http)

    return start


@pytest.fixture
def client(reviewing, root):
    with reviewing(root) as started:
        yield started
