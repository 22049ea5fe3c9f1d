"""How a command behaves as a process: one voice among the ranks, plain messages, and the exit status."""

import atexit
import gc
import io
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from lvfem.errors import AsExpected, LvfemError, LvfemWarning
from lvfem.runtime.launcher import launched, start_no_threads

_SECONDS_FOR_RANK_0_TO_SPEAK = 2.0


def run_as_process(command: Callable[[], object]) -> NoReturn:
    start_no_threads()
    # Searching the libraries for garbage, as they load and again on leaving, takes a fifth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(line_buffering=True, errors="backslashreplace")
    if launched()[1] != 0:
        keep_quiet()
    stop_at_once_on_signals()
    _show_warnings_plainly()
    status: Any = 0
    try:
        command()
    except SystemExit as leaving:
        status = leaving.code
    except LvfemError as error:
        print("\n".join([f"lvfem: {error}", *getattr(error, "__notes__", [])]), file=sys.stderr)
        status = error.exit_status
    except MemoryError:
        _abort("lvfem: out of memory. Use fewer habitat.cells or a lower method.degree.", 1)
    except Exception:
        _abort(
            f"{traceback.format_exc()}lvfem: this is a fault in lvfem. Please report it, with lvfem --version.",
            1,
        )
    if status and launched()[1] != 0 and _world() is None:
        # The launcher kills every process as soon as one fails.
        time.sleep(_SECONDS_FOR_RANK_0_TO_SPEAK)
    sys.exit(status)


def keep_quiet() -> None:
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123


def stop_at_once_on_signals() -> None:
    """A handler is needed even for this: a container's first process ignores signals that have none."""

    def stop(number: int, _: object) -> None:
        with suppress(OSError, RuntimeError):
            print(f"\nlvfem: stopped by {signal.Signals(number).name}", file=sys.stderr)
        os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    # It asks for a checkpoint, and outside the stepping there is nothing to save.
    signal.signal(signal.SIGUSR1, lambda *_: None)


def _show_warnings_plainly() -> None:
    usual = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *where: Any, **named: Any) -> str:
        if not issubclass(category, LvfemWarning):
            return usual(message, category, *where, **named)
        return f"{message}\n" if issubclass(category, AsExpected) else f"Note: {message}\n"

    warnings.formatwarning = plain
    shown: set[str] = set()
    show = warnings.showwarning

    def show_once(message: Warning | str, *rest: Any, **named: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show(message, *rest, **named)

    warnings.showwarning = show_once
    warnings.simplefilter("always", LvfemWarning)


def _world() -> Any:
    """The ranks, if MPI has started and there are several."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def _abort(message: str, status: int) -> NoReturn:
    """For what may have struck this rank alone, while the others wait for it."""
    world = _world()
    if world and world.rank != 0:
        time.sleep(_SECONDS_FOR_RANK_0_TO_SPEAK)
    print(message, file=sys.__stderr__, flush=True)
    if world:
        world.Abort(status)
    sys.exit(status)
