"""A case in Python. It mirrors the case file, and is checked by the same code when it is run.

The keys of [species.NAME], [time], [method] and [output] are declared here, and nowhere else: the
schema of those sections, and the conversions to and from a document, follow from these fields.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any

from lvfem import keys
from lvfem.case.document import Document, in_toml_types
from lvfem.case.files.text import find_path
from lvfem.errors import InputError
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import HabitatFile
from lvfem.keys import case_key, keys_of

type Rate = float | str | Callable[..., Any] | Mapping[str, Any]
"""A coefficient: a number, a formula, a function, or a table such as {"file": "map.tif"}."""

MAX_DEGREE = 10

_FLAT_SECTIONS = ("time", "method", "output")
"""The sections whose keys are `Case`'s own arguments."""


@dataclass(frozen=True)
class Species:
    """One species of a `Case`: how it spreads, grows and competes, and where it starts.

    Its density u obeys ∂u/∂t = ∇·(D ∇u) + u (r − Σ_j a_j u_j). Give the a_j as `competition`, or
    else give `capacity` and `relative_competition`. For any other local dynamics, give `reaction`.

    Each coefficient is a number, a formula such as "1 + sin(t)", a function such as
    `lambda x, y: x * y`, or a table such as {"file": "map.tif"}.

    Args:
        name: What the results and the other species call it.
        diffusion: D, 0 or more. A species with a `reaction` and no diffusion does not move.
        growth: r, which is negative on hostile land.
        reaction: The whole local rate of change, in place of growth and competition. It is a
            formula of the densities, such as "u * (1 - u) * (u - a)", or a function that does
            arithmetic on them, such as `lambda u, a: u * (1 - u) * (u - a)`.
        initial: The density at the start, 0 or more.
        competition: a_j by name: how much each species holds this one back. Its own entry is
            required, and may be 0.
        capacity: K, above 0. The reaction is then r u (1 − (u + Σ_j α_j u_j) / K).
        relative_competition: With a capacity, α_j by the other species' names. The default is 0.
        boundary: A rule by boundary, with "all" for the rest: {"density": ...} fixes the density,
            and {"loss": ...} lets loss × density flow out. {"outflow": True} lets the drift leave.
            By default nothing crosses.
        colour: A CSS name, or a code such as "#b22222", for pictures.
        movement: "fickian", the default, is ∇·(D ∇u). "ecological" is Δ(D u).
        preference: P, above 0. The flux is then −D P ∇(u / P), so that at rest u follows P.
        drift: A velocity, as a coefficient for each axis.
        drift_axes: "compass" if its parts are eastward and northward, or else "habitat". By default
            it is "compass" if the habitat is projected and the drift reads a map.

    Example:
        >>> grey = Species("grey", diffusion=18, growth=0.8, capacity=10, initial="patch(0, 0, 5)")
    """

    name: str
    _: KW_ONLY
    diffusion: Rate | None = field(default=None, metadata=case_key("species", keys.COEFFICIENT))
    growth: Rate | None = field(default=None, metadata=case_key("species", keys.COEFFICIENT))
    reaction: Rate | None = field(default=None, metadata=case_key("species", keys.REACTION))
    initial: Rate = field(metadata=case_key("species", keys.COEFFICIENT))
    competition: Mapping[str, Rate] | None = field(
        default=None, metadata=case_key("species", keys.BY_SPECIES)
    )
    capacity: Rate | None = field(default=None, metadata=case_key("species", keys.COEFFICIENT))
    relative_competition: Mapping[str, Rate] | None = field(
        default=None, metadata=case_key("species", keys.BY_SPECIES)
    )
    boundary: Mapping[str, Mapping[str, Rate]] | None = field(
        default=None, metadata=case_key("species", keys.BY_BOUNDARY, default={})
    )
    colour: str | None = field(default=None, metadata=case_key("species", keys.COLOUR))
    movement: str | None = field(default=None, metadata=case_key("species", keys.MOVEMENT))
    preference: Rate | None = field(default=None, metadata=case_key("species", keys.COEFFICIENT))
    drift: Sequence[Rate] | None = field(default=None, metadata=case_key("species", keys.VELOCITY))
    drift_axes: str | None = field(default=None, metadata=case_key("species", keys.DRIFT_AXES))


