"""What makes a case the same case, when a run is resumed."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from lvfem.case.document import PYTHON_ONLY
from lvfem.case.mistakes import Key, dotted, shown
from lvfem.model.method import Method

type Signature = dict[str, Any]

_FREE = ("format", "output.checkpoint_every", "output.pictures", "output.geotiff")


def signature_of(tables: dict[str, Any], method: Method, checksums: Mapping[Key, str]) -> Signature:
    """By dotted key. A file counts by its content, and the method with its defaults filled in."""
    chosen = {
        field.name: getattr(method, field.name)
        for field in fields(Method)
        if field.name not in ("step", "end")
    }
    flat = dict(_flattened(tables | {"method": chosen}, ())) | {
        key: f"a file with checksum {text[:16]}" for key, text in checksums.items()
    }
    signature = {
        dotted(key): value
        for key, value in flat.items()
        if key[-1] != "sha256" and dotted(key) not in _FREE
    }
    return signature | {"the order of the species": list(tables["species"])}


def differences(stored: Signature, new: Signature) -> list[str]:
    def value(signature: Signature, key: str) -> str:
        return shown(signature[key]) if key in signature else "not given"

    return [
        f"{key} was {value(stored, key)}, and is now {value(new, key)}"
        for key in stored | new
        if stored.get(key) != new.get(key) and not (key == "time.end" and new[key] > stored[key])
    ]


def _flattened(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, (*key, name))
    elif not isinstance(value, list) or value:
        yield key, value if isinstance(value, str | int | float | list) else PYTHON_ONLY
