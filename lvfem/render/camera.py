"""Screenshots from a child process: a graphics library that aborts takes nothing else with it."""

import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lvfem.errors import RunError
from lvfem.render.scene import Pixels, Scene
from lvfem.runtime.launcher import child_command

type Shoot = Callable[[Pixels], Pixels]

_NEEDS = (
    "Without a display pyvista needs OSMesa: conda-forge's 'mesalib<25.1', or Debian's libosmesa6."
)


@contextmanager
def camera(scene: Scene, pixels: int | None = None) -> Iterator[Shoot]:
    """A function from the nodes' colours to an image, whose longer side has so many pixels, or else enough."""
    command, environment = child_command("lvfem.render.screenshot")
    if any(Path(sys.prefix, "lib").glob("libOSMesa.so*")):
        # The same pictures with or without a display, and no search for one that may hang.
        environment.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, env=environment
        )
        requests, replies, unsent = child.stdin, child.stdout, [(scene, pixels)]
        assert requests and replies, "both are pipes"

        def shoot(colours: Pixels) -> Pixels:
            try:
                for message in (*unsent, colours):
                    pickle.dump(message, requests)
                unsent.clear()
                requests.flush()
                return pickle.load(replies)
            except (OSError, EOFError, pickle.UnpicklingError):
                status = child.wait()
                log.seek(0)
                last_words = log.read().decode(errors="replace").strip().splitlines()[-1:]
                cause = [signal.Signals(-status).name] if status < 0 else []
                raise RunError(
                    f"pyvista could not draw ({': '.join(cause + last_words)[:300]}). {_NEEDS}"
                ) from None

        try:
            yield shoot
        finally:
            child.kill()
            with suppress(OSError):
                child.__exit__(None, None, None)
            child.wait()
