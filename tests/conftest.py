import atexit
import gc
import json
import logging
import os
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from runoff.cli.main import main
from runoff.warehouse.collection import collect_seldom
from runoff.warehouse.errors import InputError

# Prefect reads these when it is imported. The tests leave the developer's own Prefect alone.
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="runoff-prefect-")
os.environ.pop("PREFECT_API_URL", None)
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
# Or each process that a test starts would compile all of runoff again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
collect_seldom()

SLOW_FOLDERS = ("api", "app", "flows", "manual", "models/bayes", "reports")


def pytest_collection_modifyitems(items):
    folders = [Path(__file__).parent / name for name in SLOW_FOLDERS]
    for item in items:
        if any(map(item.path.is_relative_to, folders)):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """By now the libraries are loaded."""
    gc.freeze()
    threadpool_limits(1)  # The other cores have workers of their own.


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, where one temporary Prefect server serves every test."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Finished(code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True, scope="session")
def every_close_draws_its_report():
    """A close survives a fault in its report, with a warning. A test must not."""

    def fail(record):
        if record.exc_info and not isinstance(record.exc_info[1], InputError):
            raise record.exc_info[1]
        return True

    logging.getLogger("runoff.tasks.reporting").addFilter(fail)


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=program) as browser:
        yield browser


@pytest.fixture
def in_browser(chromium):
    """Opens a review on a laptop's screen. It must log no error, and ask only its own server."""
    from reviewing import Screen

    @contextmanager
    def visit(address):
        origin, requests, errors = address.partition("/?")[0], [], []
        window = {"width": 1366, "height": 660}
        clipboard = ["clipboard-read", "clipboard-write"]
        with chromium.new_context(viewport=window, permissions=clipboard) as context:
            context.set_default_timeout(120_000)
            context.on("request", lambda request: requests.append(request.url))
            context.on("weberror", errors.append)
            context.on("console", lambda said: said.type == "error" and errors.append(said.text))
            page = context.new_page()
            page.goto(address)
            yield Screen(page, origin)
        assert [url for url in requests if not url.startswith((f"{origin}/", "data:"))] == []
        assert errors == []

    return visit


@pytest.fixture
def browse(chromium):
    """Opens a page in Chromium, and holds that it draws its charts with no request and no error."""

    def visit(path):
        page, requests, errors = chromium.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.goto(path.as_uri())
        chart = ".chart:not(.segment *)"  # A segment's are drawn once it is unfolded.
        page.wait_for_selector(f"body:not(:has({chart}:not(.js-plotly-plot)))", timeout=120_000)
        marks = ":is(.point, .js-line, .hm image)"
        assert page.locator(f"{chart}:not(:has(.cartesianlayer {marks}))").count() == 0
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert errors == []
        return page

    return visit
