"""Checking a whole case. A `Plan` is a case in which no mistake was found."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from lvfem.case.document import Document, as_toml, in_toml_types
from lvfem.case.files.coefficients import FileCoefficients
from lvfem.case.files.inputs import InputFiles, Share
from lvfem.case.files.matrix import Matrix, read_matrix
from lvfem.case.mistakes import Key, Mistakes, dotted
from lvfem.case.overrides import with_values
from lvfem.case.sections import schema
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.events import read_events
from lvfem.case.sections.fit import read_fit
from lvfem.case.sections.habitat import is_auto, read_habitat
from lvfem.case.sections.measures import Measures, read_measures, read_stopping
from lvfem.case.sections.method import check_movement_suits, read_method
from lvfem.case.sections.numbers import Numbers
from lvfem.case.sections.observations import ObservationsReader
from lvfem.case.sections.reaction import check_reaction
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schedule import read_schedule
from lvfem.case.sections.species import read_community
from lvfem.case.signature import Signature, signature_of
from lvfem.case.size import Size, check_fits, estimate_size
from lvfem.errors import InputError, nearest, suggest
from lvfem.habitat.base import Habitat, HabitatSummary
from lvfem.model.community import Community
from lvfem.model.events import TimedEvent
from lvfem.model.grid import ChosenGrid
from lvfem.model.method import Method
from lvfem.model.observations.records import FitSettings, RecordSet
from lvfem.model.stopping import Stopping
from lvfem.model.timing.schedule import Schedule, sample_times
from lvfem.runtime.memory import machine_memory
from lvfem.store.files import CASE, EVENTS

MOST_STEPS = 10**9
_SHORTEST_RUN = 1e-6
"""Of the clock's largest reading. In a shorter run, times would have too few digits to differ."""
_FEWEST_SPECIES_KEYS = 3
"""Diffusion, growth and a start, where a reaction counts for two. With fewer, it is a slip."""


@dataclass(frozen=True)
class Plan:
    """A checked case, with its files read and its defaults filled in. The same on every rank."""

    source: str
    """What messages call the case."""
    name: str
    """What its results folder is called by default."""
    habitat: Habitat
    summary: HabitatSummary
    community: Community
    events: tuple[TimedEvent, ...]
    method: Method
    schedule: Schedule
    measures: Measures
    stopping: Stopping
    observations: tuple[RecordSet, ...]
    fit: FitSettings | None
    size: Size
    ranks: int
    memory: float
    """Bytes that all the ranks have together."""
    files: Mapping[str, bytes] = field(repr=False)
    """The case and the files that it read, by path in a results folder. Only rank 0 has all."""
    signature: Signature
    notes: tuple[str, ...]
    """Warnings from reading the case."""
    document: Document = field(repr=False, compare=False)
    inputs: InputFiles = field(repr=False, compare=False)
    chosen_grid: ChosenGrid | None = None

    @property
    def is_provisional(self) -> bool:
        """Whether its grid only serves to check the case, and a run is yet to choose one."""
        return is_auto(self.document.sections["habitat"])

    @property
    def names(self) -> tuple[str, ...]:
        return self.community.names

    @property
    def landing_times(self) -> list[float]:
        """The output times and those of the events, in order."""
        return sorted({*self.schedule.times}.union(*(event.times for event in self.events)))

    @property
    def tables(self) -> list[str]:
        """The names of the CSV files that a run writes, besides its totals."""
        return [*self.measures.files, EVENTS] if self.events else self.measures.files

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """The same plan with other values for some parameters.

        The coefficients are checked again, but no file is read and nothing is meshed. It is not
        collective.

        Args:
            values: Numbers, formulas or functions, by the names in [parameters]. Neither the old
                nor the new value may be a table, such as a map.

        Raises:
            InputError: If a name is unknown, or a coefficient is wrong with these values.

        Example:
            >>> faster = plan.with_parameters({"D0": 20.0})
        """
        changes = in_toml_types(values)
        _check_can_change(self.document, changes)
        keys: dict[Key, Any] = {("parameters", name): value for name, value in changes.items()}
        changed = _check(with_values(self.document, keys), self.inputs, self.ranks, self.memory)
        return replace(
            self,
            community=changed.community,
            events=changed.events,
            method=replace(self.method, start=changed.method.start),
            schedule=changed.schedule,
            measures=changed.measures,
            observations=changed.observations,
            size=changed.size,
            files=changed.files,
            signature=changed.signature,
            notes=changed.notes,
            document=changed.document,
        )


