"""Checking a whole case. A `Plan` is a case in which no mistake was found."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvfem.case.document import Document, as_toml
from lvfem.case.files.coefficients import FileCoefficients
from lvfem.case.files.inputs import InputFiles, Share
from lvfem.case.files.matrix import Matrix, read_matrix
from lvfem.case.files.text import read_bytes
from lvfem.case.mistakes import Mistakes, dotted
from lvfem.case.sections import schema
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.habitat import read_habitat
from lvfem.case.sections.measures import Measures, Stopping, read_measures, read_stopping
from lvfem.case.sections.method import check_movement_suits, read_method
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schedule import Schedule, read_schedule
from lvfem.case.sections.species import read_community
from lvfem.case.signature import Signature, signature_of
from lvfem.case.size import MOST_ENTRIES_PER_RANK, Size, estimate_size
from lvfem.errors import InputError, describe_bytes, nearest, suggest
from lvfem.habitat.base import Habitat, HabitatSummary
from lvfem.model.community import Community
from lvfem.model.method import Method
from lvfem.runtime.memory import machine_memory

MOST_STEPS = 10**9


@dataclass(frozen=True)
class Plan:
    source: str
    name: str
    habitat: Habitat
    summary: HabitatSummary
    community: Community
    method: Method
    schedule: Schedule
    measures: Measures
    stopping: Stopping
    size: Size
    memory: float
    """Bytes that all the ranks have together."""
    files: Mapping[str, bytes]
    """The case as it is run and the files that it read, by their paths in a results folder. Only rank 0 has all."""
    signature: Signature
    notes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.community)


def sample_times(end: float) -> list[float]:
    """The start, the end, and times between that no round period keeps step with."""
    return sorted([0.0, end, *(end * (np.arange(1, 16) * 0.618034 % 1)).tolist()])


def make_plan(
    document: Document, ranks: int = 1, memory: float | None = None, share: Share = operator.call
) -> Plan:
    """Raises one InputError with all the mistakes. `memory` is what all the ranks have together."""
    mistakes = Mistakes(document.source, notes=list(document.notes))
    _refuse_later_format(document)
    case = read_section(schema.CaseSection, document.sections, (), mistakes)
    memory = machine_memory() if memory is None else memory
    inputs = InputFiles(document.folder, share)
    habitat, summary = read_habitat(case.habitat, inputs, machine_memory(), mistakes), None
    with mistakes.collecting():
        summary = habitat.summary() if habitat else None
    time = read_section(schema.TimeSection, case.time, ("time",), mistakes)
    end = time.end or 1.0
    if time.step and end / time.step > MOST_STEPS:
        mistakes.add(
            ("time", "step"),
            f"the run would take {end / time.step:.1e} steps. Make the step longer.",
        )
    reader = CoefficientReader(
        case.parameters,
        summary,
        sample_times(end) if time.end else [0.0],
        FileCoefficients(habitat, summary, inputs, mistakes),
        mistakes,
    )
    species = _without_misspelt_additions(case.species or {}, document, mistakes)
    matrix = _read_competition(case.competition, inputs, list(species), mistakes)
    community = read_community(species, matrix, reader)
    measures, stopping = (
        read_measures(case.measure, community, reader),
        read_stopping(case.stop, community, reader),
    )
    _check_parameters_are_used(case.parameters, reader, document, mistakes)
    method_table = read_section(schema.MethodSection, case.method, ("method",), mistakes)
    gives_step = case.time is None or any(nearest(key, ["step"]) for key in case.time)
    method = read_method(method_table, time, gives_step, summary, mistakes)
    check_movement_suits(method, community, mistakes)
    schedule = read_schedule(
        read_section(schema.OutputSection, case.output, ("output",), mistakes), end, mistakes
    )
    size = summary and estimate_size(summary, method, community, ranks)
    if schedule.geotiff and summary and not (summary.projection and summary.dimension == 2):
        mistakes.add(
            ("output", "geotiff"),
            "needs a 2D habitat with a coordinate system. Give habitat.crs, or remove it.",
        )
    if size:
        _check_fits(size, habitat, ranks, memory, mistakes)
    mistakes.raise_if_any()
    assert habitat and summary and size, "each is absent only after a mistake"
    stored = {"format": schema.FORMAT} | {
        name: table for name, table in document.sections.items() if table
    }
    stored = inputs.pointing_at_copies(stored)
    files = {"case.toml": as_toml(stored).encode(), **inputs.copies}
    return Plan(
        document.source,
        document.name,
        habitat,
        summary,
        community,
        method,
        schedule,
        measures,
        stopping,
        size,
        memory,
        files,
        signature_of(stored, method, inputs.checksums),
        tuple(mistakes.notes),
    )


def _refuse_later_format(document: Document) -> None:
    version = document.sections.get("format")
    if isinstance(version, int) and version > schema.FORMAT:
        raise InputError(
            f"{document.source}: format: this lvfem reads cases up to format {schema.FORMAT}, "
            f"not {version}. Upgrade lvfem."
        )


def _without_misspelt_additions(
    species: dict[str, Any], document: Document, mistakes: Mistakes
) -> dict[str, Any]:
    """A species that --set mentions but does not describe is a slip in its name."""
    slips = [
        name
        for name, table in species.items()
        if ("species", name) in document.added and isinstance(table, dict) and len(table) < 3
    ]
    kept = {name: table for name, table in species.items() if name not in slips}
    for name in slips:
        mistakes.add(("species", name), f"there is no such species. {suggest(name, kept)}")
    return kept


def _read_competition(
    given: dict[str, Any] | None, inputs: InputFiles, species: list[str], mistakes: Mistakes
) -> Matrix | None:
    if given is None:
        return None
    table = read_section(schema.CompetitionSection, given, ("competition",), mistakes)
    if table.file is not None and species:
        with mistakes.collecting(("competition", "file")):
            path = inputs.take(("competition", "file"), table.file, table.sha256)
            return read_matrix(read_bytes(path), path, species, mistakes)
    return {}


def _check_parameters_are_used(
    parameters: dict[str, Any], reader: CoefficientReader, document: Document, mistakes: Mistakes
) -> None:
    original = [name for name in parameters if ("parameters", name) not in document.added]
    for name in parameters:
        key = ("parameters", name)
        if name not in reader.used and name in original:
            mistakes.notes.append(f"{dotted(key)} has no effect: no formula uses it.")
        elif name not in reader.used:
            mistakes.add(
                key,
                f"the case has no such parameter, and no formula uses it. {suggest(name, original)}",
            )


def _check_fits(
    size: Size, habitat: Habitat | None, ranks: int, memory: float, mistakes: Mistakes
) -> None:
    refinement = habitat.refined() if habitat else None
    key = refinement.key if refinement else ("habitat",)
    if size.memory > memory:
        mistakes.add(
            key,
            f"{size.unknowns:,} unknowns need about {describe_bytes(size.memory)} of memory, and there is "
            f"{describe_bytes(memory)}. Use fewer cells or a lower degree, or more machines.",
        )
    elif size.matrix_entries > MOST_ENTRIES_PER_RANK * ranks and memory < float("inf"):
        needed = size.matrix_entries // MOST_ENTRIES_PER_RANK + 1
        mistakes.add(
            key, f"the matrices are too large for 32-bit indices. Use at least {needed} ranks."
        )
