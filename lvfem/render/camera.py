"""Screenshots from a child process: a graphics library that aborts takes nothing else with it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lvfem.errors import RunError
from lvfem.render.scene import Pixels, Scene
from lvfem.runtime.child import ChildError, conversation

_PHOTOGRAPHER = "lvfem.render.screenshot:Photographer"
"""By name, so that this process never imports pyvista."""


@contextmanager
def camera(scene: Scene, pixels: int | None = None) -> Iterator[Callable[[Pixels], Pixels]]:
    """A function from the colours of a scene's points to an image.

    The image's longer side has so many pixels, or by default enough for the scene's detail.
    """
    environment = {}
    if any(Path(sys.prefix, "lib").glob("libOSMesa.so*")):
        # The same pictures with or without a display, and no search for one that may hang.
        environment["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkOSOpenGLRenderWindow"
    try:
        with conversation(_PHOTOGRAPHER, scene, pixels, environment=environment) as shoot:
            yield shoot
    except ChildError as cause:
        raise RunError(
            f"pyvista could not draw ({cause}). Without a display pyvista needs OSMesa: "
            "conda-forge's 'mesalib<25.1', or Debian's libosmesa6."
        ) from None
