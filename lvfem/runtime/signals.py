"""Signals during a run are noted, so that every rank can act on them after the same step."""

import ctypes
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NamedTuple

from lvfem.errors import Interrupted

SAVE = signal.SIGUSR1
"""The signal that asks for a checkpoint."""
_SECONDS_UNTIL_IMPATIENCE = 2.0
"""A second Ctrl-C within this time is taken for the launcher's copy of the first."""


def survive_broken_pipes() -> None:
    """Makes writing to a closed pipe an error again, as it is in Python until PETSc starts.

    PETSc takes SIGPIPE over and aborts the job. Python's `signal` would refuse other threads.
    """
    if signal.getsignal(signal.SIGPIPE) == signal.SIG_IGN:
        ctypes.CDLL(None).signal(signal.SIGPIPE, ctypes.c_void_p(signal.SIG_IGN))


@contextmanager
def sparing_children() -> Iterator[None]:
    """Keeps the request for a checkpoint from the processes that the block starts.

    A launcher sends it to them too, and by default it kills. They inherit that it is held back.
    """
    held = signal.pthread_sigmask(signal.SIG_BLOCK, [SAVE])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, held)


class Requests(NamedTuple):
    """What signals have asked for."""

    stop: int
    """The number of the signal that asks to stop, or 0."""
    save: bool


class Signals:
    """Notes the signals that ask to stop or to save, for the work to act on when it can."""

    def __init__(self) -> None:
        self._stop = 0
        self._stopped_at = 0.0
        self._is_stop_taken = False
        self._save = False
        self._handlers: dict[int, Any] = {}
        """Those from before."""

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Notes signals during a block. A stop that it never took is delivered again after it."""
        # Python lets only the main thread handle signals.
        if threading.current_thread() is threading.main_thread():
            for kind in (signal.SIGINT, signal.SIGTERM, SAVE):
                self._handlers[kind] = signal.signal(kind, self._note)
        is_stopping = False
        try:
            yield
        except (Interrupted, KeyboardInterrupt):
            is_stopping = True
            raise
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            if self._stop and not self._is_stop_taken and not is_stopping:
                signal.raise_signal(self._stop)

    def take(self) -> Requests:
        """Any request to stop, and any to save since the last call. The caller must act on them."""
        requests = Requests(self._stop, self._save)
        # Only what was read is marked, since a signal can come between any two lines.
        if requests.stop:
            self._is_stop_taken = True
        if requests.save:
            self._save = False
        return requests

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == SAVE:
            self._save = True
        elif not self._stop:
            self._stop = number
            self._stopped_at = time.monotonic()
        elif number == signal.SIGINT:
            is_impatient = time.monotonic() > self._stopped_at + _SECONDS_UNTIL_IMPATIENCE
            if is_impatient and callable(self._handlers[number]):
                self._handlers[number](number, frame)
