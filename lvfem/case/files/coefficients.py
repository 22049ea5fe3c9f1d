"""Coefficients that are tables: a map, release sites, a saved frame, or values by region."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lvfem.case.files.inputs import InputFiles
from lvfem.case.files.saved_start import is_saved_run, read_saved_frame
from lvfem.case.files.sites import read_sites
from lvfem.case.mistakes import Key, Mistakes, dotted, shown
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import FrameSection, MapSection, SitesSection
from lvfem.errors import InputError, nearest, suggest
from lvfem.habitat.base import Habitat, HabitatSummary
from lvfem.habitat.from_file import LoadedHabitat
from lvfem.model.community import OTHER_BOUNDARIES as THE_REST
from lvfem.model.formulas.scope import Scope, Value, region_variable
from lvfem.model.formulas.tree import Node, Source


class FileCoefficients:
    """Without a survey, because the habitat is itself wrong, no file is read."""

    def __init__(
        self,
        habitat: Habitat | None,
        summary: HabitatSummary | None,
        inputs: InputFiles,
        mistakes: Mistakes,
    ) -> None:
        self._habitat, self._survey, self._inputs, self._mistakes = (
            habitat,
            summary,
            inputs,
            mistakes,
        )

    def read(
        self, key: Key, given: dict[str, Any], parse: Callable[[Key, Any], Node | None]
    ) -> Node | None:
        """None after a mistake that has been reported."""
        summary, before = self._survey, len(self._mistakes.found)
        if summary is None:
            return None
        if summary.regions and (
            set(given) & set(summary.regions) or not set(given) & {"file", "sites"}
        ):
            return self._by_region(key, given, summary, parse)
        if is_saved_run(self._inputs.folder / Path(str(given.get("file", "?"))).expanduser()):
            frame = read_section(FrameSection, given, key, self._mistakes)
            is_right = len(self._mistakes.found) == before
            return (
                read_saved_frame(key, frame, summary, self._inputs, self._mistakes.notes)
                if is_right
                else None
            )
        is_sites = any(nearest(name, ["sites"]) for name in given) or str(
            given.get("file")
        ).lower().endswith(".csv")
        if is_sites and "file" in given and "sites" not in given:
            given = {"sites" if name == "file" else name: value for name, value in given.items()}
            stored_key = (*key, "file")
        else:
            stored_key = (*key, "sites" if is_sites else "file")
        table = read_section(SitesSection if is_sites else MapSection, given, key, self._mistakes)
        if len(self._mistakes.found) > before:
            return None
        if summary.dimension == 1:
            raise InputError("maps and sites need a habitat of 2 or 3 dimensions. Give a formula.")
        if isinstance(table, MapSection):
            return self._map(key, table, summary)
        assert isinstance(table, SitesSection), "it is the only other kind"
        path = (
            self._inputs.take(stored_key, table.sites, table.sha256)
            if isinstance(table.sites, str)
            else None
        )
        return read_sites(table, path, summary, self._mistakes.notes)

    def _map(self, key: Key, table: MapSection, summary: HabitatSummary) -> Node:
        from lvfem.habitat.maps import MapOptions, read_map

        path, width, fill = (
            self._inputs.take((*key, "file"), table.file, table.sha256),
            table.width,
            table.fill,
        )
        if isinstance(self._habitat, LoadedHabitat):
            own = self._habitat.given
            width = width or (
                own.width if path.suffix.lower() == ".png" or path == own.file else None
            )
            # Where the habitat's own raster has no data, only cells that are larger than its pixels can reach.
            fill = "nearest" if fill is None and path == own.file and not table.classes else fill
        crs = table.crs or (
            own.crs if isinstance(self._habitat, LoadedHabitat) and path == own.file else None
        )
        recipe = MapOptions(
            path, table.band, crs, width, _by_code(table.classes) if table.classes else None, fill
        )

        def read() -> tuple[Any, list[str]]:
            notes: list[str] = []
            try:
                return read_map(recipe, summary, notes), notes
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

        values_at, notes = self._inputs.share(read)
        self._mistakes.notes += [f"{dotted(key)}: {path}: {note}" for note in notes]
        return Source.of_points("a map", values_at)

    def _by_region(
        self,
        key: Key,
        given: dict[str, Any],
        summary: HabitatSummary,
        parse: Callable[[Key, Any], Node | None],
    ) -> Node | None:
        """Where regions meet or overlap, their values are averaged."""
        for name in set(given) - {*summary.regions, THE_REST}:
            raise InputError(
                f"the mesh has no region {shown(name)}. {suggest(name, [*summary.regions, THE_REST])}"
            )
        parts = {
            name: part for name, value in given.items() if (part := parse((*key, name), value))
        }
        if len(parts) < len(given):
            return None
        names = frozenset(map(region_variable, set(given) - {THE_REST})).union(
            "x", *(one.names for one in parts.values())
        )
        rows = [
            summary.dimension + summary.regions.index(name) for name in given if name != THE_REST
        ]
        if THE_REST not in given and not summary.samples[rows].any(axis=0).all():
            others = [name for name in summary.regions if name not in given]
            raise InputError(
                f"gives no value outside its regions. Add {' or '.join([*others, THE_REST])}."
            )

        def evaluate(place: Scope) -> Value:
            shares = {
                name: place.values[region_variable(name)] for name in parts if name != THE_REST
            }
            if THE_REST in parts:
                shares[THE_REST] = (
                    np.maximum(1 - sum(shares.values()) - 1e-12, 0) + 0 * place.points[0]
                )
            terms = (
                np.where(share, share * parts[name].evaluate(place), 0.0)
                for name, share in shares.items()
            )
            return sum(terms) / sum(shares.values())

        return Source("values by region", evaluate, names)


def _by_code(classes: dict[str, float]) -> dict[float | str, float]:
    try:
        return {name if name == "other" else float(name): value for name, value in classes.items()}
    except ValueError:
        raise InputError(
            "classes: each key is a class's number, or other, as in { 1 = 0.5, other = 0 }."
        ) from None
