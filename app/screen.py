"""What a screen is: a template, what it shows, and the actions that it takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from runoff.app.review import Review

type View = Mapping[str, str]
"""The query of the screen's address, such as its line and model. It changes nothing."""


class Action(BaseModel):
    """What the actuary did, as the browser sends it."""

    name: str
    cells: dict[str, str] = {}
    """What was typed or pasted, by the key of each cell. It is empty text where one was clicked."""
    first: str = ""
    """The key of the cell or the button at which the action started."""
    values: dict[str, str] = {}
    """The fields of a form."""
    decimal: str = "."
    """The decimal mark of the browser's language."""
    layout: str | None = None
    """The `Screen.layout` of the page on which it was done."""


type Act = Callable[[Review, View, Action], str | None]
"""Changes the draft, or raises an `InputError`. It may return an address to go to."""


@dataclass(frozen=True)
class Screen:
    name: str
    """It names the template too."""
    title: str
    show: Callable[[Review, View], dict[str, Any]]
    """The template's variables. With `poll` true, the browser asks again in a moment."""
    actions: dict[str, Act] = field(default_factory=dict)
    is_of_a_line: bool = True
    is_panel: bool = False
    """Whether it opens beside the other screens, and has no tab."""
    layout: Callable[[Review, View], str] = lambda review, view: str(review.opening.as_of)
    """What decides the meaning of its cells' keys. Another window or a close may change it."""

    @property
    def path(self) -> str:
        return "/" if self.name == "worklist" else f"/{self.name}"
