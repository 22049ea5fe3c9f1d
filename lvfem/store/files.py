"""The names in a results folder, and writing there so that a reader never sees half a file."""

import csv
import errno
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lvfem.errors import RunError

RECORD = "run.json"
SOLUTION = "solution.xdmf"
TOTALS = "totals.csv"
FRAMES = "frames"
MESH = f"{FRAMES}/mesh.h5"
PICTURES = "pictures"
OVERVIEW = f"{PICTURES}/overview.png"
CHECKPOINT = "checkpoint.h5"
ARRIVAL, ARRIVAL_TABLE = f"{FRAMES}/arrival.h5", "arrival.csv"
MEASUREMENTS = ("points.csv", "regions.csv", "areas.csv", "diversity.csv", "fronts.csv")
VIEW = "paraview_view.py"
MAPS = "maps"
UNFINISHED = ".part"


def frame_name(index: int) -> str:
    return f"{FRAMES}/{index:06d}.h5"


def stem_of_frame(index: int, time: float) -> str:
    """Of its picture and its GeoTIFF, which then sort by time."""
    return f"{index:06d}_t{time:.10g}"


@contextmanager
def writing(path: Path) -> Iterator[None]:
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
    with replacing(path) as new:
        new.write_bytes(content)


def append(path: Path, content: bytes) -> None:
    """All of it, or none."""
    with writing(path), path.open("ab", buffering=0) as file:
        size = file.tell()
        if file.write(content) < len(content):
            file.truncate(size)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
