"""The progress of work that has stages: a bar on a terminal, and a line to a stage in a log."""

import time as clock
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from lvfem.errors import count
from lvfem.observers.progress import describe_seconds, make_bar
from lvfem.runtime.streams import say

_SECONDS_BETWEEN_LINES = 30.0
_RUNS_TO_HALF = 30
"""How many runs fill half the bar, in a stage whose length is not known."""


class Stages:
    """Counts the runs, and shows them if it `speaks`."""

    def __init__(self, speaks: bool) -> None:
        self.runs = 0
        self.remark = ""
        self._speaks = speaks
        self._bar = make_bar() if speaks else None
        self._started = clock.monotonic()
        self._shown_at = self._started
        self._stage = ""
        self._done = 0
        self._total: int | None = None
        if self._bar:
            self._task = self._bar.add_task("starting", total=1)

    @contextmanager
    def shown(self) -> Iterator[None]:
        with self._bar or nullcontext():
            yield

    def begin(self, stage: str, total: int | None = None) -> None:
        """Starts a stage, which takes `total` runs if that is known."""
        self._stage = stage
        self._total = total
        self._done = 0
        self.remark = ""
        self._show(is_due=True)

    def count_run(self) -> None:
        self.runs += 1
        self._done += 1
        self._show(is_due=clock.monotonic() > self._shown_at + _SECONDS_BETWEEN_LINES)

    def _show(self, is_due: bool) -> None:
        seconds = describe_seconds(clock.monotonic() - self._started)
        text = f"{self._stage} ({count(self.runs, 'run')}, {seconds}{self.remark})"
        if self._bar:
            share = self._done / (self._total or self._done + _RUNS_TO_HALF)
            self._bar.update(self._task, completed=share, description=text, refresh=True)
        elif self._speaks and is_due:
            self._shown_at = clock.monotonic()
            say(text)
