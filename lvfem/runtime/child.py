"""Calls in a child process, for libraries that can crash or that keep global state.

Arguments and answers travel as pickles. The child is no MPI rank, what it prints is kept out of
sight, and it dies with its parent.
"""

import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

from lvfem.runtime.launcher import child_command
from lvfem.runtime.signals import sparing_children, survive_broken_pipes

type Target = Callable[..., Any] | str
"""A module's function or class, or its name as "module:name" if the parent must not import it."""

_LONGEST_CAUSE = 300  # characters, so that the cause fits in a message


class ChildError(Exception):
    """The child process died. The text is its fatal signal, if any, and its last line of output."""


def call_in_child(function: Target, *arguments: Any) -> Any:
    """The value of `function(*arguments)` in a new process. Any failure is a `ChildError`."""
    with _child(function, opening=None, environment={}) as ask:
        return ask(*arguments)


@contextmanager
def conversation(
    start: Target, *arguments: Any, environment: Mapping[str, str] | None = None
) -> Iterator[Callable[..., Any]]:
    """A function whose calls are all answered by one child process, which ends with the block.

    The child answers with the callable that `start(*arguments)` gives it. `environment` holds
    defaults for its environment variables. If it fails, calls raise `ChildError`.

        with conversation("lvfem.render.screenshot:Photographer", scene) as shoot:
            image = shoot(colours)
    """
    with _child(start, opening=arguments, environment=environment or {}) as ask:
        yield ask


@contextmanager
def _child(
    target: Target, opening: tuple[Any, ...] | None, environment: Mapping[str, str]
) -> Iterator[Callable[..., Any]]:
    name = target if isinstance(target, str) else f"{target.__module__}:{target.__qualname__}"
    survive_broken_pipes()
    command, inherited = child_command(__name__)
    with tempfile.TemporaryFile() as log:
        with sparing_children():
            process = subprocess.Popen(
                [*command, name, str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**environment, **inherited},
            )
        requests = process.stdin
        replies = process.stdout
        assert requests and replies, "both are pipes"
        # The opening waits for the first call, so that the parent works on while the child starts.
        unsent = [opening]

        def ask(*arguments: Any) -> Any:
            try:
                if unsent:
                    pickle.dump(unsent.pop(), requests)
                pickle.dump(arguments, requests)
                requests.flush()
                return pickle.load(replies)
            except (OSError, EOFError, pickle.UnpicklingError):
                raise ChildError(_cause_of_death(process.wait(), log)) from None

        try:
            yield ask
        finally:
            process.kill()
            with suppress(OSError):
                requests.close()
            replies.close()
            process.wait()


def _cause_of_death(status: int, log: IO[bytes]) -> str:
    log.seek(0)
    parts = log.read().decode(errors="replace").strip().splitlines()[-1:]
    if status < 0:
        parts.insert(0, signal.Signals(-status).name)
    return ": ".join(parts)[:_LONGEST_CAUSE] or f"status {status}"


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _serve(name: str, parent: int) -> None:
    """The child's side: answers requests until the parent ends it."""
    # Whatever the libraries print must stay out of the answers' pipe.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    threading.Thread(target=_die_with, args=[parent], daemon=True).start()
    answer = pkgutil.resolve_name(name)
    opening = pickle.load(sys.stdin.buffer)
    if opening is not None:
        answer = answer(*opening)
    while True:
        arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(answer(*arguments), replies)
        replies.flush()


if __name__ == "__main__":
    _serve(name=sys.argv[1], parent=int(sys.argv[2]))