@dataclass(frozen=True)
class Event:
    """A sudden change of some densities at given times, such as a cull or a release.

    Each amount is a coefficient, or a formula of the densities just before the event.

    Args:
        name: What the results call it.
        times: When it happens. Otherwise give `every`.
        every: The time from one occurrence to the next.
        first: With `every`, the first time. By default it is one interval after the start.
        last: With `every`, the time after which it happens no more.
        multiply: By species, the factor for its density.
        add: By species, the density to add, after any factor.
        set: By species, its new density.

    Example:
        >>> cull = Event("cull", every=1, multiply={"hare": "where(x < 100, 0.5, 1)"})
    """

    name: str
    _: KW_ONLY
    times: Sequence[float | str] | None = field(
        default=None, metadata=case_key("events", keys.TIMES)
    )
    every: float | None = field(default=None, metadata=case_key("events", keys.POSITIVE))
    first: float | None = field(default=None, metadata=case_key("events", keys.TIME))
    last: float | None = field(default=None, metadata=case_key("events", keys.TIME))
    multiply: Mapping[str, Rate] | None = field(
        default=None, metadata=case_key("events", keys.AMOUNTS)
    )
    add: Mapping[str, Rate] | None = field(default=None, metadata=case_key("events", keys.AMOUNTS))
    set: Mapping[str, Rate] | None = field(default=None, metadata=case_key("events", keys.AMOUNTS))


@dataclass(frozen=True)
class Observations:
    """Records of one kind in a spreadsheet, to which `lvfem.fit` fits a case.

    A column is given by its name, as a formula of columns, or as one number for all the records.

    Args:
        name: What the results call them.
        file: A CSV file with a record to a row, and its place as lon and lat, or x and y.
        kind: "normal", "lognormal", "poisson", "negative_binomial", "binomial" or "arrival".
        time: The column of times, which are numbers or dates.
        value: The column of what was seen.
        trials: For "binomial", the column with the number of trials; by default 1.
        mean: A formula of the densities, the parameters and the other columns. With one species it
            is that species' density by default.
        noise: The standard deviation of a record, or of its logarithm. By default it is fitted.
        dispersion: The k of a negative binomial. By default it is fitted.
        threshold: For "arrival", the `mean` at which a place counts as reached.
        radius: The column with the radius that each record covers.
        polygon: The column with the polygon that each covers, as WKT or by its name in `polygons`.
        polygons: A file of shapes.
        polygon_key: The attribute that names those shapes, if it is not called as the column is.
        date_format: How dates are written, such as "%d/%m/%Y", if that cannot be told.
        skip: Whether to leave out records that cannot be used, with a note.

    Example:
        >>> nests = Observations("nests", file="nests.csv", kind="poisson", time="year", value="n")
    """

    name: str
    _: KW_ONLY
    file: str | os.PathLike[str] = field(metadata=case_key("observations", keys.PATH))
    kind: str = field(metadata=case_key("observations", keys.RECORD_KIND))
    time: str | float | None = field(default=None, metadata=case_key("observations", keys.COLUMN))
    value: str | float | None = field(default=None, metadata=case_key("observations", keys.COLUMN))
    trials: str | float | None = field(default=None, metadata=case_key("observations", keys.COLUMN))
    mean: str | float | None = field(default=None, metadata=case_key("observations", keys.FORMULA))
    noise: str | float | None = field(default=None, metadata=case_key("observations", keys.FORMULA))
    dispersion: str | float | None = field(
        default=None, metadata=case_key("observations", keys.FORMULA)
    )
    threshold: str | float | None = field(
        default=None, metadata=case_key("observations", keys.FORMULA)
    )
    radius: str | float | None = field(default=None, metadata=case_key("observations", keys.COLUMN))
    polygon: str | None = field(default=None, metadata=case_key("observations", keys.TEXT))
    polygons: str | os.PathLike[str] | None = field(
        default=None, metadata=case_key("observations", keys.PATH)
    )
    polygon_key: str | None = field(default=None, metadata=case_key("observations", keys.TEXT))
    date_format: str | None = field(default=None, metadata=case_key("observations", keys.TEXT))
    skip: bool | None = field(
        default=None, metadata=case_key("observations", keys.FLAG, default=False)
    )


