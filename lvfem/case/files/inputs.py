"""The files that a case reads, and their copies in a results folder."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lvfem.arrays import AXES
from lvfem.case.files.text import explained_reading, find_path
from lvfem.case.mistakes import Key
from lvfem.errors import InputError
from lvfem.geo.endings import PICTURES, RASTERS, ending_of
from lvfem.store.files import INPUTS

if TYPE_CHECKING:
    from lvfem.habitat.maps import MapSeries, PixelMap

type Share = Callable[[Callable[[], Any]], Any]
"""Does some work on one rank, and gives every rank the result."""

LARGEST_COPY = 50_000_000
"""Bytes. A larger input stays where it is, and the stored case has its path and checksum."""
_RASTER_ENDINGS = (".asc", ".txt", ".tif", ".tiff", ".png")
_RASTER_SIDE_FILES = (".prj", ".tfw", ".pgw")
_SHAPEFILE_SIDE_FILES = (".shx", ".dbf", ".prj", ".cpg", ".tfw", ".pgw")


@dataclass(frozen=True)
class _Bundle:
    """Files that are read and copied together, by their names within one folder."""

    folder: Path
    data: tuple[str, ...]
    """Those that count for the checksum."""
    others: tuple[str, ...] = ()
    main: str = ""
    """The one that the case names. Empty if it names the folder."""
    further: tuple[str, ...] = ()
    """Side files with a checksum of their own, since stored cases and runs may lack them."""

    @property
    def paths(self) -> dict[str, Path]:
        return {name: self.folder / name for name in (*self.data, *self.others, *self.further)}

    @property
    def size(self) -> int:
        with explained_reading(self.folder):
            return sum(path.stat().st_size for path in self.paths.values())


@dataclass
class InputFiles:
    """Keeps track of a case's files, so that each is read once and can be stored with the run."""

    folder: Path
    """Where relative paths start."""
    share: Share
    loaded: dict[str, Any] = field(default_factory=dict)
    """What `load` has made, by all that it depends on. Only the working rank adds to it."""
    copies: dict[str, bytes] = field(default_factory=dict)
    """By path in the results folder. Only the working rank has them."""
    checksums: dict[Key, str] = field(default_factory=dict)
    """By the key that names the file."""
    maps: dict[Key, "PixelMap | MapSeries"] = field(default_factory=dict)
    """By the key of the coefficient."""
    pinned: dict[Key, Any] = field(default_factory=dict)
    """The defaults that were taken from the grid, by key. The stored case spells them out."""
    _stored_keys: dict[Key, dict[str, Any]] = field(default_factory=dict)
    """By table, the keys that the stored case has in place of the given ones."""
    _copied: dict[_Bundle, tuple[str | None, str]] = field(default_factory=dict)
    _read: dict[Key, tuple[Any, list[str]]] = field(default_factory=dict)

    def find(self, given: str) -> Path:
        """The path that the case means by `given`."""
        return find_path(self.folder, given)

    def take(self, key: Key, given: str, sha256: str | None = None, is_main: bool = True) -> Path:
        """Records the file that `key` names, with its side files, and gives its path.

        A table's `sha256` is that of its main file.
        """
        path = self.find(given)
        self._take(key, self._bundle_of(path), sha256, is_main)
        return path

    def take_all(self, key: Key, given: Sequence[str], sha256: str | None) -> list[Path]:
        """Records the list of files that `key` names. They are copied only if all of them fit."""
        paths = [self.find(name) for name in given]
        bundles = [self._bundle_of(path) for path in paths]
        fits = self.share(lambda: sum(bundle.size for bundle in set(bundles)) <= LARGEST_COPY)
        homes, checksums = zip(*[self._copy_once(bundle, fits) for bundle in bundles], strict=True)
        checksum = hashlib.sha256("".join(checksums).encode()).hexdigest()
        self.checksums[key] = checksum
        if sha256 not in (None, checksum):
            raise InputError(
                "one of its files has changed since this case was stored. "
                "Restore it, or remove sha256."
            )
        places = [
            str(Path(home, path.name) if home else path.absolute())
            for home, path in zip(homes, paths, strict=True)
        ]
        self._stored_keys[key[:-1]] = {key[-1]: places} | ({} if fits else {"sha256": checksum})
        return paths

    def take_folder(
        self,
        key: Key,
        folder: Path,
        data: list[str],
        others: list[str],
        sha256: str | None,
        **pinned: Any,
    ) -> None:
        """Records some files of the folder that `key` names.

        Only `data` count for the checksum. The stored case also gets the `pinned` keys.
        """
        self._take(key, _Bundle(folder, tuple(data), tuple(others)), sha256)
        self._stored_keys[key[:-1]] |= pinned

    def pin(self, key: Key, value: Any) -> None:
        """Records a default that depends on the grid, so that another grid can have the same."""
        self.pinned[key] = value
        self._stored_keys.setdefault(key[:-1], {})[key[-1]] = value

    def once[T](self, key: Key, notes: list[str], read: Callable[[], T]) -> T:
        """What `read` gave the first time for this key. The notes that it added come again."""
        if key in self._read:
            value, own_notes = self._read[key]
            notes += own_notes
            return value
        first_note = len(notes)
        value = read()
        self._read[key] = (value, notes[first_note:])
        return value

    def load[T](self, identity: str | None, read: Callable[[list[str]], T]) -> tuple[T, list[str]]:
        """What `read` makes of a file on one rank, and the notes that it adds. Collective.

        `identity` spells out all that the result depends on. If an earlier check of the case has
        loaded the same, that is taken. None says that there is no telling.
        """

        def work() -> tuple[T, list[str]]:
            if identity in self.loaded:
                return self.loaded[identity]
            notes: list[str] = []
            value = read(notes)
            if identity is not None:
                self.loaded[identity] = (value, notes)
            return value, notes

        return self.share(work)

    def pointing_at_copies(self, sections: Mapping[str, Any]) -> dict[str, Any]:
        """A case's sections, with each path changed to that of the copy."""
        sections = dict(sections)
        for key, stored in self._stored_keys.items():
            table: Any = sections
            for part in key:
                # A list has an item for each axis.
                place = AXES.index(part) if isinstance(table, list) else part
                table[place] = table[place].copy()
                table = table[place]
            table.update(stored)
        return sections

    def _bundle_of(self, path: Path) -> _Bundle:
        with explained_reading(path):
            path.open("rb").close()
        first = (path.name, *_companions(path))
        further = self.share(lambda: sorted(set(_further_companions(path)).difference(first)))
        return _Bundle(path.parent, first, main=path.name, further=tuple(further))

    def _copy_once(self, bundle: _Bundle, may_copy: bool = True) -> tuple[str | None, str]:
        if bundle not in self._copied:
            self._copied[bundle] = self.share(lambda: self._copy(bundle, may_copy))
        return self._copied[bundle]

    def _take(self, key: Key, bundle: _Bundle, sha256: str | None, is_main: bool = True) -> None:
        home, checksum = self._copy_once(bundle)
        self.checksums[key] = checksum
        original = bundle.folder / bundle.main
        if sha256 not in (None, checksum, checksum.partition("+")[0]):
            raise InputError(
                f"{original} has changed since this case was stored. Restore it, or remove sha256."
            )
        table = key[:-1]
        name = key[-1]
        if home:
            stored = {name: str(Path(home, bundle.main))}
        elif is_main:
            stored = {name: str(original.absolute()), "sha256": checksum}
        else:
            stored = {name: str(original.absolute())}
        self._stored_keys[table] = stored | self._stored_keys.get(table, {})

    def _copy(self, bundle: _Bundle, may_copy: bool) -> tuple[str | None, str]:
        """The copies' folder among the results, or None if there are none; and the checksum."""
        checksum = _checksum([bundle.folder / name for name in bundle.data])
        if bundle.further:
            checksum += "+" + _checksum([bundle.folder / name for name in bundle.further])
        paths = bundle.paths
        if any(Path(name).is_absolute() or ".." in Path(name).parts for name in paths):
            return None, checksum
        if not may_copy or bundle.size > LARGEST_COPY:
            return None, checksum
        with explained_reading(bundle.folder):
            # Files with one stem would be taken for each other's side files.
            taken_stems = {Path(name).stem for name in self.copies}
            needs_own_folder = not bundle.main or Path(bundle.main).stem in taken_stems
            home = f"{INPUTS}/{checksum[:8]}" if needs_own_folder else INPUTS
            for name, path in paths.items():
                self.copies[f"{home}/{name}"] = path.read_bytes()
        return home, checksum


