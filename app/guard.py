"""Lets in only the browser that has the token, and lets only the app's own pages write."""

import secrets
from dataclasses import dataclass, field

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADERS = {
    # Plotly and the colours of cells need inline styles.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "connect-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_LEADS_ON = (
    '<!DOCTYPE html><meta name="referrer" content="no-referrer"><link rel="icon" href="data:,">'
    '<meta http-equiv="refresh" content="0; url=/"><a href="/">Open the review</a>'
)


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    host: str
    """The address and the port, as in 127.0.0.1:8000."""
    token: str = field(repr=False)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] == "http":
            answer = self._own_answer(Request(scope))
            if b"token=" in scope["query_string"]:  # The server's access log would show it.
                pairs = scope["query_string"].split(b"&")
                scope["query_string"] = b"&".join(it for it in pairs if it[:6] != b"token=")
            await (answer or self.app)(scope, receive, send_with_headers)

    @property
    def cookie(self) -> str:
        """Its name holds the port, because all ports of a host share their cookies."""
        return f"runoff-{self.host.rpartition(':')[2]}"

    def _own_answer(self, request: Request) -> Response | None:
        """A refusal, or the cookie for the token. None lets the request through."""
        if request.headers.getlist("host") != [self.host]:
            return _refusal("Use the address that runoff review printed.")
        is_reading = request.method in ("GET", "HEAD")
        if is_reading and self._is_token(request.query_params.get("token")):
            # After a link on another site, such as a notebook's, a browser follows a redirect
            # without a strict cookie. A page of our own that leads on does get it.
            is_linked = request.headers.get("sec-fetch-site") == "cross-site"
            response = HTMLResponse(_LEADS_ON) if is_linked else RedirectResponse("/", 303)
            response.set_cookie(self.cookie, self.token, httponly=True, samesite="strict")
            return response
        if not self._is_token(request.cookies.get(self.cookie)):
            return _refusal("Use the address that runoff review printed, with its token.")
        is_json = request.headers.get("content-type", "").partition(";")[0] == "application/json"
        if not is_reading and not (
            is_json and request.headers.getlist("origin") == [f"http://{self.host}"]
        ):
            return _refusal("Only the review's own pages can change it.")
        return None

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(errors="replace"), self.token.encode())


def _refusal(text: str) -> Response:
    return PlainTextResponse(text, 403)
