"""What lvfem tells users when something is wrong."""

import difflib
import signal
from collections.abc import Iterable


class LvfemError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(LvfemError, ValueError):
    """Bad input, found before the run."""

    exit_status = 2


class RunError(LvfemError, RuntimeError):
    """The run started and could not go on."""


class Interrupted(LvfemError):
    """A signal stopped the run between two steps."""

    def __init__(self, number: int, time: float | None, advice: str = "") -> None:
        super().__init__(number, time, advice)
        self.exit_status = 128 + number

    def __str__(self) -> str:
        number, time, advice = self.args
        when = "" if time is None else f" at t = {time:g}"
        return f"stopped by {signal.Signals(number).name}{when}{advice and '. '}{advice}"


class LvfemWarning(UserWarning):
    """The run goes on, but its answer may not be what the user expects."""


class AsExpected(LvfemWarning):
    """The measured size of errors that an earlier warning foretold."""


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:200].casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the valid name nearest to `word`, or with all of them if none is near."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f'Did you mean "{match}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There is none to choose from."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_bytes(size: float) -> str:
    for unit, factor in (("TB", 1e12), ("GB", 1e9)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{max(size / 1e6, 1):.0f} MB"
