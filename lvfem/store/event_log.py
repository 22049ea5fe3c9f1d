"""events.csv: what each event did to each species that it changed."""

import csv
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from lvfem.errors import InputError
from lvfem.store import files


@dataclass(frozen=True)
class EventRecord:
    """What one event did to one species at one time. The amounts are integrals over the habitat.

    Attributes:
        before: The species' total before the event.
        after: Its total after it.
        change: The difference between the two.
        taken: The loss on the ground where the density fell.
        added: The gain on the ground where it rose.
    """

    time: float
    event: str
    species: str
    before: float
    after: float
    change: float
    taken: float
    added: float


def write_events(folder: Path, records: Sequence[EventRecord]) -> None:
    header = [field.name for field in fields(EventRecord)]
    files.replace_file(folder / files.EVENTS, files.csv_lines([header, *map(astuple, records)]))


def append_events(folder: Path, records: Sequence[EventRecord]) -> None:
    files.append(folder / files.EVENTS, files.csv_lines(map(astuple, records)))


def read_events(folder: Path, until: float) -> list[EventRecord]:
    """The records up to a time. A run that is going on, or was killed, may have later ones."""
    path = folder / files.EVENTS
    with files.reading(path, InputError), path.open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
        return [
            EventRecord(float(time), event, species, *map(float, amounts))
            for time, event, species, *amounts in rows
            if float(time) <= until
        ]
