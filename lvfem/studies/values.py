"""What --vary takes."""

import re
from dataclasses import dataclass
from decimal import Decimal

from lvfem.case.mistakes import dotted
from lvfem.case.overrides import split_setting
from lvfem.errors import InputError

MOST_RUNS = 100_000
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_FORMS = "Write a list (0.5,1,2), a range with its step (0.1:1:0.1), or whole numbers (1..10)."


@dataclass(frozen=True)
class Varied:
    key: str
    values: tuple[str, ...]
    """As --set takes them."""


def read_varied(text: str) -> Varied:
    key, given = split_setting("--vary", text)
    items = _split_at_outer_commas(given or "")
    if not all(items):
        raise InputError(f"--vary {text}: a value is missing. {_FORMS}")
    values = [value for item in items for value in _expanded(item, text)]
    if len(set(values)) < len(values):
        raise InputError(f"--vary {text}: a value comes twice. Give each once.")
    return Varied(dotted(key), tuple(values))


def _split_at_outer_commas(text: str) -> list[str]:
    items, depth = [""], 0
    for token in re.findall(
        r"""  "(?:[^"\\]|\\.)*" | '[^']*' | . """, text, re.VERBOSE | re.DOTALL
    ):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _expanded(item: str, text: str) -> list[str]:
    """In decimal arithmetic, so that a range gives 0.3 and not 0.30000000000000004."""
    if match := re.fullmatch(r"([-+]?\d+)\s*\.\.\s*([-+]?\d+)", item):
        first, last, step = Decimal(match[1]), Decimal(match[2]), Decimal(1)
    elif match := re.fullmatch(":".join([_NUMBER] * 3), item):
        first, last, step = map(Decimal, match.groups())
    elif re.fullmatch(f"{_NUMBER}(:|\\.\\.){_NUMBER}", item):
        raise InputError(f"--vary {text}: the range {item} has no step. {_FORMS}")
    else:
        return [item]
    if not step or not 1 <= (last - first) / step < MOST_RUNS:
        raise InputError(
            f"--vary {text}: steps of {step} from {first} to {last} give under 2 values, or too many. {_FORMS}"
        )
    return [
        format((first + k * step).normalize(), "f") for k in range(int((last - first) / step) + 1)
    ]
