"""run.json: how a run stands, and what it was run with."""

import json
from enum import Enum, StrEnum, auto
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from lvfem.errors import InputError
from lvfem.geo.projection import Projection
from lvfem.model.grid import ChosenGrid
from lvfem.store import files

REACHED_THE_END = "reached the end time"
"""The reason of a run that no stopping rule ended."""


class Status(StrEnum):
    """How a run stands."""

    RUNNING = "running"
    FINISHED = "finished"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


class Ending(Enum):
    """What ended a run."""

    END_TIME = auto()
    STOPPING_RULE = auto()
    SIGNAL = auto()
    ERROR = auto()


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class SpeciesRecord(_Entry):
    """A species' name, and its colour as #rrggbb."""

    name: str
    colour: str


class MapRecord(_Entry):
    """Where a habitat lies on the Earth."""

    frame: dict[str, Any]
    """The fields of its `Projection`."""
    pixel_grid: tuple[list[float], list[int]] | None
    """The affine transform and the shape of the raster that gave the habitat, if one did."""


class RunRecord(_Entry):
    """The content of run.json. The fields are its keys, which docs/results.md describes."""

    format: int = files.FORMAT
    status: Status
    reason: str | None
    time: float
    steps: int
    died_out: dict[str, float | None] = {}
    warnings: list[str]
    seconds: dict[str, float]
    ranks: int
    nodes: int
    scheme: str
    degree: int
    lumped: bool
    cell_type: str
    species: list[SpeciesRecord]
    map: MapRecord | None
    habitat: str
    picture_times: list[float]
    extent: list[list[float]]
    cell_size: float
    periodic_axes: list[int]
    shape_degree: int
    shape_variant: str
    versions: dict[str, str]
    inputs: list[str] = []
    tables: list[str] = []
    signature: dict[str, Any]
    fine_detail: list[str] | None = None
    """None in a run from before lvfem took such detail into account."""
    arrival: bool = False
    error: dict[str, dict[str, float]] | None = None
    field_trusted_until: float | None = None
    grid: ChosenGrid | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(species.name for species in self.species)

    @property
    def colours(self) -> tuple[str, ...]:
        return tuple(species.colour for species in self.species)

    @property
    def dimension(self) -> int:
        return len(self.extent)

    @property
    def projection(self) -> Projection | None:
        return Projection(**self.map.frame) if self.map else None

    @property
    def ending(self) -> Ending | None:
        """What ended the run, or None while it goes on."""
        match self.status:
            case Status.RUNNING:
                return None
            case Status.INTERRUPTED:
                return Ending.SIGNAL
            case Status.FAILED:
                return Ending.ERROR
        return Ending.END_TIME if self.reason == REACHED_THE_END else Ending.STOPPING_RULE

    def write(self, folder: Path) -> None:
        content = self.model_dump(exclude=set() if self.arrival else {"arrival"})
        files.replace_file(folder / files.RECORD, json.dumps(content, indent=2).encode() + b"\n")


def read_record(folder: Path) -> RunRecord:
    path = folder / files.RECORD
    if not path.is_file():
        inside = sorted(record.parent for record in folder.glob(f"*/{files.RECORD}"))
        advice = f'Did you mean "{inside[0]}"?' if inside else "Give the folder that a run wrote."
        raise InputError(f"{folder} holds no results: there is no {files.RECORD} in it. {advice}")
    with files.reading(path, InputError):
        content = json.loads(path.read_bytes())
        files.check_format(folder, content["format"])
        return RunRecord.model_validate(content)


def holds_a_run(folder: Path) -> bool:
    """Whether the folder has a run.json that lvfem wrote, in any format."""
    try:
        return "lvfem" in json.loads((folder / files.RECORD).read_bytes())["versions"]
    except (OSError, ValueError, LookupError, TypeError):
        return False
