"""Drawing a results folder from what it has saved. All of it runs on one process, and gives the files written."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.errors import InputError, suggest
from lvfem.model.schedule import frames_to_draw
from lvfem.render.figures import as_png, compose, panel_maker
from lvfem.render.scene import Scene, safe_colours
from lvfem.render.thinning import thinned_scene
from lvfem.store import files
from lvfem.store.run import SavedRun, index_of_time

MOST_NODES_DRAWN = 2_000_000
_MOST_IN_OVERVIEW = 36
_MOST_ROWS = 1500


def scene_of(run: SavedRun) -> Scene:
    dimension = len(run.record.extent)
    with run.mesh() as file:
        if len(file["points"]) > MOST_NODES_DRAWN:
            return thinned_scene(run.record, file["points"], MOST_NODES_DRAWN)
        return Scene.of(run.record, file["points"][:, :dimension].T, file["cells"][:])


class Renderer:
    """One way of looking at a run: at chosen times, at one species or all, in its own colours or safe ones."""

    def __init__(
        self,
        folder: Path,
        times: Sequence[float] = (),
        species: str | None = None,
        is_safe: bool = False,
    ) -> None:
        self.run = run = SavedRun.open(folder)
        self._chosen = sorted({index_of_time(run.times, time) for time in times})
        self._scene, self._shown, self._tag = scene_of(run), slice(None), "_safe" * is_safe
        if is_safe:
            self._scene = replace(self._scene, colours=safe_colours(len(run.names)))
        if species is not None:
            if species not in run.names:
                raise InputError(
                    f'--species: {run.folder} has no "{species}". {suggest(species, run.names)}'
                )
            k = run.names.index(species)
            self._scene, self._shown, self._tag = (
                self._scene.only(k, species),
                slice(k, k + 1),
                f"_species{k + 1}{self._tag}",
            )
        self._totals = run.totals()

    def pictures(self) -> list[Path]:
        run, indices = self.run, self._stills()
        peaks, written, overview = self._peaks([0, *indices]), [], []
        with panel_maker(self._scene, peaks) as make_panel:
            for index in indices:
                panel = make_panel(run.times[index], self._frame(index))
                written.append(
                    self._save(
                        files.stem_of_frame(index, run.times[index]),
                        compose(self._scene, peaks, [panel]),
                    )
                )
                overview += [panel] if index in _spread(indices, _MOST_IN_OVERVIEW) else []
        extras = (
            self._arrival_maps()
            if run.record.arrival and not self._tag and not self._chosen
            else []
        )
        return [
            *written,
            *extras,
            self._save(
                "chosen" if self._chosen else "overview", compose(self._scene, peaks, overview)
            ),
        ]

    def film(self, kind: str, per_second: float) -> list[Path]:
        from lvfem.render.film import write_film

        indices, path = self._chosen or range(len(self.run.times)), self._path("film", kind)
        with panel_maker(self._scene, peaks := self._peaks(indices)) as make_panel:
            panels = (make_panel(self.run.times[k], self._frame(k)) for k in indices)
            write_film(path, self._scene, peaks, panels, per_second)
        return [path]

    def totals(self) -> list[Path]:
        from lvfem.render.charts import draw_totals

        return [
            self._save(
                "totals", draw_totals(self._scene, self.run.times, self._totals.totals[self._shown])
            )
        ]

    def space_time(self) -> list[Path]:
        from lvfem.render.charts import draw_space_time

        indices = _spread(self._chosen or range(len(self.run.times)), _MOST_ROWS)
        if self._scene.dimension != 1 or len(indices) < 2:
            raise InputError(
                f"--space-time needs a 1D run with several frames, and {self.run.folder} is not one. Try --film."
            )
        peaks = self._peaks(indices)
        colours = np.array([self._scene.blend(self._frame(k), peaks) for k in indices])
        return [
            self._save(
                "space-time",
                draw_space_time(self._scene, peaks, [self.run.times[k] for k in indices], colours),
            )
        ]

    def geotiffs(self) -> list[Path]:
        """Of every species, at the pictures' times and the last."""
        from lvfem.render.geotiff import MapWriter

        run, writer = self.run, MapWriter(self.run)
        indices, folder = (
            self._chosen or sorted({*self._stills(), len(run.times) - 1}),
            run.folder / files.MAPS,
        )
        written = [
            writer.write(
                folder / f"{files.stem_of_frame(k, run.times[k])}.tif", writer.sampler(run, k)
            )
            for k in indices
        ]
        if run.record.arrival:
            written.append(
                writer.write(
                    folder / "arrival.tif",
                    (writer.sampler.matrix @ run.arrival(writer.sampler.nodes).T).T,
                )
            )
        return written

    def _arrival_maps(self) -> list[Path]:
        written = []
        for k, (name, times) in enumerate(
            zip(self.run.names, self.run.arrival(self._scene.nodes), strict=True)
        ):
            if (times > 0).any():
                scene, latest = self._scene.only(k, "time of arrival"), np.array([np.nanmax(times)])
                with panel_maker(scene, latest) as make_panel:
                    panel = replace(make_panel(0, times[None]), title=name)
                written.append(
                    self._save(f"arrival_species{k + 1}", compose(scene, latest, [panel]))
                )
        return written

    def _stills(self) -> list[int]:
        return self._chosen or frames_to_draw(self.run.times, self.run.record.picture_times)

    def _frame(self, index: int) -> Floats:
        return self.run.frame(index, self._scene.nodes)[self._shown]

    def _peaks(self, indices: Sequence[int]) -> Floats:
        return self._totals.maxima[:, list(indices)].max(axis=1)[self._shown]

    def _path(self, stem: str, kind: str) -> Path:
        return self.run.folder / files.PICTURES / f"{stem}{self._tag}.{kind}"

    def _save(self, stem: str, figure: Figure) -> Path:
        files.replace_file(path := self._path(stem, "png"), as_png(figure))
        return path


def _spread(indices: Sequence[int], most: int) -> list[int]:
    return [
        indices[k]
        for k in np.linspace(0, len(indices) - 1, min(len(indices), most)).round().astype(int)
    ]
