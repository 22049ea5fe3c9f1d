"""Printing tables, and what a folder holds."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Prints aligned columns. Those numbered in `left` hold text, and the others numbers."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [
            cell.ljust(width) if column in left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        print(f"  {'  '.join(cells)}".rstrip())


def print_contents(folder: Path, purposes: Mapping[str, str]) -> None:
    """Prints what some files are for, if they are there."""
    print(f"Results are in {folder}")
    for name, purpose in purposes.items():
        if (folder / name).exists():
            print(f"  {name:<22} {purpose}")
