"""Collecting all of a case's mistakes into one message."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from lvfem.errors import InputError, count

type Key = tuple[str, ...]

_MOST_SHOWN = 40


def dotted(key: Key) -> str:
    """As TOML and --set spell it."""
    quoted = (
        part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False)
        for part in key
    )
    return ".".join(quoted)


def shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


@dataclass
class Mistakes:
    source: str
    found: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What deserves a warning but does not stop the run."""

    def add(self, key: Key, message: str) -> None:
        self.found.append(f"{dotted(key)}: {message}")

    @contextmanager
    def collecting(self, key: Key = ()) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found.append(f"{dotted(key)}: {error}" if key else str(error))

    def raise_if_any(self) -> None:
        lines = list(dict.fromkeys(self.found))
        if len(lines) == 1:
            raise InputError(f"{self.source}: {lines[0]}")
        if lines:
            listed = [f"  {line}" for line in lines[:_MOST_SHOWN]]
            more = [f"  and {len(lines) - _MOST_SHOWN} more."] if len(lines) > _MOST_SHOWN else []
            raise InputError(
                "\n".join([f"{self.source} has {count(len(lines), 'mistake')}:", *listed, *more])
            )
