"""A bar with the time left on a terminal; a few plain lines in a log."""

import sys
import time as clock
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from lvfem.fem.state import State
from lvfem.observers.base import Observer
from lvfem.runtime.launcher import terminal_width
from lvfem.runtime.streams import say

# These keep a bar smooth, a short run's log short, and a long run's log alive.
_REDRAW_SECONDS = 0.1
_LINES_PER_RUN = 10
_FEWEST_SECONDS_BETWEEN_LINES = 1.0
_MOST_SECONDS_BETWEEN_LINES = 600.0


def describe_seconds(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    if seconds < 60:
        return f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s"
    return f"{minutes // 60} h {minutes % 60} min"


class ProgressReport(Observer):
    """Shows how far a run has got, on the one rank that `speaks`."""

    def __init__(self, start: float, end: float, now: float, speaks: bool) -> None:
        self._start = start
        self._taken_up_at = now
        self._end = end
        self._speaks = speaks
        self._bar: Progress | None = None
        self._started = clock.monotonic()
        self._shown_at = self._started
        self._parts_shown = 0

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Holds the bar on the terminal, if there is one, however the block ends."""
        self._started = clock.monotonic()
        self._shown_at = self._started
        if self._speaks and self._taken_up_at != self._start:
            say(f"Going on from the checkpoint at t = {self._taken_up_at:g}.")
        self._bar = make_bar() if self._speaks else None
        if self._bar is None:
            yield
            return
        with self._bar:
            self._task = self._bar.add_task("starting", total=1)
            yield

    def on_step(self, state: State) -> None:
        if not self._speaks:
            return
        now = clock.monotonic()
        done = (state.time - self._start) / (self._end - self._start)
        parts = int(done * _LINES_PER_RUN)
        if done < 1 and now - self._shown_at < self._pause(parts):
            return
        self._shown_at = now
        self._parts_shown = parts
        text = f"t = {state.time:.6g} of {self._end:g}"
        if done < 1:
            pace = (now - self._started) / (state.time - self._taken_up_at)
            text += f", {describe_seconds(pace * (self._end - state.time))} left"
        if self._bar is None:
            say(f"{done:4.0%}  {text}")
        else:
            self._bar.update(self._task, completed=done, description=text, refresh=True)

    def _pause(self, parts: int) -> float:
        """The seconds that must pass before progress is shown again."""
        if self._bar is not None:
            return _REDRAW_SECONDS
        if parts > self._parts_shown:
            return _FEWEST_SECONDS_BETWEEN_LINES
        return _MOST_SECONDS_BETWEEN_LINES


def make_bar() -> Progress | None:
    """A bar, if the output goes to a terminal."""
    width = terminal_width()
    if width is None:
        return None
    console = Console(file=sys.stdout, force_terminal=True, width=width)
    if console.is_dumb_terminal:
        return None
    return Progress(
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
        console=console,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
