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

from lvfem.case.plan import Plan
from lvfem.case.signature import differences
from lvfem.errors import InputError, LvfemWarning
from lvfem.store import files
from lvfem.store.record import read_record

_LOCK = ".lock"
_OWN_FILES = re.compile(
    r"""( solution\.xdmf | totals\.csv | case\.toml | run\.json | checkpoint\.h5 | paraview_view\.py
    | frames/(mesh|arrival|\d{6})\.h5 | maps/(arrival|\d{6}_t[-+.e\d]+)\.tif
    | pictures/(overview|chosen|film|totals|space-time|arrival|\d{6}_t[-+.e\d]+)(_species\d+)?(_safe)?\.(png|mp4|gif)
    )(\.part)?""",
    re.VERBOSE,
)
_OWN_FOLDERS = (files.FRAMES, files.PICTURES, files.MAPS)


@dataclass(frozen=True)
class Destination:
    path: Path
    overwrite: bool = False
    resume: bool = False
    is_default: bool = False

    @classmethod
    def choose(
        cls, out: Path | None, name: str, overwrite: bool, resume: bool = False
    ) -> "Destination":
        if overwrite and resume:
            raise InputError(
                "--resume keeps the results, and --overwrite removes them. Give one of the two."
            )
        path = (
            Path("results", name if name.strip(".") else "case")
            if out is None
            else out.expanduser()
        )
        return cls(path, overwrite, resume, is_default=out is None)

    @property
    def numbered(self) -> bool:
        """If the folder is taken, go on to PATH-2, PATH-3, ..."""
        return self.is_default and not self.overwrite and not self.resume

    def check(self, plan: Plan) -> None:
        """Refuses at once, and without changing anything, what `claim` would refuse after the set-up."""
        self.check_place()
        if not self.numbered:
            with _explained(self.path):
                self._refuse_if_taken(plan)

    def check_place(self) -> None:
        with _explained(self.path):
            target = self.path.parent if self.numbered else self.path
            existing = next(
                folder for folder in (target, *target.absolute().parents) if folder.exists()
            )
            if not existing.is_dir():
                raise InputError(
                    f"{existing} is a file, so results cannot go in it. Choose a folder with --out."
                )
            if not os.access(existing, os.W_OK | os.X_OK):
                raise _unwritable(existing.absolute(), "permission denied")
            if (
                self.resume
                and self.is_default
                and (second := self.path.with_name(f"{self.path.name}-2")).exists()
            ):
                raise InputError(
                    f"there are {self.path} and {second}. Say which to resume with --out."
                )
            if not self.numbered and (self.path / _LOCK).exists():
                with (self.path / _LOCK).open("a") as lock:
                    _hold(lock.fileno(), self.path)

    @contextmanager
    def held(self) -> Iterator[Path]:
        """The folder, which no other run can hold until the block ends."""
        with _explained(self.path):
            folder = self._first_free() if self.numbered else self.path
            folder.mkdir(parents=True, exist_ok=True)
            lock = (folder / _LOCK).open("a")
        with lock:
            _hold(lock.fileno(), folder)
            yield folder

    @contextmanager
    def claim(self, plan: Plan) -> Iterator[Path]:
        """A place for a run's results: empty, unless there is a checkpoint to resume."""
        with self.held() as folder:
            with _explained(folder):
                if not self.numbered:
                    self._refuse_if_taken(plan)
                if not (self.resume and (folder / files.CHECKPOINT).exists()):
                    remove_results(folder)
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

    def _refuse_if_taken(self, plan: Plan) -> None:
        # Such names are likely to be the user's own, unless the record lists them.
        listed = read_record(self.path).tables if _holds_a_run(self.path) else []
        for name in {*plan.measures.files} - {*listed}:
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} is in the way of a measurement. Move it, or choose another folder with --out."
                )
        if not (
            present := [file for file in _own_files(self.path) if file.suffix != files.UNFINISHED]
        ):
            return
        if not _holds_a_run(self.path):
            raise InputError(
                f"{present[0]} is in the way, and is not part of a run's results. Choose another folder with --out."
            )
        if self.resume and (
            changes := differences(read_record(self.path).signature, plan.signature)
        ):
            advice = "Only time.end may change, to a later time. Undo the rest, or choose another folder with --out."
            raise InputError(
                "\n  ".join(
                    [f"the case is not the one in {self.path}, so it cannot be resumed:", *changes]
                )
                + f"\n{advice}"
            )
        if not self.overwrite and not self.resume:
            raise InputError(
                f"{self.path} already holds results. Choose another folder with --out, go on with them with --resume, "
                "or replace them with --overwrite (in Python, resume=True or overwrite=True)."
            )


def remove_results(folder: Path) -> None:
    """Only what lvfem wrote. What points at other files goes first, but the record, which vouches for them, last."""
    record = read_record(folder).model_dump() if _holds_a_run(folder) else {}
    listed, tables = (
        record.get("inputs", []),
        {*files.MEASUREMENTS, files.ARRIVAL_TABLE} & {*record.get("tables", [])},
    )
    inputs = [
        folder / name
        for name in listed
        if name.startswith("inputs/") and ".." not in Path(name).parts
    ]
    order = {files.CHECKPOINT: 0, files.SOLUTION: 1, files.RECORD: 3}
    for file in [
        *inputs,
        *(folder / name for name in tables),
        *sorted(_own_files(folder), key=lambda file: order.get(file.name, 2)),
    ]:
        file.unlink(missing_ok=True)


def remove_frames_from(folder: Path, first: int) -> None:
    """With all that was drawn from the frames, since a longer run draws others."""
    with files.writing(folder):
        for file in _own_files(folder):
            part, number = file.parent.relative_to(folder).name, file.name[:6]
            if part in (files.PICTURES, files.MAPS) or (
                part == files.FRAMES and number.isdigit() and int(number) >= first
            ):
                file.unlink()


def _own_files(folder: Path) -> list[Path]:
    found = [file for part in ("", *_OWN_FOLDERS) for file in (folder / part).glob("*")]
    return sorted(
        file for file in found if _OWN_FILES.fullmatch(file.relative_to(folder).as_posix())
    )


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
        warnings.warn(
            f"the file system of {folder} has no locks: aim no second run at it.", LvfemWarning, 1
        )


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
