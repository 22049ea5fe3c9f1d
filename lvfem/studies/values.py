"""The values that a sweep gives a key: from --vary, or from Python."""

import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from lvfem.case.document import PYTHON_ONLY, in_toml_types
from lvfem.case.mistakes import Key, dotted
from lvfem.case.overrides import read_value, split_setting
from lvfem.errors import InputError

MOST_RUNS = 100_000
"""More than this is likelier a slip in a range than a plan, and each run is a folder."""
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_WHOLE_RANGE = r"([-+]?\d+)\s*\.\.\s*([-+]?\d+)"
_STEPPED_RANGE = f"{_NUMBER}:{_NUMBER}:{_NUMBER}"
_RANGE_WITHOUT_STEP = rf"{_NUMBER}(:|\.\.){_NUMBER}"
_QUOTED_OR_CHARACTER = re.compile(r""" "(?:[^"\\]|\\.)*" | '[^']*' | . """, re.VERBOSE | re.DOTALL)
_FORMS = "Write a list (0.5,1,2), a range with its step (0.1:1:0.1), or whole numbers (1..10)."


@dataclass(frozen=True)
class Choice:
    """One value of one key."""

    key: Key
    value: Any
    label: str
    """What the table, the sheet and the run's folder call the value."""
    text: str
    """The value as --set takes it, or `PYTHON_ONLY` if it cannot be written down."""

    @property
    def name(self) -> str:
        """The key with dots, such as "parameters.a"."""
        return dotted(self.key)

    def __str__(self) -> str:
        return f"{self.name}={self.label}"


def read_choice(setting: str) -> Choice:
    """A choice from KEY=VALUE."""
    key, text = split_setting("--vary", setting)
    return _from_text(key, text or "")


def read_varied(text: str) -> list[Choice]:
    """The choices of one --vary."""
    key, given = split_setting("--vary", text)
    items = _split_at_outer_commas(given or "")
    if not all(items):
        raise InputError(f"--vary {text}: a value is missing. {_FORMS}")
    values = [value for item in items for value in _expanded(item, text)]
    if len(set(values)) < len(values):
        raise InputError(f"--vary {text}: a value comes twice. Give each once.")
    return [_from_text(key, value) for value in values]


def seed_choices(count: int) -> list[Choice]:
    """The choices of --seeds."""
    if count > MOST_RUNS:
        raise InputError(f"--seeds {count} gives too many runs. Keep to {MOST_RUNS:,}.")
    return [_from_python(("parameters", "seed"), seed, label=None) for seed in range(1, count + 1)]


def choices_of(name: str, values: Iterable[Any] | Mapping[str, Any]) -> list[Choice]:
    """The choices of one entry of Python's `vary`. A mapping gives each value its label."""
    key, stray = split_setting("vary", str(name))
    if stray is not None:
        raise InputError(f'vary["{name}"]: give the key alone, as in "parameters.a".')
    if key == ("habitat",):
        raise InputError('vary["habitat"]: cannot vary whole. Vary its keys, as "habitat.cells".')
    if isinstance(values, Mapping):
        choices = [_from_python(key, value, str(label)) for label, value in values.items()]
    elif isinstance(values, Iterable) and not isinstance(values, str | set | frozenset):
        # A range or a generator can be far too long to list.
        listed = list(itertools.islice(values, MOST_RUNS + 1))
        if len(listed) > MOST_RUNS:
            raise InputError(f'vary["{name}"]: has too many values. Keep to {MOST_RUNS:,}.')
        choices = [_from_python(key, value, label=None) for value in listed]
    else:
        raise InputError(f'vary["{name}"]: expected a list of values, as in [0.5, 1, 2].')
    if not choices:
        raise InputError(f'vary["{name}"]: has no values. Give at least one.')
    labels: set[str] = set()
    for choice in choices:
        if choice.label in labels:
            raise InputError(
                f'vary["{name}"]: two values are called {choice.label}. '
                'Give each once, or name them, as in {"low": f, "high": g}.'
            )
        labels.add(choice.label)
    return choices


def _from_text(key: Key, text: str) -> Choice:
    return Choice(key, read_value(text), label=text, text=text)


def _from_python(key: Key, given: Any, label: str | None) -> Choice:
    if given is None:
        raise InputError(f'vary["{dotted(key)}"]: None is no value. Give the default itself.')
    value = in_toml_types(given)
    try:
        text = _as_text(value)
    except TypeError:
        text = PYTHON_ONLY
    if label is not None:
        return Choice(key, value, label, text)
    if text == PYTHON_ONLY:
        return Choice(key, value, getattr(value, "__name__", type(value).__name__), text)
    # Unquoted as on the command line, so that either can resume the other's sweep.
    return Choice(key, value, value if isinstance(value, str) else text, text)


def _as_text(value: Any) -> str:
    """A value in TOML, on one line. It raises TypeError for what TOML cannot hold."""
    if isinstance(value, dict):
        entries = [f"{dotted((name,))}={_as_text(item)}" for name, item in value.items()]
        return f"{{{','.join(entries)}}}"
    if isinstance(value, list):
        return f"[{','.join(map(_as_text, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False)


def _split_at_outer_commas(text: str) -> list[str]:
    items = [""]
    depth = 0
    for token in _QUOTED_OR_CHARACTER.findall(text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _expanded(item: str, text: str) -> list[str]:
    """The values of a range, or else the item alone."""
    whole = re.fullmatch(_WHOLE_RANGE, item)
    stepped = re.fullmatch(_STEPPED_RANGE, item)
    # In decimal arithmetic a range gives 0.3, and not 0.30000000000000004.
    if whole:
        first, last = map(Decimal, whole.groups())
        step = Decimal(1)
    elif stepped:
        first, last, step = map(Decimal, stepped.groups())
    elif re.fullmatch(_RANGE_WITHOUT_STEP, item):
        raise InputError(f"--vary {text}: the range {item} has no step. {_FORMS}")
    else:
        return [item]
    if not step or not 1 <= (last - first) / step < MOST_RUNS:
        raise InputError(
            f"--vary {text}: steps of {step} from {first} to {last} give under 2 values, "
            f"or too many. {_FORMS}"
        )
    steps = int((last - first) / step)
    return [format((first + taken * step).normalize(), "f") for taken in range(steps + 1)]
