"""A small closed book, and a client that uses the review's server as its pages do."""

import time
from dataclasses import dataclass
from html.parser import HTMLParser

import httpx
import numpy as np
import pandas as pd
from whole_book import MAPPING, export

import runoff
from runoff.app.server import Served

from support import project

MARKUP = "<b>x</b>"
"""The name of the line that is only a triangle."""
AWKWARD = "<b>x</b> \"a\" \\ 'b'\n[lines.x] # </textarea><script>alert(1)</script> \N{SNOWMAN}"
PAID = [[100, 200, 260, 286, 291], [110, 231, 295, 330], [120, 228, 301], [130, 286], [140]]
PREMIUM = [400, 440, 470, 520, 560]
SETTINGS = (
    MAPPING
    + """
[reserving]  # A comment that must stay.
models = ["neuhaus", "mack:paid", "mack:incurred"]
fallbacks = { neuhaus = "mack:paid", "mack:incurred" = "mack:paid" }

[lines.fire]
split = ["amount"]
models = ["mack:paid"]

[[lines.motor.exclude]]
diagonal = 2021-06-30
reason = "The office was shut"
from = 2023-09-30
"""
)


def closed_book(folder):
    """Closes the last two quarters of 2023. `motor` has premium, and `fire` three segments."""
    motor = export(1, 200, years=range(2020, 2024), months=3)
    fire = export(2, 150, years=range(2020, 2024), months=3)
    fire = fire.assign(line="fire", claim_id="fire-" + fire["claim_id"])
    opened = project(folder, pd.concat([motor, fire]), SETTINGS)
    quarters = [f"{year}Q{quarter}" for year in range(2020, 2024) for quarter in (1, 2, 3, 4)]
    premium = pd.DataFrame({"line": "motor", "origin": quarters, "premium": 800_000})
    premium.to_csv(opened.inbox / "exposure.csv", index=False)
    cells = [
        {"origin": 2019 + row, "age": 12 * (column + 1), "paid": paid, "premium": PREMIUM[row]}
        for row, amounts in enumerate(PAID)
        for column, paid in enumerate(amounts)
    ]
    runoff.close(opened.root, "2023-09-30")
    pd.DataFrame(cells).assign(line=MARKUP).to_csv(opened.inbox / "triangle.csv", index=False)
    assert runoff.close(opened.root).failed_lines == ()
    return opened.root


@dataclass
class Element:
    tag: str
    attributes: dict
    text: str = ""

    @property
    def value(self):
        return float(self.attributes.get("data-value") or np.nan)


class Page(HTMLParser):
    """A screen's `elements`, its `grids` by name as rows of cells, and its whole `text`."""

    def __init__(self, html):
        super().__init__()
        self.html, self.text, self.elements, self.grids = html, "", [], {}
        self._grid, self._open = None, []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append(element := Element(tag, dict(attributes)))
        self._open.append(element)
        if tag == "table":
            name = element.attributes.get("data-grid")
            self._grid = self.grids.setdefault(name, []) if name else None
        elif tag == "tr" and self._grid is not None:
            self._grid.append([])
        elif tag in ("td", "th") and self._grid is not None:
            self._grid[-1].append(element)

    def handle_endtag(self, tag):
        while self._open and self._open.pop().tag != tag:
            pass

    def handle_data(self, data):
        self.text += data
        for element in self._open[-2:]:
            element.text += data

    def figure(self, name):
        """The draft's reserve of the "segment", the "line" or the "total", or a "model"'s."""
        return next(it.value for it in self.elements if it.attributes.get("data-figure") == name)

    def row(self, grid, title):
        """The cells of a row, by their heads. Of heads that repeat, the last counts."""
        heads, *rows = self.grids[grid]
        cells = next(row for row in rows if row[0].text.startswith(title))
        return {head.text: cell for head, cell in zip(heads, cells, strict=True)}


@dataclass
class Screen:
    """The review in a page of Playwright's."""

    page: object
    origin: str

    def go(self, path, **view):
        self.page.goto(str(httpx.URL(self.origin + path, params=view)))

    def settle(self):
        self.page.wait_for_selector("body:not(.busy)")

    def click(self, selector):
        self.page.click(selector)
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settle()

    def copy(self):
        self.press("Control+c")
        return self.page.evaluate("navigator.clipboard.readText()")

    def paste(self, text):
        self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
        self.press("Control+v")

    def figure(self, name):
        return float(self.page.get_attribute(f'[data-figure="{name}"]', "data-value"))


def http_client(**options):
    """The review has no TLS, and loading the certificates takes as long as a screen."""
    return httpx.Client(timeout=120, trust_env=False, verify=False, **options)


class Refused(Exception):
    """The error with which the review answers an action."""


@dataclass
class Client:
    served: Served
    http: httpx.Client

    @property
    def review(self):
        return self.served.review

    def get(self, path, **view):
        return Page(self.http.get(path, params=view).raise_for_status().text)

    def act(self, path, name, cells=(), first=None, values=None, **view):
        """`cells` are keys that were clicked, or the text that was typed by key."""
        cells = cells if isinstance(cells, dict) else dict.fromkeys(cells, "")
        first = next(iter(cells), "") if first is None else first
        action = {"name": name, "cells": cells, "first": first, "values": values or {}}
        answer = self.http.post(path, params=view, json=action).raise_for_status().json()
        if answer.get("error"):
            raise Refused(answer["error"])
        if location := answer.get("location"):
            address = httpx.URL(location)
            return self.get(path if location[0] == "?" else address.path, **address.params)
        return Page(answer["html"])


def draft(client, *entries):
    client.review.change(client.review.draft.put(*entries))


def fields(page):
    """What the browser would send of a page's form."""
    return {
        it.attributes["name"]: it.attributes.get("value", it.text.removeprefix("\n"))
        for it in page.elements
        if it.tag in ("input", "textarea")
        and (it.attributes.get("type") != "radio" or "checked" in it.attributes)
    }


def when_over(client):
    """The screen Save, once it no longer asks to be refreshed."""
    while "data-poll" in (page := client.get("/save")).html:
        time.sleep(0.2)
    return page


def saved(client, reason="A reason", waits=True):
    values = fields(client.get("/save"))
    reasons = {name: reason for name in values if name.startswith("reason-")}
    page = client.act("/save", "save", values=values | reasons)
    return when_over(client) if waits else page
