"""Users' text files, however they were saved."""

import codecs
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lvfem.errors import InputError, nearest

_LARGEST = 20_000_000


@contextmanager
def explained_reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        match = nearest(path.name, (other.name for other in path.parent.glob("*")))
        advice = f'Did you mean "{path.with_name(match)}"?' if match else "Check the path."
        raise InputError(f"{path}: there is no such file. {advice}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Give the file in it.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"{path}: cannot be read ({reason}). Check the path and its permissions."
        ) from None


def read_bytes(path: Path) -> bytes:
    with explained_reading(path), path.open("rb") as file:
        content = file.read(_LARGEST + 1)
    if len(content) > _LARGEST:
        raise InputError(f"{path}: is over {_LARGEST // 10**6} MB, so it cannot be the right file.")
    return content


def decode(content: bytes, path: Path, notes: list[str]) -> str:
    """With plain line ends, and accents composed so that equal names compare equal."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise InputError(
            f"{path}: this is a workbook or a formatted document. Save it as plain text or CSV."
        )
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        notes.append(
            f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8.")
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return composed(text)


def composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
