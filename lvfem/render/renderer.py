"""Drawing a results folder from what it has saved, on one process."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.case.fine_pattern import FinePattern
from lvfem.errors import InputError, suggest
from lvfem.render.charts import draw_space_time, draw_totals
from lvfem.render.figures import OneFigure, as_png, compose, panel_maker, settle_layout
from lvfem.render.frames import colour_peaks, evenly_spread, frames_to_draw
from lvfem.render.scene import Scene, safe_colours
from lvfem.render.thinning import make_scene
from lvfem.store import files
from lvfem.store.run import SavedRun, index_of_time

_MOST_IN_OVERVIEW = 36
"""Six rows of six."""
_MOST_ROWS_OF_DIAGRAM = 1500
"""About two to a pixel of the space–time diagram."""


def scene_of(run: SavedRun) -> Scene:
    """The scene of a results folder."""
    with run.mesh() as file:
        return make_scene(run.record, file["points"], lambda: file["cells"][:])


class Renderer:
    """One way of looking at a results folder. Each method draws a view, and gives the files.

    Args:
        folder: The results folder.
        times: The output times to draw. By default each view chooses its own.
        species: The one species to draw. By default, all.
        is_safe: Whether to use colours for colour-blind readers, in place of the species' own.
    """

    def __init__(
        self,
        folder: Path,
        times: Sequence[float] = (),
        species: str | None = None,
        is_safe: bool = False,
    ) -> None:
        self._run = SavedRun.open(folder)
        self._chosen = sorted({index_of_time(self._run.times, time) for time in times})
        self._scene = scene_of(self._run)
        self._shown = list(range(len(self._run.names)))
        self._lone_species: int | None = None
        self._is_safe = is_safe
        if species is not None:
            self._show_only(species)
        if is_safe:
            self._scene = replace(self._scene, colours=safe_colours(len(self._shown)))
        self._totals = self._run.totals()
        self._peaks = colour_peaks(self._totals.maxima[self._shown])

    def pictures(self) -> list[Path]:
        """A picture of each time, maps of arrival if nothing was chosen, and last the overview."""
        indices = self._stills()
        in_overview = evenly_spread(indices, _MOST_IN_OVERVIEW)
        written = []
        overview = []
        show = OneFigure(self._scene, self._peaks)
        with panel_maker(self._scene, self._peaks) as make_panel:
            for index in indices:
                time = self._run.times[index]
                panel = make_panel(time, self._frame(index))
                figure = show(panel)
                written.append(self._save(files.stem_of_frame(index, time), figure))
                if index in in_overview:
                    overview.append(panel)
        is_usual = self._lone_species is None and not self._chosen and not self._is_safe
        if is_usual and self._run.record.arrival:
            written += self._arrival_maps()
        stem = files.View.CHOSEN if self._chosen else files.View.OVERVIEW
        written.append(self._save(stem, settle_layout(compose(self._scene, self._peaks, overview))))
        return written

    def film(self, kind: str, per_second: float) -> list[Path]:
        """A film, of the kind "mp4" or "gif"."""
        from lvfem.render.film import write_film

        path = self._path(files.View.FILM, kind)
        with panel_maker(self._scene, self._peaks) as make_panel:
            panels = (
                make_panel(self._run.times[index], self._frame(index))
                for index in self._chosen_or_all()
            )
            write_film(path, self._scene, self._peaks, panels, per_second)
        return [path]

    def totals(self) -> list[Path]:
        """The totals over time."""
        indices = self._chosen_or_all()
        figure = draw_totals(
            self._scene,
            times=[self._run.times[index] for index in indices],
            totals=[self._totals.totals[species, indices] for species in self._shown],
            marks_times=bool(self._chosen),
        )
        return [self._save(files.View.TOTALS, figure)]

    def space_time(self) -> list[Path]:
        """A space–time diagram of a 1D run."""
        if self._scene.dimension != 1 or len(self._run.times) < 2:
            raise InputError(
                f"--space-time needs a 1D run with several frames, and {self._run.folder} "
                "is not one. Try --film."
            )
        if len(self._chosen) == 1:
            raise InputError("--space-time needs several times. Add to --times, or leave it out.")
        indices = evenly_spread(self._chosen_or_all(), _MOST_ROWS_OF_DIAGRAM)
        times = [self._run.times[index] for index in indices]
        rows = [self._scene.blend(self._frame(index), self._peaks) for index in indices]
        figure = draw_space_time(self._scene, self._peaks, times, np.array(rows))
        return [self._save(files.View.SPACE_TIME, figure)]

    def geotiffs(self, pattern: FinePattern | None = None) -> list[Path]:
        """GeoTIFFs of the chosen times, or of the pictures' times and the last; and of arrival.

        Without a `pattern`, the folder's case gives it, if any species has one.
        """
        from lvfem.render.maps.geotiff import MapWriter

        run = self._run
        if pattern is None and run.affinities(0).keys() & self._shown:
            pattern = FinePattern.of_saved(run)
        writer = MapWriter(run, self._shown, pattern)
        written = []
        for index in self._chosen or sorted({*self._stills(), len(run.times) - 1}):
            path = self._map_path(files.stem_of_frame(index, run.times[index]))
            writer.write_frame(path, index)
            written.append(path)
        if run.record.arrival:
            path = self._map_path(files.View.ARRIVAL)
            writer.write_arrival(path)
            written.append(path)
        return written

    def _show_only(self, name: str) -> None:
        names = self._run.names
        if name not in names:
            raise InputError(
                f'--species: {self._run.folder} has no "{name}". {suggest(name, names)}'
            )
        species = names.index(name)
        self._scene = self._scene.only(species, name)
        self._shown = [species]
        self._lone_species = species

    def _arrival_maps(self) -> list[Path]:
        """A picture for each species that reached any place after the start."""
        written = []
        start = self._run.times[0]
        for species, arrival in enumerate(self._run.arrival(self._scene.nodes) - start):
            if not (arrival > 0).any():
                continue
            scene = replace(self._scene.only(species, "time of arrival"), bar_origin=start)
            latest = np.array([np.nanmax(arrival)])
            with panel_maker(scene, latest) as make_panel:
                panel = replace(make_panel(0, arrival[None]), title=self._run.names[species])
            path = self._run.folder / files.picture_name(files.View.ARRIVAL, species=species)
            files.replace_file(path, as_png(compose(scene, latest, [panel])))
            written.append(path)
        return written

    def _stills(self) -> list[int]:
        return self._chosen or frames_to_draw(self._run.times, self._run.record.picture_times)

    def _chosen_or_all(self) -> list[int]:
        return self._chosen or list(range(len(self._run.times)))

    def _frame(self, index: int) -> Floats:
        return self._run.frame(index, self._scene.nodes)[self._shown]

    def _path(self, stem: str, kind: str) -> Path:
        return self._run.folder / files.picture_name(stem, kind, self._lone_species, self._is_safe)

    def _map_path(self, stem: str) -> Path:
        return self._run.folder / files.map_name(stem, self._lone_species)

    def _save(self, stem: str, figure: Figure) -> Path:
        path = self._path(stem, "png")
        files.replace_file(path, as_png(figure))
        return path