@dataclass(frozen=True)
class Case:
    """A problem to simulate: a habitat, its species, how long to run, and what to write.

    It is checked when it is run. An argument that is None takes the case file's default. To vary a
    case, use `dataclasses.replace`.

    Args:
        habitat: A `Box`, a `HabitatFile`, a `MeshHabitat` or a DOLFINx mesh.
        species: The `Species`, in the order of the results.
        end: The last time.
        start: The first time, by default 0. Every other time, and t in formulas, is on this clock.
        step: The longest time step. Without one, error control chooses the steps.
        parameters: Coefficients by name, which formulas and functions can use.
        competition: The path of a CSV matrix that gives all competition.
        events: The `Event`s, in the order in which they apply. A dict of the keys of
            [events.NAME], by name, does as well.
        scheme: "adaptive", "positive", "staggered", "imex", or a scheme of your own. The default
            is "staggered" with a step, and "adaptive" without.
        degree: The degree of the elements. The default is 2 for "adaptive", and otherwise 1.
        lumped: Whether the mass matrix is diagonal. The default depends on the scheme.
        tolerance: For "adaptive", the time error relative to each species' peak; by default 1e-4.
        solver_tolerance: The tolerance of each linear solve; by default 1e-8 or less.
        assembly: For "staggered", "plain" assembles straight from the forms, as a check on "tuned".
        accuracy: The relative error that "auto" aims for, and above which a run warns. The
            default is 0.01.
        estimate: Whether the run estimates its error; by default True for "adaptive".
        every: The time between frames. The start and the end are always written.
        times: The times of more frames, which are also the ones drawn.
        pictures: Whether to draw pictures in the results folder; by default True.
        geotiff: Whether to write GeoTIFFs there; by default False.
        checkpoint_every: Seconds of wall time between checkpoints; by default 300.
        measure: The keys of [measure], such as {"area": True}.
        stop: The keys of [stop], such as {"steady": 1e-6}.
        observations: The `Observations` to fit to, or a dict of their keys by name.
        fit: The keys of [fit], such as {"parameters": {"D": [1, 100]}, "until": 2015}.
        folder: Where relative paths start.
        source: What messages call the case.
        loaded: Set by `load_case`: the maps and sites that it has read, which a run takes over
            as long as their files and keys are the same.

    Example:
        >>> vole = Species("vole", diffusion=1, growth=1, capacity=1, initial="x < 5")
        >>> case = Case(Box(bounds=[(0, 100)], cells=[200]), [vole], end=30, every=10)
    """

    habitat: Any
    species: Sequence[Species]
    end: float = field(metadata=case_key("time", keys.TIME))
    _: KW_ONLY
    start: float | str | None = field(
        default=None, metadata=case_key("time", keys.TIME, default=0.0)
    )
    step: float | None = field(default=None, metadata=case_key("time", keys.POSITIVE))
    parameters: Mapping[str, Rate] | None = None
    competition: str | os.PathLike[str] | None = None
    events: Sequence[Event] | Mapping[str, Mapping[str, Any]] | None = None

    scheme: str | Callable[..., Any] | None = field(
        default=None, metadata=case_key("method", keys.SCHEME)
    )
    degree: int | None = field(
        default=None, metadata=case_key("method", keys.whole_number_between(1, MAX_DEGREE))
    )
    lumped: bool | None = field(default=None, metadata=case_key("method", keys.FLAG))
    tolerance: float | None = field(
        default=None, metadata=case_key("method", keys.number_between(1e-12, 0.1))
    )
    solver_tolerance: float | None = field(
        default=None, metadata=case_key("method", keys.number_between(1e-16, 0.01))
    )
    assembly: str | None = field(default=None, metadata=case_key("method", keys.ASSEMBLY))
    accuracy: float | None = field(
        default=None, metadata=case_key("method", keys.number_between(1e-8, 0.5))
    )
    estimate: bool | None = field(default=None, metadata=case_key("method", keys.FLAG))

    every: float | None = field(default=None, metadata=case_key("output", keys.POSITIVE))
    times: Sequence[float] | None = field(
        default=None, metadata=case_key("output", keys.TIMES, default=[])
    )
    pictures: bool | None = field(
        default=None, metadata=case_key("output", keys.FLAG, default=True)
    )
    geotiff: bool | None = field(
        default=None, metadata=case_key("output", keys.FLAG, default=False)
    )
    checkpoint_every: float | None = field(
        default=None, metadata=case_key("output", keys.SECONDS, default=300.0)
    )

    measure: Mapping[str, Any] | None = None
    stop: Mapping[str, Any] | None = None
    observations: Sequence[Observations] | Mapping[str, Mapping[str, Any]] | None = None
    fit: Mapping[str, Any] | None = None
    folder: str | os.PathLike[str] = "."
    source: str = field(default="the case", compare=False, repr=False)
    loaded: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