def _checksum(paths: list[Path]) -> str:
    """The SHA-256 of one file, or of the SHA-256s of several."""
    digests = []
    for path in paths:
        with explained_reading(path), path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _companions(path: Path) -> list[str]:
    """The names of the side files that are read along with a file."""
    suffix = path.suffix.lower()
    if suffix in (".xdmf", ".xmf"):
        from lvfem.habitat.meshing.xdmf import xdmf_companions

        names = list(xdmf_companions(path))
    elif suffix == ".shp" or suffix in _RASTER_ENDINGS:
        endings = _SHAPEFILE_SIDE_FILES if suffix == ".shp" else _RASTER_SIDE_FILES
        names = [path.stem + spelt for ending in endings for spelt in (ending, ending.upper())]
        names += [f"{path.name}.aux.xml", f"{path.name}.msk"]
    else:
        names = []
    return [name for name in names if (path.parent / name).is_file()]


def _further_companions(path: Path) -> list[str]:
    """All else that is read with a raster, as GDAL itself lists it."""
    ending = ending_of(path)
    if ending not in (*RASTERS, *PICTURES):
        return []
    from lvfem.geo.rasters.opening import side_files

    stem = path.name[: -len(ending)]
    names = [*side_files(path), f"{stem}.prj", f"{stem}.PRJ"]
    return [name for name in names if (path.parent / name).is_file()]
