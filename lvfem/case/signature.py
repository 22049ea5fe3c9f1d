"""What makes a case the same case, when a run is resumed."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields
from typing import Any

from lvfem.arrays import AXES
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.mistakes import Key, dotted, shown
from lvfem.case.sections import schema
from lvfem.model.method import Method

type Signature = dict[str, Any]
"""A case's values by dotted key, as run.json stores them."""

_FREE = (
    "format",
    "method.accuracy",
    "method.estimate",
    "output.checkpoint_every",
    "output.pictures",
    "output.geotiff",
)
"""The keys that may change when a run is resumed."""
_ORDER = "the order of the species"
_EVENT_ORDER = "the order of the events"
_ADDED = "the keys that lvfem added"
"""Defaults from the grid, and side files. Signatures of lvfem 0.1.0 lack them."""


def signature_of(
    tables: dict[str, Any], method: Method, checksums: Mapping[Key, str], pinned: Iterable[Key] = ()
) -> Signature:
    """The signature of a case. A file counts by its content, and the method as it was resolved."""
    resolved = {key: getattr(method, key) for key in schema.MethodSection.model_fields}
    values = dict(_flattened(tables | {"method": resolved}, ()))
    added = list(pinned)
    for key, checksum in checksums.items():
        main, _, further = checksum.partition("+")
        values[key] = f"a file with checksum {main[:16]}"
        if further:
            added.append((*key[:-1], "side_files"))
            values[added[-1]] = f"files with checksum {further[:16]}"
    signature = {}
    for key, value in values.items():
        if key[-1] != "sha256" and dotted(key) not in _FREE:
            signature[dotted(key)] = value
    signature[_ORDER] = list(tables["species"])
    if tables.get("events"):
        signature[_EVENT_ORDER] = list(tables["events"])
    if added:
        signature[_ADDED] = [dotted(key) for key in added]
    return signature


def differences(stored: Signature, new: Signature) -> list[str]:
    """Why a stored run cannot go on as the new case, a phrase for each key. It may end later."""
    phrases = []
    for key in _changed_keys(stored, new):
        if key == "time.end" and new[key] > stored[key]:
            continue
        phrases.append(f"{key} was {_described(stored, key)}, and is now {_described(new, key)}")
    return phrases


def is_same_case(stored: Signature, new: Signature) -> bool:
    """Whether two signatures describe one case, with the same end."""
    return not _changed_keys(stored, new)


def _changed_keys(stored: Signature, new: Signature) -> list[str]:
    """The keys whose values differ, where a key that is left out has today's default.

    So a key that was added to lvfem since the run was stored changes nothing until it is used.
    """
    before = _defaults(stored) | stored
    after = _defaults(new) | new
    same = {_ADDED, *(key for key in new.get(_ADDED, []) if key not in stored)}
    return [key for key in stored | new if key not in same and before.get(key) != after.get(key)]


def _described(signature: Signature, key: str) -> str:
    return shown(signature[key]) if key in signature else "not given"


def _defaults(signature: Signature) -> Signature:
    """The defaults of every table that a case with this signature has."""
    defaults = {}
    for prefix, table in _tables_in(signature):
        for name, field in table.model_fields.items():
            if field.is_required():
                continue
            for key, value in _flattened(field.default, (name,)):
                defaults[f"{prefix}.{dotted(key)}"] = value
    for method_field in fields(Method):
        if method_field.default is not MISSING and method_field.default is not None:
            defaults[f"method.{method_field.name}"] = method_field.default
    return defaults


def _tables_in(signature: Signature) -> Iterator[tuple[str, type[schema.Section]]]:
    """The dotted key and the schema of each table, the inline ones too."""
    species = [dotted(("species", name)) for name in signature.get(_ORDER, [])]
    for section, table in schema.SECTIONS.items():
        prefixes = species if section == "species.NAME" else [section]
        for prefix in prefixes:
            yield prefix, table
    boundaries = tuple(f"{prefix}.boundary." for prefix in species)
    for key in signature:
        prefix, _, name = key.rpartition(".")
        if key == "habitat.file":
            yield prefix, schema.HabitatFileSection
        elif key == "competition.file":
            yield prefix, schema.CompetitionSection
        elif name == "file":
            yield prefix, schema.MapSection
            yield prefix, schema.FrameSection
            yield prefix, schema.ShapesSection
        elif name == "times" and not prefix.startswith("output"):
            yield prefix, schema.SeriesSection
        elif name == "sites":
            yield prefix, schema.SitesSection
        elif key.startswith(boundaries):
            yield prefix, schema.BoundarySection


def _flattened(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    """The values within nested tables, each with its key. Empty ones count as left out."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, (*key, name))
    elif isinstance(value, list) and key[0] == "species" and key[2:] == ("drift",):
        yield from _flattened(dict(zip(AXES, value, strict=False)), key)
    elif isinstance(value, list):
        if value:
            yield key, value
    elif isinstance(value, str | int | float):
        yield key, value
    elif value is not None:
        yield key, PYTHON_ONLY
