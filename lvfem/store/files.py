"""The names in a results folder, and reading and writing there with care."""

import csv
import errno
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from lvfem.errors import InputError, RunError

FORMAT = 1
"""The version of the results folder, and of each HDF5 file in it."""

RECORD = "run.json"
CASE = "case.toml"
SOLUTION = "solution.xdmf"
CHECKPOINT = "checkpoint.h5"
VIEW = "paraview_view.py"
REPORT = "report.html"
REPORT_MARK = '<meta name="generator" content="lvfem">'
LOCK = ".lock"
UNFINISHED = ".part"
"""The suffix of a file that is being written."""

TOTALS = "totals.csv"
POINTS = "points.csv"
REGIONS = "regions.csv"
AREAS = "areas.csv"
DIVERSITY = "diversity.csv"
FRONTS = "fronts.csv"
MEASUREMENTS = (POINTS, REGIONS, AREAS, DIVERSITY, FRONTS)
"""The measurements that have a row for each output time."""
ARRIVAL_TABLE = "arrival.csv"
EVENTS = "events.csv"

INPUTS = "inputs"
FRAMES = "frames"
PICTURES = "pictures"
MAPS = "maps"
BESIDE_A_MAP = ".aux.xml"
MESH = f"{FRAMES}/mesh.h5"
ARRIVAL = f"{FRAMES}/arrival.h5"


class View(StrEnum):
    """The stem of a picture or a map that is not of one frame."""

    OVERVIEW = "overview"
    CHOSEN = "chosen"
    FILM = "film"
    TOTALS = "totals"
    SPACE_TIME = "space-time"
    ARRIVAL = "arrival"


_OF_SPECIES = "_species"
_SAFE_PALETTE = "_safe"
_FRAME_STEM = r"\d{6}_t[-+.e\d]+"
_FRAME = re.compile(rf"{FRAMES}/(\d{{6}})\.h5")
_DRAWING = re.compile(
    rf"{PICTURES}/({'|'.join(View)}|{_FRAME_STEM})({_OF_SPECIES}\d+)?({_SAFE_PALETTE})?"
    rf"\.(png|mp4|gif)|{MAPS}/({View.ARRIVAL}|{_FRAME_STEM})({_OF_SPECIES}\d+)?\.tif"
)


def frame_name(index: int) -> str:
    return f"{FRAMES}/{index:06d}.h5"


def stem_of_frame(index: int, time: float) -> str:
    """The stem of a frame's picture and GeoTIFF, which sorts by time."""
    return f"{index:06d}_t{time:.10g}"


def picture_name(
    stem: str, kind: str = "png", species: int | None = None, is_safe: bool = False
) -> str:
    """The name of a picture or a film. `species` counts from 0, if only one is drawn."""
    if species is not None:
        stem += f"{_OF_SPECIES}{species + 1}"
    if is_safe:
        stem += _SAFE_PALETTE
    return f"{PICTURES}/{stem}.{kind}"


def map_name(stem: str, species: int | None = None) -> str:
    """The name of a GeoTIFF. `species` counts from 0, if it holds only one."""
    if species is not None:
        stem += f"{_OF_SPECIES}{species + 1}"
    return f"{MAPS}/{stem}.tif"


OVERVIEW = picture_name(View.OVERVIEW)


def frame_index(name: str) -> int | None:
    """Which frame the file of this name holds, if any."""
    match = _FRAME.fullmatch(name.removesuffix(UNFINISHED))
    return int(match[1]) if match else None


def is_drawing(name: str) -> bool:
    """Whether this is the name of a picture, a film or a GeoTIFF of lvfem's."""
    return bool(_DRAWING.fullmatch(name.removesuffix(UNFINISHED).removesuffix(BESIDE_A_MAP)))


def is_own(name: str) -> bool:
    """Whether lvfem gives files this name. Measurements and inputs are known by the record."""
    fixed = (RECORD, CASE, SOLUTION, CHECKPOINT, VIEW, TOTALS, MESH, ARRIVAL)
    if name.removesuffix(UNFINISHED) in fixed:
        return True
    return frame_index(name) is not None or is_drawing(name)


def is_report(path: Path) -> bool:
    """Whether this is a report that lvfem wrote. A file of that name may be the user's own."""
    with suppress(OSError), path.open("rb") as file:
        return REPORT_MARK.encode() in file.read(200)
    return False


def remove_report(folder: Path) -> None:
    if is_report(folder / REPORT):
        (folder / REPORT).unlink()


def is_input(name: str) -> bool:
    """Whether this name lies among the copies of the files that the case read."""
    parts = Path(name).parts
    return len(parts) > 1 and parts[0] == INPUTS and ".." not in parts


def check_format(source: object, found: int, newest: int = FORMAT) -> None:
    """Refuses a file or a folder that a later lvfem wrote."""
    if found > newest:
        raise InputError(
            f"{source} has format {found}, and this lvfem reads up to {newest}. Upgrade it."
        )


@contextmanager
def reading(
    path: Path,
    kind: type[Exception] = RunError,
    remedy: str = f"Copy a results folder whole, or run its {CASE} again.",
) -> Iterator[None]:
    """Turns a failure to read or to understand a file into one message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, ElementTree.ParseError) as error:
        fault = "is damaged" if path.exists() else "is missing"
        raise kind(f"{path} {fault}. {remedy}") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write a file into one message."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. "
            "Free some space or correct the permissions, or choose another folder with --out."
        ) from None


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    lines = io.StringIO()
    csv.writer(lines, lineterminator="\n").writerows(rows)
    return lines.getvalue().encode()


def unfinished(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(path.name + UNFINISHED)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives the place to write, which takes the file's name only if the block succeeds."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield unfinished(path)
            unfinished(path).replace(path)
        finally:
            unfinished(path).unlink(missing_ok=True)


def replace_file(path: Path, content: bytes) -> None:
    """Writes a file so that a reader never sees half of it."""
    with replacing(path) as new:
        new.write_bytes(content)


def append(path: Path, content: bytes) -> None:
    """Adds all of the content to a file, or none of it."""
    with writing(path), path.open("ab", buffering=0) as file:
        size = file.tell()
        if file.write(content) < len(content):
            file.truncate(size)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
