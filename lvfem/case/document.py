"""A case before it is checked: reading it from a file, and writing it back."""

import re
import tomllib
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from lvfem.case.files.text import decode, read_bytes
from lvfem.case.mistakes import Key, dotted
from lvfem.errors import InputError, suggest

DEMOS = ("droplet", "band", "spiral", "glider")
PYTHON_ONLY = "<given in Python>"


@dataclass(frozen=True)
class Document:
    tables: dict[str, Any]
    source: str
    """What messages call it."""
    name: str = "case"
    folder: Path = Path()
    """Where its relative paths start."""
    notes: tuple[str, ...] = ()
    added: tuple[Key, ...] = ()
    """Keys that the command line set and the file did not have."""


def read_document(path: Path) -> Document:
    notes: list[str] = []
    text = decode(read_bytes(path), path, notes)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: a value is far too long or too deeply nested. Simplify it."
        ) from None
    return Document(tables, str(path), path.stem, path.parent, tuple(notes))


def demo_document(name: str) -> Document:
    return Document(tomllib.loads(demo_text(name)), f"demo {name}", name)


def accurate_settings(name: str) -> list[str]:
    """What --accurate sets in a demo, besides removing its step."""
    return tomllib.loads(packaged_text("demos/accurate.toml"))[name]


def demo_text(name: str) -> str:
    if name not in DEMOS:
        raise InputError(f'there is no demo "{name}". {suggest(name, DEMOS)}')
    return packaged_text(f"demos/{name}.toml")


def packaged_text(name: str) -> str:
    return resources.files("lvfem.case").joinpath(name).read_text(encoding="utf-8")


def as_toml(tables: dict[str, Any]) -> str:
    in_python: list[str] = []

    def storable(value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: storable(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, str | int | float | list):
            return value
        in_python.append(dotted(key))
        return PYTHON_ONLY

    text = tomli_w.dumps(storable(tables, ()))
    if not in_python:
        return text
    keys = "".join(f"#   {key}\n" for key in in_python)
    return f"# This case does not run as it is: these keys were given in Python.\n{keys}\n{text}"


def _explain(fault: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    position = re.search(r"at line (\d+)", fault)
    line = lines[min(int(position[1]), len(lines)) - 1 if position else -1].strip()
    if re.search("[“”‘’]", line):
        advice = 'Use straight quotes ("), not curly ones.'
    elif re.search("[\xa0\u2000-\u200b\u202f\ufeff]", line):
        advice = "The line has an invisible or non-breaking space: type it again."
    elif line.startswith("[") and re.search(
        r"\w \w|[^\x00-\x7f]", re.sub(r'"[^"]*"|#.*', "", line)
    ):
        advice = 'A name with spaces or accents goes in quotes, as in [species."Sciurus vulgaris"].'
    elif "overwrite" in fault or "twice" in fault or "Duplicate" in fault:
        advice = "Give each key and each table once."
    elif "\\" in line:
        advice = "Write paths with / in place of \\."
    else:
        advice = "Write key = value, numbers as in 0.5, and formulas or names with spaces or accents in quotes."
    return f"this is not valid TOML: {fault}.\n  {line[:120]}\n{advice}"
