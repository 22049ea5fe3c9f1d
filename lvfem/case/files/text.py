"""Users' files: finding them however their names are spelt, and reading them however saved."""

import codecs
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lvfem.errors import InputError, nearest

_LARGEST_TEXT = 20_000_000
"""Bytes. No case file comes near it, so a larger file was named by mistake."""
_DOCUMENT_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")
"""How the files of Office, old Office and rich text begin."""
_DOS_END_OF_FILE = "\x1a"


def find_path(folder: Path, given: str | os.PathLike[str]) -> Path:
    """The path that a user means by `given`, starting from `folder`. It need not exist.

    A leading ~ is a home folder, unless it begins the name of something in `folder`, or of no
    user. Accents match whether they are composed, or decomposed as macOS stores them.
    """
    path = Path(given)
    first = path.parts[0] if path.parts else ""
    if first == "~" or (first.startswith("~") and not os.path.lexists(_as_stored(folder / first))):
        with suppress(RuntimeError, ValueError):
            path = path.expanduser()
    return _as_stored(folder / path)


def _as_stored(path: Path) -> Path:
    """The path with each part in the Unicode form that it has on the disk."""
    if str(path).isascii() or os.path.lexists(path):
        return path
    found = Path()
    for part in path.parts:
        found /= part
        if os.path.lexists(found):
            continue
        try:
            alike = [
                other for other in found.parent.iterdir() if composed(other.name) == composed(part)
            ]
        except (OSError, ValueError):
            return path
        found = min(alike, default=found)
    return found


@contextmanager
def explained_reading(path: Path) -> Iterator[None]:
    """Turns a failure to read the path into an InputError with a remedy."""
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


def read_text(path: Path, notes: list[str], largest: int = _LARGEST_TEXT) -> str:
    """A file's text, with plain line ends and composed accents. `largest` is in bytes."""
    with explained_reading(path), path.open("rb") as file:
        content = file.read(largest + 1)
    if len(content) > largest:
        raise InputError(
            f"{path}: is over {largest // 10**6} MB, the most for such a file. "
            "Check the path, or remove what is not needed."
        )
    text = _decoded(content, path, notes)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8.")
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    return composed(text.replace("\r\n", "\n").replace("\r", "\n"))


def composed(text: str) -> str:
    """The text with each accent joined to its letter, so that equal names compare equal."""
    return unicodedata.normalize("NFC", text)


def _decoded(content: bytes, path: Path, notes: list[str]) -> str:
    if content.startswith(_DOCUMENT_SIGNATURES):
        raise InputError(
            f"{path}: this is a workbook or a formatted document. Save it as plain text or CSV."
        )
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8")
    except UnicodeDecodeError:
        notes.append(
            f"{path} is not UTF-8, and was read as Windows-1252. "
            "If names look wrong, save it as UTF-8."
        )
        return content.decode("cp1252", errors="replace")
