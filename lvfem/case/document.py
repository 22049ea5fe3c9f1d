"""A case before it is checked: reading it from a file, and writing it back."""

import numbers
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from lvfem.case.files.text import composed, read_text
from lvfem.case.mistakes import Key, dotted
from lvfem.errors import InputError, suggest

PAPER_DEMOS = ("droplet", "band", "spiral", "glider")
DEMOS = (*PAPER_DEMOS, "allee", "rabies", "gene_drive", "britain_cull", "river", "two_laws")
DEMO_INPUTS = {"britain_cull": ("britain.geojson", "britain_releases.csv")}
"""The files that a demo reads."""
DEMO_FOLDER = Path(__file__).with_name("demos")
PYTHON_ONLY = "<given in Python>"
"""What a stored case has in place of a function or a mesh."""

_LONGEST_QUOTE = 120
"""How many characters of a faulty line a message shows."""


@dataclass(frozen=True)
class Document:
    """A case as nested dicts, as TOML gives them, with where it came from."""

    sections: dict[str, Any]
    source: str
    """What messages call it."""
    name: str = "case"
    folder: Path = Path()
    """Where its relative paths start."""
    notes: tuple[str, ...] = ()
    """Warnings from reading the file."""
    added: tuple[Key, ...] = ()
    """Keys that the command line set and the file did not have."""
    loaded: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """What an earlier check made of its maps and sites: see `InputFiles.load`."""


def read_document(path: Path) -> Document:
    """The document of a case file."""
    notes: list[str] = []
    text = read_text(path, notes)
    try:
        sections = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_syntax(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: a value is far too long or too deeply nested. Simplify it."
        ) from None
    return Document(
        sections, source=str(path), name=path.stem, folder=path.parent, notes=tuple(notes)
    )


def demo_document(name: str) -> Document:
    """The document of a demo. The paper's are as the paper ran them."""
    folder = DEMO_FOLDER if name in DEMO_INPUTS else Path()
    return Document(tomllib.loads(demo_text(name)), f"demo {name}", name, folder)


def accurate_settings(name: str) -> list[str]:
    """What --accurate sets in a demo, besides removing its step."""
    if name not in PAPER_DEMOS:
        raise InputError(f"--accurate is for the paper's demos. Run {name} without it.")
    return tomllib.loads(packaged_text("demos/accurate.toml"))[name]


def demo_text(name: str) -> str:
    """The case file of a demo."""
    if name not in DEMOS:
        raise InputError(f'there is no demo "{name}". {suggest(name, DEMOS)}')
    return packaged_text(f"demos/{name}.toml")


def packaged_text(name: str) -> str:
    """The text of a file that is installed with this package."""
    return resources.files("lvfem.case").joinpath(name).read_text(encoding="utf-8")


def in_toml_types(value: Any) -> Any:
    """A value from Python in the types that TOML has. Keys whose value is None are left out."""
    match value:
        case Mapping():
            return {
                composed(str(name)): in_toml_types(item)
                for name, item in value.items()
                if item is not None
            }
        case np.ndarray() | np.generic():
            return in_toml_types(value.tolist())
        case str():
            return composed(value)
        case os.PathLike():
            return os.fspath(value)
        case Sequence():
            return [in_toml_types(item) for item in value]
        case numbers.Real() if not isinstance(value, int):
            return float(value)
    return value


def as_toml(sections: dict[str, Any]) -> str:
    """The text of a case file. A comment lists what only Python can give."""
    in_python: list[str] = []

    def storable(value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: storable(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [storable(item, key) for item in value]
        if isinstance(value, str | int | float):
            return value
        in_python.append(dotted(key))
        return PYTHON_ONLY

    text = tomli_w.dumps(storable(sections, ()))
    if not in_python:
        return text
    keys = "".join(f"#   {key}\n" for key in dict.fromkeys(in_python))
    return f"# This case does not run as it is: these keys were given in Python.\n{keys}\n{text}"


def _explain_syntax(fault: str, text: str) -> str:
    """The TOML parser's message, with the faulty line and the likeliest remedy."""
    lines = text.rstrip("\n").split("\n")
    position = re.search(r"at line (\d+)", fault)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].strip()
    advice = _advise_on_line(line, fault)
    return f"this is not valid TOML: {fault}.\n  {line[:_LONGEST_QUOTE]}\n{advice}"


def _advise_on_line(line: str, fault: str) -> str:
    if re.search("[“”‘’]", line):
        return 'Use straight quotes ("), not curly ones.'
    if re.search("[\xa0\u2000-\u200b\u202f\ufeff]", line):
        return "The line has an invisible or non-breaking space: type it again."
    unquoted = re.sub(r'"[^"]*"|#.*', "", line)
    if line.startswith("[") and re.search(r"\w \w|[^\x00-\x7f]", unquoted):
        return 'A name with spaces or accents goes in quotes, as in [species."Sciurus vulgaris"].'
    if "overwrite" in fault or "twice" in fault or "Duplicate" in fault:
        return "Give each key and each table once."
    if "\\" in line:
        return "Write paths with / in place of \\."
    return (
        "Write key = value, numbers as in 0.5, and formulas or names with spaces or accents "
        "in quotes."
    )
