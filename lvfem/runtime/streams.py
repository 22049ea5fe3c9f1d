"""Output that nobody reads any more, as after `| head -1`, which must not end a run."""

import io
import os
import sys
from typing import Any


class _Forgiving(io.FileIO):
    """A file that discards what it is given, once its reader has gone."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            discard(self.fileno())
            return super().write(content)


def forgive_closed_pipes() -> None:
    """Makes standard output and error write each line at once, and outlive their readers."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is getattr(sys, f"__{name}__") and isinstance(stream, io.TextIOWrapper):
            stream.flush()
            buffered = io.BufferedWriter(_Forgiving(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(buffered, stream.encoding)
            setattr(sys, name, stream)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(line_buffering=True, errors="backslashreplace")


def say(line: str) -> None:
    """Prints a line at once, if anybody is still reading."""
    try:
        print(line, flush=True)
    except BrokenPipeError:
        discard(sys.stdout.fileno())


def discard(descriptor: int) -> None:
    """Sends all that is written to a file descriptor nowhere."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, descriptor)
    os.close(nowhere)
