"""Choosing a results folder, holding it against other runs, and clearing it."""

import fcntl
import itertools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from lvfem.errors import InputError, LvfemWarning
from lvfem.store import files
from lvfem.store.record import holds_a_run, read_record


@dataclass(frozen=True)
class NewRun:
    """What a folder must know of the run that asks for it."""

    tables: Sequence[str]
    """The measurements' files that it will write."""
    differences: Callable[[dict[str, Any]], list[str]]
    """Says in which ways its case is not the one with a stored signature."""


@dataclass(frozen=True)
class Destination:
    """Where results are to go, and what becomes of those that are there."""

    path: Path
    overwrite: bool = False
    resume: bool = False
    is_default: bool = False

    @classmethod
    def choose(cls, out: Path | None, name: str, overwrite: bool, resume: bool = False) -> Self:
        """The folder `out`, or else one under results/ that is named after the case."""
        if overwrite and resume:
            raise InputError(
                "--resume keeps the results, and --overwrite removes them. Give one of the two."
            )
        if out is not None:
            return cls(out.expanduser(), overwrite, resume)
        path = Path("results", name if name.strip(".") else "case")
        return cls(path, overwrite, resume, is_default=True)

    @property
    def numbered(self) -> bool:
        """Whether a folder that is taken gives way to PATH-2, PATH-3 and so on."""
        return self.is_default and not self.overwrite and not self.resume

    def check(self, run: NewRun) -> None:
        """Refuses at once, and with no change, what `claim` would refuse after the set-up."""
        self.check_place()
        with _explained(self.path):
            self._refuse_if_taken(run)

    def check_place(self) -> None:
        """Refuses a place that cannot be written, or that another run holds."""
        with _explained(self.path):
            _check_writable(self.path.parent if self.numbered else self.path)
            second = self._with_number(2) if self.is_default else None
            if self.resume and second and second.exists():
                raise InputError(
                    f"there are {self.path} and {second}. Say which to resume with --out."
                )
            if not self.numbered and (self.path / files.LOCK).exists():
                with (self.path / files.LOCK).open("a") as lock:
                    _hold(lock.fileno(), self.path)

    @contextmanager
    def held(self) -> Iterator[Path]:
        """The folder, which no other run can hold until the block ends."""
        with _explained(self.path):
            folder = self._make()
            lock = (folder / files.LOCK).open("a")
        with lock:
            _hold(lock.fileno(), folder)
            yield folder

    @contextmanager
    def claim(self, run: NewRun) -> Iterator[Path]:
        """A place for a run's results: empty, unless there is a checkpoint to resume."""
        with self.held() as folder:
            with _explained(folder):
                self._refuse_if_taken(run)
                if not (self.resume and (folder / files.CHECKPOINT).exists()):
                    remove_results(folder)
            yield folder

    def reserve(self, names: Sequence[str]) -> Path:
        """A folder for a few files that are not a run's."""
        with _explained(self.path):
            folder = self._make()
            _check_writable(folder)
        for name in names:
            if (folder / name).exists() and not self.overwrite:
                raise InputError(
                    f"{folder / name} exists. "
                    "Choose another folder with --out, or replace it with --overwrite."
                )
        return folder

    def _with_number(self, number: int) -> Path:
        return self.path.with_name(f"{self.path.name}-{number}")

    def _make(self) -> Path:
        if not self.numbered:
            self.path.mkdir(parents=True, exist_ok=True)
            return self.path
        self.path.parent.mkdir(parents=True, exist_ok=True)
        folder = self.path
        for number in itertools.count(2):
            with suppress(FileExistsError):
                folder.mkdir()
                break
            folder = self._with_number(number)
        return folder

    def _refuse_if_taken(self, run: NewRun) -> None:
        if self.numbered:
            return
        record = read_record(self.path) if holds_a_run(self.path) else None
        # A file with a measurement's name is likely to be the user's, unless the record lists it.
        listed = record.tables if record else []
        for name in run.tables:
            if name not in listed and (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} is in the way of a measurement. "
                    "Move it, or choose another folder with --out."
                )
        present = [name for name in _own_names(self.path) if not name.endswith(files.UNFINISHED)]
        if not present:
            return
        if record is None:
            raise InputError(
                f"{self.path / present[0]} is in the way, and is not part of a run's results. "
                "Choose another folder with --out."
            )
        if self.resume:
            self._refuse_another_case(run.differences(record.signature))
        elif not self.overwrite:
            raise InputError(
                f"{self.path} already holds results. Choose another folder with --out, "
                "go on with them with --resume, or replace them with --overwrite "
                "(in Python, resume=True or overwrite=True)."
            )

    def _refuse_another_case(self, changes: list[str]) -> None:
        if changes:
            listed = "".join(f"  {change}\n" for change in changes)
            raise InputError(
                f"the case is not the one in {self.path}, so it cannot be resumed:\n{listed}"
                "Only time.end may change, to a later time. "
                "Undo the rest, or choose another folder with --out."
            )