def make_plan(
    document: Document, ranks: int = 1, memory: float | None = None, share: Share = operator.call
) -> Plan:
    """Checks a case and reads its files.

    Args:
        document: The case.
        ranks: How many will run it.
        memory: The bytes that they have together; by default, this machine's.
        share: Reads a file on one rank for all. By default each rank reads for itself.

    Raises:
        InputError: With all the mistakes.
    """
    _refuse_later_format(document)
    inputs = InputFiles(document.folder, share, loaded=dict(document.loaded))
    return _check(document, inputs, ranks, machine_memory() if memory is None else memory)


def _check(document: Document, inputs: InputFiles, ranks: int, memory: float) -> Plan:
    """The plan of a document. What `inputs` has read once is not read again."""
    mistakes = Mistakes(document.source, notes=list(document.notes))
    numbers = Numbers(document.sections.get("parameters"))
    case = read_section(schema.CaseSection, numbers.filled_in(document.sections), (), mistakes)
    habitat, summary = inputs.once(
        ("habitat",), mistakes.notes, partial(_read_habitat, case.habitat, inputs, mistakes)
    )
    time = _read_time(case.time, mistakes)

    times = sample_times(time.start, time.end)
    from_files = FileCoefficients(habitat, summary, inputs, mistakes, (time.start, time.end))
    species = _without_misspelt_additions(case.species or {}, document, mistakes)
    reader = CoefficientReader(case.parameters, list(species), summary, times, from_files, mistakes)
    read_competition = partial(_read_competition, case.competition, list(species), inputs, mistakes)
    matrix = inputs.once(("competition",), mistakes.notes, read_competition)
    community = read_community(species, matrix, reader)
    schedule = _read_output(case.output, time, summary, mistakes)
    events = read_events(case.events, list(species), schedule, reader)
    of_the_model = reader.used | numbers.used
    measures = read_measures(case.measure, community, events, reader, case.fit is not None)
    stopping = read_stopping(case.stop, community, mistakes)
    observations: tuple[RecordSet, ...] = ()
    if case.observations:
        has_fixed_start = case.time is None or case.time == document.sections["time"]
        span = (time.start if has_fixed_start else -math.inf, time.end)
        records_reader = ObservationsReader(list(species), span, reader, inputs)
        observations = records_reader.read(case.observations)
    fit = read_fit(case.fit, case.parameters, of_the_model, observations, mistakes)
    _check_parameters_are_used(case.parameters, reader.used | numbers.used, document, mistakes)

    method_section = read_section(schema.MethodSection, case.method, ("method",), mistakes)
    gives_step = case.time is None or any(nearest(key, ["step"]) for key in case.time)
    method = read_method(method_section, time, gives_step, summary, community, mistakes)
    check_movement_suits(method, community, mistakes)
    check_reaction(community, method, reader)
    size = None
    if habitat and summary:
        size = estimate_size(summary, method, community, ranks)
    if habitat and size and not is_auto(case.habitat):
        check_fits(size, habitat, ranks, memory, mistakes)
    mistakes.raise_if_any()
    assert habitat and summary and size, "each is absent only after a mistake"

    given = {name: section for name, section in document.sections.items() if section}
    stored = inputs.pointing_at_copies({"format": schema.FORMAT} | given)
    return Plan(
        source=document.source,
        name=document.name,
        habitat=habitat,
        summary=summary,
        community=community,
        events=events,
        method=method,
        schedule=schedule,
        measures=measures,
        stopping=stopping,
        observations=observations,
        fit=fit,
        size=size,
        ranks=ranks,
        memory=memory,
        files={CASE: as_toml(stored).encode(), **inputs.copies},
        signature=signature_of(stored, method, inputs.checksums, inputs.pinned),
        notes=tuple(mistakes.notes),
        document=document,
        inputs=inputs,
    )


def _refuse_later_format(document: Document) -> None:
    version = document.sections.get("format")
    if isinstance(version, int) and version > schema.FORMAT:
        raise InputError(
            f"{document.source}: format: this lvfem reads cases up to format {schema.FORMAT}, "
            f"not {version}. Upgrade lvfem."
        )


