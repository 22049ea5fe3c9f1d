"""Signals during a run are noted, so that every rank can act on them after the same step."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

SAVE = signal.SIGUSR1
_SECONDS_UNTIL_IMPATIENCE = 2.0


class Signals:
    def __init__(self) -> None:
        self._stop, self._saves, self._stopped_at = 0, False, 0.0
        self._before: dict[int, Any] = {}

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Python lets only the main thread handle signals."""
        if threading.current_thread() is threading.main_thread():
            self._before = {
                number: signal.signal(number, self._note)
                for number in (signal.SIGINT, signal.SIGTERM, SAVE)
            }
        try:
            yield
        finally:
            for number, handler in self._before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def take(self) -> tuple[int, bool]:
        """The signal that asks to stop, or 0; and whether one asked for a checkpoint since the last call."""
        saves = self._saves
        self._saves = self._saves and not saves
        return self._stop, saves

    def _note(self, number: int, frame: Any) -> None:
        if number == SAVE:
            self._saves = True
        elif not self._stop:
            self._stop, self._stopped_at = number, time.monotonic()
        elif (
            number == signal.SIGINT
            and time.monotonic() > self._stopped_at + _SECONDS_UNTIL_IMPATIENCE
            and callable(self._before[number])
        ):
            self._before[number](number, frame)