def remove_results(folder: Path) -> None:
    """Removes what lvfem wrote in a folder, and nothing else."""
    files.remove_report(folder)
    names = _own_names(folder)
    if holds_a_run(folder):
        record = read_record(folder)
        measurements = (*files.MEASUREMENTS, files.ARRIVAL_TABLE)
        names += [name for name in record.inputs if files.is_input(name)]
        names += [name for name in record.tables if name in measurements]
    # What points at other files goes first, but the record, which vouches for them, goes last.
    turns = {files.CHECKPOINT: -2, files.SOLUTION: -1, files.RECORD: 1}
    for name in sorted(names, key=lambda name: turns.get(name, 0)):
        (folder / name).unlink(missing_ok=True)


def remove_frames_from(folder: Path, first: int) -> None:
    """Removes the frames from this one on, and if there are any, all that was drawn."""
    indices = {name: files.frame_index(name) for name in _own_names(folder)}
    later = [name for name, index in indices.items() if index is not None and index >= first]
    if later:
        remove_drawings(folder)
    with files.writing(folder):
        for name in later:
            (folder / name).unlink()


def remove_drawings(folder: Path) -> None:
    """Removes the pictures, films, GeoTIFFs and the report."""
    with files.writing(folder):
        files.remove_report(folder)
        for name in filter(files.is_drawing, _own_names(folder)):
            (folder / name).unlink()


def check_frames(folder: Path, needed: int, listed: int) -> None:
    """Refuses a folder that lacks any of the frames that came before its checkpoint."""
    paths = [folder / files.frame_name(index) for index in range(needed)]
    sizes = [path.stat().st_size if path.exists() else 0 for path in paths]
    # All frames have one size, and it is unlikely that both of the first two were cut short.
    whole = max([1, *sizes[:2]])
    lacking = [path for path, size in zip(paths, sizes, strict=True) if size < whole]
    if listed < needed:
        lacking.append(folder / files.SOLUTION)
    if lacking:
        raise InputError(
            f"{lacking[0]} is missing or cut short, and the checkpoint comes after it. "
            "Copy a results folder whole, or start again with --overwrite."
        )


def unwritable_advice() -> str:
    """The remedy for a folder that cannot be written, which differs in a container."""
    if os.environ.get("LVFEM_CONTAINER"):
        return (
            "Mount a folder of your own, and run as its owner:\n"
            '  docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/work" lvfem'
        )
    return "Choose a folder that you can write with --out."


def _own_names(folder: Path) -> list[str]:
    parts = ("", files.FRAMES, files.PICTURES, files.MAPS)
    found = [file for part in parts for file in (folder / part).glob("*")]
    return sorted(filter(files.is_own, (file.relative_to(folder).as_posix() for file in found)))


def _check_writable(target: Path) -> None:
    """Refuses a folder that can be neither written nor made."""
    existing = next(folder for folder in (target, *target.absolute().parents) if folder.exists())
    if not existing.is_dir():
        raise InputError(
            f"{existing} is a file, so results cannot go in it. Choose a folder with --out."
        )
    if not os.access(existing, os.W_OK | os.X_OK):
        raise _unwritable(existing.absolute(), "permission denied")


def _hold(descriptor: int, folder: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, or choose a folder with --out."
        ) from None
    except OSError:
        message = f"the file system of {folder} has no locks: aim no second run at it."
        warnings.warn(message, LvfemWarning, stacklevel=1)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(folder, (error.strerror or str(error)).lower()) from None


def _unwritable(folder: Path, reason: str) -> InputError:
    return InputError(f"cannot write results in {folder}: {reason}. {unwritable_advice()}")
