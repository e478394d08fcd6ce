"""The routes of the review, and the server that answers them.

`GET /SCREEN?line=...` gives a page. `POST` to the same address takes an `Action` as JSON, and
answers with the page's new body, or with the error that left the draft as it was.
"""

import logging
import secrets
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.resources import files
from threading import Thread

import uvicorn
from filelock import FileLock, Timeout
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from runoff.app import pages
from runoff.app.draft.history import folder_of
from runoff.app.guard import Guard
from runoff.app.review import Review
from runoff.app.saving import documents
from runoff.app.screen import Action, Screen
from runoff.app.screens import COMMON_ACTIONS, SCREENS
from runoff.flows.server_process import HOST, listen
from runoff.models.core.errors import Refusal
from runoff.tasks import workers
from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project

log = logging.getLogger(__name__)

_OUT_OF_DATE = (
    "Another window or a new close has changed this table. Nothing was changed: choose again."
)

# The types are stated, since the registry of Windows may call a script plain text.
_TYPES = {"js": "text/javascript", "css": "text/css"}
_STATIC = {file.name: file for file in files("runoff.app").joinpath("static").iterdir()} | {
    "report.css": files("runoff.reports").joinpath("templates", "page.css"),
    "plotly.js": files("plotly").joinpath("package_data", "plotly.min.js"),
}


@dataclass(frozen=True)
class Served:
    address: str = field(repr=False)
    """With the token."""
    review: Review
    thread: Thread

    def wait(self) -> None:
        while self.thread.is_alive():
            time.sleep(0.25)  # Ctrl+C in a join would make the thread look ended before it is.


@contextmanager
def serving(project: Project, port: int, *, warms_up: bool = False) -> Iterator[Served]:
    """Serve the review from a thread of its own, so that it also runs in a notebook.

    With `warms_up`, Prefect is started at once in the background, and not at the first save.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder_of(project) / "lock").acquire(timeout=0))
        except Timeout:
            raise InputError(
                f"{project.root} is being reviewed already. Use that review, or stop it first."
            ) from None
        try:
            listener = stack.enter_context(listen(port))
        except OSError:
            raise InputError(
                f"Port {port} is in use or not allowed. Choose another with --port."
            ) from None
        scratch, background = stack.enter_context(disk.scratch_folder()), ThreadPoolExecutor(1)
        stack.callback(background.shutdown, cancel_futures=True)
        stack.callback(workers.stop)
        review = Review(project, scratch, background)
        stack.callback(review.reruns.standby.close)
        if warms_up:
            review.reruns.standby.start()
        host, token = f"{HOST}:{listener.getsockname()[1]}", secrets.token_urlsafe(32)
        config = uvicorn.Config(
            Guard(application(review), host, token),
            interface="asgi3",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            access_log=False,
            log_config=None,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            yield Served(f"http://{host}/?token={token}", review, thread)
        finally:
            server.should_exit = True
            thread.join(5)


def application(review: Review) -> Starlette:
    def route(screen: Screen) -> Route:
        async def answer(request: Request) -> Response:
            view = dict(request.query_params)
            if request.method != "POST":
                return await run_in_threadpool(_show, review, screen, view)
            try:
                action = Action.model_validate_json(await request.body())
            except ValidationError:
                return PlainTextResponse("That is not an action of the review.", 400)
            return await run_in_threadpool(_act, review, screen, view, action)

        return Route(screen.path, answer, methods=["GET", "POST"])

    def document(request: Request) -> Response:
        return documents.response(review.project, **request.path_params)

    files = [Route("/static/{name}", _static), Route("/runs/{run_id}/{name}", document)]
    return Starlette(routes=[*map(route, SCREENS), *files], exception_handlers={500: _fault})


def _fault(request: Request, error: Exception) -> Response:
    """Prefect's logging would hide it. The address is left out, since it may hold the token."""
    log.error("%s", "".join(traceback.format_exception(error)))
    return PlainTextResponse("runoff has a fault: its terminal says which.", 500)


def _static(request: Request) -> Response:
    if (file := _STATIC.get(name := request.path_params["name"])) is None:
        return PlainTextResponse("There is no such file.", 404)
    # Plotly is megabytes of script, which each screen with a chart would load and compile again.
    headers = {"Cache-Control": "private, max-age=3600"} if name == "plotly.js" else None
    return Response(file.read_bytes(), headers=headers, media_type=_TYPES[name.rpartition(".")[2]])


def _show(review: Review, screen: Screen, view: Mapping[str, str]) -> Response:
    with review.lock:
        body = _body(review, screen, view)
    return HTMLResponse(body if screen.is_panel else pages.page(review, screen, body))


def _act(review: Review, screen: Screen, view: Mapping[str, str], action: Action) -> Response:
    if (act := (COMMON_ACTIONS | screen.actions).get(action.name)) is None:
        return PlainTextResponse("That is not an action of this screen.", 400)
    with review.lock:
        answer: dict[str, str | None] = {}

        def attempt() -> None:
            if action.name != "reload":
                review.follow_project()
            if action.cells and action.layout not in (None, screen.layout(review, view)):
                answer.update(location=None, error=_OUT_OF_DATE)
            else:
                answer["location"] = act(review, view, action)

        if problem := _problem_of(attempt):
            return JSONResponse({"error": problem})
        if not answer["location"]:
            answer["html"] = _body(review, screen, view)
        return JSONResponse(answer)


def _body(review: Review, screen: Screen, view: Mapping[str, str]) -> str:
    """The screen or, if it cannot be shown, why not."""
    rendered = []

    def attempt() -> None:
        review.follow_project()
        rendered.append(pages.body(review, screen, view))

    problem = _problem_of(attempt)
    return pages.problem(review, screen, view, problem) if problem else rendered[0]


def _problem_of(attempt: Callable[[], None]) -> str | None:
    try:
        attempt()
    except (InputError, Refusal) as error:
        return str(error)
    except OSError as error:
        return f"{error}. Check that it is not open elsewhere, and that the disk has room."
    return None
