"""Films: one figure, whose picture and title change."""

import io
import itertools
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.render.figures import OneFigure, Panel
from lvfem.render.scene import Scene
from lvfem.runtime.signals import sparing_children, survive_broken_pipes
from lvfem.store import files

_ENCODING = ("-an", "-vcodec", "libx264", "-pix_fmt", "yuv420p", "-crf", "15", "-f", "mp4")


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
    try:
        ffmpeg = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError as error:
        raise _failure(str(error)) from None
    # imageio-ffmpeg's own writer never looks at ffmpeg's exit status.
    raw = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{first.width}x{first.height}"]
    source = [*raw, "-r", f"{per_second:g}", "-i", "-"]
    survive_broken_pipes()
    with files.replacing(path) as new, tempfile.TemporaryFile() as log:
        command = [ffmpeg, "-y", "-v", "error", *source, *_ENCODING, f"file:{new.absolute()}"]
        with sparing_children():
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        is_whole = False
        with suppress(BrokenPipeError), process:
            assert process.stdin, "it is a pipe"
            for image in itertools.chain([first], images):
                process.stdin.write(image.tobytes())
            process.stdin.flush()
            is_whole = True
        log.seek(0)
        complaint = log.read().decode(errors="replace").strip()
        if process.wait() or complaint or not is_whole:
            raise _failure(complaint or f"status {process.returncode}")


def _failure(cause: str) -> RunError:
    return RunError(
        f"ffmpeg could not write the film ({cause[:200]}). Free some space, or try --film gif."
    )


def _images(scene: Scene, peaks: Floats, panels: Iterator[Panel]) -> Iterator[Image.Image]:
    show = OneFigure(scene, peaks)
    for panel in panels:
        canvas = FigureCanvasAgg(show(panel))
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        # MP4 needs even sides.
        height, width = (side - side % 2 for side in pixels.shape[:2])
        yield Image.fromarray(pixels[:height, :width, :3].copy())
