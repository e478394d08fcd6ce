"""How far a command has come. The work says what it begins, and whoever started it may watch.

Outside `tracking`, the functions here do nothing. Within it, each step is a line on this module's
logger, and so is a sign of life in a long one. The terminal's bar and the review watch `Position`.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace

log = logging.getLogger(__name__)

QUIET_SECONDS = 20
"""The log is silent for this long at most, or for a fifth of the time so far if that is more."""
_SLOW_START = 10
"""A first fit of more seconds has waited for a compilation or a worker, and sets no pace."""


@dataclass(frozen=True)
class Position:
    step: str
    started: float
    """When the work began, by `time.monotonic`."""
    part: str = ""
    """Which of several closes is under way."""
    done: int = 0
    total: int = 0
    """How many fits the step has, if it counts any."""
    share: float = 0.0
    """Of the whole work, from 0 to 1."""
    ends: float | None = None
    """When the whole would end, at the pace since the first fit began."""

    @property
    def doing(self) -> str:
        return f"{self.step}, {self.done:,} of {self.total:,}" if self.total else self.step

    @property
    def clock(self) -> str:
        """The time left, or the time so far while there is no estimate."""
        now = time.monotonic()
        if self.ends is not None and self.ends > now:
            return f"{_minutes(self.ends - now + 1)} left"
        return f"{_minutes(now - self.started)} so far"


class _Tracker:
    def __init__(self, step: str) -> None:
        self.position = Position(step, time.monotonic())
        self.watchers: list[Callable[[Position], object]] = []
        self.readers: list[Callable[[str], object]] = [lambda line: log.info("%s", line)]
        self.last_said = self.position.started
        self.earlier_parts, self.parts = 0, 1
        self.step_from = self.step_until = 0.0
        self.work = self.work_done = 0.0
        self.first_fit: tuple[float, float] | None = None
        """The time at which it began, and the share done by then."""

    def move(self, position: Position) -> None:
        of_step = self.work_done / self.work if self.work else 0.0
        of_part = self.step_from + of_step * (self.step_until - self.step_from)
        share, ends = max((self.earlier_parts + of_part) / self.parts, position.share), None
        if self.first_fit and share > self.first_fit[1]:
            since, share_then = self.first_fit
            ends = since + (time.monotonic() - since) * (1 - share_then) / (share - share_then)
        self.position = replace(position, share=share, ends=ends)
        for watch in self.watchers:
            watch(self.position)

    def say(self, line: str) -> None:
        self.last_said = time.monotonic()
        for read in self.readers:
            read(line)

    def give_signs_of_life(self, is_over: threading.Event) -> None:
        while not is_over.wait(QUIET_SECONDS / 20):
            at, now = self.position, time.monotonic()
            if now - self.last_said > max(QUIET_SECONDS, (now - at.started) / 5):
                self.say(f"{at.doing}, {at.clock}")


_tracker: ContextVar[_Tracker | None] = ContextVar("progress", default=None)


@contextmanager
def tracking(
    step: str = "Starting",
    *,
    watch: Callable[[Position], object] | None = None,
    read: Callable[[str], object] | None = None,
) -> Iterator[None]:
    """Follow the work within. `watch` gets each new position, and `read` each line of the log.

    Within another `tracking` it joins that one.
    """
    with ExitStack() as stack:
        if (tracker := _tracker.get()) is None:
            tracker, is_over = _Tracker(step), threading.Event()
            stack.callback(_tracker.reset, _tracker.set(tracker))
            stack.enter_context(_shown_in_a_notebook())
            threading.Thread(target=tracker.give_signs_of_life, args=[is_over], daemon=True).start()
            stack.callback(is_over.set)
        if read:
            context = copy_context()  # Signs of life come from another thread, which lacks it.
            tracker.readers.append(lambda line: context.copy().run(read, line))
            stack.callback(tracker.readers.pop)
        if watch:
            tracker.watchers.append(watch)
            stack.callback(tracker.watchers.remove, watch)
            watch(tracker.position)
        yield


def part(name: str, number: int, parts: int) -> None:
    """Begin one of several closes, numbered from 1. The log names it, and not its steps."""
    if tracker := _tracker.get():
        tracker.earlier_parts, tracker.parts = number - 1, parts
        tracker.step_from = tracker.step_until = tracker.work = 0.0
        label = f"{name} ({number} of {parts})"
        tracker.move(replace(tracker.position, part=label, step="Starting", done=0, total=0))
        tracker.say(f"Closing {label}")


def begin(step: str, until: float = 0.0) -> None:
    """Begin a step. `until` is the share of a usual close or backtest that is done when it ends."""
    if tracker := _tracker.get():
        tracker.step_from, tracker.step_until = tracker.step_until, max(until, tracker.step_until)
        tracker.work = tracker.work_done = 0.0
        tracker.move(replace(tracker.position, step=step, done=0, total=0))
        note(step)


def note(line: str) -> None:
    """A line for the log, which a bar does without."""
    if (tracker := _tracker.get()) and not tracker.position.part:
        tracker.say(line)


def expect(fits: int, work: float | None = None) -> None:
    """The step has this many more fits. `work` is their cost in any unit, if they are unlike."""
    if (tracker := _tracker.get()) and fits:
        tracker.first_fit = tracker.first_fit or (time.monotonic(), tracker.position.share)
        tracker.work += work or fits
        tracker.move(replace(tracker.position, total=tracker.position.total + fits))


def advance(fits: int = 1, work: float | None = None) -> None:
    """This many of the expected fits have ended."""
    if tracker := _tracker.get():
        is_first = tracker.position.done == 0 and tracker.earlier_parts == 0
        tracker.work_done += work or fits
        tracker.move(replace(tracker.position, done=tracker.position.done + fits))
        if is_first and tracker.first_fit and time.monotonic() - tracker.first_fit[0] > _SLOW_START:
            tracker.first_fit = time.monotonic(), tracker.position.share
            tracker.move(tracker.position)


@contextmanager
def _shown_in_a_notebook() -> Iterator[None]:
    """A cell would be silent for minutes. A notebook that has set up its logging keeps that."""
    ours = logging.getLogger("runoff")
    if "ipykernel" not in sys.modules or ours.level or ours.isEnabledFor(logging.INFO):
        yield
        return
    ours.addHandler(handler := logging.StreamHandler())
    ours.setLevel(logging.INFO)
    try:
        yield
    finally:
        ours.setLevel(logging.NOTSET)
        ours.removeHandler(handler)


def _minutes(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"
