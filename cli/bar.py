"""The bar on a terminal: one line that is drawn anew, and wiped at the end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from runoff.warehouse.progress import Position

_BAR_WIDTH = 12
_MARGIN = 3
"""For the ^C that a terminal echoes, which would otherwise wrap the line and leave it behind."""


class _Bar:
    position: Position | None = None

    def watch(self, position: Position) -> None:
        self.position = position

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        """A narrow window loses the close's name, then the bar, then the step's last words."""
        if (at := self.position) is None:
            return
        room, text = options.max_width - _MARGIN, f"{at.doing}, {at.clock}"
        if at.part and _BAR_WIDTH + len(longer := f" {at.part}: {text}") <= room:
            text = longer.lstrip()
        if _BAR_WIDTH + 1 + len(text) > room:
            while len(text) > room and " " in at.step:
                at = replace(at, step=at.step.rpartition(" ")[0])
                text = f"{at.doing}, {at.clock}"
            if len(text) > room:
                text = at.clock
            yield text[: max(room, 0)]
            return
        row = Table.grid(padding=(0, 1))
        row.add_column(width=_BAR_WIDTH)
        row.add_row(ProgressBar(1, at.share, _BAR_WIDTH, pulse=not at.share), text)
        yield row


@contextmanager
def drawing_a_bar() -> Iterator[Callable[[Position], None] | None]:
    """Yields what moves the bar, or None if the terminal cannot redraw a line."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if not console.is_interactive:
        yield None
        return
    bar = _Bar()
    with Live(bar, console=console, transient=True, redirect_stdout=False):
        console.show_cursor()  # A process that is killed could not bring it back.
        yield bar.watch
