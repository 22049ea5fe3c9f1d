"""The CSV files that have a row for each output time."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.store import files

TIME = "time"
"""The first column of each."""
STATISTICS = ("total", "min", "max")
"""The columns that each species has in totals.csv, in their order."""

type Columns = dict[str, Floats]
"""A table's columns, by their headings."""


@dataclass(frozen=True)
class Totals:
    """The content of totals.csv. Each statistic has a row per species and a column per time."""

    times: Floats
    totals: Floats
    minima: Floats
    maxima: Floats

    @classmethod
    def of(cls, columns: Columns, names: Sequence[str]) -> Self:
        def statistic(kind: str) -> Floats:
            return np.array([columns[totals_heading(name, kind)] for name in names])

        return cls(columns[TIME], *map(statistic, STATISTICS))


def totals_heading(name: str, statistic: str) -> str:
    return f"{name}_{statistic}"


def as_columns(header: Sequence[str], rows: Sequence[Sequence[float]] | Floats) -> Columns:
    return dict(zip(header, np.transpose(rows), strict=True))


def read_table(path: Path, rows: int) -> tuple[list[str], Floats]:
    """The header and the first rows of a table. An empty cell is not a number."""
    with files.reading(path, InputError), path.open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
        cells = [[cell or "nan" for cell in line] for line in lines[:rows]]
        return header, np.array(cells, dtype=float).reshape(rows, len(header))


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[float]] = ()) -> None:
    files.replace_file(path, files.csv_lines([header, *map(_blank_if_missing, rows)]))


def append_rows(path: Path, rows: Iterable[Sequence[float]]) -> None:
    files.append(path, files.csv_lines(map(_blank_if_missing, rows)))


def _blank_if_missing(row: Sequence[float]) -> list[float | str]:
    return ["" if math.isnan(value) else value for value in row]
