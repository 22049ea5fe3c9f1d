"""The names in a results folder, and writing there so that a reader never sees half a file."""

import csv
import io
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
UNFINISHED = ".part"


def frame_name(index: int) -> str:
    return f"{FRAMES}/{index:06d}.h5"


def picture_name(index: int, time: float) -> str:
    return f"{PICTURES}/{index:06d}_t{time:.10g}.png"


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


def replace_file(path: Path, content: bytes) -> None:
    unfinished = path.with_name(path.name + UNFINISHED)
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        unfinished.write_bytes(content)
        unfinished.replace(path)
