"""Species that compete and spread: Lotka-Volterra competition-diffusion on FEniCSx."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line answers at once, and without DOLFINx.
_HOMES = {
    "Box": "lvfem.habitat.box",
    "Case": "lvfem.case.case",
    "EqualSteps": "lvfem.schemes.base",
    "HabitatFile": "lvfem.habitat.from_file",
    "InputError": "lvfem.errors",
    "Interrupted": "lvfem.errors",
    "LvfemError": "lvfem.errors",
    "LvfemWarning": "lvfem.errors",
    "MeshHabitat": "lvfem.habitat.given_mesh",
    "Observer": "lvfem.observers.base",
    "Result": "lvfem.result",
    "RunError": "lvfem.errors",
    "Scheme": "lvfem.schemes.base",
    "Simulation": "lvfem.simulation",
    "Species": "lvfem.case.case",
    "State": "lvfem.fem.state",
    "StepController": "lvfem.schemes.control",
    "Traits": "lvfem.model.method",
    "load_case": "lvfem.case.loading",
    "open": "lvfem.result",
    "simulate": "lvfem.runner",
}
# `from lvfem import *` must not hide the built-in open.
__all__ = [name for name in _HOMES if name != "open"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lvfem' has no attribute {name!r}")
    if _HOMES[name] not in (
        "lvfem.errors",
        "lvfem.habitat.box",
        "lvfem.habitat.from_file",
    ) and not _HOMES[name].startswith("lvfem.case"):
        import_module("lvfem.runtime.versions").require_fenicsx()
    return getattr(import_module(_HOMES[name]), "open_results" if name == "open" else name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
