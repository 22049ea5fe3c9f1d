"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.mistakes import shown
from lvfem.errors import InputError

_NUMBER = re.compile(r"[-+−]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+−]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$", re.MULTILINE)
_NOT_IN_A_NUMBER = re.compile(r"[^-+0-9.eE\n]")
_MISSING = frozenset(("na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"))
"""What R, Excel, pandas and databases write for a missing value, in lower case."""

EITHER_MARK = ".,"
"""The decimal mark of numbers that never reach the thousands, such as degrees."""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_marked_missing(cell: str) -> bool:
    """Whether a cell says NA, or the like."""
    return cell.lower() in _MISSING


def decimal_mark(cells: Sequence[str], separator: str) -> str | None:
    """The mark that a file uses for decimals, or None if nothing in it tells."""
    certain = [
        mark
        for mark in EITHER_MARK
        if any(mark in cell and not _MAYBE_THOUSANDS.fullmatch(cell) for cell in cells)
    ]
    if len(certain) == 1:
        return certain[0]
    # Semicolons separate the cells where commas may be decimal.
    if not certain and separator != ";":
        return "."
    return None


def read_number(cell: str, decimal: str | None) -> float:
    """A cell's number. One like 1,234 is refused, unless its mark is known to be decimal."""
    if not cell:
        raise InputError("the cell is empty. Write a number such as 0.5, or 0.")
    value = float(_as_python_writes(cell)) if is_number(cell) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{shown(cell)} is not a plain number. Write one such as 0.5, or 0.")
    if _MAYBE_THOUSANDS.fullmatch(cell) and not any(mark in cell for mark in decimal or ""):
        raise InputError(
            f"{shown(cell)} could be {value:g} or {1000 * value:g}. "
            f"Write {cell}0 or {1000 * value:g}."
        )
    return value


def read_plain_numbers(cells: Sequence[str], decimal: str | None) -> Floats | None:
    """Many cells' numbers at once, or None if any cell needs `read_number` to judge it."""
    text = "\n".join(cells)
    has_doubtful_mark = any(mark in text and mark not in (decimal or "") for mark in EITHER_MARK)
    if has_doubtful_mark and _MAYBE_THOUSANDS.search(text):
        return None
    text = _as_python_writes(text)
    if _NOT_IN_A_NUMBER.search(text):
        return None
    try:
        values = np.array(text.split("\n"), dtype=np.float64)
    except ValueError:
        return None
    return values if len(values) == len(cells) and np.isfinite(values).all() else None


def _as_python_writes(text: str) -> str:
    return text.replace("−", "-").replace(",", ".")
