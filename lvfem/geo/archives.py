"""Unpacking a gzipped file or a zip archive, within a limit."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from lvfem.errors import InputError, describe_bytes

LARGEST_UNPACKED = 10**9
"""Bytes. A grid of text that large has some 200 million pixels, and is better as a GeoTIFF."""
_CHUNK = 2**22


def gunzip(path: Path, target: Path) -> None:
    with _explained(), path.open("rb") as packed:
        # The last four bytes give the size, but only up to a multiple of 4 GB.
        packed.seek(-4, 2)
        stated = int.from_bytes(packed.read(), "little")
        packed.seek(0)
        with gzip.open(packed) as source:
            source.peek(1)
            _refuse_above_limit(stated)
            _copy(source, target, LARGEST_UNPACKED)


def zipped_names(path: Path) -> list[PurePosixPath]:
    """The files in an archive, less the shadows that macOS adds."""
    with _explained(), zipfile.ZipFile(path) as archive:
        names = [PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")]
    return [name for name in names if "__MACOSX" not in name.parts and name.name[:2] != "._"]


def unzip(path: Path, targets: dict[PurePosixPath, Path]) -> None:
    """Unpacks some files of an archive, each to a place of the caller's choosing."""
    with _explained(), zipfile.ZipFile(path) as archive:
        entries = {PurePosixPath(entry.filename): entry for entry in archive.infolist()}
        _refuse_above_limit(sum(entries[name].file_size for name in targets))
        for name, target in targets.items():
            with archive.open(entries[name]) as source:
                _copy(source, target, entries[name].file_size)


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, most: int) -> None:
    with target.open("wb") as unpacked:
        for chunk in iter(lambda: source.read(_CHUNK), b""):
            if unpacked.tell() + len(chunk) > most:
                _refuse_above_limit(LARGEST_UNPACKED + 1)
            unpacked.write(chunk)


def _refuse_above_limit(size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"it unpacks to over {describe_bytes(LARGEST_UNPACKED)}, the most for an archive, "
            "or is cut short. Unpack it yourself, and give the file in it."
        )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"it cannot be unpacked ({str(error)[:200]}). Unpack it yourself, and give the file "
            "in it."
        ) from None
