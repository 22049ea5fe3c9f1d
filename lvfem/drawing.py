"""Drawing what a case asks for, once its run has finished."""

from functools import partial
from pathlib import Path

from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.errors import LvfemError
from lvfem.recording import render_command
from lvfem.runtime.parallel import on_root
from lvfem.simulation import Simulation


def draw(simulation: Simulation, folder: Path) -> None:
    """Draws what the case asks for. A failure here is a warning, since it costs no results."""
    schedule = simulation.plan.schedule

    def attempt(what: str, as_maps: bool, command: str) -> None:
        with simulation.timed("output"):
            failure = on_root(
                simulation.comm, partial(_render, folder, simulation.plan, as_maps), slow=True
            )
        if failure:
            simulation.warn(
                f"no {what}: {failure} The results are whole. To draw them later: {command}"
            )

    if schedule.pictures:
        attempt("pictures", as_maps=False, command=render_command(folder))
    if schedule.geotiff:
        attempt("GeoTIFFs", as_maps=True, command=f"{render_command(folder)} --geotiff")


def _render(folder: Path, plan: Plan, as_maps: bool) -> str | None:
    """Draws the pictures or the GeoTIFFs, and says what went wrong, if anything."""
    try:
        from lvfem.render.renderer import Renderer

        if as_maps:
            Renderer(folder).geotiffs(FinePattern.of(plan))
        else:
            Renderer(folder).pictures()
    except LvfemError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}."
    return None
