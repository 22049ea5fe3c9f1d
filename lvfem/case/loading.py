"""From a case file or a demo's name to a `Case`."""

import os
from collections.abc import Sequence
from pathlib import Path

from lvfem.case.case import FLAT_SECTIONS, Case, Species
from lvfem.case.document import DEMOS, Document, accurate_settings, demo_document, read_document
from lvfem.case.overrides import override
from lvfem.case.plan import make_plan
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import HabitatFile


def find_document(name: str | os.PathLike[str]) -> Document:
    """A file, or where there is no file of that name, a demo."""
    path = Path(name)
    return (
        demo_document(str(name))
        if str(name) in DEMOS and not path.is_file()
        else read_document(path)
    )


def find_demo(name: str, accurate: bool) -> Document:
    document = demo_document(name)
    return override(document, accurate_settings(name), ["time.step"]) if accurate else document


def load_case(
    name: str | os.PathLike[str], set: Sequence[str] = (), unset: Sequence[str] = ()
) -> Case:
    """Reads and checks a case file or a demo. `set` and `unset` are as on the command line."""
    document = override(
        find_document(name),
        [set] if isinstance(set, str) else set,
        [unset] if isinstance(unset, str) else unset,
    )
    make_plan(document, memory=float("inf"))
    tables = document.tables
    matrix = tables.get("competition")
    habitat = {key: value for key, value in tables["habitat"].items() if key != "sha256"}
    return Case(
        habitat=(HabitatFile if "file" in habitat else Box)(**habitat),
        species=[Species(name, **table) for name, table in tables["species"].items()],
        parameters=tables.get("parameters"),
        competition=matrix["file"] if matrix else None,
        folder=document.folder.absolute(),
        measure=tables.get("measure"),
        stop=tables.get("stop"),
        source=document.source,
        **{
            key: value
            for section in FLAT_SECTIONS
            for key, value in tables.get(section, {}).items()
        },
    )