def document_of(case: Case) -> Document:
    """The case as the sections of a case file, not yet checked."""
    if not isinstance(case, Case):
        raise InputError(
            f"expected a lvfem.Case, not {type(case).__name__}. For a file, use lvfem.load_case."
        )
    species = _tables_of(case.species, Species, "species", case.source)
    events = case.events
    if events is not None and not isinstance(events, Mapping):
        events = _tables_of(events, Event, "events", case.source)
    observations = case.observations
    if observations is not None and not isinstance(observations, Mapping):
        observations = _tables_of(observations, Observations, "observations", case.source)
    habitat = case.habitat
    if isinstance(habitat, Box | HabitatFile):
        habitat = _values(habitat, [field.name for field in fields(habitat)])
    sections = {
        "habitat": habitat,
        "parameters": case.parameters,
        "measure": case.measure,
        "stop": case.stop,
        "species": species,
        "events": events,
        "observations": observations,
        "fit": case.fit,
        "competition": None if case.competition is None else {"file": case.competition},
    }
    for section in _FLAT_SECTIONS:
        sections[section] = _values(case, keys_of(Case, section))
    folder = find_path(Path(), case.folder)
    return Document(in_toml_types(sections), case.source, folder=folder, loaded=case.loaded)


def case_of(document: Document) -> Case:
    """The `Case` of a document in which no mistake was found."""
    sections = document.sections
    habitat = {key: value for key, value in sections["habitat"].items() if key != "sha256"}
    flat_keys: dict[str, Any] = {}
    for section in _FLAT_SECTIONS:
        flat_keys |= sections.get(section, {})
    events = [Event(name, **section) for name, section in sections.get("events", {}).items()]
    return Case(
        habitat=HabitatFile(**habitat) if "file" in habitat else Box(**habitat),
        species=[Species(name, **section) for name, section in sections["species"].items()],
        parameters=sections.get("parameters"),
        competition=sections.get("competition", {}).get("file"),
        events=events or None,
        measure=sections.get("measure"),
        stop=sections.get("stop"),
        observations=sections.get("observations"),
        fit=sections.get("fit"),
        folder=document.folder,
        source=document.source,
        loaded=document.loaded,
        **flat_keys,
    )


def _tables_of(items: Any, kind: type, section: str, source: str) -> dict[str, dict[str, Any]]:
    """A list of species or events as tables by name. A case file cannot make these mistakes."""
    if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{source}: {section}: expected a list of lvfem.{kind.__name__}.")
    names = [in_toml_types(str(item.name)) for item in items]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'{source}: {section}: two are called "{name}". Rename one.')
    return {item.name: _values(item, keys_of(kind, section)) for item in items}


def _values(holder: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}
