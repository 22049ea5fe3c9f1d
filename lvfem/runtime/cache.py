"""Compiling forms and kernels once, into a cache that neither a killed run nor a second one can jam."""

import atexit
import fcntl
import functools
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lvfem.errors import LvfemWarning, RunError
from lvfem.runtime.launcher import launched
from lvfem.runtime.parallel import Comm, on_root, raising_on_all_ranks


def compile_once[T](comm: Comm, prepare: Callable[[Path], Any], load: Callable[[Path], T]) -> T:
    """Collective. Rank 0 fills the cache, and then every rank loads from it. Alone, `load` does both."""

    def compile_alone() -> Path:
        cache = cache_folder()
        with _exclusive(cache), _explained(cache):
            prepare(cache)
        return cache

    if comm.size == 1:
        with _exclusive(cache := cache_folder()), _explained(cache):
            return load(cache)
    shared = on_root(comm, compile_alone, slow=True)
    with raising_on_all_ranks(comm):
        cache = shared if shared.is_dir() else cache_folder()
        with _explained(cache):
            return load(cache)


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path(os.environ.get("HOME") or "/", ".cache")
    return _usable(Path(os.environ.get("LVFEM_CACHE") or Path(home, "lvfem")).absolute())


@functools.cache
def _usable(wanted: Path) -> Path:
    with suppress(OSError):
        wanted.mkdir(parents=True, exist_ok=True)
    if wanted.is_dir() and os.access(wanted, os.W_OK):
        return wanted
    copy = Path(tempfile.mkdtemp(prefix="lvfem-cache-"))
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    for file in wanted.glob("*/**/*.*"):
        (copy / file.parent.relative_to(wanted)).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy / file.relative_to(wanted))
    if launched()[1] == 0:
        advice = "Set LVFEM_CACHE to a folder that you can write."
        warnings.warn(
            f"{wanted} cannot be written, so what this run compiles is not kept. {advice}",
            LvfemWarning,
            1,
        )
    return copy


@contextmanager
def _exclusive(cache: Path) -> Iterator[None]:
    """The system frees this lock when its holder dies. FFCx's own marks outlive it, so they are cleared."""
    with (cache / "lock").open("a") as lock:
        # Some cluster file systems have no locks. There, another run's mark cannot be told from a stale one.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = set(os.listdir(cache / "forms"))  # noqa: PTH208
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (cache / "forms" / name).unlink()
        yield


@contextmanager
def _explained(cache: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(
            f"could not compile the equations ({type(error).__name__}: {error}). "
            f"They need a C compiler on the PATH, and room in {cache}, which is safe to delete."
        ) from error
