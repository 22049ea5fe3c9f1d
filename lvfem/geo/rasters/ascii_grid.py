"""Checking an ESRI ASCII grid, whose faults GDAL would pass over."""

import codecs
from pathlib import Path

from lvfem.errors import InputError

_BYTES_OF_NUMBERS = b"0123456789+-.,e \t\n"


def check_ascii(path: Path) -> None:
    """Refuses an ESRI ASCII grid with a stray word or a missing value, which GDAL would read."""
    with path.open("rb") as file:
        start = file.read(4)
    if start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(
            "it starts with a byte-order mark, which GDAL cannot read. Save it as plain ASCII."
        )
    header, value_count = _scan_ascii(path)
    columns = header.get("ncols", "")
    rows = header.get("nrows", "")
    if not (columns.isdigit() and rows.isdigit()):
        raise InputError(
            "it does not start with ncols and nrows, as an ESRI ASCII grid does. Export it again."
        )
    expected = int(columns) * int(rows)
    if value_count != expected:
        raise InputError(
            f"it holds {value_count:,} values, and ncols × nrows is {expected:,}. Export it again."
        )


def _scan_ascii(path: Path) -> tuple[dict[str, str], int]:
    """The header of an ESRI ASCII grid, and the number of values after it."""
    header = {}
    value_count = 0
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, start=1):
            # \x1a is the end-of-file mark of DOS.
            text = line.lower().replace("\x1a", "")
            words = text.split()
            is_setting = len(words) == 2 and words[0][0].isalpha() and words[0] != "nan"
            if is_setting and not value_count:
                header[words[0]] = words[1]
                continue
            stray = text.replace("nan", "").encode().translate(None, _BYTES_OF_NUMBERS)
            if stray:
                found = stray[:20].decode(errors="replace")
                raise InputError(
                    f'line {number} has "{found}" among its numbers. Write the NODATA_value there.'
                )
            value_count += len(words)
    return header, value_count
