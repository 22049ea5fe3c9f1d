"""Drawing what a case asks for, once its run has finished."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.case.fine_pattern import FinePattern
from lvfem.errors import LvfemError
from lvfem.recording import render_command
from lvfem.runtime.parallel import on_root
from lvfem.simulation import Simulation

if TYPE_CHECKING:
    from lvfem.render.renderer import Renderer


def draw(simulation: Simulation, folder: Path, update_record: Callable[[], None]) -> None:
    """Draws what the case asks for. A failure here is a warning, since it costs no results."""
    plan = simulation.plan

    def attempt(what: str, work: Callable[[], object], option: str = "") -> None:
        with simulation.timed("output"):
            failure = on_root(simulation.comm, partial(failure_of, work), slow=True)
        if failure:
            command = f"{render_command(folder)}{option}"
            simulation.warn(
                f"no {what}: {failure} The results are whole. To draw them later: {command}"
            )

    if plan.schedule.pictures:
        attempt("pictures", lambda: _renderer(folder).pictures())
    if plan.schedule.geotiff:
        attempt("GeoTIFFs", lambda: _renderer(folder).geotiffs(FinePattern.of(plan)), " --geotiff")
    if plan.schedule.pictures:
        update_record()
        attempt("report", partial(write_report, folder))


def write_report(folder: Path) -> Path:
    from lvfem.render.report import run

    return run.write_report(folder)


def failure_of(work: Callable[[], object]) -> str | None:
    """Does some drawing, and says what went wrong, if anything."""
    try:
        work()
    except LvfemError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}."
    return None


def _renderer(folder: Path) -> "Renderer":
    from lvfem.render.renderer import Renderer

    return Renderer(folder)
