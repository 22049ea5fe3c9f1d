"""Compiling forms and kernels once, into a cache that no killed or simultaneous run can jam.

FFCx marks a form that it is compiling, and others who want that form wait for the mark to go. The
mark of a killed run never goes. So all who use the cache share a lock, which the system frees when
its holder dies. Whoever meets a mark takes the lock alone, and then knows that any mark is stale.
"""

import atexit
import fcntl
import functools
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lvfem.errors import LvfemWarning, RunError
from lvfem.runtime.launcher import launched
from lvfem.runtime.parallel import Comm, on_root, raising_on_all_ranks
from lvfem.runtime.signals import sparing_children

FFCX_TIMEOUT = 1
"""Seconds for which FFCx should wait at a mark: its shortest wait. The lock does the rest."""
_LONGEST_WAIT = 600
"""Seconds to wait at a mark where there are no locks: far more than a form takes to compile."""


def compile_once[T](comm: Comm, prepare: Callable[[Path], Any], load: Callable[[Path], T]) -> T:
    """What `load` takes from the cache, once `prepare` has filled it on rank 0. Collective.

    Both are given the cache's folder. `load` must itself compile what it does not find there.
    """
    if comm.size == 1:
        return _use_cache(cache_folder(), load)

    def fill_cache() -> Path:
        cache = cache_folder()
        _use_cache(cache, prepare)
        return cache

    cache = on_root(comm, fill_cache, slow=True)
    with raising_on_all_ranks(comm):
        if not cache.is_dir():
            # This rank's machine does not share rank 0's folder.
            cache = cache_folder()
        return _use_cache(cache, load)


def cache_folder() -> Path:
    """LVFEM_CACHE, or else lvfem's folder in the user's cache. It exists, and can be written."""
    home = os.environ.get("HOME") or "/"
    caches = os.environ.get("XDG_CACHE_HOME") or Path(home, ".cache")
    wanted = os.environ.get("LVFEM_CACHE") or Path(caches, "lvfem")
    return _writable(Path(wanted).absolute())


@functools.cache
def _writable(wanted: Path) -> Path:
    """The folder itself, or if it cannot be written, a temporary copy."""
    with suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
    if wanted.is_dir() and os.access(wanted, os.W_OK):
        return wanted
    copy = Path(tempfile.mkdtemp(prefix="lvfem-cache-"))
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    for file in wanted.glob("*/**/*.*"):
        target = copy / file.relative_to(wanted)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)
    if launched().rank == 0:
        warnings.warn(
            f"{wanted} cannot be written, so what this run compiles is not kept. "
            "Set LVFEM_CACHE to a folder that you can write.",
            LvfemWarning,
            stacklevel=1,
        )
    return copy


def _use_cache[T](cache: Path, work: Callable[[Path], T]) -> T:
    deadline = time.monotonic() + _LONGEST_WAIT
    with _explaining_failure(cache), sparing_children():
        while True:
            try:
                with _lock(cache, fcntl.LOCK_SH):
                    return work(cache)
            except TimeoutError:
                if time.monotonic() > deadline:
                    raise
            _clear_stale_marks(cache)


def _clear_stale_marks(cache: Path) -> None:
    """Waits until nobody is compiling. A mark is a C file with no ".cached" file beside it."""
    with _lock(cache, fcntl.LOCK_EX) as is_held:
        if not is_held:
            # Without locks, a live run's mark cannot be told from a stale one.
            return
        for source in cache.glob("forms/*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()


@contextmanager
def _lock(cache: Path, kind: int) -> Iterator[bool]:
    """Gives whether the lock is held: some cluster file systems have none."""
    with (cache / "lock").open("a+") as file:
        try:
            fcntl.flock(file, kind)
        except OSError:
            is_held = False
        else:
            is_held = True
        yield is_held


@contextmanager
def _explaining_failure(cache: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(
            f"could not compile the equations ({type(error).__name__}: {error}). "
            f"They need a C compiler, as cc on the PATH or named by CC, and room in {cache}, "
            "which is safe to delete."
        ) from error
