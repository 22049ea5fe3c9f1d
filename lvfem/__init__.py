"""Species that compete and spread: simulations, fits and forecasts on FEniCSx.

Example:
    import lvfem

    result = lvfem.simulate(lvfem.load_case("droplet"))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Editors and type checkers read these imports. Python loads each name from `_HOMES` on first use,
# so that the command line answers at once, and without DOLFINx.
if TYPE_CHECKING:
    from lvfem.case.case import Case, Event, Observations, Species
    from lvfem.case.loading import load_case
    from lvfem.errors import InputError, Interrupted, LvfemError, LvfemWarning, RunError
    from lvfem.fem.state import State
    from lvfem.habitat.box import Box
    from lvfem.habitat.from_file import HabitatFile
    from lvfem.habitat.given_mesh import MeshHabitat
    from lvfem.model.method import Traits
    from lvfem.observers.base import Observer
    from lvfem.result import Result, open_results
    from lvfem.runner import simulate
    from lvfem.schemes.base import EqualSteps, Scheme
    from lvfem.schemes.control import StepController
    from lvfem.simulation import Simulation
    from lvfem.studies.fit import fit
    from lvfem.studies.fitting.result import FitResult, compare, open_fit
    from lvfem.studies.forecasting.scenario import Forecast, forecast
    from lvfem.studies.refinement import ErrorEstimate, verify
    from lvfem.studies.sweep import sweep
    from lvfem.studies.sweep_result import SweepResult, SweepRun

    open = open_results

_HOMES = {
    "Box": "lvfem.habitat.box",
    "Case": "lvfem.case.case",
    "EqualSteps": "lvfem.schemes.base",
    "ErrorEstimate": "lvfem.studies.refinement",
    "Event": "lvfem.case.case",
    "FitResult": "lvfem.studies.fitting.result",
    "Forecast": "lvfem.studies.forecasting.scenario",
    "HabitatFile": "lvfem.habitat.from_file",
    "InputError": "lvfem.errors",
    "Interrupted": "lvfem.errors",
    "LvfemError": "lvfem.errors",
    "LvfemWarning": "lvfem.errors",
    "MeshHabitat": "lvfem.habitat.given_mesh",
    "Observations": "lvfem.case.case",
    "Observer": "lvfem.observers.base",
    "Result": "lvfem.result",
    "RunError": "lvfem.errors",
    "Scheme": "lvfem.schemes.base",
    "Simulation": "lvfem.simulation",
    "Species": "lvfem.case.case",
    "State": "lvfem.fem.state",
    "StepController": "lvfem.schemes.control",
    "SweepResult": "lvfem.studies.sweep_result",
    "SweepRun": "lvfem.studies.sweep_result",
    "Traits": "lvfem.model.method",
    "compare": "lvfem.studies.fitting.result",
    "fit": "lvfem.studies.fit",
    "forecast": "lvfem.studies.forecasting.scenario",
    "load_case": "lvfem.case.loading",
    "open": "lvfem.result",
    "open_fit": "lvfem.studies.fitting.result",
    "simulate": "lvfem.runner",
    "sweep": "lvfem.studies.sweep",
    "verify": "lvfem.studies.refinement",
}
_WITHOUT_FENICSX = ("lvfem.errors", "lvfem.case.", "lvfem.habitat.box", "lvfem.habitat.from_file")

# `open` is left out, so that `from lvfem import *` does not hide the built-in one.
__all__ = [
    "Box",
    "Case",
    "EqualSteps",
    "ErrorEstimate",
    "Event",
    "FitResult",
    "Forecast",
    "HabitatFile",
    "InputError",
    "Interrupted",
    "LvfemError",
    "LvfemWarning",
    "MeshHabitat",
    "Observations",
    "Observer",
    "Result",
    "RunError",
    "Scheme",
    "Simulation",
    "Species",
    "State",
    "StepController",
    "SweepResult",
    "SweepRun",
    "Traits",
    "compare",
    "fit",
    "forecast",
    "load_case",
    "open_fit",
    "simulate",
    "sweep",
    "verify",
]


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lvfem' has no attribute {name!r}")
    if not _HOMES[name].startswith(_WITHOUT_FENICSX):
        import_module("lvfem.runtime.versions").require_fenicsx()
    home = import_module(_HOMES[name])
    return getattr(home, "open_results" if name == "open" else name)


# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
