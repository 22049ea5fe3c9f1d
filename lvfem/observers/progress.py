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

_REDRAW_SECONDS = 0.1
_LINES_PER_RUN = 10
_FEWEST_SECONDS_BETWEEN_LINES, _MOST_SECONDS_BETWEEN_LINES = 1.0, 600.0


def describe_seconds(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


class ProgressReport(Observer):
    def __init__(self, start: float, end: float, speaks: bool) -> None:
        self._start, self._end, self._speaks = start, end, speaks
        self._bar: Progress | None = None
        self._started = self._shown_at = clock.monotonic()
        self._parts_shown = 0

    @contextmanager
    def shown(self) -> Iterator[None]:
        self._started = self._shown_at = clock.monotonic()
        if self._speaks and self._start:
            print(f"Going on from the checkpoint at t = {self._start:g}.", flush=True)
        width = terminal_width() if self._speaks else None
        if (
            width is None
            or (
                console := Console(file=sys.stdout, force_terminal=True, width=width)
            ).is_dumb_terminal
        ):
            yield
            return
        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
        with Progress(
            *columns,
            console=console,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as self._bar:
            self._task = self._bar.add_task("starting", total=self._end)
            yield

    def on_step(self, state: State) -> None:
        if not self._speaks:
            return
        now, done = clock.monotonic(), state.time / self._end
        waited, parts = now - self._shown_at, int(done * _LINES_PER_RUN)
        if self._bar is not None:
            is_due = waited >= _REDRAW_SECONDS
        else:
            is_due = waited >= (
                _FEWEST_SECONDS_BETWEEN_LINES
                if parts > self._parts_shown
                else _MOST_SECONDS_BETWEEN_LINES
            )
        if not is_due and done < 1:
            return
        self._shown_at, self._parts_shown = now, parts
        left = describe_seconds(
            (now - self._started) * (self._end - state.time) / (state.time - self._start)
        )
        text = f"t = {state.time:.5g} of {self._end:g}" + (f", {left} left" if done < 1 else "")
        if self._bar is not None:
            self._bar.update(self._task, completed=state.time, description=text, refresh=True)
        else:
            print(f"{done:4.0%}  {text}", flush=True)
