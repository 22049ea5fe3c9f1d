"""The files that a case reads, and their copies in a results folder."""

import copy
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lvfem.case.files.text import explained_reading
from lvfem.case.mistakes import Key
from lvfem.errors import InputError

type Share = Callable[[Callable[[], Any]], Any]
"""Does some work on one rank, and gives every rank the result."""

LARGEST_COPY = 50_000_000
_SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg", ".tfw", ".pgw")


@dataclass
class InputFiles:
    folder: Path
    share: Share
    copies: dict[str, bytes] = field(default_factory=dict)
    """By path in the results folder. Only the rank that does the work has them."""
    checksums: dict[Key, str] = field(default_factory=dict)
    _stored: dict[Key, dict[str, Any]] = field(default_factory=dict)
    _seen: dict[tuple[Path, str], tuple[str | None, str]] = field(default_factory=dict)

    def take(self, key: Key, given: str, sha256: str | None = None) -> Path:
        """`key` holds the path."""
        path = self.folder / Path(given).expanduser()
        with explained_reading(path):
            path.open("rb").close()
        self._take(key, path.parent, [path.name, *_companions(path)], [], path.name, sha256)
        return path

    def take_folder(
        self,
        key: Key,
        folder: Path,
        data: list[str],
        others: list[str],
        sha256: str | None,
        **pinned: Any,
    ) -> None:
        """Some of its files. Only `data` count for the checksum. The stored case also gets the `pinned` keys."""
        self._take(key, folder, data, others, "", sha256)
        self._stored[key[:-1]] |= pinned

    def pointing_at_copies(self, tables: dict[str, Any]) -> dict[str, Any]:
        tables = dict(tables)
        for key, stored in self._stored.items():
            table = tables
            for part in key:
                table[part] = table = copy.copy(table[part])
            table.update(stored)
        return tables

    def _take(
        self,
        key: Key,
        folder: Path,
        data: list[str],
        others: list[str],
        name: str,
        sha256: str | None,
    ) -> None:
        identity = (folder, " ".join(data))
        if identity not in self._seen:
            self._seen[identity] = self.share(
                lambda: self._copy(folder, data, others, is_alone=not name)
            )
        home, self.checksums[key] = self._seen[identity]
        if sha256 not in (None, self.checksums[key]):
            raise InputError(
                f"{folder / name} has changed since this case was stored. Restore it, or remove sha256."
            )
        stored = {key[-1]: str(Path(home, name) if home else (folder / name).absolute())}
        self._stored[key[:-1]] = stored if home else stored | {"sha256": self.checksums[key]}

    def _copy(
        self, folder: Path, data: list[str], others: list[str], is_alone: bool
    ) -> tuple[str | None, str]:
        """Their folder among the results, unless they are too large to copy; and their checksum."""
        names, digests = [*data, *others], []
        for path in (folder / name for name in data):
            with explained_reading(path), path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        checksum = (
            digests[0] if len(data) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
        )
        with explained_reading(folder):
            is_movable = all(
                not Path(name).is_absolute() and ".." not in Path(name).parts for name in names
            )
            if (
                not is_movable
                or sum((folder / name).stat().st_size for name in names) > LARGEST_COPY
            ):
                return None, checksum
            clashes = is_alone or any(
                Path(taken).stem == Path(names[0]).stem for taken in self.copies
            )
            home = f"inputs/{checksum[:8]}" if clashes else "inputs"
            self.copies |= {f"{home}/{name}": (folder / name).read_bytes() for name in names}
        return home, checksum


def _companions(path: Path) -> list[str]:
    suffix = path.suffix.lower()
    if suffix in (".xdmf", ".xmf"):
        from lvfem.habitat.meshing.xdmf import xdmf_companions

        return [name for name in xdmf_companions(path) if (path.parent / name).is_file()]
    if suffix not in (".shp", ".asc", ".txt", ".tif", ".tiff", ".png"):
        return []
    endings = _SIDE_FILES if suffix == ".shp" else (".prj", ".tfw", ".pgw")
    beside = [path.stem + spelt for ending in endings for spelt in (ending, ending.upper())]
    return [
        name
        for name in (*beside, f"{path.name}.aux.xml", f"{path.name}.msk")
        if (path.parent / name).is_file()
    ]