def _read_habitat(
    given: Any, inputs: InputFiles, mistakes: Mistakes
) -> tuple[Habitat | None, HabitatSummary | None]:
    habitat = read_habitat(given, inputs, machine_memory(), mistakes)
    summary = None
    if habitat:
        with mistakes.collecting():
            summary = habitat.summary()
    return habitat, summary


def _read_time(given: Any, mistakes: Mistakes) -> schema.TimeSection:
    """The checked [time]. If its end is wrong, another lets the rest of the case be checked."""
    time = read_section(schema.TimeSection, given, ("time",), mistakes)
    start = float(time.start)
    duration = None if time.end is None else time.end - start
    if duration is None:
        pass
    elif duration <= 0:
        mistakes.add(("time", "end"), f"{time.end:g} is too early. Give a number above {start:g}.")
    elif not _SHORTEST_RUN * abs(start) < duration < math.inf:
        mistakes.add(
            ("time", "start"),
            f"a clock that reads {start:g} cannot count out a run of {duration:g}. "
            "Count the time from a nearer date.",
        )
    elif time.step and duration / time.step > MOST_STEPS:
        mistakes.add(
            ("time", "step"),
            f"the run would take {duration / time.step:.1e} steps. Make the step longer.",
        )
    else:
        return time.model_copy(update={"start": start, "end": float(time.end)})
    return time.model_copy(update={"start": start, "end": start + max(1.0, abs(start))})


def _read_output(
    given: Any, time: schema.TimeSection, summary: HabitatSummary | None, mistakes: Mistakes
) -> Schedule:
    section = read_section(schema.OutputSection, given, ("output",), mistakes)
    schedule = read_schedule(section, time.start, time.end, mistakes)
    if schedule.geotiff and summary and not (summary.projection and summary.dimension == 2):
        mistakes.add(
            ("output", "geotiff"),
            "needs a 2D habitat with a coordinate system. Give habitat.crs, or remove it.",
        )
    return schedule


def _without_misspelt_additions(
    species: dict[str, Any], document: Document, mistakes: Mistakes
) -> dict[str, Any]:
    """The species, less those that --set mentions but does not describe, which are slips."""
    slips = []
    for name, section in species.items():
        is_sketchy = (
            isinstance(section, dict)
            and len(section) + ("reaction" in section) < _FEWEST_SPECIES_KEYS
        )
        if is_sketchy and ("species", name) in document.added:
            slips.append(name)
    kept = {name: section for name, section in species.items() if name not in slips}
    for name in slips:
        mistakes.add(("species", name), f"there is no such species. {suggest(name, kept)}")
    return kept


def _read_competition(
    given: dict[str, Any] | None, species: list[str], inputs: InputFiles, mistakes: Mistakes
) -> Matrix | None:
    """The matrix of [competition]: None if there is no such section, and empty if it is wrong."""
    if given is None:
        return None
    key = ("competition", "file")
    section = read_section(schema.CompetitionSection, given, ("competition",), mistakes)
    if section.file is not None and species:
        with mistakes.collecting(key):
            return read_matrix(inputs.take(key, section.file, section.sha256), species, mistakes)
    return {}


def _check_parameters_are_used(
    parameters: dict[str, Any], used: set[str], document: Document, mistakes: Mistakes
) -> None:
    """An unused parameter gets a note, but one that --set added is a slip in its name."""
    original = [name for name in parameters if ("parameters", name) not in document.added]
    for name in parameters:
        key = ("parameters", name)
        if name in used:
            continue
        if name in original:
            mistakes.notes.append(f"{dotted(key)} has no effect: no formula uses it.")
        else:
            advice = suggest(name, original)
            mistakes.add(key, f"the case has no such parameter, and no formula uses it. {advice}")


def _check_can_change(document: Document, values: Mapping[str, Any]) -> None:
    mistakes = Mistakes(document.source)
    parameters = document.sections.get("parameters", {})
    for name, value in values.items():
        key = ("parameters", name)
        if name not in parameters:
            mistakes.add(key, f"the case has no such parameter. {suggest(name, parameters)}")
        elif isinstance(value, dict) or isinstance(parameters[name], dict):
            mistakes.add(key, "a table cannot change in a checked case. Change the case itself.")
    mistakes.raise_if_any()
