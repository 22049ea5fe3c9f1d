"""Finding a case by the name of its file or its demo."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lvfem.case.case import Case, case_of, document_of
from lvfem.case.document import DEMOS, Document, accurate_settings, demo_document, read_document
from lvfem.case.files.text import find_path
from lvfem.case.overrides import override
from lvfem.case.plan import make_plan


def find_document(name: str | os.PathLike[str]) -> Document:
    """The document of a file, or where there is no file of that name, of a demo."""
    path = find_path(Path(), name)
    if str(name) in DEMOS and not path.is_file():
        return demo_document(str(name))
    return read_document(path)


def as_document(case: Case | str | os.PathLike[str]) -> Document:
    """The document of a `Case`, a file or a demo."""
    if isinstance(case, str | os.PathLike):
        return find_document(case)
    return document_of(case)


def find_demo(name: str, accurate: bool) -> Document:
    """The document of a demo, as the paper ran it or with the settings of --accurate."""
    document = demo_document(name)
    if accurate:
        return override(document, accurate_settings(name), ["time.step"])
    return document


def load_case(
    name: str | os.PathLike[str], set: Sequence[str] = (), unset: Sequence[str] = ()
) -> Case:
    """Reads and checks a case file or a demo, and gives it as a `Case`.

    Every rank that calls this reads the case's files. A run of the case takes over the mesh, the
    maps and the sites, unless their files or their keys have changed since.

    Args:
        name: The path of a case file, or the name of a demo.
        set: Changes to the case, each as "KEY=VALUE", like --set on the command line.
        unset: Keys to remove first, like --unset.

    Raises:
        InputError: With all the mistakes in the case.

    Example:
        >>> case = load_case("droplet", set=["time.end=10"])
    """
    settings = [set] if isinstance(set, str) else set
    removals = [unset] if isinstance(unset, str) else unset
    document = override(find_document(name), settings, removals)
    # A mesh is remembered by its file's path, so the check must spell that as the run will.
    document = replace(document, folder=document.folder.absolute())
    # Whether the case fits depends on the ranks that will run it.
    plan = make_plan(document, memory=math.inf)
    return case_of(replace(document, loaded=plan.inputs.loaded))
