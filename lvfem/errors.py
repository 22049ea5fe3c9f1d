"""What lvfem tells users when something is wrong."""

import difflib
import signal
from collections.abc import Iterable

_LONGEST_WORD = 200  # characters; difflib is slow on long texts


class LvfemError(Exception):
    """A failure whose message is complete without a traceback.

    It is the base of all of lvfem's errors. `exit_status` is what the command line exits with.

    Example:
        try:
            result = lvfem.simulate(case)
        except lvfem.LvfemError as error:
            print(error)
    """

    exit_status = 1


class InputError(LvfemError, ValueError):
    """Bad input, found before the run. The message names the key and the remedy."""

    exit_status = 2


class RunError(LvfemError, RuntimeError):
    """A run that started and could not go on. The message gives the cause and the remedy."""


class Interrupted(LvfemError):
    """A signal stopped the run between two steps.

    Args:
        number: The signal's number.
        time: The time that the run had reached, if it had begun.
        advice: A sentence on how to go on.
    """

    def __init__(self, number: int, time: float | None, advice: str = "") -> None:
        super().__init__(number, time, advice)
        self.exit_status = 128 + number

    def __str__(self) -> str:
        number, time, advice = self.args
        message = f"stopped by {signal.Signals(number).name}"
        if time is not None:
            message += f" at t = {time:g}"
        if advice:
            message += f". {advice}"
        return message


class LvfemWarning(UserWarning):
    """A warning that the run goes on, but that its answer may not be what the user expects.

    Example:
        warnings.simplefilter("error", lvfem.LvfemWarning)  # stop at the first one
    """


class AsExpected(LvfemWarning):
    """The measured size of errors that an earlier warning foretold."""


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice most like `word`, whatever its case. `cutoff` is difflib's least likeness."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = word[:_LONGEST_WORD].casefold()
    matches = difflib.get_close_matches(folded, by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the valid name nearest to `word`, or with all of them if none is near."""
    choices = list(choices)
    match = nearest(word, choices)
    if match:
        return f'Did you mean "{match}"?'
    if choices:
        return f"Choose from: {', '.join(choices)}."
    return "There is none to choose from."


def count(number: int, noun: str) -> str:
    """A number with its noun: "1 cell", or "2,000 cells"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def percent(share: float) -> str:
    """A share to two digits, such as "0.31%" or "100% or more"."""
    if share >= 0.995:
        return "100% or more"
    if share < 1e-7:
        return "under 0.00001%"
    return f"{float(f'{100 * share:.2g}'):.6f}".rstrip("0").rstrip(".") + "%"


def describe_bytes(size: float) -> str:
    """A size in MB, GB or TB, and never less than 1 MB."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{max(size / 1e6, 1):.0f} MB"
