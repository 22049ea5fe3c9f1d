"""A command as a process: one voice among the ranks, plain messages, and the exit status."""

import atexit
import gc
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
from lvfem.runtime.launcher import launched, leave_launch, start_no_threads
from lvfem.runtime.streams import forgive_closed_pipes

_SECONDS_FOR_RANK_0_TO_SPEAK = 2.0
"""How long the other ranks put off failing, since the launcher then kills them all."""
_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000
"""At Python's default, searching the libraries for garbage takes a fifth of a short run."""


def run_as_process(command: Callable[[], object]) -> NoReturn:
    """Runs a command, reports its error if it has one, and exits."""
    _set_up()
    status: Any = 0
    try:
        command()
    except SystemExit as leaving:
        status = leaving.code
    except LvfemError as error:
        notes = getattr(error, "__notes__", [])
        print("\n".join([f"lvfem: {error}", *notes]), file=sys.stderr)
        status = error.exit_status
    except MemoryError:
        _abort("lvfem: out of memory. Use fewer habitat.cells or a lower method.degree.", 1)
    except Exception:
        request = "lvfem: this is a fault in lvfem. Please report it, with lvfem --version."
        _abort(traceback.format_exc() + request, 1)
    if status and not is_first_process() and _world() is None:
        time.sleep(_SECONDS_FOR_RANK_0_TO_SPEAK)
    sys.exit(status)


def _set_up() -> None:
    start_no_threads()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    # This spares the last search, on leaving.
    atexit.register(gc.freeze)
    forgive_closed_pipes()
    if not is_first_process():
        keep_quiet()
    stop_at_once_on_signals()
    _show_warnings_plainly()


def is_first_process() -> bool:
    """Whether this is rank 0, as far as can be told without starting MPI."""
    _, rank = launched()
    return rank == 0


def works_alone() -> bool:
    """Whether this process is the one to do work that is not shared. It then leaves the others."""
    if not is_first_process():
        return False
    leave_launch()
    return True


def keep_quiet() -> None:
    """Discards all that this process prints from now on."""
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123


def stop_at_once_on_signals() -> None:
    """Makes Ctrl-C and SIGTERM end the process, with one line.

    A handler is needed even for this: a container's first process ignores signals that have none.
    """

    def stop(number: int, _: object) -> None:
        with suppress(OSError, RuntimeError):
            print(f"\nlvfem: stopped by {signal.Signals(number).name}", file=sys.stderr)
        os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    # It asks for a checkpoint, and outside the stepping there is nothing to save.
    signal.signal(signal.SIGUSR1, lambda *_: None)


def _show_warnings_plainly() -> None:
    """Shows each warning once, and those of lvfem without a file and a line."""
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
    """Ends every rank, after a fault that may have struck this one alone."""
    world = _world()
    if world and world.rank != 0:
        time.sleep(_SECONDS_FOR_RANK_0_TO_SPEAK)
    print(message, file=sys.__stderr__, flush=True)
    if world:
        world.Abort(status)
    sys.exit(status)
