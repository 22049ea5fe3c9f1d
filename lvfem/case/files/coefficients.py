"""Coefficients that are read from files: a map, shapes, release sites, or a saved frame."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lvfem.case.files.inputs import InputFiles
from lvfem.case.files.places import read_inline_sites, read_places
from lvfem.case.files.saved_start import is_saved_run, read_saved_frame
from lvfem.case.files.sites import OWN_VALUES, default_radius, release_density
from lvfem.case.mistakes import Key, Mistakes, dotted
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import (
    FrameSection,
    LayerSection,
    MapSection,
    Section,
    SeriesSection,
    ShapesSection,
    SitesSection,
)
from lvfem.errors import InputError, nearest
from lvfem.geo.endings import OUTLINES, ending_of
from lvfem.habitat.base import Habitat, HabitatSummary
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import FileGeometry, LoadedHabitat
from lvfem.model.formulas.tree import Node, Source

if TYPE_CHECKING:
    from lvfem.habitat.maps import MapOptions

_SPREADSHEET_ENDINGS = (".csv", ".tsv")
_SERIES_KEYS = ("files", "times", "time", "dates", "between", "repeat")
"""Those that show a map to be meant to change, with the likeliest slips."""


class FileCoefficients:
    """Reads the coefficients that are tables such as { file = "woods.tif" }.

    Without a summary, because the habitat is itself wrong, no file is read. `span` is the run's
    start and end.
    """

    def __init__(
        self,
        habitat: Habitat | None,
        summary: HabitatSummary | None,
        inputs: InputFiles,
        mistakes: Mistakes,
        span: tuple[float, float],
    ) -> None:
        self._span = span
        self._habitat = habitat
        self._summary = summary
        self._inputs = inputs
        self._mistakes = mistakes

    def read(self, key: Key, given: dict[str, Any]) -> Node | None:
        """The coefficient of a table, or None after a mistake that has been reported."""
        if self._summary is None:
            return None
        read = partial(self._read, key, given, self._summary)
        # The numbers of release sites may change with the parameters.
        identity = (*key, repr(given)) if "sites" in given else key
        return self._inputs.once(identity, self._mistakes.notes, read)

    def _read(self, key: Key, given: dict[str, Any], summary: HabitatSummary) -> Node | None:
        file = str(given.get("file", ""))
        if "file" in given and is_saved_run(self._inputs.find(file)):
            return self._read_frame(key, given, summary)
        names_sites = any(nearest(name, ["sites", *_SERIES_KEYS]) == "sites" for name in given)
        if names_sites or file.lower().endswith(_SPREADSHEET_ENDINGS):
            return self._read_sites(key, given, summary)
        if ending_of(Path(file)) in OUTLINES:
            return self._read_shapes(key, given, summary)
        if not given.keys().isdisjoint(_SERIES_KEYS):
            return self._read_series(key, given, summary)
        return self._read_map(key, given, summary)

    def _checked[S: Section](self, schema: type[S], given: dict[str, Any], key: Key) -> S | None:
        """The table as a section, or None if it has a mistake."""
        mistakes_before = len(self._mistakes.found)
        section = read_section(schema, given, key, self._mistakes)
        return section if len(self._mistakes.found) == mistakes_before else None

    def _read_frame(self, key: Key, given: dict[str, Any], summary: HabitatSummary) -> Node | None:
        section = self._checked(FrameSection, given, key)
        if section is None:
            return None
        return read_saved_frame(key, section, summary, self._inputs, self._mistakes.notes)

    def _read_sites(self, key: Key, given: dict[str, Any], summary: HabitatSummary) -> Node | None:
        # { file = "sites.csv" } is taken for { sites = "sites.csv" }.
        path_name = "file" if "file" in given and "sites" not in given else "sites"
        given = {"sites" if name == path_name else name: value for name, value in given.items()}
        section = self._checked(SitesSection, given, key)
        if section is None:
            return None
        _refuse_one_dimension(summary)
        if isinstance(section.sites, str):
            path = self._inputs.take((*key, path_name), section.sites, section.sha256)
            # Spreadsheets often have a column of this name for another purpose.
            unasked = () if section.total else ("total",)
            columns = [name for name in OWN_VALUES if name not in unasked]
            identity = f"sites {columns} {path} {self._inputs.checksums[*key, path_name]}"
            read = partial(read_places, path, columns, unasked=unasked)
            sites, notes = self._inputs.load(identity, read)
            origin = str(path)
        else:
            notes = []
            sites = read_inline_sites(section.sites, OWN_VALUES, summary, notes)
            origin = "sites"
        if not len(sites):
            reasons = "".join(f" {note}" for note in notes)
            raise InputError(f"{origin}: there are no sites. Give one at least.{reasons}")
        self._mistakes.notes += [f"{dotted(key)}: {note}" for note in notes]
        if sites.look_like_degrees(summary):
            self._mistakes.notes.append(
                f"{dotted(key)}: {origin}: x and y were read as kilometres, but they look like "
                "degrees. If they are, call the columns lon and lat; if not, x_km and y_km."
            )
        radius = default_radius(sites, section, summary)
        if radius:
            self._inputs.pin((*key, "radius"), radius)
        return release_density(sites, section, summary)

    def _read_shapes(self, key: Key, given: dict[str, Any], summary: HabitatSummary) -> Node | None:
        from lvfem.geo.features import ShapeFile
        from lvfem.habitat.zones import Zone, read_area

        section = self._checked(ShapesSection, given, key)
        if section is None:
            return None
        _refuse_one_dimension(summary)
        path = self._inputs.take((*key, "file"), section.file, section.sha256)
        file = ShapeFile(path, section.layer, section.select)
        identity = self._map_identity(repr(section), self._inputs.checksums[*key, "file"])
        read = partial(read_area, file, section.crs, section.width, summary)
        area = self._loaded(key, path, identity, read)
        zone = Zone(area, summary.extent[:2], section.inside, section.outside)
        return Source.of_zone(zone, zone.bounds)

    def _loaded[T](
        self, key: Key, path: Path, identity: str | None, read: Callable[[list[str]], T]
    ) -> T:
        """What `read` makes of a file, with the file named in its error and its notes."""
        try:
            value, notes = self._inputs.load(identity, read)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._mistakes.notes += [f"{dotted(key)}: {path}: {note}" for note in notes]
        return value

    def _read_map(self, key: Key, given: dict[str, Any], summary: HabitatSummary) -> Node | None:
        from lvfem.habitat.maps import read_map

        section = self._checked(MapSection, given, key)
        if section is None:
            return None
        _refuse_one_dimension(summary)
        path = self._inputs.take((*key, "file"), section.file, section.sha256)
        options = self._options(section, path)
        identity = self._map_identity(repr(options), self._inputs.checksums[*key, "file"])
        read = partial(read_map, options, summary, self._geometry)
        pixel_map = self._loaded(key, path, identity, read)
        self._inputs.maps[key] = pixel_map
        return Source.of_map(pixel_map)

    def _read_series(self, key: Key, given: dict[str, Any], summary: HabitatSummary) -> Node | None:
        from lvfem.case.files.series import check_keys_go_together, dated_layers
        from lvfem.habitat.from_raster import RasterGeometry
        from lvfem.habitat.maps import MapSeries

        section = self._checked(SeriesSection, given, key)
        if section is None:
            return None
        _refuse_one_dimension(summary)
        check_keys_go_together(section)
        path_key = (*key, "files" if section.files else "file")
        if section.files:
            paths = self._inputs.take_all(path_key, section.files, section.sha256)
        else:
            paths = [self._inputs.take(path_key, str(section.file), section.sha256)]
        files = [self._options(section, path) for path in paths]

        def read(notes: list[str]) -> MapSeries:
            timeline, layers = dated_layers(section, files)
            land = self._geometry if isinstance(self._geometry, RasterGeometry) else None
            series = MapSeries(timeline, layers, summary, land)
            start, end = self._span
            if section.outside and (end < timeline.times[0] or start > timeline.times[-1]):
                notes.append(
                    f"its layers are dated from {timeline.times[0]:g} to {timeline.times[-1]:g}, "
                    f"so one of them holds for the whole run, from {start:g} to {end:g}. "
                    "Is time.start missing?"
                )
            series.check(timeline.layers(*self._span), notes)
            return series

        options = f"{section!r} {files!r} {self._span}"
        identity = self._map_identity(options, self._inputs.checksums[path_key])
        series, notes = self._inputs.load(identity, read)
        self._mistakes.notes += [f"{dotted(key)}: {note}" for note in notes]
        self._inputs.maps[key] = series
        return Source.of_series(series)

    @property
    def _geometry(self) -> FileGeometry | None:
        """That of the habitat's file, on the rank that reads files."""
        return self._habitat.geometry if isinstance(self._habitat, LoadedHabitat) else None

    def _options(self, section: LayerSection, path: Path) -> "MapOptions":
        """How a raster is read. What the habitat says of its own file holds here too."""
        from lvfem.geo.rasters.opening import RasterFile
        from lvfem.habitat.maps import MapOptions

        crs = section.crs
        width = section.width
        variable = section.variable
        if isinstance(self._habitat, LoadedHabitat):
            habitat_file = self._habitat.given
            is_the_habitat = path == habitat_file.file
            if is_the_habitat or path.suffix.lower() == ".png":
                width = width or habitat_file.width
            if is_the_habitat:
                crs = crs or habitat_file.crs
                variable = variable or habitat_file.variable
        classes = _by_code(section.classes) if section.classes else None
        file = RasterFile(path, section.band, crs, width, variable)
        return MapOptions(file, classes, section.fill)

    def _map_identity(self, options: str, checksum: str) -> str | None:
        """All that a map's values depend on, or None on a mesh from Python."""
        if isinstance(self._habitat, Box):
            habitat = repr(self._habitat)
        elif isinstance(self._habitat, LoadedHabitat):
            habitat = f"{self._habitat.given!r} {self._inputs.checksums['habitat', 'file']}"
        else:
            return None
        return f"map {options} {checksum} on {habitat}"


def _refuse_one_dimension(summary: HabitatSummary) -> None:
    if summary.dimension == 1:
        raise InputError("maps and sites need a habitat of 2 or 3 dimensions. Give a formula.")


def _by_code(classes: dict[str, float]) -> dict[float | str, float]:
    """A map's values by class, with the keys as numbers."""
    try:
        return {name if name == "other" else float(name): value for name, value in classes.items()}
    except ValueError:
        raise InputError(
            "classes: each key is a class's number, or other, as in { 1 = 0.5, other = 0 }."
        ) from None
