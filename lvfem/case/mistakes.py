"""Collecting all of a case's mistakes into one message."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from lvfem.errors import InputError, count

type Key = tuple[str, ...]
"""The path to a value in a case, such as ("species", "red", "growth")."""

# Both keep a message to about one screen.
_MOST_SHOWN = 40
_LONGEST_VALUE = 60


def dotted(key: Key) -> str:
    """A key as TOML and --set spell it."""
    return ".".join(_quoted_if_needed(part) for part in key)


def shown(value: Any) -> str:
    """A value as a message quotes it, cut short if it is long."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"{text[: _LONGEST_VALUE - 3]}..."


@dataclass
class Mistakes:
    """What has been found wrong with a case so far."""

    source: str
    """What messages call the case."""
    found: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What deserves a warning but does not stop the run."""

    def add(self, key: Key, message: str) -> None:
        self.found.append(f"{dotted(key)}: {message}" if key else message)

    @contextmanager
    def collecting(self, key: Key = ()) -> Iterator[None]:
        """An InputError ends the block, and is added as a mistake of the key."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    def raise_if_any(self) -> None:
        """Raises one InputError that lists the mistakes, each once."""
        distinct = list(dict.fromkeys(self.found))
        if not distinct:
            return
        if len(distinct) == 1:
            raise InputError(f"{self.source}: {distinct[0]}")
        lines = [f"{self.source} has {count(len(distinct), 'mistake')}:"]
        lines += [f"  {mistake}" for mistake in distinct[:_MOST_SHOWN]]
        if len(distinct) > _MOST_SHOWN:
            lines.append(f"  and {len(distinct) - _MOST_SHOWN} more.")
        raise InputError("\n".join(lines))


def _quoted_if_needed(part: str) -> str:
    return part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False)
