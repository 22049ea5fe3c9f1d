"""A case in Python. It mirrors the case file, and is checked by the same code when it is run."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from lvfem.case.document import Document
from lvfem.case.files.text import composed
from lvfem.case.sections import schema
from lvfem.errors import InputError
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import HabitatFile

type Rate = float | str | Callable[..., Any] | Mapping[str, Any]

FLAT_SECTIONS: dict[str, type[schema.Table]] = {
    "time": schema.TimeTable,
    "method": schema.MethodTable,
    "output": schema.OutputTable,
}
"""The tables whose keys are `Case`'s own arguments."""


@dataclass(frozen=True)
class Species:
    """Give `competition` (a_ij by name, its own included), or `capacity` and `relative_competition`."""

    name: str
    _: KW_ONLY
    diffusion: Rate
    growth: Rate
    initial: Rate
    competition: Mapping[str, Rate] | None = None
    capacity: Rate | None = None
    relative_competition: Mapping[str, Rate] | None = None
    boundary: Mapping[str, Mapping[str, Rate]] | None = None
    colour: str | None = None


@dataclass(frozen=True)
class Case:
    """`habitat` is a `Box`, `HabitatFile`, `MeshHabitat` or DOLFINx mesh. `competition` is a CSV matrix's path."""

    habitat: Any
    species: Sequence[Species]
    end: float
    _: KW_ONLY
    step: float | None = None
    parameters: Mapping[str, Rate] | None = None
    competition: str | os.PathLike[str] | None = None
    scheme: str | Callable[..., Any] | None = None
    degree: int | None = None
    lumped: bool | None = None
    tolerance: float | None = None
    solver_tolerance: float | None = None
    assembly: str | None = None
    every: float | None = None
    times: Sequence[float] | None = None
    pictures: bool | None = None
    geotiff: bool | None = None
    checkpoint_every: float | None = None
    measure: Mapping[str, Any] | None = None
    stop: Mapping[str, Any] | None = None
    folder: str | os.PathLike[str] = "."
    """Where relative paths start."""
    source: str = field(default="the case", compare=False, repr=False)
    """What messages call it."""


def document_of(case: Case) -> Document:
    if not isinstance(case, Case):
        raise InputError(
            f"expected a lvfem.Case, not {type(case).__name__}. For a file, use lvfem.load_case."
        )
    if not isinstance(case.species, Sequence) or not all(
        isinstance(one, Species) for one in case.species
    ):
        raise InputError(f"{case.source}: species: expected a list of lvfem.Species.")
    names = [_plain(str(one.name)) for one in case.species]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f'{case.source}: species: two are called "{twice[0]}". Rename one.')
    tables = {
        "habitat": _given(case.habitat, [f.name for f in fields(case.habitat)])
        if isinstance(case.habitat, Box | HabitatFile)
        else case.habitat,
        "parameters": case.parameters,
        "measure": case.measure,
        "stop": case.stop,
        "species": {
            one.name: _given(one, list(schema.SpeciesTable.model_fields)) for one in case.species
        },
        "competition": None if case.competition is None else {"file": case.competition},
        **{name: _given(case, list(table.model_fields)) for name, table in FLAT_SECTIONS.items()},
    }
    return Document(_plain(tables), case.source, folder=Path(case.folder))


def _given(holder: Any, names: list[str]) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}


def _plain(value: Any) -> Any:
    """In the types that TOML has: NumPy's numbers, tuples and paths are converted, and None is left out."""
    match value:
        case Mapping():
            return {
                composed(str(name)): _plain(item)
                for name, item in value.items()
                if item is not None
            }
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case str() | os.PathLike():
            return composed(value) if isinstance(value, str) else os.fspath(value)
        case Sequence():
            return [_plain(item) for item in value]
        case numbers.Real() if not isinstance(value, int):
            return float(value)
    return value
