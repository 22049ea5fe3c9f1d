"""Films: one figure, whose picture and title change."""

import io
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.render.figures import Panel, compose, draw_panel
from lvfem.render.scene import Scene
from lvfem.store import files


def write_film(
    path: Path, scene: Scene, peaks: Floats, panels: Iterator[Panel], per_second: float
) -> None:
    """Writes a GIF or an MP4, as the path's suffix says."""
    write = _write_gif if path.suffix == ".gif" else _write_mp4
    write(path, _images(scene, peaks, panels), per_second)


def _write_gif(path: Path, images: Iterator[Image.Image], per_second: float) -> None:
    content = io.BytesIO()
    first = next(images)
    milliseconds = 1000 / per_second
    first.save(content, "GIF", save_all=True, append_images=images, duration=milliseconds, loop=0)
    files.replace_file(path, content.getvalue())


def _write_mp4(path: Path, images: Iterator[Image.Image], per_second: float) -> None:
    import imageio_ffmpeg

    first = next(images)
    with files.replacing(path) as new:
        try:
            film = imageio_ffmpeg.write_frames(
                f"file:{new.absolute()}",
                first.size,
                fps=per_second,
                quality=7,
                macro_block_size=2,
                output_params=["-f", "mp4"],
            )
            film.send(None)
            for image in itertools.chain([first], images):
                film.send(image.tobytes())
            film.close()
        except RunError:
            # The camera's own failure, which is a RuntimeError too.
            raise
        except RuntimeError as error:
            raise RunError(
                f"ffmpeg could not write the film ({str(error)[:200]}). Try --film gif."
            ) from None


def _images(scene: Scene, peaks: Floats, panels: Iterator[Panel]) -> Iterator[Image.Image]:
    first = next(panels)
    figure = compose(scene, peaks, [first])
    axes = figure.axes[0]
    canvas = FigureCanvasAgg(figure)
    # The layout is settled once, so that nothing jumps between images.
    canvas.draw()
    figure.set_layout_engine("none")
    for panel in itertools.chain([first], panels):
        if scene.dimension == 1:
            axes.clear()
            draw_panel(axes, scene, peaks, panel)
        else:
            axes.images[0].set_data(panel.content)
        axes.set_title(panel.title)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        # MP4 needs even sides.
        height, width = (side - side % 2 for side in pixels.shape[:2])
        yield Image.fromarray(pixels[:height, :width, :3].copy())
