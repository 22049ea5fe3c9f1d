"""Choosing a results folder, and holding it against other runs."""

import fcntl
import itertools
import json
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lvfem.errors import InputError, LvfemWarning
from lvfem.output import files

_LOCK = ".lock"
_OWN_FILES = re.compile(
    r"(solution\.xdmf|totals\.csv|case\.toml|run\.json|inputs/competition\.csv"
    r"|frames/(mesh|\d{6})\.h5|pictures/(overview|\d{6}_t[-+.e\d]+)\.png)(\.part)?"
)
_OWN_FOLDERS = (files.FRAMES, files.PICTURES, "inputs")


@dataclass(frozen=True)
class Destination:
    path: Path
    overwrite: bool = False
    numbered: bool = False
    """If the folder is taken, go on to PATH-2, PATH-3, ..."""

    @classmethod
    def choose(cls, out: Path | None, name: str, overwrite: bool) -> "Destination":
        if out is not None:
            return cls(out.expanduser(), overwrite)
        return cls(Path("results", name if name.strip(".") else "case"), overwrite, numbered=not overwrite)

    def check(self) -> None:
        """Refuses at once, and without changing anything, what `claim` would refuse after the set-up."""
        with _explained(self.path):
            target = self.path.parent if self.numbered else self.path
            existing = next(folder for folder in (target, *target.absolute().parents) if folder.exists())
            if not existing.is_dir():
                raise InputError(
                    f"{existing} is a file, so results cannot go in it. Choose a folder with --out."
                )
            if not os.access(existing, os.W_OK | os.X_OK):
                raise _unwritable(existing.absolute(), "permission denied")
            if not self.numbered:
                self._refuse_if_taken()

    @contextmanager
    def claim(self) -> Iterator[Path]:
        """An empty place for results, which no other run can claim until the block ends."""
        with _explained(self.path):
            folder = self._first_free() if self.numbered else self.path
            folder.mkdir(parents=True, exist_ok=True)
            lock = (folder / _LOCK).open("a")
        with lock:
            with _explained(folder):
                _hold(lock.fileno(), folder)
                if not self.numbered:
                    self._refuse_if_taken()
                    # The record goes last: without it, the rest would no longer count as lvfem's.
                    for file in sorted(_own_files(folder), key=lambda file: file.name == files.RECORD):
                        file.unlink()
            yield folder

    def reserve(self, names: Sequence[str]) -> Path:
        """A folder for a few files that are not a run's."""
        with _explained(self.path):
            folder = self._first_free() if self.numbered else self.path
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK | os.X_OK):
                raise _unwritable(folder, "permission denied")
        for file in (folder / name for name in names):
            if file.exists() and not self.overwrite:
                raise InputError(
                    f"{file} exists. Choose another folder with --out, or replace it with --overwrite."
                )
        return folder

    def _first_free(self) -> Path:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        folder = self.path
        for number in itertools.count(2):
            with suppress(FileExistsError):
                folder.mkdir()
                break
            folder = self.path.with_name(f"{self.path.name}-{number}")
        return folder

    def _refuse_if_taken(self) -> None:
        present = [file for file in _own_files(self.path) if file.suffix != files.UNFINISHED]
        if present and not _holds_a_run(self.path):
            raise InputError(
                f"{present[0]} is in the way, and is not part of a run's results. Choose another folder with --out."
            )
        if present and not self.overwrite:
            raise InputError(
                f"{self.path} already holds results. Choose another folder with --out, "
                "or replace them with --overwrite (in Python, overwrite=True)."
            )


def _own_files(folder: Path) -> list[Path]:
    found = [file for part in ("", *_OWN_FOLDERS) for file in (folder / part).glob("*")]
    return sorted(file for file in found if _OWN_FILES.fullmatch(file.relative_to(folder).as_posix()))


def _holds_a_run(folder: Path) -> bool:
    try:
        return "lvfem" in json.loads((folder / files.RECORD).read_bytes())["versions"]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _hold(descriptor: int, folder: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, or choose a folder with --out."
        ) from None
    except OSError:
        warnings.warn(f"the file system of {folder} has no locks: aim no second run at it.", LvfemWarning, 1)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(folder, (error.strerror or str(error)).lower()) from None


def _unwritable(folder: Path, reason: str) -> InputError:
    return InputError(f"cannot write results in {folder}: {reason}. {unwritable_advice()}")


def unwritable_advice() -> str:
    if os.environ.get("LVFEM_CONTAINER"):
        return (
            "Mount a folder of your own, and run as its owner:\n"
            '  docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/work" lvfem'
        )
    return "Choose a folder that you can write with --out."
