"""A saved run's frame as a coefficient, most often a start."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.files.inputs import InputFiles
from lvfem.case.mistakes import Key, dotted
from lvfem.case.sections.schema import FrameSection
from lvfem.errors import InputError, RunError, suggest
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.tree import PLACE, Source
from lvfem.store import files
from lvfem.store.run import SavedRun, index_of_time


def is_saved_run(path: Path) -> bool:
    return path.is_dir() or path.name in (files.SOLUTION, files.RECORD)


def read_saved_frame(
    key: Key, table: FrameSection, summary: HabitatSummary, inputs: InputFiles, notes: list[str]
) -> Source:
    run: SavedRun = inputs.share(
        lambda: SavedRun.open(inputs.folder / Path(table.file).expanduser())
    )
    name = table.species or (key[1] if key[0] == "species" else key[-1])
    if name not in run.names:
        raise InputError(
            f'{run.folder} has no species "{name}". Give species = NAME. {suggest(name, run.names)}'
        )
    if len(run.record.extent) != summary.dimension:
        raise InputError(
            f"{run.folder} is {len(run.record.extent)}D, and this habitat is {summary.dimension}D. Give a formula."
        )
    index = (
        len(run.times) - 1
        if table.time is None
        else index_of_time(run.times, table.time, "Give that.")
    )
    members = [files.MESH, files.frame_name(index)], [files.RECORD, files.SOLUTION, files.TOTALS]
    inputs.take_folder((*key, "file"), run.folder, *members, table.sha256, time=run.times[index])
    species = run.names.index(name)
    totals = run.totals()
    lowest = totals.minima[species, index]
    highest = totals.maxima[species, index]
    if lowest < -1e-9 * highest:
        notes.append(
            f'{dotted(key)}: "{name}" dips to {lowest:.2g} in {run.folder}. Values below 0 are taken as 0.'
        )
    return Source("a saved frame", _SavedFrame(run, index, species, table.fill, summary), PLACE)


@dataclass(frozen=True, eq=False)
class _SavedFrame:
    run: SavedRun
    index: int
    species: int
    fill: float | None
    summary: HabitatSummary

    def __call__(self, place: Scope) -> Floats:
        return _sampled(self, np.ascontiguousarray(place.points).tobytes())


@functools.lru_cache(maxsize=4)
def _sampled(source: _SavedFrame, coordinates: bytes) -> Floats:
    """Checking a case asks for the same points again and again."""
    from lvfem.store.elements import sample_frame

    points, own, saved = (
        np.frombuffer(coordinates).reshape(source.summary.dimension, -1),
        source.summary.projection,
        source.run.projection,
    )
    if own and saved and own.crs != saved.crs:
        points = saved.from_crs(own.crs, *(points / own.km_per_unit))
    try:
        # A finer mesh finds dips between the saved nodes, too.
        return np.maximum(
            sample_frame(source.run, source.index, source.species, points, source.fill), 0
        )
    except RunError as error:
        raise InputError(str(error)) from None
