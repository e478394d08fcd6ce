"""Who gets an answer from the review's server, on every route that it has."""

import json
import logging
import re

import httpx
import pytest

from runoff.app import pages
from runoff.app.screens import SCREENS
from runoff.app.server import application

from reviewing import MARKUP, http_client

ACTIONS = [
    {"name": "undo"},
    {"name": "strike", "cells": {"2 0": ""}, "first": "2 0"},
    {"name": "discard"},
    {"name": "approve", "values": {"by": "x", "runs": "2023-12-31_001", "warned": "own draft"}},
]


class Visitor:
    """Asks the review of `client`, which has a draft, with exactly the headers given."""

    def __init__(self, client, http):
        self.client, self.http = client, http
        self.origin, self.token = client.served.address.split("/?token=")
        self.port = httpx.URL(self.origin).port
        self.cookie = {"Cookie": f"runoff-{self.port}={self.token}"}
        self.writing = {"Origin": self.origin, "Content-Type": "application/json"}
        client.act("/factors", "strike", ["3 0"], line=MARKUP)

    @property
    def paths(self):
        templates = [route.path for route in application(self.client.review).routes]
        assert len(templates) > len(SCREENS)
        return ["/nowhere"] + [
            path.format(
                run_id="2023-12-31_001", name="report.html" if "runs" in path else "grid.js"
            )
            for path in templates
        ]

    def state(self):
        files = self.client.review.project.root.rglob("*")
        sizes = {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in files}
        return self.client.review.history, sizes

    def gets_nothing(self, headers, methods=("GET", "HEAD", "POST", "PUT", "OPTIONS"), **query):
        before = self.state()
        for path in self.paths:
            for method in methods:
                for action in ACTIONS if method == "POST" else ACTIONS[:1]:
                    answer = self.http.request(
                        method,
                        self.origin + path,
                        headers=headers,
                        params={"line": MARKUP, **query},
                        content=json.dumps(action),
                    )
                    assert answer.status_code == 403, (method, path)
                    assert len(answer.text) < 100
                    assert self.token not in answer.text
                    assert not re.search("set-cookie|access-control", " ".join(answer.headers))
        assert self.state() == before


@pytest.fixture
def visitor(client):
    with http_client() as http:
        yield Visitor(client, http)


def test_without_the_token_nothing_is_shown_or_changed(visitor):
    visitor.gets_nothing(visitor.writing)
    for wrong in ("", "ø", visitor.token[:-1], visitor.token + "x"):
        visitor.gets_nothing(visitor.writing, ("GET", "POST"), token=wrong)
    for cookie in (f"runoff-{visitor.port}={visitor.token[:-1]}", f"runoff-1={visitor.token}"):
        visitor.gets_nothing(visitor.writing | {"Cookie": cookie}, ("GET", "POST"))
    visitor.gets_nothing(visitor.writing, ["POST"], token=visitor.token)


def test_under_another_host_name_even_the_token_gets_nothing(visitor):
    for host in ("example.test", f"example.test:{visitor.port}", f"localhost:{visitor.port}"):
        headers = visitor.cookie | visitor.writing | {"Host": host}
        visitor.gets_nothing(headers, ("GET", "POST"), token=visitor.token)


def test_a_write_needs_the_reviews_own_origin_and_json(visitor):
    headers = visitor.cookie | visitor.writing
    for origin in ("http://example.test", "null", "http://127.0.0.1", visitor.origin + "0"):
        visitor.gets_nothing(headers | {"Origin": origin}, ("POST", "OPTIONS"))
    visitor.gets_nothing(visitor.cookie | {"Content-Type": "application/json"}, ["POST"])
    for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain;application/json"):
        visitor.gets_nothing(headers | {"Content-Type": kind}, ["POST"])
    visitor.http.post(visitor.origin, headers=headers, json=ACTIONS[0]).raise_for_status()
    assert visitor.client.review.draft.entries == ()


def test_the_token_is_exchanged_for_a_cookie_that_scripts_and_other_sites_cannot_use(visitor):
    answer = visitor.http.get(visitor.client.served.address)
    assert (answer.status_code, answer.headers["location"]) == (303, "/")
    name, *flags = answer.headers["set-cookie"].split("; ")
    assert name == visitor.cookie["Cookie"]
    assert {"HttpOnly", "SameSite=strict"} <= set(flags)


def test_no_answer_may_be_framed_or_run_scripts_from_elsewhere(visitor):
    for path in visitor.paths:
        answer = visitor.http.get(visitor.origin + path, headers=visitor.cookie)
        policy = answer.headers["content-security-policy"]
        assert "frame-ancestors 'none'" in policy
        assert "script-src 'self';" in policy or policy.startswith("sandbox ")
        assert "allow-same-origin" not in policy
        assert visitor.token not in answer.text
    for path in (
        "/static/..%2Fguard.py",
        "/runs/2023-12-31_001/manifest.json",
        "/runs/x/report.html",
    ):
        assert visitor.http.get(visitor.origin + path, headers=visitor.cookie).status_code == 404


def test_the_token_is_in_no_log_even_after_a_fault(visitor, caplog, capfd, monkeypatch):
    monkeypatch.setattr(pages, "body", lambda *_: 1 / 0)
    for name in ("", "runoff", "uvicorn", "uvicorn.access", "uvicorn.error"):
        caplog.set_level(logging.DEBUG, name)
    visitor.http.get(visitor.client.served.address)
    assert visitor.http.get(visitor.origin, headers=visitor.cookie).status_code == 500
    ours = (record for record in caplog.records if not record.name.startswith("http"))
    logged = "".join(map(logging.Formatter().format, ours)) + "".join(capfd.readouterr())
    assert "ZeroDivisionError" in logged
    assert visitor.token not in logged + repr(visitor.client.served)


def test_a_link_from_elsewhere_opens_the_review_and_a_report_cannot_reach_it(
    client, chromium, tmp_path
):
    (note := tmp_path / "note.html").write_text(f'<a href="{client.served.address}">Review</a>')
    page, errors = chromium.new_page(), []
    page.context.on("console", lambda said: said.type == "error" and errors.append(said.text))
    page.context.on("weberror", errors.append)
    page.context.set_default_timeout(120_000)
    page.goto(note.as_uri())
    page.click("a")
    page.click("nav >> text=Runs")
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Report").click()
    opened.value.wait_for_selector(".js-plotly-plot")
    assert errors == []
    assert opened.value.evaluate("[origin, opener]") == ["null", None]
    assert opened.value.evaluate("fetch('/').then(() => 'read', () => 'refused')") == "refused"
