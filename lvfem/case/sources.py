"""Coefficients that are tables: a map, release sites, a saved frame, or values by region."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lvfem.case.inputs import Inputs
from lvfem.case.mistakes import Key, Mistakes, dotted, shown
from lvfem.case.saved_start import is_saved_run, read_saved_frame
from lvfem.case.schema import FrameTable, MapTable, SitesTable
from lvfem.case.sites import read_sites
from lvfem.case.tables import read_table
from lvfem.errors import InputError, nearest, suggest
from lvfem.habitat.base import Habitat, Survey
from lvfem.habitat.from_file import Landscape
from lvfem.model.community import OTHER_BOUNDARIES as THE_REST
from lvfem.model.formula import Expression
from lvfem.model.place import Place, Value, region_variable


class Sources:
    """Without a survey, because the habitat is itself wrong, no file is read."""

    def __init__(
        self, habitat: Habitat | None, survey: Survey | None, inputs: Inputs, mistakes: Mistakes
    ) -> None:
        self._habitat, self._survey, self._inputs, self._mistakes = habitat, survey, inputs, mistakes

    def read(
        self, key: Key, given: dict[str, Any], parse: Callable[[Key, Any], Expression | None]
    ) -> Expression | None:
        """None after a mistake that has been reported."""
        survey, before = self._survey, len(self._mistakes.found)
        if survey is None:
            return None
        if survey.regions and (set(given) & set(survey.regions) or not set(given) & {"file", "sites"}):
            return self._by_region(key, given, survey, parse)
        if is_saved_run(self._inputs.folder / Path(str(given.get("file", "?"))).expanduser()):
            frame = read_table(FrameTable, given, key, self._mistakes)
            is_right = len(self._mistakes.found) == before
            return (
                read_saved_frame(key, frame, survey, self._inputs, self._mistakes.notes) if is_right else None
            )
        is_sites = any(nearest(name, ["sites"]) for name in given) or str(given.get("file")).lower().endswith(
            ".csv"
        )
        if is_sites and "file" in given and "sites" not in given:
            given = {"sites" if name == "file" else name: value for name, value in given.items()}
            stored_key = (*key, "file")
        else:
            stored_key = (*key, "sites" if is_sites else "file")
        table = read_table(SitesTable if is_sites else MapTable, given, key, self._mistakes)
        if len(self._mistakes.found) > before:
            return None
        if survey.dimension == 1:
            raise InputError("maps and sites need a habitat of 2 or 3 dimensions. Give a formula.")
        if isinstance(table, MapTable):
            return self._map(key, table, survey)
        assert isinstance(table, SitesTable), "it is the only other kind"
        path = (
            self._inputs.take(stored_key, table.sites, table.sha256) if isinstance(table.sites, str) else None
        )
        return read_sites(table, path, survey, self._mistakes.notes)

    def _map(self, key: Key, table: MapTable, survey: Survey) -> Expression:
        from lvfem.habitat.maps import Recipe, read_map

        path, width, fill = (
            self._inputs.take((*key, "file"), table.file, table.sha256),
            table.width,
            table.fill,
        )
        if isinstance(self._habitat, Landscape):
            own = self._habitat.given
            width = width or (own.width if path.suffix.lower() == ".png" or path == own.file else None)
            # Where the habitat's own raster has no data, only cells that are larger than its pixels can reach.
            fill = "nearest" if fill is None and path == own.file and not table.classes else fill
        crs = table.crs or (own.crs if isinstance(self._habitat, Landscape) and path == own.file else None)
        recipe = Recipe(
            path, table.band, crs, width, _by_code(table.classes) if table.classes else None, fill
        )

        def read() -> tuple[Any, list[str]]:
            notes: list[str] = []
            try:
                return read_map(recipe, survey, notes), notes
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

        values_at, notes = self._inputs.share(read)
        self._mistakes.notes += [f"{dotted(key)}: {path}: {note}" for note in notes]
        return Expression(lambda place: values_at(place.points), frozenset("x"))

    def _by_region(
        self, key: Key, given: dict[str, Any], survey: Survey, parse: Callable[[Key, Any], Expression | None]
    ) -> Expression | None:
        """Where regions meet or overlap, their values are averaged."""
        for name in set(given) - {*survey.regions, THE_REST}:
            raise InputError(
                f"the mesh has no region {shown(name)}. {suggest(name, [*survey.regions, THE_REST])}"
            )
        parts = {name: part for name, value in given.items() if (part := parse((*key, name), value))}
        if len(parts) < len(given):
            return None
        names = frozenset(map(region_variable, set(given) - {THE_REST})).union(
            "x", *(one.names for one in parts.values())
        )
        rows = [survey.dimension + survey.regions.index(name) for name in given if name != THE_REST]
        if THE_REST not in given and not survey.samples[rows].any(axis=0).all():
            others = [name for name in survey.regions if name not in given]
            raise InputError(f"gives no value outside its regions. Add {' or '.join([*others, THE_REST])}.")

        def evaluate(place: Place) -> Value:
            shares = {name: place.values[region_variable(name)] for name in parts if name != THE_REST}
            if THE_REST in parts:
                shares[THE_REST] = np.maximum(1 - sum(shares.values()) - 1e-12, 0) + 0 * place.points[0]
            terms = (
                np.where(share, share * parts[name].evaluate(place), 0.0) for name, share in shares.items()
            )
            return sum(terms) / sum(shares.values())

        return Expression(evaluate, names)


def _by_code(classes: dict[str, float]) -> dict[float | str, float]:
    try:
        return {name if name == "other" else float(name): value for name, value in classes.items()}
    except ValueError:
        raise InputError(
            "classes: each key is a class's number, or other, as in { 1 = 0.5, other = 0 }."
        ) from None
