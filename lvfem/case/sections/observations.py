"""Checking the [observations.NAME] sections, and reading their records."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lvfem.arrays import AXES
from lvfem.case.files.inputs import InputFiles
from lvfem.case.files.records import open_table, read_records
from lvfem.case.mistakes import Key, dotted, shown
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import ObservationsSection
from lvfem.case.sections.species import check_name
from lvfem.errors import InputError, nearest
from lvfem.model.formulas.parser import parse_formula
from lvfem.model.formulas.scope import species_variable
from lvfem.model.formulas.vocabulary import CONSTANTS
from lvfem.model.observations.kinds import KINDS
from lvfem.model.observations.records import AREA, Records, RecordSet

_KINDS_OF_KEY = {
    "trials": ("binomial",),
    "noise": ("normal", "lognormal", "arrival"),
    "dispersion": ("negative_binomial",),
    "threshold": ("arrival",),
}


@dataclass(frozen=True)
class ObservationsReader:
    """Reads each table.

    Args:
        span: The run's, which has no start if that is itself a formula.
    """

    names: Sequence[str]
    span: tuple[float, float]
    reader: CoefficientReader
    inputs: InputFiles

    def read(self, sections: dict[str, Any]) -> tuple[RecordSet, ...]:
        mistakes = self.reader.mistakes
        found = []
        for name, given in sections.items():
            key = ("observations", name)
            earlier = len(mistakes.found)
            check_name(key, mistakes)
            section = read_section(ObservationsSection, given, key, mistakes)
            if len(mistakes.found) == earlier:
                self._check_keys_go_together(key, section)
            if len(mistakes.found) == earlier and self.reader.summary:
                with mistakes.collecting(key):
                    found.append(self._read_one(key, section))
        return tuple(filter(None, found))

    def _check_keys_go_together(self, key: Key, section: ObservationsSection) -> None:
        add = self.reader.mistakes.add
        summary = self.reader.summary
        for name, kinds in _KINDS_OF_KEY.items():
            if getattr(section, name) is not None and section.kind not in kinds:
                add((*key, name), f"has no meaning for {section.kind} records. Remove it.")
        missing = [name for name in ("time", "value") if getattr(section, name) is None]
        for name in missing[:-1] if section.kind == "arrival" else missing:
            add((*key, name), "is missing. Give the name of its column.")
        if section.mean is None and len(self.names) > 1:
            add(
                (*key, "mean"),
                f'is missing. Give a formula, such as "{species_variable(self.names[0])}".',
            )
        if section.polygon and section.radius is not None:
            add(key, "has both polygon and radius. Give one.")
        if (section.polygons or section.polygon_key) and not (section.polygon and section.polygons):
            add(
                key, "a file of polygons needs polygons, and polygon for the column of their names."
            )
        if summary and (summary.dimension == 3 or (section.polygon and summary.dimension == 1)):
            add(key, "records need a habitat of 1 or 2 dimensions, and polygons one of 2.")

    def _read_one(self, key: Key, section: ObservationsSection) -> RecordSet | None:
        spread_key = KINDS[section.kind].spread_key
        given = {
            "mean": species_variable(self.names[0]) if section.mean is None else section.mean,
            "threshold": section.threshold,
            **({spread_key: getattr(section, spread_key)} if spread_key else {}),
        }
        read = partial(self._records, key, section, self._names_in(key, given))
        records = self.inputs.once(key, self.reader.mistakes.notes, read)
        columns = [*records.columns, *([AREA] if section.polygon or section.radius else [])]
        formulas = {
            name: self.reader.read_with_columns((*key, name), text, columns)
            for name, text in given.items()
            if text is not None
        }
        mean = formulas["mean"]
        if mean is None or None in formulas.values():
            return None
        species: dict[str, int] = {}
        for name, formula in formulas.items():
            read_here = self.reader.species_read(formula) if formula else {}
            if read_here and section.kind == "arrival" and name != "mean":
                raise InputError(f"{name}: for arrivals it cannot read a density.")
            species |= read_here
        if not self.reader.species_read(mean):
            raise InputError("mean: it reads no density. Name a species in it.")
        lacks_threshold = section.kind == "arrival" and section.threshold is None
        if lacks_threshold and section.mean not in (None, *species):
            raise InputError("threshold: is missing. Give the mean at which a place is reached.")
        spread = formulas.get(spread_key or "")
        threshold = formulas.get("threshold")
        return RecordSet(
            key[-1], section.kind, records, mean, spread, threshold, species, section.skip
        )

    def _names_in(self, key: Key, given: dict[str, Any]) -> set[str]:
        summary = self.reader.summary
        names: set[str] = set()
        for name, text in given.items():
            try:
                if isinstance(text, str) and summary:
                    names |= parse_formula(text, summary.dimension).names
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return names

    def _records(self, key: Key, section: ObservationsSection, names: set[str]) -> Records:
        summary = self.reader.summary
        assert summary, "records are read only on a sound habitat"
        inputs = self.inputs
        path = inputs.take((*key, "file"), section.file, section.sha256)
        shapes = None
        if section.polygons:
            shapes = inputs.take((*key, "polygons"), section.polygons, is_main=False)

        def read(notes: list[str]) -> Records:
            table = open_table(path, section, summary.dimension, notes)
            # A column of values is often called after its species.
            special = {
                *AXES,
                "t",
                *(species_variable(str(own)) for own in (section.value, section.time)),
            }
            for name in sorted(names - {*table.names, *special, *CONSTANTS, AREA}):
                if name not in self.reader.known and not table.has(name):
                    match = nearest(name, [*table.names, *self.reader.known])
                    advice = f'Did you mean "{match}"?' if match else "Add it to [parameters]."
                    raise InputError(
                        f"{shown(name)} is no parameter, species or column of {path}. {advice}"
                    )
            present = sorted(names.intersection(table.names))
            for name in present:
                if name in self.reader.known and name not in special:
                    raise InputError(
                        f"{shown(name)} could mean the column of {path}, or a species or a "
                        "parameter. Rename one."
                    )
            wanted = sorted(
                filter(
                    table.has,
                    names - {*self.reader.known, *AXES, "t"} - ({*CONSTANTS} - {*present}),
                )
            )
            return read_records(table, section, wanted, self.span, summary, shapes, notes)

        records, notes = inputs.load(None, read)
        self.reader.mistakes.notes += [f"{dotted(key)}: {note}" for note in notes]
        return records
